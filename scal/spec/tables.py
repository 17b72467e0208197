"""A table with its origin, and the check of each of its cells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scal.spec.layouts import Column, Layout
from scal.spec.problems import Problem, listing, nearest

MISSING = ("", "na", "nan", "n/a", "-", "--", ".")


@dataclass(frozen=True)
class Table:
    """A table with its origin. The frame's index holds the row numbers that messages quote."""

    frame: pd.DataFrame
    source: str
    lines: pd.Series | None = None
    """For a table translated from another program's file, the line that each row came from."""

    def at(self, rows: Iterable[Any]) -> str:
        word, rows = (
            ("row", list(rows)) if self.lines is None else ("line", list(self.lines[list(rows)].unique()))
        )
        return f"{self.source}, {word}{'s' if len(rows) > 1 else ''} {listing(rows)}"


def column_name(header: Any) -> str:
    return "_".join(str(header).casefold().split())


def parse_table(raw: Table, layout: Layout, problems: list[Problem], notes: list[str]) -> Table | None:
    """Typed columns, sorted by the keys. Rows with a faulty key are reported and left out of later checks."""
    headers = _match_headers(raw, layout.columns, problems, notes)
    if headers is None:
        return None
    frame = pd.DataFrame(index=raw.frame.index)
    for name, column in layout.columns.items():
        if name in headers:
            frame[name] = _parse_column(raw, headers[name], column, problems)
    frame = frame.dropna(
        subset=list(layout.keys) or [name for name in frame if layout.columns[name].required]
    )
    frame = frame.astype({name: layout.columns[name].dtype for name in frame})
    keys = [name for name in layout.all_keys if name in frame]
    if not keys:
        return Table(frame, raw.source, raw.lines)
    for key, rows in frame[frame.duplicated(keys, keep=False)].groupby(keys, dropna=False):
        what = ", ".join(
            f"{name} {value}" for name, value in zip(keys, key, strict=True) if name in layout.keys
        )
        remedy = "Keep one row" + "".join(
            f", or tell them apart in a column '{own}'" for own in layout.labels[:1]
        )
        problems.append(Problem(raw.at(rows.index), f"{what} appears more than once", f"{remedy}."))
    return Table(frame.drop_duplicates(keys).sort_values(keys), raw.source, raw.lines)


def _match_headers(
    raw: Table, columns: Mapping[str, Column], problems: list[Problem], notes: list[str]
) -> dict[str, int] | None:
    """The position of each known column."""
    found: dict[str, int] = {}
    faults: list[tuple[str, str]] = []
    names = [column_name(header) for header in raw.frame.columns]
    absent = [name for name in columns if name not in names]
    for position, (name, header) in enumerate(zip(names, raw.frame.columns, strict=True)):
        if name in found:
            faults.append((f"the column '{name}' appears twice", "Keep one."))
        elif name in columns:
            found[name] = position
        elif match := nearest(name, absent):
            absent.remove(match)
            faults.append((f"unknown column '{header}'", f"Did you mean '{match}'?"))
        else:
            notes.append(f"{raw.source}: the column '{header}' is not used.")
    required = [name for name, column in columns.items() if column.required]
    faults += [
        (f"there is no column '{name}'", f"The header must name {', '.join(required)}.")
        for name in absent
        if name in required
    ]
    problems += [Problem(f"{raw.source}, header", *fault) for fault in faults]
    return None if faults else found


def _parse_column(raw: Table, position: int, column: Column, problems: list[Problem]) -> pd.Series:
    """None for a cell that is faulty, or missing though required. Each distinct cell is parsed once."""
    header, rows = raw.frame.columns[position], raw.frame.index
    cells = raw.frame.iloc[:, position]
    codes, distinct = pd.factorize(cells.astype(str).where(cells.notna(), ""))
    values = np.full(len(distinct), None, dtype=object)
    empty, faulty = [], {}
    for code, text in enumerate(cell.strip() for cell in distinct):
        # A fleet may well be called NA.
        if not text or (text.casefold() in MISSING and column.parse is not str):
            empty.append(code)
            values[code] = None if column.required else column.blank
        else:
            try:
                values[code] = column.parse(text)
            except (ValueError, KeyError):
                faulty[code] = repr(text)
    if faulty:
        what = f"'{header}' holds {listing(list(faulty.values()))}"
        problems.append(
            Problem(raw.at(rows[np.isin(codes, list(faulty))]), what, f"It must be {column.wanted}.")
        )
    if empty and column.required and not column.may_be_blank:
        problems.append(
            Problem(raw.at(rows[np.isin(codes, empty)]), f"'{header}' is missing", column.if_missing)
        )
    return pd.Series(values[codes], index=rows, dtype=object)
