"""Parsing and checking a table's cells."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from scal.spec.bin_labels import with_lower_edges
from scal.spec.expectations import Expectations
from scal.spec.layouts import NOT_NEGATIVE, PARAMETERS, POSITIVE_OR_BLANK, Column, Layout
from scal.spec.numerals import Ambiguous, Numerals, only_three_decimals
from scal.spec.precision import CONVERTIBLE, LARGEST_USUAL, converted, precision_column
from scal.spec.problems import InputError, Problem, listing, nearest
from scal.spec.table import Table, as_number, cleaned, column_name
from scal.spec.tidying import UNUSED, tidied
from scal.spec.totals import without_repeated_totals, without_total_labels

MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "-", "--", ".", "\u2013", "\u2014")
MAY_MEAN_MISSING = (-1, -9, -99, -999, -9999, -99999)


def parse_table(
    raw: Table,
    layout: Layout,
    problems: list[Problem],
    notes: list[str],
    expected: Expectations | None = None,
) -> Table | None:
    """Typed columns, sorted by the keys. Rows with a faulty key are reported and left out of later checks."""
    try:
        return _parse_table(raw, layout, problems, notes, expected or Expectations())
    except InputError as error:
        problems += error.problems
        return None


def _parse_table(
    raw: Table, layout: Layout, problems: list[Problem], notes: list[str], expected: Expectations
) -> Table | None:
    raw = tidied(raw, layout, expected, notes)
    columns = layout.columns
    if precision_column(layout) in CONVERTIBLE:
        columns |= {
            name: POSITIVE_OR_BLANK for name in CONVERTIBLE if name in raw.frame and name not in columns
        }
    if (names := _match_headers(raw, columns, problems, notes)) is None:
        return None
    # Each distinct cell is parsed once.
    cells = {name: _distinct_cells(raw.frame[name], columns[name]) for name in names}
    numeric = {name: list(map(cleaned, cells[name][1])) for name in names if _is_numeric(columns[name])}
    numerals = Numerals.of(numeric, raw.reading.decimal, raw.delimiter)
    if layout is PARAMETERS:  # parameters may have any magnitude
        numerals = dataclasses.replace(numerals, doubtful=frozenset())
    elif not raw.reading.decimal and (example := only_three_decimals(numeric)) and raw.delimiter == ",":
        notes.append(
            f"{raw.source}: the point in numbers such as {example} is taken as a decimal point. If it "
            f'separates thousands, set tables.{raw.reading.name}.decimal = ",".'
        )
    parser = _CellParser(raw, numerals, problems)
    is_absent = np.zeros(len(raw.frame), dtype=bool)
    if layout.section:  # a row whose observation is missing is left out, with a note
        codes, distinct = cells[layout.observed]
        is_absent = np.array([parser.is_missing(cleaned(text), True) for text in distinct], dtype=bool)[codes]
    if is_absent.any():
        notes.append(
            f"{raw.at(raw.frame.index[is_absent])}: '{layout.observed}' is missing, so there is no "
            "observation."
        )
    if (with_edges := with_lower_edges(raw, layout, expected, is_absent)) is not raw:
        names = [name for name in columns if name in with_edges.frame]
        changed = {"length", "age", "size", "plus_group"} & set(names)
        cells |= {name: _distinct_cells(with_edges.frame[name], columns[name]) for name in changed}
    rows = raw.frame.index[~is_absent]
    frame = pd.DataFrame(
        {
            name: parser.column(name, columns[name], rows, cells[name][0][~is_absent], cells[name][1])
            for name in names
        }
    )
    frame = frame.dropna(subset=list(layout.keys) or [name for name in frame if columns[name].required])
    frame = frame.astype({name: columns[name].dtype for name in frame})
    if "season" in frame and frame["season"].notna().all():
        frame = frame.astype({"season": np.int64})
    if not raw.is_tidy:
        _check_percentages(raw, frame)
        frame = without_total_labels(raw, frame, layout, expected.fleets, notes)
    if keys := [name for name in layout.all_keys if name in frame]:
        frame = _without_duplicates(raw, frame, layout, keys, problems, notes).sort_values(keys)
    return Table(converted(frame, layout), raw.source, raw.lines, is_tidy=True)


def _distinct_cells(cells: pd.Series, column: Column) -> tuple[np.ndarray, pd.Index]:
    """Each row's code, and the distinct cells as text.

    A DataFrame's floats are written so that their decimal point cannot be read as a thousands separator.
    """
    codes, distinct = pd.factorize(cells.astype(str).where(cells.notna(), ""))
    if not _is_numeric(column):
        return codes, distinct
    examples = cells.iloc[np.unique(codes, return_index=True)[1]]
    texts = [
        as_number(float(text)) if text and isinstance(example, float | np.floating | Decimal) else text
        for text, example in zip(distinct, examples, strict=True)
    ]
    return codes, pd.Index(texts, dtype=object)


def _check_percentages(raw: Table, frame: pd.DataFrame) -> None:
    """Refuse a CV that looks like a percentage under the header of a fraction, or the reverse."""
    where = f"{raw.source}, header"
    key = f"tables.{raw.reading.name}.columns"
    if "cv_percent" in frame and frame["cv_percent"].max() < 1:
        what = "the CV is headed as a percentage, but is always below 1"
        raise InputError(Problem(where, what, "If 0.08 stands for 8%, take the % out of the header."))
    if "cv" in frame and frame["cv"].median() > LARGEST_USUAL and frame["cv"].min() > 1:
        what = f"the CV is about {frame['cv'].median():g}, which looks like a percentage"
        raise InputError(
            Problem(where, what, f'Give fractions, or call it "cv (%)" in its header or in {key}.')
        )


def _is_numeric(column: Column) -> bool:
    return column.dtype not in (str, bool)


def _without_duplicates(
    raw: Table,
    frame: pd.DataFrame,
    layout: Layout,
    keys: list[str],
    problems: list[Problem],
    notes: list[str],
) -> pd.DataFrame:
    rule = raw.reading.duplicates
    if rule in ("sum", "mean"):
        frame = without_repeated_totals(raw, frame, layout, keys, notes)
    repeated = frame[frame.duplicated(keys, keep=False)]
    frame = frame.drop_duplicates(keys, keep="last" if rule == "last" else "first")
    remedy = "Keep one row" + "".join(
        f", tell them apart in a column '{label}'" for label in layout.labels[:1]
    )
    remedy += f', or set tables.{raw.reading.name}.duplicates to "first", "last", "sum" or "mean".'
    # Gear selection has a count for each compartment.
    counts = [
        name for name, column in layout.values.items() if column is NOT_NEGATIVE and "haul" in layout.labels
    ]
    counts = counts or [layout.observed]
    for key, rows in repeated.groupby(keys, dropna=False):
        what = ", ".join(
            f"{name} {value}" for name, value in zip(keys, key, strict=True) if name in layout.keys
        )
        if rule in ("sum", "mean"):
            others = rows.drop(columns=counts)
            frame.loc[rows.index[0], counts] = rows[counts].agg(rule, skipna=False)
            if differing := list(others.columns[others.nunique(dropna=False) > 1]):
                what += f" appears more than once, with different values of {listing(differing)}"
                problems.append(Problem(raw.at(rows.index), what, "Combine these rows yourself."))
        elif not rule:
            problems.append(Problem(raw.at(rows.index), f"{what} appears more than once", remedy))
    if rule and len(repeated):
        notes.append(f"{raw.at(repeated.index)}: of rows that repeat, the {rule} is used.")
    return frame


def _match_headers(
    raw: Table, columns: Mapping[str, Column], problems: list[Problem], notes: list[str]
) -> list[str] | None:
    """The known columns that the table has, in the layout's order. None if its header is faulty."""
    headers = list(raw.frame.columns)
    key = f"tables.{raw.reading.name}.columns"
    faults = [
        (f"the column '{name}' appears twice", f'Keep one, or call the other "unused" in {key}.')
        for name in columns
        if headers.count(name) > 1
    ]
    absent = [name for name in columns if name not in headers]
    for header in (header for header in headers if header not in columns and not header.startswith(UNUSED)):
        if match := nearest(column_name(header), absent):
            absent.remove(match)
            faults.append((f"unknown column '{header}'", f"Did you mean '{match}'?"))
        else:
            notes.append(f"{raw.source}: the column '{header}' is not used.")
    required = [name for name, column in columns.items() if column.required]
    faults += [
        (
            f"there is no column '{name}'",
            f'The header must name {", ".join(required)}; or set {key} = {{ "ITS HEADER" = "{name}" }}.',
        )
        for name in absent
        if name in required
    ]
    problems += [Problem(f"{raw.source}, header", *fault) for fault in faults]
    return None if faults else [name for name in columns if name in headers]


