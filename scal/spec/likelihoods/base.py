"""What every likelihood declares, for the checks of a model and the diagnostics of a fit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

LOG_TWO_PI = math.log(2 * math.pi)
TINY = 1e-100
"""Added before a log, so that a prediction of zero stays finite."""


@dataclass(frozen=True)
class Likelihood:
    """The defaults claim nothing, so that no check assumes what a likelihood has not declared."""

    name: str
    keys: tuple[str, ...] = ()
    """Those that it uses, of the section's keys and the table's columns that depend on the likelihood."""
    needs_sample_size: bool = False
    needs_sd: bool = False
    """Whether the table or the section must give one."""
    estimates_sd: bool = False
    """Whether a series that is given no SD takes the conditional estimate."""
    refuses_zeros: bool = False
    has_residuals: bool = True
    has_simulator: bool = True
    one_step: Literal["normal", "binomial", "beta_binomial"] | None = None
    """The distribution of an error or a bin, given the earlier ones."""
    tuned_by: Literal["sample_size_factor", "weight"] | None = None
    """The key that the weighting of compositions changes."""

    @property
    def identity(self) -> str:
        """Equal for two likelihoods only if they have the same density."""
        return self.name

    @property
    def has_variance_of_mean(self) -> bool:
        return type(self).variance_of_mean is not Likelihood.variance_of_mean

    def can_compare(self, observed: np.ndarray, zeros: str | None) -> np.ndarray:
        """Which observations it compares with their predictions. `zeros` is the section's key."""
        return np.ones(len(observed), dtype=bool)

    def log_of_value(self, observed: np.ndarray) -> np.ndarray:
        """By row: the part of its constant that makes a density of the log one of the value, if any."""
        return np.zeros(len(observed))

    def interval(self, observed: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The ends of the bars that plots draw through the observations."""
        return None

    def variance_of_mean(
        self, shares: np.ndarray, sd: np.ndarray, effective_size: np.ndarray | None
    ) -> np.ndarray:
        """By row of a composition: the variance of the sample's mean bin, per squared distance from it."""
        return np.full(len(shares), np.nan)

    def residual_weights(self, expected: np.ndarray) -> np.ndarray:
        """By row of a composition: its weight in the mean square of the residuals."""
        return np.ones(len(expected))


def log_factorial(x: np.ndarray) -> np.ndarray:
    """SciPy's would add its import to the time of every fit."""
    return np.array([math.lgamma(value + 1) for value in x.tolist()])
