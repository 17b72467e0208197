"""What a fit says about results that converged but may mislead. All data are simulated."""

import dataclasses
import itertools

import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose

import scal
from scal.diagnostics import fit_checks


def test_fit_and_advice_give_one_reason_why_msy_has_no_meaning(fit):
    reason = "its recruitment does not depend on spawners, so MSY is only the peak of yield per recruit"
    assert fit.verdict["msy"].status == "warn"
    assert reason in fit.verdict["msy"].message
    assert any(reason in note for note in scal.reference_points(fit).notes)


def test_msy_has_a_meaning_under_a_curve_unless_it_is_flat_or_off_centre(one_sex):
    assert "msy" not in [finding.check for finding in one_sex.verdict.findings]
    flat = scal.evaluate(one_sex.model.with_values({"recruitment.steepness": 0.9999}))
    assert "does not depend on spawners" in flat.verdict["msy"].message
    shifted = scal.evaluate(one_sex.model.with_settings({"recruitment.deviations.value": 0.7}))
    assert "average 2 times its recruitment curve" in shifted.verdict["msy"].message


def test_the_summary_says_when_spawning_biomass_is_a_share_of_one_sex(one_sex, truth):
    halved = scal.evaluate(one_sex.model.with_settings({"stock.female_fraction": 0.5}))
    assert "Spawning biomass counts 50% of the mature fish" in repr(halved)
    assert "Spawning biomass counts" not in repr(one_sex) + repr(truth)


def test_a_warning_about_settings_is_in_the_verdict_and_is_printed_once(one_sex):
    result = scal.evaluate(one_sex.model.with_settings({"stock.female_fraction": None}))
    warnings = [note.removeprefix("Warning: ") for note in result.model.notes if note.startswith("Warning:")]
    assert warnings
    assert result.verdict["settings"].status == "warn"
    for warning in warnings:
        assert warning in result.verdict["settings"].message
        assert repr(result).count(warning) == 1


def test_compositions_with_far_more_weight_than_their_fit_supports_are_named(fit):
    assert not {"composition weights", "depletion"} & {finding.check for finding in fit.verdict.findings}
    heavy = scal.fit(fit.model.with_settings({"fleets.survey.lengths.weight": 30}))
    assert heavy.verdict["composition weights"].status == "warn"
    assert "lengths.survey.male" in heavy.verdict["composition weights"].message
    assert "lengths.line" not in heavy.verdict["composition weights"].message


@pytest.fixture(scope="module")
def schaefer():
    """A production model with two indices, whose catchabilities and SDs are conditional."""
    years = np.arange(1996, 2021)
    catch = np.r_[np.linspace(40, 150, 13), np.linspace(140, 60, 12)]
    biomass = [1000.0]
    for removed in catch:
        biomass.append(biomass[-1] * (1.4 - 0.4 * biomass[-1] / 1000) - removed)
    errors = np.exp([[0.12], [0.4]] * np.random.default_rng(3).standard_normal((2, 25)))
    values = ([[0.002], [0.8]] * errors * np.convolve(biomass, [0.5, 0.5], "valid")).T.ravel()
    settings = {
        "method": "production",
        "units": {"biomass": "t"},
        "fleets": {"boats": {"kind": "fishery", "index": {}}, "survey": {"kind": "survey", "index": {}}},
    }
    tables = {
        "catch": stocks.table(year=list(years), fleet="boats", catch=catch),
        "indices": stocks.table(year=list(years), fleet=["boats", "survey"], value=values),
    }
    return scal.load(settings, data=tables)


@pytest.mark.slow
def test_a_conditional_sd_and_catchability_have_the_sds_that_they_would_have_as_parameters(schaefer):
    model = schaefer.with_settings({"production.loss": "lognormal", "fleets.*.index.conditional": "median"})
    conditional = scal.fit(model).quantities
    stated = {"fleets.*.index.sd": {"value": 0.3}, "fleets.*.index.catchability": {"value": 0.1}}
    parameters = scal.fit(schaefer.with_settings({"production.loss": "lognormal"} | stated)).parameters
    for fleet, key in itertools.product(("boats", "survey"), ("sd", "catchability")):
        ours, theirs = conditional.loc[f"index.{fleet}.{key}"], parameters.loc[f"fleets.{fleet}.index.{key}"]
        assert_allclose(ours[["estimate", "sd"]], theirs[["estimate", "sd"]].astype(float), rtol=1e-3)


def test_a_conditional_sd_under_least_squares_has_a_true_interval(schaefer):
    squares = scal.fit(schaefer.with_settings({"production.loss": "least_squares"})).quantities
    # The SD of a normal sample's SD, from 50 values less two catchabilities.
    sds = squares.loc[["index.boats.sd", "index.survey.sd"]]
    assert_allclose(sds["sd"] / sds["estimate"], (2 * 48) ** -0.5, rtol=1e-3)


@pytest.mark.slow
def test_conditional_estimates_under_absolute_values_have_no_interval(schaefer):
    absolute = scal.fit(schaefer.with_settings({"production.loss": "least_absolute"})).quantities
    assert absolute.filter(like="index.", axis=0)[["sd", "lower", "upper"]].isna().all(axis=None)
    assert absolute["sd"]["msy"] > 0


def test_every_conditional_sd_of_an_age_structured_model_has_an_interval(fit):
    sds = fit.quantities.filter(regex=r"\.sd$", axis=0)
    assert len(sds) == 4
    rows = fit.observations["length_compositions"].query("series == 'lengths.survey.male' and used")
    freedom = len(rows) - rows["year"].nunique()
    # That of a normal sample, and a little from the parameters.
    error = (sds["sd"] / sds["estimate"])["lengths.survey.male.sd"]
    assert 1 <= error * (2 * freedom) ** 0.5 < 1.1
    assert (sds["upper"] > 1.1 * sds["lower"]).all()


def test_estimated_growth_beyond_the_length_bins_is_a_warning(fit):
    parameters = fit.parameters.copy()
    parameters.loc["biology.female.growth.asymptotic_length", "estimate"] = 150.0  # the bins end at 110
    assert fit_checks.growth_findings(fit) == []
    (finding,) = fit_checks.growth_findings(dataclasses.replace(fit, parameters=parameters))
    assert "the oldest fish average 139 cm" in finding.message  # 150 (1 - exp(-0.25 x 10.5))
