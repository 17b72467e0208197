"""Lognormal indices of numbers or biomass (SL.23, SL.26-28, SL.34)."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, static
from scal.observation.group import (
    LOG_TWO_PI,
    TINY,
    Comparison,
    Members,
    column,
    given_or,
    parameter_names,
    yearly_samples,
)
from scal.observation.sampling import CurveNumbers, Sampling, Stock
from scal.spec.model import Spec
from scal.spec.series import Series


@pytree
class Indices:
    """A conditional catchability is integrated out under a flat prior on its log.

    That costs one degree of freedom, as in SL.32, and makes the density right for sampling too.
    """

    members: Members
    sampling: Sampling
    observed: Array  # [sample], with the added constant
    table_sd: Array  # [sample], 0 where the series has one SD
    in_biomass: Array  # [sample]
    catchability_names: tuple[str | None, ...] = static()
    extra_sd_names: tuple[str | None, ...] = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> Indices:
        samples = yearly_samples(series)
        return cls(
            members=Members.of(spec, series, samples),
            sampling=Sampling.of(spec, curves, samples),
            observed=column(series, "observed") + [one.options.added_constant for one, _ in samples],
            table_sd=np.nan_to_num(column(series, "log_sd")),
            in_biomass=np.array([one.options.measures == "biomass" for one, _ in samples]),
            catchability_names=parameter_names(spec, series, "catchability"),
            extra_sd_names=parameter_names(spec, series, "extra_sd"),
        )

    def compare(self, values: Values, stock: Stock) -> Comparison:
        members = self.members
        available = self.sampling.totals(stock, self.in_biomass) + TINY
        log_ratio = jnp.log(self.observed / available)

        has_table_sd = self.table_sd > 0
        extra_sd = given_or(values, self.extra_sd_names, jnp.zeros_like(members.weight))
        row_sd = jnp.where(has_table_sd, self.table_sd + members.spread_out(extra_sd), 1.0)
        precision = members.total(row_sd**-2)
        conditional_q = jnp.exp(members.total(log_ratio / row_sd**2) / precision)
        catchability = given_or(values, self.catchability_names, conditional_q)
        error = log_ratio - members.spread_out(jnp.log(catchability))

        is_conditional = np.array([name is None for name in self.catchability_names])
        squares = members.total((error / row_sd) ** 2)
        freedom = members.belongs.sum(axis=1) - is_conditional
        from_table = members.total(1.0 * has_table_sd) > 0
        series_sd = jnp.where(from_table, 1.0, members.sd(values, squares, freedom))
        sd = row_sd * members.spread_out(series_sd)
        score = members.total(jnp.log(sd * self.observed) + (error / sd) ** 2 / 2) + freedom * LOG_TWO_PI / 2
        return Comparison(
            score=score + is_conditional * jnp.log(precision / series_sd**2) / 2,
            expected=available * members.spread_out(catchability),
            residual=error / sd,
            spread=sd,
            estimates={"catchability": catchability, "sd": members.total(sd) / members.belongs.sum(axis=1)},
        )

    def draw(self, key: Array, true: Comparison, present: Comparison) -> Array:
        """The added constant is not taken off again: that could give an index below zero."""
        rescaled = self.members.spread_out(present.estimates["catchability"] / true.estimates["catchability"])
        return (
            rescaled * true.expected * jnp.exp(present.spread * jax.random.normal(key, self.observed.shape))
        )
