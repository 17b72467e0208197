"""From one draw of an age-structured model's parameters to its history, equilibrium and projection."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.allocation import FisheryPlan
from scal.engine.assessment import Assessment, History
from scal.engine.averages import status_quo_weights, year_weights
from scal.engine.draw import DeltaTrajectory, Draw
from scal.engine.dynamic_b0 import dynamic_b0
from scal.engine.fleet_views import FleetView, LaterIndex, exploitable_of, index_rows
from scal.engine.forecast_fishing import RelativeF
from scal.engine.intermediate_year import LastYearFishing
from scal.engine.later_gear import LaterGear
from scal.engine.later_years import changing_years
from scal.engine.outputs import yearly
from scal.engine.projected_recruitment import ProjectedRecruitment, recruitment_summary
from scal.engine.projected_survival import SurvivalErrors
from scal.engine.projection import LaterYears, ProjectionModel, ProjectionState, RecruitmentDeviations
from scal.population.biology import Biology, BiologyAtAge
from scal.population.fishing import taken
from scal.population.mortality import MeanMortality, NaturalMortality
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.step import State
from scal.spec.model import Spec
from scal.spec.periods import Years
from scal.values import Values

_BISECTIONS = 30


@pytree
class ProjectionSettings:
    """The sections [projection] and [reference_points], as arrays.

    Years are weights, as in `year_weights`.
    """

    biology: Biology | Array
    """That of the later years, or the years to average."""
    distribution: Array | None
    gear: LaterGear
    recruitment: ProjectedRecruitment
    plan: FisheryPlan
    is_stochastic: Scalar
    """1, or 0 for recruitment at its expected value and indices without error."""
    exploitable: FleetView | Array
    indices: dict[str, LaterIndex]
    status_quo: Array
    last_year: LastYearFishing | None
    forecast_f: RelativeF | None
    counts_dead: bool = static()
    has_quota_in_numbers: bool = static()

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> ProjectionSettings:
        section = spec.settings.projection
        forecast = spec.settings.forecast
        later = changing_years(spec)
        return cls(
            biology=year_weights(spec, section.biology)
            if isinstance(section.biology, Years)
            else _dated_biology(spec, later),
            distribution=year_weights(spec, section.distribution) if section.distribution else None,
            gear=LaterGear.of(spec, later),
            recruitment=ProjectedRecruitment.of(spec),
            plan=FisheryPlan.of(spec),
            is_stochastic=np.float64(not deterministic),
            exploitable=exploitable_of(spec),
            indices={
                series.fleet: LaterIndex.of(spec, series, *place) for series, *place in index_rows(spec)
            },
            status_quo=status_quo_weights(spec),
            last_year=LastYearFishing.of(spec),
            forecast_f=RelativeF.of(spec),
            has_quota_in_numbers=bool(forecast and forecast.quota_in == "numbers"),
            counts_dead=section.catch_of == "dead_catch" and spec.settings.has_discards,
        )

    def draw(self, model: Assessment, values: Values, trajectory: DeltaTrajectory | None) -> Draw:
        values = model.with_derived(values)
        history = model.history(values, None if trajectory is None else trajectory.f)
        stock = history.stock
        references = model.references
        series = yearly(model, values, history)
        exploitable = self._exploitable(model, history, stock.biology)[:-1]
        series["exploitable_biomass"] = jnp.sum(stock.years.numbers * exploitable, axis=(1, 2))
        series["dynamic_b0"] = dynamic_b0(model, values, history)
        equilibrium = references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
        curve = self.recruitment.with_steepness(equilibrium.stock_recruit)
        equilibrium = dataclasses.replace(equilibrium, stock_recruit=curve)
        status_quo = {
            "f_status_quo": self.status_quo @ series["reference_f"],
            "sum_of_f_status_quo": self.status_quo @ stock.years.f.sum(axis=1),
        }
        if self.last_year is not None:
            f = self.last_year.fs(model, history, status_quo["f_status_quo"], self.counts_dead)
            history = model.history(values, f)
            stock = history.stock
            series |= yearly(model, values, history)
        if trajectory is not None:
            for name in (name for name in series if name.startswith(("spawning_biomass.", "dynamic_b0"))):
                series[name] *= trajectory.spawning_biomass / series["spawning_biomass"]
            series["spawning_biomass"] = trajectory.spawning_biomass
            scale = trajectory.surviving / model.delta_trajectory(history).surviving
            end = dataclasses.replace(history.end, numbers=scale * history.end.numbers)
            history = dataclasses.replace(history, end=end)
        catch, last_catch = self._past_catch(model, history)
        biology = self._later_biology(values, stock.biology).with_distribution(
            stock.biology, self.distribution
        )
        later_dynamics = history.dynamics.with_share(biology.recruit_share[0])
        history = dataclasses.replace(history, stock=dataclasses.replace(stock, dynamics=later_dynamics))
        annual = self.recruitment.annual(values, history, biology)
        deviations = self.recruitment.deviations(model, values, history)
        summary = recruitment_summary(model, history, series["spawning_biomass"], annual, deviations)
        annual = annual.with_share(biology.recruit_share)
        summary["reference_level"] = equilibrium.stock_recruit.unfished_recruits
        fixed = jnp.where(self.plan.repeats_last, last_catch, self.plan.fixed)
        quantities = status_quo | {
            "unfished_spawning_biomass": stock.unfished_spawning_biomass,
            "reference_spawning_biomass": references.unfished_spawning_biomass(stock, equilibrium),
        }
        kept: tuple[str, ...] = ("spawning_biomass", "exploitable_biomass", "recruits", "reference_f", "spr")
        kept += ("dynamic_b0", *(f"spawning_biomass.{area}" for area in references.areas))
        unfished = equilibrium.without_fishing() if references.areas else {}
        for area in references.areas:
            share = unfished[f"spawning_biomass.{area}"] / unfished["spawning_biomass"]
            quantities[f"reference_spawning_biomass.{area}"] = (
                share * quantities["reference_spawning_biomass"]
            )
        return Draw(
            {name: series[name] for name in kept} | {"catch": catch.sum(axis=(1, 2))},
            quantities,
            summary,
            dataclasses.replace(equilibrium, bisections=_BISECTIONS),
            self._projection(model, values, history, biology, annual, deviations, fixed, catch),
            forecast_rates=None
            if self.forecast_f is None
            else self.forecast_f.rates(references, stock.years.seasons.f, np.array(model.schedule.durations)),
        )

    def _past_catch(self, model: Assessment, history: History) -> tuple[Array, Array]:
        """What counts as catch: its biomass by [year, season, fishery], and the last year's in catch units.

        It is scaled to the catch table, so counts of fish have the model's mean weight. It is the true catch
        where the reported one has a multiplier, and leaves out bycatch.
        """
        catches = model.catches
        stock = history.stock
        reported = catches.reported(history.catch)
        if (bycatch := model.references.bycatch) is not None:
            reported = jnp.where(bycatch.is_bycatch, 0.0, reported)
        if not (any(catches.in_numbers) or self.counts_dead or catches.multipliers):
            return reported, reported[-1].sum(axis=0)
        disposition = stock.curves.disposition(catches.by_length)
        per_fish = catches.per_fish(stock.biology, stock.curves)
        parts = (disposition.landed, disposition.released_dead if self.counts_dead else None)
        biomass = taken(1.0, stock.exposed, per_fish.biomass(*parts))
        numbers = taken(1.0, stock.exposed, per_fish.numbers(*parts))
        landed = taken(1.0, stock.exposed, history.selectivity.landed)
        landed = jnp.where(landed > 0, landed, jnp.inf)
        in_catch_unit = jnp.where(jnp.array(catches.in_numbers), numbers, biomass)
        return reported * (biomass / landed), jnp.sum(in_catch_unit[-1] / landed[-1] * reported[-1], axis=0)

    def _exploitable(self, model: Assessment, history: History, biology: BiologyAtAge) -> Array:
        if isinstance(self.exploitable, FleetView):
            return self.exploitable.per_fish(
                history.stock.curves, model.curve, model.references.selectivity[None], biology
            )
        return self.exploitable * biology.stock_weight

    def _later_biology(self, values: Values, past: BiologyAtAge) -> BiologyAtAge:
        if isinstance(self.biology, Biology):
            return self.biology.after(past).at(values)
        return past.averaged(self.biology)

    def _projection(
        self,
        model: Assessment,
        values: Values,
        history: History,
        biology: BiologyAtAge,
        annual: AnnualRecruitment,
        deviations: RecruitmentDeviations,
        fixed: Array,
        past_catch: Array,
    ) -> ProjectionModel:
        stock = history.stock
        catches = model.catches
        gear_sizes = self.gear.sizes(stock.biology, biology)
        disposition = self.gear.disposition(values, gear_sizes, catches.positions, catches.by_length)
        landed = disposition.landed
        released_dead = disposition.released_dead
        per_fish = catches.per_fish_by_year(biology, len(self.gear.weights))
        later_years = LaterYears(
            recruitment=annual,
            natural=biology.rates,
            fecundity=biology.fecundity,
            weight=biology.stock_weight,
            exploitable=self._exploitable(model, history, biology),
            dead=per_fish.numbers(landed, released_dead),
            landed_numbers=per_fish.numbers(landed)
            if any(catches.in_numbers) or self.has_quota_in_numbers
            else None,
            landed_weight=per_fish.biomass(landed),
            dead_weight=per_fish.biomass(landed, released_dead) if released_dead else None,
        )
        recruitment = history.end.recruitment
        parents = jnp.append(recruitment.past_spawning_biomass, stock.years.spawning_biomass)
        recruitment = RecruitmentState(
            past_spawning_biomass=parents[len(parents) - model.first_age :],
            mean_recruits=None if annual.from_mean is None else recruitment.mean_recruits,
        )
        bycatch = model.references.bycatch
        f = stock.years.seasons.f
        catch_seasons, f_seasons = self.plan.seasons(past_catch, f, np.array(model.schedule.durations))
        survival = SurvivalErrors.of(model.states, values, history.process_errors, self.is_stochastic)
        return ProjectionModel(
            survival_errors=survival,
            bycatch=(bycatch.is_bycatch, bycatch.held_f(f)) if bycatch else None,
            dynamics=dataclasses.replace(history.dynamics, catch_equation=catches.equation.fully_solved()),
            start=ProjectionState(
                State(history.end.numbers, recruitment, history.end.unsettled),
                deviations.first_deviate,
                stock.years.seasons.z[-1],
                None if survival is None else survival.last_year,
            ),
            years=later_years,
            deviations=deviations.scaled(self.is_stochastic),
            surveys={
                name: index.survey(model, values, history, self.gear, biology, self.is_stochastic)
                for name, index in self.indices.items()
            },
            fixed=fixed,
            shares=self.plan.shares(past_catch.sum(axis=1)),
            catch_seasons=catch_seasons,
            f_seasons=f_seasons,
            areas=catches.areas,
            area_names=model.references.areas,
            pattern=self.plan.relative_f(stock.years.f),
            keeps_shares=self.plan.keeps_shares,
            measure=model.references.measure,
            max_f=model.references.max_f,
            in_numbers=catches.in_numbers,
            counts_dead=self.counts_dead,
        )


def _dated_biology(spec: Spec, later: range) -> Biology:
    biology = Biology.of(spec, later)
    if (years := spec.settings.projection.natural_mortality) is None:
        return biology
    mean = MeanMortality(NaturalMortality.of(spec, spec.years), year_weights(spec, years))
    return dataclasses.replace(biology, mortality=mean)
