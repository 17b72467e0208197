"""Curves of length or age."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from scal.arrays import Array, elementwise

_LOG_19 = math.log(19)
# Abramowitz and Stegun's 26.2.17, whose error is under 7.5e-8.
_TAIL_RATE, _TAIL_SCALE = 0.2316419, 0.3989422804
_TAIL_POLYNOMIAL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)


def normal_shares(z: Array, cdf: str) -> Array:
    """The standard normal's share in each bin, from inner edges on the last axis. The end bins are open."""
    # Work with the nearer tail's area. Differences of the distribution function lose the upper tail,
    # whose log the composition likelihood takes.
    pad = ((0, 0),) * (z.ndim - 1)
    above_mean = jnp.pad(1.0 * (z > 0), (*pad, (1, 1)), constant_values=(*pad, (0, 1)))
    tail = elementwise(lambda at: _signed_tail(at, cdf))(z)
    return jnp.diff(above_mean) - jnp.diff(jnp.pad(tail, (*pad, (1, 1))))


def _signed_tail(z: Array, cdf: str) -> Array:
    sign = jnp.where(z > 0, 1.0, -1.0)
    if cdf == "exact":
        return sign * 0.5 * erfc(sign * z / math.sqrt(2))
    t, series = 1 / (1 + _TAIL_RATE * sign * z), 0.0
    for coefficient in _TAIL_POLYNOMIAL:
        series = (series + coefficient) * t
    return sign * _TAIL_SCALE * jnp.exp(-(z**2) / 2) * series


def logistic(x: Array, midpoint: Array, width: Array, height: Array = 1.0) -> Array:
    """Half its `height` at `midpoint` and 0.95 of it one `width` above (SL.12)."""
    return height * jax.nn.sigmoid(_LOG_19 * (x - midpoint) / width)


def dome(
    x: Array, midpoint: Array, width: Array, descending_midpoint: Array, descending_width: Array
) -> Array:
    """A rising logistic times a falling one (SL.13), scaled to a peak of 1.

    The peak is that of the curve itself. The largest value among the bins would put a kink in the
    objective wherever two bins tie.
    """
    rise, fall = _LOG_19 / width, _LOG_19 / descending_width

    def log_height(at: Array) -> Array:
        return jax.nn.log_sigmoid(rise * (at - midpoint)) + jax.nn.log_sigmoid(
            fall * (descending_midpoint - at)
        )

    def newton_step(at: Array) -> Array:
        # At the peak the limbs' log slopes cancel. The log of their ratio falls at a rate that stays
        # between the two steepnesses, so Newton's method converges in a few steps from either midpoint.
        up, down = rise * (at - midpoint), fall * (descending_midpoint - at)
        log_ratio = jnp.log(rise / fall) - jax.nn.softplus(up) + jax.nn.softplus(down)
        return at + log_ratio / (rise * jax.nn.sigmoid(up) + fall * jax.nn.sigmoid(down))

    start = jnp.where(rise > fall, midpoint, descending_midpoint)
    peak = jax.lax.fori_loop(0, 10, lambda _, at: newton_step(at), start)
    # The height is stationary at the peak, so one differentiated step makes its derivatives exact.
    return jnp.exp(log_height(x) - log_height(newton_step(jax.lax.stop_gradient(peak))))


def double_normal(
    x: Array,
    span: tuple[Array, Array, Array],
    peak: Array,
    top: Array,
    ascending: Array,
    descending: Array,
    start: Array | None = None,
    end: Array | None = None,
    height: Array = 1.0,
) -> Array:
    """Two half bells with a plateau between them (Methot and Wetzel 2013).

    `span` is where the curve has its `start` and its `end`, which are heights, and the least plateau.
    """
    first, last, step = span
    second_peak = peak + step + (0.99 * last - peak - step) * jax.nn.sigmoid(top)

    def limb(centre: Array, log_width: Array, far: Array, far_height: Array | None) -> Array:
        steepness = jnp.exp(-log_width)
        if far_height is None:
            return height * jnp.exp(-steepness * (x - centre) ** 2)
        drop, whole_drop = (jnp.expm1(-steepness * ((at - centre) ** 2 + 1e-30)) for at in (x, far))
        return height + (far_height - height) * drop / whole_drop

    def past(centre: Array) -> Array:
        return jax.nn.sigmoid(20 * (x - centre) / (1 + jnp.abs(x - centre)))

    up, down = limb(peak, ascending, first, start), limb(second_peak, descending, last, end)
    return up + past(peak) * (height + past(second_peak) * (down - height) - up)
