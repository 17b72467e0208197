"""Nothing numeric in a table is dropped or guessed: each column, unit and mark is understood or refused."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import scal
from scal.spec.overrides import overridden

FLAT = {"form": "flat"}
AGED = {
    "units": {"biomass": "t", "body_weight": "kg"},
    "stock": {"plus_age": 4, "length_bins": [15, 20, 25, 30, 35], "female_fraction": 1.0},
    "biology": {
        "combined": {
            "natural_mortality": 0.2,
            "growth": {"asymptotic_length": 30, "rate": 0.5, "t0": 0, "cv": 0.1},
            "weight": {"coefficient": 1e-5, "exponent": 3},
        }
    },
    "maturity": {"by": "age", "midpoint": 2, "width": 1},
    "recruitment": {"form": "mean", "sd": 0.4},
    "fleets": {
        "trawl": {"kind": "fishery", "selectivity": FLAT},
        "rv": {"kind": "survey", "timing": 0.5, "selectivity": FLAT},
    },
}
SECTIONS = {
    "indices": {"fleets.rv.index": {"measures": "biomass"}},
    "age_compositions": {"fleets.rv.ages": {}},
    "length_compositions": {"fleets.rv.lengths": {"likelihood": "multinomial"}},
}
CATCH = pd.DataFrame({"year": [2001, 2002, 2003], "fleet": "trawl", "catch": [60.0, 80.0, 75.0]})
LINE = {"fleets.line": {"kind": "fishery", "selectivity": FLAT}}


@pytest.fixture(params=["file", "DataFrame"])
def load(request, tmp_path):
    """A model with one invented table, whose lines are given with / between them."""

    def loaded(name, text, changes=None, **reading):
        path = tmp_path / f"{name}.csv"
        path.write_text(text.replace(" / ", "\n"), encoding="utf-8")
        table = path if request.param == "file" else pd.read_csv(io.StringIO(path.read_text("utf-8")))
        settings = overridden(AGED, SECTIONS.get(name, {}) | (changes or {})) | {"tables": {name: reading}}
        return scal.load(settings, data={"catch": CATCH, name: table})

    return loaded


in_files = pytest.mark.parametrize("load", ["file"], indirect=True)


def refusal(load, *arguments, **reading):
    with pytest.raises(scal.InputError) as caught:
        load(*arguments, **reading)
    return str(caught.value)


def catches(header):
    return f"{header} / 2001,trawl,60 / 2002,trawl,80 / 2003,trawl,75"


def indices(header, precision=0.5):
    return f"year,fleet,{header} / " + " / ".join(f"{year},rv,20,{precision}" for year in (2001, 2002, 2003))


@pytest.mark.parametrize(
    "header",
    [
        "1,2,3,+gp",
        "1,2,3,>3",
        "≤1,2,3,4+",
        "<2,Age 2,Age 3,Age 4 plus",
        "a1,a2,a3,≥4",
        "1 an,2 ans,3 ans,4 et plus",
    ],
)
def test_the_tails_of_ages_are_read(load, header):
    rows = load("age_compositions", f"Yr,Nsamp,{header},Total / 2001,50,5,6,7,8,26").data["age_compositions"]
    assert rows[["age", "proportion", "sample_size"]].to_numpy().tolist() == [
        [age, age + 4, 50] for age in (1, 2, 3, 4)
    ]


@pytest.mark.parametrize(
    "header", ["<20,20,25,>30", "≤19,20-24,25-29,30+", "<20 cm,20-25 cm,25-30 cm,+gp", "15,20,25,30 and over"]
)
def test_the_tails_of_lengths_are_read(load, header):
    rows = load("length_compositions", f"year,sample_size,{header} / 2001,50,5,6,7,8").data[
        "length_compositions"
    ]
    assert rows[["length", "proportion"]].to_numpy().tolist() == [[15, 5], [20, 6], [25, 7], [30, 8]]


@pytest.mark.parametrize(
    ("table", "header", "words"),
    [
        ("age", "1,2,3,old ones", "'old ones' holds numbers beside the ages"),
        ("age", "1,2,3,Total 4+", "'Total 4+' holds numbers beside the ages"),
        ("age", "1,2,3,upper", "'upper'"),
        ("age", "1,2,,4", "has no name"),
        ("age", "1,2,3,2+", "overlap"),
        ("age", "1,2,3,3+", "overlap"),
        ("age", "<1,1,2,3", "does not end where a bin of the model does"),
        ("length", "20,25,30,>30", "not the lower edge of a bin"),
        ("length", "15 mm,20 mm,25 mm,30 mm", "is not in cm"),
        ("length", "15 (mm),20 (mm),25 (mm),30 (mm)", "is not in cm"),
        ("length", "15-16,20-21,25-26,30-31", "narrower than the model's bin"),
    ],
)
def test_a_column_beside_the_bins_is_never_dropped(load, table, header, words):
    text = f"year,fleet,sample_size,{header} / 2001,rv,50,5,6,7,8"
    assert words in refusal(load, f"{table}_compositions", text, duplicates="sum")


def test_columns_maps_any_header(load):
    columns = {"When": "year", "Fish": "sample_size", "old ones": "4+", "Depth": "unused"}
    model = load("age_compositions", "When,Fish,Depth,1,2,3,old ones / 2001,50,99,5,6,7,8", columns=columns)
    assert model.data["age_compositions"]["proportion"].tolist() == [5, 6, 7, 8]
    assert "the column 'Depth' is not used" in repr(model)
    assert "is not in t" in refusal(load, "catch", catches("year,fleet,Take (kg)"), columns={"Take": "catch"})


def test_a_long_table_may_have_a_plus_group_and_unsexed_fish(load):
    text = "year,sex,age,count,Nsamp / 2001,U,1,5,50 / 2001,U,2,6,50 / 2001,U,3+,7,50"
    model = load("age_compositions", text)
    assert model.data["age_compositions"]["age"].tolist() == [1, 2, 3]
    for same in (model, model.with_settings({"name": "Again"})):
        assert "Warning" not in repr(same)
    assert "max_age" in refusal(load, "age_compositions", text, {"fleets.rv.ages.max_age": 3})


@pytest.mark.parametrize(
    "text",
    [
        *map(
            catches,
            [
                "Yr,fleet,Landings",
                "Year,Fleet,Total catch (t)",
                "Année,Flottille,Captures (t)",
                "year,gear,catch_mt",
                "year,fleet,Catch in tonnes",
                "year,fleet,Catch (1000 kg)",
                "year,fleet,Catch (metric tons live weight)",
            ],
        ),
        "Year,Catch / 2001,60 / 2002,80 / 2003,75 / Total,215",
        "fleet,2001,2002,2003* / trawl,60,80,75 / Total,60,80,75",
        "Year,trawl (t),Comment / 2001,60,good / 2002,80, / 2003,75,late",
    ],
)
def test_the_usual_headers_give_the_same_catches(load, text):
    assert_frame_equal(load("catch", text).data["catch"], CATCH, check_dtype=False)


def test_a_fleet_is_not_guessed_among_several(load):
    assert "no column 'fleet'" in refusal(load, "catch", "Year,Catch / 2001,60 / 2002,80", LINE)
    assert "'2003 to date'" in refusal(load, "catch", "fleet,2001,2002,2003 to date / trawl,60,80,75")
    assert "a year, as one whole number" in refusal(load, "catch", "year,catch / 2001/02,60 / 2002/03,80")


@pytest.mark.parametrize(
    "unit",
    [
        "kilograms",
        "pounds",
        "kgs",
        "net lb",
        "M lb",
        "kilotonnes",
        "10^3 t",
        "milliers de tonnes",
        "numbers",
        "tons",
        "boxes",
        "$",
    ],
)
def test_another_unit_or_an_unknown_one_is_refused(load, unit):
    assert f"Catch ({unit})" in refusal(load, "catch", catches(f"year,fleet,Catch ({unit})"))


def test_each_fleet_has_its_own_unit(load):
    changes = {"fleets.line": LINE["fleets.line"] | {"catch_in": "numbers"}, "units.numbers": "thousands"}
    rows = " / 2001,60,1 / 2002,80,2"
    assert (
        load("catch", f"year,trawl (t),line ('000 fish){rows}", changes).data["catch"]["catch"].sum() == 143
    )
    assert "is not in t" in refusal(load, "catch", f"year,trawl (kg),line (thousands){rows}", changes)
    assert "is not in thousands" in refusal(load, "catch", f"year,trawl,line (t){rows}", changes)
    assert "is not in t" in refusal(load, "catch", "year,catch,Units / 2001,60,t / 2002,80,kg")


@in_files
@pytest.mark.parametrize(
    "title", ["Landings in kg", "Table 2. Catch (thousand tonnes)", "# pounds", "Catch in thousands"]
)
def test_a_unit_in_the_title_counts(load, title):
    assert "the text around the table" in refusal(load, "catch", f"{title} / {catches('year,fleet,catch')}")
    assert load("catch", f"{title} / {catches('year,fleet,catch (t)')}").data["catch"]["catch"].sum() == 215


def test_only_an_absolute_index_needs_the_models_unit(load):
    text, key = "year,rv (kg) / 2001,5 / 2002,6 / 2003,7", "fleets.rv.index.catchability"
    assert "is not in t" in refusal(load, "indices", text, {key: 1})
    assert "holds logarithms" in refusal(load, "indices", text.replace("kg", "log kg"))
    for changes in ({}, {key: 1000}, {key: {"value": 1}}):
        assert load("indices", text, changes).data["indices"]["value"].tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("header", "cell", "columns", "log_sd"),
    [
        ("value,CV", 0.5, {}, math.sqrt(math.log(1.25))),
        ("Index,CV (%)", 50, {}, math.sqrt(math.log(1.25))),
        ("Indice,Coefficient de variation", 0.5, {}, math.sqrt(math.log(1.25))),
        ("value,SE", 10, {"SE": "se"}, math.sqrt(math.log(1.25))),
        ("value,SE", 0.5, {"SE": "log_sd"}, 0.5),
        ("value,IndexCV", 0.5, {}, math.sqrt(math.log(1.25))),
        ("obs,se_log", 0.5, {}, 0.5),
        ("value,SE (log)", 0.5, {}, 0.5),
    ],
)
def test_a_precision_becomes_a_log_sd(load, header, cell, columns, log_sd):
    assert_allclose(load("indices", indices(header, cell), columns=columns).data["indices"]["log_sd"], log_sd)


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        *(
            (name, 0.5, "looks like a precision")
            for name in ("SE", "sd", "Std. Error", "variance", "Écart-type", "upper95")
        ),
        ("log_sd (%)", 8, "is not a plain fraction"),
        ("CV", 25, "looks like a percentage"),
        ("CV (%)", 0.25, "is always below 1"),
    ],
)
def test_an_unclear_precision_is_refused(load, header, cell, words):
    assert words in refusal(load, "indices", indices(f"value,{header}", cell))


def test_each_index_of_a_wide_table_has_its_own_precision(load):
    text = "year,rv,CV rv,trawl,trawl log_sd,trawl SE / 2001,5,0.5,7,0.2,3 / 2002,6,0.5,8,0.2,3"
    changes = {"fleets.trawl.index": {"measures": "biomass"}}
    assert_allclose(
        load("indices", text, changes).data["indices"]["log_sd"], [math.log(1.25) ** 0.5, 0.2] * 2
    )
    assert "which fleet" in refusal(
        load, "indices", "year,rv,trawl,CV / 2001,5,7,0.5 / 2002,6,8,0.5", changes
    )


def test_index_advice_takes_a_log_sd_as_a_cv():
    table = pd.DataFrame({"Yr": range(2001, 2009), "CPUE": np.arange(1.0, 9), "log_sd": 0.5})
    model = scal.load({"method": "index_advice", "rcrit": {"indices": ["rv"]}}, data={"indices": table})
    assert_allclose(model.data["indices"]["cv"], math.sqrt(math.exp(0.25) - 1))


@in_files
@pytest.mark.parametrize("separator", ["\t", " ", "|", ";", ","])
@pytest.mark.parametrize("first", ["840", "1.001"])
def test_a_point_that_may_separate_thousands_is_asked_about(load, separator, first):
    text = " / ".join(
        row.replace(",", separator) for row in ("year,catch", f"2001,{first}", "2002,1.020", "2003,1.140")
    )
    if (separator, first) == (",", "1.001"):
        assert "is taken as a decimal point" in repr(load("catch", text))
    else:
        assert "tables.catch.decimal" in refusal(load, "catch", text)
    assert load("catch", text, decimal=",").data["catch"]["catch"].tolist()[1:] == [1020, 1140]


@in_files
def test_other_cells_do_not_settle_a_mark_by_accident(load):
    for text in ("year\tvalue / 2001\t. / 2002\t1.020", "year,value,log_sd / 2001,840,0.2 / 2002,1.020,0.2"):
        assert "tables.indices.decimal" in refusal(load, "indices", text)
    assert "has no name" in refusal(load, "catch", "year,catch, / 2001,840, / 2002,1,020")


@pytest.mark.parametrize("load", ["DataFrame"], indirect=True)
def test_a_dataframes_numbers_have_no_marks(load):
    model = load("catch", "year,catch / 2001,1.125 / 2002,2.5", decimal=",")
    assert model.data["catch"]["catch"].tolist() == [1.125, 2.5]


def by_area(total, sums=(60, 80, 75)):
    rows = (
        f"{2001 + n},N,{s - 7} / {2001 + n},S,7 / {2001 + n},{total},{sums[n]}"
        for n, s in enumerate((60, 80, 75))
    )
    return "year,area,catch / " + " / ".join(rows)


@pytest.mark.parametrize("total", ["Total", "ALL AREAS", "Sub-total", "Ensemble", "Gesamt"])
def test_a_total_is_not_summed_with_its_parts(load, total):
    assert load("catch", by_area(total), duplicates="sum").data["catch"]["catch"].tolist() == [60, 80, 75]
    assert "is not the sum" in refusal(load, "catch", by_area(total, (90, 90, 90)), duplicates="sum")


def test_a_total_without_such_a_name_is_found_by_its_value(load):
    assert "looks like their total" in refusal(load, "catch", by_area("Canada"), duplicates="sum")
    assert load("catch", by_area("E", (1, 2, 3)), duplicates="sum").data["catch"]["catch"].tolist() == [
        61,
        82,
        78,
    ]


def test_a_fleet_that_is_a_total_is_not_fished_twice(load):
    def text(name):
        return f"year,trawl,line,{name} / 2001,60,1,61 / 2002,80,2,82 / 2003,75,3,78"

    assert load("catch", text("Both combined"), LINE).data["catch"]["catch"].sum() == 221
    assert "no fleet 'All others'" in refusal(load, "catch", text("All others").replace("78", "9"), LINE)
    changes = LINE | {"fleets.Total": LINE["fleets.line"]}
    assert "is the total of the other fleets" in refusal(load, "catch", text("Total"), changes)
    changes = LINE | {"fleets.Canada": LINE["fleets.line"]}
    assert "Warning: in every year the catch of 'Canada'" in repr(load("catch", text("Canada"), changes))


def test_pooled_hauls_are_not_another_haul():
    hauls = pd.DataFrame({"length": [20, 21, 22, 23] * 2, "haul": [*"aaaabbbb"], "cover": 3, "codend": 4})
    counts = pd.concat([hauls, hauls[:4].assign(haul="Pooled", cover=6, codend=8)])
    settings = {"method": "gear_selection", "design": "covered_codend"}
    assert scal.load(settings, data={"counts": counts}).data["counts"]["cover"].sum() == 24
    settings["tables"] = {"counts": {"duplicates": "sum"}}
    summed = scal.load(settings, data={"counts": hauls.drop(columns="haul")}).data["counts"]
    assert summed[["cover", "codend"]].to_numpy().tolist() == [[6, 8]] * 4


@pytest.mark.parametrize("header", ["15-25,25-35,35-45", "15,25,35"])
def test_wider_bins_are_refused_with_the_key_that_states_them(load, header):
    text = f"year,sample_size,{header} / 2001,50,5,6,7"
    message = refusal(load, "length_compositions", text)
    assert "fleets.rv.lengths.bins = { first = 15, last = 35, width = 10 }" in message
    assert "stock.sample_length_bins" in message
    model = load(
        "length_compositions", text, {"fleets.rv.lengths.bins": {"first": 15, "last": 35, "width": 10}}
    )
    assert model.data["length_compositions"]["length"].tolist() == [15, 25, 35]


def test_a_survey_may_follow_the_last_catch_by_one_year(load):
    assert load("indices", "year,value / 2002,4 / 2003,5 / 2004,6").data["indices"]["year"].max() == 2004
    assert "the year is outside" in refusal(load, "indices", "year,value / 2002,4 / 2003,5 / 2005,6")
    model = load("indices", "year,value,timing / 2002,4, / 2003,5, / 2003,6,1")
    assert len(model.data["indices"]) == 3


@in_files
def test_a_row_is_not_lost_as_a_comment(load):
    assert "'year' is missing" in refusal(load, "indices", "year,value / 2001,4 / #N/A,5 / 2003,6")
    assert "row 3: taken as a comment" in repr(
        load("indices", "year,value / 2001,4 / #2002,5 / 2002,5 / 2003,6")
    )
