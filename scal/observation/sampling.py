"""Which fish an observation sees: those of its year, timing, fleet, partition, sex and lengths."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, rows, static
from scal.population.biology import BiologyAtAge
from scal.population.gear import Curves
from scal.population.groups import Groups
from scal.population.sizes import AgeLengthFactor, Sizes, joined
from scal.population.step import Dynamics, Year
from scal.spec.bins import bin_edges, rebinning, stepwise_rebinning
from scal.spec.model import Spec

CurveNumbers = Mapping[str, np.ndarray]
"""For each fleet, the number of its curve in each year."""
PerFish = Callable[[Sizes], AgeLengthFactor]
"""What one fish adds to an observation, such as its weight."""


@pytree
class Population:
    """All that observations can see."""

    biology: BiologyAtAge
    curves: Curves
    years: Year  # each array with a leading [year]
    exposed: Array  # [year, season, cell, age], the fish that F acts on
    catch: Array  # [year, season, fishery], landed, in each fishery's own unit
    retained: Array | None  # [year, season, fishery, cell, age], landed for a unit of F, where there are tags
    dynamics: Dynamics
    unfished_spawning_biomass: Array
    recruitment_deviations: Array  # [year], the parameters
    predation: Array | None  # [year, predator]
    values: Mapping[str, Array]
    """The parameters that observations see: those of ageing error, and any deviations that are indexed."""

    @property
    def rates(self) -> Array:
        """By [year, season, fishery and then predator]: F, or predation, over the season."""
        f = self.years.seasons.f
        if self.predation is None:
            return f
        durations = np.array(self.dynamics.schedule.durations)[:, None]
        return jnp.concatenate([f, self.predation[: len(f), None] * durations], axis=2)


def sample_length_bins(spec: Spec, bins: list[float] | None = None) -> np.ndarray | None:
    """The share of each of the model's length bins in each of the data's, or None if they are the same."""
    stock = spec.settings.stock
    bins = bins or stock.sample_bins("length")
    is_same = bins == stock.length_bins and not stock.sample_length_bins
    if is_same:
        return None
    edges = bin_edges(stock.length_bins)
    if spec.settings.size.binning == "stepwise":
        return stepwise_rebinning(edges, bins, splits_first=False)
    return rebinning(edges, bins)


def removing_fleets(spec: Spec) -> list[str]:
    """Those of the columns of `Population.rates`."""
    return [*spec.settings.fisheries, *spec.settings.predators]


def rebinned(at_length: Array, shares: Array | None) -> Array:
    return at_length if shares is None else at_length @ shares


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct combinations in order, as columns, and which of them each row has."""
    combinations, position = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)
    return combinations.T, position.ravel().astype(np.int32)


def _each_fish(_: Sizes) -> AgeLengthFactor:
    return AgeLengthFactor()


