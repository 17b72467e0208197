"""The Laplace approximation, which integrates random effects out of the objective.

With u at its optimum and H its Hessian there, the marginal objective is f + log det(H / 2 pi) / 2. Its
gradient is exact (Kristensen and others 2016): if the columns v of V give V V' = H^-1, the log determinant
changes as the sum of the second derivatives of f along each v does. Differences in place of these
third derivatives are cheaper, but near a limit on F they are too rough for the optimiser.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.inference.curvature import Box, Curvature
from scal.inference.objective import Objective, Program
from scal.inference.optimise import Point, descend, minimise
from scal.inference.threads import unshared

_DIRECTIONS = 32  # at most, in one compiled call, which bounds its memory


def _hessian_rows(program: Program, x: Array, directions: Array) -> Array:
    return jax.vmap(lambda v: jax.jvp(jax.grad(program.total), (x,), (v,))[1])(directions)


def _bending(program: Program, x: Array, directions: Array) -> Array:
    """The gradient of half the sum of the second derivatives along `directions`."""

    def second(x: Array, v: Array) -> Array:
        return jax.jvp(lambda at: jax.jvp(program.total, (at,), (v,))[1], (x,), (v,))[1]

    return jax.grad(lambda x: jnp.sum(jax.vmap(second, (None, 0))(x, directions)) / 2)(x)


@dataclass(frozen=True)
class _Mode:
    """The random effects at their optimum, for given values of the other parameters."""

    joint: Point
    rows: np.ndarray  # [random, parameter], of the Hessian
    slopes: np.ndarray  # [random, other], of the optimum
    curvature: Curvature
    value: float
    gradient: np.ndarray  # [other]


class Marginal:
    """The objective of the parameters that are not random.

    Each search starts from the best mode so far, so calls depend on their order: minimise it `unshared`.
    """

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        free = objective.free
        self.objective, self._start, self._random = objective, start, free.is_random
        self._box, self._best = Box(free.lower, free.upper), list[_Mode]()

    def __call__(self, others: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self.mode(others)
        return (mode.value, mode.gradient) if mode else (np.inf, np.full(len(others), np.nan))

    def mode(self, others: np.ndarray) -> _Mode | None:
        """None if the random effects have no proper optimum."""
        random, best = self._random, next(iter(self._best), None)
        x = (best.joint.x if best else self._start).copy()
        change, x[~random] = others - x[~random], others
        starts = [Point.at(self.objective, x)]
        if best:
            moved = x.copy()
            moved[random] += best.slopes @ change
            starts.append(Point.at(self.objective, moved))
        start = min(starts, key=lambda point: point.value)
        point = descend(self.objective, start, self._box, random, best.curvature if best else None, 1e-8)
        rows = self.hessian_rows(point.x)
        try:
            factor = np.linalg.cholesky(np.asarray_chkfinite(rows[:, random]))
        except (np.linalg.LinAlgError, ValueError):
            return None
        directions = np.zeros_like(rows)
        directions[:, random] = inverse = np.linalg.inv(factor)
        bending = self.bending(point.x, directions)
        slopes, total = -inverse.T @ (inverse @ rows[:, ~random]), point.gradient + bending
        constant = self.objective.is_proper * len(rows) * math.log(2 * math.pi) / 2
        # The last term is the first-order effect of what is left of the search.
        value = point.value + np.log(np.diag(factor)).sum() - constant
        value -= (inverse @ bending[random]) @ (inverse @ point.gradient[random])
        curvature = Curvature.of(rows[:, random], point.x, self._box, random)
        mode = _Mode(point, rows, slopes, curvature, value, total[~random] + total[random] @ slopes)
        if not best or value < best.value:
            self._best = [mode]
        return mode

    def hessian_rows(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(self._along(_hessian_rows, x, np.eye(len(x))[self._random]))[
            : self._random.sum()
        ]

    def bending(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return np.sum(self._along(_bending, x, directions), axis=0)

    def _along(self, function: Array, x: np.ndarray, directions: np.ndarray) -> list[Array]:
        calls = -(-len(directions) // _DIRECTIONS)
        chunks = np.pad(directions, ((0, -len(directions) % calls), (0, 0))).reshape(calls, -1, len(x))
        return [np.asarray(self.objective.run(function, x, chunk)) for chunk in chunks]


def integrated(objective: Objective, start: np.ndarray, phase: np.ndarray) -> tuple[Point, Curvature]:
    """The marginal optimum, with the random effects at their mode.

    The curvature's inverse is the covariance of both kinds together. That of the random effects includes the
    uncertainty of the other parameters.
    """
    free, random = objective.free, objective.free.is_random
    box, outer = Box(free.lower, free.upper), Box(free.lower[~random], free.upper[~random])
    # Their SDs have no joint optimum with the random effects, so the first search holds them.
    first = objective.holding(np.where(free.is_spread, start, np.nan))
    joint, curvature = minimise(first, start, box, phase)
    joint = Point.at(objective, np.where(free.is_spread, start, joint.x))
    marginal = Marginal(objective, joint.x)
    with unshared():
        point, outside = minimise(marginal, joint.x[~random], outer, np.ones((~random).sum()))
    if (mode := marginal.mode(point.x)) is None:
        return Point(joint.x, np.inf, np.full(len(start), np.inf)), curvature
    gradient, varied, hessian = mode.joint.gradient.copy(), random.copy(), np.zeros((len(start),) * 2)
    gradient[~random], varied[~random] = mode.gradient, outside.varied
    hessian[np.ix_(~random, ~random)] = -mode.rows[:, ~random].T @ mode.slopes
    hessian[np.ix_(varied & ~random, varied & ~random)] += outside.hessian
    hessian[random], hessian[:, random] = mode.rows, mode.rows.T
    both = Curvature.of(hessian[np.ix_(varied, varied)], mode.joint.x, box, varied)
    return Point(mode.joint.x, mode.value, gradient), both


def optimum(objective: Objective, start: np.ndarray, phase: np.ndarray) -> tuple[Point, Curvature]:
    """Of the objective, or of its marginal if it has random effects."""
    if objective.free.is_random.any():
        return integrated(objective, start, phase)
    return minimise(objective, start, Box(objective.free.lower, objective.free.upper), phase)
