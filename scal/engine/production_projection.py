"""The projection and reference points of a production model.

Its biomass is reported as the spawning, exploitable, summary and total biomass. It has no recruits or SPR.
"""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.allocation import FisheryPlan
from scal.engine.averages import status_quo_weights
from scal.engine.draw import DeltaTrajectory, Draw
from scal.engine.fleet_views import index_rows
from scal.engine.production import MIN_DEPLETION, Production
from scal.engine.projected_year import TAKEN_IN_FULL
from scal.engine.projection import (
    HarvestControl,
    ProjectionState,
    RecruitmentDeviations,
    Survey,
)
from scal.population.surplus import BiomassHistory, BiomassYear, Surplus
from scal.spec.model import Spec
from scal.spec.next_year import lead
from scal.spec.problems import InputError, Problem
from scal.values import Values

_TINY = 1e-300


@pytree
class ProductionProjectionModel:
    """A `StockProjection` whose state is the biomass, with F for its Z and process errors as deviations."""

    surplus: Surplus
    start: ProjectionState[Array]
    deviations: RecruitmentDeviations
    surveys: dict[str, Survey]
    fixed: Array  # [fishery]
    shares: Array  # [fishery]
    has_selectivity: ClassVar[bool] = False

    @property
    def pattern(self) -> Array:
        """All fisheries take from one biomass, so their shares of F are their shares of the catch."""
        return self.shares

    def with_catch_split_by_f(self) -> Self:
        return self

    def with_deviations(self, deviations: RecruitmentDeviations) -> Self:
        return dataclasses.replace(self, deviations=deviations)

    def first_day(self, state: ProjectionState[Array], year: Array, shock: Array) -> dict[str, Array]:
        names = (f"{kind}_biomass" for kind in ("spawning", "exploitable", "summary", "total"))
        return dict.fromkeys(names, state.state) | {"fixed_catch": jnp.nansum(self.fixed)}

    def leading_indices(self, state: ProjectionState[Array], year: Array, shock: Array) -> dict[str, Array]:
        step = self.surplus.step_at_f(state.state, state.z)
        return {
            fleet: self._index(survey, step, step.end)
            for fleet, survey in self.surveys.items()
            if survey.leads
        }

    def advance(
        self, state: ProjectionState[Array], year: Array, shock: Array, control: HarvestControl
    ) -> tuple[ProjectionState[Array], dict[str, Any]]:
        if control.kind == "spr":
            raise InputError(
                Problem("SPR", "a production model has no spawning potential", "Use a catch or an F.")
            )
        biomass = state.state
        surplus = self.surplus
        fixed = jnp.nan_to_num(self.fixed)
        if control.kind == "f":
            f_of_fixed = surplus.step_at_catch(biomass, fixed.sum()).f
            step = surplus.step_at_f(biomass, jnp.maximum(control.value, f_of_fixed))
            total = jnp.maximum(step.catch, fixed.sum())
            catches = self._split(total)
            is_capped = step.f < (1 - TAKEN_IN_FULL) * control.value
            is_over = step.f > (1 + TAKEN_IN_FULL) * control.value
        else:
            if control.kind == "fleets":
                catches = jnp.where(jnp.isnan(control.value), fixed, control.value)
                total = jnp.sum(catches)
            else:
                total = jnp.sum(control.value)
                catches = self._split(total)
            step = surplus.step_at_catch(biomass, total)
            is_capped = jnp.array(False)
            is_over = jnp.array(False)
        is_short = is_capped | (step.catch < (1 - TAKEN_IN_FULL) * total)
        deviate = self.deviations.next_deviate(state.deviate, shock)
        end = jnp.maximum(
            step.end * jnp.exp(self.deviations.deviation(deviate)), MIN_DEPLETION * surplus.capacity
        )
        results = {
            "spawning_biomass": biomass,
            "catch": total,
            "landings": step.catch,
            "dead_catch": step.catch,
            "shortfall": is_short * (total - step.catch),
            "is_short": is_short,
            "is_over": is_over,
            "reference_f": step.f,
            "by_fishery": catches * step.catch / (total + _TINY),
        }
        results |= {
            f"index.{fleet}": self._index(survey, step, end) for fleet, survey in self.surveys.items()
        }
        return ProjectionState(end, deviate, step.f), results

    def _split(self, total: Array) -> Array:
        """By fishery: the fixed catches, scaled down under a smaller total, and shares of the rest."""
        fixed = jnp.nan_to_num(self.fixed)
        fixed *= jnp.minimum(total / (fixed.sum() + _TINY), 1.0)
        return fixed + (total - fixed.sum()) * self.shares

    def _index(self, survey: Survey, step: BiomassYear, end: Array) -> Array:
        """A survey on the last day sees the biomass at the `end`, which includes the process error."""
        within_year = self.surplus.biomass_at(step.biomass, step.f, jnp.nan_to_num(survey.timing))
        at_timing = jnp.where(survey.timing == 1, end, within_year)
        return survey.catchability * jnp.where(jnp.isnan(survey.timing), step.mean, at_timing)


