"""Lognormal indices (SL.23, SL.26-28, SL.34)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.observation.group import (
    LOG_TWO_PI,
    TINY,
    Comparison,
    StackedSeries,
    column,
    given_or,
    option,
    parameter_names,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling
from scal.population.variation import Varying
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_WHOLE_STOCK = ("spawning_biomass", "depletion", "recruits")


class CatchabilityPriors(Protocol):
    def applied(self, group: Indices, flat: Comparison) -> Comparison:
        """The comparison under these priors, from the one under flat priors."""


@pytree
class Indices:
    """By default a conditional catchability is integrated out under a flat prior on its log.

    That costs one degree of freedom, as in SL.32, and makes the density right for sampling too.
    """

    series: StackedSeries
    sampling: Any
    catchability: tuple[Varying | None, ...]  # by series
    priors: CatchabilityPriors | None
    observed: Array  # [sample], with the added constant
    used: Array  # [sample]
    table_sd: Array  # [sample], 0 where the series has one SD
    in_biomass: Array  # [sample]
    added_prediction: Array  # [sample]
    source: Array | None  # [sample], into _WHOLE_STOCK and then each fishery's F; -1 for a sample of fish
    is_integrated: Array  # [series]
    is_mean_unbiased: Array  # [series]
    extra_sd_names: tuple[str | None, ...] = static()
    counts: tuple[int, ...] = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> Self:
        def source_of(one: Series) -> int:
            if one.options.measures == "fishing_mortality":
                return len(_WHOLE_STOCK) + list(spec.settings.fisheries).index(one.fleet)
            return -1 if one.options.samples_fish else _WHOLE_STOCK.index(one.options.measures)

        names, source = parameter_names(spec, series, "catchability"), option(series, source_of)
        methods = np.array([None if one.options.catchability else one.options.conditional for one in series])
        return cls(
            series=StackedSeries.of(spec, series),
            **cls._own_fields(spec, curves, series),
            catchability=tuple(
                Varying.of(spec, name, list(one.rows["year"])) if name else None
                for name, one in zip(names, series, strict=True)
            ),
            priors=None,
            observed=column(series, "observed") + option(series, lambda one: one.options.added_constant),
            used=1.0 * column(series, "used"),
            table_sd=np.nan_to_num(column(series, "log_sd")),
            in_biomass=option(series, lambda one: one.options.measures == "biomass"),
            added_prediction=option(series, lambda one: one.options.added_prediction + TINY),
            source=source if np.any(source >= 0) else None,
            is_integrated=1.0 * (methods == "integrated"),
            is_mean_unbiased=1.0 * (methods == "mean"),
            extra_sd_names=parameter_names(spec, series, "extra_sd"),
            counts=tuple(len(one.rows) for one in series),
        )

    @classmethod
    def _own_fields(cls, spec: Spec, curves: CurveNumbers, series: Sequence[Series]) -> dict[str, Any]:
        return {"sampling": Sampling.of(spec, curves, samples_of(series))}

    @property
    def members(self) -> StackedSeries:  # TEMPORARY
        return self.series

    def compare(self, values: Values, stock: Any) -> Comparison:
        """`stock` is whatever `available` takes."""
        flat = self._under_flat_priors(values, stock)
        return self.priors.applied(self, flat) if self.priors else flat

    def _under_flat_priors(self, values: Values, stock: Population) -> Comparison:
        stacked = self.series
        available = self.available(stock)
        log_ratio = jnp.log(self.observed / available)

        has_table_sd = self.table_sd > 0
        extra_sd = given_or(values, self.extra_sd_names, jnp.zeros_like(stacked.weight))
        row_sd = jnp.where(has_table_sd, self.table_sd + stacked.per_sample(extra_sd), 1.0)
        count, informs = (
            stacked.total(self.used),
            (self.used + 1e-30) / row_sd**2,
        )  # a series may be wholly unused
        precision = stacked.total(informs)
        median = stacked.total(informs * log_ratio) / precision
        about_median = stacked.total(self.used * (log_ratio - stacked.per_sample(median)) ** 2)
        # Without the table's SDs, `precision` is in units of the series' own.
        scale = jnp.where(stacked.total(1.0 * has_table_sd) > 0, 1.0, stacked.sd(values, about_median, count))
        log_q = stacked.per_sample(median + self.is_mean_unbiased * scale**2 * count / (2 * precision))
        if any(self.catchability):
            parts = zip(self.catchability, jnp.split(log_q, np.cumsum(self.counts)[:-1]), strict=True)
            log_q = jnp.concatenate(
                [jnp.broadcast_to(jnp.log(q.at(values)), own.shape) if q else own for q, own in parts]
            )
        error = log_ratio - log_q

        is_integrated = self.is_integrated * (count > 0)
        squares, degrees_of_freedom = stacked.total(self.used * (error / row_sd) ** 2), count - is_integrated
        series_sd = jnp.where(
            stacked.total(1.0 * has_table_sd) > 0, 1.0, stacked.sd(values, squares, degrees_of_freedom)
        )
        sd, size = row_sd * stacked.per_sample(series_sd), np.array(self.counts)
        score = squares / (2 * series_sd**2) + is_integrated * jnp.log(precision / series_sd**2) / 2
        rest = stacked.total(self.used * jnp.log(self.observed)) + degrees_of_freedom * LOG_TWO_PI / 2
        return Comparison(
            negative_log_likelihood=score
            + stacked.normalising_constant(stacked.total(self.used * jnp.log(sd)), rest),
            by_sample=self.used * stacked.normal_negative_log_likelihood(error**2, 1.0, sd, 0.0),
            expected=available * jnp.exp(log_q),
            residual=error / sd,
            sd=sd,
            estimates={"catchability": jnp.exp(stacked.total(log_q) / size), "sd": stacked.total(sd) / size},
        )

    def available(self, stock: Population) -> Array:
        """What each observation indexes."""
        seen = self.sampling.totals(stock, self.in_biomass)
        if self.source is None:
            return seen + self.added_prediction
        spawning = stock.years.spawning_biomass
        whole = jnp.stack(
            [spawning, spawning / stock.unfished_spawning_biomass, stock.years.recruits], axis=1
        )
        others = jnp.concatenate([whole, stock.years.f], axis=1)[self.sampling.year, self.source]
        return jnp.where(self.source < 0, seen, others) + self.added_prediction

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """The added constant is not taken off again: that could give an index below zero."""
        rescaled = self.series.per_sample(present.estimates["catchability"] / true.estimates["catchability"])
        return rescaled * true.expected * jnp.exp(present.sd * jax.random.normal(key, self.observed.shape))
