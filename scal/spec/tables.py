"""The check of each of a table's cells."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from scal.spec.layouts import Column, Layout
from scal.spec.numerals import Ambiguous, Numerals
from scal.spec.problems import InputError, Problem, listing, nearest
from scal.spec.table import Table, cleaned, column_name
from scal.spec.tidying import tidied

MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "-", "--", ".", "\u2013", "\u2014")
MAY_MEAN_MISSING = (-1, -9, -99, -999, -9999, -99999)


def parse_table(
    raw: Table,
    layout: Layout,
    problems: list[Problem],
    notes: list[str],
    units: Mapping[str, str] | None = None,
) -> Table | None:
    """Typed columns, sorted by the keys. Rows with a faulty key are reported and left out of later checks."""
    try:
        raw = tidied(raw, layout, units or {}, notes)
    except InputError as error:
        problems += error.problems
        return None
    if (names := _match_headers(raw, layout.columns, problems, notes)) is None:
        return None
    # Each distinct cell is parsed once.
    cells = {
        name: pd.factorize(raw.frame[name].astype(str).where(raw.frame[name].notna(), "")) for name in names
    }
    numeric = (
        cleaned(text) for name in names if _is_numeric(layout.columns[name]) for text in cells[name][1]
    )
    parser = _Parser(raw, Numerals.of(numeric, raw.reading.decimal, raw.delimiter), problems)
    is_absent = np.zeros(len(raw.frame), dtype=bool)
    if layout.section:  # a row without its observation says that there is none
        codes, distinct = cells[layout.observed]
        is_absent = np.array([parser.is_missing(cleaned(text), True) for text in distinct], dtype=bool)[codes]
    if is_absent.any():
        notes.append(
            f"{raw.at(raw.frame.index[is_absent])}: '{layout.observed}' is missing, so there is no "
            "observation."
        )
    rows = raw.frame.index[~is_absent]
    frame = pd.DataFrame(
        {
            name: parser.column(name, layout.columns[name], rows, cells[name][0][~is_absent], cells[name][1])
            for name in names
        }
    )
    frame = frame.dropna(
        subset=list(layout.keys) or [name for name in frame if layout.columns[name].required]
    )
    frame = frame.astype({name: layout.columns[name].dtype for name in frame})
    if keys := [name for name in layout.all_keys if name in frame]:
        frame = _once_each(raw, frame, layout, keys, problems, notes).sort_values(keys)
    return Table(frame, raw.source, raw.lines)


def _is_numeric(column: Column) -> bool:
    return column.dtype not in (str, bool)


def _once_each(
    raw: Table,
    frame: pd.DataFrame,
    layout: Layout,
    keys: list[str],
    problems: list[Problem],
    notes: list[str],
) -> pd.DataFrame:
    how, repeated = raw.reading.duplicates, frame[frame.duplicated(keys, keep=False)]
    frame = frame.drop_duplicates(keys, keep="last" if how == "last" else "first")
    remedy = "Keep one row" + "".join(f", tell them apart in a column '{own}'" for own in layout.labels[:1])
    remedy += f', or set tables.{raw.reading.name}.duplicates to "first", "last", "sum" or "mean".'
    for key, rows in repeated.groupby(keys, dropna=False):
        what = ", ".join(
            f"{name} {value}" for name, value in zip(keys, key, strict=True) if name in layout.keys
        )
        if how in ("sum", "mean"):
            frame.loc[rows.index[0], layout.observed] = rows[layout.observed].agg(how)
        if not how or (
            how in ("sum", "mean") and (rows.drop(columns=layout.observed).nunique(dropna=False) > 1).any()
        ):
            problems.append(Problem(raw.at(rows.index), f"{what} appears more than once", remedy))
    if how and len(repeated):
        notes.append(f"{raw.at(repeated.index)}: of rows that repeat, the {how} is used.")
    return frame


def _match_headers(
    raw: Table, columns: Mapping[str, Column], problems: list[Problem], notes: list[str]
) -> list[str] | None:
    """The known columns that it has, in the layout's order."""
    headers = list(raw.frame.columns)
    faults = [
        (f"the column '{name}' appears twice", "Keep one.") for name in columns if headers.count(name) > 1
    ]
    absent = [name for name in columns if name not in headers]
    for header in (header for header in headers if header not in columns):
        if match := nearest(column_name(header), absent):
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
    return None if faults else [name for name in columns if name in headers]


@dataclasses.dataclass(frozen=True)
class _Parser:
    raw: Table
    numerals: Numerals
    problems: list[Problem]

    def _number(self, text: str) -> float | None:
        try:
            return float(self.numerals.read(text))
        except ValueError:
            return None

    def is_missing(self, text: str, by_word: bool) -> bool:
        marks = self.raw.reading.missing or ()
        return not text or (
            by_word
            and (
                text.casefold() in MISSING or (bool(marks) and (text in marks or self._number(text) in marks))
            )
        )

    def column(
        self, name: str, column: Column, rows: pd.Index, codes: np.ndarray, distinct: pd.Index
    ) -> pd.Series:
        """None for a cell that is faulty, or missing though required."""
        values, setting = np.full(len(distinct), None, dtype=object), f"tables.{self.raw.reading.name}"
        faults, is_file = dict[str, dict[int, str]](), self.raw.delimiter is not None
        for code in np.unique(codes):
            text, remedy = cleaned(distinct[code]), f"It must be {column.wanted}."
            if self.is_missing(text, column.parse is not str):  # a fleet may well be called NA
                values[code] = None if column.required else column.blank
                if column.required and not column.may_be_blank:
                    faults.setdefault(column.if_missing, {})[code] = ""
                continue
            try:
                values[code] = column.parse(self.numerals.read(text) if _is_numeric(column) else text)
                if not (
                    is_file and self.raw.reading.missing is None and values[code] in MAY_MEAN_MISSING[2:]
                ):
                    continue
                remedy = f"If it is a real value, set {setting}.missing = []."
            except Ambiguous:
                remedy = f'Its mark may be of decimals or of thousands: set {setting}.decimal to "." or ",".'
            except (ValueError, KeyError):
                pass
            if (number := self._number(text)) in MAY_MEAN_MISSING:
                remedy += f" If it means missing, set {setting}.missing = [{number:g}]."
            faults.setdefault(remedy, {})[code] = repr(text)
        for remedy, own in faults.items():
            what = f"holds {listing(list(own.values()))}" if all(own.values()) else "is missing"
            self.problems.append(
                Problem(self.raw.at(rows[np.isin(codes, list(own))]), f"'{name}' {what}", remedy)
            )
        return pd.Series(values[codes], index=rows, dtype=object)
