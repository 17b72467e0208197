"""One SS3 file as a stream of values.

SS3 reads values in order, whatever the lines, so one that is missing shifts all the rest. Here each row must
at first end where a line does, which finds the shift near its cause and tells the layouts of older releases
apart. A file that fails in that way is read again as SS3 reads it.

SS3 reads codes and counts in two ways. A value read as an integer ends at its first character that is not a
digit, so 1.6 and 1e3 are both 1. A value read as a real number is truncated when it is used.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

from scal.files.ss3.findings import Findings, at_lines
from scal.files.ss3.text import as_number, text_lines
from scal.spec.problems import InputError, Problem, listing

_INTEGER = re.compile(r"[+-][0-9]+|0*[1-9][0-9]*")
_COMMENTED_NUMBER = re.compile(r"[+-]?\.?[0-9][^#]*(?=#)")
_SHIFT_REMEDY = "A value here or shortly before may be missing, extra or mistyped."
_MAX_INTEGER = 2**31 - 1
END = -9999
Content = TypeVar("Content")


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

    def __getitem__(self, selection: np.ndarray) -> Rows:
        return Rows(self.values[selection], self.lines[selection], self.source)

    def at(self, selection: int | np.ndarray) -> str:
        return at_lines(self.source, np.atleast_1d(self.lines[selection]).tolist())

    def require(self, is_valid: np.ndarray, what: str, remedy: str = _SHIFT_REMEDY) -> None:
        if not np.all(is_valid):
            raise InputError(Problem(self.at(~is_valid), what, remedy))

    def require_in(self, column: int, name: str, allowed: Collection[int]) -> None:
        what = f"the {name} is not one of {listing(list(allowed), 8)}"
        self.require(np.isin(self.values[:, column], list(allowed)), what)


def _is_value(token: str) -> bool:
    return bool(re.match(r"[+-]?\.?[0-9]", token))


def _tokens(line: str) -> list[str]:
    """Up to any comment. A # inside a name is part of the name."""
    tokens: list[str] = []
    for token in line.split():
        if token.startswith("#"):
            break
        if number := _COMMENTED_NUMBER.match(token):
            return [*tokens, number[0]]
        tokens.append(token)
    return tokens


def read_file(path: Path, findings: Findings, reader: Callable[[Stream], Content]) -> Content:
    """Read line by line, or failing that value by value.

    If both fail, the first error is raised, as it is nearer to the cause.
    """
    by_lines = Stream(path, Findings())
    by_values = Stream(path, Findings(), follows_lines=False)
    try:
        content = reader(by_lines)
    except InputError as error:
        try:
            content = reader(by_values)
        except InputError:
            findings.add(by_lines.findings)
            raise error from None
        by_values.note_unusual(
            "a row does not end with its line, so all values are read in order", [by_lines.line]
        )
        findings.add(by_values.findings)
    else:
        findings.add(by_lines.findings)
    return content


