"""The negative log densities of priors, one array operation for each family."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.spec.prior import ObjectiveSettings, Prior

SOFT_BOUNDS = Prior(distribution="symmetric_beta", strength=0.001, margin=1e-4)
# A density that is infinite or zero at the end of its range is taken this share of the range inside it.
_EDGE = 1e-12


@pytree
class Priors:
    """All priors of one family. Its coefficients are those of `_coefficients`."""

    position: Array
    coefficients: Array  # [coefficient, prior]
    constant: Array
    weight: Array
    family: str = static()

    @classmethod
    def families(cls, priors: Sequence[tuple[int, Prior]], scoring: ObjectiveSettings) -> tuple[Priors, ...]:
        """From each prior with the position of its parameter."""
        found: dict[str, list[tuple[float, ...]]] = {}
        for position, prior in priors:
            row = (position, *_coefficients(prior, scoring.constants == "all"))
            found.setdefault("beta" if prior.is_beta else prior.distribution, []).append(row)
        tables = {family: np.array(rows).T for family, rows in found.items()}
        weight = np.float64(scoring.prior_weight)
        return tuple(cls(t[0].astype(int), t[2:], t[1].sum(), weight, family) for family, t in tables.items())

    def score(self, values: Array) -> Array:
        return self.weight * (jnp.sum(self.kernels(rows(values, self.position))) + self.constant)

    def kernels(self, value: Array) -> Array:
        """Each prior's score at its value, but for the constant."""
        a, b, *ends = self.coefficients
        if self.family == "beta":
            return (1 - a) * jnp.log(value - ends[0]) + (1 - b) * jnp.log(ends[1] - value)
        if self.family == "gamma":
            return value / b + (1 - a) * jnp.log(value + _EDGE * a * b)
        return (((jnp.log(value) if self.family == "lognormal" else value) - a) / b) ** 2 / 2


def support(prior: Prior) -> tuple[float, float]:
    """The range in which the prior's score is finite."""
    if prior.range:
        return prior.range[0], prior.range[1]
    return -math.inf if prior.distribution == "normal" else _EDGE * (prior.median or 0.0), math.inf


def shapes(prior: Prior) -> tuple[float, float]:
    """A beta's two shapes, or a gamma's shape and scale."""
    _, first, second, *_ = _coefficients(prior, proper=True)
    return first, second


def _coefficients(prior: Prior, proper: bool) -> tuple[float, ...]:
    """The constant, then the location and SD, shape and scale, or two shapes and two ends.

    Unless `proper`, the score is 0 at the prior's centre; a gamma keeps its constant either way.
    """
    sd, centre = prior.sd or 0.0, math.log(prior.median) if prior.median else prior.mean or 0.0
    if prior.distribution == "gamma":
        shape, scale = (centre / sd) ** 2, sd**2 / centre
        return math.lgamma(shape) + shape * math.log(scale), shape, scale
    if prior.range is None:
        return proper * math.log(sd * math.sqrt(2 * math.pi)), centre, sd
    lower, upper = prior.range
    if prior.strength:
        a = b = 1 + prior.strength
        centre = (lower + upper) / 2
    else:  # the note under Table 4 of Cox et al., for any range
        concentration = (centre - lower) * (upper - centre) / sd**2 - 1
        a, b = (concentration * side / (upper - lower) for side in (centre - lower, upper - centre))
    margin = prior.margin or _EDGE * (upper - lower)
    inner = 0.0 if prior.strength else margin
    if proper:
        constant = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        constant += (a + b - 1) * math.log(upper - lower + 2 * margin)
    else:
        constant = (a - 1) * math.log(centre - lower + inner) + (b - 1) * math.log(upper - centre + inner)
    return constant, a, b, lower - margin, upper + margin
