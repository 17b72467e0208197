"""Likelihoods of the proportion female (SL.30, SL.36). `female` and `male` are the predicted proportions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.likelihoods.base import Likelihood, log_factorial


@dataclass(frozen=True)
class Binomial(Likelihood):
    """The negative log density is `kernel + constant`."""

    name: str = "binomial"
    keys: tuple[str, ...] = ("sample_size",)
    needs_sample_size: bool = True

    def kernel(self, observed: Array, female: Array, male: Array, size: Array) -> Array:
        return -size * (observed * jnp.log(female) + (1 - observed) * jnp.log(male))

    def constant(self, observed: np.ndarray, size: np.ndarray) -> np.ndarray:
        return log_factorial(size * observed) + log_factorial(size * (1 - observed)) - log_factorial(size)

    def residual(self, observed: Array, female: Array, male: Array, size: Array) -> Array:
        """Pearson's."""
        return (observed - female) * jnp.sqrt(size / (female * male))

    def simulate(self, key: Array, female: Array, size: Array) -> Array:
        whole_size = jnp.maximum(jnp.round(size), 1)
        return jax.random.binomial(jnp.asarray(key), whole_size, female) / whole_size


@dataclass(frozen=True)
class TransformedNormal(Likelihood, ABC):
    """A transform of the proportion has a normal `error`, with one SD for the series."""

    keys: tuple[str, ...] = ("sd",)
    estimates_sd: bool = True

    @abstractmethod
    def error(self, observed: Array, female: Array, male: Array) -> Array: ...

    @abstractmethod
    def log_jacobian(self, observed: np.ndarray) -> np.ndarray:
        """The log of the slope of the proportion in its transform."""

    @abstractmethod
    def simulate(self, key: Array, female: Array, sd: Array) -> Array: ...


@dataclass(frozen=True)
class LogitNormal(TransformedNormal):
    name: str = "logit_normal"

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        return (observed > 0) & (observed < 1)

    def error(self, observed: Array, female: Array, male: Array) -> Array:
        return jnp.log(observed / female) - jnp.log((1 - observed) / male)

    def log_jacobian(self, observed: np.ndarray) -> np.ndarray:
        return np.log(observed * (1 - observed))

    def simulate(self, key: Array, female: Array, sd: Array) -> Array:
        perturbed = female * jnp.exp(sd * jax.random.normal(key, female.shape))
        return perturbed / (perturbed + (1 - female))


@dataclass(frozen=True)
class LognormalProportion(TransformedNormal):
    name: str = "lognormal"

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        return observed > 0

    def error(self, observed: Array, female: Array, male: Array) -> Array:
        return jnp.log(observed / female)

    def log_jacobian(self, observed: np.ndarray) -> np.ndarray:
        return np.log(observed)

    def log_of_value(self, observed: np.ndarray) -> np.ndarray:
        return self.log_jacobian(observed)

    def simulate(self, key: Array, female: Array, sd: Array) -> Array:
        """A draw above 1 is set to 1."""
        return jnp.minimum(female * jnp.exp(sd * jax.random.normal(key, female.shape)), 1.0)
