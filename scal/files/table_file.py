"""The one reader of tables. It splits a file into cells; `spec.tables` gives them their meaning."""

from __future__ import annotations

import csv
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from scal.files import workbook
from scal.files.text import read_text
from scal.spec.problems import InputError, Problem
from scal.spec.table import Reading, Table

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ("\t", ";", ",", "|", " ")  # of those that serve equally well, the first is taken
_TRIAL_LINES = 300
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]+(e[-+]?\d+)?$)")


def read_table(path: Path, reading: Reading | None = None) -> Table:
    """The cells as text, by line number. Empty lines and lines that start with # hold no data."""
    reading, notes, delimiter = reading or Reading(), list[str](), ""
    if path.suffix.casefold() in (".xlsx", ".xlsm", ".xls", ".ods"):
        source, rows = workbook.read_sheet(path, reading)
    else:
        if reading.sheet:
            raise InputError(Problem(str(path), "this is not a workbook", "Remove 'sheet'."))
        source, lines = str(path), read_text(path, notes, reading.encoding).split("\n")
        stated = re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\n "))
        lines = ["" if line.startswith("#") else line for line in ["" if stated else lines[0], *lines[1:]]]
        delimiter = stated[1] if stated else max(_DELIMITERS, key=lambda own: _agreement(lines, own))
        rows = _split(path, lines, delimiter)
    rows = {
        number: list(map(_as_typed, cells)) for number, cells in rows.items() if any(map(str.strip, cells))
    }
    if not rows:
        raise InputError(Problem(source, "there is nothing in it", "Give a header, then the rows."))
    if len(rows) * (width := max(map(len, rows.values()))) > workbook.MOST_CELLS:
        raise InputError(
            Problem(source, f"it has over {workbook.MOST_CELLS:,} cells", "Check that it is a table.")
        )
    frame = pd.DataFrame(
        [[*own, *[None] * (width - len(own))] for own in rows.values()], index=list(rows), dtype=object
    )
    return Table(frame, source, reading=reading, delimiter=delimiter, notes=tuple(notes))


def _reader(lines: list[str], delimiter: str, strict: bool) -> Any:
    cleaned = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    if delimiter == " ":
        cleaned = (line.replace("\t", " ") for line in cleaned)
    return csv.reader(cleaned, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict)


def _agreement(lines: list[str], delimiter: str) -> int:
    """How many lines have the usual number of cells, or one fewer, as R's header has."""
    try:
        counts = Counter(
            len(cells) for cells in _reader(lines[:_TRIAL_LINES], delimiter, False) if len(cells) > 1
        )
    except csv.Error:
        return 0
    return max((count + min(counts[width - 1], 1) for width, count in counts.items()), default=0)


def _split(path: Path, lines: list[str], delimiter: str) -> dict[int, list[str]]:
    reader = _reader([re.sub(r'(?<=") +(?=[,;|]|$)', "", line) for line in lines], delimiter, True)
    try:
        return {reader.line_num: cells for cells in reader}  # noqa: B035
    except csv.Error as error:
        where = f"{path}, row {reader.line_num}"
        raise InputError(Problem(where, f"this is not CSV ({error})", "Check its quotation marks.")) from None


def _as_typed(cell: str) -> str:
    """Without the mark that keeps a spreadsheet from reading text as a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def table_text(frame: pd.DataFrame) -> str:
    """A name such as =1+1 stays text in a spreadsheet."""
    frame = frame.apply(lambda own: own if pd.api.types.is_numeric_dtype(own) else own.map(_as_text))
    return frame.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
