"""Discards, mean sizes and mean sizes at age: single numbers, each with an SD."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.ageing import Ageing
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    option,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling
from scal.population.sizes import AgeLengthFactor, Sizes
from scal.spec.likelihoods.measurements import MeasurementLikelihood
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_CATCH_GUARD = 1e-7
_MOMENT_GUARD = 1e-6  # an age that is hardly seen still has a mean and an SD


@pytree
class _Discards:
    released: Sampling
    caught: Sampling
    fishery: Array  # [row]
    in_biomass: Array  # [row]
    is_fraction: Array  # [row]
    sd: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> _Discards:
        samples = samples_of(group)
        fisheries = spec.settings.fisheries
        measures = option(group, lambda series: series.options.measures)
        catch_in = option(group, lambda series: fisheries[series.fleet].catch_in)
        return cls(
            released=Sampling.of(spec, curves, samples),
            caught=Sampling.of(spec, curves, samples.assign(partition="whole")),
            fishery=option(group, lambda series: list(fisheries).index(series.fleet)),
            in_biomass=np.where(measures == "fraction", catch_in, measures) == "biomass",
            is_fraction=measures == "fraction",
            sd=column(group, "sd"),
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        f = stock.years.f[self.released.year, self.fishery]
        released, caught = (f * part.totals(stock, self.in_biomass) for part in (self.released, self.caught))
        return released / jnp.where(self.is_fraction, caught + _CATCH_GUARD, 1.0), self.sd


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
    is_weight: Array | None  # [sample]
    cell: Array  # [row], into [sample * bin]
    sample_size: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> _SizesAtAge:
        samples = samples_of(group)
        cell = sample_of_row(group) * len(spec.settings.stock.sample_bins("age")) + column(group, "bin")
        is_weight = _weighed(samples["measure"].to_numpy())
        size = column(group, "sample_size")
        return cls(Sampling.of(spec, curves, samples), Ageing.of(spec, samples), is_weight, cell, size)

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        count, total, squares = (
            rows(self.ageing.read(moment).ravel(), self.cell) + _MOMENT_GUARD
            for moment in _moments(self.sampling, stock, self.is_weight, 3)
        )
        variance = jnp.maximum(squares - total**2 / count, TINY) / count
        return total / count, (jnp.sqrt(variance) + _MOMENT_GUARD) / jnp.sqrt(self.sample_size)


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
            constant=form.constant(observed, degrees_of_freedom),
            form=form,
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected, sd = self.predictor.predicted(stock)
        residual = self.form.residual(self.observed, expected, sd)
        kernel = self.form.kernel(residual, self.degrees_of_freedom)
        by_row = self.used * (kernel + self.series.normalising_constant(jnp.log(sd), self.constant))
        by_sample = sums(by_row, self.sample, self.series.sample_count)
        return Comparison(self.series.total(by_sample), by_sample, expected, residual, sd, {})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        return self.form.simulate(key, true.expected, true.sd, self.degrees_of_freedom)
