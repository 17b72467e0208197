"""The banded Laplace approximation and its SDs, against the dense formulas, and fits with states."""

import numpy as np
import pandas as pd
import pytest
import state_space_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal.advice.draws import covariance_root
from scal.engine.compiled import Compiled
from scal.files.bundled import bundled_models
from scal.inference.banded_laplace import find_band, mode_at
from scal.inference.state_whitening import standardised


def slopes(function, x, step=1e-5):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]).T / (2 * step)


@pytest.fixture(scope="module")
def dense(state_space_fit):
    """The model, its estimate, and the whole Hessian of the joint objective by differences."""
    compiled = Compiled(state_space_fit.model)
    x = compiled.point_of(state_space_fit)
    return compiled, x, slopes(lambda at: compiled.objective(at)[1], x)


def test_the_marginal_is_the_dense_approximation(state_space_fit, dense):
    compiled, x, hessian = dense
    random = compiled.free.is_random
    value, gradient = compiled.objective(x)
    assert np.abs(gradient[random]).max() < 1e-6
    log_determinant = np.linalg.slogdet(hessian[np.ix_(random, random)] / (2 * np.pi))[1]
    assert state_space_fit.objective == pytest.approx(value + log_determinant / 2, abs=1e-6)


def test_its_gradient_is_exact_away_from_the_optimum(dense):
    compiled, x, _ = dense
    marginal, _ = mode_at(compiled.objective, x)
    fixed = x[marginal.is_fixed] + np.random.default_rng(0).normal(0, 0.03, marginal.is_fixed.sum())
    assert_allclose(marginal(fixed)[1], slopes(lambda at: marginal(at)[0], fixed), atol=1e-5)


def test_the_sds_are_those_of_the_dense_delta_method(state_space_fit, dense):
    compiled, x, hessian = dense
    random = compiled.free.is_random
    marginal, _ = mode_at(compiled.objective, x)
    of_fixed = np.linalg.inv(slopes(lambda at: marginal(at)[1], x[~random]))
    assert_allclose(state_space_fit.covariance, of_fixed, rtol=1e-2, atol=1e-6)
    given_fixed = np.linalg.inv(hessian[np.ix_(random, random)])
    follows = np.vstack([np.eye(len(of_fixed)), -given_fixed @ hessian[np.ix_(random, ~random)]])
    covariance = follows @ of_fixed @ follows.T
    covariance[np.ix_(random, random)] += given_fixed
    root = covariance_root("fit", state_space_fit)
    assert_allclose(root @ root.T, covariance, rtol=1e-2, atol=1e-5)
    states = state_space_fit.parameters.loc[np.array(compiled.free.labels)[random], "sd"]
    assert_allclose(states, np.sqrt(np.diag(covariance))[random], rtol=1e-3)
    jacobian = slopes(compiled.derived, x)
    expected = np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=1))
    reported = np.append(state_space_fit.series["sd"], state_space_fit.quantities["sd"])
    assert_allclose(reported, expected, rtol=2e-3, atol=1e-6)


def test_the_template_recovers_its_simulated_stock(state_space_fit):
    assert state_space_fit.converged
    path = bundled_models()[state_space_stock.TEMPLATE].parents[1] / "data" / state_space_stock.TEMPLATE
    truth = pd.read_csv(path / "population.csv", index_col="year")
    for name in ("spawning_biomass", "recruits", "reference_f"):
        series = state_space_fit.series.query(f"quantity == '{name}'").set_index("year")
        assert truth[name].between(series["lower"], series["upper"]).mean() > 0.8


def test_a_saved_run_gives_its_fit_again(state_space_fit, tmp_path):
    scal.save(state_space_fit, tmp_path, report=False)
    pd.testing.assert_frame_equal(scal.open_run(tmp_path).covariance, state_space_fit.covariance)
    again = scal.evaluate(scal.load(tmp_path, par=tmp_path / "parameters.csv"))
    assert_allclose(again.series["estimate"], state_space_fit.series["estimate"], rtol=1e-9)


def test_an_sd_that_the_data_put_at_0_ends_on_its_bound(state_space_fit):
    """Catches that follow the fitted states exactly leave no room for their error."""
    fitted = state_space_fit.observations["numbers_at_age"]
    is_exact = (fitted["fleet"] == "fishery") & (fitted["age"] > 1)
    numbers = fitted[["year", "fleet", "age"]].assign(
        value=fitted["observed"].mask(is_exact, fitted["expected"])
    )
    fit = scal.fit(state_space_fit.model.with_data({"numbers_at_age": numbers.assign(simulated=True)}))
    assert fit.converged
    assert "numbers_at_age.sd.2-6 at 0.0001" in fit.verdict["bounds"].message


def test_the_samplers_map_has_the_right_jacobian(dense):
    compiled, x, _ = dense
    marginal, mode = mode_at(compiled.objective, x)
    density, start, back = standardised(marginal, mode, np.full(marginal.is_fixed.sum(), 0.1))
    assert_allclose(back(start), x, atol=1e-7)
    errors = []
    for seed in (0, 1):
        y = start + np.random.default_rng(seed).normal(0, np.where(marginal.is_fixed, 0.04, 1.0))
        steps = 1e-5 * np.eye(len(y))
        log_volume = np.linalg.slogdet((back(y + steps) - back(y - steps)) / 2e-5)[1]
        errors.append(density(y)[0] - compiled.objective(back(y))[0] + log_volume)
    assert errors[0] == pytest.approx(errors[1], abs=1e-5)


@pytest.mark.slow
def test_errors_that_are_correlated_over_years_widen_the_band():
    model = state_space_stock.with_every_option()
    compiled = Compiled(model)
    assert find_band(compiled.objective, compiled.start()).years_in_block == 2
    assert scal.fit(model).converged


@pytest.mark.slow
def test_a_catch_at_length_model_has_process_error(model):
    """Its data are simulated without any, so its fit is near that of the plain model."""
    with_errors = model.with_settings(state_space_stock.PROCESS_ERROR)
    fit = scal.fit(with_errors)
    print(fit, fit.parameters.filter(like=".sd", axis=0))
    assert fit.converged
    assert fit.parameters["estimate"]["process_error.sd.all"] < 0.15
    final = scal.evaluate(stocks.plain()).quantities["estimate"]["final_spawning_biomass"]
    limits = fit.quantities.loc["final_spawning_biomass"]
    assert limits["lower"] < final < limits["upper"]
