"""The population in the model's first year: an equilibrium, with a deviation for each age (SL.16)."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp

from scal.arrays import Array
from scal.population.per_recruit import PerRecruit
from scal.population.recruitment import RecruitmentSeries, RecruitmentState
from scal.population.step import Dynamics, State


def waiting_to_settle(dynamics: Dynamics, age_count: int) -> Array | None:
    """By [cell, age]: `State.unsettled` for one recruit a year. The first age is still to be spawned."""
    if dynamics.delay is None:
        return None
    is_waiting = (dynamics.years_settled(age_count) < 0) & (jnp.arange(age_count) > 0)
    return is_waiting * dynamics.recruit_share[:, None]


def initial_state(
    recruitment: RecruitmentSeries,
    per_recruit: PerRecruit,
    unsettled: Array | None,
    fecundity: Array,
    first_age: int,
    depleted: bool,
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
    if unsettled is not None:
        unsettled = recruits * unsettled * jnp.exp(recruitment.initial_log_factors)
    parents = jnp.full(first_age, spawning_biomass)
    return State(numbers, RecruitmentState(parents, mean_recruits), unsettled), recruits
