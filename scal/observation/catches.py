"""Catches as observations, for the fisheries whose Fs are parameters."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows
from scal.observation.group import LOG_TWO_PI, TINY, Comparison, StackedSeries, column, option
from scal.observation.sampling import CurveNumbers, Population
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values


@pytree
class ObservedCatches:
    """Lognormal about the model's catch, which is their median or their mean. Each row is a sample."""

    series: StackedSeries
    position: Array  # [row], into [year * season * fishery]
    observed: Array  # [row]
    log_sd: Array  # [row]
    added: Array  # [row], to the catch and to its prediction
    log_bias: Array  # [row], the log of the model's catch over the median
    used: Array  # [row]
    is_exact: Array  # [row]; such a catch is simulated without error

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> ObservedCatches:
        fisheries = list(spec.settings.fisheries)
        fishery = option(group, lambda series: fisheries.index(series.fleet))
        period = (
            (column(group, "year") - spec.years[0]) * spec.settings.calendar.count
            + column(group, "season")
            - 1
        )
        return cls(
            series=StackedSeries.of(spec, group),
            position=(period * len(fisheries) + fishery).astype(np.int32),
            observed=column(group, "observed"),
            log_sd=column(group, "log_sd"),
            added=column(group, "observed") * option(group, lambda series: series.options.added_share),
            log_bias=column(group, "log_sd") ** 2
            / 2
            * option(group, lambda series: series.options.bias_correction),
            used=column(group, "used"),
            is_exact=option(group, lambda series: series.options.exact_catch),
        )

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected = rows(stock.catch.ravel(), self.position)
        error = jnp.log((self.observed + self.added) / (expected + self.added + TINY))
        residual = (error + self.log_bias) / self.log_sd
        constant = self.series.normalising_constant(
            0.0,
            jnp.log(self.log_sd)
            + LOG_TWO_PI / 2
            + self.series.log_jacobian(jnp.log(self.observed + self.added)),
        )
        by_sample = self.used * (residual**2 / 2 + constant)
        return Comparison(self.series.total(by_sample), by_sample, expected, residual, self.log_sd, {})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        errors = self.log_sd * jax.random.normal(key, self.observed.shape) - self.log_bias
        scale = 1 + self.added / self.observed  # the added share damps residuals by this much
        return true.expected * jnp.exp(jnp.where(self.is_exact, 0.0, scale * errors))
