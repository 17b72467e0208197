"""Projections of SS3 models under their forecast files' assumptions. Expected values are SS3 3.30.25's."""

import re

import pytest
from numpy.testing import assert_allclose

import scal
from scal import rules

REGIME, REGIME_LINES = r"^.*# SR_regime$", r"^#_no timevary SR param.*"
LOW_BLOCK = {REGIME: "-5 5 0 0 1 0 -4 0 0 0 0 0 1 2", REGIME_LINES: "-5 5 -0.7 0 1 0 -4"}
WARMTH = [0.3, -0.5, 0.8, -0.2, -1.0, 0.4, 0.6, -0.7, 0.1, -0.3, 0.5, 0.0, 1.5]


def block(first, last):
    return {r"^0 #_Nblock_Patterns": f"1\n1\n{first} {last}"}


EDITS = {
    "covariate": {
        REGIME: "-5 5 0 0 1 0 -4 201 0 0 0 0 0 0",
        REGIME_LINES: "-5 5 0.5 0 1 0 -4",
        r"^0 #_N_environ.*": "\n".join(
            ["1", *(f"{y} 1 {x}" for y, x in enumerate(WARMTH, 2011)), "-9999 0 0"]
        ),
    },
    "block_to_2023": block(2020, 2023) | LOW_BLOCK,
    "block_from_2024": block(2024, 2032) | LOW_BLOCK,
    "selectivity_from_2023": block(2023, 2032)
    | {
        r"^.*Size_inflection_FISHERY.*": "19 80 56.5138 50 99 0 2 0 0 0 0 0 1 2",
        r"^#_no timevary selex.*": "19 80 40 50 99 0 -2",
        r"^0 # Forecast selectivity.*": "1",
    },
}


def at_its_estimates(folder):
    return scal.evaluate(scal.load(folder, par=folder / "ss3.par"))


@pytest.mark.parametrize(
    ("name", "spawning_biomass"),
    [
        pytest.param("covariate", 15047, marks=pytest.mark.slow),
        pytest.param("block_to_2023", 7080, marks=pytest.mark.slow),
        pytest.param("block_from_2024", 10099, marks=pytest.mark.slow),
        ("selectivity_from_2023", 11230),
    ],
)
def test_effects_of_the_forecast_years_act_in_those_years(ss3_models, tmp_path, name, spawning_biomass):
    for file in (ss3_models / "simple_small").glob("*.ss"):
        text = file.read_text()
        for old, new in (EDITS[name] | {r"^ 0 0 0 0 0 # autogen.*": "1 1 1 1 1"}).items():
            text = re.sub(old, new, text, count=1, flags=re.MULTILINE)
        (tmp_path / file.name).write_text(text)
    projection = scal.project(scal.fit(scal.load(tmp_path)), [4000], years=10, deterministic=True)
    assert projection.draws["spawning_biomass"].sel(year=2032).item() == pytest.approx(spawning_biomass, 2e-4)


@pytest.mark.slow
def test_all_rows_of_petrale_take_its_forecasts_relative_f(ss3_models):
    rows = {"spr": rules.SPR(0.3), "catch": 3184.6, "f": rules.F("f_spr_target")}
    projection = scal.project(
        at_its_estimates(ss3_models / "Petrale_2023"), rows, years=1, deterministic=True
    )
    first = projection.draws.isel(draw=0, year=0)
    assert_allclose(first["catch.North"], 1058, rtol=1e-3)
    assert_allclose(first["dead_catch"], 3194, rtol=1e-3)


@pytest.mark.slow
def test_the_ofl_as_a_dead_catch_gives_the_target_spr(ss3_models):
    run = at_its_estimates(ss3_models / "Simple_with_Discard")
    table = scal.decision_table(run, catch=[1553.5], years=1, deterministic=True)
    assert 'set projection.catch_of = "dead_catch"' in repr(table)
    assert table["dead_catch"].item() > 1553.5
    dead = {"projection.catch_of": "dead_catch"}
    table = scal.decision_table(run, catch=[1553.5], years=1, deterministic=True, settings=dead)
    assert table["spr"].item() == pytest.approx(0.4, abs=1e-4)
