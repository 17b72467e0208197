"""Weights, gear and recruitment in the years after the model's last.

Arrays by [later year] end where their values stop changing. Their last row holds from then on.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.averages import regime_of, year_weights
from scal.population.biology import Biology
from scal.population.gear import CatchDisposition, Curves, Gear, gear_states, stacked
from scal.population.recruitment import (
    AnnualRecruitment,
    RecruitmentSeries,
    late_years,
    varying_names,
    with_late_expectation,
)
from scal.population.sizes import Sizes
from scal.population.stock_recruit import StockRecruit
from scal.population.variation import Varying, states
from scal.spec.bins import bin_edges
from scal.spec.dates import Afterwards, later_years
from scal.spec.model import Spec
from scal.spec.periods import Years
from scal.values import Values

T = TypeVar("T")


def _row_count(tables: Sequence[np.ndarray]) -> int:
    """The number of rows up to the last that differs from the one before, in any of the tables."""
    changes = [
        row for table in tables for row in range(1, len(table)) if np.any(table[row] != table[row - 1])
    ]
    return max(changes, default=0) + 1


def _afterwards(setting: object) -> Afterwards:
    return "as_dated" if setting == "forecast" else "continued"


def changing_years(spec: Spec) -> range:
    """The later years up to the last in which the weights or any fleet's gear change."""
    setting, changes = spec.settings.projection.selectivity, changed_weights(spec)
    if not isinstance(setting, Years):
        changes += [years[-1] for years in changed_gears(spec, setting).values()]
    return range(spec.years.stop, max(changes, default=spec.years.stop) + 1)


def changed_weights(spec: Spec) -> list[int]:
    """The forecast years whose weights differ from the year before."""
    years = range(spec.years[-1], spec.years.stop + spec.settings.stock.forecast_years)
    biology = Biology.of(spec, years)
    tables = (*(biology.tables or ()), biology.given_fecundity)
    yearly = [table for table in tables if table is not None and len(table) == len(years)]
    return sorted({year for table in yearly for year in _changes(years, table.reshape(len(years), -1))})


def changed_gears(spec: Spec, setting: object) -> dict[str, list[int]]:
    """By fleet: the later years in which its gear differs from the year before, under this setting."""
    years = [spec.years[-1], *later_years(spec)]
    changes = {
        name: _changes(years, gear_states(spec, name, years, _afterwards(setting)))
        for name in spec.settings.fleets
    }
    return {name: when for name, when in changes.items() if when}


def changed_recruitment(spec: Spec, setting: object) -> list[int]:
    """The later years in which a parameter of recruitment differs from the year before."""
    years = [spec.years[-1], *later_years(spec)]
    tables = [states(spec, name, years, _afterwards(setting)) for name in varying_names(spec).values()]
    return _changes(years, np.hstack(tables))


def _changes(years: Sequence[int], table: np.ndarray) -> list[int]:
    return np.array(years)[1:][np.any(table[1:] != table[:-1], axis=1)].tolist()


@pytree
class LaterGear:
    """Every fleet's curves in some years, and the weight of each of those in each later year."""

    gears: tuple[Gear, ...]
    with_new_limits: tuple[tuple[Gear, ...], ...]
    """Under new size limits: every fleet's gear, and then that by which released fish die."""
    curve: Array  # [year, fleet]
    weights: Array  # [later year, year]

    @classmethod
    def of(cls, spec: Spec, later: range) -> LaterGear:
        setting = spec.settings.projection.selectivity
        if isinstance(setting, Years):
            years = setting.years(spec.years[0], spec.years[-1])
            weights = np.full((1, len(years)), 1 / len(years))
        else:
            years = later if changed_gears(spec, setting) else later[:1]
            weights = np.eye(len(years))
        gears: dict[str, Gear] = {}
        numbers = []
        for name in spec.settings.fleets:
            gear, curve = Gear.of(spec, name, years, _afterwards(setting))
            numbers.append(curve + sum(len(earlier.limits) for earlier in gears.values()))
            gears[name] = gear
        return cls(tuple(gears.values()), _with_new_limits(spec, gears), np.stack(numbers, axis=1), weights)

    def curves(self, values: Values, sizes: Sizes) -> Curves:
        return stacked([gear.curves(values, sizes) for gear in self.gears])

    def fates(
        self, values: Values, sizes: Sizes, fisheries: Sequence[int], by_length: bool
    ) -> CatchDisposition:
        """By [later year, fishery]."""
        each = [
            stacked([gear.curves(values, sizes) for gear in gears]).fates(by_length)
            for gears in self.with_new_limits or [self.gears]
        ]
        fates = dataclasses.replace(each[0], released_dead=each[-1].released_dead)
        return averaged(fates, self.curve[:, np.array(fisheries)], self.weights)


