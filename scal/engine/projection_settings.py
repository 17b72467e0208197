"""All that advice needs of one draw of the parameters: its past, its equilibrium and its future."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.engine.allocation import FisheryPlan
from scal.engine.assessment import Assessment, History
from scal.engine.averages import year_weights
from scal.engine.fleet_views import FleetView, LaterIndex, exploitable_of, index_rows
from scal.engine.later_gear import LaterGear
from scal.engine.later_recruitment import LaterRecruitment
from scal.engine.later_years import changing_years
from scal.engine.outputs import yearly
from scal.engine.projection import LaterYears, ProjectionModel, ProjectionState, RecruitmentDeviations
from scal.population.approximations import Hybrid
from scal.population.baranov import Baranov
from scal.population.biology import Biology, BiologyAtAge
from scal.population.fishing import CatchEquation, taken
from scal.population.per_recruit import unfished_per_recruit
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.step import State
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.values import Values

_BISECTIONS = 30
_HYBRID_BEND = 1e-3  # the hybrid method is exact almost up to max_f


@pytree
class Draw:
    series: dict[str, Array]  # each [year]
    quantities: dict[str, Array]
    recruitment: dict[str, Array]
    """For the notes: see `_described`. A production model has only the `sd` of its process error."""
    equilibrium: Any
    future: Any
    """An `Equilibrium` and a `ProjectionModel`, or a production model's, which have the same methods."""


@pytree
class DeltaTrajectory:
    """What the normal approximation takes from the delta method, on the log scale, and not from the model.

    A model conditioned on catch lies on a thin, curved ridge, and normal draws of its parameters fall off it:
    for Atlantic halibut they put the final biomass 27% too high. A history driven by F has no such ridge.
    """

    f: Array  # [year, fishery]
    spawning_biomass: Array  # [year]
    surviving: Array
    """The spawning output of the fish that are left after the last year."""

    @classmethod
    def of(cls, history: History) -> DeltaTrajectory:
        stock = history.stock
        surviving = jnp.sum(history.end.numbers * stock.biology.fecundity[-1])
        return cls(stock.years.f, stock.years.spawning_biomass, surviving)


