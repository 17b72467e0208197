"""The Laplace approximation, which integrates random effects out of the objective.

With u at its optimum and H its Hessian there, the marginal objective is f + log det(H / 2 pi) / 2. Its
gradient is exact (Kristensen and others 2016): if the columns v of V give V V' = H^-1, the log determinant
changes as the sum of the second derivatives of f along each v does. Differences in place of these
third derivatives are cheaper, but near a limit on F they are too rough for the optimiser.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Gradient, Objective, Program
from scal.inference.optimise import GivesUp, Point, descend, minimise
from scal.inference.state_space import StateCurvature, state_optimum
from scal.inference.threads import unshared

_DIRECTIONS = 32  # at most, in one compiled call, which bounds its memory


def _hessian_rows(program: Program, x: Array, directions: Array) -> Array:
    return jax.vmap(lambda v: jax.jvp(jax.grad(program.total), (x,), (v,))[1])(directions)


def _log_determinant_gradient(program: Program, x: Array, directions: Array) -> Array:
    """The gradient of half the sum of the second derivatives along `directions`."""

    def second_derivative(x: Array, v: Array) -> Array:
        return jax.jvp(lambda at: jax.jvp(program.total, (at,), (v,))[1], (x,), (v,))[1]

    return jax.grad(lambda x: jnp.sum(jax.vmap(second_derivative, (None, 0))(x, directions)) / 2)(x)


@dataclass(frozen=True)
class _Mode:
    """The random effects at their optimum, for given values of the fixed effects."""

    joint: Point
    hessian_rows: np.ndarray  # [random effect, parameter]
    sensitivity: np.ndarray  # [random effect, fixed effect], the derivative of the optimum
    curvature: Curvature
    value: float
    """Of the marginal objective."""
    gradient: np.ndarray  # [fixed effect]


class Marginal:
    """The objective of the fixed effects: the estimated parameters that are not random.

    Each inner search starts from the best mode so far, so calls depend on their order. Use `minimised`.
    """

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        self.objective = objective
        self._start = start
        self._random = objective.free.is_random
        self._box = Box(objective.free.lower, objective.free.upper)
        self._best: _Mode | None = None

    def __call__(self, fixed_effects: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self.mode(fixed_effects)
        return (mode.value, mode.gradient) if mode else (np.inf, np.full(len(fixed_effects), np.nan))

    def minimised(self, extra_term: Gradient | None = None) -> tuple[Point, Curvature]:
        """The optimum of the fixed effects. `extra_term` is a function of them alone, which is added."""

        def with_extra_term(fixed_effects: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(fixed_effects)
            if extra_term is None:
                return value, gradient
            extra_value, extra_gradient = extra_term(fixed_effects)
            return value + extra_value, gradient + extra_gradient

        fixed = ~self._random
        box = Box(self._box.lower[fixed], self._box.upper[fixed])
        with unshared():
            return minimise(with_extra_term, self._start[fixed], box, np.ones(fixed.sum()))

    def mode(self, fixed_effects: np.ndarray) -> _Mode | None:
        """None if the random effects have no proper optimum."""
        random = self._random
        point = self._inner_optimum(fixed_effects)
        rows = self.hessian_rows(point.x)
        try:
            cholesky = np.linalg.cholesky(np.asarray_chkfinite(rows[:, random]))
        except (np.linalg.LinAlgError, ValueError):
            return None
        inverse = np.linalg.inv(cholesky)
        directions = np.zeros_like(rows)
        directions[:, random] = inverse
        determinant_gradient = self.log_determinant_gradient(point.x, directions)
        sensitivity = -inverse.T @ (inverse @ rows[:, ~random])
        partial_gradient = point.gradient + determinant_gradient
        gradient = partial_gradient[~random] + partial_gradient[random] @ sensitivity

        value = point.value + np.log(np.diag(cholesky)).sum()
        if self.objective.has_constants:
            value -= len(rows) * math.log(2 * math.pi) / 2
        # The first-order correction for an inner search that stopped short of the optimum.
        value -= (inverse @ determinant_gradient[random]) @ (inverse @ point.gradient[random])

        curvature = Curvature.of(rows[:, random], point.x, self._box, random)
        mode = _Mode(point, rows, sensitivity, curvature, value, gradient)
        if self._best is None or value < self._best.value:
            self._best = mode
        return mode

    def _inner_optimum(self, fixed_effects: np.ndarray) -> Point:
        """The search starts from the best mode so far or its linear extrapolation, whichever is lower."""
        random = self._random
        best = self._best
        x = (best.joint.x if best else self._start).copy()
        change = fixed_effects - x[~random]
        x[~random] = fixed_effects
        starts = [Point.at(self.objective, x)]
        if best:
            extrapolated = x.copy()
            extrapolated[random] += best.sensitivity @ change
            starts.append(Point.at(self.objective, extrapolated))
        start = min(starts, key=lambda point: point.value)
        return descend(self.objective, start, self._box, random, best.curvature if best else None, 1e-8)

    def hessian_rows(self, x: np.ndarray) -> np.ndarray:
        """The random effects' rows of the joint Hessian."""
        padded = np.concatenate(self._in_chunks(_hessian_rows, x, np.eye(len(x))[self._random]))
        return padded[: self._random.sum()]

    def log_determinant_gradient(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The gradient of log det(H) / 2, where the rows of `directions` are the columns of V."""
        return np.sum(self._in_chunks(_log_determinant_gradient, x, directions), axis=0)

    def _in_chunks(
        self, function: Callable[[Program, Array, Array], Array], x: np.ndarray, directions: np.ndarray
    ) -> list[np.ndarray]:
        """The last chunk is padded with zeros, so that all share one compilation."""
        calls = math.ceil(len(directions) / _DIRECTIONS)
        chunks = np.pad(directions, ((0, -len(directions) % calls), (0, 0))).reshape(calls, -1, len(x))
        return [np.asarray(self.objective.run(function, x, chunk)) for chunk in chunks]


def integrated(
    objective: Objective, start: np.ndarray, phase: np.ndarray, gives_up: GivesUp | None = None
) -> tuple[Point, Curvature]:
    """The marginal optimum, with the random effects at their mode.

    The curvature's inverse is the covariance of fixed and random effects together. That of the random
    effects includes the uncertainty of the fixed effects.
    """
    free = objective.free
    random = free.is_random
    box = Box(free.lower, free.upper)
    # Hyperparameters have no joint optimum with the random effects, so the first search holds them.
    penalised = objective.holding(np.where(free.is_hyperparameter, start, np.nan))
    joint, joint_curvature = minimise(penalised, start, box, phase, gives_up)
    if gives_up and joint.largest_gradient(box) > 1 and gives_up(joint):
        return joint, joint_curvature
    joint = Point.at(objective, np.where(free.is_hyperparameter, start, joint.x))

    marginal = Marginal(objective, joint.x)
    outer, outer_curvature = marginal.minimised()
    if (mode := marginal.mode(outer.x)) is None:
        return Point(joint.x, np.inf, np.full(len(start), np.inf)), joint_curvature

    gradient = mode.joint.gradient.copy()
    gradient[~random] = mode.gradient
    varied = random.copy()
    varied[~random] = outer_curvature.varied
    hessian = np.zeros((len(start), len(start)))
    hessian[np.ix_(~random, ~random)] = -mode.hessian_rows[:, ~random].T @ mode.sensitivity
    hessian[np.ix_(varied & ~random, varied & ~random)] += outer_curvature.hessian
    hessian[random] = mode.hessian_rows
    hessian[:, random] = mode.hessian_rows.T
    curvature = Curvature.of(hessian[np.ix_(varied, varied)], mode.joint.x, box, varied)
    return Point(mode.joint.x, mode.value, gradient), curvature


def optimum(
    objective: Objective, start: np.ndarray, phase: np.ndarray, gives_up: GivesUp | None = None
) -> tuple[Point, Curvature | StateCurvature]:
    """The optimum of the objective, or of its marginal if it has random effects."""
    if objective.free.is_state.any() and (found := state_optimum(objective, start, phase)):
        point, curvature = found
        return point, curvature or Curvature(np.zeros(len(start)), np.zeros(0), np.zeros((0, 0)))
    if objective.free.is_random.any():
        return integrated(objective, start, phase, gives_up)
    return minimise(objective, start, Box(objective.free.lower, objective.free.upper), phase, gives_up)
