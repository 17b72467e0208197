"""The model file's retention: size limits, curves, and the survival of released fish."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.mortality import by_age
from scal.spec.parameter import NonNegative, Parameter, Positive, UsuallyPositive
from scal.spec.periods import Period, require_in_order
from scal.spec.points import Points
from scal.spec.section import Invalid, Section, require_one_of


class SizeLimit(Period):
    minimum: NonNegativeFloat | None = None
    maximum: PositiveFloat | None = None

    @model_validator(mode="after")
    def _allows_some_size(self) -> Self:
        if self.minimum is None and self.maximum is None:
            raise Invalid("this size limit limits nothing", "Give a minimum, a maximum or both.")
        if self.maximum is not None and self.maximum <= (self.minimum or 0):
            raise Invalid("the maximum is not above the minimum", "Swap them.")
        return self


class LengthCurve(Section):
    """1 / (1 + exp(-(length or age - midpoint) / spread)), with `male_offset` added to the midpoint."""

    midpoint: Parameter
    spread: UsuallyPositive
    male_offset: Parameter | None = None


class RetentionCurve(LengthCurve):
    asymptote: Parameter | None = None  # a logit


class Share(Parameter):
    domain = (0.0, 1.0)


class Retention(Section):
    """Fish are kept along a `curve` or `points`, or inside size limits, whose edges may have a `width`."""

    size_limits: list[SizeLimit] | None = Field(default=None, min_length=1)
    by: Literal["length", "mean_length", "age"] = "length"
    width: Positive | None = None
    curve: RetentionCurve | None = None
    descending: LengthCurve | None = None
    """The share of the larger or older fish that are released again rises along this curve."""
    points: Points | None = None
    at_age: dict[str, Share] | None = None
    """The share of each age that is kept."""

    @model_validator(mode="after")
    def _has_limits_or_a_curve(self) -> Self:
        if self.at_age is None:
            require_one_of(self, "size_limits", "curve", "points")
        else:
            require_one_of(self, "size_limits", "curve", "points", "at_age")
            by_age(self.at_age)
            if self.by != "age":
                raise Invalid("'at_age' goes with by = \"age\"", "Set it.")
        if not self.size_limits and (self.width or self.by == "mean_length"):
            raise Invalid("'width' and 'by' go with size_limits", "Remove them.")
        if self.size_limits and self.by == "age":
            raise Invalid("size limits are not by age", "Give a 'curve' or 'points'.")
        if self.descending and not self.curve:
            raise Invalid("'descending' goes with 'curve'", "Give the rising curve too.")
        require_in_order(self.size_limits or [])
        return self


class FisheryRetention(Retention):
    discard_mortality: NonNegative
    discard_survival: LengthCurve | None = None
    """Survival rises along this curve to 1 - discard_mortality."""
