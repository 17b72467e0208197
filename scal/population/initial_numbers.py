"""The first year's numbers at age as parameters, in place of an equilibrium."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.initial import Start
from scal.population.recruitment import AnnualRecruitment
from scal.population.step import Dynamics, Forcing, Year
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.spec.mortality import by_age
from scal.values import Values


@pytree
class _Penalty:
    sd: Scalar
    medians: Array | None  # [age]
    log_median_weight: Scalar


@pytree
class InitialNumbers:
    penalty: _Penalty | None
    names: tuple[str, ...] = static()  # by age above the first

    @classmethod
    def of(cls, spec: Spec) -> InitialNumbers | None:
        section = spec.settings.recruitment.initial_numbers
        if section is None:
            return None
        penalty = None
        if given := section.penalty:
            medians = None if given.medians is None else np.array(given.medians, float)
            penalty = _Penalty(np.float64(given.sd), medians, np.float64(given.log_median_weight))
        keys = by_age(section.values).values()
        return cls(penalty, tuple(f"recruitment.initial_numbers.values.{key}" for key in keys))

    def start(self, values: Values, equilibrium: Start, dynamics: Dynamics, forcing: Forcing) -> Start:
        """Each age is shared among the cells as in `equilibrium`.

        The first year's spawners, without its recruits, stand for those of the years before.
        """
        older = equilibrium.state.numbers[:, 1:]
        numbers = jnp.pad(older / older.sum(axis=0) * values.stack(self.names), [(0, 0), (1, 0)])
        state = dataclasses.replace(equilibrium.state, numbers=numbers)
        zero = jnp.zeros(())
        first_year = dataclasses.replace(
            jax.tree.map(lambda by_year: by_year[0], forcing),
            recruitment=AnnualRecruitment(StockRecruit.constant(zero), zero),
        )
        spawners = dynamics.step(state, first_year)[1].spawning_biomass
        parents = jnp.broadcast_to(spawners, state.recruitment.past_spawning_biomass.shape)
        recruitment = dataclasses.replace(state.recruitment, past_spawning_biomass=parents)
        return Start(dataclasses.replace(state, recruitment=recruitment), spawners, equilibrium.exposed)

    def terms(self, years: Year, deviations: Array) -> dict[str, Array]:
        """`deviations` are those of the log recruits from their curve, by year."""
        if self.penalty is None:
            return {}
        numbers = years.numbers[0]
        medians = self.penalty.medians
        if medians is None:
            z = years.z[0]
            alive = numbers[:, :1] * jnp.exp(z - jnp.cumsum(z, axis=1) - deviations[0])
            medians = alive.at[:, -1].divide(-jnp.expm1(-z[:, -1])).sum(axis=0)
        errors = jnp.log(numbers.sum(axis=0) / medians) / self.penalty.sd
        term = errors @ errors / 2 + self.penalty.log_median_weight * jnp.log(medians).sum()
        return {"recruitment.initial_numbers": term}
