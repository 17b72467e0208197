"""The input of a harvest rule in one year."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import numpy as np

from scal.spec.problems import InputError, Problem, suggest
from scal.spec.series import GIVE_SIMULATOR

if TYPE_CHECKING:
    from scal.arrays import Array, Scalar

FIRST_DAY = ("spawning_biomass", "exploitable_biomass", "summary_biomass", "total_biomass", "fixed_catch")
"""The fields of a `Status` that describe the stock on the first day of the year."""


@dataclass(frozen=True)
class RuleReferences:
    """The reference points and catchabilities that a rule may use. They are the same in every year."""

    point: Callable[[str], Array]
    quantile: Callable[[str, float], Scalar]
    catchability: Mapping[str, Scalar]


@dataclass(frozen=True)
class Status:
    """The stock on the first day of `year`. Each quantity is an array with one value for each draw."""

    year: int
    first_year: int
    """The first in which the rule is applied."""
    spawning_biomass: Array
    exploitable_biomass: Array
    summary_biomass: Array
    total_biomass: Array
    fixed_catch: Array
    """The biomass that the fixed fisheries will land."""
    last_catch: Array
    """The total that was set for the year before."""
    _references: RuleReferences
    _indices: Mapping[str, Array]
    _draw: int | EllipsisType = ...
    """The one draw that a rule is called on, or all of them."""

    @property
    def relative_spawning_biomass(self) -> Array:
        return self.spawning_biomass / self.point("reference_spawning_biomass")

    def point(self, name: str | float) -> Scalar:
        """A reference point by its name, such as "f_msy" or "f_spr_40". A number is returned as it is."""
        return self._references.point(name)[self._draw] if isinstance(name, str) else name

    def quantile(self, name: str, chance: float) -> Scalar:
        """Of a reference point, over all draws of this run."""
        return self._references.quantile(name, chance)

    def index(self, fleet: str) -> Array:
        """By [draw, observation], oldest first: the data, and then one simulated for each projected year.

        The last is this year's if the data run to the year after the last catch, and otherwise last year's.
        """
        return self._indices[self._require_index(fleet)][self._draw]

    def catchability(self, fleet: str) -> Scalar:
        """That of an index's last observation: its median over all draws of this run."""
        return self._references.catchability[self._require_index(fleet)]

    def _require_index(self, fleet: str) -> str:
        if fleet not in self._indices and fleet in self._references.catchability:
            what = f"the index of '{fleet}' cannot be projected, as your likelihood has no simulator"
            raise InputError(Problem("harvest rule", what, GIVE_SIMULATOR))
        if fleet not in self._indices:
            remedy = suggest(fleet, self._indices) if self._indices else "The model has none."
            raise InputError(Problem("harvest rule", f"'{fleet}' has no index of biomass or numbers", remedy))
        return fleet

    def _of_draw(self, draw: int) -> Status:
        arrays: dict[str, Any] = {
            name: value[draw] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return dataclasses.replace(self, **arrays, _draw=draw)
