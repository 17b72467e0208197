"""Parameters that change in time: by blocks, then by a covariate, then by deviations."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.spec.dates import Afterwards, held_from, periods_held_from
from scal.spec.entries import block_names
from scal.spec.lookups import covariate
from scal.spec.model import Spec
from scal.spec.parameter import Parameter
from scal.spec.periods import period_in
from scal.values import Values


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
    """By [year, effect]: the block, the covariate's year and the deviation, from 1, or 0 for none.

    Years of one state have one value. `afterwards` is for the years of a projection. Without `hold`, the last
    deviation's state is never carried on.
    """
    parameter = _source(spec, name)[1]
    table = np.zeros((len(years), 3), dtype=np.int32)
    at = np.array(years)
    if series := parameter.deviations:
        span = series.years(spec.years[0], spec.years[-1])
        at = np.minimum(at, span[-1]) if hold and series.afterwards == "hold" else at
        year = np.minimum(at, held_from(spec, span[-1], afterwards))
        table[:, 2] = np.where(np.isin(year, span), year - span[0] + 1, 0)
    if parameter.covariate:
        given = covariate(spec.tables, parameter.covariate.name).index
        year = np.minimum(at, held_from(spec, given[-1], afterwards))
        table[:, 1] = np.where((year >= given[0]) & (year <= given[-1]), year - given[0] + 1, 0)
    if blocks := parameter.blocks:
        held = np.minimum(at, periods_held_from(spec, blocks, afterwards))
        table[:, 0] = [0 if (n := period_in(blocks, year)) is None else n + 1 for year in held]
    return table


@pytree
class Varying:
    """A parameter's value in each of some years."""

    block: Array | None  # [year], as in `states`
    covariate: Array | None  # [year]
    deviation: Array | None  # [year]
    name: str = static()
    source: str = static()
    relative_to: str | None = static()
    blocks: tuple[str, ...] = static()
    block_effect: str = static()
    covariate_effect: str | None = static()
    deviation_effect: str | None = static()
    deviation_form: str | None = static()

    @classmethod
    def of(cls, spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None = None) -> Varying:
        source, parameter = _source(spec, name)
        block, position, deviation = states(spec, name, years, afterwards).T
        series = parameter.deviations
        covariate_values = None
        if parameter.covariate:
            given = covariate(spec.tables, parameter.covariate.name)
            covariate_values = given.reindex(given.index[0] + position - 1, fill_value=0.0).to_numpy()
        return cls(
            block=block if parameter.blocks else None,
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
        if self.covariate is not None:
            names.add(f"{self.source}.covariate.coefficient")
        if self.deviation is not None:
            names |= {f"{self.source}.deviations", f"{self.source}.deviations.sd"}
        if self.deviation_form == "autoregressive":
            names.add(f"{self.source}.deviations.correlation")
        return names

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
        if self.covariate is not None:
            coefficient = values[f"{self.source}.covariate.coefficient"]
            value = _changed(value, self.covariate_effect, coefficient * self.covariate)
        if self.deviation is not None:
            series = _accumulated(values, f"{self.source}.deviations", self.deviation_form)
            value = _changed(value, self.deviation_effect, rows(jnp.pad(series, (1, 0)), self.deviation))
        if self.source == self.name:
            return value
        return jnp.exp(value) * (values[self.relative_to] if self.relative_to else 1.0)


def _changed(value: Array, effect: str | None, change: Array) -> Array:
    match effect:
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
