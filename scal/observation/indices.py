"""Indices (SL.23, SL.26-28, SL.34), with the closed forms of catchability and SD under the lognormal."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Generic, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, rows, static
from scal.observation.group import (
    LOG_TWO_PI,
    TINY,
    Comparison,
    StackedSeries,
    column,
    given_or,
    omitted_logs,
    option,
    parameter_names,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling, removing_fleets
from scal.observation.super_periods import SuperPeriods
from scal.observation.user_likelihood import UserDensity, UserErrors, sd_parameters
from scal.population.variation import Varying
from scal.spec.f_parameters import f_per_rate
from scal.spec.likelihoods.measurements import LognormalIndex, MeasurementLikelihood, NormalIndex
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_WHOLE_STOCK = (
    "spawning_biomass",
    "depletion",
    "recruits",
    "pre_recruits",
    "recruitment_multiplier",
    "recruitment_deviation",
)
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
    """What indices see of an age-structured stock. Its arrays are by member of a sample's super-period."""

    fish: Sampling
    in_biomass: Array
    source: (
        Array | None
    )  # into _WHOLE_STOCK, the rates of the fleets and the deviations; -1 for a sample of fish
    area: Array | None  # into the areas and then all of them
    per_rate: Array  # [season, fleet], the mortality over a season for a unit of the rate that is indexed
    deviations: tuple[tuple[str, int], ...] = static()
    """The series that are indexed, each with its first year's position among the model's."""

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> AgeSampling:
        _, members = SuperPeriods.of(spec, samples_of(group))
        sections = {index.fleet: index.options for index in group}
        entries = [entry for entry in spec.entries if entry.name in indexed_deviations(spec)]
        columns = [*_WHOLE_STOCK, *removing_fleets(spec), *(entry.name for entry in entries)]

        def source_of(fleet: str) -> int:
            index = sections[fleet]
            if index.measures == "fishing_mortality":
                return columns.index(fleet, len(_WHOLE_STOCK))
            if index.deviations_of:
                return columns.index(f"{index.deviations_of}.deviations")
            return -1 if index.samples_fish else columns.index(index.measures)

        source = members["fleet"].map(source_of).to_numpy()
        return cls(
            fish=Sampling.of(spec, curves, members),
            in_biomass=members["fleet"].map(lambda fleet: sections[fleet].measures == "biomass").to_numpy(),
            source=source if np.any(source >= 0) else None,
            area=pd.Index([*areas, ""]).get_indexer(members["area"])
            if (areas := spec.settings.areas)
            else None,
            per_rate=np.column_stack(
                [f_per_rate(spec.settings)] * len(spec.settings.fisheries)
                + [spec.settings.calendar.durations] * len(spec.settings.predators)
            ),
            deviations=tuple((entry.name, entry.coordinates[0] - spec.years[0]) for entry in entries),
        )

    def indexed(self, stock: Population) -> Array:
        sampled = self.fish.totals(stock, self.in_biomass)
        if self.source is None:
            return sampled
        year = self.fish.year
        total = stock.years.spawning_biomass
        spawning = total[year]
        if self.area is not None and (by_area := stock.years.spawning_by_area) is not None:
            spawning = jnp.column_stack([by_area, total])[year, self.area]
        deviation = stock.recruitment_deviations[year]
        whole_stock = {
            "spawning_biomass": spawning,
            "depletion": spawning / stock.unfished_spawning_biomass,
            "recruits": stock.years.recruits[year],
            "pre_recruits": total[year] * jnp.exp(deviation),
            "recruitment_multiplier": jnp.exp(deviation),
            "recruitment_deviation": deviation,
        }
        deviations = [
            jnp.pad(stock.values[name], (first, len(total)))[year] for name, first in self.deviations
        ]
        rates = (stock.rates / self.per_rate)[year, self.fish.season]
        by_source = jnp.column_stack([*(whole_stock[name] for name in _WHOLE_STOCK), rates, *deviations])
        return jnp.where(self.source < 0, sampled, by_source[np.arange(len(year)), self.source])


def indexed_deviations(spec: Spec) -> list[str]:
    indices = (fleet.index for fleet in spec.settings.fleets.values())
    return sorted({f"{index.deviations_of}.deviations" for index in indices if index and index.deviations_of})


