"""A parameter as the model file gives it: value, bounds, prior, phase, sharing and time blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, PositiveFloat, PositiveInt, Tag, model_validator

from scal.spec.section import Invalid, Section


class Prior(Section):
    """`mean` and `sd` describe the value itself, but a lognormal has a `median` and a log-scale `sd`."""

    distribution: Literal["normal", "lognormal", "beta", "gamma"]
    mean: float | None = None
    median: PositiveFloat | None = None
    sd: PositiveFloat

    @property
    def centre(self) -> float:
        centre = self.median if self.distribution == "lognormal" else self.mean
        assert centre is not None
        return centre

    @model_validator(mode="after")
    def _has_its_centre(self) -> Self:
        wanted, other = ("median", "mean") if self.distribution == "lognormal" else ("mean", "median")
        if getattr(self, wanted) is None or getattr(self, other) is not None:
            raise Invalid(f"a {self.distribution} prior takes a {wanted}", f"Give '{wanted}' and 'sd' only.")
        if self.distribution == "gamma" and self.centre <= 0:
            raise Invalid("a gamma prior needs a positive mean", "Give a mean above 0.")
        return self


class Period(Section):
    """A span of years, ends included. An end that is left out is the model's own."""

    first_year: int | None = None
    last_year: int | None = None

    @property
    def span(self) -> tuple[float, float]:
        return (
            -math.inf if self.first_year is None else self.first_year,
            math.inf if self.last_year is None else self.last_year,
        )

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.span[0] > self.span[1]:
            raise Invalid("last_year is before first_year", "Swap them.")
        return self


def period_in(periods: Sequence[Period], year: int) -> int | None:
    """Which of `periods` holds `year`. One without a last year runs until the next begins."""
    begun = [number for number, period in enumerate(periods) if period.span[0] <= year]
    return begun[-1] if begun and year <= periods[begun[-1]].span[1] else None


def require_in_order(periods: Sequence[Period]) -> None:
    for earlier, later in itertools.pairwise(periods):
        end = earlier.span[0] if earlier.last_year is None else earlier.last_year
        if later.span[0] <= end:
            raise Invalid("these periods overlap or are out of order", "List them from earliest to latest.")


class Block(Period):
    """Years in which a parameter has a value of its own. Bounds, prior and phase are the parameter's."""

    first_year: int
    value: float | None = None
    estimate: bool | None = None


class Estimable(Section):
    """What single parameters and series of deviations share."""

    estimate: bool = True
    lower: float | None = None
    upper: float | None = None
    phase: PositiveInt = 1

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise Invalid(
                "lower is not below upper", "Correct the bounds; to fix a value, set estimate = false."
            )
        return self


class Parameter(Estimable):
    """One number of the model. A bare number is fixed; a table is estimated unless it says otherwise."""

    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    default_scale: ClassVar[str] = "linear"
    needs_value: ClassVar[bool] = True

    value: float | None = None
    scale: Literal["linear", "log"] | None = None
    prior: Prior | None = None
    same_as: str | None = None
    blocks: list[Block] = Field(default_factory=list)

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Parameter) else {"value": value, "estimate": False}

    @property
    def on_log_scale(self) -> bool:
        return (self.scale or self.default_scale) == "log"

    @property
    def bounds(self) -> tuple[float, float]:
        """The user's bounds, within what the parameter, its scale and its prior allow."""
        positive = self.on_log_scale or (self.prior and self.prior.distribution in ("lognormal", "gamma"))
        lower = max(self.domain[0], -math.inf if self.lower is None else self.lower)
        upper = min(self.domain[1], math.inf if self.upper is None else self.upper)
        return (max(lower, 0.0) if positive else lower), upper

    @property
    def beta_range(self) -> tuple[float, float]:
        """The interval that a beta prior spans: the parameter's whole domain if finite, else its bounds."""
        return self.domain if math.isfinite(self.domain[1] - self.domain[0]) else self.bounds

    def fault(self, value: float) -> str | None:
        """Why the parameter cannot have this value, if it cannot."""
        lower, upper = self.bounds
        if value <= 0 and (self.on_log_scale or self.default_scale == "log"):
            return f"the value {value:g} is not above 0"
        if not lower <= value <= upper:
            return f"the value {value:g} is outside the range {lower:g} to {upper:g}"
        return None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.same_as is not None:
            if self != type(self).model_construct(same_as=self.same_as):
                raise Invalid("same_as takes everything from the other parameter", "Remove the other keys.")
            return self
        if self.value is None and (self.needs_value or not self.estimate):
            raise Invalid("this parameter has no value", "Give 'value': the start, or the value to hold.")
        for value in (self.value, *(block.value for block in self.blocks)):
            if value is not None and (fault := self.fault(value)):
                raise Invalid(fault, "Change the value or its bounds.")
        require_in_order(self.blocks)
        return self

    @model_validator(mode="after")
    def _beta_prior_exists(self) -> Self:
        if self.prior is None or self.prior.distribution != "beta":
            return self
        lower, upper = self.beta_range
        if not math.isfinite(upper - lower):
            raise Invalid("a beta prior needs a finite range", "Give both lower and upper.")
        if self.prior.sd**2 >= (self.prior.centre - lower) * (upper - self.prior.centre):
            raise Invalid(
                f"no beta distribution from {lower:g} to {upper:g} has this mean and sd",
                "Move the mean inside the range, or lower the sd.",
            )
        return self


class NonNegative(Parameter):
    domain = (0.0, math.inf)


class Positive(NonNegative):
    default_scale = "log"


class StockScale(Positive):
    """The parameter that sets the size of the stock. Without a value, scal finds one from the data."""

    needs_value = False


class Steepness(Parameter):
    domain = (0.2, 1.0)


class Deviations(Estimable):
    """Log-scale deviations, one a year or an age. `value` is one number for all, or a list."""

    phase: PositiveInt = 2
    value: Annotated[
        Annotated[float, Tag("one number")] | Annotated[list[float], Tag("a list")],
        Discriminator(lambda value: "a list" if isinstance(value, list) else "one number"),
    ] = 0.0

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Deviations) else {"value": value, "estimate": False}


def fixed(value: float) -> Any:
    """The default of a key that holds a parameter."""
    return Field(default=value, validate_default=True)
