"""One draw's stock from the model's last year on, a year at a time."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtr

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.projected_year import TAKEN_IN_FULL, ProjectedYear
from scal.population.f_measure import AnnualFishing, FMeasure
from scal.population.fishing import taken
from scal.population.recruitment import AnnualRecruitment
from scal.population.step import Dynamics, Forcing, Season

EFFORTS = ("f", "sum_of_f", "spr")
"""Controls that set an F in the model's own measure, the sum of the fisheries' Fs, or an SPR."""


@pytree
class RecruitmentDeviations:
    """Turns standard normal deviates into log deviations of recruits."""

    first_score: Array
    """That of the model's last year."""
    autocorrelation: Scalar
    mean: Scalar
    sd: Scalar
    pool: Array | None
    """Deviations to resample, in rising order. A deviate picks its quantile, which keeps their ranks."""

    def next_score(self, deviate: Array, shock: Array) -> Array:
        return self.autocorrelation * deviate + jnp.sqrt(1 - self.autocorrelation**2) * shock

    def deviation(self, deviate: Array) -> Array:
        if self.pool is None:
            return self.mean + self.sd * deviate
        return self.pool[jnp.minimum((ndtr(deviate) * len(self.pool)).astype(int), len(self.pool) - 1)]


@pytree
class Survey:
    seen: Array  # [later year, cell, age], the index that one fish gives
    timing: Array  # NaN for a fishery that samples through the year
    catchability: Array
    sd: Array


@pytree
class ProjectionState:
    """What one projected year hands to the next."""

    state: Any
    """A `State`, or a production model's biomass."""
    score: Array
    z: Array  # [cell, age], of the year before


@pytree
class HarvestControl:
    """What is to be fished in one year."""

    value: Array
    kind: str = static()
    """"catch" in all, "fleets" for a catch by fishery (NaN where it is fixed), or one of EFFORTS."""


@pytree
class LaterYears:
    """Each array ends at the later year in which it stops changing, and its last row then holds."""

    recruitment: AnnualRecruitment  # [later year]
    natural_mortality: Array  # [later year, cell, age]
    fecundity: Array  # [later year, cell, age]
    weight: Array  # [later year, cell, age]
    exploitable: Array  # [later year, cell, age]
    dead: Array  # [later year, fishery, cell, age]
    landed_numbers: Array | None  # [later year, fishery, cell, age], if some catch is in numbers
    landed_weight: Array  # [later year, fishery, cell, age]
    dead_weight: Array | None  # [later year, fishery, cell, age], if some fish are released


@pytree
class ProjectionModel:
    dynamics: Dynamics
    start: ProjectionState
    years: LaterYears
    chance: RecruitmentDeviations
    surveys: dict[str, Survey]
    fixed: Array  # [fishery], in each one's own unit, and NaN for those that share the rest
    shares: Array  # [fishery], of the catch in biomass of those
    pattern: Array  # [fishery], their relative F
    keeps_shares: Array
    """Whether an F or an SPR keeps to the shares, and not to the pattern."""
    measure: FMeasure
    max_f: Array
    in_numbers: tuple[bool, ...] = static()
    counts_dead: bool = static()
    """Whether a catch includes the released fish that die."""
    catch_follows_f: bool = static(False)
    """Whether a total catch keeps to the pattern, and not to the shares."""

    @property
    def births(self) -> AnnualRecruitment:
        return self.years.recruitment

    def look(self, state: ProjectionState, year: Array, shock: Array) -> dict[str, Array]:
        """The stock on the first day of a later year. Spawning after that day assumes last year's Z."""
        now = ProjectedYear.of(self, state, year, shock)
        spawners = self.dynamics.at_spawning(now.numbers, state.z)
        biomass = now.numbers * now.rates.weight
        return {
            "spawning_biomass": jnp.sum(spawners * now.rates.fecundity),
            "exploitable_biomass": jnp.sum(now.numbers * now.rates.exploitable),
            "total_biomass": jnp.sum(biomass),
            "summary_biomass": jnp.sum(biomass * self.measure.summary),
            "fixed_catch": now.fixed_biomass(),
        }

    def advance(
        self, state: ProjectionState, year: Array, shock: Array, control: HarvestControl
    ) -> tuple[ProjectionState, dict[str, Any]]:
        """The yearly step of the fit, under `control`. `shock` is the year's standard normal draw."""
        now = ProjectedYear.of(self, state, year, shock)
        rates = now.rates
        m = rates.natural_mortality
        catch, in_own_unit = now.catches(control)
        selectivity = now.selectivity(in_own_unit)
        if control.kind in EFFORTS:
            f, is_capped, is_over = now.effort(control, selectivity)
            season = Season(m, selectivity, f=f)
        else:
            is_capped = is_over = jnp.array(False)
            season = Season(m, selectivity, catch=catch)
        end, outcome = self.dynamics.step(state.state, Forcing(rates.recruitment, rates.fecundity, (season,)))

        fishing = selectivity.mortality(outcome.f)
        exposed = outcome.numbers * self.dynamics.catch_equation.realised_exposure(m, outcome.z, fishing)
        landings = taken(outcome.f, exposed, rates.landed_weight)
        dead = landings if rates.dead_weight is None else taken(outcome.f, exposed, rates.dead_weight)
        caught = taken(outcome.f, exposed, selectivity.landed)
        missing = jnp.where(caught < (1 - TAKEN_IN_FULL) * catch, catch - caught, 0.0)
        shortfall = missing @ now.mean_weight(in_own_unit)
        annual_fishing = AnnualFishing(
            outcome.numbers, rates.weight, m, outcome.z, outcome.f, jnp.sum(dead), jnp.sum(exposed * fishing)
        )
        flows = {
            "spawning_biomass": outcome.spawning_biomass,
            "recruits": outcome.recruits,
            "catch": jnp.sum(dead if self.counts_dead else landings) + shortfall,
            "landings": jnp.sum(landings),
            "dead_catch": annual_fishing.dead_biomass,
            "shortfall": shortfall,
            "is_short": jnp.any(missing > 0) | is_capped,
            "is_over": is_over,
            "reference_f": self.measure.of(annual_fishing),
            "spr": now.spr(fishing),
            "fish": (outcome, exposed),
            "by_fishery": taken(outcome.f, exposed, now.selectivity(jnp.array(True)).landed),
        }
        for name, survey in self.surveys.items():
            at_survey = outcome.numbers * jnp.exp(-survey.timing * outcome.z)
            sampled = jnp.where(jnp.isnan(survey.timing), exposed, at_survey)
            flows[f"index.{name}"] = jnp.sum(sampled * now.row_of(survey.seen))
        return ProjectionState(end, now.deviate, outcome.z), flows
