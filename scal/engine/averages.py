"""Averages over the years that a user chooses."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.population.recruitment import RecruitmentSeries
from scal.population.stock_recruit import StockRecruit
from scal.spec.last_catch import status_quo_years
from scal.spec.model import Spec
from scal.spec.periods import Period


def year_weights(spec: Spec, period: Period | None) -> np.ndarray:
    """By the model's years, summing to 1. Without a period, the last year has it all."""
    inside = np.isin(spec.years, period.years(spec.years[0], spec.years[-1]) if period else spec.years[-1])
    return inside / inside.sum()


def status_quo_weights(spec: Spec) -> np.ndarray:
    years = status_quo_years(spec)
    return year_weights(spec, Period(first_year=years[0], last_year=years[-1]))


def mean(values: Array, weights: Array) -> Array:
    """Over the first axis, which may run on beyond the weights."""
    return jnp.tensordot(weights, values[: len(weights)], axes=1)


def recent(by_fishery: Array, years: Array | None) -> Array:
    """The mean of [year, ...] under the weights `years`, or else its last row that is not all 0."""
    if years is not None:
        return mean(by_fishery, years)
    is_fished = by_fishery.reshape(len(by_fishery), -1).sum(axis=1) > 0
    return by_fishery[jnp.argmax(is_fished * jnp.arange(len(by_fishery)))]


def seasonal_shares(history: Array, years: Array | None, given: Array, lengths: Array) -> Array:
    """By [season, fishery], from its catch or F by [year, season, fishery].

    A fishery has its `given` shares, or those of the `years`, or of its last year with fishing, or `lengths`.
    """
    if len(lengths) == 1:
        return jnp.ones(history.shape[1:])
    last = jax.vmap(lambda own: recent(own, None), in_axes=2, out_axes=1)(history)
    shares = lengths[:, None]
    for preferred in (last, recent(history, years), given):
        shares = jnp.where(preferred.sum(axis=0) > 0, preferred, shares)
    return shares / shares.sum(axis=0)


def given_seasons(spec: Spec, *tables: Mapping[str, float | list[float]] | None) -> np.ndarray:
    """By [season, fishery]: the list that the last of these tables gives a fishery, or else 0."""
    lists = {
        name: value for table in tables for name, value in (table or {}).items() if isinstance(value, list)
    }
    nothing = [0.0] * spec.settings.calendar.count
    return np.array([lists.get(name, nothing) for name in spec.settings.fisheries], float).T


def regime_of(recruits: RecruitmentSeries, years: Array) -> tuple[StockRecruit, Array]:
    """The mean curve of some years, and the mean log of what multiplied its recruits."""
    return jax.tree.map(lambda part: mean(part, years), (recruits.usual, recruits.regime))
