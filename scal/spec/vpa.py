"""The model file's [vpa]: numbers and F at age worked backward from the catch at age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, PositiveFloat, Tag, field_validator

from scal.spec.age_groups import ALL, ages_in, require_groups
from scal.spec.parameter import ErrorSD, Positive
from scal.spec.section import Invalid, Section
from scal.spec.states import keyed_by_year

FLAT = {"form": "flat"}


def _as_group(ages: object) -> str:
    require_groups([ages])
    if ages == ALL:
        raise Invalid('"all" is not allowed here', 'Name the ages, as in "2-6".')
    return str(ages)


class FRule(Section):
    """An F that is a multiple of the mean F of other ages in the same year."""

    ages: Annotated[str, BeforeValidator(_as_group)]
    mean: Literal["arithmetic", "heinke"] = "arithmetic"
    multiplier: PositiveFloat = 1.0

    @property
    def source_ages(self) -> list[int]:
        return ages_in(self.ages, ())


class Survivors(Positive):
    """Without a value, scal finds a start."""

    needs_value = False


def _kind_of_f(value: object) -> str:
    if isinstance(value, Mapping) and any(str(key)[:1].isdecimal() for key in value):
        return "by year"
    return "a rule" if isinstance(value, Mapping | FRule) else "one number"


_Number = Annotated[PositiveFloat, Tag("one number")]
_Rule = Annotated[FRule, Tag("a rule")]
_ByYear = Annotated[dict[str, PositiveFloat], BeforeValidator(keyed_by_year), Tag("by year")]
_LastF = Annotated[
    _Number | _Rule,
    Discriminator(lambda value: "a rule" if isinstance(value, Mapping | FRule) else "one number"),
]


class Vpa(Section):
    """The oldest age is the last below the plus group. The last year is that of the last catch."""

    method: Literal["exact", "pope"] = "exact"
    oldest_f: Annotated[_Number | _Rule | _ByYear, Discriminator(_kind_of_f)]
    plus_group: Literal["backward", "forward"] = "backward"
    plus_f_ratio: PositiveFloat = 1.0
    survivors: dict[str, Survivors] = Field(default_factory=dict)
    """By their age on the first day after the last year."""
    last_f: dict[str, _LastF] = Field(default_factory=dict)
    """By group of ages in the last year."""
    sd: ErrorSD | None = None
    mean_indices: list[str] = Field(default_factory=list)
    """The surveys that index the mean numbers through the year."""

    @field_validator("survivors", mode="before")
    @classmethod
    def _by_age(cls, value: Any) -> Any:
        """The short form is a group of ages, each of which is estimated."""
        if not isinstance(value, Mapping):
            return {str(age): {} for age in ages_in(_as_group(value), ())}
        for key in value:
            if not (str(key).isdecimal() and str(key) == str(int(key))):
                raise Invalid(f"'{key}' is not one age", 'Write survivors = "2-5", or { 2 = {}, 3 = {} }.')
        return {str(age): item for age, item in value.items()}

    @field_validator("last_f", mode="before")
    @classmethod
    def _by_group(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        return {_as_group(group): item for group, item in value.items()}

    @property
    def tuned_ages(self) -> list[int]:
        """The ages in the last year of the fish whose survivors are parameters."""
        return [int(age) - 1 for age in self.survivors]

    @property
    def last_f_by_age(self) -> dict[int, float | FRule]:
        return {age: f for group, f in self.last_f.items() for age in ages_in(group, ())}


def vpa_of(settings: object) -> Vpa | None:
    """Only an age-structured model can have one."""
    return getattr(settings, "vpa", None)


def with_vpa_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The sections that a VPA implies. Its fisheries' selectivity is their F at age, times a flat curve."""

    def completed(fleet: object) -> object:
        if isinstance(fleet, Mapping) and fleet.get("kind") == "fishery":
            return {"selectivity": FLAT, "numbers_at_age": {}, **fleet}
        return fleet

    settings = {"recruitment": {"form": "past"}, **settings}
    if isinstance(fleets := settings.get("fleets"), Mapping):
        settings["fleets"] = {name: completed(fleet) for name, fleet in fleets.items()}
    return settings
