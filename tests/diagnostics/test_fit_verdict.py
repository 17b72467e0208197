"""Verdicts on a catch-at-age model with simulated data: flat directions, weights, depletion and targets."""

import functools
import re

import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from stocks import YEARS, series, table

import scal
from scal.diagnostics.catch_checks import catch_finding

SURVEY, TRAWL = "fleets.survey.selectivity", "fleets.trawl.selectivity"


@functools.cache
def aged_stock():
    """Catch at age and a survey, each with a logistic by age, as in an ASAP model."""

    def fleet(**more):
        curve = stocks.logistic({"value": 2.5}, {"value": 1.5}, by="age")
        return {"selectivity": curve, "ages": {"likelihood": "multinomial"}, **more}

    settings = {
        "units": {"biomass": "t", "body_weight": "g"},
        "stock": {"plus_age": 8, "length_bins": [0, 30, 50, 70, 90], "female_fraction": 1.0},
        "biology": {"combined": stocks.biology(80, 0.25)},
        "maturity": {"by": "age", "midpoint": 3, "width": 1},
        "recruitment": {
            "form": "beverton_holt",
            "unfished": {"value": 2e6},
            "steepness": 0.7,
            "sd": 0.4,
            "deviations": {"value": list(0.4 * np.random.default_rng(2).standard_normal(len(YEARS) - 1))},
        },
        "reference_points": {"spr_target": 0.4},
        "fleets": {
            "trawl": fleet(kind="fishery"),
            "survey": fleet(kind="survey", timing=0.5, index={"measures": "numbers"}),
        },
    }
    ages = table(
        year=YEARS,
        fleet=["trawl", "survey"],
        sex="combined",
        age=range(1, 9),
        proportion=0.125,
        sample_size=100,
    )
    tables = {
        "catch": table(year=YEARS, fleet="trawl", catch=lambda frame: 400 + 25.0 * (frame["year"] - 2001)),
        "indices": table(year=YEARS, fleet="survey", value=stocks.wobble, log_sd=0.15),
        "age_compositions": ages,
    }
    return scal.load(settings, data=tables)


def simulated(curve, midpoint, width, seed):
    """Data from this curve, and the usual starting values."""
    truth = {f"{curve}.midpoint": midpoint, f"{curve}.width": width}
    return aged_stock().with_data(scal.simulate(aged_stock(), seed=seed, values=truth).data)


def with_fixed(fit, curve):
    """The same model from the same estimates, with that curve no longer estimated."""
    model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
    return model.with_settings({f"{curve}.{key}.estimate": False for key in ("midpoint", "width")})


@pytest.mark.parametrize(
    ("curve", "midpoint", "width", "seed"),
    [
        pytest.param(SURVEY, -20, 1, 0, id="level survey"),
        pytest.param(SURVEY, 2.5, 0.01, 1, id="survey's edge between ages"),
        pytest.param(SURVEY, 2.0, 0.01, 3, id="survey's edge at an age"),
        pytest.param(SURVEY, 30, 6, 1, id="survey rising to the last age"),
        pytest.param(TRAWL, 2.5, 0.01, 2, id="fishery's edge just below an age"),
        pytest.param(TRAWL, -20, 1, 1, id="level fishery"),
    ],
)
def test_a_flat_selectivity_that_moves_no_result_is_a_warning(curve, midpoint, width, seed):
    fit = scal.fit(simulated(curve, midpoint, width, seed))
    flat = fit.verdict["flat directions"]
    assert fit.converged
    assert flat.status == "warn"
    assert f"cannot determine {curve}" in flat.message
    assert "Fix them" in flat.remedy
    assert fit.parameters["sd"].filter(like=curve).isna().any()
    assert np.linalg.eigvalsh(fit.covariance).min() > -1e-12
    assert np.isfinite(series(fit, "spawning_biomass", "sd")).all()
    # The survey's catchability makes up for the height of a curve that never levels off.
    assert np.isnan(fit.quantities["sd"]["index.survey.catchability"]) == (midpoint == 30)


@pytest.mark.slow
def test_sds_and_advice_are_those_of_the_model_with_the_flat_curve_fixed():
    fit = scal.fit(simulated(TRAWL, 2.5, 0.01, 1))
    fixed = scal.fit(with_fixed(fit, TRAWL))
    assert fixed.verdict["flat directions"].status == "pass"
    assert_allclose(fit.series["sd"], fixed.series["sd"], rtol=1e-3, atol=1e-9)
    f_msy = scal.reference_points(fit, draws=200).draws["f_msy"].to_numpy()
    # Only selectivity could move it, as biology and steepness are known.
    assert_allclose(f_msy, fixed.quantities["estimate"]["f_msy"], rtol=1e-3)


