"""Performance statistics. Each gives a number for every replicate, which are then summarised."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import PositiveFloat, PositiveInt

from scal.advice.risks import ROUNDING
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.section import Section, checked

Point = Callable[[str], np.ndarray]
"""A reference point of the operating model, by replicate."""
StatisticFunction = Callable[[xr.Dataset, Point], np.ndarray]
"""From a case's paths to a number for each replicate."""
_EVENTS = ("share", "ever", "first_year")


class _Ranges(Section):
    kind: Literal["mean", "share", "ever", "first_year", "cv", "variability"]
    quantity: str
    above: float | None
    below: float | None
    of: str | PositiveFloat | None
    first_year: int | None
    last_year: int | None
    last_years: PositiveInt | None
    across: Literal["mean", "median"]


@dataclass(frozen=True)
class Statistic:
    """Of a quantity over some years, in multiples `of` a reference point or number if one is given.

    `kind` is its "mean", "cv", or "variability" (the mean yearly change over the mean); or, for its being
    `above` and `below` some levels, the "share" of years, whether "ever", or the "first_year" counted from 1.
    """

    kind: str = "mean"
    quantity: str = "spawning_biomass"
    above: float | None = None
    below: float | None = None
    of: str | float | None = None
    first_year: int | None = None
    last_year: int | None = None
    last_years: int | None = None
    across: str = "mean"

    def __post_init__(self) -> None:
        checked(_Ranges, dataclasses.asdict(self), "Statistic")
        if (self.kind in _EVENTS) == (self.above is None and self.below is None):
            fault = f"'above' and 'below' go with the kinds {', '.join(_EVENTS)}"
            raise InputError(Problem("Statistic", fault, "Give a level with those kinds, and with no other."))

    def values(self, paths: xr.Dataset, point: Point) -> np.ndarray:
        """By [replicate, year]."""
        if self.quantity not in paths:
            remedy = suggest(self.quantity, map(str, paths.data_vars))
            raise InputError(Problem("Statistic", f"there is no quantity '{self.quantity}'", remedy))
        years = paths["year"].to_numpy()
        last = years[-1] if self.last_year is None else self.last_year
        first = last + 1 - self.last_years if self.last_years else self.first_year
        first = years[0] if first is None else first
        if not years[0] <= first <= last <= years[-1] or (self.last_years and self.first_year is not None):
            remedy = f"Use years from {years[0]} to {years[-1]}, or more years."
            raise InputError(Problem("Statistic", f"{first} to {last} is not a span of the loop", remedy))
        values = paths[self.quantity].to_numpy()[:, first - years[0] : last + 1 - years[0]]
        values = values / (point(self.of)[:, None] if isinstance(self.of, str) else self.of or 1.0)
        if self.kind not in _EVENTS:
            return values
        lower = -np.inf if self.above is None else self.above
        upper = np.inf if self.below is None else self.below
        return (values > lower * (1 + ROUNDING)) & (values < upper * (1 - ROUNDING))

    def __call__(self, paths: xr.Dataset, point: Point) -> np.ndarray:
        values = self.values(paths, point)
        mean = values.mean(axis=1)
        if self.kind in ("mean", "share", "ever"):
            return 1.0 * (mean > 0) if self.kind == "ever" else mean
        if self.kind == "first_year":
            return np.where(mean > 0, values.argmax(axis=1) + 1, np.nan)
        if values.shape[1] < 2:
            raise InputError(Problem("Statistic", f"a {self.kind} needs two years", "Give it more."))
        spread = values.std(axis=1, ddof=1) if self.kind == "cv" else np.abs(np.diff(values)).mean(axis=1)
        return np.round(spread / np.where(mean > 0, mean, np.inf), 9)


def _zone(kind: str, above: float | None = None, below: float | None = None) -> Statistic:
    return Statistic(kind, above=above, below=below, of="spawning_biomass_msy")


