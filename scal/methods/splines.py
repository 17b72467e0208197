"""Penalised splines as random effects: each basis has independent standard normal coefficients."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

_MAX_KNOTS = 500


class ThinPlate:
    """A thin plate regression spline in one or two dimensions (Wood 2003), centred on its data."""

    def __init__(self, points: np.ndarray, size: int) -> None:
        self._centre = points.mean(axis=0)
        self._scale = np.sqrt(points.var(axis=0).mean())
        knots = np.unique(self.linear(points), axis=0)
        self._knots = knots[np.random.default_rng(0).permutation(len(knots))[:_MAX_KNOTS]]
        values, vectors = np.linalg.eigh(self._radial(self._knots))
        kept = np.argsort(-np.abs(values))[:size]
        free = linalg.null_space(
            np.column_stack([np.ones(len(self._knots)), self._knots]).T @ vectors[:, kept]
        )
        penalties, directions = np.linalg.eigh(free.T * values[kept] @ free)
        self._weights = vectors[:, kept] @ free @ directions / np.sqrt(np.maximum(penalties, 1e-12))
        # The linear trend is removed from the basis, and the remainder is scaled to a unit variance.
        plane = self._plane(points)
        raw = self._radial(self.linear(points)) @ self._weights
        self._trend = np.linalg.lstsq(plane, raw)[0]
        self._size = np.sqrt(np.sum((raw - plane @ self._trend) ** 2, axis=1).mean())

    def linear(self, points: np.ndarray) -> np.ndarray:
        """The part that is not penalised."""
        return (points - self._centre) / self._scale

    def nonlinear(self, points: np.ndarray) -> np.ndarray:
        return (
            self._radial(self.linear(points)) @ self._weights - self._plane(points) @ self._trend
        ) / self._size

    def _plane(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), self.linear(points)])

    def _radial(self, points: np.ndarray) -> np.ndarray:
        distance = cdist(points, self._knots)
        return distance**3 if points.shape[1] == 1 else distance**2 * np.log(distance + 1e-300)


def cyclic(month: np.ndarray, harmonics: int) -> np.ndarray:
    """A cyclic cubic spline in its eigenfunctions, whose penalty is the frequency to the fourth."""
    frequencies = np.arange(1, harmonics + 1)
    angles = month[:, None] * frequencies * np.pi / 6
    return np.hstack([np.sin(angles), np.cos(angles)]) / np.tile(frequencies, 2) ** 2


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Their tensor product, row by row."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
