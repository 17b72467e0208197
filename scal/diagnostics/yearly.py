"""One number for each year, season and area in which a series has data.

It is a log index or catch, the mean log of numbers at age, the mean bin of compositions, the total of
recaptures, or the rows' mean.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.diagnostics.recaptures import Totals, fitted_rows
from scal.observation.group import Comparison
from scal.spec.layouts import COMPOSITIONS, NUMBERS_AT_AGE
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.spec.tags import RECAPTURES

DATE = ["year", "season"]


def names_by_area(series: Series) -> pd.Series:
    """By row: the series' name, followed by the row's area if the series has several."""
    areas = series.rows["area"]
    if series.table == "catch" or areas.nunique() < 2:  # a fishery's catch is of one place
        return pd.Series(series.name, areas.index)
    return (f"{series.name}." + areas).where(areas != "", series.name)


def without_idle_season(table: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """The tables of a model without seasons have no column for them."""
    return table if spec.settings.calendar.count > 1 else table.drop(columns="season")


class Summariser:
    """Turns values by row into values by occasion. The samples of one occasion count by their size."""

    def __init__(self, series: Series) -> None:
        rows = series.rows
        self._series = series
        self._used = fitted_rows(series) if series.table == RECAPTURES else rows["used"].to_numpy()
        self.sample = rows["sample_number"].to_numpy()
        is_used = self.by_sample(1.0) > 0
        sizes = series.samples["sample_size"].to_numpy() if series.form.needs_sample_size else 1.0
        of_sample = rows.assign(series=names_by_area(series)).drop_duplicates("sample_number")
        of_sample = of_sample[["series", *DATE]]
        self.occasions = (
            of_sample[is_used].drop_duplicates().sort_values(["series", *DATE], ignore_index=True)
        )
        """Their `series`, as named by area, `year` and `season`. Each area's are in the order of time."""
        position = pd.MultiIndex.from_frame(self.occasions).get_indexer(pd.MultiIndex.from_frame(of_sample))
        self.members = (np.arange(len(self.occasions))[:, None] == position) & is_used
        """By [occasion, sample]."""
        weights = self.members * sizes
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
        if self._series.table == RECAPTURES:
            return self.members @ self.by_sample(values)
        if self._series.table in ("indices", "catch", NUMBERS_AT_AGE):
            values = np.log(np.maximum(values, 1e-300))
        return self.weights @ self.by_sample(self.shares(np.ones(len(values))) * values)


def has_yearly_residuals(series: Series) -> bool:
    return series.form.has_variance_of_mean if series.table in COMPOSITIONS else series.form.has_residuals


def yearly(series: Series, comparison: Comparison, rows: slice) -> pd.DataFrame:
    """`observed` and `expected` by occasion, and their standardised `residual`.

    That of a composition's mean is as in Francis 2011. It is NaN where the likelihood gives no variance.
    """
    summary = Summariser(series)
    expected = np.asarray(comparison.expected[rows])
    observed = series.rows["observed"].to_numpy()
    observed = observed + series.options.added_constant if series.table == "indices" else observed
    table = summary.occasions.assign(observed=summary(observed), expected=summary(expected))
    if series.table == RECAPTURES:
        totals = Totals(series, comparison, rows)
        errors = summary.members @ (totals.observed - totals.mean)
        # Where no fishery could have caught a tag, having none is no residual.
        is_idle = (table["observed"] == 0) & (table["expected"] == 0)
        return table.assign(residual=errors / np.sqrt(summary.members @ totals.variance))[~is_idle]
    if summary.bins is None:
        counts = summary.members @ summary.by_sample(1.0)
        sums = summary.members @ summary.by_sample(np.asarray(comparison.residual[rows]))
        return table.assign(residual=sums / counts**0.5)
    shares = summary.shares(expected)
    squares = (summary.bins - summary.by_sample(shares * summary.bins)[summary.sample]) ** 2
    size = None if comparison.effective_size is None else np.asarray(comparison.effective_size[rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        per_square = series.form.variance_of_mean(shares, np.asarray(comparison.sd[rows]), size)
        variance = summary.by_sample(squares * per_square)
        return table.assign(
            residual=(table["observed"] - table["expected"]) / np.sqrt(summary.weights**2 @ variance)
        )
