"""Likelihoods of single numbers that each have an SD: indices, discards, mean sizes and sizes at age."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.likelihoods.base import LOG_TWO_PI, TINY, Likelihood, log_factorial

_Z_95 = 1.96


@dataclass(frozen=True)
class MeasurementLikelihood(Likelihood, ABC):
    """The negative log density is `kernel(residual) + log(sd) + constant`. All arrays are by row."""

    keys: tuple[str, ...] = ("sd",)

    def residual(self, observed: Array, expected: Array, sd: Array) -> Array:
        return (observed - expected) / sd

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
        return LOG_TWO_PI / 2 + np.log(np.maximum(observed, TINY))

    def simulate(self, key: Array, expected: Array, sd: Array, degrees_of_freedom: Array | None) -> Array:
        return expected * jnp.exp(sd * jax.random.normal(key, expected.shape))

    def interval(self, observed: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return observed / np.exp(_Z_95 * sd), observed * np.exp(_Z_95 * sd)


@dataclass(frozen=True)
class LognormalIndex(Lognormal):
    """The lognormal, whose catchability and SD have closed forms. `observation.indices` gives those."""

    keys: tuple[str, ...] = ("sd", "extra_sd", "conditional", "log_catchability_prior")
    estimates_sd: bool = True
    refuses_zeros: bool = False  # the table does
    one_step: Literal["normal"] = "normal"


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
