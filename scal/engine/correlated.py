"""Standard normal errors that are correlated along their last axis, and the independent ones behind them."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar
from scal.observation.group import LOG_TWO_PI


def decorrelated(errors: Array, correlation: Scalar | None, is_common: bool = False) -> tuple[Array, Scalar]:
    """Independent errors, and half the log determinant of the correlation matrix of one row.

    Neighbours have the `correlation`, as in a first-order autoregression, or all pairs do if it `is_common`.
    """
    count = errors.shape[-1]
    if correlation is None:
        return errors, 0.0
    if is_common:
        of_mean, of_rest = _common_variances(correlation, count)
        mean = errors.mean(axis=-1, keepdims=True)
        independent = mean / jnp.sqrt(of_mean) + (errors - mean) / jnp.sqrt(of_rest)
        return independent, (jnp.log(of_mean) + (count - 1) * jnp.log(of_rest)) / 2
    variance = 1 - correlation**2
    steps = (errors[..., 1:] - correlation * errors[..., :-1]) / jnp.sqrt(variance)
    return jnp.concatenate([errors[..., :1], steps], axis=-1), (count - 1) * jnp.log(variance) / 2


def correlated(independent: Array, correlation: Scalar | None, is_common: bool = False) -> Array:
    """The inverse of `decorrelated`."""
    if correlation is None:
        return independent
    if is_common:
        of_mean, of_rest = _common_variances(correlation, independent.shape[-1])
        mean = independent.mean(axis=-1, keepdims=True)
        return mean * jnp.sqrt(of_mean) + (independent - mean) * jnp.sqrt(of_rest)

    def step(last: jax.Array, shock: jax.Array) -> tuple[jax.Array, jax.Array]:
        error = jnp.asarray(next_error(last, shock, correlation))
        return error, error

    shocks = jnp.moveaxis(independent, -1, 0)
    later = jax.lax.scan(step, shocks[0], shocks[1:])[1]
    return jnp.moveaxis(jnp.concatenate([shocks[:1], later]), 0, -1)


def next_error(last: Array, shock: Array, correlation: Scalar) -> Array:
    return correlation * last + jnp.sqrt(1 - correlation**2) * shock


def _common_variances(correlation: Scalar, count: int) -> tuple[Scalar, Scalar]:
    """The eigenvalues of the correlation matrix: that of the mean, and that of every contrast."""
    return 1 + (count - 1) * correlation, 1 - correlation


def normal_negative_log_density(independent: Array, log_scale: Scalar, has_constants: bool) -> Array:
    """`log_scale` is the log determinant of the map from the `independent` errors to the actual ones."""
    constant = independent.size * LOG_TWO_PI / 2 if has_constants else 0.0
    return jnp.sum(independent**2) / 2 + log_scale + constant
