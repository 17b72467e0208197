"""`scal.log_density`, on SIMULATED stocks."""

import jax
import numpy as np
import optax
import pytest
import schaefer_stock
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS
from scipy import stats

import scal
from scal.results.arviz_bridge import chain_diagnostics

SURVEY = schaefer_stock.survey(years=25)
SURVEY_SD = 0.4
NAMES = ("production.capacity", "production.rate", "fleets.survey.index.catchability")


@pytest.fixture(scope="module")
def schaefer():
    """A parameter with two bounds, one with one and one with none, under priors of values and of a log."""
    production = {
        "time": "discrete",
        "capacity": {"value": 1200, "prior": {"distribution": "lognormal", "median": 1100, "sd": 0.1}},
        "rate": {
            "value": 0.5,
            "lower": 0.4,
            "upper": 0.9,
            "prior": {"distribution": "normal", "mean": 0.5, "sd": 0.2},
        },
    }
    catchability = {"value": 0.8, "lower": 0.3, "prior": {"distribution": "gamma", "mean": 0.8, "sd": 0.2}}
    index = {"timing": 0.0, "catchability": catchability}
    return schaefer_stock.model({"survey": index}, SURVEY, production=production)


@pytest.fixture(scope="module")
def density(schaefer):
    return scal.log_density(schaefer)


def biomass(capacity, rate):
    series = [capacity]
    for catch in schaefer_stock.CATCH[:-1]:
        series.append(series[-1] + rate * series[-1] * (1 - series[-1] / capacity) - catch)
    return np.array(series)


def natural_log_posterior(capacity, rate, catchability):
    expected = catchability * biomass(capacity, rate)
    return (
        stats.norm(np.log(expected), SURVEY_SD).logpdf(np.log(SURVEY["value"])).sum()
        + stats.lognorm(0.1, scale=1100).logpdf(capacity)
        + stats.norm(0.5, 0.2).logpdf(rate)
        + stats.gamma(16, scale=0.05).logpdf(catchability)
    )


def by_hand(vector):
    """The log density of the vector, and the parameters that it stands for."""
    share = stats.logistic.cdf(vector[1])
    log_range = np.log(0.9 / 0.4)
    capacity = np.exp(vector[0])
    rate = 0.4 * np.exp(log_range * share)
    catchability = 0.3 * np.exp(np.exp(vector[2]))
    jacobian = capacity * (rate * log_range * share * (1 - share)) * (catchability * np.exp(vector[2]))
    return natural_log_posterior(capacity, rate, catchability) + np.log(jacobian), (
        capacity,
        rate,
        catchability,
    )


def differences(function, vector, step=1e-5):
    steps = step * np.eye(len(vector))
    return np.array([function(vector + h) - function(vector - h) for h in steps]) / (2 * step)


def test_it_is_the_posterior_worked_out_by_hand(density):
    assert density.names == NAMES
    assert_allclose(list(density.parameters(density.position).values()), [1200, 0.5, 0.8])
    vectors = density.position + 0.1 * np.random.default_rng(0).standard_normal((2, 3, 3))
    values, parameters = zip(*map(by_hand, np.reshape(np.array(vectors), (6, 3))), strict=True)
    constants = jax.jit(jax.vmap(density))(vectors.reshape(6, 3)) - np.array(values)
    assert_allclose(constants, constants[0], rtol=0, atol=1e-9)

    assert_allclose(
        np.stack(list(density.parameters(vectors).values()), -1), np.reshape(parameters, (2, 3, 3))
    )
    derived = density.quantities(vectors)
    capacity, rate, _ = parameters[5]
    assert (derived["biomass"].shape, derived["msy"].shape) == ((2, 3, 25), (2, 3))
    assert_allclose(derived["biomass"][1, 2], biomass(capacity, rate))
    assert density.quantities(vectors[1, 2])["msy"] == pytest.approx(rate * capacity / 4)


def gradient_by_hand(vector):
    return differences(lambda at: by_hand(at)[0], vector, 1e-4)


def test_its_hessian_is_that_of_the_posterior_by_hand(density):
    expected = differences(gradient_by_hand, np.array(density.position), 1e-4)
    assert_allclose(jax.jit(jax.hessian(density))(density.position), expected, rtol=1e-4)


