"""The model file's sections for reference points and projections. Neither enters the objective."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    Tag,
    field_validator,
    model_validator,
)

from scal.spec.periods import Period, Years
from scal.spec.section import Invalid, Section, require_one_of

YearsOrForecast = Annotated[
    Annotated[Years, Tag("years")] | Annotated[Literal["forecast"], Tag("a word")],
    Discriminator(lambda value: "a word" if isinstance(value, str) else "years"),
]


RelativeF = dict[
    str,
    Annotated[
        Annotated[NonNegativeFloat, Tag("a number")] | Annotated[list[NonNegativeFloat], Tag("by season")],
        Discriminator(lambda value: "by season" if isinstance(value, list) else "a number"),
    ],
]


def yearly_totals(relative_f: RelativeF) -> dict[str, float]:
    return {name: sum(f) if isinstance(f, list) else f for name, f in relative_f.items()}


class UnfishedFromRecruits(Period):
    """Unfished spawning biomass without a stock-recruit curve, as the IPHC defines it.

    It is the mean number of fish at `age` over the period, times a stated `spawners_per_recruit`.
    """

    spawners_per_recruit: PositiveFloat
    age: NonNegativeInt


class Exploitable(Section):
    """Exploitable biomass: the fish that a fleet lands, or a selectivity at age, optionally by sex."""

    fleet: str | None = None
    at_age: list[NonNegativeFloat] | None = None
    male_at_age: list[NonNegativeFloat] | None = None

    @model_validator(mode="after")
    def _is_a_fleet_or_a_list(self) -> Self:
        require_one_of(self, "fleet", "at_age")
        require_one_of(self, "fleet", "male_at_age" if self.male_at_age else "at_age")
        return self


class ReferencePoints(Section):
    """Biology, selectivity and F are averaged over their periods, which default to the last year."""

    biology: Years | None = None
    selectivity: Years | None = None
    allocation: Years | None = None
    regime: Years | None = None
    distribution: Years | None = None
    relative_f: RelativeF | None = None
    spr_target: float | None = Field(default=None, gt=0, lt=1)
    biomass_target: float | None = Field(default=None, gt=0, lt=1)
    biomass_limit: float | None = Field(default=None, gt=0, lt=1)
    """For the report's status and plots."""
    msy_proxy: Literal["spr_target", "biomass_target"] | None = None
    msy_limit: float | None = Field(default=None, gt=1)
    yield_of: Literal["landings", "dead_catch"] = "landings"
    curve_biology: Literal["reference", "first_year"] = "reference"
    target_biology: Literal["reference", "first_year"] = "reference"
    f: Literal["apical", "sum", "biomass_rate", "numbers_rate", "mean", "mean_by_numbers"] = "apical"
    f_ages: list[int] | None = Field(default=None, min_length=2, max_length=2)
    unfished: UnfishedFromRecruits | None = None
    empirical: Years | None = None
    status_quo: Years | None = None
    mean_recruits: Years | None = None
    exploitable: Exploitable | None = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.allocation and self.relative_f is not None:
            raise Invalid("'allocation' and 'relative_f' both share out the F", "Give one of them.")
        if self.relative_f is not None and not any(yearly_totals(self.relative_f).values()):
            raise Invalid("no fishery has a relative F above 0", "Give one, or remove relative_f.")
        if self.biomass_limit and not self.biomass_limit < (self.biomass_target or 0):
            raise Invalid(
                "the biomass limit has no biomass_target above it", "Give one, or remove the limit."
            )
        if self.msy_proxy and getattr(self, self.msy_proxy) is None:
            raise Invalid(f"there is no {self.msy_proxy} to stand for MSY", "Give it, or remove msy_proxy.")
        if self.msy_limit and (self.msy_proxy or not self.biomass_target):
            raise Invalid(
                "msy_limit bounds a search by the F of biomass_target", "Give that, and no msy_proxy."
            )
        if (self.f_ages is None) == self.f.startswith("mean"):
            raise Invalid("'f_ages' goes with a mean F", "Give both, or neither.")
        return self


