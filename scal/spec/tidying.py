"""From a table as people lay it out to one observation a row, under the layout's own column names."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from scal.spec.layouts import Layout
from scal.spec.problems import InputError, Problem, listing
from scal.spec.table import Table, cleaned, column_name

_UNITS = {
    "t": "t mt tonnes tonne",
    "kg": "kg",
    "kt": "kt",
    "g": "g",
    "lb": "lb lbs",
    "klb": "klb",
    "Mlb": "mlb",
}
_UNITS |= {"cm": "cm", "mm": "mm", "in": "inches"}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_TOTAL = re.compile(r"(grand |sub)?(totals?|totalt|totaux|sum|somme)( .*)?:?", re.IGNORECASE)
_BIN = re.compile(
    r"(?:x|l|len|length|a|age|bin)?[ _.]?(\d+(?:[.,]\d+)?)(?:e0)?"
    r"(?:\+|\.| ?(?:-|to) ?\d+(?:[.,]\d+)?)? ?(cm|mm)?"
)
_MOST_TITLE_ROWS = 30


def tidied(table: Table, layout: Layout, units: Mapping[str, str], notes: list[str]) -> Table:
    """`units` are those that the model takes for some columns. A header that states another is refused."""
    notes += table.notes
    if table.delimiter is not None:
        table = _without_totals(_under_header(table, layout, notes), notes)
    headers = [_Header(own, layout) for own in table.frame.columns]
    table = dataclasses.replace(table, frame=table.frame.set_axis([own.name for own in headers], axis=1))
    present = {own.name for own in headers}
    if "sex" in layout.keys and "sex" not in present and len(table.frame):
        notes.append(f"{table.source}: there is no column 'sex', so the sexes are taken as combined.")
        table = dataclasses.replace(table, frame=table.frame.assign(sex="combined"))
    absent = [key for key in layout.keys if key not in table.frame]
    spread = [own for own in headers if own.name not in layout.columns]
    is_wide = len(absent) == 1 and layout.observed not in present and spread and table.frame.columns.is_unique
    for header in headers:
        column = layout.observed if is_wide and header in spread else header.name
        _check_unit(table, header.text, header.unit, units.get(column), notes)
    return _lengthened(table, layout, absent[0], spread, units, notes) if is_wide else table


class _Header:
    """Its `name` is the layout's for it, if it has one, and else its text without any unit."""

    def __init__(self, header: object, layout: Layout) -> None:
        self.text = self.name = cleaned(header)
        self.unit, whole = "", column_name(header)
        stem, _, ending = whole.rpartition("_")
        if whole in layout.columns:
            self.name = whole
        elif match := re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", self.text):
            self.name, self.unit = match[1], match[2].strip()
            self.name = column_name(self.name) if column_name(self.name) in layout.columns else self.name
        elif stem in layout.columns and ending in _UNIT_OF:
            self.name, self.unit = stem, ending


def _check_unit(table: Table, header: str, stated: str, expected: str | None, notes: list[str]) -> None:
    if not (stated and expected) or (unit := _UNIT_OF.get(stated.casefold(), stated)) == expected:
        return
    if unit in _UNITS or re.search(r"000|thousand|million", stated, re.IGNORECASE):
        what = f"'{header}' is not in {expected}, the model's unit"
        raise InputError(Problem(f"{table.source}, header", what, "Convert it, or change [units]."))
    notes.append(f"{table.source}: the unit of '{header}' is not converted.")


