"""A prior on a conditional catchability, against quadrature and against a catchability parameter."""

import numpy as np
import pandas as pd
import pytest
import schaefer_stock
import stocks
from numpy.testing import assert_allclose
from schaefer_stock import LOG_Q_PRIOR
from scipy import integrate, stats

import scal
from scal.engine.compiled import Compiled

AS_PARAMETER = {"value": 0.8, "prior": {"distribution": "lognormal", "median": 0.8, "sd": 0.1}}


@pytest.fixture(scope="module")
def with_prior():
    return scal.fit(schaefer_stock.model({"survey": {"log_catchability_prior": LOG_Q_PRIOR}}))


def test_biomass_is_as_uncertain_as_the_prior_and_the_index_together(with_prior):
    final = with_prior.quantities.loc["final_biomass"]
    assert with_prior.converged
    assert_allclose(final[["estimate", "sd"]], [585.05, 114.95], rtol=1e-4)  # as with a parameter
    assert final["sd"] / final["estimate"] == pytest.approx(np.hypot(0.1, 0.4 / 5**0.5), rel=0.05)
    conditional = with_prior.quantities["estimate"]["index.survey.log_catchability_sd"]
    assert conditional == pytest.approx((1 / 0.1**2 + 5 / 0.4**2) ** -0.5)


def test_catchability_keeps_its_prior_where_the_data_can_barely_tell_it_from_biomass(with_prior):
    catchability = with_prior.quantities.loc["index.survey.catchability"]
    assert catchability["sd"] / catchability["estimate"] == pytest.approx(0.1, rel=0.01)


def test_priors_with_less_than_their_full_effect_get_a_note(with_prior, one_sex):
    assert "point estimate" in repr(
        with_prior.model.with_settings({"fleets.survey.index.conditional": "mean"})
    )
    blocks = [{"first_year": 2010, "upper": 30}]
    model = one_sex.model.with_settings({"fleets.pots.selectivity.width.blocks": blocks})
    assert "parameter's prior: fleets.pots.selectivity.width[2010]" in repr(model)


def test_simulated_indices_have_the_catchability_that_prior_and_data_give(with_prior):
    """Here the stock is held at about twice the size that the index and the prior's centre suggest."""
    large = scal.evaluate(with_prior.model.with_values({"production.capacity": 1500}))
    biomass = stocks.series(large, "mean_biomass").to_numpy()[-5:]
    estimate = np.log(schaefer_stock.survey()["value"] / biomass).mean()
    log_q = np.average([estimate, np.log(0.8)], weights=[5 / 0.4**2, 1 / 0.1**2])
    assert_allclose(large.observations["indices"]["expected"], np.exp(log_q) * biomass)
    values = [scal.simulate(large, seed=seed).data["indices"]["value"] for seed in range(20)]
    assert np.log(np.array(values) / biomass).mean() == pytest.approx(log_q, abs=3 * 0.4 / 100**0.5)
    assert abs(estimate - log_q) > 0.4


FAMILIES = {
    # The prior, its density, the index's weight, and its SD if that is known.
    "normal": ({"distribution": "normal", "mean": 1.5, "sd": 0.05}, stats.norm(1.5, 0.05), 1, None),
    "vague": ({"distribution": "normal", "mean": 0, "sd": 100}, stats.norm(0, 100), 3, 0.02),
    "lognormal": ({"distribution": "lognormal", "median": 2, "sd": 0.3}, stats.lognorm(0.3, 0, 2), 0.3, None),
    "gamma": ({"distribution": "gamma", "mean": 1, "sd": 0.5}, stats.gamma(4, 0, 0.25), 2, 0.4),
    "beta": (
        {"distribution": "beta", "mean": 1.6, "sd": 0.8 / 48**0.5, "range": [1, 1.8]},
        stats.beta(6, 2, 1, 0.8),
        4,
        None,
    ),
    "symmetric": (
        {"distribution": "symmetric_beta", "strength": 0.5, "range": [2, 3]},
        stats.beta(1.5, 1.5, 2, 1),
        0.5,
        0.4,
    ),
}


