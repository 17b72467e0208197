"""The stock under constant fishing, and the fishing that yields most (SL.2-8)."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from scal.arrays import Array, pytree
from scal.population.biology import Life
from scal.population.fishing import Harvest, baranov
from scal.population.recruitment import StockRecruit

_SEARCHED_F = (1e-4, 10.0)


def survivorship(life: Life, fishing_mortality: Array | float) -> Array:
    """Fish by [sex, age] for each recruit (SL.3)."""
    z = life.natural_mortality + fishing_mortality
    ages = z.shape[1]
    alive = life.recruit_share[:, None] * jnp.exp(-z @ jnp.tri(ages, k=-1).T)
    return alive / jnp.where(jnp.arange(ages) == ages - 1, -jnp.expm1(-z), 1.0)


@pytree
class Equilibrium:
    """Fishing in fixed proportions. Its intensity `f` is the mortality of the most heavily fished age."""

    life: Life
    stock_recruit: StockRecruit
    harvest: Harvest
    landed_weight: Array  # [fishery, sex, age]
    pattern: Array  # [fishery], in proportion to each one's F

    def at(self, f: Array) -> tuple[Array, Array]:
        """Landed yield and spawning biomass."""
        by_fishery = f * self.pattern / jnp.max(self.harvest.mortality(self.pattern))
        mortality = self.harvest.mortality(by_fishery)
        alive = survivorship(self.life, mortality)
        per_recruit = jnp.sum(alive * self.life.fecundity)
        recruits = jnp.maximum(self.stock_recruit.equilibrium_recruits(per_recruit), 0.0)
        landed = baranov(by_fishery, alive, self.life.natural_mortality + mortality, self.landed_weight)
        return recruits * jnp.sum(landed), recruits * per_recruit

    def f_msy(self) -> Array:
        """NaN where yield has no peak: it rises without end, or there is none."""
        grid = jnp.geomspace(*_SEARCHED_F, 48)
        best = jnp.argmax(jax.vmap(self.at)(grid)[0])

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            rising = jax.jvp(lambda f: self.at(f)[0], (middle,), (1.0,))[1] > 0
            return jnp.where(rising, middle, bracket[0]), jnp.where(rising, bracket[1], middle)

        inner = jnp.clip(best, 1, len(grid) - 2)
        f, _ = jax.lax.fori_loop(0, 45, halve, (grid[inner - 1], grid[inner + 1]))
        return jnp.where(best == inner, f, jnp.nan)
