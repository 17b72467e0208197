"""Bins that differ between fleets, and series of true ages. All data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
from numpy.testing import assert_allclose
from scipy import stats

import scal

SMALL_STOCK = Path(__file__).parents[1] / "cases" / "small-stock"
FINE = {"length": list(stocks.BINS), "age": list(range(1, 11))}
COARSE = {"length": [20.0, 30.0, 40.0, 55.0, 80.0], "age": [2, 3, 5, 7]}


@pytest.fixture(scope="module")
def twins():
    """Two surveys that see the same fish. The second has wider bins, and counts only ages 2 to 8."""
    survey = {"kind": "survey", "timing": 0.4, "selectivity": stocks.logistic(30, 10)}
    counted = {"likelihood": "multinomial"}
    settings = stocks.plain_settings() | {
        "objective": {"constants": "all"},
        "fleets": {
            "net": {"kind": "fishery", "selectivity": stocks.logistic(35, 8)},
            "fine": survey | {"lengths": counted, "ages": counted},
            "coarse": survey
            | {
                "lengths": counted | {"bins": COARSE["length"]},
                "ages": counted | {"bins": COARSE["age"], "min_age": 2, "max_age": 8},
            },
        },
    }
    tables = {"catch": stocks.table(year=stocks.YEARS, fleet="net", catch=200.0)}
    for axis in FINE:
        tables[f"{axis}_compositions"] = pd.concat(
            stocks.table(year=[2005], fleet=fleet, sex="female", **{axis: bins[axis]}).assign(
                proportion=10.0, sample_size=10 * len(bins[axis])
            )
            for fleet, bins in (("fine", FINE), ("coarse", COARSE))
        )
    return scal.evaluate(scal.load(settings, data=tables))


@pytest.mark.parametrize("axis", FINE)
def test_a_fleets_own_bins_hold_the_sums_of_finer_ones(twins, axis):
    rows = twins.observations[f"{axis}_compositions"]
    fine, coarse = (rows[rows["fleet"] == fleet] for fleet in ("fine", "coarse"))
    fine = fine[fine["age"].between(2, 8)] if axis == "age" else fine
    shares = np.bincount(np.digitize(fine[axis], COARSE[axis][1:]), fine["expected"])
    shares /= shares.sum()
    size = 10 * len(shares)
    assert_allclose(coarse["expected"], shares, rtol=1e-9)
    assert_allclose(coarse["residual"], (10 - size * shares) / np.sqrt(size * shares * (1 - shares)))
    log_density = stats.multinomial(size, shares).logpmf([10] * len(shares))
    assert_allclose(twins.components[f"{axis}s.coarse.female"], -log_density)
    assert getattr(scal.plots, f"{axis}s")(twins).axes[1].lines[0].get_xdata().tolist() == COARSE[axis]


@pytest.mark.slow
def test_simulated_samples_keep_each_fleets_bins(twins):
    large = twins.model.with_settings({f"fleets.coarse.{axis}s.sample_size_factor": 1e4 for axis in FINE})
    drawn = scal.simulate(large, seed=1).data
    for table in ("length_compositions", "age_compositions"):
        expected = twins.observations[table].query("fleet == 'coarse'")["expected"]
        assert_allclose(drawn[table].query("fleet == 'coarse'")["proportion"], expected, atol=0.003)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleets.coarse.ages.max_age": 6}, "outside the min_age or max_age"),
        ({"fleets.coarse.ages.max_age": 10}, "cannot tell age 10 from older fish"),
        ({"fleets.coarse.lengths.bins": [20, 30, 200]}, "go beyond stock.length_bins"),
        ({"fleets.coarse.lengths.bins": [30, 20]}, "bins must rise"),
        ({"fleets.coarse.lengths.bins": [20, 35]}, "change fleets.coarse.lengths.bins"),
    ],
)
def test_bins_that_do_not_suit_the_data_are_refused(twins, changes, words):
    with pytest.raises(scal.InputError, match=words):
        twins.model.with_settings(changes)


def final_spawning_biomass(model):
    series = scal.fit(model).series
    return series[series["quantity"] == "spawning_biomass"]["estimate"].iloc[-1]


@pytest.mark.slow
def test_the_same_fish_give_the_same_stock_however_they_are_tabled():
    """A NumPy replay gives 662.4 t. The others are from models that state the same data in another way."""
    ages = pd.read_csv(
        SMALL_STOCK / "age_compositions.csv", dtype=dict.fromkeys(("7", "8", "9", "+gp"), float)
    )
    assert_allclose(final_spawning_biomass(scal.load(SMALL_STOCK)), 662.4, atol=0.1)

    ages.loc[ages["fleet"] == "survey", ["7", "8", "9", "+gp"]] = np.nan
    young = scal.load(
        SMALL_STOCK, data={"age_compositions": ages}, settings={"fleets.survey.ages.max_age": 6}
    )
    assert_allclose(final_spawning_biomass(young), 663, atol=1)

    lengths = {"likelihood": "multinomial", "bins": {"first": 10, "last": 100, "width": 10}}
    measured = scal.load(
        SMALL_STOCK,
        data={
            "age_compositions": ages[ages["fleet"] == "trawl"],
            "length_compositions": SMALL_STOCK / "length_compositions.csv",
        },
        settings={"fleets.survey.ages": None, "fleets.survey.lengths": lengths},
    )
    assert_allclose(final_spawning_biomass(measured), 657, rtol=0.01)
