"""All that advice needs of one draw of the parameters: its past, its equilibrium and its future."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, static
from scal.engine.allocation import FisheryPlan
from scal.engine.assessment import Assessment, History, grouped_series
from scal.engine.averages import mean, year_weights
from scal.engine.future import Carried, Chance, Future, Survey
from scal.engine.later_years import LaterGear, LaterRecruitment, averaged, changing_years
from scal.engine.outputs import yearly
from scal.population.approximations import Hybrid
from scal.population.baranov import Baranov
from scal.population.biology import Biology, Life
from scal.population.fishing import CatchEquation, Tally
from scal.population.gear import Curves
from scal.population.recruitment import Births
from scal.population.schedule import Schedule
from scal.population.stock_recruit import StockRecruit
from scal.population.variation import Varying, states
from scal.spec.dates import later_years
from scal.spec.model import Spec
from scal.spec.series import Series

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
    """An `Equilibrium` and a `Future`, or a production model's, which have the same methods."""


@pytree
class Anchors:
    """What the normal approximation takes from the delta method, on the log scale, and not from the model.

    A model conditioned on catch lies on a thin, curved ridge, and normal draws of its parameters fall off it:
    for Atlantic halibut they put the final biomass 27% too high. A history driven by F has no such ridge.
    """

    f: Array  # [year, fishery]
    spawning_biomass: Array  # [year]
    surviving: Array
    """The spawning output of the fish that are left after the last year."""

    @classmethod
    def of(cls, history: History) -> Anchors:
        stock = history.stock
        surviving = jnp.sum(history.end.numbers * stock.life.fecundity[-1])
        return cls(stock.years.f, stock.years.spawning_biomass, surviving)


@pytree
class _View:
    """What a fleet sees of the stock in later years."""

    fleet: int = static()
    partition: str = static()
    step: int = static()
    in_biomass: bool = static()
    by_length: bool = static()

    def per_fish(self, curves: Curves, curve: Array, weights: Array, life: Life) -> Array:
        """By [year, sex, age], with the curves [year, fleet] under the `weights` of `averaged`."""
        sizes = life.steps[self.step]
        seen = curves.sampled(self.partition) if self.by_length else Schedule(age=curves.selectivity.age)
        seen = averaged(seen, curve[:, self.fleet], weights)
        if self.in_biomass and life.fleet_weight is not None:
            return sizes.at_age(seen) * life.fleet_weight[:, self.fleet]
        return sizes.at_age(seen * sizes.weight if self.in_biomass else seen) * jnp.ones_like(
            life.stock_weight
        )


@pytree
class _Index:
    view: _View
    timing: Array
    catchability: Varying | None
    """By later year, where the model dates a change in those."""
    group: int = static()
    row: int = static()
    """Its last in that group."""


