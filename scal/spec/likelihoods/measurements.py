"""Likelihoods of single numbers that each have an SD: indices, discards, mean sizes and sizes at age."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scal.spec.lazy_jax import Array, Scalar, jax, jnp
from scal.spec.likelihoods.base import LOG_TWO_PI, TINY, Likelihood, log_factorial

_Z_95 = 1.96
_INDEX_KEYS = ("sd", "extra_sd", "conditional", "log_catchability_prior")


@dataclass(frozen=True)
class MeasurementLikelihood(Likelihood, ABC):
    """The negative log density is `kernel(residual) + log_scale + constant`. All arrays are by row."""

    keys: tuple[str, ...] = ("sd",)

    def residual(self, observed: Array, expected: Array, sd: Array) -> Array:
        return (observed - expected) / sd

    def log_scale(self, expected: Array, sd: Array, constants: str) -> Scalar:
        """The part of the normalising constant that depends on the SD, under `objective.constants`."""
        return 0.0 if constants == "none" else jnp.log(sd)

    @abstractmethod
    def kernel(self, residual: Array, degrees_of_freedom: Array) -> Array: ...

    @abstractmethod
    def constant(self, observed: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array: ...

    def interval(self, observed: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return observed - _Z_95 * sd, observed + _Z_95 * sd


@dataclass(frozen=True)
class Normal(MeasurementLikelihood):
    name: str = "normal"

    def kernel(self, residual: Array, degrees_of_freedom: Array) -> Array:
        return residual**2 / 2

    def constant(self, observed: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
        return np.full(len(observed), LOG_TWO_PI / 2)

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        """A draw below zero is set to zero."""
        return jnp.maximum(expected + sd * jax.random.normal(key, expected.shape), 0.0)


@dataclass(frozen=True)
class Lognormal(Normal):
    """The prediction is the median, and the SD is that of the log."""

    name: str = "lognormal"
    refuses_zeros: bool = True

    def residual(self, observed: Array, expected: Array, sd: Array) -> Array:
        return jnp.log(jnp.maximum(observed, TINY) / (expected + 1e-30)) / sd

    def constant(self, observed: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
        return LOG_TWO_PI / 2 + self.log_of_value(observed)

    def log_of_value(self, observed: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(observed, TINY))

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        return expected * jnp.exp(sd * jax.random.normal(key, expected.shape))

    def interval(self, observed: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return observed / np.exp(_Z_95 * sd), observed * np.exp(_Z_95 * sd)


@dataclass(frozen=True)
class LognormalIndex(Lognormal):
    """The lognormal, whose catchability and SD have closed forms. `observation.indices` gives those."""

    keys: tuple[str, ...] = _INDEX_KEYS
    estimates_sd: bool = True
    refuses_zeros: bool = False  # the table does
    one_step: Literal["normal"] = "normal"


@dataclass(frozen=True)
class LognormalAtAge(Lognormal):
    """The lognormal of numbers at age, where a 0 is no observation. `observation.numbers_at_age` gives it."""

    refuses_zeros: bool = False
    one_step: Literal["normal"] = "normal"

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        return observed > 0


@dataclass(frozen=True)
class StudentT(MeasurementLikelihood):
    """The SD is the scale."""

    name: str = "student_t"
    keys: tuple[str, ...] = ("sd", "degrees_of_freedom")

    def kernel(self, residual: Array, degrees_of_freedom: Array) -> Array:
        return (degrees_of_freedom + 1) / 2 * jnp.log1p(residual**2 / degrees_of_freedom)

    def constant(self, observed: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
        nu = degrees_of_freedom
        return log_factorial(nu / 2 - 1) - log_factorial((nu - 1) / 2) + np.log(np.pi * nu) / 2

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        """A draw below zero is set to zero."""
        assert degrees_of_freedom is not None
        return jnp.maximum(expected + sd * jax.random.t(key, degrees_of_freedom, expected.shape), 0.0)


@dataclass(frozen=True)
class TruncatedNormal(Normal):
    """A fraction, from a normal that is cut at 0 and 1."""

    name: str = "truncated_normal"

    def log_scale(self, expected: Array, sd: Array, constants: str) -> Scalar:
        return super().log_scale(expected, sd, constants) + self._log_share_inside(expected, sd)

    def _log_share_inside(self, expected: Array, sd: Array) -> Array:
        return jnp.log(jax.scipy.special.ndtr((1 - expected) / sd) - jax.scipy.special.ndtr(-expected / sd))

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        return expected + sd * jax.random.truncated_normal(key, -expected / sd, (1 - expected) / sd)


@dataclass(frozen=True)
class InsideWeightedNormal(TruncatedNormal):
    """The normal's kernel times its share between 0 and 1, where truncation would divide by that share."""

    name: str = "inside_weighted_normal"

    def log_scale(self, expected: Array, sd: Array, constants: str) -> Scalar:
        return -self._log_share_inside(expected, sd)


@dataclass(frozen=True)
class NormalIndex(Normal):
    """The index may be negative. The table's `log_sd` is then the SD of the index itself."""

    keys: tuple[str, ...] = ("sd", "extra_sd")
    needs_sd: bool = True

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        return expected + sd * jax.random.normal(key, expected.shape)


@dataclass(frozen=True)
class MeanLognormalIndex(Lognormal):
    """The prediction is the mean."""

    name: str = "lognormal_mean"
    keys: tuple[str, ...] = _INDEX_KEYS
    needs_sd: bool = True

    def residual(self, observed: Array, expected: Array, sd: Array) -> Array:
        return super().residual(observed, expected, sd) + sd / 2

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        return super().simulate(key, expected, sd, None) * jnp.exp(-(sd**2) / 2)


@dataclass(frozen=True)
class StudentTIndex(Lognormal):
    """Student's t of the log."""

    name: str = "student_t"
    keys: tuple[str, ...] = (*_INDEX_KEYS, "degrees_of_freedom")
    needs_sd: bool = True

    def kernel(self, residual: Array, degrees_of_freedom: Array) -> Array:
        return StudentT().kernel(residual, degrees_of_freedom)

    def constant(self, observed: np.ndarray, degrees_of_freedom: np.ndarray) -> np.ndarray:
        return StudentT().constant(observed, degrees_of_freedom) + self.log_of_value(observed)

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        assert degrees_of_freedom is not None
        return expected * jnp.exp(sd * jax.random.t(key, degrees_of_freedom, expected.shape))
