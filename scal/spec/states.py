"""The model file's states: numbers at age with process error, and F at age as a random walk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from scal.spec.age_groups import ByAges, require_groups
from scal.spec.parameter import Correlation, ErrorSD
from scal.spec.section import Invalid, Section


def keyed_by_year(value: object) -> object:
    if not isinstance(value, Mapping):
        return value
    for key in value:
        if not str(key).removeprefix("-").isdecimal():
            raise Invalid(f"'{key}' is not a year", "Write, say, { 1990 = 0.3, 1991 = 0.4 }.")
    return {str(year): number for year, number in value.items()}


StartingStates = dict[str, Annotated[dict[str, float], BeforeValidator(keyed_by_year)]]
"""By series and year. scal finds those that are not given."""


class ProcessError(Section):
    """Log numbers at age are random effects, normal about the survivors of the year before."""

    sd: ByAges[ErrorSD]
    """Of the ages above the first. That of the recruits is `recruitment.sd`."""
    age_correlation: Correlation | None = None
    year_correlation: Correlation | None = None
    bias_correction: bool = False
    first_year: Literal["equilibrium", "free", "parameters"] = "equilibrium"
    log_numbers: StartingStates | None = None


class FRandomWalk(Section):
    """The log F of each group of ages is a random effect, which takes a normal step each year."""

    ages: list[str] = Field(min_length=1)
    """An age that is in no group is not fished."""
    sd: ByAges[ErrorSD]
    correlation: Correlation | None = None
    """Of one year's steps."""
    correlation_form: Literal["autoregressive", "common"] = "autoregressive"
    log_f: StartingStates | None = None

    @field_validator("ages", mode="before")
    @classmethod
    def _are_groups(cls, groups: object) -> object:
        if not isinstance(groups, list):
            return groups
        require_groups(groups)
        return [str(group) for group in groups]

    @model_validator(mode="after")
    def _has_steps_to_correlate(self) -> Self:
        if self.correlation and len(self.ages) == 1:
            raise Invalid("one group of ages has no correlation", "Remove it.")
        if self.correlation is None and self.correlation_form != "autoregressive":
            raise Invalid("'correlation_form' goes with 'correlation'", "Give both, or neither.")
        return self
