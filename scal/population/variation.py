"""Parameters that change in time: by blocks or a trend, then by a covariate, then by deviations."""

from __future__ import annotations

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.population.curves import normal_cdf
from scal.spec.dates import Afterwards, held_from, periods_held_from
from scal.spec.entries import block_names
from scal.spec.lookups import covariate
from scal.spec.model import Spec
from scal.spec.parameter import Covariate, Parameter, Trend, Variation
from scal.spec.periods import period_in
from scal.values import Values

_LOGIT_MARGIN = 1e-7  # a value on a limit of its range still has a logit


def _source(spec: Spec, name: str) -> tuple[str, Parameter]:
    """The parameter that holds the value of `name`, or of its log."""
    name = spec.parameters[name].same_as or name
    if spec.parameters[name].log:
        name += ".log"
    return name, spec.parameters[name]


def varies(spec: Spec, name: str) -> bool:
    return _source(spec, name)[1].varies


def states(
    spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None = None, hold: bool = True
) -> np.ndarray:
    """By [year, effect]: the block or the trend's year, the covariate's year and the deviation, from 1.

    0 stands for none, and one past the last deviation for their mean. Years of one state have one value.
    `afterwards` is for the years of a projection. Without `hold`, the last deviation is never carried on.
    """
    parameter = _source(spec, name)[1]
    table = np.zeros((len(years), 3), dtype=np.int32)
    at = np.array(years)
    if series := parameter.deviations:
        span = series.years(spec.years[0], spec.years[-1])
        at = np.minimum(at, span[-1]) if hold and series.afterwards == "hold" else at
        year = np.minimum(at, held_from(spec, span[-1], afterwards))
        table[:, 2] = np.where(np.isin(year, span), year - span[0] + 1, 0)
        table[year < span[0], 2] = {"base": 0, "hold": 1, "mean": len(span) + 1}[series.before]
        if series.afterwards == "mean":
            table[year > span[-1], 2] = len(span) + 1
    if parameter.trend:
        table[:, 0] = np.clip(at - spec.years[0] + 1, 0, len(spec.years))
    if parameter.covariate:
        given = covariate(spec.tables, parameter.covariate.name).index
        year = np.minimum(at, held_from(spec, given[-1], afterwards))
        table[:, 1] = np.where((year >= given[0]) & (year <= given[-1]), year - given[0] + 1, 0)
    if blocks := parameter.blocks:
        held = np.minimum(at, periods_held_from(spec, blocks, afterwards))
        table[:, 0] = [0 if (n := period_in(blocks, year)) is None else n + 1 for year in held]
    return table


@pytree
class _Trend:
    year: Array  # [year], and no later than the model's last
    span: Array  # [2], the model's first and last years
    limits: Array | None  # [2]
    scale: str = static()
    cdf: str = static()

    def at(self, base: Array, final: Array, midpoint: Array, width: Array) -> Array:
        first, last = self.span
        if self.limits is not None:
            lower, upper = self.limits
            if self.scale == "logit":  # offsets from the base value, and from two thirds of the years
                final = jax.nn.sigmoid(_logit(base, self.limits) + 2 * final)
                midpoint = jax.nn.sigmoid(math.log(2) + 2 * midpoint)
            final = lower + (upper - lower) * final
            midpoint = first + (last - first) * midpoint
        share = normal_cdf((jnp.append(self.span, self.year) - midpoint) / width, self.cdf)
        return base + (final - base) * (share[2:] - share[0]) / (share[1] - share[0])


