"""The proportion female at length (SL.26 of Table 3), beside its prediction under each kind of likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, rows, static, sums
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    omitted_logs,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling, rebinned, sample_length_bins
from scal.spec.likelihoods.proportions import Binomial, TransformedNormal
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values


@pytree
class SexRatio:
    """Predicts the proportions of the sexes in each row's bin."""

    sampling: Sampling
    rebinning: Array | None
    sample: Array  # [row]
    bin: Array  # [row]
    used: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> SexRatio:
        return cls(
            sampling=Sampling.of(spec, curves, samples_of(group)),
            rebinning=sample_length_bins(spec),
            sample=sample_of_row(group),
            bin=column(group, "bin"),
            used=column(group, "used"),
        )

    def female_and_male(self, stock: Population) -> tuple[Array, Array]:
        """Each from its own numbers, since 1 less the other would round to 0."""
        females, males = (
            rebinned(self.sampling.at_length(stock, jnp.array(sex)), self.rebinning)[self.sample, self.bin]
            + TINY
            for sex in range(2)
        )
        return females / (females + males), males / (females + males)

    def predicted(self, stock: Population) -> tuple[Array, None]:
        return self.female_and_male(stock)[0], None

    def by_sample(self, by_row: Scalar, series: StackedSeries) -> Array:
        """The sum over the rows that are used."""
        return sums(self.used * by_row, self.sample, series.sample_count)


def _observed(group: Sequence[Series]) -> np.ndarray:
    """0.5 where the row is not used, so that every density is finite there."""
    return np.where(column(group, "used"), column(group, "observed"), 0.5)


@pytree
class CountedProportions:
    series: StackedSeries
    ratio: SexRatio
    observed: Array  # [row]
    sample_size: Array  # [row]
    constant: Array  # [row]
    form: Binomial = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: Binomial
    ) -> CountedProportions:
        observed = _observed(group)
        size = column(group, "sample_size")
        ratio = SexRatio.of(spec, curves, group)
        return cls(StackedSeries.of(spec, group), ratio, observed, size, form.constant(observed, size), form)

    def compare(self, values: Values, stock: Population) -> Comparison:
        female, male = self.ratio.female_and_male(stock)
        kernel = self.form.kernel(self.observed, female, male, self.sample_size)
        by_row = kernel + self.series.normalising_constant(0.0, self.constant)
        by_sample = self.ratio.by_sample(by_row, self.series)
        return Comparison(
            negative_log_likelihood=self.series.total(by_sample),
            by_sample=by_sample,
            expected=female,
            residual=self.form.residual(self.observed, female, male, self.sample_size),
            sd=jnp.full_like(female, jnp.nan),
            estimates={},
            effective_size=self.sample_size,
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """Rows that are not used come out as 0."""
        return self.ratio.used * self.form.simulate(key, true.expected, self.sample_size)


@pytree
class TransformedProportions:
    series: StackedSeries
    ratio: SexRatio
    observed: Array  # [row]
    log_jacobian: Array  # [row]
    form: TransformedNormal = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: TransformedNormal
    ) -> TransformedProportions:
        observed = _observed(group)
        ratio = SexRatio.of(spec, curves, group)
        log_jacobian = form.log_jacobian(observed) - omitted_logs(spec, form, observed)
        return cls(StackedSeries.of(spec, group), ratio, observed, log_jacobian, form)

    def compare(self, values: Values, stock: Population) -> Comparison:
        series = self.series

        def by_series(by_row: Scalar) -> Array:
            return series.total(self.ratio.by_sample(by_row, series))

        female, male = self.ratio.female_and_male(stock)
        error = self.form.error(self.observed, female, male)
        squares = by_series(error**2)
        count = by_series(1.0)
        sd = series.sd(values, squares, count)
        row_sd = rows(series.per_sample(sd), self.ratio.sample)
        return Comparison(
            negative_log_likelihood=series.normal_negative_log_likelihood(
                squares, count, sd, by_series(self.log_jacobian)
            ),
            by_sample=self.ratio.by_sample(
                series.normal_negative_log_likelihood(error**2, 1.0, row_sd), series
            ),
            expected=female,
            residual=error / row_sd,
            sd=row_sd,
            estimates={"sd": sd},
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """Rows that are not used come out as 0."""
        return self.ratio.used * self.form.simulate(key, true.expected, present.sd)
