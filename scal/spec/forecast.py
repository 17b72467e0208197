"""The model file's [forecast]: the fishing of the model's own forecast. It does not enter the objective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveFloat, PositiveInt, Tag, model_validator

from scal.spec.periods import Years
from scal.spec.section import Invalid, Section, require_one_of

MAX_YEARS = 1000
Point = Literal["spr_target", "biomass_target", "msy", "f_0.1"]
Biomass = Literal[
    "reference_spawning_biomass",
    "unfished_spawning_biomass",
    "reference_unfished_spawning_biomass",
    "spawning_biomass_msy",
]
ByYear = Annotated[
    Annotated[NonNegativeFloat, Tag("a number")]
    | Annotated[
        dict[Annotated[str, Field(pattern=r"^-?\d+$")], NonNegativeFloat], Field(min_length=1), Tag("by year")
    ],
    Discriminator(lambda value: "by year" if isinstance(value, Mapping) else "a number"),
]
"""One number, or a table by year in which each value holds until the next."""


def by_year(setting: ByYear, years: Sequence[int], before: float) -> list[float]:
    """`before` is the value until the table's first year."""
    if not isinstance(setting, Mapping):
        return [setting] * len(years)
    stated = sorted((int(year), value) for year, value in setting.items())
    return [[before, *(value for start, value in stated if start <= year)][-1] for year in years]


class ForecastRule(Section):
    """F, or the catch per unit of biomass, falls to 0 between two shares `of` a spawning biomass."""

    linear_in: Literal["catch", "f"]
    upper: PositiveFloat
    lower: NonNegativeFloat = 0.0
    closed_below: PositiveFloat | None = None
    of: Annotated[
        Annotated[Biomass, Tag("a word")] | Annotated[PositiveFloat, Tag("a number")],
        Discriminator(lambda value: "a word" if isinstance(value, str) else "a number"),
    ] = "reference_spawning_biomass"
    joins: Literal["sharp", "logistic"] = "sharp"

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.upper <= self.lower:
            raise Invalid("the control rule's upper point is not above its lower", "Swap them.")
        return self


class ForecastCatch(Section):
    """One fishery's catch, in its own unit, or its F, in one year and season."""

    year: int
    fleet: str
    season: PositiveInt | None = None
    dead_catch: NonNegativeFloat | None = None
    landings: NonNegativeFloat | None = None
    f: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        require_one_of(self, "dead_catch", "landings", "f")
        return self


class ForecastGroup(Section):
    """Fisheries that together take a share of the catch of all the groups."""

    fleets: list[str] = Field(min_length=1)
    share: ByYear


class ForecastLimits(Section):
    """Applied to a year's catches in this order."""

    first_year: int | None = None
    fleets: dict[str, PositiveFloat] = Field(default_factory=dict)
    areas: dict[str, PositiveFloat] = Field(default_factory=dict)
    total: PositiveFloat | None = None
    groups: list[ForecastGroup] = Field(default_factory=list)

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not (self.fleets or self.areas or self.total or self.groups):
            raise Invalid("there is no cap or allocation", "Give fleets, areas, total or groups.")
        members = [name for group in self.groups for name in group.fleets]
        if twice := [name for name in members if members.count(name) > 1]:
            raise Invalid(f"'{twice[0]}' is in the groups twice", "Give each fishery one group.")
        return self


class Forecast(Section):
    years: int | None = Field(default=None, ge=1, le=MAX_YEARS)
    f: (
        Annotated[
            Annotated[Point, Tag("a word")] | Annotated[Years, Tag("years")],
            Discriminator(lambda value: "a word" if isinstance(value, str) else "years"),
        ]
        | None
    ) = None
    sum_of_rates: NonNegativeFloat | None = None
    max_sum_of_rates: PositiveFloat | None = None
    rule: ForecastRule | None = None
    buffer: ByYear = 1.0
    buffer_on: Literal["f", "catch"] = "f"
    fixed: list[ForecastCatch] = Field(default_factory=list)
    limits: ForecastLimits | None = None
    quota_of: Literal["dead_catch", "landings"] = "dead_catch"
    quota_in: Literal["biomass", "numbers"] = "biomass"
    follows_dates: bool = False
    recruitment_deviations: Literal["unforeseen", "foreseen", "none"] = "unforeseen"
    implementation_error: str | None = None
    unsupported: list[str] = Field(default_factory=list)
    """Options of another program's files for which the forecast is refused. The model can be fitted."""

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if not self.unsupported:
            require_one_of(self, "f", "sum_of_rates")
        places = [(catch.year, catch.season or 1, catch.fleet) for catch in self.fixed]
        if len(set(places)) < len(places):
            year, _, fleet = next(place for place in places if places.count(place) > 1)
            raise Invalid(f"'{fleet}' is fixed twice in {year}", "Remove one of them.")
        return self

    @property
    def uses_msy(self) -> bool:
        return self.f == "msy" or (self.rule is not None and self.rule.of == "spawning_biomass_msy")

    @property
    def stated_years(self) -> list[int]:
        """The years in which any setting begins to apply."""
        groups = self.limits.groups if self.limits else []
        tables = [self.buffer, *(group.share for group in groups)]
        years = [int(year) for table in tables if isinstance(table, Mapping) for year in table]
        years += [catch.year for catch in self.fixed]
        return [*years, self.limits.first_year] if self.limits and self.limits.first_year else years
