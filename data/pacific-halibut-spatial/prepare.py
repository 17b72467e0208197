"""Writes the real tables of the model from the published ones. See SOURCES.md."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
AS_FLEETS = HERE.parent / "pacific-halibut"
AREAS = {"2A": "2", "2B": "2", "2C": "2", "3A": "3", "3B": "3", "4A": "4", "4CDE": "4", "4": "4", "4B": "4B"}
JUVENILE_AGE, ADULT_AGE = 2, 6


def published(name: str) -> pd.DataFrame:
    table = pd.read_csv(HERE / f"published_{name}.csv", index_col=0)
    return table.rename(index={"4D": "4CDE"}, columns={"4D": "4CDE"})


def by_area(table: pd.DataFrame) -> pd.DataFrame:
    """Adds up the columns of each area's regulatory areas, and drops any total."""
    return table.T.groupby(AREAS).sum().T


def long(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    return table.rename_axis(columns=column).stack().rename(value).reset_index()


def bottom_shares() -> pd.Series:
    """By least squares: the coastwide catch rate is the areas' mean, weighted by bottom area."""
    rates = published("survey_wpue")
    coastwide, last = rates.pop("coastwide"), rates.pop("4CDE")
    shares = np.linalg.lstsq(rates.sub(last, axis=0), coastwide - last)[0]
    return pd.Series([*shares, 1 - shares.sum()], [*rates, "4CDE"]).round(4)


def survey_biomass() -> pd.DataFrame:
    """By year and regulatory area, in parts of the coastwide catch rate."""
    return published("survey_wpue").drop(columns="coastwide") * bottom_shares()


def pooled(rates: pd.DataFrame) -> pd.DataFrame:
    """Destinations are added up, and origins are averaged by their mean survey biomass."""
    weights = survey_biomass().mean()[rates.index]
    weighted = by_area(rates).mul(weights, axis=0).groupby(AREAS).sum()
    return weighted.div(weights.groupby(AREAS).sum(), axis=0)


def movement() -> pd.DataFrame:
    adults = pooled(published("adult_movement"))
    measured = pooled(published("juvenile_movement")).reindex(columns=adults.columns, fill_value=0.0)
    juveniles = measured.combine_first(adults)
    rows = pd.concat(
        long(rates.rename_axis("from_area"), "to_area", "share").assign(age=age)
        for age, rates in ((JUVENILE_AGE, juveniles), (ADULT_AGE, adults))
    ).query("from_area != to_area")
    rows[["from_area", "to_area"]] = "area_" + rows[["from_area", "to_area"]]
    return rows.assign(sex="combined")[["from_area", "to_area", "sex", "age", "share"]].round(4)


def catch() -> pd.DataFrame:
    landings, removals = by_area(published("landings")), by_area(published("removals"))
    other = removals - landings.T.groupby({"2": "2", "3": "3", "4": "4", "4B": "4"}).sum().T
    return long(landings.add_prefix("fishery_").join(other.add_prefix("other_")), "fleet", "catch").round(2)


def indices() -> pd.DataFrame:
    apportionment = long(by_area(survey_biomass()).add_prefix("area_"), "area", "value").round(3)
    real = pd.read_csv(AS_FLEETS / "indices_areas_short.csv")
    return pd.concat([real, apportionment.assign(fleet="apportionment")])


TABLES = (catch, indices, movement)

if __name__ == "__main__":
    for table in TABLES:
        table().to_csv(HERE / f"{table.__name__}.csv", index=False)
