"""The model file's biology: its sections, and the curves of weight, maturity and fecundity."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    Tag,
    field_validator,
    model_validator,
)

from scal.spec.growth import AnyGrowth
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.mortality import Lorenzen, MortalityByMaturity, by_age
from scal.spec.parameter import Parameter, Positive
from scal.spec.seasons import SeasonKey
from scal.spec.section import Invalid, Section, require_one_of


class Weight(Section):
    coefficient: Positive
    exponent: Positive
    coefficient_by_season: dict[SeasonKey, Parameter] | None = None
    exponent_by_season: dict[SeasonKey, Parameter] | None = None
    """Each holds the log of a multiplier."""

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
    steps_per_year: int = Field(default=1, ge=1, le=208)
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
    male_share: PositiveFloat | None = None
    """Of the males' biomass, which is then added to the spawning output."""


class _Fraction(Parameter):
    domain = (0.0, 1.0)


FemaleFraction = Annotated[
    Annotated[float, Field(gt=0, le=1), Tag("a number")] | Annotated[_Fraction, Tag("a table")],
    Discriminator(lambda value: "a table" if isinstance(value, Mapping | Parameter) else "a number"),
]
Sex = Literal["female", "male", "combined"]


class GrowthPattern(Section):
    """Fish that differ in their biology all their lives. What a pattern leaves out is the model's own."""

    log_share: Parameter | None = None
    biology: dict[Sex, Biology] | None = None
    maturity: Maturity | None = None
    fecundity: Annotated[Fecundity | FecundityAtAge, Field(discriminator="form")] | None = None
    female_fraction: FemaleFraction | None = None


class SexChange(Section):
    """The share that changes at the end of a season rises with age along a cumulative normal.

    It is 0 at age 0, and `maximum` in the plus group.
    """

    from_sex: Literal["female", "male"] = "female"
    midpoint: Parameter
    sd: Positive
    maximum: _Fraction
    first_age: int = Field(default=0, ge=0)
    seasons: list[PositiveInt] | None = Field(default=None, min_length=1)
    after_ageing: bool = False
    """Whether the stock changes at the start of the next season, each age at the share of the one below it,
    and the plus group not at all. Equilibria and tags still change at the end of the season."""
