"""Growth curves, each with its keys and its equation.

To add one, subclass `GrowthForm` and list it in `AnyGrowth`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, PositiveFloat, Tag, model_validator

from scal.spec.lazy_jax import Array, Scalar, jax, jnp
from scal.spec.mortality import by_age
from scal.spec.parameter import Parameter, Positive, UsuallyPositive
from scal.spec.seasons import Calendar
from scal.spec.section import Invalid, Section

if TYPE_CHECKING:
    from scal.spec.biology import Size

# Before t0 the growth curve is negative. Such fish are given this share of the asymptotic length.
_MIN_SHARE = 1e-3
_MIN_LENGTH = 1e-3


@dataclass(frozen=True)
class GrowthInputs:
    """What the equations take."""

    parameters: Mapping[str, Array]
    """The form's parameters and `constants`, each by [..., group, 1]."""
    ages: Array  # [age], on the first day of the year
    least_length: Array
    """The lower edge of the first length bin."""
    size: Size
    calendar: Calendar
    settled_at: Array | None = None
    """By [group, 1]: the age at which growth starts, where that is not 0."""

    def age(self, time: float) -> Array:
        """Since settlement, at this fraction of the year."""
        if self.settled_at is None:
            return self.ages + time
        return jnp.maximum(self.ages + time - self.settled_at, 0.0)

    def replacing(self, **parameters: Array) -> GrowthInputs:
        return replace(self, parameters={**self.parameters, **parameters})

    def plus_group_gap(self, rate: Array) -> Scalar:
        """By [..., group, age]: the plus group's older fish leave this share of its gap to the asymptote."""
        size = self.size
        if size.plus_group == "at_plus_age":
            return 1.0
        span = len(self.ages) - 1
        years_older = np.arange(1 + span * (2 if size.plus_group == "curve" else 1))
        gap = jnp.exp(-rate * years_older) if size.plus_group == "curve" else 1 - years_older[None, :] / span
        abundance = np.exp(-size.plus_group_decay * years_older)
        return jnp.where(np.arange(span + 1) == span, (gap @ abundance)[..., None] / abundance.sum(), 1.0)


def without_shrinking(increment: Array) -> Array:
    """The increment if it is well above 0, and 0 if it is well below, with a smooth change between."""
    return increment * jax.nn.sigmoid(200 * increment / (1 + jnp.abs(increment)))


