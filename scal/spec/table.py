"""A table with its origin, and what the model file says about reading it."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from scal.spec.problems import listing
from scal.spec.section import Section


class Reading(Section):
    """An entry of [tables]. A bare path will do."""

    path: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[float | str] | None = None
    duplicates: Literal["first", "last", "sum", "mean"] | None = None
    name: str = "NAME"
    """The table's, which scal fills in."""

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value


@dataclass(frozen=True)
class Table:
    """The frame's index holds the row numbers that messages quote."""

    frame: pd.DataFrame
    source: str
    lines: pd.Series | None = None
    """Where several rows come from one line of a file, the line of each."""
    reading: Reading = field(default_factory=Reading)
    delimiter: str | None = None
    """Only for a file's bare cells, whose header is still among the rows. It is empty for a workbook."""
    notes: tuple[str, ...] = ()

    def at(self, rows: Iterable[Any]) -> str:
        word, rows = (
            ("row", list(rows)) if self.lines is None else ("line", list(self.lines[list(rows)].unique()))
        )
        return f"{self.source}, {word}{'s' if len(rows) > 1 else ''} {listing(rows)}"


def cleaned(cell: Any) -> str:
    """Without what cannot be seen: spaces at the ends, marks of no width, and accents typed apart."""
    text = str(cell).strip()
    return (
        text
        if text.isascii()
        else unicodedata.normalize("NFC", text.strip("\ufeff\u200b\u200e\u200f ").replace("\xa0", " "))
    )


def column_name(header: Any) -> str:
    return "_".join(cleaned(header).casefold().replace("-", " ").replace(".", " ").split())
