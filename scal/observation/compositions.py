"""Length compositions (SL.24-25), under the multivariate logistic (SL.30-35) or the multinomial."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import gammaln

from scal.arrays import Array, Values, pytree, rows, static, sums
from scal.observation.group import (
    TINY,
    Comparison,
    Members,
    column,
    normal_score,
    sample_of_row,
    yearly_samples,
)
from scal.observation.sampling import CurveNumbers, Sampling, Stock
from scal.spec.model import Spec
from scal.spec.series import Series


@pytree
class Pooling:
    """From the model's bins to the table's rows. A sample's end rows stand for all lengths beyond them."""

    sampling: Sampling
    row: Array  # [sample, bin]; one past the last row for a bin that no row stands for
    sample: Array  # [row]
    bin: Array  # [row]
    used: Array  # [row]
    added_constant: Array  # [row]

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> Pooling:
        samples, sample = yearly_samples(series), sample_of_row(series)
        row = np.full((len(samples), len(spec.settings.stock.length_bins)), len(sample), dtype=np.int32)
        for number, (low, high) in enumerate(
            zip(column(series, "from_bin"), column(series, "to_bin"), strict=True)
        ):
            row[sample[number], low : high + 1] = number
        constant = np.array([one.options.added_constant[one.sex] for one, _ in samples])[sample]
        sampling = Sampling.of(spec, curves, samples)
        return cls(sampling, row, sample, column(series, "bin"), column(series, "used"), constant)

    def predicted(self, stock: Stock) -> tuple[Array, Array]:
        """By row: the numbers that it stands for, and those of its whole sample."""
        numbers = self.sampling.at_length(stock, self.sampling.sex)
        pooled = sums(numbers.ravel(), self.row.ravel(), len(self.sample) + 1)[:-1]
        return pooled + TINY, rows(numbers @ jnp.ones(numbers.shape[1]), self.sample) + TINY

    def by_sample(self, by_row: Array) -> Array:
        return sums(by_row, self.sample, len(self.row))

    def sample_total(self, by_row: Array) -> Array:
        return rows(self.by_sample(by_row), self.sample)

    def shares(self, by_row: Array) -> Array:
        """Scaled to sum to 1 over the rows of each sample that are used."""
        return self.used * by_row / (self.sample_total(self.used * by_row) + TINY)


@pytree
class LogisticCompositions:
    """Log proportions have independent normal errors, and are then scaled to sum to 1.

    Any subset of such bins follows the same law, which is why empty bins can be left out.
    """

    members: Members
    pooling: Pooling
    log_observed: Array  # [row], with the added constant; 0 where not used
    counted: Array  # [row]: the rows used, and with zeros = "match" the others too
    count: Array  # [sample], at least 1
    log_jacobian: Array  # [series], from log ratios to proportions
    is_scale_free: bool = static()
    """Whether centring removes a sample's scale: no constant is added, and only rows used are counted."""

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> LogisticCompositions:
        members, pooling = Members.of(spec, series, yearly_samples(series)), Pooling.of(spec, curves, series)
        counted = np.concatenate([one.rows["used"] | (one.options.zeros == "match") for one in series])
        padded = column(series, "observed") + pooling.added_constant
        log_observed = np.log(np.where(pooling.used, padded, 1.0))
        count, used, total, logs = (
            np.bincount(pooling.sample, by_row)
            for by_row in (counted, pooling.used, pooling.used * padded, log_observed)
        )
        jacobian = members.total(logs - used * np.log(total + TINY) + np.log(np.maximum(used, 1)) / 2)
        is_scale_free = not np.any(pooling.added_constant) and np.array_equal(counted, pooling.used)
        return cls(members, pooling, log_observed, counted, np.maximum(count, 1), jacobian, is_scale_free)

    def compare(self, values: Values, stock: Stock) -> Comparison:
        members, pooling = self.members, self.pooling
        numbers, total = pooling.predicted(stock)
        predicted = numbers if self.is_scale_free else numbers / total + pooling.added_constant
        log_ratio = jnp.where(pooling.used, self.log_observed - jnp.log(predicted), 0.0)
        error = self.counted * (log_ratio - rows(pooling.by_sample(log_ratio) / self.count, pooling.sample))
        squares, freedom = members.total(pooling.by_sample(error**2)), members.total(self.count - 1)
        sd = members.sd(values, squares, freedom)
        spread = rows(members.spread_out(sd), pooling.sample)
        score = normal_score(squares, freedom, sd) + self.log_jacobian
        return Comparison(score, numbers / total, error / spread, spread, {"sd": sd})

    def draw(self, key: Array, true: Comparison, present: Comparison) -> Array:
        """Rows that are not used stay empty. An added constant is taken off again, down to zero at most."""
        pooling, constant = self.pooling, self.pooling.added_constant
        noise = jnp.exp(present.spread * jax.random.normal(key, constant.shape))
        padded = pooling.shares((pooling.shares(true.expected) + constant) * noise)
        padded_total = 1 + pooling.sample_total(pooling.used * constant)
        return pooling.shares(jnp.maximum(padded * padded_total - constant, 0.0))


@pytree
class MultinomialCompositions:
    """The added constant goes on the prediction alone, as a share of stray fish in each bin."""

    members: Members
    pooling: Pooling
    counts: Array  # [row], not necessarily whole
    log_coefficient: Array  # [sample]
    sample_size: Array  # [sample], with the fish in rows that are not used

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> MultinomialCompositions:
        pooling = Pooling.of(spec, curves, series)
        counts = column(series, "observed") * column(series, "sample_size")
        size, counts = np.bincount(pooling.sample, counts), pooling.used * counts
        coefficient = gammaln(np.bincount(pooling.sample, counts) + 1) - np.bincount(
            pooling.sample, gammaln(counts + 1)
        )
        return cls(Members.of(spec, series, yearly_samples(series)), pooling, counts, coefficient, size)

    def compare(self, values: Values, stock: Stock) -> Comparison:
        pooling = self.pooling
        numbers, total = pooling.predicted(stock)
        expected, size = (
            pooling.shares(numbers / total + pooling.added_constant),
            pooling.sample_total(self.counts),
        )
        score = -pooling.by_sample(self.counts * jnp.log(expected + TINY)) - self.log_coefficient
        pearson = (self.counts - size * expected) / jnp.sqrt(size * expected * (1 - expected) + TINY)
        return Comparison(self.members.total(score), expected, pearson, size, {})

    def draw(self, key: Array, true: Comparison, present: Comparison) -> Array:
        pooling = self.pooling
        size = jnp.maximum(jnp.round(self.sample_size), 1)
        expected = jnp.zeros(pooling.row.shape).at[pooling.sample, pooling.bin].set(true.expected)
        return pooling.shares(jax.random.multinomial(key, size, expected)[pooling.sample, pooling.bin])
