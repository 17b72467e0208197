"""One-step-ahead residuals (Thygesen and others 2017; Trijoulet and others 2023).

Each observation is set against its distribution given the earlier ones. Unlike Pearson residuals, whose
bins are tied by their sum, these are independent and standard normal if the model is right.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special, stats

from scal.engine.compiled import Compiled
from scal.engine.variants import series_rows
from scal.inference.curvature import jacobian
from scal.observation.group import Comparison
from scal.spec.layouts import COMPOSITIONS
from scal.spec.sampled import COUNTED
from scal.spec.series import Series

_EDGE = 1e-15
_SCORES = np.linspace(-6, 6, 97)


def _earlier(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The sum of the earlier values of the same group."""
    return pd.Series(values).groupby(groups).cumsum().to_numpy() - values


class _Normal:
    """Errors with a common unknown level in each group are compared with the mean of the earlier ones."""

    def __init__(self, series: Series, fitted: Comparison, rows: slice) -> None:
        self._rows = np.arange(rows.start, rows.stop)[series.rows["used"]]
        self._sd = fitted.sd[self._rows]
        if series.table in COMPOSITIONS:
            self._groups = series.rows["sample_number"].to_numpy()[series.rows["used"]]
        else:
            self._groups = None if series.options.catchability else np.zeros(len(self._rows))
        self.has_one = (
            np.ones(len(self._rows), bool)
            if self._groups is None
            else _earlier(1 + 0 * self._sd, self._groups) > 0
        )

    def location(self, comparison: Comparison) -> np.ndarray:
        """Changes with the parameters as the residuals do."""
        error = (comparison.residual * comparison.sd)[self._rows]
        if self._groups is None:
            return error / self._sd
        precision = _earlier(self._sd**-2, self._groups)[self.has_one]
        level = _earlier(error / self._sd**2, self._groups)[self.has_one] / precision
        return (error[self.has_one] - level) / np.sqrt(self._sd[self.has_one] ** 2 + 1 / precision)

    def residuals(self, fitted: Comparison, _: np.random.Generator) -> np.ndarray:
        return self.location(fitted)


class _Counted:
    """Each bin is a binomial or beta-binomial share of the fish that are left. The last is then known."""

    def __init__(self, series: Series, fitted: Comparison, rows: slice) -> None:
        used = series.rows[series.rows["used"]]
        self._rows, self._groups = (
            np.arange(rows.start, rows.stop)[series.rows["used"]],
            used["sample_number"].to_numpy(),
        )
        self._added = series.options.added_constant[series.sex]
        counts = (used["observed"] * used["sample_size"]).to_numpy()
        left, total = self._from_here(counts), np.bincount(self._groups, counts)[self._groups]
        self.has_one = (left > 1e-9 * total) & (self._from_here(np.ones(len(counts))) > 1)
        self._counts, self._left = counts[self.has_one], left[self.has_one]
        self._concentration = np.full(self.has_one.sum(), np.inf)
        if series.likelihood == "dirichlet_multinomial":
            size, padded = fitted.effective_size[self._rows], self._padded(fitted)
            whole = total * np.maximum(size - 1, 1e-9) / np.maximum(total - size, 1e-9)
            self._concentration = (
                whole * self._from_here(padded) / np.bincount(self._groups, padded)[self._groups]
            )[self.has_one]

    def _from_here(self, values: np.ndarray) -> np.ndarray:
        return _earlier(values[::-1], self._groups[::-1])[::-1] + values

    def _padded(self, comparison: Comparison) -> np.ndarray:
        return comparison.expected[self._rows] + self._added + 1e-300

    def _chances(self, comparison: Comparison) -> np.ndarray:
        padded = self._padded(comparison)
        return np.clip((padded / self._from_here(padded))[self.has_one], _EDGE, 1 - _EDGE)

    def location(self, comparison: Comparison) -> np.ndarray:
        size = self._left / (1 + np.maximum(self._left - 1, 0) / (self._concentration + 1))
        return -2 * np.sqrt(size) * np.arcsin(np.sqrt(self._chances(comparison)))

    def residuals(self, fitted: Comparison, random: np.random.Generator) -> np.ndarray:
        """Randomised quantile residuals.

        The beta function extends the binomial to counts that are not whole.
        """
        chances, weights = self._chances(fitted)[:, None], np.ones(1)
        if np.isfinite(self._concentration).all():
            shapes = (np.minimum(self._concentration, 1e7)[:, None] * own for own in (chances, 1 - chances))
            chances, weights = (
                special.betaincinv(*shapes, special.ndtr(_SCORES)),
                special.softmax(-(_SCORES**2) / 2),
            )
        k, rest = self._counts[:, None], np.maximum(self._left - self._counts, 0.0)[:, None]
        at_least = special.betainc(k + 1e-12, rest + 1, np.maximum(chances, 1e-300)) @ weights
        at_least[self._counts == 0] = 1.0
        above = special.betainc(k + 1, rest + 1e-12, np.minimum(chances, 1 - _EDGE)) @ weights
        return stats.norm.isf(np.clip(above + random.random(len(k)) * (at_least - above), _EDGE, 1 - _EDGE))


def one_step_residuals(compiled: Compiled, x: np.ndarray, seed: int) -> pd.DataFrame:
    """Of the indices and compositions that are fitted, with their Pearson residuals beside them."""
    fitted, random = compiled.at(x)[1].comparisons, np.random.default_rng(seed)
    parts, tables = [], []
    for series, group, rows in series_rows(compiled.spec):
        if series.weight and series.table in ("indices", *COMPOSITIONS) and series.rows["used"].any():
            part = (_Counted if series.likelihood in COUNTED else _Normal)(series, fitted[group], rows)
            table = series.rows.assign(series=series.name, pearson=fitted[group].residual[rows])
            table = table.assign(
                bin=table.get(COMPOSITIONS.get(series.table), np.nan), sex=table.get("sex", "combined")
            )
            table = table.loc[table["used"], ["series", "year", "sex", "bin", "pearson"]][part.has_one]
            parts.append((part, group))
            tables.append(table.assign(residual=part.residuals(fitted[group], random)))
    if not tables:
        return pd.DataFrame()
    table, is_random = pd.concat(tables, ignore_index=True), compiled.free.is_random
    if not is_random.any():
        return table

    def locations(at: np.ndarray) -> np.ndarray:
        comparisons = compiled.at(at)[1].comparisons
        return np.concatenate([part.location(comparisons[group]) for part, group in parts])

    sd = compiled.deviation_sd(x)
    slopes = jacobian(locations, x, compiled.box, np.where(is_random, 1e-6 * sd, 0.0)) * sd[is_random]
    order = np.argsort(table["year"].to_numpy(), kind="stable")
    table.loc[order, "residual"] = _innovations(
        table["residual"].to_numpy()[order], slopes[order], (x / sd)[is_random]
    )
    return table


def _innovations(residuals: np.ndarray, slopes: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """With standard normal random effects integrated out, by a Kalman filter of the linearised model."""
    mean, covariance, found = -mode, np.eye(len(mode)), []
    for residual, slope in zip(residuals, slopes, strict=True):
        gain = covariance @ slope
        variance, surprise = 1 + slope @ gain, residual + slope @ mean
        mean, covariance = mean - gain * surprise / variance, covariance - np.outer(gain, gain) / variance
        found.append(surprise / np.sqrt(variance))
    return np.array(found)
