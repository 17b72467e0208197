"""Settings that are legal but rarely meant get a warning, and ordinary ones do not. Data are simulated."""

from pathlib import Path

import pandas as pd
import pytest
import stocks

import scal

BLOCKS = "fleets.line.selectivity.midpoint"


@pytest.fixture(scope="module")
def small():
    return scal.load(
        Path(__file__).parents[1] / "cases" / "small-stock", settings={"stock.female_fraction": 1.0}
    )


def warnings_of(model):
    return [note for note in model.notes if note.startswith("Warning:")]


def block(last_year):
    return {"value": 2, "blocks": [{"first_year": 2005, "last_year": last_year, "value": 5}]}


def limit(last_year):
    return {"size_limits": [{"minimum": 40, "last_year": last_year}], "discard_mortality": 0.2}


def bins_to(last):
    return {"stock.length_bins": {"first": 10, "last": last, "width": 5}, "size.weight_by": "length"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (bins_to(55), "the oldest fish average 74 cm"),  # 80 (1 - exp(-0.25 * 10.5))
        (bins_to(70), "the length bins end below the largest fish"),
        (bins_to(100), None),
        ({BLOCKS: block(2019)}, f"the last block of {BLOCKS} ends in 2019, and the model in 2020"),
        ({BLOCKS: block(2020)}, None),
        ({BLOCKS: block(2010)}, None),
        ({"fleets.line.retention": limit(2019)}, "the last size limit of 'line' ends in 2019"),
        ({"fleets.line.retention": limit(2020)}, None),
        ({"stock.female_fraction": None}, "spawning biomass is halved"),
    ],
)
def test_a_setting_that_is_rarely_meant_gets_one_warning(small, changes, words):
    assert [words in text for text in warnings_of(small.with_settings(changes))] == ([True] if words else [])


def test_ages_that_stop_before_the_plus_group(small):
    young = small.with_data(
        {"age_compositions": small.data["age_compositions"].query("fleet == 'trawl' | age < 7")}
    )
    (warning,) = warnings_of(young)
    assert "fleets.survey.ages.max_age = 6" in warning
    assert not warnings_of(young.with_settings({"fleets.survey.ages.max_age": 6}))


def test_a_log_sd_that_looks_like_a_percentage(small):
    (warning,) = warnings_of(small.with_data({"indices": small.data["indices"].assign(log_sd=15.0)}))
    assert "every log_sd of 'survey' is 15 or more" in warning


def test_lengths_that_are_padded_with_zeros_or_given_twice():
    model = stocks.plain()
    lengths = model.data["length_compositions"]
    padded = lengths.assign(proportion=lengths["proportion"] * (lengths["length"] % 10 == 0))
    assert "only one bin of every 2" in warnings_of(model.with_data({"length_compositions": padded}))[0]
    males = lengths[lengths["fleet"] == "survey"]
    more = [males.assign(sex="female"), males.assign(sex="combined", proportion=2 * males["proportion"])]
    (warning,) = warnings_of(model.with_data({"length_compositions": pd.concat([lengths, *more])}))
    assert "each fish is fitted twice" in warning


@pytest.mark.parametrize("name", ["atlantic-halibut", "pacific-halibut-coastwide-short"])
def test_bundled_models_have_no_warning(name):
    assert not warnings_of(scal.load(name))
