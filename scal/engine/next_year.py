"""The age-structured stock in the year after the last catch, for the surveys of that year."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp

from scal.arrays import Array
from scal.observation.sampling import Population
from scal.population.step import Dynamics, Forcing, State


def with_next_year(
    stock: Population, dynamics: Dynamics, end: State, forcing: Forcing, last_fished: Array
) -> Population:
    """With one more of its `years`. Only surveys sample that, so `exposed` and `catch` stay as they are.

    `forcing` is by [year or 1], and its last elements drive that year. The year after the position
    `last_fished` repeats that year's fishing mortality at age. In a peel, it is not the added year.
    """
    (season,) = forcing.seasons
    _, next_year = dynamics.step(end, jax.tree.map(lambda by_year: by_year[-1], forcing))
    years = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), stock.years, next_year)

    m = jnp.broadcast_to(season.natural_mortality, years.z.shape)
    position = last_fished + 1
    z = m[position] + years.z[last_fished] - m[last_fished]
    spawners = dynamics.at_spawning(years.numbers[position], z)
    (mortality,) = years.seasons
    years = dataclasses.replace(
        years,
        seasons=(dataclasses.replace(mortality, z=jnp.asarray(mortality.z).at[position].set(z)),),
        spawning_biomass=jnp.asarray(years.spawning_biomass)
        .at[position]
        .set(jnp.sum(spawners * forcing.fecundity[position])),
    )
    return dataclasses.replace(stock, years=years)
