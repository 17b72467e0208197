"""The model file's curves of selectivity and retention."""

from __future__ import annotations

from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from scal.spec.biology import by_age
from scal.spec.parameter import Logit, LogSquare, NonNegative, Parameter, Positive, UsuallyPositive, fixed
from scal.spec.periods import Period, require_in_order
from scal.spec.section import Invalid, Section, require_one_of

T = TypeVar("T")


class _Curve(Section):
    by: Literal["length", "mean_length", "age"] = "length"
    normalise: Literal["curve", "ages"] = "curve"
    minimum: float | None = None
    maximum: float | None = None

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise Invalid("the maximum is below the minimum", "Swap them.")
        return self


class _WithOffsets(_Curve, Generic[T]):
    """One sex may have offsets, which are added to the other's parameters, and a height of its own."""

    female: T | None = None
    male: T | None = None

    @model_validator(mode="after")
    def _one_sex_is_the_reference(self) -> Self:
        if self.female and self.male:
            raise Invalid("both sexes have offsets", "Give them for one sex; the other has the curve itself.")
        return self


class LogisticOffsets(Section):
    midpoint: Parameter = fixed(0.0)
    width: Parameter = fixed(0.0)
    height: NonNegative = fixed(1.0)


class Logistic(_WithOffsets[LogisticOffsets]):
    form: Literal["logistic"]
    midpoint: Parameter
    width: UsuallyPositive


class Dome(_Curve):
    form: Literal["dome"]
    midpoint: Parameter
    width: Positive
    descending_midpoint: Parameter
    descending_width: Positive


class DoubleNormalOffsets(Section):
    peak: Parameter = fixed(0.0)
    ascending: Parameter = fixed(0.0)
    descending: Parameter = fixed(0.0)
    end: Parameter | None = None
    height: NonNegative = fixed(1.0)


class DoubleNormal(_WithOffsets[DoubleNormalOffsets]):
    form: Literal["double_normal"]
    peak: Parameter
    top: Logit
    ascending: LogSquare
    descending: Parameter
    start: Logit | None = None
    end: Logit | None = None
    taper_below: PositiveFloat | None = None
    negligible_below: float | None = None
    flat_above: float | None = None

    @model_validator(mode="after")
    def _end_is_there_to_offset(self) -> Self:
        if self.end is None and (offsets := self.male or self.female) and offsets.end:
            raise Invalid(
                "the curve has no 'end' for this offset to change", "Give one, or remove the offset."
            )
        return self


class RandomWalk(_Curve):
    """Each step is the change in log selectivity from the age before."""

    form: Literal["random_walk"]
    by: Literal["age"] = "age"
    steps: dict[str, Parameter]

    @model_validator(mode="after")
    def _keys_are_ages(self) -> Self:
        by_age(self.steps)
        return self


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


class PointsCurve(Points, _Curve):
    pass


class Flat(_Curve):
    form: Literal["flat"]


class Mirror(_Curve):
    """The curve of the same key in another fleet."""

    form: Literal["mirror"]
    fleet: str


Selectivity = Annotated[
    Logistic | Dome | DoubleNormal | RandomWalk | PointsCurve | Flat | Mirror, Field(discriminator="form")
]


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
    """1 / (1 + exp(-(length - midpoint) / spread)), with the males' midpoint moved by `male_offset`."""

    midpoint: Parameter
    spread: UsuallyPositive
    male_offset: Parameter | None = None


class RetentionCurve(LengthCurve):
    asymptote: Parameter | None = None  # a logit


class Retention(Section):
    """Fish are kept along a `curve` or `points`, or inside size limits, whose edges may have a `width`."""

    size_limits: list[SizeLimit] | None = Field(default=None, min_length=1)
    by: Literal["length", "mean_length"] = "length"
    width: Positive | None = None
    curve: RetentionCurve | None = None
    points: Points | None = None

    @model_validator(mode="after")
    def _has_limits_or_a_curve(self) -> Self:
        require_one_of(self, "size_limits", "curve", "points")
        if not self.size_limits and (self.width or self.by != "length"):
            raise Invalid("'width' and 'by' go with size_limits", "Remove them.")
        require_in_order(self.size_limits or [])
        return self


class FisheryRetention(Retention):
    discard_mortality: NonNegative
    discard_survival: LengthCurve | None = None
    """Survival rises along this curve to 1 - discard_mortality."""
