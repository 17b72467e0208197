"""Length and age compositions as long tables, with their tails pooled exactly as SS3 pools them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.data_compositions import Composition
from scal.spec.problems import InputError, Problem

Strand = tuple[str, np.ndarray, np.ndarray]
"""A sex, its bins' positions, and their values."""


class EmptySample(InputError):
    """SS3 cannot fit such a sample, but passes it if it is not to be fitted."""


def strands(
    cells: np.ndarray, sex_code: int, settings: Composition, data: Data, where: str
) -> Iterator[Strand]:
    """The parts of one row that SS3 compares. The end values of each hold all beyond them."""
    by_sex, combined = cells.reshape(data.sexes, -1).copy(), 0
    if data.sexes == 1 or sex_code < 3:
        sexes = ["combined" if data.sexes == 1 else ("combined", "female", "male")[sex_code]]
        by_sex = by_sex[[int(sex_code == 2)]] if sex_code != 2 or data.sexes == 2 else 0 * by_sex
    else:
        combined = min(settings.combined_bins, by_sex.shape[1])
        by_sex[0, :combined] += by_sex[1, :combined]
        by_sex[1, :combined] = 0
        sexes = ["female", "male"] if combined < by_sex.shape[1] else ["combined"]
    # Real tails often equal the threshold, so the order of this sum decides where they end.
    total = np.cumsum(by_sex)[-1]
    if total <= 0 or by_sex.min() < 0:
        what = "this sample holds a negative value, or no fish of its sex"
        error = EmptySample if cells.sum() > 0 else InputError
        raise error(Problem(where, what, "Correct its values or its sex code, or remove it."))
    for sex, values in zip(sexes, by_sex, strict=False):
        first = combined * (sex == "male")
        low, high = (
            _ends(values / total, first, settings)
            if np.count_nonzero(values) > 1
            else (first, len(values) - 1)
        )
        if low > high:
            what = f"tail compression leaves no bin of the {sex} sample"
            raise InputError(
                Problem(where, what, "Lower the fleet's minimum tail, or its number of bins to compress.")
            )
        pooled = values[low : high + 1].copy()
        pooled[0] += values[:low].sum()
        pooled[-1] += values[high + 1 :].sum()
        yield sex, np.arange(low, high + 1), pooled


def _ends(shares: np.ndarray, first: int, settings: Composition) -> tuple[int, int]:
    """Each end moves inward for as long as all that it has passed is at most the threshold."""
    shares, low, high = shares.tolist(), first, len(shares) - 1
    while low < high and shares[low] <= settings.tail:
        shares[low + 1] += shares[low]
        low += 1
    while high >= low and (shares[high] <= settings.tail or high >= len(shares) - settings.compressed_bins):
        shares[high - 1] += shares[high]
        high -= 1
    return low, high


def length_range(low: float, high: float, data: Data, where: str) -> tuple[float, float]:
    """The lower edges of the first and last population bins of an age sample, or NaN for all lengths."""
    edges = data.population_bins
    if (low <= 0 and high <= 0 and data.length_code != 2) or not len(edges):
        return np.nan, np.nan
    if data.length_code == 3:
        ends = [edges[0] if low <= 0 else low, edges[-1] if high <= 0 or high > edges[-1] else high]
    else:
        counted = edges if data.length_code == 1 or not len(data.length_bins) else data.length_bins
        numbers = [max(int(low), 1), len(counted) if high <= 0 else min(int(high), len(counted))]
        ends = np.append(counted, np.inf)[np.minimum(numbers, len(counted) + 1) - 1].tolist()
    if ends[0] > ends[1] or not np.isin(np.round(ends, 9), np.round(edges, 9)).all():
        what = f"Lbin_lo {low:g} and Lbin_hi {high:g} are not a range of population length bins"
        raise InputError(
            Problem(where, what, f"Under Lbin method {data.length_code}, give their lower edges in order.")
        )
    return (np.nan, np.nan) if ends == [edges[0], edges[-1]] else (ends[0], ends[1])
