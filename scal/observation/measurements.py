"""Discards, mean sizes and mean sizes at age: single numbers, each with an SD of its own."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.ageing import Ageing
from scal.observation.group import (
    LOG_TWO_PI,
    TINY,
    Comparison,
    StackedSeries,
    column,
    log_factorial,
    option,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling
from scal.population.sizes import AgeLengthFactor, Sizes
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
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> _Discards:
        samples, fisheries = samples_of(series), spec.settings.fisheries
        measures = option(series, lambda one: one.options.measures)
        catch_in = option(series, lambda one: fisheries[one.fleet].catch_in)
        return cls(
            released=Sampling.of(spec, curves, samples),
            caught=Sampling.of(spec, curves, samples.assign(partition="whole")),
            fishery=option(series, lambda one: list(fisheries).index(one.fleet)),
            in_biomass=np.where(measures == "fraction", catch_in, measures) == "biomass",
            is_fraction=measures == "fraction",
            sd=column(series, "sd"),
        )

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        f = stock.years.f[self.released.year, self.fishery]
        released, caught = (f * part.totals(stock, self.in_biomass) for part in (self.released, self.caught))
        return released / jnp.where(self.is_fraction, caught + _CATCH_GUARD, 1.0), self.sd


def _weighed(measures: np.ndarray) -> np.ndarray | None:
    return measures == "weight" if "weight" in measures else None


def _moments(sampling: Sampling, stock: Population, is_weight: Array | None, powers: int) -> list[Array]:
    """The sums of 1, size, and so on over the fish seen, each by [sample, age]."""

    def of(power: int, weighed: bool) -> Array:
        def size(sizes: Sizes) -> AgeLengthFactor:
            body = jax.tree.map(lambda biomass: biomass / stock.biology.to_biomass, sizes.weight)
            return jax.tree.map(
                lambda x: x**power, body if weighed else AgeLengthFactor(length=sizes.midpoints[None, :])
            )

        return sampling.at_age(stock, size)

    higher = [of(power, False) for power in range(1, powers)]
    if is_weight is not None:
        higher = [jnp.where(is_weight[:, None], of(power, True), own) for power, own in enumerate(higher, 1)]
    return [sampling.at_age(stock), *higher]


@pytree
class _MeanSizes:
    sampling: Sampling
    is_weight: Array | None  # [row]; None if all are lengths
    sd: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> _MeanSizes:
        samples = samples_of(series)
        return cls(
            Sampling.of(spec, curves, samples), _weighed(column(series, "measure")), column(series, "sd")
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
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> _SizesAtAge:
        samples = samples_of(series)
        cell = sample_of_row(series) * len(spec.settings.stock.sample_bins("age")) + column(series, "bin")
        is_weight, size = _weighed(samples["measure"].to_numpy()), column(series, "sample_size")
        return cls(Sampling.of(spec, curves, samples), Ageing.of(spec, samples), is_weight, cell, size)

    def predicted(self, stock: Population) -> tuple[Array, Array]:
        count, total, squares = (
            rows(self.ageing.read(moment).ravel(), self.cell) + _MOMENT_GUARD
            for moment in _moments(self.sampling, stock, self.is_weight, 3)
        )
        variance = jnp.maximum(squares - total**2 / count, TINY) / count
        return total / count, (jnp.sqrt(variance) + _MOMENT_GUARD) / jnp.sqrt(self.sample_size)


@pytree
class Measurements:
    """Under the normal, the lognormal or Student's t."""

    series: StackedSeries
    predictor: _Discards | _MeanSizes | _SizesAtAge
    sample: Array  # [row]
    observed: Array  # [row]
    used: Array  # [row]
    degrees_of_freedom: Array  # [row]
    log_constant: Array  # [row]
    likelihood: str = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> Measurements:
        predictors = {"discards": _Discards.of, "mean_sizes": _MeanSizes.of, "size_at_age": _SizesAtAge.of}
        likelihood, used, observed = series[0].likelihood, column(series, "used"), column(series, "observed")
        degrees_of_freedom = option(
            series, lambda one: getattr(one.options, "degrees_of_freedom", None) or 1.0
        )
        constant = np.full(len(used), LOG_TWO_PI / 2)
        if likelihood == "lognormal":
            observed = np.maximum(observed, TINY)
            constant += np.log(observed)
        elif likelihood == "student_t":
            constant = log_factorial(degrees_of_freedom / 2 - 1) - log_factorial((degrees_of_freedom - 1) / 2)
            constant += np.log(np.pi * degrees_of_freedom) / 2
        predictor = predictors[series[0].table](spec, curves, series)
        stacked, sample = StackedSeries.of(spec, series), sample_of_row(series)
        return cls(stacked, predictor, sample, observed, used, degrees_of_freedom, constant, likelihood)  # type: ignore[arg-type]

    @property
    def members(self) -> StackedSeries:  # TEMPORARY
        return self.series

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected, sd = self.predictor.predicted(stock)
        is_logged = self.likelihood == "lognormal"
        z = (jnp.log(self.observed / (expected + 1e-30)) if is_logged else self.observed - expected) / sd
        score = z**2 / 2
        if self.likelihood == "student_t":
            score = (self.degrees_of_freedom + 1) / 2 * jnp.log1p(z**2 / self.degrees_of_freedom)
        score = self.used * (score + self.series.normalising_constant(jnp.log(sd), self.log_constant))
        by_sample = sums(score, self.sample, self.series.membership.shape[1])
        return Comparison(self.series.total(by_sample), by_sample, expected, z, sd, {})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """A draw below zero is cut to zero."""
        shape = self.observed.shape
        z = (
            jax.random.t(key, self.degrees_of_freedom, shape)
            if self.likelihood == "student_t"
            else jax.random.normal(key, shape)
        )
        if self.likelihood == "lognormal":
            return true.expected * jnp.exp(true.sd * z)
        return jnp.maximum(true.expected + true.sd * z, 0.0)
