"""The model file's recruitment: its deviations by era and their bias correction, whatever its curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from scal.spec.mortality import by_age
from scal.spec.parameter import Correlation, Deviations, Parameter, Positive
from scal.spec.periods import Period
from scal.spec.section import Invalid, Section, require_one_of


class Era(Deviations, Period):
    """Log deviations of some years' recruits. Years before the first are the first year's older fish."""

    sum_to_zero: bool = False


class BiasCorrection(Section):
    """The share of sd**2 / 2 that is taken off each year's log recruits (Methot and Taylor 2011)."""

    ramp: list[float] | None = Field(default=None, min_length=4, max_length=4)
    maximum: NonNegativeFloat = 1.0
    first_year: int | None = None
    values: list[float] | None = None
    full_in_sampling: bool = True

    def by_cohort(self, cohorts: np.ndarray, is_estimated: np.ndarray, last_year: int) -> np.ndarray:
        if self.values is not None:
            listed = dict(enumerate(self.values, start=self.first_year or 0))
            return np.array([listed.get(year, 0.0) for year in cohorts])
        if self.ramp is None:
            return self.maximum * is_estimated
        return self.maximum * is_estimated * (cohorts <= last_year) * self.shares(cohorts)

    def shares(self, years: np.ndarray) -> np.ndarray:
        """Of the maximum: rising between the ramp's first two years, and falling between its last two."""
        begins, full, falls, ends = self.ramp or (-np.inf, -np.inf, np.inf, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = [0.0, (years - begins) / (full - begins), 1.0, (ends - years) / (ends - falls)]
        return np.select([years <= begins, years <= full, years <= falls, years <= ends], heights, 0.0)

    @model_validator(mode="after")
    def _is_a_ramp_or_a_list(self) -> Self:
        if self.values is not None:
            require_one_of(self, "ramp", "values")
        if (self.values is None) != (self.first_year is None):
            raise Invalid("'values' goes with 'first_year'", "Give both, or neither.")
        if self.ramp and self.ramp != sorted(self.ramp):
            raise Invalid("the ramp's years are out of order", "List them from earliest to latest.")
        return self


class LateExpectation(Section):
    """What recruits deviate from in the last years, where that is not the model's own curve."""

    first_year: int
    basis: Literal["curve", "unfished", "mean"] = "curve"
    multiplier: PositiveFloat = 1.0
    mean_of: Period | None = None

    @model_validator(mode="after")
    def _mean_has_its_years(self) -> Self:
        if (self.mean_of is None) == (self.basis == "mean"):
            raise Invalid("'mean_of' goes with basis = \"mean\"", "Give both, or neither.")
        if self.mean_of and self.mean_of.span[1] >= self.first_year:
            raise Invalid("the years of the mean do not end before first_year", "Give an earlier last_year.")
        return self


class Settlement(Section):
    """Some of a year class joins the stock, and starts to grow, at this age and fraction of the year."""

    timing: float = Field(default=0.0, ge=0, lt=1)
    age: int | None = Field(default=None, ge=0)
    log_share: Parameter | None = None
    area: str | None = None
    growth_pattern: str | None = None
    """Without these two, it has fish of every area and pattern."""

    def time(self, first_age: int) -> tuple[float, int]:
        return self.timing, first_age if self.age is None else self.age


class InitialPenalty(Section):
    """The first year's log numbers at every age, its recruits too, are normal about the logs of medians."""

    sd: PositiveFloat
    medians: list[PositiveFloat] | None = None
    """Without them, they are the equilibrium of that year's expected recruits under its own Z."""
    log_median_weight: NonNegativeFloat = 0.0


class InitialNumbers(Section):
    """The first year's numbers at each age above the first, in place of an equilibrium."""

    values: dict[str, Positive]
    penalty: InitialPenalty | None = None

    @model_validator(mode="after")
    def _are_of_one_year(self) -> Self:
        by_age(self.values)
        if any((number.log or number).varies for number in self.values.values()):
            raise Invalid("the first year's numbers cannot change in time", "Give each age one value.")
        return self


class RecruitmentSection(Section):
    """The keys that every form of recruitment has."""

    level: ClassVar[str]
    """The parameter that sets the size of the stock."""

    sd: Positive
    sd_multipliers: dict[str, PositiveFloat] | None = None
    """By the first year class that each applies to."""
    autocorrelation: Correlation | None = None
    unfished_biology: Literal["first_year", "last_year"] = "first_year"
    log_recruits_weight: NonNegativeFloat = 0.0
    initial_numbers: InitialNumbers | None = None
    deviations_from: Literal["curve", "unfished"] = "curve"
    sum_weight: NonNegativeFloat = 0.0
    late_independent_weight: NonNegativeFloat = 0.0
    late_follows: Literal["residual", "parameter"] = "residual"
    settlements: dict[str, Settlement] | None = Field(default=None, min_length=1, max_length=400)
    initial_shares: Literal["by_cohort"] | None = None
    """Whether the first year's older fish were shared out as in their own years, and not as in the first."""
    starts_with_unsettled: bool = True
    regime: Parameter | None = None
    initial_regime_weight: NonNegativeFloat = 0.0
    initial_deviations: Deviations | None = None
    early_deviations: Era | None = None
    deviations: Era = Era()
    late_deviations: Era | None = None
    forecast_deviations: Era | None = None
    bias_correction: BiasCorrection | None = None
    late_expectation: LateExpectation | None = None

    @classmethod
    def _expand(cls, value: Any) -> Any:
        """Unless the user chooses the first year of the deviations, each age of the first year has one."""
        if not isinstance(value, Mapping) or value.keys() & {"initial_deviations", "early_deviations"}:
            return value
        if value.get("initial_numbers") is not None:
            return value
        main = value.get("deviations")
        if isinstance(main, Mapping) and "first_year" in main:
            return value
        return {**value, "initial_deviations": {}}

    @field_validator("sd_multipliers")
    @classmethod
    def _keys_are_years(cls, table: dict[str, float] | None) -> dict[str, float] | None:
        if not all(key.removeprefix("-").isdecimal() for key in table or ()):
            raise Invalid("the keys of this table must be years", "Write, say, { 1931 = 0.5, 1963 = 1 }.")
        return table

    def relative_sd(self, cohorts: np.ndarray) -> np.ndarray:
        """The SD of each year class's deviation, over `sd`."""
        multipliers = np.ones(len(cohorts))
        for year in sorted(self.sd_multipliers or (), key=int):
            multipliers[cohorts >= int(year)] = (self.sd_multipliers or {})[year]
        return multipliers

    def eras(self, years: range, forecast_years: int) -> dict[str, range]:
        """The years of each series of yearly deviations that the model has."""
        main = self.deviations.years(years[1], years[-1])
        eras = {"deviations": main}
        if self.early_deviations:
            eras = {"early_deviations": self.early_deviations.years(years[0], main.start - 1)} | eras
        if self.late_deviations:
            eras["late_deviations"] = self.late_deviations.years(main.stop, years[-1])
        if self.forecast_deviations:
            eras["forecast_deviations"] = self.forecast_deviations.years(
                years.stop, years[-1] + forecast_years
            )
        return eras
