"""A model's own forecast at one set of parameter values.

Catches are planned on one trajectory, which may lack the recruitment deviations. A second trajectory, with
the deviations and any implementation error, then takes those catches.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.engine.assessment import Assessment
from scal.engine.forecast_plan import ForecastPlan, Policy
from scal.engine.forecast_year import FishedYear, fished, planned, quota_unit
from scal.engine.projected_year import ProjectedYear
from scal.engine.projection import ProjectionModel, ProjectionState
from scal.engine.projection_settings import ProjectionSettings
from scal.inference.objective import Program
from scal.population.f_measure import AnnualFishing
from scal.population.late_expectation import LateExpectation
from scal.population.variation import Varying
from scal.spec.forecast import Forecast
from scal.spec.forecast_checks import forecast_years
from scal.spec.model import Spec
from scal.values import Values


def deviation_years(spec: Spec) -> list[int]:
    """The forecast's years whose recruits have one of the model's deviations."""
    settings = spec.settings
    if settings.projection.recruitment != "curve":
        return []
    era = settings.recruit_eras(spec.years, settings.stock.forecast_years).get("forecast_deviations", ())
    return [year for year in forecast_years(spec) if year in era]


@pytree
class ForecastStart:
    projection: ProjectionModel
    policy: Policy
    deviations: Array  # [forecast year], of log recruits, less their bias correction
    implementation_errors: Array  # [forecast year], of log catch
    reference_spawning_biomass: Array
    foresees_deviations: bool = static()
    has_errors: bool = static()
    """Whether the stock can differ from the one on which catches are planned."""


@pytree
class ForecastSettings:
    projection: ProjectionSettings
    plan: ForecastPlan
    cohorts: Array  # [forecast year], positions among the model's deviations
    has_deviation: Array  # [forecast year]
    late: LateExpectation | None
    implementation_error: Varying | None
    foresees_deviations: bool = static()
    has_errors: bool = static()

    @classmethod
    def of(cls, spec: Spec, section: Forecast) -> ForecastSettings:
        years = forecast_years(spec)
        projection = ProjectionSettings.of(spec, deterministic=True)
        recruitment = projection.recruitment
        # The forecast adds the deviations itself, whether they are fixed or estimated.
        expectation = dataclasses.replace(
            recruitment.expectation, deviations=0 * recruitment.expectation.deviations
        )
        has_deviation = np.isin(years, deviation_years(spec)) & (section.recruitment_deviations != "none")
        has_deviation[0] &= recruitment.surveyed is None  # every projection has that one
        foresees = section.recruitment_deviations == "foreseen"
        name = section.implementation_error
        return cls(
            projection=dataclasses.replace(
                projection, recruitment=dataclasses.replace(recruitment, expectation=expectation), indices={}
            ),
            plan=ForecastPlan.of(spec, section),
            cohorts=has_deviation * (np.array(years) - spec.years[0] + len(spec.ages) - 1),
            has_deviation=has_deviation,
            late=LateExpectation.of(spec, years) if expectation.late else None,
            implementation_error=Varying.of(spec, f"prior_only.{name}", years) if name else None,
            foresees_deviations=foresees,
            has_errors=bool(name or (has_deviation.any() and not foresees)),
        )

    def deviations(self, model: Assessment, values: Values) -> Array:
        series = model.recruitment.deviations
        correction = series.correction(values)[self.cohorts]
        correction = correction if self.late is None else self.late.correction(correction)
        return self.has_deviation * (series.by_cohort(values)[self.cohorts] - correction)


def forecast_start(program: Program, settings: ForecastSettings, x: Array) -> ForecastStart:
    model: Assessment = program.density
    values = program.packing.values(x)
    draw = settings.projection.draw(model, values, None)
    assert isinstance(draw.projection, ProjectionModel)
    error = 0.0 if settings.implementation_error is None else settings.implementation_error.at(values)
    return ForecastStart(
        projection=draw.projection,
        policy=settings.plan.policy(model.references, draw),
        deviations=settings.deviations(model, values),
        implementation_errors=jnp.broadcast_to(error, settings.cohorts.shape),
        reference_spawning_biomass=draw.quantities["reference_spawning_biomass"],
        foresees_deviations=settings.foresees_deviations,
        has_errors=settings.has_errors,
    )


def forecast_series(start: ForecastStart) -> dict[str, Array]:
    """By [forecast year, ...]. A name that starts with "fleet_" or "area_" has that axis too."""
    policy = start.policy

    def in_year(state: ProjectionState, year: Array, deviation: Array) -> ProjectedYear:
        now = ProjectedYear.of(start.projection, state, year, jnp.zeros(()))
        rates = dataclasses.replace(now.rates, recruitment=now.rates.recruitment.with_deviations(deviation))
        return dataclasses.replace(now, rates=rates)

    def following(now: ProjectedYear, year: FishedYear) -> ProjectionState:
        return ProjectionState(year.end, now.deviate, year.outcome.seasons.z, now.state.survival_errors)

    def step(states: Any, yearly: tuple[Array, Array, Array]) -> tuple[Any, dict[str, Array]]:
        year, deviation, error = yearly
        expected = now = in_year(states[0], year, start.foresees_deviations * deviation)
        plan = planned(expected, policy)
        actual = plan.fished
        if start.has_errors:
            now = in_year(states[1], year, deviation)
            actual = fished(now, plan.quota.f, plan.quota.catch * jnp.exp(error), quota_unit(now, policy))
        ofl = plan.at_target.taken(expected.dead_weight).sum(axis=0)
        results = _results(now, actual, policy) | {
            "ofl": ofl @ policy.is_counted,
            "fleet_ofl": ofl,
            "relative_spawning_biomass": actual.outcome.spawning_biomass / start.reference_spawning_biomass,
            "rule_share": plan.rule_share,
            "is_short": plan.fished.is_short | actual.is_short,
            "has_empty_group": plan.has_empty_group,
        }
        return (following(expected, plan.fished), following(now, actual)), results

    yearly = (jnp.arange(len(start.deviations)), start.deviations, start.implementation_errors)
    return jax.lax.scan(step, (start.projection.start,) * 2, yearly)[1]


def _results(now: ProjectedYear, year: FishedYear, policy: Policy) -> dict[str, Array]:
    model = now.model
    rates = now.rates
    outcome = year.outcome
    seasons = outcome.seasons
    dead, landed = (year.taken(weight).sum(axis=0) for weight in (now.dead_weight, rates.landed_weight))
    fishing = AnnualFishing(
        model.dynamics,
        seasons.numbers,
        rates.natural.mortality,
        seasons.z,
        seasons.f,
        rates.weight,
        dead.sum(),
        year.taken(rates.dead).sum(),
    )
    results = {
        "spawning_biomass": outcome.spawning_biomass,
        "catch": dead @ policy.is_counted,
        "landings": landed @ policy.is_counted,
        "summary_biomass": jnp.sum(outcome.numbers * rates.weight * model.measure.summary),
        "recruits": outcome.recruits,
        "reference_f": model.measure.of(fishing),
        "fleet_catch": dead,
        "fleet_landings": landed,
    }
    if outcome.spawning_by_area is not None:
        results["area_spawning_biomass"] = outcome.spawning_by_area
    return results
