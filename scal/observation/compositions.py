"""Length and age compositions (SL.24-25), under the multivariate logistic (SL.30-35) or as counts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, elementwise, pytree, rows, static
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    log_factorial,
    parameter_names,
    samples_of,
)
from scal.observation.pooling import Pooling
from scal.observation.sampling import CurveNumbers, Population
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


@pytree
class LogisticCompositions:
    """Log proportions have independent normal errors, and are then scaled to sum to 1.

    Any subset of such bins follows the same law, which is why empty bins can be left out.
    """

    series: StackedSeries
    pooling: Pooling
    log_observed: Array  # [row], with the added constant; 0 where not used
    counted: Array  # [row]: the rows used, and with zeros = "match" the others too
    count: Array  # [sample], at least 1
    log_jacobian: Array  # [series], from log ratios to proportions
    is_scale_free: bool = static()
    """Whether centring removes a sample's scale: no constant is added, and only rows used are counted."""

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> LogisticCompositions:
        stacked, pooling = StackedSeries.of(spec, series), Pooling.of(spec, curves, series)
        counted = np.concatenate(
            [one.rows["used"] | (~one.withheld & (one.options.zeros == "match")) for one in series]
        )
        padded = column(series, "observed") + pooling.added_constant
        log_observed = np.log(np.where(pooling.used, padded, 1.0))
        count, used, total, logs = (
            np.bincount(pooling.sample, by_row)
            for by_row in (counted, pooling.used, pooling.used * padded, log_observed)
        )
        jacobian = stacked.total(logs - used * np.log(total + TINY) + np.log(np.maximum(used, 1)) / 2)
        is_scale_free = not np.any(pooling.added_constant) and np.array_equal(counted, pooling.used)
        return cls(stacked, pooling, log_observed, counted, np.maximum(count, 1), jacobian, is_scale_free)

    @property
    def members(self) -> StackedSeries:  # TEMPORARY
        return self.series

    def compare(self, values: Values, stock: Population) -> Comparison:
        stacked, pooling = self.series, self.pooling
        numbers, total = pooling.predicted(stock)
        predicted = numbers if self.is_scale_free else numbers / total + pooling.added_constant
        log_ratio = jnp.where(pooling.used, self.log_observed - jnp.log(predicted), 0.0)
        error = self.counted * (log_ratio - rows(pooling.by_sample(log_ratio) / self.count, pooling.sample))
        by_sample = pooling.by_sample(error**2)
        squares, degrees_of_freedom = stacked.total(by_sample), stacked.total(self.count - 1)
        sd = stacked.sd(values, squares, degrees_of_freedom)
        spread = rows(stacked.per_sample(sd), pooling.sample)
        score = stacked.normal_negative_log_likelihood(squares, degrees_of_freedom, sd, self.log_jacobian)
        by_sample = stacked.normal_negative_log_likelihood(
            by_sample, self.count - 1, stacked.per_sample(sd), 0.0
        )
        return Comparison(score, by_sample, numbers / total, error / spread, spread, {"sd": sd})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """Rows that are not used stay empty. An added constant is taken off again, down to zero at most."""
        pooling, constant = self.pooling, self.pooling.added_constant
        noise = jnp.exp(present.sd * jax.random.normal(key, constant.shape))
        padded = pooling.shares((pooling.shares(true.expected) + constant) * noise)
        padded_total = 1 + pooling.sample_total(pooling.used * constant)
        return pooling.shares(jnp.maximum(padded * padded_total - constant, 0.0))


@pytree
class CountedCompositions:
    """The multinomial, or the Dirichlet-multinomial whose concentration is theta times the sample size."""

    series: StackedSeries
    pooling: Pooling
    counts: Array  # [row], with the added constant, and not necessarily whole
    constant: Array  # [sample]
    size: Array  # [sample], the sum of its counts
    sample_size: Array  # [sample], with the fish in rows that are not used
    theta_names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> CountedCompositions:
        stacked, pooling = StackedSeries.of(spec, series), Pooling.of(spec, curves, series)
        thetas = tuple(filter(None, parameter_names(spec, series, "theta")))
        observed, size = (
            pooling.used * column(series, "observed"),
            samples_of(series)["sample_size"].to_numpy(),
        )
        padded = pooling.used * (observed + pooling.added_constant)
        shares = padded / (np.bincount(pooling.sample, padded)[pooling.sample] + TINY)
        total = size * np.bincount(pooling.sample, observed)
        counts = total[pooling.sample] * shares
        if thetas or stacked.constants == "all":
            constant = np.bincount(pooling.sample, log_factorial(counts)) - log_factorial(total)
        else:  # a perfect fit scores 0
            constant = np.bincount(pooling.sample, counts * np.log(np.where(counts == 0, 1.0, shares)))
        return cls(stacked, pooling, counts, constant, np.bincount(pooling.sample, counts), size, thetas)

    @property
    def members(self) -> StackedSeries:  # TEMPORARY
        return self.series

    def compare(self, values: Values, stock: Population) -> Comparison:
        """The spread is the effective sample size."""
        pooling = self.pooling
        numbers, total = pooling.predicted(stock)
        unscaled = numbers / total + pooling.added_constant + TINY
        padded = pooling.shares(unscaled) + TINY
        size = effective = self.size
        if self.theta_names:
            concentration = self.series.per_sample(values.stack(self.theta_names)) * size + TINY
            by_row = _log_rising(rows(concentration, pooling.sample) * padded, self.counts)
            score = _log_rising(concentration, size) - pooling.by_sample(by_row)
            effective = size * (1 + concentration) / (size + concentration)
        else:
            score = size * jnp.log(pooling.by_sample(pooling.used * unscaled) + TINY)
            score -= pooling.by_sample(self.counts * jnp.log(unscaled))
        size, effective = (rows(by_sample, pooling.sample) for by_sample in (size, effective))
        pearson = (self.counts / (size + TINY) - padded) * jnp.sqrt(
            effective / (padded * (1 - padded) + TINY)
        )
        score += self.constant
        return Comparison(
            self.series.total(score),
            score,
            pooling.shares(numbers),
            pearson,
            jnp.full_like(pearson, jnp.nan),
            {},
            effective,
        )

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        pooling, size = self.pooling, jnp.maximum(jnp.round(self.sample_size), 1)
        cells = (pooling.sample, pooling.position)
        chances = jnp.zeros((len(size), pooling.most_rows)).at[cells].set(true.expected)
        if self.theta_names:
            key, mixing = jax.random.split(key)
            concentration = self.series.per_sample(values.stack(self.theta_names)) * size
            chances = jax.nn.softmax(jax.random.loggamma(mixing, concentration[:, None] * chances + TINY))
        return pooling.shares(jax.random.multinomial(key, size, chances)[cells])


@elementwise
def _log_rising(x: Array, n: Array) -> Array:
    """lgamma(x + n) - lgamma(x), to 1e-12. That difference is noise for a large x, and slow to differentiate.

    This is Stirling's series at x + 8, brought back by the recurrence of the gamma function.
    """

    def remainder(y: Array) -> Array:
        square, series = 1 / y**2, 0.0
        for coefficient in _STIRLING:
            series = series * square + coefficient
        return series / y

    y, steps = x + 8, math.prod(1 + n / (x + k) for k in range(1, 8))
    far = (y + n - 0.5) * jnp.log1p(n / y) + n * (jnp.log(y) - 1) + remainder(y + n) - remainder(y)
    return far - jnp.log((x + n) * steps) + jnp.log(x)
