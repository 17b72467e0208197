"""Seasonal and spatial models, fitted from their control files' values."""

import json

import pytest
from conftest import reference_folder

import scal

MODELS = ("Anchovy_Cadiz", "IO_skipjack", "IO_swordfish", "SWPO_striped_marlin_2025", "two_morph_seas_areas")


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_converges_at_or_below_stock_synthesis(name):
    """The striped marlin's first optimum is on a plateau of selectivity, from which the search must go on."""
    folder = reference_folder("stock_synthesis/structure") / name
    fit = scal.fit(scal.load(folder))
    assert fit.converged
    assert fit.objective < json.loads((folder / "expected.json").read_text())["nll_total"] + 0.01
    assert fit.quantities.loc["final_spawning_biomass", "sd"] > 0
