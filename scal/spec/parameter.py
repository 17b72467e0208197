"""A parameter as the model file gives it: value, bounds, prior, phase, sharing, and variation in time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveInt, Tag, model_validator

from scal.spec.periods import Period, require_in_order
from scal.spec.prior import Prior
from scal.spec.section import Invalid, Section


class _Bounded(Section):
    lower: float | None = None
    upper: float | None = None

    @property
    def stated_bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.lower is None else self.lower,
            math.inf if self.upper is None else self.upper,
        )

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.stated_bounds[0] >= self.stated_bounds[1]:
            raise Invalid(
                "lower is not below upper", "Correct the bounds; to fix a value, set estimate = false."
            )
        return self


class Block(_Bounded, Period):
    """Years in which a parameter's value is replaced or modified."""

    first_year: int
    value: float | None = None
    estimate: bool | None = None
    phase: PositiveInt | None = None
    prior: Prior | None = None
    soft_bounds: bool | None = None


class Deviations(_Bounded):
    """A series of deviations, one a year or an age. `value` is one number for all, or a list."""

    estimate: bool = True
    random: bool = False
    phase: PositiveInt = 2
    weight: NonNegativeFloat = 1.0
    value: Annotated[
        Annotated[float, Tag("one number")] | Annotated[list[float], Tag("a list")],
        Discriminator(lambda value: "a list" if isinstance(value, list) else "one number"),
    ] = 0.0

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Deviations) else {"value": value, "estimate": False}

    @model_validator(mode="after")
    def _can_be_integrated_out(self) -> Self:
        if self.random and not (self.estimate and self.weight == 1):
            raise Invalid(
                "random deviations are estimated, with a weight of 1", "Remove 'estimate' and 'weight'."
            )
        if self.random and getattr(self, "sum_to_zero", False):
            raise Invalid("random deviations are centred by their distribution", "Set sum_to_zero = false.")
        return self


Range = Annotated[list[float], Field(min_length=2, max_length=2)]


def _require_range(limits: list[float] | None, is_needed: bool, owner: str) -> None:
    if (limits is None) == is_needed:
        raise Invalid(f"'range' goes with {owner}", "Give both, or neither.")
    if limits and limits[0] >= limits[1]:
        raise Invalid("the range does not rise", "Give the lower limit first.")


class DeviationDensity(Section):
    """The penalty on a series of deviations, where they are not independent and standard normal."""

    sd: Positive | None = None
    correlation: Correlation | None = None
    stationary: bool = True
    """Whether the first year has the whole variance, and not that of a step."""
    follows: str | None = None
    cross_correlation: float = Field(default=0.0, gt=-1, lt=1)
    log_sd_count: NonNegativeFloat = 0.0
    unit_variance_weight: NonNegativeFloat = 0.0
    constant: float = 0.0
    component: Literal["parameter_deviations", "implementation_error"] = "parameter_deviations"

    @model_validator(mode="after")
    def _cross_correlation_has_its_series(self) -> Self:
        if self.cross_correlation and self.follows is None:
            raise Invalid("'cross_correlation' needs 'follows'", "Name the parameter of the other series.")
        return self


class Variation(Deviations, Period):
    """Yearly deviations of a parameter, in multiples of `sd`."""

    form: Literal["independent", "random_walk", "autoregressive"]
    effect: Literal["add", "multiply", "logit"] = "add"
    range: Range | None = None
    before: Literal["base", "hold", "mean"] = "base"
    afterwards: Literal["base", "hold", "mean"] = "base"
    density: DeviationDensity | None = None
    sd: Positive
    correlation: Correlation | None = None

    @model_validator(mode="after")
    def _correlation_goes_with_its_form(self) -> Self:
        if (self.correlation is None) == (self.form == "autoregressive"):
            raise Invalid("'correlation' goes with form = \"autoregressive\"", "Give both, or neither.")
        _require_range(self.range, self.effect == "logit", 'effect = "logit"')
        if self.random and self.density:
            raise Invalid("random deviations are standard normal", "Remove 'density'.")
        return self


class Covariate(Section):
    name: str
    effect: Literal["add", "multiply", "logit", "logistic"] = "add"
    coefficient: Parameter
    midpoint: Parameter | None = None
    range: Range | None = None

    @model_validator(mode="after")
    def _keys_go_with_their_effect(self) -> Self:
        if (self.midpoint is None) == (self.effect == "logistic"):
            raise Invalid("'midpoint' goes with effect = \"logistic\"", "Give both, or neither.")
        _require_range(self.range, self.effect == "logit", 'effect = "logit"')
        return self


class Trend(Section):
    """From the parameter's value in the first year to `final` in the last, along a cumulative normal."""

    final: Parameter
    midpoint: Parameter
    width: Parameter
    scale: Literal["value", "share", "logit"] = "value"
    range: Range | None = None

    @model_validator(mode="after")
    def _has_its_range(self) -> Self:
        _require_range(self.range, self.scale != "value", 'scale = "share" or "logit"')
        if self.width.value == 0:
            raise Invalid("a trend's width cannot be 0", "For a sudden change, use a block.")
        return self


