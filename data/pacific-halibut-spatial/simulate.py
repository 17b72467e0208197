"""Writes the SIMULATED ages. With --refit, it first makes their population again. See SOURCES.md."""

import sys
from pathlib import Path

import pandas as pd

import scal

HERE = Path(__file__).parent
MODEL = "pacific-halibut-spatial"
SURVEY = {"peak": 12.0, "ascending": 2.9, "male.peak": 2.0, "male.ascending": 0.0, "male.height": 0.6}
FISHERY = {"peak": 14.0, "ascending": 2.9}
INVENTED = {"biology.male.natural_mortality": 0.13} | {
    f"fleets.{fleet}_{area}.age_selectivity.{key}": value
    for fleet, curve in (("survey", SURVEY), ("fishery", FISHERY))
    for area in ("2", "3", "4", "4B")
    for key, value in curve.items()
}


def empty_samples() -> pd.DataFrame:
    """The years, bins and real sample sizes of the models with areas as fleets."""
    table = pd.read_csv(HERE.parent / "pacific-halibut" / "ages_areas_short.csv")
    return table[table["fleet"].str.startswith(("survey_", "fishery_"))].assign(proportion=1.0)


def population() -> pd.Series:
    """Fitted to the real indices and the published coastwide spawning biomass, without any ages."""
    published = pd.read_csv(HERE / "published_spawning_biomass.csv", names=["year", "value"], header=0)
    indices = pd.concat([pd.read_csv(HERE / "indices.csv"), published.assign(fleet="published", log_sd=0.05)])
    index = {"measures": "spawning_biomass", "catchability": 1.0}
    settings = {
        "fleets.*.ages.weight": 0,
        "fleets.published": {"kind": "survey", "timing": 0, "index": index},
    }
    settings["fleets.published"]["age_selectivity"] = {"form": "flat"}
    data = {"indices": indices, "age_compositions": empty_samples()}
    fit = scal.fit(scal.load(MODEL, data=data, settings=settings | INVENTED))
    assert fit.converged, fit.verdict
    estimates = fit.parameters.query("estimated")["estimate"]
    return pd.concat([pd.Series(INVENTED), estimates]).round(4).rename("estimate").rename_axis("name")


def ages() -> pd.DataFrame:
    empty = empty_samples()
    model = scal.load(
        MODEL,
        data={"age_compositions": empty},
        settings={"fleets.*.ages.sample_size_factor": 1.0, "fleets.*.ages.pool_tails": 0.0},
        par=HERE / "population.csv",
    )
    keys = ["year", "fleet", "sex", "age"]
    drawn = scal.simulate(model, seed=2014).data["age_compositions"].set_index(keys)["proportion"]
    shares = empty.join(drawn.rename("drawn"), on=keys)["drawn"]
    return empty.assign(proportion=(shares * empty["sample_size"]).round().astype(int))


if __name__ == "__main__":
    if "--refit" in sys.argv:
        population().to_csv(HERE / "population.csv")
    ages().to_csv(HERE / "ages.csv", index=False)
