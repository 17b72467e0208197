"""Functions of length or age that growth, maturity, retention and ageing error share."""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax.scipy.special import erfc

from scal.arrays import Array, Scalar, elementwise
from scal.spec.selectivity import Logistic

_TAIL_RATE = 0.2316419
_TAIL_SCALE = 0.3989422804
_TAIL_POLYNOMIAL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)


def logistic(x: Array, midpoint: Scalar, width: Scalar) -> Array:
    """0.5 at `midpoint`, and 0.95 one `width` above."""
    return Logistic.heights(x, midpoint, width)


def _exact_tail(z: Array) -> Array:
    return 0.5 * erfc(z / math.sqrt(2))


def _polynomial_tail(z: Array) -> Array:
    """Abramowitz and Stegun's 26.2.17, as in ADMB. Its error is under 7.5e-8."""
    t = 1 / (1 + _TAIL_RATE * z)
    series: Scalar = 0.0
    for coefficient in _TAIL_POLYNOMIAL:
        series = (series + coefficient) * t
    return _TAIL_SCALE * jnp.exp(-(z**2) / 2) * series


_UPPER_TAILS = {"exact": _exact_tail, "polynomial": _polynomial_tail}
"""The standard normal's area above z, for z from 0, by objective.normal_cdf."""


def normal_cdf(z: Array, cdf: str) -> Array:
    sign = jnp.where(z > 0, 1.0, -1.0)
    return (z > 0) - sign * _UPPER_TAILS[cdf](sign * z)


def normal_shares(z: Array, cdf: str) -> Array:
    """The standard normal's share in each bin, from inner edges on the last axis. The end bins are open."""
    upper_tail = _UPPER_TAILS[cdf]

    def signed_tail(at: Array) -> Array:
        sign = jnp.where(at > 0, 1.0, -1.0)
        return sign * upper_tail(sign * at)

    # Work with the nearer tail's area. Differences of the distribution function lose the upper tail,
    # whose log the composition likelihood takes.
    pad = ((0, 0),) * (z.ndim - 1)
    above_mean = jnp.pad(1.0 * (z > 0), (*pad, (1, 1)), constant_values=(*pad, (0, 1)))
    return jnp.diff(above_mean) - jnp.diff(jnp.pad(elementwise(signed_tail)(z), (*pad, (1, 1))))
