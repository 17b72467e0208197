"""One number for the fishing of a year or an equilibrium, as `reference_points.f` defines it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp

from scal.arrays import Array, pytree, static
from scal.population.step import Dynamics


@dataclass(frozen=True)
class AnnualFishing:
    dynamics: Dynamics
    by_season: Array  # [..., season, cell, age], the numbers at the start of each
    m: Array  # [..., season, cell, age]
    z: Array  # [..., season, cell, age]
    f: Array  # [..., season, fishery]
    weight: Array  # [..., cell, age]
    dead_biomass: Array  # [...]
    dead_numbers: Array  # [...]

    @property
    def numbers(self) -> Array:
        """On the first day."""
        return self.by_season[..., 0, :, :]

    @property
    def apical_f(self) -> Array:
        return jnp.max(jnp.sum(self.z - self.m, axis=-3), axis=(-2, -1))

    def survivors(self) -> tuple[Array, Array]:
        """At the end of the year by [..., age]: without fishing, and with it."""
        unfished = self.numbers * jnp.exp(-self.m[..., 0, :, :])
        for season in range(1, self.z.shape[-3]):
            is_new = self.dynamics.arrives(season, self.z.shape[-1])
            unfished = jnp.where(is_new, self.by_season[..., season, :, :], unfished)
            unfished *= jnp.exp(-self.m[..., season, :, :])
        fished = self.by_season[..., -1, :, :] * jnp.exp(-self.z[..., -1, :, :])
        return unfished.sum(axis=-2), fished.sum(axis=-2)


@pytree
class FMeasure:
    summary: Array  # [age], 1 for the ages of summary biomass
    averaged: Array  # [age], 1 for the ages of a mean F
    kind: str = static()

    def of(self, fishing: AnnualFishing) -> Array:
        return _MEASURES[self.kind](self, fishing)


def _sum(_: FMeasure, fishing: AnnualFishing) -> Array:
    return jnp.sum(fishing.f, axis=(-2, -1))


def _apical(_: FMeasure, fishing: AnnualFishing) -> Array:
    return fishing.apical_f


def _biomass_rate(ages: FMeasure, fishing: AnnualFishing) -> Array:
    return fishing.dead_biomass / jnp.sum(fishing.numbers * fishing.weight * ages.summary, axis=(-2, -1))


def _numbers_rate(ages: FMeasure, fishing: AnnualFishing) -> Array:
    return fishing.dead_numbers / jnp.sum(fishing.numbers * ages.summary, axis=(-2, -1))


def _mean_by_numbers(ages: FMeasure, fishing: AnnualFishing) -> Array:
    unfished, fished = fishing.survivors()
    return jnp.log(unfished @ ages.averaged / (fished @ ages.averaged))


def _mean(ages: FMeasure, fishing: AnnualFishing) -> Array:
    unfished, fished = fishing.survivors()
    f_at_age = jnp.log(jnp.where(ages.averaged > 0, unfished / fished, 1.0))
    return f_at_age @ ages.averaged / jnp.sum(ages.averaged)


_MEASURES: dict[str, Callable[[FMeasure, AnnualFishing], Array]] = {
    "sum": _sum,
    "apical": _apical,
    "biomass_rate": _biomass_rate,
    "numbers_rate": _numbers_rate,
    "mean_by_numbers": _mean_by_numbers,
    "mean": _mean,
}
