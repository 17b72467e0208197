"""Values for the F parameters that take the observed catches exactly."""

from __future__ import annotations

import dataclasses

import numpy as np

from scal.arrays import Array
from scal.engine.estimated_f import f_entries_of
from scal.inference.objective import Objective, Program
from scal.spec.f_parameters import catch_by_season
from scal.spec.model import Spec

_MAX_ROUNDS = 50  # of interpolating the Fs of missing catches and solving the others again
_SETTLED = 1e-3  # a change of log F in one round
_MIN_F = 1e-12


def _solve(program: Program, x: Array, catch: Array) -> tuple[Array, Array]:
    """The yearly rates by [year, season, fishery] and the largest shortfall, with `catch` taken too."""
    model = dataclasses.replace(program.density, catches=program.density.catches.also_taking(catch))
    seasons = model.history(program.packing.values(x)).stock.years.seasons
    return seasons.f / model.catches.f_per_rate[:, None], seasons.shortfall.by_fishery.max()


class FFromCatches:
    """Its arrays are by parameter of the whole vector."""

    def __init__(self, spec: Spec, objective: Objective) -> None:
        self._objective = objective
        labels = objective.free.labels
        fisheries = list(spec.settings.fisheries)
        self.year = np.zeros(len(labels), dtype=int)
        """As a position among the model's years."""
        self._fishery = np.full(len(labels), -1)
        """As a position in [season * fishery]."""
        for entry, (years, season, fishery) in f_entries_of(spec):
            if entry.estimate:
                first = labels.index(entry.labels[0])
                span = slice(first, first + len(entry.values))
                self.year[span] = years
                self._fishery[span] = season * len(fisheries) + fishery
        self.is_f = self._fishery >= 0
        self._shape = (len(spec.years), -1, len(fisheries))
        self._catch = catch_by_season(spec).reshape(len(spec.years), -1)
        self._is_missing = self.is_f & np.isnan(self._catch[self.year, self._fishery])

    def supplies_catches(self, x: np.ndarray) -> bool:
        """Whatever Fs `x` has, and with nothing taken where the catch is missing."""
        return self._solved(np.where(self.is_f, -np.inf, x), self.is_f & ~self._is_missing)[1] == 0

    def filled(self, x: np.ndarray) -> np.ndarray:
        """With each log F that is NaN solved from its catch, or interpolated if that is missing."""
        is_unknown = self.is_f & np.isnan(x)
        if not is_unknown.any():
            return x
        to_solve = is_unknown & ~self._is_missing
        to_interpolate = is_unknown & self._is_missing
        x = self._solved(np.where(is_unknown, -np.inf, x), to_solve)[0]
        for _ in range(_MAX_ROUNDS if to_interpolate.any() else 0):
            before = x[to_interpolate]
            for fishery in np.unique(self._fishery[to_interpolate]):
                gaps = (self._fishery == fishery) & to_interpolate
                known = (self._fishery == fishery) & ~to_interpolate
                x[gaps] = np.interp(self.year[gaps], self.year[known], x[known])
            x = self._solved(x, to_solve)[0]
            if np.abs(x[to_interpolate] - before).max() < _SETTLED:
                break
        return x

    def _solved(self, x: np.ndarray, to_solve: np.ndarray) -> tuple[np.ndarray, float]:
        cells = self.year[to_solve], self._fishery[to_solve]
        catch = np.zeros_like(self._catch)
        catch[cells] = self._catch[cells]
        x = np.where(to_solve, -np.inf, x)
        f, shortfall = self._objective.run(_solve, x, catch.reshape(self._shape))
        log_f = np.log(np.fmax(np.reshape(f, catch.shape)[cells], _MIN_F))
        x[to_solve] = np.minimum(log_f, self._objective.free.upper[to_solve])
        return x, float(shortfall)
