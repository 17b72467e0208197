"""Starting values that a model leaves to scal."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from scal.inference.curvature import Box
from scal.inference.objective import Objective
from scal.inference.optimise import Point

_LOG_SIZE_RANGE = (math.log(1e-6), math.log(1e18))
_LOG_SIZES_ABOVE_LEAST = np.linspace(0.3, 3, 10)


def starting_point(
    objective: Objective,
    given: np.ndarray,
    is_size: np.ndarray,
    supplies_catches: Callable[[np.ndarray], bool],
    completed: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The `given` starting values, with a stock size chosen from the data where they have none.

    That is the best of a few sizes above the least that can supply every catch. Far larger sizes are not
    tried: with relative indices the objective is flat there, and the optimiser could not come back.
    `is_size` marks that parameter, and `completed` fills in the others that have no value.
    """
    free = objective.free
    if not is_size.any():
        return completed(given)

    def at_size(log_size: float) -> np.ndarray:
        working = np.where(free.on_log_scale | free.is_state, log_size, math.exp(log_size))
        return Box(free.lower, free.upper).clip(np.where(is_size, working, given))

    too_small, enough = _LOG_SIZE_RANGE
    while enough - too_small > 0.1:
        middle = (too_small + enough) / 2
        if supplies_catches(at_size(middle)):
            enough = middle
        else:
            too_small = middle
    trials = [Point.at(objective, completed(at_size(enough + above))) for above in _LOG_SIZES_ABOVE_LEAST]
    return min(trials, key=lambda trial: trial.value).x
