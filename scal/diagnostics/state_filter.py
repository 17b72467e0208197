"""A Kalman filter of a model with states, linearised at their mode. Its cost is linear in years.

The model is a set of residuals, each standard normal given the states: the process errors and the
observations. The filter holds a root of the information on the states in use (Bierman 1977), which stays
accurate where a flat prior meets a process SD near 0.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from scal.inference.band import Band
from scal.inference.parameters import Free

_STEP = 1e-5
_TOLERANCE = 1e-6  # of a residual's slope along a random direction
_VAGUE_SD = 1e4  # stands for a flat prior
_UNMOVED = 1e-3  # the change of a residual's log SD under a narrower one


def yearly_slopes(
    residuals: Callable[[np.ndarray], np.ndarray], year: np.ndarray, free: Free, x: np.ndarray
) -> sparse.csr_array:
    """By [residual, parameter], in the random effects. `year` is that of each residual.

    A residual depends on the last few years' effects, so one difference gives the slopes in an effect of
    every second or fourth year. A random direction shows how far apart those years must be.
    """

    def slope(direction: np.ndarray) -> np.ndarray:
        return (residuals(x + _STEP * direction) - residuals(x - _STEP * direction)) / (2 * _STEP)

    position = Band.of(free.is_random, free.year, 1).position
    count = len(position)
    block = np.clip(year - np.nanmin(free.year[free.is_random]), 0, count - 1).astype(int)
    direction = free.is_random * np.random.default_rng(0).standard_normal(len(x))
    along_direction = slope(direction)
    period = 2
    while True:
        parts = []
        for first in range(min(period, count)):
            latest = block - (block - first) % period if period < count else np.full(len(block), first)
            for place in position.T:
                changes = slope(np.isin(np.arange(len(x)), place[first::period]))
                column = np.where(latest >= 0, place[np.maximum(latest, 0)], len(x))
                rows = np.flatnonzero((changes != 0) & (column < len(x)))
                parts.append((changes[rows], rows, column[rows]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        slopes = sparse.csr_array((values, (rows, columns)), shape=(len(year), len(x)))
        error = np.abs(slopes @ direction - along_direction)
        if period >= count or np.all(error <= _TOLERANCE * (1 + abs(slopes).sum(axis=1))):
            return slopes
        period = 2 * period if period < 8 else count


def innovations(
    residuals: np.ndarray, slopes: sparse.csr_array, year: np.ndarray, is_observed: np.ndarray
) -> np.ndarray:
    """Of the residuals that are observed: each given the earlier ones, and the process errors to its year.

    Those of one year are taken in their order. NaN for one that is the first to tell a state with a flat
    prior, as nothing predicts it.
    """
    standardised, sd = _filtered(residuals, slopes, year, is_observed, _VAGUE_SD)
    narrower = _filtered(residuals, slopes, year, is_observed, _VAGUE_SD / 10)[1]
    return np.where(np.abs(np.log(sd / narrower)) < _UNMOVED, standardised, np.nan)[is_observed]


def _filtered(
    residuals: np.ndarray,
    slopes: sparse.csr_array,
    year: np.ndarray,
    is_observed: np.ndarray,
    vague_sd: float,
) -> tuple[np.ndarray, np.ndarray]:
    """By residual: its innovation over that's SD, and the SD.

    `root @ [change of the states, 1]` is standard normal, and `root` is upper triangular.
    """
    cells = slopes.tocoo()
    last_use = np.full(slopes.shape[1], -np.inf)
    np.maximum.at(last_use, cells.col, year[cells.row])
    standardised = np.zeros(len(year))
    sd = np.ones(len(year))
    states = np.zeros(0, dtype=int)
    root = np.zeros((0, 1))
    order = np.argsort(year, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(year[order])) + 1):
        of_year = slopes[rows]
        new = np.setdiff1d(of_year.indices, states)
        root = np.insert(root, [len(states)] * len(new), 0.0, axis=1)
        states = np.append(states, new)
        prior = np.eye(len(states), len(states) + 1)[len(root) :] / vague_sd
        equations = np.column_stack([of_year[:, states].toarray(), residuals[rows]])
        observed = equations[is_observed[rows]]
        root = _triangular(root, prior, equations[~is_observed[rows]])

        gains = linalg.solve_triangular(root[:, :-1], observed[:, :-1].T, trans="T")
        errors = observed[:, -1] - root[:, -1] @ gains
        factor = np.linalg.qr(np.vstack([gains, np.eye(len(errors))]), mode="r")
        factor *= np.sign(np.diag(factor))[:, None]
        standardised[rows[is_observed[rows]]] = linalg.solve_triangular(factor, errors, trans="T")
        sd[rows[is_observed[rows]]] = np.diag(factor)

        # With the states that are done with in the first columns, the later rows are the others' marginal.
        is_done = last_use[states] <= year[rows[0]]
        columns = np.append(np.argsort(~is_done, kind="stable"), -1)
        root = _triangular(root[:, columns], observed[:, columns])[is_done.sum() :, is_done.sum() :]
        states = states[~is_done]
    return standardised, sd


def _triangular(*equations: np.ndarray) -> np.ndarray:
    """As many equations as there are states, with the information of all these."""
    stacked = np.vstack(equations)
    return np.asarray(np.linalg.qr(stacked, mode="r"))[: stacked.shape[1] - 1]
