"""Reading SS3's seasons, areas, growth patterns, sex change and tags, on simulated models."""

import pytest
import ss3_files
import stocks
from ss3_files import BASE, P, is_same
from ss3_options import lines
from ss3_structures import structure

import scal

SEASONS = {"months": (6, 6), "catch_seasons": ((1, 2), (1, 2))}
SEX_CHANGE = {"sex_change": ("1 -1 0.5", lines(4, 1.5, 0.3))}
AREAS = {
    "areas": 2,
    "distribution": 3,
    "settlements": [(1, 0)] * 2,
    "destinations": [(1, 1), (1, 2)],
}
PATTERNS = AREAS | {
    "areas": 1,
    "destinations": [(1, 1), (2, 1)],
    "further_patterns": [(BASE["female"], BASE["male"], P(0.5, 0, 1))],
}
DEVIATIONS = {"further": [P(0.05), P(0)], "dev": (2, 2004, 2008, 4)}
VARYING_GROWTH = {"female": [*BASE["female"][:3], P(0.3, **DEVIATIONS), *BASE["female"][4:]]}
M_BY_AGE = {"mortality": "1 2 1 4", **{sex: [P(0.4), *BASE[sex]] for sex in ("female", "male")}}


def tags(sex):
    return {"tags": [1, 1, 1, 0, 5, f"1 1 2003 1 0 {sex} 3 100", "1 2004 1 1 5"]}


REFUSED = {
    "a growth rate that changes by season": SEASONS | {"seasonal": {9: lines(0.1, -0.1)}},
    "settlement within another season than spawning's": SEASONS | M_BY_AGE | {"settlements": [(9, 0)]},
    "after month 1 where a season is the time step": {"months": (3,), "settlements": [(2, 0)]},
    "predators in a model with seasons or areas": AREAS
    | {"fleet_types": (1, 1, 3, 4), "predation": [P(0.1)]},
    "empirical weights with several growth patterns": PATTERNS | {"weights": True},
    "growth patterns whose weights at length differ": PATTERNS
    | {"further_patterns": [(BASE["female"], [*BASE["male"][:-2], P(2e-5), P(3)], P(0.5, 0, 1))]},
    "growth that varies, in a pattern without the last settlement": PATTERNS
    | VARYING_GROWTH
    | {"settlements": [(1, 0), (7, 0)]},
    "morph compositions, where the last pattern lacks the last settlement": PATTERNS
    | {"destinations": [(2, 1), (1, 1)], "settlements": [(1, 0), (7, 0)]}
    | {"morphs": [1, 1, 2, 0.01, "2003 7 1 0 40 5 9"]},
    "sex change that varies in time": {"sex_change": ("1 -1 0", [P(4, **DEVIATIONS), P(1.5), P(0.3)])},
    "tags on fish of one sex, which changes": SEX_CHANGE | tags(sex=1),
    "an index of units 30 before the spawning season": SEASONS
    | {"spawning_month": 7, "index_units": {3: 30}},
    "an area's index of a spawning biomass that counts males": AREAS | SEX_CHANGE | {"index_units": {3: 30}},
    "month 9, which rounding puts just before its season's start": {"months": (5, 3, 4)},
    "a settlement to which rounding gives a negative age": {"steps": 6, "settlements": [(3, 2)]},
    "a catch multiplier that keeps its last deviation": {
        "multipliers": {1: P(0.8, **DEVIATIONS | {"dev": (22, 2004, 2008, 4)})}
    },
}


@pytest.mark.parametrize("option", REFUSED)
def test_a_combination_is_refused_by_name(tmp_path, option):
    with pytest.raises(scal.InputError, match=rf"\.ss, line \d+.*scal does not support .*{option}"):
        scal.load(ss3_files.write(tmp_path, **REFUSED[option]))


@pytest.mark.parametrize("sex", [0, 2])
def test_tags_on_both_sexes_or_on_the_one_that_stays_are_read(tmp_path, sex):
    assert "tags" in scal.load(ss3_files.write(tmp_path, **SEX_CHANGE | tags(sex))).settings


def test_a_detailed_f_has_its_value_in_one_season_and_its_phase_in_all(tmp_path):
    folder = ss3_files.write(tmp_path, **SEASONS, fishing="2 3 0.1 1 1\n1 2004 2 0.3 -999 -1")
    f = scal.load(folder).settings["fleets"]["Trawl"]["f"]
    assert f["fixed_years"] == ["2004-1", "2004-2"]
    assert (f["value"]["2004-1"], f["value"]["2004-2"]) == (0.1, 0.3)


def test_a_settlement_that_rounding_moves_has_a_note(tmp_path):
    """In binary, 5 / 12 + 3 / 12 is above 8 / 12. SS3 reports the birth season 2 for month 9."""
    model = scal.load(ss3_files.write(tmp_path, months=(5, 3, 4), settlements=[(9, 0)], index_months=(4, 10)))
    (settlement,) = model.settings["recruitment"]["settlements"].values()
    assert 8 / 12 - 1e-7 < settlement["timing"] < 8 / 12 - 1e-9
    assert "at the very end of the season before" in "\n".join(model.notes)


@pytest.mark.parametrize("seed", [6, 25])
def test_import_writes_the_same_model(tmp_path, seed):
    folder = ss3_files.write(tmp_path / "ss3", **structure(seed)[0])
    assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
    assert is_same(scal.load(tmp_path / "native"), scal.load(folder))


def test_import_keeps_a_number_with_three_decimals_and_an_exponent(tmp_path):
    folder = ss3_files.write(tmp_path / "ss3")
    data = folder / "data.ss"
    data.write_text(data.read_text().replace("2001 9 3 1132.01", "2001 9 3 1.132e-05"))
    assert stocks.command("import", folder, "--out", tmp_path / "native").status == 0
    assert is_same(scal.load(tmp_path / "native"), scal.load(folder))