def _overfishing(above: float) -> Statistic:
    return Statistic("share", "reference_f", above=above, of="f_msy")


def _share_of(event: Statistic, years: Statistic, from_then_on: bool) -> StatisticFunction:
    """The share of the `years` in which the `event` occurs. A replicate that has none of them counts as 0."""

    def share(paths: xr.Dataset, point: Point) -> np.ndarray:
        counted = years.values(paths, point)
        counted = counted.cumsum(axis=1) > 0 if from_then_on else counted
        return (event.values(paths, point) & counted).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)

    return share


SHELTON: Mapping[str, StatisticFunction] = {
    "trcz": _zone("first_year", above=0.4),
    "pbcc": _share_of(_zone("share", below=0.4), _zone("share", above=0.4), True),
    "prhz": _zone("ever", above=0.8),
    "trhz": _zone("first_year", above=0.8),
    "pbhc": _share_of(_zone("share", below=0.8), _zone("share", above=0.8), True),
    "pbhl": _share_of(_zone("share", below=0.4), _zone("share", above=0.8), True),
    "pfcm": _share_of(_overfishing(1.0), _zone("share", 0.4, 0.8), False),
    "pfa2": _overfishing(1.2),
    "pfa5": _overfishing(1.5),
    "cv10": Statistic("cv", "landings", last_years=10),
    "ac50": Statistic("mean", "landings", of="msy"),
    "ac10": Statistic("mean", "landings", of="msy", last_years=10),
}
DEFAULTS: Mapping[str, StatisticFunction] = {
    "mean_catch": Statistic("mean", "landings", across="median"),
    "catch_variability": Statistic("variability", "landings"),
    "final_depletion": Statistic(of="reference_spawning_biomass", last_years=1, across="median"),
    "p_below_20": Statistic("share", below=0.2, of="reference_spawning_biomass"),
    "p_shortfall": Statistic("ever", "is_short", above=0),
}


def statistics_of(given: Any) -> dict[str, StatisticFunction]:
    """From names, or from a dictionary of names, `Statistic`s and functions."""
    known = {**DEFAULTS, **SHELTON}
    if given is None:
        given = DEFAULTS
    elif isinstance(given, str):
        given = [given]
    statistics: dict[str, Any] = {}
    for name, entry in given.items() if isinstance(given, Mapping) else ((name, name) for name in given):
        statistics[name] = known.get(entry) if isinstance(entry, str) else entry
        if not (isinstance(name, str) and callable(statistics[name])):
            remedy = (
                suggest(entry, known) if isinstance(entry, str) else 'Write {"name": scal.Statistic(...)}.'
            )
            raise InputError(Problem("statistics", f"{entry!r} is not a named statistic", remedy))
    return statistics


def by_replicate(name: str, statistic: StatisticFunction, paths: xr.Dataset, point: Point) -> np.ndarray:
    values = np.asarray(statistic(paths, point), dtype=float)
    if values.shape != paths["weight"].shape:
        fault = f"it gave values of the shape {values.shape}"
        raise InputError(Problem(f"statistic '{name}'", fault, "Return one for each replicate."))
    return values


def summary(statistic: StatisticFunction, values: np.ndarray, paths: xr.Dataset) -> tuple[float, float]:
    """With its Monte Carlo standard error. Replicates in which it is NaN are left out."""
    weights = paths["weight"].to_numpy()
    weights = weights[~np.isnan(values)]
    values = values[~np.isnan(values)]
    if not len(values):
        return np.nan, np.nan
    weights = weights / weights.sum()
    if getattr(statistic, "across", "mean") == "mean":
        mean = np.clip(weights @ values, values.min(), values.max())
        return float(mean), float(np.linalg.norm(weights * (values - mean)))
    chances = 0.5 + np.linalg.norm(weights) / 2 * np.array([-1, 0, 1])  # the median's rank is binomial
    low, middle, high = np.quantile(values, chances, weights=weights, method="inverted_cdf")
    return float(middle), float(high - low) / 2