@pytree
class Sampling:
    """Samples from several series, stacked so that one array operation serves them all.

    Samples of one date and area share a moment: the numbers at age. Those of one step of growth, partition,
    curve and range of lengths share a view: the share of each age that is sampled. A period is one season of
    one year.
    """

    year: Array  # [sample]
    season: Array  # [sample]
    fleet: Array  # [sample]
    sex: Array  # [sample]; one past the last sex stands for all of them
    moment: Array  # [sample], into the moments if there are areas, and else into the times
    moment_time: (
        Array | None
    )  # [moment], into the periods if any sample is taken through one, and then the dates
    moment_areas: Array | None  # [moment, area], 1 or 0
    date_period: Array  # [date]
    date_timing: Array  # [date], the share of its season that has gone
    season_scale: Array | None  # [season], of the fish that a sample through it sees
    step: Array  # [sample], into `steps`
    curve: Array  # [sample], into [partition * curve]
    view: Array  # [sample]
    view_curve: Array  # [view]
    view_lengths: Array | None  # [view, bin], 1 or 0
    is_settled: Array | None  # [step of the year, group, age], where some fish settle after the first day
    sex_count: int = static()
    through_year: bool = static()
    partitions: tuple[str, ...] = static()
    steps: tuple[tuple[int, int, int], ...] = static()
    """Each step of growth in use, with the start and stop of its views."""

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, samples: pd.DataFrame, as_caught: bool = False) -> Sampling:
        """From a row for each sample, with the columns of `Series.rows`.

        `as_caught` counts fish as the catch does, all through their year of settlement.
        """
        settings = spec.settings
        year = samples["year"].to_numpy() - spec.years[0]
        fleet = pd.Index(list(curves)).get_indexer(samples["fleet"])
        partition, partitions = pd.factorize(samples["partition"])
        curve_numbers = np.stack(list(curves.values()))
        curve = partition * (curve_numbers.max() + 1) + curve_numbers[fleet, year]

        timing = samples["timing"].to_numpy(float)
        is_dated = ~np.isnan(timing)
        calendar = settings.calendar
        season = samples["season"].to_numpy(int) - 1
        moment = year * calendar.count + season
        gone = np.array([calendar.gone(time) if time >= 0 else time for time in timing[is_dated]])
        timing = np.maximum(timing, 0.0)
        (date_period, date_timing), date = _distinct(moment[is_dated], gone)
        moment[is_dated] = date + (0 if is_dated.all() else len(spec.years) * calendar.count)
        moment_time = moment_areas = None
        if settings.areas:
            area = pd.Index(settings.area_names).get_indexer(samples["area"])
            (moment_time, area), moment = _distinct(moment, area)
            moment_areas = 1.0 * ((area[:, None] == np.arange(len(settings.areas))) | (area[:, None] < 0))
        is_total = settings.seasons and settings.seasons.samples == "total" and not as_caught

        steps, step = np.unique(list(map(calendar.sampled_step, timing, season)), return_inverse=True)
        min_length = samples["min_length"].fillna(-1.0) - 1e-9
        max_length = samples["max_length"].fillna(np.inf) + 1e-9
        (view_step, view_curve, view_min, view_max), view = _distinct(step, curve, min_length, max_length)
        stops = np.cumsum(np.bincount(view_step.astype(int)))
        edges = np.array(settings.stock.length_bins or [])
        is_inside = (edges >= view_min[:, None]) & (edges <= view_max[:, None])
        sex = pd.Index(settings.sexes).get_indexer(samples.get("sex", [""] * len(samples)))
        groups = Groups.of(settings)
        return cls(
            year=year.astype(np.int32),
            season=season.astype(np.int32),
            fleet=fleet.astype(np.int32),
            sex=(sex % (len(settings.sexes) + 1)).astype(np.int32),
            moment=moment.astype(np.int32),
            moment_time=moment_time,
            moment_areas=moment_areas,
            season_scale=np.array(calendar.durations) if is_total else None,
            date_period=date_period.astype(np.int32),
            date_timing=date_timing,
            step=step.astype(np.int32),
            curve=curve.astype(np.int32),
            view=view,
            view_curve=view_curve.astype(np.int32),
            view_lengths=None if is_inside.all() else 1.0 * is_inside,
            is_settled=1.0
            * np.array([groups.is_present(time, len(spec.ages)) for time in calendar.step_times])
            if groups.settles_within_season and not as_caught
            else None,
            sex_count=len(settings.sexes),
            through_year=not is_dated.all(),
            partitions=tuple(partitions),
            steps=tuple(zip(steps.tolist(), [0, *stops[:-1].tolist()], stops.tolist(), strict=True)),
        )

    def at_age(self, stock: Population, per_fish: PerFish = _each_fish) -> Array:
        """The sum of `per_fish` over the fish that each sample sees, by [sample, age]."""
        return jnp.einsum("rsa,rs->ra", *self._by_group(stock, per_fish))

    def by_pattern(self, stock: Population) -> Array:
        """The numbers that each sample sees, by [sample, growth pattern]."""
        groups = stock.biology.groups
        is_of_pattern = groups.along("growth_pattern")[:, None] == np.arange(groups.cells.growth_pattern)
        return jnp.einsum("rsa,rs->rs", *self._by_group(stock, _each_fish)) @ (1.0 * is_of_pattern)

    def _by_group(self, stock: Population, per_fish: PerFish) -> tuple[Array, Array]:
        """What each sample sees by [sample, group, age], and whether it counts each group's sex."""
        seen = rows(self._alive(stock), self.moment) * rows(self._views(stock, per_fish), self.view)
        groups = seen.shape[1]
        each_sex = np.eye(self.sex_count).repeat(groups // self.sex_count, axis=1)
        return seen, rows(jnp.append(each_sex, jnp.ones((1, groups)), axis=0), self.sex)

    def biomass_at_age(self, stock: Population) -> Array:
        """By [sample, age]."""
        table = stock.biology.fleet_weight
        if table is None:
            return self.at_age(stock, lambda sizes: sizes.weight)
        numbers, is_counted = self._by_group(stock, _each_fish)
        return jnp.einsum("rsa,rs->ra", numbers * table[self.year, self.season, self.fleet], is_counted)

    def totals(self, stock: Population, in_biomass: Array, weight: Array | None = None) -> Array:
        """The biomass or the number of the fish of both sexes that each sample sees.

        A `weight` by [sample, group, age] takes the place of the table's.
        """
        numbers = self._views(stock, _each_fish)
        table = stock.biology.fleet_weight
        if table is None:
            both = jnp.concatenate([numbers, self._views(stock, lambda sizes: sizes.weight)])
            per_fish = rows(both, self.view + in_biomass * len(numbers))
        else:
            weight = table[self.year, self.season, self.fleet] if weight is None else weight
            per_fish = rows(numbers, self.view) * jnp.where(in_biomass[:, None, None], weight, 1.0)
        return jnp.einsum("rsa,rsa->r", rows(self._alive(stock), self.moment), per_fish)

    def at_length(self, stock: Population, sex: Array) -> Array:
        """Numbers seen of each sample's `sex`, by [sample, bin]."""
        seen = self._seen(stock)
        alive = self._alive(stock)
        moment = self.moment
        # Where gear acts by length alone, all samples of one moment share their numbers at length.
        if seen.age is not None or stock.biology.mid_year.varies:
            alive = rows(alive, moment)
            moment = jnp.arange(len(moment))
        if seen.age is not None:
            alive *= rows(seen.age, self.curve)
        by_sex = jnp.concatenate(
            [
                stock.biology.sizes[step].in_years(self.year).at_length(self._settled(alive, step))
                for step, _, _ in self.steps
            ]
        )
        moment = self.step * len(alive) + moment
        by_length = seen.length
        if by_length is not None and by_length.shape[1] > 1:  # the sexes differ, so select before adding them
            by_sex = rows(by_sex, moment) * rows(by_length, self.curve)
            moment = jnp.arange(len(moment))
            by_length = None
        if by_sex.shape[1] > self.sex_count:
            by_sex = by_sex.reshape(len(by_sex), self.sex_count, -1, by_sex.shape[2]).sum(axis=2)
        choices = jnp.concatenate([by_sex, by_sex.sum(axis=1, keepdims=True)], axis=1)
        numbers = rows(choices.reshape(-1, choices.shape[2]), moment * choices.shape[1] + sex)
        return numbers if by_length is None else numbers * rows(by_length.squeeze(1), self.curve)

    def _settled(self, by_age: Array, step: int) -> Array:
        return by_age if self.is_settled is None else by_age * self.is_settled[step]

    def _alive(self, stock: Population) -> Array:
        """Numbers by [moment, group, age]."""

        def by_period(by_season: Array) -> Array:
            return by_season.reshape(-1, *by_season.shape[2:])

        numbers, z = (
            rows(by_period(part), self.date_period)
            for part in (stock.years.seasons.numbers, stock.years.seasons.z)
        )
        alive = numbers * jnp.exp(-self.date_timing[:, None, None] * z)
        if self.through_year:
            exposed = (
                stock.exposed
                if self.season_scale is None
                else stock.exposed * self.season_scale[:, None, None]
            )
            alive = jnp.concatenate([by_period(exposed), alive])
        if self.moment_time is None or self.moment_areas is None:
            return alive
        by_area = stock.dynamics.cells.by_area(rows(alive, self.moment_time))
        return jnp.sum(by_area * self.moment_areas[:, :, None, None], axis=1)

    def _seen(self, stock: Population) -> AgeLengthFactor:
        """By [partition * curve, group, ...]."""
        counts = [stock.curves.count] * len(self.partitions)
        return joined([stock.curves.sampled(partition) for partition in self.partitions], counts)

    def _views(self, stock: Population, per_fish: PerFish) -> Array:
        """The mean of `per_fish` over each age's lengths, times the share seen, by [view, group, age]."""
        curves = stock.curves
        seen = jax.tree.map(lambda factor: rows(factor, self.view_curve), self._seen(stock))
        if self.view_lengths is not None:
            seen *= AgeLengthFactor(length=self.view_lengths[:, None, :])
        by_step = []
        for step, start, stop in self.steps:
            sizes = stock.biology.sizes[step]
            if curves.year is not None:
                sizes = sizes.in_years(rows(curves.year, self.view_curve[start:stop] % curves.count))
            seen_in_step = jax.tree.map(operator.itemgetter(slice(start, stop)), seen)
            at_age = self._settled(sizes.at_age(seen_in_step * per_fish(sizes)), step)
            by_step.append(jnp.broadcast_to(at_age, (stop - start, *sizes.shape)))
        return jnp.concatenate(by_step)
