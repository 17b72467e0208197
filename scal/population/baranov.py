"""The Baranov equation, solved: from each fishery's catch to its fishing mortality (SL.20-22)."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp

from scal.arrays import Array, pytree, static
from scal.population.fishing import CatchEquation, FisherySelectivity, Shortfall, mean_survival

_BEND = math.log(2)  # F is exact up to half of max_f
_MOST_ITERATIONS = 50
_LAST_STEP = 1e-5  # convergence is quadratic, so the error after such a step is near 1e-11
_TINY = 1e-30


def bent(log_f: Array, log_max_f: Array, width: float = _BEND) -> tuple[Array, Array]:
    """Log F bent under its limit with two continuous derivatives, and the slope of that bend."""
    knee = log_max_f - width
    bend = jnp.tanh(jnp.maximum(log_f - knee, 0.0) / width)
    return jnp.where(log_f > knee, knee + width * bend, log_f), 1 - bend**2


@pytree
class Baranov(CatchEquation):
    newton_steps: int | None = static()
    """None solves the equation for all fisheries together."""
    bend: float = static(_BEND)
    """How far below its limit log F is still exact."""

    def solve(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array
    ) -> tuple[Array, Shortfall]:
        """A fishery's shortfall is the log of its catch over the catch that max_f allows."""
        fished = catch > 0

        def in_catches(per_fish: Array) -> Array:
            return (numbers * per_fish).reshape(len(catch), -1) / jnp.where(fished, catch, 1.0)[:, None]

        dead = selectivity.dead.reshape(len(catch), -1)
        year = _Year(
            in_catches(selectivity.landed), dead, m.ravel(), 1.0 * fished, jnp.log(self.max_f), self.bend
        )
        if self.newton_steps is None:
            wanted = _solved(year)
        else:
            wanted = _stepped(year, in_catches(selectivity.caught), self.newton_steps)
        allowed, _ = year.bent(wanted)
        return year.fished * jnp.exp(allowed), Shortfall(year.fished * (wanted - allowed), jnp.zeros(()))


@pytree
class _Year:
    """One year's equation. Its unknown is the log F that each fishery wants: its catch over its mean biomass.

    The F that it gets is held under max_f, so there is a solution however small the stock.
    """

    landable: Array  # [fishery, fish] at the start of the year, in multiples of the fishery's catch
    dead: Array  # [fishery, fish]
    natural_mortality: Array  # [fish]
    fished: Array  # [fishery], 0 without a catch
    log_max_f: Array
    bend: float = static()

    def bent(self, log_f: Array) -> tuple[Array, Array]:
        return bent(log_f, self.log_max_f, self.bend)

    def supply(self, f: Array) -> tuple[Array, Array]:
        """Each fishery's mean landable stock, and its derivative with respect to every F."""
        z = self.natural_mortality + f @ self.dead
        survival = mean_survival(z)
        pairs = (self.landable[:, None, :] * self.dead).reshape(-1, len(z))
        crowding = pairs @ ((1 - survival * (1 + z)) / z)
        return self.landable @ survival + _TINY, crowding.reshape(len(f), -1)

    def linearised(self, wanted: Array) -> tuple[Array, Array]:
        """The equation's error at `wanted`, and its Jacobian."""
        allowed, slope = self.bent(wanted)
        f = self.fished * jnp.exp(allowed)
        supply, crowding = self.supply(f)
        return wanted + jnp.log(supply), jnp.eye(len(f)) + crowding * (f * slope) / supply[:, None]


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination: a LAPACK call would split the compiled loop.

    The Jacobian is diagonally dominant, so it needs no pivoting.
    """
    size = len(matrix)

    def eliminate(k: Array, both: Array) -> Array:
        row = both[k] / both[k, k]
        return jnp.where((jnp.arange(size) == k)[:, None], row, both - both[:, k, None] * row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, jnp.eye(size)], axis=1))[:, size:]


@jax.custom_jvp
def _solved(year: _Year) -> Array:
    def unfinished(state: tuple[Array, Array, int]) -> Array:
        return (state[1] > _LAST_STEP) & (state[2] < _MOST_ITERATIONS)

    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        error, jacobian = year.linearised(state[0])
        step = jnp.sum(_inverse(jacobian) * error, axis=1)
        return state[0] - step, jnp.max(jnp.abs(step)), state[2] + 1

    # Start from Pope's idea: by mid-year, half of the year's deaths have happened.
    rate = year.fished / (year.landable @ jnp.ones_like(year.natural_mortality) + _TINY)
    survival = jnp.maximum(1 - rate @ year.dead / 2, 0.5) / (1 + year.natural_mortality / 2)
    start = -jnp.log(year.landable @ survival + _TINY)
    return jax.lax.while_loop(unfinished, newton, (start, jnp.inf, 0))[0]


@_solved.defjvp
def _solved_jvp(primals: tuple[_Year], tangents: tuple[_Year]) -> tuple[Array, Array]:
    """The implicit function theorem, so that the iterations are not differentiated."""
    wanted = _solved(*primals)
    _, change, jacobian = jax.jvp(lambda year: year.linearised(wanted), primals, tangents, has_aux=True)
    return wanted, -jnp.sum(_inverse(jacobian) * change, axis=1)


def _stepped(year: _Year, catchable: Array, steps: int) -> Array:
    """The original SCAL program's method: a fixed number of Newton steps, each fishery by itself."""
    wanted = -jnp.log(jnp.sum(catchable, axis=1) + _TINY)
    for _ in range(steps):
        f = jnp.exp(year.bent(wanted)[0])
        supply, crowding = year.supply(year.fished * f)
        change = (1 - f * supply) / (supply + f * jnp.diag(crowding))
        wanted = jnp.log(jnp.maximum(f + change, 0.01 * f))  # a step may not make F negative
    return wanted
