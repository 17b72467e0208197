"""One draw's stock from the model's last year on, a year at a time."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, ClassVar, Generic, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.projected_survival import SurvivalErrors
from scal.engine.projected_year import TAKEN_IN_FULL, ProjectedYear
from scal.observation.indices import LaterErrors, Response
from scal.observation.user_likelihood import UserErrors
from scal.population.f_measure import AnnualFishing, FMeasure
from scal.population.fishing import taken
from scal.population.recruitment import AnnualRecruitment
from scal.population.step import Dynamics, Forcing, NaturalRates, State

StateT = TypeVar("StateT")
EFFORTS = ("f", "sum_of_f", "spr")
"""Controls that set an F in the model's measure, the sum of the fisheries' Fs, or an SPR."""


@pytree
class RecruitmentDeviations:
    """Turns standard normal deviates into log deviations of recruits."""

    first_deviate: Array
    """That of the model's last year."""
    autocorrelation: Scalar
    mean: Scalar
    sd: Scalar
    pool: Array | None
    """Deviations to resample, in rising order. A deviate picks its quantile, which keeps their ranks."""
    first_year: tuple[Array, Array] | None = None
    """The deviate and the deviation of the first projected year, where a survey has informed them."""

    def in_year(self, year: Array, last_deviate: Array, shock: Array) -> tuple[Array, Array]:
        """The deviate and the deviation."""
        deviate = self.next_deviate(last_deviate, shock)
        deviation = self.deviation(deviate)
        if self.first_year is None:
            return deviate, deviation
        first_deviate, first_deviation = self.first_year
        return jnp.where(year == 0, first_deviate, deviate), jnp.where(year == 0, first_deviation, deviation)

    def next_deviate(self, deviate: Array, shock: Array) -> Array:
        return self.autocorrelation * deviate + jnp.sqrt(1 - self.autocorrelation**2) * shock

    def deviation(self, deviate: Array) -> Array:
        if self.pool is None:
            return self.mean + self.sd * deviate
        return self.pool[jnp.minimum((ndtr(deviate) * len(self.pool)).astype(int), len(self.pool) - 1)]

    def scaled(self, is_stochastic: Scalar) -> RecruitmentDeviations:
        """At 0, recruits are on the curve, or are the mean of those to resample. At 1, nothing changes."""
        if self.pool is None:
            return dataclasses.replace(self, mean=is_stochastic * self.mean, sd=is_stochastic * self.sd)
        pool = jnp.where(is_stochastic, self.pool, jnp.log(jnp.mean(jnp.exp(self.pool))))
        return dataclasses.replace(self, pool=pool)


@pytree
class Survey:
    per_fish: Array | None  # [later year, cell, age], the index that one fish gives; None without ages
    timing: Scalar  # within its season, or NaN for a fishery that samples through it
    catchability: Array
    sd: Array
    user_errors: UserErrors | LaterErrors | None
    """Under a likelihood other than the lognormal that has a simulator."""
    leads: bool = static()
    """Whether each year's survey comes before that year's advice, as it did after the model's last catch."""
    response: tuple[Response, Array] | None = None
    """For an index that is not proportional, with the catchability by [later year] that `per_fish` lacks."""
    season: int = static(0)

    def at_its_time(self, numbers: Array, z: Array) -> Array:
        """From the numbers and Z by [season, cell, age]."""
        return numbers[self.season] * jnp.exp(-self.timing * z[self.season])

    def index(self, year: ProjectedYear, numbers: Array) -> Array:
        assert self.per_fish is not None
        total = jnp.sum(numbers * year.row_of(self.per_fish))
        if self.response is None:
            return total
        response, catchability = self.response
        return year.row_of(catchability) * response.of(total)


@pytree
class ProjectionState(Generic[StateT]):
    """What one projected year hands to the next."""

    state: StateT
    """A `State`, or a production model's biomass."""
    deviate: Array
    """The standard normal deviate of the last recruitment deviation."""
    z: Array  # [season, cell, age], of the year before
    survival_errors: Array | None = None  # those of the year before, standardised


@pytree
class HarvestControl:
    """What is to be fished in one year."""

    value: Any
    kind: str = static()
    """"catch" in all, by "areas", by "fleets" (NaN where a fishery's is fixed), or one of EFFORTS.

    The value is an array, but for the kind "forecast": a `Policy`, which `managed_year` turns into catches.
    """


@pytree
class LaterYears:
    """Each array ends at the later year in which it stops changing, and its last row then holds."""

    recruitment: AnnualRecruitment  # [later year]
    natural: NaturalRates  # [later year, ...]
    fecundity: Array  # [later year, cell, age]
    weight: Array  # [later year, cell, age]
    exploitable: Array  # [later year, cell, age]
    dead: Array  # [later year, season, fishery, cell, age]
    landed_numbers: Array | None  # [later year, season, fishery, cell, age], if some catch is in numbers
    landed_weight: Array  # [later year, season, fishery, cell, age]
    dead_weight: Array | None  # [later year, season, fishery, cell, age], if some fish are released


