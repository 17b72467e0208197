"""What every kind of observation shares: series stacked into a group, and the variance of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, static
from scal.observation.sampling import Stock
from scal.spec.model import Spec
from scal.spec.series import Series

LOG_TWO_PI = math.log(2 * math.pi)
TINY = 1e-100
"""Added before a log, so that a prediction of nothing stays finite."""
LEAST_SD = 1e-4
"""Under a conditional SD, since a perfect fit would have an infinite density."""


@pytree
class Comparison:
    """Observations beside their predictions. The rows are those of the group's series, in order."""

    score: Array  # [series], the negative log density before weighting
    expected: Array  # [row]
    residual: Array  # [row], standardised
    spread: Array  # [row], the SD of the error, or the sample size
    estimates: dict[str, Array]  # by [series]: nuisance parameters, such as "sd"


@pytree
class Members:
    """The series of a group."""

    belongs: Array  # [series, sample], 1 or 0
    weight: Array  # [series]
    names: tuple[str, ...] = static()
    sd_names: tuple[str | None, ...] = static()
    """The parameter that holds each series' SD, or None where it is estimated conditionally."""

    @classmethod
    def of(cls, spec: Spec, series: Sequence[Series], samples: Sequence[tuple[Series, int]]) -> Members:
        return cls(
            belongs=np.array([[owner is one for owner, _ in samples] for one in series], dtype=float),
            weight=np.array([one.weight for one in series]),
            names=tuple(one.name for one in series),
            sd_names=parameter_names(spec, series, "sd"),
        )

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

    def compare(self, values: Values, stock: Stock) -> Comparison: ...

    def draw(self, key: Array, true: Comparison, present: Comparison) -> Array:
        """New observations of the `true` stock by row, with the nuisance parameters of the `present` fit."""


def parameter_names(spec: Spec, series: Sequence[Series], key: str) -> tuple[str | None, ...]:
    names = (f"fleets.{one.fleet}.{one.section}.{key}" for one in series)
    return tuple(name if name in spec.parameters else None for name in names)


def given_or(values: Values, names: Sequence[str | None], otherwise: Array) -> Array:
    """By series: the named parameter where there is one."""
    if not any(names):
        return otherwise
    return jnp.stack([values[name] if name else otherwise[number] for number, name in enumerate(names)])


def normal_score(squares: Array, freedom: Array, sd: Array) -> Array:
    """With the conditional SD, this is half of SL.34-36, but for a constant."""
    return freedom * (jnp.log(sd) + LOG_TWO_PI / 2) + squares / (2 * sd**2)


def column(series: Sequence[Series], name: str) -> np.ndarray:
    """A column of the rows of all the series, or NaN where the table has none."""
    return np.concatenate([one.rows.get(name, np.full(len(one.rows), np.nan)) for one in series])


def yearly_samples(series: Sequence[Series]) -> list[tuple[Series, int]]:
    return [(one, int(year)) for one in series for year in one.rows["year"].unique()]


def sample_of_row(series: Sequence[Series]) -> np.ndarray:
    starts = np.concatenate([~one.rows["year"].duplicated() for one in series])
    return np.cumsum(starts, dtype=np.int32) - 1
