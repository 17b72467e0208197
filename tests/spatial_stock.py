"""A simulated stock with two areas, two seasons, movement and tags."""

import copy
import itertools

import jax
import numpy as np
import pandas as pd

import scal
from scal.engine.compiled import Compiled

YEARS = range(2001, 2021)
AGES = range(1, 9)
AREAS = ("north", "south")
LOG_ODDS = {"north_to_south": -1.2, "south_to_north": -2.0}


def _logistic(midpoint):
    return {"form": "logistic", "by": "age", "midpoint": {"value": midpoint}, "width": 1.5}


def _fishery(area, midpoint):
    return {
        "kind": "fishery",
        "area": area,
        "selectivity": _logistic(midpoint),
        "ages": {"sample_size": 100},
        "tag_reporting": {"rate": 0.8},
    }


SETTINGS = {
    "name": "Simulated stock in two areas",
    "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
    "stock": {"plus_age": AGES[-1], "female_fraction": 1.0, "length_bins": list(range(10, 90, 10))},
    "seasons": {"months": [4, 8]},
    "areas": {"north": {}, "south": {"log_share": {"value": -0.4}}},
    "movement": {
        "routes": {
            name: {"from_area": name[:5], "to_area": name[-5:], "log_odds": {"value": value}, "first_age": 2}
            for name, value in LOG_ODDS.items()
        }
    },
    "biology": {
        "combined": {
            "natural_mortality": 0.3,
            "growth": {"asymptotic_length": 70, "rate": 0.3, "t0": 0, "cv": 0.1},
            "weight": {"coefficient": 1e-5, "exponent": 3},
        }
    },
    "size": {"steps_per_year": 4},
    "maturity": {"by": "age", "midpoint": 3, "width": 1},
    "recruitment": {"form": "beverton_holt", "unfished": {"value": 4000}, "steepness": 0.8, "sd": 0.4},
    "fleets": {
        "trawl": _fishery("north", 2.5),
        "longline": _fishery("south", 3.5),
        "survey": {
            "kind": "survey",
            "timing": 0.5,
            "selectivity": {"form": "logistic", "by": "age", "midpoint": 2, "width": 1.5},
            "index": {"measures": "biomass"},
        },
    },
    "tags": {"mixing_periods": 1, "last_period": 8, "chronic_loss": 0.05, "overdispersion": 1.5},
}


def _grid(**columns):
    return pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))


def tables():
    """The design of the sampling, with placeholders for the observations."""
    catch = _grid(year=YEARS, season=(1, 2), fleet=("trawl", "longline"))
    trend = np.interp(catch["year"], (2001, 2012, 2020), (0.2, 1.0, 0.6))
    level = np.where(catch["fleet"] == "trawl", 300, 400) * np.where(catch["season"] == 1, 0.6, 1.4)
    releases = _grid(year=YEARS[4:16:3], area=AREAS).assign(season=1, sex="combined", age=3, released=2000)
    releases["group"] = releases["area"] + "_" + releases["year"].astype(str)
    return {
        "catch": catch.assign(catch=trend * level),
        "indices": _grid(year=YEARS, fleet=["survey"], area=AREAS).assign(value=1000.0, log_sd=0.2),
        "age_compositions": _grid(
            year=YEARS[::2], fleet=("trawl", "longline"), season=(1, 2), sex=["combined"], age=AGES
        ).assign(proportion=1 / len(AGES)),
        "tag_releases": releases,
        "tag_recaptures": releases[["group", "year"]].assign(season=2, fleet="trawl", recaptured=1),
    }


def model(changes=None, **replaced):
    """With the true parameter values. A table that is None is left out."""
    frames = {name: frame for name, frame in (tables() | replaced).items() if frame is not None}
    settings = copy.deepcopy(SETTINGS)
    for key, value in (changes or {}).items():
        *path, last = key.split(".")
        section = settings
        for part in path:
            section = section.setdefault(part, {})
        section.pop(last, None) if value is None else section.update({last: value})
    return scal.load(settings, data=frames)


def simulated(seed=1):
    """Its parameter values are the true ones."""
    return scal.simulate(model(), seed=seed, new_recruitment=True)


def _stock(program, x):
    values = program.packing.values(x)
    history = program.density.history(values)
    stock = history.stock
    expected = [comparison.expected for comparison in program.density.comparisons(values, history)]
    return stock.years, stock.catch, expected


def history(of_model):
    """Its years, its catches and each group's predictions. This compiles far less than `scal.evaluate`."""
    compiled = Compiled(of_model)
    return jax.device_get(compiled.objective.run(_stock, compiled.start()))


def recovery(seeds):
    """By stock: relative errors of the odds of movement and the areas' biomass, and 95% limits' cover."""
    neutral = {f"movement.routes.{name}.log_odds": -1.6 for name in LOG_ODDS}
    neutral |= {"areas.south.log_share": 0.0, "recruitment.unfished": 6000.0}
    errors, covered = [], []
    for seed in seeds:
        stock = simulated(seed)
        true = scal.evaluate(stock).series.set_index(["quantity", "year"])["estimate"]
        labels = stock.parameters.index
        fit = scal.fit(
            stock.with_values(dict.fromkeys(labels[labels.str.contains("deviations")], 0.0) | neutral)
        )
        assert fit.converged
        routes = fit.parameters.loc[list(neutral)[:2], ["estimate", "lower", "upper"]]
        cells = [(f"spawning_biomass.{area}", year) for area in AREAS for year in (YEARS[10], YEARS[-1])]
        biomass = fit.series.set_index(["quantity", "year"]).loc[cells, list(routes)]
        table = pd.concat([np.exp(routes), biomass.set_axis([f"{name} {year}" for name, year in cells])])
        table["true"] = [*np.exp(list(LOG_ODDS.values())), *true[cells]]
        errors.append(table["estimate"] / table["true"] - 1)
        covered.append(table["true"].between(table["lower"], table["upper"]))
    return pd.DataFrame(errors), pd.DataFrame(covered)
