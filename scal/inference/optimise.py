"""Minimisation within bounds: optax's L-BFGS, then Newton's method.

The loops run in Python around one compiled gradient. Inside a compiled loop, optax's line search would
compile the objective several times over, and compiling costs more than the whole fit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import optax

from scal import programs
from scal.arrays import Array
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Gradient

_LBFGS = optax.scale_by_lbfgs(memory_size=30)

MAX_GRADIENT = 1e-4
"""The largest gradient at a point that counts as an optimum."""

_DAMPING = 4.0  # the curvature that an early phase adds, over the square of a parameter's size
_MAX_PRECONDITIONERS = 15
_MIN_CURVATURE = 1e-4  # of the preconditioner, scaled to a unit diagonal
_STIFF = 1e-2  # on that scale, a curvature that no flat direction has
_MIN_ITERATIONS = 80  # with one preconditioner
_MAX_ITERATIONS = 300
_NEAR = 1e-3  # SDs from the optimum
_MAX_NEWTON_STEPS = 15
_ROUNDS = 3
_POLISHED = 1e-7  # a largest gradient at which the search stops
_ROUNDING = 1e-11  # relative change of the objective that may be noise


def _lbfgs_start(x: Array) -> optax.OptState:
    return _LBFGS.init(x)


def _lbfgs_direction(
    gradient: Array, state: optax.OptState, position: Array
) -> tuple[optax.Updates, optax.OptState]:
    return _LBFGS.update(gradient, state, position)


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

    @property
    def noise(self) -> float:
        """A change of value that may be rounding error."""
        return _ROUNDING * max(abs(self.value), 1.0)

    def largest_gradient(self, box: Box) -> float:
        """Among the parameters that no bound holds."""
        return float(np.abs(self.gradient[~box.holds(self.x, self.gradient)]).max(initial=0.0))


GivesUp = Callable[[Point], bool]
"""Whether a search that has reached this point should stop there."""


def minimise(
    function: Gradient, start: np.ndarray, box: Box, phase: np.ndarray, gives_up: GivesUp | None = None
) -> tuple[Point, Curvature]:
    """The lowest point found, and the curvature there. Parameters join in the order of their phases.

    `gives_up` is asked after each round of L-BFGS that has not come near an optimum.
    """
    for number in np.unique(phase)[:-1]:
        damped = _damped(function, start, box)
        start = _lbfgs(damped, Point.at(damped, start), box, phase <= number, tolerance=1.0).x
    point = Point.at(function, start)
    if not len(start):
        return point, _curvature(function, point, box, np.zeros(0, dtype=bool))
    for _ in range(_ROUNDS):
        before = point.value
        point = _lbfgs(function, point, box, np.ones(len(start), dtype=bool), _NEAR, _POLISHED)
        if gives_up and point.largest_gradient(box) > 1 and gives_up(point):
            return point, _curvature(function, point, box, ~box.holds(point.x, point.gradient))
        point, curvature = _newton(function, point, box)
        if point.largest_gradient(box) < 100 * _POLISHED or not point.value < before - 1e-6:
            break
    if np.isfinite(point.value) and point.largest_gradient(box) > 10 * _POLISHED:
        return _across_valleys(function, point, box, curvature)
    return point, curvature


def _across_valleys(
    function: Gradient, point: Point, box: Box, curvature: Curvature
) -> tuple[Point, Curvature]:
    """Newton steps in the well-curved directions alone.

    Each step along a flat, curved valley, such as that of a knife-edged selectivity, ends a little way up its
    side. The gradient there is not small, and the Hessian shows curvature that the valley does not have.
    """
    root = curvature.root(floor=_STIFF)
    first = point
    for _ in range(_MAX_NEWTON_STEPS):
        trial = Point.at(function, box.clip(point.x - root @ (root.T @ point.gradient)))
        is_level = trial.value < point.value + point.noise
        if not (is_level and trial.largest_gradient(box) < 0.5 * point.largest_gradient(box)):
            break
        point = trial
    if point is first:
        return point, curvature
    return point, _curvature(function, point, box, ~box.holds(point.x, point.gradient))


def _damped(function: Gradient, centre: np.ndarray, box: Box) -> Gradient:
    """With a weak penalty on the distance from `centre`, for a phase in which some parameters are held.

    Such a model misfits, and parameters that the data barely determine would run far to make up for it.
    Where they stopped would depend on rounding, and would choose among the optima of the whole model.
    """
    stiffness = _DAMPING / box.size(centre) ** 2

    def damped(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(x)
        penalty_gradient = stiffness * (x - centre)
        return value + penalty_gradient @ (x - centre) / 2, gradient + penalty_gradient

    return damped


def _curvature(
    function: Gradient, point: Point, box: Box, movable: np.ndarray, central: bool = True
) -> Curvature:
    return Curvature.at(lambda x: function(x)[1], point.x, box, movable, None if central else point.gradient)


def descend(
    function: Gradient, point: Point, box: Box, movable: np.ndarray, guess: Curvature | None, gradient: float
) -> Point:
    """Descend until no gradient exceeds `gradient`. `guess` is the preconditioner for as long as it works."""
    return _lbfgs(function, point, box, movable, _NEAR, gradient, guess)


def approach(
    function: Gradient, point: Point, box: Box, movable: np.ndarray, guess: Curvature | None = None
) -> Point:
    """A short descent, which may end before it is near an optimum."""
    return _lbfgs(function, point, box, movable, 30 * _NEAR, guess=guess, preconditioners=2)


def steps_toward_optimum(function: Gradient, point: Point, box: Box, guess: Curvature, count: int) -> Point:
    """At most `count` steps in the parameters that the preconditioner `guess` varies."""
    return _lbfgs(function, point, box, guess.varied, 30 * _NEAR, guess=guess, preconditioners=1, steps=count)


def _lbfgs(
    function: Gradient,
    point: Point,
    box: Box,
    movable: np.ndarray,
    tolerance: float,
    polished: float = np.inf,
    guess: Curvature | None = None,
    preconditioners: int = _MAX_PRECONDITIONERS,
    steps: int | None = None,
) -> Point:
    """Projected L-BFGS, preconditioned by the Hessian. `tolerance` is about the distance left, in SDs.

    Conditioning on catch ties the parameters tightly together. Without a preconditioner L-BFGS takes
    thousands of steps, while a Hessian costs one gradient a parameter. Within the tolerance it goes
    on toward a largest gradient of `polished`, but takes no new Hessian for that.
    """
    is_near = False
    padding = np.zeros((~movable).sum())  # so that all phases share one compilation
    for _ in range(preconditioners if np.isfinite(point.value) else 0):
        curvature = guess or _curvature(function, point, box, movable, central=False)
        root, inverse = curvature.roots(floor=_MIN_CURVATURE)
        hessian_is_fresh = guess is None
        guess = None
        held = None
        direction = np.zeros(len(movable))
        for _ in range(steps or max(_MIN_ITERATIONS, min(movable.sum(), _MAX_ITERATIONS))):
            now_held = box.holds(point.x, point.gradient)[movable]
            if held is None or not np.array_equal(now_held, held):
                held = now_held
                position = np.zeros(len(root))
                state = programs.call(_lbfgs_start, point.x)
                barred = np.linalg.qr(root[held].T)[0]  # the directions that would move a held parameter
            gradient = (point.gradient[movable] * ~held) @ root
            gradient -= barred @ (gradient @ barred)
            is_near = bool(np.linalg.norm(gradient) < tolerance)
            if is_near and np.abs(point.gradient[movable][~held]).max(initial=0.0) < polished:
                return point
            uphill, state = programs.call(
                _lbfgs_direction, np.append(gradient, padding), state, np.append(position, padding)
            )
            direction[movable] = -(root @ np.asarray(uphill)[: len(root)]) * ~held
            lower = _line_search(function, point, direction, box)
            if lower is None:
                if hessian_is_fresh:
                    return point
                break
            step = inverse @ (lower.x - point.x)[movable]
            position = position + step - barred @ (step @ barred)
            point = lower
            hessian_is_fresh = False
        if is_near:
            break
    return point


def _line_search(function: Gradient, point: Point, direction: np.ndarray, box: Box) -> Point | None:
    """A lower point that meets the weak Wolfe conditions, by doubling and bisection; else the lowest seen."""
    if not point.gradient @ direction < 0:
        return None
    best = None
    best_change = 0.0
    too_short = 0.0
    too_long = np.inf
    # A longer step could reach a distant, flat part of the surface.
    longest = 1 / np.abs(direction / box.size(point.x)).max()
    length = min(1.0, longest)
    for _ in range(30):
        unclipped = point.x + length * direction
        trial = Point.at(function, box.clip(unclipped))
        move = trial.x - point.x
        if abs(change := trial.value - point.value) < point.noise:  # the slopes give it more exactly
            change = (point.gradient + trial.gradient) @ move / 2
        if change < min(1e-4 * point.gradient @ move, best_change):
            best = trial
            best_change = change
            too_short = length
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

    centre = point.x
    curvature = curvature_at(point)
    for _ in range(_MAX_NEWTON_STEPS):
        if np.isinf(point.value) or point.largest_gradient(box) < _POLISHED:
            break
        root = curvature.root()
        direction = -root @ (root.T @ point.gradient)
        direction /= max(1.0, np.abs(direction / box.size(point.x)).max())
        trials = (Point.at(function, box.clip(point.x + direction / 2**halvings)) for halvings in range(12))
        better = next((trial for trial in trials if _is_better(trial, point, box)), None)
        if better is None:
            break
        # A move within the Hessian's own differencing step does not call for a new one.
        has_moved = np.any(np.abs(better.x - centre) > curvature.steps)
        if has_moved or np.any(curvature.varied == box.holds(better.x, better.gradient)):
            centre = better.x
            curvature = curvature_at(better)
        point = better
    return point, curvature


def _is_better(trial: Point, point: Point, box: Box) -> bool:
    """Near the optimum the value changes by less than its rounding error, and the gradient decides."""
    if abs(trial.value - point.value) > point.noise:
        return trial.value < point.value
    return trial.largest_gradient(box) < 0.5 * point.largest_gradient(box)
