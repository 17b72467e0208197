"""One draw's stock from the model's last year on, and how a year of fishing is set for it."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from scal.arrays import Array, pytree, static
from scal.population.equilibrium import FMeasure
from scal.population.fishing import Harvest, taken
from scal.population.recruitment import Births
from scal.population.step import Dynamics, Forcing

# The hybrid method and the bend under max_f miss a catch by less than this share.
TAKEN_IN_FULL = 1e-3
_MOST_ITERATIONS, _SETTLED = 60, 1e-9
_TINY = 1e-300


@pytree
class Chance:
    """Turns standard normal scores into log deviations of recruits."""

    first_score: Array
    """That of the model's last year."""
    autocorrelation: Array
    mean: Array
    sd: Array
    pool: Array | None
    """Deviations to resample, in rising order. A score picks its quantile, which keeps the scores' ranks."""

    def next_score(self, score: Array, shock: Array) -> Array:
        return self.autocorrelation * score + jnp.sqrt(1 - self.autocorrelation**2) * shock

    def deviation(self, score: Array) -> Array:
        if self.pool is None:
            return self.mean + self.sd * score
        return self.pool[jnp.minimum((ndtr(score) * len(self.pool)).astype(int), len(self.pool) - 1)]


@pytree
class Survey:
    seen: Array  # [later year, sex, age], the index that one fish gives
    timing: Array  # NaN for a fishery that samples through the year
    catchability: Array
    sd: Array


@pytree
class Carried:
    """What one projected year hands to the next."""

    state: Any
    """A `State`, or a production model's biomass."""
    score: Array
    z: Array  # [sex, age], of the year before


@pytree
class Order:
    """What is to be fished in one year."""

    value: Array
    kind: str = static()
    """"catch" in all, "fleets" for a catch by fishery (NaN where it is fixed), "f" or "spr"."""


@pytree
class Future:
    """Arrays by [later year] end where the model's weights stop changing, and their last row then holds."""

    dynamics: Dynamics
    start: Carried
    births: Births
    chance: Chance
    fecundity: Array  # [later year, sex, age]
    weight: Array  # [later year, sex, age]
    exploitable: Array  # [later year, sex, age]
    dead: Array  # [fishery, sex, age]
    landed_numbers: Array | None  # [fishery, sex, age], if some catch is in numbers
    landed_weight: Array  # [later year, fishery, sex, age]
    dead_weight: Array | None  # [later year, fishery, sex, age], if some fish are released
    surveys: dict[str, Survey]
    fixed: Array  # [fishery], in each one's own unit, and NaN for those that share the rest
    shares: Array  # [fishery], of the landed biomass of those
    pattern: Array | None  # [fishery], of their F; None to keep to the shares under an F or SPR too
    measure: FMeasure
    most_intense: Array
    in_numbers: tuple[bool, ...] = static()

    def look(self, carried: Carried, year: Array, shock: Array) -> dict[str, Array]:
        """The stock on the first day of a later year. Spawning after that day assumes last year's Z."""
        now = _Now.of(self, carried, year, shock)
        biomass = now.numbers * now.future.weight
        return {
            "spawning_biomass": jnp.sum(
                self.dynamics.at_spawning(now.numbers, carried.z) * now.future.fecundity
            ),
            "exploitable_biomass": jnp.sum(now.numbers * now.future.exploitable),
            "total_biomass": jnp.sum(biomass),
            "summary_biomass": jnp.sum(biomass * self.measure.summary),
            "fixed_catch": now.fixed_biomass(),
        }

    def advance(
        self, carried: Carried, year: Array, shock: Array, order: Order
    ) -> tuple[Carried, dict[str, Array]]:
        """The yearly step of the fit, under `order`. `shock` is the year's standard normal draw."""
        now, m = _Now.of(self, carried, year, shock), self.dynamics.natural_mortality
        future, is_catch = now.future, order.kind in ("catch", "fleets")
        wanted, in_own_unit = now.catches(order)
        harvest = now.harvest(in_own_unit)
        f, is_capped = (None, False) if is_catch else now.effort(order, harvest)
        state, done = self.dynamics.step(
            carried.state, Forcing(now.births, future.fecundity, harvest, wanted, f)
        )
        fishing = harvest.mortality(done.f)
        exposed = done.numbers * self.dynamics.catch_equation.realised_exposure(m, done.z, fishing)
        landings, caught = (taken(done.f, exposed, part) for part in (future.landed_weight, harvest.landed))
        dead = landings if future.dead_weight is None else taken(done.f, exposed, future.dead_weight)
        missing = jnp.where(caught < (1 - TAKEN_IN_FULL) * wanted, wanted - caught, 0.0)
        shortfall = missing @ now.mean_weight(in_own_unit)
        killed = (jnp.sum(dead), jnp.sum(exposed * fishing))
        flows = {
            "spawning_biomass": done.spawning_biomass,
            "recruits": done.recruits,
            "catch": jnp.sum(landings) + shortfall,
            "landings": jnp.sum(landings),
            "dead_catch": killed[0],
            "shortfall": shortfall,
            "is_short": jnp.any(missing > 0) | is_capped,
            "reference_f": self.measure.of(done.numbers, m, done.z, done.f, future.weight, killed),
            "spr": now.spr(fishing),
            "fish": (done, exposed),
            "by_fishery": taken(done.f, exposed, now.harvest(jnp.array(True)).landed),
        }
        for name, survey in future.surveys.items():
            seen = jnp.where(
                jnp.isnan(survey.timing), exposed, done.numbers * jnp.exp(-survey.timing * done.z)
            )
            flows[f"index.{name}"] = jnp.sum(seen * survey.seen)
        return Carried(state, now.score, done.z), flows


