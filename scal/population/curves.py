"""Curves of length or age."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp

from scal.arrays import Array

_LOG_19 = math.log(19)


def logistic(x: Array, midpoint: Array, width: Array) -> Array:
    """0.5 at `midpoint` and 0.95 one `width` above it (SL.12)."""
    return jax.nn.sigmoid(_LOG_19 * (x - midpoint) / width)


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
