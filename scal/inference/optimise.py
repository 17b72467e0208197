"""Minimisation within bounds: optax's L-BFGS, then Newton's method.

The loops run in Python around one compiled gradient. Inside a compiled loop, optax's line search would
compile the objective several times over, and compiling costs more than the whole fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import numpy as np
import optax

from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Gradient

_LBFGS = optax.scale_by_lbfgs(memory_size=30)
_lbfgs_start, _lbfgs_direction = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)

_MOST_PRECONDITIONERS = 15
_LEAST_CURVATURE = 1e-4  # of the preconditioner, scaled to a unit diagonal
_MOST_NEWTON_STEPS = 15
_ROUNDS = 3
_POLISHED = 1e-7  # a largest gradient that leaves nothing to do
_ROUNDING = 1e-11  # relative change of the objective that may be noise


@dataclass(frozen=True)
class Point:
    x: np.ndarray
    value: float
    gradient: np.ndarray

    @classmethod
    def at(cls, function: Gradient, x: np.ndarray) -> Point:
        """A point where anything is not finite has an infinite value, so that searches back away from it."""
        value, gradient = function(x)
        return cls(x, value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf, gradient)

    def largest_gradient(self, box: Box) -> float:
        """Among the parameters that no bound holds."""
        return float(np.abs(self.gradient[~box.holds(self.x, self.gradient)]).max(initial=0.0))


def minimise(function: Gradient, start: np.ndarray, box: Box, phase: np.ndarray) -> tuple[Point, Curvature]:
    """The lowest point found, and the curvature there. Parameters join in the order of their phases."""
    point = Point.at(function, start)
    for number in np.unique(phase)[:-1]:
        point = _lbfgs(function, point, box, phase <= number, tolerance=1.0)
    for _ in range(_ROUNDS):
        before = point.value
        point = _lbfgs(function, point, box, np.ones(len(start), dtype=bool), tolerance=1e-3)
        point, curvature = _newton(function, point, box)
        if point.largest_gradient(box) < 100 * _POLISHED or not point.value < before - 1e-6:
            break
    return point, curvature


def _curvature(
    function: Gradient, point: Point, box: Box, movable: np.ndarray, central: bool = True
) -> Curvature:
    return Curvature.at(lambda x: function(x)[1], point.x, box, movable, None if central else point.gradient)


def _lbfgs(function: Gradient, point: Point, box: Box, movable: np.ndarray, tolerance: float) -> Point:
    """Projected L-BFGS, preconditioned by the Hessian. `tolerance` is about the distance left, in SDs.

    Conditioning on catch ties the parameters tightly together. Unaided, L-BFGS takes thousands of steps to
    learn what a Hessian tells at the price of one gradient a parameter.
    """
    for _ in range(_MOST_PRECONDITIONERS if np.isfinite(point.value) else 0):
        curvature = _curvature(function, point, box, movable, central=False)
        hessian_is_fresh, moving = True, None
        for _ in range(max(50, movable.sum())):
            free = movable & ~box.holds(point.x, point.gradient)
            if moving is None or not np.array_equal(free, moving):
                root = curvature.among(free).root(floor=_LEAST_CURVATURE)
                moving, position, state = free, np.zeros(len(free)), _lbfgs_start(point.x)
                inverse = np.linalg.pinv(root)
            gradient = root.T @ point.gradient
            if np.linalg.norm(gradient) < tolerance:
                return point
            uphill, state = _lbfgs_direction(gradient, state, position)
            found = _line_search(function, point, -root @ np.asarray(uphill), box)
            if found is None:
                if hessian_is_fresh:
                    return point
                break
            position, point, hessian_is_fresh = position + inverse @ (found.x - point.x), found, False
    return point


def _line_search(function: Gradient, point: Point, direction: np.ndarray, box: Box) -> Point | None:
    """A lower point that meets the weak Wolfe conditions, by doubling and bisection; else the lowest seen."""
    if not point.gradient @ direction < 0:
        return None
    best, too_short, too_long = None, 0.0, np.inf
    # No step is so long as to leap into a far, flat part of the surface.
    longest = 1 / np.abs(direction / box.size(point.x)).max()
    length = min(1.0, longest)
    for _ in range(30):
        unclipped = point.x + length * direction
        trial = Point.at(function, box.clip(unclipped))
        move = trial.x - point.x
        if trial.value < min(point.value + 1e-4 * point.gradient @ move, (best or point).value):
            best, too_short = trial, length
            has_flattened = trial.gradient @ move >= 0.9 * point.gradient @ move
            if has_flattened or length >= longest or not np.array_equal(trial.x, unclipped):
                break
        else:
            too_long = length
        length = min(2 * length, longest) if np.isinf(too_long) else (too_short + too_long) / 2
    return best


def _newton(function: Gradient, point: Point, box: Box) -> tuple[Point, Curvature]:
    def curvature_at(point: Point) -> Curvature:
        return _curvature(function, point, box, ~box.holds(point.x, point.gradient))

    centre, curvature = point.x, curvature_at(point)
    for _ in range(_MOST_NEWTON_STEPS):
        if np.isinf(point.value) or point.largest_gradient(box) < _POLISHED:
            break
        root = curvature.root()
        direction = -root @ (root.T @ point.gradient)
        direction /= max(1.0, np.abs(direction / box.size(point.x)).max())
        trials = (Point.at(function, box.clip(point.x + direction / 2**halvings)) for halvings in range(12))
        found = next((trial for trial in trials if _is_better(trial, point, box)), None)
        if found is None:
            break
        # A move within the Hessian's own differencing step does not call for a new one.
        has_moved = np.any(np.abs(found.x - centre) > curvature.steps)
        if has_moved or np.any(curvature.varied == box.holds(found.x, found.gradient)):
            centre, curvature = found.x, curvature_at(found)
        point = found
    return point, curvature


def _is_better(trial: Point, point: Point, box: Box) -> bool:
    """Near the optimum the value changes by less than its rounding error, and the gradient decides."""
    noise = _ROUNDING * max(abs(point.value), 1.0)
    if abs(trial.value - point.value) > noise:
        return trial.value < point.value
    return trial.largest_gradient(box) < 0.5 * point.largest_gradient(box)
