"""Reading and writing tables. This splits a file into cells; `spec.tables` interprets them."""

from __future__ import annotations

import _csv
import array
import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from scal.files import workbook
from scal.files.text import read_text
from scal.spec.problems import InputError, Problem
from scal.spec.table import MAX_CELLS, MAX_COLUMNS, Reading, Table, looks_numeric, too_many_cells

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of preference
_TRIAL_LINES = 300
_TRIAL_CHARACTERS = 1_000_000
_STATED_DELIMITER = re.compile(r'"?sep=(.)"? *$', re.MULTILINE)
_COMMENT = re.compile(r"#(?!N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")  # excludes a spreadsheet's errors
_FORMULA = re.compile(r"[=@\t\r]|[-+](?![\d.]+(e[-+]?\d+)?$)")


def read_table(path: Path, reading: Reading | None = None) -> Table:
    """The cells as text, by line number. Empty lines and lines that start with # hold no data."""
    reading = reading or Reading()
    notes = list[str]()
    comments = dict[int, str]()
    if path.suffix.casefold() in (".xlsx", ".xlsm", ".xls", ".ods"):
        source, rows = workbook.read_sheet(path, reading)
        return Table(_as_frame(source, rows, ""), source, reading=reading, delimiter="")
    if reading.sheet:
        raise InputError(Problem(str(path), "this is not a workbook", "Remove 'sheet'."))
    text = read_text(path, notes, reading.encoding)
    if stated := _STATED_DELIMITER.match(text):
        text = text[stated.end() :]
    trial = list(itertools.islice(_lines(text[:_TRIAL_CHARACTERS], {}), _TRIAL_LINES))
    delimiter = (
        stated[1] if stated else max(_DELIMITERS, key=lambda candidate: _consistent_lines(trial, candidate))
    )
    _require_few_cells(str(path), text, delimiter)
    frame = _as_frame(str(path), _split(path, _lines(text, comments), delimiter), None)
    table = Table(frame, str(path), reading=reading, delimiter=delimiter, remarks=tuple(comments.values()))
    if like_data := [number for number, line in comments.items() if _is_like_data(line, delimiter, frame)]:
        notes.append(f"{table.at(like_data)}: taken as a comment, as it starts with #.")
    return dataclasses.replace(table, notes=tuple(notes))


def _lines(text: str, comments: dict[int, str]) -> Iterator[str]:
    """The lines of the text. A comment yields an empty line, and is stored in `comments`."""
    for number, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE), start=1):
        is_comment = bool(_COMMENT.match(match[0]))
        if is_comment and len(comments) < _TRIAL_LINES:
            comments[number] = match[0][:1000]
        yield "" if is_comment else match[0]


def _is_like_data(line: str, delimiter: str, frame: pd.DataFrame) -> bool:
    cells = line.lstrip("# ").split(None if delimiter == " " else delimiter)
    return len(cells) == frame.shape[1] > 1 and looks_numeric(cells[-1])


def _require_few_cells(source: str, text: str, delimiter: str) -> None:
    """Bound the number of cells by counting delimiters, before the text is split."""
    ends = text.count("\n") + text.count(delimiter) + (text.count("\t") if delimiter == " " else 0)
    if delimiter == " " and ends > MAX_CELLS:  # a run of spaces ends one cell
        ends = sum(1 for _ in itertools.islice(re.finditer(r"\S+", text), MAX_CELLS + 1))
    if ends > MAX_CELLS:
        raise too_many_cells(source)


def _as_frame(source: str, rows: Iterable[tuple[int, list[str]]], padding: str | None) -> pd.DataFrame:
    """Short rows are padded. Cells of the same text share their memory."""
    line_numbers = array.array("q")
    widths = array.array("q")
    cells = list[str]()
    interned = dict[str, str]()
    width = 0
    for number, row in rows:
        if not any(map(str.strip, row)):
            continue
        width = max(width, len(row))
        if (len(line_numbers) + 1) * width > MAX_CELLS:
            raise too_many_cells(source)
        line_numbers.append(number)
        widths.append(len(row))
        cells += (interned.setdefault(cell, cell) for cell in map(_unescaped, row))
    if not line_numbers:
        raise InputError(Problem(source, "there is nothing in it", "Give a header, then the rows."))
    grid = np.full((len(line_numbers), width), padding, dtype=object)
    grid[np.arange(width) < np.array(widths)[:, None]] = np.array(cells, dtype=object)
    return pd.DataFrame(grid, index=np.array(line_numbers), dtype=object)


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> _csv.Reader:
    cleaned = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    if delimiter == " ":
        cleaned = (line.replace("\t", " ") for line in cleaned)
    return csv.reader(cleaned, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=strict)


def _consistent_lines(lines: list[str], delimiter: str) -> int:
    """How many lines have the commonest number of cells. One may have a cell fewer, as R's header does."""
    try:
        counts = Counter(len(cells) for cells in _reader(lines, delimiter, False) if len(cells) > 1)
    except csv.Error:
        return 0
    return max((count + min(counts[width - 1], 1) for width, count in counts.items()), default=0)


def _split(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    def checked(line: str) -> str:
        if len(line) > MAX_COLUMNS and line.count(delimiter) > MAX_COLUMNS * (10 if delimiter == " " else 1):
            what = f"a row has over {MAX_COLUMNS:,} cells"
            raise InputError(Problem(str(path), what, "Check that it is a table."))
        return re.sub(r'(?<=") +(?=[,;|]|$)', "", line) if '"' in line else line

    reader = _reader(map(checked, lines), delimiter, True)
    try:
        yield from ((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        where = f"{path}, row {reader.line_num}"
        raise InputError(Problem(where, f"this is not CSV ({error})", "Check its quotation marks.")) from None


def _unescaped(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from reading text as a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell, 1) else cell


def _escaped(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def table_text(frame: pd.DataFrame) -> str:
    """The table as CSV. Text such as =1+1 is escaped, so that a spreadsheet does not run it."""
    frame = frame.apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_escaped)
    )
    return frame.rename(columns=_escaped).to_csv(index=False, lineterminator="\n")
