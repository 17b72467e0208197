"""Francis factors against r4ss's, and tuning that would collapse or run away."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import schaefer_stock
from numpy.testing import assert_allclose

import scal
from scal.diagnostics import francis
from scal.diagnostics.weighting import suggestions


def loaded(folder):
    return scal.load(folder, par=folder / "ss3.par")


@pytest.fixture(scope="module")
def simple_small(ss3_models):
    return scal.fit(loaded(ss3_models / "simple_small"))


@pytest.mark.slow
def test_petrale_is_tuned_already(ss3_models):
    """It has an added constant, discards, and ages at length. r4ss's factors are 0.999 to 1.004."""
    factors = suggestions(scal.evaluate(loaded(ss3_models / "Petrale_2023")), "francis")["factor"]
    assert len(factors) == 7
    assert factors.round(3).between(0.999, 1.004).all()


def test_francis_factors_do_not_undo_lambdas(simple_small):
    halved = {"fleets.FISHERY.lengths.weight": 0.5, "fleets.FISHERY.ages.weight": 0.5}
    fit = scal.fit(simple_small.model.with_settings(halved))
    factors = suggestions(fit, "francis")["factor"].filter(like="FISHERY")
    assert_allclose(factors, [1.27, 1.00], atol=0.005)  # r4ss's
    assert "multiplied by their 'weight'" in repr(scal.reweight(fit, rounds=1))


def test_ages_at_length_are_averaged_over_lengths_by_sample_size(simple_small):
    """Two lengths of 30 and 10 fish, with two ages each, and a marginal sample that does not count."""
    series = next(one for one in simple_small.model._spec.series if one.table == "age_compositions")
    rows = pd.DataFrame(
        {
            "year": 2000,
            "season": 1,
            "area": "",
            "sample_number": [0, 0, 1, 1, 2, 2],
            "min_length": [20, 20, 30, 30, np.nan, np.nan],
            "sample_size": [30, 30, 10, 10, 50, 50],
            "age": [1, 2] * 3,
            "observed": [0.7, 0.3, 0.1, 0.9, 1.0, 0.0],
            "used": True,
        }
    )
    options = series.options.model_copy(update={"added_constant": {series.sex: 0.0}})
    series = dataclasses.replace(series, rows=rows.assign(max_length=rows["min_length"]), options=options)
    error, variance = 0.75 * 0.1 + 0.25 * 0.4, 0.75**2 * 0.16 / 30 + 0.25**2 * 0.25 / 10
    residuals = francis.residuals([(series, np.array([0.8, 0.2, 0.5, 0.5, 0.5, 0.5]))])
    assert_allclose(residuals, [error / variance**0.5])


@pytest.mark.parametrize("rounds", [1, 6])
def test_an_sd_that_would_collapse_takes_one_step_and_says_so(simple_small, rounds):
    deviations = simple_small.parameters.filter(like="recruitment.deviations[", axis=0)
    one_step = np.sqrt(np.mean(deviations["estimate"] ** 2 + deviations["sd"] ** 2))
    tuned = scal.reweight(simple_small, "deviations", rounds=rounds, downward_only=True)
    assert tuned.converged
    assert tuned.parameters["estimate"]["recruitment.sd"] == pytest.approx(one_step)
    assert one_step == pytest.approx(0.336, abs=0.001)
    assert "collapses" in tuned.verdict["tuning"].message
    assert "downward_only has no effect" in repr(tuned)


@pytest.mark.slow
def test_the_diagnostic_does_not_recommend_a_collapse(simple_small):
    finding = scal.diagnose(simple_small, "weighting", progress=False).verdict["weighting by deviations"]
    assert finding.status == "warn"
    assert "collapses" in finding.message
    assert "reweight" not in finding.remedy


def test_an_index_that_can_be_fitted_exactly_does_not_take_all_the_weight():
    rows = pd.concat([schaefer_stock.survey("long", years=25), schaefer_stock.survey("short", years=3)])
    rows.loc[rows["fleet"] == "short", "value"] = 0.8 * schaefer_stock.mean_biomass()[-3:]
    model = schaefer_stock.model({"long": {}, "short": {}}, rows.drop(columns="log_sd"))
    tuned = scal.reweight(scal.fit(model.with_settings({"production.loss": "least_squares"})), "indices")
    assert [tuned.model.settings["fleets"][name]["index"]["weight"] for name in ("long", "short")] == [1, 1]
    assert "runs away" in tuned.verdict["tuning"].message


def test_too_few_rounds_are_a_warning(fit):
    tuned = scal.reweight(scal.fit(fit.model.with_settings({"fleets.survey.lengths.weight": 100})), rounds=1)
    assert tuned.verdict["tuning"].status == "warn"
    assert "WITHOUT settling" in repr(tuned)


def test_arguments_that_could_not_act_are_refused(fit, truth):
    with pytest.raises(scal.InputError, match="True or False"):
        scal.reweight(fit, downward_only="no")
    with pytest.raises(scal.InputError, match="needs a fit with SDs"):
        scal.reweight(truth, "deviations")
