"""The model file's fleets, and how F is found from their catches."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
    Tag,
    field_validator,
    model_validator,
)

from scal.spec.parameter import NonNegative, Parameter, Positive, fixed
from scal.spec.periods import Years
from scal.spec.retention import FisheryRetention, Retention
from scal.spec.sampled import (
    Ages,
    Discards,
    Index,
    Lengths,
    MeanSize,
    NumbersAtAge,
    Patterns,
    ProportionFemale,
    SizeAtAge,
    Sizes,
    refuse,
)
from scal.spec.seasons import SeasonKey
from scal.spec.section import Invalid, Section
from scal.spec.selectivity import Selectivity
from scal.spec.states import FRandomWalk

CURVES = ("selectivity", "age_selectivity")
_SEASON_DATE = r"^(0|-?[1-9][0-9]*)-[1-9][0-9]?$"  # as in 1990-2
EXACT_CATCH_SD = 0.01
"""The log SD that stands for an exact catch where F is a parameter."""


class _Fleet(Section):
    area: str | None = None
    """Without one, the fleet is in every area."""
    selectivity: Selectivity | None = None
    age_selectivity: Selectivity | None = None
    retention: Retention | None = None
    index: Index | None = None
    numbers_at_age: NumbersAtAge | None = None
    lengths: Lengths | None = None
    sizes: Sizes | None = None
    ages: Ages | None = None
    patterns: Patterns | None = None
    proportion_female: ProportionFemale | None = None
    mean_size: MeanSize | None = None
    size_at_age: SizeAtAge | None = None

    @property
    def _selects_by_other_keys(self) -> bool:
        """F at age is a fishery's selectivity. Catchability at age is a survey's, for those data alone."""
        if f := getattr(self, "f", None):
            return f.random_walk is not None
        given = {key for key, part in self if isinstance(part, Section)}
        return isinstance(self, Survey) and given == {"numbers_at_age"}

    @field_validator("age_selectivity", mode="before")
    @classmethod
    def _is_by_age(cls, curve: object) -> object:
        if isinstance(curve, Mapping) and curve.get("by", "age") != "age":
            raise Invalid("age_selectivity is by age", "Remove 'by', or move the curve to 'selectivity'.")
        return {**curve, "by": "age"} if isinstance(curve, Mapping) else curve

    @model_validator(mode="after")
    def _says_what_was_sampled(self) -> Self:
        if not (self.selectivity or self.age_selectivity or self._selects_by_other_keys):
            raise Invalid("this fleet has no selectivity", 'Give one; { form = "flat" } selects all fish.')
        for key in (
            "index",
            "numbers_at_age",
            "lengths",
            "sizes",
            "ages",
            "patterns",
            "proportion_female",
            "mean_size",
            "size_at_age",
        ):
            series = getattr(self, key)
            if series is None or not getattr(series, "samples_fish", True):
                continue
            if self.retention and series.partition is None:
                raise Invalid(
                    f"this fleet releases fish, so '{key}' must say which were sampled",
                    f'Set {key}.partition to "whole", "retained", "discarded" or "legal".',
                )
        return self


class InitialCatch(Section):
    """The yearly catch before the first year, which the equilibrium under the initial Fs should match."""

    value: PositiveFloat
    log_sd: PositiveFloat
    weight: NonNegativeFloat = 1.0


class InitialSeason(Section):
    """One season of the initial equilibrium. Its `f` is a yearly rate."""

    f: NonNegative
    catch: InitialCatch | None = None


class TagReporting(Section):
    rate: Parameter
    decay: Parameter | None = None
    """The change in the rate's log with each period at liberty."""


_Date = Annotated[
    Annotated[int, Tag("a year")] | Annotated[str, StringConstraints(pattern=_SEASON_DATE), Tag("a season")],
    Discriminator(lambda value: "a season" if isinstance(value, str) else "a year"),
]


class FirstFPrior(Section):
    """A lognormal prior on the first F that is a parameter."""

    median: PositiveFloat
    sd: PositiveFloat


