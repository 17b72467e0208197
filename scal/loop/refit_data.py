"""The model that an assessor would have in a later year: the real data, and then one replicate's."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.advice.errors import SAMPLING
from scal.advice.trajectory import Trajectory
from scal.arrays import Array
from scal.engine import variants
from scal.engine.averages import year_weights
from scal.engine.compiled import Compiled
from scal.engine.protocols import StockModel
from scal.inference.objective import Program
from scal.population.gear import Curves
from scal.results.result import fit_of
from scal.spec.age_tables import AGE_TABLES
from scal.spec.layouts import LAYOUTS, NUMBERS_AT_AGE
from scal.spec.model import Model, Spec, frame_table, validated
from scal.spec.next_year import surveyed_deviation
from scal.spec.periods import Years
from scal.spec.series import likelihoods_of, require_simulators
from scal.spec.state_entries import f_walks
from scal.spec.tags import RECAPTURES

_RECENT = 5  # a series continues if it has a sample in this many last years
_NO_FISH = 1e-50
_OF_DEVIATIONS = ("pre_recruits", "recruitment_multiplier", "recruitment_deviation", "parameter_deviation")
_SECTIONS = frozenset(layout.section for layout in LAYOUTS.values())
_NewRows = Iterator[tuple[str, pd.DataFrame]]


class _LaterSelectivity(NamedTuple):
    """Where F at age is a random walk, catches must be sampled under the projection's mean selectivity."""

    fleets: Array  # positions
    weights: Array  # [year]

    @classmethod
    def of(cls, spec: Spec) -> _LaterSelectivity | None:
        walks = f_walks(spec.settings)
        if not walks or not isinstance(years := spec.settings.projection.selectivity, Years):
            return None
        return cls(pd.Index(list(spec.settings.fleets)).get_indexer(list(walks)), year_weights(spec, years))

    def applied(self, curves: Curves, curve_numbers: Array) -> Curves:
        numbers = curve_numbers[:, self.fleets]
        at_age = jnp.asarray(curves.selectivity.age)
        at_age = at_age.at[numbers].set(jnp.tensordot(self.weights, at_age[numbers], axes=1))
        return dataclasses.replace(curves, selectivity=dataclasses.replace(curves.selectivity, age=at_age))


def _sampled(
    program: Program,
    optimum: Array,
    x: Array,
    fish: tuple[Any, Array],
    key: Array,
    later: _LaterSelectivity | None,
) -> list[Array]:
    """By group: every row, drawn from one year's `fish` with the error variances at the optimum."""
    model: StockModel = program.density
    values = program.packing.values(x)
    estimates = program.packing.values(optimum)
    stock = model.history(values).observed
    fitted = model.comparisons(estimates, model.history(estimates))
    years, exposed = jax.tree.map(
        lambda part, by_year: jnp.broadcast_to(part, (len(by_year), *part.shape)),
        fish,
        (stock.years, stock.exposed),
    )
    stock = dataclasses.replace(stock, years=years, exposed=exposed)
    if later is not None:
        stock = dataclasses.replace(stock, curves=later.applied(stock.curves, program.density.curve))
    keys = jax.random.split(key, len(fitted))
    return [
        group.draw(group_key, values, group.compare(values, stock), comparison)
        for group, group_key, comparison in zip(model.groups, keys, fitted, strict=True)
    ]


class _Design(NamedTuple):
    """The samples of a series' last year."""

    table: str
    frame: pd.DataFrame
    group: int
    rows: np.ndarray  # in the group
    first_year: int
    """The first in which the series has no real rows."""


