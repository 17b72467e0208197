"""The delta method for a model with states, at a cost that is linear in years.

A yearly series depends on its own year's states, and on the few that reference points depend on. So one
difference gives every year's slope in one kind of state. A random direction tests that.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from scal.engine.compiled import Compiled
from scal.inference.band import Band, Factor
from scal.inference.threads import shared

_STEP = 1e-6
_TOLERANCE = 1e-3  # of a result's change along the random direction

Change = Callable[[np.ndarray], np.ndarray]


def conditional_variances(compiled: Compiled, x: np.ndarray, factor: Factor) -> np.ndarray:
    """By element of `Compiled.derived`: its variance from the random effects, given the fixed effects."""
    derived = compiled.derived(x)
    sd = np.sqrt(factor.variances())
    band = factor.band
    years = np.array(compiled.spec.years)
    series_count = len(compiled.at(x)[1].series)
    is_yearly = np.arange(len(derived)) < series_count * len(years)

    def change(direction: np.ndarray) -> np.ndarray:
        return np.nan_to_num(compiled.derived(x + _STEP * direction) - derived) / _STEP

    random = np.random.default_rng(0)
    direction = sd * random.normal(size=len(x))
    is_shared = _moving(change, band, direction, ~is_yearly, np.abs(derived))
    block = np.zeros(len(derived), dtype=int)
    first = np.nanmin(compiled.free.year[compiled.free.is_random])
    block[is_yearly] = np.tile(years - first, series_count) // band.years_in_block
    probes = band.probes.reshape(2, -1, len(x)).sum(axis=0) * ~is_shared
    local = np.column_stack(shared(change, list(probes))) * is_yearly[:, None]
    slopes = _slopes(change, is_shared)

    by_structure = np.sum(local * band.gathered(direction * ~is_shared)[block], axis=1)
    by_structure += slopes @ direction[is_shared]
    size = np.sqrt(np.sum((local * band.gathered(sd)[block]) ** 2, axis=1) + slopes**2 @ sd[is_shared] ** 2)
    if np.any(
        np.abs(change(direction) - by_structure) > _TOLERANCE * size + 1e-5 * np.nan_to_num(np.abs(derived))
    ):
        is_shared = compiled.free.is_random
        local = np.zeros_like(local)
        slopes = _slopes(change, is_shared)

    with_shared = factor.solve(_unit_vectors(is_shared))  # [shared, parameter], of the covariance
    variances = np.sum(slopes @ with_shared[:, is_shared] * slopes, axis=1)
    variances += np.einsum("di,dij,dj->d", local, factor.inverse.diagonal[block], local)
    by_place = band.gathered(with_shared)
    for number in np.unique(block):
        rows = block == number
        variances[rows] += 2 * np.sum(slopes[rows] @ by_place[:, number] * local[rows], axis=1)
    return np.maximum(variances, 0.0)


def _unit_vectors(chosen: np.ndarray) -> np.ndarray:
    return 1.0 * (np.flatnonzero(chosen)[:, None] == np.arange(len(chosen)))


def _slopes(change: Change, chosen: np.ndarray) -> np.ndarray:
    """By [result, chosen parameter]."""
    columns = shared(change, list(_unit_vectors(chosen)))
    return np.column_stack(columns) if columns else np.zeros((len(change(0.0 * chosen)), 0))


def _moving(
    change: Change, band: Band, direction: np.ndarray, results: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """By parameter: whether it may move one of these results. Sets that move none are ruled out whole."""

    def moves(positions: np.ndarray) -> bool:
        moved = change(np.where(np.isin(np.arange(band.count), positions), direction, 0.0))
        return bool(np.any((np.abs(moved) > 1e-7 * size)[results]))

    def within(blocks: np.ndarray) -> list[np.ndarray]:
        """The blocks that do, by bisection."""
        if not moves(blocks):
            return []
        half = len(blocks) // 2
        return within(blocks[:half]) + within(blocks[half:]) if half else [blocks[0]]

    blocks = np.array(within(band.position)).reshape(-1, band.position.shape[1])
    positions = []
    for place in blocks.T:  # most kinds of state matter in the last year alone
        positions += list(place if len(place) > 1 and moves(place[:-1]) else place[-1:])
    return np.isin(np.arange(band.count), positions)
