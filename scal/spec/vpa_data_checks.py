"""Checks of a VPA's data: a whole catch at age that can start every cohort, and indices that can tune it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from scal.spec.entries import declared
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.problems import Problem, listing
from scal.spec.section import Locator
from scal.spec.series import Series
from scal.spec.settings import Settings
from scal.spec.table import Table
from scal.spec.vpa import FRule
from scal.spec.vpa_tables import SHARED_SD, catch_at_age, catch_rows

_ROUNDING = 1e-6


def catch_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    assert settings.vpa is not None
    table = tables[NUMBERS_AT_AGE]
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    if faults := list(_row_problems(table, catch_rows(settings, tables), ages)):
        yield from faults
        return
    caught = catch_at_age(settings, tables, years)
    for number, name in enumerate(settings.fisheries):
        if gaps := [f"age {ages[a]} in {years[y]}" for y, a in np.argwhere(np.isnan(caught[:, number]))]:
            remedy = "A VPA needs every catch at age: write 0 for none, or else your best estimate."
            yield Problem(table.source, f"'{name}' has no catch at {listing(gaps, 4)}", remedy)
    if not np.isnan(caught).any():
        yield from zero_problems(settings, tables, years)
    if isinstance(by_year := settings.vpa.oldest_f, dict):
        needed = years[:-1] if ages[-2] in settings.vpa.last_f_by_age else years
        where = locate(("vpa", "oldest_f"))
        if absent := [year for year in needed if str(year) not in by_year]:
            yield Problem(where, f"there is no F for {listing(absent)}", "Give one for every year.")
        if strays := [year for year in by_year if int(year) not in needed]:
            what = f"the F of {listing(strays)} would not be used"
            yield Problem(where, what, f"Give the years {needed[0]} to {needed[-1]} alone.")


def _row_problems(table: Table, rows: pd.DataFrame, ages: range) -> Iterator[Problem]:
    given = rows.reindex(columns=["log_sd", "weight", "timing"]).notna()
    faults = [
        (
            ~rows["age"].isin(ages),
            "the age is not the model's",
            f"Use ages {ages[0]} to {ages[-1]}, and add older fish to the last.",
        ),
        *(
            (given[column], f"a VPA's catch at age has no '{column}'", "Leave it blank in these rows.")
            for column in given
        ),
    ]
    if "fitted" in rows:
        faults.append((~rows["fitted"], "a VPA cannot leave out a catch", "Leave 'fitted' blank."))
    if "plus_group" in rows:
        remedy = f"Give every age up to {ages[-1]}, or lower stock.plus_age."
        is_early = rows["plus_group"] & (rows["age"] < ages[-1])
        faults.append((is_early, "this plus group is younger than the model's", remedy))
    for is_faulty, what, remedy in faults:
        if is_faulty.any():
            yield Problem(table.at(rows.index[is_faulty]), what, remedy)


def zero_problems(settings: Settings, tables: Mapping[str, Table], years: range) -> Iterator[Problem]:
    """Numbers that come from a catch and an F need both above 0. Elsewhere a catch of 0 is an F of 0."""
    section = settings.vpa
    assert section is not None
    table = tables[NUMBERS_AT_AGE]
    rows = catch_rows(settings, tables)
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    is_zero = pd.DataFrame(catch_at_age(settings, tables, years).sum(axis=1) == 0, years, ages)

    def zeros(in_years: Sequence[int], at_ages: Sequence[int], reason: str, remedy: str) -> Iterator[Problem]:
        cells = is_zero.loc[list(in_years), list(at_ages)].all(axis=1)
        if empty := list(cells.index[cells]):
            where = table.at(rows.index[rows["year"].isin(empty) & rows["age"].isin(at_ages)])
            yield Problem(
                where, f"the catch at age {listing(at_ages)} is 0 in {listing(empty)}, {reason}", remedy
            )

    no_fish = "so the VPA would find no fish there"
    no_f = "so the F that follows from it is 0"
    yield from zeros(years, ages[-2:-1], no_fish, "Lower stock.plus_age, or give your best estimate.")
    if section.plus_group == "backward":
        yield from zeros(
            years, ages[-1:], no_fish, 'Lower stock.plus_age, or set vpa.plus_group = "forward".'
        )
    else:
        yield from zeros(years[:1], ages[-1:], no_fish, "Lower stock.plus_age, or start in a later year.")
    last_f = section.last_f_by_age
    if isinstance(section.oldest_f, FRule):
        ruled = years[:-1] if ages[-2] in last_f else years
        yield from zeros(ruled, section.oldest_f.source_ages, no_f, "Widen vpa.oldest_f.ages.")
    for age, f in last_f.items():
        if age < ages[-2]:
            remedy = f"Give its survivors, as vpa.survivors.{age + 1}, in place of its F."
            yield from zeros(years[-1:], [age], no_fish, remedy)
        if isinstance(f, FRule):
            yield from zeros(years[-1:], f.source_ages, no_f, "Give other ages in vpa.last_f.")


def total_problems(given: Table, totals: Table) -> Iterator[Problem]:
    """A catch table may stand beside the catch at age only if it says the same, as a saved run's does."""
    both = given.frame.join(
        totals.frame.set_index(["year", "fleet"])["catch"].rename("total"), ["year", "fleet"]
    )
    differs = ~np.isclose(both["catch"], both["total"], rtol=_ROUNDING, atol=0)
    if differs.any():
        yield Problem(
            given.at(both.index[differs]),
            "this is not the total of the catch at age, and a VPA uses that alone",
            "Remove the catch table. If its totals are the right ones, first scale the catch at age to them.",
        )


