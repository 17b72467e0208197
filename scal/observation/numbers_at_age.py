"""Catches and indices in numbers at age, with lognormal errors that may be correlated over ages."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static, sums
from scal.observation.group import (
    LOG_TWO_PI,
    TINY,
    Comparison,
    StackedSeries,
    column,
    option,
    sample_of_row,
    samples_of,
)
from scal.observation.sampling import CurveNumbers, Population, Sampling
from scal.population.variation import Varying, varies
from scal.spec.age_groups import group_by_age
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values


def _names_by_age(spec: Spec, series: Series, key: str) -> dict[int, str]:
    groups = group_by_age(getattr(series.options, key) or (), spec.ages)
    return {age: f"fleets.{series.fleet}.{series.section}.{key}.{group}" for age, group in groups.items()}


@pytree
class _ByRow:
    """A parameter that groups of ages share."""

    position: Array  # [row], into `names`, and one past them where a row has none
    varying: tuple[tuple[Varying, Array], ...]
    """Those that change in time, each with its rows."""
    names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series], key: str) -> _ByRow | None:
        by_series = ((_names_by_age(spec, series, key), series.rows["age"].tolist()) for series in group)
        return cls.named(spec, group, [names.get(age, "") for names, ages in by_series for age in ages])

    @classmethod
    def named(cls, spec: Spec, group: Sequence[Series], by_row: Sequence[str]) -> _ByRow | None:
        """None if no row has one."""
        names = [name for name in dict.fromkeys(by_row) if name]
        years = column(group, "year")
        varying = {name: np.flatnonzero(np.array(by_row) == name) for name in names if varies(spec, name)}
        position = {name: number for number, name in enumerate([*names, ""])}
        if not names:
            return None
        return cls(
            np.array([position[name] for name in by_row], np.int32),
            tuple((Varying.of(spec, name, years[at].tolist()), at) for name, at in varying.items()),
            tuple(names),
        )

    @property
    def is_given(self) -> Array:
        return self.position < len(self.names)

    def logs(self, values: Values) -> Array:
        """By row, with 0 where there is none."""
        logs = rows(jnp.append(jnp.log(values.stack(self.names)), 0.0), self.position)
        for parameter, at in self.varying:
            logs = logs.at[at].set(jnp.log(parameter.at(values)))
        return logs

    def at(self, values: Values) -> Array:
        """By row, with 1 where there is none."""
        return rows(jnp.append(values.stack(self.names), 1.0), self.position)


@pytree
class _AgeCorrelation:
    """A sample's errors are a Markov chain over ages. Across an unused age, the correlations multiply."""

    previous: Array  # [row], the used row of the next younger age, or the row itself
    follows: Array  # [row], 1 where that row's error is correlated with this one's
    between: Array  # [row, parameter], how often each correlation lies between the two
    names: tuple[str, ...] = static()
    longest: int = static()

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series]) -> _AgeCorrelation | None:
        by_series = [_names_by_age(spec, series, "correlation") for series in group]
        names = list(dict.fromkeys(name for by_age in by_series for name in by_age.values()))
        if not names:
            return None
        sample = sample_of_row(group)
        age = column(group, "age").astype(int)
        number = np.repeat(np.arange(len(group)), [len(series.rows) for series in group])
        previous = np.arange(len(age), dtype=np.int32)
        between = np.zeros((len(age), len(names)))
        used = np.flatnonzero(column(group, "used"))
        for younger, row in itertools.pairwise(used):
            links = [by_series[number[row]].get(at) for at in range(age[younger], age[row])]
            if sample[younger] == sample[row] and all(links):
                previous[row] = younger
                np.add.at(between[row], [names.index(str(link)) for link in links], 1)
        return cls(previous, np.sign(between.sum(axis=1)), between, tuple(names), len(spec.ages))

    def with_previous(self, values: Values) -> Array:
        """By row."""
        return self.follows * jnp.exp(self.between @ jnp.log(values.stack(self.names)))

    def decorrelated(self, values: Values, errors: Array) -> tuple[Array, Array]:
        """By row: its standardised error given the younger ages', and the log of the share of its SD left."""
        correlation = self.with_previous(values)
        variance = 1 - correlation**2
        independent = (errors - correlation * rows(errors, self.previous)) / jnp.sqrt(variance)
        return independent, jnp.log(variance) / 2

    def correlated(self, values: Values, independent: Array) -> Array:
        correlation = self.with_previous(values)
        steps = jnp.sqrt(1 - correlation**2) * independent
        return jax.lax.fori_loop(
            0, self.longest, lambda _, errors: correlation * rows(errors, self.previous) + steps, steps
        )


