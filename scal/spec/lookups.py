"""The tables that are inputs and not observations: ageing error, super-periods, covariates and aliases."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from scal.spec.age_tables import age_table_problems
from scal.spec.entries import declared
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.settings import Settings
from scal.spec.table import Table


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
    if isinstance(settings, Settings):
        yield from age_table_problems(settings, tables, years, locate)
        if table := tables.get("ageing_error"):
            yield from _ageing_error_problems(
                table, range(settings.stock.first_age, settings.stock.plus_age + 1)
            )
            for name in set(settings.ageing_error or ()) & set(table.frame["name"]):
                what = f"the table ageing_error defines '{name}' too"
                yield Problem(locate(("ageing_error", name)), what, "Rename or remove one.")
    if table := tables.get("super_periods"):
        yield from _super_period_problems(settings, table, years)
    if table := tables.get("aliases"):
        for alias, rows in table.frame[table.frame.duplicated("alias", keep=False)].groupby("alias"):
            yield Problem(table.at(rows.index), f"'{alias}' stands for more than one parameter", "Keep one.")
    names = list(tables["covariates"].frame["name"].unique()) if "covariates" in tables else []
    for path, name in _covariates_used(settings).items():
        if name not in names:
            remedy = suggest(name, names) if names else "Add that table."
            yield Problem(locate(path), f"the table covariates has no '{name}'", remedy)


def _super_period_problems(settings: Settings, table: Table, years: range) -> Iterator[Problem]:
    frame = table.frame
    if not isinstance(settings, Settings):
        yield Problem(table.source, "only an age-structured model has super-periods", "Remove the table.")
    if (outside := ~frame["year"].isin(years)).any():
        what = f"a super-period reaches outside the model's years, {years[0]} to {years[-1]}"
        yield Problem(table.at(frame.index[outside]), what, "Remove these rows.")
    is_undated = frame.reindex(columns=["season", "timing"]).isna().all(axis=1)
    if settings.calendar.count > 1 and is_undated.any():
        what = "the model has seasons, and this row has none"
        yield Problem(table.at(frame.index[is_undated]), what, "Give a season or a timing.")
    for name, rows in frame.groupby("name"):
        if not rows["weight"].any():
            yield Problem(table.at(rows.index), f"every weight of '{name}' is 0", "Give some year a weight.")


def _ageing_error_problems(table: Table, ages: range) -> Iterator[Problem]:
    for name, rows in table.frame.groupby("name"):
        if list(rows["age"]) != list(ages):
            remedy = f"Give one row for each true age from {ages[0]} to {ages[-1]}."
            yield Problem(table.at(rows.index), f"'{name}' does not have the model's ages", remedy)


def lookup_notes(settings: Settings, tables: Mapping[str, Table], years: range) -> Iterator[str]:
    if "super_periods" in tables:
        named = {name for table in tables.values() for name in table.frame.get("super_period", ())}
        if unused := sorted(set(tables["super_periods"].frame["name"]) - named):
            yield f"super_periods: no sample names {listing(unused)}."
    used = dict.fromkeys(_covariates_used(settings).values())
    for name in used:
        if absent := sorted(set(years) - set(covariate(tables, name).index)):
            yield f"covariates: '{name}' is taken as 0 in {listing(absent)}."
    if "covariates" in tables and (idle := sorted(set(tables["covariates"].frame["name"]) - set(used))):
        yield f"covariates: no parameter uses {listing(idle)}."