@pytree
class ProjectionSettings:
    """The sections [projection] and [reference_points], as arrays.

    Years are weights, as in `year_weights`.
    """

    biology: Biology | Array
    """That of the later years, or the years to average."""
    gear: LaterGear
    expectation: LaterRecruitment
    plan: FisheryPlan
    resampled: Array | None  # the positions of the years
    recruitment_sd: Array | None
    autocorrelation: Array
    bias_correction: Array
    steepness: Array | None
    spread: Array
    """1, or 0 for recruitment at its expected value."""
    exploitable: FleetView | Array
    indices: dict[str, LaterIndex]
    recruitment: str = static()
    counts_dead: bool = static()

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> ProjectionSettings:
        section, later = spec.settings.projection, changing_years(spec)
        return cls(
            biology=year_weights(spec, section.biology) if section.biology else Biology.of(spec, later),
            gear=LaterGear.of(spec, later),
            expectation=LaterRecruitment.of(spec),
            plan=FisheryPlan.of(spec),
            resampled=None
            if section.recruitment == "curve"
            else np.array(resampled_years(spec)) - spec.years[0],
            recruitment_sd=None if section.recruitment_sd is None else np.float64(section.recruitment_sd),
            autocorrelation=np.float64(section.autocorrelation),
            bias_correction=np.float64(corrects_bias(spec)),
            steepness=section.steepness and np.float64(section.steepness),
            spread=np.float64(not deterministic),
            exploitable=exploitable_of(spec),
            indices={
                series.fleet: LaterIndex.of(spec, series, *place) for series, *place in index_rows(spec)
            },
            recruitment=section.recruitment,
            counts_dead=section.catch_of == "dead_catch" and has_discards(spec),
        )

    def draw(self, model: Assessment, values: Values, anchors: DeltaTrajectory | None) -> Draw:
        history = model.history(values, None if anchors is None else anchors.f)
        stock = history.stock
        references = model.references
        series = yearly(model, history)
        exploitable = self._exploitable(model, history, stock.biology)[:-1]
        series["exploitable_biomass"] = jnp.sum(stock.years.numbers * exploitable, axis=(1, 2))
        equilibrium = references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
        equilibrium = dataclasses.replace(equilibrium, stock_recruit=self._steep(equilibrium.stock_recruit))
        if anchors is not None:
            series["spawning_biomass"] = anchors.spawning_biomass
            scale = anchors.surviving / DeltaTrajectory.of(history).surviving
            end = dataclasses.replace(history.end, numbers=scale * history.end.numbers)
            history = dataclasses.replace(history, end=end)
        catch, per_landed = self._past_catch(model, history)
        biology = self._later_biology(values, stock.biology)
        annual, deviations = self._recruitment(model, values, history, biology)
        described = _described(model, history, series["spawning_biomass"], annual, deviations)
        described["reference_level"] = equilibrium.stock_recruit.unfished_recruits
        fixed = jnp.where(self.plan.repeats_last, per_landed, 1.0) * self.plan.fixed
        quantities = {
            "unfished_spawning_biomass": stock.unfished_spawning_biomass,
            "reference_spawning_biomass": references.whole(stock, equilibrium),
        }
        kept = ("spawning_biomass", "exploitable_biomass", "recruits", "reference_f", "spr")
        return Draw(
            {name: series[name] for name in kept} | {"catch": catch.sum(axis=1)},
            quantities,
            described,
            dataclasses.replace(equilibrium, bisections=_BISECTIONS),
            self._projection(
                model, values, history, biology, annual, self._expected(deviations), fixed, catch
            ),
        )

    def _steep(self, curve: StockRecruit) -> StockRecruit:
        return curve if self.steepness is None else dataclasses.replace(curve, steepness=self.steepness)

    def _past_catch(self, model: Assessment, history: History) -> tuple[Array, Array]:
        """What counts as catch: its biomass by [year, fishery], and the last year's for each unit landed.

        It is scaled to the catch table, so counts of fish have the model's mean weight.
        """
        catches = model.catches
        stock = history.stock
        reported = catches.reported(history.catch)
        if not (any(catches.in_numbers) or self.counts_dead):
            return reported, jnp.ones(len(catches.names))
        disposition = stock.curves.disposition(catches.by_length)
        per_fish = catches.per_fish(stock.biology, stock.curves)
        parts = (disposition.landed, disposition.released_dead if self.counts_dead else None)
        biomass = taken(1.0, stock.exposed, per_fish.biomass(*parts))
        numbers = taken(1.0, stock.exposed, per_fish.numbers(*parts))
        landed = taken(1.0, stock.exposed, history.selectivity.landed)
        landed = jnp.where(landed > 0, landed, jnp.inf)
        in_own_unit = jnp.where(jnp.array(catches.in_numbers), numbers, biomass)
        return reported * (biomass / landed), in_own_unit[-1] / landed[-1]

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
            natural_mortality=biology.natural_mortality,
            fecundity=biology.fecundity,
            weight=biology.stock_weight,
            exploitable=self._exploitable(model, history, biology),
            dead=per_fish.numbers(landed, released_dead),
            landed_numbers=per_fish.numbers(landed) if any(catches.in_numbers) else None,
            landed_weight=per_fish.biomass(landed),
            dead_weight=per_fish.biomass(landed, released_dead) if released_dead else None,
        )
        recruitment = history.end.recruitment
        parents = jnp.append(recruitment.past_spawning_biomass, stock.years.spawning_biomass)
        recruitment = RecruitmentState(
            past_spawning_biomass=parents[len(parents) - model.first_age :],
            mean_recruits=None if annual.from_mean is None else recruitment.mean_recruits,
        )
        return ProjectionModel(
            dynamics=dataclasses.replace(history.dynamics, catch_equation=_solved(catches.equation)),
            start=ProjectionState(
                State(history.end.numbers, recruitment), deviations.first_score, stock.years.z[-1]
            ),
            years=later_years,
            chance=deviations,
            surveys={
                name: index.survey(model, values, history, self.gear, biology, self.spread)
                for name, index in self.indices.items()
            },
            fixed=fixed,
            shares=self.plan.shares(past_catch),
            pattern=self.plan.relative_f(stock.years.f),
            keeps_shares=self.plan.keeps_shares,
            measure=model.references.measure,
            max_f=model.references.max_f,
            in_numbers=catches.in_numbers,
            counts_dead=self.counts_dead,
        )

    def _recruitment(
        self, model: Assessment, values: Values, history: History, biology: BiologyAtAge
    ) -> tuple[AnnualRecruitment, RecruitmentDeviations]:
        """By later year, and the deviations about them."""
        recruits = history.recruits
        zero = jnp.zeros(())
        unfished = unfished_per_recruit(history.dynamics, biology.natural_mortality)
        per_recruit = unfished.spawning_biomass(biology.fecundity)
        annual = self.expectation.annual(values, recruits, per_recruit)
        past = recruits.deviations[:-1]
        if self.recruitment == "recruits":
            one = jnp.ones(1)
            annual = AnnualRecruitment(StockRecruit(one, one, None, 0 * one), 0 * one)
            past = jnp.log(history.stock.years.recruits)
        if self.resampled is None:
            own = values["recruitment.sd"]
            sd = own if self.recruitment_sd is None else self.recruitment_sd
            if self.steepness is not None:
                steepness = jnp.full_like(annual.log_factor, self.steepness)
                annual = dataclasses.replace(
                    annual, curve=dataclasses.replace(annual.curve, steepness=steepness)
                )
            score = past[-1] / own + model.recruitment.last_bias * own / 2
            return annual, RecruitmentDeviations(
                score, self.autocorrelation, -(sd**2) / 2 * self.bias_correction, sd, None
            )
        pool = jnp.sort(past[self.resampled])
        score = (past[-1] - pool.mean()) / (pool.std() + 1e-12)
        return annual, RecruitmentDeviations(jnp.clip(score, -3, 3), self.autocorrelation, zero, zero, pool)

    def _expected(self, chance: RecruitmentDeviations) -> RecruitmentDeviations:
        """In a deterministic result, recruits are on the curve, or are the mean of those to resample."""
        if chance.pool is None:
            return dataclasses.replace(chance, mean=self.spread * chance.mean, sd=self.spread * chance.sd)
        pool = jnp.where(self.spread, chance.pool, jnp.log(jnp.mean(jnp.exp(chance.pool))))
        return dataclasses.replace(chance, pool=pool)


