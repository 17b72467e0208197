"""All that advice needs of one draw of the parameters: its past, its equilibrium and its future."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, rows, static
from scal.engine.assessment import Assessment, History, grouped_series
from scal.engine.averages import mean, recent, regime_of, year_weights
from scal.engine.future import Carried, Chance, Future, Survey
from scal.engine.outputs import yearly
from scal.population.approximations import Hybrid
from scal.population.baranov import Baranov
from scal.population.biology import Biology, Life
from scal.population.fishing import CatchEquation
from scal.population.gear import Gear, stacked
from scal.population.recruitment import Births
from scal.population.schedule import Schedule
from scal.population.stock_recruit import StockRecruit
from scal.spec.bins import bin_edges
from scal.spec.model import Spec
from scal.spec.series import Series

_HALVINGS = 30
_HYBRID_STEPS = 12


@pytree
class Draw:
    series: dict[str, Array]  # each [year]
    quantities: dict[str, Array]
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

    def per_fish(self, model: Assessment, history: History, life: Life, years: Array) -> Array:
        """By [year of `life`, sex, age], with the fleet's curves averaged under the weights `years`."""
        curves, sizes = history.stock.curves, life.steps[self.step]
        seen = curves.sampled(self.partition) if self.by_length else Schedule(age=curves.selectivity.age)
        seen = jax.tree.map(lambda part: mean(rows(part, model.curve[:, self.fleet]), years), seen)
        if self.in_biomass and life.fleet_weight is not None:
            return sizes.at_age(seen) * life.fleet_weight[:, self.fleet]
        found = sizes.at_age(seen * sizes.weight if self.in_biomass else seen)
        return jnp.broadcast_to(found, life.stock_weight.shape)


