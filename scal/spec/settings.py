"""The model file: the stock, its biology and recruitment. Fleets have their own module."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from scal.spec.fleets import Fishery, Fleet
from scal.spec.parameter import Deviations, Parameter, Period, Positive, Steepness, StockScale
from scal.spec.section import Invalid, Section

KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3, "kt": 1e6, "lb": 0.45359237, "Mlb": 453592.37}
WeightUnit = Literal["g", "kg", "t", "kt", "lb", "Mlb"]

MOST_YEARS, MOST_AGES, MOST_BINS, MOST_FLEETS = 1000, 300, 1000, 100


class Units(Section):
    biomass: WeightUnit
    body_weight: WeightUnit
    length: str = "cm"


class _EvenBins(Section):
    first: float
    last: float
    width: PositiveFloat


class Stock(Period):
    """Without `first_year` and `last_year`, the model covers the years of its catch table."""

    first_age: int = Field(default=1, ge=0)
    plus_age: int = Field(le=MOST_AGES)
    length_bins: list[float] = Field(min_length=2, max_length=MOST_BINS)
    female_fraction: float = Field(default=0.5, gt=0, le=1)

    @field_validator("length_bins", mode="before")
    @classmethod
    def _list_even_bins(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        bins = _EvenBins.model_validate(value)
        steps = (bins.last - bins.first) / bins.width
        if not 1 <= steps < MOST_BINS or abs(steps - round(steps)) > 1e-9:
            raise Invalid(
                f"{bins.first:g} to {bins.last:g} by {bins.width:g} does not make 2 to {MOST_BINS} bins",
                "Give the lower edges of the first and last bins, a whole number of widths apart.",
            )
        return [round(bins.first + step * bins.width, 10) for step in range(round(steps) + 1)]

    @model_validator(mode="after")
    def _axes_increase(self) -> Self:
        if self.plus_age <= self.first_age:
            raise Invalid("plus_age is not above first_age", "The model needs at least two ages.")
        if self.length_bins[0] < 0 or any(a >= b for a, b in itertools.pairwise(self.length_bins)):
            raise Invalid("length_bins must rise from 0 or more", "List each bin's lower edge, in order.")
        return self


class Growth(Section):
    """Von Bertalanffy mean length, with normal spread about it."""

    asymptotic_length: Positive
    rate: Positive
    t0: Parameter
    cv: Positive


class Weight(Section):
    """Body weight = coefficient * length ** exponent."""

    coefficient: Positive
    exponent: Positive


class Biology(Section):
    natural_mortality: Positive
    growth: Growth
    weight: Weight


class Size(Section):
    """How lengths and weights at age follow from growth."""

    key: Literal["integrated", "density"] = "integrated"
    weight_by: Literal["length", "mean_length"] = "length"


class Maturity(Section):
    by: Literal["age", "length", "mean_length"]
    midpoint: Parameter
    width: Positive


class _Recruitment(Section):
    level: ClassVar[str]
    """The parameter that sets the size of the stock."""

    sd: Positive
    deviations: Deviations = Deviations()
    initial_deviations: Deviations = Deviations()


class MeanRecruitment(_Recruitment):
    level = "recruitment.mean"

    form: Literal["mean"]
    mean: StockScale = StockScale()


class BevertonHolt(_Recruitment):
    level = "recruitment.unfished"

    form: Literal["beverton_holt"]
    unfished: StockScale = StockScale()
    steepness: Steepness
    initial_recruits: Literal["equilibrium", "unfished"] = "equilibrium"


class Fishing(Section):
    """How F is found from the catch."""

    method: Literal["baranov", "newton_steps"] = "baranov"
    steps: PositiveInt | None = Field(default=None, le=20)
    max_f: PositiveFloat = 5.0
    shortfall_sd: PositiveFloat = 0.05

    @model_validator(mode="after")
    def _steps_go_with_their_method(self) -> Self:
        if (self.steps is None) == (self.method == "newton_steps"):
            raise Invalid("'steps' goes with method = \"newton_steps\"", "Give both, or neither.")
        return self


class Settings(Section):
    """Everything in a model file but the paths of its tables."""

    name: str = "Unnamed stock"
    description: str = ""
    units: Units
    stock: Stock
    biology: dict[Literal["female", "male", "combined"], Biology]
    size: Size = Size()
    maturity: Maturity
    recruitment: Annotated[MeanRecruitment | BevertonHolt, Field(discriminator="form")]
    fishing: Fishing = Fishing()
    fleets: dict[str, Fleet] = Field(max_length=MOST_FLEETS)

    @property
    def sexes(self) -> tuple[Any, ...]:
        """Spawners come first."""
        return ("combined",) if "combined" in self.biology else ("female", "male")

    @property
    def fisheries(self) -> dict[str, Fishery]:
        return {name: fleet for name, fleet in self.fleets.items() if isinstance(fleet, Fishery)}

    @field_validator("biology")
    @classmethod
    def _one_sex_or_two(cls, biology: dict[str, Biology]) -> dict[str, Biology]:
        if set(biology) not in ({"combined"}, {"female", "male"}):
            raise Invalid(
                "the sexes are incomplete or mixed",
                "Give [biology.female] and [biology.male], or [biology.combined] alone.",
            )
        return biology

    @field_validator("fleets")
    @classmethod
    def _someone_fishes(cls, fleets: dict[str, Fleet]) -> dict[str, Fleet]:
        if not any(isinstance(fleet, Fishery) for fleet in fleets.values()):
            raise Invalid("there is no fishery", 'Give at least one fleet kind = "fishery".')
        return fleets
