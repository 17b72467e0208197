"""The proportion female at length (SL.26 of Table 3, SL.30, SL.36)."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.group import (
    TINY,
    Comparison,
    StackedSeries,
    column,
    log_factorial,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling, rebinned, sample_length_bins
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values


@pytree
class ProportionsFemale:
    series: StackedSeries
    sampling: Sampling
    rebinning: Array | None
    sample: Array  # [row]
    bin: Array  # [row]
    used: Array  # [row]
    observed: Array  # [row], 0.5 where not used
    sample_size: Array  # [row]
    log_constant: Array  # [row], the part of the score that depends on the data alone
    likelihood: str = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> ProportionsFemale:
        likelihood, used = series[0].likelihood, column(series, "used")
        share, size = (
            np.where(used, column(series, "observed"), 0.5),
            np.nan_to_num(column(series, "sample_size")),
        )
        if likelihood == "binomial":
            constant = log_factorial(size * share) + log_factorial(size * (1 - share)) - log_factorial(size)
        else:
            constant = np.log(share * (1 - share) if likelihood == "logit_normal" else share)
        stacked, sampling = StackedSeries.of(spec, series), Sampling.of(spec, curves, samples_of(series))
        cells = sample_of_row(series), column(series, "bin")
        return cls(
            stacked, sampling, sample_length_bins(spec), *cells, used, share, size, constant, likelihood
        )

    @property
    def members(self) -> StackedSeries:  # TEMPORARY
        return self.series

    def compare(self, values: Values, stock: Population) -> Comparison:
        stacked, observed, size = self.series, self.observed, self.sample_size

        def by_sample(by_row: Array | float) -> Array:
            return sums(self.used * by_row, self.sample, stacked.membership.shape[1])

        def by_series(by_row: Array | float) -> Array:
            return stacked.total(by_sample(by_row))

        females, males = (
            rebinned(self.sampling.at_length(stock, jnp.array(sex)), self.rebinning)[self.sample, self.bin]
            + TINY
            for sex in range(2)
        )
        female, male = females / (females + males), males / (females + males)
        if self.likelihood == "binomial":
            score = stacked.normalising_constant(0.0, self.log_constant) - size * (
                observed * jnp.log(female) + (1 - observed) * jnp.log(male)
            )
            pearson = (observed - female) * jnp.sqrt(size / (female * male))
            return Comparison(
                by_series(score), by_sample(score), female, pearson, jnp.full_like(pearson, jnp.nan), {}, size
            )
        error = jnp.log(observed / female)
        if self.likelihood == "logit_normal":
            error -= jnp.log((1 - observed) / male)
        squares, count = by_series(error**2), by_series(1.0)
        sd = stacked.sd(values, squares, count)
        spread = rows(stacked.per_sample(sd), self.sample)
        score = stacked.normal_negative_log_likelihood(squares, count, sd, by_series(self.log_constant))
        each = by_sample(stacked.normal_negative_log_likelihood(error**2, 1.0, spread, 0.0))
        return Comparison(score, each, female, error / spread, spread, {"sd": sd})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """Rows that are not used come out as 0. A lognormal draw above 1 is cut to 1."""
        expected = true.expected
        if self.likelihood == "binomial":
            size = jnp.maximum(jnp.round(self.sample_size), 1)
            return self.used * jax.random.binomial(key, size, expected) / size
        female = expected * jnp.exp(present.sd * jax.random.normal(key, expected.shape))
        if self.likelihood == "logit_normal":
            return self.used * female / (female + (1 - expected))
        return self.used * jnp.minimum(female, 1.0)