def test_plain_optax_finds_its_mode(density):
    optimiser = optax.adam(0.03)

    @jax.jit
    def step(vector, state):
        gradient = jax.grad(density)(vector)
        updates, state = optimiser.update(-gradient, state)
        return optax.apply_updates(vector, updates), state, gradient

    vector, state, gradient = step(density.position, optimiser.init(density.position))
    assert_allclose(gradient, gradient_by_hand(np.array(density.position)), rtol=1e-5)
    for _ in range(1000):
        vector, state, _ = step(vector, state)
    assert_allclose(gradient_by_hand(np.array(vector)), 0.0, atol=1e-3)


@pytest.mark.slow
def test_plain_numpyro_gives_the_draws_of_sample(schaefer, density):
    posterior = scal.sample(schaefer, chains=1, draws=4000, progress=False)
    kernel = NUTS(potential_fn=lambda vector: -density(vector), dense_mass=True)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=False)
    mcmc.run(jax.random.key(0), init_params=scal.log_density(posterior).position)
    vectors = mcmc.get_samples()
    draws = density.parameters(vectors) | density.quantities(vectors)
    for name in (*NAMES, "final_biomass"):
        assert chain_diagnostics(draws[name][None, :, None])["ess_bulk"].item() > 500
        assert stats.ks_2samp(draws[name], posterior.draws[name].to_numpy().ravel()).statistic < 0.06


@pytest.mark.slow
def test_an_age_structured_model_with_centred_deviations_and_parameters_on_bounds(model):
    changes = {
        "recruitment.mean.value": 1e6,
        "recruitment.deviations": {"value": list(np.linspace(-0.1, 0.3, 19)), "sum_to_zero": True},
        "recruitment.bias_correction": {"maximum": 0.3},
        "fleets.line.initial_f.value": 0.0,
        "fleets.line.selectivity.midpoint.upper": 45.0,
    }
    model = model.with_settings(changes)
    density = scal.log_density(model)
    value_and_gradient = jax.jit(jax.value_and_grad(density))
    value, gradient = value_and_gradient(density.position)
    assert np.isfinite(value)
    expected = differences(lambda vector: value_and_gradient(vector)[0], np.array(density.position))
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)

    parameters = density.parameters(density.position)
    assert parameters["fleets.line.initial_f"] == pytest.approx(0.0, abs=1e-5)
    assert parameters["fleets.line.selectivity.midpoint"] == pytest.approx(45.0, abs=1e-4)
    is_deviation = np.char.startswith(density.names, "recruitment.deviations[")
    assert_allclose(np.array(list(parameters.values()))[is_deviation], np.linspace(-0.2, 0.2, 19), atol=1e-12)
    # Nothing depends on the mean of the 19 elements, and it is given an SD of 1 / sqrt(19).
    shifted = value_and_gradient(density.position + 0.1 * is_deviation)[0]
    assert value - shifted == pytest.approx(19 * 0.1**2 / 2)

    # A posterior has the whole bias correction.
    corrected = model.with_values(parameters).with_settings({"recruitment.bias_correction.maximum": 1.0})
    expected = scal.evaluate(corrected).quantities["estimate"]["final_spawning_biomass"]
    assert density.quantities(density.position)["final_spawning_biomass"] == pytest.approx(expected)


def test_random_effects_are_elements_and_are_not_integrated_out(schaefer):
    model = schaefer.with_settings({"production.deviations": {"sd": 1e-9}})
    density = scal.log_density(model)
    is_random = np.char.startswith(density.names, "production.deviations[")
    assert is_random.sum() > 20
    # With so small an SD they do not move the stock, which leaves their standard normal density.
    change = density(density.position + 2.0 * is_random) - density(density.position)
    assert change == pytest.approx(-2.0 * is_random.sum(), abs=1e-5)


def test_what_has_no_density_and_wrong_shapes_are_refused(schaefer, density):
    fixed = {"production.capacity": 1000, "production.rate": 0.5, "fleets.survey.index.catchability": 0.8}
    with pytest.raises(scal.InputError, match="estimates no parameter"):
        scal.log_density(schaefer.with_settings(fixed))
    with pytest.raises(scal.InputError, match="no model of a stock"):
        scal.log_density(scal.load("us-halibut"))
    with pytest.raises(TypeError, match="not a str"):
        scal.log_density("yellowtail-flounder")
    with pytest.raises(scal.InputError, match=r"shape \(2, 3\).*jax.vmap"):
        density(np.zeros((2, 3)))
    with pytest.raises(scal.InputError, match="its 3 elements"):
        density.parameters(np.zeros((3, 2)))
