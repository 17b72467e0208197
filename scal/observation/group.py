"""What every kind of observation shares: series stacked into a group, and the variance of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array, pytree, static
from scal.observation.sampling import Population
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

LOG_TWO_PI = math.log(2 * math.pi)
TINY = 1e-100
"""Added before a log, so that a prediction of nothing stays finite."""
LEAST_SD = 1e-4
"""Under a conditional SD, since a perfect fit would have an infinite density."""


@pytree
class Comparison:
    """Observations beside their predictions. The rows are those of the group's series, in order."""

    negative_log_likelihood: Array  # [series], the negative log density before weighting
    by_sample: Array  # [sample], its part of that, with nuisance parameters as known, and but for a constant
    expected: Array  # [row]
    residual: Array  # [row], standardised
    spread: Array  # [row], the SD of the error, or the sample size
    estimates: dict[str, Array]  # by [series]: nuisance parameters, such as "sd"
    prior_penalty: Array | None = None  # what priors on those parameters add to the objective


@pytree
class Members:
    """The series of a group."""

    belongs: Array  # [series, sample], 1 or 0
    weight: Array  # [series]
    names: tuple[str, ...] = static()
    sd_names: tuple[str | None, ...] = static()
    """The parameter that holds each series' SD, or None where it is estimated conditionally."""
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec, series: Sequence[Series]) -> Members:
        return cls(
            belongs=np.repeat(np.eye(len(series)), [len(one.samples) for one in series], axis=1),
            weight=np.array([one.weight for one in series]),
            names=tuple(one.name for one in series),
            sd_names=parameter_names(spec, series, "sd"),
            constants=spec.settings.objective.constants,
        )

    def completion(self, log_sd: Array, rest: Array) -> Array:
        """What the objective keeps of the two parts that complete a density."""
        return (self.constants != "none") * log_sd + (self.constants == "all") * rest

    def normal_score(self, squares: Array, freedom: Array, sd: Array, log_jacobian: Array) -> Array:
        """With the conditional SD, this is half of SL.34-36, but for a constant."""
        rest = freedom * LOG_TWO_PI / 2 + log_jacobian
        return squares / (2 * sd**2) + self.completion(freedom * jnp.log(sd), rest)

    def total(self, by_sample: Array) -> Array:
        return self.belongs @ by_sample

    def spread_out(self, by_series: Array) -> Array:
        return by_series @ self.belongs

    def sd(self, values: Values, squares: Array, freedom: Array) -> Array:
        """Each series' own SD, or else its conditional estimate (SL.32-33)."""
        return given_or(values, self.sd_names, jnp.sqrt(squares / jnp.maximum(freedom, 1) + LEAST_SD**2))


class Group(Protocol):
    """Series of one table under one likelihood."""

    @property
    def members(self) -> Members: ...

    def compare(self, values: Values, stock: Population) -> Comparison: ...

    def draw(self, key: Array, values: Values, true: Comparison, present: Comparison) -> Array:
        """New observations of the `true` stock by row, with the nuisance parameters of the `present` fit."""


def log_factorial(x: np.ndarray) -> np.ndarray:
    """SciPy's would add its import to the time of every fit."""
    return np.array([math.lgamma(own + 1) for own in x.tolist()])


def parameter_names(spec: Spec, series: Sequence[Series], key: str) -> tuple[str | None, ...]:
    names = (f"fleets.{one.fleet}.{one.section}.{key}" for one in series)
    return tuple(name if name in spec.parameters else None for name in names)


def given_or(values: Values, names: Sequence[str | None], otherwise: Array) -> Array:
    """By series: the named parameter where there is one."""
    if not any(names):
        return otherwise
    return jnp.stack([values[name] if name else otherwise[number] for number, name in enumerate(names)])


def column(series: Sequence[Series], name: str) -> np.ndarray:
    """A column of the rows of all the series, or NaN where the table has none."""
    return np.concatenate([one.rows.get(name, np.full(len(one.rows), np.nan)) for one in series])


def option(series: Sequence[Series], value: Callable[[Series], Any]) -> np.ndarray:
    """A setting of each series, by row."""
    return np.repeat([value(one) for one in series], [len(one.rows) for one in series])


def samples_of(series: Sequence[Series]) -> pd.DataFrame:
    return pd.concat([one.samples for one in series])


def sample_of_row(series: Sequence[Series]) -> np.ndarray:
    starts = np.cumsum([0, *(len(one.samples) for one in series)])
    return (
        column(series, "sample_number") + np.repeat(starts[:-1], [len(one.rows) for one in series])
    ).astype(np.int32)
