"""Surplus production: dB/dt = rate B (1 - (B/K)^p) / p - F B, which is logistic at p = 1 and Fox's at 0."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.baranov import bent

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_TAKEN = 0.99  # of what a discrete year has to give
_MOST_ITERATIONS, _LAST_STEP = 50, 1e-6


@pytree
class BiomassYear:
    biomass: Array  # on its first day
    mean: Array
    end: Array  # before any process error
    f: Array
    catch: Array
    shortfall: Array
    """The log of the catch that was wanted over the catch that was taken."""


@pytree
class Surplus:
    """It also serves as the stock's equilibrium, whose intensity is F."""

    rate: Array
    capacity: Array
    power: Array
    max_f: Array
    is_discrete: bool = static()

    @property
    def f_msy(self) -> Array:
        return self.rate / (1 + self.power)

    def _from_gap(self, gap: Array) -> Array:
        return self.capacity * jnp.exp(-jnp.log1p(self.power * gap) / self.power)

    def during(self, biomass: Array, f: Array, time: Array) -> Array:
        """The biomass at some fractions of a year. The gap ((B/K)^-p - 1) / p changes linearly."""
        if self.is_discrete:
            return biomass + time * (self._grown(biomass) - f * biomass - biomass)
        gap = jnp.expm1(-self.power * jnp.log(biomass / self.capacity)) / self.power
        decay = (self.rate - self.power * f) * time
        is_small = jnp.abs(decay) < 1e-3
        safe = jnp.where(is_small, 1.0, decay)
        series = 1 - decay / 2 + decay**2 / 6 - decay**3 / 24
        return self._from_gap(
            gap * jnp.exp(-decay) + f * time * jnp.where(is_small, series, -jnp.expm1(-safe) / safe)
        )

    def _grown(self, biomass: Array) -> Array:
        growth = -self.rate * jnp.expm1(self.power * jnp.log(biomass / self.capacity)) / self.power
        return biomass * jnp.maximum(1 + growth, 1e-3)

    def _mean(self, biomass: Array, f: Array) -> Array:
        return self.during(biomass, f, (_NODES + 1) / 2) @ _WEIGHTS / 2

    def under(self, biomass: Array, f: Array) -> BiomassYear:
        """In discrete time, F is the catch over the first day's biomass."""
        f = jnp.minimum(f, _MOST_TAKEN * self._grown(biomass) / biomass if self.is_discrete else self.max_f)
        mean = self._mean(biomass, f)
        catch = f * (biomass if self.is_discrete else mean)
        return BiomassYear(biomass, mean, self.during(biomass, f, jnp.ones(())), f, catch, jnp.zeros(()))

    def supplying(self, biomass: Array, catch: Array) -> BiomassYear:
        """As in the Baranov equation, F bends under its limit, so that any stock gives an answer."""
        is_fished = catch > 0
        log_catch = jnp.log(jnp.where(is_fished, catch, 1e-3 * biomass))
        if self.is_discrete:
            wanted, most = log_catch - jnp.log(biomass), jnp.log(_MOST_TAKEN * self._grown(biomass) / biomass)
        else:
            wanted, most = _solved(self, biomass, log_catch), jnp.log(self.max_f)
        allowed = bent(wanted, most)[0]
        year = self.under(biomass, is_fished * jnp.exp(allowed))
        return BiomassYear(biomass, year.mean, year.end, year.f, year.catch, is_fished * (wanted - allowed))

    def at(self, f: Array) -> dict[str, Array]:
        """The equilibrium, under the names that advice uses for any model."""
        left = 1 - self.power * f / self.rate
        biomass = jnp.where(
            left > 0, self.capacity * jnp.exp(jnp.log(jnp.maximum(left, 1e-300)) / self.power), 0.0
        )
        absent = dict.fromkeys(("spr", "recruits"), jnp.nan * f)
        return {"f": f, "yield": f * biomass, "biomass": biomass, "spawning_biomass": biomass, **absent}

    def reaching(self, quantity: str, target: Array) -> Array:
        if quantity == "spr":
            return jnp.nan * target
        return -self.rate * jnp.expm1(self.power * jnp.log(target / self.capacity)) / self.power

    def f_0_1(self) -> Array:
        """F0.1 of the yield curve. Its slope falls steadily to Fmsy, so Newton's method needs no guard."""

        def slope(f: Array) -> Array:
            return jax.grad(lambda at: self.at(at)["yield"])(f) / self.capacity - 0.1

        return jax.lax.fori_loop(0, 20, lambda _, f: f - slope(f) / jax.grad(slope)(f), 0.8 * self.f_msy)


def _linearised(surplus: Surplus, biomass: Array, log_catch: Array, wanted: Array) -> tuple[Array, Array]:
    """The error of the catch equation at the log F that is `wanted`, and its slope."""

    def error(at: Array) -> Array:
        return at + jnp.log(surplus._mean(biomass, jnp.exp(bent(at, jnp.log(surplus.max_f))[0]))) - log_catch

    return jax.jvp(error, (wanted,), (jnp.ones(()),))


@jax.custom_jvp
def _solved(surplus: Surplus, biomass: Array, log_catch: Array) -> Array:
    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        step = jnp.divide(*_linearised(surplus, biomass, log_catch, state[0]))
        return state[0] - step, jnp.abs(step), state[2] + 1

    start = (log_catch - jnp.log(biomass), jnp.inf, 0)
    return jax.lax.while_loop(lambda own: (own[1] > _LAST_STEP) & (own[2] < _MOST_ITERATIONS), newton, start)[
        0
    ]


@_solved.defjvp
def _solved_jvp(
    primals: tuple[Surplus, Array, Array], tangents: tuple[Surplus, Array, Array]
) -> tuple[Array, Array]:
    """The implicit function theorem, so that the iterations are not differentiated."""
    wanted = _solved(*primals)
    _, change, slope = jax.jvp(functools.partial(_linearised, wanted=wanted), primals, tangents, has_aux=True)
    return wanted, -change / slope
