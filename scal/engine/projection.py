"""One draw's stock from the model's last year on, and how a year of fishing is set for it."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from scal.arrays import Array, pytree, static
from scal.population.equilibrium import FMeasure
from scal.population.fishing import FisherySelectivity, taken
from scal.population.recruitment import AnnualRecruitment
from scal.population.step import Dynamics, Forcing

# A catch that is missed by less than this share counts as taken.
TAKEN_IN_FULL = 1e-3
_MOST_ITERATIONS, _SETTLED = 60, 1e-9
_TINY = 1e-300
_LEAST_SUPPLY = 1e-100  # a fishery that can catch nothing still has its share, and falls short of it
_BY_YEAR = (
    "births",
    "fecundity",
    "weight",
    "exploitable",
    "dead",
    "landed_numbers",
    "landed_weight",
    "dead_weight",
)
EFFORTS = ("f", "sum_of_f", "spr")
"""Orders that set an F in the model's own measure, the sum of the fisheries' Fs, or an SPR."""


@pytree
class RecruitmentDeviations:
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
class ProjectionState:
    """What one projected year hands to the next."""

    state: Any
    """A `State`, or a production model's biomass."""
    score: Array
    z: Array  # [sex, age], of the year before


@pytree
class HarvestControl:
    """What is to be fished in one year."""

    value: Array
    kind: str = static()
    """"catch" in all, "fleets" for a catch by fishery (NaN where it is fixed), or one of EFFORTS."""


@pytree
class ProjectionModel:
    """Each array by [later year] ends where it stops changing, and its last row then holds."""

    dynamics: Dynamics
    start: ProjectionState
    births: AnnualRecruitment  # [later year]
    chance: RecruitmentDeviations
    fecundity: Array  # [later year, sex, age]
    weight: Array  # [later year, sex, age]
    exploitable: Array  # [later year, sex, age]
    dead: Array  # [later year, fishery, sex, age]
    landed_numbers: Array | None  # [later year, fishery, sex, age], if some catch is in numbers
    landed_weight: Array  # [later year, fishery, sex, age]
    dead_weight: Array | None  # [later year, fishery, sex, age], if some fish are released
    surveys: dict[str, Survey]
    fixed: Array  # [fishery], in each one's own unit, and NaN for those that share the rest
    shares: Array  # [fishery], of the catch in biomass of those
    pattern: Array  # [fishery], their relative F
    keeps_shares: Array
    """Whether an F or an SPR keeps to the shares, and not to the pattern."""
    measure: FMeasure
    max_f: Array
    in_numbers: tuple[bool, ...] = static()
    counts_dead: bool = static()
    """Whether a catch includes the released fish that die."""
    catch_follows_f: bool = static(False)
    """Whether a total catch keeps to the pattern, and not to the shares."""

    @property
    def counted_weight(self) -> Array:
        """The biomass that counts as catch, for each fish and unit of F."""
        return self.dead_weight if self.counts_dead else self.landed_weight

    def look(self, carried: ProjectionState, year: Array, shock: Array) -> dict[str, Array]:
        """The stock on the first day of a later year. Spawning after that day assumes last year's Z."""
        now = _ProjectedYear.of(self, carried, year, shock)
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
        self, carried: ProjectionState, year: Array, shock: Array, order: HarvestControl
    ) -> tuple[ProjectionState, dict[str, Array]]:
        """The yearly step of the fit, under `order`. `shock` is the year's standard normal draw."""
        now, m = _ProjectedYear.of(self, carried, year, shock), self.dynamics.natural_mortality
        future, is_catch = now.future, order.kind in ("catch", "fleets")
        wanted, in_own_unit = now.catches(order)
        harvest = now.harvest(in_own_unit)
        f, is_capped, is_over = (None, False, jnp.array(False)) if is_catch else now.effort(order, harvest)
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
            "catch": jnp.sum(dead if future.counts_dead else landings) + shortfall,
            "landings": jnp.sum(landings),
            "dead_catch": killed[0],
            "shortfall": shortfall,
            "is_short": jnp.any(missing > 0) | is_capped,
            "is_over": is_over,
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
        return ProjectionState(state, now.score, done.z), flows


