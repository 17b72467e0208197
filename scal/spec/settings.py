"""The top level of the model file, with its units and the stock's axes. Other sections have their modules."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from scal.spec.advice import Projection, ReferencePoints
from scal.spec.ageing import AgeingError
from scal.spec.areas import MAX_AREAS, Area, Movement
from scal.spec.biology import Biology, FemaleFraction, GrowthPattern, Maturity, Sex, SexChange, Size, Spawning
from scal.spec.edges import MAX_BINS, listed_edges, require_rising
from scal.spec.fleets import Fishery, Fishing, Fleet, Predator
from scal.spec.forecast import Forecast
from scal.spec.parameter import Parameter
from scal.spec.periods import Period
from scal.spec.prior import ObjectiveSettings
from scal.spec.recruitment import Settlement
from scal.spec.seasons import Calendar, Seasons
from scal.spec.section import Invalid, Section
from scal.spec.states import ProcessError
from scal.spec.stock_recruit import Recruitment
from scal.spec.tags import Tags
from scal.spec.user_terms import Quantities, Terms
from scal.spec.vpa import Vpa, with_vpa_defaults

_POUND = 0.45359237
_KILOGRAMS = {
    "g": 1e-3,
    "kg": 1.0,
    "t": 1e3,
    "kt": 1e6,
    "lb": _POUND,
    "klb": _POUND * 1e3,
    "Mlb": _POUND * 1e6,
}
_FISH = {"fish": 1.0, "thousands": 1e3, "millions": 1e6}
WeightUnit = Literal["g", "kg", "t", "kt", "lb", "klb", "Mlb"]

MAX_YEARS = 1000
MAX_AGES = 300
MAX_FLEETS = 100


class Units(Section):
    biomass: WeightUnit
    body_weight: WeightUnit
    numbers: Literal["fish", "thousands", "millions"] = "fish"
    length: str = "cm"

    @property
    def to_biomass(self) -> float:
        """The biomass of one unit of numbers at one unit of body weight."""
        return _FISH[self.numbers] * _KILOGRAMS[self.body_weight] / _KILOGRAMS[self.biomass]


class Stock(Period):
    """Without `first_year` and `last_year`, the model covers the years of its catch table."""

    forecast_years: int = Field(default=0, ge=0, le=MAX_YEARS)
    first_age: int = Field(default=1, ge=0)
    plus_age: int = Field(le=MAX_AGES)
    summary_age: int | None = Field(default=None, ge=0)
    equilibrium_age: int | None = Field(default=None, le=10 * MAX_AGES)
    """Equilibria follow fish to this age. Older ones stay in place, under the last season's yearly rate."""
    length_bins: list[float] | None = Field(default=None, min_length=2, max_length=MAX_BINS)
    sample_length_bins: list[float] | None = Field(default=None, min_length=2, max_length=MAX_BINS)
    sample_age_bins: list[float] | None = Field(default=None, min_length=2, max_length=MAX_BINS)
    female_fraction: FemaleFraction = 0.5

    def sample_bins(self, axis: str) -> list[float]:
        """The lower edges of the bins in which the data give each "length" or "age"."""
        if axis == "length":
            return self.sample_length_bins or self.length_bins or []
        return self.sample_age_bins or [float(age) for age in range(self.first_age, self.plus_age + 1)]

    @field_validator("length_bins", "sample_length_bins", "sample_age_bins", mode="before")
    @classmethod
    def _list_even_bins(cls, value: Any) -> Any:
        return listed_edges(value)

    @model_validator(mode="after")
    def _axes_increase(self) -> Self:
        if self.plus_age <= self.first_age:
            raise Invalid("plus_age is not above first_age", "The model needs at least two ages.")
        if (self.summary_age or 0) > self.plus_age:
            raise Invalid("summary_age is above plus_age", "Lower it.")
        for key in ("length_bins", "sample_length_bins", "sample_age_bins"):
            require_rising(key, getattr(self, key))
        if self.sample_length_bins and self.sample_length_bins[-1] > (self.length_bins or [-1])[-1]:
            raise Invalid("sample_length_bins go beyond length_bins", "Extend length_bins.")
        return self


