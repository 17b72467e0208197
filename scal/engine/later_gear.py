"""The fleets' gear in the years after the model's last."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.later_years import changed_gears
from scal.population.biology import BiologyAtAge
from scal.population.gear import CatchDisposition, Curves, Gear, fleet_gears, stacked
from scal.population.growth import growth_varies
from scal.population.sizes import Sizes
from scal.spec.bins import bin_edges
from scal.spec.dates import afterwards_of
from scal.spec.model import Spec
from scal.spec.periods import Years
from scal.values import Values

T = TypeVar("T")


@pytree
class LaterGear:
    """Every fleet's curves in some years, and the weight of each of those in each later year."""

    gears: tuple[Gear, ...]
    with_new_limits: tuple[tuple[Gear, ...], ...]
    """Under new size limits: every fleet's gear, and then that by which released fish die."""
    curve: Array  # [year, fleet]
    weights: Array  # [later year, year]
    averages_past_years: bool = static()

    @classmethod
    def of(cls, spec: Spec, later: range) -> LaterGear:
        setting = spec.settings.projection.selectivity
        if isinstance(setting, Years):
            years = setting.years(spec.years[0], spec.years[-1])
            weights = np.full((1, len(years)), 1 / len(years))
        else:
            years = later if changed_gears(spec, setting) or growth_varies(spec) else later[:1]
            weights = np.eye(len(years))
        gears, curve_numbers = fleet_gears(spec, years, afterwards_of(setting))
        return cls(
            gears=tuple(gears.values()),
            with_new_limits=_with_new_limits(spec, gears),
            curve=np.stack(list(curve_numbers.values()), axis=1),
            weights=weights,
            averages_past_years=growth_varies(spec) and isinstance(setting, Years),
        )

    def sizes(self, past: BiologyAtAge, later: BiologyAtAge) -> Sizes:
        """Those of the years that its curves are for."""
        return (past if self.averages_past_years else later).mid_year

    def curves(self, values: Values, sizes: Sizes) -> Curves:
        return stacked([gear.curves(values, sizes) for gear in self.gears])

    def disposition(
        self, values: Values, sizes: Sizes, fisheries: Sequence[int], by_length: bool
    ) -> CatchDisposition:
        """By [later year, fishery]."""
        by_limits = [
            stacked([gear.curves(values, sizes) for gear in gears]).disposition(by_length)
            for gears in self.with_new_limits or [self.gears]
        ]
        disposition = dataclasses.replace(by_limits[0], released_dead=by_limits[-1].released_dead)
        return averaged(disposition, self.curve[:, np.array(fisheries)], self.weights)


def averaged(by_curve: T, curve: Array, weights: Array) -> T:
    """Factors by later year, from the number of the `curve` of each year and those years' `weights`."""
    return jax.tree.map(lambda factor: jnp.tensordot(weights, rows(factor, curve), axes=1), by_curve)


def _with_new_limits(spec: Spec, gears: dict[str, Gear]) -> tuple[tuple[Gear, ...], ...]:
    settings = spec.settings
    limits = settings.projection.size_limits
    if limits is None:
        return ()
    edges = bin_edges(settings.stock.length_bins)
    maximum = limits.maximum or np.inf
    return tuple(
        tuple(
            gear.within(edges, (limits.minimum, top), limits.by)
            if name in settings.limited_fisheries
            else gear
            for name, gear in gears.items()
        )
        for top in (maximum, np.inf if limits.large_fish_survive else maximum)
    )
