"""Seasons, areas, movement and sex change, against identities and hand calculation. All is simulated."""

import numpy as np
import pandas as pd
import pytest
import spatial_stock
from numpy.testing import assert_allclose
from spatial_stock import AGES, LOG_ODDS, YEARS, history

M = 0.3
DURATIONS = np.array([4, 8]) / 12
UNFISHED = 4000
DEVIATIONS = np.sin(np.arange(len(YEARS) - 1)) / 2
_UNOBSERVED = dict.fromkeys(("indices", "age_compositions", "tag_releases", "tag_recaptures"))


def plain(changes=None, catch=None, **tables):
    """Without observations, and with recruits that do not depend on the spawners."""
    keys = ["tags", "fleets.survey"]
    keys += [f"fleets.{name}.{key}" for name in ("trawl", "longline") for key in ("ages", "tag_reporting")]
    recruitment = {"form": "mean", "mean": UNFISHED, "sd": 0.4, "deviations": {"value": DEVIATIONS.tolist()}}
    changes = dict.fromkeys(keys) | {"recruitment": recruitment} | (changes or {})
    given = {} if catch is None else {"catch": catch}
    return spatial_stock.model(changes, **_UNOBSERVED | given | tables)


def catches(*fleets, factor=1.0):
    table = spatial_stock.tables()["catch"]
    return table[table["fleet"].isin(fleets or table["fleet"])].eval(f"catch = catch * {factor}")


def one_area(fleet="trawl", share=1.0):
    other = {"trawl": "longline", "longline": "trawl"}[fleet]
    keys = ("areas", "movement", f"fleets.{other}", f"fleets.{fleet}.area")
    return dict.fromkeys(keys) | {"recruitment.mean": share * UNFISHED}


def movement_matrix(season):
    """By [origin, destination], from the log odds and the season's share of the year."""
    north, south = (np.exp(value) * DURATIONS[season] for value in LOG_ODDS.values())
    return np.array([[1, north], [south, 1]]) / np.array([[1 + north], [1 + south]])


@pytest.fixture(scope="module")
def moving():
    return history(plain())


@pytest.fixture(scope="module")
def unfished_year():
    """The numbers of one area and one season."""
    catch = catches("trawl", factor=0).query("season == 1").drop(columns="season")
    return history(plain(one_area() | {"seasons": None}, catch))[0].numbers[:, 0]


def test_survivors_move_by_the_odds_and_none_are_lost(moving):
    seasons = moving[0].seasons
    survivors = seasons.numbers * np.exp(-seasons.z)  # [year, season, area, age]
    moved = np.stack(
        [np.einsum("yoa,od->yda", survivors[:, n], movement_matrix(n)) for n in range(2)], axis=1
    )
    moved[..., 0] = survivors[..., 0]  # the routes start at age 2
    assert_allclose(seasons.numbers[:, 1], moved[:, 0], rtol=1e-12)
    assert_allclose(seasons.numbers[1:, 0, :, 1:-1], moved[:-1, 1, :, :-2], rtol=1e-12)
    assert_allclose(seasons.numbers[:, 1].sum(axis=1), survivors[:, 0].sum(axis=1), rtol=1e-12)


def test_each_fishery_takes_its_catch_in_its_own_area_and_season(moving):
    years, taken, _ = moving
    assert_allclose(taken.ravel(), catches()["catch"], rtol=1e-9)
    selectivity = 1 / (1 + 19.0 ** ((np.array([[2.5], [3.5]]) - np.array(AGES)) / 1.5))
    expected = M * DURATIONS[:, None, None] + years.seasons.f[..., None] * selectivity
    assert_allclose(years.seasons.z, expected, rtol=1e-9)


def test_without_fishing_seasons_and_moving_areas_add_up_to_a_year_of_one_area(unfished_year):
    years = history(plain(catch=catches(factor=0)))[0]
    assert_allclose(years.numbers.sum(axis=1), unfished_year, rtol=1e-11)
    assert_allclose(unfished_year[0, :-1], UNFISHED * np.exp(-M * np.arange(len(AGES) - 1)), rtol=1e-12)


