"""Rcrit, the ratio of recent indices to earlier ones, and the DCAC that it gives (Rago 2017)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from scal.spec.problems import InputError, Problem
from scal.spec.section import Section, checked

_SHUFFLES_PER_BATCH = 10_000
_TIE = 1 - 1e-12  # ratios that differ only by rounding count as equal


def rcrit(indices: pd.DataFrame, ends: int, shuffles: int, random: np.random.Generator) -> pd.DataFrame:
    """For every subset of the columns, largest first: `rcrit` and the `p_value` of its randomisation test.

    Zeros count. A missing year is left out of its index's means, and stays where it is in a shuffle.
    """
    names = list(indices)
    where = f"rcrit, {indices.index[0]}-{indices.index[-1]}"
    if len(indices) < 2 * ends:
        raise InputError(Problem(where, f"the first and last {ends} years overlap", "Use a longer window."))
    subsets = [subset for size in range(len(names), 0, -1) for subset in itertools.combinations(names, size)]
    members = np.array([[name in subset for subset in subsets] for name in names], float)
    parts = []
    for name, values in indices.items():
        positions = np.flatnonzero(values.notna())
        weights = np.stack([positions < ends, positions >= len(values) - ends], axis=1)
        if not (weights.any(axis=0).all() and values.sum() > 0):
            what = f"'{name}' has no value in the first or in the last {ends} years, or only zeros"
            raise InputError(Problem(where, what, "Change the window, or leave that index out."))
        parts.append((values.dropna().to_numpy() / values.mean(), weights / weights.sum(axis=0)))
    early, late = np.array([values @ weights for values, weights in parts]).T @ members
    exceeding = np.zeros(len(subsets))
    for done in range(0, shuffles, _SHUFFLES_PER_BATCH):
        count = min(shuffles - done, _SHUFFLES_PER_BATCH)
        sums = [random.permuted(np.tile(values, (count, 1)), axis=1) @ weights for values, weights in parts]
        first, last = np.array(sums).T @ members
        exceeding += np.sum(last * early >= _TIE * late * first, axis=0)
    ratio = late / np.where(early > 0, early, np.nan)
    return pd.DataFrame(
        {"indices": list(map("+".join, subsets)), "rcrit": ratio, "p_value": exceeding / shuffles}
    )


class _Power(Section):
    growth_rate: float = Field(ge=-2, le=2)
    cv: PositiveFloat
    indices: int = Field(ge=1, le=100)
    years: int = Field(ge=6, le=200)
    simulations: int = Field(ge=10, le=10_000)
    seed: int = Field(ge=0)


def rcrit_power(
    growth_rate: float, cv: float, indices: int, *, years: int = 10, simulations: int = 1000, seed: int = 0
) -> pd.Series:
    """The power of Rcrit to detect an exponential rise in SIMULATED lognormal indices, by 2,000 shuffles."""
    checked(_Power, locals(), "rcrit_power")
    random = np.random.default_rng(seed)
    trend = np.exp(growth_rate * np.arange(years))
    values = trend * random.lognormal(0, np.sqrt(np.log1p(cv**2)), (simulations, indices, years))
    values = (values / values.mean(axis=2, keepdims=True)).reshape(simulations, -1)
    orders = random.permuted(np.tile(np.arange(years), (2001, indices, 1)), axis=2)
    orders[0] = np.arange(years)
    first, last = (values @ is_end.reshape(len(orders), -1).T for is_end in (orders < 3, orders >= years - 3))
    ratios = last / first
    true = trend[-3:].sum() / trend[:3].sum()
    p = np.mean(ratios[:, 1:] >= _TIE * ratios[:, :1], axis=1)
    summary = {
        "true_rcrit": true,
        "median_bias": np.median(ratios[:, 0]) / true - 1,
        "mean_p_value": p.mean(),
    }
    return pd.Series(
        summary | {f"power_at_{level}": np.mean(p <= level) for level in (0.05, 0.1)}, name="simulated"
    )


class _Dcac(Section):
    catches: list[NonNegativeFloat] = Field(min_length=1)
    rcrit: PositiveFloat
    fraction_rebuilt: PositiveFloat
    natural_mortality: PositiveFloat


def dcac(
    catches: Sequence[float], rcrit: float, fraction_rebuilt: float, natural_mortality: float
) -> pd.Series:
    """The depletion-corrected average catch (MacCall 2009) of a stock that grew to that fraction.

    It is negative, and has no meaning, where the stock grew by more than its production could explain.
    """
    checked(_Dcac, locals(), "dcac")
    delta = fraction_rebuilt / rcrit - fraction_rebuilt
    sustainable = np.sum(catches) / (len(catches) + delta / (0.2 * natural_mortality))
    return pd.Series(
        {"delta": delta, "sustainable_catch": sustainable, "current_catch": sustainable * fraction_rebuilt}
    )