class FutureLimits(Section):
    minimum: NonNegativeFloat = 0.0
    maximum: PositiveFloat | None = None
    large_fish_survive: bool = False
    by: Literal["length", "mean_length"] | None = None

    @model_validator(mode="after")
    def _allows_some_size(self) -> Self:
        if self.maximum is not None and self.maximum <= self.minimum:
            raise Invalid("the maximum is not above the minimum", "Swap them.")
        if self.large_fish_survive and self.maximum is None:
            raise Invalid("no large fish are released without a maximum", "Give one.")
        return self


class IntermediateYear(Section):
    """The fishing of the first year without catch data."""

    catch: NonNegativeFloat | None = None
    f: (
        Annotated[
            Annotated[NonNegativeFloat, Tag("a number")] | Annotated[Literal["status_quo"], Tag("a word")],
            Discriminator(lambda value: "a word" if isinstance(value, str) else "a number"),
        ]
        | None
    ) = None

    @model_validator(mode="after")
    def _is_a_catch_or_an_f(self) -> Self:
        require_one_of(self, "catch", "f")
        return self


class Projection(Section):
    biology: YearsOrForecast | None = None
    natural_mortality: Years | None = None
    selectivity: YearsOrForecast | None = None
    regime: YearsOrForecast | None = None
    allocation: Years | None = None
    shares: dict[str, NonNegativeFloat] | None = None
    relative_f: RelativeF | None = None
    seasons: dict[str, list[NonNegativeFloat]] | None = None
    distribution: Years | None = None
    split: Literal["catch", "f"] | None = None
    catch_of: Literal["landings", "dead_catch"] | None = None
    fixed: dict[str, NonNegativeFloat | Literal["last"]] = Field(default_factory=dict)
    interim_catch: list[NonNegativeFloat] = Field(default_factory=list, max_length=100)
    intermediate_year: IntermediateYear | None = None
    recruitment: Literal["curve", "deviations", "recruits"] = "curve"
    recruitment_years: Years | None = None
    recruitment_sd: NonNegativeFloat | None = None
    autocorrelation: Annotated[
        Annotated[float, Field(gt=-1, lt=1), Tag("a number")] | Annotated[Literal["fitted"], Tag("a word")],
        Discriminator(lambda value: "a word" if isinstance(value, str) else "a number"),
    ] = 0.0
    bias_correction: bool | None = None
    steepness: float | None = Field(default=None, gt=0.2)
    size_limits: FutureLimits | None = None

    @field_validator("fixed", mode="before")
    @classmethod
    def _names_keep_their_last_catch(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        return dict.fromkeys(map(str, names), "last") if isinstance(names, list) else value

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = [key for key in ("allocation", "shares", "relative_f") if getattr(self, key) is not None]
        if len(given) > 1:
            raise Invalid(f"'{given[0]}' and '{given[1]}' both share out the catch", "Give one of them.")
        if given == [{"f": "shares", "catch": "relative_f", None: ""}[self.split]]:
            raise Invalid(f"'{given[0]}' cannot go with split = \"{self.split}\"", "Remove one of them.")
        if self.intermediate_year and self.interim_catch:
            raise Invalid("'intermediate_year' and 'interim_catch' both set a year's fishing", "Give one.")
        if self.shares is not None and not any(self.shares.values()):
            raise Invalid("no fishery has a share above 0", "Give one, or remove shares.")
        if both := sorted(self.fixed.keys() & (self.shares or {}).keys()):
            raise Invalid(f"{', '.join(both)} is both fixed and given a share", "Remove one of them.")
        if isinstance(self.biology, Years) and self.natural_mortality:
            raise Invalid("'biology' and 'natural_mortality' both give the years of M", "Give one of them.")
        is_resampled = self.recruitment != "curve"
        for key in ("recruitment_sd", "bias_correction", "steepness") if is_resampled else ():
            if getattr(self, key) is not None:
                raise Invalid(f"resampled recruitment has no use for '{key}'", "Remove it.")
        if self.recruitment_years and not is_resampled:
            raise Invalid(
                "'recruitment_years' are the years to resample",
                'Set recruitment to "deviations" or "recruits", or remove them.',
            )
        if self.recruitment == "recruits" and isinstance(self.regime, Years):
            raise Invalid(
                "resampled recruits have their own years' regime", "Give recruitment_years instead."
            )
        return self
