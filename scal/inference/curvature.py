"""Second derivatives and the delta method, by differences of functions that are already compiled.

Compiling an exact Hessian takes far longer than differencing the gradient, and the SDs are the same.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

STEP = 1e-5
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
        """A change in each parameter that would be large."""
        return np.minimum(np.maximum(np.abs(x) / 10, 1.0), self.upper - self.lower)

    def holds(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Which parameters would go further downhill, were it not for a bound."""
        return ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))


def jacobian(
    function: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    box: Box,
    varied: np.ndarray,
    at_x: np.ndarray | None = None,
) -> np.ndarray:
    """A column for each of the `varied` parameters, by differences that stay inside the box.

    They are central, unless the function's value `at_x` is given: that halves the cost and loses accuracy.
    """
    steps = STEP * box.size(x)
    columns = []
    for position in np.flatnonzero(varied):
        step = np.where(np.arange(len(x)) == position, steps, 0.0)
        above, below = box.clip(x + step), box.clip(x - step)
        with np.errstate(invalid="ignore"):
            if at_x is None or above[position] == x[position]:
                columns.append((function(above) - function(below)) / (above - below)[position])
            else:
                columns.append((function(above) - at_x) / (above - x)[position])
    return np.stack(columns, axis=-1) if columns else np.zeros((len(function(x)), 0))


@dataclass(frozen=True)
class Curvature:
    """The Hessian over the `varied` parameters, scaled to a unit diagonal.

    Scaling makes every judgement of flatness independent of the parameters' units.
    """

    varied: np.ndarray
    scale: np.ndarray  # [varied]
    scaled_hessian: np.ndarray  # [varied, varied]

    @classmethod
    def at(
        cls,
        gradient: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        box: Box,
        varied: np.ndarray,
        at_x: np.ndarray | None = None,
    ) -> Curvature:
        hessian = np.nan_to_num(jacobian(gradient, x, box, varied, at_x)[varied], posinf=0.0, neginf=0.0)
        # The floor keeps rounding noise in a flat parameter from being scaled up into curvature.
        scale = np.maximum(np.abs(np.diag(hessian)), (0.1 / box.size(x)[varied]) ** 2) ** -0.5
        return cls(varied, scale, (hessian + hessian.T) / 2 * np.outer(scale, scale))

    def among(self, varied: np.ndarray) -> Curvature:
        """With only some of the parameters varied."""
        kept = varied[self.varied]
        return Curvature(varied, self.scale[kept], self.scaled_hessian[np.ix_(kept, kept)])

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.scaled_hessian)

    @property
    def is_positive_definite(self) -> bool:
        return bool(np.all(self._spectrum[0] > _SINGULAR))

    def root(self, floor: float = _SINGULAR) -> np.ndarray:
        """R, with R @ R.T the covariance of all the parameters: 0 for those not varied.

        Eigenvalues count by their size, and as `floor` at least, so that there always is one.
        """
        values, vectors = self._spectrum
        root = np.zeros((len(self.varied), len(self.varied)))
        root[np.ix_(self.varied, self.varied)] = (
            self.scale[:, None] * vectors / np.maximum(abs(values), floor) ** 0.5
        )
        return root

    def singular(self) -> np.ndarray:
        """Which of all the parameters take part in a direction without positive curvature."""
        values, vectors = self._spectrum
        loading = np.sum(vectors[:, values <= _SINGULAR] ** 2, axis=1)
        involved = np.zeros(len(self.varied), dtype=bool)
        involved[self.varied] = loading > 0.02 * loading.max(initial=0.0)
        return involved
