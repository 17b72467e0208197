"""Indices (SL.23, SL.26-28, SL.34), with the closed forms of catchability and SD under the lognormal."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Generic, Protocol, Self, TypeVar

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
from scal.observation.user_likelihood import UserDensity, UserErrors, sd_parameters
from scal.population.variation import Varying
from scal.spec.likelihoods.measurements import LognormalIndex
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_WHOLE_STOCK = ("spawning_biomass", "depletion", "recruits")
_LOGNORMAL = LognormalIndex()
StockT = TypeVar("StockT")
StockT_contra = TypeVar("StockT_contra", contravariant=True)


class CatchabilityPriors(Protocol):
    def applied(self, group: Indices, flat: Comparison) -> Comparison:
        """The comparison under these priors, from the one under flat priors."""


class IndexSampling(Protocol[StockT_contra]):
    def indexed(self, stock: StockT_contra) -> Array:
        """By sample: the quantity to which the index is proportional."""


@pytree
class AgeSampling:
    """What indices see of an age-structured stock."""

    fish: Sampling
    in_biomass: Array  # [sample]
    source: Array | None  # [sample], into _WHOLE_STOCK and then each fishery's F; -1 for a sample of fish

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> AgeSampling:
        def source_of(index: Series) -> int:
            if index.options.measures == "fishing_mortality":
                return len(_WHOLE_STOCK) + list(spec.settings.fisheries).index(index.fleet)
            return -1 if index.options.samples_fish else _WHOLE_STOCK.index(index.options.measures)

        source = option(group, source_of)
        return cls(
            fish=Sampling.of(spec, curves, samples_of(group)),
            in_biomass=option(group, lambda index: index.options.measures == "biomass"),
            source=source if np.any(source >= 0) else None,
        )

    def indexed(self, stock: Population) -> Array:
        sampled = self.fish.totals(stock, self.in_biomass)
        if self.source is None:
            return sampled
        spawning = stock.years.spawning_biomass
        depletion = spawning / stock.unfished_spawning_biomass
        by_source = jnp.column_stack([spawning, depletion, stock.years.recruits, stock.years.f])
        return jnp.where(self.source < 0, sampled, by_source[self.fish.year, self.source])


@pytree
class Indices(Generic[StockT]):
    """Each sample is one row.

    By default a conditional catchability is integrated out under a flat prior on its log. That costs one
    degree of freedom, as in SL.32, and makes the density right for sampling too. The kinds of catchability
    and SD are chosen by masks, so that one array operation serves series of every kind.
    """

    series: StackedSeries
    sampling: IndexSampling[StockT]
    catchability: tuple[Varying | None, ...]  # by series; None where it is conditional
    priors: CatchabilityPriors | None
    user_density: UserDensity | None
    """None under the lognormal."""
    observed: Array  # [sample], with the added constant
    used: Array  # [sample]
    table_sd: Array  # [sample], 0 where the series has one SD
    added_prediction: Array  # [sample]
    is_integrated: Array  # [series]
    is_mean_unbiased: Array  # [series]
    extra_sd_names: tuple[str | None, ...] = static()
    counts: tuple[int, ...] = static()  # of each series' rows

    @classmethod
    def stacking(cls, spec: Spec, group: Sequence[Series], sampling: IndexSampling[StockT]) -> Self:
        methods = [None if index.options.catchability else index.options.conditional for index in group]
        observed = column(group, "observed") + option(group, lambda index: index.options.added_constant)
        user_density = None
        if group[0].form != _LOGNORMAL:
            user_density = UserDensity.of(spec, group, observed, column(group, "sample_size"))
        return cls(
            series=StackedSeries.of(spec, group),
            sampling=sampling,
            catchability=tuple(
                Varying.of(spec, name, list(index.rows["year"]), "continued") if name else None
                for name, index in zip(parameter_names(spec, group, "catchability"), group, strict=True)
            ),
            priors=None,
            user_density=user_density,
            observed=observed,
            used=1.0 * column(group, "used"),
            table_sd=np.nan_to_num(column(group, "log_sd")),
            added_prediction=option(group, lambda index: index.options.added_prediction + TINY),
            is_integrated=1.0 * (np.array(methods) == "integrated"),
            is_mean_unbiased=1.0 * (np.array(methods) == "mean"),
            extra_sd_names=parameter_names(spec, group, "extra_sd"),
            counts=tuple(len(index.rows) for index in group),
        )

    @property
    def shares_one_scale(self) -> bool:
        """Whether the series have one error scale, as under ASPIC's losses, in place of an SD each."""
        return False

    def available(self, stock: StockT) -> Array:
        """By sample: the expected index, over its catchability."""
        return self.sampling.indexed(stock) + self.added_prediction

    def compare(self, values: Values, stock: StockT) -> Comparison:
        available = self.available(stock)
        if self.user_density:
            return self._under_user_density(self.user_density, values, available)
        flat = self._under_flat_priors(values, available)
        return self.priors.applied(self, flat) if self.priors else flat

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """The added constant is not taken off again: that could give an index below zero."""
        rescaling = self.series.per_sample(present.estimates["catchability"] / true.estimates["catchability"])
        expected = rescaling * true.expected
        if self.user_density:
            return self.user_density.draw(key, self.series, values, expected, present.sd)
        return _LOGNORMAL.simulate(key, expected, present.sd, None)

    def later_errors(self, values: Values, comparison: Comparison, row: int) -> UserErrors | None:
        """Of a series that continues as in this row. None if they are lognormal, or cannot be drawn."""
        if self.user_density is None:
            return None
        return self.user_density.errors_of_row(self.series, values, comparison.sd, row)

    def _under_flat_priors(self, values: Values, available: Array) -> Comparison:
        series = self.series
        log_ratio = jnp.log(self.observed / available)
        count = series.total(self.used)

        # An error's SD is the row's times the series'. One of the two is always 1.
        row_sd = self._row_sd(values)
        weights = (self.used + 1e-30) / row_sd**2  # a series may be wholly unused
        total_weight = series.total(weights)

        median_log_q = series.total(weights * log_ratio) / total_weight  # SL.26-27
        bias = self._log_mean_over_median(values, log_ratio - series.per_sample(median_log_q), total_weight)
        log_q = self._log_catchability(values, median_log_q + self.is_mean_unbiased * bias)
        error = log_ratio - log_q

        is_integrated = self.is_integrated * (count > 0)
        degrees_of_freedom = count - is_integrated
        squares = series.total(self.used * (error / row_sd) ** 2)
        series_sd = self._series_sd(values, squares, degrees_of_freedom)
        sd = row_sd * series.per_sample(series_sd)

        kernel = squares / (2 * series_sd**2)
        integral_over_log_q = is_integrated * jnp.log(total_weight / series_sd**2) / 2
        constant = series.normalising_constant(
            series.total(self.used * jnp.log(sd)),
            series.total(self.used * jnp.log(self.observed)) + degrees_of_freedom * LOG_TWO_PI / 2,
        )
        return Comparison(
            negative_log_likelihood=kernel + integral_over_log_q + constant,
            by_sample=self.used * series.normal_negative_log_likelihood(error**2, 1.0, sd),
            expected=available * jnp.exp(log_q),
            residual=error / sd,
            sd=sd,
            estimates={"catchability": jnp.exp(self._mean(log_q)), "sd": self._mean(sd)},
        )

    def _under_user_density(self, density: UserDensity, values: Values, available: Array) -> Comparison:
        """Every catchability is a parameter, and so is any SD that the table does not give."""
        log_q = self._log_catchability(values, jnp.zeros_like(self.series.weight))
        sd = self._row_sd(values) * sd_parameters(self.series, values)
        comparison = density.compare(self.series, values, self.observed, available * jnp.exp(log_q), sd)
        estimates: dict[str, Array] = {"catchability": jnp.exp(self._mean(log_q))}
        if density.form.needs_sd:
            estimates["sd"] = self._mean(sd)
        return dataclasses.replace(comparison, estimates=estimates)

    def _row_sd(self, values: Values) -> Array:
        """By sample: the table's SD plus any extra SD, or 1 where the table gives none."""
        extra_sd = given_or(values, self.extra_sd_names, jnp.zeros_like(self.series.weight))
        return jnp.where(self.table_sd > 0, self.table_sd + self.series.per_sample(extra_sd), 1.0)

    def _series_sd(self, values: Values, squares: Array, degrees_of_freedom: Array) -> Array:
        """By series: its SD parameter or the conditional estimate, or 1 where the table gives the SDs."""
        has_table_sd = self.series.total(1.0 * (self.table_sd > 0)) > 0
        return jnp.where(has_table_sd, 1.0, self.series.sd(values, squares, degrees_of_freedom))

    def _log_mean_over_median(self, values: Values, error: Array, total_weight: Array) -> Array:
        """By series: half the harmonic mean of the variances, from the errors about the median."""
        count = self.series.total(self.used)
        series_sd = self._series_sd(values, self.series.total(self.used * error**2), count)
        return series_sd**2 * count / (2 * total_weight)

    def _log_catchability(self, values: Values, conditional: Array) -> Array:
        """By sample: the log of the series' parameter, which may vary by year, or else `conditional`."""
        log_q = self.series.per_sample(conditional)
        if not any(self.catchability):
            return log_q
        by_series = jnp.split(log_q, np.cumsum(self.counts)[:-1])
        return jnp.concatenate(
            [
                jnp.broadcast_to(jnp.log(parameter.at(values)), estimate.shape) if parameter else estimate
                for parameter, estimate in zip(self.catchability, by_series, strict=True)
            ]
        )

    def _mean(self, by_sample: Array) -> Array:
        return self.series.total(by_sample) / np.array(self.counts)
