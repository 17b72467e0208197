"""Tables as people save them give the model that clean ones do, and ambiguous ones say what settles them."""

import contextlib
import csv
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import scal
from scal.files.model_writer import write_model

FLEETS = ["Côte-Nord", "Trål sør"]
SETTINGS = {
    "units": {"biomass": "t", "body_weight": "g"},
    "stock": {"plus_age": 5, "length_bins": [10, 20, 30]},
    "biology": {
        sex: {
            "natural_mortality": 0.2,
            "growth": {"asymptotic_length": 40, "rate": 0.3, "t0": 0, "cv": 0.1},
            "weight": {"coefficient": 0.01, "exponent": 3},
        }
        for sex in ("female", "male")
    },
    "maturity": {"by": "age", "midpoint": 2, "width": 1},
    "recruitment": {"form": "mean", "sd": 0.4},
    "fleets": {
        name: {
            "kind": "fishery",
            "selectivity": {"form": "flat"},
            "index": {"measures": "biomass", "sd": 0.2},
        }
        for name in FLEETS
    },
}
SETTINGS["fleets"][FLEETS[0]]["lengths"] = {"sd": 0.2}
CELLS = [(year, fleet) for year in (1998, 1999, 2000) for fleet in FLEETS]
CLEAN = {
    "catch": pd.DataFrame(CELLS, columns=["year", "fleet"]).assign(
        catch=[1234.5, 0, 2500, 7.25, 1234567, 0.125]
    ),
    "indices": pd.DataFrame(CELLS[1:], columns=["year", "fleet"]).assign(value=[1.5, 2.125, 3, 4000.5, 5]),
    "length_compositions": pd.DataFrame(
        [
            (1999, FLEETS[0], sex, length, share)
            for sex in ("female", "male")
            for length, share in ((10, 0.25), (20, 0.7), (30, 0.05))
        ],
        columns=["year", "fleet", "sex", "length", "proportion"],
    ),
}


def written(frame, sep=",", number=None, **options):
    cells = frame.map(lambda own: number(own) if number and isinstance(own, float) else own)
    return cells.to_csv(sep=sep, **{"index": False, "lineterminator": "\n"} | options)


def grouped(thousands, decimal):
    return lambda own: f"{own:,}".removesuffix(".0").translate({44: thousands, 46: decimal})


def wide(frame):
    key = "length" if "length" in frame else "fleet"
    return frame.pivot(
        index=list(frame.columns[:-1].drop(key)), columns=key, values=frame.columns[-1]
    ).reset_index()


def with_gap(mark):
    gap = f"1998,{FLEETS[0]},{mark}\n"
    return lambda frame: written(frame) + gap * ("value" in frame)


def as_r_writes(frame, sep):
    return written(
        frame.set_axis(range(1, len(frame) + 1)),
        sep,
        index=True,
        index_label=sep == "," and "",
        quoting=csv.QUOTE_NONNUMERIC,
    )


