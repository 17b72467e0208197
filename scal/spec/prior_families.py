"""The families of priors. Each has its keys, its density, its range and its rule for a bootstrap.

A density takes the `log` function as an argument, so that this module does not import JAX.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

from scal.spec.section import Invalid

if TYPE_CHECKING:
    import jax
    import numpy as np
    from scipy.stats.distributions import rv_frozen

    from scal.spec.prior import Prior

    Array: TypeAlias = jax.Array | np.ndarray
    Log = Callable[[Array], Array]
    Draw = Callable[[rv_frozen], float]

# A density that is infinite or zero at the end of its range is evaluated this share of the range inside it.
_EDGE = 1e-12


class Extent(NamedTuple):
    """Where a prior has its mass, for placing the nodes of a quadrature."""

    centre: float
    sd: float
    reach: float
    """The distance from the centre beyond which the density is negligible."""


@dataclass(frozen=True)
class Family(ABC):
    """The negative log density is `kernel(log, value, coefficients) + constant`."""

    keys: ClassVar[tuple[str, ...]]
    optional_keys: ClassVar[tuple[str, ...]] = ()
    is_positive: ClassVar[bool] = False
    """Whether it bounds its parameter at 0."""

    @property
    def stacked_as(self) -> Family:
        """The family whose kernel it shares, so that one array operation serves the priors of both."""
        return self

    def require_valid(self, prior: Prior) -> None:  # noqa: B027
        """Raise `Invalid` for values that the keys' own types allow, but the family does not."""

    @abstractmethod
    def coefficients(self, prior: Prior) -> tuple[float, ...]: ...

    @abstractmethod
    def kernel(self, log: Log, value: Array, coefficients: Array) -> Array: ...

    @abstractmethod
    def constant(self, prior: Prior, proper: bool) -> float:
        """Unless `proper`, it makes the negative log density 0 at the prior's centre."""

    @abstractmethod
    def support(self, prior: Prior) -> tuple[float, float]:
        """The range in which the density is above 0."""

    @abstractmethod
    def extent(self, prior: Prior, weight: float) -> Extent:
        """Of the density to the power `weight`."""

    @abstractmethod
    def redrawn(self, prior: Prior, weight: float, estimate: float, draw: Draw) -> Prior:
        """A prior as concentrated as this one, whose mode is drawn from it as if that were at `estimate`.

        A prior that has no mode inside its range is returned as it is.
        """


def _number(prior: Prior, key: str) -> float:
    """The value of one of the keys that the prior's family requires."""
    return getattr(prior, key)


@dataclass(frozen=True)
class Normal(Family):
    keys = ("mean", "sd")

    def coefficients(self, prior: Prior) -> tuple[float, ...]:
        return _number(prior, "mean"), _number(prior, "sd")

    def kernel(self, log: Log, value: Array, coefficients: Array) -> Array:
        mean, sd = coefficients
        return ((value - mean) / sd) ** 2 / 2

    def constant(self, prior: Prior, proper: bool) -> float:
        return math.log(_number(prior, "sd") * math.sqrt(2 * math.pi)) if proper else 0.0

    def support(self, prior: Prior) -> tuple[float, float]:
        return -math.inf, math.inf

    def extent(self, prior: Prior, weight: float) -> Extent:
        sd = _number(prior, "sd") / math.sqrt(weight)
        return Extent(_number(prior, "mean"), sd, 10 * sd)

    def redrawn(self, prior: Prior, weight: float, estimate: float, draw: Draw) -> Prior:
        from scipy import stats  # slow to import

        sd = _number(prior, "sd") / math.sqrt(weight)
        return prior.model_copy(update={"mean": draw(stats.norm(estimate, sd))})


@dataclass(frozen=True)
class Lognormal(Normal):
    """The normal density of the log. `Prior.is_density_of_log` says whether it has a Jacobian."""

    keys = ("median", "sd")
    optional_keys = ("jacobian",)
    is_positive = True

    def coefficients(self, prior: Prior) -> tuple[float, ...]:
        return math.log(_number(prior, "median")), _number(prior, "sd")

    def kernel(self, log: Log, value: Array, coefficients: Array) -> Array:
        return super().kernel(log, log(value), coefficients)

    def support(self, prior: Prior) -> tuple[float, float]:
        return _EDGE * _number(prior, "median"), math.inf

    def extent(self, prior: Prior, weight: float) -> Extent:
        median = _number(prior, "median")
        log_sd = _number(prior, "sd") / math.sqrt(weight)
        return Extent(median, median * log_sd, median * math.expm1(min(10 * log_sd, 50)))

    def redrawn(self, prior: Prior, weight: float, estimate: float, draw: Draw) -> Prior:
        from scipy import stats

        log_sd = _number(prior, "sd") / math.sqrt(weight)
        return prior.model_copy(update={"median": draw(stats.lognorm(log_sd, scale=estimate))})


