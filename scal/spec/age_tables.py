"""The tables of biology by year and age: weight, natural mortality, maturity and the time of spawning."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scal.spec.mortality import mortality_form
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.table import Table

if TYPE_CHECKING:
    from scal.spec.settings import Settings

WEIGHT = "weight_at_age"
MORTALITY = "natural_mortality_at_age"
MATURITY = "maturity_at_age"
BEFORE_SPAWNING = "mortality_before_spawning"
AGE_TABLES = (WEIGHT, MORTALITY, MATURITY, BEFORE_SPAWNING)
_STOCK_SERIES = ("stock", "spawning")


def weight_series(tables: Mapping[str, Table]) -> list[str]:
    return list(tables[WEIGHT].frame["series"].unique()) if WEIGHT in tables else []


def weights(tables: Mapping[str, Table], series: str, years: range) -> np.ndarray:
    """By [year, season or 1, sex, age]."""
    frame = tables[WEIGHT].frame
    return _by_year(frame[frame["series"] == series], "weight", years)


def schedule(tables: Mapping[str, Table], name: str, years: range) -> np.ndarray | None:
    """M or maturity by [year or 1, season or 1, sex, age], if the model has the table."""
    if name not in tables:
        return None
    frame = tables[name].frame
    return _by_year(frame, name.removesuffix("_at_age"), years if frame["year"].nunique() > 1 else years[:1])


def before_spawning(tables: Mapping[str, Table], years: range) -> np.ndarray | None:
    """By [year or 1, 2, 1, age]: the shares of the year's F and of its M that come before spawning."""
    if BEFORE_SPAWNING not in tables:
        return None
    frame = tables[BEFORE_SPAWNING].frame
    years = years if frame["year"].nunique() > 1 else years[:1]
    return np.concatenate([_by_year(frame, column, years) for column in ("fishing", "natural")], axis=1)


def recruit_lag(settings: Settings, tables: Mapping[str, Table]) -> int:
    """The years from spawning to recruitment. Fish of age 0 that precede spawning are last year's young."""
    return max(settings.stock.first_age, int(BEFORE_SPAWNING in tables))


def schedules(tables: Mapping[str, Table], years: range) -> list[np.ndarray]:
    """Every table and series that has several years, with a leading [year]."""
    arrays = [schedule(tables, MORTALITY, years), schedule(tables, MATURITY, years)]
    arrays.append(before_spawning(tables, years))
    arrays += [weights(tables, series, years) for series in weight_series(tables)]
    return [array for array in arrays if array is not None and len(array) == len(years)]


def _by_year(rows: pd.DataFrame, column: str, years: range) -> np.ndarray:
    """A year that is not given takes the latest before it, or else the first."""
    given = rows["year"].unique()
    seasons = 1
    if "season" in rows:
        rows = rows.sort_values(["year", "season", "sex", "age"])
        seasons = rows["season"].nunique()
    by_year = rows[column].to_numpy().reshape(len(given), seasons, -1, rows["age"].nunique())
    return by_year[np.maximum(np.searchsorted(given, years, side="right") - 1, 0)]


def age_table_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    if table := tables.get(WEIGHT):
        yield from _weight_problems(settings, table, years)
    if table := tables.get(MORTALITY):
        yield from _coverage_problems(settings, table, table.frame, "the table", settings.sexes, years)
        for sex, section in settings.biology.items():
            if mortality_form(section):
                what = f"natural mortality is given here, and by the table {MORTALITY}"
                yield Problem(locate(("biology", sex)), what, "Remove the key or the table.")
    if table := tables.get(MATURITY):
        rows = table.frame.assign(sex=settings.sexes[0])
        yield from _coverage_problems(settings, table, rows, "the table", settings.sexes[:1], years)
        newborn = rows[(rows["age"] == 0) & (rows["maturity"] > 0)]
        if len(newborn) and not recruit_lag(settings, tables) and not settings.spawning.timing:
            what = "fish of age 0 are mature, but they arrive only after spawning on the first day"
            yield Problem(table.at(newborn.index), what, "Write 0, or give a later spawning.timing.")
    if table := tables.get(BEFORE_SPAWNING):
        rows = table.frame.assign(sex=settings.sexes[0])
        yield from _coverage_problems(settings, table, rows, "the table", settings.sexes[:1], years)
        if settings.spawning.timing:
            what = f"the time of spawning is given here, and by the table {BEFORE_SPAWNING}"
            yield Problem(locate(("spawning", "timing")), what, "Remove the key or the table.")
        if settings.calendar.count > 1 or settings.recruitment.settlements:
            what = "this table is for a model without seasons or settlements"
            yield Problem(table.source, what, "Give spawning.timing in its place.")


