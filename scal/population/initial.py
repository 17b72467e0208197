"""The population in the model's first year: an equilibrium, with a deviation for each age (SL.16)."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp

from scal.arrays import Array
from scal.population.per_recruit import PerRecruit
from scal.population.recruitment import RecruitmentSeries, RecruitmentState
from scal.population.step import State


def initial_state(
    recruitment: RecruitmentSeries, per_recruit: PerRecruit, fecundity: Array, first_age: int, depleted: bool
) -> tuple[State, Array]:
    """The state, and the recruits of the equilibrium that it deviates from.

    Unless `depleted`, the fishing of `per_recruit` has not lowered recruitment.
    """
    recruits = recruitment.initial.unfished_recruits
    spawning_biomass = recruits * recruitment.unfished.unfished_per_recruit
    if depleted:
        spawners_per_recruit = per_recruit.spawning_biomass(fecundity)
        curve = dataclasses.replace(recruitment.unfished, parameters=recruitment.initial.parameters)
        recruits = curve.lasting_recruits(spawners_per_recruit)
        spawning_biomass = recruits * spawners_per_recruit
    recruits *= jnp.exp(recruitment.initial_regime)
    numbers = recruits * per_recruit.alive * jnp.exp(recruitment.initial_log_factors)
    mean_recruits = None if recruitment.annual.from_mean is None else jnp.zeros(())
    return State(numbers, RecruitmentState(jnp.full(first_age, spawning_biomass), mean_recruits)), recruits
