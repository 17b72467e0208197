"""What a VPA refuses, and what it makes of its tables."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stocks
import vpa_stocks
from vpa_stocks import tuned, with_catch

import scal

TABLES = vpa_stocks.tables(0.2)
AT_AGE = TABLES["numbers_at_age"]
IS_TRAWL = AT_AGE["fleet"] == "trawl"
CURVE = {"form": "beverton_holt", "steepness": 0.7, "sd": 0.5}
NEXT_YEAR = pd.DataFrame({"year": [2016], "fleet": "spring", "age": 1, "value": 200.0, "simulated": True})


@pytest.mark.parametrize(
    ("changes", "where", "what"),
    [
        ({"process_error": {"sd": 0.1}}, "process_error", "a VPA cannot have process_error"),
        ({"seasons": {"months": [6, 6]}}, "seasons", "a VPA cannot have seasons"),
        ({"fishing.method": "pope"}, "fishing.method", "vpa.method chooses"),
        ({"fleets.trawl.f": {}}, "fleets.trawl.f", "cannot have 'f'"),
        ({"fleets.trawl.initial_f": 0.2}, "fleets.trawl.initial_f", "cannot have 'initial_f'"),
        (
            {"fleets.trawl.selectivity": {"form": "flat", "by": "age", "minimum": 2}},
            "selectivity",
            "its catch",
        ),
        ({"fleets.trawl.numbers_at_age": {"sd": 0.1}}, "trawl", "as exact. Remove 'sd'"),
        ({"fleets.spring.numbers_at_age.correlation": 0.5}, "correlation", "least squares"),
        ({"recruitment": CURVE}, "recruitment", "cannot estimate a stock-recruit curve. Give 'unfished'"),
        (
            {"recruitment": CURVE | {"unfished": 900.0, "regime": 0.1}},
            "recruitment",
            "Remove 'regime'",
        ),
        ({"projection.recruitment": "curve"}, "projection.recruitment", "no stock-recruit curve"),
        (
            {"vpa.survivors": "3-6"},
            "vpa",
            "nothing sets the last year's F at age 1. Add age 2 to vpa.survivors",
        ),
        ({"vpa.survivors": "2-7"}, "vpa.survivors", "Use ages 2-6"),
        ({"vpa.last_f": {"1": 0.1}}, "vpa.last_f", "age 1 also follows from the survivors"),
        (
            {"vpa.survivors": "4-6", "vpa.last_f": {"1-2": {"ages": "2-3"}}},
            "vpa.last_f",
            "age 2 is not known",
        ),
        ({"vpa.oldest_f": {"ages": "4-6"}}, "vpa.oldest_f", "cannot apply to age 6"),
        ({"vpa.oldest_f": {"2001": 0.4}}, "vpa.oldest_f", "there is no F for 2002"),
        ({"vpa.oldest_f": 0.0}, "vpa.oldest_f", "greater than 0"),
        ({"vpa.mean_indices": ["sumer"]}, "vpa.mean_indices", "Did you mean 'summer'"),
        ({"fleets.summer.index.timing": 0.3}, "indices", "yet has a timing"),
        (
            {"fleets.summer.index.weight": 0, "fleets.spring.numbers_at_age.weight": 0},
            "survivors",
            "no index",
        ),
    ],
)
def test_a_setting_that_cannot_work_is_refused_by_name(changes, where, what):
    with pytest.raises(scal.InputError) as error:
        tuned(changes)
    assert any(where in problem.where and what in str(problem) for problem in error.value.problems), (
        error.value
    )


@pytest.mark.parametrize(
    ("tables", "what"),
    [
        (
            {"numbers_at_age": AT_AGE.drop(index=9)},
            "'trawl' has no catch at age 3 in 2002. A VPA needs every",
        ),
        ({"numbers_at_age": AT_AGE.query("year != 2007")}, "'shrimp' has no catch at age 1 in 2007"),
        ({"numbers_at_age": with_catch(0.0, 2004, 6)}, "rows 131, 26: the catch at age 6 is 0 in 2004"),
        ({"numbers_at_age": with_catch(0.0, 2004, 7)}, 'set vpa.plus_group = "forward"'),
        ({"numbers_at_age": AT_AGE.assign(fitted=~IS_TRAWL)}, "cannot leave out a catch"),
        ({"numbers_at_age": AT_AGE.assign(log_sd=np.where(IS_TRAWL, 0.1, np.nan))}, "has no 'log_sd'"),
        ({"numbers_at_age": AT_AGE.assign(age=AT_AGE["age"] + IS_TRAWL)}, "add older fish to the last"),
        ({"numbers_at_age": pd.concat([AT_AGE, NEXT_YEAR])}, "cannot estimate the recruits of 2016"),
        ({"weight_at_age": None}, "a VPA needs the table weight_at_age"),
        ({"catch": pd.DataFrame({"year": [2001], "fleet": "trawl", "catch": 5.0})}, "not the total"),
    ],
)
def test_faulty_tables_are_refused(tables, what):
    with pytest.raises(scal.InputError) as error:
        tuned(**tables)
    assert what in str(error.value)


def test_recruits_of_the_past_need_a_vpa():
    with pytest.raises(scal.InputError, match="is for a VPA"):
        stocks.plain().with_settings({"recruitment": {"form": "past"}})


def test_the_catch_table_follows_the_catch_at_age():
    model = tuned()
    doubled = model.with_data({"numbers_at_age": AT_AGE.assign(value=2 * AT_AGE["value"])})
    totals = doubled.data["catch"].groupby("year")["catch"].sum().to_numpy()
    assert totals == pytest.approx(2 * vpa_stocks.catch_at_age() @ vpa_stocks.WEIGHT)
    assert scal.load(model.settings, data=model.data).settings == model.settings


def test_only_an_index_without_an_sd_of_its_own_shares_that_of_least_squares():
    fleets = tuned(indices=TABLES["indices"].assign(log_sd=0.3)).settings["fleets"]
    assert "sd" not in fleets["summer"]["index"]
    assert fleets["spring"]["numbers_at_age"]["sd"]["all"]["same_as"] == "vpa.sd"


def test_the_halibut_catch_at_age_adds_up_to_the_published_removals(papers):
    model = scal.load("pacific-halibut-vpa")
    assert model.simulated == ("numbers_at_age", "weight_at_age")
    assert len(model.notes) == 1
    published = papers("iphc2015", "removals_by_source", index_col="year").loc[1996:2014]
    totals = model.data["catch"].groupby("year")["catch"].sum()
    assert totals.to_numpy() == pytest.approx(published["total"], abs=0.021)


def test_the_manual_opens_with_a_model_that_loads():
    text = (Path(__file__).parents[2] / "docs" / "vpa.md").read_text(encoding="utf-8")
    settings = tomllib.loads(text.split("```")[1].removeprefix("toml"))
    data = {
        "numbers_at_age": AT_AGE.query("fleet != 'shrimp'"),
        "weight_at_age": TABLES["weight_at_age"],
        "maturity_at_age": vpa_stocks.long(vpa_stocks.MATURITY, [2001], vpa_stocks.AGES, "maturity"),
    }
    assert settings.pop("tables").keys() == data.keys()
    assert scal.load(settings, data=data).parameters["estimated"].sum() == 5 + 5 + 1
