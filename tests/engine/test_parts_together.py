"""A model file with many of the less common parts, through every task. Its data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import scal

KNOTS = {"12.5": -3.0, "42.5": 0.0, "72.5": -0.2, "107.5": -1.0}
TREND = {"final": 55.0, "midpoint": 2012.0, "width": 3.0}
POOLED = {2004: 1.0, 2005: 2.0, 2006: 1.0}


@pytest.fixture(scope="module")
def truth():
    """The sample of 2005 stands for three years, which also have samples that are only predicted."""
    plain = stocks.with_sizes()
    index = plain.data["indices"].assign(log_sd=0.1)
    pooled = index.query("year == 2005").assign(super_period="early", sample="pooled")
    index = index.assign(fitted=~index["year"].isin(list(POOLED)))
    settings, tables = plain.settings, dict(plain.data)
    tables["indices"] = pd.concat([index, pooled.assign(fitted=True)], ignore_index=True)
    tables["super_periods"] = stocks.table(
        name="early", year=list(POOLED), weight=lambda own: own["year"].map(POOLED)
    )
    changes = {
        "biology.female.lorenzen": {"age": 5},
        "recruitment.autocorrelation": 0.5,
        "recruitment.bias_correction": {"ramp": [2001, 2004, 2015, 2020]},
        "recruitment.settlements": {"spring": {"timing": 0.25}, "autumn": {"timing": 0.75}},
        "fleets.net.selectivity": {"form": "spline", "values": KNOTS},
        "fleets.net.catch_multiplier": 0.8,
        "fleets.line.selectivity.midpoint.trend": TREND,
        "fleets.survey.index": {
            "measures": "biomass",
            "likelihood": "student_t",
            "degrees_of_freedom": 5,
            "catchability": {"value": 1},
        },
    }
    return scal.evaluate(scal.load(settings, data=tables, settings=changes))


@pytest.fixture(scope="module")
def fitted(truth):
    return scal.fit(scal.simulate(truth, seed=2))


def test_a_spline_is_the_natural_cubic_through_its_knots(truth):
    curve = truth.arrays["selectivity_at_length"].sel(fleet="net", sex="female", year=2010)
    logs = CubicSpline(list(map(float, KNOTS)), list(KNOTS.values()), bc_type="natural")(stocks.BINS + 2.5)
    assert_allclose(curve, np.exp(logs - logs.max()), rtol=1e-8)


def test_a_trend_follows_a_cumulative_normal(truth):
    curves = truth.arrays["selectivity_at_length"].sel(fleet="line", sex="female", length=50.0)
    share = norm.cdf(stocks.YEARS, TREND["midpoint"], TREND["width"])
    midpoint = 50 + (TREND["final"] - 50) * (share - share[0]) / (share[-1] - share[0])
    assert_allclose(curves, 1 / (1 + 19 ** (-(52.5 - midpoint) / 12)), rtol=1e-8)


def test_a_super_period_predicts_the_weighted_mean_of_its_years(truth):
    rows = truth.observations["indices"]
    is_pooled = rows["sample"] == "pooled"
    by_year = rows[~is_pooled].set_index("year")["expected"][list(POOLED)]
    mean = np.average(np.log(by_year), weights=list(POOLED.values()))
    assert rows.loc[is_pooled, "expected"].item() == pytest.approx(np.exp(mean))


def test_landings_are_the_true_catch(truth):
    catch = truth.model.data["catch"].pivot(index="year", columns="fleet", values="catch")
    assert_allclose(stocks.series(truth, "landings"), catch["line"] + catch["net"] / 0.8, rtol=1e-8)


def test_simulated_data_are_fitted_near_the_truth(truth, fitted):
    assert fitted.converged
    estimate = fitted.quantities.loc["final_spawning_biomass"]
    true = truth.quantities.loc["final_spawning_biomass", "estimate"]
    assert abs(estimate["estimate"] - true) < 3 * estimate["sd"]
    assert np.isfinite(fitted.observations["size_compositions"]["residual"]).all()


def test_advice_takes_its_catches_and_continues_the_autocorrelation(fitted):
    draws = scal.project(fitted, {"none": 0, "some": 300}, years=2, draws=50).draws
    assert_allclose(draws["catch"].isel(year=0).median("draw"), [0, 300], atol=1e-6)
    table = scal.decision_table(fitted, catch=[0, 300], years=2, draws=50)
    assert re.search(r"autocorrelation\D+0\.5", str(table))


def test_advice_warns_if_it_drops_the_autocorrelation(fitted):
    table = scal.decision_table(
        fitted, catch=[0, 300], years=2, draws=50, settings={"projection.autocorrelation": 0}
    )
    assert "fitted with autocorrelation, but projected with none" in str(table)


def test_the_projections_autocorrelation_follows_that_of_the_fit():
    def projected(model):
        return model.settings["projection"]["autocorrelation"]

    correlated = stocks.plain().with_settings({"recruitment.autocorrelation": 0.5})
    assert projected(correlated) == "fitted"
    assert projected(correlated.with_settings({"recruitment.autocorrelation": None})) == 0
    stated = {"recruitment.autocorrelation": 0.5, "projection.autocorrelation": 0}
    assert projected(stocks.plain().with_settings(stated)) == 0


def test_sizes_of_an_unknown_fleet_are_reported_as_that():
    model = stocks.with_sizes()
    with pytest.raises(scal.InputError, match="nett") as raised:
        model.with_data({"size_compositions": model.data["size_compositions"].assign(fleet="nett")})
    assert "lower edge" not in str(raised.value)


@pytest.mark.slow
def test_it_is_diagnosed_and_bootstrapped(fitted):
    options = {"peels": 2, "jitters": 2, "replicates": 3, "progress": False}
    assert len(scal.diagnose(fitted, **options).tables["retrospective"]) > 0
    spread = scal.bootstrap(fitted, replicates=20, progress=False).quantities.loc[
        "final_spawning_biomass", "sd"
    ]
    assert spread == pytest.approx(fitted.quantities.loc["final_spawning_biomass", "sd"], rel=0.6)
