"""A native model's own forecast, on the plain stock's simulated data. Expected values are identities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal import rules
from scal.engine.forecast_plan import ControlRule, Limits
from scal.spec.forecast import ForecastRule

PLAN = {
    "years": 4,
    "f": [2018, 2020],
    "rule": {"linear_in": "f", "upper": 20_000, "lower": 100, "of": 1},
    "buffer": {"2022": 0.9, "2023": 0.8},
    "buffer_on": "catch",
    "fixed": [
        {"year": 2021, "fleet": "line", "landings": 120},
        {"year": 2021, "fleet": "net", "dead_catch": 80},
    ],
    "limits": {
        "first_year": 2023,
        "total": 30,
        "groups": [{"fleets": ["line"], "share": 1}, {"fleets": ["net"], "share": {"2023": 3, "2024": 1}}],
    },
}


def forecast_of(run, **changes):
    return scal.forecast(run, settings={"forecast": PLAN | changes})


@pytest.fixture(scope="module")
def forecast(fit):
    return forecast_of(fit)


def test_fixed_catches_caps_and_shares_are_met(forecast):
    table = forecast.table.set_index("year")
    assert_allclose(table.loc[2021, ["landings.line", "catch.net"]], [120, 80])
    assert table.loc[2021, "catch.line"] > 121  # some released fish die
    assert table.loc[2021, "landings_sd.line"] == 0 < table.loc[2021, "catch_sd.line"]
    assert_allclose(table.loc[2023:, ["catch.line", "catch.net"]], [[7.5, 22.5], [15, 15]])
    assert_allclose(table["ofl"], table["ofl.line"] + table["ofl.net"])
    assert_allclose(table["rule_share"], (table["spawning_biomass"] - 100) / 19_900)
    assert "leave out the variation of recruitment from 2021" in repr(forecast)


def test_a_buffer_on_the_catch_multiplies_it(fit, forecast):
    unbuffered = forecast_of(fit, buffer={"2023": 1.0})
    ratio = (
        forecast.table.loc[1, ["catch", "catch_sd", "ofl"]]
        / unbuffered.table.loc[1, ["catch", "catch_sd", "ofl"]]
    )
    assert_allclose(ratio, [0.9, 0.9, 1], rtol=1e-4)


def test_a_catch_that_the_stock_cannot_supply_is_reported(fit):
    fixed = [{"year": 2022, "fleet": "net", "dead_catch": 1e6}]
    forecast = forecast_of(fit, fixed=fixed)
    assert "SHORTFALL: the stock cannot supply the catch set in 2022" in repr(forecast)
    assert "the buffer multiplies the fixed catches of 2022" in repr(forecast)
    assert forecast.table["catch"][1] < 1e5


def test_the_command_writes_the_table(fit, forecast, tmp_path):
    scal.save(fit._with_model(forecast.model), tmp_path / "run", report=False)
    assert stocks.command("forecast", tmp_path / "run", "--out", tmp_path / "out").status == 0
    written = pd.read_csv(tmp_path / "out" / "forecast.csv")
    assert list(written)[:5] == ["year", "spawning_biomass", "ofl", "catch", "spawning_biomass_sd"]
    assert_allclose(written[list(forecast.table)], forecast.table, rtol=1e-6)
    assert set(written["warning"]) == {"SIMULATED DATA"}
    assert json.loads((tmp_path / "out" / "forecast.json").read_text())["forecast"]["years"] == 4
    refused = stocks.command(
        "forecast", tmp_path / "run", "--out", tmp_path / "out", "--set", "stock.plus_age=9"
    )
    assert (refused.status, "needs a refit" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("keys", "shares"),
    [
        ({"linear_in": "f"}, [0, 0, 1 / 3, 2 / 3, 1, 1]),
        ({"linear_in": "catch"}, [0, 0, 2 / 3, 8 / 9, 1, 1]),
        ({"linear_in": "f", "closed_below": 0.25}, [0, 0, 0, 2 / 3, 1, 1]),
    ],
)
@pytest.mark.parametrize(("joins", "atol"), [("sharp", 1e-12), ("logistic", 1.1e-4)])
def test_the_forty_ten_rule(keys, shares, joins, atol):
    rule = ControlRule.of(ForecastRule(upper=0.4, lower=0.1, joins=joins, **keys))
    assert_allclose(rule.share(np.array([5, 10, 20, 30, 40, 90.0]), 100.0), shares, atol=atol)


def test_caps_come_before_the_allocation():
    caps = ((np.eye(3), np.array([10, np.inf, np.inf])), (np.ones((3, 1)), np.array([45.0])))
    limits = Limits(np.array([True]), caps, np.array([[1.0, 0], [0, 1], [0, 0]]), np.ones((1, 2)))
    catch = np.array([20.0, 30, 50])
    factors, is_empty = limits.factors(catch, np.array([3.0, 1]))
    assert_allclose(catch * factors, [15, 5, 25])
    assert not is_empty
    assert limits.factors(np.array([0.0, 30, 50]), np.array([3.0, 1]))[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r"has no \[forecast\]"),
        ({"forecast.years": 3}, "exactly one of 'f', 'sum_of_rates'"),
        ({"forecast.f": "spr_target"}, "Give reference_points.spr_target"),
        ({"forecast.f": 2030}, "not all the model's"),
        ({"forecast.f": "msy", "forecast.rule": {"linear_in": "f", "upper": 0.1, "lower": 0.4}}, "Swap"),
        ({"forecast.f": "msy", "forecast.fixed": [{"year": 2021, "fleet": "lines", "f": 1}]}, "mean 'line'"),
        (
            {"forecast.f": "msy", "forecast.fixed": [{"year": 2021, "fleet": "net", "f": 1}] * 2},
            "fixed twice",
        ),
        ({"forecast.f": "msy", "forecast.limits.areas": {"north": 1}}, "no area 'north'"),
        (
            {"forecast.f": "msy", "forecast.limits.groups": [{"fleets": ["net"], "share": {"2022": 1}}]},
            "in 2021",
        ),
        ({"forecast.f": "msy", "forecast.implementation_error": "slip"}, "no parameter 'slip'"),
        ({"forecast.f": "msy", "projection.interim_catch": [5]}, "interim_catch: a forecast does not follow"),
        ({"forecast.f": "msy", "projection.shares": {"net": 1}}, "not by shares of the catch"),
    ],
)
def test_a_forecast_that_cannot_be_run_is_refused(fit, settings, message):
    with pytest.raises(scal.InputError, match=message):
        scal.forecast(fit, settings=settings)


@pytest.mark.slow
def test_the_ofl_is_the_dead_catch_of_a_projection_at_the_target(fit):
    settings = {"reference_points.spr_target": 0.4, "projection.fixed": {"net": 40}}
    ofl = scal.forecast(fit, settings={"reference_points.spr_target": 0.4, "forecast.f": "spr_target"}).table
    projected = scal.project(fit, [rules.SPR(0.4)], deterministic=True).draws.isel(year=slice(3))
    assert_allclose(ofl["ofl"], projected["dead_catch"].squeeze(), rtol=1e-6)
    assert_allclose(ofl["spawning_biomass"], projected["spawning_biomass"].squeeze(), rtol=1e-6)
    fixed = scal.forecast(fit, settings=settings | {"forecast.f": "spr_target"}).table
    assert_allclose(fixed["catch.net"], 40)


@pytest.mark.slow
def test_a_posterior_has_the_median_and_sd_of_its_draws():
    """The last year's F, carried on, is each draw's F of that year."""
    posterior = scal.open_run(Path(__file__).parents[1] / "runs" / "format-1" / "posterior")
    year = posterior.model._spec.years[-1]
    table = scal.forecast(posterior, settings={"forecast.f": year}).table
    for column, suffix in (("estimate", ""), ("sd", "_sd")):
        last = stocks.series(posterior, "reference_f", column)[year]
        assert_allclose(table[f"reference_f{suffix}"], last, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("catch_of", ["landings", "dead_catch"])
def test_the_rule_as_an_alternative_gives_the_forecast(fit, forecast, catch_of):
    settings = {"forecast": PLAN, "projection.catch_of": catch_of}
    projection = scal.project(fit, [rules.ForecastRule()], years=4, settings=settings, deterministic=True)
    draws = projection.draws.isel(year=slice(4))
    for ours, theirs in (("spawning_biomass",) * 2, ("dead_catch", "catch"), ("landings",) * 2):
        assert_allclose(draws[ours].squeeze(), forecast.table[theirs], rtol=1e-6)
    assert "A buffer of 0.9 to 0.8 multiplies the catch" in " ".join(projection.notes)


@pytest.mark.slow
def test_the_rule_in_a_closed_loop_sees_the_assessment_error(fit):
    """Without a control rule, the quota is the OFL of the perceived stock, as that of an F is."""
    settings = {"forecast.f": "spr_target", "reference_points.spr_target": 0.4}
    stock = scal.OperatingModel(fit, settings=settings, assessment_sd=0.3, implementation_sd=0.1)
    procedures = {"rule": rules.ForecastRule(), "spr": rules.SPR(0.4)}
    series = scal.mse(stock, procedures, years=5, replicates=50, progress=False).series
    rule, spr = (series.query("procedure == @name").select_dtypes("number") for name in procedures)
    assert_allclose(rule, spr, rtol=1e-5)


@pytest.mark.slow
def test_a_state_space_forecast_continues_the_last_f(state_space_fit):
    year = state_space_fit.model._spec.years[-1]
    settings = {"projection.selectivity": year}  # the model's own is a mean of three years
    table = scal.forecast(state_space_fit, settings=settings | {"forecast.f": year}).table
    f = stocks.series(state_space_fit, "reference_f")
    assert_allclose(table["reference_f"], f[year], rtol=1e-6)
    assert_allclose(
        table["reference_f_sd"], stocks.series(state_space_fit, "reference_f", "sd")[year], rtol=0.01
    )
    projected = scal.project(
        state_space_fit, [rules.F(f[year])], settings=settings, deterministic=True
    ).draws.isel(year=slice(3))
    assert_allclose(table["catch"], projected["dead_catch"].squeeze(), rtol=1e-6)
