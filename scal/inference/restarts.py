"""A short search for a lower optimum, from starts suggested by the first one's curvature and bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Gradient
from scal.inference.optimise import MAX_GRADIENT, Point, approach, minimise
from scal.inference.parameters import VAGUE, Free
from scal.inference.state_space import StateCurvature

_MAX_RESTARTS = 6
_LOWER = 1e-3  # the least fall of the objective that counts as another optimum
_WIDER_THAN_PRIOR = 1.2
_MOVED = 0.8  # the largest share of any year class's fish that is moved to others
_MAX_SDS = 3.0


@dataclass(frozen=True)
class Search:
    point: Point
    curvature: Curvature | StateCurvature
    first_value: float
    """The objective at the first optimum."""
    restarts: int
    suspects: np.ndarray
    """Which parameters prompted a restart."""


@dataclass(frozen=True)
class _Restart:
    x: np.ndarray
    suspects: np.ndarray


def search(
    function: Gradient,
    free: Free,
    start: np.ndarray,
    first: tuple[Point, Curvature],
    deviation_sd: np.ndarray,
) -> Search:
    """From the `first` optimum, which `start` led to. `deviation_sd` is the SD of each deviation's prior."""
    point, curvature = first
    box = Box(free.lower, free.upper)
    suspects = np.zeros(len(start), dtype=bool)

    def restarts() -> list[_Restart]:
        return _exchanges(free, point, curvature, deviation_sd) + _resets(free, start, point, curvature)

    pending = restarts() if np.isfinite(point.value) else []
    count = 0
    while pending and count < _MAX_RESTARTS:
        restart = pending.pop(0)
        count += 1
        suspects |= restart.suspects
        if lower := _lower_optimum(function, restart, box, point):
            point, curvature = lower
            pending = restarts()
    return Search(point, curvature, first[0].value, count, suspects)


def _lower_optimum(
    function: Gradient, restart: _Restart, box: Box, best: Point
) -> tuple[Point, Curvature] | None:
    """A restart is followed to its end only if a short descent takes it below the best."""
    every = np.ones(len(best.x), dtype=bool)
    trial = approach(function, Point.at(function, box.clip(restart.x)), box, every)
    if not trial.value < best.value - _LOWER:
        return None
    point, curvature = minimise(function, trial.x, box, every)
    has_converged = point.largest_gradient(box) < max(best.largest_gradient(box), MAX_GRADIENT)
    return (point, curvature) if has_converged else None


def _exchanges(free: Free, point: Point, curvature: Curvature, deviation_sd: np.ndarray) -> list[_Restart]:
    """Starts with fish moved between year classes, in either direction.

    Data that blur ages fix the sum of neighbouring year classes, and a lognormal prior then favours putting
    the fish in a few of them: each choice is a local optimum. A deviation whose SD exceeds its prior's
    indicates this. The move is linear in numbers of fish, which keeps the sums.
    """
    sd = curvature.sd()
    widening = np.where(free.is_abundance & np.isfinite(sd), sd / deviation_sd, 0.0)
    if not widening.max(initial=0.0) > _WIDER_THAN_PRIOR:
        return []
    widest = np.argmax(widening)
    root = curvature.root()
    direction = root @ root[widest] / np.linalg.norm(root[widest])  # one SD long
    direction[sd > VAGUE * np.where(free.is_abundance, np.inf, free.large_change(point.x))] = 0.0
    restarts = []
    for change in (direction, -direction):
        change = change * _MOVED / max(-change[free.is_abundance].min(), _MOVED / _MAX_SDS)
        change[free.is_abundance] = np.log1p(change[free.is_abundance])
        restarts.append(_Restart(point.x + change, np.arange(len(change)) == widest))
    return restarts


def _resets(free: Free, start: np.ndarray, point: Point, curvature: Curvature) -> list[_Restart]:
    """A start with the parameters that ran onto a bound or a plateau put back where they began.

    A parameter may have got there while the others were far from their optimum, and has no gradient back.
    """
    is_stuck = (point.x <= free.lower) | (point.x >= free.upper)
    is_stuck |= curvature.sd() > VAGUE * free.large_change(point.x)
    is_stuck &= ~free.is_abundance & (np.abs(point.x - start) > 0.01 * free.large_change(start))
    return [_Restart(np.where(is_stuck, start, point.x), is_stuck)] if is_stuck.any() else []
