"""Confidence limits from bootstrap replicates."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np


def bias_corrected(draws: np.ndarray, estimate: float, level: float) -> np.ndarray:
    """Efron's bias-corrected percentile limits: the quantiles of the draws at Phi(2 z0 -/+ z).

    z0 is the normal quantile of the share of draws below the estimate, with ties counted as half.
    """
    normal = NormalDist()
    share_below = (np.sum(draws < estimate) + np.sum(draws <= estimate) + 1) / (2 * len(draws) + 2)
    z0 = normal.inv_cdf(float(share_below))
    z = normal.inv_cdf((1 + level) / 2)
    return np.quantile(draws, [normal.cdf(2 * z0 - z), normal.cdf(2 * z0 + z)])
