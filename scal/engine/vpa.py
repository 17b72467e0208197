"""A VPA's numbers and F at age, in the form in which the one yearly step takes them."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.cohorts import AtAge, Cohorts
from scal.population.f_states import partial_f_name
from scal.population.recruitment import RecruitmentState
from scal.population.step import Dynamics, Forcing, State, Year
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.spec.stock_recruit import PastRecruitment
from scal.spec.vpa_tables import catch_at_age
from scal.values import Values


@pytree
class VirtualPopulation:
    cohorts: Cohorts
    shares: Array  # [year, fishery, age], of the catch, and so of F
    fisheries: tuple[str, ...] = static()
    has_curve: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> VirtualPopulation | None:
        settings = spec.settings
        if settings.vpa is None:
            return None
        caught = catch_at_age(settings, spec.tables, spec.years)
        total = caught.sum(axis=1, keepdims=True)
        shares = caught / np.where(total > 0, total, 1.0)
        has_curve = not isinstance(settings.recruitment, PastRecruitment)
        return cls(Cohorts.of(spec), shares, tuple(settings.fisheries), has_curve)

    def solve(self, values: Values, m: Array) -> tuple[AtAge, Values]:
        """From M by [year or 1, 1, 1, age]. The values gain the fisheries' F at age, and mean recruits."""
        shape = self.cohorts.catch.shape
        at_age = self.cohorts.solve(values, jnp.broadcast_to(m[: shape[0], 0, 0], shape))
        derived = {
            partial_f_name(name): self.shares[:, number] * at_age.f
            for number, name in enumerate(self.fisheries)
        }
        if not self.has_curve:
            recruits = at_age.numbers[:, 0]
            derived["recruitment.mean"] = self.cohorts.in_mean @ recruits
            derived["recruitment.sd"] = jnp.sqrt(jnp.var(jnp.log(recruits)) + 1e-12)
        return at_age, dataclasses.replace(values, derived=derived)

    def apical_f(self, at_age: AtAge) -> Array:
        """By [year, 1, fishery]."""
        return jnp.max(self.shares * at_age.f[:, None], axis=2)[:, None]

    def run(
        self, at_age: AtAge, dynamics: Dynamics, start: State, forcing: Forcing
    ) -> tuple[State, Year, Array]:
        """As `Dynamics.run`, with the recruits' parents. The first year's spawners stand for earlier ones."""
        recruits = at_age.numbers[:, 0]
        known = dataclasses.replace(
            forcing.recruitment, curve=StockRecruit.constant(recruits), log_factor=0 * recruits
        )
        older = jnp.asarray(at_age.numbers).at[:, 0].set(0.0)[:, None]
        ends, years = dynamics.run_from_each(older, start, dataclasses.replace(forcing, recruitment=known))
        parents = jnp.pad(years.spawning_biomass, (dynamics.schedule.first_age, 0), mode="edge")
        end = State(ends[-1], RecruitmentState(parents[len(recruits) :], None))
        shortfall = dataclasses.replace(years.seasons.shortfall, by_fishery=self._shortfall(at_age))
        years = dataclasses.replace(years, seasons=dataclasses.replace(years.seasons, shortfall=shortfall))
        return end, years, parents[: len(recruits)]

    def _shortfall(self, at_age: AtAge) -> Array:
        """By [year, 1, fishery]: the share of the plus group's catch that is not taken."""
        wanted = self.cohorts.catch[:, -1]
        missed = (wanted - at_age.catch[:, -1]) / jnp.where(wanted > 0, wanted, 1.0)
        missed = jnp.where((jnp.arange(len(wanted)) <= self.cohorts.last) & (missed > 1e-9), missed, 0.0)
        return missed[:, None, None] * (self.shares[:, None, :, -1] > 0)

    @staticmethod
    def exposed(at_age: AtAge, mean_numbers: Array) -> Array:
        """The fish that F acts on, by [year, 1, 1, age]. Under Pope's approximation they are not the mean."""
        is_fished = at_age.f > 0
        per_f = at_age.catch / jnp.where(is_fished, at_age.f, 1.0)
        return jnp.where(is_fished[:, None, None], per_f[:, None, None], mean_numbers)
