"""Numbers as people write them: with decimal commas, and with separators of thousands."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019\u2009\u202f]\d{3})+([.,]\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # as 1,234 or 1.234
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?P<grouped>[{other}]\d{{3}})+(?![eE]))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_HAS_MARK = re.compile(r"\d[.,]|[.,]\d")
_OTHER_MARK = {".": ",", ",": "."}


class Ambiguous(ValueError):
    pass


@dataclass(frozen=True)
class Numerals:
    """The decimal marks and thousands separators that a table's numbers show it to use."""

    decimals: frozenset[str]
    groupings: frozenset[str]
    doubtful: frozenset[str] = frozenset()
    """The columns that look as if they group thousands, whatever the others show."""

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[str]], stated: str | None, delimiter: str | None) -> Numerals:
        if stated:
            return cls(frozenset(stated), frozenset(_OTHER_MARK[stated]))
        decimals = set[str]()
        groupings = set[str]()
        doubtful = set[str]()
        for name, cells in columns.items():
            unambiguous = [
                text
                for text in map(_without_spaces, cells)
                if _HAS_MARK.search(text) and not _AMBIGUOUS.fullmatch(text)
            ]
            evidence = [
                (mark, match["grouped"])
                for text in unambiguous
                for mark, pattern in _WITH_DECIMAL.items()
                if not text.endswith("e0") and (match := pattern.fullmatch(text))
            ]
            decimals.update(mark for mark, _ in evidence)
            groupings.update(_OTHER_MARK[mark] for mark, is_grouped in evidence if is_grouped)
            if not evidence and _looks_grouped(cells):
                doubtful.add(name)
        # Only a comma between cells shows that the decimal mark is a point.
        if not decimals and delimiter == ",":
            decimals.add(".")
        return cls(frozenset(decimals), frozenset(groupings), frozenset(doubtful))

    def read(self, text: str, column: str = "") -> str:
        """The number in Python's notation. Text that is not a number stays unparsable."""
        plain = _without_spaces(text)
        if (
            column in self.doubtful
            and (ambiguous := _AMBIGUOUS.fullmatch(text))
            and ambiguous[1] not in self.groupings
        ):
            raise Ambiguous(text)
        if (
            "," not in plain
            and ("," not in self.decimals and (self.decimals or not _AMBIGUOUS.fullmatch(plain)))
            and plain.count(".") < 2
        ):
            return plain
        if plain.endswith("e0") or (plain != text.replace("\u2212", "-") and _AMBIGUOUS.fullmatch(plain)):
            return plain.replace(",", ".")
        if ambiguous := _AMBIGUOUS.fullmatch(plain):
            if (ambiguous[1] in self.groupings) == (ambiguous[1] in self.decimals) or len(self.decimals) > 1:
                raise Ambiguous(text)
            return plain.replace(ambiguous[1], "" if ambiguous[1] in self.groupings else ".")
        for mark, pattern in _WITH_DECIMAL.items():
            if pattern.fullmatch(plain) and mark in self.decimals:
                if len(self.decimals) > 1 and "," in plain:
                    raise Ambiguous(text)
                return plain.replace(_OTHER_MARK[mark], "").replace(mark, ".")
        return plain if "." not in plain and "," not in plain else f"not {plain}"


def only_three_decimals(columns: Mapping[str, Sequence[str]]) -> str:
    """An example number, if every point in the table could be a thousands separator. Otherwise ""."""
    marked = [text for cells in columns.values() for text in cells if _HAS_MARK.search(text)]
    return marked[0] if marked and all(_AMBIGUOUS.fullmatch(text) and "." in text for text in marked) else ""


def _looks_grouped(cells: Sequence[str]) -> bool:
    """Whether the mark seems to separate thousands, as in 840 beside 1.020.

    The signs are integers far larger than the marked numbers, or marked numbers with trailing zeros.
    """
    marked = [text for text in cells if _AMBIGUOUS.fullmatch(text)]
    integers = [int(text) for text in cells if re.fullmatch(r"[1-9]\d{0,2}", text)]
    if not (marked and integers):
        return False
    smallest = min(float(text.replace(",", ".")) for text in marked)
    return any(text.endswith("0") for text in marked) or max(integers) > 50 * smallest


def _without_spaces(text: str) -> str:
    text = text.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text