@pytree
class Response:
    """What an index is proportional to: (abundance + offset) ** (1 + extra_power)."""

    offset: Array
    extra_power: Array

    def of(self, abundance: Array) -> Array:
        is_linear = self.extra_power == 0
        shifted = abundance + self.offset
        # An index that can be negative has no power, and an empty stock must not spoil the gradient.
        return shifted * jnp.where(is_linear & (shifted <= 0), 1.0, shifted + TINY) ** self.extra_power


@pytree
class LaterErrors:
    """Draws one future observation of an index whose errors are not the usual lognormal."""

    sd: Array
    degrees_of_freedom: Array
    form: MeasurementLikelihood = static()

    def observed(self, expected: Array, deviate: Array) -> Array:
        """The bits of a standard normal `deviate` are the random key."""
        key = jax.lax.bitcast_convert_type(deviate, jnp.uint32)
        return self.form.simulate(key, expected, self.sd, self.degrees_of_freedom)


@pytree
class _OtherErrors:
    """A built-in likelihood other than the lognormal. Its arrays are by sample."""

    degrees_of_freedom: Array
    constant: Array
    form: MeasurementLikelihood = static()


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
    other_errors: _OtherErrors | None
    """Both are None under the lognormal."""
    periods: SuperPeriods
    member_series: Array  # [member]
    observed: Array  # [sample], with the added constant
    used: Array  # [sample]
    table_sd: Array  # [sample], 0 where the series has one SD
    added_prediction: Array  # [member]
    is_integrated: Array  # [series]
    is_mean_unbiased: Array  # [series]
    extra_sd_names: tuple[str | None, ...] = static()
    offset_names: tuple[str | None, ...] = static()
    power_names: tuple[str | None, ...] = static()
    counts: tuple[int, ...] = static()  # of each series' rows
    member_counts: tuple[int, ...] = static()

    @classmethod
    def stacking(cls, spec: Spec, group: Sequence[Series], sampling: IndexSampling[StockT]) -> Self:
        methods = [None if index.options.catchability else index.options.conditional for index in group]
        observed = column(group, "observed") + option(group, lambda index: index.options.added_constant)
        user_density = None
        other_errors = None
        form = group[0].form
        periods, members = SuperPeriods.of(spec, samples_of(group))
        member_series = pd.Index([index.fleet for index in group]).get_indexer(members["fleet"])
        if isinstance(form, MeasurementLikelihood) and form != _LOGNORMAL:
            degrees_of_freedom = option(group, lambda index: index.options.degrees_of_freedom or 1.0)
            constant = form.constant(observed, degrees_of_freedom) - omitted_logs(spec, form, observed)
            other_errors = _OtherErrors(degrees_of_freedom, constant, form)
        elif form != _LOGNORMAL:
            user_density = UserDensity.of(spec, group, observed, column(group, "sample_size"))
        return cls(
            series=StackedSeries.of(spec, group),
            sampling=sampling,
            catchability=tuple(
                Varying.of(
                    spec, name, list(members.loc[members["fleet"] == index.fleet, "year"]), "continued"
                )
                if name
                else None
                for name, index in zip(parameter_names(spec, group, "catchability"), group, strict=True)
            ),
            priors=None,
            user_density=user_density,
            other_errors=other_errors,
            periods=periods,
            member_series=member_series.astype(np.int32),
            offset_names=parameter_names(spec, group, "offset"),
            power_names=parameter_names(spec, group, "extra_power"),
            observed=observed,
            used=1.0 * column(group, "used"),
            table_sd=np.nan_to_num(column(group, "log_sd")),
            added_prediction=np.array([index.options.added_prediction + TINY for index in group])[
                member_series
            ],
            is_integrated=1.0 * (np.array(methods) == "integrated"),
            is_mean_unbiased=1.0 * (np.array(methods) == "mean"),
            extra_sd_names=parameter_names(spec, group, "extra_sd"),
            counts=tuple(len(index.rows) for index in group),
            member_counts=tuple(np.bincount(member_series).tolist()),
        )

    @property
    def shares_one_scale(self) -> bool:
        """Whether the series have one error scale, as under ASPIC's losses, in place of an SD each."""
        return False

    @property
    def _is_on_log_scale(self) -> bool:
        return not (self.other_errors and isinstance(self.other_errors.form, NormalIndex))

    def response(self, values: Values) -> Response | None:
        """By series. None if every index is proportional to abundance."""
        if not any(self.offset_names + self.power_names):
            return None
        zeros = jnp.zeros_like(self.series.weight)
        return Response(given_or(values, self.offset_names, zeros), given_or(values, self.power_names, zeros))

    def available(self, values: Values, stock: StockT) -> Array:
        """By sample: the expected index over its catchability. With log errors, means are of logs."""
        available = self.sampling.indexed(stock)
        if response := self.response(values):
            available = jax.tree.map(lambda by_series: rows(by_series, self.member_series), response).of(
                available
            )
        available += self.added_prediction
        if self.periods.sample is None:
            return available
        if self._is_on_log_scale:
            return jnp.exp(self.periods.mean(jnp.log(available)))
        q = self._catchability_of_members(values)
        return self.periods.mean(q * available) / self.periods.mean(q)

    def compare(self, values: Values, stock: StockT) -> Comparison:
        available = self.available(values, stock)
        if self.user_density:
            return self._under_user_density(self.user_density, values, available)
        if self.other_errors:
            flat = self._under_other_errors(self.other_errors, values, available)
        else:
            flat = self._under_flat_priors(values, available)
        return self.priors.applied(self, flat) if self.priors else flat

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """The added constant is not taken off again: that could give an index below zero."""
        rescaling = self.series.per_sample(present.estimates["catchability"] / true.estimates["catchability"])
        expected = rescaling * true.expected
        if self.user_density:
            return self.user_density.draw(key, self.series, values, expected, present.sd)
        if other := self.other_errors:
            return other.form.simulate(key, expected, present.sd, other.degrees_of_freedom)
        return _LOGNORMAL.simulate(key, expected, present.sd, None)

    def later_errors(
        self, values: Values, comparison: Comparison, row: int
    ) -> UserErrors | LaterErrors | None:
        """Of a series that continues as in this row. None if they are lognormal, or cannot be drawn."""
        if other := self.other_errors:
            return LaterErrors(comparison.sd[row], other.degrees_of_freedom[row], other.form)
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
            series.total(self.used * series.log_jacobian(jnp.log(self.observed)))
            + degrees_of_freedom * LOG_TWO_PI / 2,
        )
        return Comparison(
            negative_log_likelihood=kernel + integral_over_log_q + constant,
            by_sample=self.used * series.normal_negative_log_likelihood(error**2, 1.0, sd),
            expected=available * jnp.exp(log_q),
            residual=error / sd,
            sd=sd,
            estimates={"catchability": jnp.exp(self._mean(log_q)), "sd": self._mean(sd)},
        )

    def _under_other_errors(self, errors: _OtherErrors, values: Values, available: Array) -> Comparison:
        """A conditional catchability is the lognormal's."""
        series = self.series
        if self._is_on_log_scale:
            lognormal = self._under_flat_priors(values, available)
            expected = lognormal.expected
            catchability = lognormal.estimates["catchability"]
        else:
            q = self.periods.mean(self._catchability_of_members(values))
            expected = q * available
            catchability = self._mean(q)
        sd = self._row_sd(values) * sd_parameters(series, values)
        residual = errors.form.residual(self.observed, expected, sd)
        kernel = errors.form.kernel(residual, errors.degrees_of_freedom)
        by_sample = self.used * (kernel + series.normalising_constant(jnp.log(sd), errors.constant))
        estimates = {"catchability": catchability, "sd": self._mean(sd)}
        return Comparison(series.total(by_sample), by_sample, expected, residual, sd, estimates)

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
        is_parameter = np.repeat([parameter is not None for parameter in self.catchability], self.counts)
        return jnp.where(
            is_parameter, self.periods.mean(jnp.log(self._catchability_of_members(values))), log_q
        )

    def _catchability_of_members(self, values: Values) -> Array:
        """1 where it is not a parameter."""
        pairs = zip(self.catchability, self.member_counts, strict=True)
        return jnp.concatenate([jnp.broadcast_to(q.at(values) if q else 1.0, count) for q, count in pairs])

    def _mean(self, by_sample: Array) -> Array:
        return self.series.total(by_sample) / np.array(self.counts)
