"""A curve of selectivity or retention that is given by points."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scal.spec.section import Invalid, Section


class Points(Section):
    """Straight lines through some points, and level beyond them."""

    form: Literal["points"] = "points"
    at: list[float] = Field(min_length=2, max_length=1000)
    values: list[Annotated[float, Field(ge=0, le=1)]]

    @model_validator(mode="after")
    def _has_rising_points(self) -> Self:
        if len(self.at) != len(self.values) or self.at != sorted(set(self.at)):
            raise Invalid("these are not points", "Give as many 'values' as 'at', which rises.")
        return self
