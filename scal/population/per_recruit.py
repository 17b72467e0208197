"""Survivorship: the fish of each age for one recruit a year, under constant rates (SL.3)."""

from __future__ import annotations

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, inverse, pytree
from scal.population.step import Dynamics, NaturalRates, Progress
from scal.population.year_steps import ChangeSex, Settle, Step


@pytree
class PerRecruit:
    numbers: Array  # [..., season, cell, age], at the start of each
    z: Array  # [..., season, cell, age]
    exposed: Array  # [..., season, cell, age], to F
    spawners: Array  # [..., cell, age], alive at spawning

    @property
    def alive(self) -> Array:
        """On the first day of the year."""
        return self.numbers[..., 0, :, :]

    def spawning_biomass(self, fecundity: Array) -> Array:
        return jnp.sum(self.spawners * fecundity, axis=(-2, -1))


def per_recruit(dynamics: Dynamics, rates: NaturalRates, fishing: Scalar = 0.0) -> PerRecruit:
    """`fishing` is by [..., season, cell, age], as `FisherySelectivity.mortality` gives it."""
    z, exposure = dynamics.catch_equation.in_equilibrium(rates.mortality, fishing)
    schedule = dynamics.schedule
    if len(schedule.durations) > 1 or schedule.transfers or dynamics.followed_years is not None:
        numbers = _by_steps(dynamics, rates, z)
    else:
        numbers = _in_one_season(dynamics, z)
    season = schedule.spawning_season
    spawners = dynamics.at_spawning(numbers[..., season, :, :], z[..., season, :, :], rates)
    return PerRecruit(numbers, z, numbers * exposure, spawners)


def _in_one_season(dynamics: Dynamics, z: Array) -> Array:
    ages = z.shape[-1]
    entering = dynamics.recruit_share[..., None, :, None]
    if dynamics.schedule.waits:
        is_settled = 1.0 * (np.arange(ages) >= dynamics.by_cell("delay"))
        alive = is_settled * entering * jnp.exp(-(is_settled * z) @ jnp.tri(ages, k=-1).T)
    else:
        alive = entering * jnp.exp(-z @ jnp.tri(ages, k=-1).T)
    return alive / jnp.where(jnp.arange(ages) == ages - 1, -jnp.expm1(-z), 1.0)  # the plus group's series


def _by_steps(dynamics: Dynamics, rates: NaturalRates, z: Array) -> Array:
    """A year is linear in the numbers, so its own steps give its matrix."""
    schedule = dynamics.schedule
    cells = dynamics.cells
    ages = z.shape[-1]
    recruits = dynamics.recruit_share[..., None] * (np.arange(ages) == dynamics.by_cell("delay"))

    def after(steps: Iterable[Step], numbers: Array) -> Progress:
        return dynamics.apply(steps, numbers, recruits, rates, lambda season, _: z[..., season, :, :])

    # Fish mix only along the leading axes of the cells, so the matrix has a block for each of the rest.
    mixing = cells.area if schedule.transfers else 1
    mixing = (
        cells.area * cells.sex if any(isinstance(step, ChangeSex) for step in schedule.transfers) else mixing
    )

    def in_blocks(by_cell: Array) -> Array:
        """By [age, ..., block, cell of the block]."""
        blocks = by_cell.reshape(*by_cell.shape[:-2], mixing, -1, ages)
        return jnp.moveaxis(blocks, -1, 0).swapaxes(-1, -2)

    def survivors_from(origin: Array) -> Array:
        steps = [step for step in schedule.equilibrium_steps if not isinstance(step, Settle)]
        return in_blocks(after(steps, jnp.broadcast_to(origin[:, None], (cells.count, ages))).numbers)

    first_survivors = after(schedule.equilibrium_steps, jnp.zeros((cells.count, ages))).numbers
    origins = np.eye(mixing).repeat(cells.count // mixing, axis=1)
    transition = jax.vmap(survivors_from, out_axes=-1)(origins)
    transition = transition.reshape(
        ages, *[1] * (first_survivors.ndim + 2 - transition.ndim), *transition.shape[1:]
    )
    younger, entering = _below_plus_group(transition, in_blocks(first_survivors))
    last_rate = in_blocks(z[..., -1, :, :])[-1] / schedule.durations[-1]
    plus_group = _plus_group(transition[-1], entering, dynamics.followed_years, last_rate)
    first_day = jnp.moveaxis(jnp.concatenate([younger, plus_group[None]]).swapaxes(-1, -2), 0, -1)
    return after(schedule.equilibrium_steps, first_day.reshape(first_survivors.shape)).by_season()[0]


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def _below_plus_group(transition: Array, first_survivors: Array) -> tuple[Array, Array]:
    """N[a + 1] = T[a] N[a] + first_survivors[a], by age, and the fish that enter the plus group."""

    def one_year_older(numbers: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, new = age
        return _times(matrix, numbers) + new, numbers

    none: Array = jnp.zeros(first_survivors.shape[1:])
    ages: tuple[Array, Array] = (transition[:-1], first_survivors[:-1])
    entering, younger = jax.lax.scan(one_year_older, none, ages)
    return younger, entering


def _plus_group(transition: Array, entering: Array, followed_years: int | None, last_rate: Array) -> Array:
    """The sum of its year classes. Those beyond `followed_years` stay in their cell, at `last_rate`."""
    size = transition.shape[-1]
    series = 1 / (1 - transition) if size == 1 else inverse(jnp.eye(size) - transition)
    if followed_years is None:
        return _times(series, entering)
    oldest = entering
    power = transition
    for bit in range(math.ceil(math.log2(followed_years + 1))):
        oldest = _times(power, oldest) if followed_years >> bit & 1 else oldest
        power = jnp.sum(power[..., None] * power[..., None, :, :], axis=-2)
    return _times(series, entering - oldest) - oldest / jnp.expm1(-last_rate)
