"""Three small invented stocks that between them use every part of the model. Their data are simulated."""

import contextlib
import io
import itertools
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd

import scal
from scal.cli.main import main

YEARS = range(2001, 2021)
BINS = np.arange(10.0, 110.0, 5.0)
NEUTRAL = {
    "recruitment.mean.value": None,
    "recruitment.deviations.value": 0.0,
    "fleets.line.selectivity.midpoint.value": 45.0,
    "fleets.line.initial_f.value": 0.05,
}
QUICK_SAMPLE = {"chains": 2, "draws": 300, "warmup": 100, "seed": 3, "progress": False}


def biology(length, mortality):
    return {
        "natural_mortality": mortality,
        "growth": {"asymptotic_length": length, "rate": 0.25, "t0": -0.5, "cv": 0.12},
        "weight": {"coefficient": 0.01, "exponent": 3.0},
    }


def logistic(midpoint, width, **more):
    return {"form": "logistic", "midpoint": midpoint, "width": width, **more}


def table(**columns):
    """Every combination of the columns that are lists or ranges. Other columns are constant, or functions."""
    axes = {name: values for name, values in columns.items() if isinstance(values, list | range)}
    frame = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    return frame.assign(
        **{name: value for name, value in columns.items() if name not in axes}, simulated=True
    )


def wobble(frame, scale=0.3):
    return np.exp(scale * np.random.default_rng(len(frame)).standard_normal(len(frame)))


def plain_settings():
    return {
        "name": "Plain <b>stock</b>",
        "units": {"biomass": "t", "body_weight": "g"},
        "stock": {"plus_age": 10, "length_bins": {"first": 10, "last": 105, "width": 5}},
        "biology": {"female": biology(90, 0.2), "male": biology(75, 0.25)},
        "maturity": {"by": "age", "midpoint": 4, "width": 2},
        "recruitment": {
            "form": "mean",
            "mean": {"value": 1e6},
            "sd": 0.4,
            "deviations": {"value": list(0.4 * np.random.default_rng(5).standard_normal(len(YEARS) - 1))},
        },
        "fleets": {
            "line": {
                "kind": "fishery",
                "initial_f": {"value": 0.1, "upper": 2},
                "selectivity": logistic({"value": 50.0, "lower": 20, "upper": 90, "phase": 2}, {"value": 12}),
                "retention": {"size_limits": [{"first_year": 2010, "minimum": 50}], "discard_mortality": 0.3},
                "lengths": {"partition": {"female": "legal", "male": "legal", "combined": "whole"}},
            },
            "net": {"kind": "fishery", "selectivity": logistic(35, 8)},
            "survey": {
                "kind": "survey",
                "timing": 0.4,
                "selectivity": logistic({"value": 30}, 10),
                "index": {"measures": "biomass"},
                "lengths": {},
            },
        },
    }


def plain_tables():
    """Placeholders: they say what was sampled when."""
    rise_and_fall = lambda frame: 150 + 250 * np.sin((frame["year"] - 2001) / 7) ** 2  # noqa: E731
    catch = table(year=YEARS, fleet=["line", "net"], catch=rise_and_fall)
    catch.loc[(catch["fleet"] == "net") & (catch["year"] == 2003), "catch"] = 0.0
    lengths = [
        table(
            year=YEARS, fleet="line", sex=["female", "combined"], length=list(BINS[6:15]), proportion=wobble
        ),
        table(year=YEARS, fleet="survey", sex=["male"], length=list(BINS[2:13]), proportion=wobble),
    ]
    return {
        "catch": catch,
        "indices": table(year=YEARS, fleet="survey", value=wobble),
        "length_compositions": pd.concat(lengths, ignore_index=True),
    }


def plain():
    return scal.load(plain_settings(), data=plain_tables())


WEIGHT_BINS = [0.0, 500.0, 1000.0, 2000.0, 4000.0]


def with_sizes():
    """The plain stock, with samples of the net's catch in bins of body weight."""
    settings = plain_settings()
    settings["fleets"]["net"]["sizes"] = {"bins": WEIGHT_BINS}
    sizes = table(
        year=[2005, 2010, 2015],
        fleet="net",
        sex="combined",
        size=WEIGHT_BINS,
        proportion=wobble,
        sample_size=80,
    )
    return scal.load(settings, data=plain_tables() | {"size_compositions": sizes})


