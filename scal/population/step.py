"""The one yearly step (SL.17-22), and the state that it starts from (SL.16)."""

from __future__ import annotations

import jax.numpy as jnp

from scal.arrays import Array, pytree
from scal.population.biology import Life
from scal.population.equilibrium import survivorship
from scal.population.fishing import CatchEquation, Harvest
from scal.population.recruitment import StockRecruit


@pytree
class State:
    """The stock on the first day of a year, before its recruits arrive."""

    numbers: Array  # [sex, age], 0 at the first age
    past_spawning_biomass: Array  # [first age], oldest first: the parents of recruits still to come


@pytree
class Forcing:
    """What one year brings."""

    recruitment_deviation: Array
    harvest: Harvest
    catch: Array  # [fishery]
    f: Array | None = None  # [fishery], in place of the catch


@pytree
class Year:
    """What happened in one year."""

    numbers: Array  # [sex, age] on its first day, with the recruits
    z: Array  # [sex, age]
    f: Array  # [fishery]
    shortfall: Array  # [fishery], see CatchEquation.solve


@pytree
class Dynamics:
    life: Life
    stock_recruit: StockRecruit
    catch_equation: CatchEquation

    def step(self, state: State, forcing: Forcing) -> tuple[State, Year]:
        life, parents = self.life, state.past_spawning_biomass
        # Recruits of age 0 come from this year's spawners, older ones from an earlier year's.
        spawners = parents[0] if len(parents) else self.spawning_biomass(state.numbers)
        recruits = self.stock_recruit.recruits(spawners) * jnp.exp(forcing.recruitment_deviation)
        numbers = state.numbers.at[:, 0].set(recruits * life.recruit_share)
        f, shortfall = forcing.f, jnp.zeros_like(forcing.catch)
        if f is None:
            f, shortfall = self.catch_equation.solve(
                numbers, life.natural_mortality, forcing.harvest, forcing.catch
            )
        z = life.natural_mortality + forcing.harvest.mortality(f)
        survivors = numbers * jnp.exp(-z)
        plus_group = survivors[:, -2:-1] + survivors[:, -1:]
        older = jnp.concatenate([jnp.zeros_like(plus_group), survivors[:, :-2], plus_group], axis=1)
        if self.stock_recruit.steepness is not None:
            parents = jnp.append(parents, self.spawning_biomass(numbers))[1:]
        return State(older, parents), Year(numbers, z, f, shortfall)

    def spawning_biomass(self, numbers: Array) -> Array:
        return jnp.sum(numbers * self.life.fecundity, axis=(-2, -1))

    def initial_state(
        self, fishing_mortality: Array, deviations: Array, first_age: int, depleted: bool
    ) -> State:
        """Equilibrium under `fishing_mortality` [sex, age], with log deviations for ages after the first.

        Unless `depleted`, that fishing has not lowered recruitment.
        """
        per_recruit = survivorship(self.life, fishing_mortality)
        recruits = self.stock_recruit.unfished_recruits
        spawners = self.stock_recruit.unfished_spawning_biomass
        if depleted:
            recruits = self.stock_recruit.lasting_recruits(self.spawning_biomass(per_recruit))
            spawners = recruits * self.spawning_biomass(per_recruit)
        numbers = recruits * per_recruit * jnp.pad(jnp.exp(deviations), (1, 0))
        return State(numbers, jnp.full(first_age, spawners))
