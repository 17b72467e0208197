"""Bad input about seasons, areas, movement and tags gets a message. All is simulated."""

import pandas as pd
import pytest
import spatial_stock
import stocks
from numpy.testing import assert_allclose

import scal
from scal.spec.movement_table import movement_shares

TABLES = spatial_stock.tables()
ROUTE = {"from_area": "north", "to_area": "south", "log_odds": 0.0}


def edited(name, **cells):
    frame = TABLES[name].astype(object)
    frame.loc[frame.index[frame["year"] == frame["year"].min()], list(cells)] = list(cells.values())
    return {name: frame}


def moves(*rows, **more):
    return {"movement": pd.DataFrame(rows, columns=["from_area", "to_area", "age", "share"]).assign(**more)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seasons.months": [4, 7]}, "add up to 11 months"),
        ({"seasons.months": 4}, "each season's length"),
        ({"size.steps_per_year": 3}, "multiple of 2"),
        ({"fleets.trawl.area": "nort"}, "no area 'nort'.*north"),
        ({"areas.trawl": {}}, "a fleet has this name too"),
        ({"movement.routes.again": ROUTE}, "moves these fish too"),
        ({"movement.routes.north_to_south.seasons": [3]}, "has 2 seasons"),
        ({"movement.routes.north_to_south.ages": [1, 4]}, "goes with 'ages'"),
        ({"movement.routes": None}, "no fish move"),
        ({"recruitment.settlements": {"a": {"growth_pattern": "slow"}}}, "no growth pattern 'slow'"),
        (
            {"growth_patterns": {"a": {}, "b": {"maturity": {"by": "age", "values": [1.0] * 8}}}},
            "form differs",
        ),
        ({"sex_change": {"midpoint": 3, "sd": 1, "maximum": 0.5}}, "no sex change"),
        ({"tags": None}, r"needs \[tags\]"),
        ({"tags.overdispersion": 0.5}, "1 or more"),
        ({"tags.initial_loss": {"value": 0.1}}, "from 0 to 1"),
        ({"tags.groups": {"north_2004": {}}}, "no group 'north_2004'"),
        ({"tags.last_year": 2012}, "not one in which the model has recaptures"),
        ({"fleets.trawl.tag_reporting": None}, "no reporting rate"),
        ({"fleets.trawl.f": {"value": {"2001-3": 0.1}}}, "no season 3"),
        ({"projection.seasons": {"trawl": [1]}}, "not shares of the seasons"),
        (
            {"areas.south.log_share.deviations": {"form": "independent", "sd": 1, "first_year": 1998}},
            "from 1998",
        ),
    ],
)
def test_bad_settings(changes, words):
    with pytest.raises(scal.InputError, match=words):
        spatial_stock.model(changes)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"catch": TABLES["catch"].query("season == 1").drop(columns="season")}, "season is missing"),
        ({"catch": TABLES["catch"][1:]}, "no row for 2001 season 1"),
        ({"catch": TABLES["catch"].assign(area="north")}, "'longline' is in the area 'south'"),
        (edited("indices", season=3), "Use 1 to 2"),
        (edited("indices", season=1, timing=0.5), "timing is not in the season"),
        ({"indices": TABLES["indices"].replace("south", "east")}, "no area 'east'"),
        (
            {"age_compositions": TABLES["age_compositions"].query("season == 1").drop(columns="season")},
            "has none",
        ),
        ({"indices": TABLES["indices"].replace({"year": {2020: 2021}})}, "must be in the first season"),
        ({"tag_releases": TABLES["tag_releases"].drop(columns="area")}, "release has no area"),
        (edited("tag_releases", age=9), "age is not the model's"),
        (edited("tag_recaptures", year=2004), "before its release"),
        (edited("tag_recaptures", fleet="survey"), "takes no catch"),
        ({"tag_recaptures": TABLES["tag_recaptures"].replace("north_2005", "x")}, "no group 'x'"),
        (moves(("north", "south", 1, 0.1)), "the table gives movement too"),
    ],
)
def test_bad_tables(tables, words):
    with pytest.raises(scal.InputError, match=words):
        spatial_stock.model(**tables)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (moves(("north", "south", 1, 10)), "a share from 0 to 1"),
        (moves(("north", "south", 1, 0.1), ("north", "north", 1, 0.8)), "add up to 0.9"),
        (moves(("north", "east", 1, 0.1)), "no area 'east'"),
        (moves(("north", "south", 1, 0.1), season=3), "season is not the model's"),
    ],
)
def test_bad_movement(table, words):
    with pytest.raises(scal.InputError, match=words):
        spatial_stock.model({"movement": None}, **table)


def test_a_row_of_movement_holds_from_its_age_at_the_end_of_the_year():
    table = moves(("north", "south", 2, 0.3), ("north", "south", 5, 0.1))
    spec = spatial_stock.model({"movement": None}, **table)._spec
    shares = movement_shares(spec.settings, spec.tables["movement"])[..., 0, :]
    assert_allclose(shares[1, 0, 1], [0, 0.3, 0.3, 0.3, 0.1, 0.1, 0.1, 0.1])
    assert_allclose(shares.sum(axis=2), 1)
    assert not shares[0, 0, 1].any() and not shares[:, 1, 0].any()


def test_a_model_without_seasons_or_areas_passes_over_their_columns_with_a_note():
    model = stocks.plain()
    changed = model.with_data({"indices": model.data["indices"].assign(season="spring", area="4X")})
    assert list(changed.data["indices"]) == list(model.data["indices"])
    assert sum("is not used" in note for note in changed.notes) == 2


def test_seasonal_fs_keep_their_values():
    model = spatial_stock.model({"fleets.trawl.f": {"value": {"2001": 0.1, "2001-2": 0.2}}})
    names = [f"fleets.trawl.f.season_{season}[{year}]" for year, season in ((2001, 1), (2001, 2), (2002, 2))]
    values = model.with_values({names[2]: 0.3}).parameters["value"]
    assert list(values[names]) == [0.1, 0.2, 0.3]
