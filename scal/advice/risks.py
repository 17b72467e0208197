"""Events whose chance a decision table gives."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from scal.advice.summaries import Projection
from scal.spec.problems import InputError, Problem, suggest

Event: TypeAlias = Callable[[Projection], xr.DataArray]
"""True or false, by alternative and draw."""

ROUNDING = 1e-7  # fishing at a target is not fishing above it


@dataclass(frozen=True)
class Risk:
    """That a projected quantity is `below` or `above` a level in `year`, or else in any year.

    With `of`, the level is a multiple of a reference point, by its name, or of the quantity in a given year.
    """

    quantity: str = "spawning_biomass"
    below: float | None = None
    above: float | None = None
    of: str | int | None = None
    year: int | None = None

    def __post_init__(self) -> None:
        levels = [level for level in (self.below, self.above) if level is not None]
        if len(levels) != 1 or not isinstance(levels[0], numbers.Real) or not np.isfinite(levels[0]):
            raise InputError(
                Problem("Risk", "this needs a number for exactly one of 'below' and 'above'", "Give one.")
            )

    def __call__(self, projection: Projection) -> xr.DataArray:
        if self.quantity == "biomass" == projection.ensemble._words("spawning_biomass"):
            return dataclasses.replace(self, quantity="spawning_biomass")(projection)
        known = [str(name) for name in projection.draws.data_vars]
        if self.quantity not in known:
            raise InputError(
                Problem("Risk", f"'{self.quantity}' is not projected", suggest(str(self.quantity), known))
            )
        values = projection.draws[self.quantity].dropna("year")
        scale = (
            1.0
            if self.of is None
            else projection.point(self.of)
            if isinstance(self.of, str)
            else self._past(projection, values)
        )
        values = values.sel(
            year=slice(projection.first_year, None)
            if self.year is None
            else [self._within(values, self.year)]
        )
        if self.below is not None:
            return (values < self.below * scale * (1 - ROUNDING)).any("year")
        return (values > self.above * scale * (1 + ROUNDING)).any("year")  # type: ignore[operator]

    def _past(self, projection: Projection, values: xr.DataArray) -> xr.DataArray:
        """The year may also be one of the models' own."""
        past = projection._basis.past(self.quantity)
        if self.of in past:
            return xr.DataArray(past[self.of].to_numpy(), dims="draw")
        return values.sel(year=self._within(values, self.of), drop=True)

    def _within(self, values: xr.DataArray, year: object) -> object:
        years = values["year"].to_numpy().tolist()
        if year not in years:
            remedy = f"Use a year from {years[0]} to {years[-1]}, or project further."
            raise InputError(Problem("Risk", f"{self.quantity} is not projected for {year}", remedy))
        return year

    def __str__(self) -> str:
        side, level = ("below", self.below) if self.above is None else ("above", self.above)
        whole = f"its {self.of} level" if isinstance(self.of, numbers.Integral) else self.of
        bound = f"{level:g}" if self.of is None else f"{level:.4g} times {whole}" if level != 1 else whole
        return f"{self.quantity} in {self.year or 'any year'} is {side} {bound}"


def happenings(name: str, event: Event, projection: Projection) -> np.ndarray:
    """By [alternative, draw]."""
    found = event(projection) if callable(event) else None
    if not (
        isinstance(found, xr.DataArray) and found.dtype == bool and set(found.dims) == {"alternative", "draw"}
    ):
        remedy = (
            "Give a scal.Risk, or a function of the projection that compares its draws and leaves no year."
        )
        raise InputError(
            Problem(f"risk '{name}'", "this is not true or false by alternative and draw", remedy)
        )
    return found.transpose("alternative", "draw").to_numpy()
