"""What a harvest rule is told each year."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scal.spec.problems import InputError, Problem, suggest


@dataclass(frozen=True)
class Knowledge:
    """What a rule may know that does not change from year to year."""

    point: Callable[[str], Any]
    quantile: Callable[[str, float], Any]
    catchability: Mapping[str, Any]


@dataclass(frozen=True)
class Status:
    """The stock on the first day of `year`. Each quantity is an array with one value for each draw."""

    year: int
    first_year: int
    """The first in which the rule is applied."""
    spawning_biomass: Any
    exploitable_biomass: Any
    summary_biomass: Any
    total_biomass: Any
    fixed_catch: Any
    """The biomass that the fixed fisheries will land."""
    last_catch: Any
    """The total that was set for the year before."""
    _known: Knowledge
    _indices: Mapping[str, Any]
    _draw: Any = ...

    @staticmethod
    def _stock() -> tuple[str, ...]:
        return ("spawning_biomass", "exploitable_biomass", "summary_biomass", "total_biomass", "fixed_catch")

    @property
    def relative_spawning_biomass(self) -> Any:
        return self.spawning_biomass / self.point("reference_spawning_biomass")

    def point(self, name: str | float) -> Any:
        """A reference point by its name, such as "f_msy" or "f_spr_40". A number stands for itself."""
        return self._known.point(name)[self._draw] if isinstance(name, str) else name

    def quantile(self, name: str, chance: float) -> float:
        """Of a reference point, over all draws of this run."""
        return self._known.quantile(name, chance)

    def index(self, fleet: str) -> Any:
        """By [draw, observation], oldest first: the data, and then one simulated for each projected year."""
        return self._indices[self._indexed(fleet)][self._draw]

    def catchability(self, fleet: str) -> float:
        """That of an index's last observation: its median over all draws of this run."""
        return self._known.catchability[self._indexed(fleet)]

    def _indexed(self, fleet: str) -> str:
        if fleet not in self._indices:
            remedy = suggest(fleet, self._indices) if self._indices else "The model has none."
            raise InputError(Problem("harvest rule", f"'{fleet}' has no index of biomass or numbers", remedy))
        return fleet

    def _of_draw(self, draw: int) -> Status:
        arrays = {name: value[draw] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, **arrays, _draw=draw)
