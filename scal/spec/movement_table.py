"""The table of fixed movement: the share of an area's fish that go to each other area."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.settings import Settings
from scal.spec.table import Table

MOVEMENT = "movement"
_ROUNDING = 1e-6


def _rows(settings: Settings, table: Table) -> pd.DataFrame:
    """Rows without a season act at the end of the year."""
    frame = table.frame
    return frame.assign(season=frame.reindex(columns=["season"])["season"].fillna(settings.calendar.count))


def _given_shares(settings: Settings, table: Table) -> np.ndarray:
    """By [season, origin, destination, sex, age], with NaN where no row applies.

    A row holds from its age until the next that its route has. One of a single sex replaces one of both.
    """
    areas = settings.area_names
    stock = settings.stock
    ages = np.arange(stock.first_age, stock.plus_age + 1)
    shares = np.full(
        (settings.calendar.count, len(areas), len(areas), len(settings.sexes), len(ages)), np.nan
    )
    rows = _rows(settings, table)
    for row in rows.assign(is_sexed=rows["sex"] != "combined").sort_values(["is_sexed", "age"]).itertuples():
        sexes = settings.sexes.index(row.sex) if row.is_sexed else slice(None)
        route = shares[int(row.season) - 1, areas.index(row.from_area), areas.index(row.to_area)]
        route[sexes, ages >= row.age] = row.share
    return shares


def movement_shares(settings: Settings, table: Table) -> np.ndarray:
    """By [season, origin, destination, sex, age]. The fish that go nowhere stay."""
    stays = np.eye(len(settings.area_names))[:, :, None, None]
    leaving = (1 - stays) * np.nan_to_num(_given_shares(settings, table))
    return leaving + stays * np.maximum(1 - leaving.sum(axis=2, keepdims=True), 0.0)


def movement_problems(settings: Settings, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
    table = tables.get(MOVEMENT)
    has_routes = bool(settings.movement and settings.movement.routes)
    if table is None:
        if settings.movement and not has_routes:
            yield Problem(locate(("movement",)), "no fish move", f"Give routes, or a table {MOVEMENT}.")
        return
    if has_routes:
        yield Problem(locate(("movement", "routes")), "the table gives movement too", "Remove one of them.")
    if not settings.areas:
        yield Problem(table.source, "the model has no areas", "Name them, as in [areas.north].")
        return
    frame = table.frame
    if frame.empty:
        yield Problem(table.source, "it has no rows, so no fish move", "Add them, or remove the table.")
        return
    problems = [
        Problem(table.at(rows.index), f"the model has no area '{name}'", suggest(name, settings.area_names))
        for column in ("from_area", "to_area")
        for name, rows in frame[~frame[column].isin(settings.area_names)].groupby(column)
    ]
    faults = [
        (~frame["sex"].isin([*settings.sexes, "combined"]), "a model of one sex cannot use data by sex"),
        (frame["age"] > settings.stock.plus_age, "the age is above the plus group's"),
        (_rows(settings, table)["season"] > settings.calendar.count, "the season is not the model's"),
    ]
    problems += [
        Problem(table.at(frame.index[faulty]), what, "Correct or remove the row.")
        for faulty, what in faults
        if faulty.any()
    ]
    yield from problems or _sum_problems(settings, table)


def _sum_problems(settings: Settings, table: Table) -> Iterator[Problem]:
    given = _given_shares(settings, table)
    totals = np.nansum(given, axis=2)
    states_staying = ~np.isnan(np.einsum("tiisa->tisa", given))
    is_wrong = (totals > 1 + _ROUNDING) | (states_staying & (totals < 1 - _ROUNDING))
    for origin, name in enumerate(settings.area_names):
        if (ages := np.flatnonzero(is_wrong[:, origin].any(axis=(0, 1)))).size:
            total = totals[:, origin][is_wrong[:, origin]][0]
            at_ages = (ages + settings.stock.first_age).tolist()
            yield Problem(
                table.at(table.frame.index[table.frame["from_area"] == name]),
                f"the shares from '{name}' add up to {total:g} at age {listing(at_ages)}",
                "Give fractions. Without a row from an area to itself, the rest of its fish stay.",
            )
