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
from scal.engine.averages import mean, year_weights
from scal.engine.fleet_views import FleetView, LaterIndex, exploitable_of, index_rows
from scal.engine.later_years import LaterGear, LaterRecruitment, changing_years
from scal.engine.outputs import yearly
from scal.engine.projection import ProjectionModel, ProjectionState, RecruitmentDeviations
from scal.population.approximations import Hybrid
from scal.population.baranov import Baranov
from scal.population.biology import Biology, BiologyAtAge
from scal.population.fishing import CatchEquation, CatchPerFish
from scal.population.recruitment import AnnualRecruitment
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.values import Values

_HALVINGS = 30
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
        history = model.history(values, anchors and anchors.f)
        stock, references, series = history.stock, model.references, yearly(model, history)
        series["exploitable_biomass"] = jnp.sum(
            stock.years.numbers * self._exploitable(model, history, stock.biology)[:-1], axis=(1, 2)
        )
        equilibrium = references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
        equilibrium = dataclasses.replace(equilibrium, stock_recruit=self._steep(equilibrium.stock_recruit))
        if anchors is not None:
            series["spawning_biomass"] = anchors.spawning_biomass
            scale = anchors.surviving / DeltaTrajectory.of(history).surviving
            end = dataclasses.replace(history.end, numbers=scale * history.end.numbers)
            history = dataclasses.replace(history, end=end)
        catch, per_landed = self._past_catch(model, history)
        life = self._later_life(values, stock.biology)
        births, chance = self._recruitment(model, values, history, life)
        described = _described(model, history, series["spawning_biomass"], births, chance)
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
            dataclasses.replace(equilibrium, halvings=_HALVINGS),
            self._future(model, values, history, life, births, self._expected(chance), fixed, catch),
        )

    def _steep(self, curve: StockRecruit) -> StockRecruit:
        return curve if self.steepness is None else dataclasses.replace(curve, steepness=self.steepness)

    def _past_catch(self, model: Assessment, history: History) -> tuple[Array, Array]:
        """What counts as catch: its biomass by [year, fishery], and the last year's for each unit landed.

        It is scaled to the catch table, so counts of fish have the model's mean weight.
        """
        catches, stock = model.catches, history.stock
        if not (any(catches.in_numbers) or self.counts_dead):
            return catches.observed, jnp.ones(len(catches.names))
        fates, tally = stock.curves.fates(catches.by_length), catches.tally(stock.biology)
        parts = (fates.landed, fates.released_dead if self.counts_dead else None)
        biomass, numbers, landed = (
            jnp.einsum("ygsa,ysa->yg", per_fish, stock.exposed)
            for per_fish in (tally.biomass(*parts), tally.numbers(*parts), history.harvest.landed)
        )
        landed = jnp.where(landed > 0, landed, jnp.inf)
        in_own_unit = jnp.where(jnp.array(catches.in_numbers), numbers, biomass)
        return catches.observed * (biomass / landed), in_own_unit[-1] / landed[-1]

    def _exploitable(self, model: Assessment, history: History, life: BiologyAtAge) -> Array:
        if isinstance(self.exploitable, FleetView):
            return self.exploitable.per_fish(
                history.stock.curves, model.curve, model.references.selectivity[None], life
            )
        return self.exploitable * life.stock_weight

    def _later_life(self, values: Values, life: BiologyAtAge) -> BiologyAtAge:
        if isinstance(self.biology, Biology):
            return dataclasses.replace(self.biology, growth=life.steps).biology(values)
        yearly = {name: getattr(life, name) for name in ("fecundity", "stock_weight", "fleet_weight")}
        return dataclasses.replace(life, **jax.tree.map(lambda part: mean(part, self.biology)[None], yearly))

    def _future(
        self,
        model: Assessment,
        values: Values,
        history: History,
        life: BiologyAtAge,
        births: AnnualRecruitment,
        chance: RecruitmentDeviations,
        fixed: Array,
        past_catch: Array,
    ) -> ProjectionModel:
        stock, catches = history.stock, model.catches
        fates = self.gear.fates(values, life.mid_year, catches.positions, catches.by_length)
        table = None if life.fleet_weight is None else life.fleet_weight[:, np.array(catches.positions)]
        shape = (len(self.gear.weights), len(catches.names), *life.natural_mortality.shape)
        tally = CatchPerFish(
            life.mid_year, lambda part: jnp.broadcast_to(part, shape), table, catches.in_numbers
        )
        state = history.end
        if births.from_mean is None:
            state = dataclasses.replace(state, mean_recruits=None)
        parents = jnp.append(state.past_spawning_biomass, stock.years.spawning_biomass)
        state = dataclasses.replace(state, past_spawning_biomass=parents[len(parents) - model.first_age :])
        return ProjectionModel(
            dynamics=dataclasses.replace(history.dynamics, catch_equation=_solved(catches.equation)),
            start=ProjectionState(state, chance.first_score, stock.years.z[-1]),
            births=births,
            chance=chance,
            fecundity=life.fecundity,
            weight=life.stock_weight,
            exploitable=self._exploitable(model, history, life),
            dead=tally.numbers(fates.landed, fates.released_dead),
            landed_numbers=tally.numbers(fates.landed) if any(catches.in_numbers) else None,
            landed_weight=tally.biomass(fates.landed),
            dead_weight=fates.released_dead and tally.biomass(fates.landed, fates.released_dead),
            surveys={
                name: index.survey(model, values, history, self.gear, life, self.spread)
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
        self, model: Assessment, values: Values, history: History, life: BiologyAtAge
    ) -> tuple[AnnualRecruitment, RecruitmentDeviations]:
        """By later year, and the deviations about them."""
        recruits, zero = history.recruits, jnp.zeros(())
        per_recruit = history.dynamics.balance(0.0).spawning_biomass(life.fecundity)
        births = self.expectation.births(values, recruits, per_recruit)
        past = recruits.deviations[:-1]
        if self.recruitment == "recruits":
            one = jnp.ones(1)
            births = AnnualRecruitment(StockRecruit(one, one, None, 0 * one), 0 * one)
            past = jnp.log(history.stock.years.recruits)
        if self.resampled is None:
            own = values["recruitment.sd"]
            sd = own if self.recruitment_sd is None else self.recruitment_sd
            if self.steepness is not None:
                steepness = jnp.full_like(births.log_factor, self.steepness)
                births = dataclasses.replace(
                    births, curve=dataclasses.replace(births.curve, steepness=steepness)
                )
            score = past[-1] / own + model.recruitment.last_bias * own / 2
            return births, RecruitmentDeviations(
                score, self.autocorrelation, -(sd**2) / 2 * self.bias_correction, sd, None
            )
        pool = jnp.sort(past[self.resampled])
        score = (past[-1] - pool.mean()) / (pool.std() + 1e-12)
        return births, RecruitmentDeviations(jnp.clip(score, -3, 3), self.autocorrelation, zero, zero, pool)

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
    births: AnnualRecruitment,
    chance: RecruitmentDeviations,
) -> dict[str, Array]:
    """The `sd` of future log recruits, their `level` by later year, and the model's own `residuals`.

    Those are each year's log recruits less the median that the projection's last row gives their spawners.
    """
    level = births.curve.unfished_recruits
    last = jax.tree.map(lambda part: part[-1], births)
    parents = jnp.append(jnp.full(model.first_age, history.initial_spawning_biomass), spawning_biomass)
    expected = last.curve.recruits(parents[: len(spawning_biomass)])
    if births.from_mean is not None:
        level = jnp.where(births.from_mean, history.end.mean_recruits, level)  # type: ignore[arg-type]
        expected = jnp.where(last.from_mean, history.end.mean_recruits, expected)  # type: ignore[arg-type]
    centre, sd = chance.mean, chance.sd
    if chance.pool is not None:
        centre, sd = chance.pool.mean(), chance.pool.std()
        level *= jnp.exp(chance.pool).mean()
    return {
        "sd": sd,
        "level": level * jnp.exp(births.log_factor),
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
