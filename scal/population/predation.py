"""Predators, whose selectivity and yearly rates add to natural mortality."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp

from scal.arrays import Array, pytree, rows, static
from scal.population.gear import Gear
from scal.population.sizes import Sizes
from scal.population.variation import Varying
from scal.spec.model import Spec
from scal.values import Values


@pytree
class Predation:
    """Each tuple is by predator."""

    rates: tuple[Varying, ...]
    gears: tuple[Gear, ...]
    curves: tuple[Array, ...]  # each by [year]
    year_count: int = static()

    @classmethod
    def of(cls, spec: Spec, years: Sequence[int]) -> Predation | None:
        names = list(spec.settings.predators)
        if not names:
            return None
        gears, curves = zip(*(Gear.of(spec, name, years, "continued") for name in names), strict=True)
        rates = tuple(Varying.of(spec, f"fleets.{name}.predation", years, "continued") for name in names)
        return cls(rates, gears, curves, len(years))

    def by_year(self, values: Values) -> Array:
        """The rates by [year, predator]."""
        return jnp.stack([jnp.broadcast_to(rate.at(values), self.year_count) for rate in self.rates], axis=1)

    def mortality(self, values: Values, sizes: Sizes) -> Array:
        """By [year, group, age], from the sizes at mid-year."""
        rates = self.by_year(values)
        total = jnp.zeros(())
        for number, (gear, curve) in enumerate(zip(self.gears, self.curves, strict=True)):
            at_age = sizes.in_years(gear.year).at_age(gear.curves(values, sizes).selectivity)
            by_curve = jnp.broadcast_to(at_age, (len(gear.limits), *sizes.shape))
            total += rates[:, number, None, None] * rows(by_curve, curve)
        return total
