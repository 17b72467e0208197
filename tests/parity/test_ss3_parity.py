"""scal's answers against those of Stock Synthesis 3.30.25, for invented cases and ten published models."""

import json
from pathlib import Path

import numpy as np
import pytest
import stocks
from ss3_cases import CASES
from ss3_results import assert_points, assert_series, components, expected_in, slow_but

import scal
from scal.engine.compiled import Compiled
from scal.tasks.optimum import best_optimum

RESULTS = json.loads(Path(__file__).with_name("ss3_results.json").read_text())
MODELS = [
    "Empirical_Wtatage_Age_Selex",
    "GOA_flathead_2022",
    "Hake_2018",
    "Halibut_2015_CWshort",
    "Halibut_variant_blocks_env",
    "Petrale_2023",
    "Petrale_2023_wtatage",
    "Simple",
    "Simple_with_Discard",
    "simple_small",
]
# SS3, started from scal's optimum of the halibut variant, stays there and gives this objective.
VARIANT_OPTIMUM = 61.0877053


def as_fitted(folder):
    """Petrale starts from its parameter file, as it does for SS3."""
    return scal.load(folder, par=folder / "ss3.par" if folder.name == "Petrale_2023" else None)


@pytest.mark.parametrize("name", slow_but(["lengths", "ages"], CASES))
def test_invented_cases(ss3_case, name):
    """SS3 prints its total in full, and all else to six digits."""
    fit, expected = ss3_case(name), RESULTS[name]
    assert fit.objective == pytest.approx(expected["nll_total"], abs=1e-6)
    assert fit.summary["parameters_estimated"] == expected["n_estimated"]
    ours, theirs = components(fit.model, fit.components), dict(expected["nll_components"])
    # The Crash_Pen that SS3 reports is not the one in its total, so it is taken from the total.
    assert ours.pop("Crash_Pen", 0) == pytest.approx(
        expected["nll_total"] + theirs.pop("Crash_Pen") - sum(expected["nll_components"].values()), abs=0.02
    )
    for component in {*ours, *theirs}:
        assert ours[component] == pytest.approx(theirs.get(component, 0), abs=1e-6, rel=6e-6), component
    assert_series(fit, "spawning_biomass", expected["ssb"], 6e-6)
    assert_series(fit, "recruits", expected["recruits"], 6e-6)
    points = expected["reference_points"]
    if fit.quantities["estimate"].get("msy_over_limit", 0) >= 1:  # SS3 stops a little short of its limit
        points = {label: value for label, value in points.items() if "MSY" not in label}
    assert_points(fit, points, 2e-3)


@pytest.mark.parametrize("name", slow_but(["Halibut_2015_CWshort"], MODELS))
def test_published_models_fitted(ss3_models, request, name):
    folder, expected = ss3_models / name, expected_in(ss3_models / name)
    fit = request.getfixturevalue("iphc") if name == "Halibut_2015_CWshort" else scal.fit(as_fitted(folder))
    assert fit.converged
    assert fit.objective < expected["nll_total"] + 0.01
    warned = {finding.check for finding in fit.verdict.findings} & {"depletion", "composition weights"}
    # That simplified model keeps the sample sizes of the full one, and fits its compositions far worse.
    assert warned == ({"composition weights"} if name == "Petrale_2023_wtatage" else set())
    if name == "Halibut_variant_blocks_env":
        assert fit.objective == pytest.approx(VARIANT_OPTIMUM, abs=1e-5)
        return
    assert_series(fit, "spawning_biomass", expected["ssb"], 1e-3)
    assert_points(fit, expected["reference_points"] or {}, 5e-3)
    if name == "Petrale_2023_wtatage":
        # SS3's differenced Hessian is off here. This SD is from SS3's own profile of M, 0.0005 either side.
        sd = fit.parameters.query("estimated").filter(like="natural_mortality", axis=0)["sd"].item()
        assert sd == pytest.approx(0.004361, rel=0.002)
    else:
        assert_series(fit, "spawning_biomass", expected["ssb_sd"], 1e-3, column="sd")


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_ten_starts_that_differ_by_rounding_reach_the_best_optimum(ss3_models, name):
    best = (
        VARIANT_OPTIMUM
        if name == "Halibut_variant_blocks_env"
        else expected_in(ss3_models / name)["nll_total"]
    )
    compiled = Compiled(as_fitted(ss3_models / name))
    for seed in range(10):
        change = 1e-8 * np.random.default_rng(seed).standard_normal(len(compiled.free.start))
        found = best_optimum(compiled, compiled.box.clip(compiled.start() + change))
        print(name, seed, found.first_value, found.point.value, found.restarts)
        assert found.point.value == pytest.approx(best, abs=1e-5), seed
        assert found.point.largest_gradient(compiled.box) < 1e-4, seed


def test_the_iphc_model_leaves_the_optimum_with_year_classes_exchanged(iphc, ss3_models):
    compiled = Compiled(iphc.model)
    start = compiled.point_of(iphc)
    exchanged = [compiled.free.labels.index(f"recruitment.deviations[{year}]") for year in range(1978, 1988)]
    start[exchanged] = [0.26, 1.3, 1.77, 0.31, 1.77, 0.97, 2.4, 0.61, 1.21, 3.19]
    found = best_optimum(compiled, start)
    best = expected_in(ss3_models / "Halibut_2015_CWshort")["nll_total"]
    assert found.first_value > best + 0.5
    assert found.point.value == pytest.approx(best, abs=1e-5)


def test_the_iphc_model_gives_its_published_figures(iphc):
    by_alias = iphc.parameters.set_index("alias")["estimate"]
    assert iphc.summary["parameters_estimated"] == 195
    assert round(by_alias["NatM_uniform_Mal_GP_1"], 3) == 0.138
    assert round(by_alias["SR_LN(R0)"], 2) == 9.42
    assert round(stocks.series(iphc, "spawning_biomass")[2016] / 1000) == 185


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Halibut_2015_CWshort", "Hake_2018"])
def test_default_sampling_converges(ss3_models, name):
    posterior = scal.sample(scal.load(ss3_models / name), progress=False)
    mcmc = posterior.summary["mcmc"]
    print(name, {key: value for key, value in mcmc.items() if not isinstance(value, dict)})
    assert mcmc["max_rhat"] <= 1.01
    assert mcmc["min_ess_bulk"] >= 400
    assert mcmc["divergences"] < 0.005 * mcmc["draws"]
