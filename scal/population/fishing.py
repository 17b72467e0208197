"""What a unit of F does to a fish, and what every way of finding F from the catch shares."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp

from scal.arrays import Array, Scalar, elementwise, pytree
from scal.population.cells import Cells
from scal.population.gear import CatchDisposition
from scal.population.sizes import AgeLengthFactor, Sizes


@pytree
class FisherySelectivity:
    """What one unit of each fishery's F does to one fish, by [..., fishery, cell, age]."""

    dead: Array  # landed, or released and dying
    landed: Array  # in the unit of the fishery's catch
    caught: Array  # landed or released, in the same unit
    multiplier: Array | None = None
    """By [..., fishery]: the catch reported for each unit landed. `landed` and `caught` include it."""

    def reported(self, multiplier: Array | None) -> FisherySelectivity:
        if multiplier is None:
            return self
        per_fish = multiplier[..., None, None]
        return FisherySelectivity(self.dead, self.landed * per_fish, self.caught * per_fish, multiplier)

    def mortality(self, f: Array) -> Array:
        """By [..., cell, age], from F by [..., fishery]."""
        return jnp.einsum("...g,...gsa->...sa", f, self.dead)


@dataclass(frozen=True)
class CatchPerFish:
    """From factors of age and length to numbers or biomass per fish, [year, season, fishery, cell, age]."""

    sizes: tuple[Sizes, ...]  # in the middle of each season
    by_fishery: Callable[[Array], Array]
    """From the factors' own leading axes, such as [curve], to [year, fishery]."""
    table_weight: Array | None  # [year, season, fishery, group, age]
    in_numbers: tuple[bool, ...]
    cells: Cells
    areas: Array | None  # [fishery, area]

    def _by_group(self, parts: Sequence[AgeLengthFactor | None], is_weighed: bool) -> Array:
        by_length = is_weighed and self.table_weight is None
        by_season = []
        for sizes in self.sizes:
            at_age = (sizes.at_age(part * sizes.weight if by_length else part) for part in parts if part)
            by_season.append(self.by_fishery(functools.reduce(operator.add, at_age)))
        per_fish = jnp.stack(by_season, axis=1)
        return per_fish * self.table_weight if is_weighed and self.table_weight is not None else per_fish

    def numbers(self, *parts: AgeLengthFactor | None) -> Array:
        return self.cells.in_areas(self._by_group(parts, False), self.areas)

    def biomass(self, *parts: AgeLengthFactor | None) -> Array:
        return self.cells.in_areas(self._by_group(parts, True), self.areas)

    def in_catch_units(self, part: AgeLengthFactor) -> Array:
        if not any(self.in_numbers):
            return self.biomass(part)
        numbers, biomass = (self._by_group([part], is_weighed) for is_weighed in (False, True))
        per_fish = jnp.where(jnp.array(self.in_numbers)[:, None, None], numbers, biomass)
        return self.cells.in_areas(per_fish, self.areas)

    def selectivity(self, disposition: CatchDisposition) -> FisherySelectivity:
        """SL.22."""
        return FisherySelectivity(
            dead=self.numbers(disposition.landed, disposition.released_dead),
            landed=self.in_catch_units(disposition.landed),
            caught=self.in_catch_units(disposition.caught),
        )


@elementwise
def mean_survival(z: Array) -> Array:
    """The share of a year's starting fish that are alive, averaged over the year."""
    return (1 - jnp.exp(-z)) / z


def taken(f: Scalar, exposed: Array, per_fish: Array) -> Array:
    """Each fishery's total of `per_fish` [..., fishery, cell, age] over the fish that it meets (SL.20-21)."""
    return f * jnp.einsum("...gsa,...sa->...g", per_fish, exposed)


@pytree
class Shortfall:
    """How far the stock is from supplying one year's catches."""

    by_fishery: Array
    """Above 0 for a fishery whose F is held down by its limit."""
    crash_penalty: Array
    """Under Pope's approximation, the sum of squares of the harvest rates above their limit."""


@dataclass(frozen=True)
class ExactCatches:
    """The catches that F is solved from, beside those that the model takes, by [year, season, fishery]."""

    observed: Array  # 0 for a fishery whose F is given
    taken: Array
    log_sd: Array
    weight: Array  # [fishery]


@pytree
class CatchEquation:
    """Fishing and natural deaths compete through the year, unless a subclass says otherwise."""

    max_f: Scalar
    limits_total_rate: ClassVar[bool] = False
    """Whether the fisheries together can take too much of an age, so that given Fs have a penalty too."""

    def over(self, duration: float) -> CatchEquation:
        """For a season of this many years."""
        return self

    def fishing_mortality(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array | None, f: Array | None
    ) -> tuple[Array, Shortfall]:
        """Each fishery's F: the one that is given, or the one that takes its catch."""
        if catch is None:
            assert f is not None
            return f, Shortfall(jnp.zeros_like(f), jnp.zeros(()))
        if f is None:
            return self.solve(numbers, m, selectivity, catch)
        solved, shortfall = self.solve(numbers, m + selectivity.mortality(f), selectivity, catch)
        return solved + f, shortfall

    def solve(
        self, numbers: Array, m: Array, selectivity: FisherySelectivity, catch: Array
    ) -> tuple[Array, Shortfall]:
        """Each fishery's F, under the natural mortality `m`."""
        raise NotImplementedError

    def penalty(self, shortfall: Shortfall, catches: ExactCatches) -> Array:
        """The objective's term for catch that is not taken, over all years."""
        raise NotImplementedError

    def fully_solved(self) -> CatchEquation:
        """The equation that misses no catch which the stock can supply, as a fixed number of steps may."""
        raise NotImplementedError

    def total_mortality(self, numbers: Array, m: Array, fishing: Array) -> Array:
        """Z, from `FisherySelectivity.mortality`."""
        return m + fishing

    def exposure(self, m: Array, z: Array) -> Array:
        """The fish that F acts on, as a share of those at the start of the year."""
        return mean_survival(z)

    def realised_exposure(self, m: Array, z: Array, fishing: Array) -> Array:
        """The same, reduced where the fishing of an age is at its limit."""
        return self.exposure(m, z)

    def in_equilibrium(self, m: Array, fishing: Scalar) -> tuple[Array, Array]:
        """Z and the exposure."""
        return m + fishing, mean_survival(m + fishing)
