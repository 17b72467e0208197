"""Bycatch fisheries, whose F is held while that of the others is set."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.engine.averages import year_weights
from scal.spec.f_parameters import f_per_rate
from scal.spec.model import Spec
from scal.spec.periods import Period


@pytree
class Bycatch:
    """Each array is by [fishery]."""

    is_bycatch: Array
    is_held_at_equilibrium: Array
    in_yield: Array
    given_f: Array  # [season, fishery]
    years: Array  # [year, fishery], the weights of the years whose mean F is held

    @classmethod
    def of(cls, spec: Spec) -> Bycatch | None:
        sections = [fishery.bycatch for fishery in spec.settings.fisheries.values()]
        if not any(sections):
            return None
        given_f = np.zeros(len(sections))
        years = np.zeros((len(spec.years), len(sections)))
        for number, section in enumerate(sections):
            if section and isinstance(section.f, int | float):
                given_f[number] = section.f
            elif section:
                period = (
                    section.f if isinstance(section.f, Period) else spec.settings.reference_points.allocation
                )
                years[:, number] = year_weights(spec, period)
        return cls(
            is_bycatch=np.array([section is not None for section in sections]),
            is_held_at_equilibrium=np.array(
                [bool(section and section.f is not None) for section in sections]
            ),
            in_yield=np.array([section is None or section.in_yield for section in sections]),
            given_f=np.outer(f_per_rate(spec.settings), given_f),
            years=years,
        )

    def held_f(self, f: Array) -> Array:
        """By [season, fishery], from the F by [year, season, fishery]. It is 0 for the managed fisheries."""
        return self.given_f + jnp.sum(self.years[:, None] * f, axis=0)
