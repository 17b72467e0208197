"""The model file's biology: its sections, and the curves of weight, maturity and fecundity."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from scal.spec.growth import AnyGrowth
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.mortality import Lorenzen, MortalityByMaturity, by_age
from scal.spec.parameter import Parameter, Positive
from scal.spec.section import Invalid, Section, require_one_of


class Weight(Section):
    coefficient: Positive
    exponent: Positive

    @staticmethod
    def at_length(length: Array, coefficient: Array, exponent: Array) -> Array:
        """SL.11."""
        return coefficient * length**exponent


class Biology(Section):
    natural_mortality: Positive | None = None
    natural_mortality_at_age: dict[str, Positive] | None = None
    mortality_ages: Literal["calendar", "interpolated", "extrapolated"] = "calendar"
    lorenzen: Lorenzen | None = None
    mortality_by_maturity: MortalityByMaturity | None = None
    growth: AnyGrowth | None = None
    weight: Weight | None = None

    @field_validator("natural_mortality_at_age")
    @classmethod
    def _keys_are_ages(cls, table: dict[str, Positive] | None) -> dict[str, Positive] | None:
        return table if table is None or by_age(table) else None

    @model_validator(mode="after")
    def _has_one_mortality(self) -> Self:
        """With neither key, M comes from a table."""
        if self.natural_mortality or self.natural_mortality_at_age:
            require_one_of(self, "natural_mortality", "natural_mortality_at_age")
        if (self.lorenzen or self.mortality_by_maturity) and not (self.natural_mortality and self.growth):
            raise Invalid("M by size needs 'natural_mortality' and 'growth'", "Give both.")
        if self.lorenzen and self.mortality_by_maturity:
            raise Invalid("M has two forms", "Remove 'lorenzen' or 'mortality_by_maturity'.")
        if self.mortality_ages != "calendar" and not self.natural_mortality_at_age:
            raise Invalid("'mortality_ages' goes with 'natural_mortality_at_age'", "Remove it.")
        return self


class Platoons(Section):
    """Parts of a year class that stay smaller or larger than its mean, from the smallest to the largest."""

    shares: list[PositiveFloat] = Field(min_length=3, max_length=9)
    sd_ratio: Positive
    """The SD of length within a platoon over that between them."""

    @model_validator(mode="after")
    def _has_a_middle(self) -> Self:
        if len(self.shares) % 2 == 0:
            raise Invalid("platoons are an odd number", "Give 3 or 5 shares, as in [0.15, 0.7, 0.15].")
        return self


class Size(Section):
    """How lengths and weights at age follow from growth."""

    key: Literal["integrated", "density", "lognormal"] = "integrated"
    weight_by: Literal["length", "mean_length"] = "length"
    steps_per_year: int = Field(default=1, ge=1, le=24)
    spread: Literal["cv", "sd"] = "cv"
    spread_by: Literal["length", "age"] = "length"
    added_sd: NonNegativeFloat = 0.0
    plus_group: Literal["at_plus_age", "curve", "line"] = "at_plus_age"
    plus_group_decay: PositiveFloat = 0.2
    platoons: Platoons | None = None
    varying_growth: Literal["curve", "increments"] = "curve"
    cohort_growth: Positive | None = None
    binning: Literal["even", "stepwise"] = "even"

    @model_validator(mode="after")
    def _keys_suit_each_other(self) -> Self:
        if self.cohort_growth and self.varying_growth != "increments":
            raise Invalid("cohort_growth multiplies increments", 'Set varying_growth = "increments".')
        if self.key == "lognormal" and self.spread != "sd":
            raise Invalid("the spreads of lognormal lengths are SDs of their logs", 'Set spread = "sd".')
        return self

    def step_of(self, timing: float | None) -> int:
        """The part of the year whose sizes a sample sees. One taken through the year sees mid-year sizes."""
        return min(
            int((0.5 if timing is None else timing) * self.steps_per_year + 1e-8), self.steps_per_year - 1
        )


class Maturity(Section):
    by: Literal["age", "length", "mean_length"]
    midpoint: Parameter | None = None
    width: Positive | None = None
    slope: Parameter | None = None
    values: list[NonNegativeFloat] | None = None
    first_age: int = Field(default=1, ge=0)

    @staticmethod
    def share(x: Array, midpoint: Array, width: Array | None = None, slope: Array | None = None) -> Array:
        """Half are mature at `midpoint`, and 0.95 one `width` above. A rising curve's `slope` is negative."""
        if slope is not None:
            return jax.nn.sigmoid(slope * (midpoint - x))
        assert width is not None
        return jax.nn.sigmoid(math.log(19) * (x - midpoint) / width)

    @model_validator(mode="after")
    def _is_a_curve_or_a_list(self) -> Self:
        require_one_of(self, "width", "slope", "values")
        require_one_of(self, "midpoint", "values")
        if self.values is not None and self.by == "mean_length":
            raise Invalid("values cannot be listed by mean length", 'Set by to "age" or "length".')
        return self


class Fecundity(Section):
    """The spawning output of a mature female, in place of her weight."""

    form: Literal["power", "linear", "per_weight"]
    by: Literal["weight", "length"] = "weight"
    a: Parameter
    b: Parameter


FECUNDITY: dict[str, Callable[[Array, Array, Array], Array]] = {
    "power": lambda x, a, b: a * x**b,
    "linear": lambda x, a, b: jnp.maximum(a + b * x, 0.0),
    "per_weight": lambda x, a, b: a + b * x,
}
"""By form, at the weight or length `x`. The last is the output for each unit of body weight."""


class FecundityAtAge(Section):
    """The spawning output of any female, mature or not."""

    form: Literal["at_age"]
    values: list[NonNegativeFloat]


class Spawning(Section):
    timing: float = Field(default=0.0, ge=0, lt=1)
    fecundity: Annotated[Fecundity | FecundityAtAge, Field(discriminator="form")] | None = None
    unit: str | None = None
    """A label for spawning output that is not a biomass."""
