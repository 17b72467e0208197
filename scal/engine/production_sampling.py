"""The coordinates in which a production model is sampled.

Without process error, only a narrow ridge of parameters lets the stock supply its catches and end where the
indices say. An estimated initial depletion curves that ridge, and NUTS diverges on it. So the sampler moves
in the log of the final biomass, and the stock's size is solved for.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree
from scal.inference.objective import Program

if TYPE_CHECKING:
    from scal.engine.compiled import Compiled
    from scal.engine.methods import SamplingSpace

_BRACKET = 12.0  # either side of the estimate's log size
_MAX_ITERATIONS = 80
_TOLERANCE = 1e-8
_BOUND_SD = 0.003  # of the penalty on a log size beyond its bounds


class _Search(NamedTuple):
    log_size: Scalar
    low: Scalar
    high: Scalar
    last_step: Scalar
    iterations: int


@pytree
class _ByFinalBiomass(Program):
    """The density of `y`, which is the parameter vector `x` with the log final biomass for the log size."""

    is_size: Array
    """1 for MSY and the capacity, whose logs move together."""
    is_first_size: Array
    """1 for the first of those, whose place holds the log biomass. The other's holds their log ratio."""
    lower: Array
    upper: Array
    has_natural_scale_prior: Array
    estimated_log_size: Scalar
    final_year: Array | np.integer
    """The position of the year after the last catch above 0."""

    def with_size(self, y: Array, log_size: Scalar) -> Array:
        return y * (1 - self.is_first_size) + log_size * self.is_size

    def log_final_biomass(self, x: Array) -> Array:
        return jnp.log(self.density.history(self.packing.values(x)).biomass[self.final_year])

    def _error(self, y: Array, log_size: Scalar) -> tuple[Array, Array]:
        """The relative excess of the final biomass over that in `y`, and its slope in the log size."""

        def error(trial: Scalar) -> Array:
            return jnp.expm1(self.log_final_biomass(self.with_size(y, trial)) - y @ self.is_first_size)

        return jax.jvp(error, (log_size,), (jnp.ones(()),))

    def solved(self, y: Array) -> tuple[Array, Array]:
        """The parameters, and the slope of the log biomass in the log size."""
        constant_y = jax.lax.stop_gradient(y)

        def newton_or_bisection(search: _Search) -> _Search:
            log_size = search.log_size
            error, slope = self._error(constant_y, log_size)
            low = jnp.where(error < 0, log_size, search.low)
            high = jnp.where(error < 0, search.high, log_size)
            newton = log_size - error / slope
            is_safe = (newton >= low) & (newton <= high) & (jnp.abs(newton - log_size) < 1)
            trial = jnp.where(is_safe, newton, jnp.clip((low + high) / 2, log_size - 0.2, log_size + 1))
            return _Search(trial, low, high, jnp.abs(trial - log_size), search.iterations + 1)

        def is_unfinished(search: _Search) -> Array | bool:
            return (search.last_step > _TOLERANCE) & (search.iterations < _MAX_ITERATIONS)

        guess = self.estimated_log_size
        start = _Search(guess, guess - _BRACKET, guess + _BRACKET, jnp.inf, 0)
        log_size = jax.lax.while_loop(is_unfinished, newton_or_bisection, start).log_size
        error, slope = self._error(y, log_size)
        log_size -= error / jax.lax.stop_gradient(slope)  # one more step gives the derivative
        is_solved = jnp.abs(error) < 1e-4
        return self.with_size(y, log_size), jnp.where(is_solved, self._error(y, log_size)[1], jnp.nan)

    def total(self, x: Array) -> Array:
        """The objective at the solved parameters, with the Jacobian of the change of coordinates."""
        x, slope = self.solved(x)
        beyond_bounds = jnp.maximum(self.lower - x, 0.0) + jnp.maximum(x - self.upper, 0.0)
        return (
            Program.total(self, x)
            + jnp.log(slope)
            - x @ self.has_natural_scale_prior
            + beyond_bounds @ beyond_bounds / (2 * _BOUND_SD**2)
        )


def _parameters(program: _ByFinalBiomass, y: Array) -> Array:
    return program.solved(y)[0]


def by_final_biomass(compiled: Compiled, estimate: np.ndarray) -> SamplingSpace | None:
    """None for a production model that is sampled in its parameters."""
    free = compiled.free
    section = compiled.spec.production.production
    names = [label.removesuffix(".log") for label in free.labels]
    is_size = np.isin(names, ["production.msy", "production.capacity"]) & free.is_log
    if not (
        section.time == "continuous"
        and section.deviations is None
        and "production.initial_depletion" in names
        and is_size.sum() == bool(section.msy) + bool(section.capacity)
    ):
        return None
    is_first_size = 1.0 * (np.cumsum(is_size) * is_size == 1)
    original = compiled.objective.program
    fished_years = np.flatnonzero(original.density.catch.sum(axis=1))
    program = _ByFinalBiomass(
        **vars(original),  # with the user's terms
        is_size=1.0 * is_size,
        is_first_size=is_first_size,
        lower=np.where(is_size, free.lower, -np.inf),
        upper=np.where(is_size, free.upper, np.inf),
        has_natural_scale_prior=1.0 * (is_size & free.on_log_scale & ~free.prior_on_log_scale),
        estimated_log_size=estimate @ is_first_size,
        final_year=np.int32(fished_years.max(initial=0) + 1),
    )
    objective = compiled.objective.with_program(program)
    objective.free = dataclasses.replace(
        free,
        lower=np.where(is_size, -np.inf, free.lower),
        upper=np.where(is_size, np.inf, free.upper),
        prior_on_log_scale=np.where(is_size, free.on_log_scale, free.prior_on_log_scale),
    )
    log_final_biomass = float(objective.run(_ByFinalBiomass.log_final_biomass, estimate))
    start = estimate - program.estimated_log_size * is_size + is_first_size * log_final_biomass

    def to_parameters(y: np.ndarray) -> np.ndarray:
        """From [..., coordinate]."""
        return compiled.box.clip(np.apply_along_axis(lambda row: objective.run(_parameters, row), -1, y))

    return objective, start, to_parameters
