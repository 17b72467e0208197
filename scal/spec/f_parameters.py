"""Fisheries whose yearly Fs are parameters, and whose catches are observations."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scal.spec.entries import Entry
from scal.spec.fleets import EXACT_CATCH_SD, FParameters
from scal.spec.layouts import LABELS, LAYOUTS, NUMBER, Column, Layout
from scal.spec.likelihoods.measurements import Lognormal
from scal.spec.problems import Problem, listing
from scal.spec.seasons import Calendar
from scal.spec.section import Locator
from scal.spec.series import Series
from scal.spec.settings import Settings
from scal.spec.table import Table

if TYPE_CHECKING:
    from scal.spec.model import Spec


def f_sections(settings: object) -> dict[str, FParameters]:
    """By fishery. There are none in any other method than the age-structured."""
    if not isinstance(settings, Settings):
        return {}
    return {name: fishery.f for name, fishery in settings.fisheries.items() if fishery.f}


def seasonal_sections(settings: Settings) -> Iterator[tuple[str, int, FParameters]]:
    """Each fishery and season, with its section."""
    for name, section in f_sections(settings).items():
        yield from ((name, season, section.in_season(season)) for season in range(settings.calendar.count))


def entry_name(fishery: str, season: int | None = None) -> str:
    return f"fleets.{fishery}.f" + ("" if season is None else f".season_{season + 1}")


def f_per_rate(settings: Settings) -> np.ndarray:
    """By season: the F over it for a yearly rate of 1. Under Pope's approximation, rates are the season's."""
    durations = np.array(settings.calendar.durations)
    return np.ones_like(durations) if settings.fishing.method == "pope" else durations


def layouts_for(settings: object) -> Mapping[str, Layout]:
    """A catch may be blank if some fishery has F as parameters. `f_problems` checks whose it is.

    An index may be negative if some index is normal. The checks of each series hold the others above 0.
    A model without seasons or areas has no use for their columns.
    """
    unused = set()
    if settings is not None:
        seasons = getattr(settings, "seasons", None)
        has = {"season": seasons and len(seasons.months) > 1, "area": getattr(settings, "areas", None)}
        unused = {label for label, is_used in has.items() if not is_used}
    layouts = {
        name: dataclasses.replace(layout, labels=tuple(key for key in layout.labels if key not in unused))
        for name, layout in LAYOUTS.items()
    }

    def replace(table: str, name: str, column: Column) -> None:
        layouts[table] = dataclasses.replace(layouts[table], values={**LAYOUTS[table].values, name: column})

    if f_sections(settings):
        replace("catch", "catch", dataclasses.replace(LAYOUTS["catch"].values["catch"], may_be_blank=True))
    fleets = settings.fleets.values() if isinstance(settings, Settings) else ()
    if any(fleet.index and fleet.index.likelihood == "normal" for fleet in fleets):
        replace("indices", "value", NUMBER)
    return layouts


def catch_by_year(
    catch: Table, fisheries: Iterable[str], years: range, column: str = "catch", season: int | None = None
) -> pd.DataFrame:
    """A column of the catch table by [year, fishery], in one season or in all. NaN where any is missing."""
    frame = catch.frame
    names = pd.Index(list(fisheries), name="fleet")
    year = frame["year"].to_numpy() - years.start
    fishery = names.get_indexer(frame["fleet"])
    is_counted = (year >= 0) & (year < len(years)) & (fishery >= 0) & (column in frame)
    if season is not None and "season" in frame:
        is_counted &= frame["season"].to_numpy() == season + 1
    cells = year[is_counted], fishery[is_counted]
    totals = np.full((len(years), len(names)), np.nan)
    totals[cells] = 0.0
    if is_counted.any():
        np.add.at(totals, cells, frame[column].to_numpy(float)[is_counted])
    return pd.DataFrame(totals, pd.Index(years, name="year"), names)


def catch_by_season(spec: Spec, column: str = "catch") -> np.ndarray:
    """By [year, season, fishery]."""
    seasons = range(spec.settings.calendar.count)
    table = spec.tables["catch"]
    return np.stack(
        [catch_by_year(table, spec.settings.fisheries, spec.years, column, s) for s in seasons], 1
    )


def absent_dates(calendar: Calendar, catch: Table, fishery: str, years: Iterable[int]) -> list[int | str]:
    """The years, or their seasons, for which the fishery has no row."""
    rows = catch.frame[catch.frame["fleet"] == fishery]
    given = set(zip(rows["year"].tolist(), rows.get("season", np.ones(len(rows))) - 1, strict=True))
    absent = [date for date in itertools.product(years, range(calendar.count)) if date not in given]
    return [year if calendar.count == 1 else f"{year} season {season + 1}" for year, season in absent]


def f_problems(settings: Settings, catch: Table, years: range, locate: Locator) -> Iterator[Problem]:
    sections = f_sections(settings)
    if not sections:
        return
    frame = catch.frame
    is_blank = frame["catch"].isna() & frame["fleet"].isin(settings.fisheries.keys() - sections.keys())
    if is_blank.any():
        remedy = LAYOUTS["catch"].values["catch"].if_missing
        yield Problem(catch.at(frame.index[is_blank]), "'catch' is missing", remedy)
    calendar = settings.calendar
    for name, season, section in seasonal_sections(settings):
        catches = catch_by_year(catch, sections, years, season=season)
        given = frame.loc[frame["fleet"] == name, "year"]
        # In a year of one season, a gap between rows is a missing catch.
        needed = [year for year in years if calendar.count > 1 or not given.min() <= year <= given.max()]
        if season == 0 and sections[name].last_season > calendar.count:
            what = f"the model has no season {sections[name].last_season}"
            yield Problem(locate(("fleets", name, "f")), what, "Remove those dates.")
        if season == 0 and (absent := absent_dates(calendar, catch, name, needed)):
            remedy = "Write 0 for a year without fishing, or leave the cell blank if the catch is unknown."
            yield Problem(catch.source, f"'{name}' has no row for {listing(absent)}", remedy)
        elif not section.random_walk and catches[name].isna().any() and not (catches[name] > 0).any():
            what = f"'{name}' has missing catches and no catch above 0, so nothing sets the level of its F"
            yield Problem(catch.source, what, "Give one catch, with a large log_sd if it is a guess.")
        where = locate(("fleets", name, "f", "value"))
        limit = settings.fishing.rate_limit(calendar.durations[season])
        values = {year: section.value_in(year) for year in catches.index[catches[name] != 0]}
        if too_high := [year for year, value in values.items() if value > limit]:
            what = f"F is above fishing.max_f in {listing(too_high)}"
            yield Problem(where, what, "Lower the value, or raise max_f.")
        if outside := sorted({*section.fixed_years, *section.solved_years} - set(years)):
            what = f"{listing(outside)} lie outside the model's years"
            yield Problem(
                locate(("fleets", name, "f")), what, "Remove them from fixed_years and solved_years."
            )
        elif missing := [year for year in section.solved_years if math.isnan(catches.loc[year, name])]:
            what = f"F cannot be solved from the missing catch of {listing(missing)}"
            yield Problem(locate(("fleets", name, "f", "solved_years")), what, "Remove those years.")
        is_fixed = set(section.fixed_years) if section.estimate else set(years) - set(section.solved_years)
        if unknown := [year for year, value in values.items() if math.isnan(value) and year in is_fixed]:
            what = f"F is fixed, but has no value in {listing(unknown)}"
            yield Problem(where, what, "Give a value for each year whose catch is not 0.")


def f_entries(settings: Settings, catch: Table, years: range) -> Iterator[Entry]:
    """An F for each year whose catch is above 0 or missing."""
    for name, season, section in seasonal_sections(settings):
        if section.random_walk:
            continue
        calendar = settings.calendar
        catches = catch_by_year(catch, [name], years, season=season)[name]
        catches = catches.drop([*section.fixed_years, *section.solved_years])
        if fished := tuple(int(year) for year in catches.index[catches != 0]):
            yield Entry(
                entry_name(name, season if calendar.count > 1 else None),
                tuple(section.value_in(year) for year in fished),
                section.estimate,
                bounds=(0.0, settings.fishing.rate_limit(calendar.durations[season])),
                phase=section.phase,
                on_log_scale=True,
                axis="year",
                coordinates=fished,
                path=("fleets", name, "f"),
                is_fishing_mortality=True,
                season=season,
            )


def f_values(spec: Spec, fishery: str, given: Mapping[str, float]) -> dict[str, float]:
    """The fishery's `f.value` by date, with the `given` values of its parameters."""
    label = spec.settings.calendar.label
    values = {
        label(int(year), season): section.value_in(year)
        for name, season, section in seasonal_sections(spec.settings)
        if name == fishery
        for year in section.fixed_years
    }
    for entry in spec.entries:
        if entry.is_fishing_mortality and entry.path[1] == fishery:
            for year, name, old in zip(entry.coordinates, entry.labels, entry.values, strict=True):
                values[label(year, entry.season)] = given.get(name, old)
    return {date: f for date, f in values.items() if not math.isnan(f)}


