"""The tables that are inputs and not observations: weight at age, ageing error, covariates and aliases."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from scal.spec.entries import declared
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.settings import Settings
from scal.spec.table import Table

_OWN_SERIES = ("stock", "spawning")


def weight_series(tables: Mapping[str, Table]) -> list[str]:
    return list(tables["weight_at_age"].frame["series"].unique()) if "weight_at_age" in tables else []


def weights(table: Table, series: str, years: range) -> np.ndarray:
    """By [year, sex, age]. A year that is not given takes the latest before it, or else the first."""
    rows = table.frame[table.frame["series"] == series]
    given = rows["year"].unique()
    by_year = rows["weight"].to_numpy().reshape(len(given), rows["sex"].nunique(), -1)
    return by_year[np.maximum(np.searchsorted(given, years, side="right") - 1, 0)]


def covariate(tables: Mapping[str, Table], name: str) -> pd.Series:
    """By year."""
    frame = tables["covariates"].frame
    return frame[frame["name"] == name].set_index("year")["value"]


def _covariates_used(settings: Settings) -> dict[tuple[str | int, ...], str]:
    effects = ((path, getattr(item, "covariate", None)) for path, item in declared(settings))
    return {(*path, "covariate"): effect.name for path, effect in effects if effect}


def lookup_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    if not isinstance(settings, Settings):
        tables = {name: own for name, own in tables.items() if name in ("aliases", "covariates")}
    else:
        ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    if table := tables.get("weight_at_age"):
        yield from _weight_problems(settings, table, years, ages)
    if table := tables.get("ageing_error"):
        for name, rows in table.frame.groupby("name"):
            if list(rows["age"]) != list(ages):
                remedy = f"Give one row for each true age from {ages[0]} to {ages[-1]}."
                yield Problem(table.at(rows.index), f"'{name}' does not have the model's ages", remedy)
    if table := tables.get("aliases"):
        for alias, rows in table.frame[table.frame.duplicated("alias", keep=False)].groupby("alias"):
            yield Problem(table.at(rows.index), f"'{alias}' stands for more than one parameter", "Keep one.")
    names = list(tables["covariates"].frame["name"].unique()) if "covariates" in tables else []
    for path, name in _covariates_used(settings).items():
        if name not in names:
            remedy = suggest(name, names) if names else "Add that table."
            yield Problem(locate(path), f"the table covariates has no '{name}'", remedy)


def _weight_problems(settings: Settings, table: Table, years: range, ages: range) -> Iterator[Problem]:
    known, last = [*_OWN_SERIES, *settings.fleets], years[-1] + settings.stock.forecast_years
    if "stock" not in set(table.frame["series"]):
        yield Problem(
            table.source, "there is no series 'stock'", "Give the weights on the first day of the year."
        )
    for name in set(_OWN_SERIES) & set(settings.fleets):
        yield Problem(table.source, f"'{name}' is both a fleet and a series of its own", "Rename the fleet.")
    for name, rows in table.frame.groupby("series"):
        sexes, given = settings.sexes[: 1 if name == "spawning" else 2], rows["year"].unique()
        cells = pd.MultiIndex.from_product([given, sexes, ages])
        present = pd.MultiIndex.from_frame(rows[["year", "sex", "age"]])
        strays = rows[~present.isin(cells) | ~rows["year"].between(years[0], last)]
        if name not in known:
            yield Problem(table.at(rows.index), f"'{name}' is not a series or a fleet", suggest(name, known))
        elif len(strays):
            remedy = (
                f"'{name}' takes {' and '.join(sexes)}, ages {ages[0]} to {ages[-1]}, {years[0]} to {last}."
            )
            yield Problem(table.at(strays.index), "the year, sex or age is not the model's", remedy)
        elif absent := [f"{sex} age {age} in {year}" for year, sex, age in cells[~cells.isin(present)]]:
            yield Problem(table.source, f"'{name}' has no row for {listing(absent, 3)}", "Add the rows.")
        elif len(given) > 1 and (gaps := sorted(set(years) - set(given))):
            remedy = "Give every year, or a single year that stands for all."
            yield Problem(table.source, f"'{name}' has no rows for {listing(gaps)}", remedy)


def lookup_notes(settings: Settings, tables: Mapping[str, Table], years: range) -> Iterator[str]:
    used = dict.fromkeys(_covariates_used(settings).values())
    for name in used:
        if absent := sorted(set(years) - set(covariate(tables, name).index)):
            yield f"covariates: '{name}' is taken as 0 in {listing(absent)}."
    if "covariates" in tables and (idle := sorted(set(tables["covariates"].frame["name"]) - set(used))):
        yield f"covariates: no parameter uses {listing(idle)}."
