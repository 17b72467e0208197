"""Bins as the model file gives them: a list of lower edges, or the first, the last and a width."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from scal.spec.section import Invalid, Section

MAX_BINS = 1000


class _EvenBins(Section):
    first: float
    last: float
    width: PositiveFloat = 1.0


def listed_edges(value: Any) -> Any:
    """Evenly spaced bins as a list of lower edges. Any other value is returned unchanged."""
    if not isinstance(value, Mapping):
        return value
    bins = _EvenBins.model_validate(value)
    steps = (bins.last - bins.first) / bins.width
    if not 1 <= steps < MAX_BINS or abs(steps - round(steps)) > 1e-9:
        raise Invalid(
            f"{bins.first:g} to {bins.last:g} by {bins.width:g} does not make 2 to {MAX_BINS} bins",
            "Give the lower edges of the first and last bins, a whole number of widths apart.",
        )
    return [round(bins.first + step * bins.width, 10) for step in range(round(steps) + 1)]


def require_rising(key: str, bins: Sequence[float] | None) -> None:
    if bins and (bins[0] < 0 or any(a >= b for a, b in itertools.pairwise(bins))):
        raise Invalid(f"{key} must rise from 0 or more", "List each bin's lower edge, in order.")


def wider_bins_remedy(fleet: str, axis: str, edges: Sequence[float]) -> str:
    """The remedy for a fleet whose data have these lower edges instead of the model's."""
    widths = np.unique(np.diff(edges).round(9))
    if len(widths) == 1:
        bins = f"{{ first = {edges[0]:g}, last = {edges[-1]:g}, width = {widths[0]:g} }}"
    else:
        bins = f"[{', '.join(f'{edge:g}' for edge in edges)}]"
    return f"set fleets.{fleet}.{axis}s.bins = {bins}, or stock.sample_{axis}_bins for all fleets."