@pytree
class NumbersAtAge:
    """The prediction is the median. A fishery's numbers are its catch, and a survey's are an index."""

    series: StackedSeries
    fish: Sampling
    fishery: Array  # [sample], its position among the fisheries, or one past them for a survey
    sample: Array  # [row]
    position: Array  # [row], into [sample * age], and then into those ages as plus groups
    log_observed: Array  # [row], 0 where it is not used
    used: Array  # [row]
    log_row_sd: Array  # [row]: the log of the table's log_sd, or of the factor that its weight gives the SD
    has_table_sd: Array  # [row]
    catchability: _ByRow | None
    multiplier: _ByRow | None
    power: _ByRow | None
    sd: _ByRow | None
    variance_power: _ByRow | None
    correlation: _AgeCorrelation | None
    missing: Array | None  # [row], 1 for a 0 that is a random effect and has a variance power
    counts_missing: Array
    """1 while the mode of the states is sought, and otherwise 0."""
    has_plus_groups: bool = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers, group: Sequence[Series]) -> NumbersAtAge:
        fisheries = spec.settings.fisheries
        samples = samples_of(group)
        sample = sample_of_row(group)
        age = column(group, "age").astype(int) - spec.ages[0]
        is_plus = (column(group, "plus_group") == 1) & (age < len(spec.ages) - 1)
        used = column(group, "used")
        table_sd = column(group, "log_sd")
        fishery = {name: number for number, name in enumerate(fisheries)}
        multipliers = (f"fleets.{fleet}.catch_multiplier" for fleet in option(group, lambda s: s.fleet))
        variance_power = _ByRow.of(spec, group, "variance_power")
        missing = None
        if variance_power and spec.settings.objective.missing_numbers == "random_effects":
            is_fitted = (column(group, "fitted") == 1) & (column(group, "withheld") != 1)
            missing = 1.0 * (is_fitted & (column(group, "observed") == 0) & variance_power.is_given)
        return cls(
            series=StackedSeries.of(spec, group),
            fish=Sampling.of(spec, curves, samples, as_caught=True),
            fishery=np.array([fishery.get(name, len(fishery)) for name in samples["fleet"]], np.int32),
            sample=sample,
            position=((is_plus * len(samples) + sample) * len(spec.ages) + age).astype(np.int32),
            log_observed=np.log(np.where(used, column(group, "observed"), 1.0)),
            used=1.0 * used,
            log_row_sd=np.nan_to_num(
                np.log(np.where(table_sd > 0, table_sd, column(group, "weight") ** -0.5))
            ),
            has_table_sd=table_sd > 0,
            catchability=_ByRow.of(spec, group, "catchability"),
            multiplier=_ByRow.named(spec, group, [name * (name in spec.parameters) for name in multipliers]),
            power=_ByRow.of(spec, group, "power"),
            sd=_ByRow.of(spec, group, "sd"),
            variance_power=variance_power,
            correlation=_AgeCorrelation.of(spec, group),
            missing=missing,
            counts_missing=np.zeros(()),
            has_plus_groups=bool(is_plus.any()),
        )

    def with_missing(self) -> NumbersAtAge:
        """With the density of each missing value at its mode, which depends on the states through its SD."""
        return dataclasses.replace(self, counts_missing=np.ones(()))

    def log_expected(self, values: Values, stock: Population) -> Array:
        f = stock.years.seasons.f
        f = jnp.concatenate([f, jnp.ones((*f.shape[:2], 1))], axis=2)
        numbers = self.fish.at_age(stock) * f[self.fish.year, self.fish.season, self.fishery][:, None]
        if self.has_plus_groups:
            numbers = jnp.stack([numbers, numbers @ np.tri(numbers.shape[1])])
        log_expected = jnp.log(rows(numbers.ravel(), self.position) + TINY)
        if self.power:
            log_expected *= self.power.at(values)
        for factor in filter(None, (self.catchability, self.multiplier)):
            log_expected += factor.logs(values)
        return log_expected

    def log_sd(self, values: Values, log_expected: Array) -> Array:
        """The log of each row's SD.

        With a variance power p, the variance of the numbers is sd**2 * expected**p (Breivik and others 2021).
        """
        if self.sd is None:
            return self.log_row_sd
        log_sd = self.sd.logs(values)
        if power := self.variance_power:
            has_variance = self.used if self.missing is None else self.used + self.missing
            variance = jax.nn.softplus(2 * log_sd + (power.at(values) - 2) * has_variance * log_expected)
            log_sd = jnp.where(power.is_given, jnp.log(variance) / 2, log_sd)
        return self.log_row_sd + jnp.where(self.has_table_sd, 0.0, log_sd)

    def compare(self, values: Values, stock: Population) -> Comparison:
        log_expected = self.log_expected(values, stock)
        log_sd = self.log_sd(values, log_expected)
        residual = self.used * (self.log_observed - log_expected) * jnp.exp(-log_sd)
        independent, log_scale = residual, log_sd
        if self.correlation:
            independent, log_share = self.correlation.decorrelated(values, residual)
            log_scale = log_sd + log_share
        rest = LOG_TWO_PI / 2 + self.series.log_jacobian(self.log_observed)
        by_row = self.used * (independent**2 / 2 + self.series.normalising_constant(log_scale, rest))
        if self.missing is not None:
            by_row += self.counts_missing * self.missing * log_sd
        by_sample = sums(by_row, self.sample, self.series.sample_count)
        expected = jnp.exp(log_expected)
        return Comparison(self.series.total(by_sample), by_sample, expected, residual, jnp.exp(log_sd), {})

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        errors: Array = jax.random.normal(key, self.used.shape)
        if self.correlation:
            errors = self.correlation.correlated(values, errors)
        return true.expected * jnp.exp(true.sd * errors)
