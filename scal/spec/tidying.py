"""Reshaping a user's table to one observation a row, under the layout's column names."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence

import pandas as pd

from scal.spec.bin_labels import Label
from scal.spec.expectations import Expectations
from scal.spec.framing import under_header
from scal.spec.headers import Header, names_a_fleet, read_headers
from scal.spec.layouts import Layout
from scal.spec.precision import CONVERTIBLE, UNCLEAR, choices, precision_column
from scal.spec.problems import InputError, Problem, listing
from scal.spec.table import MAX_CELLS, Table, as_number, cleaned, column_name, looks_numeric
from scal.spec.totals import is_plain_total, without_total_lines
from scal.spec.unit_checks import check_units, names_units
from scal.spec.units import recognised

UNUSED = "unused: "
"""The prefix of the name of a column that is deliberately left out."""
_UNNAMED = re.compile(r"Unnamed: (\d+)")


def tidied(table: Table, layout: Layout, expected: Expectations, notes: list[str]) -> Table:
    """Columns that the layout lacks are kept, as they may distinguish a total from its parts."""
    notes += table.notes
    if table.delimiter is not None:
        table = under_header(table, layout, notes)
    headers = _headers(table, layout, expected, notes)
    if not table.is_tidy:
        table = without_total_lines(_renamed(table, headers), expected.fleets, notes)
    implied = _implied_keys(table, layout, headers, expected, notes)
    present = {header.column for header in headers if not header.level}
    absent = [key for key in layout.keys if key not in present and key not in implied]
    key = absent[0] if len(absent) == 1 and layout.observed not in present else ""
    headers = _with_levels(table, layout, key, headers, expected, notes) if key else _without_levels(headers)
    headers = _with_one_precision(table, layout, headers, expected, notes)
    table = _renamed(table, headers)
    table = dataclasses.replace(table, frame=table.frame.assign(**implied))
    check_units(table, layout, key, headers, expected)
    for header in headers:
        if header.is_unused:
            unnamed = _UNNAMED.fullmatch(header.text)
            what = (
                f"column {int(unnamed[1]) + 1} has no name, and" if unnamed else f"the column '{header.text}'"
            )
            notes.append(f"{table.source}: {what} is not used.")
        elif header.column in CONVERTIBLE and header.column not in layout.values:
            target = precision_column(layout)
            notes.append(f"{table.source}: '{header.text}' is converted to {target}, as for a lognormal.")
        elif header.column and column_name(header.stem) != header.column and not header.level:
            notes.append(f"{table.source}: the column '{header.text}' is read as {header.column}.")
    return _wide_to_long(table, key, headers, notes) if any(header.level for header in headers) else table


def _header_error(table: Table, header: Header, what: str, meanings: str) -> InputError:
    key = f"tables.{table.reading.name}.columns"
    remedy = f'Say what it is, with {key} = {{ "{header.text}" = ... }}: {meanings}; or "unused".'
    return InputError(Problem(f"{table.source}, header", f"the column '{header.text}' {what}", remedy))


def _headers(table: Table, layout: Layout, expected: Expectations, notes: list[str]) -> list[Header]:
    texts = [cleaned(header) for header in table.frame.columns]
    numeric = [any(map(looks_numeric, cells.dropna().unique())) for _, cells in table.frame.items()]
    headers = read_headers(texts, numeric, layout, table.reading, expected.fleets)
    given = {column_name(text) for header in headers for text in (header.text, header.text.split("(")[0])}
    if absent := [name for name in table.reading.columns or () if column_name(name) not in given]:
        key = f"tables.{table.reading.name}.columns"
        notes.append(f"{table.source} has no header {listing(absent)}, which {key} names.")
    for position, header in enumerate(headers):
        if _UNNAMED.fullmatch(header.text) and not header.is_mapped:
            if header.is_numeric and position > 0:  # the first holds the row names of R and pandas
                raise _header_error(table, header, "holds numbers, and has no name", "a column's name")
            headers[position] = dataclasses.replace(header, column="", level="", is_unused=True)
    return headers


def _renamed(table: Table, headers: Sequence[Header]) -> Table:
    """With the layout's column names. The level columns of a wide table keep their text."""
    names = [
        UNUSED + header.text
        if header.is_unused
        else header.text
        if header.level
        else header.column or header.stem
        for header in headers
    ]
    return dataclasses.replace(table, frame=table.frame.set_axis(names, axis=1))


def _implied_keys(
    table: Table, layout: Layout, headers: Sequence[Header], expected: Expectations, notes: list[str]
) -> dict[str, str]:
    """The sex and the fleet, where the table has no such column and only one value is possible."""
    implied = {}
    absent = set(layout.keys) - {header.column for header in headers if not header.level}
    if "sex" in absent and len(table.frame):
        notes.append(f"{table.source}: there is no column 'sex', so the sexes are taken as combined.")
        implied["sex"] = "combined"
    fleets = expected.fleets_in(table.reading.name)
    has_values = bool(absent - {"fleet", "sex"}) or any(
        header.column == layout.observed and not header.level for header in headers
    )
    may_distinguish_fleets = any(names_a_fleet(header, expected.fleets) for header in headers)
    for header, (_, cells) in zip(headers, table.frame.items(), strict=True):
        if layout.section and not (header.column or header.is_unused or header.is_numeric):
            may_distinguish_fleets |= cells.nunique() > 1 or cells.isin(expected.fleets).any()
    if "fleet" in absent and len(fleets) == 1 and has_values and not may_distinguish_fleets:
        notes.append(f"{table.source}: there is no column 'fleet', so every row is taken as '{fleets[0]}'.")
        implied["fleet"] = fleets[0]
    return implied