@dataclass(frozen=True)
class Gamma(Family):
    keys = ("mean", "sd")
    is_positive = True

    def require_valid(self, prior: Prior) -> None:
        if _number(prior, "mean") <= 0:
            raise Invalid("a gamma prior needs a positive mean", "Give a mean above 0.")

    def coefficients(self, prior: Prior) -> tuple[float, ...]:
        """The shape and the scale."""
        mean = _number(prior, "mean")
        sd = _number(prior, "sd")
        return (mean / sd) ** 2, sd**2 / mean

    def kernel(self, log: Log, value: Array, coefficients: Array) -> Array:
        shape, scale = coefficients
        return value / scale + (1 - shape) * log(value + _EDGE * shape * scale)

    def constant(self, prior: Prior, proper: bool) -> float:
        """It is always the proper one, as in Stock Synthesis."""
        shape, scale = self.coefficients(prior)
        return math.lgamma(shape) + shape * math.log(scale)

    def support(self, prior: Prior) -> tuple[float, float]:
        return 0.0, math.inf

    def extent(self, prior: Prior, weight: float) -> Extent:
        mean = _number(prior, "mean")
        sd = _number(prior, "sd") / math.sqrt(weight)
        return Extent(mean, sd, 10 * sd + 40 * sd**2 / mean)

    def redrawn(self, prior: Prior, weight: float, estimate: float, draw: Draw) -> Prior:
        from scipy import stats

        shape, _ = self.coefficients(prior)
        if shape <= 1 or estimate <= 0:
            return prior
        excess = weight * (shape - 1)
        mode = draw(stats.gamma(1 + excess, scale=estimate / excess))
        scale = mode / (shape - 1)
        return prior.model_copy(update={"mean": shape * scale, "sd": math.sqrt(shape) * scale})


@dataclass(frozen=True)
class Beta(Family):
    """Over the prior's `range`, widened by its `margin` at each end."""

    keys: ClassVar[tuple[str, ...]] = ("mean", "sd")
    optional_keys = ("range", "margin")

    def shapes(self, prior: Prior) -> tuple[float, float]:
        """The note under Table 4 of Cox et al., for any range."""
        lower, upper = self.support(prior)
        mean = _number(prior, "mean")
        concentration = (mean - lower) * (upper - mean) / _number(prior, "sd") ** 2 - 1
        a = concentration * (mean - lower) / (upper - lower)
        b = concentration * (upper - mean) / (upper - lower)
        return a, b

    def coefficients(self, prior: Prior) -> tuple[float, ...]:
        lower, upper = self.support(prior)
        margin = self._margin(prior)
        return *self.shapes(prior), lower - margin, upper + margin

    def kernel(self, log: Log, value: Array, coefficients: Array) -> Array:
        a, b, lower, upper = coefficients
        return (1 - a) * log(value - lower) + (1 - b) * log(upper - value)

    def constant(self, prior: Prior, proper: bool) -> float:
        a, b = self.shapes(prior)
        if not proper:
            from_lower, from_upper = self._distances_of_centre(prior)
            return (a - 1) * math.log(from_lower) + (b - 1) * math.log(from_upper)
        lower, upper = self.support(prior)
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        return log_beta + (a + b - 1) * math.log(upper - lower + 2 * self._margin(prior))

    def support(self, prior: Prior) -> tuple[float, float]:
        assert prior.range, "`Prior.over` gives a beta prior its range"
        return prior.range[0], prior.range[1]

    def extent(self, prior: Prior, weight: float) -> Extent:
        lower, upper = self.support(prior)
        return Extent(_number(prior, "mean"), _number(prior, "sd") / math.sqrt(weight), upper - lower)

    def redrawn(self, prior: Prior, weight: float, estimate: float, draw: Draw) -> Prior:
        from scipy import stats

        a, b = self.shapes(prior)
        if min(a, b) <= 1:
            return prior
        lower, upper = self.support(prior)
        width = upper - lower
        excess = a + b - 2
        share = min(max((estimate - lower) / width, 0.0), 1.0)
        mode = draw(stats.beta(1 + weight * excess * share, 1 + weight * excess * (1 - share), lower, width))
        mean = (1 + excess * (mode - lower) / width) / (a + b)
        sd = width * math.sqrt(mean * (1 - mean) / (a + b + 1))
        return prior.model_copy(
            update={"distribution": "beta", "strength": None, "mean": lower + width * mean, "sd": sd}
        )

    def _margin(self, prior: Prior) -> float:
        lower, upper = self.support(prior)
        return prior.margin or _EDGE * (upper - lower)

    def _distances_of_centre(self, prior: Prior) -> tuple[float, float]:
        lower, upper = self.support(prior)
        mean = _number(prior, "mean")
        return mean - lower + self._margin(prior), upper - mean + self._margin(prior)


@dataclass(frozen=True)
class SymmetricBeta(Beta):
    """Both shapes are 1 + `strength`."""

    keys = ("strength",)

    @property
    def stacked_as(self) -> Family:
        return Beta()

    def shapes(self, prior: Prior) -> tuple[float, float]:
        shape = 1 + _number(prior, "strength")
        return shape, shape

    def extent(self, prior: Prior, weight: float) -> Extent:
        lower, upper = self.support(prior)
        return Extent((lower + upper) / 2, (upper - lower) / 4 / math.sqrt(weight), upper - lower)

    def _distances_of_centre(self, prior: Prior) -> tuple[float, float]:
        """Without the margin, as in Stock Synthesis."""
        lower, upper = self.support(prior)
        middle = (lower + upper) / 2
        return middle - lower, upper - middle


FAMILIES: dict[str, Family] = {
    "normal": Normal(),
    "lognormal": Lognormal(),
    "beta": Beta(),
    "symmetric_beta": SymmetricBeta(),
    "gamma": Gamma(),
}
