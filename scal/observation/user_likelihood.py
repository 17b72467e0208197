"""Observations under a user's likelihood, whose functions are mapped over the observations or samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, rows, static
from scal.observation.group import (
    Comparison,
    StackedSeries,
    column,
    given_or,
    parameter_names,
    sample_of_row,
)
from scal.observation.sampling import Population
from scal.spec.layouts import COMPOSITIONS
from scal.spec.likelihoods.user import UserLikelihood
from scal.spec.model import Spec
from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem
from scal.spec.series import Series, require_simulators
from scal.values import Values

_FAR = 100.0  # the factor between an observation and a prediction that no density should prefer


@pytree
class UserErrors:
    """Draws one future observation of an index."""

    named: dict[str, Array]
    simulator: Part = static()

    def observed(self, expected: Array, deviate: Array) -> Array:
        """The bits of a standard normal `deviate` are the random key."""
        key = jax.lax.bitcast_convert_type(deviate, jnp.uint32)
        return _call(self.simulator, (), (key, expected), self.named)


@pytree
class UserDensity:
    """A unit is what the user's functions take: one row, or the compared rows of one composition."""

    batches: tuple[Array, ...]
    """The rows of units of one shape, by [unit] or by [unit, bin]."""
    sample: Array  # [row]
    used: Array  # [row]
    sample_size: Array  # [row]
    parameter_names: tuple[tuple[str, ...], ...] = static()  # by the form's parameter, and then by series
    form: UserLikelihood = static()

    @classmethod
    def of(
        cls, spec: Spec, group: Sequence[Series], observed: np.ndarray, sample_size: np.ndarray
    ) -> UserDensity:
        form = group[0].form
        assert isinstance(form, UserLikelihood)
        sample = sample_of_row(group)
        batches = _samples_by_length(group, sample) if group[0].table in COMPOSITIONS else None
        density = cls(
            batches=(np.arange(len(sample), dtype=np.int32),) if batches is None else batches,
            sample=sample,
            used=column(group, "used"),
            sample_size=sample_size,
            parameter_names=tuple(
                tuple(map(str, parameter_names(spec, group, f"likelihood.{key}"))) for key in form.parameters
            ),
            form=form,
        )
        density._require_log_density(spec, observed, is_proportion=group[0].table == "proportion_female")
        return density

    def compare(
        self, series: StackedSeries, values: Values, observed: Array, expected: Array, sd: Array
    ) -> Comparison:
        """`observed`, `expected` and `sd` are by row."""
        named = self._named(series, values, sd)
        by_sample = jnp.zeros(series.sample_count)
        residual = jnp.full(len(self.sample), jnp.nan)
        for batch in self.batches:
            first_row = _first_row(batch)
            is_used = rows(self.used, first_row)
            arguments = (
                rows(observed, batch),
                _constant_unless(rows(self.used, batch), rows(expected, batch)),
            )
            of_units = {
                key: _constant_unless(is_used, rows(value, first_row)) for key, value in named.items()
            }
            log_density = _mapped(self.form.log_density, (), arguments, of_units)
            by_sample = by_sample.at[rows(self.sample, first_row)].add(jnp.where(is_used, -log_density, 0.0))
            if self.form.residual:
                residual = residual.at[batch].set(
                    _mapped(self.form.residual, batch.shape[1:], arguments, of_units)
                )
        shown_sd = sd if self.form.needs_sd else jnp.full_like(residual, jnp.nan)
        return Comparison(series.total(by_sample), by_sample, expected, residual, shown_sd, {})

    def draw(self, key: Array, series: StackedSeries, values: Values, expected: Array, sd: Array) -> Array:
        """By row, and 0 in a row of compositions that is not compared."""
        require_simulators(dict.fromkeys(series.names, self.form))
        simulator = self.form.simulator
        assert simulator
        named = self._named(series, values, sd)
        keys = jax.random.split(key, len(self.sample))
        drawn = jnp.zeros(len(self.sample))
        for batch in self.batches:
            first_row = _first_row(batch)
            of_units = {name: rows(value, first_row) for name, value in named.items()}
            arguments = (keys[first_row], rows(expected, batch))
            drawn = drawn.at[batch].set(_mapped(simulator, batch.shape[1:], arguments, of_units))
        return drawn

    def errors_of_row(self, series: StackedSeries, values: Values, sd: Array, row: int) -> UserErrors | None:
        if self.form.simulator is None:
            return None
        named = {name: by_row[row] for name, by_row in self._named(series, values, sd).items()}
        return UserErrors(named, self.form.simulator)

    def _named(self, series: StackedSeries, values: Values, sd: Array) -> dict[str, Array]:
        """The data and parameters that the density takes by name, each by row."""
        named: dict[str, Array] = {
            key: rows(series.per_sample(values.stack(names)), self.sample)
            for key, names in zip(self.form.parameters, self.parameter_names, strict=True)
        }
        if self.form.needs_sd:
            named["sd"] = sd
        if self.form.needs_sample_size:
            named["sample_size"] = self.sample_size
        return named

    def _require_log_density(self, spec: Spec, observed: np.ndarray, is_proportion: bool) -> None:
        """Refuse a function of the wrong sign: one that is higher far from an observation than at it."""
        starts = [spec.parameters[names[0]].value for names in self.parameter_names]
        if None in starts or not self.batches:
            return
        batch = self.batches[-1]
        unit = batch[np.argmax(observed[_first_row(batch)])]
        near = observed[unit]
        if near.ndim:
            nearly_all_in_rarest = 1 + _FAR**2 * (np.arange(len(near)) == near.argmin())
            far = [nearly_all_in_rarest / nearly_all_in_rarest.sum()]
            near = (near + 1e-6) / (near + 1e-6).sum()
        elif is_proportion:
            near = np.clip(near, 1 / _FAR, 1 - 1 / _FAR)
            far = [np.float64(_FAR**-2 if near > 0.5 else 1 - _FAR**-2)]
        else:
            far = [near / _FAR, near * _FAR]
        named: dict[str, Scalar | None] = dict(zip(self.form.parameters, starts, strict=True))
        named |= {"sd": 0.5, "sample_size": self.sample_size[np.ravel(unit)[0]]}
        at_near, *at_far = (
            float(_call(self.form.log_density, (), (observed[unit], expected), named))
            for expected in (near, *far)
        )
        if all(at_near < value - 1e-6 for value in at_far):
            what = "it is higher for a prediction far from an observation than for one that matches it"
            remedy = "Return the log density, not its negative."
            raise InputError(Problem(f"part '{self.form.name}'", what, remedy))


