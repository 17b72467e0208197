"""One number for the fishing of a year or an equilibrium, as `reference_points.f` defines it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp

from scal.arrays import Array, pytree, static


@dataclass(frozen=True)
class AnnualFishing:
    numbers: Array  # [..., cell, age] on the first day
    weight: Array  # [..., cell, age]
    m: Array  # [..., cell, age]
    z: Array  # [..., cell, age]
    f: Array  # [..., fishery]
    dead_biomass: Array  # [...]
    dead_numbers: Array  # [...]

    def survivors(self) -> tuple[Array, Array]:
        """At the end of the year by [..., age]: without fishing, and with it."""
        unfished = jnp.sum(self.numbers * jnp.exp(-self.m), axis=-2)
        return unfished, jnp.sum(self.numbers * jnp.exp(-self.z), axis=-2)


@pytree
class FMeasure:
    summary: Array  # [age], 1 for the ages of summary biomass
    averaged: Array  # [age], 1 for the ages of a mean F
    kind: str = static()

    def of(self, fishing: AnnualFishing) -> Array:
        return _MEASURES[self.kind](self, fishing)


def _sum(_: FMeasure, fishing: AnnualFishing) -> Array:
    return jnp.sum(fishing.f, axis=-1)


def _apical(_: FMeasure, fishing: AnnualFishing) -> Array:
    return jnp.max(fishing.z - fishing.m, axis=(-2, -1))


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
