"""A small Schaefer stock with SIMULATED data, whose size only a prior on catchability can tell."""

import numpy as np
import pandas as pd

import scal

YEARS = np.arange(1996, 2021)
CATCH = np.round(np.r_[np.linspace(40, 150, 13), np.linspace(140, 60, 12)])
LOG_Q_PRIOR = {"distribution": "normal", "mean": float(np.log(0.8)), "sd": 0.1}


def mean_biomass():
    biomass = [1000.0]
    for catch in CATCH:
        biomass.append(biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1000) - catch)
    return np.convolve(biomass, [0.5, 0.5], "valid")


def survey(fleet="survey", log_sd=0.4, years=5):
    """The last years of an index with a catchability of 0.8, and errors whose log SD is 0.4."""
    errors = np.random.default_rng(3).standard_normal(50)[25:]
    values = np.round(0.8 * mean_biomass() * np.exp(0.4 * errors), 1)
    rows = pd.DataFrame({"year": YEARS, "fleet": fleet, "value": values, "log_sd": log_sd, "simulated": True})
    return rows[-years:]


def model(indices, rows=None, **settings):
    """`indices` has the settings of each survey's index."""
    fleets = {name: {"kind": "survey", "index": index} for name, index in indices.items()}
    return scal.load(
        {
            "units": {"biomass": "t"},
            "production": {"rate": 0.4, "capacity": {"value": 1200}},
            "fleets": {"boats": {"kind": "fishery"}, **fleets},
            **settings,
        },
        data={
            "catch": pd.DataFrame({"year": YEARS, "fleet": "boats", "catch": CATCH, "simulated": True}),
            "indices": survey() if rows is None else rows,
        },
    )
