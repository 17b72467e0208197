import numpy as np
import pytest
import stocks
from gradients import assert_gradient_matches_differences
from numpy.testing import assert_allclose
from stocks import series

import scal
from scal.engine.compiled import Compiled
from scal.inference.curvature import Box
from scal.inference.optimise import minimise


@pytest.mark.parametrize("stock", ["truth", "one_sex", "by_sex"])
def test_gradient_agrees_with_finite_differences(request, stock):
    assert_gradient_matches_differences(request.getfixturevalue(stock).model)


def test_gradient_agrees_where_f_is_bent_under_its_limit(truth):
    small = truth.model.with_values({"recruitment.mean": 5e5})
    assert scal.evaluate(small).components["catch_shortfall"] > 1
    assert_gradient_matches_differences(small, tolerance=1e-4)


def test_fit_finds_its_own_scale_and_recovers_the_truth(fit, truth):
    assert np.isnan(fit.model.parameters["value"]["recruitment.mean"])
    assert fit.converged
    assert fit.max_gradient < 1e-4
    assert fit.objective == pytest.approx(sum(fit.components.values()))
    errors = (fit.parameters["estimate"] - truth.parameters["estimate"]) / fit.parameters["sd"]
    assert errors.abs().max() < 3.5
    errors = series(fit, "spawning_biomass") - series(truth, "spawning_biomass")
    assert (errors / series(fit, "spawning_biomass", "sd")).abs().max() < 3.5


def test_sds_equal_those_from_exact_derivatives(fit):
    import jax

    def exact(program, x):
        def final(x):
            history = program.density.history(program.packing.values(x))
            return history.stock.years.spawning_biomass[-1]

        return jax.hessian(program.total)(x), jax.grad(final)(x)

    compiled = Compiled(fit.model)
    x = compiled.free.working(fit.parameters["estimate"][list(compiled.free.labels)].to_numpy())
    hessian, slope = map(np.asarray, compiled.objective.run(exact, x))
    covariance = np.linalg.inv(hessian)
    assert_allclose(np.diag(fit.covariance), np.diag(covariance), rtol=1e-4)
    assert_allclose(
        fit.quantities["sd"]["final_spawning_biomass"], np.sqrt(slope @ covariance @ slope), rtol=1e-4
    )
    assert np.isfinite(fit.series[["sd", "lower", "upper"]]).all(axis=None)
    assert np.isfinite(fit.quantities["sd"]).all()


def test_units_scale_biomass_and_leave_depletion_alone(fit):
    catch = fit.model.data["catch"].assign(catch=lambda frame: 1000 * frame["catch"])
    in_kg = scal.fit(fit.model.with_settings({"units.biomass": "kg"}).with_data({"catch": catch}))
    assert_allclose(series(in_kg, "depletion"), series(fit, "depletion"), rtol=1e-6)
    assert_allclose(
        series(in_kg, "spawning_biomass", "sd"), 1000 * series(fit, "spawning_biomass", "sd"), rtol=1e-4
    )


def test_a_fit_is_not_changed_by_fits_in_between(fit, truth):
    other = scal.fit(scal.simulate(truth, seed=2))
    assert other.objective != fit.objective
    assert scal.fit(fit.model).parameters.equals(fit.parameters)


@pytest.mark.parametrize(
    "start",
    [{"recruitment.mean": 1e3}, {"fleets.line.initial_f": 0.0}, {"fleets.line.selectivity.midpoint": 90.0}],
)
def test_a_collapsed_start_or_one_on_a_bound_reaches_the_same_optimum(fit, start):
    assert scal.fit(fit.model.with_values(start)).objective == pytest.approx(fit.objective, abs=1e-6)


def test_a_parameter_on_a_bound_is_named(model):
    result = scal.fit(model.with_settings({"fleets.line.selectivity.midpoint.upper": 47.0}))
    assert result.converged
    assert result.parameters["estimate"]["fleets.line.selectivity.midpoint"] == 47
    assert result.verdict["bounds"].status == "warn"
    assert "fleets.line.selectivity.midpoint at 47" in result.verdict["bounds"].message
    assert "Widen" in result.verdict["bounds"].remedy