class FParameters(Section):
    """A fishery's F as a parameter in each year. Its catches are then observations with lognormal errors."""

    value: (
        Annotated[
            Annotated[PositiveFloat, Tag("one number")] | Annotated[dict[str, PositiveFloat], Tag("by year")],
            Discriminator(lambda value: "by year" if isinstance(value, Mapping) else "one number"),
        ]
        | None
    ) = None
    estimate: bool = True
    phase: PositiveInt = 1
    catch_sd: PositiveFloat = 0.05
    exact_catch: bool = False
    missing_sd: PositiveFloat = 0.5
    added_share: NonNegativeFloat = 0.0
    """Of the catch, added to it and to its prediction."""
    bias_correction: bool = False
    """Whether the model's catch is the mean of the observed one, and not its median."""
    step_sd: PositiveFloat | None = None
    """Of a penalty on the change of log F from one year to the next."""
    first_prior: FirstFPrior | None = None
    fixed_years: list[_Date] = Field(default_factory=list)
    solved_years: list[_Date] = Field(default_factory=list)
    """In these F is solved from the catch, as it is for a fishery without `f`."""
    random_walk: FRandomWalk | None = None

    def in_season(self, season: int) -> FParameters:
        """With plain years for the dates of this season, which counts from 0. A year has all its seasons."""

        def year_of(date: int | str) -> int | None:
            year, _, number = (
                str(date).rpartition("-") if re.match(_SEASON_DATE, str(date)) else (date, "", "")
            )
            return int(year) if number in ("", str(season + 1)) else None

        changes: dict[str, object] = {
            key: [year for year in map(year_of, getattr(self, key)) if year is not None]
            for key in ("fixed_years", "solved_years")
        }
        if isinstance(self.value, dict):  # a season's own value comes last, and so replaces its year's
            dated = ((year_of(date), f) for date, f in sorted(self.value.items()))
            changes["value"] = {str(year): f for year, f in dated if year is not None}
        return self.model_copy(update=changes)

    @property
    def last_season(self) -> int:
        """The greatest that any date names."""
        dates = [*self.fixed_years, *self.solved_years, *(self.value if isinstance(self.value, dict) else ())]
        return max(
            (int(str(d).rpartition("-")[2]) for d in dates if re.match(_SEASON_DATE, str(d))), default=1
        )

    def value_in(self, year: int | str) -> float:
        """NaN where the start is to come from the catch."""
        value = self.value.get(str(year)) if isinstance(self.value, dict) else self.value
        return math.nan if value is None else value

    @field_validator("value", mode="before")
    @classmethod
    def _keys_are_years(cls, value: object) -> object:
        if not isinstance(value, Mapping):
            return value
        for key in value:
            if not re.fullmatch(rf"0|-?[1-9][0-9]*|{_SEASON_DATE}", str(key)):
                raise Invalid(f"'{key}' is not a year", "Write, say, value = { 1990 = 0.3, 1991 = 0.4 }.")
        return {str(year): f for year, f in value.items()}

    @model_validator(mode="after")
    def _has_one_kind_of_catch(self) -> Self:
        if self.exact_catch:
            refuse(self, ["catch_sd", "bias_correction"], "with exact_catch")
        if self.random_walk:
            keys = ["value", "estimate", "phase", "missing_sd", "fixed_years", "solved_years"]
            refuse(self, [*keys, "step_sd", "first_prior"], "where F is a random walk")
        if self.step_sd:
            refuse(self, ["missing_sd", "solved_years"], "with step_sd")
        if set(self.fixed_years) & set(self.solved_years):
            raise Invalid("a year is in both fixed_years and solved_years", "Remove it from one.")
        return self


class Bycatch(Section):
    """The fishery is not managed with the others: projections hold its F."""

    f: (
        Annotated[
            Annotated[NonNegativeFloat, Tag("a number")] | Annotated[Years, Tag("some years")],
            Discriminator(lambda value: "a number" if isinstance(value, int | float) else "some years"),
        ]
        | None
    ) = None
    """That F, or the years whose mean it is. Reference points then hold it too."""
    in_yield: bool = True