def _without_levels(headers: Sequence[Header]) -> list[Header]:
    return [
        dataclasses.replace(header, column="", level="") if header.level else header for header in headers
    ]


def _with_levels(
    table: Table,
    layout: Layout,
    key: str,
    headers: Sequence[Header],
    expected: Expectations,
    notes: list[str],
) -> list[Header]:
    """The headers of a wide table, with a column for each fleet, bin or year.

    Any other column of numbers is refused.
    """
    is_named = layout.keys[key].dtype is str
    if not is_named and not any(Label.of(header.level or header.stem) for header in headers):
        return _without_levels(headers)
    result = []
    for header in headers:
        text = header.level or header.stem
        if header.column == UNCLEAR and not header.level:  # "upper" could also be a fleet or a tail bin
            raise _header_error(
                table, header, "looks like a precision, but does not say which", choices(layout)
            )
        if header.is_unused or (header.column and not header.level):
            result.append(header)
            continue
        is_total = text not in expected.fleets and (is_plain_total(text) or text == "All")  # pandas' margin
        if is_named:
            is_remark = not header.is_numeric and expected.fleets and text not in expected.fleets
            level = "" if is_total or is_remark or names_units(header) else text
        else:
            level = _bin_or_year(table, header, key, notes)
            if not level and header.is_numeric and not is_total:
                example = {"age": "10+", "length": "<20"}.get(key, "2020")
                what = f"holds numbers beside the {key}s, but is not understood"
                raise _header_error(
                    table, header, what, f'a label such as "{example}", another column\'s name'
                )
        column = (header.column or layout.observed) if level else ""
        result.append(dataclasses.replace(header, level=level, column=column, is_unused=not level))
    return result


def _bin_or_year(table: Table, header: Header, key: str, notes: list[str]) -> str:
    """The header as a cell of the key's column. Bin labels are resolved later, as in a long table."""
    text = header.level or header.stem
    label = Label.of(text)
    if label is None:
        return ""
    if label.form == "single" and not label.unit:
        return as_number(label.numbers[0])
    if key != "year":
        return text
    first = label.numbers[0] if label.form == "range" else None
    if first is None or label.numbers[1] not in (first + 1, (first + 1) % 100):
        return ""
    notes.append(f"{table.source}: a year such as 2001-02 is taken as the one in which it starts.")
    return as_number(first)


def _with_one_precision(
    table: Table, layout: Layout, headers: Sequence[Header], expected: Expectations, notes: list[str]
) -> list[Header]:
    """Choose each series' preferred column of precision. An unclear one is refused if it would be used."""
    target = precision_column(layout)
    order = list(dict.fromkeys([target, *CONVERTIBLE, UNCLEAR]))
    levels = list(dict.fromkeys(header.level for header in headers if header.column == layout.observed))
    candidates = [header for header in headers if target and header.column in order]
    chosen = []
    for level in levels or [""]:
        options = [header for header in candidates if header.level in (level, "")]
        if not expected.uses_precision(table.reading.name):
            options = [header for header in options if header.column == column_name(header.stem) == target]
        if not options:
            continue
        best = min(options, key=lambda header: (order.index(header.column), not header.level))
        if best.column == UNCLEAR:
            raise _header_error(
                table, best, "looks like a precision, but does not say which", choices(layout)
            )
        if len(levels) > 1 and not best.level and best.column != target and "fleet" not in table.frame:
            raise _header_error(
                table, best, "does not say which fleet it is for", f'"{levels[0]} {best.stem}"'
            )
        chosen += [header for header in options if (header.column, header.level) == (best.column, best.level)]
    result = []
    for header in headers:
        if header in candidates and header not in chosen:
            header = dataclasses.replace(header, column="", level="", is_unused=True)
        elif header.column == "cv" and (unit := recognised(header.unit)) and unit.size == 0.01:
            header = dataclasses.replace(header, column="cv_percent", unit="")
        result.append(header)
    return result


def _wide_to_long(table: Table, key: str, headers: Sequence[Header], notes: list[str]) -> Table:
    """Stack the columns of each fleet, bin or year. A fleet may have further ones, such as "RV log_sd"."""
    frame = table.frame
    levels = dict[str, dict[str, int]]()
    for position, header in enumerate(headers):
        if (
            header.level
            and levels.setdefault(header.level, {}).setdefault(header.column, position) != position
        ):
            what = f"{key} {header.level.removesuffix('e0')} has two columns"
            raise InputError(Problem(f"{table.source}, header", what, "Keep one."))
    level_positions = {position for positions in levels.values() for position in positions.values()}
    shared = frame.iloc[
        :, [position for position in range(frame.shape[1]) if position not in level_positions]
    ]
    shared = shared.loc[:, ~(shared.columns.duplicated() & shared.columns.str.startswith(UNUSED))]
    if repeated := list(shared.columns[shared.columns.duplicated()]):
        what = f"the column '{repeated[0]}' appears twice"
        raise InputError(Problem(f"{table.source}, header", what, f"Put its {key} before each, or keep one."))
    if len(levels) * len(frame) * (shared.shape[1] + 2) > 5 * MAX_CELLS:
        what = f"with a row for each {key} it would have over {5 * MAX_CELLS:,} cells"
        raise InputError(Problem(table.source, what, "Remove the columns that are not used."))
    long = pd.concat(
        shared.assign(
            **{key: level}, **{name: frame.iloc[:, position] for name, position in positions.items()}
        )
        for level, positions in levels.items()
    )
    shown = [level.removesuffix("e0") for level in levels]
    notes.append(f"{table.source}: read with a column for each {key}: {listing(shown, 4)}.")
    return dataclasses.replace(table, frame=long.reset_index(drop=True), lines=pd.Series(long.index))