class Parameter(_Bounded):
    """One number of the model. A bare number is fixed; a table is estimated unless it says otherwise."""

    domain: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    default_scale: ClassVar[str] = "linear"
    default_lower: ClassVar[float] = -math.inf
    needs_value: ClassVar[bool] = True
    stands_for: ClassVar[str] = "itself"
    is_flat_on_value: ClassVar[bool] = False
    """Whether, without a prior, it is sampled as flat on its value even where its scale is the log."""

    value: float | None = None
    estimate: bool = True
    phase: PositiveInt = 1
    scale: Literal["linear", "log"] | None = None
    prior: Prior | None = None
    soft_bounds: bool = False
    same_as: str | None = None
    log: Parameter | None = None
    relative_to: str | None = None
    blocks: list[Block] = Field(default_factory=list)
    block_effect: Literal["replace", "add", "multiply", "step"] = "replace"
    trend: Trend | None = None
    covariate: Covariate | None = None
    deviations: Variation | None = None

    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Parameter) else {"value": value, "estimate": False}

    @property
    def on_log_scale(self) -> bool:
        return (self.scale or self.default_scale) == "log"

    @property
    def varies(self) -> bool:
        return bool(self.blocks or self.trend or self.covariate or self.deviations)

    @property
    def bounds(self) -> tuple[float, float]:
        """The user's bounds, within what the parameter, its scale and its prior allow."""
        positive = self.on_log_scale or (self.prior and self.prior.family.is_positive)
        lower = max(self.domain[0], self.default_lower if self.lower is None else self.lower)
        return (max(lower, 0.0) if positive else lower), min(self.domain[1], self.stated_bounds[1])

    @property
    def ranged_prior(self) -> Prior | None:
        """The prior with its range: a beta prior spans the domain if that is finite, or else the bounds."""
        is_finite = math.isfinite(self.domain[1] - self.domain[0])
        return self.prior and self.prior.over(self.domain if is_finite else self.bounds)

    def of_block(self, block: Block) -> Parameter:
        """A block as a parameter. A replacing block inherits the bounds and prior unless it states any."""
        stated = {
            key: setting for key, setting in dict(block).items() if setting is not None and "year" not in key
        }
        inherited: dict[str, Any] = {"estimate": self.estimate, "phase": self.phase}
        if self.block_effect != "replace":
            return Parameter.model_construct(**{**inherited, "value": 0.0, **stated})
        inherited |= {"value": self.value, "scale": self.scale}
        if not stated.keys() & {"lower", "upper", "prior"}:
            inherited |= {key: getattr(self, key) for key in ("lower", "upper", "prior", "soft_bounds")}
        return type(self).model_construct(**(inherited | stated))

    def _require_usable(self) -> None:
        lower, upper = self.bounds
        value = self.value
        must_be_positive = self.on_log_scale or (self.default_scale == "log" and lower >= 0)
        if value is not None and value <= 0 and must_be_positive:
            raise Invalid(f"the value {value:g} is not above 0", "Change the value or its bounds.")
        if value is not None and not lower <= value <= upper:
            what = f"the value {value:g} is outside the range {lower:g} to {upper:g}"
            raise Invalid(what, "Change the value or its bounds.")
        if self.soft_bounds and None in (self.lower, self.upper):
            raise Invalid("soft_bounds needs bounds", "Give both lower and upper.")
        span = (prior := self.ranged_prior) and prior.range
        if span and value is not None and not span[0] <= value <= span[1]:
            raise Invalid(f"the value {value:g} is outside its prior's range", "Change one of them.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = set(self.model_dump(exclude_defaults=True, exclude_none=True))
        if self.same_as is not None:
            if given != {"same_as"}:
                raise Invalid("same_as takes everything from the other parameter", "Remove the other keys.")
        elif self.log is not None:
            if given - {"log", "relative_to"} or self.log.log or self.log.same_as:
                raise Invalid("'log' states the whole parameter by its log", "Move the other keys inside it.")
            # Saved settings state every key, including block_effect; there `estimate` is only the default.
            is_stated = "estimate" in self.model_fields_set and "block_effect" not in self.model_fields_set
            if is_stated and not self.log.estimate:
                raise Invalid("'estimate' is true, but 'log' is fixed", "Move 'estimate' inside 'log'.")
        elif self.relative_to is not None:
            raise Invalid("relative_to goes with 'log'", "Give the log of the ratio to the other as 'log'.")
        elif self.value is None and (self.needs_value or not self.estimate):
            raise Invalid("this parameter has no value", "Give 'value': the start, or the value to hold.")
        else:
            self._require_usable()
            for block in self.blocks:
                self.of_block(block)._require_usable()
            require_in_order(self.blocks)
            if self.blocks and self.trend:
                raise Invalid("a parameter cannot have both blocks and a trend", "Remove one of them.")
        return self


class NonNegative(Parameter):
    domain = (0.0, math.inf)


class Positive(NonNegative):
    default_scale = "log"


class ErrorSD(Positive):
    """One whose estimate may be 0. It then ends on this bound, which a search along its log can reach.

    The likelihood is level near 0, so a posterior under a flat prior on its log would be improper.
    """

    is_flat_on_value = True
    default_lower = 1e-4


class LogSquare(Parameter):
    """The log of a squared width, which is correlated with the position of its curve."""

    stands_for = "distance"


class Logit(Parameter):
    stands_for = "share"


class UsuallyNonNegative(Parameter):
    """Negative only where the user states a negative lower bound."""

    default_lower = 0.0


class UsuallyPositive(UsuallyNonNegative):
    default_scale = "log"


class StockScale(Positive):
    """The parameter that sets the size of the stock. Without a value, scal finds one from the data."""

    needs_value = False


class Steepness(Parameter):
    domain = (0.2, 1.0)


class Correlation(Parameter):
    domain = (-1.0, 1.0)


def fixed(value: float) -> Any:
    """The default of a key that holds a parameter."""
    return Field(default=value, validate_default=True)