def catch_series(settings: Settings, catch: Table) -> Iterator[Series]:
    """The catches above 0, each with its `log_sd`."""
    for name, section in f_sections(settings).items():
        rows = catch.frame[(catch.frame["fleet"] == name) & (catch.frame["catch"] > 0)]
        rows = rows.assign(season=rows["season"].astype(int) if "season" in rows else 1)
        for season in range(settings.calendar.count):
            rows = rows[
                ~(rows["year"].isin(section.in_season(season).solved_years) & (rows["season"] == season + 1))
            ]
        if rows.empty:
            continue
        log_sd = rows.reindex(columns=["log_sd"])["log_sd"].fillna(section.catch_sd)
        rows = rows.assign(
            **{label: column.blank for label, column in LABELS.items() if label not in rows},
            observed=rows["catch"],
            log_sd=EXACT_CATCH_SD if section.exact_catch else log_sd,
            sample_number=np.arange(len(rows)),
            used=True,
        )
        weight = 1.0 if section.exact_catch else settings.fisheries[name].catch_weight
        yield Series("catch", name, None, Lognormal(), weight, section, rows)


def missing_catch_notes(settings: object, catch: Table, years: range) -> Iterator[str]:
    """A blank may have been meant as 0, which would change the answer."""
    sections = f_sections(settings)
    for name in (name for name, section in sections.items() if not section.random_walk):
        catches = catch_by_year(catch, sections, years)[name]
        if missing := list(catches.index[catches.isna()]):
            yield (
                f"the catch of '{name}' is missing in {listing(missing)}, so its F there follows the "
                "neighbouring years' and the other data. If it did not fish, write 0."
            )


def moving_in_f(fisheries: Iterable[str]) -> dict[str, object]:
    """The settings that keep these fisheries' catches all but exact, with their Fs as parameters."""
    return {entry_name(name): {"exact_catch": True} for name in fisheries}
