"""What the residuals say the weights of compositions, and the SDs of deviations, should be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from scal.diagnostics import francis
from scal.diagnostics.yearly import Summariser, yearly
from scal.engine.compiled import Compiled
from scal.engine.variants import series_rows
from scal.results.result import Fit
from scal.spec.layouts import COMPOSITIONS
from scal.spec.series import Series

METHODS = ("francis", "harmonic_mean", "deviations", "indices")
_MIN_YEARS = 3  # r4ss gives a factor from 2, and so does scal for the multinomial
_COLLAPSED = 1e-3  # of the present SD
_EXACT_FIT = 1e-3  # the root mean square of an index's log residuals


class _Suggestion(NamedTuple):
    key: str
    value: float
    factor: float
    statistic: float
    target: float
    least: float = 0.0
    collapses: bool = False
    is_from_few_years: bool = False


def suggestions(fit: Fit, method: str) -> pd.DataFrame:
    """By the `key` of each setting that the method tunes: its `value`, and the `factor` to multiply it by.

    A tuned model's `statistic` equals its `target`. A value below `least` acts as that one does. `collapses`
    is true where further rounds would end at an SD of 0.
    """
    of_others = {"deviations": _deviations, "indices": _indices}
    rows = of_others[method](fit) if method in of_others else _compositions(fit, method)
    types = dict.fromkeys(_Suggestion._fields[1:], float) | {"collapses": bool, "is_from_few_years": bool}
    return pd.DataFrame(rows, columns=_Suggestion._fields).astype(types).set_index("key")


def tuned_key(series: Series) -> str:
    """The setting that weights a series of compositions."""
    sex = "combined" if series.sex == "both" else series.sex
    setting = "sample_size_factor" if series.form.tuned_by == "sample_size_factor" else f"weight.{sex}"
    return f"fleets.{series.fleet}.{series.section}.{setting}"


def _compositions(fit: Fit, method: str) -> list[_Suggestion]:
    """Each likelihood says what tunes it, if anything. The harmonic mean tunes only sample sizes."""
    compiled = Compiled(fit.model)
    comparisons = compiled.at(compiled.point_of(fit))[1].comparisons
    counted: dict[str, list[tuple[Series, np.ndarray]]] = {}
    logistic: dict[tuple[str, float], list[pd.Series]] = {}
    for series, group, rows in series_rows(compiled.spec):
        if not (series.weight and series.table in COMPOSITIONS):
            continue
        if series.form.tuned_by == "sample_size_factor":
            counted.setdefault(tuned_key(series), []).append(
                (series, np.asarray(comparisons[group].expected[rows]))
            )
        elif series.form.tuned_by == "weight" and method == "francis":
            residuals = yearly(series, comparisons[group], rows)["residual"].dropna()
            logistic.setdefault((tuned_key(series), series.weight), []).append(residuals)
    table = [_sample_size_factor(key, parts, method) for key, parts in counted.items()]
    for (key, weight), parts in logistic.items():
        if len(residuals := pd.concat(parts)) >= _MIN_YEARS:
            variance = weight * residuals.var()
            table.append(_Suggestion(key, weight, 1 / variance, variance**0.5, 1.0))
    return [row for row in table if np.isfinite(row.factor)]


def _sample_size_factor(key: str, parts: list[tuple[Series, np.ndarray]], method: str) -> _Suggestion:
    """From each series with its expected proportions. As in r4ss, `weight` is no part of a sample's size."""
    options = parts[0][0].options
    value = options.sample_size_factor
    sizes = np.concatenate([series.samples["sample_size"] for series, _ in parts])
    least = value * options.min_sample_size / sizes.max()
    if method == "harmonic_mean":
        effective = 1 / np.mean(1 / np.concatenate([_effective_sizes(*part) for part in parts]))
        return _Suggestion(key, value, effective / sizes.mean(), effective, sizes.mean(), least)
    residuals = francis.residuals(parts).dropna()
    variance = np.float64(residuals.var())
    is_short = len(residuals) < _MIN_YEARS
    with np.errstate(divide="ignore"):
        return _Suggestion(key, value, 1 / variance, variance**0.5, 1.0, least, is_from_few_years=is_short)