@pytree
class Varying:
    """A parameter's value in each of some years."""

    block: Array | None  # [year], as in `states`
    trend: _Trend | None
    covariate: Array | None  # [year]
    has_covariate: Array | None  # [year], where a logit effect acts
    covariate_limits: Array | None  # [2]
    deviation_limits: Array | None  # [2]
    deviation: Array | None  # [year]
    name: str = static()
    source: str = static()
    relative_to: str | None = static()
    blocks: tuple[str, ...] = static()
    block_effect: str = static()
    covariate_effect: str | None = static()
    deviation_effect: str | None = static()
    deviation_form: str | None = static()
    takes_mean_deviation: bool = static()

    @classmethod
    def of(cls, spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None = None) -> Varying:
        source, parameter = _source(spec, name)
        block, position, deviation = states(spec, name, years, afterwards).T
        series = parameter.deviations
        covariate_values = None
        if parameter.covariate:
            given = covariate(spec.tables, parameter.covariate.name)
            covariate_values = given.reindex(given.index[0] + position - 1, fill_value=0.0).to_numpy()
        trend = None
        if parameter.trend:
            trend = _Trend(
                year=1.0 * spec.years[0] + np.maximum(block - 1, 0),
                span=np.array([spec.years[0], spec.years[-1]], float),
                limits=_limits(parameter.trend),
                scale=parameter.trend.scale,
                cdf=spec.settings.objective.normal_cdf,
            )
        return cls(
            block=block if parameter.blocks else None,
            trend=trend,
            has_covariate=position > 0 if parameter.covariate and parameter.covariate.range else None,
            covariate_limits=_limits(parameter.covariate),
            deviation_limits=_limits(series),
            takes_mean_deviation=bool(series and "mean" in (series.before, series.afterwards)),
            covariate=covariate_values,
            deviation=deviation if series else None,
            name=spec.parameters[name].same_as or name,
            source=source,
            relative_to=spec.parameters[source.removesuffix(".log")].relative_to,
            blocks=tuple(block_names(source, parameter)),
            block_effect=parameter.block_effect,
            covariate_effect=parameter.covariate.effect if parameter.covariate else None,
            deviation_effect=series.effect if series else None,
            deviation_form=series.form if series else None,
        )

    @property
    def parameter_names(self) -> set[str]:
        names = {self.name, *self.blocks}
        if self.trend is not None:
            names.update(self._trend_names)
        if self.covariate is not None:
            names.add(f"{self.source}.covariate.coefficient")
        if self.covariate_effect == "logistic":
            names.add(f"{self.source}.covariate.midpoint")
        if self.deviation is not None:
            names |= {f"{self.source}.deviations", f"{self.source}.deviations.sd"}
        if self.deviation_form == "autoregressive":
            names.add(f"{self.source}.deviations.correlation")
        return names

    @property
    def _trend_names(self) -> list[str]:
        return [f"{self.source}.trend.{key}" for key in ("final", "midpoint", "width")]

    def at(self, values: Values) -> Array:
        """By year, or one number if it never changes."""
        value = values[self.source]
        if self.block is not None and self.block_effect == "replace":
            value = rows(values.stack((self.source, *self.blocks)), self.block)
        elif self.block is not None:
            changes = jnp.pad(values.stack(self.blocks), (1, 0))
            if self.block_effect == "step":
                changes = jnp.cumsum(changes)
            value = _changed(value, self.block_effect, rows(changes, self.block))
        if self.trend is not None:
            value = self.trend.at(value, *(values[name] for name in self._trend_names))
        if self.covariate is not None:
            covariate = self.covariate
            if self.covariate_effect == "logistic":
                covariate = covariate - values[f"{self.source}.covariate.midpoint"]
            change = values[f"{self.source}.covariate.coefficient"] * covariate
            changed = _changed(value, self.covariate_effect, change, self.covariate_limits)
            value = changed if self.has_covariate is None else jnp.where(self.has_covariate, changed, value)
        if self.deviation is not None:
            series = _accumulated(values, f"{self.source}.deviations", self.deviation_form)
            if self.takes_mean_deviation:
                series = jnp.append(series, series.mean())
            change = rows(jnp.pad(series, (1, 0)), self.deviation)
            changed = _changed(value, self.deviation_effect, change, self.deviation_limits)
            value = (
                changed if self.deviation_limits is None else jnp.where(self.deviation > 0, changed, value)
            )
        if self.source == self.name:
            return value
        return jnp.exp(value) * (values[self.relative_to] if self.relative_to else 1.0)


def _limits(section: Trend | Covariate | Variation | None) -> np.ndarray | None:
    return np.array(section.range, float) if section and section.range else None


def _logit(value: Array, limits: Array) -> Array:
    return jnp.log((value - limits[0] + _LOGIT_MARGIN) / (limits[1] - value + _LOGIT_MARGIN))


def _changed(value: Array, effect: str | None, change: Array, limits: Array | None = None) -> Array:
    match effect:
        case "logit" if limits is not None:
            return limits[0] + (limits[1] - limits[0]) * jax.nn.sigmoid(_logit(value, limits) + change)
        case "logistic":
            return value * 2 * jax.nn.sigmoid(change)
        case "multiply":
            return value * jnp.exp(change)
        case "add" | "step":
            return value + change
    raise ValueError(f"There is no effect {effect!r}.")


def _accumulated(values: Values, name: str, form: str | None) -> Array:
    steps = values[f"{name}.sd"] * values[name]
    match form:
        case "independent":
            return steps
        case "random_walk":
            return jnp.tri(len(steps)) @ steps
        case "autoregressive":
            correlation = values[f"{name}.correlation"]

            def advance(last: jax.Array, step: jax.Array) -> tuple[jax.Array, jax.Array]:
                deviation = correlation * last + step
                return deviation, deviation

            return jax.lax.scan(advance, jnp.zeros(()), jnp.asarray(steps))[1]
    raise ValueError(f"There is no form of deviations {form!r}.")
