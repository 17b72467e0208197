"""Likelihoods of length and age compositions: the multivariate logistic (SL.30-35), and those of counts."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from scal.spec.elementwise import elementwise
from scal.spec.lazy_jax import Array, Scalar, jax, jnp
from scal.spec.likelihoods.base import TINY, Likelihood, log_factorial

SAMPLE_SIZE_KEYS = ("sample_size", "sample_size_factor", "min_sample_size")
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


class Samples(Protocol):
    """Samples of any numbers of bins, with their rows end to end."""

    @property
    def sample(self) -> Array:
        """By row: the number of its sample."""

    @property
    def used(self) -> Array: ...

    @property
    def added_constant(self) -> Array: ...

    def by_sample(self, by_row: Array) -> Array:
        """The sum over each sample's rows."""

    def per_row(self, by_sample: Array) -> Array:
        """Each sample's value, repeated for its rows."""

    def shares(self, by_row: Array) -> Array:
        """Scaled to sum to 1 over the rows of each sample that are used."""


@dataclass(frozen=True)
class MultivariateLogistic(Likelihood):
    """Log proportions have independent normal errors, and are then scaled to sum to 1.

    Any subset of such bins follows the same law, which is why empty bins can be left out.
    """

    name: str = "multivariate_logistic"
    keys: tuple[str, ...] = ("zeros", "sd")
    estimates_sd: bool = True
    one_step: Literal["normal"] = "normal"
    tuned_by: Literal["weight"] | None = "weight"

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        return (observed > 0) | (zeros == "keep")

    def error(self, samples: Samples, log_observed: Array, predicted: Array, bin_count: Array) -> Array:
        """By row: the log ratio of observed to predicted, less its mean over the sample's `bin_count`."""
        log_ratio = jnp.where(samples.used, log_observed - jnp.log(predicted), 0.0)
        return log_ratio - samples.per_row(samples.by_sample(log_ratio) / bin_count)

    def log_jacobian(self, samples: Samples, observed: np.ndarray) -> np.ndarray:
        """By sample, from log ratios to proportions."""
        bin_count = np.bincount(samples.sample, samples.used)
        total = np.bincount(samples.sample, samples.used * observed)
        logs = np.bincount(samples.sample, np.log(np.where(samples.used, observed, 1.0)))
        return logs - bin_count * np.log(total + TINY) + np.log(np.maximum(bin_count, 1)) / 2

    def simulate(self, key: Array, samples: Samples, expected: Array, sd: Array) -> Array:
        """Rows that are not used stay empty. An added constant is taken off again, down to zero at most."""
        added = samples.added_constant
        noise = jnp.exp(sd * jax.random.normal(key, added.shape))
        padded = samples.shares((samples.shares(expected) + added) * noise)
        padded_total = 1 + samples.per_row(samples.by_sample(samples.used * added))
        return samples.shares(jnp.maximum(padded * padded_total - added, 0.0))

    def variance_of_mean(
        self, shares: np.ndarray, sd: np.ndarray, effective_size: np.ndarray | None
    ) -> np.ndarray:
        return (shares * sd) ** 2


@dataclass(frozen=True)
class LogisticNormal(MultivariateLogistic):
    """The log ratios of a sample's bins to its last have independent normal errors.

    Their SD is `sd` over the root of the sample size. Empty bins are left out, so the last is the last with
    fish. The errors are those of the multivariate logistic, but for none in that bin.
    """

    name: str = "logistic_normal"
    keys: tuple[str, ...] = (*SAMPLE_SIZE_KEYS, "sd")
    needs_sample_size: bool = True
    tuned_by: None = None

    def is_reference(self, samples: Samples) -> np.ndarray:
        """By row: whether it is the last that its sample uses."""
        used = np.flatnonzero(samples.used)
        is_last = np.diff(np.asarray(samples.sample)[used], append=-1) != 0
        return np.isin(np.arange(len(samples.used)), used[is_last])

    def ratio_error(
        self, samples: Samples, log_observed: Array, predicted: Array, is_reference: Array
    ) -> Array:
        """By row: the log ratio of observed to predicted, less that of the sample's last bin."""
        log_ratio = jnp.where(samples.used, log_observed - jnp.log(predicted), 0.0)
        return samples.used * (log_ratio - samples.per_row(samples.by_sample(is_reference * log_ratio)))

    def log_jacobian(self, samples: Samples, observed: np.ndarray) -> np.ndarray:
        bin_count = np.bincount(samples.sample, samples.used)
        return super().log_jacobian(samples, observed) - np.log(np.maximum(bin_count, 1)) / 2