def _indices(fit: Fit) -> list[_Suggestion]:
    """ASPIC's: the inverse of each index's mean square, with a mean of 1 over all observations."""
    spec = fit.model._spec
    indices = [index for index in spec.series if index.weight]
    if spec.settings.loss != "least_squares" or len(indices) < 2:
        return []
    counts = np.array([index.rows["used"].sum() for index in indices])
    squares = np.array([fit.components[index.name] / index.weight for index in indices])
    precision = np.maximum(counts - 2, 1) / np.maximum(squares, 1e-300)
    targets = precision / np.average(precision, weights=counts)
    is_exact = squares < counts * _EXACT_FIT**2
    return [
        _Suggestion(
            key=f"fleets.{index.fleet}.index.weight",
            value=index.weight,
            factor=target / index.weight,
            statistic=index.weight,
            target=target,
            collapses=collapses,
        )
        for index, target, collapses in zip(indices, targets, is_exact, strict=True)
    ]


def _effective_sizes(series: Series, expected: np.ndarray) -> np.ndarray:
    """Of each sample, by McAllister and Ianelli 1997."""
    summary = Summariser(series)
    observed, expected = francis.as_fitted(series, expected)
    return (summary.by_sample(expected * (1 - expected)) + 1e-30) / (
        summary.by_sample((observed - expected) ** 2) + 1e-30
    )


def _deviations(fit: Fit) -> list[_Suggestion]:
    """A fixed SD suits its deviations if its square is their mean square plus their mean variance.

    Without that second part, the root mean square falls with every round. The factor reaches the same
    fixed point in fewer rounds, by counting only the deviations that the data determine. Where that point
    is 0, the factor is the plain rule's, for one step.
    """
    spec = fit.model._spec
    table = []
    for entry in spec.entries:
        is_tuned = entry.spread and entry.estimate and entry.name.endswith(".deviations")
        if (
            not is_tuned
            or (parameter := spec.parameters[entry.spread[0]]).estimate
            or parameter.value is None
        ):
            continue
        deviations = fit.parameters.loc[entry.labels]
        sd = parameter.value
        unit = np.full(len(entry.values), sd if entry.multiplies else 1.0) * (entry.relative_sd or 1.0)
        estimates = deviations["estimate"] / unit
        errors = deviations["sd"] / unit
        determined = (1 - errors**2).sum()
        if errors.notna().any() and determined > 0.1:
            implied_sd = sd * np.sqrt((estimates**2).mean() + (errors**2).mean())
            free = errors.dropna().index
            of_free = unit[errors.notna()]
            covariance = fit.covariance.loc[free, free].to_numpy() / np.outer(of_free, of_free)
            on_bounds = (estimates.drop(free) ** 2).sum()
            collapses = _tuned_ratio(estimates[free].to_numpy(), covariance, on_bounds) < _COLLAPSED
            factor = implied_sd / sd if collapses else np.sqrt((estimates**2).sum() / determined)
            table.append(_Suggestion(f"{entry.spread[0]}.value", sd, factor, implied_sd, sd, 0.0, collapses))
    return table


def _tuned_ratio(estimates: np.ndarray, covariance: np.ndarray, on_bounds: float) -> float:
    """The SD at which tuning would end over the present one, if the likelihood were normal.

    The deviations are in multiples of the present SD, and `on_bounds` is the sum of squares of any others.
    Along each axis of the covariance, the data's precision is what exceeds that of the prior.
    """
    variances, axes = np.linalg.eigh(covariance)
    variances = np.clip(variances, 1e-12, 1 - 1e-12)
    precision = 1 / variances - 1
    information = estimates @ axes / variances  # the data's precision times their estimate
    ratio = 1.0
    for _ in range(1000):
        variances = 1 / (precision + ratio**-2)
        ratio = np.sqrt((np.sum((variances * information) ** 2) + on_bounds) / np.sum(variances * precision))
        if ratio < 1e-4:
            break
    return float(ratio)