def averaged(by_curve: T, curve: Array, weights: Array) -> T:
    """Schedules by later year, from the number of the `curve` of each year and those years' `weights`."""
    return jax.tree.map(lambda part: jnp.tensordot(weights, rows(part, curve), axes=1), by_curve)


def _with_new_limits(spec: Spec, gears: dict[str, Gear]) -> tuple[tuple[Gear, ...], ...]:
    settings, limits = spec.settings, spec.settings.projection.size_limits
    if limits is None:
        return ()
    edges, maximum = bin_edges(settings.stock.length_bins), limits.maximum or np.inf
    return tuple(
        tuple(
            gear.within(edges, (limits.minimum, top), limits.by)
            if name in settings.limited_fisheries
            else gear
            for name, gear in gears.items()
        )
        for top in (maximum, np.inf if limits.large_fish_survive else maximum)
    )


def fixed_deviations(spec: Spec) -> dict[int, float]:
    """By forecast year: the recruitment deviations that the model fixes at a value other than 0."""
    return {
        year: value
        for entry in spec.entries
        if entry.multiplies and entry.axis == "year" and not entry.estimate
        for year, value in zip(entry.coordinates, entry.values, strict=True)
        if year > spec.years[-1] and value
    }


@pytree
class LaterRecruitment:
    """What recruits deviate from in each later year."""

    parameters: dict[str, Varying]
    regime: Array | None
    """The weights of the years whose mean parameters are taken in their place."""
    late: dict[str, Array] | None
    deviations: Array  # [later year]
    biology_year: Array  # [later year]
    """The later year whose unfished spawners per recruit scale the curve, or -1 for the last year's scale."""
    count: int = static()

    @classmethod
    def of(cls, spec: Spec) -> LaterRecruitment:
        setting, names = spec.settings.projection.regime, varying_names(spec)
        afterwards, given, years = _afterwards(setting), fixed_deviations(spec), later_years(spec)
        is_averaged, section = isinstance(setting, Years), spec.settings.recruitment.late_expectation
        has_late = section is not None and (section.basis == "curve" or not is_averaged)
        deviations = np.array([given.get(year, 0.0) for year in years])
        tables = [deviations, *((late_years(spec, np.array(years)) or {}).values() if has_late else ())]
        if not is_averaged:
            tables += [states(spec, name, years, afterwards) for name in names.values()]
        years = years[: _row_count(tables)]
        curve_states = np.hstack(
            [
                states(spec, names[key], [spec.years[-1], *years], afterwards)
                for key in names
                if key != "regime"
            ]
        )
        is_changed = np.any(curve_states[1:] != curve_states[:-1], axis=1) & (not is_averaged)
        return cls(
            parameters={key: Varying.of(spec, name, years, afterwards) for key, name in names.items()},
            regime=year_weights(spec, setting) if isinstance(setting, Years) else None,
            late=late_years(spec, np.array(years)) if has_late else None,
            deviations=deviations[: len(years)],
            biology_year=np.maximum.accumulate(np.where(is_changed, np.arange(len(years)), -1)),
            count=len(years),
        )

    def births(
        self, values: Values, recruits: RecruitmentSeries, unfished_per_recruit: Array
    ) -> AnnualRecruitment:
        """By [later year], from the unfished spawning output per recruit under the later years' biology."""
        if self.regime is None:
            yearly = {key: parameter.at(values) for key, parameter in self.parameters.items()}
            later = rows(unfished_per_recruit, jnp.clip(self.biology_year, 0, len(unfished_per_recruit) - 1))
            scale = jnp.where(self.biology_year < 0, recruits.usual.unfished_per_recruit[-1], later)
            added = recruits.unfished.added_spawners
            curve = StockRecruit(yearly["level"], scale, yearly.get("steepness"), added)
            regime = yearly.get("regime", 0.0)
        else:
            curve, regime = regime_of(recruits, self.regime)
        curve, regime = jax.tree.map(lambda part: jnp.broadcast_to(part, self.count), (curve, regime))
        births = with_late_expectation(
            AnnualRecruitment(curve, regime), self.late, recruits.unfished.unfished_recruits
        )
        return dataclasses.replace(births, log_factor=births.log_factor + self.deviations)
