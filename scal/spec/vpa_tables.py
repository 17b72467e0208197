"""What a VPA makes of its tables: the catch at age, its totals, and the series that tune it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.spec import age_tables
from scal.spec.layouts import LAYOUTS, NUMBERS_AT_AGE
from scal.spec.series import Series
from scal.spec.settings import Settings
from scal.spec.table import Table

SHARED_SD = "vpa.sd"
TOTALS = "the totals of the catch at age"
"""The source of the catch table that scal makes for a VPA."""
_STARTING_SD = 0.5


def catch_rows(settings: Settings, tables: Mapping[str, Table]) -> pd.DataFrame:
    frame = tables[NUMBERS_AT_AGE].frame
    return frame[frame["fleet"].isin(settings.fisheries)]


def catch_at_age(settings: Settings, tables: Mapping[str, Table], years: range) -> np.ndarray:
    """By [year, fishery, age], and NaN where there is no row."""
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    cells = pd.MultiIndex.from_product([years, list(settings.fisheries), np.array(ages, float)])
    caught = catch_rows(settings, tables).groupby(["year", "fleet", "age"])["value"].sum()
    return caught.reindex(cells).to_numpy(float).reshape(len(years), -1, len(ages))


def catch_totals(settings: Settings, tables: Mapping[str, Table], years: range) -> Table:
    """The catch table: numbers, or their sum of products with the fishery's weights at age."""
    caught = catch_at_age(settings, tables, years)
    totals = []
    for number, (name, fishery) in enumerate(settings.fisheries.items()):
        series = name if name in age_tables.weight_series(tables) else "stock"
        weight = settings.units.to_biomass * age_tables.weights(tables, series, years)[:, 0, 0]
        per_fish = 1.0 if fishery.catch_in == "numbers" else weight
        totals.append(np.sum(caught[:, number] * per_fish, axis=1))
    cells = pd.MultiIndex.from_product([years, list(settings.fisheries)], names=["year", "fleet"])
    frame = pd.DataFrame({"catch": np.column_stack(totals).ravel()}, cells).sort_index().reset_index()
    return Table(frame, TOTALS, is_tidy=True)


def with_tuning_defaults(settings: Settings, tables: Mapping[str, Table]) -> dict[str, Any]:
    """The settings as a model file has them, with those of least squares filled in.

    Each age of a survey has a catchability, and all indices without an SD of their own share one.
    """
    raw = settings.model_dump(exclude_none=True)
    for name, fleet in raw["fleets"].items():
        for table in ("indices",) if name in settings.fisheries else ("indices", NUMBERS_AT_AGE):
            key = str(LAYOUTS[table].section)
            if key not in fleet or table not in tables:
                continue
            frame = tables[table].frame
            span = getattr(settings.fleets[name], key).span
            rows = frame[(frame["fleet"] == name) & frame["year"].between(*span)]
            if table == NUMBERS_AT_AGE and len(rows):
                seen = sorted(set(rows["age"].astype(int)))
                fleet[key].setdefault("catchability", {str(age): {} for age in seen})
            if "sd" not in fleet[key] and rows.reindex(columns=["log_sd"])["log_sd"].isna().any():
                fleet[key]["sd"] = {"same_as": SHARED_SD}
                raw["vpa"].setdefault("sd", {"value": _STARTING_SD})
    return raw


def tuning_series(settings: Settings, all_series: Iterable[Series]) -> Iterator[Series]:
    """The catch at age is known exactly, and so is not among the observations."""
    assert settings.vpa is not None
    for series in all_series:
        if series.fleet in settings.vpa.mean_indices:
            yield dataclasses.replace(series, rows=series.rows.assign(timing=np.nan))
        elif not (series.table == NUMBERS_AT_AGE and series.fleet in settings.fisheries):
            yield series
