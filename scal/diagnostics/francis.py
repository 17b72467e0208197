"""Residuals of the mean length or age of multinomial samples (TA1.8 of Francis 2011), as r4ss takes them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scal.diagnostics.yearly import Summariser
from scal.spec.series import Series

_WIDEST_CONDITIONAL = 4.0  # a sample of ages from no wider a range of lengths is one of age at length
_OCCASION = ["year", "season", "area"]


def as_fitted(series: Series, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The observed and expected proportions by row as the likelihood has them, with the added constant."""
    summary = Summariser(series)
    added = series.options.added_constant[series.sex]
    observed = series.rows["observed"].to_numpy()
    return summary.shares(summary.shares(observed) + added), summary.shares(summary.shares(expected) + added)


def residuals(parts: Sequence[tuple[Series, np.ndarray]]) -> pd.Series:
    """Standardised, from one fleet's series of lengths or of ages, each with its expected proportions.

    There is one for each year, season, area and kind of sample by sex. If the fleet has samples of age at
    length, only those count, and a residual is that of the mean over lengths, weighted by sample size.
    """
    cells = pd.concat([_cells(*part) for part in parts], ignore_index=True)
    conditional = cells[cells["max_length"] - cells["min_length"] <= _WIDEST_CONDITIONAL]
    if conditional.empty:
        means = _pooled(cells, [*_OCCASION, "sex"])
        return means["error"] / np.sqrt(means["variance"] / means["size"])
    means = _pooled(conditional, [*_OCCASION, "min_length"])
    totals = means[["error", "variance"]].mul(means["size"], axis=0).groupby(_OCCASION).sum()
    return totals["error"] / np.sqrt(totals["variance"])


def _cells(series: Series, expected: np.ndarray) -> pd.DataFrame:
    observed, expected = as_fitted(series, expected)
    cells = series.rows.reindex(columns=[*_OCCASION, "min_length", "max_length", "sample_size"])
    cells = cells.assign(sex=series.sex, bin=Summariser(series).bins, observed=observed, expected=expected)
    return cells[series.rows["used"]]


def _pooled(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """By group: the `error` of the mean, the expected `variance` among fish, and the sample `size`.

    A group's samples, of whatever partition, count equally, and stand for one sample of their mean size.
    """
    groups = cells.assign(
        observed_sum=cells["observed"] * cells["bin"],
        expected_sum=cells["expected"] * cells["bin"],
        expected_squares=cells["expected"] * cells["bin"] ** 2,
    ).groupby(keys)
    sums = groups.sum(numeric_only=True)
    mean = sums["expected_sum"] / sums["expected"]
    return pd.DataFrame(
        {
            "error": sums["observed_sum"] / sums["observed"] - mean,
            "variance": (sums["expected_squares"] / sums["expected"] - mean**2).clip(lower=0),
            "size": groups["sample_size"].mean(),
        }
    )
