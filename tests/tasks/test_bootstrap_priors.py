"""A bootstrap gives what only a prior bounds that prior's spread, and names what it leaves without."""

import dataclasses

import numpy as np
import pytest
import schaefer_stock
from scipy import stats

import scal
from scal.diagnostics.bootstrap_spread import frozen_parameters

PRIORS = {
    "normal": ({"distribution": "normal", "mean": 0.5, "sd": 0.4}, stats.truncnorm(-1.25, 11.25, 0.5, 0.4)),
    "lognormal": ({"distribution": "lognormal", "median": 0.5, "sd": 0.4}, stats.lognorm(0.4, 0, 0.5)),
    "gamma": ({"distribution": "gamma", "mean": 0.5, "sd": 0.25}, stats.gamma(4, 0, 0.125)),
    "beta": ({"distribution": "beta", "mean": 3.75, "sd": 5 / 48**0.5}, stats.beta(6, 2, 0, 5)),
    "symmetric": ({"distribution": "symmetric_beta", "strength": 2}, stats.beta(3, 3, 0, 5)),
}


@pytest.fixture(scope="module")
def resampled():
    bounded = {"value": 1.0, "lower": 0, "upper": 5}
    prior_only = {name: bounded | {"prior": prior} for name, (prior, _) in PRIORS.items()}
    prior_only["soft"] = bounded | {"value": 2.5, "soft_bounds": True}
    index = {"log_catchability_prior": schaefer_stock.LOG_Q_PRIOR | {"sd": 0.3}}
    model = schaefer_stock.model({"survey": index}, prior_only=prior_only)
    return scal.bootstrap(scal.fit(model), 150, progress=False)


@pytest.mark.parametrize("name", PRIORS)
def test_what_only_a_prior_bounds_has_that_priors_distribution(resampled, name):
    draws = resampled.draws[f"prior_only.{name}"].to_numpy().ravel()
    assert stats.kstest(draws, PRIORS[name][1].cdf).pvalue > 0.01


def test_a_prior_on_catchability_spreads_the_biomass(resampled):
    """The index's residuals alone would give about half of this."""
    spread = np.log(resampled.draws["final_biomass"]).std()
    assert spread == pytest.approx(np.hypot(0.3, 0.4 / 5**0.5), rel=0.25)


def test_what_stays_without_spread_is_named(resampled):
    assert frozen_parameters(resampled) == ["prior_only.soft"]
    assert resampled.verdict["spread"].status == "warn"
    assert "prior_only.soft" in resampled.verdict["spread"].message


def test_deviations_vary_as_much_as_in_the_fit_where_the_data_say_nothing(fit):
    fit, last = scal.fit(fit.model.with_values({"recruitment.sd": 0.03})), "recruitment.deviations[2020]"
    draws = scal.bootstrap(fit, 20, progress=False)
    assert fit.parameters["sd"][last] > 0.95 * 0.03
    assert draws.parameters["sd"][last] == pytest.approx(fit.parameters["sd"][last], rel=0.4)
    assert draws.verdict["spread"].status == "pass"
    table = draws.parameters.assign(sd=draws.parameters["sd"].mask(draws.parameters.index == last, 1e-20))
    assert frozen_parameters(dataclasses.replace(draws, parameters=table)) == [last]


@pytest.mark.slow
def test_process_errors_vary_as_much_as_in_the_fit():
    rows = schaefer_stock.survey(years=25)
    model = schaefer_stock.model({"survey": {"catchability": 0.8}}, rows)
    fit = scal.fit(model.with_settings({"production.deviations": {"sd": 0.1}}))
    draws = scal.bootstrap(fit, 100, progress=False)
    ratios = draws.parameters["sd"].filter(like="deviations[") / fit.parameters["sd"]
    assert ratios.dropna().between(0.7, 1.3).all()


@pytest.mark.slow
def test_hakes_risk_is_that_of_its_fit_and_its_posterior(ss3_models):
    folder = ss3_models / "Hake_2018"
    draws = scal.bootstrap(scal.fit(scal.load(folder, par=folder / "ss3.par")), 240, progress=False)
    sd = draws.parameters["sd"]
    assert sd["recruitment.late_deviations[2017]"] == pytest.approx(1.4, rel=0.15)
    assert sd["recruitment.steepness"] == pytest.approx(0.1, rel=0.15)
    biomass = scal.project(draws, [440_000], years=1).draws["spawning_biomass"]
    declines = biomass.sel(year=2019) < biomass.sel(year=2018)
    assert declines.mean() == pytest.approx(0.675, abs=0.08)
