"""One SS3 file as a stream of values.

SS3 reads values in order, whatever the lines, so one that is missing shifts all the rest. Here each value is
checked as it is read, and each row must end where a line does, which finds the shift near its cause.
"""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import numpy as np

from scal.spec.problems import InputError, Problem, listing

_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?:[,;]|_.*)?")
_SHIFTED = "A value here or shortly before may be missing, extra or mistyped."
_MOST = 10**6
END = -9999


@dataclass
class Findings:
    """What reading has met so far."""

    refusals: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refuse(self, where: str, option: str, remedy: str = "") -> None:
        remedy = remedy or "docs/stock-synthesis.md lists what is read."
        self.refusals.append(Problem(where, f"scal does not support {option}", remedy))


@dataclass(frozen=True)
class Rows:
    """A table, with the line on which each row starts."""

    values: np.ndarray  # [row, column]
    lines: np.ndarray  # [row]
    source: str

    @classmethod
    def none(cls, width: int) -> Rows:
        return cls(np.zeros((0, width)), np.zeros(0, dtype=int), "")

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[tuple[str, np.ndarray]]:
        return ((self.at(number), row) for number, row in enumerate(self.values))

    def __getitem__(self, chosen: np.ndarray) -> Rows:
        return Rows(self.values[chosen], self.lines[chosen], self.source)

    def at(self, chosen: int | np.ndarray) -> str:
        lines = np.atleast_1d(self.lines[chosen]).tolist()
        return f"{self.source}, line{'s' * (len(lines) > 1)} {listing(lines)}"

    def require(self, sound: np.ndarray, what: str, remedy: str = _SHIFTED) -> None:
        if not np.all(sound):
            raise InputError(Problem(self.at(~sound), what, remedy))

    def require_in(self, column: int, name: str, allowed: Collection[int]) -> None:
        what = f"the {name} is not one of {listing(list(allowed), 8)}"
        self.require(np.isin(self.values[:, column], list(allowed)), what)


def file_named(folder: Path, *names: str) -> Path | None:
    """The first of `names` in the folder, in that letter case or else in any other."""
    for name in names:
        path = folder / name.replace("\\", "/")
        if path.is_file():
            return path
        others = sorted(
            other for other in path.parent.glob("*") if other.name.casefold() == path.name.casefold()
        )
        if len(others) > 1:
            what = f"{listing([other.name for other in others])} could each be '{name}'"
            raise InputError(Problem(str(folder), what, "Remove or rename all but one."))
        if others:
            return others[0]
    return None


def text_lines(path: Path) -> list[str]:
    """Only comments and names can hold other than ASCII, so any encoding that is not UTF-8 is Latin-1."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            Problem(str(path), f"it cannot be read ({error.strerror})", "Check the path.")
        ) from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return re.split(r"\r*\n|\r", text.rstrip("\x1a"))


def as_number(token: str) -> float | None:
    match = _NUMBER.fullmatch(token)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None


class Stream:
    def __init__(self, path: Path, findings: Findings) -> None:
        self.source, self.findings = str(path), findings
        numbered = ((n, line.partition("#")[0].split()) for n, line in enumerate(text_lines(path), start=1))
        self._lines = [(number, tokens) for number, tokens in numbered if tokens]
        self._row = self._column = 0
        self.line = 1
        """Of the value that was read last."""
        self._skipped: list[int] = []

    @property
    def where(self) -> str:
        return f"{self.source}, line {self.line}"

    def fail(self, what: str, remedy: str = _SHIFTED) -> NoReturn:
        raise InputError(Problem(self.where, what, remedy))

    def refuse(self, option: str, remedy: str = "") -> None:
        self.findings.refuse(self.where, option, remedy)

    def _rest(self) -> list[str]:
        """The rest of the line, up to any text that trails its values."""
        tokens = self._lines[self._row][1][self._column :] if self._row < len(self._lines) else []
        is_text = [not re.match(r"[+-]?\.?[0-9]", token) for token in tokens]
        return tokens[: is_text.index(True)] if True in is_text else tokens

    def _start_item(self) -> None:
        if self._column and not self._rest():
            self._skipped.append(self.line)
            self._row, self._column = self._row + 1, 0

    def _take(self, name: str, most: int) -> list[str]:
        if self._row == len(self._lines):
            self.fail(f"the file ends before {name}", "It is cut short, or a value before is missing.")
        self.line, tokens = self._lines[self._row]
        taken = tokens[self._column : self._column + most]
        self._column += len(taken)
        if self._column == len(tokens):
            self._row, self._column = self._row + 1, 0
        return taken

    def width(self) -> int:
        """How many values are on the line of the next one. Older releases have narrower rows."""
        self._start_item()
        return len(self._rest())

    def peek(self) -> float | None:
        return as_number(self._rest()[0]) if self.width() else None

    def word(self, name: str, own_line: bool = False) -> str:
        if own_line:
            self._start_item()
        word = self._take(name, 1)[0]
        if self._column and as_number(word) is not None:
            self.fail(f"found the number {word} for {name}, with more after it")
        return word

    def numbers(self, name: str, count: int) -> np.ndarray:
        """Single settings, each of which may have text after it."""
        return np.array([self.number(name) for _ in range(count)])

    def _run(self, name: str, count: int) -> np.ndarray:
        """Values with no text between them."""
        self._start_item()
        values: list[float | None] = []
        while len(values) < count:
            tokens = self._take(name, count - len(values))
            values += map(as_number, tokens)
            if None in values[-len(tokens) :]:
                token = next(token for token in tokens if as_number(token) is None)
                self.fail(f"found '{token[:40]}' in {name}, where a number belongs")
        return np.array(values, dtype=float)

    def number(self, name: str) -> float:
        return float(self._run(name, 1)[0])

    def whole(self, name: str, least: int = -_MOST, most: int = _MOST) -> int:
        value = self.number(name)
        if value != round(value) or not least <= value <= most:
            self.fail(f"found {value:g} for {name}, which is a whole number from {least} to {most}")
        return int(value)

    def option(self, name: str, supported: Collection[int], others: Mapping[int, str]) -> int:
        """A code. One of SS3's `others` is refused by its name, and reading goes on."""
        value = self.whole(name)
        if value in others:
            self.refuse(f"{others[value]} ({name} {value})")
        elif value not in supported:
            self.fail(
                f"found {value} for {name}, which is one of {listing(sorted([*supported, *others]), 12)}"
            )
        return value

    def row(self, name: str, width: int) -> np.ndarray:
        """It may run over several lines, and a line may hold several whole rows."""
        available = self.width()
        first = self._lines[self._row][0] if available else self.line
        values = self._run(name, width)
        self.line, last = first, self.line
        if self._column and self._rest() and (last != first or len(self._rest()) % width):
            self.fail(f"{name} takes {width} values, but this line has {available}")
        return values

    def rows(self, name: str, width: int, count: int | None = None) -> Rows:
        """`count` rows, or all up to the one that starts with -9999."""
        values: list[np.ndarray] = []
        lines = []
        while len(values) != count:
            row = self.row(name, width)
            if count is None and row[0] == END:
                break
            values.append(row)
            lines.append(self.line)
        return Rows(np.reshape(values, (-1, width)), np.array(lines, dtype=int), self.source)

    def finish(self, marker: float | None = 999) -> None:
        if marker is not None and (found := self.number(f"the closing {marker:g}")) != marker:
            self.fail(f"found {found:g} where the closing {marker:g} belongs")
        if self._skipped:
            name = Path(self.source).name
            self.findings.notes.append(
                f"{name}: text after the values is a comment, line {listing(self._skipped)}."
            )
