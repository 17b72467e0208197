"""The one yearly step (SL.17-22), and the stock in balance that it starts from (SL.3, SL.16)."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp

from scal.arrays import Array, pytree, static
from scal.population.fishing import CatchEquation, FisherySelectivity, Shortfall
from scal.population.recruitment import AnnualRecruitment, RecruitmentSeries


@pytree
class State:
    """The stock on the first day of a year, before its recruits arrive."""

    numbers: Array  # [sex, age]
    past_spawning_biomass: Array  # [first age], oldest first: the parents of recruits still to come
    mean_recruits: Array | None
    """So far, where late years deviate from the mean of earlier ones."""


@pytree
class Forcing:
    """What one year brings."""

    births: AnnualRecruitment
    fecundity: Array  # [sex, age]
    harvest: FisherySelectivity
    catch: Array  # [fishery]
    f: Array | None = None  # [fishery], in place of the catch


@pytree
class Year:
    """What happened in one year."""

    numbers: Array  # [sex, age] on its first day, with the recruits
    z: Array  # [sex, age]
    f: Array  # [fishery]
    shortfall: Shortfall
    spawning_biomass: Array
    recruits: Array


@pytree
class PerRecruit:
    """A stock under constant fishing, by [..., sex, age] for each recruit."""

    alive: Array  # on the first day of the year
    exposed: Array  # to F
    spawning: Array  # alive at spawning
    z: Array

    def spawning_biomass(self, fecundity: Array) -> Array:
        return jnp.sum(self.spawning * fecundity, axis=(-2, -1))


@pytree
class Dynamics:
    natural_mortality: Array  # [sex, age]
    recruit_share: Array  # [sex]
    catch_equation: CatchEquation
    spawning_time: Array | None
    """None for the first day of the year."""
    first_age: int = static()

    def step(self, state: State, forcing: Forcing) -> tuple[State, Year]:
        """Recruits above age 0 come from an earlier year's spawners. Those of age 0 come from this year's:
        they arrive at once if spawning is on the first day, and else on the first day of the next year."""
        parents, m = state.past_spawning_biomass, self.natural_mortality
        numbers, spawners, recruits = self.with_recruits(state, forcing.births, forcing.fecundity)
        arrive_next_year = recruits is None
        if forcing.f is None:
            f, shortfall = self.catch_equation.solve(numbers, m, forcing.harvest, forcing.catch)
        else:
            f, shortfall = forcing.f, Shortfall(jnp.zeros_like(forcing.f), jnp.zeros(()))
        z = self.catch_equation.total_mortality(numbers, m, forcing.harvest.mortality(f))
        if self.first_age or arrive_next_year:
            spawners = jnp.sum(self.at_spawning(numbers, z) * forcing.fecundity)
        survivors = numbers * jnp.exp(-z)
        plus_group = survivors[:, -2:-1] + survivors[:, -1:]
        youngest = jnp.zeros_like(plus_group)
        if arrive_next_year:
            recruits = self._recruits(state, forcing.births, spawners)
            youngest = recruits * self.recruit_share[:, None]
        if forcing.births.curve.steepness is not None:
            parents = jnp.append(parents, spawners)[1:]
        mean = (
            None
            if state.mean_recruits is None
            else state.mean_recruits + forcing.births.weight_in_mean * recruits
        )
        older = jnp.concatenate([youngest, survivors[:, :-2], plus_group], axis=1)
        return State(older, parents, mean), Year(numbers, z, f, shortfall, spawners, recruits)

    def with_recruits(
        self, state: State, births: AnnualRecruitment, fecundity: Array
    ) -> tuple[Array, Array, Array]:
        """The first day's numbers, the spawners before recruits arrive, and any recruits that do arrive."""
        spawners = jnp.sum(state.numbers * fecundity)
        if self.first_age == 0 and self.spawning_time is not None:
            return state.numbers, spawners, None
        parents = state.past_spawning_biomass[0] if self.first_age else spawners
        recruits = self._recruits(state, births, parents)
        return state.numbers.at[:, 0].set(recruits * self.recruit_share), spawners, recruits

    def _recruits(self, state: State, births: AnnualRecruitment, spawners: Array) -> Array:
        expected = births.curve.recruits(spawners)
        if births.from_mean is not None:
            expected = jnp.where(births.from_mean, state.mean_recruits, expected)  # type: ignore[arg-type]
        return expected * jnp.exp(births.log_factor)

    def at_spawning(self, numbers: Array, z: Array) -> Array:
        return numbers if self.spawning_time is None else numbers * jnp.exp(-self.spawning_time * z)

    def balance(self, fishing: Array | float) -> PerRecruit:
        """Under `fishing`, as `FisherySelectivity.mortality` gives it."""
        z, exposure = self.catch_equation.in_equilibrium(self.natural_mortality, fishing)
        ages = z.shape[-1]
        alive = self.recruit_share[:, None] * jnp.exp(-z @ jnp.tri(ages, k=-1).T)
        alive /= jnp.where(jnp.arange(ages) == ages - 1, -jnp.expm1(-z), 1.0)
        return PerRecruit(alive, alive * exposure, self.at_spawning(alive, z), z)

    def initial_state(
        self, recruits: RecruitmentSeries, balance: PerRecruit, fecundity: Array, depleted: bool
    ) -> tuple[State, Array]:
        """The state, and the recruits of the equilibrium that it deviates from.

        Unless `depleted`, the fishing of `balance` has not lowered recruitment.
        """
        per_recruit, level = balance.spawning_biomass(fecundity), recruits.initial_level
        spawners = level * recruits.unfished.unfished_per_recruit
        if depleted:
            curve = dataclasses.replace(recruits.unfished, steepness=recruits.initial_steepness)
            level = curve.lasting_recruits(per_recruit)
            spawners = level * per_recruit
        level *= jnp.exp(recruits.initial_regime)
        numbers = level * balance.alive * jnp.exp(recruits.initial_log_factors)
        mean = None if recruits.births.from_mean is None else jnp.zeros(())
        return State(numbers, jnp.full(self.first_age, spawners), mean), level
