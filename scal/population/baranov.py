"""The Baranov equation, solved: from each fishery's catch to its fishing mortality (SL.20-22)."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp

from scal.arrays import Array, Scalar, inverse, pytree, static
from scal.population.fishing import CatchEquation, ExactCatches, FisherySelectivity, Shortfall, mean_survival

_CAP_WIDTH = math.log(2)  # F is exact up to half of max_f
_MAX_ITERATIONS = 50
_LAST_STEP = 1e-5  # convergence is quadratic, so the error after such a step is near 1e-11
_TINY = 1e-30


def soft_cap(log_f: Array, log_max_f: Scalar, width: float = _CAP_WIDTH) -> tuple[Array, Array]:
    """Log F held under its limit with two continuous derivatives, and the slope of that function.

    It is unchanged up to `width` below the limit.
    """
    threshold = log_max_f - width
    saturation = jnp.tanh(jnp.maximum(log_f - threshold, 0.0) / width)
    return jnp.where(log_f > threshold, threshold + width * saturation, log_f), 1 - saturation**2


@pytree
class Baranov(CatchEquation):
    newton_steps: int | None = static()
    """None solves the equation for all fisheries together."""
    cap_width: float = static(_CAP_WIDTH)

    def solve(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array
    ) -> tuple[Array, Shortfall]:
        """A fishery's shortfall is the log of its catch over the catch that max_f allows."""
        fished = catch > 0

        def per_catch(per_fish: Array) -> Array:
            return (numbers * per_fish).reshape(len(catch), -1) / jnp.where(fished, catch, 1.0)[:, None]

        year = _Year(
            exploitable=per_catch(selectivity.landed),
            dead=selectivity.dead.reshape(len(catch), -1),
            natural_mortality=m.ravel(),
            fished=1.0 * fished,
            log_max_f=jnp.log(self.max_f),
            cap_width=self.cap_width,
        )
        if self.newton_steps is None:
            uncapped_log_f = _solved(year)
        else:
            uncapped_log_f = _stepped(year, per_catch(selectivity.caught), self.newton_steps)
        log_f, _ = year.capped(uncapped_log_f)
        return year.fished * jnp.exp(log_f), Shortfall(year.fished * (uncapped_log_f - log_f), jnp.zeros(()))

    def penalty(self, shortfall: Shortfall, catches: ExactCatches) -> Array:
        return jnp.sum(catches.weight * (shortfall.by_fishery / catches.log_sd) ** 2) / 2

    def fully_solved(self) -> Baranov:
        return Baranov(self.max_f, None, self.cap_width)


@pytree
class _Year:
    """One year's equation: uncapped F = catch / mean exploitable biomass, for each fishery.

    The mean biomass is that under the capped Fs, so there is a solution however small the stock.
    """

    exploitable: Array  # [fishery, fish] at the start of the year, in multiples of the fishery's catch
    dead: Array  # [fishery, fish]
    natural_mortality: Array  # [fish]
    fished: Array  # [fishery], 0 without a catch
    log_max_f: Array
    cap_width: float = static()

    def capped(self, log_f: Array) -> tuple[Array, Array]:
        return soft_cap(log_f, self.log_max_f, self.cap_width)

    def mean_exploitable_biomass(self, f: Array) -> tuple[Array, Array]:
        """By fishery, in multiples of its catch, and its Jacobian with respect to the Fs."""
        z = self.natural_mortality + f @ self.dead
        survival = mean_survival(z)
        pairs = (self.exploitable[:, None, :] * self.dead).reshape(-1, len(z))
        jacobian = pairs @ ((1 - survival * (1 + z)) / z)
        return self.exploitable @ survival + _TINY, jacobian.reshape(len(f), -1)

    def linearised(self, uncapped_log_f: Array) -> tuple[Array, Array]:
        """The error of the equation's log, and its Jacobian."""
        log_f, slope = self.capped(uncapped_log_f)
        f = self.fished * jnp.exp(log_f)
        biomass, biomass_jacobian = self.mean_exploitable_biomass(f)
        error = uncapped_log_f + jnp.log(biomass)
        return error, jnp.eye(len(f)) + biomass_jacobian * (f * slope) / biomass[:, None]


@jax.custom_jvp
def _solved(year: _Year) -> Array:
    def unfinished(state: tuple[Array, Scalar, int]) -> Array:
        _, last_step, iterations = state
        return jnp.logical_and(last_step > _LAST_STEP, iterations < _MAX_ITERATIONS)

    def newton(state: tuple[Array, Scalar, int]) -> tuple[Array, Scalar, int]:
        uncapped_log_f, _, iterations = state
        error, jacobian = year.linearised(uncapped_log_f)
        step = jnp.sum(inverse(jacobian) * error, axis=1)
        return uncapped_log_f - step, jnp.max(jnp.abs(step)), iterations + 1

    # Start from Pope's approximation, with half of the year's deaths by mid-year.
    rate = year.fished / (year.exploitable @ jnp.ones_like(year.natural_mortality) + _TINY)
    survival = jnp.maximum(1 - rate @ year.dead / 2, 0.5) / (1 + year.natural_mortality / 2)
    start = -jnp.log(year.exploitable @ survival + _TINY)
    state: tuple[Array, Scalar, int] = (start, jnp.inf, 0)
    return jax.lax.while_loop(unfinished, newton, state)[0]


@_solved.defjvp
def _solved_jvp(primals: tuple[_Year], tangents: tuple[_Year]) -> tuple[Array, Array]:
    """The implicit function theorem, so that the iterations are not differentiated."""
    uncapped_log_f = _solved(*primals)
    _, change, jacobian = jax.jvp(
        lambda year: year.linearised(uncapped_log_f), primals, tangents, has_aux=True
    )
    return uncapped_log_f, -jnp.sum(inverse(jacobian) * change, axis=1)


def _stepped(year: _Year, catchable: Array, steps: int) -> Array:
    """The original SCAL program's method: a fixed number of Newton steps, each fishery by itself."""
    uncapped_log_f: Array = -jnp.log(jnp.sum(catchable, axis=1) + _TINY)
    for _ in range(steps):
        f = jnp.exp(year.capped(uncapped_log_f)[0])
        biomass, jacobian = year.mean_exploitable_biomass(year.fished * f)
        change = (1 - f * biomass) / (biomass + f * jnp.diag(jacobian))
        uncapped_log_f = jnp.log(jnp.maximum(f + change, 0.01 * f))  # a step may not make F negative
    return uncapped_log_f
