"""The one reader of tables. It splits a file into cells; `spec.tables` gives them their meaning."""

from __future__ import annotations

import csv
import io
from pathlib import Path

import pandas as pd

from scal.files.text import read_text
from scal.spec.problems import InputError, Problem
from scal.spec.tables import Table


def read_table(path: Path) -> Table:
    """The cells as text, indexed by line number. Empty lines and lines that start with # hold no data."""
    lines = ["\n" if line.startswith("#") else line for line in io.StringIO(read_text(path))]
    header = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=header.count), strict=True)
    try:
        numbered = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        where = f"{path}, row {reader.line_num}"
        raise InputError(Problem(where, f"this is not CSV ({error})", "Check its quotation marks.")) from None
    rows = {number: cells for number, cells in numbered if any(cell.strip() for cell in cells)}
    if not rows:
        raise InputError(
            Problem(str(path), "the file is empty", "Give a header, then one observation a row.")
        )
    columns = rows.pop(next(iter(rows)))
    if ragged := [number for number, cells in rows.items() if len(cells) != len(columns)]:
        raise InputError(
            Problem(
                Table(pd.DataFrame(), str(path)).at(ragged),
                f"the header names {len(columns)} columns, but this has {len(rows[ragged[0]])} cells",
                "The first row must be the header. Numbers take a decimal point and no other separator.",
            )
        )
    return Table(
        pd.DataFrame(list(rows.values()), index=list(rows), columns=columns, dtype=object), str(path)
    )


def table_text(frame: pd.DataFrame) -> str:
    return frame.to_csv(index=False, lineterminator="\n")
