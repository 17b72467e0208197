"""Two ways from catch to F that do not solve the Baranov equation (Methot and Wetzel 2013)."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, elementwise, pytree, static
from scal.population.fishing import CatchEquation, FisherySelectivity, Shortfall, mean_survival

_SUPPLY_GUARD, _TUNING_GUARD, _RATE_MARGIN = 1e-7, 1e-4, 1e-6
_UNCAPPED_RATE = 0.2


@elementwise
def _joined(value: Array, knee: Array, limit: Array) -> Array:
    """`value` well below `knee`, and `limit` well above it."""
    return value + jax.nn.sigmoid(30 * (value - knee)) * (limit - value)


@pytree
class Hybrid(CatchEquation):
    """Pope's rates, turned into Fs and tuned toward the Baranov catches a fixed number of times."""

    steps: int = static()

    def solve(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array
    ) -> tuple[Array, Shortfall]:
        fished, m = catch > 0, m.ravel()
        landable, dead = (
            part.reshape(len(catch), -1) for part in (numbers * selectivity.landed, selectivity.dead)
        )
        rate = catch / jnp.where(fished, landable @ jnp.exp(-m / 2) + 0.1 * catch, 1.0)
        start = fished * -jnp.log1p(-_joined(rate, 0.95, 0.95))

        def tuned(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            fishing = state[0] @ dead
            scale = jnp.sum(catch) / (state[0] @ landable @ mean_survival(m + fishing) + _TUNING_GUARD)
            wanted = catch / (landable @ mean_survival(m + scale * fishing) + _TUNING_GUARD)
            return fished * _joined(wanted, 0.95 * self.max_f, self.max_f), wanted

        f, wanted = jax.lax.fori_loop(0, self.steps, tuned, (start, start))
        return f, Shortfall(jnp.maximum(wanted / self.max_f - 1, 0.0), jnp.zeros(()))


@pytree
class Pope(CatchEquation):
    """All catch is taken at mid-year. F is then a harvest rate."""

    def solve(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array
    ) -> tuple[Array, Shortfall]:
        middle = numbers * jnp.exp(-m / 2)
        f, excess = self._capped(
            catch / (jnp.einsum("gsa,sa->g", selectivity.landed, middle) + _SUPPLY_GUARD)
        )
        _, excess_at_age = self._rate_at_age(middle, selectivity.mortality(f))
        crash_penalty = 0.01 * (jnp.sum(excess**2) + jnp.sum(excess_at_age**2))
        return f, Shortfall(excess + (catch > 0) * jnp.max(excess_at_age), crash_penalty)

    def total_mortality(self, numbers: Array, m: Array, fishing: Array) -> Array:
        return m - jnp.log1p(-self._rate_at_age(numbers * jnp.exp(-m / 2), fishing)[0])

    def exposure(self, m: Array, z: Array) -> Array:
        return jnp.broadcast_to(jnp.exp(-m / 2), z.shape)

    def realised_exposure(self, m: Array, z: Array, fishing: Array) -> Array:
        return self.exposure(m, z) * jnp.minimum(self.max_f / (fishing + _SUPPLY_GUARD), 1.0)

    def in_equilibrium(self, m: Array, fishing: Scalar) -> tuple[Array, Array]:
        """Rates near and above the limit are scaled down."""
        high = jnp.maximum(fishing, _UNCAPPED_RATE)
        steepness = jnp.log(1 / self.max_f - 1) / (self.max_f - _UNCAPPED_RATE)
        most = jax.nn.sigmoid(steepness * (_UNCAPPED_RATE - high))
        scale = 1 + (fishing > _UNCAPPED_RATE) * jax.nn.sigmoid(40 * (high - self.max_f)) * (most / high - 1)
        return m - jnp.log1p(-scale * fishing), scale * jnp.exp(-m / 2)

    def _rate_at_age(self, middle: Array, fishing: Array) -> tuple[Array, Array]:
        return self._capped(fishing * middle / (middle + _SUPPLY_GUARD))

    def _capped(self, rate: Array) -> tuple[Array, Array]:
        """The rate kept under its limit, and how far it was above."""
        excess = jnp.maximum(rate - self.max_f + _RATE_MARGIN, 0.0)
        return jnp.where(excess > 0, self.max_f - _RATE_MARGIN / (1 + excess / _RATE_MARGIN), rate), excess
