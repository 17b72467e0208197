"""Forms of natural mortality, each with its parameters and its equation.

To add one, subclass `MortalityForm`, give it a key in `Biology`, and list it in `mortality_form`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.parameter import Parameter, Positive
from scal.spec.section import Invalid, Section, require_one_of

if TYPE_CHECKING:
    from scal.spec.biology import Biology


def by_age(parameters: Mapping[str, object]) -> dict[float, str]:
    """The keys of a table of parameters by age, youngest first."""
    try:
        ages = {float(key): key for key in parameters}
    except ValueError:
        ages = {}
    if not ages or len(ages) < len(parameters) or not all(0 <= age < 1e6 for age in ages):
        raise Invalid("the keys of this table must be different ages", "Write, say, { 1 = 0.3, 4 = 0.2 }.")
    return dict(sorted(ages.items()))


@dataclass(frozen=True)
class GrowthForMortality:
    """By [group, age or 1]."""

    length: Array
    """In the middle of the season."""
    first_length: Array
    """In the middle of the first season."""
    asymptote: Array
    rate: Array

    def of_groups(self, chosen: np.ndarray) -> GrowthForMortality:
        return GrowthForMortality(*(part[chosen] for part in vars(self).values()))


class Lorenzen(Section):
    """M falls as 1 / length (Lorenzen 1996). `natural_mortality` is that of an age, or a mean over ages."""

    age: NonNegativeInt | None = None
    mean_of_ages: list[NonNegativeInt] | None = Field(default=None, min_length=2, max_length=2)

    @property
    def ages(self) -> list[int]:
        return self.mean_of_ages or [self.age or 0] * 2

    @model_validator(mode="after")
    def _has_its_ages(self) -> Self:
        require_one_of(self, "age", "mean_of_ages")
        if self.ages[0] > self.ages[1]:
            raise Invalid("these ages are out of order", "Give the younger first.")
        return self


class MortalityByMaturity(Section):
    """Maunder (2011): immature fish have M = natural_mortality * (length / `length`) ** `exponent`."""

    exponent: Parameter
    length: Positive
    mature: Positive
    midpoint: Parameter
    slope: Parameter
    first_age: NonNegativeInt = 0


class MortalityForm:
    """That of one sex."""

    needs_growth: ClassVar[bool] = False

    @property
    def parameter_keys(self) -> list[str]:
        """Within the sex's section."""
        return ["natural_mortality"]

    def constants(self, ages: range, since: np.ndarray, has_settled: np.ndarray) -> np.ndarray:
        """By group: the season's start less its timing of settlement, and whether that season has come."""
        raise NotImplementedError

    @staticmethod
    def at_age(parameters: Array, constants: Array, growth: GrowthForMortality | None) -> Array:
        """M by [year or 1, group or 1, age], from the parameters by [year or 1, parameter]."""
        raise NotImplementedError


class ConstantMortality(MortalityForm):
    def constants(self, ages: range, since: np.ndarray, has_settled: np.ndarray) -> np.ndarray:
        return np.ones(len(ages))

    @staticmethod
    def at_age(parameters: Array, constants: Array, growth: GrowthForMortality | None) -> Array:
        return parameters[:, None] * constants


@dataclass(frozen=True)
class InterpolatedMortality(MortalityForm):
    """Linear between the parameters' ages, and constant outside them."""

    keys: Mapping[float, str]  # by age
    ages_are: str

    @property
    def parameter_keys(self) -> list[str]:
        return [f"natural_mortality_at_age.{key}" for key in self.keys.values()]

    def constants(self, ages: range, since: np.ndarray, has_settled: np.ndarray) -> np.ndarray:
        """Each parameter's share in each age's M, by [parameter, group, age]."""
        earlier = -since[:, None] * (self.ages_are != "calendar")

        def shares(at: np.ndarray) -> np.ndarray:
            return np.array([np.interp(at, list(self.keys), unit) for unit in np.eye(len(self.keys))])

        if self.ages_are != "extrapolated":
            return shares(np.array(ages) - earlier)
        at_age = shares(np.array([ages]))
        return at_age + (~has_settled[:, None] - earlier) * np.diff(at_age, append=at_age[..., -1:])

    @staticmethod
    def at_age(parameters: Array, constants: Array, growth: GrowthForMortality | None) -> Array:
        return jnp.tensordot(parameters, constants, axes=1)


@dataclass(frozen=True)
class LorenzenMortality(MortalityForm):
    """1 / length, integrated over the year that starts at the mid-year length."""

    needs_growth = True
    direction: ClassVar[int] = 1
    scales_each_season: ClassVar[bool] = False
    """Whether the reference M holds in every season, and not only in the first."""

    section: Lorenzen

    def constants(self, ages: range, since: np.ndarray, has_settled: np.ndarray) -> np.ndarray:
        """Each age's share in the reference M."""
        is_counted = (np.array(ages) >= self.section.ages[0]) & (np.array(ages) <= self.section.ages[1])
        return is_counted / is_counted.sum()

    @classmethod
    def at_age(cls, parameters: Array, constants: Array, growth: GrowthForMortality | None) -> Array:
        assert growth is not None
        gain = growth.asymptote * jnp.expm1(cls.direction * growth.rate)
        relative = jnp.log1p(gain / growth.length)
        reference = relative if cls.scales_each_season else jnp.log1p(gain / growth.first_length)
        return parameters[:, None] * relative / (reference @ constants)[:, None]


class MeanLorenzenMortality(LorenzenMortality):
    """The same, over the year that ends at the mid-year length."""

    direction = -1
    scales_each_season = True


@dataclass(frozen=True)
class MaturityMortality(MortalityForm):
    needs_growth = True

    section: MortalityByMaturity

    @property
    def parameter_keys(self) -> list[str]:
        keys = ("exponent", "length", "mature", "midpoint", "slope")
        return ["natural_mortality", *(f"mortality_by_maturity.{key}" for key in keys)]

    def constants(self, ages: range, since: np.ndarray, has_settled: np.ndarray) -> np.ndarray:
        return 1.0 * (np.array(ages) >= self.section.first_age)

    @staticmethod
    def at_age(parameters: Array, constants: Array, growth: GrowthForMortality | None) -> Array:
        assert growth is not None
        level, exponent, length, mature, midpoint, slope = parameters.T[..., None, None]
        immature = level * (growth.length / length) ** exponent
        return immature + (mature - immature) * constants * jax.nn.sigmoid(slope * (midpoint - growth.length))


def mortality_form(section: Biology) -> MortalityForm | None:
    """None where M comes from a table."""
    if section.lorenzen:
        return (MeanLorenzenMortality if section.lorenzen.mean_of_ages else LorenzenMortality)(
            section.lorenzen
        )
    if section.mortality_by_maturity:
        return MaturityMortality(section.mortality_by_maturity)
    if section.natural_mortality:
        return ConstantMortality()
    if section.natural_mortality_at_age:
        return InterpolatedMortality(by_age(section.natural_mortality_at_age), section.mortality_ages)
    return None