def test_the_objective_is_the_integral_over_catchability_for_every_family():
    indices = {
        name: {"log_catchability_prior": prior, "weight": weight, **({"sd": sd} if sd else {})}
        for name, (prior, _, weight, sd) in FAMILIES.items()
    }
    rows = pd.concat([schaefer_stock.survey(name).drop(columns="log_sd") for name in indices])
    compiled = Compiled(schaefer_stock.model(indices, rows.assign(value=8 * rows["value"])))
    observed = 8 * schaefer_stock.survey()["value"].to_numpy()

    def by_quadrature(biomass):
        log_ratios, total = np.log(observed / biomass), 0.0
        for _, prior, weight, sd in FAMILIES.values():
            log_q = np.linspace(*np.clip(prior.support(), -1, 12), 200_001)
            squares = np.sum((log_ratios - log_q[:, None]) ** 2, axis=1)
            score = weight * (squares / (2 * sd**2) if sd else 5 / 2 * np.log(squares))
            mass = np.exp(score.min() - score) * prior.pdf(log_q)
            total += score.min() - np.log(integrate.simpson(mass, x=log_q))
        return total

    ours, theirs = [], []
    for capacity in (1000, 1300, 4000):
        x = np.log([capacity])
        terms, outputs = compiled.at(x)
        ours.append(sum(terms.values()))
        theirs.append(by_quadrature(outputs.series["mean_biomass"][-5:]))
    assert_allclose(np.diff(ours), np.diff(theirs), atol=1e-5)


def test_a_prior_on_a_point_estimate_is_scored_as_stock_synthesis_scores_it():
    index = {"log_catchability_prior": LOG_Q_PRIOR, "conditional": "median"}
    terms, outputs = Compiled(schaefer_stock.model({"survey": index})).at(np.log([1200]))
    log_q = np.log(schaefer_stock.survey()["value"] / outputs.series["mean_biomass"][-5:]).mean()
    assert terms["catchability_priors"] == pytest.approx(-stats.norm.logpdf(log_q, np.log(0.8), 0.1))


@pytest.mark.slow
def test_the_posterior_is_that_of_quadrature(with_prior):
    """A double integral over the capacity and log q gives a chance of 0.078, and log q keeps its prior."""
    posterior = scal.sample(with_prior, draws=4000, progress=False)
    assert (posterior.draws["final_biomass"] < 480).mean() == pytest.approx(0.078, abs=0.015)
    assert np.log(posterior.draws["index.survey.catchability"]).std() == pytest.approx(0.1, rel=0.05)
    checks = scal.diagnose(posterior, ["prior", "loo", "predictive"], progress=False)
    assert "index.survey.log_catchability" in checks.verdict["priors"].message


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "rtol"), [("least_squares", 0.05), ("least_absolute", 0.3)])
def test_under_aspics_losses_the_prior_acts_as_on_a_parameter(loss, rtol):
    rows = schaefer_stock.survey(years=25).drop(columns="log_sd")
    ways = {"log_catchability_prior": LOG_Q_PRIOR}, {"catchability": AS_PARAMETER}
    models = [schaefer_stock.model({"survey": way}, rows[-10:]) for way in ways]
    fits = [scal.fit(model.with_settings({"production.loss": loss})) for model in models]
    assert fits[0].converged
    assert_allclose(*(fit.quantities.loc["final_biomass", ["estimate", "sd"]] for fit in fits), rtol=rtol)


@pytest.mark.slow
def test_an_age_structured_model_and_its_projected_survey_are_those_with_a_parameter(fit):
    key, q = "fleets.survey.index", 1.5 * fit.quantities["estimate"]["index.survey.catchability"]
    ways = (
        {f"{key}.log_catchability_prior": {"distribution": "normal", "mean": np.log(q), "sd": 0.05}},
        {
            f"{key}.catchability": {
                "value": q,
                "prior": {"distribution": "lognormal", "median": q, "sd": 0.05},
            }
        },
    )
    fits = [scal.fit(fit.model.with_settings({f"{key}.sd": 0.3, f"{key}.weight": 2} | way)) for way in ways]
    assert_allclose(*(own.quantities.loc["final_spawning_biomass"] for own in fits), rtol=1e-4)
    rule = scal.rules.SurveyRule("survey", f=0.1)
    catches = [scal.project(own, [rule], deterministic=True).draws["landings"] for own in fits]
    assert_allclose(*catches, rtol=1e-4)


def test_a_catchability_that_is_unbiased_in_the_mean_is_raised_by_half_the_series_variance():
    rows = schaefer_stock.survey(years=20).drop(columns="log_sd")
    run = scal.evaluate(schaefer_stock.model({"survey": {"conditional": "mean", "sd": 0.3}}, rows))
    fitted = run.observations["indices"]
    assert np.log(fitted["expected"] / fitted["observed"]).mean() == pytest.approx(0.3**2 / 2)
