"""The lines of a Lowestoft file or a configuration, and the numbers on them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from scal.files.ss3.findings import Findings, at_lines
from scal.files.text import read_text
from scal.spec.problems import InputError, Problem
from scal.spec.settings import MAX_AGES, MAX_YEARS

SEE_MANUAL = "docs/sam.md lists what is read."
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MISSING = ("NA", "NaN")


@dataclass(frozen=True)
class Line:
    source: str
    number: int
    text: str

    @property
    def where(self) -> str:
        return at_lines(self.source, [self.number])

    @property
    def words(self) -> list[str]:
        """Up to any comment."""
        return self.text.partition("#")[0].split()

    @property
    def starts_with_value(self) -> bool:
        return bool(self.words) and _is_value(self.words[0])

    @property
    def has_only_values(self) -> bool:
        return bool(self.words) and all(map(_is_value, self.words))

    def fail(self, what: str, remedy: str) -> NoReturn:
        raise InputError(Problem(self.where, what, remedy))

    def values(self, name: str) -> list[float]:
        """NaN stands for NA."""
        return [self._value(word, name) for word in self.words]

    def _value(self, word: str, name: str) -> float:
        if word in _MISSING:
            return math.nan
        if not _NUMBER.fullmatch(word) or math.isinf(float(word)):
            remedy = "Write a number, or NA for a missing one."
            if re.search("[,;]", word):
                remedy = "Use decimal points, and only spaces or tabs between values."
            self.fail(f"found '{word[:40]}' in {name}, where a number belongs", remedy)
        return float(word)

    def heading(self, name: str, count: int) -> list[float]:
        """`count` numbers, which may have a remark after them."""
        given = list(itertools.takewhile(_is_value, self.words))
        if len(given) != count or any(word in _MISSING for word in given):
            self.fail(
                f"found '{' '.join(self.words)[:40]}' in place of {name}",
                f"Give {count} number{'s, with spaces between' if count > 1 else ''}. "
                "A line above may be missing or extra.",
            )
        return [self._value(word, name) for word in given]

    def years(self) -> range:
        return self._span("year", 0, 9999, MAX_YEARS)

    def ages(self, youngest: int = 0) -> range:
        return self._span("age", youngest, MAX_AGES, MAX_AGES + 1)

    def _span(self, unit: str, lowest: int, highest: int, longest: int) -> range:
        first, last = self.heading(f"the first and last {unit}", 2)
        if first % 1 or last % 1 or not lowest <= first <= last <= highest or last - first >= longest:
            self.fail(
                f"{first:g} to {last:g} is not a range of {unit}s",
                f"Give the first {unit} and then the last. A line above may be missing or extra.",
            )
        return range(int(first), int(last) + 1)


def _is_value(word: str) -> bool:
    return word in _MISSING or bool(_NUMBER.fullmatch(word))


def read_lines(path: Path, findings: Findings) -> list[Line]:
    texts = read_text(path, findings.notes).split("\n")
    lines = [Line(str(path), number, text.strip()) for number, text in enumerate(texts, start=1)]
    if not any(line.text for line in lines):
        raise InputError(Problem(str(path), "the file is empty", "Restore it from its source."))
    if lines[-1].has_only_values and not texts[-1][-1].isspace():
        findings.notes.append(
            f"{path.name} ends without a line break. Check that {lines[-1].words[-1]} is not cut short."
        )
    return lines


def split_title(lines: list[Line]) -> tuple[Line, list[Line]]:
    """The line of codes that follows the title, and the later lines that are not blank.

    SAM passes over two lines, whatever they hold. Further lines of text before the codes are title too.
    """
    is_numeric = (line.has_only_values for line in lines[1:])
    first = next((position for position, flag in enumerate(is_numeric, start=1) if flag), 1)
    # Codes are small, or 100 plus a count. Where the first numbers are years, the second line was text.
    values = lines[first].values("the heading") if first < len(lines) else []
    codes = first if len(values) < 2 or max(values) < 1000 else 1
    if codes >= len(lines) - 1:
        lines[-1].fail("the file ends within its heading", "It is cut short: restore it from its source.")
    return lines[codes], [line for line in lines[codes + 1 :] if line.text]


def rows_of(lines: Sequence[Line], name: str, width: int, needs: str, findings: Findings) -> np.ndarray:
    """By [line, column]. As in SAM, all lines may have further columns, which are not used."""
    rows = [line.values(name) for line in lines]
    counts = [len(row) for row in rows]
    usual = max(width, max(counts, key=counts.count))
    for line, count in zip(lines, counts, strict=True):
        if count != usual:
            expected = f"{needs} need {width}" if usual == width else f"the others have {usual}"
            line.fail(
                f"this row of {name} has {count} value{'s' * (count != 1)}, but {expected}",
                "Give each row on one line, with NA for a missing value. The file may be cut short.",
            )
    table = np.array(rows)
    first_column = table[:, 0]
    if usual > width:
        if first_column[0] >= 1000 and first_column[0] % 1 == 0 and np.all(np.diff(first_column) == 1):
            lines[0].fail(f"the rows of {name} seem to start with their year", "Remove that column.")
        findings.notes.append(
            f"{Path(lines[0].source).name}, from line {lines[0].number}: the rows have {usual} values, but "
            f"{needs} need {width}. As in SAM, the rest are not used."
        )
    return table[:, :width]


def span_name(span: range) -> str:
    return str(span[0]) if len(span) == 1 else f"{span[0]} to {span[-1]}"
