"""One-step-ahead residuals (Thygesen and others 2017; Trijoulet and others 2023).

Each observation is set against its distribution given the earlier ones. Unlike Pearson residuals, whose
bins are tied by their sum, these are independent and standard normal if the model is right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from scal.arrays import Array
from scal.diagnostics.process_residuals import error_labels, standardised_errors
from scal.diagnostics.recaptures import Totals, fitted_rows, tag_weights
from scal.diagnostics.state_filter import innovations, yearly_slopes
from scal.diagnostics.yearly import DATE, names_by_area
from scal.engine.compiled import Compiled
from scal.engine.simulation import values_at
from scal.engine.variants import series_rows
from scal.inference.curvature import jacobian
from scal.observation.group import Comparison
from scal.spec.layouts import COMPOSITIONS, NUMBERS_AT_AGE
from scal.spec.series import Series
from scal.spec.state_entries import f_walks
from scal.spec.tags import RECAPTURES

_EDGE = 1e-15
_NORMAL_NODES = np.linspace(-6, 6, 97)  # for integrating over a beta distribution by its quantiles


def _earlier(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The sum of the earlier values of the same group."""
    return pd.Series(values).groupby(groups).cumsum().to_numpy() - values


def _randomised(above: np.ndarray, at_least: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The quantile residuals of counts, from the chances of more fish and of no fewer."""
    return stats.norm.isf(np.clip(above + random.random(len(above)) * (at_least - above), _EDGE, 1 - _EDGE))


class _Normal:
    """Errors with a common unknown level in each group are compared with the mean of the earlier ones."""

    def __init__(self, series: Series, fitted: Comparison, rows: slice) -> None:
        self._rows = np.arange(rows.start, rows.stop)[series.rows["used"]]
        self._sd = np.asarray(fitted.sd)[self._rows]
        self._groups: np.ndarray | None = None
        if series.table in COMPOSITIONS:
            self._groups = series.rows["sample_number"].to_numpy()[series.rows["used"]]
        elif series.table == "indices" and not series.options.catchability:
            self._groups = np.zeros(len(self._rows))
        ones = np.ones(len(self._rows))
        self.has_residual = ones > 0 if self._groups is None else _earlier(ones, self._groups) > 0

    def location(self, comparison: Comparison) -> np.ndarray:
        """Changes with the parameters as the residuals do."""
        error = np.asarray(comparison.residual * comparison.sd)[self._rows]
        if self._groups is None:
            return error / self._sd
        kept = self.has_residual
        precision = _earlier(self._sd**-2, self._groups)[kept]
        level = _earlier(error / self._sd**2, self._groups)[kept] / precision
        return (error[kept] - level) / np.sqrt(self._sd[kept] ** 2 + 1 / precision)

    def residuals(self, fitted: Comparison, _: np.random.Generator) -> np.ndarray:
        return self.location(fitted)


class _OverAges(_Normal):
    """Numbers at age whose errors are correlated: each is taken given the younger ages of its sample."""

    def __init__(
        self, series: Series, fitted: Comparison, rows: slice, decorrelated: Callable[[np.ndarray], Array]
    ) -> None:
        super().__init__(series, fitted, rows)
        self._decorrelated = decorrelated

    def location(self, comparison: Comparison) -> np.ndarray:
        errors = np.zeros(len(comparison.residual))
        errors[self._rows] = super().location(comparison)
        return np.asarray(self._decorrelated(errors))[self._rows]


class _Binomial:
    """Each bin is a binomial share of the fish that are left. The last is then known."""

    def __init__(self, series: Series, fitted: Comparison, rows: slice) -> None:
        used = series.rows[series.rows["used"]]
        self._rows = np.arange(rows.start, rows.stop)[series.rows["used"]]
        self._groups = used["sample_number"].to_numpy()
        if series.table == RECAPTURES:  # its bins are the fisheries
            self._added = series.options.added_prediction
            counts = used["observed"].to_numpy()
        else:
            self._added = series.options.added_constant[series.sex]
            counts = (used["observed"] * used["sample_size"]).to_numpy()
        left = self._from_here(counts)
        self._size = np.bincount(self._groups, counts)[self._groups]
        self.has_residual = (left > 1e-9 * self._size) & (self._from_here(np.ones(len(counts))) > 1)
        self._counts = counts[self.has_residual]
        self._left = left[self.has_residual]
        self._concentration = self._concentrations(fitted)[self.has_residual]

    def _concentrations(self, fitted: Comparison) -> np.ndarray:
        """By row: of the beta distribution of its probability."""
        return np.full(len(self._rows), np.inf)

    def _mixture(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of each probability, as nodes by [row, node] and their weights."""
        return probabilities[:, None], np.ones(1)

    def _from_here(self, values: np.ndarray) -> np.ndarray:
        return _earlier(values[::-1], self._groups[::-1])[::-1] + values

    def _padded(self, comparison: Comparison) -> np.ndarray:
        return comparison.expected[self._rows] + self._added + 1e-300

    def _probabilities(self, comparison: Comparison) -> np.ndarray:
        padded = self._padded(comparison)
        return np.clip((padded / self._from_here(padded))[self.has_residual], _EDGE, 1 - _EDGE)

    def location(self, comparison: Comparison) -> np.ndarray:
        size = self._left / (1 + np.maximum(self._left - 1, 0) / (self._concentration + 1))
        return -2 * np.sqrt(size) * np.arcsin(np.sqrt(self._probabilities(comparison)))

    def residuals(self, fitted: Comparison, random: np.random.Generator) -> np.ndarray:
        """Randomised quantile residuals.

        The beta function extends the binomial to counts that are not whole.
        """
        probabilities, weights = self._mixture(self._probabilities(fitted))
        k = self._counts[:, None]
        rest = np.maximum(self._left - self._counts, 0.0)[:, None]
        at_least = special.betainc(k + 1e-12, rest + 1, np.maximum(probabilities, 1e-300)) @ weights
        at_least[self._counts == 0] = 1.0
        above = special.betainc(k + 1, rest + 1e-12, np.minimum(probabilities, 1 - _EDGE)) @ weights
        return _randomised(above, at_least, random)


class _BetaBinomial(_Binomial):
    def _concentrations(self, fitted: Comparison) -> np.ndarray:
        effective_size = np.asarray(fitted.effective_size)[self._rows]
        padded = self._padded(fitted)
        of_sample = (
            self._size * np.maximum(effective_size - 1, 1e-9) / np.maximum(self._size - effective_size, 1e-9)
        )
        return of_sample * self._from_here(padded) / np.bincount(self._groups, padded)[self._groups]

    def _mixture(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        concentration = np.minimum(self._concentration, 1e7)[:, None]
        a = concentration * probabilities[:, None]
        b = concentration * (1 - probabilities[:, None])
        return special.betaincinv(a, b, special.ndtr(_NORMAL_NODES)), special.softmax(-(_NORMAL_NODES**2) / 2)


class _NegativeBinomial:
    """The total of each group's recaptures in a period. It stands in the row of the first fishery."""

    def __init__(self, series: Series, fitted: Comparison, rows: slice) -> None:
        self._series = series
        self._rows = rows
        used = series.rows[series.rows["used"]]
        self.has_residual = ~used["sample_number"].duplicated().to_numpy()
        self._samples = used["sample_number"].unique()
        self._overdispersion = Totals(series, fitted, rows).overdispersion[self._samples]

    def location(self, comparison: Comparison) -> np.ndarray:
        mean = Totals(self._series, comparison, self._rows).mean[self._samples]
        return -2 * np.sqrt(mean / self._overdispersion)

    def residuals(self, fitted: Comparison, random: np.random.Generator) -> np.ndarray:
        totals = Totals(self._series, fitted, self._rows)
        count = totals.observed[self._samples]
        excess = np.maximum(self._overdispersion - 1, 1e-6)  # at that floor, it is the Poisson
        size = totals.mean[self._samples] / excess
        odds = excess / (1 + excess)
        at_least = np.where(count > 0, special.betainc(count + 1e-12, size, odds), 1.0)
        return _randomised(special.betainc(count + 1, size, odds), at_least, random)


_Conditional = _Normal | _Binomial | _NegativeBinomial
_CONDITIONALS: dict[str, type[_Normal | _Binomial]] = {
    "normal": _Normal,
    "binomial": _Binomial,
    "beta_binomial": _BetaBinomial,
}


def _parts(
    compiled: Compiled, x: np.ndarray, series: Series, group: int, fitted: Comparison, rows: slice
) -> Iterator[tuple[_Conditional, pd.DataFrame]]:
    """Each conditional distribution of a series, with the used rows as they are labelled in the table."""
    table = series.rows.assign(series=names_by_area(series), pearson=fitted.residual[rows])
    axis = "age" if series.table == NUMBERS_AT_AGE else COMPOSITIONS.get(series.table)
    table = table.assign(bin=table.get(axis, np.nan), sex=table.get("sex", "combined"))
    if series.table == RECAPTURES:
        yield from _tag_parts(series, fitted, rows, table)
    elif series.table == NUMBERS_AT_AGE and series.options.correlation:
        correlation = compiled.objective.density.groups[group].correlation
        values = values_at(compiled, x)
        conditional = _OverAges(
            series, fitted, rows, lambda errors: correlation.decorrelated(values, errors)[0]
        )
        yield conditional, table[table["used"]]
    elif series.table == "catch" and series.fleet in f_walks(compiled.spec.settings):
        yield _Normal(series, fitted, rows), table[table["used"]]
    elif series.form.one_step:
        yield _CONDITIONALS[series.form.one_step](series, fitted, rows), table[table["used"]]


def _tag_parts(
    series: Series, fitted: Comparison, rows: slice, table: pd.DataFrame
) -> Iterator[tuple[_Conditional, pd.DataFrame]]:
    """The totals, whose bin is the period at liberty, and their split, whose bin is the fishery's number."""
    sample = table["sample_number"].to_numpy()
    totals = Totals(series, fitted, rows)
    pearson = (totals.observed - totals.mean) / np.sqrt(totals.variance)
    if (used := totals.weight[sample] > 0).any():
        labelled = table.assign(series=f"{series.name}.totals", bin=table["period"], pearson=pearson[sample])
        yield _NegativeBinomial(series.withholding(~used), fitted, rows), labelled[used]
    # A fishery that can catch none of a sample's tags says nothing by having none.
    is_possible = (np.asarray(fitted.expected[rows]) > 0) | (table["observed"].to_numpy() > 0)
    if (used := (tag_weights(series, "fleet_weight")[sample] > 0) & is_possible).any():
        labelled = table.assign(series=f"{series.name}.fleets", bin=pd.factorize(table["fleet"])[0] + 1)
        yield _Binomial(series.withholding(~used), fitted, rows), labelled[used]


def one_step_residuals(compiled: Compiled, x: np.ndarray, seed: int) -> pd.DataFrame:
    """Of fitted tags and series whose likelihood declares `one_step`, beside their Pearson residuals."""
    fitted = compiled.at(x)[1].comparisons
    random = np.random.default_rng(seed)
    conditionals = []
    tables = []
    for series, group, rows in series_rows(compiled.spec):
        if not fitted_rows(series).any():
            continue
        for conditional, table in _parts(compiled, x, series, group, fitted[group], rows):
            table = table.loc[conditional.has_residual, ["series", *DATE, "sex", "bin", "pearson"]]
            conditionals.append((conditional, group))
            tables.append(table.assign(residual=conditional.residuals(fitted[group], random)))
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)
    is_random = compiled.free.is_random
    if not is_random.any():
        return table

    def locations(at: np.ndarray) -> np.ndarray:
        comparisons = compiled.at(at)[1].comparisons
        return np.concatenate(
            [conditional.location(comparisons[group]) for conditional, group in conditionals]
        )

    order = np.lexsort((table["season"], table["year"]))
    if compiled.free.is_state.any():
        table.loc[order, "residual"] = _filtered(
            compiled, x, table.loc[order], lambda at: locations(at)[order]
        )
        return table.dropna(subset="residual", ignore_index=True)
    sd = compiled.deviation_sd(x)
    slopes = jacobian(locations, x, compiled.box, np.where(is_random, 1e-6 * sd, 0.0)) * sd[is_random]
    table.loc[order, "residual"] = _innovations(
        table["residual"].to_numpy()[order], slopes[order], (x / sd)[is_random]
    )
    return table


def _filtered(
    compiled: Compiled, x: np.ndarray, table: pd.DataFrame, locations: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """With the states and any random deviations integrated out. `table` is in the order of time."""
    free = compiled.free
    is_deviation = free.is_random & ~free.is_state
    sd = compiled.deviation_sd(x) if is_deviation.any() else 1.0

    def errors(at: np.ndarray) -> np.ndarray:
        return np.append(standardised_errors(compiled, at), (at / sd)[is_deviation])

    of_deviations = np.nan_to_num(free.year[is_deviation], nan=compiled.spec.years[0])
    year = np.concatenate([error_labels(compiled.spec)["year"], of_deviations, table["year"]])
    slopes = yearly_slopes(lambda at: np.append(errors(at), locations(at)), year, free, x)
    is_observed = np.arange(len(year)) >= len(year) - len(table)
    return innovations(np.append(errors(x), table["residual"]), slopes, year, is_observed)


def _innovations(residuals: np.ndarray, slopes: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """With standard normal random effects integrated out, by a Kalman filter of the linearised model."""
    mean = -mode
    covariance = np.eye(len(mode))
    standardised = []
    for residual, slope in zip(residuals, slopes, strict=True):
        gain = covariance @ slope
        variance = 1 + slope @ gain
        innovation = residual + slope @ mean
        mean = mean - gain * innovation / variance
        covariance = covariance - np.outer(gain, gain) / variance
        standardised.append(innovation / np.sqrt(variance))
    return np.array(standardised)
