"""One number a year for any series: a log index or catch, the mean bin of compositions, or the rows' mean."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.observation.group import Comparison
from scal.spec.layouts import COMPOSITIONS
from scal.spec.series import Series


class Summariser:
    """Turns values by row into values by year. Samples of one year count by their size."""

    def __init__(self, series: Series) -> None:
        rows = series.rows
        self._series = series
        self._used = rows["used"].to_numpy()
        self.sample = rows["sample_number"].to_numpy()
        is_used = self.by_sample(1.0) > 0
        sizes = series.samples["sample_size"].to_numpy() if series.form.needs_sample_size else 1.0
        self.years = np.unique(series.samples["year"][is_used])
        weights = (self.years[:, None] == series.samples["year"].to_numpy()) * is_used * sizes
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.bins = rows[COMPOSITIONS[series.table]].to_numpy() if series.table in COMPOSITIONS else None

    def by_sample(self, by_row: np.ndarray | float) -> np.ndarray:
        return np.bincount(self.sample, np.where(self._used, by_row, 0.0))

    def shares(self, by_row: np.ndarray) -> np.ndarray:
        """Of the rows of each sample that are used."""
        return self._used * by_row / (self.by_sample(by_row)[self.sample] + 1e-300)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.bins is not None:
            return self.weights @ self.by_sample(self.shares(values) * self.bins)
        if self._series.table in ("indices", "catch"):
            values = np.log(np.maximum(values, 1e-300))
        return self.weights @ self.by_sample(self.shares(np.ones(len(values))) * values)


def has_yearly_residuals(series: Series) -> bool:
    return series.form.has_variance_of_mean if series.table in COMPOSITIONS else series.form.has_residuals


def yearly(series: Series, comparison: Comparison, rows: slice) -> pd.DataFrame:
    """`observed` and `expected` by year, and their standardised `residual`.

    That of a composition's mean is as in Francis 2011. It is NaN where the likelihood gives no variance.
    """
    summary = Summariser(series)
    expected = np.asarray(comparison.expected[rows])
    observed = series.rows["observed"].to_numpy()
    observed = observed + series.options.added_constant if series.table == "indices" else observed
    table = pd.DataFrame(
        {
            "series": series.name,
            "year": summary.years,
            "observed": summary(observed),
            "expected": summary(expected),
        }
    )
    if summary.bins is None:
        counts = (summary.weights > 0) @ summary.by_sample(1.0)
        return table.assign(
            residual=(summary.weights > 0)
            @ summary.by_sample(np.asarray(comparison.residual[rows]))
            / counts**0.5
        )
    shares = summary.shares(expected)
    squares = (summary.bins - summary.by_sample(shares * summary.bins)[summary.sample]) ** 2
    size = None if comparison.effective_size is None else np.asarray(comparison.effective_size[rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        per_square = series.form.variance_of_mean(shares, np.asarray(comparison.sd[rows]), size)
        variance = summary.by_sample(squares * per_square)
        return table.assign(
            residual=(table["observed"] - table["expected"]) / np.sqrt(summary.weights**2 @ variance)
        )
