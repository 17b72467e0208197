"""An ASAP file as a stream of numbers.

ASAP reads numbers in order, whatever the lines, so one that is missing shifts all the rest. Here each item
must end where a line does, which finds the shift near its cause.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from scal.files.ss3.findings import at_lines
from scal.spec.problems import InputError, Problem, listing

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SHIFTED = "A value or a row here or shortly before may be missing, extra or mistyped."
_NO_CV = 100.0
"""What ASAP takes for a CV of 0 or less."""


@dataclass(frozen=True)
class Item:
    """A number, a list or a table of the file, with the line of each value."""

    name: str
    values: np.ndarray
    lines: np.ndarray
    source: str

    def __getitem__(self, selection: Any) -> Item:
        return Item(
            self.name, np.asarray(self.values[selection]), np.asarray(self.lines[selection]), self.source
        )

    def __float__(self) -> float:
        return float(self.values.item())

    def __int__(self) -> int:
        return int(self.values.item())

    @property
    def where(self) -> str:
        return at_lines(self.source, np.unique(self.lines).tolist())

    @property
    def log_sd(self) -> np.ndarray:
        """Of the lognormal that has this CV."""
        return np.sqrt(np.log1p(np.where(self.values > 0, self.values, _NO_CV) ** 2))

    def require(self, is_valid: np.ndarray | bool, wanted: str) -> Item:
        if not np.all(is_valid):
            faulty = self[~np.broadcast_to(is_valid, self.values.shape)]
            what = f"{faulty.values[0]:g} is not allowed for {self.name}"
            raise InputError(Problem(faulty.where, what, f"Give {wanted}. {_SHIFTED}"))
        return self

    def positive(self) -> Item:
        return self.require(self.values > 0, "a number above 0")

    def not_negative(self) -> Item:
        return self.require(self.values >= 0, "a number of 0 or more")

    def shares(self) -> Item:
        return self.require((self.values >= 0) & (self.values <= 1), "a share from 0 to 1")

    def whole(self, least: int, greatest: int) -> Item:
        is_valid = (self.values >= least) & (self.values <= greatest) & (self.values % 1 == 0)
        return self.require(is_valid, f"a whole number from {least} to {greatest}")

    def one_of(self, codes: Collection[int]) -> Item:
        return self.require(np.isin(self.values, list(codes)), f"one of {listing(list(codes))}")


@dataclass(frozen=True)
class _Line:
    number: int
    words: list[str]
    follows_comment: bool


def is_comment(line: str) -> bool:
    """A spreadsheet puts quotes around one that holds a comma."""
    return line.lstrip().removeprefix('"').startswith("#")


class Stream:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._text = text.split("\n")
        self._lines: list[_Line] = []
        follows_comment = False
        for number, line in enumerate(self._text, start=1):
            if is_comment(line):
                follows_comment = True
            elif words := line.partition("#")[0].split():
                self._lines.append(_Line(number, words, follows_comment))
                follows_comment = False
        self._next = 0
        self._items = 0
        self._headed = 0
        self.interrupted: str | None = None
        """Where a comment first falls inside an item, as it does if the item has too few rows."""
        self.unheaded: str | None = None
        """Where an item first lacks the comment that the others have, as it does after too many rows."""

    @property
    def line(self) -> int:
        """That of the value that was read last."""
        return self._lines[self._next - 1].number if self._next else 1

    def fail(self, what: str, remedy: str = _SHIFTED) -> NoReturn:
        raise InputError(Problem(f"{self.source}, line {self.line}", what, remedy))

    def number(self, name: str) -> Item:
        return self.numbers(name, 1)[0]

    def numbers(self, name: str, count: int) -> Item:
        """On one line or on several."""
        return self.table(name, 1, count)[0]

    def table(self, name: str, rows: int, columns: int) -> Item:
        values: list[float] = []
        lines: list[int] = []
        line_ends: list[int] = []
        while len(values) < rows * columns:
            line = self._take(name, is_first=not values)
            values += [self._parsed(word, name) for word in line.words]
            lines += [line.number] * len(line.words)
            line_ends.append(len(values))
        row_ends = columns * np.arange(1, rows + 1)
        is_short = ~np.isin(row_ends, line_ends)
        is_wrapped = len(set(np.diff([0, *line_ends[:-1]]))) <= 1 and len(values) == rows * columns
        if len(values) > rows * columns or (is_short.any() and not is_wrapped):
            row = int(np.argmax(is_short)) if is_short.any() else rows - 1
            line_number = lines[row * columns]
            subject = f"each row of {name}" if rows > 1 else name
            what = f"{subject} needs {_values(columns)}, and this line has {lines.count(line_number)}"
            raise InputError(Problem(f"{self.source}, line {line_number}", what, _SHIFTED))
        shape = (rows, columns)
        return Item(name, np.reshape(values, shape), np.reshape(lines, shape), self.source)

    def rest(self) -> list[tuple[int, str]]:
        """The numbered lines after the last value that was read."""
        return list(enumerate(self._text, start=1))[self.line :]

    def _take(self, name: str, is_first: bool) -> _Line:
        if self._next == len(self._lines):
            self.fail(f"the file ends before the end of {name}", "It is cut short, or rows are missing.")
        line = self._lines[self._next]
        self._next += 1
        if is_first:
            if not line.follows_comment and 2 * self._headed > self._items and not self.unheaded:
                self.unheaded = f"no comment precedes {name} on line {line.number}"
            self._items += 1
            self._headed += line.follows_comment
        elif line.follows_comment and not self.interrupted:
            self.interrupted = f"a comment interrupts {name} before line {line.number}"
        return line

    def _parsed(self, word: str, name: str) -> float:
        if not (_NUMBER.fullmatch(word) and math.isfinite(float(word))):
            remedy = "Write plain numbers, and start a comment with #."
            if re.search("[,;]", word):
                remedy = "Separate numbers by spaces or tabs, and write decimals with a point."
            self.fail(f"{word[:40]!r} in {name} is not a number", remedy)
        return float(word)


def _values(count: int) -> str:
    return "1 value" if count == 1 else f"{count} values"
