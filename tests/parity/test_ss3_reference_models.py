"""Every published model, against Stock Synthesis 3.30.25.

For four models, the report in expected.json is not of the model that SS3 fits. ss3_fitted.json has SS3's
figures for that model at the same parameters: the components from ParmTrace.sso, the six-digit series from
ss3.rep, and where those in expected.json are not numbers, the reference points from a new Report.sso.
SS3 has no reference points of the fitted skipjack model but its unfished spawning biomass, in ss3.rep.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import stocks
from numpy.testing import assert_allclose
from ss3_files import is_same
from ss3_results import assert_points, assert_series, at_given_values, expected_in, slow_but

import scal

FIRST_TEN = """
Empirical_Wtatage_Age_Selex GOA_flathead_2022 Hake_2018 Halibut_2015_CWshort Halibut_variant_blocks_env
Petrale_2023 Petrale_2023_wtatage Simple Simple_with_Discard simple_small
"""
AT_AN_OPTIMUM = """
BigSkate_2019 Boarfish Hake_2019_semi-parametric_selex Herring_sstruth IO_blue_shark NAtl_albacore_2023
NAtl_mako Pollack_67 STX_parrotfish_2025 Sablefish2015 Sablefish_2023 Sardine_Iberia Simple_Lorenzen_tv_trend
Spinydogfish_2011 growth_timevary platoons vermillion_snapper vermillion_snapper_F4
"""
ELSEWHERE = """
Anglerfish_north Crab_Wales_2024 EBS_Pcod_2022 Lobster_3a Opakapaka_2024 ex_selex_age_example
ex_selex_length_example
"""
OPTIONS = [*AT_AN_OPTIMUM.split(), *ELSEWHERE.split()]
STRUCTURE = """
Anchovy_Cadiz Hake_south_ICES IO_bigeye IO_skipjack IO_swordfish SWPO_striped_marlin_2025
Simple_with_DM_sizefreq tagging_mirrored_sel three_area_nomove two_morph_seas_areas
"""
QUICK = """
Hake_2018 Halibut_variant_blocks_env Petrale_2023 Simple_with_Discard BigSkate_2019 NAtl_mako
Anchovy_Cadiz tagging_mirrored_sel two_morph_seas_areas
"""
FITTED = json.loads(Path(__file__).with_name("ss3_fitted.json").read_text())


@pytest.fixture
def folder(ss3_models, name):
    kind = "options" if name in OPTIONS else "structure" if name in STRUCTURE.split() else "models"
    return ss3_models.parent / kind / name


def of_fitted_model(folder, place):
    expected = expected_in(place)
    fitted = dict(FITTED.get(place.relative_to(folder.parent).as_posix(), {}))
    for key in fitted.keys() & {"ssb", "recruits"}:
        fitted[key] = dict(zip(expected[key], fitted[key], strict=False))
    return expected | fitted


def close_to(expected):
    return pytest.approx(expected, abs=0.001 + 1e-6 * abs(expected))


@pytest.mark.parametrize("name", slow_but(QUICK.split(), [*FIRST_TEN.split(), *OPTIONS, *STRUCTURE.split()]))
def test_at_given_values(folder):
    for place in (folder, folder / "off_optimum"):
        expected = of_fitted_model(folder, place)
        ours, spawning_biomass, recruits = at_given_values(scal.load(folder, par=place / "ss3.par"))
        assert sum(ours.values()) == close_to(expected["nll_total"])
        theirs = {key: own for key, own in expected["nll_components"].items() if "info_only" not in key}
        for component in {*ours, *theirs}:
            assert ours[component] == close_to(theirs.get(component, 0)), component
        for key, series in (("ssb", spawning_biomass), ("recruits", recruits)):
            assert_allclose(series, [expected[key][str(year)] for year in series.index], rtol=1e-5)


@pytest.mark.parametrize(
    "name", slow_but(["STX_parrotfish_2025", "Lobster_3a"], [*OPTIONS, *STRUCTURE.split()])
)
def test_import_writes_the_same_model(folder, tmp_path):
    assert stocks.command("import", folder, "--out", tmp_path).status == 0
    assert is_same(scal.load(tmp_path), scal.load(folder))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*OPTIONS, *STRUCTURE.split()])
def test_it_is_evaluated_saved_simulated_and_projected(folder, tmp_path):
    fit, expected = scal.evaluate(scal.load(folder, par=folder / "ss3.par")), of_fitted_model(folder, folder)
    assert fit.objective == close_to(expected["nll_total"])
    assert_series(fit, "spawning_biomass", expected["ssb"], 1e-5)
    points = expected["reference_points"]
    assert_points(fit, comparable(fit, points), 5e-3)
    scal.save(fit, tmp_path, report=False)
    assert is_same(scal.open_run(tmp_path).model, fit.model)
    assert scal.simulate(fit, seed=1).simulated
    alternatives = {"none": scal.rules.F(0), "some": scal.rules.F(0.05)}
    draws = scal.project(fit, alternatives, years=3, deterministic=True).draws
    unfished, fished = draws["spawning_biomass"].isel(year=-1, draw=0).to_numpy()
    assert np.inf > unfished > fished > 0


def comparable(fit, points):
    """SS3's reference points, less those whose definition differs."""
    estimates = fit.quantities["estimate"]
    points = {label: max(value, 1e-6) for label, value in points.items() if value}  # SS3's can be negative
    # SS3's search stops a little short of its limit, and its MSY can be that at F0.1.
    if estimates.get("msy_over_limit", 0) >= 1 or "not what MSY option" in str(fit.model.notes):
        points = {label: value for label, value in points.items() if "MSY" not in label}
    # Where biology has changed, SS3 gives these two for the first year's recruits, and not for Recr_unfished.
    if fit.model.settings["reference_points"].get("curve_biology") == "first_year":
        factor = estimates["reference_unfished_recruits"] / estimates["unfished_recruits"]
        scaled = points.keys() & {"Totbio_unfished", "SmryBio_unfished"}
        points = points | {label: factor * points[label] for label in scaled}
    return points


@pytest.mark.slow
@pytest.mark.parametrize("name", AT_AN_OPTIMUM.split())
def test_fitted_from_the_control_file(folder):
    fit, expected = scal.fit(scal.load(folder)), expected_in(folder)
    assert fit.objective < expected["nll_total"] + 0.01
    assert_series(fit, "spawning_biomass", expected["ssb"], 1e-3)
    assert_points(fit, comparable(fit, expected["reference_points"]), 5e-3)
