"""Recruits from spawning biomass. Recruits count both sexes; spawning biomass counts females."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.spec.stock_recruit import BevertonHolt, Equation, MeanRecruitment

# Where fishing leaves no equilibrium stock, the first year starts from a remnant of at most this share
# of the unfished recruits, so that its logs and gradients stay finite.
_REMNANT = 1e-3
_SEARCHED = np.geomspace(1e-9, 1e3, 241)  # multiples of the unfished recruits, 12% apart
_BISECTIONS = 52


@pytree
class StockRecruit:
    """A curve at given values. The arrays may share a leading [year]."""

    unfished_recruits: Array
    unfished_per_recruit: Array  # spawning biomass
    parameters: dict[str, Array]
    equation: Equation = static()
    added_spawners: Array | None = None
    """Added to the spawning biomass in each year, but not at equilibrium."""
    is_constant: Array | None = None
    """Where the unfished recruits take the place of the curve."""

    @classmethod
    def constant(cls, recruits: Array) -> StockRecruit:
        """Recruitment that does not depend on the spawners."""
        return cls(recruits, jnp.ones_like(recruits), {}, MeanRecruitment)

    def with_steepness(self, steepness: Scalar) -> StockRecruit:
        """Recruitment about a mean becomes a Beverton-Holt curve through that mean."""
        return dataclasses.replace(
            self,
            parameters=self.parameters | {"steepness": jnp.full_like(self.unfished_recruits, steepness)},
            equation=self.equation if self.depends_on_spawners else BevertonHolt,
            is_constant=None,
        )

    @property
    def depends_on_spawners(self) -> bool:
        return self.equation is not MeanRecruitment

    @property
    def steepness(self) -> Array | None:
        """None for a curve without one."""
        steepness = self.parameters.get("steepness")
        if steepness is None or self.is_constant is None:
            return steepness
        return jnp.where(self.is_constant, 1.0, steepness)

    @property
    def unfished_spawning_biomass(self) -> Array:
        return self.unfished_recruits * self.unfished_per_recruit  # SL.7, SL.15

    def recruits(self, spawning_biomass: Array) -> Array:
        if self.added_spawners is not None:
            spawning_biomass = spawning_biomass + self.added_spawners
        recruits = self._on_curve(spawning_biomass)
        if self.is_constant is None:
            return recruits
        return jnp.where(self.is_constant, self.unfished_recruits, recruits)

    def limited(self, recruits: Array, spawning_biomass: Array) -> Array:
        """Recruits with their deviation, under any limit that the curve sets."""
        limit = getattr(self.equation, "limited", None)
        if limit is None:
            return recruits
        return limit(
            recruits, spawning_biomass + (0.0 if self.added_spawners is None else self.added_spawners)
        )

    def equilibrium_recruits(self, per_recruit: Array) -> Array:
        """Given spawning biomass per recruit. Negative where the stock cannot replace itself."""
        level = self.unfished_recruits
        if closed_form := getattr(self.equation, "equilibrium_recruits", None):
            return closed_form(per_recruit / self.unfished_per_recruit, level, **self.parameters)
        return level * greatest_fixed_point(lambda share: self._on_curve(share * level * per_recruit) / level)

    def lasting_recruits(self, per_recruit: Array) -> Array:
        """Equilibrium recruits, kept smoothly above zero."""
        recruits = self.equilibrium_recruits(per_recruit)
        floor = _REMNANT * self.unfished_recruits
        return jnp.where(recruits > floor, recruits, floor / (2 - jnp.minimum(recruits / floor, 1.0)))

    def _on_curve(self, spawning_biomass: Array) -> Array:
        return self.equation.recruits(
            spawning_biomass, self.unfished_recruits, self.unfished_spawning_biomass, **self.parameters
        )


def greatest_fixed_point(offspring: Callable[[Array], Array]) -> Array:
    """The greatest r at which `offspring(r)` falls through r. Its derivatives are exact.

    If offspring are fewer than r everywhere, the result is the best ratio of the two less 1. That is
    negative, and its gradient leads back to a viable stock. If they never fall below r, it is NaN.
    """
    grid = jnp.asarray(_SEARCHED)
    ratios = jax.lax.stop_gradient(offspring(grid) / grid)
    last_growing = jnp.max(jnp.where(ratios > 1, jnp.arange(len(grid)), -1))
    below = jnp.clip(last_growing, 0, len(grid) - 2)

    def bisect(surplus: Callable[[Array], Array], low: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            grows = surplus(middle) > 0
            return jnp.where(grows, middle, bracket[0]), jnp.where(grows, bracket[1], middle)

        return jax.lax.fori_loop(0, _BISECTIONS, halve, (low, low * _SEARCHED[1] / _SEARCHED[0]))[0]

    root = jax.lax.custom_root(
        lambda r: offspring(r) - r, grid[below], bisect, lambda slope, change: change / slope(1.0)
    )
    best = grid[jnp.argmax(ratios)]
    result = jnp.where(last_growing < 0, offspring(best) / best - 1, root)
    return jnp.where(last_growing == len(grid) - 1, jnp.nan, result)
