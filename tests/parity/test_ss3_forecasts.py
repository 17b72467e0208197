"""Forecasts of SS3 models, against Stock Synthesis 3.30.25.

ss3_forecasts.json has SS3's spawning biomass, catch and OFL, to six digits, for some of the random forecast
files of ss3_forecasts.py.
"""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
import ss3_files
import ss3_forecasts
from numpy.testing import assert_allclose
from ss3_results import expected_in, slow_but
from test_ss3_reference_models import FIRST_TEN, OPTIONS, STRUCTURE, folder

import scal
from scal.advice.forecast import Forecaster

__all__ = ["folder"]
RANDOM = json.loads(Path(__file__).with_name("ss3_forecasts.json").read_text())
WITHOUT_FORECAST = ("Opakapaka_2024", "Anchovy_Cadiz", "Simple_with_DM_sizefreq", "two_morph_seas_areas")
NOT_OF_FITTED_MODEL = ("IO_skipjack",)
QUANTITIES = {"spawning_biomass": "ssb_forecast", "catch": "catch_forecast", "ofl": "ofl_forecast"}


def at_given_values(model):
    """It compiles far sooner than an evaluation does."""
    forecaster = Forecaster(model)
    return forecaster(forecaster.compiled.free.start)


@pytest.mark.parametrize("case", slow_but(list(RANDOM)[:1], RANDOM))
def test_random_forecast_files(case, tmp_path):
    kind, seed = case.split()
    ss3_forecasts.write(tmp_path, kind, int(seed))
    results = at_given_values(scal.load(tmp_path, par=tmp_path / "given.par"))
    assert_allclose([results[name] for name in QUANTITIES], RANDOM[case], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        name
        for name in (*FIRST_TEN.split(), *OPTIONS, *STRUCTURE.split())
        if name not in WITHOUT_FORECAST + NOT_OF_FITTED_MODEL
    ],
)
def test_published_forecasts(folder, name):
    results = at_given_values(scal.load(folder, par=folder / "ss3.par"))
    expected = expected_in(folder)
    assert expected["catch_forecast"]
    for quantity, key in QUANTITIES.items():
        if expected.get(key):
            assert_allclose(results[quantity], list(expected[key].values()), rtol=1e-3, err_msg=quantity)


@pytest.mark.slow
@pytest.mark.parametrize("name", FIRST_TEN.split())
def test_published_forecast_sds(folder, name):
    table = scal.forecast(scal.fit(scal.load(folder, par=folder / "ss3.par"))).table
    report = gzip.decompress((folder / "Report.sso.gz").read_bytes()).decode("latin-1")
    for quantity, label in zip(QUANTITIES, ("SSB", "ForeCatch", "OFLCatch"), strict=True):
        sds = [float(re.search(rf"\n{label}_{year} \S+ (\S+)", report)[1]) for year in table["year"]]
        assert_allclose(table[f"{quantity}_sd"], sds, rtol=0.05, atol=1e-4 * np.min(table[quantity]))


@pytest.mark.parametrize(
    ("changes", "lines", "message"),
    [
        ({"msy": 4, "forecast": 2}, {}, "a forecast based on MSY option 4"),
        ({"forecast": 6}, {}, "forecast option 6"),
        ({}, {12: "7"}, "control rule 7"),
        ({}, {13: "0.05"}, "upper point is not above its lower"),
        ({}, {16: "0"}, "0 forecast loops"),
        ({}, {26: "4"}, "the basis 4"),
        ({}, {20: "2013", 27: "3 50\n-9999 0"}, "a cap for fleet 3, which is not a fishery"),
        ({}, {31: "2013 2 1 50\n-9999 0 0 0"}, "an input catch in season 2"),
        ({"forecast": -1}, {}, r"has no \[forecast\]"),
    ],
)
def test_an_option_is_refused_only_when_the_forecast_is_run(changes, lines, message, tmp_path):
    path = ss3_files.write(tmp_path, **changes) / "forecast.ss"
    text = [lines.get(number, line) for number, line in enumerate(path.read_text().splitlines())]
    path.write_text("\n".join(text))
    model = scal.load(tmp_path)
    with pytest.raises(scal.InputError, match=message):
        Forecaster(model)
