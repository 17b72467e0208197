"""A decision table: a DataFrame with headings and notes."""

from __future__ import annotations

import functools
import html
import io
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from scal.advice.notes import SERIOUS, in_order, labelled, printed
from scal.advice.summaries import Projection
from scal.advice.words import with_points_in_words
from scal.files.folders import write_file
from scal.files.table_file import table_text
from scal.results.formatting import rounded
from scal.spec.notes import is_warning
from scal.spec.problems import InputError, Problem

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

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

    _metadata: ClassVar[list[str]] = ["notes", "projection", "basis", "_headings"]
    notes: tuple[str, ...]
    projection: Projection
    basis: pd.DataFrame | None
    """Under the layout "ices": the values of the intermediate year, and what each rests on."""
    _headings: dict[str, Heading]

    @classmethod
    def of(
        cls, columns: Mapping[str, tuple[Heading, pd.Series]], projection: Projection, notes: Iterable[str]
    ) -> DecisionTable:
        reworded = projection.ensemble._with_biomass_name
        table = cls({reworded(name): values for name, (_, values) in columns.items()})
        table.notes = in_order([*notes, *projection.notes])
        table.projection = projection
        table.basis = None
        table._headings = {
            reworded(name): (reworded(group), reworded(subject), reworded(detail))
            for name, ((group, subject, detail), _) in columns.items()
        }
        return table

    def times_out_of_100(self) -> pd.DataFrame:
        """The table as managers read it, in text, under headings in words.

        A deterministic table has "yes" and "no" in place of chances.
        """
        shown = [name for name in self.columns if name != "monte_carlo_error"]
        chance = _yes_or_no if self.projection._ensemble_draws.deterministic else _out_of_100
        cells = {
            name: self[name].map(chance if str(name).startswith("p_") else _number_format(self[name]))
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
            if self.basis is not None:
                self.basis.to_excel(workbook, sheet_name="Basis", index=False)
            for sheet in workbook.book:
                _format_sheet(sheet)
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
        shown = self.times_out_of_100().rename(with_points_in_words, level=0)
        return _STYLE + shown.to_html(classes="scal-decision", border=0)


def _note_style(note: str) -> str:
    if note.startswith(SERIOUS):
        return ";color:#b3300b;font-weight:bold"
    return ";color:#8a5a00" if is_warning(note) else ""


def _yes_or_no(share: float) -> str:
    """For a deterministic table, in which the members of an ensemble may disagree."""
    return "no" if share == 0 else "yes" if share == 1 else "some"


def _out_of_100(chance: float) -> str:
    """Never 0 or 100, since draws cannot show that an event is impossible or certain."""
    if pd.isna(chance):
        return "-"
    return "<1" if chance < 0.005 else ">99" if chance > 0.995 else f"{max(min(100 * chance, 99), 1):.0f}"


def _number_format(column: pd.Series) -> Callable[[float], str]:
    if not pd.api.types.is_float_dtype(column):
        return str
    if column.name == "reference_f":
        return functools.partial(_with_digits, 3)
    largest = column.abs().max()
    for least, digits in ((1000, 0), (10, 1), (0.1, 2)):
        if largest >= least:
            return functools.partial(_with_digits, digits)
    return rounded


def _with_digits(digits: int, value: float) -> str:
    return "-" if pd.isna(value) else f"{value:,.{digits}f}"


def _format_sheet(sheet: Worksheet) -> None:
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
