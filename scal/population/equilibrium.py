"""The stock under constant fishing, and the fishing that yields most or meets a target (SL.2-8)."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp

from scal.arrays import Array, pytree, static
from scal.population.step import Dynamics
from scal.population.stock_recruit import StockRecruit

_LEAST_F = 1e-4


@pytree
class FMeasure:
    """One number for the fishing of a year or an equilibrium."""

    summary: Array  # [age], 1 for the ages of summary biomass
    averaged: Array  # [age], 1 for the ages of a mean
    kind: str = static()

    def of(
        self, numbers: Array, m: Array, z: Array, f: Array, weight: Array, dead: tuple[Array, Array]
    ) -> Array:
        """`dead` is the dead catch in biomass and numbers, `f` is by fishery, and the rest by [sex, age]."""
        if self.kind == "sum":
            return jnp.sum(f, axis=-1)
        if self.kind == "apical":
            return jnp.max(z - m, axis=(-2, -1))
        if self.kind.endswith("rate"):
            killed, per_fish = (dead[0], weight) if self.kind == "biomass_rate" else (dead[1], 1.0)
            return killed / jnp.sum(numbers * per_fish * self.summary, axis=(-2, -1))
        unfished, fished = (jnp.sum(numbers * jnp.exp(-rate), axis=-2) for rate in (m, z))
        if self.kind == "mean_by_numbers":
            return jnp.log(unfished @ self.averaged / (fished @ self.averaged))
        ratio = jnp.where(self.averaged > 0, unfished / fished, 1.0)
        return jnp.log(ratio) @ self.averaged / jnp.sum(self.averaged)


@pytree
class Equilibrium:
    """Fishing in fixed proportions. Its `intensity` is what it does to the most heavily fished age.

    The three arrays of fishing are by [sex, age], for fisheries whose Fs add up to 1.
    """

    dynamics: Dynamics
    stock_recruit: StockRecruit
    fecundity: Array  # [sex, age]
    weight: Array  # [sex, age]
    dead: Array
    landed_weight: Array
    dead_weight: Array
    measure: FMeasure
    max_f: Array
    yield_of: str = static()
    halvings: int = static()

    def at(self, intensity: Array) -> dict[str, Array]:
        f = intensity / jnp.max(self.dead)
        balance = self.dynamics.balance(f * self.dead)
        per_recruit = balance.spawning_biomass(self.fecundity)
        recruits = jnp.maximum(self.stock_recruit.equilibrium_recruits(per_recruit), 0.0)
        landed, dead, dead_numbers = (
            f * jnp.sum(balance.exposed * per_fish)
            for per_fish in (self.landed_weight, self.dead_weight, self.dead)
        )
        m, biomass = self.dynamics.natural_mortality, recruits * jnp.sum(balance.alive * self.weight, axis=0)
        return {
            "f": self.measure.of(balance.alive, m, balance.z, f[None], self.weight, (dead, dead_numbers)),
            "spr": per_recruit / self.dynamics.balance(0.0).spawning_biomass(self.fecundity),
            "spawning_biomass": recruits * per_recruit,
            "yield": recruits * (landed if self.yield_of == "landings" else dead),
            "landings": recruits * landed,
            "yield_per_recruit": landed if self.yield_of == "landings" else dead,
            "sum_of_f": f,
            "apical_f": jnp.max(balance.z - m),
            "biomass": jnp.sum(biomass),
            "summary_biomass": biomass @ self.measure.summary,
            "recruits": recruits,
        }

    def f_msy(self) -> Array:
        """NaN where yield has no peak: it rises without end, or there is none."""
        grid = jnp.geomspace(_LEAST_F, self.max_f, 48)
        best = jnp.argmax(jax.vmap(self.at)(grid)["yield"])
        inner = jnp.clip(best, 1, len(grid) - 2)

        def is_rising(intensity: Array) -> Array:
            return jax.jvp(lambda at: self.at(at)["yield"], (intensity,), (jnp.ones(()),))[1] > 0

        return jnp.where(best == inner, self._bisected(is_rising, grid[inner - 1], grid[inner + 1]), jnp.nan)

    def f_0_1(self) -> Array:
        """F0.1: yield per recruit rises with F a tenth as fast as at first. NaN if it always rises faster."""

        def slope(intensity: Array) -> Array:
            change = jax.jvp(self.at, (intensity,), (jnp.ones(()),))[1]
            return change["yield_per_recruit"] / change["apical_f"]

        tenth = slope(jnp.array(1e-9)) / 10
        return self._last_where(lambda intensity: slope(intensity) > tenth)

    def reaching(self, quantity: str, target: Array) -> Array:
        """The intensity at which `quantity` has fallen to `target`; NaN if it never does."""
        return self._last_where(lambda intensity: self.at(intensity)[quantity] > target)

    def _last_where(self, holds: Callable[[Array], Array]) -> Array:
        found = self._bisected(holds, jnp.zeros(()), self.max_f)
        return jnp.where((found > 0) & (found < self.max_f * (1 - 1e-6)), found, jnp.nan)

    def _bisected(self, is_below: Callable[[Array], Array], low: Array, high: Array) -> Array:
        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            below = is_below(middle)
            return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

        return jax.lax.fori_loop(0, self.halvings, halve, (low, high))[0]
