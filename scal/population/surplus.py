"""Surplus production: dB/dt = rate B (1 - (B/K)^p) / p - F B, which is logistic at p = 1 and Fox's at 0."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.baranov import soft_cap

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MAX_TAKEN = 0.99  # of the biomass after growth, in discrete time
_MAX_ITERATIONS = 50
_TOLERANCE = 1e-6


@pytree
class BiomassYear:
    biomass: Array  # on its first day
    mean: Array
    end: Array  # before any process error
    f: Array
    catch: Array
    shortfall: Array
    """The log of the catch that was set over the catch that was taken."""


@pytree
class Surplus:
    """The dynamics of the biomass. It is also the model's `StockEquilibrium`, as a function of F."""

    rate: Array
    capacity: Array
    power: Array
    max_f: Scalar
    is_discrete: bool = static()

    @property
    def f_msy(self) -> Array:
        return self.rate / (1 + self.power)

    def biomass_at(self, biomass: Array, f: Array, time: Array) -> Array:
        """The biomass at these fractions of a year, from `biomass` on its first day.

        u = ((B/K)^-p - 1) / p follows du/dt = F - (rate - p F) u, which is linear and is solved exactly.
        """
        if self.is_discrete:
            return biomass + time * (self._after_growth(biomass) - f * biomass - biomass)
        u = jnp.expm1(-self.power * jnp.log(biomass / self.capacity)) / self.power
        decay = (self.rate - self.power * f) * time
        is_small = jnp.abs(decay) < 1e-3
        safe = jnp.where(is_small, 1.0, decay)
        series = 1 - decay / 2 + decay**2 / 6 - decay**3 / 24
        u = u * jnp.exp(-decay) + f * time * jnp.where(is_small, series, -jnp.expm1(-safe) / safe)
        return self.capacity * jnp.exp(-jnp.log1p(self.power * u) / self.power)

    def _after_growth(self, biomass: Array) -> Array:
        growth = -self.rate * jnp.expm1(self.power * jnp.log(biomass / self.capacity)) / self.power
        return biomass * jnp.maximum(1 + growth, 1e-3)

    def mean_biomass(self, biomass: Array, f: Array) -> Array:
        """Over the year, by Gauss-Legendre quadrature."""
        return self.biomass_at(biomass, f, (_NODES + 1) / 2) @ _WEIGHTS / 2

    def step_at_f(self, biomass: Array, f: Array) -> BiomassYear:
        """In discrete time, F is the catch over the first day's biomass."""
        f = jnp.minimum(
            f, _MAX_TAKEN * self._after_growth(biomass) / biomass if self.is_discrete else self.max_f
        )
        mean = self.mean_biomass(biomass, f)
        catch = f * (biomass if self.is_discrete else mean)
        return BiomassYear(biomass, mean, self.biomass_at(biomass, f, jnp.ones(())), f, catch, jnp.zeros(()))

    def step_at_catch(self, biomass: Array, catch: Array) -> BiomassYear:
        """As in the Baranov equation, F is capped smoothly at its limit, so any biomass gives a result."""
        is_fished = catch > 0
        log_catch = jnp.log(jnp.where(is_fished, catch, 1e-3 * biomass))
        uncapped: Array
        if self.is_discrete:
            uncapped = log_catch - jnp.log(biomass)
            log_max_f = jnp.log(_MAX_TAKEN * self._after_growth(biomass) / biomass)
        else:
            uncapped = _uncapped_log_f(self, biomass, log_catch)
            log_max_f = jnp.log(self.max_f)
        log_f = soft_cap(uncapped, log_max_f)[0]
        year = self.step_at_f(biomass, is_fished * jnp.exp(log_f))
        return dataclasses.replace(year, shortfall=is_fished * (uncapped - log_f))

    def at(self, f: Array) -> dict[str, Array]:
        """The equilibrium, under the names that advice uses for any model."""
        powered_depletion = 1 - self.power * f / self.rate  # (B/K)^p
        biomass = jnp.where(
            powered_depletion > 0,
            self.capacity * jnp.exp(jnp.log(jnp.maximum(powered_depletion, 1e-300)) / self.power),
            0.0,
        )
        absent = dict.fromkeys(("spr", "recruits"), jnp.nan * f)
        return {"f": f, "yield": f * biomass, "biomass": biomass, "spawning_biomass": biomass, **absent}

    def reaching(self, quantity: str, target: Array) -> Array:
        if quantity == "spr":
            return jnp.nan * target
        return -self.rate * jnp.expm1(self.power * jnp.log(target / self.capacity)) / self.power

    def f_0_1(self) -> Array:
        """F0.1 of the yield curve. Its slope falls steadily to Fmsy, so Newton's method converges."""

        def slope(f: Array) -> Array:
            return jax.grad(lambda trial: self.at(trial)["yield"])(f) / self.capacity - 0.1

        return jax.lax.fori_loop(0, 20, lambda _, f: f - slope(f) / jax.grad(slope)(f), 0.8 * self.f_msy)


@pytree
class BiomassHistory:
    surplus: Surplus
    years: BiomassYear  # [year]
    biomass: Array  # [year], to the one after the last


def _catch_error(surplus: Surplus, biomass: Array, log_catch: Array, uncapped: Array) -> tuple[Array, Array]:
    """The error of the catch equation, log F + log mean biomass - log catch, and its slope in log F."""

    def error(log_f: Array) -> Array:
        capped_f = jnp.exp(soft_cap(log_f, jnp.log(surplus.max_f))[0])
        return log_f + jnp.log(surplus.mean_biomass(biomass, capped_f)) - log_catch

    return jax.jvp(error, (uncapped,), (jnp.ones(()),))


@jax.custom_jvp
def _uncapped_log_f(surplus: Surplus, biomass: Array, log_catch: Array) -> Array:
    """The root of `_catch_error`, by Newton's method."""

    def newton(state: tuple[Array, Scalar, int]) -> tuple[Array, Scalar, int]:
        log_f, _, iterations = state
        step = jnp.divide(*_catch_error(surplus, biomass, log_catch, log_f))
        return log_f - step, jnp.abs(step), iterations + 1

    def is_unfinished(state: tuple[Array, Scalar, int]) -> Array | bool:
        _, last_step, iterations = state
        return (last_step > _TOLERANCE) & (iterations < _MAX_ITERATIONS)

    start: tuple[Array, Scalar, int] = (log_catch - jnp.log(biomass), jnp.inf, 0)
    return jax.lax.while_loop(is_unfinished, newton, start)[0]


@_uncapped_log_f.defjvp
def _uncapped_log_f_jvp(
    primals: tuple[Surplus, Array, Array], tangents: tuple[Surplus, Array, Array]
) -> tuple[Array, Array]:
    """The implicit function theorem, so that the iterations are not differentiated."""
    log_f = _uncapped_log_f(*primals)
    _, change, slope = jax.jvp(
        functools.partial(_catch_error, uncapped=log_f), primals, tangents, has_aux=True
    )
    return log_f, -change / slope