@pytree
class Outlook:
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
    exploitable: _View | Array
    indices: dict[str, _Index]
    recruitment: str = static()
    counts_dead: bool = static()

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> Outlook:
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
            exploitable=_exploitable(spec),
            indices={series.fleet: _index(spec, series, *place) for series, *place in index_rows(spec)},
            recruitment=section.recruitment,
            counts_dead=section.catch_of == "dead_catch" and has_discards(spec),
        )

    def draw(self, model: Assessment, values: Values, anchors: Anchors | None) -> Draw:
        history = model.history(values, anchors and anchors.f)
        stock, references, series = history.stock, model.references, yearly(model, history)
        series["exploitable_biomass"] = jnp.sum(
            stock.years.numbers * self._exploitable(model, history, stock.life)[:-1], axis=(1, 2)
        )
        equilibrium = references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
        equilibrium = dataclasses.replace(equilibrium, stock_recruit=self._steep(equilibrium.stock_recruit))
        if anchors is not None:
            series["spawning_biomass"] = anchors.spawning_biomass
            scale = anchors.surviving / Anchors.of(history).surviving
            end = dataclasses.replace(history.end, numbers=scale * history.end.numbers)
            history = dataclasses.replace(history, end=end)
        catch, per_landed = self._past_catch(model, history)
        life = self._later_life(values, stock.life)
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
        fates, tally = stock.curves.fates(catches.by_length), catches.tally(stock.life)
        parts = (fates.landed, fates.released_dead if self.counts_dead else None)
        biomass, numbers, landed = (
            jnp.einsum("ygsa,ysa->yg", per_fish, stock.exposed)
            for per_fish in (tally.biomass(*parts), tally.numbers(*parts), history.harvest.landed)
        )
        landed = jnp.where(landed > 0, landed, jnp.inf)
        in_own_unit = jnp.where(jnp.array(catches.in_numbers), numbers, biomass)
        return catches.observed * (biomass / landed), in_own_unit[-1] / landed[-1]

    def _exploitable(self, model: Assessment, history: History, life: Life) -> Array:
        if isinstance(self.exploitable, _View):
            return self.exploitable.per_fish(
                history.stock.curves, model.curve, model.references.selectivity[None], life
            )
        return self.exploitable * life.stock_weight

    def _later_life(self, values: Values, life: Life) -> Life:
        if isinstance(self.biology, Biology):
            return dataclasses.replace(self.biology, growth=life.steps).life(values)
        yearly = {name: getattr(life, name) for name in ("fecundity", "stock_weight", "fleet_weight")}
        return dataclasses.replace(life, **jax.tree.map(lambda part: mean(part, self.biology)[None], yearly))

    def _future(
        self,
        model: Assessment,
        values: Values,
        history: History,
        life: Life,
        births: Births,
        chance: Chance,
        fixed: Array,
        past_catch: Array,
    ) -> Future:
        stock, catches = history.stock, model.catches
        fates = self.gear.fates(values, life.mid_year, catches.positions, catches.by_length)
        table = None if life.fleet_weight is None else life.fleet_weight[:, np.array(catches.positions)]
        shape = (len(self.gear.weights), len(catches.names), *life.natural_mortality.shape)
        tally = Tally(life.mid_year, lambda part: jnp.broadcast_to(part, shape), table, catches.in_numbers)
        state = history.end
        if births.from_mean is None:
            state = dataclasses.replace(state, mean_recruits=None)
        parents = jnp.append(state.past_spawning_biomass, stock.years.spawning_biomass)
        state = dataclasses.replace(state, past_spawning_biomass=parents[len(parents) - model.first_age :])
        curves = self.gear.curves(values, life.mid_year)
        return Future(
            dynamics=dataclasses.replace(history.dynamics, catch_equation=_solved(catches.equation)),
            start=Carried(state, chance.first_score, stock.years.z[-1]),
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
                name: self._survey(model, values, history, index, curves, life)
                for name, index in self.indices.items()
            },
            fixed=fixed,
            shares=self.plan.shares(past_catch),
            pattern=self.plan.relative_f(stock.years.f),
            keeps_shares=self.plan.keeps_shares,
            measure=model.references.measure,
            most_intense=model.references.most_intense,
            in_numbers=catches.in_numbers,
            counts_dead=self.counts_dead,
        )

    def _recruitment(
        self, model: Assessment, values: Values, history: History, life: Life
    ) -> tuple[Births, Chance]:
        """By later year, and the deviations about them."""
        recruits, zero = history.recruits, jnp.zeros(())
        per_recruit = history.dynamics.balance(0.0).spawning_biomass(life.fecundity)
        births, past = self.expectation.births(values, recruits, per_recruit), recruits.deviations[:-1]
        if self.recruitment == "recruits":
            one = jnp.ones(1)
            births, past = (
                Births(StockRecruit(one, one, None, 0 * one), 0 * one),
                jnp.log(history.stock.years.recruits),
            )
        if self.resampled is None:
            own = values["recruitment.sd"]
            sd = own if self.recruitment_sd is None else self.recruitment_sd
            if self.steepness is not None:
                steepness = jnp.full_like(births.log_factor, self.steepness)
                births = dataclasses.replace(
                    births, curve=dataclasses.replace(births.curve, steepness=steepness)
                )
            score = past[-1] / own + model.recruitment.last_bias * own / 2
            return births, Chance(score, self.autocorrelation, -(sd**2) / 2 * self.bias_correction, sd, None)
        pool = jnp.sort(past[self.resampled])
        score = (past[-1] - pool.mean()) / (pool.std() + 1e-12)
        return births, Chance(jnp.clip(score, -3, 3), self.autocorrelation, zero, zero, pool)

    def _expected(self, chance: Chance) -> Chance:
        """In a deterministic result, recruits are on the curve, or are the mean of those to resample."""
        if chance.pool is None:
            return dataclasses.replace(chance, mean=self.spread * chance.mean, sd=self.spread * chance.sd)
        pool = jnp.where(self.spread, chance.pool, jnp.log(jnp.mean(jnp.exp(chance.pool))))
        return dataclasses.replace(chance, pool=pool)

    def _survey(
        self, model: Assessment, values: Values, history: History, index: _Index, curves: Curves, life: Life
    ) -> Survey:
        """With the catchability and the SD of its last observation."""
        group, row = model.groups[index.group], index.row
        comparison = group.compare(values, history.stock)
        catchability = comparison.expected[row] / group.available(history.stock)[row]  # type: ignore[attr-defined]
        seen = index.view.per_fish(curves, self.gear.curve, self.gear.weights, life)
        if index.catchability is None:
            seen *= catchability
        else:
            later = index.catchability.at(values)
            years = np.arange(max(len(later), len(seen)))
            seen = (
                seen[np.minimum(years, len(seen) - 1)] * later[np.minimum(years, len(later) - 1), None, None]
            )
        return Survey(seen, index.timing, catchability, self.spread * comparison.spread[row])


