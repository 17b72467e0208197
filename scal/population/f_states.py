"""F at age as a random walk. To the rest of the engine it is a yearly F times a yearly selectivity."""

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
    return position if fleet in f_walks(spec.settings) else position[:, :0]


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