@dataclass(frozen=True)
class CountLikelihood(Likelihood, ABC):
    """Of the numbers of fish in each bin. The negative log density is `kernel + constant`, by sample.

    `counts` and `predicted` are by row, and `predicted` need not sum to 1. `size` and `theta` are by sample.
    `theta` is None unless it is among the likelihood's keys.
    """

    keys: tuple[str, ...] = (*SAMPLE_SIZE_KEYS, "constant")
    needs_sample_size: bool = True

    @abstractmethod
    def kernel(
        self, samples: Samples, counts: Array, predicted: Array, size: Array, theta: Array | None
    ) -> Array: ...

    @abstractmethod
    def effective_size(self, size: Array, theta: Array | None) -> Array:
        """That of a multinomial sample with the same variance."""

    @abstractmethod
    def simulate(self, key: Array, probabilities: Array, size: Array, theta: Array | None) -> Array:
        """Counts by [sample, bin], from probabilities by [sample, bin] and whole sizes."""

    def constant(self, samples: Samples, counts: np.ndarray, size: np.ndarray, proper: bool) -> np.ndarray:
        """Minus the log of the multinomial coefficient."""
        return np.bincount(samples.sample, log_factorial(counts)) - log_factorial(size)

    def residual(self, observed: Array, expected: Array, effective_size: Array) -> Array:
        """Pearson's, from proportions by row."""
        return (observed - expected) * jnp.sqrt(effective_size / (expected * (1 - expected) + TINY))

    def variance_of_mean(
        self, shares: np.ndarray, sd: np.ndarray, effective_size: np.ndarray | None
    ) -> np.ndarray:
        assert effective_size is not None
        return shares / effective_size

    def residual_weights(self, expected: np.ndarray) -> np.ndarray:
        """As in McAllister and Ianelli 1997, a stray fish in a bin that should be empty counts for little."""
        return expected * (1 - expected) + 1e-300


@dataclass(frozen=True)
class Multinomial(CountLikelihood):
    name: str = "multinomial"
    one_step: Literal["binomial"] = "binomial"
    tuned_by: Literal["sample_size_factor"] = "sample_size_factor"

    def kernel(
        self, samples: Samples, counts: Array, predicted: Array, size: Array, theta: Array | None
    ) -> Array:
        """Minus the sum of n log p, where p is `predicted` over its total."""
        total = samples.by_sample(samples.used * predicted) + TINY
        return size * jnp.log(total) - samples.by_sample(counts * jnp.log(predicted))

    def constant(self, samples: Samples, counts: np.ndarray, size: np.ndarray, proper: bool) -> np.ndarray:
        """Unless `proper`, it makes the negative log density of a perfect fit 0."""
        if proper:
            return super().constant(samples, counts, size, proper)
        observed = np.divide(counts, size[samples.sample], out=np.ones(len(counts)), where=counts > 0)
        return np.bincount(samples.sample, counts * np.log(observed))

    def effective_size(self, size: Array, theta: Array | None) -> Array:
        return size

    def simulate(self, key: Array, probabilities: Array, size: Array, theta: Array | None) -> Array:
        return jax.random.multinomial(jnp.asarray(key), size, probabilities)


@dataclass(frozen=True)
class DirichletMultinomial(CountLikelihood):
    """The concentration is theta times the sample size (Thorson and others 2017)."""

    name: str = "dirichlet_multinomial"
    keys: tuple[str, ...] = (*SAMPLE_SIZE_KEYS, "constant", "theta")
    one_step: Literal["beta_binomial"] = "beta_binomial"

    def kernel(
        self, samples: Samples, counts: Array, predicted: Array, size: Array, theta: Array | None
    ) -> Array:
        concentration = self._concentration(size, theta)
        alpha = samples.per_row(concentration) * (samples.shares(predicted) + TINY)
        return log_rising(concentration, size) - samples.by_sample(log_rising(alpha, counts))

    def effective_size(self, size: Array, theta: Array | None) -> Array:
        concentration = self._concentration(size, theta)
        return size * (1 + concentration) / (size + concentration)

    def simulate(self, key: Array, probabilities: Array, size: Array, theta: Array | None) -> Array:
        key, dirichlet_key = jax.random.split(key)
        alpha = self._concentration(size, theta)[:, None] * probabilities + TINY
        return jax.random.multinomial(key, size, jax.nn.softmax(jax.random.loggamma(dirichlet_key, alpha)))

    def _concentration(self, size: Array, theta: Array | None) -> Array:
        assert theta is not None
        return theta * size + TINY


@dataclass(frozen=True)
class SaturatingDirichletMultinomial(DirichletMultinomial):
    """The concentration is theta itself, so the effective size levels off as the sample size grows."""

    name: str = "saturating_dirichlet_multinomial"

    def _concentration(self, size: Array, theta: Array | None) -> Array:
        assert theta is not None
        return theta + TINY


def log_rising(x: Array, n: Array) -> Array:
    """lgamma(x + n) - lgamma(x), to 1e-12. That difference is noise at a large x, and has a slow gradient."""
    return elementwise(_log_rising_by_stirling)(x, n)


def _log_rising_by_stirling(x: Array, n: Array) -> Array:
    """Stirling's series at x + 8, brought back to x by the recurrence of the gamma function."""

    def remainder(y: Array) -> Array:
        inverse_square = 1 / y**2
        series: Scalar = 0.0
        for coefficient in _STIRLING:
            series = series * inverse_square + coefficient
        return series / y

    y = x + 8
    recurrence = math.prod(1 + n / (x + k) for k in range(1, 8))
    at_y = (y + n - 0.5) * jnp.log1p(n / y) + n * (jnp.log(y) - 1) + remainder(y + n) - remainder(y)
    return at_y - jnp.log((x + n) * recurrence) + jnp.log(x)
