"""The population in the model's first year: an equilibrium, with a deviation for each age (SL.16)."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.biology import BiologyAtAge
from scal.population.per_recruit import per_recruit
from scal.population.recruit_shares import RecruitShares
from scal.population.recruitment import RecruitmentSeries, RecruitmentState
from scal.population.step import Dynamics, State
from scal.spec.model import Spec
from scal.values import Values


class Start(NamedTuple):
    """The first state, and the equilibrium that it deviates from."""

    state: State
    spawning_biomass: Array
    exposed: Array  # [season, cell, age]


@pytree
class InitialStock:
    cohort_shares: RecruitShares | None
    """Where each cohort has its own: from the year before the oldest was recruited to the model's first."""
    is_depleted: bool = static()
    """Whether the initial fishing has lowered recruitment."""
    starts_with_unsettled: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> InitialStock:
        section = spec.settings.recruitment
        years = range(spec.years[0] - len(spec.ages), spec.years[0] + 1)
        return cls(
            cohort_shares=RecruitShares.of(spec, years) if section.initial_shares == "by_cohort" else None,
            is_depleted=getattr(section, "initial_recruits", None) == "equilibrium",
            starts_with_unsettled=section.starts_with_unsettled,
        )

    def _ratio(self, values: Values) -> Array | None:
        """By [cell, age]: a cohort's share of the recruits over the equilibrium's."""
        if self.cohort_shares is None or len(shares := self.cohort_shares.by_destination(values)) == 1:
            return None
        return jnp.where(shares[0] > 0, shares[:0:-1] / jnp.where(shares[0] > 0, shares[0], 1.0), 1.0).T

    def recruit_share(self, values: Values, first_year: Array) -> Array:
        """That of the unfished and initial equilibria, from the first year's."""
        ratio = self._ratio(values)
        return first_year if ratio is None else first_year / ratio[:, 0]

    def at(
        self,
        values: Values,
        dynamics: Dynamics,
        biology: BiologyAtAge,
        recruitment: RecruitmentSeries,
        fishing: Array,
    ) -> Start:
        """`fishing` is by [season, cell, age]."""
        rates = biology.rates_in(0)
        fished = per_recruit(dynamics, rates, fishing)
        spawners_per_recruit = fished.spawning_biomass(biology.fecundity[0])
        recruits = recruitment.initial.unfished_recruits
        parents = recruits * recruitment.unfished.unfished_per_recruit
        if self.is_depleted:
            curve = dataclasses.replace(recruitment.unfished, parameters=recruitment.initial.parameters)
            recruits = curve.lasting_recruits(spawners_per_recruit)
            parents = recruits * spawners_per_recruit
        recruits *= jnp.exp(recruitment.initial_regime)
        alive = fished.alive
        factors = jnp.exp(recruitment.initial_log_factors)
        waiting = factors
        if (ratio := self._ratio(values)) is not None:
            cells = dynamics.cells
            in_area = cells.along("area") == np.arange(cells.area)[:, None]
            by_origin = per_recruit(
                dynamics.with_share(in_area * dynamics.recruit_share), rates, fishing
            ).alive
            alive = jnp.sum(by_origin * cells.from_groups(cells.by_area(ratio)), axis=0)
            waiting = factors * ratio
        unsettled = recruits * self._unsettled(dynamics, waiting) if dynamics.schedule.waits else None
        mean_recruits = None if recruitment.annual.from_mean is None else jnp.zeros(())
        past = RecruitmentState(jnp.full(dynamics.schedule.first_age, parents), mean_recruits)
        state = State(recruits * alive * factors, past, unsettled)
        return Start(state, recruits * spawners_per_recruit, recruits * fished.exposed)

    def _unsettled(self, dynamics: Dynamics, factors: Array) -> Array:
        """For one recruit a year. The first age of a later settlement is still to be spawned."""
        ages = np.arange(factors.shape[-1])
        delay = dynamics.by_cell("delay")
        is_due = dynamics.by_cell("waits") & (ages == delay) & (dynamics.by_cell("season") > 0)
        if not self.starts_with_unsettled:
            return is_due * dynamics.recruit_share[:, None]
        return (is_due | ((ages > 0) & (ages < delay))) * dynamics.recruit_share[:, None] * factors
