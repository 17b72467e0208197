"""Whether the directions in which the objective is flat move any result.

If none does, one parameter of each is taken as known, like a parameter on a bound. The SDs of biomass, F and
reference points are the same wherever along those directions the fit lies, and draws do not vary along them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.engine.compiled import Compiled
from scal.inference.curvature import Curvature, along
from scal.inference.optimise import MAX_GRADIENT, Point, approach
from scal.inference.parameters import FLAT, VAGUE, Free

_RESULT_TOLERANCE = 0.01  # of a result, for a large change of the parameters
_DISTANCES = (0.1, 0.5, 1.0, 2.0, 4.0)  # in large changes
_NEGLIGIBLE_RISE = 0.1  # of the objective
_LOWER = 1e-3  # the least fall of the objective that counts
_STEEP_RISE = 10.0  # of the objective at two SDs, where a normal density gives 2
# A flat direction may move these, and a user's own quantities, since no advice rests on them.
# They then have no SD.
_INCIDENTAL = ("discards", "dead_discards")


@dataclass(frozen=True)
class Flatness:
    curvature: Curvature
    """The one whose inverse is the covariance, if it is positive definite."""
    flat: np.ndarray
    """By parameter: whether it takes part in a flat direction."""
    moved: np.ndarray
    """By derived value: whether such a direction was seen to move it."""
    moved_results: tuple[str, ...]
    """The names of those among them that are biomass, F, reference points and the like."""
    is_harmless: bool
    """Whether there are flat directions, and all were shown to move no result."""
    lower: Point | None = None
    """Where a direction that moves a result led to a lower objective: the optimum was on a plateau."""


def flat_parameters(free: Free, x: np.ndarray, curvature: Curvature) -> np.ndarray:
    return curvature.sd() > FLAT * free.large_change(x)


def flatness(compiled: Compiled, point: Point, curvature: Curvature) -> Flatness:
    free = compiled.free
    flat = flat_parameters(free, point.x, curvature)
    derived = compiled.derived(point.x)
    moved = np.zeros(len(derived), dtype=bool)
    is_optimum = np.isfinite(point.value) and point.largest_gradient(compiled.box) < MAX_GRADIENT
    # The SD of random deviations sets the risk in projections, whatever it does to the fitted years.
    if not flat.any() or not is_optimum or np.any(flat & free.is_hyperparameter):
        return Flatness(curvature, flat, moved, (), is_harmless=False)

    reduced = _without_flat_directions(free, point.x, curvature, flat)
    names = np.array(compiled.derived_names(compiled.at(point.x)[1]))
    is_result = np.array([_is_result(compiled, name) for name in names])
    directions = _directions(free, point.x, curvature, reduced)
    slopes = along(compiled.derived, point.x, compiled.box, directions, derived)
    moved = np.any(np.abs(slopes) > _RESULT_TOLERANCE * np.abs(derived)[:, None], axis=1)
    lower = None
    if not np.any(moved & is_result):
        sd = np.linalg.norm(along(compiled.derived, point.x, compiled.box, reduced.root(), derived), axis=1)
        for direction in (*directions.T, *-directions.T):
            changed, lowest = _moved_along(compiled, point, reduced, direction, derived, sd)
            moved |= changed
            if np.any(moved & is_result):
                lower = lowest
                break
    results = tuple(dict.fromkeys(names[moved & is_result].tolist()))
    if results:
        return Flatness(curvature, flat, moved, results, is_harmless=False, lower=lower)
    reduced = reduced.holding(_flat_on_one_side(compiled, point.x, reduced, flat))
    return Flatness(reduced, flat, moved, results, is_harmless=True)


def _is_result(compiled: Compiled, name: str) -> bool:
    is_of_series = any(name.startswith(f"{series.name}.") for series in compiled.spec.series)
    is_users = name in (compiled.spec.settings.quantities or ())
    return not (is_of_series or is_users) and name.partition(".")[0] not in _INCIDENTAL


def _without_flat_directions(free: Free, x: np.ndarray, curvature: Curvature, flat: np.ndarray) -> Curvature:
    """Fix the least determined of the `flat` parameters, one at a time, until the rest are determined."""
    large = free.large_change(x)
    while np.any(vague := curvature.sd() > np.where(flat, VAGUE, FLAT) * large):
        relative_sd = vague * np.linalg.norm(curvature.root(), axis=1) / large
        curvature = curvature.holding(np.arange(len(x)) == np.argmax(relative_sd))
    return curvature


def _flat_on_one_side(compiled: Compiled, x: np.ndarray, reduced: Curvature, flat: np.ndarray) -> np.ndarray:
    """Which `flat` parameters have values within two SDs that the data rule out.

    The objective is flat on one side of a knife edge's midpoint. Normal draws would cross to the next age.
    """
    minimum = compiled.objective(x)[0]
    is_one_sided = np.zeros(len(x), dtype=bool)
    for position, curvature in zip(np.flatnonzero(reduced.varied), np.diag(reduced.hessian), strict=True):
        if flat[position]:
            two_sds = (np.arange(len(x)) == position) * 2 / np.sqrt(curvature)
            ends = (compiled.objective(compiled.box.clip(x + step))[0] for step in (two_sds, -two_sds))
            is_one_sided[position] = not all(value < minimum + _STEEP_RISE for value in ends)
    return is_one_sided


def _directions(free: Free, x: np.ndarray, curvature: Curvature, reduced: Curvature) -> np.ndarray:
    """[parameter, held]: one held parameter moves, and those that are varied follow it to their optimum.

    Each column is as long as a large change in the parameter that it moves most.
    """
    hessian = np.zeros((len(x), len(x)))
    hessian[np.ix_(curvature.varied, curvature.varied)] = curvature.hessian
    held = curvature.varied & ~reduced.varied
    root = reduced.root()
    directions = np.eye(len(x))[:, held] - root @ (root.T @ hessian[:, held])
    return directions / np.abs(directions / free.large_change(x)[:, None]).max(axis=0)


def _moved_along(
    compiled: Compiled,
    point: Point,
    reduced: Curvature,
    direction: np.ndarray,
    derived: np.ndarray,
    sd: np.ndarray,
) -> tuple[np.ndarray, Point | None]:
    """Which derived values change along the profile while it stays flat, and any point below the optimum.

    Slopes do not suffice: a curve that has saturated has none, and yet may matter a short distance away.
    """

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled.objective(x)
        return value - tilt @ (x - point.x), gradient - tilt

    # With random effects the estimate minimises the marginal. This linear term makes it minimise the joint.
    tilt = compiled.objective(point.x)[1] - point.gradient
    minimum = objective(point.x)[0]
    refitted = reduced.holding(compiled.free.is_hyperparameter)
    moved = np.zeros(len(derived), dtype=bool)
    lowest = None
    for distance in _DISTANCES:
        start = Point.at(objective, compiled.box.clip(point.x + distance * direction))
        profile = approach(objective, start, compiled.box, refitted.varied, refitted)
        rise = profile.value - minimum
        if not rise < _NEGLIGIBLE_RISE:
            break
        if profile.value < (lowest.value if lowest else minimum - _LOWER):
            lowest = profile
        # The other parameters' own uncertainty accounts for a change of this many SDs.
        allowed = np.fmax(_RESULT_TOLERANCE * np.abs(derived), np.sqrt(2 * max(rise, 0.0)) * sd)
        changed = compiled.derived(profile.x)
        moved |= (np.abs(changed - derived) > allowed) | (np.isnan(changed) != np.isnan(derived))
    return moved, lowest
