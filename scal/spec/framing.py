"""Finding a table's header and rows among the cells of a file, apart from titles and footnotes."""

from __future__ import annotations

import dataclasses

from scal.spec.headers import header_score
from scal.spec.layouts import Layout
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table, looks_numeric

_MAX_TITLE_ROWS = 30


def under_header(table: Table, layout: Layout, notes: list[str]) -> Table:
    """The header is the first row that names most of the columns. Cells that a row lacks are None."""
    cells = table.frame
    filled = cells.map(lambda cell: bool(cell and cell.strip()))
    top = cells[:_MAX_TITLE_ROWS]
    scores = {cell: header_score(cell or "", layout, table.reading) for cell in set(top.to_numpy().ravel())}
    row_scores = top.map(scores.get).sum(axis=1)
    header_line = (row_scores + (filled.sum(axis=1)[:_MAX_TITLE_ROWS] > 1) / 2).idxmax()
    if above := list(cells.index[cells.index < header_line]):
        is_number = cells.loc[above].map(looks_numeric)
        is_data = is_number[0] & (filled.loc[above].sum(axis=1) > 1)
        is_data |= (is_number.sum(axis=1) > 1) & (filled.loc[above] == filled.loc[header_line]).all(axis=1)
        if is_data.any():
            what = "these rows of numbers stand above the header"
            raise InputError(Problem(table.at(is_data.index[is_data]), what, "Move the header to the top."))
        notes.append(f"{table.at(above)}: taken as a title.")
    header = list(cells.loc[header_line].dropna())
    rows = cells[cells.index > header_line]
    filled = filled[cells.index > header_line]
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
        (widths < len(header) - _trailing_blanks(header)) | filled.iloc[:, len(header) :].any(axis=1)
    ) & ~is_remark
    if is_ragged.any():
        raise InputError(
            Problem(
                table.at(rows.index[is_ragged]),
                f"the header names {len(header)} columns, but this has {widths[is_ragged].iloc[0]} cells",
                "Give every cell, and put quotation marks around one that holds the separator.",
            )
        )
    kept = [position for position, name in enumerate(header) if name.strip() or filled[position].any()]
    is_repeat = (rows[kept] == [header[position] for position in kept]).all(axis=1)
    if is_repeat.any():
        notes.append(f"{table.at(rows.index[is_repeat])}: the header again.")
    frame = rows.loc[~is_remark & ~is_repeat & filled[kept].any(axis=1), kept]
    names = [
        header[position] if header[position].strip() else f"Unnamed: {position}" for position in kept
    ]  # as pandas calls them
    surrounding = cells.loc[[*above, *rows.index[is_remark]]].to_numpy()
    remarks = (*table.remarks, *(" ".join(filter(None, row)) for row in surrounding))
    return dataclasses.replace(table, frame=frame.set_axis(names, axis=1), remarks=remarks)


def _trailing_blanks(header: list[str]) -> int:
    return next((n for n, name in enumerate(reversed(header)) if name.strip()), 0)