@pytree
class Outlook:
    """The sections [projection] and [reference_points], as arrays.

    Years are weights, as in `year_weights`.
    """

    biology: Biology | Array
    """That of the later years, or the years to average."""
    selectivity: Array
    regime: Array | None
    allocation: Array | None
    shares: Array | None  # [fishery]
    fixed: Array  # [fishery]
    resampled: Array | None  # the positions of the years
    recruitment_sd: Array | None
    autocorrelation: Array
    bias_correction: Array
    steepness: Array | None
    gears: tuple[tuple[Gear, ...], ...]
    """Under new size limits: every fleet's gear, and then that by which released fish die."""
    spread: Array
    """1, or 0 for recruitment at its expected value."""
    exploitable: _View | Array
    surveys: dict[str, tuple[_View, Array]]  # with its timing
    survey_rows: tuple[tuple[str, int, int], ...] = static()  # its group, and its last row there
    recruitment: str = static()

    @classmethod
    def of(cls, spec: Spec, deterministic: bool) -> Outlook:
        section = spec.settings.projection
        surveys, survey_rows = _surveys(spec)
        return cls(
            biology=year_weights(spec, section.biology) if section.biology else _later_biology(spec),
            selectivity=year_weights(spec, section.selectivity),
            regime=section.regime and year_weights(spec, section.regime),
            **fishery_plan(spec),
            resampled=None
            if section.recruitment == "curve"
            else np.array(resampled_years(spec)) - spec.years[0],
            recruitment_sd=None if section.recruitment_sd is None else np.float64(section.recruitment_sd),
            autocorrelation=np.float64(section.autocorrelation),
            bias_correction=np.float64(
                spec.settings.recruitment.bias_correction is not None
                if section.bias_correction is None
                else section.bias_correction
            ),
            steepness=section.steepness and np.float64(section.steepness),
            gears=_gears(spec),
            spread=np.float64(not deterministic),
            exploitable=_exploitable(spec),
            surveys=surveys,
            survey_rows=survey_rows,
            recruitment=section.recruitment,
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
        landed = self._landed_biomass(model, history)
        quantities = {
            "unfished_spawning_biomass": stock.unfished_spawning_biomass,
            "reference_spawning_biomass": references.whole(stock, equilibrium),
        }
        kept = ("spawning_biomass", "exploitable_biomass", "recruits", "reference_f", "spr")
        return Draw(
            {name: series[name] for name in kept} | {"catch": landed.sum(axis=1)},
            quantities,
            dataclasses.replace(equilibrium, halvings=_HALVINGS),
            self._future(model, values, history, landed),
        )

    def _steep(self, curve: StockRecruit) -> StockRecruit:
        return curve if self.steepness is None else dataclasses.replace(curve, steepness=self.steepness)

    def _landed_biomass(self, model: Assessment, history: History) -> Array:
        """By [year, fishery]: the catch table's, with counts of fish at the model's mean weight."""
        catches, stock = model.catches, history.stock
        if not any(catches.in_numbers):
            return catches.observed
        weighed = catches.tally(stock.life).biomass(stock.curves.fates(catches.by_length).landed)
        biomass, units = (
            jnp.einsum("ygsa,ysa->yg", one, stock.exposed) for one in (weighed, history.harvest.landed)
        )
        return catches.observed * jnp.where(units > 0, biomass / units, 0.0)

    def _exploitable(self, model: Assessment, history: History, life: Life) -> Array:
        if isinstance(self.exploitable, _View):
            return self.exploitable.per_fish(model, history, life, model.references.selectivity)
        return self.exploitable * life.stock_weight

    def _later_life(self, values: Values, life: Life) -> Life:
        if isinstance(self.biology, Biology):
            return dataclasses.replace(self.biology, growth=life.steps).life(values)
        yearly = {name: getattr(life, name) for name in ("fecundity", "stock_weight", "fleet_weight")}
        return dataclasses.replace(life, **jax.tree.map(lambda part: mean(part, self.biology)[None], yearly))

    def _future(self, model: Assessment, values: Values, history: History, landed: Array) -> Future:
        stock, catches = history.stock, model.catches
        life, is_free = self._later_life(values, stock.life), jnp.isnan(self.fixed)
        table = None if life.fleet_weight is None else life.fleet_weight[:, np.array(catches.positions)]
        tally, fates = catches.averaged(stock, self.selectivity, table)
        if self.gears:
            limited = (
                stacked([own.curves(values, stock.life.mid_year) for own in each]) for each in self.gears
            )
            fates, deadly = (
                catches.averaged(dataclasses.replace(stock, curves=own), self.selectivity, table)[1]
                for own in limited
            )
            fates = dataclasses.replace(fates, released_dead=deadly.released_dead)
        shape = (len(life.stock_weight), *tally.numbers(fates.landed).shape)
        shares = recent(landed * is_free, self.allocation) if self.shares is None else self.shares
        pattern = (
            model.references.pattern(stock.years.f)
            if self.allocation is None
            else self.allocation @ stock.years.f
        )
        births, chance = self._recruitment(model, values, history)
        state = (
            history.end
            if births.from_mean is not None
            else dataclasses.replace(history.end, mean_recruits=None)
        )
        parents = jnp.append(state.past_spawning_biomass, stock.years.spawning_biomass)
        state = dataclasses.replace(state, past_spawning_biomass=parents[len(parents) - model.first_age :])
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
            landed_weight=jnp.broadcast_to(tally.biomass(fates.landed), shape),
            dead_weight=fates.released_dead
            and jnp.broadcast_to(tally.biomass(fates.landed, fates.released_dead), shape),
            surveys={
                name: self._survey(model, values, history, life, name, group, row)
                for name, group, row in self.survey_rows
            },
            fixed=self.fixed,
            shares=shares / shares.sum(),
            pattern=pattern * is_free if self.shares is None else None,
            measure=model.references.measure,
            most_intense=model.references.most_intense,
            in_numbers=catches.in_numbers,
        )

    def _recruitment(self, model: Assessment, values: Values, history: History) -> tuple[Births, Chance]:
        recruits, zero = history.recruits, jnp.zeros(())
        births = jax.tree.map(lambda part: part[-1], recruits.births)
        births = dataclasses.replace(births, log_factor=births.log_factor - recruits.deviations[-1])
        if self.regime is not None:
            births = Births(*regime_of(recruits, self.regime))
        past = recruits.deviations[:-1]
        if self.recruitment == "recruits":
            births, past = (
                Births(StockRecruit(zero + 1, zero + 1, None, zero), zero),
                jnp.log(history.stock.years.recruits),
            )
        if self.resampled is None:
            own = values["recruitment.sd"]
            sd = self.spread * (own if self.recruitment_sd is None else self.recruitment_sd)
            births = dataclasses.replace(births, curve=self._steep(births.curve))
            score = past[-1] / own + model.recruitment.last_bias * own / 2
            return births, Chance(score, self.autocorrelation, -(sd**2) / 2 * self.bias_correction, sd, None)
        pool = jnp.sort(past[self.resampled])
        score = (past[-1] - pool.mean()) / (pool.std() + 1e-12)
        pool = jnp.where(self.spread, pool, jnp.log(jnp.mean(jnp.exp(pool))))
        return births, Chance(jnp.clip(score, -3, 3), self.autocorrelation, zero, zero, pool)

    def _survey(
        self, model: Assessment, values: Values, history: History, life: Life, name: str, group: int, row: int
    ) -> Survey:
        """With the catchability and the SD of its last observation."""
        indices, (view, timing) = model.groups[group], self.surveys[name]
        comparison = indices.compare(values, history.stock)
        catchability = comparison.expected[row] / indices.available(history.stock)[row]  # type: ignore[attr-defined]
        seen = catchability * view.per_fish(model, history, life, self.selectivity)
        return Survey(seen, timing, catchability, self.spread * comparison.spread[row])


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