def _samples_by_length(group: Sequence[Series], sample: np.ndarray) -> tuple[np.ndarray, ...]:
    compared = np.flatnonzero(np.concatenate([series.comparable for series in group])).astype(np.int32)
    lengths = np.bincount(sample[compared])[sample[compared]]
    return tuple(compared[lengths == length].reshape(-1, length) for length in np.unique(lengths))


def _first_row(batch: Array) -> Array:
    return batch if batch.ndim == 1 else batch[:, 0]


def _constant_unless(is_used: Array, value: Array) -> Array:
    """A unit that is not used may have no finite density, and must not spoil the gradient."""
    return jnp.where(is_used, value, jax.lax.stop_gradient(value))


def _call(
    part: Part, shape: tuple[int, ...], arguments: Sequence[Array], named: Mapping[str, Scalar | None]
) -> Array:
    """With those of `named` that the function takes."""
    taken = part.arguments(after=len(arguments)) or ()
    return part.array(
        shape, *map(jnp.asarray, arguments), **{key: named[key] for key in taken if key in named}
    )


def _mapped(
    part: Part, shape: tuple[int, ...], arguments: Sequence[Array], named: Mapping[str, Array]
) -> Array:
    """The function's result of `shape` for each unit."""
    return jax.vmap(lambda positional, by_name: _call(part, shape, positional, by_name))(arguments, named)


class Predictor(Protocol):
    def predicted(self, stock: Population) -> tuple[Array, Array | None]:
        """By row: the expected value, and its SD unless that is a parameter of the series."""


@pytree
class UserObservations:
    """Single numbers other than indices: discards, mean sizes, sizes at age or proportions female."""

    series: StackedSeries
    predictor: Predictor
    observed: Array  # [row]
    density: UserDensity

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series], predictor: Predictor) -> UserObservations:
        observed = column(group, "observed")
        density = UserDensity.of(spec, group, observed, column(group, "sample_size"))
        return cls(StackedSeries.of(spec, group), predictor, observed, density)

    def compare(self, values: Values, stock: Population) -> Comparison:
        expected, sd = self.predictor.predicted(stock)
        if sd is None:
            sd = rows(sd_parameters(self.series, values), self.density.sample)
        return self.density.compare(self.series, values, self.observed, expected, sd)

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        return self.density.draw(key, self.series, values, true.expected, true.sd)


def sd_parameters(series: StackedSeries, values: Values) -> Array:
    """By sample: the parameter `sd` of its series, or 1 where it has none."""
    return series.per_sample(given_or(values, series.sd_names, jnp.ones_like(series.weight)))
