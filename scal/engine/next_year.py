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
    _, next_year = dynamics.step(end, jax.tree.map(lambda by_year: by_year[-1], forcing))
    years = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), stock.years, next_year)
    seasons = years.seasons
    m = jnp.broadcast_to(forcing.rates.mortality, seasons.z.shape)
    position = last_fished + 1
    z = m[position] + seasons.z[last_fished] - m[last_fished]
    years = dataclasses.replace(
        years, seasons=dataclasses.replace(seasons, z=jnp.asarray(seasons.z).at[position].set(z))
    )
    if dynamics.schedule.spawns_at_start or dynamics.schedule.spawning_season:  # surveys see the first season
        return dataclasses.replace(stock, years=years)
    rates = jax.tree.map(lambda by_year: by_year[jnp.minimum(position, len(by_year) - 1)], forcing.rates)
    output = dynamics.at_spawning(years.numbers[position], z[0], rates) * forcing.fecundity[position]
    by_area = years.spawning_by_area
    if by_area is not None:
        by_area = jnp.asarray(by_area).at[position].set(dynamics.cells.by_area(output).sum(axis=(1, 2)))
    total = jnp.asarray(years.spawning_biomass).at[position].set(jnp.sum(output))
    return dataclasses.replace(
        stock, years=dataclasses.replace(years, spawning_biomass=total, spawning_by_area=by_area)
    )
