"""Variants of the bundled simulated catch-at-age stock."""

import numpy as np
import pandas as pd
import stocks

import scal

TEMPLATE = "simulated-catch-at-age"
YEARS = range(1991, 2026)
AGES = range(1, 7)
PROCESS_ERROR = {
    "process_error": {"sd": {"value": 0.15}},
    "recruitment.deviations": None,
    "recruitment.sd": {"value": 0.5},
    "fleets.survey.index": {"measures": "biomass", "sd": 0.15, "catchability": {"value": 1e-3}},
    "fleets.*.lengths.sd": 0.25,
}
"""For `stocks.plain`."""


def template(settings=None, **tables):
    model = scal.load(TEMPLATE)
    return scal.load(TEMPLATE, settings=settings, data=model.data | tables)


def with_every_option():
    """With correlated process errors from an equilibrium, and every kind of observation error."""
    numbers = template().data["numbers_at_age"]
    random = np.random.default_rng(0)
    numbers["weight"] = np.where(numbers["fleet"] == "spring", random.uniform(0.5, 2, len(numbers)), np.nan)
    numbers["log_sd"] = np.where((numbers["fleet"] == "autumn") & (numbers["age"] == 2), 0.4, np.nan)
    numbers["plus_group"] = (numbers["fleet"] == "autumn") & (numbers["age"] == 4)
    numbers.loc[(random.random(len(numbers)) < 0.1), "value"] = 0.0
    before = stocks.table(year=YEARS, age=AGES, natural=0.4).assign(fishing=random.random(35 * 6))
    settings = {
        "recruitment.autocorrelation": {"value": 0.4},
        "recruitment.bias_correction": {},
        "recruitment.unfished": {"value": 60_000},
        "process_error": {
            "sd": {"2": {"value": 0.3}, "3-6": {"value": 0.2}},
            "age_correlation": {"value": 0.5},
            "year_correlation": {"value": -0.3},
            "bias_correction": True,
        },
        "fleets.fishery.f.random_walk.correlation_form": "common",
        "fleets.fishery.catch_multiplier": {
            "value": 1,
            "estimate": False,
            "blocks": [{"first_year": 2020, "value": 0.8}],
        },
        "fleets.fishery.numbers_at_age.variance_power": {"2-6": 1.8},
        "fleets.spring.numbers_at_age.correlation": {"1": 0.2, "2-4": 0.6},
        "fleets.autumn.numbers_at_age.power": {"1-2": 1.1},
    }
    tables = {"numbers_at_age": numbers, "mortality_before_spawning": before}
    return scal.load(TEMPLATE, settings=settings, data=template().data | tables)


def series(values, prefix):
    """By [year, key], from values whose names are `prefix.key[year]`."""
    chosen = values[values.index.str.startswith(prefix)]
    parts = chosen.index.str.extract(r"\.([^.]+)\[(\d+)\]$")
    return pd.Series(chosen.to_numpy(), pd.MultiIndex.from_frame(parts)).unstack(0).to_numpy()
