"""The stock under constant fishing, and the F that gives MSY or meets a target (SL.2-8)."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, pytree, static
from scal.population.f_measure import AnnualFishing, FMeasure
from scal.population.per_recruit import PerRecruit, per_recruit
from scal.population.step import Dynamics, NaturalRates
from scal.population.stock_recruit import StockRecruit

_MIN_F = 1e-4


@pytree
class HeldFishing:
    """Bycatch. The first three are as in `Equilibrium`, but at the F that is held, their `sum_of_f`."""

    dead: Array
    landed_weight: Array
    dead_weight: Array
    sum_of_f: Array
    uncounted: Array
    """By [2, season, cell, age]: what yield leaves out, for a unit of the F that is set, and at that held."""


@pytree
class Equilibrium:
    """Fishing in fixed proportions. Its level is the F of the most heavily fished cell and age.

    The three arrays of fishing are by [season, cell, age], for fisheries whose Fs add up to 1.
    """

    dynamics: Dynamics
    stock_recruit: StockRecruit
    rates: NaturalRates
    fecundity: Array  # [cell, age]
    weight: Array  # [cell, age]
    dead: Array
    landed_weight: Array
    dead_weight: Array
    measure: FMeasure
    max_f: Array
    yield_of: str = static()
    bisections: int = static()
    held: HeldFishing | None = None
    areas: tuple[str, ...] = static(())

    def unfished(self) -> PerRecruit:
        return per_recruit(self.dynamics, self.rates)

    def without_fishing(self) -> dict[str, Array]:
        """Without any bycatch too."""
        return dataclasses.replace(self, held=None).at(jnp.zeros(()))

    def at(self, apical_f: Array) -> dict[str, Array]:
        sum_of_f = apical_f / jnp.max(self.dead.sum(axis=0))
        held = self.held
        fishing_at_age = sum_of_f * self.dead if held is None else sum_of_f * self.dead + held.dead
        fished = per_recruit(self.dynamics, self.rates, fishing_at_age)
        spawners_per_recruit = fished.spawning_biomass(self.fecundity)
        recruits = jnp.maximum(self.stock_recruit.equilibrium_recruits(spawners_per_recruit), 0.0)
        exposed = fished.exposed
        landed = sum_of_f * jnp.sum(exposed * self.landed_weight)
        dead = sum_of_f * jnp.sum(exposed * self.dead_weight)
        dead_numbers = sum_of_f * jnp.sum(exposed * self.dead)
        uncounted: Scalar = 0.0
        if held is not None:
            landed += jnp.sum(exposed * held.landed_weight)
            dead += jnp.sum(exposed * held.dead_weight)
            dead_numbers += jnp.sum(exposed * held.dead)
            uncounted = jnp.sum(exposed * (sum_of_f * held.uncounted[0] + held.uncounted[1]))
            sum_of_f += held.sum_of_f
        yield_per_recruit = (landed if self.yield_of == "landings" else dead) - uncounted
        biomass = recruits * jnp.sum(fished.alive * self.weight, axis=0)
        rates = self.rates.mortality, fished.z, sum_of_f[None, None]
        fishing = AnnualFishing(self.dynamics, fished.numbers, *rates, self.weight, dead, dead_numbers)
        by_area = recruits * self.dynamics.cells.by_area(fished.spawners * self.fecundity).sum(axis=(1, 2))
        return {
            "f": self.measure.of(fishing),
            "spr": spawners_per_recruit / self.unfished().spawning_biomass(self.fecundity),
            "spawning_biomass": recruits * spawners_per_recruit,
            "yield": recruits * yield_per_recruit,
            "landings": recruits * landed,
            "yield_per_recruit": yield_per_recruit,
            "sum_of_f": sum_of_f,
            "apical_f": fishing.apical_f,
            "biomass": jnp.sum(biomass),
            "summary_biomass": biomass @ self.measure.summary,
            "recruits": recruits,
        } | {f"spawning_biomass.{name}": by_area[number] for number, name in enumerate(self.areas)}

    def f_msy(self) -> Array:
        """NaN where yield has no peak: it rises without end, or there is none."""
        grid = jnp.geomspace(_MIN_F, self.max_f, 48)
        best = jnp.argmax(jax.vmap(self.at)(grid)["yield"])
        inner = jnp.clip(best, 1, len(grid) - 2)
        peak = _root(_yield_slope_excess, self, 0.0, (grid[inner - 1], grid[inner + 1]))
        return jnp.where(best == inner, peak, jnp.nan)

    def f_0_1(self) -> Array:
        """F0.1: yield per recruit rises with F a tenth as fast as at first. NaN if it always rises faster."""
        tenth = _per_recruit_slope_excess(self, 0.0, jnp.array(1e-9)) / 10
        return self._f_at(_per_recruit_slope_excess, tenth)

    def reaching(self, quantity: str, target: Scalar) -> Array:
        """The F at which `quantity` has fallen to `target`; NaN if it never does."""
        return self._f_at(functools.partial(_quantity_excess, quantity), target)

    def _f_at(self, excess: _Excess, target: Scalar) -> Array:
        root = _root(excess, self, target, (jnp.zeros(()), self.max_f))
        return jnp.where((root > 0) & (root < self.max_f * (1 - 1e-6)), root, jnp.nan)


_Excess = Callable[[Equilibrium, Scalar, Array], Array]
"""How far some quantity of the equilibrium is above a target, at an apical F. It falls as F rises."""


def _quantity_excess(quantity: str, equilibrium: Equilibrium, target: Scalar, apical_f: Array) -> Array:
    return equilibrium.at(apical_f)[quantity] - target


def _yield_slope_excess(equilibrium: Equilibrium, target: Scalar, apical_f: Array) -> Array:
    return jax.jvp(lambda f: equilibrium.at(f)["yield"], (apical_f,), (jnp.ones(()),))[1] - target


def _per_recruit_slope_excess(equilibrium: Equilibrium, target: Scalar, apical_f: Array) -> Array:
    change = jax.jvp(equilibrium.at, (apical_f,), (jnp.ones(()),))[1]
    return change["yield_per_recruit"] / change["apical_f"] - target


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(excess: _Excess, equilibrium: Equilibrium, target: Scalar, bracket: tuple[Array, Array]) -> Array:
    """The F at which `excess` is 0, by bisection."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        is_below = excess(equilibrium, target, middle) > 0
        return jnp.where(is_below, middle, bracket[0]), jnp.where(is_below, bracket[1], middle)

    return jax.lax.fori_loop(0, equilibrium.bisections, halve, bracket)[0]


@_root.defjvp
def _root_jvp(excess: _Excess, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The implicit function theorem. Bisection itself has a derivative of 0."""
    root = _root(excess, *primals)
    _, change = jax.jvp(
        lambda equilibrium, target: excess(equilibrium, target, root), primals[:2], tangents[:2]
    )
    _, slope = jax.jvp(functools.partial(excess, *primals[:2]), (root,), (jnp.ones(()),))
    # Where there is no root the slope may be 0, and must not spoil the gradient of anything else.
    return root, -change / jnp.where(slope == 0, 1.0, slope)
