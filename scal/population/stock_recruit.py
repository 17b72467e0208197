"""Recruits from spawning biomass. Recruits count both sexes; spawning biomass counts females."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp

from scal.arrays import Array, pytree

# Where fishing leaves no equilibrium stock, the first year starts from a remnant of at most this share
# of the unfished recruits, so that its logs and gradients stay finite.
_REMNANT = 1e-3


@pytree
class StockRecruit:
    unfished_recruits: Array
    unfished_per_recruit: Array  # spawning biomass
    steepness: Array | None
    """None for recruitment that does not depend on the spawners."""
    added_spawners: Array

    @classmethod
    def constant(cls, recruits: Array) -> StockRecruit:
        """Recruitment that does not depend on the spawners."""
        return cls(recruits, jnp.ones_like(recruits), None, jnp.zeros_like(recruits))

    def with_steepness(self, steepness: Array) -> StockRecruit:
        return dataclasses.replace(self, steepness=jnp.full_like(self.unfished_recruits, steepness))

    @property
    def unfished_spawning_biomass(self) -> Array:
        return self.unfished_recruits * self.unfished_per_recruit  # SL.7, SL.15

    def recruits(self, spawning_biomass: Array) -> Array:
        if self.steepness is None:
            return self.unfished_recruits
        h, depletion = (
            self.steepness,
            (spawning_biomass + self.added_spawners) / self.unfished_spawning_biomass,
        )
        return self.unfished_recruits * 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)

    def equilibrium_recruits(self, per_recruit: Array) -> Array:
        """SL.6, given spawning biomass per recruit. Negative where the stock cannot replace itself."""
        if self.steepness is None:
            return self.unfished_recruits
        h, spawning_potential = self.steepness, per_recruit / self.unfished_per_recruit
        return self.unfished_recruits * (4 * h - (1 - h) / spawning_potential) / (5 * h - 1 + 1e-300)

    def lasting_recruits(self, per_recruit: Array) -> Array:
        """Equilibrium recruits, kept smoothly above zero."""
        recruits, floor = self.equilibrium_recruits(per_recruit), _REMNANT * self.unfished_recruits
        return jnp.where(recruits > floor, recruits, floor / (2 - jnp.minimum(recruits / floor, 1.0)))