@pytree
class _ProjectedYear:
    """A future with its [later year] axes taken at one year, and that year's fish."""

    future: ProjectionModel
    births: AnnualRecruitment
    score: Array
    numbers: Array  # [sex, age], with the recruits
    last_exposed: Array  # [sex, age], under the Z of the year before

    @classmethod
    def of(
        cls, future: ProjectionModel, carried: ProjectionState, year: Array, shock: Array
    ) -> _ProjectedYear:
        def of_year(by_year: Any) -> Any:
            return jax.tree.map(lambda part: part[jnp.minimum(year, len(part) - 1)], by_year)

        future = dataclasses.replace(
            future,
            **{name: of_year(getattr(future, name)) for name in _BY_YEAR},
            surveys={
                name: dataclasses.replace(s, seen=of_year(s.seen)) for name, s in future.surveys.items()
            },
        )
        score, dynamics = future.chance.next_score(carried.score, shock), future.dynamics
        log_factor = future.births.log_factor + future.chance.deviation(score)
        births = dataclasses.replace(future.births, log_factor=log_factor)
        numbers = dynamics.with_recruits(carried.state, births, future.fecundity)[0]
        exposure = dynamics.catch_equation.exposure(dynamics.natural_mortality, carried.z)
        return cls(future, births, score, numbers, numbers * exposure)

    def harvest(self, in_own_unit: Array) -> FisherySelectivity:
        """The catch is in biomass, but for the fisheries `in_own_unit` that count fish."""
        future, landed = self.future, self.future.counted_weight
        if future.landed_numbers is not None:
            counts = in_own_unit & jnp.array(future.in_numbers)
            numbers = future.dead if future.counts_dead else future.landed_numbers
            landed = jnp.where(counts[:, None, None], numbers, landed)
        return FisherySelectivity(future.dead, landed, landed)

    def mean_weight(self, in_own_unit: Array) -> Array:
        """By fishery: the biomass of one unit of its catch."""
        parts = (self.future.counted_weight, self.harvest(in_own_unit).landed)
        biomass, units = (taken(1.0, self.last_exposed, part) + _TINY for part in parts)
        return biomass / units

    def fixed_biomass(self) -> Array:
        return jnp.nan_to_num(self.future.fixed) @ self.mean_weight(jnp.array(True))

    def catches(self, order: HarvestControl) -> tuple[Array, Array]:
        """By fishery: the catch that is set, and whether it is in the fishery's own unit."""
        future = self.future
        is_fixed, fixed = ~jnp.isnan(future.fixed), jnp.nan_to_num(future.fixed)
        if order.kind == "fleets":
            return jnp.where(jnp.isnan(order.value), fixed, order.value), jnp.array(True)
        if order.kind != "catch":
            return fixed, is_fixed
        spoken_for = self.fixed_biomass()
        rest = jnp.maximum(order.value - spoken_for, 0.0)
        shares = future.shares
        if future.catch_follows_f:
            harvest = self.harvest(is_fixed)
            f, _ = self._solved("catch", rest, harvest)
            shares = future.pattern * self._supply(f, harvest)
            shares /= shares.sum() + _TINY
        return fixed * jnp.minimum(order.value / (spoken_for + _TINY), 1.0) + rest * shares, is_fixed

    def spr(self, fishing: Array) -> Array:
        dynamics, fecundity = self.future.dynamics, self.future.fecundity
        fished, unfished = (dynamics.balance(rate).spawning_biomass(fecundity) for rate in (fishing, 0.0))
        return fished / unfished

    def effort(self, order: HarvestControl, harvest: FisherySelectivity) -> tuple[Array, Array, Array]:
        """The Fs that meet an F or an SPR while the fixed fisheries take their catch.

        With them, whether a limit holds the fishing below the order, and whether the fixed fisheries alone
        pass it. The others then stay closed.
        """
        target = -jnp.log(order.value) if order.kind == "spr" else order.value
        f, scale = self._solved(order.kind, target, harvest)
        is_closed = (scale < 100 * _SETTLED) | (target == 0)
        f = jnp.where(is_closed & jnp.isnan(self.future.fixed), 0.0, f)
        excess = self._intensity(order.kind, f, harvest) - target
        tolerance = TAKEN_IN_FULL * target + 100 * _SETTLED
        is_over = is_closed & (excess > tolerance)
        return f, ~is_over & ~(jnp.abs(excess) <= tolerance), is_over

    def _exposed(self, f: Array, harvest: FisherySelectivity) -> tuple[Array, Array]:
        """The fish that these Fs act on, and Z."""
        m, equation = self.future.dynamics.natural_mortality, self.future.dynamics.catch_equation
        z = equation.total_mortality(self.numbers, m, harvest.mortality(f))
        return self.numbers * equation.exposure(m, z), z

    def _supply(self, f: Array, harvest: FisherySelectivity) -> Array:
        """By fishery: its catch for each unit of its F."""
        return taken(1.0, self._exposed(f, harvest)[0], harvest.landed) + _LEAST_SUPPLY

    def _intensity(self, kind: str, f: Array, harvest: FisherySelectivity) -> Array:
        """What an order of this kind sets. It rises with F."""
        future = self.future
        if kind == "spr":
            return -jnp.log(self.spr(harvest.mortality(f)))
        if kind == "sum_of_f":
            return jnp.sum(f)
        if kind == "catch":
            return jnp.sum(jnp.isnan(future.fixed) * f * self._supply(f, harvest))
        exposed, z = self._exposed(f, harvest)
        dead_weight = future.landed_weight if future.dead_weight is None else future.dead_weight
        killed, count = (jnp.sum(taken(f, exposed, part)) for part in (dead_weight, future.dead))
        m = future.dynamics.natural_mortality
        return future.measure.of(self.numbers, m, z, f, future.weight, (killed, count))

    def _solved(self, kind: str, target: Array, harvest: FisherySelectivity) -> tuple[Array, Array]:
        """Each fishery's F at which the intensity is `target`, and the scale of those that are not fixed.

        Each round takes a Newton step in that scale, and then finds each fishery's supply again.
        """
        future = self.future
        max_f, fixed = future.dynamics.catch_equation.max_f, jnp.nan_to_num(future.fixed)

        def improved(rounds: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
            f, scale, _, count = rounds
            supply = self._supply(f, harvest)
            held = jnp.minimum(fixed / supply, max_f)
            pattern = jnp.where(future.keeps_shares, future.shares / supply, future.pattern)
            pattern /= jnp.max(harvest.mortality(pattern)) + _LEAST_SUPPLY
            value, slope = jax.jvp(
                lambda at: self._intensity(kind, at, harvest), (held + scale * pattern,), (pattern,)
            )
            most = jnp.minimum(future.max_f, max_f / (jnp.max(pattern) + _TINY))
            scale = jnp.clip(scale + (target - value) / (slope + _TINY), scale / 10, most)
            return held + scale * pattern, scale, jnp.max(jnp.abs(held + scale * pattern - f)), count + 1

        start = (jnp.zeros_like(fixed), jnp.array(1e-3), jnp.array(jnp.inf), 0)
        f, scale, _, _ = jax.lax.while_loop(
            lambda rounds: (rounds[2] > _SETTLED) & (rounds[3] < _MOST_ITERATIONS), improved, start
        )
        return f, scale
