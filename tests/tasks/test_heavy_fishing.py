"""Heavily fished stocks, fitted as they are. All are simulated, in NumPy."""

import numpy as np
import pytest
from heavily_fished import simulated
from numpy.testing import assert_allclose

import scal
from scal.tasks.fitting import for_sampling


def has_moved_in_f(fit):
    return any(finding.check == "conditioning" for finding in fit.verdict.findings)


def final_error(fit, stock):
    return fit.quantities.loc["final_spawning_biomass", "estimate"] / stock.spawning_biomass[-1] - 1


@pytest.fixture(scope="module")
def stock():
    return simulated(f=1.2, years=30, seed=24)


@pytest.fixture(scope="module")
def moved(stock):
    return scal.fit(stock.model)


def test_a_heavily_fished_stock_converges_and_the_verdict_says_how(stock, moved):
    assert moved.converged
    assert "the fit moved in F" in moved.verdict["conditioning"].message
    assert_allclose(moved.arrays["catch_taken"], moved.arrays["catch"], rtol=0.005)
    biomass = moved.series.query("quantity == 'spawning_biomass'")
    assert np.mean(np.abs(biomass["estimate"] - stock.spawning_biomass) < 2 * biomass["sd"]) > 0.8
    assert np.median(biomass["sd"] / biomass["estimate"]) < 0.1


def test_its_estimates_give_the_same_fit_from_the_original_model(stock, moved, tmp_path):
    scal.save(moved, tmp_path / "run", report=False)
    opened = scal.open_run(tmp_path / "run")
    for model in (stock.model, opened.model):
        again = scal.evaluate(model.with_values(opened.parameters["estimate"]))
        assert again.objective == pytest.approx(moved.objective, abs=1e-8)
    from_file = scal.load(stock.model.settings, data=stock.model.data, par=tmp_path / "run/parameters.csv")
    assert scal.evaluate(from_file).objective == pytest.approx(moved.objective, abs=1e-4)
    settings = {"fleets.trawl.f.value.1980": 0.5}
    values = scal.load(tmp_path / "run", par=tmp_path / "run/parameters.csv", settings=settings).parameters
    assert values.loc["fleets.trawl.f[1980]", "value"] == 0.5
    assert values.loc["fleets.trawl.f[1981]", "value"] > 0.9


def test_catches_that_are_meant_as_exact_ignore_the_tables_sd_and_are_simulated_exactly(moved):
    model = moved.model.with_values(moved.parameters["estimate"])
    vague = model.with_data({"catch": model.data["catch"].assign(log_sd=0.3)})
    vague = vague.with_settings({"fleets.trawl.catch_weight": 0})
    assert scal.evaluate(vague).objective == pytest.approx(moved.objective, abs=1e-8)
    assert_allclose(scal.simulate(moved, seed=1).data["catch"]["catch"], moved.arrays["catch_taken"][:, 0])


def test_a_lightly_fished_stock_keeps_its_exact_catches():
    model = simulated(f=0.3, years=30, seed=1).model
    fit = scal.fit(model)
    assert fit.converged
    assert fit.model is model
    assert for_sampling(fit) is fit


def test_a_fit_that_converges_moves_in_f_for_sampling_and_stays_where_it_was():
    exact = scal.fit(simulated(f=0.65, years=30, seed=1).model)
    in_f = for_sampling(exact)
    assert exact.converged and not has_moved_in_f(exact)
    assert in_f.converged and has_moved_in_f(in_f)
    before, after = (fit.series.query("quantity == 'spawning_biomass'") for fit in (exact, in_f))
    assert_allclose(after["estimate"], before["estimate"], rtol=0.003)
    assert_allclose(after["sd"], before["sd"], rtol=0.05)


@pytest.mark.slow
def test_thirty_heavily_fished_stocks_converge_near_the_truth():
    stocks = [simulated(f, (30, 40, 50)[seed % 3], seed) for seed, f in enumerate(np.linspace(0.7, 1.3, 30))]
    fits = [scal.fit(stock.model) for stock in stocks]
    errors = [final_error(fit, stock) for fit, stock in zip(fits, stocks, strict=True) if fit.converged]
    print(f"{len(errors)} converge; median error {np.median(errors):+.1%}, {np.median(np.abs(errors)):.1%}")
    assert len(errors) >= 28
    assert abs(np.median(errors)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({"shares": {"trawl": 0.6, "net": 0.4}, "beverton_holt": True, "two_sexes": True}, {}),
        ({}, {"fishing.method": "hybrid", "fishing.steps": 4, "fishing.max_f": 3.0}),
    ],
)
def test_other_kinds_of_heavily_fished_stock_converge(options, settings):
    stock = simulated(f=1.1, years=40, seed=2, **options)
    fit = scal.fit(stock.model.with_settings(settings))
    assert fit.converged and has_moved_in_f(fit)
    assert abs(final_error(fit, stock)) < 0.3  # about 2.5 SDs


@pytest.mark.slow
def test_a_fit_that_moved_in_f_is_sampled_diagnosed_and_projected(moved, tmp_path):
    scal.save(moved, tmp_path / "run", report=False)
    fit = scal.open_run(tmp_path / "run")
    posterior = scal.sample(fit, progress=False)
    assert posterior.converged
    estimate, sd = fit.quantities.loc["final_spawning_biomass", ["estimate", "sd"]]
    assert abs(posterior.quantities.loc["final_spawning_biomass", "estimate"] - estimate) < 0.3 * sd
    checks = scal.diagnose(fit, ["jitter", "retrospective"], jitters=4, peels=2, progress=False)
    assert checks.summary["jitter"]["at_optimum"] == 4
    assert set(checks.tables["retrospective"]["peel"]) == {0, 1, 2}
    tables = [scal.decision_table(run, catch=[0], draws=1000) for run in (fit, posterior)]
    assert_allclose(*(table["spawning_biomass_2004"] for table in tables), rtol=0.1)
