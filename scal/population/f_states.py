"""F at age, as a random walk or from a VPA. To the engine it is a yearly F times a yearly selectivity."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.spec.age_groups import ages_in
from scal.spec.model import Spec
from scal.spec.state_entries import f_names, f_walks
from scal.values import Values


def walk_years(spec: Spec, fleet: str, years: Sequence[int]) -> np.ndarray:
    """By [year, 1 or 0]: the position of the year whose F at age applies. Later years keep the last's."""
    position = np.clip(np.array(years) - spec.years[0], 0, len(spec.years) - 1)[:, None]
    return position if fleet in f_walks(spec.settings) or _is_in_vpa(spec, fleet) else position[:, :0]


def _is_in_vpa(spec: Spec, fleet: str) -> bool:
    return spec.settings.vpa is not None and fleet in spec.settings.fisheries


def partial_f_name(fleet: str) -> str:
    """Among the values that a VPA derives: that of a fishery's F by [year, age]."""
    return f"vpa.partial_f.{fleet}"


@pytree
class PartialF:
    """A fishery's share of a VPA's F at age."""

    year: Array  # [curve], as in `walk_years`
    names: tuple[str] = static()

    @classmethod
    def of(cls, spec: Spec, fleet: str, years: Sequence[int]) -> PartialF | None:
        if not _is_in_vpa(spec, fleet):
            return None
        return cls(walk_years(spec, fleet, years)[:, 0].astype(np.int32), (partial_f_name(fleet),))

    def selectivity(self, values: Values) -> Array:
        """By [curve, 1, age], with a peak of 1, or 0 in a year without a catch."""
        f = values[self.names[0]]
        peak = f.max(axis=1, keepdims=True)
        return rows(f / jnp.where(peak > 0, peak, 1.0), self.year)[:, None]


@pytree
class FStates:
    year: Array  # [curve], as in `walk_years`
    ages: Array  # [group of ages, age], 1 or 0
    names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec, fleet: str, years: Sequence[int]) -> FStates | None:
        walk = f_walks(spec.settings).get(fleet)
        if walk is None:
            return None
        ages = np.array([np.isin(spec.ages, ages_in(group, spec.ages)) for group in walk.ages], float)
        return cls(walk_years(spec, fleet, years)[:, 0].astype(np.int32), ages, f_names(fleet, walk))

    def selectivity(self, values: Values) -> Array:
        """By [curve, 1, age], with a peak of 1."""
        f = jnp.exp(values.columns(self.names))
        return rows(f / f.max(axis=1, keepdims=True) @ self.ages, self.year)[:, None]


def apical_f(values: Values, names: Sequence[str]) -> Array:
    """By year, from the names of a fishery's states."""
    return jnp.exp(values.columns(names)).max(axis=1)
