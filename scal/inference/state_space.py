"""The optimum of a model with states, and the normal approximation about it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from scal.inference.banded_laplace import BandedMarginal, Mode, find_band
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Objective
from scal.inference.optimise import MAX_GRADIENT, Point, descend, minimise, steps_toward_optimum
from scal.inference.parameters import VAGUE, Free
from scal.inference.threads import unshared

_ROUGH = 1e-3  # SDs from the mode, at which an inner search stops until the outer one is near its end
_ROUNDS = 20
_STEPS_IN_ROUND = 2  # with one preconditioner
_STEPS_IN_PHASE = 5
_NEAR = 2.0  # SDs from the optimum, within which one preconditioner serves to the end
_VANISHING = 0.02  # an SD that may be on its way to 0


@dataclass(frozen=True)
class StateCurvature:
    """The normal approximation: the fixed effects' marginal, and the random effects given them.

    The whole covariance is dense, and is never formed.
    """

    marginal: BandedMarginal
    mode: Mode
    fixed: Curvature
    """Of the marginal objective, over the fixed effects alone."""

    @functools.cached_property
    def sensitivity(self) -> np.ndarray:
        """By [fixed effect, parameter]: how every parameter moves with one, as the mode follows it."""
        return sensitivity(self.marginal, self.mode)


def sensitivity(marginal: BandedMarginal, mode: Mode) -> np.ndarray:
    slopes = -mode.factor.solve(marginal.fixed_effect_rows(mode.joint.x))
    slopes[:, marginal.is_fixed] = np.eye(len(slopes))
    return slopes


def state_optimum(
    objective: Objective, start: np.ndarray, phase: np.ndarray, with_curvature: bool = True
) -> tuple[Point, StateCurvature | None] | None:
    """The marginal optimum, with the random effects at their mode. None if the Hessian has no narrow band."""
    band = find_band(objective, start)
    if band is None:
        return None
    marginal = BandedMarginal(objective, band, start)
    is_fixed = marginal.is_fixed
    free = objective.free.only(is_fixed)
    box = Box(free.lower, free.upper)
    marginal.set_tolerance(_ROUGH)
    point = Point.at(marginal, start[is_fixed])
    if np.isinf(point.value):
        return Point(start, np.inf, np.full(len(start), np.inf)), None
    with unshared():
        point = _searched(marginal, free, point, phase[is_fixed])
        if point.largest_gradient(box) > MAX_GRADIENT / 2:
            point = minimise(marginal, point.x, box, np.ones(len(point.x)))[0]
    mode = marginal.mode(point.x)
    assert mode is not None
    gradient = mode.joint.gradient.copy()
    gradient[is_fixed] = mode.gradient
    optimum = Point(mode.joint.x, mode.value, gradient)
    if not with_curvature:
        return optimum, None
    return optimum, StateCurvature(marginal, mode, _curvature(marginal, mode, free))


def _searched(marginal: BandedMarginal, free: Free, point: Point, phase: np.ndarray) -> Point:
    box = Box(free.lower, free.upper)

    def preconditioner(movable: np.ndarray) -> Curvature:
        mode = marginal.mode(point.x)
        assert mode is not None
        return Curvature.of(
            _average_information(marginal, mode, free)[np.ix_(movable, movable)], point.x, box, movable
        )

    for number in np.unique(phase)[:-1]:
        point = steps_toward_optimum(marginal, point, box, preconditioner(phase <= number), _STEPS_IN_PHASE)
    every = np.ones(len(point.x), dtype=bool)
    if not every.any():
        return _more_exactly(marginal)
    for _ in range(_ROUNDS):
        guess = preconditioner(every)
        if np.linalg.norm((point.gradient * ~box.holds(point.x, point.gradient)) @ guess.root(1e-4)) < _NEAR:
            break
        point = _at_least_sds(
            marginal, free, steps_toward_optimum(marginal, point, box, guess, _STEPS_IN_ROUND)
        )
    point = descend(marginal, _more_exactly(marginal), box, every, guess, MAX_GRADIENT / 4)
    if (bounded := _at_least_sds(marginal, free, point)) is point:
        return point
    point = bounded
    return descend(marginal, point, box, every, preconditioner(every), MAX_GRADIENT / 4)


def _more_exactly(marginal: BandedMarginal) -> Point:
    """The lowest point so far, now that inner searches go all the way."""
    marginal.set_tolerance()
    mode = marginal.lowest
    assert mode is not None
    return Point(mode.joint.x[marginal.is_fixed], mode.value, mode.gradient)


def _at_least_sds(marginal: BandedMarginal, free: Free, point: Point) -> Point:
    """With each SD that is vanishing on its lower bound. Along its log, a search would never arrive there."""
    is_small = free.is_dispersion & free.on_log_scale & (point.x < np.log(_VANISHING))
    for position in np.flatnonzero(
        is_small & np.isfinite(free.lower) & (point.x > free.lower) & (point.gradient > 0)
    ):
        trial = Point.at(marginal, np.where(np.arange(len(point.x)) == position, free.lower, point.x))
        if trial.value < point.value + 1e-6 and trial.gradient[position] > 0:
            point = trial
    return point


def _average_information(marginal: BandedMarginal, mode: Mode, free: Free) -> np.ndarray:
    """An approximation to the marginal Hessian, for the cost of one marginal gradient.

    For parameters of the means it is the joint Hessian's Schur complement. For the logs of SDs, half of that
    correction gives the average information of Gilmour, Thompson and Cullis (1995).
    """
    rows = marginal.fixed_effect_rows(mode.joint.x)
    correction = mode.factor.solve(rows) @ rows.T
    is_dispersion = free.is_dispersion
    information = rows[:, marginal.is_fixed] - np.where(is_dispersion, 0.5, 1.0) * correction
    return information * (is_dispersion[:, None] == is_dispersion)


def _curvature(marginal: BandedMarginal, mode: Mode, free: Free) -> Curvature:
    """By forward differences, or by central ones where they must tell a flat direction from a vague one."""
    x = mode.joint.x[marginal.is_fixed]
    box = Box(free.lower, free.upper)
    varied = ~box.holds(x, mode.gradient)

    def gradient(fixed_effects: np.ndarray) -> np.ndarray:
        near = marginal.mode_from(mode, fixed_effects)
        return near.gradient if near else np.full(len(x), np.nan)

    curvature = Curvature.at(gradient, x, box, varied, mode.gradient)
    if np.any(curvature.sd() > VAGUE * free.large_change(x)):
        return Curvature.at(gradient, x, box, varied)
    return curvature