def _described(
    model: Assessment,
    history: History,
    spawning_biomass: Array,
    annual: AnnualRecruitment,
    chance: RecruitmentDeviations,
) -> dict[str, Array]:
    """The `sd` of future log recruits, their `level` by later year, and the model's own `residuals`.

    Those are each year's log recruits less the median that the projection's last row gives their spawners.
    """
    level = annual.curve.unfished_recruits
    last = jax.tree.map(lambda part: part[-1], annual)
    parents = jnp.append(jnp.full(model.first_age, history.initial_spawning_biomass), spawning_biomass)
    expected = last.curve.recruits(parents[: len(spawning_biomass)])
    if annual.from_mean is not None:
        level = jnp.where(annual.from_mean, history.end.recruitment.mean_recruits, level)  # type: ignore[arg-type]
        expected = jnp.where(last.from_mean, history.end.recruitment.mean_recruits, expected)  # type: ignore[arg-type]
    centre, sd = chance.mean, chance.sd
    if chance.pool is not None:
        centre, sd = chance.pool.mean(), chance.pool.std()
        level *= jnp.exp(chance.pool).mean()
    return {
        "sd": sd,
        "level": level * jnp.exp(annual.log_factor),
        "residuals": jnp.log(history.stock.years.recruits / expected) - last.log_factor - centre,
    }


def corrects_bias(spec: Spec) -> bool:
    """Whether the curve is the mean of future recruits, and not their median."""
    given = spec.settings.projection.bias_correction
    return spec.settings.recruitment.bias_correction is not None if given is None else given


def has_discards(spec: Spec) -> bool:
    if spec.is_production:
        return False
    return spec.settings.fishing.by_length and any(
        fleet.retention for fleet in spec.settings.fisheries.values()
    )


def resampled_years(spec: Spec) -> range:
    """Those that the user chooses, or else the model's years that have main deviations."""
    first, last = spec.years[0], spec.years[-1]
    if period := spec.settings.projection.recruitment_years:
        return period.years(first, last)
    main = spec.settings.recruitment.eras(spec.years, 0)["deviations"]
    return range(max(main.start, first), min(main.stop, last + 1)) or spec.years


def _solved(equation: CatchEquation) -> CatchEquation:
    """A method that stops after a few steps would miss a catch that the stock can supply."""
    if isinstance(equation, Hybrid):
        return Baranov(equation.max_f, None, _HYBRID_BEND)
    return Baranov(equation.max_f, None) if isinstance(equation, Baranov) else equation
