"""Predators, whose selectivity and yearly rates add to natural mortality."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp

from scal.arrays import Array, pytree, rows, static
from scal.population.cells import Cells
from scal.population.gear import Gear
from scal.population.groups import Groups, fleet_areas
from scal.population.sizes import Sizes
from scal.population.variation import Varying
from scal.spec.dates import biology_afterwards
from scal.spec.model import Spec
from scal.values import Values


@pytree
class Predation:
    """Each tuple is by predator."""

    rates: tuple[Varying, ...]
    gears: tuple[Gear, ...]
    curves: tuple[Array, ...]  # each by [year]
    areas: tuple[Array | None, ...]  # each by [area]
    cells: Cells = static()
    year_count: int = static()

    @classmethod
    def of(cls, spec: Spec, years: Sequence[int]) -> Predation | None:
        names = list(spec.settings.predators)
        if not names:
            return None
        gears, curves = zip(
            *(Gear.of(spec, name, years, biology_afterwards(spec)) for name in names), strict=True
        )
        rates = tuple(
            Varying.of(spec, f"fleets.{name}.predation", years, biology_afterwards(spec)) for name in names
        )
        areas = tuple(fleet_areas(spec.settings, [name]) for name in names)
        return cls(rates, gears, curves, areas, Groups.of(spec.settings).cells, len(years))

    def by_year(self, values: Values) -> Array:
        """The rates by [year, predator]."""
        return jnp.stack([jnp.broadcast_to(rate.at(values), self.year_count) for rate in self.rates], axis=1)

    def mortality(self, values: Values, sizes: Sizes) -> Array:
        """The yearly rate by [year, cell, age], from the sizes in the middle of a season."""
        rates = self.by_year(values)
        total = jnp.zeros(())
        for number, (gear, curve) in enumerate(zip(self.gears, self.curves, strict=True)):
            at_age = sizes.in_years(gear.year).at_age(gear.curves(values, sizes).selectivity)
            by_curve = jnp.broadcast_to(at_age, (len(gear.limits), *sizes.shape))
            total += rates[:, number, None, None] * self.cells.in_areas(
                rows(by_curve, curve), self.areas[number]
            )
        return total