def _under_header(table: Table, layout: Layout, notes: list[str]) -> Table:
    """The header is the first row that names most of the columns. Cells that a row lacks are None."""
    cells = table.frame
    filled = cells.map(lambda cell: bool(cell and cell.strip()))
    named = (
        cells[:_MOST_TITLE_ROWS]
        .map(lambda cell: _Header(cell or "", layout).name in layout.columns)
        .sum(axis=1)
    )
    line = (named + (filled.sum(axis=1)[:_MOST_TITLE_ROWS] > 1) / 2).idxmax()
    if above := list(cells.index[cells.index < line]):
        if (
            is_data := cells.loc[above, 0].str.fullmatch(r"\s*\d+\s*") & (filled.loc[above].sum(axis=1) > 1)
        ).any():
            what = "these rows of numbers stand above the header"
            raise InputError(Problem(table.at(is_data.index[is_data]), what, "Move the header to the top."))
        notes.append(f"{table.at(above)}: taken as a title.")
    header, rows, filled = (
        list(cells.loc[line].dropna()),
        cells[cells.index > line],
        filled[cells.index > line],
    )
    widths = rows.notna().sum(axis=1)
    if len(rows) and (widths == len(header) + 1).all() and filled[len(header)].any():
        if (
            not rows[0].astype(str).str.fullmatch(r"\s*\d+\s*").all()
            or rows[0].duplicated().any()
            or rows[0].astype(int).min() > len(rows)
        ):
            what = f"the header names {len(header)} columns, but every row has one more"
            raise InputError(Problem(table.source, what, "Name it, or if it is R's row names, remove it."))
        header.insert(0, "")  # as R's write.table leaves it
    is_remark = (filled.sum(axis=1) == 1) & rows[0].astype(str).str.match(r"\s*[^\W\d]+\W+\w")
    is_remark = is_remark[::-1].cummin()[::-1]
    if is_remark.any():
        notes.append(f"{table.at(rows.index[is_remark])}: taken as a remark below the table.")
    is_ragged = (
        (widths < len(header) - _blank_end(header)) | filled.iloc[:, len(header) :].any(axis=1)
    ) & ~is_remark
    if is_ragged.any():
        raise InputError(
            Problem(
                table.at(rows.index[is_ragged]),
                f"the header names {len(header)} columns, but this has {widths[is_ragged].iloc[0]} cells",
                "Give every cell, and put quotation marks around one that holds the separator.",
            )
        )
    kept = [n for n, name in enumerate(header) if name.strip()]
    for number in (n for n in range(len(header)) if n not in kept and filled[n].any()):
        notes.append(f"{table.source}: column {number + 1} has no name, and is not used.")
    is_repeat = (rows[kept] == [header[n] for n in kept]).all(axis=1)
    if is_repeat.any():
        notes.append(f"{table.at(rows.index[is_repeat])}: the header again.")
    frame = rows.loc[~is_remark & ~is_repeat & filled[kept].any(axis=1), kept]
    return dataclasses.replace(table, frame=frame.set_axis([header[n] for n in kept], axis=1))


def _blank_end(header: list[str]) -> int:
    return next((n for n, name in enumerate(reversed(header)) if name.strip()), 0)


def _without_totals(table: Table, notes: list[str]) -> Table:
    """Such a row has no number before the word, which tells it from the rows of a fleet named Total."""
    frame = table.frame.iloc[:, :3]
    firsts = (next((cell.strip() for cell in row if cell and cell.strip()), "") for row in frame.to_numpy())
    is_total = np.array([bool(_TOTAL.fullmatch(own)) for own in firsts], dtype=bool)
    years = table.frame.loc[:, [column_name(own) == "year" for own in table.frame.columns]]
    is_total &= ~years.map(lambda cell: str(cell).strip()[:1].isdigit()).any(axis=1).to_numpy()
    if is_total.any():
        notes.append(f"{table.at(frame.index[is_total])}: taken as a total, and not used.")
    return dataclasses.replace(table, frame=table.frame[~is_total])


def _lengthened(
    table: Table, layout: Layout, key: str, headers: list[_Header], units: Mapping[str, str], notes: list[str]
) -> Table:
    """From a column for each fleet, bin or year. Beside a fleet's may stand one such as "RV log_sd"."""
    frame, levels = table.frame, dict[str, dict[str, str]]()
    for header in headers:
        ending = next((own for own in layout.values if column_name(header.name).endswith(f"_{own}")), "")
        level = header.name[: -len(ending) - 1].strip() if ending else header.name
        if layout.keys[key].dtype is not str:
            match = _BIN.fullmatch(level.casefold())
            level = match[1].replace(",", ".") if match else ""
            _check_unit(table, header.text, (match and match[2]) or "", units.get(key), notes)
        if not level or _TOTAL.fullmatch(level) or level.startswith("Unnamed: "):
            notes.append(f"{table.source}: the column '{header.text}' is not used.")
        elif levels.setdefault(level, {}).setdefault(ending or layout.observed, header.name) != header.name:
            raise InputError(
                Problem(f"{table.source}, header", f"{key} {level} has two columns", "Keep one.")
            )
    if not levels:
        return table
    shared = frame[[name for name in frame if name in layout.columns]]
    parts = [
        shared.assign(**{key: level}, **{name: frame[own] for name, own in each.items()})
        for level, each in levels.items()
    ]
    long = pd.concat(parts)
    notes.append(f"{table.source}: read with a column for each {key}: {listing(list(levels), 4)}.")
    return dataclasses.replace(table, frame=long.reset_index(drop=True), lines=pd.Series(long.index))
