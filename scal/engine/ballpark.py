"""A penalty that draws one year's F towards a guess."""

from __future__ import annotations

import operator

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree
from scal.observation.sampling import Population
from scal.population.f_measure import AnnualFishing, FMeasure
from scal.spec.model import Spec

_ADDED = 1e-6  # a year without fishing has a finite penalty


@pytree
class Ballpark:
    year: Array
    f: Scalar
    weight: Scalar
    measure: FMeasure

    @classmethod
    def of(cls, spec: Spec) -> Ballpark | None:
        section = spec.settings.fishing.ballpark
        if section is None:
            return None
        ages = np.array(spec.ages)
        first, last = section.ages or (ages[0], ages[-1])
        averaged = 1.0 * ((ages >= first) & (ages <= last))
        weight = section.weight if section.year <= spec.peeled_after else 0.0
        year = np.array(section.year - spec.years[0], np.int32)
        return cls(
            year, np.float64(section.f), np.float64(weight), FMeasure(averaged, averaged, section.measure)
        )

    def penalty(self, stock: Population) -> Array:
        year = jax.tree.map(operator.itemgetter(self.year), stock.years.seasons)
        m = stock.biology.rates.mortality
        m = m[jnp.minimum(self.year, len(m) - 1)]
        unused = jnp.zeros(())  # these measures need no catch or weight
        f = self.measure.of(
            AnnualFishing(stock.dynamics, year.numbers, m, year.z, year.f, unused, unused, unused)
        )
        return self.weight * jnp.log((self.f + _ADDED) / (f + _ADDED)) ** 2 / 2
