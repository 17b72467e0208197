"""Advice for a stock with areas and seasons. All is simulated."""

import numpy as np
import pytest
import spatial_stock
from numpy.testing import assert_allclose
from spatial_stock import AREAS

import scal
from scal import rules

BY_AREA = {"north": 300.0, "south": 900.0}


@pytest.fixture(scope="module")
def paths(spatial_fit):
    alternatives = {"msy": rules.F("f_msy"), "areas": rules.Catch(BY_AREA), "none": 0.0}
    return scal.project(spatial_fit, alternatives, years=120, deterministic=True).draws.isel(draw=0)


def test_a_long_projection_reaches_the_equilibrium_in_every_area(spatial_fit, paths):
    points = spatial_fit.quantities["estimate"]
    last = paths.isel(year=-2)
    for part in ("", *(f".{area}" for area in AREAS)):
        biomass = last[f"spawning_biomass{part}"]
        assert biomass.sel(alternative="msy") == pytest.approx(
            points[f"spawning_biomass_msy{part}"], rel=1e-5
        )
        assert biomass.sel(alternative="none") == pytest.approx(
            points[f"unfished_spawning_biomass{part}"], rel=1e-7
        )
        assert last[f"relative_spawning_biomass{part}"].sel(alternative="none") == pytest.approx(1, rel=1e-7)
    assert last["catch"].sel(alternative="msy") == pytest.approx(points["msy"], rel=1e-5)


def test_catches_keep_their_areas_and_the_last_years_seasons(spatial_fit, paths):
    first = paths.isel(year=0)
    assert_allclose(
        [first[f"catch.{area}"].sel(alternative="areas") for area in AREAS], list(BY_AREA.values())
    )
    last = spatial_fit.model.data["catch"].query("year == 2020")
    total = scal.project(spatial_fit, [1000.0], years=1, deterministic=True).draws.isel(year=0).squeeze()
    for column, name in (("season", "catch.season_{}"), ("fleet", "catch.{}")):
        for key, catch in last.groupby(column)["catch"].sum().items():
            assert total[name.format(key)] == pytest.approx(1000 * catch / last["catch"].sum())


def test_given_shares_of_the_seasons_are_kept(spatial_fit):
    settings = {"projection.seasons": {"trawl": [1, 0], "longline": [1, 3]}}
    draws = scal.project(
        spatial_fit, [rules.Catch(BY_AREA)], years=1, settings=settings, deterministic=True
    ).draws
    assert draws["catch.season_1"].isel(year=0).item() == pytest.approx(300 + 900 / 4)


def test_a_decision_table_has_risks_by_area(spatial_fit):
    alternatives = {
        "north": rules.Catch({"north": 900, "south": 0}),
        "south": rules.Catch({"north": 0, "south": 900}),
    }
    table = scal.decision_table(spatial_fit, alternatives=alternatives, draws=100)
    draws = table.projection.draws
    for area, other in (AREAS, AREAS[::-1]):
        biomass = draws[f"spawning_biomass.{area}"]
        declines = (biomass.sel(year=2024) < biomass.sel(year=2021)).mean("draw").to_series()
        assert_allclose(table[f"p_decline_2024.{area}"], declines)
        assert declines[area] > declines[other]
        assert table.loc[area, f"catch_2021.{area}"] == pytest.approx(900)
    assert_allclose(sum(draws[f"spawning_biomass.{area}"] for area in AREAS), draws["spawning_biomass"])


@pytest.mark.parametrize(
    ("catches", "words"),
    [({"north": 1}, "no catch for south"), ({"north": 1, "south": 1, "trawl": 1}, "trawl is not one")],
)
def test_catches_by_area_name_every_area_and_nothing_else(spatial_fit, catches, words):
    with pytest.raises(scal.InputError, match=words):
        scal.project(spatial_fit, [rules.Catch(catches)], years=1, deterministic=True)


@pytest.mark.slow
def test_the_closed_loop_refits_with_seasons_areas_and_tags(spatial_fit):
    procedures = {"refit": rules.Refit(rules.F("f_msy", 0.5), every=2), "fixed": rules.Catch(BY_AREA)}
    loop = scal.mse(spatial_fit, procedures, years=4, replicates=2)
    assert loop.refits["converged"].all()
    assert np.abs(np.log(loop.refits["estimated_biomass"] / loop.refits["true_biomass"])).max() < 0.4
    assert_allclose(loop.paths[1]["catch.south"], BY_AREA["south"])


@pytest.mark.parametrize(("count", "limit"), [(2, 0.3), pytest.param(50, 0.1, marks=pytest.mark.slow)])
def test_movement_and_biomass_by_area_are_recovered(count, limit):
    errors, covered = spatial_stock.recovery(range(1, count + 1))
    print(errors.median().round(3), covered.mean())
    assert errors.median().abs().max() < limit
    assert covered.to_numpy().mean() > 0.8 or count < 10