def one_sex():
    """Beverton-Holt, recruits at age 2, uneven bins, time blocks, catch in numbers, multinomial, priors."""
    normal = lambda mean, sd: {"distribution": "normal", "mean": mean, "sd": sd}  # noqa: E731
    settings = {
        "units": {"biomass": "kg", "body_weight": "kg"},
        "stock": {
            "first_age": 2,
            "plus_age": 12,
            "length_bins": [0, 20, 30, 35, 40, 50, 60, 80],
            "female_fraction": 1.0,
        },
        "biology": {"combined": biology(70, {"value": 0.22, "prior": normal(0.2, 0.05)})},
        "maturity": {"by": "length", "midpoint": 45, "width": 10},
        "recruitment": {
            "form": "beverton_holt",
            "unfished": {"value": 2e5},
            "steepness": {"value": 0.7, "prior": {"distribution": "beta", "mean": 0.75, "sd": 0.1}},
            "sd": 0.5,
            "deviations": {"value": list(np.linspace(-0.3, 0.3, len(YEARS) - 1))},
            "initial_deviations": {"value": list(np.linspace(0.2, -0.2, 11))},
        },
        "fleets": {
            "pots": {
                "kind": "fishery",
                "catch_in": "numbers",
                "initial_f": {"value": 0.1, "prior": {"distribution": "gamma", "mean": 0.15, "sd": 0.05}},
                "selectivity": {
                    "form": "dome",
                    "midpoint": {
                        "value": 35,
                        "blocks": [
                            {"first_year": 2005, "last_year": 2008, "value": 42},
                            {"first_year": 2015, "value": 30},
                        ],
                    },
                    "width": {"value": 8, "prior": {"distribution": "lognormal", "median": 10, "sd": 0.3}},
                    "descending_midpoint": {"value": 55},
                    "descending_width": {"value": 25},
                },
                "index": {"measures": "numbers", "catchability": 1, "extra_sd": {"value": 0.05}},
                "lengths": {"likelihood": "multinomial", "pool_tails": 0.2},
            },
            "trawl": {
                "kind": "fishery",
                "initial_f": {"same_as": "fleets.pots.initial_f"},
                "selectivity": logistic(4, 2, by="age"),
                "index": {"measures": "biomass", "timing": 0.0, "weight": 3},
            },
        },
    }
    settings["biology"]["combined"]["growth"] |= {"asymptotic_length": {"value": 70}, "cv": {"value": 0.12}}
    settings["biology"]["combined"]["weight"]["coefficient"] = 1e-5
    log_sd = lambda frame: 0.1 * wobble(frame)  # noqa: E731
    tables = {
        "catch": table(year=YEARS, fleet=["pots", "trawl"], catch=lambda frame: 2e4 * wobble(frame)),
        "indices": table(
            year=YEARS, fleet=["pots", "trawl"], value=lambda frame: 2e5 * wobble(frame), log_sd=log_sd
        ),
        "length_compositions": table(
            year=YEARS,
            fleet="pots",
            sex="combined",
            length=[20, 30, 35, 40, 50, 60],
            proportion=[10.0],
            sample_size=60,
        ),
    }
    return scal.load(settings, data=tables)


def by_sex():
    """Recruits at age 0, a slot limit with a width, curves at mean length, and proportions female."""
    settings = plain_settings()
    settings["stock"] |= {"first_age": 0, "female_fraction": 0.4}
    settings["recruitment"] = {
        "form": "beverton_holt",
        "unfished": {"value": 3e6},
        "steepness": 0.6,
        "sd": 0.4,
        "initial_recruits": "unfished",
    }
    fleets = settings["fleets"]
    fleets["line"]["retention"] |= {"size_limits": [{"minimum": 42, "maximum": 80}], "width": {"value": 6}}
    fleets["line"]["lengths"] = {"partition": "retained", "zeros": "keep", "added_constant": 0.002}
    fleets["line"]["proportion_female"] = {"partition": "retained", "likelihood": "binomial"}
    fleets["net"]["selectivity"] |= {"by": "mean_length", "normalise": "ages"}
    fleets["net"]["proportion_female"] = {"likelihood": "lognormal", "sd": 0.05}
    fleets["survey"]["proportion_female"] = {}
    tables = plain_tables()
    tables["length_compositions"].loc[3, "proportion"] = 0.0
    tables["proportion_female"] = table(
        year=YEARS,
        fleet=list(fleets),
        length=list(BINS[6:11]),
        proportion_female=lambda frame: np.round(20 * 0.4 * wobble(frame, 0.2)) / 20,
        sample_size=20,
    )
    return scal.load(settings, data=tables)


def series(result, quantity, column="estimate"):
    return result.series.query("quantity == @quantity").set_index("year")[column]


def command(*arguments):
    """Run `scal` in this process, where its models are already compiled."""
    out, err = io.StringIO(), io.StringIO()
    argv = mock.patch.object(sys, "argv", ["scal", *map(str, arguments)])
    with argv, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            return SimpleNamespace(status=stop.code or 0, out=out.getvalue(), err=err.getvalue())
