"""The bundled spatial model of Pacific halibut, against the IPHC's printed figures and hand calculation."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scal
from scal.files.bundled import copy_bundled

NAME = "pacific-halibut-spatial"
DATA = Path(__file__).parents[2] / "data" / NAME
AREAS = ["area_2", "area_3", "area_4", "area_4B"]


@pytest.fixture(scope="module")
def model():
    return scal.load(NAME)


def test_a_copy_loads_with_only_the_expected_notes(tmp_path):
    copy_bundled(NAME, tmp_path)
    simulated, counts = scal.load(tmp_path).notes
    assert simulated.startswith("SIMULATED DATA in age_compositions, weight_at_age:")
    assert "do not sum to 1" in counts


def test_movement_is_the_published_rates_pooled_by_survey_biomass(model):
    def mean(weights, *rates):
        return np.average(rates, weights=weights)

    two, three, four = (0.98, 6.36, 6.76), (26.01, 16.72), (7.96, 8.99)  # 2A, 2B, 2C; 3A, 3B; 4A, 4D
    western = {
        ("4", "2"): mean(four, 0.016 + 0.025 + 0.003, 0.001 + 0.010),
        ("4", "3"): mean(four, 0.053 + 0.097, 0.003),
        ("4", "4B"): mean(four, 0.014, 0),
        ("4B", "2"): 0.005 + 0.005,
        ("4B", "3"): 0.021,
        ("4B", "4"): 0.002,
    }
    juveniles = western | {("3", "2"): mean(three, 0.080 + 0.026, 0.061)}
    adults = western | {
        ("2", "3"): mean(two, 0, 0.004, 0.024),
        ("2", "4"): mean(two, 0, 0.004, 0),
        ("3", "2"): mean(three, 0.003 + 0.003, 0.005 + 0.004),
        ("3", "4"): mean(three, 0, 0.003),
    }
    expected = {
        (f"area_{origin}", f"area_{destination}", age): share
        for age, rates in ((2, juveniles), (6, adults))
        for (origin, destination), share in rates.items()
    }
    given = model.data["movement"].query("share > 0").set_index(["from_area", "to_area", "age"])["share"]
    assert given.to_dict() == pytest.approx(expected, abs=6e-5)


def test_a_movement_table_without_rows_is_refused(model):
    with pytest.raises(scal.InputError, match="no fish move"):
        model.with_data({"movement": model.data["movement"].iloc[:0]})


def test_removals_add_up_to_the_published_totals(model):
    catch = model.data["catch"].pivot(index="year", columns="fleet", values="catch")
    by_source = pd.read_csv(DATA.parent / "pacific-halibut" / "catch_coastwide_short.csv")
    by_source = by_source.pivot(index="year", columns="fleet", values="catch")
    np.testing.assert_allclose(catch.filter(like="fishery").sum(axis=1), by_source["fishery"], atol=0.021)
    np.testing.assert_allclose(catch.sum(axis=1), by_source.sum(axis=1), atol=0.031)
    in_2014 = catch.loc[2014].groupby(lambda fleet: fleet.split("_")[1][0]).sum()
    assert in_2014.to_dict() == pytest.approx({"2": 1.07 + 7.73 + 5.98, "3": 13.60 + 4.53, "4": 9.61})


def test_the_apportionment_adds_up_to_the_coastwide_catch_rate(model):
    total = model.data["indices"].query("fleet == 'apportionment'").groupby("year")["value"].sum()
    np.testing.assert_allclose(total, pd.read_csv(DATA / "published_survey_wpue.csv")["coastwide"], atol=0.08)


def test_the_real_tables_are_those_that_the_script_writes():
    for table in runpy.run_path(str(DATA / "prepare.py"))["TABLES"]:
        written = table().to_csv(index=False).splitlines()
        assert written == (DATA / f"{table.__name__}.csv").read_text().splitlines()


@pytest.mark.slow
def test_each_initial_age_was_shared_out_in_its_own_year_and_has_moved_since(model):
    deviations = np.random.default_rng(1).normal(size=(len(AREAS), 49)) * [[1], [0], [1], [1]]  # 1966-2014
    settings = {}
    for area, own in zip(AREAS, deviations, strict=True):
        if own.any():
            key = f"areas.{area}.log_share.deviations"
            settings |= {f"{key}.first_year": 1966, f"{key}.value": own.tolist()}
    numbers = scal.evaluate(model.with_settings(settings)).arrays["numbers_by_area"]
    rates = model.data["movement"].pivot(index=["age", "from_area"], columns="to_area", values="share")

    def step(age):
        leaving = rates.loc[2 if age < 6 else 6].loc[AREAS, AREAS].fillna(0).to_numpy() * (age >= 2)
        return leaving + np.diag(1 - leaving.sum(axis=1))

    moved = np.eye(len(AREAS))
    for age in range(31):
        if age == 30:  # The plus group's older fish share its year's distribution.
            moved = moved @ np.linalg.inv(np.eye(len(AREAS)) - np.exp(-0.15) * step(age))
        fish = np.exp([-1.0, 0.0, 0.0, -1.5] + 0.5 * deviations[:, 30 - age]) @ moved
        found = numbers.sel(year=1996, sex="female", age=age).to_numpy()
        np.testing.assert_allclose(found / found.sum(), fish / fish.sum(), rtol=1e-10)
        moved = moved @ step(age)


@pytest.mark.slow
def test_the_simulated_ages_are_those_that_the_script_writes():
    ages = runpy.run_path(str(DATA / "simulate.py"))["ages"]()
    pd.testing.assert_frame_equal(ages.reset_index(drop=True), pd.read_csv(DATA / "ages.csv"))


@pytest.mark.slow
def test_it_converges_and_gives_a_decision_table(model):
    fit = scal.fit(model)
    assert {finding.status for finding in fit.verdict.findings} == {"pass"}
    last = fit.series.query("year == 2014").set_index("quantity")
    by_area = last.loc[[f"spawning_biomass.{area}" for area in AREAS]]
    np.testing.assert_allclose(by_area["estimate"], [140.8, 104.5, 13.9, 8.5], atol=0.1)
    assert (by_area["sd"] > 0).all()
    table = scal.decision_table(fit, catch=[0, 40, 80], draws=200)
    risks = table.filter(regex="^p_")
    assert (risks.diff().iloc[1:] >= 0).all(axis=None)
    assert (risks.iloc[-1] > risks.iloc[0]).any()