@pytree
class ProjectionModel:
    """The `StockProjection` of an age-structured model."""

    dynamics: Dynamics
    start: ProjectionState[State]
    years: LaterYears
    deviations: RecruitmentDeviations
    surveys: dict[str, Survey]
    fixed: Array  # [fishery], each in its unit of catch, and NaN for those that share the rest
    shares: Array  # [fishery], of the catch in biomass of those
    pattern: Array  # [fishery], their relative F
    catch_seasons: Array  # [season, fishery], the shares of a fishery's catch
    f_seasons: Array  # [season, fishery], and of its F
    areas: Array | None  # [fishery, area]
    keeps_shares: Array | np.bool_
    """Whether an F or an SPR keeps to the shares, and not to the pattern."""
    measure: FMeasure
    max_f: Scalar
    area_names: tuple[str, ...] = static()
    in_numbers: tuple[bool, ...] = static()
    counts_dead: bool = static()
    """Whether a catch includes the released fish that die."""
    catch_follows_f: bool = static(False)
    """Whether a total catch keeps to the pattern, and not to the shares."""
    bycatch: tuple[Array, Array] | None = None
    """Whether a fishery's F is held, and that F by [season, fishery]. Its `fixed` catch is then 0."""
    survival_errors: SurvivalErrors | None = None
    has_selectivity: ClassVar[bool] = True

    def with_catch_split_by_f(self) -> Self:
        return dataclasses.replace(self, catch_follows_f=True)

    def with_deviations(self, deviations: RecruitmentDeviations) -> Self:
        return dataclasses.replace(self, deviations=deviations)

    def first_day(self, state: ProjectionState[State], year: Array, shock: Array) -> dict[str, Array]:
        """The stock on the first day of a later year. Spawning after that day assumes last year's Z."""
        now = ProjectedYear.of(self, state, year, shock)
        spawners = now.as_before.spawners
        assert spawners is not None
        biomass = now.numbers * now.rates.weight
        return {
            "spawning_biomass": jnp.sum(spawners * now.rates.fecundity),
            "exploitable_biomass": jnp.sum(now.numbers * now.rates.exploitable),
            "total_biomass": jnp.sum(biomass),
            "summary_biomass": jnp.sum(biomass * self.measure.summary),
            "fixed_catch": now.fixed_biomass().sum(),
        }

    def leading_indices(self, state: ProjectionState[State], year: Array, shock: Array) -> dict[str, Array]:
        now = ProjectedYear.of(self, state, year, shock)
        return {
            name: survey.index(now, survey.at_its_time(*now.as_before.by_season()))
            for name, survey in self.surveys.items()
            if survey.leads and survey.per_fish is not None
        }

    def advance(
        self, state: ProjectionState[State], year: Array, shock: Array, control: HarvestControl
    ) -> tuple[ProjectionState[State], dict[str, Any]]:
        """The yearly step of the fit, under `control`. `shock` is the year's standard normal draw."""
        now = ProjectedYear.of(self, state, year, shock)
        rates = now.rates
        m = rates.natural.mortality
        catch, in_catch_unit = now.catches(control)
        selectivity = now.selectivity(in_catch_unit)
        driven = functools.partial(Forcing, rates.recruitment, rates.fecundity, rates.natural, selectivity)
        if control.kind in EFFORTS:
            f, is_capped, is_over = now.effort(control, selectivity)
            forcing = driven(f=f)
        else:
            is_capped = jnp.array(False)
            is_over = jnp.array(False)
            forcing = driven(catch=catch, f=None if self.bycatch is None else self.bycatch[1])
        end, outcome = self.dynamics.step(now.state.state, forcing)
        numbers, z, f = outcome.seasons.numbers, outcome.seasons.z, outcome.seasons.f
        fishing = selectivity.mortality(f)
        exposed = numbers * self.dynamics.catch_equation.realised_exposure(m, z, fishing)
        landings = taken(f, exposed, rates.landed_weight)
        dead = landings if rates.dead_weight is None else taken(f, exposed, rates.dead_weight)
        caught = taken(f, exposed, selectivity.landed)
        missing = jnp.where(caught < (1 - TAKEN_IN_FULL) * catch, catch - caught, 0.0)
        shortfall = jnp.sum(missing * now.mean_weight(in_catch_unit))
        annual_fishing = AnnualFishing(
            self.dynamics, numbers, m, z, f, rates.weight, jnp.sum(dead), jnp.sum(exposed * fishing)
        )
        is_managed = 1.0 if self.bycatch is None else ~self.bycatch[0]
        counted = is_managed * (dead if self.counts_dead else landings)
        by_season = taken(f, exposed, now.selectivity(jnp.array(True)).landed)
        results = {
            "spawning_biomass": outcome.spawning_biomass,
            "recruits": outcome.recruits,
            "catch": jnp.sum(counted) + shortfall,
            "landings": jnp.sum(landings),
            "dead_catch": annual_fishing.dead_biomass,
            "shortfall": shortfall,
            "is_short": jnp.any(missing > 0) | is_capped,
            "is_over": is_over,
            "reference_f": self.measure.of(annual_fishing),
            "spr": now.spr(fishing),
            "fish": (outcome, exposed),
            "by_fishery": by_season.sum(axis=0),
        }
        if self.bycatch is not None:
            results["bycatch_landings"] = jnp.sum(self.bycatch[0] * landings)
            results["bycatch_dead_catch"] = jnp.sum(self.bycatch[0] * dead)
        if len(counted) > 1:
            results["by_season"] = by_season
            results |= {f"catch.season_{number + 1}": part.sum() for number, part in enumerate(counted)}
        if outcome.spawning_by_area is not None:
            by_cell = jnp.einsum("tg,tgsa->tsa", is_managed * f, now.counted_weight) * exposed
            by_area = self.dynamics.cells.by_area(by_cell).sum(axis=(0, 2, 3))
            for number, name in enumerate(self.area_names):
                results[f"spawning_biomass.{name}"] = outcome.spawning_by_area[number]
                results[f"catch.{name}"] = by_area[number]
        for name, survey in self.surveys.items():
            sampled = jnp.where(
                jnp.isnan(survey.timing), exposed[survey.season], survey.at_its_time(numbers, z)
            )
            results[f"index.{name}"] = survey.index(now, sampled)
        return ProjectionState(end, now.deviate, z, now.state.survival_errors), results
