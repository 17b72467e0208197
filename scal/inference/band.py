"""Block tridiagonal Hessians: their probes, Cholesky factor and inverse, at a cost that is linear in years.

A block holds the random effects of one year, or of a few in a row. Two sets of probes give the matrix: one
for each place in the even blocks, and one for each in the odd. The factor is SciPy's, as no compiled program
may call LAPACK.
"""

from __future__ import annotations

import functools
import importlib
from dataclasses import dataclass
from types import ModuleType

import numpy as np


@functools.cache
def _lapack() -> ModuleType:
    """SciPy is slow to import, and most fits do not need it."""
    return importlib.import_module("scipy.linalg.lapack")


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix, or the part of one that lies within the band."""

    diagonal: np.ndarray  # [block, place, place]
    below: np.ndarray  # [block after the first, its place, a place in the block before]

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """Both are by [vector, block, place]."""
        columns = vectors.transpose(1, 2, 0)
        product = self.diagonal @ columns
        product[1:] += self.below @ columns[:-1]
        product[:-1] += self.below.swapaxes(1, 2) @ columns[1:]
        return product.transpose(2, 0, 1)


@dataclass(frozen=True)
class Band:
    """Where the random effects lie among the parameters. A block with few is padded with an identity."""

    position: np.ndarray  # [block, place], or `count` where it is padded
    count: int
    """Of all the parameters."""
    years_in_block: int

    @classmethod
    def of(cls, is_random: np.ndarray, year: np.ndarray, years_in_block: int) -> Band:
        """A random effect that has no year counts with the first."""
        random = np.flatnonzero(is_random)
        first = np.nanmin(year[random])
        block = (np.nan_to_num(year[random], nan=first) - first).astype(int) // years_in_block
        sizes = np.bincount(block)
        position = np.full((len(sizes), sizes.max()), len(is_random))
        position[np.arange(sizes.max()) < sizes[:, None]] = random[np.argsort(block, kind="stable")]
        return cls(position, len(is_random), years_in_block)

    def gathered(self, by_parameter: np.ndarray) -> np.ndarray:
        """From [..., parameter] to [..., block, place]."""
        padding = np.zeros((*by_parameter.shape[:-1], 1))
        return np.concatenate([by_parameter, padding], axis=-1)[..., self.position]

    def scattered(self, by_place: np.ndarray) -> np.ndarray:
        """The inverse of `gathered`, with 0 for the fixed effects."""
        by_parameter = np.zeros((*by_place.shape[:-2], self.count + 1))
        by_parameter[..., self.position] = by_place
        return by_parameter[..., :-1]

    @functools.cached_property
    def probes(self) -> np.ndarray:
        """By [2 * place, parameter]."""
        blocks, places = self.position.shape
        is_of_parity = np.arange(2)[:, None] == np.arange(blocks) % 2
        by_place = is_of_parity[:, None, :, None] * np.eye(places)[:, None, :]
        return self.scattered(by_place.reshape(2 * places, blocks, places))

    def hessian(self, products: np.ndarray) -> Blocks:
        """From its products with the probes.

        In a block's rows, the other parity's probes give the sum of the entries for the blocks before and
        after it. The first block has none before it, so each follows from the last.
        """
        blocks, places = self.position.shape
        number = np.arange(blocks)
        rows = self.gathered(products).reshape(2, places, blocks, places).transpose(0, 2, 3, 1)
        diagonal = rows[number % 2, number]
        diagonal[:, np.arange(places), np.arange(places)] += self.position == self.count
        above = _alternating(np.cumsum(_alternating(rows[1 - number % 2, number]), axis=0))
        return Blocks(diagonal, above[:-1].swapaxes(1, 2))

    def weights(self, inverse: Blocks) -> np.ndarray:
        """W, for which the trace of `inverse` times any Hessian H is the sum of W * (probes @ H)."""
        blocks, places = self.position.shape
        number = np.arange(blocks)
        of_above = np.concatenate([2 * inverse.below.swapaxes(1, 2), np.zeros((1, places, places))])
        rows = np.empty((2, blocks, places, places))
        rows[number % 2, number] = inverse.diagonal
        rows[1 - number % 2, number] = _alternating(np.cumsum(_alternating(of_above)[::-1], axis=0)[::-1])
        return self.scattered(rows.transpose(0, 3, 1, 2).reshape(2 * places, blocks, places))


def _alternating(matrices: np.ndarray) -> np.ndarray:
    """With every second matrix negated and transposed."""
    result = matrices.copy()
    result[1::2] = -matrices[1::2].swapaxes(1, 2)
    return result


@functools.cache
def _band_rows(places: int) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK stores each column from its diagonal down: these are the rows of those entries, and columns."""
    column = np.arange(places)[:, None]
    return column + np.arange(2 * places), column


@dataclass(frozen=True)
class Factor:
    """L, with L @ L.T the Hessian of the random effects. Its methods take and give [..., parameter]."""

    band: Band
    lower: np.ndarray  # in LAPACK's band storage

    @classmethod
    def of(cls, band: Band, hessian: Blocks, damping: float = 0.0) -> Factor | None:
        """None unless the Hessian is positive definite, with `damping` added to its diagonal."""
        blocks, places = band.position.shape
        columns = np.zeros((blocks, 3 * places, places))
        columns[:, :places] = hessian.diagonal
        columns[:-1, places : 2 * places] = hessian.below
        stored = columns[:, *_band_rows(places)].reshape(blocks * places, -1).T
        stored[0] += damping
        lower, failure = _lapack().dpbtrf(stored, lower=1, overwrite_ab=1)
        return None if failure or not np.isfinite(lower[0]).all() else cls(band, lower)

    @property
    def half_log_determinant(self) -> float:
        return float(np.log(self.lower[0]).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of the Hessian times each."""
        by_place = self.band.gathered(vectors)
        solved = _lapack().dpbtrs(self.lower, by_place.reshape(-1, self.lower.shape[1]).T, lower=1)[0]
        return self.band.scattered(solved.T.reshape(by_place.shape))

    def root_times(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of L.T times each, which gives standard normal vectors the Hessian's inverse."""
        by_place = self.band.gathered(vectors)
        solved = _lapack().dtbtrs(
            self.lower, by_place.reshape(-1, self.lower.shape[1]).T, uplo="L", trans="T"
        )[0]
        return self.band.scattered(solved.T.reshape(by_place.shape))

    def blocks(self) -> Blocks:
        """Those of L, whose diagonal ones are triangular."""
        blocks, places = self.band.position.shape
        columns = np.zeros((blocks, 3 * places, places))
        columns[:, *_band_rows(places)] = self.lower.T.reshape(blocks, places, -1)
        return Blocks(columns[:, :places], columns[:-1, places : 2 * places])

    @functools.cached_property
    def inverse(self) -> Blocks:
        """The Hessian's inverse within the band, by the recursion of Takahashi, Fagan and Chin (1973)."""
        factor = self.blocks()
        inverted = np.array([_lapack().dtrtri(block, lower=1)[0] for block in factor.diagonal])
        diagonal = inverted.swapaxes(1, 2) @ inverted
        slopes = -factor.below @ inverted[:-1]
        below = np.empty_like(slopes)
        for number in reversed(range(len(slopes))):
            below[number] = diagonal[number + 1] @ slopes[number]
            diagonal[number] += slopes[number].T @ below[number]
        return Blocks(diagonal, below)

    def variances(self) -> np.ndarray:
        return self.band.scattered(np.diagonal(self.inverse.diagonal, axis1=1, axis2=2))