class Settings(Section):
    """Everything in a model file but the paths of its tables."""

    name: str = "Unnamed stock"
    description: str = ""
    method: Literal["age_structured"] = "age_structured"
    units: Units
    stock: Stock
    seasons: Seasons | None = None
    areas: dict[str, Area] | None = Field(default=None, min_length=2, max_length=MAX_AREAS)
    movement: Movement | None = None
    biology: dict[Sex, Biology]
    growth_patterns: dict[str, GrowthPattern] | None = Field(default=None, min_length=2)
    sex_change: SexChange | None = None
    size: Size = Size()
    maturity: Maturity | None = None
    spawning: Spawning = Spawning()
    recruitment: Recruitment
    process_error: ProcessError | None = None
    vpa: Vpa | None = None
    fishing: Fishing = Fishing()
    ageing_error: dict[str, AgeingError] | None = None
    fleets: dict[str, Fleet] = Field(max_length=MAX_FLEETS)
    tags: Tags | None = None
    reference_points: ReferencePoints = ReferencePoints()
    projection: Projection = Projection()
    forecast: Forecast | None = None
    objective: ObjectiveSettings = ObjectiveSettings()
    prior_only: dict[str, Parameter] | None = None
    terms: Terms | None = None
    quantities: Quantities | None = None

    # These and the next properties are described in `StockSettings`.
    has_ages: ClassVar[bool] = True
    biomass_name: ClassVar[str] = "spawning_biomass"
    loss: ClassVar[str] = "lognormal"
    reweights: ClassVar[bool] = False

    @property
    def resamples_residuals(self) -> bool:
        return self.vpa is not None

    @property
    def high_depletion_remedy(self) -> str:
        if self.vpa:
            return (
                "A VPA's unfished level comes from mean recruits, or from the curve that you give. Check "
                "those, the oldest age's F and the weights at age."
            )
        return (
            "Check the weights of the compositions, growth, selectivity and any trend in the recruitment "
            "deviations, and add an index of abundance if there is none."
        )

    @property
    def has_discards(self) -> bool:
        return any(map(self.releases_fish, self.fisheries.values()))

    def releases_fish(self, fishery: Fishery) -> bool:
        return bool(fishery.retention and (self.fishing.by_length or fishery.retention.by == "age"))

    @property
    def spawning_unit(self) -> str:
        return self.spawning.unit or self.units.biomass

    @property
    def biomass_definition(self) -> str | None:
        if len(self.sexes) > 1 or self.stock.female_fraction == 1:
            return None
        fraction = self.stock.female_fraction
        share = "a share" if isinstance(fraction, Parameter) else f"{100 * fraction:g}%"
        return (
            f"Spawning biomass counts {share} of the mature fish of this "
            "one-sex model, as females (stock.female_fraction)."
        )

    @property
    def reports_next_biomass(self) -> bool:
        return self.stock.forecast_years > 0

    @property
    def sexes(self) -> tuple[Any, ...]:
        """The names of the sexes, with the spawning sex first."""
        return ("combined",) if "combined" in self.biology else ("female", "male")

    @property
    def calendar(self) -> Calendar:
        months = tuple(self.seasons.months) if self.seasons else (12.0,)
        return Calendar(months, max(self.size.steps_per_year // len(months), 1))

    @property
    def area_names(self) -> list[str]:
        """A model without areas has one that has no name."""
        return list(self.areas or [""])

    @property
    def patterns(self) -> dict[str, GrowthPattern]:
        """A model without growth patterns has one that has no name."""
        return self.growth_patterns or {"": GrowthPattern()}

    @property
    def biologies(self) -> list[tuple[str, Biology]]:
        """By sex and then growth pattern: the section that gives its biology, with that section's key."""
        return [
            (f"growth_patterns.{name}.biology.{sex}", pattern.biology[sex])
            if pattern.biology and sex in pattern.biology
            else (f"biology.{sex}", self.biology[sex])
            for sex in self.sexes
            for name, pattern in self.patterns.items()
        ]

    @property
    def settlement_times(self) -> list[tuple[float, int]]:
        """The distinct timings and ages at which recruits settle."""
        settlements = (self.recruitment.settlements or {"": Settlement()}).values()
        return list(dict.fromkeys(settlement.time(self.stock.first_age) for settlement in settlements))

    @property
    def recruits_have_deviations(self) -> bool:
        """States and a VPA's recruits have none."""
        return not (self.process_error or self.vpa)

    def recruit_eras(self, years: range, forecast_years: int) -> dict[str, range]:
        """The years of each series of recruitment deviations."""
        return self.recruitment.eras(years, forecast_years) if self.recruits_have_deviations else {}

    @property
    def level(self) -> str:
        """The parameter that sets the size of the stock."""
        return self.recruitment.level

    @property
    def fisheries(self) -> dict[str, Fishery]:
        return {name: fleet for name, fleet in self.fleets.items() if isinstance(fleet, Fishery)}

    @property
    def predators(self) -> dict[str, Predator]:
        return {name: fleet for name, fleet in self.fleets.items() if isinstance(fleet, Predator)}

    @property
    def limited_fisheries(self) -> list[str]:
        """The fisheries whose catch is shaped by size limits."""
        fisheries = self.fisheries.items() if self.fishing.by_length else ()
        return [name for name, fishery in fisheries if fishery.retention and fishery.retention.size_limits]

    @property
    def has_lengths(self) -> bool:
        return all(biology.growth for biology in self.biology.values()) and bool(self.stock.length_bins)

    @property
    def has_weight_at_length(self) -> bool:
        return self.has_lengths and all(biology.weight for biology in self.biology.values())

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """The defaults that depend on another section.

        Recruits that are fitted with autocorrelation are projected with it, and a random walk by resampling.
        With process error or in a VPA, the first year's ages have no deviations.
        """
        if not isinstance(value, Mapping):
            return value
        if value.get("vpa") is not None:
            value = with_vpa_defaults(value)
        recruitment = value.get("recruitment")
        projection = value.get("projection", {})
        if not (isinstance(recruitment, Mapping) and isinstance(projection, Mapping)):
            return value
        if value.get("process_error") is not None or value.get("vpa") is not None:
            value = {**value, "recruitment": {"initial_deviations": None, **recruitment}}
        if recruitment.get("form") in ("random_walk", "past"):
            return {**value, "projection": {"recruitment": "recruits", **projection}}
        if recruitment.get("autocorrelation") is None:
            return value
        return {**value, "projection": {"autocorrelation": "fitted", **projection}}

    @field_validator("biology")
    @classmethod
    def _one_sex_or_two(cls, biology: dict[str, Biology]) -> dict[str, Biology]:
        if set(biology) not in ({"combined"}, {"female", "male"}):
            raise Invalid(
                "the sexes are incomplete or mixed",
                "Give [biology.female] and [biology.male], or [biology.combined] alone.",
            )
        if len({(type(section.growth), type(section.weight)) for section in biology.values()}) > 1:
            raise Invalid("the sexes' growth or weight have different keys", "Give both sexes the same keys.")
        return biology

    @field_validator("fleets")
    @classmethod
    def _someone_fishes(cls, fleets: dict[str, Fleet]) -> dict[str, Fleet]:
        if not any(isinstance(fleet, Fishery) for fleet in fleets.values()):
            raise Invalid("there is no fishery", 'Give at least one fleet kind = "fishery".')
        return fleets
