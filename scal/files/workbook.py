"""The sheets of an xlsx workbook, as cells of text."""

from __future__ import annotations

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scal.files.text import MOST_BYTES, read_bytes
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.table import Reading, column_name

MOST_CELLS = 20_000_000


@contextlib.contextmanager
def _opened(path: Path, values: bool = True) -> Iterator[Any]:
    import openpyxl  # slow to import

    content = io.BytesIO(read_bytes(path))
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > 5 * MOST_BYTES:
            raise InputError(
                Problem(str(path), "it unpacks to over 1 GB", "Check that it is the right file.")
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield openpyxl.load_workbook(content, read_only=True, data_only=values)
    except InputError:
        raise
    except Exception:  # openpyxl has no error of its own for a damaged file
        remedy = "Save it as .xlsx or .csv, without a password."
        raise InputError(Problem(str(path), "this is not a readable xlsx workbook", remedy)) from None


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def read_sheet(path: Path, reading: Reading) -> tuple[str, dict[int, list[str]]]:
    """The sheet that is named, or that has the table's name, or the only one. Also its name for messages."""
    names = sheet_names(path)
    wanted = reading.sheet or (names[0] if len(names) == 1 else reading.name)
    if (name := next((own for own in names if column_name(own) == column_name(wanted)), None)) is None:
        remedy = f"{suggest(wanted, names)} Give it as tables.{reading.name}.sheet."
        raise InputError(Problem(str(path), f"it has no sheet '{wanted}'", remedy))
    source, rows, cells = f"{path}, sheet {name}", {}, 0
    with _opened(path) as book, _opened(path, values=False) as formulas:
        for sheet in (book[name], formulas[name]):
            sheet.reset_dimensions()  # some programs state them wrongly
        for number, (values, typed) in enumerate(
            zip(book[name].values, formulas[name].values, strict=True), 1
        ):
            if any(own is None and formula is not None for own, formula in zip(values, typed, strict=True)):
                remedy = "Open the workbook in a spreadsheet and save it, or clear the cell."
                raise InputError(Problem(f"{source}, row {number}", "a formula has no saved value", remedy))
            if (cells := cells + len(values) + 1) > MOST_CELLS:
                raise InputError(
                    Problem(source, f"it has over {MOST_CELLS:,} cells", "Delete the empty ones.")
                )
            rows[number] = [_text(own) for own in values]
    width = max(map(len, rows.values()), default=0)
    return source, {number: own + [""] * (width - len(own)) for number, own in rows.items()}


def _text(value: Any) -> str:
    """A number is given an exponent, so that it says nothing of how text cells mark their decimals."""
    if isinstance(value, float) and not value.is_integer() and "e" not in repr(value):
        return f"{value!r}e0"
    return "" if value is None else str(value)
