"""Discards, mean sizes and mean sizes at age: single numbers, each with an SD."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.ageing import Ageing
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    omitted_logs,
    option,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling, removing_fleets
from scal.observation.super_periods import SuperPeriods
from scal.population.groups import Groups
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.spec import age_tables
from scal.spec.f_parameters import catch_by_season
from scal.spec.likelihoods.measurements import MeasurementLikelihood
from scal.spec.model import Spec
from scal.spec.seasons import MAX_SEASONS
from scal.spec.series import Series
from scal.values import Values

_CATCH_GUARD = 1e-7
_MOMENT_GUARD = 1e-6  # an age that is hardly seen still has a mean and an SD


@pytree
class _Discards:
    """Its arrays are by member of a row's super-period, but for the SD."""

    released: Sampling
    caught: Sampling
    periods: SuperPeriods
    rate: Array  # into the columns of `Population.rates`
    in_biomass: Array
    is_fraction: Array
    without_catch: Array | None
    """The prediction of a year without catch, and 0 for the others."""
    weight: Array | None
    """By [member, group, age], of released fish, where some fleet's have a series of their own."""
    sd: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> _Discards:
        fleets = spec.settings.fleets
        periods, members = SuperPeriods.of(spec, samples_of(group))
        sections = [fleets[name].discards for name in members["fleet"]]  # type: ignore[union-attr]
        measures = np.array([section.measures for section in sections if section])
        catch_in = np.array([getattr(fleets[name], "catch_in", "") for name in members["fleet"]])
        fishery = pd.Index(spec.settings.fisheries).get_indexer(members["fleet"])
        catch = catch_by_season(spec)[members["year"] - spec.years[0], members["season"] - 1, fishery]
        is_unfished = (fishery >= 0) & (catch == 0)
        without_catch = is_unfished * np.array([section.without_catch for section in sections if section])
        return cls(
            released=Sampling.of(spec, curves, members, as_caught=True),
            caught=Sampling.of(spec, curves, members.assign(partition="whole"), as_caught=True),
            periods=periods,
            rate=pd.Index(removing_fleets(spec)).get_indexer(members["fleet"]),
            in_biomass=np.where(measures == "fraction", catch_in, measures) == "biomass",
            is_fraction=measures == "fraction",
            without_catch=without_catch if without_catch.any() else None,
            weight=_discard_weights(spec, members),
            sd=column(group, "sd"),
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        f = stock.rates[self.released.year, self.released.season, self.rate]
        released, caught = (f * part.totals(stock, self.in_biomass) for part in (self.released, self.caught))
        if self.weight is not None:
            landed = caught - released
            released = f * self.released.totals(stock, self.in_biomass, self.weight)
            caught = landed + released
        predicted = released / jnp.where(self.is_fraction, caught + _CATCH_GUARD, 1.0)
        if self.without_catch is not None:
            predicted += self.without_catch
        return self.periods.mean(predicted), self.sd


def _discard_weights(spec: Spec, members: pd.DataFrame) -> np.ndarray | None:
    given = age_tables.weight_series(spec.tables)
    if not any(f"{fleet}.discards" in given for fleet in members["fleet"].unique()):
        return None
    groups = Groups.of(spec.settings)
    shape = (len(spec.years), groups.calendar.count, groups.count, len(spec.ages))
    by_fleet = {}
    for fleet in members["fleet"].unique():
        series = next(name for name in (f"{fleet}.discards", fleet, "stock") if name in given)
        weights = groups.from_sexes(age_tables.weights(spec.tables, series, spec.years))
        by_fleet[fleet] = np.broadcast_to(weights, shape) * spec.settings.units.to_biomass
    dates = zip(members["fleet"], members["year"] - spec.years[0], members["season"] - 1, strict=True)
    return np.stack([by_fleet[fleet][year, season] for fleet, year, season in dates])


def _weighed(measures: np.ndarray) -> np.ndarray | None:
    return measures == "weight" if "weight" in measures else None


def _moments(sampling: Sampling, stock: Population, is_weight: Array | None, powers: int) -> list[Array]:
    """The sums of 1, size, and so on over the fish seen, each by [sample, age]."""

    def moment(power: int, weighed: bool) -> Array:
        def size(sizes: Sizes) -> AgeLengthFactor:
            body = jax.tree.map(lambda biomass: biomass / stock.biology.to_biomass, sizes.weight)
            return jax.tree.map(
                lambda x: x**power, body if weighed else AgeLengthFactor(length=sizes.midpoints[None, :])
            )

        return sampling.at_age(stock, size)

    higher = [moment(power, False) for power in range(1, powers)]
    if is_weight is not None:
        higher = [
            jnp.where(is_weight[:, None], moment(power, True), length)
            for power, length in enumerate(higher, 1)
        ]
    return [sampling.at_age(stock), *higher]


@pytree
class _MeanSizes:
    sampling: Sampling
    is_weight: Array | None  # [row]; None if all are lengths
    sd: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> _MeanSizes:
        samples = samples_of(group)
        return cls(
            Sampling.of(spec, curves, samples), _weighed(column(group, "measure")), column(group, "sd")
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        count, total = (moment.sum(axis=1) for moment in _moments(self.sampling, stock, self.is_weight, 2))
        return total / (count + TINY), self.sd


@pytree
class _SizesAtAge:
    """By the age that is read. The SD is the standard error of a mean of the model's own fish."""

    sampling: Sampling
    ageing: Ageing
    periods: SuperPeriods
    is_weight: Array | None  # [member]
    cell: Array  # [row], into [sample * bin]
    own_member: Array | None  # [sample], the member of its super-period that is of its own year
    sample_size: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> _SizesAtAge:
        periods, samples = SuperPeriods.of(spec, samples_of(group))
        own_member = None
        if periods.sample is not None:
            own, dates = (
                part["year"] * MAX_SEASONS + part["season"] for part in (samples_of(group), samples)
            )
            distance = np.abs(dates - own.to_numpy()[periods.sample])
            own_member = distance.groupby(periods.sample).idxmin().to_numpy(np.int32)
        cell = sample_of_row(group) * len(spec.settings.stock.sample_bins("age")) + column(group, "bin")
        is_weight = _weighed(samples["measure"].to_numpy())
        size = column(group, "sample_size")
        return cls(
            Sampling.of(spec, curves, samples),
            Ageing.of(spec, samples),
            periods,
            is_weight,
            cell,
            own_member,
            size,
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        count, total, squares = (
            self.ageing.read(moment, stock) + _MOMENT_GUARD
            for moment in _moments(self.sampling, stock, self.is_weight, 3)
        )
        variance = jnp.maximum(squares - total**2 / count, TINY) / count
        if self.own_member is not None:
            variance = rows(variance, self.own_member)
        mean, variance = (
            rows(array.ravel(), self.cell) for array in (self.periods.mean(total / count), variance)
        )
        return mean, (jnp.sqrt(variance) + _MOMENT_GUARD) / jnp.sqrt(self.sample_size)


def predictor_of(
    spec: Spec, curves: CurveNumbers, group: Sequence[Series]
) -> _Discards | _MeanSizes | _SizesAtAge:
    kinds: dict[str, type[_Discards | _MeanSizes | _SizesAtAge]] = {
        "discards": _Discards,
        "mean_sizes": _MeanSizes,
        "size_at_age": _SizesAtAge,
    }
    return kinds[group[0].table].of(spec, curves, group)


@pytree
class Measurements:
    series: StackedSeries
    predictor: _Discards | _MeanSizes | _SizesAtAge
    sample: Array  # [row]
    observed: Array  # [row]
    used: Array  # [row]
    degrees_of_freedom: Array  # [row], 1 where the likelihood has none
    constant: Array  # [row]
    form: MeasurementLikelihood = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: MeasurementLikelihood
    ) -> Measurements:
        observed = column(group, "observed")
        degrees_of_freedom = option(
            group, lambda series: getattr(series.options, "degrees_of_freedom", None) or 1.0
        )
        return cls(
            series=StackedSeries.of(spec, group),
            predictor=predictor_of(spec, curves, group),
            sample=sample_of_row(group),
            observed=observed,
            used=column(group, "used"),
            degrees_of_freedom=degrees_of_freedom,
            constant=form.constant(observed, degrees_of_freedom) - omitted_logs(spec, form, observed),
            form=form,
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected, sd = self.predictor.predicted(stock)
        residual = self.form.residual(self.observed, expected, sd)
        kernel = self.form.kernel(residual, self.degrees_of_freedom)
        log_scale = self.form.log_scale(expected, sd, self.series.constants)
        by_row = jnp.where(
            self.used, kernel + log_scale + self.series.normalising_constant(0.0, self.constant), 0.0
        )
        by_sample = sums(by_row, self.sample, self.series.sample_count)
        return Comparison(self.series.total(by_sample), by_sample, expected, residual, sd, {})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        return self.form.simulate(key, true.expected, true.sd, self.degrees_of_freedom)
