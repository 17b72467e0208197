"""Natural mortality, maturity, fecundity and weight at age."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, rows, static
from scal.population.groups import Groups
from scal.population.growth import Growth
from scal.population.mortality import MeanMortality, NaturalMortality
from scal.population.predation import Predation
from scal.population.recruit_shares import RecruitShares
from scal.population.sizes import Sizes
from scal.population.spawning import Spawning
from scal.population.step import NaturalRates
from scal.population.transfers import Transfers
from scal.spec import age_tables
from scal.spec.model import Spec
from scal.values import Values


def in_years(by_year: Array, years: Array | int) -> Array:
    """From [year or 1, ...]. An array of one year keeps that axis if `years` is an array."""
    if isinstance(years, int):
        return by_year[years if len(by_year) > 1 else 0]
    return by_year if len(by_year) == 1 else rows(by_year, years)


@pytree
class BiologyAtAge:
    """A stock's biology at given parameter values. In a fit, years run to the one after the model's last."""

    sizes: tuple[Sizes, ...]
    """At the start of each step of growth in the year."""
    rates: NaturalRates  # [year or 1, ...]
    maturity: Array  # [year or 1, group, age]; NaN where the model has only its product with fecundity
    fecundity: Array  # [year, cell, age], spawning output per fish
    stock_weight: Array  # [year, cell, age] on the first day
    fleet_weight: Array | None  # [year, season, fleet, group, age], where a table gives it
    to_biomass: Scalar
    recruit_share: Array  # [year or 1, cell], as in `Dynamics`
    groups: Groups = static()
    older_share: Array | None = None
    """By [year, group], as `Growth.sizes` took it."""

    @property
    def mid_year(self) -> Sizes:
        return self.sizes[self.groups.calendar.step_of(0.5)]

    @property
    def mid_seasons(self) -> tuple[Sizes, ...]:
        steps = self.groups.calendar.steps
        return self.sizes[steps // 2 :: steps]

    @property
    def natural_mortality(self) -> Array:
        """Over the year, by [year or 1, cell, age]."""
        return self.rates.yearly_mortality

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of groups and ages."""
        return self.sizes[0].shape

    def rates_in(self, years: Array | int) -> NaturalRates:
        """With the axes of `years`, which are positions, in place of the year's."""
        return jax.tree.map(lambda by_year: in_years(by_year, years), self.rates)

    def in_model_years(self) -> BiologyAtAge:
        """Without the year after the last."""
        return self._map_years(lambda by_year: by_year[:-1], lambda by_year: by_year[:-1])

    def with_distribution(self, past: BiologyAtAge, weights: Array | None) -> BiologyAtAge:
        """With any `weights`, recruits are shared out and fish move as in that mean of past years."""
        if weights is None:
            return self
        mean = past.averaged(weights)
        rates = dataclasses.replace(self.rates, movement=mean.rates.movement)
        return dataclasses.replace(self, recruit_share=mean.recruit_share, rates=rates)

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
            rates=jax.tree.map(mapped, self.rates),
            maturity=mapped(self.maturity),
            fecundity=mapped(self.fecundity),
            stock_weight=mapped(self.stock_weight),
            fleet_weight=None if self.fleet_weight is None else mapped(self.fleet_weight),
            to_biomass=self.to_biomass,
            recruit_share=mapped(self.recruit_share),
            groups=self.groups,
        )


@pytree
class Biology:
    growth: Growth | tuple[Sizes, ...]
    mortality: NaturalMortality | MeanMortality
    spawning: Spawning
    predation: Predation | None
    transfers: Transfers
    shares: RecruitShares
    older_share: Array | None
    before_spawning: Array | None  # [year or 1, ...], as in `NaturalRates`
    stock_weight: Array | None  # [year, season, group, age], from the table, in units of body weight
    fleet_weight: Array | None  # [year, season, fleet, group, age]
    male_share: Scalar | None
    to_biomass: Scalar
    to_output: Scalar
    """From fecundity in units of body weight to spawning output."""
    spawning_step: int = static()
    year_count: int = static()

    @classmethod
    def of(cls, spec: Spec, years: range | None = None) -> Biology:
        settings = spec.settings
        years = years or range(spec.years[0], spec.years[-1] + 2)
        groups = Groups.of(settings)
        shape = (len(years), groups.calendar.count, groups.count, len(spec.ages))
        weights = {
            series: np.broadcast_to(groups.from_sexes(age_tables.weights(spec.tables, series, years)), shape)
            for series in age_tables.weight_series(spec.tables)
        }
        male_share = settings.spawning.male_share
        by_fleet = [weights.get(name, weights["stock"]) for name in settings.fleets] if weights else []
        return cls(
            growth=Growth.of(spec, years),
            mortality=NaturalMortality.of(spec, years),
            spawning=Spawning.of(spec, years),
            predation=Predation.of(spec, years),
            transfers=Transfers.of(spec, years),
            male_share=None if male_share is None else np.float64(male_share),
            shares=RecruitShares.of(spec, years),
            older_share=None,
            before_spawning=age_tables.before_spawning(spec.tables, years),
            stock_weight=weights.get("stock"),
            fleet_weight=np.stack(by_fleet, axis=2) if by_fleet else None,
            to_biomass=np.float64(settings.units.to_biomass),
            to_output=np.float64(1.0 if settings.spawning.unit else settings.units.to_biomass),
            spawning_step=groups.calendar.step_of(settings.spawning.timing),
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
        groups = self.shares.groups
        cells = groups.cells
        steps = groups.calendar.steps
        spawning_season = self.spawning_step // steps
        at_spawning = sizes[self.spawning_step]
        shape = (self.year_count, cells.count, at_spawning.shape[1])

        def weight_at_start(season: int) -> Array:
            if self.stock_weight is not None:
                return self.stock_weight[:, season] * self.to_biomass
            return sizes[season * steps].at_age(sizes[season * steps].weight)

        may_spawn = self.spawning.may_spawn
        maturity = at_spawning.at_age(self.spawning.maturity(values, at_spawning)) * may_spawn
        table_weight = None if self.stock_weight is None else self.stock_weight[:, spawning_season]
        output = self.spawning.output(values, at_spawning, table_weight, self.to_biomass)
        fecundity = self.shares.spawning_share(values) * may_spawn * self.to_output * output
        if self.male_share is not None:
            males = self.male_share * self.to_output / self.to_biomass * (groups.sex == 1)[:, None]
            fecundity += males * weight_at_start(spawning_season)
        mortality = cells.from_groups(self.mortality.at(values))
        if self.predation is not None:
            by_season = [self.predation.mortality(values, middle) for middle in sizes[steps // 2 :: steps]]
            mortality += jnp.stack(by_season, axis=1)
        if groups.calendar.durations != (1.0,):
            mortality *= np.array(groups.calendar.durations)[:, None, None]
        return BiologyAtAge(
            sizes=sizes,
            rates=NaturalRates(
                mortality,
                self.transfers.moving(values),
                self.transfers.changing(values),
                self.before_spawning,
            ),
            recruit_share=self.shares.at(values, mortality),
            older_share=self.older_share,
            maturity=maturity.reshape(-1, *at_spawning.shape),
            fecundity=jnp.broadcast_to(cells.from_groups(fecundity), shape),
            stock_weight=jnp.broadcast_to(cells.from_groups(weight_at_start(0)), shape),
            fleet_weight=None if self.fleet_weight is None else self.fleet_weight * self.to_biomass,
            to_biomass=self.to_biomass,
            groups=groups,
        )
