"""The columns of each table, and what their cells may hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Column:
    parse: Callable[[str], Any]
    """Raises ValueError or KeyError for a cell that is not what `wanted` describes."""
    wanted: str
    dtype: type = float
    required: bool = True
    blank: Any = math.nan
    """The value of an empty cell where the column is not required."""
    may_be_blank: bool = False
    """Whether a required column may have empty cells."""
    if_missing: str = "Give a value, or remove the row."


def number(wanted: str, allowed: Callable[[float], bool], **options: Any) -> Column:
    def parse(text: str) -> float:
        value = float(text)
        if "_" in text or not math.isfinite(value) or not allowed(value):
            raise ValueError(text)
        return value

    return Column(parse, wanted, **options)


def _choice(wanted: str, meanings: Mapping[str, Any], **options: Any) -> Column:
    return Column(lambda text: meanings[text.casefold()], wanted, **options)


_SEXES = {
    word: sex
    for sex, words in {
        "female": "female females f femelle femelles",
        "male": "male males m mâle mâles",
        "combined": "combined c both u unsexed unknown combiné combinés indéterminé",
    }.items()
    for word in words.split()
}
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_PARTITIONS = {name: name for name in ("whole", "retained", "discarded", "legal")}

YEAR = number(
    "a year, as one whole number", lambda value: value == round(value) and abs(value) < 1e6, dtype=np.int64
)
NAME = Column(str, "a name", dtype=str)
_LABEL = Column(str, "a name", dtype=str, required=False, blank="")
_SEX = _choice("female, male or combined", _SEXES, dtype=str)
_MEASURE = _choice("length or weight", {"length": "length", "weight": "weight"}, dtype=str)
NUMBER = number("a number", lambda value: True)
_POSITIVE = number("a number above 0", lambda value: value > 0)
NOT_NEGATIVE = number("a number of 0 or more", lambda value: value >= 0)
LENGTH = number("a length of 0 or more", lambda value: value >= 0)
_AGE = number("an age of 0 or more", lambda value: value >= 0)
_PROPORTION = number("a proportion or count of 0 or more", lambda value: value >= 0)
POSITIVE_OR_BLANK = number("a number above 0", lambda value: value > 0, required=False)
_FALSE_OR_BLANK = _choice("true or false", _BOOLEANS, dtype=bool, required=False, blank=False)

LABELS = {
    "season": number("a season, from 1", lambda value: value == round(value) >= 1, required=False),
    "area": _LABEL,
    "sample": _LABEL,
    "fitted": _choice("true or false", _BOOLEANS, dtype=bool, required=False, blank=True),
    "timing": number("a fraction of the year, from 0 to 1", lambda value: 0 <= value <= 1, required=False),
    "partition": _choice(", ".join(_PARTITIONS), _PARTITIONS, dtype=str, required=False, blank=""),
    "super_period": _LABEL,
    "ageing_error": _LABEL,
    "min_length": number("a length of 0 or more", lambda value: value >= 0, required=False),
    "max_length": number("a length of 0 or more", lambda value: value >= 0, required=False),
}
"""Optional columns that tell one sample of a year and fleet from another."""


@dataclass(frozen=True)
class Layout:
    keys: Mapping[str, Column]
    values: Mapping[str, Column]
    section: str | None = None
    """The fleet's section of the model file that says how the table's rows are used."""
    labels: tuple[str, ...] = field(default=())

    @property
    def all_keys(self) -> dict[str, Column]:
        """The key and label columns, in the sort order that keeps the rows of a sample together."""
        keys = list(self.keys.items())
        return dict([*keys[:2], *((name, LABELS.get(name, _LABEL)) for name in self.labels), *keys[2:]])

    @property
    def columns(self) -> dict[str, Column]:
        return {
            **self.all_keys,
            **self.values,
            **({"simulated": _FALSE_OR_BLANK} if "year" in self.keys or "name" not in self.keys else {}),
        }

    @property
    def observed(self) -> str:
        """The name of the column that holds the observation."""
        return next(iter(self.values))


NUMBERS_AT_AGE = "numbers_at_age"
_SHARE = number("a proportion from 0 to 1", lambda value: 0 <= value <= 1)
_YEAR_AND_FLEET = {"year": YEAR, "fleet": NAME}
_PLACE = ("season", "area")
_SAMPLE_LABELS = (*_PLACE, "sample", "fitted", "timing", "partition")

LAYOUTS = {
    "catch": Layout(
        _YEAR_AND_FLEET,
        {
            "catch": number(
                "a catch of 0 or more",
                lambda value: value >= 0,
                if_missing="The model needs every catch: write 0 for none, or else your best estimate.",
            ),
            "log_sd": POSITIVE_OR_BLANK,
        },
        labels=_PLACE,
    ),
    "indices": Layout(
        _YEAR_AND_FLEET,
        {
            "value": number("an index above 0 (remove the row of a year without one)", lambda v: v > 0),
            "log_sd": POSITIVE_OR_BLANK,
        },
        "index",
        (*_SAMPLE_LABELS[:5], "super_period"),
    ),
    NUMBERS_AT_AGE: Layout(
        _YEAR_AND_FLEET | {"age": _AGE},
        {
            "value": NOT_NEGATIVE,
            "log_sd": POSITIVE_OR_BLANK,
            "weight": POSITIVE_OR_BLANK,
            "plus_group": _FALSE_OR_BLANK,
        },
        NUMBERS_AT_AGE,
        (*_PLACE, "fitted", "timing"),
    ),
    "length_compositions": Layout(
        _YEAR_AND_FLEET | {"sex": _SEX, "length": LENGTH},
        {"proportion": _PROPORTION, "sample_size": POSITIVE_OR_BLANK},
        "lengths",
        (*_SAMPLE_LABELS, "super_period"),
    ),
    "size_compositions": Layout(
        _YEAR_AND_FLEET | {"sex": _SEX, "size": number("a size of 0 or more", lambda value: value >= 0)},
        {"proportion": _PROPORTION, "sample_size": POSITIVE_OR_BLANK},
        "sizes",
        (*_SAMPLE_LABELS, "super_period"),
    ),
    "age_compositions": Layout(
        _YEAR_AND_FLEET | {"sex": _SEX, "age": _AGE},
        {"proportion": _PROPORTION, "sample_size": POSITIVE_OR_BLANK, "plus_group": _FALSE_OR_BLANK},
        "ages",
        tuple(LABELS),
    ),
    "pattern_compositions": Layout(
        _YEAR_AND_FLEET | {"sex": _SEX, "pattern": _POSITIVE},
        {"proportion": _PROPORTION, "sample_size": POSITIVE_OR_BLANK},
        "patterns",
        _SAMPLE_LABELS,
    ),
    "proportion_female": Layout(
        _YEAR_AND_FLEET | {"length": LENGTH},
        {
            "proportion_female": _SHARE,
            "sample_size": POSITIVE_OR_BLANK,
        },
        "proportion_female",
        _PLACE,
    ),
    "discards": Layout(
        _YEAR_AND_FLEET,
        {"value": NOT_NEGATIVE, "sd": _POSITIVE},
        "discards",
        (*_SAMPLE_LABELS[:4], "super_period"),
    ),
    "mean_sizes": Layout(
        _YEAR_AND_FLEET | {"measure": _MEASURE},
        {"value": NOT_NEGATIVE, "sd": _POSITIVE},
        "mean_size",
        _SAMPLE_LABELS,
    ),
    "size_at_age": Layout(
        _YEAR_AND_FLEET | {"measure": _MEASURE, "sex": _SEX, "age": _AGE},
        {"value": NOT_NEGATIVE, "sample_size": _POSITIVE},
        "size_at_age",
        (*_SAMPLE_LABELS, "super_period", "ageing_error"),
    ),
    "weight_at_age": Layout(
        {"series": NAME, "year": YEAR, "sex": _SEX, "age": _AGE}, {"weight": NOT_NEGATIVE}, labels=("season",)
    ),
    "natural_mortality_at_age": Layout(
        {"year": YEAR, "sex": _SEX, "age": _AGE}, {"natural_mortality": _POSITIVE}, labels=("season",)
    ),
    "maturity_at_age": Layout({"year": YEAR, "age": _AGE}, {"maturity": _SHARE}),
    "mortality_before_spawning": Layout({"year": YEAR, "age": _AGE}, {"fishing": _SHARE, "natural": _SHARE}),
    "ageing_error": Layout({"name": NAME, "age": _AGE}, {"mean": NUMBER, "sd": NOT_NEGATIVE}),
    "super_periods": Layout(
        {"name": NAME, "year": YEAR}, {"weight": NOT_NEGATIVE}, labels=("season", "timing")
    ),
    "movement": Layout(
        {"from_area": NAME, "to_area": NAME, "sex": _SEX, "age": _AGE},
        {"share": number("a share from 0 to 1", lambda value: 0 <= value <= 1)},
        labels=("season",),
    ),
    "tag_releases": Layout(
        {"group": NAME, "year": YEAR, "sex": _SEX, "age": _AGE}, {"released": _POSITIVE}, labels=_PLACE
    ),
    "tag_recaptures": Layout(
        {"group": NAME, "year": YEAR, "fleet": NAME}, {"recaptured": NOT_NEGATIVE}, labels=("season",)
    ),
    "covariates": Layout({"name": NAME, "year": YEAR}, {"value": NUMBER}),
    "aliases": Layout({"name": NAME}, {"alias": NAME, "par_key": _LABEL}),
}
COMPOSITIONS = {f"{axis}_compositions": axis for axis in ("length", "age", "size", "pattern")}
"""The composition tables, each with the name of its bin column."""

PARAMETERS = Layout({"name": NAME}, {"estimate": NUMBER})
