"""The bins of the model and of each fleet's data, and the size limits that cut across them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from scal.spec.layouts import COMPOSITIONS
from scal.spec.periods import period_in
from scal.spec.retention import Retention
from scal.spec.settings import Settings


def data_bins(settings: Settings, table: str, fleet: str, axis: str) -> list[float]:
    """The lower edges of the bins of "length", "age" or "size" in a fleet's rows of a table."""
    section = getattr(settings.fleets.get(fleet), f"{axis}s", None) if table in COMPOSITIONS else None
    if axis == "pattern":
        return [float(number + 1) for number in range(len(settings.patterns))]
    if axis == "size":
        return section.bins if section else []
    return (section and section.bins) or settings.stock.sample_bins(axis)


def bin_edges(lower: Sequence[float] | None) -> np.ndarray:
    """The lower edge of each bin, then the top of the last, which is as wide as the one before."""
    return np.append(lower, 2 * lower[-1] - lower[-2]) if lower else np.zeros(1)


def limits_in(retention: Retention | None, year: int) -> tuple[float, float]:
    """The minimum and maximum legal length in `year`."""
    limits = (retention and retention.size_limits) or []
    number = period_in(limits, year)
    if number is None:
        return -np.inf, np.inf
    return limits[number].minimum or -np.inf, limits[number].maximum or np.inf


def legal_share(edges: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """The share of each bin within the limits, with lengths spread evenly across a bin."""
    return np.diff(np.clip(edges, *limits)) / np.diff(edges)


def rebinning(edges: np.ndarray, lower: Sequence[float]) -> np.ndarray:
    """The share of each bin of `edges` in each bin of `lower`, whose first and last bins are open-ended."""
    tops = [*lower[1:], np.inf]
    return np.diff([legal_share(edges, (-np.inf, top)) for top in tops], axis=0, prepend=0).T


def stepwise_rebinning(edges: np.ndarray, lower: Sequence[float], splits_first: bool) -> np.ndarray:
    """As `rebinning`, but each bin of `edges` moves on by at most one of `lower`, and splits at most once.

    Unless `splits_first`, the lower part of a bin that straddles the top of the first is not counted.
    """
    shares = np.zeros((len(edges) - 1, len(lower)))
    tops = [*lower[1:], np.inf]
    target = 0
    for number, (bottom, top) in enumerate(itertools.pairwise(edges)):
        target += bool(number and bottom >= tops[target])
        above = 0.0 if number == len(shares) - 1 else max((top - tops[target]) / (top - bottom), 0.0)
        shares[number, target] = 1 - above if splits_first or target or not above else 0.0
        if above:
            shares[number, target + 1] = above
    return shares
