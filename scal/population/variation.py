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
    name += ".log" if spec.parameters[name].log else ""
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
    parameter, found = _source(spec, name)[1], np.zeros((len(years), 3), dtype=np.int32)
    at = np.array(years)
    if series := parameter.deviations:
        span = series.years(spec.years[0], spec.years[-1])
        at = np.minimum(at, span[-1]) if hold and series.afterwards == "hold" else at
        year = np.minimum(at, held_from(spec, span[-1], afterwards))
        found[:, 2] = np.where(np.isin(year, span), year - span[0] + 1, 0)
    if parameter.covariate:
        given = covariate(spec.tables, parameter.covariate.name).index
        year = np.minimum(at, held_from(spec, given[-1], afterwards))
        found[:, 1] = np.where((year >= given[0]) & (year <= given[-1]), year - given[0] + 1, 0)
    if blocks := parameter.blocks:
        held = np.minimum(at, periods_held_from(spec, blocks, afterwards))
        found[:, 0] = [0 if (n := period_in(blocks, year)) is None else n + 1 for year in held]
    return found


@pytree
class Varying:
    """A parameter's value in each of some years."""

    block: Array | None  # [year], as in `states`
    covariate: Array | None  # [year]
    deviation: Array | None  # [year]
    name: str = static()
    source: str = static()
    times: str | None = static()
    blocks: tuple[str, ...] = static()
    effects: tuple[str, ...] = static()
    """Of the blocks, the covariate and the deviations, and then the form of the deviations."""

    @classmethod
    def of(cls, spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None = None) -> Varying:
        source, parameter = _source(spec, name)
        block, position, deviation = states(spec, name, years, afterwards).T
        effect, series, x = parameter.covariate, parameter.deviations, None
        if effect:
            given = covariate(spec.tables, effect.name)
            x = given.reindex(given.index[0] + position - 1, fill_value=0.0).to_numpy()
        return cls(
            block=block if parameter.blocks else None,
            covariate=x,
            deviation=deviation if series else None,
            name=spec.parameters[name].same_as or name,
            source=source,
            times=spec.parameters[source.removesuffix(".log")].relative_to,
            blocks=tuple(block_names(source, parameter)),
            effects=(
                parameter.block_effect,
                effect.effect if effect else "",
                *((series.effect, series.form) if series else ("", "")),
            ),
        )

    @property
    def parameter_names(self) -> set[str]:
        names = {self.name, *self.blocks}
        if self.covariate is not None:
            names.add(f"{self.source}.covariate.coefficient")
        if self.deviation is not None:
            keys = ["", ".sd"] + [".correlation"] * (self.effects[3] == "autoregressive")
            names |= {f"{self.source}.deviations{key}" for key in keys}
        return names

    def at(self, values: Values) -> Array:
        """By year, or one number if it never changes."""
        value, (by_block, by_covariate, by_deviation, form) = values[self.source], self.effects
        if self.block is not None and by_block == "replace":
            value = rows(values.stack((self.source, *self.blocks)), self.block)
        elif self.block is not None:
            changes = jnp.pad(values.stack(self.blocks), (1, 0))
            value = _changed(
                value, by_block, rows(jnp.cumsum(changes) if by_block == "step" else changes, self.block)
            )
        if self.covariate is not None:
            value = _changed(
                value, by_covariate, values[f"{self.source}.covariate.coefficient"] * self.covariate
            )
        if self.deviation is not None:
            series = _accumulated(values, f"{self.source}.deviations", form)
            value = _changed(value, by_deviation, rows(jnp.pad(series, (1, 0)), self.deviation))
        if self.source == self.name:
            return value
        return jnp.exp(value) * (values[self.times] if self.times else 1.0)


def _changed(value: Array, effect: str, change: Array) -> Array:
    return value * jnp.exp(change) if effect == "multiply" else value + change


def _accumulated(values: Values, name: str, form: str) -> Array:
    steps = values[f"{name}.sd"] * values[name]
    if form != "autoregressive":
        return jnp.tri(len(steps)) @ steps if form == "random_walk" else steps
    correlation = values[f"{name}.correlation"]
    return jax.lax.scan(lambda last, step: (correlation * last + step,) * 2, jnp.zeros(()), steps)[1]
