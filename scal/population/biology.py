"""Natural mortality, maturity, fecundity and weight at age."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.population.groups import Groups, RecruitShares
from scal.population.growth import Growth
from scal.population.mortality import NaturalMortality
from scal.population.predation import Predation
from scal.population.sizes import Sizes
from scal.population.spawning import Spawning
from scal.spec import age_tables
from scal.spec.model import Spec
from scal.values import Values


@pytree
class BiologyAtAge:
    """A stock's biology at given parameter values. In a fit, years run to the one after the model's last."""

    sizes: tuple[Sizes, ...]
    """At the start of each of the year's `size.steps_per_year`."""
    natural_mortality: Array  # [year or 1, group, age]
    maturity: Array  # [year or 1, group, age]; NaN where the model has only its product with fecundity
    fecundity: Array  # [year, group, age], spawning output per fish
    stock_weight: Array  # [year, group, age] on the first day
    fleet_weight: Array | None  # [year, fleet, group, age], where a table gives it
    to_biomass: Scalar
    recruit_share: Array  # [year or 1, group], as in `Dynamics`
    older_share: Array | None = None
    """By [year, group], as `Growth.sizes` took it."""

    @property
    def mid_year(self) -> Sizes:
        return self.sizes[len(self.sizes) // 2]

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of groups and ages."""
        return self.natural_mortality.shape[1:]

    def in_model_years(self) -> BiologyAtAge:
        """Without the year after the last."""
        return self._map_years(lambda by_year: by_year[:-1], lambda by_year: by_year[:-1])

    def averaged(self, weights: Array) -> BiologyAtAge:
        """One year that is the weighted mean of the first `len(weights)`."""

        def mean(by_year: Array) -> Array:
            return jnp.tensordot(weights, by_year[: len(weights)], axes=1)

        return self._map_years(lambda by_year: mean(by_year)[None], mean)

    def _map_years(
        self, of_ages: Callable[[Array], Array], of_sizes: Callable[[Array], Array]
    ) -> BiologyAtAge:
        def mapped(array: Array) -> Array:
            return array if len(array) == 1 else of_ages(array)

        return BiologyAtAge(
            sizes=tuple(at_step.map_years(of_sizes) for at_step in self.sizes),
            natural_mortality=mapped(self.natural_mortality),
            maturity=mapped(self.maturity),
            fecundity=mapped(self.fecundity),
            stock_weight=mapped(self.stock_weight),
            fleet_weight=None if self.fleet_weight is None else mapped(self.fleet_weight),
            to_biomass=self.to_biomass,
            recruit_share=mapped(self.recruit_share),
        )


@pytree
class Biology:
    growth: Growth | tuple[Sizes, ...]
    mortality: NaturalMortality
    spawning: Spawning
    predation: Predation | None
    shares: RecruitShares
    older_share: Array | None
    stock_weight: Array | None  # [year, group, age], from the table, in units of body weight
    fleet_weight: Array | None  # [year, fleet, group, age]
    to_biomass: Scalar
    to_output: Scalar
    """From fecundity in units of body weight to spawning output."""
    spawning_step: int = static()
    year_count: int = static()

    @classmethod
    def of(cls, spec: Spec, years: range | None = None) -> Biology:
        settings = spec.settings
        years = years or range(spec.years[0], spec.years[-1] + 2)
        weights = {
            series: Groups.of(settings).from_sexes(age_tables.weights(spec.tables, series, years))
            for series in age_tables.weight_series(spec.tables)
        }
        by_fleet = [weights.get(name, weights["stock"]) for name in settings.fleets] if weights else []
        return cls(
            growth=Growth.of(spec, years),
            mortality=NaturalMortality.of(spec, years),
            spawning=Spawning.of(spec, years),
            predation=Predation.of(spec, years),
            shares=RecruitShares.of(spec, years),
            older_share=None,
            stock_weight=weights.get("stock"),
            fleet_weight=np.stack(by_fleet, axis=1) if by_fleet else None,
            to_biomass=np.float64(settings.units.to_biomass),
            to_output=np.float64(1.0 if settings.spawning.unit else settings.units.to_biomass),
            spawning_step=settings.size.step_of(settings.spawning.timing),
            year_count=len(years),
        )

    @property
    def follows_numbers(self) -> bool:
        return isinstance(self.growth, Growth) and self.growth.follows_numbers

    def given(self, fixed: Values) -> Biology:
        growth = self.growth
        if (
            isinstance(growth, Growth)
            and not growth.increments
            and all(name in fixed for name in growth.parameter_names)
        ):
            return dataclasses.replace(self, growth=growth.sizes(fixed))
        return self

    def after(self, past: BiologyAtAge) -> Biology:
        """For later years, with the model's own sizes if growth does not vary."""
        if past.mid_year.varies:
            return dataclasses.replace(self, older_share=past.older_share)
        return dataclasses.replace(self, growth=past.sizes)

    def at(self, values: Values) -> BiologyAtAge:
        sizes = (
            self.growth.sizes(values, self.older_share) if isinstance(self.growth, Growth) else self.growth
        )
        first_day = sizes[0]
        at_spawning = sizes[self.spawning_step]
        shape = (self.year_count, *first_day.shape)
        if self.stock_weight is None:
            stock_weight = first_day.at_age(first_day.weight)
        else:
            stock_weight = self.stock_weight * self.to_biomass
        may_spawn = self.spawning.may_spawn
        maturity = at_spawning.at_age(self.spawning.maturity(values, at_spawning)) * may_spawn
        output = self.spawning.output(values, at_spawning, self.stock_weight, self.to_biomass)
        natural_mortality = self.mortality.at(values)
        if self.predation is not None:
            natural_mortality += self.predation.mortality(values, sizes[len(sizes) // 2])
        females = self.shares.spawning_share(values)
        return BiologyAtAge(
            sizes=sizes,
            natural_mortality=natural_mortality,
            recruit_share=self.shares.at(values, natural_mortality),
            older_share=self.older_share,
            maturity=maturity.reshape(-1, *first_day.shape),
            fecundity=jnp.broadcast_to(females * may_spawn * self.to_output * output, shape),
            stock_weight=jnp.broadcast_to(stock_weight, shape),
            fleet_weight=None if self.fleet_weight is None else self.fleet_weight * self.to_biomass,
            to_biomass=self.to_biomass,
        )
