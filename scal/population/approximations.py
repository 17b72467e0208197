"""Two ways from catch to F that do not solve the Baranov equation (Methot and Wetzel 2013)."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, elementwise, pytree, static
from scal.population.baranov import Baranov
from scal.population.fishing import CatchEquation, ExactCatches, FisherySelectivity, Shortfall, mean_survival

# Added to a divisor, so that an empty stock gives a finite rate.
_BIOMASS_GUARD = 1e-7
_TUNING_GUARD = 1e-4
_RATE_MARGIN = 1e-6
_UNCAPPED_RATE = 0.2
_HYBRID_CAP_WIDTH = 1e-3  # the hybrid method is exact almost up to max_f
_MAX_CRASH_PENALTY = 1000


def guarded_lognormal(observed: Array, predicted: Array, log_sd: Array) -> Array:
    """Half the squared residual of a catch, with a tenth of it added on both sides.

    A prediction of 0 then stays finite. An observed 0 has no residual.
    """
    share = jnp.where(observed > 0, predicted / jnp.where(observed > 0, observed, 1.0), 1.0)
    return (jnp.log((share + 0.1) / 1.1) / log_sd) ** 2 / 2


@elementwise
def _logistic_cap(value: Array, threshold: Array, limit: Array) -> Array:
    """`value` well below `threshold`, and `limit` well above it."""
    return value + jax.nn.sigmoid(30 * (value - threshold)) * (limit - value)


@pytree
class _FromMidYear(CatchEquation):
    """Its start is the stock at mid-year under M alone, so given Fs cannot simply be added to M."""

    def fishing_mortality(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array | None, f: Array | None
    ) -> tuple[Array, Shortfall]:
        if catch is None or f is None:
            return super().fishing_mortality(numbers, m, selectivity, catch, f)
        return self.solve(numbers, m, selectivity, catch, f)

    def solve(
        self,
        numbers: Array,
        m: Array,
        selectivity: FisherySelectivity,
        catch: Array,
        given: Array | None = None,
    ) -> tuple[Array, Shortfall]:
        raise NotImplementedError


@pytree
class Hybrid(_FromMidYear):
    """Pope's rates, turned into Fs and tuned toward the Baranov catches a fixed number of times."""

    steps: int = static()
    areas: Array | None = None
    """By [fishery, area], where each area's fisheries are tuned apart from the others."""
    duration: float = static(1.0)
    """Its limit is on the yearly rate."""

    def over(self, duration: float) -> Hybrid:
        return dataclasses.replace(self, duration=duration)

    def solve(
        self,
        numbers: Array,
        m: Array,
        selectivity: FisherySelectivity,
        catch: Array,
        given: Array | None = None,
    ) -> tuple[Array, Shortfall]:
        """The tuning scales the `given` Fs of other fisheries too."""
        fished = catch > 0
        m = m.ravel()
        exploitable = (numbers * selectivity.landed).reshape(len(catch), -1)
        dead = selectivity.dead.reshape(len(catch), -1)
        mid_year = exploitable @ jnp.exp(-m / 2)
        if selectivity.multiplier is not None:  # the start leaves it out
            mid_year /= selectivity.multiplier
        rate = catch / jnp.where(fished, mid_year + 0.1 * catch, 1.0)
        start = fished * -jnp.log1p(-_logistic_cap(rate, 0.95, 0.95))

        def tuned(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            f = state[0]
            fishing = (f if given is None else f + given) @ dead
            if self.areas is None:
                scale = jnp.sum(catch) / (f @ exploitable @ mean_survival(m + fishing) + _TUNING_GUARD)
            else:
                taken = f * (exploitable @ mean_survival(m + fishing))
                scale = (catch @ self.areas / (taken @ self.areas + _TUNING_GUARD)).repeat(
                    len(m) // self.areas.shape[1]
                )
            biomass = self.duration * (exploitable @ mean_survival(m + scale * fishing))
            uncapped_f = catch / (biomass + _TUNING_GUARD)
            return self.duration * fished * _logistic_cap(
                uncapped_f, 0.95 * self.max_f, self.max_f
            ), uncapped_f

        f, uncapped_f = jax.lax.fori_loop(0, self.steps, tuned, (start, start))
        f = f if given is None else f + given
        return f, Shortfall(jnp.maximum(uncapped_f / self.max_f - 1, 0.0), jnp.zeros(()))

    def penalty(self, shortfall: Shortfall, catches: ExactCatches) -> Array:
        return jnp.sum(catches.weight * guarded_lognormal(catches.observed, catches.taken, catches.log_sd))

    def fully_solved(self) -> Baranov:
        return Baranov(self.max_f, None, _HYBRID_CAP_WIDTH)


@pytree
class Pope(_FromMidYear):
    """All catch is taken at mid-year. F is then a harvest rate."""

    limits_total_rate: ClassVar[bool] = True

    def solve(
        self,
        numbers: Array,
        m: Array,
        selectivity: FisherySelectivity,
        catch: Array,
        given: Array | None = None,
    ) -> tuple[Array, Shortfall]:
        """The `given` rates of other fisheries act at the same moment, so they change no solved rate."""
        mid_year = numbers * jnp.exp(-m / 2)
        exploitable = jnp.einsum("gsa,sa->g", selectivity.landed, mid_year)
        rate, excess = self._capped(catch / (exploitable + _BIOMASS_GUARD))
        if given is not None:
            rate += given
        _, excess_at_age = self._rate_at_age(mid_year, selectivity.mortality(rate))
        crash_penalty = 0.01 * (jnp.sum(excess**2) + jnp.sum(excess_at_age**2))
        return rate, Shortfall(excess + (rate > 0) * jnp.max(excess_at_age), crash_penalty)

    def penalty(self, shortfall: Shortfall, catches: ExactCatches) -> Array:
        total = jnp.sum(shortfall.crash_penalty)
        return (1 + _MAX_CRASH_PENALTY * total / (_MAX_CRASH_PENALTY + total)) ** 2 - 1

    def fully_solved(self) -> Pope:
        return self

    def total_mortality(self, numbers: Array, m: Array, fishing: Array) -> Array:
        return m - jnp.log1p(-self._rate_at_age(numbers * jnp.exp(-m / 2), fishing)[0])

    def exposure(self, m: Array, z: Array) -> Array:
        return jnp.broadcast_to(jnp.exp(-m / 2), z.shape)

    def realised_exposure(self, m: Array, z: Array, fishing: Array) -> Array:
        return self.exposure(m, z) * jnp.minimum(self.max_f / (fishing + _BIOMASS_GUARD), 1.0)

    def in_equilibrium(self, m: Array, fishing: Scalar) -> tuple[Array, Array]:
        """Rates near and above the limit are scaled down."""
        high = jnp.maximum(fishing, _UNCAPPED_RATE)
        steepness = jnp.log(1 / self.max_f - 1) / (self.max_f - _UNCAPPED_RATE)
        capped = jax.nn.sigmoid(steepness * (_UNCAPPED_RATE - high))
        scale = 1 + (fishing > _UNCAPPED_RATE) * jax.nn.sigmoid(40 * (high - self.max_f)) * (
            capped / high - 1
        )
        return m - jnp.log1p(-scale * fishing), scale * jnp.exp(-m / 2)

    def _rate_at_age(self, mid_year: Array, fishing: Array) -> tuple[Array, Array]:
        return self._capped(fishing * mid_year / (mid_year + _BIOMASS_GUARD))

    def _capped(self, rate: Array) -> tuple[Array, Array]:
        """The rate kept under its limit, and how far it was above."""
        excess = jnp.maximum(rate - self.max_f + _RATE_MARGIN, 0.0)
        return jnp.where(excess > 0, self.max_f - _RATE_MARGIN / (1 + excess / _RATE_MARGIN), rate), excess