def _gears(spec: Spec) -> tuple[tuple[Gear, ...], ...]:
    settings, limits = spec.settings, spec.settings.projection.size_limits
    if limits is None:
        return ()
    edges, maximum = bin_edges(settings.stock.length_bins), limits.maximum or np.inf
    gears = {name: Gear.of(spec, name)[0] for name in settings.fleets}
    return tuple(
        tuple(
            gear.within(edges, (limits.minimum, top), limits.by)
            if name in settings.limited_fisheries
            else gear
            for name, gear in gears.items()
        )
        for top in (maximum, np.inf if limits.large_fish_survive else maximum)
    )


def _later_biology(spec: Spec) -> Biology:
    """To the last forecast year whose weights differ from the year before."""
    first = spec.years.stop
    every = Biology.of(spec, range(first, first + spec.settings.stock.forecast_years + 1))
    tables = [*(every.tables or ()), *([] if every.given_fecundity is None else [every.given_fecundity])]
    changes = [
        year for table in tables for year in range(1, len(table)) if np.any(table[year] != table[year - 1])
    ]
    return Biology.of(spec, range(first, first + max(changes, default=0) + 1))


def _surveys(spec: Spec) -> tuple[dict[str, tuple[_View, Array]], tuple[tuple[str, int, int], ...]]:
    views, places = {}, []
    for series, group, row in index_rows(spec):
        last, fleet = series.rows.iloc[-1], list(spec.settings.fleets).index(series.fleet)
        step = spec.settings.size.step_of(None if np.isnan(last["timing"]) else last["timing"])
        view = _View(fleet, last["partition"], step, series.options.measures == "biomass", True)
        views[series.fleet] = view, np.float64(last["timing"])
        places.append((series.fleet, group, row))
    return views, tuple(places)


def index_rows(spec: Spec) -> Iterator[tuple[Series, int, int]]:
    """Each index of biomass or numbers, with its group and its last row there."""
    for number, group in enumerate(grouped_series(spec)):
        for series, end in zip(group, np.cumsum([len(series.rows) for series in group]), strict=True):
            if series.table == "indices" and series.options.samples_fish:
                yield series, number, int(end) - 1


def fishery_plan(spec: Spec) -> dict[str, Array]:
    """How a total catch is shared: the years of its `allocation` or its `shares`, and the `fixed` catches."""
    section, fisheries = spec.settings.projection, list(spec.settings.fisheries)
    last = spec.tables["catch"].frame.query(f"year == {spec.years[-1]}").set_index("fleet")["catch"]
    fixed = {name: last[name] if catch == "last" else catch for name, catch in section.fixed.items()}
    return {
        "allocation": section.allocation and year_weights(spec, section.allocation),
        "shares": section.shares and np.array([section.shares.get(name, 0.0) for name in fisheries], float),
        "fixed": np.array([fixed.get(name, np.nan) for name in fisheries]),
    }


def _solved(equation: CatchEquation) -> CatchEquation:
    """A method that stops after a few steps would miss a catch that the stock can supply."""
    if isinstance(equation, Hybrid):
        return Hybrid(equation.max_f, max(equation.steps, _HYBRID_STEPS))
    return Baranov(equation.max_f, None) if isinstance(equation, Baranov) else equation
