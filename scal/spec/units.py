"""Units as people write them in headers and titles."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from scal.spec.table import unaccented

_POUND = 0.45359237
_WORDS = {
    ("mass", 1e-3): "g gram grams gramme grammes",
    ("mass", 1.0): "kg kgs kilo kilos kilogram kilograms kilogramme kilogrammes",
    ("mass", 1e3): "t mt tonne tonnes tonn tonnen toneladas",
    ("mass", 1e6): "kt kmt kilotonne kilotonnes",
    ("mass", _POUND): "lb lbs pound pounds livres",
    ("mass", _POUND * 1e3): "klb klbs",
    ("mass", _POUND * 1e6): "mlb mlbs",
    ("count", 1.0): "fish number numbers n no nos count counts individuals nombre nombres poissons individus",
    ("length", 0.1): "mm millimetre millimetres millimeter millimeters",
    ("length", 1.0): "cm centimetre centimetres centimeter centimeters",
    ("length", 2.54): "in inch inches",
    ("length", 100.0): "m metre metres meter meters",
    ("time", 1.0): "y yr yrs year years an ans annees wr",
    ("share", 1.0): "fraction proportion",
    ("share", 0.01): "% percent pct",
    ("log", 1.0): "log ln",
}
_MULTIPLES = {
    word: factor
    for factor, words in {
        1e2: "hundred hundreds",
        1e3: "k thousand thousands thous millier milliers mille",
        1e6: "million millions",
        1e9: "billion billions",
    }.items()
    for word in words.split()
}
_QUALIFIERS = re.compile(
    r"\b(?:in(?= )|en|de|d|of|x|live|round|net|weight|wt|poids|vif|rond|metriques?|landed|total|scale|fork|"
    r"fl|tl|provisional|preliminary|prelim|per (?:year|annum)|of the year)\b|/ ?(?:year|yr|y|an)\b"
)
_RESPELLINGS = {
    r"(?:metric|m\.?) ?tons?\b": " t ",
    r"(?:10 ?(?:\^|\*\*)? ?|1e\+?0?)6\b|1?[ ,.']?000[ ,.']?000'?s?|\bm(?= (?:lb|pound))": " million ",
    r"(?:10 ?(?:\^|\*\*)? ?|1e\+?0?)3\b|(?<!\d)1?[ ,.']?000(?!\d)'?s?": " thousand ",
}
_MASS_IN_TEXT = re.compile(
    r"(?:(?:thousands?|milliers?|millions?|1?[,']?000'?s?|10\^?[36])\W*(?:of |de )?(?:t|mt|kg|lbs?)"
    r"|(?:(?:thousands?|milliers?|millions?|1?[,']?000'?s?)\W*(?:of |de )?)?"
    r"\b(?:tonnes|metric tons|kgs?|kilogram(?:me)?s|kilotonnes|kt|lbs?|pounds|grams)"
    r"|(?:(?<=\()|(?<=\bin )|(?<=\ben ))(?:t|mt|g))\b"
)
_COUNT_IN_TEXT = re.compile(
    r"(?:\(|\bin |\ben )((?:thousands|millions|milliers|'?000'?s?)(?: of fish)?|numbers|nombres?)"
    r"(?= *(?:[).,;]|$))"
)


@dataclass(frozen=True)
class Unit:
    dimension: str
    """It is empty for words that only describe, such as "live weight"."""
    size: float
    """In kilograms, fish, centimetres or years."""

    def is_same_as(self, other: Unit | None) -> bool:
        return other is not None and self.dimension == other.dimension and math.isclose(self.size, other.size)


_UNITS = {word: Unit(*unit) for unit, words in _WORDS.items() for word in words.split()}


def recognised(text: str) -> Unit | None:
    """The unit that `text` names, or None if it is not recognised."""
    text = unaccented(text).replace("\u2019", "'").replace("\u00d7", " ").replace("_", " ").strip()
    for pattern, word in _RESPELLINGS.items():
        text = re.sub(pattern, word, text)
    words = re.findall(r"[^\s,.;:'*-]+", _QUALIFIERS.sub(" ", text))
    factor = math.prod(_MULTIPLES.get(word, 1.0) for word in words)
    units = {_UNITS.get(word) for word in words if word not in _MULTIPLES}
    if not units:
        return Unit("count" if factor > 1 else "", factor)
    unit = units.pop()
    return Unit(unit.dimension, unit.size * factor) if unit and not units else None


def is_in(stated: str, expected: str) -> bool:
    """Whether a stated unit is the expected one, or is no unit at all."""
    unit = recognised(stated)
    if unit is None:
        return unaccented(stated) == unaccented(expected)
    return not unit.dimension or unit.is_same_as(recognised(expected))


def amounts_in(text: str) -> list[str]:
    """The units of mass or of numbers of fish that a title or remark mentions."""
    return [unit for pattern in (_MASS_IN_TEXT, _COUNT_IN_TEXT) for unit in pattern.findall(unaccented(text))]