class Fishery(_Fleet):
    """Unless a series has a `timing`, a fishery samples through the year, as it catches."""

    kind: Literal["fishery"]
    catch_in: Literal["biomass", "numbers"] = "biomass"
    catch_weight: NonNegativeFloat = 1.0
    catch_multiplier: Positive | None = None
    f: FParameters | None = None
    bycatch: Bycatch | None = None
    initial_f: NonNegative = fixed(0.0)
    initial_catch: InitialCatch | None = None
    initial_seasons: dict[SeasonKey, InitialSeason] | None = None
    """In place of `initial_f` in those seasons."""
    tag_reporting: TagReporting | None = None
    retention: FisheryRetention | None = None
    discards: Discards | None = None

    @property
    def has_initial_f(self) -> bool:
        return bool(
            self.initial_f.estimate or self.initial_f.value or self.initial_seasons or self.initial_catch
        )

    @model_validator(mode="after")
    def _has_discards_to_observe(self) -> Self:
        if self.discards and not self.retention:
            raise Invalid("this fishery has discard data but keeps every fish", "Give it a retention.")
        return self


class Survey(_Fleet):
    """Removes no fish. `timing` is the fraction of the year gone when it samples, or "mean".

    Before the first day, its numbers are carried back from that day at the year's own Z.
    """

    kind: Literal["survey"]
    timing: Annotated[
        Annotated[float, Field(ge=-1 / 12, le=1), Tag("a number")]
        | Annotated[Literal["mean"], Tag("a word")],
        Discriminator(lambda value: "a word" if value == "mean" else "a number"),
    ]

    @model_validator(mode="after")
    def _has_no_f(self) -> Self:
        if self.index and self.index.measures == "fishing_mortality":
            raise Invalid("a survey has no fishing mortality to index", "Give the index to the fishery.")
        return self


class Predator(_Fleet):
    """Its `predation` times its selectivity is added to M. Its `discards` are what it eats."""

    kind: Literal["predator"]
    predation: NonNegative
    discards: Discards | None = None

    @model_validator(mode="after")
    def _eats_all_that_it_catches(self) -> Self:
        refuse(self, ["retention"], "for a predator")
        if self.discards and self.discards.measures == "fraction":
            raise Invalid("a predator's consumption is not a fraction", 'Use "biomass" or "numbers".')
        return self


class Ballpark(Section):
    """A guess at one year's F, whose log has an SD of 1."""

    year: int
    f: NonNegativeFloat
    measure: Literal["mean_by_numbers", "mean", "sum"] = "mean_by_numbers"
    ages: list[int] | None = Field(default=None, min_length=2, max_length=2)
    weight: NonNegativeFloat = 1.0


Fleet = Annotated[Fishery | Survey | Predator, Field(discriminator="kind")]


class Fishing(Section):
    method: Literal["baranov", "newton_steps", "hybrid", "pope"] = "baranov"
    steps: int | None = Field(default=None, ge=0, le=20)
    max_f: PositiveFloat | None = None
    shortfall_sd: PositiveFloat = 0.05
    shortfall_weight: NonNegativeFloat = 1.0
    by_length: bool = True
    ballpark: Ballpark | None = None

    @property
    def limit(self) -> float:
        """On a fishery's F, or under Pope's approximation on its harvest rate."""
        return self.max_f or (0.9 if self.method == "pope" else 5.0)

    def rate_limit(self, duration: float) -> float:
        """On an F parameter in a season. Only the hybrid method limits the yearly rate, and not the total."""
        return self.limit / (duration if self.method in ("baranov", "newton_steps") else 1.0)

    @model_validator(mode="after")
    def _keys_go_with_their_method(self) -> Self:
        if (self.steps is None) == (self.method in ("newton_steps", "hybrid")):
            raise Invalid('\'steps\' goes with method = "newton_steps" or "hybrid"', "Give both, or neither.")
        if self.method == "pope" and not 0.2 < self.limit < 1:
            raise Invalid("under Pope's approximation max_f is a harvest rate", "Give one between 0.2 and 1.")
        return self
