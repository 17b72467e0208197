"""The model file's biology: mortality, growth, weight, maturity and fecundity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    Tag,
    field_validator,
    model_validator,
)

from scal.spec.parameter import Parameter, Positive, UsuallyPositive
from scal.spec.section import Invalid, Section, require_one_of


def by_age(parameters: Mapping[str, Any]) -> dict[float, str]:
    """The keys of a table of parameters by age, youngest first."""
    try:
        ages = {float(key): key for key in parameters}
    except ValueError:
        ages = {}
    if not ages or len(ages) < len(parameters) or not all(0 <= age < 1e6 for age in ages):
        raise Invalid("the keys of this table must be different ages", "Write, say, { 1 = 0.3, 4 = 0.2 }.")
    return dict(sorted(ages.items()))


class Growth(Section):
    """Von Bertalanffy mean length, with normal spread about it."""

    asymptotic_length: Positive
    rate: Positive
    t0: Parameter
    cv: Positive


class GrowthBetweenAges(Section):
    """The same curve through the lengths at two ages (Schnute's form), and linear before the first."""

    young_age: float
    young_length: UsuallyPositive
    old_age: PositiveFloat | None = None
    old_length: Positive
    rate: Positive
    young_spread: Positive
    old_spread: Positive

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.old_age is not None and self.old_age <= self.young_age:
            raise Invalid("old_age is not above young_age", "Swap them.")
        return self


def _growth_form(growth: Any) -> str:
    keys = growth if isinstance(growth, Mapping) else getattr(growth, "__dict__", ())
    return "between ages" if any(key.startswith(("young", "old")) for key in map(str, keys)) else "from t0"


class Weight(Section):
    """Body weight = coefficient * length ** exponent."""

    coefficient: Positive
    exponent: Positive


class Biology(Section):
    natural_mortality: Positive | None = None
    natural_mortality_at_age: dict[str, Positive] | None = None
    growth: (
        Annotated[
            Annotated[Growth, Tag("from t0")] | Annotated[GrowthBetweenAges, Tag("between ages")],
            Discriminator(_growth_form),
        ]
        | None
    ) = None
    weight: Weight | None = None

    @field_validator("natural_mortality_at_age")
    @classmethod
    def _keys_are_ages(cls, table: dict[str, Positive] | None) -> dict[str, Positive] | None:
        return table if table is None or by_age(table) else None

    @model_validator(mode="after")
    def _has_one_mortality(self) -> Self:
        require_one_of(self, "natural_mortality", "natural_mortality_at_age")
        return self


class Size(Section):
    """How lengths and weights at age follow from growth."""

    key: Literal["integrated", "density"] = "integrated"
    weight_by: Literal["length", "mean_length"] = "length"
    steps_per_year: int = Field(default=1, ge=1, le=24)
    spread: Literal["cv", "sd"] = "cv"
    spread_by: Literal["length", "age"] = "length"
    added_sd: NonNegativeFloat = 0.0
    plus_group: Literal["at_plus_age", "curve", "line"] = "at_plus_age"
    plus_group_decay: PositiveFloat = 0.2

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


class FecundityAtAge(Section):
    """The spawning output of any female, mature or not."""

    form: Literal["at_age"]
    values: list[NonNegativeFloat]


class Spawning(Section):
    timing: float = Field(default=0.0, ge=0, lt=1)
    fecundity: Annotated[Fecundity | FecundityAtAge, Field(discriminator="form")] | None = None
    unit: str | None = None
    """A label for spawning output that is not a biomass."""