@dataclasses.dataclass(frozen=True)
class _CellParser:
    raw: Table
    numerals: Numerals
    problems: list[Problem]

    def _number(self, text: str) -> float | None:
        try:
            return float(self.numerals.read(text))
        except ValueError:
            return None

    def is_missing(self, text: str, allow_words: bool) -> bool:
        marks = self.raw.reading.missing or ()
        if not text:
            return True
        if not allow_words:
            return False
        return text.casefold() in MISSING or (bool(marks) and (text in marks or self._number(text) in marks))

    def column(
        self, name: str, column: Column, rows: pd.Index, codes: np.ndarray, distinct: pd.Index
    ) -> pd.Series:
        """None for a cell that is faulty, or missing though required."""
        values = np.full(len(distinct), None, dtype=object)
        setting = f"tables.{self.raw.reading.name}"
        faults = dict[str, dict[int, str]]()
        is_file = self.raw.delimiter is not None
        for code in np.unique(codes):
            text = cleaned(distinct[code])
            remedy = f"It must be {column.wanted}."
            if self.is_missing(text, column.parse is not str):  # a fleet may well be called NA
                values[code] = None if column.required else column.blank
                if column.required and not column.may_be_blank:
                    faults.setdefault(column.if_missing, {})[code] = ""
                continue
            try:
                values[code] = column.parse(self.numerals.read(text, name) if _is_numeric(column) else text)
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
            faults.setdefault(remedy, {})[code] = repr(text.removesuffix("e0"))
        for remedy, cells_by_code in faults.items():
            what = (
                f"holds {listing(list(cells_by_code.values()))}"
                if all(cells_by_code.values())
                else "is missing"
            )
            self.problems.append(
                Problem(self.raw.at(rows[np.isin(codes, list(cells_by_code))]), f"'{name}' {what}", remedy)
            )
        return pd.Series(values[codes], index=rows, dtype=object)