def sees_next_recruits(settings: Settings, series: Series, last_year: float) -> np.ndarray:
    """By row: whether it indexes the recruits of the year after the last, of which no catch is known."""
    rows = series.rows
    if series.table == NUMBERS_AT_AGE:
        return np.asarray((rows["year"] > last_year) & (rows["age"] == settings.stock.first_age))
    return np.asarray(rows["year"] > last_year) & (series.options.measures == "recruits")


def tuning_problems(
    settings: Settings,
    tables: Mapping[str, Table],
    all_series: Sequence[Series],
    years: range,
    locate: Locator,
) -> Iterator[Problem]:
    section = settings.vpa
    assert section is not None
    is_tuned = any(series.weight and series.rows["used"].any() for series in all_series)
    if not is_tuned and any((item.log or item).estimate for item in section.survivors.values()):
        remedy = "Add an index, or give the survivors as numbers, or give vpa.last_f."
        yield Problem(locate(("vpa", "survivors")), "no index is fitted to estimate these", remedy)
    if section.sd and not any(getattr(item, "same_as", None) == SHARED_SD for _, item in declared(settings)):
        yield Problem(locate(("vpa", "sd")), "no index has this SD", "Remove it.")
    for series in all_series:
        table = tables[series.table]
        rows = series.rows
        faults = [
            (
                sees_next_recruits(settings, series, years[-1]) & rows["used"],
                f"a VPA cannot estimate the recruits of {years.stop}, after the last catch",
                "Remove the row, or set its 'fitted' to false.",
            )
        ]
        if series.fleet in section.mean_indices:
            is_dated = table.frame.loc[rows.index].reindex(columns=["timing"])["timing"].notna()
            what = f"'{series.fleet}' is among vpa.mean_indices"
            faults += [
                (rows["year"] == years.stop, f"{what}, and F in {years.stop} is unknown", "Remove the row."),
                (is_dated | (series.options.timing is not None), f"{what}, yet has a timing", "Remove one."),
                (
                    np.full(len(rows), not getattr(series.options, "samples_fish", True)),
                    f"{what}, but its index has the model's own date",
                    "Remove it from that list.",
                ),
            ]
        for is_faulty, what, remedy in faults:
            if is_faulty.any():
                yield Problem(table.at(rows.index[is_faulty]), what, remedy)
