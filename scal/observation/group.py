"""What every kind of observation shares: series stacked into a group, and the variance of each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, Scalar, pytree, static
from scal.spec.likelihoods.base import LOG_TWO_PI as LOG_TWO_PI
from scal.spec.likelihoods.base import TINY as TINY
from scal.spec.likelihoods.base import Likelihood
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

StockT = TypeVar("StockT", contravariant=True)

MIN_SD = 1e-4
"""The floor of a conditional SD, since a perfect fit would have an infinite density."""


@pytree
class Comparison:
    """Observations beside their predictions. The rows are those of the group's series, in order."""

    negative_log_likelihood: Array  # [series], before weighting
    by_sample: Array  # [sample], its part of that, given the nuisance parameters, and up to a constant
    expected: Array  # [row]
    residual: Array  # [row], standardised
    sd: Array  # [row], of the observation error; NaN where the likelihood has none
    estimates: dict[str, Array]  # by [series]: nuisance parameters, such as "sd"
    effective_size: Array | None = None  # [row], the effective sample size, under a likelihood of counts
    prior_penalty: Array | None = None  # what priors on the nuisance parameters add to the objective
    parts: dict[str, Array] | None = None  # of a single series' likelihood, which are terms of their own


@pytree
class StackedSeries:
    """The series of a group, with their samples end to end."""

    membership: Array  # [series, sample], 1 where the sample belongs to the series, and else 0
    weight: Array  # [series]
    names: tuple[str, ...] = static()
    sd_names: tuple[str | None, ...] = static()
    """The parameter that holds each series' SD, or None where it is estimated conditionally."""
    constants: str = static()
    is_of_logs: bool = static()
    """Whether a lognormal is the density of the log of an observation."""

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series]) -> StackedSeries:
        return cls(
            membership=np.repeat(np.eye(len(group)), [len(series.samples) for series in group], axis=1),
            weight=np.array([series.weight for series in group]),
            names=tuple(series.name for series in group),
            sd_names=parameter_names(spec, group, "sd"),
            constants=spec.settings.objective.constants,
            is_of_logs=spec.settings.objective.lognormal_density == "of_log",
        )

    @property
    def sample_count(self) -> int:
        return self.membership.shape[1]

    def total(self, by_sample: Array) -> Array:
        """The sum over each series' samples."""
        return self.membership @ by_sample

    def per_sample(self, by_series: Array) -> Array:
        """Each series' value, repeated for its samples."""
        return by_series @ self.membership

    def log_jacobian(self, log_observed: Array) -> Scalar:
        """What turns the negative log density of the log of an observation into that of the observation."""
        return 0.0 if self.is_of_logs else log_observed

    def normalising_constant(self, log_sd: Scalar, rest: Scalar) -> Scalar:
        """The part of a density's normalising constant, `log_sd + rest`, that `objective.constants` keeps."""
        if self.constants == "all":
            return log_sd + rest
        return log_sd if self.constants == "log_sd" else 0.0

    def normal_negative_log_likelihood(
        self, squares: Array, degrees_of_freedom: Scalar, sd: Array, log_jacobian: Scalar = 0.0
    ) -> Array:
        """From a sum of squared errors. With the conditional SD, it is half of SL.34-36 plus a constant."""
        rest = degrees_of_freedom * LOG_TWO_PI / 2 + log_jacobian
        return squares / (2 * sd**2) + self.normalising_constant(degrees_of_freedom * jnp.log(sd), rest)

    def sd(self, values: Values, squares: Array, degrees_of_freedom: Array) -> Array:
        """By series: its SD parameter, or else the conditional estimate (SL.32-33)."""
        conditional = jnp.sqrt(squares / jnp.maximum(degrees_of_freedom, 1) + MIN_SD**2)
        return given_or(values, self.sd_names, conditional)


class Group(Protocol[StockT]):
    """Series of one table under one likelihood."""

    @property
    def series(self) -> StackedSeries: ...

    def compare(self, values: Values, stock: StockT) -> Comparison: ...

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """New observations of the `true` stock by row, with the nuisance parameters of the `present` fit."""


def omitted_logs(spec: Spec, form: Likelihood, observed: np.ndarray) -> np.ndarray:
    """By row: what `objective.lognormal_density` takes off the likelihood's constant."""
    return form.log_of_value(observed) * (spec.settings.objective.lognormal_density == "of_log")


def parameter_names(spec: Spec, group: Sequence[Series], key: str) -> tuple[str | None, ...]:
    """By series: the name of the parameter at `key` of its section, or None where there is none."""
    names = (f"fleets.{series.fleet}.{series.section}.{key}" for series in group)
    return tuple(name if name in spec.parameters else None for name in names)


def given_or(values: Values, names: Sequence[str | None], otherwise: Array) -> Array:
    """By series: the named parameter where there is one."""
    if not any(names):
        return otherwise
    return jnp.stack([values[name] if name else otherwise[number] for number, name in enumerate(names)])


def column(group: Sequence[Series], name: str) -> np.ndarray:
    """A column of the rows of all the series, or NaN where the table has none."""
    return np.concatenate([series.rows.get(name, np.full(len(series.rows), np.nan)) for series in group])


def option(group: Sequence[Series], value: Callable[[Series], object]) -> np.ndarray:
    """A setting of each series, by row."""
    return np.repeat(np.array([value(series) for series in group]), [len(series.rows) for series in group])


def samples_of(group: Sequence[Series]) -> pd.DataFrame:
    return pd.concat([series.samples for series in group])


def sample_of_row(group: Sequence[Series]) -> np.ndarray:
    """By row: the number of its sample in the group."""
    first_sample = np.cumsum([0, *(len(series.samples) for series in group)])[:-1]
    offset = np.repeat(first_sample, [len(series.rows) for series in group])
    return (column(group, "sample_number") + offset).astype(np.int32)