@pytest.mark.slow
def test_a_parameter_without_any_effect_is_a_warning():
    """With no weight on the survey's data, its curve has no curvature at all."""
    model = simulated(SURVEY, 2, 1, 0).with_settings(
        {"fleets.survey.ages.weight": 0, "fleets.survey.index.weight": 0}
    )
    fit = scal.fit(model)
    assert fit.converged
    assert f"{SURVEY}.midpoint, {SURVEY}.width" in fit.verdict["flat directions"].message
    assert np.isfinite(fit.quantities["sd"]["final_spawning_biomass"])


@pytest.mark.parametrize("midpoint", [2.5, -1.0], ids=["with a slope", "saturated, with none"])
def test_a_flat_direction_that_moves_results_fails(midpoint):
    """A catch too small to matter, and no ages of it: only F and the reference points depend on its curve."""
    model = simulated(SURVEY, 2, 1, 0)
    model = model.with_data({"catch": model.data["catch"].assign(catch=1e-7)}).with_settings(
        {
            "fleets.trawl.ages.weight": 1e-12,
            f"{TRAWL}.midpoint.value": midpoint,
            f"{TRAWL}.width": 0.3,
            "recruitment.unfished.estimate": False,
        }
    )
    fit = scal.fit(model)
    flat = fit.verdict["flat directions"]
    assert not fit.converged
    assert flat.status == "fail"
    assert f"cannot determine {TRAWL}.midpoint. This moves" in flat.message
    assert "msy" in flat.message


def test_sample_sizes_far_above_the_true_ones_are_named():
    model = simulated(SURVEY, 2, 1, seed=0)
    assert "composition weights" not in [finding.check for finding in scal.fit(model).verdict.findings]
    inflated = scal.fit(model.with_settings({"fleets.trawl.ages.sample_size_factor": 40}))
    named = re.search(r"ages.trawl.combined \((\d+) times\)", inflated.verdict["composition weights"].message)
    assert 20 < int(named[1]) < 60


def test_a_requested_target_is_printed():
    result = scal.evaluate(aged_stock())
    assert result.quantities["estimate"]["spr_spr_target"] == pytest.approx(0.4)
    assert "The SPR target is 40%." in repr(result)
    row = next(line for line in repr(result).splitlines() if line.startswith("f_spr_target"))
    assert float(row.split()[1]) == pytest.approx(result.quantities["estimate"]["f_spr_target"], rel=1e-3)
    unreachable = scal.evaluate(result.model.with_settings({"reference_points.spr_target": 1e-30}))
    assert "No F reaches reference_points.spr_target" in unreachable.verdict["targets"].message


def test_a_depletion_far_above_one_is_a_warning():
    strong = {f"recruitment.deviations[{year}]": np.log(15) for year in range(2013, 2018)}
    fit = scal.fit(scal.simulate(aged_stock(), seed=1, values=strong))
    depletion = fit.quantities["estimate"]["final_depletion"]
    assert fit.converged
    assert fit.verdict["depletion"].status == "warn"
    assert f"Depletion is {depletion:.2f} in 2020" in fit.verdict["depletion"].message


@pytest.mark.slow
def test_a_flat_selectivity_is_a_warning_with_random_effects_too():
    random = {"recruitment.deviations.random": True, "recruitment.sd.estimate": True}
    fit = scal.fit(simulated(SURVEY, 2.5, 0.01, 1).with_settings(random))
    assert fit.converged
    assert f"cannot determine {SURVEY}" in fit.verdict["flat directions"].message
    assert fit.parameters["sd"]["recruitment.sd"] > 0


@pytest.mark.parametrize(
    ("method", "log_sd", "status"),
    [("hybrid", 0.1, "warn"), ("hybrid", 0.05, "fail"), ("hybrid", None, "fail"), ("baranov", 0.1, "fail")],
)
def test_a_capped_catch_passes_with_a_warning_only_within_its_stated_error(method, log_sd, status):
    """With a tenth added on both sides, taking 70% is a log residual of -0.32."""
    model = stocks.plain().with_settings({"fishing": {"method": method, "steps": {"hybrid": 3}.get(method)}})
    spec = model.with_data({"catch": model.data["catch"].assign(log_sd=log_sd)})._spec
    catch = (
        spec.tables["catch"].frame.set_index(["year", "fleet"])["catch"].to_xarray().rename(fleet="fishery")
    )
    is_capped = catch["year"] == spec.years[-1]
    arrays = catch.to_dataset().assign(
        catch_taken=catch * (1 - 0.3 * is_capped), shortfall=0 * catch + is_capped
    )
    assert catch_finding(spec, arrays).status == status
