"""The Lowestoft tables in the long form of the model's own."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from scal.files.lowestoft.age_table import AgeTable
from scal.files.lowestoft.data import FISHERY, Data, Fleet
from scal.spec.age_tables import BEFORE_SPAWNING, MATURITY, MORTALITY, WEIGHT
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.table import Table


def needs_spawning_table(data: Data) -> bool:
    """Without it, spawning is on the first day, before any fish of age 0 arrive."""
    biology = data.biology
    newborn_spawn = data.ages[0] == 0 and biology["mo"].values[:, 0].any()
    return bool(biology["pf"].values.any() or biology["pm"].values.any() or newborn_spawn)


def model_tables(
    data: Data, caught_ages: range, plus_groups: Collection[str], weights_are_variances: bool
) -> dict[str, Table]:
    """`plus_groups` are the surveys whose oldest age holds the older fish too."""
    biology = data.biology
    numbers = [
        _numbers(fleet, fleet.name in plus_groups, weights_are_variances)
        for fleet in data.fleets
        if fleet.is_by_age
    ]
    numbers[0] = numbers[0][numbers[0]["age"].isin(caught_ages)]
    weights = [
        _long(biology[kind], "weight").assign(series=series, sex="combined")
        for kind, series in (("sw", "stock"), ("cw", FISHERY))
    ]
    frames = {
        NUMBERS_AT_AGE: numbers,
        WEIGHT: weights,
        MORTALITY: [_long(biology["nm"], "natural_mortality").assign(sex="combined")],
        MATURITY: [_long(biology["mo"], "maturity")],
    }
    if needs_spawning_table(data):
        frames[BEFORE_SPAWNING] = [
            _long(biology["pf"], "fishing").assign(natural=biology["pm"].values.ravel())
        ]
    if indices := [_numbers(fleet) for fleet in data.fleets if not fleet.is_by_age]:
        frames["indices"] = [rows[rows["value"] > 0].drop(columns="age") for rows in indices]
    folder = Path(data.catch.observations.source).parent
    return {
        name: Table(pd.concat(parts, ignore_index=True), f"{folder}, translated {name}")
        for name, parts in frames.items()
    }


def _long(table: AgeTable, column: str) -> pd.DataFrame:
    years, ages = np.meshgrid(table.years, table.ages, indexing="ij")
    return pd.DataFrame({"year": years.ravel(), "age": ages.ravel(), column: table.values.ravel()})


def _numbers(fleet: Fleet, has_plus_group: bool = False, weights_are_variances: bool = False) -> pd.DataFrame:
    """A missing value keeps its row, as a 0, since its year is among the model's."""
    table = fleet.observations
    rows = _long(table, "value").assign(fleet=fleet.name)
    rows["value"] = rows["value"].where(fleet.is_observed.ravel(), 0.0)
    if has_plus_group:
        rows["plus_group"] = rows["age"] == table.ages[-1]
    if table.weights is not None and weights_are_variances:
        rows["log_sd"] = np.sqrt(table.weights.ravel())
    elif table.weights is not None:
        rows["weight"] = table.weights.ravel()
    return rows
