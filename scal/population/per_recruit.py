"""Survivorship: the fish of each age for one recruit a year, under constant rates (SL.3)."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, pytree
from scal.population.step import Dynamics, Progress
from scal.population.year_steps import Die, Move, Step


@pytree
class Rates:
    """Those of one season."""

    natural_mortality: Array  # [..., cell, age], per year
    fishing: Scalar = 0.0  # [..., cell, age], as `FisherySelectivity.mortality` gives it
    movement: Array | None = None  # as in `Cells.moved`


@pytree
class PerRecruit:
    """Each by [..., cell, age]."""

    alive: Array  # on the first day of the year
    spawners: Array  # alive at spawning
    exposed: tuple[Array, ...]  # to F, by season
    z: Array  # over the year

    def spawning_biomass(self, fecundity: Array) -> Array:
        return jnp.sum(self.spawners * fecundity, axis=(-2, -1))


def per_recruit(dynamics: Dynamics, *seasons: Rates) -> PerRecruit:
    if len(seasons) > 1 or any(isinstance(step, Move) for step in dynamics.steps):
        return _by_steps(dynamics, seasons)
    z, exposure = dynamics.catch_equation.in_equilibrium(seasons[0].natural_mortality, seasons[0].fishing)
    ages = z.shape[-1]
    entering = dynamics.recruit_share[..., None]
    if dynamics.delay is None:
        alive = entering * jnp.exp(-z @ jnp.tri(ages, k=-1).T)
    else:
        is_settled = jnp.where(dynamics.years_settled(ages) >= 0, 1.0, 0.0)
        alive = is_settled * entering * jnp.exp(-(is_settled * z) @ jnp.tri(ages, k=-1).T)
    alive /= jnp.where(jnp.arange(ages) == ages - 1, -jnp.expm1(-z), 1.0)  # the plus group's series
    return PerRecruit(alive, dynamics.at_spawning(alive, z), (alive * exposure,), z)


def unfished_per_recruit(dynamics: Dynamics, natural_mortality: Array) -> PerRecruit:
    return per_recruit(dynamics, Rates(natural_mortality))


def _by_steps(dynamics: Dynamics, seasons: Sequence[Rates]) -> PerRecruit:
    """With seasons or movement. A year is linear in the numbers, so its own steps give its matrix."""
    if dynamics.delay is not None:
        raise NotImplementedError("Settlement after the first age needs one season and no movement.")
    z: dict[Die, Array] = {}
    exposure: dict[Die, Array] = {}
    for step in dynamics.steps:
        if isinstance(step, Die):
            rates = seasons[step.season]
            m = rates.natural_mortality * step.duration
            z[step], exposure[step] = dynamics.catch_equation.in_equilibrium(m, rates.fishing)
    annual_z = jnp.sum(jnp.stack(jnp.broadcast_arrays(*z.values())), axis=0)

    def after(steps: Sequence[Step], numbers: Array) -> Progress:
        return dynamics.apply(
            steps,
            numbers,
            recruits=lambda _: jnp.ones(()),
            total_mortality=lambda step, _: z[step],
            movement=lambda step: seasons[step.season].movement,
        )

    def survivors_from(cell: Array) -> Array:
        steps = [step for step in dynamics.steps if isinstance(step, Die | Move)]
        return after(steps, jnp.broadcast_to(cell[:, None], annual_z.shape)).numbers

    transition = jax.vmap(survivors_from, out_axes=-2)(jnp.eye(dynamics.cells.count))
    first_survivors = after(dynamics.steps, jnp.zeros_like(annual_z)).numbers
    year = after(dynamics.steps, _steady_numbers(transition, first_survivors))
    assert year.spawners is not None
    starts = [numbers for numbers, _ in year.seasons]
    exposed = tuple(numbers * share for numbers, share in zip(starts, exposure.values(), strict=True))
    return PerRecruit(starts[0], year.spawners, exposed, annual_z)


def _steady_numbers(transition: Array, entering: Array) -> Array:
    """N[a + 1] = T[a] N[a] + entering[a + 1], with the plus group's survivors staying in it.

    `transition` is by [..., cell at the end of a year, cell at its start, age], and `entering` holds what is
    left of one year's recruits on the next first day.
    """
    by_age = jnp.moveaxis(transition, -1, 0)
    entering = jnp.moveaxis(entering, -1, 0)[..., None]

    def one_year_older(numbers: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, new = age
        return matrix @ numbers + new, numbers

    youngest: Array = entering[0]
    older: tuple[Array, Array] = (by_age[:-1], entering[1:])
    oldest, younger = jax.lax.scan(one_year_older, youngest, older)
    plus_group = jnp.linalg.solve(jnp.eye(by_age.shape[-1]) - by_age[-1], oldest)
    return jnp.moveaxis(jnp.concatenate([younger, plus_group[None]])[..., 0], 0, -1)
