"""Length and age compositions (SL.24-25), beside their predictions under each kind of likelihood."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    option,
    parameter_names,
    samples_of,
)
from scal.observation.pooling import Pooling
from scal.observation.sampling import CurveNumbers, Population
from scal.observation.user_likelihood import UserDensity, sd_parameters
from scal.spec.likelihoods.compositions import (
    CountLikelihood,
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
    MultivariateLogistic,
)
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_REFERENCE_SD = 1e-4
"""Over that of the other bins. The last bin has no error, but one-step residuals divide by its SD."""


@pytree
class LogisticCompositions:
    series: StackedSeries
    pooling: Pooling
    log_observed: Array  # [row], with the added constant; 0 where not used
    counted: Array  # [row]: the rows used, and with zeros = "match" the others too
    bin_count: Array  # [sample], of the rows counted, and at least 1
    log_jacobian: Array  # [series]
    is_scale_free: bool = static()
    """Whether centring removes a sample's scale: no constant is added, and only rows used are counted."""
    form: MultivariateLogistic = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: MultivariateLogistic
    ) -> LogisticCompositions:
        stacked = StackedSeries.of(spec, group)
        pooling = Pooling.of(spec, curves, group)
        counted = np.concatenate(
            [series.rows["used"] | (~series.withheld & (series.options.zeros == "match")) for series in group]
        )
        observed = column(group, "observed") + np.asarray(pooling.added_constant)
        return cls(
            series=stacked,
            pooling=pooling,
            log_observed=np.log(np.where(pooling.used, observed, 1.0)),
            counted=counted,
            bin_count=np.maximum(np.bincount(pooling.sample, counted), 1),
            log_jacobian=stacked.total(form.log_jacobian(pooling, observed)),
            is_scale_free=not np.any(pooling.added_constant) and np.array_equal(counted, pooling.used),
            form=form,
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        series = self.series
        pooling = self.pooling
        numbers, total = pooling.predicted(stock)
        predicted = numbers if self.is_scale_free else numbers / total + pooling.added_constant
        error = self.counted * self.form.error(pooling, self.log_observed, predicted, self.bin_count)
        sample_squares = pooling.by_sample(error**2)
        squares = series.total(sample_squares)
        degrees_of_freedom = series.total(self.bin_count - 1)
        sd = series.sd(values, squares, degrees_of_freedom)
        sample_sd = series.per_sample(sd)
        row_sd = pooling.per_row(sample_sd)
        return Comparison(
            negative_log_likelihood=series.normal_negative_log_likelihood(
                squares, degrees_of_freedom, sd, self.log_jacobian
            ),
            by_sample=series.normal_negative_log_likelihood(sample_squares, self.bin_count - 1, sample_sd),
            expected=numbers / total,
            residual=error / row_sd,
            sd=row_sd,
            estimates={"sd": sd},
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        return self.form.simulate(key, self.pooling, true.expected, present.sd)


@pytree
class LogisticNormalCompositions:
    series: StackedSeries
    pooling: Pooling
    log_observed: Array  # [row], with the added constant; 0 where not used
    is_reference: Array  # [row], 1 or 0
    ratio_count: Array  # [sample]
    sample_size: Array  # [sample]
    log_jacobian: Array  # [sample]
    form: LogisticNormal = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: LogisticNormal
    ) -> LogisticNormalCompositions:
        pooling = Pooling.of(spec, curves, group)
        observed = column(group, "observed") + np.asarray(pooling.added_constant)
        return cls(
            series=StackedSeries.of(spec, group),
            pooling=pooling,
            log_observed=np.log(np.where(pooling.used, observed, 1.0)),
            is_reference=1.0 * form.is_reference(pooling),
            ratio_count=np.maximum(np.bincount(pooling.sample, pooling.used) - 1, 0),
            sample_size=samples_of(group)["sample_size"].to_numpy(float),
            log_jacobian=form.log_jacobian(pooling, observed),
            form=form,
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        series = self.series
        pooling = self.pooling
        numbers, total = pooling.predicted(stock)
        predicted = numbers / total + pooling.added_constant
        error = self.form.ratio_error(pooling, self.log_observed, predicted, self.is_reference)
        squares = pooling.by_sample(error**2)
        sd = series.sd(values, series.total(self.sample_size * squares), series.total(self.ratio_count))
        sample_sd = series.per_sample(sd) / jnp.sqrt(self.sample_size)
        by_sample = series.normal_negative_log_likelihood(
            squares, self.ratio_count, sample_sd, self.log_jacobian
        )
        row_sd = pooling.per_row(sample_sd) * jnp.where(self.is_reference, _REFERENCE_SD, 1.0)
        return Comparison(
            series.total(by_sample), by_sample, numbers / total, error / row_sd, row_sd, {"sd": sd}
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        return self.form.simulate(key, self.pooling, true.expected, present.sd)


def _shares_and_sizes(
    group: Sequence[Series], pooling: Pooling, compared: Array
) -> tuple[np.ndarray, np.ndarray]:
    """Of the `compared` rows: observed shares with the added constant, and each sample's number of fish."""
    observed = compared * column(group, "observed")
    padded = np.asarray(compared * (observed + pooling.added_constant))
    shares = padded / (np.bincount(pooling.sample, padded)[pooling.sample] + TINY)
    sample_size = np.zeros(pooling.sample_count)
    sample_size[pooling.sample] = column(group, "sample_size")
    return shares, sample_size * np.bincount(pooling.sample, observed)


def _share_with_absent_sex(spec: Spec, group: Sequence[Series]) -> np.ndarray:
    """By row: the share of its sample that is left, where the bins of an absent sex take the constant too."""

    def share(series: Series) -> float:
        if series.sex == "both" or len(spec.settings.sexes) == 1 or not series.options.pads_absent_sex:
            return 1.0
        added = series.options.added_constant[series.sex] * len(series.options.bins)
        return (1 + added) / (1 + 2 * added)

    return option(group, share)


@pytree
class CountedCompositions:
    series: StackedSeries
    pooling: Pooling
    counts: Array  # [row], with the added constant, and not necessarily whole
    constant: Array  # [sample]
    size: Array  # [sample], the sum of its counts
    sample_size: Array  # [sample], with the fish in rows that are not used
    theta_names: tuple[str, ...] = static()
    form: CountLikelihood = static()

    @classmethod
    def of(
        cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series], form: CountLikelihood
    ) -> CountedCompositions:
        stacked = StackedSeries.of(spec, group)
        pooling = Pooling.of(spec, curves, group)
        shares, size = _shares_and_sizes(group, pooling, pooling.used)
        counts = size[pooling.sample] * shares
        padded_size = None
        if any(getattr(series.options, "pads_absent_sex", False) for series in group):
            counts *= _share_with_absent_sex(spec, group)
            padded_size = size if isinstance(form, DirichletMultinomial) else None
        constant = form.constant(pooling, counts, size, proper=stacked.constants == "all")
        kinds = np.repeat(
            [series.options.constant for series in group], [len(series.samples) for series in group]
        )
        for kind in sorted(set(kinds) - {"usual"}):
            other = Multinomial().constant(pooling, counts, size, proper=kind == "coefficient")
            constant = np.where(kinds == kind, 0.0 if kind == "none" else other, constant)
        return cls(
            series=stacked,
            pooling=pooling,
            counts=counts,
            constant=constant,
            size=np.bincount(pooling.sample, counts) if padded_size is None else padded_size,
            sample_size=samples_of(group)["sample_size"].to_numpy(),
            theta_names=tuple(filter(None, parameter_names(spec, group, "theta"))),
            form=form,
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        pooling = self.pooling
        theta = self._theta(values)
        numbers, total = pooling.predicted(stock)
        predicted = numbers / total + pooling.added_constant + TINY
        by_sample = self.form.kernel(pooling, self.counts, predicted, self.size, theta) + self.constant
        effective_size = pooling.per_row(self.form.effective_size(self.size, theta))
        observed = self.counts / (pooling.per_row(self.size) + TINY)
        return Comparison(
            negative_log_likelihood=self.series.total(by_sample),
            by_sample=by_sample,
            expected=pooling.shares(numbers),
            residual=self.form.residual(observed, pooling.shares(predicted) + TINY, effective_size),
            sd=jnp.full_like(observed, jnp.nan),
            estimates={},
            effective_size=effective_size,
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        pooling = self.pooling
        size = jnp.maximum(jnp.round(self.sample_size), 1)
        cells = (pooling.sample, pooling.position)
        probabilities = jnp.zeros((len(size), pooling.most_rows)).at[cells].set(true.expected)
        return pooling.shares(self.form.simulate(key, probabilities, size, self._theta(values))[cells])

    def _theta(self, values: Values) -> Array | None:
        return self.series.per_sample(values.stack(self.theta_names)) if self.theta_names else None


@pytree
class UserCompositions:
    """The user's functions take the proportions that the multinomial would, with any added constant."""

    series: StackedSeries
    pooling: Pooling
    observed: Array  # [row]
    density: UserDensity

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> UserCompositions:
        pooling = Pooling.of(spec, curves, group)
        compared = np.concatenate([series.comparable for series in group])
        shares, size = _shares_and_sizes(group, pooling, compared)
        density = UserDensity.of(spec, group, shares, size[pooling.sample])
        return cls(StackedSeries.of(spec, group), pooling, shares, density)

    def compare(self, values: Values, stock: Population) -> Comparison:
        pooling = self.pooling
        numbers, total = pooling.predicted(stock)
        padded = pooling.shares(numbers / total + pooling.added_constant + TINY) + TINY
        sd = pooling.per_row(sd_parameters(self.series, values))
        comparison = self.density.compare(self.series, values, self.observed, padded, sd)
        return dataclasses.replace(comparison, expected=pooling.shares(numbers))

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        drawn = self.density.draw(key, self.series, values, true.expected, true.sd)
        return self.pooling.shares(jnp.where(self.pooling.used, drawn, 0.0))