class DataSimulator:
    """In each projected year, every series that is still sampled repeats the design of its last year.

    No tags are released or returned.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self._fit = fit_of(trajectory.member.run)
        self._compiled = Compiled(self._fit.model)
        spec = self._compiled.spec
        require_simulators(likelihoods_of(spec.series))
        self._designs = []
        for series, group, rows in variants.series_rows(spec):
            years = series.rows["year"].where(series.rows["used"]).to_numpy(float)
            last_year = np.nanmax(years, initial=-np.inf)
            is_last = series.rows["year"].to_numpy() == last_year
            if series.table == "indices" and series.fleet in trajectory.indices:
                is_last &= ~series.is_like_last  # the projection has simulated that one
            # A deviation of the operating model's later years is not among the fish that are sampled.
            is_sampled = getattr(series.options, "measures", "") not in _OF_DEVIATIONS
            is_sampled &= series.table not in ("catch", RECAPTURES) and is_last.any()
            if series.weight and is_sampled and last_year > spec.years[-1] - _RECENT:
                frame = spec.tables[series.table].frame.loc[series.rows.index[is_last]]
                frame = _of_single_years(frame)
                last_rows = np.arange(rows.start, rows.stop)[is_last]
                self._designs.append(
                    _Design(series.table, frame, group, last_rows, series.rows["year"].max() + 1)
                )

    def tables(self, trajectory: Trajectory, replicate: int) -> dict[str, pd.DataFrame]:
        """The model's tables, with the replicate's simulated rows up to the trajectory's year."""
        data = self._fit.model.data
        for name in AGE_TABLES:
            if name in data:
                data[name] = _repeated_until(data[name], trajectory.year - 1)
        parts = {name: [frame] for name, frame in data.items()}
        years = range(self._compiled.spec.years.stop, trajectory.year)
        for simulate in (self._catches, self._indices, self._samples):
            for name, frame in simulate(trajectory, replicate, years):
                parts[name].append(frame.assign(simulated=True))
        return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}

    def _catches(self, trajectory: Trajectory, replicate: int, years: range) -> _NewRows:
        """An observed catch has the error of its fishery's last one. Any other is reported exactly."""
        spec = self._compiled.spec
        observed = {
            series.fleet: series
            for series in spec.series
            if series.table == "catch" and not series.options.exact_catch
        }
        seasons = range(1, spec.settings.calendar.count + 1)
        for number, fleet in enumerate(spec.settings.fisheries):
            catch = np.array([year[replicate, :, number] for year in trajectory.seasonal_catch]).ravel()
            fishery = spec.settings.fisheries[fleet]
            if getattr(fishery, "catch_multiplier", None):
                x = trajectory.member.draws.x[replicate]
                catch = catch * float(self._compiled.objective.run(_last_multipliers, x)[number])
            if fleet in observed and not observed[fleet].weight:  # its catch only marks the years with an F
                catch = np.where(catch > 0, catch, observed[fleet].rows["observed"].iloc[-1])
            if fleet in f_walks(spec.settings) and fleet not in observed:  # its data are its numbers at age
                catch = np.where(catch > 0, np.nan, 0.0)
            frame = pd.DataFrame({"year": np.repeat(years, len(seasons)), "fleet": fleet, "catch": catch})
            frame = frame.assign(season=np.tile(seasons, len(years))) if len(seasons) > 1 else frame
            if series := observed.get(fleet):
                log_sd = series.rows["log_sd"].iloc[-1]
                seeds = ([*key, number] for key in _keys(trajectory, replicate, years))
                errors = np.ravel(
                    [np.random.default_rng(seed).normal(0.0, log_sd, len(seasons)) for seed in seeds]
                )
                frame = frame.assign(catch=catch * np.exp(errors), log_sd=log_sd)
            yield "catch", frame

    def _indices(self, trajectory: Trajectory, replicate: int, years: range) -> _NewRows:
        """Those that the projection has simulated for harvest rules."""
        if not (years and trajectory.indices):
            return
        table = self._fit.model.data["indices"]
        for fleet, index in trajectory.indices.items():
            last = _of_single_years(table[table["fleet"] == fleet].tail(1))
            if last["year"].item() > self._compiled.spec.years[-1] - _RECENT:
                rows = last.loc[last.index.repeat(len(years))]
                survey_years = np.array(years) + trajectory.member.surveys[fleet].leads
                rows = rows.assign(year=survey_years, value=index[replicate, -len(years) :])
                yield "indices", rows[rows["year"] > last["year"].item()]

    def _samples(self, trajectory: Trajectory, replicate: int, years: range) -> _NewRows:
        if not self._designs:
            return
        member = trajectory.member
        optimum = self._compiled.point_of(self._fit)
        keys = _keys(trajectory, replicate, years)
        later = _LaterSelectivity.of(self._compiled.spec)
        for year, by_replicate, key in zip(years, trajectory.fish or (), keys, strict=True):
            fish = jax.tree.map(operator.itemgetter(replicate), by_replicate)
            x = member.draws.x[replicate]
            by_group = jax.device_get(self._compiled.objective.run(_sampled, optimum, x, fish, key, later))
            for table, frame, group, rows, first_year in self._designs:
                if year >= first_year:
                    observed = by_group[group][rows]
                    if table == NUMBERS_AT_AGE:  # a closed fishery catches nothing
                        observed = np.where(observed > _NO_FISH, observed, 0.0)
                    yield table, frame.assign(year=year, **{LAYOUTS[table].observed: observed})


