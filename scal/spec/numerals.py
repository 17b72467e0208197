"""Numbers as people write them: with decimal commas, and with separators of thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019\u2009\u202f]\d{3})+([.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?P<grouped>[{other}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


class Ambiguous(ValueError):
    pass


@dataclass(frozen=True)
class Numerals:
    """What the numbers of one table show of its conventions."""

    decimals: frozenset[str]
    groupings: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], stated: str | None, delimiter: str | None) -> Numerals:
        if stated:
            return cls(frozenset(stated), frozenset(_OTHER[stated]))
        decimals, groupings = set(), set()
        for text in map(_plain, cells):
            if ("," in text or "." in text) and not _EITHER.fullmatch(text) and not text.endswith("e0"):
                for mark, pattern in _WITH_DECIMAL.items():
                    if match := pattern.fullmatch(text):
                        decimals.add(mark)
                        groupings |= {_OTHER[mark]} if match["grouped"] else set()
        # Semicolons are the separator of places that write 1.234 for a thousand and more.
        return cls(frozenset(decimals or "." * (delimiter != ";")), frozenset(groupings))

    def read(self, text: str) -> str:
        """As Python writes it. Text that is no number stays as it is."""
        plain = _plain(text)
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


def _plain(text: str) -> str:
    text = text.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", text) if _SPACED.fullmatch(text) else text
