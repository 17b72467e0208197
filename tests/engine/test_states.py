"""The densities of states and of numbers at age, against SciPy's multivariate normal."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
import state_space_stock
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm
from state_space_stock import series

from scal.engine.compiled import Compiled
from scal.engine.process_error import log_states

WEIGHT = np.array([0.3, 0.9, 1.9, 3.2, 4.6, 6.5])
MATURITY = np.array([0.0, 0.2, 0.6, 0.9, 1.0, 1.0])
M = 0.25


def autoregressive(correlation, count):
    return correlation ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def _terms_and_replay(program, x):
    """Also the states that a simulation gives from the independent errors behind the present ones."""
    model = program.density
    values = program.packing.values(x)
    shocks = model.states.independent(values, model.history(values).process_errors)[0]
    replay = dataclasses.replace(model, states=dataclasses.replace(model.states, shocks=shocks))
    (walk,) = model.catches.estimated_f.walks
    log_f = walk.states_from(values, walk.independent_steps(values)[0])
    return program.terms(x), log_states(replay.history(values).stock.years), log_f


@pytest.fixture(scope="module")
def stock():
    model = state_space_stock.with_every_option()
    compiled = Compiled(model)
    free = compiled.free
    random = np.random.default_rng(1)
    level = np.select([["log_numbers" in name for name in free.labels], free.is_state], [9.5, -1.2], -6.0)
    x = np.where(np.isnan(free.start), random.normal(level, 0.3), free.start)
    values = pd.Series(free.natural(x), free.labels)
    terms, *replayed = jax.device_get(compiled.objective.run(_terms_and_replay, x))
    log_n = series(values, "process_error.log_numbers")
    log_f = series(values, "fleets.fishery.f.random_walk.log_f")
    f = np.exp(log_f)[:, [0, 1, 2, 3, 3, 3]]
    return dataclasses.make_dataclass(
        "Stock", ["model", "values", "terms", "replayed", "log_n", "log_f", "f"]
    )(model, values, terms, replayed, log_n, log_f, f)


def test_survival_errors_are_correlated_over_ages_and_years(stock):
    survivors = np.exp(stock.log_n - M - stock.f)[:-1]
    expected = np.log(np.column_stack([survivors[:, :4], survivors[:, 4:].sum(axis=1)]))
    sd = np.array([0.3, 0.2, 0.2, 0.2, 0.2])
    covariance = np.kron(autoregressive(-0.3, 34), autoregressive(0.5, 5) * np.outer(sd, sd))
    density = multivariate_normal((expected - sd**2 / 2).ravel(), covariance)
    assert stock.terms["process_error.survival"] == pytest.approx(
        -density.logpdf(stock.log_n[1:, 1:].ravel())
    )


def test_recruits_vary_about_the_curve_and_the_first_year_about_its_equilibrium(stock):
    shares = stock.model.data["mortality_before_spawning"]["fishing"].to_numpy().reshape(35, 6)
    spawners = np.exp(stock.log_n - shares * stock.f - 0.4 * M) @ (WEIGHT * MATURITY)
    unfished = 60_000 * np.exp(-M * np.arange(6)) / np.append(np.ones(5), 1 - np.exp(-M))
    depletion = spawners[:-1] / (np.exp(-0.4 * M) * unfished @ (WEIGHT * MATURITY))
    expected = np.log(60_000 * 3 * depletion / (0.25 + 2.75 * depletion)) - 0.7**2 / 2
    density = multivariate_normal(expected, 0.7**2 * autoregressive(0.4, 34))
    assert stock.terms["process_error.recruits"] == pytest.approx(-density.logpdf(stock.log_n[1:, 0]))
    first = norm(np.log(unfished) - 0.7**2 / 2, 0.7).logpdf(stock.log_n[0]).sum()
    assert stock.terms["process_error.first_year"] == pytest.approx(-first)


def test_the_steps_of_f_may_have_one_common_correlation(stock):
    density = multivariate_normal(np.zeros(4), 0.3**2 * (0.5 + 0.5 * np.eye(4)))
    steps = np.diff(stock.log_f, axis=0)
    assert stock.terms["f_random_walk.fishery"] == pytest.approx(-density.logpdf(steps).sum())


def test_a_simulation_with_the_same_errors_gives_the_same_states(stock):
    assert_allclose(stock.replayed[0], stock.log_n, atol=1e-9)
    assert_allclose(stock.replayed[1], stock.log_f, atol=1e-9)


def observed_density(stock, fleet, expected, sd, correlation):
    """The marginal of each year's numbers above 0. `sd` is by [year, age], `correlation` by [age, age]."""
    rows = stock.model.data["numbers_at_age"].query(f"fleet == '{fleet}'")
    observed = rows["value"].to_numpy().reshape(expected.shape)
    total = 0.0
    for year, used in enumerate(observed > 0):
        covariance = (correlation * np.outer(sd[year], sd[year]))[np.ix_(used, used)]
        logs = np.log(observed[year, used])
        total -= multivariate_normal(np.log(expected[year, used]), covariance).logpdf(logs) - logs.sum()
    return pytest.approx(total)


def test_a_catch_at_age_has_its_multiplier_and_a_variance_tied_to_its_prediction(stock):
    z = M + stock.f
    multiplier = np.where(np.arange(1991, 2026) >= 2020, 0.8, 1.0)[:, None]
    expected = multiplier * np.exp(stock.log_n) * stock.f / z * (1 - np.exp(-z))
    sd = np.sqrt(np.log(1 + 0.3**2 * expected ** (1.8 - 2)))
    sd[:, 0] = 0.5
    assert stock.terms["numbers_at_age.fishery"] == observed_density(
        stock, "fishery", expected, sd, np.eye(6)
    )


def test_weighted_errors_are_correlated_across_missing_ages(stock):
    groups = ["1", "2", *["3-6"] * 4]
    q = stock.values[[f"fleets.spring.numbers_at_age.catchability.{group}" for group in groups]].to_numpy()
    expected = q * np.exp(stock.log_n - 0.2 * (M + stock.f))
    weight = stock.model.data["numbers_at_age"].query("fleet == 'spring'")["weight"].to_numpy().reshape(35, 6)
    with_next = [0.2, 0.6, 0.6, 0.6, 0.0]
    correlation = np.array([[np.prod(with_next[min(a, b) : max(a, b)]) for a in range(6)] for b in range(6)])
    sd = 0.5 / np.sqrt(weight)
    assert stock.terms["numbers_at_age.spring"] == observed_density(
        stock, "spring", expected, sd, correlation
    )


def test_an_index_may_have_a_power_a_plus_group_and_given_sds(stock):
    present = np.exp(stock.log_n - 0.8 * (M + stock.f))
    present = np.column_stack([present[:, :3], present[:, 3:].sum(axis=1)]) ** [1.1, 1.1, 1, 1]
    expected = stock.values["fleets.autumn.numbers_at_age.catchability.all"] * present
    sd = np.tile([0.5, 0.4, 0.5, 0.5], (35, 1))
    assert stock.terms["numbers_at_age.autumn"] == observed_density(stock, "autumn", expected, sd, np.eye(4))
