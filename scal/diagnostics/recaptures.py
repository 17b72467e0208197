"""What the checks need of tag recaptures, whose one series has two terms, with weights by release group."""

from __future__ import annotations

import numpy as np

from scal.observation.group import Comparison
from scal.spec.series import Series
from scal.spec.tags import RECAPTURES


def tag_weights(series: Series, key: str) -> np.ndarray:
    """By sample: its "total_weight" or "fleet_weight", and 0 where it is not fitted."""
    samples = series.samples
    by_group = {group: series.options.weight_of(group, key) for group in samples["group"].unique()}
    return samples["group"].map(by_group).to_numpy(float) * samples["used"].to_numpy()


def fitted_rows(series: Series) -> np.ndarray:
    """By row of any series: whether it counts in the objective."""
    if series.table != RECAPTURES:
        return series.rows["used"].to_numpy() & (series.weight > 0)
    weights = tag_weights(series, "total_weight") + tag_weights(series, "fleet_weight")
    return (weights > 0)[series.rows["sample_number"]]


class Totals:
    """By sample, which is a group's period: its recaptures in all fisheries, and their distribution."""

    def __init__(self, series: Series, comparison: Comparison, rows: slice) -> None:
        shape = (len(series.samples), -1)
        expected = np.asarray(comparison.expected[rows]).reshape(shape)
        self.weight = tag_weights(series, "total_weight")
        self.observed = series.rows["observed"].to_numpy().reshape(shape).sum(axis=1)
        self.mean = expected.sum(axis=1) + series.options.added_total + 1e-12 * expected.shape[1]
        # A fishery with the share s of the mean m has the variance s m (1 + s (overdispersion - 1)).
        padded = expected + series.options.added_prediction + 1e-12
        excess = np.sum(np.asarray(comparison.sd[rows]).reshape(shape) ** 2 - padded, axis=1)
        self.overdispersion = 1 + np.maximum(excess * self.mean / np.sum(padded**2, axis=1), 0.0)
        self.variance = self.overdispersion * self.mean

    def overweight(self) -> float:
        """The squared errors over those that the overdispersion and weights assume. NaN if none is fitted.

        It is a ratio of sums, since one fish where few are expected would rule a mean of ratios.
        """
        is_fitted = self.weight > 0
        if not is_fitted.any():
            return np.nan
        return float(self.weight @ (self.observed - self.mean) ** 2 / self.variance[is_fitted].sum())
