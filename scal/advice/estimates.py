"""Results from outside scal, as members of an ensemble."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scal.advice.mixture import Marginals
from scal.spec.problems import InputError, Problem


class Estimates:
    """Normal estimates of one quantity by year, with either their `sd` or their `covariance`.

    `estimate` maps each year to its value. `sd` is one number, a list in the same order, or another such map.
    """

    def __init__(
        self,
        estimate: Mapping[int, float] | pd.Series,
        *,
        unit: str,
        sd: ArrayLike | Mapping[int, float] | None = None,
        covariance: ArrayLike | None = None,
        quantity: str = "spawning_biomass",
        name: str = "Outside estimates",
    ) -> None:
        self.name = name
        self.unit = unit
        self.quantity = quantity
        if (sd is None) == (covariance is None):
            raise self._error(
                "this needs exactly one of 'sd' and 'covariance'", "Give one, and not the other."
            )
        try:
            self.estimate = pd.Series(dict(estimate.items()), dtype=float).rename_axis("year")
            years = self.estimate.index
            if isinstance(covariance, pd.DataFrame):
                covariance = covariance.loc[years, years]
            self.covariance = (
                None if covariance is None else pd.DataFrame(np.array(covariance, float), years, years)
            )
            self.sd = pd.Series(
                sd if covariance is None else np.abs(np.diag(covariance)) ** 0.5, years, float
            )
        except (AttributeError, KeyError, TypeError, ValueError):
            remedy = "Give { year: estimate }, with an SD or a row of the covariance for each year."
            raise self._error("the estimates and their errors do not match", remedy) from None
        if years.empty or years.dtype.kind != "i" or not np.isfinite([self.estimate, self.sd]).all():
            raise self._error("a year, estimate or SD is missing or not a number", "Give each in full.")
        if (self.sd < 0).any():
            raise self._error("an SD is negative", "Correct it.")
        if self.covariance is not None and not _is_covariance(self.covariance.to_numpy()):
            raise self._error(
                "this is not a covariance matrix", "It is symmetric, with no negative eigenvalue."
            )

    def _error(self, fault: str, remedy: str) -> InputError:
        return InputError(Problem(self.name, fault, remedy))

    def _marginals(self) -> Marginals:
        return Marginals.normal(
            self.estimate.index, self.estimate.to_numpy(), self.sd.to_numpy(), in_logs=False
        )

    def __repr__(self) -> str:
        table = pd.DataFrame({"estimate": self.estimate, "sd": self.sd})
        return f"{self.name}: {self.quantity} ({self.unit})\n{table.to_string()}"


def _is_covariance(matrix: np.ndarray) -> bool:
    if not np.allclose(matrix, matrix.T):
        return False
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] >= -1e-8 * abs(values[-1]))
