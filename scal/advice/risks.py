"""Events whose probability a decision table gives."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from scal.advice.summaries import Projection
from scal.advice.words import in_words
from scal.spec.problems import InputError, Problem, suggest

Event: TypeAlias = Callable[[Projection], xr.DataArray]
"""True or false, by alternative and draw."""

ROUNDING = 1e-7  # so that rounding error does not put a value at its target above or below it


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
        if self.quantity == "biomass" == projection.ensemble._with_biomass_name("spawning_biomass"):
            return dataclasses.replace(self, quantity="spawning_biomass")(projection)
        known = [str(name) for name in projection.draws.data_vars]
        if self.quantity not in known:
            raise InputError(
                Problem("Risk", f"'{self.quantity}' is not projected", suggest(str(self.quantity), known))
            )
        values = projection.draws[self.quantity].dropna("year")
        scale = self._scale(projection, values)
        if self.year is None:
            values = values.sel(year=slice(projection.first_year, None))
        else:
            values = values.sel(year=[self._require_projected(values, self.year)])
        if self.below is not None:
            return (values < self._level * scale * (1 - ROUNDING)).any("year")
        return (values > self._level * scale * (1 + ROUNDING)).any("year")

    @property
    def _level(self) -> float:
        return next(level for level in (self.below, self.above) if level is not None)

    def _scale(self, projection: Projection, values: xr.DataArray) -> xr.DataArray | float:
        """What the level is a multiple of. A year may be a projected one, or one of the models'."""
        if self.of is None:
            return 1.0
        if isinstance(self.of, str):
            return projection.point(self.of)
        past = projection._ensemble_draws.past(self.quantity)
        if self.of in past:
            return xr.DataArray(past[self.of].to_numpy(), dims="draw")
        return values.sel(year=self._require_projected(values, self.of), drop=True)

    def _require_projected(self, values: xr.DataArray, year: int) -> int:
        years = values["year"].to_numpy().tolist()
        if year not in years:
            remedy = f"Use a year from {years[0]} to {years[-1]}, or project further."
            raise InputError(Problem("Risk", f"{self.quantity} is not projected for {year}", remedy))
        return year

    def __str__(self) -> str:
        side = "below" if self.above is None else "above"
        scale = f"its {self.of} level" if isinstance(self.of, numbers.Integral) else in_words(str(self.of))
        if self.of is None:
            bound = f"{self._level:g}"
        elif self._level == 1:
            bound = scale
        else:
            bound = f"{self._level:.4g} times {scale}"
        return f"{in_words(self.quantity)} in {self.year or 'any year'} is {side} {bound}"


def occurrences(name: str, event: Event, projection: Projection) -> np.ndarray:
    """By [alternative, draw]."""
    occurs = event(projection) if callable(event) else None
    if not (
        isinstance(occurs, xr.DataArray)
        and occurs.dtype == bool
        and set(occurs.dims) == {"alternative", "draw"}
    ):
        remedy = (
            "Give a scal.Risk, or a function of the projection that compares its draws and leaves no year."
        )
        raise InputError(
            Problem(f"risk '{name}'", "this is not true or false by alternative and draw", remedy)
        )
    return occurs.transpose("alternative", "draw").to_numpy()
