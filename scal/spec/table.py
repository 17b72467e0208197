"""A table with its origin, and what the model file says about reading it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from scal.spec.problems import InputError, Problem, listing
from scal.spec.section import Section

MAX_CELLS = 20_000_000
MAX_COLUMNS = 16_384  # as in Excel
_NUMERIC = re.compile(r"[-+\u2212<>~]?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?[\s%*]*")


class Reading(Section):
    """An entry of [tables], which may be just a path."""

    path: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[float | str] | None = None
    duplicates: Literal["first", "last", "sum", "mean"] | None = None
    columns: dict[str, str] | None = None
    """What headers stand for: a column, a fleet, a bin, or "unused"."""
    name: str = "NAME"
    """The name of the table, which scal fills in."""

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
    """Set only for a file's raw cells, whose header is still among the rows. It is "" for a workbook."""
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """The titles, comments and footnotes around it, which may state a unit."""
    is_tidy: bool = False
    """Whether scal made it, by translation or for a saved run, so that it holds no totals."""

    def at(self, rows: Iterable[Any]) -> str:
        """The location of `rows`, for a message."""
        if self.lines is None:
            word = "row"
            rows = list(rows)
        else:
            word = "line"
            rows = list(self.lines[list(rows)].unique())
        return f"{self.source}, {word}{'s' if len(rows) > 1 else ''} {listing(rows)}"


def too_many_cells(source: str) -> InputError:
    remedy = "Check that it is a table, and delete any empty rows and columns."
    return InputError(Problem(source, f"it has over {MAX_CELLS:,} cells", remedy))


def cleaned(cell: object) -> str:
    """The cell's text without outer spaces or zero-width characters, and with accents composed."""
    text = str(cell).strip()
    return (
        text
        if text.isascii()
        else unicodedata.normalize("NFC", text.strip("\ufeff\u200b\u200e\u200f ").replace("\xa0", " "))
    )


def column_name(header: object) -> str:
    return "_".join(cleaned(header).casefold().replace("-", " ").replace(".", " ").split())


def unaccented(text: str) -> str:
    """The text in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", cleaned(text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain_name(text: str) -> str:
    """The words of the text joined by underscores, without accents or punctuation."""
    return "_".join(re.findall(r"[^\W_]+", unaccented(text)))


def looks_numeric(cell: object) -> bool:
    return cell is not None and bool(_NUMERIC.fullmatch(cleaned(cell)))


def as_number(value: float) -> str:
    """A float as text. A fraction gets an exponent, so that it is no evidence of the decimal mark."""
    text = repr(float(value))
    return text.removesuffix(".0") if "e" in text or text.endswith(".0") or "." not in text else f"{text}e0"
