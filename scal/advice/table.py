"""A decision table: a DataFrame that knows its headings and its notes."""

from __future__ import annotations

import html
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from scal.advice.notes import LOUD, WARNING, in_order, labelled, printed
from scal.advice.summaries import Projection
from scal.files.folders import write_file
from scal.files.table_file import table_text
from scal.results.result import rounded
from scal.spec.problems import InputError, Problem

Heading = tuple[str, str, str]
_STYLE = (
    "<style>.scal-decision{border-collapse:collapse;font:12px system-ui,sans-serif}"
    ".scal-decision td,.scal-decision th{border:1px solid #ccc;padding:3px 4px;text-align:center!important}"
    ".scal-decision tbody th{text-align:left!important;white-space:nowrap}</style>"
)


class DecisionTable(pd.DataFrame):
    """From `scal.decision_table`. Columns that start with `p_` are chances from 0 to 1.

    Anything computed from it is a plain DataFrame.
    """

    _metadata: ClassVar[list[str]] = ["notes", "projection", "_headings"]
    notes: tuple[str, ...]
    projection: Projection
    _headings: dict[str, Heading]

    @classmethod
    def of(
        cls, columns: Mapping[str, tuple[Heading, pd.Series]], projection: Projection, notes: Iterable[str]
    ) -> DecisionTable:
        words = projection.ensemble._words
        columns = {
            words(name): ((words(a), words(b), words(c)), own) for name, ((a, b, c), own) in columns.items()
        }
        table = cls({name: values for name, (_, values) in columns.items()})
        table.notes = in_order([*notes, *projection.notes])
        table.projection, table._headings = (
            projection,
            {name: heading for name, (heading, _) in columns.items()},
        )
        return table

    def times_out_of_100(self) -> pd.DataFrame:
        """The table as managers read it, in text, under headings in words.

        A deterministic table has "yes" and "no" in place of chances.
        """
        shown = [name for name in self.columns if name != "monte_carlo_error"]
        chance = _yes_or_no if self.projection._basis.deterministic else _out_of_100
        cells = {
            name: self[name].map(chance if str(name).startswith("p_") else _number(self[name]))
            for name in shown
        }
        headings = pd.MultiIndex.from_tuples([self._headings.get(name, ("", name, "")) for name in shown])
        return pd.DataFrame(cells).set_axis(headings, axis=1).rename_axis([None] * self.index.nlevels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as .csv, .xlsx or .html, by the file's ending."""
        path = Path(path)
        write_file(path, self._content(path.suffix.casefold()))

    def _content(self, suffix: str) -> str | bytes:
        if suffix == ".csv":
            return table_text(labelled(self.reset_index(), self.notes))
        if suffix == ".html":
            head = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Decision table</title>'
            return f"{head}\n{self._repr_html_()}\n"
        if suffix != ".xlsx":
            raise InputError(
                Problem(f"a '{suffix}' file", "a table cannot be saved as this", "Use .csv, .xlsx or .html.")
            )
        content = io.BytesIO()
        with pd.ExcelWriter(content, engine="openpyxl") as workbook:
            shown = self.times_out_of_100()
            shown.to_excel(workbook, sheet_name="Table")
            pd.Series(self.notes).to_excel(
                workbook, sheet_name="Table", startrow=len(shown) + 5, index=False, header=False
            )
            numbers = labelled(self.reset_index(), self.notes).drop(columns="notes")
            numbers.to_excel(workbook, sheet_name="Numbers", index=False)
            for sheet in workbook.book:
                _tidy(sheet)
        return content.getvalue()

    def __repr__(self) -> str:
        cells = self.times_out_of_100().set_axis(
            [name for name in self.columns if name != "monte_carlo_error"], axis=1
        )
        return "\n".join([cells.to_string(line_width=110), *printed(self.notes)])

    def _repr_html_(self) -> str:
        notes = (
            f'<p style="font:12px system-ui{_note_style(note)}">{html.escape(note)}</p>'
            for note in self.notes
        )
        return self._html_table() + "".join(notes)

    def _html_table(self) -> str:
        return _STYLE + self.times_out_of_100().to_html(classes="scal-decision", border=0)


def _note_style(note: str) -> str:
    if note.startswith(LOUD):
        return ";color:#b3300b;font-weight:bold"
    return ";color:#8a5a00" if note.startswith(WARNING) else ""


def _yes_or_no(share: float) -> str:
    """One trajectory has no chances. An ensemble has one for each member, and they may disagree."""
    return "no" if share == 0 else "yes" if share == 1 else "some"


def _out_of_100(chance: float) -> str:
    """No number of draws shows that something is certain, or impossible."""
    if pd.isna(chance):
        return "-"
    return "<1" if chance < 0.005 else ">99" if chance > 0.995 else f"{max(min(100 * chance, 99), 1):.0f}"


def _number(column: pd.Series) -> Any:
    if not pd.api.types.is_float_dtype(column):
        return str
    largest = column.abs().max()
    digits = 0 if largest >= 1000 else 1 if largest >= 10 else 2 if largest >= 0.1 else None
    return rounded if digits is None else lambda value: "-" if pd.isna(value) else f"{value:,.{digits}f}"


def _tidy(sheet: Any) -> None:
    from openpyxl.styles import Alignment

    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f":  # a name that starts with = is text
                cell.data_type = "s"
            if cell.column > 1:
                cell.alignment = Alignment(horizontal="center", wrap_text=True)
    sheet.column_dimensions["A"].width = 24
    for column in range(2, sheet.max_column + 1):
        sheet.column_dimensions[sheet.cell(sheet.max_row, column).column_letter].width = 14
