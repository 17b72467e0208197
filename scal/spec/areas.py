"""The model file's areas, and the movement between them."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator

from scal.spec.parameter import Parameter
from scal.spec.section import Invalid, Section

MAX_AREAS = 20


class Area(Section):
    log_share: Parameter | None = None
    """Of the recruits, against 0 for an area without one."""


class Route(Section):
    """The odds of going from one area to another at the end of a season, against staying.

    They are for a year, and a season has its share of them. A route from an area to itself sets the odds of
    staying, which are otherwise 1.
    """

    from_area: str
    to_area: str
    log_odds: Parameter
    old_log_odds: Parameter | None = None
    ages: list[NonNegativeFloat] | None = Field(default=None, min_length=2, max_length=2)
    """Between these, the log odds change linearly to the old fish's."""
    first_age: NonNegativeInt = 0
    seasons: list[PositiveInt] | None = Field(default=None, min_length=1)
    sex: Literal["female", "male"] | None = None
    growth_pattern: str | None = None

    @model_validator(mode="after")
    def _old_fish_have_their_ages(self) -> Self:
        if (self.ages is None) != (self.old_log_odds is None):
            raise Invalid("'old_log_odds' goes with 'ages'", "Give both, or neither.")
        if self.ages and self.ages[0] > self.ages[1]:
            raise Invalid("these ages are out of order", "Give the younger first.")
        return self


class Movement(Section):
    routes: dict[str, Route] | None = Field(default=None, min_length=1)
    after_ageing: bool = False
    """Whether the stock moves at the start of the next season: a year older at a year's end, and with the
    recruits that are due then. Equilibria and tags still move at the end of the season."""
