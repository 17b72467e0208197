"""Forms of natural mortality, each with its parameters and its equation.

To add one, subclass `MortalityForm`, give it a key in `Biology`, and list it in `mortality_form`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scal.spec.lazy_jax import Array, jnp
from scal.spec.section import Invalid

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


class MortalityForm:
    """That of one sex."""

    @property
    def parameter_keys(self) -> list[str]:
        """Within the sex's section."""
        raise NotImplementedError

    def constants(self, ages: range) -> np.ndarray:
        raise NotImplementedError

    @staticmethod
    def at_age(parameters: Array, constants: Array) -> Array:
        """M by [..., age], from the parameters by [..., parameter]."""
        raise NotImplementedError


class ConstantMortality(MortalityForm):
    @property
    def parameter_keys(self) -> list[str]:
        return ["natural_mortality"]

    def constants(self, ages: range) -> np.ndarray:
        return np.ones(len(ages))

    @staticmethod
    def at_age(parameters: Array, constants: Array) -> Array:
        return parameters * constants


@dataclass(frozen=True)
class InterpolatedMortality(MortalityForm):
    """Linear between the parameters' ages, and constant outside them."""

    keys: Mapping[float, str]  # by age

    @property
    def parameter_keys(self) -> list[str]:
        return [f"natural_mortality_at_age.{key}" for key in self.keys.values()]

    def constants(self, ages: range) -> np.ndarray:
        """Each parameter's share in each age's M, by [parameter, age]."""
        return np.array([np.interp(ages, list(self.keys), unit) for unit in np.eye(len(self.keys))])

    @staticmethod
    def at_age(parameters: Array, constants: Array) -> Array:
        return jnp.matmul(parameters, constants)


def mortality_form(section: Biology) -> MortalityForm | None:
    """None where M comes from a table."""
    if section.natural_mortality:
        return ConstantMortality()
    if section.natural_mortality_at_age:
        return InterpolatedMortality(by_age(section.natural_mortality_at_age))
    return None
