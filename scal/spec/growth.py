"""Growth curves, each with its keys and its equation.

To add one, subclass `GrowthForm` and list it in `AnyGrowth`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, PositiveFloat, Tag, model_validator

from scal.spec.lazy_jax import Array, Scalar, jnp
from scal.spec.parameter import Parameter, Positive, UsuallyPositive
from scal.spec.section import Invalid, Section

if TYPE_CHECKING:
    from scal.spec.biology import Size

# Before t0 the growth curve is negative. Such fish are given this share of the asymptotic length.
_MIN_SHARE = 1e-3
_MIN_LENGTH = 1e-3


@dataclass(frozen=True)
class GrowthInputs:
    """What the equations take beside the age."""

    parameters: Mapping[str, Array]
    """The form's parameters and `constants`, each by [..., sex, 1]."""
    ages: Array  # [age], on the first day of the year
    least_length: Array
    """The lower edge of the first length bin."""
    size: Size

    def plus_group_gap(self, rate: Array) -> Scalar:
        """By [..., sex, age]: the plus group's older fish leave this share of its gap to the asymptote."""
        size = self.size
        if size.plus_group == "at_plus_age":
            return 1.0
        span = len(self.ages) - 1
        years_older = np.arange(1 + span * (2 if size.plus_group == "curve" else 1))
        gap = jnp.exp(-rate * years_older) if size.plus_group == "curve" else 1 - years_older[None, :] / span
        abundance = np.exp(-size.plus_group_decay * years_older)
        return jnp.where(np.arange(span + 1) == span, (gap @ abundance)[..., None] / abundance.sum(), 1.0)


class GrowthForm(Section):
    """A form declares its parameters as fields, and its equations as static methods."""

    def constants(self) -> dict[str, float]:
        """The keys that the equations take, and that are not parameters."""
        return {}

    @staticmethod
    def mean_length(age: Array, inputs: GrowthInputs) -> Array:
        """By [..., sex, age], for fish that have always grown under these parameters."""
        raise NotImplementedError

    @staticmethod
    def length_sd(age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
        raise NotImplementedError

    @staticmethod
    def departure_kept(age: Array, years: float, inputs: GrowthInputs) -> Array:
        """The share of a fish's departure from the curve at `age` that is left after some more growth.

        It is 0 where fish always have the curve's own length.
        """
        raise NotImplementedError


class Growth(GrowthForm):
    """Von Bertalanffy mean length, with a constant CV."""

    asymptotic_length: Positive
    rate: Positive
    t0: Parameter
    cv: Positive

    @staticmethod
    def mean_length(age: Array, inputs: GrowthInputs) -> Array:
        """SL.10, with t0."""
        rate = inputs.parameters["rate"]
        gap = jnp.minimum(jnp.exp(-rate * (age - inputs.parameters["t0"])), 1 - _MIN_SHARE)
        return inputs.parameters["asymptotic_length"] * (1 - gap * inputs.plus_group_gap(rate))

    @staticmethod
    def length_sd(age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
        return inputs.parameters["cv"] * mean_length

    @staticmethod
    def departure_kept(age: Array, years: float, inputs: GrowthInputs) -> Array:
        return jnp.exp(-inputs.parameters["rate"] * years) * (age > inputs.parameters["t0"])


class GrowthBetweenAges(GrowthForm):
    """The same curve through the lengths at two ages (Schnute's form), and linear before the first."""

    young_age: float
    young_length: UsuallyPositive
    old_age: PositiveFloat | None = None
    old_length: Positive
    rate: Positive
    young_spread: Positive
    old_spread: Positive

    def constants(self) -> dict[str, float]:
        """Without an old age, the old length is the asymptote."""
        return {"young_age": self.young_age, "old_age": self.old_age or np.inf}

    @staticmethod
    def mean_length(age: Array, inputs: GrowthInputs) -> Array:
        young_age = inputs.parameters["young_age"]
        old_age = inputs.parameters["old_age"]
        young = inputs.parameters["young_length"]
        old = inputs.parameters["old_length"]
        rate = inputs.parameters["rate"]
        years_between = jnp.where(jnp.isinf(old_age), 1.0, old_age - young_age)
        asymptote = jnp.where(
            jnp.isinf(old_age), old, young - (old - young) / jnp.expm1(-rate * years_between)
        )
        gap = (asymptote - young) * jnp.exp(-rate * (age - young_age)) * inputs.plus_group_gap(rate)
        is_young = age < young_age
        newborn = jnp.maximum(inputs.least_length, _MIN_LENGTH)
        line = newborn + (young - newborn) * age / jnp.where(is_young, young_age, 1.0)
        return jnp.where(is_young, line, asymptote - gap)

    @staticmethod
    def length_sd(age: Array, mean_length: Array, inputs: GrowthInputs) -> Array:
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

    @staticmethod
    def departure_kept(age: Array, years: float, inputs: GrowthInputs) -> Array:
        return jnp.exp(-inputs.parameters["rate"] * years) * (age > inputs.parameters["young_age"])

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.old_age is not None and self.old_age <= self.young_age:
            raise Invalid("old_age is not above young_age", "Swap them.")
        return self


def _form_of(growth: Any) -> str:
    """The keys tell the form. A key of neither is refused as unknown."""
    keys = growth if isinstance(growth, Mapping) else getattr(growth, "__dict__", ())
    return "between ages" if any(key.startswith(("young", "old")) for key in map(str, keys)) else "from t0"


AnyGrowth = Annotated[
    Annotated[Growth, Tag("from t0")] | Annotated[GrowthBetweenAges, Tag("between ages")],
    Discriminator(_form_of),
]