@pytree
class ProductionReferences:
    """A production model has no targets, and so only MSY."""

    @classmethod
    def of(cls, spec: Spec) -> ProductionReferences:
        return cls()

    def target_fs(self, equilibrium: Surplus, unfished_spawning_biomass: Array) -> dict[str, Array]:
        return {"msy": equilibrium.f_msy}


@pytree
class ProductionProjectionSettings:
    plan: FisheryPlan
    status_quo: Array  # [year], weights
    process_sd: Scalar | None
    autocorrelation: Scalar
    is_stochastic: Scalar
    """1, or 0 for no process or observation error."""
    survey_rows: tuple[tuple[str, int, int, bool], ...] = static()
    """Each survey's fleet, with the group and row of its last observation, and whether it leads."""

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> ProductionProjectionSettings:
        section = spec.production.projection
        return cls(
            plan=FisheryPlan.of(spec),
            status_quo=status_quo_weights(spec),
            process_sd=None if section.process_sd is None else np.float64(section.process_sd),
            autocorrelation=np.float64(section.autocorrelation),
            is_stochastic=np.float64(not deterministic),
            survey_rows=tuple(
                (series.fleet, group, row, bool(lead(spec, series)))
                for series, group, row in index_rows(spec)
            ),
        )

    def draw(self, model: Production, values: Values, trajectory: DeltaTrajectory | None) -> Draw:
        history = model.history(values)
        history = _following(history, trajectory or model.delta_trajectory(history))
        surplus = history.surplus
        sd = values.get("production.deviations.sd", 0.0) if self.process_sd is None else self.process_sd
        last_deviate = model.process_errors(values)[-1]
        zero = jnp.zeros(())
        projection = ProductionProjectionModel(
            surplus=surplus,
            start=ProjectionState(history.biomass[-1], last_deviate, history.years.f[-1]),
            deviations=RecruitmentDeviations(
                last_deviate, self.autocorrelation, zero, self.is_stochastic * sd, None
            ),
            surveys=self._surveys(model, values, history),
            fixed=self.plan.fixed,
            shares=self.plan.shares(model.catch),
        )
        series = {
            "spawning_biomass": history.years.biomass,
            "exploitable_biomass": history.years.biomass,
            "dynamic_b0": _dynamic_b0(model, values, surplus),
            "reference_f": history.years.f,
            "catch": model.catch.sum(axis=1),
        }
        quantities = dict.fromkeys(
            ("unfished_spawning_biomass", "reference_spawning_biomass"), surplus.capacity
        )
        quantities["f_status_quo"] = self.status_quo @ history.years.f
        return Draw(series, quantities, {"sd": sd + zero}, surplus, projection)

    def _surveys(self, model: Production, values: Values, history: BiomassHistory) -> dict[str, Survey]:
        surveys = {}
        for fleet, group, row, leads in self.survey_rows:
            indices = model.groups[group]
            comparison = indices.compare(values, history)
            catchability = comparison.expected[row] / indices.available(values, history)[row]
            surveys[fleet] = Survey(
                per_fish=None,
                timing=indices.sampling.timing[row],
                catchability=catchability,
                sd=self.is_stochastic * comparison.sd[row],
                user_errors=indices.later_errors(values, comparison, row),
                leads=leads,
            )
        return surveys


def _dynamic_b0(model: Production, values: Values, surplus: Surplus) -> Array:
    """By year: the biomass from the carrying capacity on, with the process errors and no fishing."""
    factors = jnp.exp(values.get("production.deviations.sd", 0.0) * model.process_errors(values))

    def step(biomass: Array, factor: Array) -> tuple[Array, Array]:
        end = surplus.step_at_f(biomass, jnp.zeros(())).end
        return jnp.maximum(end * factor, MIN_DEPLETION * surplus.capacity), biomass

    return jax.lax.scan(step, surplus.capacity, factors)[1]


def _following(history: BiomassHistory, trajectory: DeltaTrajectory) -> BiomassHistory:
    """The history with the trajectory's biomass and F, so that catchabilities and SDs follow them too."""
    biomass = jnp.append(trajectory.spawning_biomass, trajectory.surviving)
    is_unchanged = history.years.biomass == biomass[:-1]
    mean = jnp.where(is_unchanged, history.years.mean, (biomass[1:] + biomass[:-1]) / 2)
    years = dataclasses.replace(history.years, biomass=biomass[:-1], mean=mean, f=trajectory.f[:, 0])
    return BiomassHistory(history.surplus, years, biomass)
