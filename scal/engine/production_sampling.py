"""The space in which a production model is sampled.

Without process error, the parameters must lie on a thin sheet for the stock to survive its catches and end
where the indices say. An estimated initial depletion curves that sheet, and NUTS diverges on it. So the
sampler moves in the log of the last biomass, and the stock's size is solved for.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.engine.compiled import Compiled
from scal.inference.objective import Objective, Program

_REACH, _MOST_ITERATIONS, _LAST_STEP = 12.0, 80, 1e-8
_WALL = 0.003  # the SD of the log size beyond its bounds


@pytree
class _ByEnd(Program):
    scaled: Array
    """1 for MSY and the capacity, whose logs move together."""
    first: Array
    """1 for the first of those, whose place holds the log biomass. The other's holds their log ratio."""
    lower: Array
    upper: Array
    has_plain_prior: Array
    guess: Array
    year: Array

    def at(self, y: Array, size: Array) -> Array:
        return y * (1 - self.first) + size * self.scaled

    def log_end(self, x: Array) -> Array:
        return jnp.log(self.density.history(self.packing.values(x)).biomass[self.year])

    def _gap(self, y: Array, size: Array) -> tuple[Array, Array]:
        """How far the last biomass is above the one wanted, and its slope. It rises with the size."""
        return jax.jvp(
            lambda own: jnp.expm1(self.log_end(self.at(y, own)) - y @ self.first), (size,), (jnp.ones(()),)
        )

    def solved(self, y: Array) -> tuple[Array, Array]:
        """The parameters, and the slope of the log biomass in the log size."""
        held = jax.lax.stop_gradient(y)

        def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
            size, low, high, _, count = state
            gap, slope = self._gap(held, size)
            low, high = jnp.where(gap < 0, size, low), jnp.where(gap < 0, high, size)
            trial = size - gap / slope
            is_sound = (trial >= low) & (trial <= high) & (jnp.abs(trial - size) < 1)
            trial = jnp.where(is_sound, trial, jnp.clip((low + high) / 2, size - 0.2, size + 1))
            return trial, low, high, jnp.abs(trial - size), count + 1

        start = (self.guess, self.guess - _REACH, self.guess + _REACH, jnp.inf, 0)
        size = jax.lax.while_loop(
            lambda own: (own[3] > _LAST_STEP) & (own[4] < _MOST_ITERATIONS), newton, start
        )[0]
        gap, slope = self._gap(y, size)
        size -= gap / jax.lax.stop_gradient(slope)  # one more step carries the derivative
        return self.at(y, size), jnp.where(jnp.abs(gap) < 1e-4, self._gap(y, size)[1], jnp.nan)

    def total(self, x: Array) -> Array:
        x, slope = self.solved(x)
        beyond = jnp.maximum(self.lower - x, 0.0) + jnp.maximum(x - self.upper, 0.0)
        return (
            Program.total(self, x)
            + jnp.log(slope)
            - x @ self.has_plain_prior
            + beyond @ beyond / (2 * _WALL**2)
        )


def _parameters(program: _ByEnd, y: Array) -> Array:
    return program.solved(y)[0]


def sampling_space(
    compiled: Compiled, estimate: np.ndarray
) -> tuple[Objective, np.ndarray, Callable[..., np.ndarray]]:
    """The density to sample, the estimate in its space, and the way back from [..., parameter] there."""
    spec, free, objective = compiled.spec, compiled.free, compiled.objective
    section = spec.production.production if spec.is_production else None
    names = [label.removesuffix(".log") for label in free.labels]
    scaled = np.isin(names, ["production.msy", "production.capacity"]) & free.is_log
    if not (
        section
        and (section.time, section.deviations) == ("continuous", None)
        and "production.initial_depletion" in names
        and scaled.sum() == bool(section.msy) + bool(section.capacity)
    ):
        return objective, estimate, lambda x: x
    first, fished = (
        1.0 * (np.cumsum(scaled) * scaled == 1),
        np.flatnonzero(objective.density.catch.sum(axis=1)),
    )
    program = _ByEnd(
        objective.density,
        objective.program.packing,
        1.0 * scaled,
        first,
        np.where(scaled, free.lower, -np.inf),
        np.where(scaled, free.upper, np.inf),
        1.0 * (scaled & free.on_log_scale & ~free.prior_on_log_scale),
        estimate @ first,
        np.int32(fished.max(initial=0) + 1),
    )
    other = objective.with_program(program)
    other.free = dataclasses.replace(
        free,
        lower=np.where(scaled, -np.inf, free.lower),
        upper=np.where(scaled, np.inf, free.upper),
        prior_on_log_scale=np.where(scaled, free.on_log_scale, free.prior_on_log_scale),
    )
    start = estimate - program.guess * scaled + first * float(other.run(_ByEnd.log_end, estimate))
    return (
        other,
        start,
        lambda y: compiled.box.clip(np.apply_along_axis(lambda own: other.run(_parameters, own), -1, y)),
    )
