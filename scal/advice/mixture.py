"""Distributions of one quantity by year, and their weighted mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from scal.results.result import INTERVAL

LIMITS = ((1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2)
_DEVIATES = np.union1d(np.linspace(-6, 6, 2401), ndtri(LIMITS))


@dataclass(frozen=True)
class Marginals:
    """Each year's distribution function, as straight lines between knots."""

    years: pd.Index
    knots: np.ndarray  # [year, knot], rising
    chances: np.ndarray  # [knot]
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def normal(cls, years: pd.Index, estimate: np.ndarray, sd: np.ndarray, in_logs: bool) -> Marginals:
        """`in_logs` gives the delta method's distribution: normal in the log, about the estimate."""
        change = sd[:, None] * _DEVIATES
        with np.errstate(all="ignore"):
            relative = np.exp(change / np.where(estimate > 0, estimate, 1.0)[:, None])
            knots = estimate[:, None] * relative if in_logs else estimate[:, None] + change
        return cls(years, np.minimum(knots, 1e300), ndtr(_DEVIATES), estimate, sd)

    @classmethod
    def of_draws(cls, draws: pd.DataFrame) -> Marginals:
        """From a row for each draw and a column for each year."""
        values = draws.to_numpy().T
        chances = np.linspace(0, 1, len(draws))
        return cls(draws.columns, np.sort(values), chances, values.mean(axis=1), values.std(axis=1, ddof=1))

    def in_years(self, years: Sequence[int]) -> Marginals:
        rows = self.years.get_indexer(years)
        return Marginals(pd.Index(years), self.knots[rows], self.chances, self.mean[rows], self.sd[rows])

    def cdf(self, row: int, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.knots[row], self.chances, left=0.0, right=1.0)


def quantiles(parts: Sequence[Marginals], weights: np.ndarray, chances: Sequence[float]) -> np.ndarray:
    """By [year, chance], for parts of the same years. NaN where a part has no distribution."""
    table = np.full((len(parts[0].years), len(chances)), np.nan)
    for row in range(len(table)):
        knots = np.concatenate([part.knots[row] for part in parts])
        knots = np.union1d(knots, np.nextafter(knots, -np.inf))  # a repeated draw is a step
        if not np.isnan(knots).any():
            cdf = sum(weight * part.cdf(row, knots) for part, weight in zip(parts, weights, strict=True))
            table[row] = np.interp(chances, cdf, knots)
    return table


def summarised(values: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """From weighted draws by [draw, item]. An item that is not defined in every draw has no summary."""
    lower, median, upper = np.quantile(values, LIMITS, axis=0, weights=weights, method="inverted_cdf")
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    table = pd.DataFrame({"estimate": median, "sd": sd, "lower": lower, "upper": upper})
    return table.mask(pd.Series(np.isnan(sd)), axis=0)


def median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(summarised(np.asarray(values)[:, None], weights)["estimate"].item())
