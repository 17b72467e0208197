"""The search for a model's lowest point."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.engine.catch_sensitivity import catch_elasticity, with_relaxed_catches
from scal.engine.compiled import Compiled
from scal.engine.f_from_catches import FFromCatches
from scal.inference.curvature import Curvature
from scal.inference.laplace import optimum
from scal.inference.optimise import MAX_GRADIENT, Point, minimise
from scal.inference.restarts import Search, search
from scal.spec.memory import require_memory
from scal.spec.model import Model

_UNSOLVABLE = 1e4  # a catch elasticity whose square leaves no digits in a differenced Hessian


@dataclass(frozen=True)
class Optimum:
    compiled: Compiled
    start: np.ndarray
    search: Search

    @classmethod
    def of(cls, model: Model, near: pd.Series | None = None) -> Optimum:
        """From the model's starting values, or from `near`: working values by name, which may omit Fs."""
        compiled = Compiled(model)
        count = np.sum(~compiled.free.is_state)  # the Hessian, its root and the covariance are held together
        require_memory(
            3 * 8 * count**2, model.name, f"the Hessian of {count:,} parameters", "Estimate fewer."
        )
        with ThreadPoolExecutor(1) as beside:  # the outputs compile while the gradient does
            beside.submit(compiled.derived, compiled.free.start)
            compiled.objective(compiled.free.start)
        if near is None:
            start = compiled.start()
            return cls(compiled, start, best_optimum(compiled, start))
        start = FFromCatches(compiled.spec, compiled.objective).filled(
            near.reindex(compiled.free.labels).to_numpy()
        )
        return cls(compiled, start, _search_from(compiled, start, start, np.ones(len(start), dtype=int)))

    def continued(self, x: np.ndarray, suspects: np.ndarray) -> Optimum:
        """From a point below this optimum. It counts as a restart with other values of the `suspects`."""
        earlier = self.search
        point, curvature = minimise(
            self.compiled.objective, x, self.compiled.box, np.ones(len(x), dtype=bool)
        )
        search = Search(
            point, curvature, earlier.first_value, earlier.restarts + 1, earlier.suspects | suspects
        )
        return Optimum(self.compiled, self.start, search)

    @property
    def is_stationary(self) -> bool:
        point = self.search.point
        return bool(np.isfinite(point.value)) and point.largest_gradient(self.compiled.box) < MAX_GRADIENT


def best_optimum(compiled: Compiled, start: np.ndarray) -> Search:
    """Where catches are precise observations, the phases are run with them relaxed."""
    free = compiled.free
    relaxed = with_relaxed_catches(compiled)
    if relaxed is None or free.is_state.any():
        return _search_from(compiled, start, start, free.phase)
    objective = relaxed.objective.holding(np.where(free.is_hyperparameter, start, np.nan))
    near = minimise(objective, start, compiled.box, free.phase, _Unsolvable(compiled))[0].x
    return _search_from(compiled, start, near, np.ones_like(free.phase))


@dataclass(frozen=True)
class _Unsolvable:
    """Whether exact catches leave a search no hope of an optimum near a point."""

    compiled: Compiled

    def __call__(self, point: Point) -> bool:
        return catch_elasticity(self.compiled, point.x) > _UNSOLVABLE


def _search_from(compiled: Compiled, start: np.ndarray, x: np.ndarray, phase: np.ndarray) -> Search:
    """From `x`. Restarts go back to values of `start`."""
    is_unsolvable = _Unsolvable(compiled)
    point, curvature = optimum(compiled.objective, x, phase, is_unsolvable)
    has_given_up = point.largest_gradient(compiled.box) > 1 and is_unsolvable(point)
    # A restart of the marginal would cost as much as the fit.
    if has_given_up or compiled.free.is_random.any() or not isinstance(curvature, Curvature):
        return Search(point, curvature, point.value, restarts=0, suspects=np.zeros(len(start), dtype=bool))
    deviation_sd = compiled.deviation_sd(point.x)
    return search(compiled.objective, compiled.free, start, (point, curvature), deviation_sd)
