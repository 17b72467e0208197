"""Second derivatives and the delta method, by differences of functions that are already compiled.

Compiling an exact Hessian takes far longer than differencing the gradient, and the SDs are the same.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scal.inference.threads import shared

Function = Callable[[np.ndarray], np.ndarray]

_STEP = 1e-5  # of a parameter's size
_LONGEST_STEP = 0.03  # of its SD with all others held
# An eigenvalue of the Hessian, scaled to a unit diagonal, that differencing cannot tell from zero.
_SINGULAR = 1e-8


@dataclass(frozen=True)
class Box:
    """Bounds on a vector of parameters."""

    lower: np.ndarray
    upper: np.ndarray

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def size(self, x: np.ndarray) -> np.ndarray:
        """A typical scale for each parameter: a tenth of its value, at least 1, and at most its range."""
        return np.minimum(np.maximum(np.abs(x) / 10, 1.0), self.upper - self.lower)

    def holds(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Which bounds are active: the parameter is on its bound, and the objective falls beyond it."""
        return ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))


def jacobian(
    function: Function, x: np.ndarray, box: Box, steps: np.ndarray, at_x: np.ndarray | None = None
) -> np.ndarray:
    """A column for each parameter whose step is not 0, by differences that stay inside the box.

    They are central, unless the function's value `at_x` is given: that halves the cost and loses accuracy.
    """

    def column(position: int) -> np.ndarray:
        step = np.where(np.arange(len(x)) == position, steps, 0.0)
        above = box.clip(x + step)
        below = box.clip(x - step)
        with np.errstate(all="ignore"):
            if at_x is None or above[position] == x[position]:
                return (function(above) - function(below)) / (above - below)[position]
            return (function(above) - at_x) / (above - x)[position]

    columns = shared(column, np.flatnonzero(steps).tolist())
    return np.stack(columns, axis=-1) if columns else np.zeros((len(function(x)), 0))


def along(function: Function, x: np.ndarray, box: Box, root: np.ndarray, at_x: np.ndarray) -> np.ndarray:
    """The Jacobian times a `root` of the covariance, at one call of `function` for each column.

    The differences run along those columns. Taken parameter by parameter, the large slopes across a ridge
    would cancel, and leave the errors of forward differences.
    """
    longest = np.abs(root / box.size(x)[:, None]).max(axis=0, initial=0.0)
    steps = (longest > 0) * _STEP / np.maximum(longest, 1.0)
    if np.any(np.abs(root * steps) > np.minimum(x - box.lower, box.upper - x)[:, None]):  # beside a bound
        steps = np.minimum(_STEP * box.size(x), 100 * _STEP * np.linalg.norm(root, axis=1))
        return jacobian(function, x, box, steps) @ root[steps > 0]
    slopes = np.zeros((len(at_x), len(steps)))
    origin = np.zeros(len(steps))
    slopes[:, steps > 0] = jacobian(lambda z: function(x + root @ z), origin, Box(origin, steps), steps, at_x)
    return slopes


@dataclass(frozen=True)
class Curvature:
    """The Hessian over the parameters that are varied, scaled to a unit diagonal.

    Scaling makes every judgement of flatness independent of the parameters' units.
    """

    steps: np.ndarray
    """Finite-difference steps that suit each parameter, and 0 for one that is not varied."""
    scale: np.ndarray  # [varied]
    scaled_hessian: np.ndarray  # [varied, varied]

    @classmethod
    def at(
        cls, gradient: Function, x: np.ndarray, box: Box, varied: np.ndarray, at_x: np.ndarray | None = None
    ) -> Curvature:
        steps = varied * _STEP * box.size(x)
        hessian = np.zeros((len(x), len(x)))
        pending = varied
        # A column is differenced again, with a shorter step, if its curvature shows that the step was long.
        for shrink in (0.0, 1e-2, 1e-2, 1e-2, 1e-2):
            if shrink:
                steps = np.where(pending, shrink * steps, steps)
            hessian[:, pending] = jacobian(gradient, x, box, pending * steps, at_x)
            pending = ~(np.abs(np.diag(hessian)) * steps**2 < _LONGEST_STEP**2)
            if not pending.any():
                break
        return dataclasses.replace(cls.of(hessian[np.ix_(varied, varied)], x, box, varied), steps=steps)

    @classmethod
    def of(cls, hessian: np.ndarray, x: np.ndarray, box: Box, varied: np.ndarray) -> Curvature:
        """From the Hessian of the `varied` parameters."""
        hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
        steps = varied * _STEP * box.size(x)
        # The floor keeps rounding noise in a flat parameter from being scaled up into curvature.
        scale = np.maximum(np.abs(np.diag(hessian)), (0.1 / box.size(x)[varied]) ** 2) ** -0.5
        steps[varied] = np.minimum(steps[varied], _LONGEST_STEP * scale)
        return cls(steps, scale, (hessian + hessian.T) / 2 * np.outer(scale, scale))

    def holding(self, held: np.ndarray) -> Curvature:
        """With these parameters no longer varied."""
        kept = ~held[self.varied]
        return Curvature(self.steps * ~held, self.scale[kept], self.scaled_hessian[np.ix_(kept, kept)])

    @property
    def varied(self) -> np.ndarray:
        return self.steps > 0

    @property
    def hessian(self) -> np.ndarray:
        return self.scaled_hessian / np.outer(self.scale, self.scale)

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.scaled_hessian)

    @property
    def is_positive_definite(self) -> bool:
        return bool(np.all(self._spectrum[0] > _SINGULAR))

    def root(self, floor: float = _SINGULAR) -> np.ndarray:
        """R, with R @ R.T the covariance of all the parameters: 0 for those not varied.

        Each eigenvalue is replaced by the larger of its absolute value and `floor`, so R always exists.
        """
        root = np.zeros((len(self.steps), len(self.steps)))
        root[np.ix_(self.varied, self.varied)] = self.roots(floor)[0]
        return root

    def roots(self, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """The part of `root` for the varied parameters, and its inverse."""
        eigenvalues, vectors = self._spectrum
        lengths = np.maximum(np.abs(eigenvalues), floor) ** -0.5
        return self.scale[:, None] * vectors * lengths, (vectors / lengths).T / self.scale

    def sd(self) -> np.ndarray:
        """Of every parameter: infinite if it takes part in a direction without positive curvature."""
        eigenvalues, vectors = self._spectrum
        curved = eigenvalues > _SINGULAR
        loading = np.sum(vectors[:, ~curved] ** 2, axis=1)
        sd = np.linalg.norm(self.root()[:, self.varied][:, curved], axis=1)
        sd[np.flatnonzero(self.varied)[loading > 0.02 * loading.max(initial=0.0)]] = np.inf
        return sd
