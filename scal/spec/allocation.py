"""How projected fishing is split among the fisheries whose catch is not fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from scal.spec.advice import yearly_totals
from scal.spec.f_parameters import catch_by_year
from scal.spec.notes import as_warning
from scal.spec.periods import Period, span_text
from scal.spec.problems import Problem, listing
from scal.spec.settings import Settings
from scal.spec.table import Table

Proportions = Mapping[str, float] | range
"""By fishery, or the years whose catches or Fs are averaged."""


@dataclass(frozen=True)
class Allocation:
    free: tuple[str, ...]
    """The fisheries that share the fishing."""
    split: Literal["catch", "f"] | None
    """Whether they keep their shares of the catch or their relative F. None leaves it to the alternatives."""
    shares: Proportions
    relative_f: Proportions
    problem: Problem | None = None
    """Why the fishing cannot be split. It matters only to an alternative that needs a split."""

    @classmethod
    def of(cls, settings: Settings, catch: Table, years: range) -> Allocation:
        section = settings.projection
        reference_points = settings.reference_points
        free = tuple(
            name
            for name, fishery in settings.fisheries.items()
            if name not in section.fixed and not getattr(fishery, "bycatch", None)
        )
        if len(free) == 1:
            return cls(free, "catch", {free[0]: 1.0}, {free[0]: 1.0})
        if section.shares is not None:
            return cls(free, "catch", section.shares, {})
        relative_f = section.relative_f
        key = "projection.relative_f"
        if relative_f is None and section.allocation is None and section.split != "catch":
            relative_f = reference_points.relative_f
            key = "reference_points.relative_f"
        remedy = "Give projection.shares, or years in which they fished as projection.allocation."
        if relative_f is not None:
            totals = yearly_totals(relative_f)
            if any(totals.get(name) for name in free):
                return cls(free, "f", {}, totals)
            return cls(free, "f", {}, {}, Problem(key, f"it gives no F to {listing(free)}", remedy))

        fished = _fished_years(catch, free)
        if section.allocation is not None:
            chosen = section.allocation.years(years[0], years[-1])
            if fished.isin(chosen).any():
                return cls(free, section.split, chosen, chosen)
            what = f"{listing(free)} caught nothing in {span_text(chosen)}, so they have no shares"
            return cls(free, section.split, {}, {}, Problem("projection.allocation", what, remedy))
        if fished.empty:
            what = f"{listing(free)} have never caught anything, so they have no shares"
            return cls(free, section.split, {}, {}, Problem("projection", what, "Give projection.shares."))
        latest = range(fished.max(), fished.max() + 1)
        reference = (
            reference_points.allocation.years(years[0], years[-1]) if reference_points.allocation else latest
        )
        return cls(free, section.split, latest, reference if fished.isin(reference).any() else latest)


def _fished_years(catch: Table, fisheries: tuple[str, ...]) -> pd.Series:
    """A missing catch counts as fishing."""
    years = range(catch.frame["year"].min(), catch.frame["year"].max() + 1)
    return pd.Series(years)[(catch_by_year(catch, fisheries, years) != 0).any(axis=1).to_numpy()]


def reference_allocation_warning(settings: Settings, catch: Table, years: range) -> str | None:
    """A warning if there is no catch in the years that set the reference points' relative F."""
    points = settings.reference_points
    chosen = (points.allocation or Period()).years(years[0], years[-1])
    is_fished = _fished_years(catch, tuple(settings.fisheries)).isin(chosen).any()
    if is_fished or len(settings.fisheries) == 1 or points.relative_f is not None:
        return None
    return (
        f"nothing was caught in {span_text(chosen)}, so the reference points give every fishery the same F. "
        "Set reference_points.allocation to years with a catch, or give its relative_f."
    )


def allocation_notes(settings: Settings, catch: Table, years: range) -> Iterator[str]:
    if problem := Allocation.of(settings, catch, years).problem:
        yield as_warning(str(problem))
    if settings.has_ages and (text := reference_allocation_warning(settings, catch, years)):
        yield as_warning(text)
