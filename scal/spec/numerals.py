"""Numbers as people write them: with decimal commas, and with separators of thousands."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019\u2009\u202f]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?P<grouped>[{other}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TELLING = re.compile(r"\d[.,]|[.,]\d")
_OTHER = {".": ",", ",": "."}


class Ambiguous(ValueError):
    pass


@dataclass(frozen=True)
class Numerals:
    """What the numbers of one table show of its conventions."""

    decimals: frozenset[str]
    groupings: frozenset[str]
    doubtful: frozenset[str] = frozenset()
    """The columns that look as if they group thousands, whatever the others show."""

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[str]], stated: str | None, delimiter: str | None) -> Numerals:
        if stated:
            return cls(frozenset(stated), frozenset(_OTHER[stated]))
        decimals, groupings, doubtful = set[str](), set[str](), set[str]()
        for name, cells in columns.items():
            telling = [
                text for text in map(_plain, cells) if _TELLING.search(text) and not _EITHER.fullmatch(text)
            ]
            shown = [
                (mark, match["grouped"])
                for text in telling
                for mark, pattern in _WITH_DECIMAL.items()
                if not text.endswith("e0") and (match := pattern.fullmatch(text))
            ]
            decimals.update(mark for mark, _ in shown)
            groupings.update(_OTHER[mark] for mark, is_grouped in shown if is_grouped)
            if not shown and _looks_grouped(cells):
                doubtful.add(name)
        # Only a comma between cells shows that the decimal mark is a point.
        if not decimals and delimiter == ",":
            decimals.add(".")
        return cls(frozenset(decimals), frozenset(groupings), frozenset(doubtful))

    def read(self, text: str, column: str = "") -> str:
        """As Python writes it. Text that is no number stays as it is."""
        plain = _plain(text)
        if (
            column in self.doubtful
            and (either := _EITHER.fullmatch(text))
            and either[1] not in self.groupings
        ):
            raise Ambiguous(text)
        if (
            "," not in plain
            and ("," not in self.decimals and (self.decimals or not _EITHER.fullmatch(plain)))
            and plain.count(".") < 2
        ):
            return plain
        if plain.endswith("e0") or (plain != text.replace("\u2212", "-") and _EITHER.fullmatch(plain)):
            return plain.replace(",", ".")
        if either := _EITHER.fullmatch(plain):
            if (either[1] in self.groupings) == (either[1] in self.decimals) or len(self.decimals) > 1:
                raise Ambiguous(text)
            return plain.replace(either[1], "" if either[1] in self.groupings else ".")
        for mark, pattern in _WITH_DECIMAL.items():
            if pattern.fullmatch(plain) and mark in self.decimals:
                if len(self.decimals) > 1 and "," in plain:
                    raise Ambiguous(text)
                return plain.replace(_OTHER[mark], "").replace(mark, ".")
        return plain if "." not in plain and "," not in plain else f"not {plain}"


def only_three_decimals(columns: Mapping[str, Sequence[str]]) -> str:
    """One of the numbers with a point, if in all of them it might as well separate thousands."""
    marked = [text for cells in columns.values() for text in cells if _TELLING.search(text)]
    return marked[0] if marked and all(_EITHER.fullmatch(text) and "." in text for text in marked) else ""


def _looks_grouped(cells: Sequence[str]) -> bool:
    """As 840 beside 1.020: whole numbers that are far larger than the rest, or have lost their zeros."""
    marked = [text for text in cells if _EITHER.fullmatch(text)]
    whole = [int(text) for text in cells if re.fullmatch(r"[1-9]\d{0,2}", text)]
    if not (marked and whole):
        return False
    least = min(float(text.replace(",", ".")) for text in marked)
    return any(text.endswith("0") for text in marked) or max(whole) > 50 * least


def _plain(text: str) -> str:
    text = text.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text