def _weight_problems(settings: Settings, table: Table, years: range) -> Iterator[Problem]:
    known = [*_STOCK_SERIES, *settings.fleets, *(f"{name}.discards" for name in settings.fisheries)]
    if "stock" not in set(table.frame["series"]):
        remedy = "Give the weights on the first day of the year."
        yield Problem(table.source, "there is no series 'stock'", remedy)
    for name in set(_STOCK_SERIES) & set(settings.fleets):
        yield Problem(table.source, f"'{name}' is both a fleet and a series of its own", "Rename the fleet.")
    for name, rows in table.frame.groupby("series"):
        if name in known:
            sexes = settings.sexes[:1] if name == "spawning" else settings.sexes
            yield from _coverage_problems(settings, table, rows, f"'{name}'", sexes, years)
        else:
            yield Problem(table.at(rows.index), f"'{name}' is not a series or a fleet", suggest(name, known))


def _coverage_problems(
    settings: Settings, table: Table, rows: pd.DataFrame, subject: str, sexes: Sequence[str], years: range
) -> Iterator[Problem]:
    """The rows must give every sex and age, in every year or in a single one."""
    if "season" in rows and subject != "'spawning'":
        for season in range(1, settings.calendar.count + 1):
            of_season = rows[rows["season"] == season].drop(columns="season")
            if len(of_season) and set(of_season["year"]) != set(rows["year"]):
                yield Problem(table.source, f"{subject} has other years in season {season}", "Give the same.")
            yield from _coverage_problems(
                settings, table, of_season, f"{subject} in season {season}", sexes, years
            )
        return
    if "season" in rows and set(rows["season"]) != {
        season := settings.calendar.season_of(settings.spawning.timing) + 1
    }:
        yield Problem(
            table.at(rows.index), f"the fish spawn in season {season}", "Give 'spawning' that alone."
        )
        return
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    last_year = years[-1] + settings.stock.forecast_years
    given = rows["year"].unique()
    cells = pd.MultiIndex.from_product([given, sexes, ages])
    present = pd.MultiIndex.from_frame(rows[["year", "sex", "age"]])
    strays = rows[~present.isin(cells) | ~rows["year"].between(years[0], last_year)]
    if rows.empty:
        yield Problem(table.source, f"{subject} has no rows", "Add them, or remove the table.")
    elif len(strays):
        remedy = (
            f"{subject} takes {' and '.join(sexes)}, ages {ages[0]} to {ages[-1]}, {years[0]} to {last_year}."
        )
        if (strays["year"] > last_year).any():
            remedy += " For later years, raise stock.forecast_years."
        what = "the year, sex or age is not the model's"
        yield Problem(table.at(strays.index), what, remedy[0].upper() + remedy[1:])
    elif absent := [f"{sex} age {age} in {year}" for year, sex, age in cells[~cells.isin(present)]]:
        yield Problem(table.source, f"{subject} has no row for {listing(absent, 3)}", "Add the rows.")
    elif len(given) > 1 and (gaps := sorted(set(years) - set(given))):
        remedy = "Give every year, or a single year that stands for all."
        yield Problem(table.source, f"{subject} has no rows for {listing(gaps)}", remedy)