class GrowthForm(Section):
    """A form declares its parameters as fields, and its equations as class methods.

    Lengths are by [..., group, age], and `time` is a fraction of the year.
    """

    def constants(self, ages: range) -> dict[str, float | np.ndarray]:
        """What the equations take that is not a parameter: numbers, or vectors by age."""
        return {}

    @classmethod
    def mean_length(cls, time: float, inputs: GrowthInputs) -> Array:
        """Of fish that have always grown under these parameters."""
        raise NotImplementedError

    @classmethod
    def length_sd(cls, age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
        raise NotImplementedError

    @classmethod
    def asymptote(cls, inputs: GrowthInputs) -> Array:
        raise NotImplementedError

    @classmethod
    def oldest_rate(cls, inputs: GrowthInputs) -> Array:
        """The rate that sets the asymptote and the plus group's length."""
        return inputs.parameters["rate"]

    @classmethod
    def rate_at_age(cls, inputs: GrowthInputs) -> Array:
        return inputs.parameters["rate"]

    @classmethod
    def grown(cls, length: Array, time: float, inputs: GrowthInputs) -> Array:
        """From the length on the first day of the year."""
        return length - (cls.asymptote(inputs) - length) * jnp.expm1(-cls.rate_at_age(inputs) * time)

    @classmethod
    def has_history(cls, inputs: GrowthInputs) -> Array:
        """False where fish always have the curve's own length, whatever their growth has been."""
        raise NotImplementedError


class Growth(GrowthForm):
    """Von Bertalanffy mean length, with a constant CV."""

    asymptotic_length: Positive
    rate: Positive
    t0: Parameter
    cv: Positive

    @classmethod
    def mean_length(cls, time: float, inputs: GrowthInputs) -> Array:
        """SL.10, with t0."""
        rate = inputs.parameters["rate"]
        gap = jnp.minimum(jnp.exp(-rate * (inputs.age(time) - inputs.parameters["t0"])), 1 - _MIN_SHARE)
        return cls.asymptote(inputs) * (1 - gap * inputs.plus_group_gap(rate))

    @classmethod
    def length_sd(cls, age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
        return inputs.parameters["cv"] * mean_length

    @classmethod
    def asymptote(cls, inputs: GrowthInputs) -> Array:
        return inputs.parameters["asymptotic_length"]

    @classmethod
    def has_history(cls, inputs: GrowthInputs) -> Array:
        return inputs.age(0) > inputs.parameters["t0"]


class GrowthBetweenAges(GrowthForm):
    """The same curve through the lengths at two ages (Schnute's form), and linear before the first."""

    young_length_is_by_cohort: ClassVar[bool] = True
    """Under growth by increments: whether a cohort leaves the line from its own young length."""

    young_age: float
    young_length: UsuallyPositive
    old_age: PositiveFloat | None = None
    old_length: Positive
    rate: Positive
    young_spread: Positive
    old_spread: Positive

    def constants(self, ages: range) -> dict[str, float | np.ndarray]:
        """Without an old age, the old length is the asymptote."""
        return {"young_age": self.young_age, "old_age": self.old_age or np.inf}

    @classmethod
    def asymptote(cls, inputs: GrowthInputs) -> Array:
        parameters = inputs.parameters
        return _limit(parameters["young_length"], parameters["old_length"], cls.oldest_rate(inputs), inputs)

    @classmethod
    def line(cls, age: Array, young_length: Array, inputs: GrowthInputs) -> Array:
        """The length before the young age."""
        young_age = inputs.parameters["young_age"]
        newborn = jnp.maximum(inputs.least_length, _MIN_LENGTH)
        return newborn + (young_length - newborn) * age / jnp.where(age < young_age, young_age, 1.0)

    @classmethod
    def from_young_age(cls, age: Array, young_length: Array, inputs: GrowthInputs) -> Array:
        """The length of fish that had `young_length` at the young age."""
        years = age - inputs.parameters["young_age"]
        asymptote = cls.asymptote(inputs)
        return asymptote - (asymptote - young_length) * jnp.exp(-inputs.parameters["rate"] * years)

    @classmethod
    def mean_length(cls, time: float, inputs: GrowthInputs) -> Array:
        age = inputs.age(time)
        young_age = inputs.parameters["young_age"]
        young = inputs.parameters["young_length"]
        rate = inputs.parameters["rate"]
        asymptote = cls.asymptote(inputs)
        gap = (asymptote - young) * jnp.exp(-rate * (age - young_age)) * inputs.plus_group_gap(rate)
        return jnp.where(age < young_age, cls.line(age, young, inputs), asymptote - gap)

    @classmethod
    def length_sd(cls, age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
        """The CV or the SD is linear in length or in age between the two ages, and constant outside them."""
        parameters = inputs.parameters
        young_age = parameters["young_age"]
        old_age = jnp.minimum(parameters["old_age"], inputs.ages[-1])
        if inputs.size.spread_by == "length":
            young = parameters["young_length"]
            position = (mean_length - young) / (parameters["old_length"] - young)
        else:
            position = (age - young_age) / (old_age - young_age)
        position = jnp.where(age < young_age, 0.0, jnp.where(age >= old_age, 1.0, position))
        spread = parameters["young_spread"] + position * (
            parameters["old_spread"] - parameters["young_spread"]
        )
        return spread * mean_length if inputs.size.spread == "cv" else spread

    @classmethod
    def has_history(cls, inputs: GrowthInputs) -> Array:
        return inputs.age(0) > inputs.parameters["young_age"]

    @classmethod
    def grows_by_increments(cls, inputs: GrowthInputs) -> Array:
        """True for the ages after the one in whose year the last step of growth passes the young age."""
        has_passed = inputs.age(inputs.calendar.step_times[-1]) > inputs.parameters["young_age"]
        return jnp.cumsum(has_passed, axis=-1) > 1

    @classmethod
    def after_increment(cls, length: Array, factor: Array, time: float, inputs: GrowthInputs) -> Array:
        """The length `time` later, where fish cannot shrink. `factor` multiplies the increment."""
        gap = cls.asymptote(inputs) - length
        return length - factor * without_shrinking(gap) * jnp.expm1(-cls.rate_at_age(inputs) * time)

    @classmethod
    def entering_plus_group(cls, grown: Array, plus_length: Array, factor: Array) -> Array:
        """Under growth by increments: the length that the fish have as they join the plus group."""
        return grown

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.old_age is not None and self.old_age <= self.young_age:
            raise Invalid("old_age is not above young_age", "Swap them.")
        return self


def _limit(young: Array, old: Array, rate: Array, inputs: GrowthInputs) -> Array:
    """The asymptote of a von Bertalanffy curve through these values at the young and old ages."""
    old_age = inputs.parameters["old_age"]
    years_between = jnp.where(jnp.isinf(old_age), 1.0, old_age - inputs.parameters["young_age"])
    return jnp.where(jnp.isinf(old_age), old, young - (old - young) / jnp.expm1(-rate * years_between))


class _FromFirstDay(GrowthBetweenAges):
    """A curve whose older fish grow through the year from their lengths on its first day."""

    @classmethod
    def first_day(cls, inputs: GrowthInputs) -> Array:
        """Of single ages. It need only be right where they grow by increments."""
        age = jnp.maximum(inputs.age(0), inputs.parameters["young_age"])
        return cls.from_young_age(age, inputs.parameters["young_length"], inputs)

    @classmethod
    def mean_length(cls, time: float, inputs: GrowthInputs) -> Array:
        age = inputs.age(time)
        young_age = inputs.parameters["young_age"]
        young = inputs.parameters["young_length"]
        asymptote = cls.asymptote(inputs)
        start = asymptote - (asymptote - cls.first_day(inputs)) * inputs.plus_group_gap(
            cls.oldest_rate(inputs)
        )
        early = cls.from_young_age(jnp.maximum(age, young_age), young, inputs)
        length = jnp.where(cls.grows_by_increments(inputs), cls.grown(start, time, inputs), early)
        return jnp.where(age < young_age, cls.line(age, young, inputs), length)


class Richards(_FromFirstDay):
    """Length to the power `shape` follows the von Bertalanffy curve (Schnute 1981)."""

    young_length_is_by_cohort = False

    form: Literal["richards"]
    shape: Parameter

    @classmethod
    def _raised_asymptote(cls, inputs: GrowthInputs) -> Array:
        young, old = (
            inputs.parameters[key] ** inputs.parameters["shape"] for key in ("young_length", "old_length")
        )
        return _limit(young, old, inputs.parameters["rate"], inputs)

    @classmethod
    def _after(cls, length: Array, years: Scalar, inputs: GrowthInputs) -> Array:
        shape = inputs.parameters["shape"]
        limit = cls._raised_asymptote(inputs)
        raised = limit - (limit - length**shape) * jnp.exp(-inputs.parameters["rate"] * years)
        return jnp.exp(jnp.log(raised) / shape)

    @classmethod
    def asymptote(cls, inputs: GrowthInputs) -> Array:
        return cls._raised_asymptote(inputs) ** (1 / inputs.parameters["shape"])

    @classmethod
    def from_young_age(cls, age: Array, young_length: Array, inputs: GrowthInputs) -> Array:
        return cls._after(young_length, age - inputs.parameters["young_age"], inputs)

    @classmethod
    def grown(cls, length: Array, time: float, inputs: GrowthInputs) -> Array:
        return cls._after(length, time, inputs)

    @classmethod
    def after_increment(cls, length: Array, factor: Array, time: float, inputs: GrowthInputs) -> Array:
        increment = factor * (cls.grown(length, time, inputs) - length)
        return length + jnp.where(inputs.ages < inputs.ages[-1], without_shrinking(increment), increment)

    @classmethod
    def entering_plus_group(cls, grown: Array, plus_length: Array, factor: Array) -> Array:
        return plus_length + without_shrinking(grown - plus_length)

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        if self.shape.value == 0:
            raise Invalid("the shape cannot be 0", "For the Gompertz curve give a small one, such as 0.001.")
        return self


class RateByAge(_FromFirstDay):
    """Von Bertalanffy growth whose rate is multiplied at some ages.

    A multiplier acts on its age and all "older" ones, on it and all "younger" ones, or at that "age" alone.
    """

    form: Literal["rate_by_age"]
    multipliers: dict[str, Positive]
    acting_on: Literal["older", "younger", "age"] = "older"

    def constants(self, ages: range) -> dict[str, float | np.ndarray]:
        compare = {"older": np.greater_equal, "younger": np.less_equal, "age": np.equal}[self.acting_on]
        acts = {f"acts.{key}": compare(ages, age) for age, key in by_age(self.multipliers).items()}
        return super().constants(ages) | acts | {"oldest_is_multiplied": self.acting_on == "older"}

    @classmethod
    def rate_at_age(cls, inputs: GrowthInputs) -> Array:
        rate = inputs.parameters["rate"]
        for key in (key.removeprefix("acts.") for key in inputs.parameters if key.startswith("acts.")):
            rate = rate * jnp.where(
                inputs.parameters[f"acts.{key}"], inputs.parameters[f"multipliers.{key}"], 1.0
            )
        return rate

    @classmethod
    def oldest_rate(cls, inputs: GrowthInputs) -> Array:
        parameters = inputs.parameters
        return jnp.where(
            parameters["oldest_is_multiplied"], cls.rate_at_age(inputs)[..., -1:], parameters["rate"]
        )

    @classmethod
    def from_young_age(cls, age: Array, young_length: Array, inputs: GrowthInputs) -> Array:
        asymptote = cls.asymptote(inputs)
        years = age - inputs.parameters["young_age"]
        return asymptote - (asymptote - young_length) * jnp.exp(-cls.rate_at_age(inputs) * years)

    @classmethod
    def first_day(cls, inputs: GrowthInputs) -> Array:
        """Each year's growth is at the rate of the age on its first day."""
        rate = cls.rate_at_age(inputs)
        year_before = jnp.concatenate([rate[..., :1], rate[..., :-1]], axis=-1)
        is_older = cls.grows_by_increments(inputs)
        is_last_younger = ~is_older & jnp.roll(is_older, -1, axis=-1)
        years = jnp.where(is_older, 1.0, is_last_younger * (inputs.age(0) - inputs.parameters["young_age"]))
        asymptote = cls.asymptote(inputs)
        gap = jnp.exp(-jnp.cumsum(year_before * years, axis=-1))
        return asymptote - (asymptote - inputs.parameters["young_length"]) * gap

    @model_validator(mode="after")
    def _keys_are_whole_ages(self) -> Self:
        if any(age % 1 for age in by_age(self.multipliers)):
            raise Invalid("a multiplier is not at a whole age", "Write, say, { 3 = 0.8 }.")
        return self


class Cessation(_FromFirstDay):
    """Growth at a steady `rate`, in length a year, that stops along a logistic (Maunder and others 2018).

    The young length is that at settlement, and the old length is the asymptote.
    """

    form: Literal["cessation"]
    young_age: float = 0.0
    shape: Positive

    @classmethod
    def _gain(cls, age: Array, inputs: GrowthInputs) -> Array:
        rate = inputs.parameters["rate"]
        shape = inputs.parameters["shape"]
        span = (inputs.parameters["old_length"] - inputs.parameters["young_length"]) * shape / rate
        midpoint = span + jnp.log1p(-jnp.exp(-span))  # times the shape
        return rate * (age + (jax.nn.softplus(-midpoint) - jax.nn.softplus(shape * age - midpoint)) / shape)

    @classmethod
    def from_young_age(cls, age: Array, young_length: Array, inputs: GrowthInputs) -> Array:
        return young_length + cls._gain(age, inputs)

    @classmethod
    def grown(cls, length: Array, time: float, inputs: GrowthInputs) -> Array:
        """Whole seasons are at the year's mean rate, and the rest at that of the year that follows `time`."""
        calendar = inputs.calendar
        whole = 1.0 if time == 1 else calendar.starts[calendar.season_of(time)]
        if whole:
            yearly = cls._gain(inputs.age(0) + 1, inputs) - cls._gain(inputs.age(0), inputs)
            length = length + whole * (yearly if time == 1 else (inputs.age(whole) > 0) * yearly)
        age = inputs.age(time)
        return length + (age > 0) * (time - whole) * (cls._gain(age + 1, inputs) - cls._gain(age, inputs))

    @classmethod
    def grows_by_increments(cls, inputs: GrowthInputs) -> Array:
        return jnp.array(True)

    @classmethod
    def after_increment(cls, length: Array, factor: Array, time: float, inputs: GrowthInputs) -> Array:
        factor = jnp.where(inputs.ages < inputs.ages[-1], factor, 1.0)
        return length + factor * time * (cls.grown(length, 1.0, inputs) - length)

    @classmethod
    def entering_plus_group(cls, grown: Array, plus_length: Array, factor: Array) -> Array:
        difference = factor * (grown - plus_length)
        return plus_length + jnp.where(difference < 0, without_shrinking(difference), difference)

    @model_validator(mode="after")
    def _runs_from_settlement(self) -> Self:
        if self.young_age or self.old_age:
            raise Invalid("this curve runs from age 0 to its asymptote", "Remove young_age and old_age.")
        return self


_NAMED_FORMS = ("richards", "rate_by_age", "cessation")


def _form_of(growth: Any) -> str:
    """Without `form`, the keys tell it. A key of neither is refused as unknown."""
    keys = growth if isinstance(growth, Mapping) else getattr(growth, "__dict__", {})
    if "form" in keys:
        return str(keys["form"])
    return "between ages" if any(key.startswith(("young", "old")) for key in map(str, keys)) else "from t0"


def _require_known_form(growth: Any) -> Any:
    if isinstance(growth, Mapping) and growth.get("form", _NAMED_FORMS[0]) not in _NAMED_FORMS:
        remedy = f"Use one of {', '.join(_NAMED_FORMS)}. For von Bertalanffy growth, leave 'form' out."
        raise Invalid(f"{growth['form']!r} is not a known form of growth", remedy)
    return growth


AnyGrowth = Annotated[
    Annotated[Growth, Tag("from t0")]
    | Annotated[GrowthBetweenAges, Tag("between ages")]
    | Annotated[Richards, Tag("richards")]
    | Annotated[RateByAge, Tag("rate_by_age")]
    | Annotated[Cessation, Tag("cessation")],
    Discriminator(_form_of),
    BeforeValidator(_require_known_form),
]
