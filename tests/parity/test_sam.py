"""Fits from default starts against SAM 0.12.0.

sam_results.json has SAM's fits of the changed stocks of sam_cases.py, with the series of every fifth year
back from the last. For the three curves, SAM's `rec_pars` were started near their estimates.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sam_cases
import stocks
from conftest import reference_folder
from numpy.testing import assert_allclose

import scal
from scal.engine.compiled import Compiled
from scal.inference.banded_laplace import find_band

STOCKS = [
    *("CCGOMyt", "GBhaddock", "GOMcod", "ICEherring", "Plaice"),
    *("SNEMAYT", "codIN3Ben", "neaHaddockPredVar", "nscod", "nsher"),
]
RESULTS = json.loads((Path(__file__).parent / "sam_results.json").read_text())


@pytest.fixture(scope="module")
def sam_stocks():
    return reference_folder("reference/sam")


def assert_is_sams(fit, expected):
    def by_year(key):
        return pd.Series(expected[key]).rename(int)

    assert fit.converged
    assert fit.objective == pytest.approx(expected["objective"], abs=0.001)
    years = by_year("ssb").index
    for quantity, key in (("spawning_biomass", "ssb"), ("reference_f", "fbar"), ("recruits", "recruits")):
        assert_allclose(stocks.series(fit, quantity)[years], by_year(key), rtol=0.001)
    log_sd = stocks.series(fit, "spawning_biomass", "sd") / stocks.series(fit, "spawning_biomass")
    assert_allclose(log_sd[years], by_year("log_ssb_sd"), rtol=0.02)


@pytest.mark.parametrize("name", STOCKS)
def test_a_stock_has_sams_numbers_of_parameters_and_random_effects(sam_stocks, name):
    """SAM's random effects are the states and the missing observations."""
    expected = json.loads((sam_stocks / name / "expected.json").read_text())
    model = scal.load(sam_stocks / name)
    estimated = model.parameters.query("estimated").index
    is_state = estimated.str.contains(r"\.log_(?:numbers|f)\.")
    missing = (model.data["numbers_at_age"]["value"] == 0).sum()
    assert (~is_state).sum() == expected["fixed_effects"]
    assert is_state.sum() + missing == expected["random_effects"]


@pytest.mark.parametrize("name", ["SNEMAYT", "nscod", "nsher"])
def test_the_observations_are_those_that_sam_reads(sam_stocks, name):
    expected = pd.read_csv(sam_stocks / name / "details" / "observations.csv")
    model = scal.load(sam_stocks / name)
    fleets = {fleet: number for number, fleet in enumerate(model.settings["fleets"], start=1)}
    rows = model.data["numbers_at_age"].assign(fleet=lambda rows: rows["fleet"].map(fleets))
    both = expected.merge(rows, on=["year", "fleet", "age"])
    assert len(both) == len(expected) == len(rows)
    assert_allclose(both["value"], np.exp(both["log_obs"]).fillna(0), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", STOCKS)
def test_a_stock_gives_sams_fit(sam_stocks, name):
    expected = json.loads((sam_stocks / name / "expected.json").read_text())
    assert_is_sams(scal.fit(scal.load(sam_stocks / name)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", sam_cases.CASES)
def test_another_configuration_gives_sams_fit(sam_stocks, tmp_path, name):
    folder = sam_cases.written(name, sam_stocks, tmp_path / name)
    assert_is_sams(scal.fit(scal.load(folder)), RESULTS[name])


@pytest.mark.slow
def test_missing_values_with_a_variance_tied_to_the_states_leave_the_band_at_the_optimum(sam_stocks):
    fit = scal.fit(scal.load(sam_stocks / "neaHaddockPredVar"))
    compiled = Compiled(fit.model)
    assert find_band(compiled.objective, compiled.point_of(fit)).years_in_block == 1
    peels = scal.diagnose(fit, "retrospective", peels=2, progress=False).tables["retrospective"]
    assert peels["peel"].max() == 2
