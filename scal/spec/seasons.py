"""The seasons of the year, and the dates within them."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, StringConstraints, field_validator, model_validator

from scal.spec.section import Invalid, Section

MAX_SEASONS = 52
SeasonKey = Annotated[str, StringConstraints(pattern=r"^[1-9][0-9]?$")]
"""A season's number as the key of a table."""
_ROUNDING = 1e-9


class Seasons(Section):
    """`months` lists each season's length. One season under 12 months is the time step."""

    months: list[PositiveFloat] = Field(min_length=1, max_length=MAX_SEASONS)
    samples: Literal["mean", "total"] = "mean"
    """What a fishery's sample through a season sees: the mean numbers, or those times its length in years."""

    @field_validator("months", mode="before")
    @classmethod
    def _is_a_list(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise Invalid("this is not a list", "Give each season's length, as in months = [3, 3, 3, 3].")
        return value

    @model_validator(mode="after")
    def _fill_the_year(self) -> Self:
        total = sum(self.months)
        if not math.isclose(total, 12, abs_tol=1e-6) and (len(self.months) > 1 or total > 12):
            raise Invalid(f"the seasons add up to {total:g} months", "They must add up to 12.")
        return self


@functools.cache
def _shares(months: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(length / sum(months) for length in months)


@functools.cache
def _starts(months: tuple[float, ...]) -> tuple[float, ...]:
    return (0.0, *itertools.accumulate(_shares(months)[:-1]))


@dataclass(frozen=True)
class Calendar:
    """Seasons count from 0 here, and from 1 in files. A `timing` is a fraction of the model's year."""

    months: tuple[float, ...] = (12.0,)
    steps: int = 1
    """Of growth, in each season."""

    @property
    def count(self) -> int:
        return len(self.months)

    @property
    def durations(self) -> tuple[float, ...]:
        """In years of 12 months, for which all rates are given."""
        return tuple(months / 12 for months in self.months)

    @property
    def year_length(self) -> float:
        """Under 1 where one short season is the time step."""
        return self.durations[0] if self.count == 1 else 1.0

    @property
    def shares(self) -> tuple[float, ...]:
        """Of the model's year."""
        return _shares(self.months)

    @property
    def starts(self) -> tuple[float, ...]:
        return _starts(self.months)

    @property
    def step_times(self) -> tuple[float, ...]:
        """The start of each step of growth."""
        seasons = zip(self.starts, self.shares, strict=True)
        return tuple(
            start + share * step / self.steps for start, share in seasons for step in range(self.steps)
        )

    def season_of(self, timing: float) -> int:
        return bisect.bisect_right(self.starts, timing + _ROUNDING) - 1

    def gone(self, timing: float) -> float:
        """The share of its season that has gone."""
        season = self.season_of(timing)
        share = (timing - self.starts[season]) / self.shares[season]
        return share if share > _ROUNDING else 0.0

    def middle(self, season: int) -> float:
        return self.starts[season] + self.shares[season] / 2

    def step_of(self, timing: float) -> int:
        """The step whose sizes a sample sees."""
        step = min(int(self.gone(timing) * self.steps + 1e-8), self.steps - 1)
        return self.season_of(timing) * self.steps + step

    def sampled_step(self, timing: float, season: int) -> int:
        """A sample through the season, whose `timing` is NaN, sees the sizes of its middle."""
        return self.step_of(self.middle(season) if math.isnan(timing) else timing)

    def label(self, year: int, season: int) -> str:
        """As in the keys of a fishery's Fs."""
        return f"{year}-{season + 1}" if self.count > 1 else str(year)
