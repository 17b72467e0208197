"""Writes the SIMULATED tables of this folder, and cuts all tables for the short models. See SOURCES.md."""

from pathlib import Path

import numpy as np
import pandas as pd

import scal

HERE = Path(__file__).parent
YEARS, AGES, BINS = range(1888, 2015), np.arange(31), range(2, 26)
GROWTH = {"female": (200, 0.045), "male": (105, 0.095)}  # in 2014: asymptotic length (cm) and rate
SIZE = {
    1925: 1.05,
    1975: 1.4,
    1990: 1.25,
    1997: 1.15,
    2005: 1.04,
    2014: 1.0,
}  # length from age 12, over 2014's
SMALL_FLEETS = ("wastage", "bycatch", "sport")


def weights() -> pd.DataFrame:
    cells = pd.MultiIndex.from_product(
        [["stock"], YEARS, GROWTH, AGES], names=["series", "year", "sex", "age"]
    )
    table = cells.to_frame(index=False)
    asymptote, rate = np.array([GROWTH[sex] for sex in table["sex"]]).T
    size = np.interp(table["year"], list(SIZE), list(SIZE.values())) ** np.minimum(table["age"] / 12, 1)
    length = size * asymptote * -np.expm1(-rate * (table["age"] + 2.5))
    return table.assign(weight=(6.92e-6 * length**3.24).round(2), simulated=1)


def ageing_error() -> pd.DataFrame:
    """Surface readings fall short beyond age 15. Break-and-bake readings are unbiased."""
    surface = {"mean": AGES + 0.5 - 0.4 * np.maximum(AGES - 15, 0), "sd": 0.2 + 0.06 * AGES}
    baked = {"mean": AGES + 0.5, "sd": 0.2 + 0.04 * AGES}
    kinds = (("surface", surface), ("baked", baked))
    return pd.concat(pd.DataFrame({"name": name, "age": AGES, **own}) for name, own in kinds).round(2)


def cells(samples: pd.DataFrame) -> pd.DataFrame:
    """A row for each bin of each sample. Surveys and wastage tell the sexes apart."""
    rows = []
    for year, fleet, size in samples[["year", "fleet", "sample_size"]].itertuples(index=False):
        is_survey = fleet.startswith("survey")
        is_surface = year < 2002 and not (is_survey and year == 1998)
        rows += [
            (year, fleet, 1, "surface" if is_surface else "baked", sex, age, size)
            for sex in (GROWTH if is_survey or fleet == "wastage" else ["combined"])
            for age in BINS
            if age <= 20 or not is_surface
        ]
    return pd.DataFrame(
        rows, columns=["year", "fleet", "sample", "ageing_error", "sex", "age", "sample_size"]
    )


def pooled(by_area: pd.DataFrame, samples: pd.DataFrame) -> pd.DataFrame:
    """Coastwide samples hold the fish of all areas' samples."""
    keys = ["year", "fleet", "sex", "age"]
    counts = by_area.assign(fleet=by_area["fleet"].str.split("_").str[0]).groupby(keys)["proportion"].sum()
    return cells(samples).join(counts, on=keys, how="inner")


def main() -> None:
    weights().to_csv(HERE / "weight_at_age.csv", index=False)
    ageing_error().to_csv(HERE / "ageing_error.csv", index=False)
    small = pd.DataFrame([(year, fleet, 50) for year in YEARS[-18:] for fleet in SMALL_FLEETS])
    samples = pd.read_csv(HERE / "sample_sizes.csv")
    samples = pd.concat([samples, small.set_axis(samples.columns, axis=1)])
    empty = cells(samples[~samples["fleet"].isin(["fishery", "survey"])])
    population = scal.load(
        "pacific-halibut-areas-long",
        data={"age_compositions": empty.assign(proportion=1.0)},
        settings={"fleets.*.ages.sample_size_factor": 1.0, "fleets.*.ages.pool_tails": 0.0},
        par=HERE / "population.csv",
    )
    keys = ["year", "fleet", "sex", "age"]
    drawn = scal.simulate(population, seed=2014).data["age_compositions"].set_index(keys)["proportion"]
    areas = empty.join(drawn, on=keys)
    areas["proportion"] = (areas["proportion"] * areas["sample_size"]).round().astype(int)
    coastwide = pooled(areas, samples[~samples["fleet"].str.contains("_")])
    for name, table in (("areas", areas), ("coastwide", coastwide)):
        table.assign(simulated=1).to_csv(HERE / f"ages_{name}.csv", index=False)
    for path in (HERE / "weight_at_age.csv", *HERE.glob("*_areas.csv"), *HERE.glob("*_coastwide.csv")):
        pd.read_csv(path).query("year >= 1996").to_csv(path.with_stem(f"{path.stem}_short"), index=False)


if __name__ == "__main__":
    main()
