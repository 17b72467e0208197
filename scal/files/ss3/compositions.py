"""Length and age compositions as long tables, with their tails pooled exactly as SS3 pools them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.data_compositions import Composition
from scal.spec.problems import InputError, Problem

SexSample = tuple[str, np.ndarray, np.ndarray]
"""One sex of a sample: the sex, the positions of its bins, and their values."""


class EmptySample(InputError):
    """A sample with no fish of its sex. SS3 accepts it only if it is not fitted."""


def samples_by_sex(
    cells: np.ndarray, sex_code: int, settings: Composition, data: Data, where: str
) -> Iterator[SexSample]:
    """One row split into the samples by sex that SS3 fits. The end bins of each hold the pooled tails."""
    by_sex = cells.reshape(data.sex_count, -1).copy()
    combined = 0
    if data.sex_count == 1 or sex_code < 3:
        sexes = ["combined" if data.sex_count == 1 else ("combined", "female", "male")[sex_code]]
        by_sex = by_sex[[int(sex_code == 2)]] if sex_code != 2 or data.sex_count == 2 else 0 * by_sex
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
        first = combined if sex == "male" else 0
        low, high = (
            _tail_bins(values / total, first, settings)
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


def _tail_bins(shares: np.ndarray, first: int, settings: Composition) -> tuple[int, int]:
    """The first and last bins after tail compression.

    Each end moves inward for as long as the share accumulated in it is at most the threshold.
    """
    running = shares.tolist()
    low = first
    high = len(shares) - 1
    while low < high and running[low] <= settings.min_tail:
        running[low + 1] += running[low]
        low += 1
    while high >= low and (
        running[high] <= settings.min_tail or high >= len(shares) - settings.compressed_bins
    ):
        running[high - 1] += running[high]
        high -= 1
    return low, high


def length_range(low: float, high: float, data: Data, where: str) -> tuple[float, float]:
    """The lower edges of the first and last population bins of an age sample, or NaN for all lengths."""
    edges = data.population_bins
    if (low <= 0 and high <= 0 and data.lbin_method != 2) or not len(edges):
        return np.nan, np.nan
    if data.lbin_method == 3:
        ends = [edges[0] if low <= 0 else low, edges[-1] if high <= 0 or high > edges[-1] else high]
    else:
        numbered_bins = edges if data.lbin_method == 1 or not len(data.length_bins) else data.length_bins
        numbers = [max(int(low), 1), len(numbered_bins) if high <= 0 else min(int(high), len(numbered_bins))]
        ends = np.append(numbered_bins, np.inf)[np.minimum(numbers, len(numbered_bins) + 1) - 1].tolist()
    if ends[0] > ends[1] or not np.isin(np.round(ends, 9), np.round(edges, 9)).all():
        what = f"Lbin_lo {low:g} and Lbin_hi {high:g} are not a range of population length bins"
        raise InputError(
            Problem(where, what, f"Under Lbin method {data.lbin_method}, give their lower edges in order.")
        )
    return (np.nan, np.nan) if ends == [edges[0], edges[-1]] else (ends[0], ends[1])
