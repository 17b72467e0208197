"""Spans of years."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

from pydantic import model_validator

from scal.spec.section import Invalid, Section


class Period(Section):
    """A span of years, ends included. An omitted end defaults to the model's first or last year."""

    first_year: int | None = None
    last_year: int | None = None

    @property
    def span(self) -> tuple[float, float]:
        return (
            -math.inf if self.first_year is None else self.first_year,
            math.inf if self.last_year is None else self.last_year,
        )

    def years(self, first: int, last: int) -> range:
        """The years of the period, with `first` and `last` in place of omitted ends."""
        return range(
            first if self.first_year is None else self.first_year,
            (last if self.last_year is None else self.last_year) + 1,
        )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.span[0] > self.span[1]:
            raise Invalid("last_year is before first_year", "Swap them.")
        return self


class Years(Period):
    """Years of the model to average over. The short forms are one year and `[first, last]`."""

    @classmethod
    def _expand(cls, value: Any) -> Any:
        ends = [value] * 2 if isinstance(value, int) else value
        is_pair = isinstance(ends, list) and len(ends) == 2
        return {"first_year": ends[0], "last_year": ends[1]} if is_pair else value


def span_text(years: Sequence[int]) -> str:
    """'2013', or '2005-2013'."""
    return str(years[0]) if years[0] == years[-1] else f"{years[0]}-{years[-1]}"


def period_in(periods: Sequence[Period], year: int) -> int | None:
    """The index of the period that holds `year`. A period with no last year runs until the next begins."""
    begun = [number for number, period in enumerate(periods) if period.span[0] <= year]
    return begun[-1] if begun and year <= periods[begun[-1]].span[1] else None


def require_in_order(periods: Sequence[Period]) -> None:
    for earlier, later in itertools.pairwise(periods):
        end = earlier.span[0] if earlier.last_year is None else earlier.last_year
        if later.span[0] <= end:
            raise Invalid("these periods overlap or are out of order", "List them from earliest to latest.")
