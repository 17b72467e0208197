"""One draw of a production model, in the form that advice takes of any model.

Its biomass stands for the spawning, exploitable and every other biomass. It has no recruits and no SPR.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.engine.allocation import FisheryPlan
from scal.engine.fleet_views import index_rows
from scal.engine.production import BiomassHistory, Production
from scal.engine.projection import (
    TAKEN_IN_FULL,
    HarvestControl,
    ProjectionState,
    RecruitmentDeviations,
    Survey,
)
from scal.engine.projection_settings import DeltaTrajectory, Draw
from scal.population.surplus import Surplus
from scal.spec.model import Spec
from scal.spec.problems import InputError, Problem
from scal.values import Values


@pytree
class ProductionProjectionModel:
    """As `ProjectionModel`, with the biomass as its state."""

    surplus: Surplus
    start: ProjectionState
    chance: RecruitmentDeviations
    surveys: dict[str, Survey]
    fixed: Array  # [fishery]
    shares: Array  # [fishery]

    def look(self, carried: ProjectionState, year: Array, shock: Array) -> dict[str, Array]:
        kinds = (f"{kind}_biomass" for kind in ("spawning", "exploitable", "summary", "total"))
        return dict.fromkeys(kinds, carried.state) | {"fixed_catch": jnp.nansum(self.fixed)}

    def advance(
        self, carried: ProjectionState, year: Array, shock: Array, order: HarvestControl
    ) -> tuple[ProjectionState, dict[str, Any]]:
        if order.kind == "spr":
            raise InputError(
                Problem("SPR", "a production model has no spawning potential", "Use a catch or an F.")
            )
        biomass, surplus, fixed = carried.state, self.surplus, jnp.nan_to_num(self.fixed)
        wanted = (
            jnp.where(jnp.isnan(order.value), fixed, order.value) if order.kind == "fleets" else order.value
        )
        is_over = jnp.array(False)
        if order.kind == "f":
            done = surplus.under(biomass, jnp.maximum(order.value, surplus.supplying(biomass, fixed.sum()).f))
            total, is_over = jnp.maximum(done.catch, fixed.sum()), done.f > (1 + TAKEN_IN_FULL) * order.value
            is_short = (done.f < (1 - TAKEN_IN_FULL) * order.value) | (
                done.catch < (1 - TAKEN_IN_FULL) * total
            )
        else:
            total = jnp.sum(wanted)
            done = surplus.supplying(biomass, total)
            is_short = done.catch < (1 - TAKEN_IN_FULL) * total
        if order.kind != "fleets":
            wanted = fixed * jnp.minimum(total / (fixed.sum() + 1e-300), 1.0)
            wanted += (total - wanted.sum()) * self.shares
        score = self.chance.next_score(carried.score, shock)
        end = jnp.maximum(done.end * jnp.exp(self.chance.deviation(score)), 1e-30 * surplus.capacity)
        flows = {
            "spawning_biomass": biomass,
            "catch": total,
            "landings": done.catch,
            "dead_catch": done.catch,
            "shortfall": is_short * (total - done.catch),
            "is_short": is_short,
            "is_over": is_over,
            "reference_f": done.f,
            "by_fishery": wanted * done.catch / (total + 1e-300),
        }
        for name, survey in self.surveys.items():
            at = jnp.where(
                survey.timing == 1, end, surplus.during(biomass, done.f, jnp.nan_to_num(survey.timing))
            )
            flows[f"index.{name}"] = survey.catchability * jnp.where(jnp.isnan(survey.timing), done.mean, at)
        return ProjectionState(end, score, carried.z), flows


@pytree
class BiomassReferences:
    def intensities(self, equilibrium: Surplus, whole: Array) -> dict[str, Array]:
        return {"msy": equilibrium.f_msy}


def anchors_of(history: BiomassHistory) -> DeltaTrajectory:
    return DeltaTrajectory(history.years.f[:, None], history.years.biomass, history.biomass[-1])


@pytree
class ProductionProjectionSettings:
    plan: FisheryPlan
    process_sd: Array | None
    autocorrelation: Array
    spread: Array
    survey_rows: tuple[tuple[str, int, int], ...] = static()

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> ProductionProjectionSettings:
        section = spec.production.projection
        return cls(
            plan=FisheryPlan.of(spec),
            process_sd=None if section.process_sd is None else np.float64(section.process_sd),
            autocorrelation=np.float64(section.autocorrelation),
            spread=np.float64(not deterministic),
            survey_rows=tuple((series.fleet, group, row) for series, group, row in index_rows(spec)),
        )

    def draw(self, model: Production, values: Values, anchors: DeltaTrajectory | None) -> Draw:
        history = model.history(values)
        surplus, anchors = history.surplus, anchors or anchors_of(history)
        # Where the anchors replace the biomass, catchability and errors must follow it.
        biomass = jnp.append(anchors.spawning_biomass, anchors.surviving)
        mean = jnp.where(
            history.years.biomass == biomass[:-1], history.years.mean, (biomass[1:] + biomass[:-1]) / 2
        )
        years = dataclasses.replace(history.years, biomass=biomass[:-1], mean=mean, f=anchors.f[:, 0])
        history, surveys = BiomassHistory(surplus, years, biomass), {}
        for name, group, row in self.survey_rows:
            indices = model.groups[group]
            found = indices.compare(values, history)
            catchability = found.expected[row] / indices.available(history)[row]
            surveys[name] = Survey(
                None, indices.sampling[1][row], catchability, self.spread * found.spread[row]
            )
        sd = values.get("production.deviations.sd", 0.0) if self.process_sd is None else self.process_sd
        score, zero = model.process_errors(values)[-1], jnp.zeros(())
        future = ProductionProjectionModel(
            surplus,
            ProjectionState(biomass[-1], score, zero),
            RecruitmentDeviations(score, self.autocorrelation, zero, self.spread * sd, None),
            surveys,
            self.plan.fixed,
            self.plan.shares(model.catch),
        )
        series = dict.fromkeys(("spawning_biomass", "exploitable_biomass"), years.biomass)
        quantities = dict.fromkeys(
            ("unfished_spawning_biomass", "reference_spawning_biomass"), surplus.capacity
        )
        series |= {"reference_f": years.f, "catch": model.catch.sum(axis=1)}
        return Draw(series, quantities, {"sd": sd + zero}, surplus, future)
