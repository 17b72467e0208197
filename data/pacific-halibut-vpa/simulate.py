"""Writes the tables of this folder, which are all partly SIMULATED. See SOURCES.md."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import scal

HERE = Path(__file__).parent
COASTWIDE = HERE.parent / "pacific-halibut"
YEARS = range(1996, 2015)
FIRST_AGE, PLUS_AGE = 2, 15
FISH_AGED = {"fishery": 10_000, "wastage": 2000, "bycatch": 2000, "sport": 2000, "personal_use": 2000}
MATURITY = {"midpoint": 11.6, "width": 4.5, "first_age": 8}  # as in the coastwide models


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(COASTWIDE / f"{name}.csv").query("year in @YEARS")


def weighed(fish: pd.DataFrame) -> pd.DataFrame:
    """With each row's weight, and its age among the VPA's."""
    weights = table("weight_at_age").set_index(["year", "sex", "age"])["weight"]
    fish = fish.join(weights, on=["year", "sex", "age"])
    return fish.assign(true_age=fish["age"], age=fish["age"].clip(FIRST_AGE, PLUS_AGE))


def true_catches() -> pd.DataFrame:
    """The relative numbers that each source takes from the simulated population, by year, sex and age."""
    fit = scal.evaluate(scal.load("pacific-halibut-areas-long", par=COASTWIDE / "population.csv"))
    arrays = fit.arrays.sel(year=list(YEARS))
    mid_year = arrays["numbers"] * np.exp(-arrays["natural_mortality"] / 2)
    rates = fit.series.pivot_table("estimate", "year", "quantity").loc[list(YEARS)]
    parts = []
    for name in arrays["fishery"].to_numpy():
        rate = rates[f"fishing_mortality.{name}"].to_xarray()
        caught = (mid_year * arrays["selectivity_at_age"].sel(fleet=name, drop=True) * rate).to_series()
        source = "fishery" if name.startswith("fishery") else name
        parts.append(caught.rename("fish").reset_index().assign(fleet=source))
    return pd.concat(parts, ignore_index=True)


def read_as(method: str) -> np.ndarray:
    """By [true age, age of the VPA]: the chance of each reading."""
    error = pd.read_csv(COASTWIDE / "ageing_error.csv").query("name == @method")
    edges = np.r_[-np.inf, np.arange(FIRST_AGE + 1, PLUS_AGE + 1), np.inf]
    return np.diff(norm.cdf(edges, error[["mean"]].to_numpy(), error[["sd"]].to_numpy()))


def catch_at_age(random: np.random.Generator) -> pd.DataFrame:
    """Samples with ageing error, raised to the real removals by the mean weight at each age as it is read."""
    fish = weighed(true_catches())
    fish = fish.assign(biomass=fish["fish"] * fish["weight"])
    by_true_age = fish.groupby(["year", "fleet", "true_age"])[["fish", "biomass"]].sum()
    removals = table("catch_coastwide").set_index(["year", "fleet"])["catch"]
    parts = []
    for (year, fleet), caught in by_true_age.groupby(["year", "fleet"]):
        numbers, biomass = caught.to_numpy().T @ read_as("surface" if year < 2002 else "baked")
        weight = (biomass / numbers).round(2)
        counts = random.multinomial(FISH_AGED[fleet], numbers / numbers.sum())
        thousands = counts * 1000 * removals[year, fleet] / (counts @ weight)
        columns = {"year": year, "fleet": fleet, "age": range(FIRST_AGE, PLUS_AGE + 1)}
        parts.append(pd.DataFrame(columns | {"value": thousands.round(4), "weight": weight}))
    return pd.concat(parts)


def survey_samples() -> pd.DataFrame:
    """The counts that the coastwide models fit, with the weight and the spawning output of each fish."""
    fish = weighed(table("ages_coastwide").query("fleet == 'survey'")).rename(columns={"proportion": "count"})
    mature = 1 / (1 + 19 ** ((MATURITY["midpoint"] - fish["true_age"]) / MATURITY["width"]))
    spawns = (fish["sex"] == "female") & (fish["true_age"] >= MATURITY["first_age"])
    return fish.assign(output=spawns * mature * fish["weight"])


def survey_at_age(fish: pd.DataFrame) -> pd.DataFrame:
    """The real catch rate, shared out by the samples. Before 1997 it covers Areas 2 and 3 alone."""
    counts = fish.groupby(["year", "age"])["count"].sum()
    catch_rate = table("indices_coastwide").query("fleet == 'survey'").set_index("year")["value"]
    index = (counts / counts.groupby("year").sum()).mul(catch_rate, level="year").round(5)
    return index.rename("value").reset_index().query("year >= 1997 and age >= 6").assign(fleet="survey")


def stock_weights(fish: pd.DataFrame) -> pd.DataFrame:
    """Means over the sexes in the survey's ratio. Below age 8 it has few fish, and the sexes count alike."""
    counts = fish["count"].where(fish["age"] >= MATURITY["first_age"], 1.0)
    keys = [fish["year"], fish["age"]]
    means = {
        series: (counts * fish[column]).groupby(keys).sum() / counts.groupby(keys).sum()
        for series, column in (("stock", "weight"), ("spawning", "output"))
    }
    return pd.concat(means, names=["series"]).round(3).rename("weight").reset_index()


def main() -> None:
    caught = catch_at_age(np.random.default_rng(2014))
    fish = survey_samples()
    numbers = pd.concat([caught, survey_at_age(fish)])[["year", "fleet", "age", "value"]]
    numbers.assign(simulated=1).to_csv(HERE / "numbers_at_age.csv", index=False)
    weights = pd.concat([stock_weights(fish), caught.rename(columns={"fleet": "series"})])
    weights = weights.assign(sex="combined")[["series", "year", "sex", "age", "weight"]]
    weights.assign(simulated=1).to_csv(HERE / "weight_at_age.csv", index=False)


if __name__ == "__main__":
    main()