def _of_single_years(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(super_period="") if "super_period" in rows else rows


def _last_multipliers(program: Program, x: Array) -> Array:
    catches = program.density.catches
    return catches.multiplier(program.packing.values(x))[-1, 0]


def _keys(trajectory: Trajectory, replicate: int, years: range) -> np.ndarray:
    """A random key for each year: the bits of its sampling deviate."""
    deviates = trajectory.member.shocks(len(years), SAMPLING)[:, replicate]
    return deviates.copy().view(np.uint32).reshape(-1, 2)


def _repeated_until(table: pd.DataFrame, year: int) -> pd.DataFrame:
    """With each series' last year repeated. A series of one year already applies to all years."""
    parts = []
    for _, rows in table.groupby("series") if "series" in table else [(None, table)]:
        last = rows[rows["year"] == rows["year"].max()]
        later = range(last["year"].max() + 1, year + 1) if len(last) < len(rows) else ()
        parts += [rows[rows["year"] <= year], *(last.assign(year=new_year) for new_year in later)]
    return pd.concat(parts, ignore_index=True)


def extended(model: Model, tables: Mapping[str, pd.DataFrame], changes: Mapping[str, Any]) -> Model:
    """The model on longer tables. Periods that reached its last year are extended; new deviations are 0."""
    old_last_year = model._spec.years[-1]
    new_last_year = int(tables["catch"]["year"].max())

    def moved(section: Any, name: str) -> Any:
        if isinstance(section, list):
            return [moved(item, name) for item in section]
        if not isinstance(section, dict):
            return section
        section = {key: moved(value, key) for key, value in section.items() if key != "forecast_deviations"}
        if section.get("last_year", -np.inf) >= old_last_year:
            is_ahead = name in _SECTIONS and section["last_year"] > old_last_year
            section["last_year"] = new_last_year + 1 if is_ahead else new_last_year
        return section | ({"value": 0.0} if name.endswith("deviations") else {})

    raw = moved(model.settings, "")
    raw.get("stock", {}).pop("forecast_years", None)
    if "tags" in raw:
        raw["tags"]["last_year"] = model.settings["tags"].get("last_year", old_last_year)
    if surveyed_deviation(model._spec):
        era = model.settings["recruitment"]["forecast_deviations"]
        kept = {key: value for key, value in era.items() if key not in ("first_year", "last_year", "value")}
        raw["recruitment"]["forecast_deviations"] = kept
        raw["stock"]["forecast_years"] = 1
    longer = validated(raw, {name: frame_table(name, frame) for name, frame in tables.items()})
    values = model.parameters["value"].dropna()
    return longer.with_values(values[values.index.isin(longer._spec.labels)]).with_settings(changes)