class Stream:
    def __init__(self, path: Path, findings: Findings, follows_lines: bool = True) -> None:
        self.source = str(path)
        self.findings = findings
        self._follows_lines = follows_lines
        numbered = enumerate(map(_tokens, text_lines(path)), start=1)
        self._lines = [(number, tokens) for number, tokens in numbered if tokens]
        self._row = 0
        self._column = 0
        self.line = 1
        """The line of the value that was read last."""
        self._skipped: list[int] = []

    @property
    def where(self) -> str:
        return f"{self.source}, line {self.line}"

    def fail(self, what: str, remedy: str = _SHIFT_REMEDY) -> NoReturn:
        unusual = sorted(
            {line for lines in self.findings.unusual_values.values() for line in lines if line < self.line}
        )
        if unusual and remedy == _SHIFT_REMEDY:
            remedy += f" Line {unusual[0]} has the first unusual one."
        raise InputError(Problem(self.where, what, remedy))

    def refuse(self, option: str, remedy: str = "") -> None:
        self.findings.refuse(self.where, option, remedy)

    def note_unusual(self, reading: str, lines: Iterable[int] | None = None) -> None:
        """Note how SS3 reads an unusual value: the last value read, or those on `lines`."""
        self.findings.note_unusual(self.source, [self.line] if lines is None else lines, reading)

    def read_as(self, name: str, value: float, meaning: int) -> int:
        """Return `meaning`, which is how SS3 reads `value`, with a note if they differ."""
        if value != meaning:
            self.note_unusual(f"{value:g} for {name} is read as {meaning}")
        return meaning

    def _rest_of_line(self) -> list[str]:
        """The rest of the line, up to any text that trails its values."""
        tokens = self._lines[self._row][1][self._column :] if self._row < len(self._lines) else []
        return list(itertools.takewhile(_is_value, tokens))

    def _start_item(self) -> None:
        if self._column and not self._rest_of_line():
            self._skipped.append(self.line)
            self._row = self._row + 1
            self._column = 0

    def _take(self, name: str, maximum: int) -> list[str]:
        if self._row == len(self._lines):
            self.fail(f"the file ends before {name}", "It is cut short, or a value before is missing.")
        self.line, tokens = self._lines[self._row]
        taken = tokens[self._column : self._column + maximum]
        self._column += len(taken)
        if self._column == len(tokens):
            self._row = self._row + 1
            self._column = 0
        return taken

    def _width(self) -> int:
        """The number of values left on the line of the next value."""
        self._start_item()
        return len(self._rest_of_line())

    def has_older_width(self, width: int, width_after: int | None = None) -> bool:
        """Whether the next line has as few values as that row had in older releases."""
        if not self._follows_lines or self._width() != width:
            return False
        following = self._lines[self._row + 1][1] if self._row + 1 < len(self._lines) else []
        return width_after in (None, len(list(itertools.takewhile(_is_value, following))))

    def peek(self) -> float | None:
        return as_number(self._rest_of_line()[0]) if self._width() else None

    def word(self, name: str, starts_line: bool = False) -> str:
        if starts_line and self._follows_lines:
            self._start_item()
        word = self._take(name, 1)[0]
        if self._follows_lines and self._column and as_number(word) is not None:
            self.fail(f"found the number {word} for {name}, with more after it")
        return word

    def numbers(self, name: str, count: int) -> np.ndarray:
        """Single settings, each of which may have text after it."""
        return np.array([self.number(name) for _ in range(count)])

    def _values(self, name: str, count: int, integers: Collection[int] = ()) -> np.ndarray:
        """Values with no text between them."""
        self._start_item()
        values: list[float] = []
        while len(values) < count:
            for token in self._take(name, count - len(values)):
                if (value := as_number(token)) is None:
                    self.fail(f"found '{token[:40]}' in {name}, where a number belongs")
                values.append(self._parse_integer(name, token, value) if len(values) in integers else value)
        return np.array(values, dtype=float)

    def _parse_integer(self, name: str, token: str, value: float) -> int:
        digits = _INTEGER.match(token)
        if (value and not digits) or (digits and abs(float(digits[0])) >= 2**31):
            self.fail(f"found {token[:40]} for {name}, which SS3 cannot read as a whole number")
        return self.read_as(name, value, int(float(digits[0])) if digits else 0)

    def number(self, name: str) -> float:
        return float(self._values(name, 1)[0])

    def integer(
        self, name: str, minimum: int = -_MAX_INTEGER, maximum: int = _MAX_INTEGER, real: bool = False
    ) -> int:
        """An integer. Set `real` if SS3 reads it as a real number and truncates it."""
        value = self._values(name, 1, () if real else (0,))[0]
        if not minimum <= int(value) <= maximum:
            limit = f"at least {minimum}" if value < minimum else f"at most {maximum}"
            self.fail(f"found {value:g} for {name}, which is {limit}")
        return self.read_as(name, value, int(value))

    def size(self, name: str, minimum: int, maximum: int) -> int:
        """A dimension of the model, where `maximum` is scal's limit and not SS3's."""
        value = self.integer(name, minimum)
        if value > maximum:
            self.fail(f"scal does not support {value} for {name}", f"Give at most {maximum}.")
        return value

    def count(self, name: str, maximum: int, real: bool = False) -> int:
        """A count. SS3 reads a negative count as 0."""
        value = self.integer(name, maximum=maximum, real=real)
        return self.read_as(name, value, max(value, 0))

    def switch(self, name: str, on_if_negative: bool = False) -> bool:
        """SS3 tests some switches for being above 0, and others for not being 0."""
        value = self.integer(name)
        return bool(self.read_as(name, value, int(value > 0 or (value < 0 and on_if_negative))))

    def code(self, name: str, known: Collection[int], otherwise: int) -> int:
        """A code. SS3 reads every value that is not in `known` as `otherwise`."""
        value = self.integer(name)
        return self.read_as(name, value, value if value in known else otherwise)

    def option(self, name: str, supported: Collection[int], others: Mapping[int, str]) -> int:
        """An option's code. One of the unsupported `others` is refused by name, and reading continues."""
        return self.check_option(name, self.integer(name), supported, others)

    def check_option(
        self, name: str, value: int, supported: Collection[int], others: Mapping[int, str]
    ) -> int:
        """As `option`, for a value that has been read."""
        if value in others:
            self.refuse(f"{others[value]} ({name} {value})")
        elif value not in supported:
            self.fail(
                f"found {value} for {name}, which is one of {listing(sorted([*supported, *others]), 12)}"
            )
        return value

    def row(
        self, name: str, width: int, truncated: Collection[int] = (), integers: Collection[int] = ()
    ) -> np.ndarray:
        """One row. It may run over several lines, and a line may hold several complete rows.

        SS3 reads the columns in `integers` as integers, and those in `truncated` as reals that it truncates.
        """
        available = self._width()
        first = self._lines[self._row][0] if available else self.line
        values = self._values(name, width, integers)
        last = self.line
        self.line = first
        rest = self._rest_of_line() if self._follows_lines and self._column else []
        if rest and (last != first or len(rest) % width):
            self.fail(f"{name} takes {width} values, but this line has {available}")
        for column in truncated:
            if abs(values[column]) > _MAX_INTEGER:
                self.fail(f"found {values[column]:g} in {name}, where a code or a year belongs")
            if values[column] % 1:
                self.note_unusual(
                    f"{values[column]:g} in column {column + 1} is read as {int(values[column])}"
                )
                values[column] = int(values[column])
        return values

    def rows(
        self,
        name: str,
        width: int,
        count: int | None = None,
        truncated: Collection[int] = (),
        integers: Collection[int] = (),
    ) -> Rows:
        """`count` rows, or all up to the one that starts with -9999."""
        values: list[np.ndarray] = []
        lines = []
        while len(values) != count:
            if count is None and self.peek() == END:
                self.row(name, width)
                break
            values.append(self.row(name, width, truncated, integers))
            lines.append(self.line)
        return Rows(np.reshape(values, (-1, width)), np.array(lines, dtype=int), self.source)

    def finish(self, marker: int | None = 999) -> None:
        if marker is not None and int(last := self.number(f"the closing {marker}")) != marker:
            self.fail(f"found {last:g} where the closing {marker} belongs")
        if self._skipped:
            name = Path(self.source).name
            self.findings.notes.append(
                f"{name}: text after the values is a comment, line {listing(self._skipped)}."
            )