def test_areas_without_movement_are_separate_models():
    years = history(plain({"movement": None}))[0]
    south = 1 / (1 + np.exp(0.4))
    for area, (fleet, share) in enumerate({"trawl": 1 - south, "longline": south}.items()):
        alone = history(plain(one_area(fleet, share), catches(fleet)))[0]
        assert_allclose(years.seasons.numbers[:, :, area], alone.seasons.numbers[:, :, 0], rtol=1e-9)
        assert_allclose(years.spawning_by_area[:, area], alone.spawning_biomass, rtol=1e-9)


def test_identical_areas_are_one():
    trawl = catches("trawl", factor=0.5)
    table = pd.DataFrame(
        {"from_area": ["north", "south"], "to_area": ["south", "north"], "age": 1, "share": 0.3}
    )
    changes = {"movement": None, "areas.south": {}, "fleets.longline.selectivity.midpoint": 2.5}
    halves = history(plain(changes, pd.concat([trawl, trawl.assign(fleet="longline")]), movement=table))[0]
    whole = history(plain(one_area(), catches("trawl")))[0]
    assert_allclose(halves.numbers, whole.numbers.repeat(2, axis=1) / 2, rtol=1e-9)
    assert_allclose(halves.spawning_biomass, whole.spawning_biomass, rtol=1e-9)


def test_late_recruits_wait_for_their_season_and_age():
    settlements = {"early": {}, "late": {"timing": 0.5}, "older": {"timing": 1 / 3, "age": 2}}
    changes = one_area() | {"recruitment.settlements": settlements}
    years = history(plain(changes, catches("trawl", factor=0)))[0]
    numbers = years.seasons.numbers  # [year, season, settlement, age]
    third = years.recruits / 3
    assert not numbers[:, 0, 1:, 0].any() and not numbers[:, 0, 2, 1].any()
    assert_allclose(numbers[1:, 0, 0, 1], third[:-1] * np.exp(-M), rtol=1e-12)
    assert_allclose(numbers[1:, 0, 1, 1], third[:-1] * np.exp(-M / 2), rtol=1e-12)
    assert_allclose(numbers[1:, 1, 2, 1], third[:-1], rtol=1e-12)
    assert_allclose(numbers[0, 0, 2, 2], UNFISHED / 3 * np.exp(-M * 2 / 3), rtol=1e-12)


def test_fish_change_sex_by_age_and_none_are_lost(unfished_year):
    from scipy.stats import norm

    biology = spatial_stock.SETTINGS["biology"]["combined"]
    changes = {
        "biology": {"female": biology, "male": biology},
        "sex_change": {"midpoint": 4, "sd": 1.5, "maximum": 0.6, "seasons": [2]},
    }
    numbers = history(plain(changes, catches(factor=0)))[0].numbers.reshape(len(YEARS), 2, 2, -1).sum(axis=1)
    assert_allclose(numbers.sum(axis=1), unfished_year, rtol=1e-11)
    rising = norm.cdf(np.arange(AGES[-1] + 1), 4, 1.5)
    changing = 0.6 * (rising[1:] - rising[0]) / (rising[-1] - rising[0])
    females = numbers[:, 0, 1:-1] / unfished_year[:, 1:-1]
    assert_allclose(females, np.broadcast_to(np.cumprod(1 - changing)[:-2], females.shape), rtol=1e-9)


def test_the_first_years_older_fish_can_have_their_own_cohorts_shares():
    deviations = np.linspace(-1, 1, len(AGES))
    series = {"form": "independent", "sd": 1.0, "first_year": YEARS[0] - len(AGES) + 1, "last_year": YEARS[0]}
    changes = {
        "recruitment.initial_shares": "by_cohort",
        "areas.south.log_share": {"value": -0.4, "deviations": series | {"value": deviations.tolist()}},
    }
    numbers = history(plain(changes))[0].numbers[0]
    for age, deviation in enumerate(deviations[:0:-1]):
        south = 1 / (1 + np.exp(0.4 - deviation))
        moved = np.linalg.matrix_power(movement_matrix(0) @ movement_matrix(1), max(age - 1, 0))
        assert_allclose(
            numbers[:, age], UNFISHED * np.exp(-M * age) * np.array([1 - south, south]) @ moved, rtol=1e-11
        )