@pytree
class _Now:
    """A future with its [later year] axes taken at one year, and that year's fish."""

    future: Future
    births: Births
    score: Array
    numbers: Array  # [sex, age], with the recruits
    last_exposed: Array  # [sex, age], under the Z of the year before

    @classmethod
    def of(cls, future: Future, carried: Carried, year: Array, shock: Array) -> _Now:
        row = jnp.minimum(year, len(future.weight) - 1)
        yearly = ("fecundity", "weight", "exploitable", "landed_weight", "dead_weight")
        future = dataclasses.replace(
            future,
            **{name: jax.tree.map(lambda part: part[row], getattr(future, name)) for name in yearly},
            surveys={name: dataclasses.replace(s, seen=s.seen[row]) for name, s in future.surveys.items()},
        )
        score, dynamics = future.chance.next_score(carried.score, shock), future.dynamics
        log_factor = future.births.log_factor + future.chance.deviation(score)
        births = dataclasses.replace(future.births, log_factor=log_factor)
        numbers = dynamics.with_recruits(carried.state, births, future.fecundity)[0]
        exposure = dynamics.catch_equation.exposure(dynamics.natural_mortality, carried.z)
        return cls(future, births, score, numbers, numbers * exposure)

    def harvest(self, in_own_unit: Array) -> Harvest:
        """Landings are in biomass, but for the fisheries `in_own_unit` that count fish."""
        future, landed = self.future, self.future.landed_weight
        if future.landed_numbers is not None:
            counts = in_own_unit & jnp.array(future.in_numbers)
            landed = jnp.where(counts[:, None, None], future.landed_numbers, landed)
        return Harvest(future.dead, landed, landed)

    def mean_weight(self, in_own_unit: Array) -> Array:
        """By fishery: the biomass of one unit of its catch."""
        parts = (self.future.landed_weight, self.harvest(in_own_unit).landed)
        biomass, units = (taken(1.0, self.last_exposed, part) + _TINY for part in parts)
        return biomass / units

    def fixed_biomass(self) -> Array:
        return jnp.nan_to_num(self.future.fixed) @ self.mean_weight(jnp.array(True))

    def catches(self, order: Order) -> tuple[Array, Array]:
        """By fishery: the catch that is set, and whether it is in the fishery's own unit."""
        future = self.future
        is_fixed, fixed = ~jnp.isnan(future.fixed), jnp.nan_to_num(future.fixed)
        if order.kind == "fleets":
            return jnp.where(jnp.isnan(order.value), fixed, order.value), jnp.array(True)
        if order.kind != "catch":
            return fixed, is_fixed
        spoken_for = self.fixed_biomass()
        rest = jnp.maximum(order.value - spoken_for, 0.0)
        return fixed * jnp.minimum(order.value / (spoken_for + _TINY), 1.0) + rest * future.shares, is_fixed

    def spr(self, fishing: Array) -> Array:
        dynamics, fecundity = self.future.dynamics, self.future.fecundity
        fished, unfished = (dynamics.balance(rate).spawning_biomass(fecundity) for rate in (fishing, 0.0))
        return fished / unfished

    def effort(self, order: Order, harvest: Harvest) -> tuple[Array, Array]:
        """The Fs that meet an F or an SPR while the fixed fisheries take their catch, and if a limit binds.

        Each round takes a Newton step in the scale of the other fisheries, and then finds each fishery's
        supply again. Where the fixed fisheries alone pass the target, the others stay closed.
        """
        future, m = self.future, self.future.dynamics.natural_mortality
        equation, fixed = future.dynamics.catch_equation, jnp.nan_to_num(future.fixed)
        target = order.value if order.kind == "f" else -jnp.log(order.value)
        dead_weight = future.landed_weight if future.dead_weight is None else future.dead_weight

        def exposed_at(f: Array) -> tuple[Array, Array]:
            z = equation.total_mortality(self.numbers, m, harvest.mortality(f))
            return self.numbers * equation.exposure(m, z), z

        def intensity(f: Array) -> Array:
            if order.kind == "spr":
                return -jnp.log(self.spr(harvest.mortality(f)))
            exposed, z = exposed_at(f)
            killed, count = (jnp.sum(taken(f, exposed, part)) for part in (dead_weight, future.dead))
            return future.measure.of(self.numbers, m, z, f, future.weight, (killed, count))

        def improved(rounds: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
            f, scale, _, count = rounds
            supply = taken(1.0, exposed_at(f)[0], harvest.landed) + _TINY
            held = jnp.minimum(fixed / supply, equation.max_f)
            pattern = future.shares / supply if future.pattern is None else future.pattern
            pattern /= jnp.max(harvest.mortality(pattern)) + _TINY
            value, slope = jax.jvp(intensity, (held + scale * pattern,), (pattern,))
            scale = jnp.clip(scale + (target - value) / (slope + _TINY), scale / 10, future.most_intense)
            return held + scale * pattern, scale, jnp.max(jnp.abs(held + scale * pattern - f)), count + 1

        start = (jnp.zeros_like(fixed), jnp.array(1e-3), jnp.array(jnp.inf), 0)
        f, scale, _, _ = jax.lax.while_loop(
            lambda rounds: (rounds[2] > _SETTLED) & (rounds[3] < _MOST_ITERATIONS), improved, start
        )
        is_closed = (scale < 100 * _SETTLED) | (target == 0)
        f = jnp.where(is_closed & jnp.isnan(future.fixed), 0.0, f)
        return f, ~is_closed & ~(jnp.abs(intensity(f) - target) < TAKEN_IN_FULL * target)
