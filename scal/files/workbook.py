"""The sheets of an xlsx workbook, as cells of text."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from scal.files.text import read_bytes
from scal.files.workbook_limits import require_within_limits
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.table import MAX_CELLS, Reading, as_number, column_name, too_many_cells

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_MAX_CHARACTERS = 32_767  # in a cell, as in Excel


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield
    except InputError:
        raise
    except Exception:  # openpyxl has no error of its own for a damaged file
        remedy = "Save it as .xlsx or .csv, without a password."
        raise InputError(Problem(str(path), "this is not a readable xlsx workbook", remedy)) from None


def _content(path: Path) -> io.BytesIO:
    content = io.BytesIO(read_bytes(path))
    require_within_limits(str(path), zipfile.ZipFile(content))
    return content


def _book(content: io.BytesIO, values: bool = True) -> Workbook:
    import openpyxl  # slow to import

    return openpyxl.load_workbook(
        io.BytesIO(content.getvalue()), read_only=True, data_only=values, keep_links=False
    )


def sheet_names(path: Path) -> list[str]:
    with _reporting_damage(path):
        return [sheet.title for sheet in _book(_content(path)).worksheets]


def read_sheet(path: Path, reading: Reading) -> tuple[str, list[tuple[int, list[str]]]]:
    """A description of the sheet for messages, and its rows.

    The sheet is the one that `reading` names, or else the only one, or else the one with the table's name.
    """
    with _reporting_damage(path):
        content = _content(path)
        book = _book(content)
        names = [sheet.title for sheet in book.worksheets]
        requested = reading.sheet or (names[0] if len(names) == 1 else reading.name)
        if (
            name := next((title for title in names if column_name(title) == column_name(requested)), None)
        ) is None:
            remedy = f"{suggest(requested, names)} Give it as tables.{reading.name}.sheet."
            raise InputError(Problem(str(path), f"it has no sheet '{requested}'", remedy))
        source = f"{path}, sheet {name}"
        return source, list(_rows(source, book[name], _book(content, False)[name], _is_calculated(content)))


def _is_calculated(content: io.BytesIO) -> bool:
    """Programs that cannot calculate formulas, such as XlsxWriter, save 0 and ask for a calculation."""
    archive = zipfile.ZipFile(content)
    part = "xl/workbook.xml"
    return not (part in archive.namelist() and re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part)))


def _rows(
    source: str, values: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet, is_calculated: bool
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its number."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    count = 0
    for number, (cells, formula_cells) in enumerate(
        zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1
    ):
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise too_many_cells(source)
        for cell in (
            cell for cell, formula in zip(cells, formula_cells, strict=True) if formula.data_type == "f"
        ):
            is_empty_text = cell.data_type == "str"
            if (cell.value is None and not is_empty_text) or (cell.value == 0 and not is_calculated):
                remedy = "Open the workbook in a spreadsheet and save it, or clear the cell."
                raise InputError(Problem(f"{source}, row {number}", "a formula has no saved value", remedy))
        row = [_text(cell.value) for cell in cells]
        if any(len(text) > _MAX_CHARACTERS for text in row):
            what = f"a cell has over {_MAX_CHARACTERS:,} characters"
            raise InputError(Problem(f"{source}, row {number}", what, "Check that it is a table."))
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


def _text(value: object) -> str:
    return "" if value is None else as_number(value) if isinstance(value, float) else str(value)
