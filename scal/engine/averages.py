"""Averages over the years that a user chooses."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.population.recruitment import RecruitmentSeries
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.spec.periods import Period


def year_weights(spec: Spec, period: Period | None) -> np.ndarray:
    """By the model's years, summing to 1. Without a period, the last year has it all."""
    inside = np.isin(spec.years, period.years(spec.years[0], spec.years[-1]) if period else spec.years[-1])
    return inside / inside.sum()


def mean(values: Array, weights: Array) -> Array:
    """Over the first axis, which may run on beyond the weights."""
    return jnp.tensordot(weights, values[: len(weights)], axes=1)


def recent(by_fishery: Array, years: Array | None) -> Array:
    """The mean of [year, fishery] under the weights `years`, or else its last row that is not all 0."""
    if years is not None:
        return years @ by_fishery
    return by_fishery[jnp.argmax((by_fishery.sum(axis=1) > 0) * jnp.arange(len(by_fishery)))]


def regime_of(recruits: RecruitmentSeries, years: Array) -> tuple[StockRecruit, Array]:
    """The mean curve of some years, and the mean log of what multiplied its recruits."""
    return jax.tree.map(lambda part: mean(part, years), (recruits.usual, recruits.regime))