def test_parameters_that_the_data_cannot_determine_are_named(model):
    # Without catches or lengths, nothing tells the net's selectivity, nor catchability from stock size.
    catch = model.data["catch"].assign(catch=0.0)
    changes = {
        "fleets.net.selectivity.midpoint.estimate": True,
        "fleets.survey.index.catchability": {"value": 1e-3},
    }
    result = scal.fit(
        model.with_data({"catch": catch}).with_settings(changes | {"recruitment.mean.value": 1e6})
    )
    assert not result.converged
    assert result.verdict["hessian"].status == "fail"
    flat = result.verdict["flat directions"]
    for name in ("fleets.net.selectivity.midpoint", "recruitment.mean", "fleets.survey.index.catchability"):
        assert name in flat.message
    assert "fleets.line" not in flat.message
    assert "prior" in flat.remedy
    assert result.series["sd"].isna().all()


def test_a_stock_size_that_runs_away_is_not_called_converged(model):
    catch = model.data["catch"]
    # Catches that fall as the stock does: the data are best explained by no fishing at all.
    index = model.data["indices"].assign(
        value=lambda frame: catch.groupby("year")["catch"].sum().cumsum().to_numpy() ** 2
    )
    changes = {"fleets.*.lengths.weight": 1e-6, "recruitment.sd": 0.01, "fleets.line.initial_f.upper": 0.06}
    result = scal.fit(model.with_data({"indices": index}).with_settings(changes))
    assert not result.converged
    assert "recruitment.mean" in result.verdict["flat directions"].message


def test_a_catch_that_the_bounded_stock_cannot_supply_fails_the_fit(model):
    result = scal.fit(model.with_settings({"recruitment.mean.upper": 5e4, "recruitment.sd": 0.01}))
    assert result.verdict["catch"].status == "fail"
    assert not result.converged


def test_the_optimiser_backs_away_from_nan_and_keeps_its_bounds():
    def function(x):
        with np.errstate(all="ignore"):
            return 50 * x[0] - np.log(x[0]) + (x[1] - 3) ** 2, np.array([50 - 1 / x[0], 2 * (x[1] - 3)])

    box = Box(np.array([-np.inf, 0]), np.array([np.inf, 1]))
    point, curvature = minimise(function, np.array([0.9, 0.0]), box, np.array([1, 2]))
    assert_allclose(point.x, [0.02, 1], rtol=1e-7)
    assert_allclose(curvature.sd(), [0.02, 0], rtol=1e-3)


def test_a_tiny_parameter_on_a_linear_scale_gets_its_true_sd():
    def function(x):
        with np.errstate(all="ignore"):
            ratio = np.log(x / 1e-7)
            return float(50 * ratio @ ratio), 100 * ratio / x

    point, curvature = minimise(function, np.array([3e-7]), Box(np.zeros(1), np.full(1, np.inf)), np.ones(1))
    assert_allclose([point.x[0], curvature.sd()[0]], [1e-7, 1e-8], rtol=1e-3)


def test_phases_hold_a_parameter_until_its_turn():
    seen = []

    def function(x):
        seen.append(x.copy())
        return 100 * np.sum((x - 5) ** 2), 200 * (x - 5)

    minimise(function, np.zeros(2), Box(np.full(2, -np.inf), np.full(2, np.inf)), np.array([2, 1]))
    first_move = next(x for x in seen if x[0] != 0)
    assert first_move[1] == pytest.approx(5, abs=0.1)
    assert_allclose(seen[-1], 5, atol=1e-3)


def test_a_fit_returns_even_if_its_objective_is_not_finite(model):
    result = scal.fit(model.with_values({"recruitment.deviations[2005]": 800.0}))
    assert not result.converged
    assert result.verdict["objective"].status == "fail"
    assert result.summary["objective"] is None


def test_median_bias_is_small_over_a_few_simulated_data_sets(truth):
    """The quick version of the halibut simulation test."""
    errors = []
    for seed in range(15):
        simulated = scal.simulate(truth, seed=seed, new_recruitment=True)
        fit, true = scal.fit(simulated.with_settings(stocks.NEUTRAL)), scal.evaluate(simulated)
        assert fit.converged
        errors.append(series(fit, "spawning_biomass")[2020] / series(true, "spawning_biomass")[2020] - 1)
    assert abs(np.median(errors)) < 0.1
