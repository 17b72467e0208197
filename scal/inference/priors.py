"""The negative log densities of priors, one array operation for each family."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.spec.prior import ObjectiveSettings, Prior
from scal.spec.prior_families import Family

SOFT_BOUNDS = Prior(distribution="symmetric_beta", strength=0.001, margin=1e-4)


@pytree
class Priors:
    """All priors of one family."""

    position: Array  # [prior], of its parameter
    coefficients: Array  # [coefficient, prior]
    constant: Array
    weight: Array
    family: Family = static()

    @classmethod
    def families(
        cls, priors: Sequence[tuple[int, Prior]], objective: ObjectiveSettings
    ) -> tuple[Priors, ...]:
        """From each prior with the position of its parameter."""
        by_family: dict[Family, list[tuple[int, Prior]]] = {}
        for position, prior in priors:
            by_family.setdefault(prior.family.stacked_as, []).append((position, prior))
        proper = objective.constants == "all"
        return tuple(
            cls(
                position=np.array([position for position, _ in stacked]),
                coefficients=np.array([prior.family.coefficients(prior) for _, prior in stacked], float).T,
                constant=np.sum([prior.family.constant(prior, proper) for _, prior in stacked]),
                weight=np.array(objective.prior_weight, float),
                family=family,
            )
            for family, stacked in by_family.items()
        )

    def negative_log_density(self, values: Array) -> Array:
        """Weighted, from the vector that `position` points into."""
        return self.weight * (jnp.sum(self.kernels(rows(values, self.position))) + self.constant)

    def kernels(self, value: Array) -> Array:
        """Each prior's negative log density at its value, without the constant."""
        return self.family.kernel(jnp.log, value, self.coefficients)
