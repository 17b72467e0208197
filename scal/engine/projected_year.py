"""One year of a projection: from a harvest control to each fishery's catch or F."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.population.f_measure import AnnualFishing
from scal.population.fishing import FisherySelectivity, taken
from scal.population.per_recruit import per_recruit
from scal.population.step import Progress, TotalMortality

if TYPE_CHECKING:
    from scal.engine.projection import HarvestControl, LaterYears, ProjectionModel, ProjectionState

T = TypeVar("T")

TAKEN_IN_FULL = 1e-3
"""A catch that is missed by less than this share counts as taken."""
_MAX_ITERATIONS = 60
_TOLERANCE = 1e-9
_TINY = 1e-300
_MIN_CATCH_PER_F = 1e-100  # a fishery that can catch nothing still has its share, and falls short of it


def _row_of(by_later_year: T, year: Array) -> T:
    return jax.tree.map(lambda array: array[jnp.minimum(year, len(array) - 1)], by_later_year)


@dataclasses.dataclass(frozen=True)
class ProjectedYear:
    """Its catches and Fs are by [season, fishery]."""

    model: ProjectionModel
    state: ProjectionState
    """With this year's process errors."""
    year: Array
    rates: LaterYears
    """This year's row, with its recruitment deviation."""
    deviate: Array
    numbers: Array  # [cell, age], with the recruits

    @classmethod
    def of(cls, model: ProjectionModel, state: ProjectionState, year: Array, shock: Array) -> ProjectedYear:
        rates = _row_of(model.years, year)
        deviate, deviation = model.deviations.in_year(year, state.deviate, shock)
        log_factor = rates.recruitment.log_factor + deviation
        recruitment = dataclasses.replace(rates.recruitment, log_factor=log_factor)
        rates = dataclasses.replace(rates, recruitment=recruitment)
        if model.survival_errors is not None and state.survival_errors is not None:
            errors = model.survival_errors.following(state.survival_errors, shock)
            start = dataclasses.replace(
                state.state, numbers=model.survival_errors.applied(state.state.numbers, errors)
            )
            state = dataclasses.replace(state, state=start, survival_errors=errors)
        numbers = model.dynamics.first_day_numbers(state.state, recruitment, rates.fecundity)
        return cls(model, state, year, rates, deviate, numbers)

    def _under(self, total_mortality: TotalMortality) -> Progress:
        rates = self.rates
        return self.model.dynamics.through_year(
            self.state.state, rates.recruitment, rates.fecundity, rates.natural, total_mortality
        )

    def _exposed_in(self, year: Progress) -> Array:
        numbers, z = year.by_season()
        return numbers * self.model.dynamics.catch_equation.exposure(self.rates.natural.mortality, z)

    @functools.cached_property
    def as_before(self) -> Progress:
        """The year under the Z of the one before."""
        return self._under(lambda season, _: self.state.z[season])

    @property
    def fixed(self) -> Array:
        return jnp.nan_to_num(self.model.fixed) * self.model.catch_seasons

    def row_of(self, by_later_year: Array) -> Array:
        return _row_of(by_later_year, self.year)

    @property
    def dead_weight(self) -> Array:
        return self.rates.landed_weight if self.rates.dead_weight is None else self.rates.dead_weight

    @property
    def counted_weight(self) -> Array:
        """The biomass that counts as catch, for each fish and unit of F."""
        return self.dead_weight if self.model.counts_dead else self.rates.landed_weight

    def selectivity(self, in_catch_unit: Array) -> FisherySelectivity:
        """The catch is in biomass, but for the fisheries `in_catch_unit` that count fish."""
        rates = self.rates
        landed = self.counted_weight
        if rates.landed_numbers is not None:
            counts_fish = in_catch_unit & jnp.array(self.model.in_numbers)
            numbers = rates.dead if self.model.counts_dead else rates.landed_numbers
            landed = jnp.where(counts_fish[:, None, None], numbers, landed)
        return FisherySelectivity(rates.dead, landed, landed)

    def mean_weight(self, in_catch_unit: Array) -> Array:
        """The biomass of one unit of a fishery's catch."""
        exposed = self._exposed_in(self.as_before)
        biomass = taken(1.0, exposed, self.counted_weight) + _TINY
        return biomass / (taken(1.0, exposed, self.selectivity(in_catch_unit).landed) + _TINY)

    def fixed_biomass(self) -> Array:
        """By fishery."""
        return jnp.sum(self.fixed * self.mean_weight(jnp.array(True)), axis=0)

    def catches(self, control: HarvestControl) -> tuple[Array, Array]:
        """The catch that is set, and by fishery whether that is in its own unit."""
        model = self.model
        is_fixed = ~jnp.isnan(model.fixed)
        if control.kind == "fleets":
            by_season = control.value * model.catch_seasons
            return jnp.where(jnp.isnan(control.value), self.fixed, by_season), jnp.array(True)
        if control.kind not in ("catch", "areas"):
            return self.fixed, is_fixed
        # By [fishery, quota]: a total is one quota that all the fisheries share.
        fills = np.ones((len(is_fixed), 1)) if control.kind == "catch" else model.areas
        assert fills is not None
        fixed_biomass = self.fixed_biomass() @ fills
        rest = jnp.maximum(control.value - fixed_biomass, 0.0)
        shares = model.shares * model.catch_seasons
        if model.catch_follows_f:
            selectivity = self.selectivity(is_fixed)
            f, _ = self._solve("catch", rest.sum(), selectivity)
            shares = model.pattern * model.f_seasons * self._catch_per_f(f, selectivity)
        if control.kind == "areas":  # the fisheries of an area in which none has a share take equal ones
            shares += (fills @ (shares.sum(axis=0) @ fills) == 0) * ~is_fixed * model.catch_seasons
        allowed = jnp.minimum(control.value / (fixed_biomass + _TINY), 1.0)
        return self.fixed * (fills @ allowed) + shares * (
            fills @ (rest / (shares.sum(axis=0) @ fills + _TINY))
        ), is_fixed

    def spr(self, fishing: Array) -> Array:
        dynamics = self.model.dynamics.with_share(self.rates.recruitment.share)
        fished, unfished = (per_recruit(dynamics, self.rates.natural, part) for part in (fishing, 0.0))
        return fished.spawning_biomass(self.rates.fecundity) / unfished.spawning_biomass(self.rates.fecundity)

    def effort(self, control: HarvestControl, selectivity: FisherySelectivity) -> tuple[Array, Array, Array]:
        """The Fs that meet an F or an SPR while the fixed fisheries take their catch.

        With them, whether a limit holds the fishing below the control, and whether the fixed fisheries alone
        exceed it. The others then stay closed.
        """
        target = -jnp.log(control.value) if control.kind == "spr" else control.value
        f, scale = self._solve(control.kind, target, selectivity)
        is_closed = (scale < 100 * _TOLERANCE) | (target == 0)
        f = jnp.where(is_closed & jnp.isnan(self.model.fixed), 0.0, f)
        excess = self._intensity(control.kind, f, selectivity) - target
        tolerance = TAKEN_IN_FULL * target + 100 * _TOLERANCE
        is_over = is_closed & (excess > tolerance)
        return f, ~is_over & ~(jnp.abs(excess) <= tolerance), is_over

    def _fished(self, f: Array, selectivity: FisherySelectivity) -> Progress:
        m = self.rates.natural.mortality
        fishing = selectivity.mortality(f)
        equation = self.model.dynamics.catch_equation
        return self._under(
            lambda season, numbers: equation.total_mortality(numbers, m[season], fishing[season])
        )

    def _catch_per_f(self, f: Array, selectivity: FisherySelectivity) -> Array:
        return (
            taken(1.0, self._exposed_in(self._fished(f, selectivity)), selectivity.landed) + _MIN_CATCH_PER_F
        )

    def _intensity(self, kind: str, f: Array, selectivity: FisherySelectivity) -> Array:
        """What a control of this kind sets. It rises with F."""
        if kind == "spr":
            return -jnp.log(self.spr(selectivity.mortality(f)))
        if kind == "sum_of_f":
            return jnp.sum(f)
        if kind == "catch":
            return jnp.sum(jnp.isnan(self.model.fixed) * f * self._catch_per_f(f, selectivity))
        rates = self.rates
        year = self._fished(f, selectivity)
        numbers, z = year.by_season()
        exposed = self._exposed_in(year)
        dead_biomass = jnp.sum(taken(f, exposed, self.dead_weight))
        dead_numbers = jnp.sum(taken(f, exposed, rates.dead))
        return self.model.measure.of(
            AnnualFishing(
                self.model.dynamics,
                numbers,
                rates.natural.mortality,
                z,
                f,
                rates.weight,
                dead_biomass,
                dead_numbers,
            )
        )

    def _solve(self, kind: str, target: Array, selectivity: FisherySelectivity) -> tuple[Array, Array]:
        """Each fishery's F at which the intensity is `target`, and the scale of those that are not fixed.

        Each iteration takes a Newton step in that scale, and then finds each fishery's catch per F again.
        """
        model = self.model
        max_f = model.dynamics.catch_equation.max_f
        fixed = self.fixed

        def iterate(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
            f, scale, _, count = state
            catch_per_f = self._catch_per_f(f, selectivity)
            fixed_f = jnp.minimum(fixed / catch_per_f, max_f)
            if model.bycatch is not None:
                fixed_f += model.bycatch[1]
            pattern = jnp.where(
                model.keeps_shares,
                model.shares * model.catch_seasons / catch_per_f,
                model.pattern * model.f_seasons,
            )
            pattern /= jnp.max(selectivity.mortality(pattern).sum(axis=0)) + _MIN_CATCH_PER_F
            value, slope = jax.jvp(
                lambda at: self._intensity(kind, at, selectivity), (fixed_f + scale * pattern,), (pattern,)
            )
            most = jnp.minimum(model.max_f, max_f / (jnp.max(pattern) + _TINY))
            scale = jnp.clip(scale + (target - value) / (slope + _TINY), scale / 10, most)
            new_f = fixed_f + scale * pattern
            return new_f, scale, jnp.max(jnp.abs(new_f - f)), count + 1

        start: tuple[Array, Array, Array, int] = (
            jnp.zeros_like(fixed),
            jnp.array(1e-3),
            jnp.array(jnp.inf),
            0,
        )
        f, scale, _, _ = jax.lax.while_loop(
            lambda state: (state[2] > _TOLERANCE) & (state[3] < _MAX_ITERATIONS), iterate, start
        )
        return f, scale
