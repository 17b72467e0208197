"""The long data tables: their columns, and the check of each cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scal.spec.problems import Problem, listing, nearest

MISSING = ("", "na", "nan", "n/a", "-", "--", ".")


@dataclass(frozen=True)
class Table:
    """A table with its origin. The frame's index holds the row numbers that messages quote."""

    frame: pd.DataFrame
    source: str

    def at(self, rows: Iterable[Any]) -> str:
        rows = list(rows)
        return f"{self.source}, row{'s' if len(rows) > 1 else ''} {listing(rows)}"


@dataclass(frozen=True)
class Column:
    parse: Callable[[str], Any]
    """Raises ValueError or KeyError for a cell that is not what `wanted` describes."""
    wanted: str
    dtype: Any = float
    required: bool = True
    if_missing: str = "Give a value, or remove the row."


def _number(wanted: str, allowed: Callable[[float], bool], **options: Any) -> Column:
    def parse(text: str) -> float:
        value = float(text)
        if "_" in text or not math.isfinite(value) or not allowed(value):
            raise ValueError(text)
        return value

    return Column(parse, wanted, **options)


def _choice(wanted: str, meanings: Mapping[str, Any], **options: Any) -> Column:
    return Column(lambda text: meanings[text.casefold()], wanted, **options)


_SEXES = {"female": "female", "f": "female", "male": "male", "m": "male", "combined": "combined"}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_YEAR = _number("a year", lambda value: value == round(value) and abs(value) < 1e6, dtype=np.int64)
_NAME = Column(str, "a name", dtype=str)
_LENGTH = _number("a length of 0 or more", lambda value: value >= 0)
_POSITIVE_OR_BLANK = _number("a number above 0", lambda value: value > 0, required=False)
_SIMULATED = _choice("true or false", _TRUTHS, dtype=bool, required=False)


@dataclass(frozen=True)
class Layout:
    keys: Mapping[str, Column]
    values: Mapping[str, Column]
    section: str | None = None
    """The fleet's section of the model file that says how the table's rows are used."""

    @property
    def columns(self) -> dict[str, Column]:
        return {**self.keys, **self.values, **({"simulated": _SIMULATED} if "year" in self.keys else {})}

    @property
    def observed(self) -> str:
        return next(iter(self.values))


LAYOUTS = {
    "catch": Layout(
        {"year": _YEAR, "fleet": _NAME},
        {
            "catch": _number(
                "a catch of 0 or more",
                lambda value: value >= 0,
                if_missing="The model needs every catch: write 0 for none, or else your best estimate.",
            )
        },
    ),
    "indices": Layout(
        {"year": _YEAR, "fleet": _NAME},
        {
            "value": _number("an index above 0 (remove the row of a year without one)", lambda v: v > 0),
            "log_sd": _POSITIVE_OR_BLANK,
        },
        "index",
    ),
    "length_compositions": Layout(
        {
            "year": _YEAR,
            "fleet": _NAME,
            "sex": _choice("female, male or combined", _SEXES, dtype=str),
            "length": _LENGTH,
        },
        {
            "proportion": _number("a proportion or count of 0 or more", lambda value: value >= 0),
            "sample_size": _POSITIVE_OR_BLANK,
        },
        "lengths",
    ),
    "proportion_female": Layout(
        {"year": _YEAR, "fleet": _NAME, "length": _LENGTH},
        {
            "proportion_female": _number("a proportion from 0 to 1", lambda value: 0 <= value <= 1),
            "sample_size": _POSITIVE_OR_BLANK,
        },
        "proportion_female",
    ),
}

PARAMETERS = Layout({"name": _NAME}, {"estimate": _number("a number", lambda value: True)})


def parse_table(raw: Table, layout: Layout, problems: list[Problem], notes: list[str]) -> Table | None:
    """Typed columns, sorted by the keys. Rows with a faulty key are reported and left out of later checks."""
    headers = _match_headers(raw, layout.columns, problems, notes)
    if headers is None:
        return None
    frame = pd.DataFrame(index=raw.frame.index)
    for name, column in layout.columns.items():
        if name in headers:
            frame[name] = _parse_column(raw, headers[name], column, problems)
    frame = frame.dropna(subset=list(layout.keys))
    if "simulated" in frame:
        frame["simulated"] = frame["simulated"].fillna(False)
    frame = frame.astype({name: layout.columns[name].dtype for name in frame})
    keys = list(layout.keys)
    for key, rows in frame[frame.duplicated(keys, keep=False)].groupby(keys):
        what = ", ".join(f"{name} {value}" for name, value in zip(keys, key, strict=True))
        problems.append(Problem(raw.at(rows.index), f"{what} appears more than once", "Keep one row."))
    return Table(frame.drop_duplicates(keys).sort_values(keys), raw.source)


def _match_headers(
    raw: Table, columns: Mapping[str, Column], problems: list[Problem], notes: list[str]
) -> dict[str, int] | None:
    """The position of each known column."""
    found: dict[str, int] = {}
    faults: list[tuple[str, str]] = []
    names = ["_".join(str(header).casefold().split()) for header in raw.frame.columns]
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
    header = raw.frame.columns[position]
    values: list[Any] = []
    empty: list[Any] = []
    faulty: dict[Any, str] = {}
    for row, cell in raw.frame.iloc[:, position].items():
        text, value = "" if pd.isna(cell) else str(cell).strip(), None
        # A fleet may well be called NA.
        if not text or (text.casefold() in MISSING and column is not _NAME):
            empty.append(row)
        else:
            try:
                value = column.parse(text)
            except (ValueError, KeyError):
                faulty[row] = repr(text)
        values.append(value)
    if faulty:
        what = f"'{header}' holds {listing(list(dict.fromkeys(faulty.values())))}"
        problems.append(Problem(raw.at(faulty), what, f"It must be {column.wanted}."))
    if empty and column.required:
        problems.append(Problem(raw.at(empty), f"'{header}' is missing", column.if_missing))
    return pd.Series(values, index=raw.frame.index, dtype=object)