def _described(
    model: Assessment, history: History, spawning_biomass: Array, births: Births, chance: Chance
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
    centre, sd = (chance.mean, chance.sd) if chance.pool is None else (chance.pool.mean(), chance.pool.std())
    return {
        "sd": sd,
        "level": level
        * jnp.exp(births.log_factor)
        * (1.0 if chance.pool is None else jnp.exp(chance.pool).mean()),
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


def exploiting_fleet(spec: Spec) -> str | None:
    """The one that defines exploitable biomass: unless it is given, the one with most catch in five years."""
    if given := spec.settings.reference_points.exploitable:
        return given.fleet
    catch = spec.tables["catch"].frame.query(f"year > {spec.years[-1] - 5}").groupby("fleet")["catch"].sum()
    fisheries, fixed = spec.settings.fisheries, spec.settings.projection.fixed
    return max(
        fisheries, key=lambda name: (name not in fixed, fisheries[name].catch_in == "biomass", catch[name])
    )


def _exploitable(spec: Spec) -> _View | Array:
    settings, given = spec.settings, spec.settings.reference_points.exploitable
    if name := exploiting_fleet(spec):
        by_length = settings.fishing.by_length or name not in settings.fisheries
        return _View(
            list(settings.fleets).index(name), "retained", settings.size.step_of(None), True, by_length
        )
    assert given
    return np.array([given.at_age, given.male_at_age or given.at_age], float)[: len(settings.sexes)]


def _index(spec: Spec, series: Series, group: int, row: int) -> _Index:
    last, fleet = series.rows.iloc[-1], list(spec.settings.fleets).index(series.fleet)
    step = spec.settings.size.step_of(None if np.isnan(last["timing"]) else last["timing"])
    view = _View(fleet, last["partition"], step, series.options.measures == "biomass", True)
    name, years, catchability = f"fleets.{series.fleet}.index.catchability", later_years(spec), None
    if (
        name in spec.parameters
        and np.ptp(states(spec, name, [spec.years[-1], *years], "continued"), axis=0).any()
    ):
        catchability = Varying.of(spec, name, years, "continued")
    return _Index(view, np.float64(last["timing"]), catchability, group, row)


def index_rows(spec: Spec) -> Iterator[tuple[Series, int, int]]:
    """Each index of biomass or numbers, with its group and its last row there."""
    for number, group in enumerate(grouped_series(spec)):
        for series, end in zip(group, np.cumsum([len(series.rows) for series in group]), strict=True):
            if series.table == "indices" and series.options.samples_fish:
                yield series, number, int(end) - 1


def _solved(equation: CatchEquation) -> CatchEquation:
    """A method that stops after a few steps would miss a catch that the stock can supply."""
    if isinstance(equation, Hybrid):
        return Baranov(equation.max_f, None, _HYBRID_BEND)
    return Baranov(equation.max_f, None) if isinstance(equation, Baranov) else equation