UNITS = {
    "year": " Year ",
    "fleet": "FLEET",
    "catch": "Catch (t)",
    "length": "Length [cm]",
    "value": "Value (kg/tow)",
}
WAYS = {
    **{
        name: lambda frame, name=name: written(frame).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    **{f"missing {mark}": with_gap(mark) for mark in ("NA", "-", "--", ".", "")},
    "decimal commas": lambda frame: written(frame, ";", grouped("", ",")),
    "tabs": lambda frame: written(frame, "\t"),
    "spaces": lambda frame: written(frame, " ", quoting=csv.QUOTE_NONNUMERIC).replace(" 1", "   1"),
    "1,234.5": lambda frame: written(frame, ",", grouped(",", ".")),
    "1.234,5": lambda frame: written(frame, ";", grouped(".", ",")),
    "1 234,5": lambda frame: written(frame, ";", grouped("\xa0", ",")),
    "CR": lambda frame: written(frame, lineterminator="\r"),
    "CRLF": lambda frame: written(frame, lineterminator="\r\n"),
    "headers": lambda frame: written(frame.rename(columns=UNITS)),
    "title": lambda frame: (
        f"Table 3, by year and fleet\nSource:,DFO\n\n{written(frame)}\nNote: preliminary\n"
    ),
    "empty rows and columns": lambda frame: "".join(
        f",{line},,\n,,,\n" for line in written(frame).splitlines()
    ),
    "totals": lambda frame: written(frame) + "Total" + "," * (frame.shape[1] - 1) + "99\n",
    "1998.0": lambda frame: written(frame.astype({"year": float})),
    "sexes": lambda frame: written(frame.replace({"female": "F", "male": "Male"})),
    "any order": lambda frame: written(frame.iloc[::-1, ::-1]),
    "write.csv": lambda frame: as_r_writes(frame, ","),
    "write.table": lambda frame: as_r_writes(frame, " "),
    "wide": lambda frame: written(wide(frame)),
    "wide, with totals": lambda frame: written(wide(frame).assign(Total=1.5), ";", grouped("", ",")).replace(
        "nan", "-"
    ),
}


def assert_clean(model):
    for name, expected in scal.load(SETTINGS, data=CLEAN).data.items():
        assert_frame_equal(model.data[name], expected)


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_saving_gives_the_clean_model(way, tmp_path):
    for name, frame in CLEAN.items():
        content = WAYS[way](frame)
        (tmp_path / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    model = scal.load(SETTINGS, data=tmp_path)
    assert_clean(model)
    is_noted = way.startswith(("cp1252", "missing", "title", "totals", "write", "wide"))
    assert bool(model.notes) == is_noted, model.notes


def test_a_workbook_has_a_sheet_for_each_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "stock.xlsx") as book:
        pd.DataFrame({"Read me": ["By us"]}).to_excel(book, sheet_name="About")
        for name, frame in CLEAN.items():
            wide(frame).to_excel(
                book, sheet_name=name.replace("_", " ").title(), index=False, startrow=2, startcol=1
            )
    assert_clean(model := scal.load(SETTINGS, data=tmp_path / "stock.xlsx"))
    assert "About" in repr(model)
    assert_clean(scal.load(SETTINGS | {"tables": str(tmp_path / "stock.xlsx")}))
    assert_clean(
        scal.load(SETTINGS, data={name: wide(frame).set_index("year") for name, frame in CLEAN.items()})
    )

    book = openpyxl.load_workbook(tmp_path / "stock.xlsx")
    book["Indices"]["C5"] = "=1+1"
    book.save(tmp_path / "stock.xlsx")
    with pytest.raises(scal.InputError, match="sheet Indices, row 5: a formula has no saved value"):
        scal.load(SETTINGS, data=tmp_path / "stock.xlsx")


@pytest.mark.parametrize(
    ("row", "words", "setting", "expected"),
    [
        ('2000,Côte-Nord,"1,234"', "row 5: 'value' holds '1,234'", {"decimal": "."}, 1234),
        ("2000,Côte-Nord,-999", "row 5: 'value' holds '-999'", {"missing": [-999]}, 2.125),
        ("2000,Côte-Nord,-1", "row 5: 'value' holds '-1'", {"missing": [-1]}, 2.125),
        (
            "1999,Côte-Nord,7",
            "rows 3, 5: year 1999, fleet Côte-Nord appears more than once",
            {"duplicates": "last"},
            7,
        ),
        ("1999,Côte-Nord,7", "appears more than once", {"duplicates": "sum"}, 9.125),
    ],
)
def test_an_ambiguous_cell_is_named_with_the_setting_that_settles_it(tmp_path, row, words, setting, expected):
    (tmp_path / "i.csv").write_text(written(CLEAN["indices"][:3]) + row, encoding="utf-8")
    data, changes = (
        CLEAN | {"indices": tmp_path / "i.csv"},
        {f"tables.indices.{key}": own for key, own in setting.items()},
    )
    with pytest.raises(scal.InputError, match=words) as caught:
        scal.load(SETTINGS, data=data)
    assert next(iter(changes)) in str(caught.value)
    assert (
        scal.load(SETTINGS, data=data, settings=changes)
        .data["indices"]
        .query("fleet == 'Côte-Nord'")["value"]
        .iloc[-1]
        == expected
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("catch\n", "Catch (kg)\n", "is not in t"),
        ("catch\n", "Catch ('000 t)\n", "is not in t"),
        ("7.25", '"7,25"', "decimal"),
        ("7.25", "7 25", "holds '7 25'"),
        ("7.25", "", "'catch' is missing"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, old, new, words):
    (tmp_path / "c.csv").write_text(written(CLEAN["catch"]).replace(old, new), encoding="utf-8")
    with pytest.raises(scal.InputError, match=words):
        scal.load(SETTINGS, data=CLEAN | {"catch": tmp_path / "c.csv"})


@given(
    values=st.lists(
        st.integers(0, 10**10).map(lambda n: n / 1000) | st.integers(0, 10**4).map(float),
        min_size=6,
        max_size=6,
    ),
    marks=st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ","), ("", ".")]),
)
def test_numbers_are_read_rightly_or_refused(tmp_path_factory, values, marks):
    path = tmp_path_factory.mktemp("numbers") / "catch.csv"
    path.write_text(written(CLEAN["catch"].assign(catch=values), ";", grouped(*marks)), encoding="utf-8")
    data = CLEAN | {"catch": path}
    assert (
        scal.load(SETTINGS, data=data, settings={"tables.catch.decimal": marks[1]})
        .data["catch"]["catch"]
        .tolist()
        == values
    )
    with contextlib.suppress(scal.InputError):
        assert scal.load(SETTINGS, data=data).data["catch"]["catch"].tolist() == values


@given(
    st.binary(max_size=60)
    | st.text(',;\t "\n019.-#aé', max_size=60).map(lambda own: f"year,fleet,catch\n{own}".encode())
)
def test_any_bytes_are_refused_with_their_files_name(tmp_path_factory, content):
    for name in ("catch.csv", "catch.xlsx"):
        (path := tmp_path_factory.mktemp("bytes") / name).write_bytes(content)
        with pytest.raises(scal.InputError, match=name):
            scal.load(SETTINGS, data=CLEAN | {"catch": path})


def test_a_name_like_a_formula_stays_text_and_reads_back(tmp_path):
    settings = SETTINGS | {"fleets": dict(zip(["=1+1", "@x"], SETTINGS["fleets"].values(), strict=True))}
    model = scal.load(
        settings, data={name: own.replace(FLEETS, ["=1+1", "@x"]) for name, own in CLEAN.items()}
    )
    write_model(model, tmp_path)
    cells = [cell for row in csv.reader(io.StringIO((tmp_path / "catch.csv").read_text())) for cell in row]
    assert {"'=1+1", "'@x"} <= set(cells)
    assert_frame_equal(scal.load(tmp_path).data["catch"], model.data["catch"])
    text = (tmp_path / "model.toml").read_text("utf-8")
    (tmp_path / "model.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert scal.load(tmp_path).settings == model.settings


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "catch.csv").open("wb") as file:
        file.truncate(3 * 10**8)
    with pytest.raises(scal.InputError, match="over 200 MB"):
        scal.load(SETTINGS, data=tmp_path)
