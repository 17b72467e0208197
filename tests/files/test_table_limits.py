"""Files that are too large are refused before memory is spent, and a workbook's formulas are told apart."""

import io
import re
import struct
import tracemalloc
import zipfile

import openpyxl
import pytest

import scal

SETTINGS = {"method": "production", "units": {"biomass": "t"}, "fleets": {"boats": {"kind": "fishery"}}}
SHEET = "xl/worksheets/sheet1.xml"


def workbook(path, changes):
    """Two invented catches and a formula in B4. `changes` gives a function of each part's content."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["year", "catch"], [2001, 60], [2002, 80.5], [None, '=IF(A4="","",1)']):
        book.active.append(row)
    book.save(content)
    with (
        zipfile.ZipFile(content) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out,
    ):
        for name in source.namelist():
            out.writestr(name, changes.get(name, bytes)(source.read(name)))
    return path


def peak_of_refusal(path, words):
    """In megabytes."""
    tracemalloc.start()
    try:
        with pytest.raises(scal.InputError, match=words):
            scal.load(SETTINGS, data={"catch": path})
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("piece", "count", "words"),
    [("1,2,3\n", 7 * 10**6, "over 20,000,000 cells"), ("1,", 10**7, "a row has over 16,384 cells")],
)
def test_text_is_counted_before_it_is_split(tmp_path, piece, count, words):
    path = tmp_path / "catch.csv"
    path.write_text("year,fleet,catch\n" + "2001,boats,1\n" * 400 + piece * count)
    assert peak_of_refusal(path, words) < 4 * path.stat().st_size / 1e6


@pytest.mark.parametrize(
    ("part", "before", "filling", "count", "words"),
    [
        (SHEET, b"</sheetData>", b"<row>" + b"<c/>" * 1000 + b"</row>", 20_001, "over 20,000,000 cells"),
        (SHEET, b"</row></sheetData>", b"<c/>", 3 * 10**6, "too large to read"),
        ("xl/styles.xml", b"</cellXfs>", b"<xf/>", 3 * 10**6, "too large to read"),
    ],
    ids=["cells", "one row", "styles"],
)
def test_a_small_workbook_that_unpacks_to_much_is_refused(tmp_path, part, before, filling, count, words):
    path = workbook(tmp_path / "c.xlsx", {part: lambda text: text.replace(before, filling * count + before)})
    assert peak_of_refusal(path, words) < 20


def test_a_workbook_that_understates_its_size_is_refused(tmp_path):
    path = workbook(tmp_path / "c.xlsx", {"xl/styles.xml": lambda text: text + b" " * 5 * 10**7})
    size = zipfile.ZipFile(io.BytesIO(path.read_bytes())).getinfo("xl/styles.xml").file_size
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", size), struct.pack("<I", 1000)))
    assert peak_of_refusal(path, "not a readable xlsx") < 20


def saved_as(cell):
    return {SHEET: lambda text: re.sub(rb'<c r="B4"[^>]*>(<f>.*?</f>).*?</c>', cell, text)}


def test_a_formula_that_gives_empty_text_is_an_empty_cell(tmp_path):
    path = workbook(tmp_path / "c.xlsx", saved_as(rb'<c r="B4" t="str">\1<v></v></c>'))
    assert scal.load(SETTINGS, data={"catch": path}).data["catch"]["catch"].tolist() == [60, 80.5]


def test_the_zero_that_stands_in_for_a_formulas_value_is_refused(tmp_path):
    """XlsxWriter saves it, and asks the spreadsheet to calculate on opening, as openpyxl does."""
    path = workbook(tmp_path / "c.xlsx", saved_as(rb'<c r="A4"><v>2003</v></c><c r="B4">\1<v>0</v></c>'))
    with pytest.raises(scal.InputError, match="row 4: a formula has no saved value"):
        scal.load(SETTINGS, data={"catch": path})
