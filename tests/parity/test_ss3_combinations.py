"""Random combinations of options on a small invented model with simulated data, against SS3 3.30.25.

ss3_combinations.json holds, by seed, the objective that SS3 minimises and its report's six-digit series.
ss3_structures.json holds the same for seasons, areas and tags, with the fitted model's series from ss3.rep.
"""

import json
from pathlib import Path

import pytest
import ss3_files
from numpy.testing import assert_allclose
from ss3_options import combination
from ss3_results import at_given_values, slow_but
from ss3_structures import structure

import scal

RESULTS = json.loads(Path(__file__).with_name("ss3_combinations.json").read_text())
QUICK = ["95", "98", "122", "140"]
STRUCTURES = json.loads(Path(__file__).with_name("ss3_structures.json").read_text())
QUICK_STRUCTURES = ["39", "103"]


def assert_figures(folder, expected):
    terms, spawning_biomass, recruits = at_given_values(scal.load(folder, par=folder / "given.par"))
    assert sum(terms.values()) == pytest.approx(expected["objective"], abs=1e-3)
    assert_allclose(spawning_biomass, expected["spawning_biomass"], rtol=1e-5)
    assert_allclose(recruits, expected["recruits"], rtol=1e-5)


@pytest.mark.parametrize("seed", slow_but(QUICK, RESULTS))
def test_a_combination_gives_the_figures_of_ss3(tmp_path, seed):
    assert_figures(ss3_files.write(tmp_path, **combination(int(seed))[0]), RESULTS[seed])


@pytest.mark.parametrize("seed", slow_but(QUICK_STRUCTURES, STRUCTURES))
def test_a_structure_gives_the_figures_of_ss3(tmp_path, seed):
    assert_figures(ss3_files.write(tmp_path, **structure(int(seed))[0]), STRUCTURES[seed])


def test_the_stored_combinations_have_every_option():
    def options(seeds):
        return {name for seed in seeds for name in combination(int(seed))[1]}

    assert options(RESULTS) == options(range(300))
