"""What the residuals say the weights of compositions, and the SDs of deviations, should be."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.diagnostics.yearly import Summariser, yearly
from scal.engine.compiled import Compiled
from scal.engine.variants import series_rows
from scal.results.result import Fit
from scal.spec.layouts import COMPOSITIONS
from scal.spec.series import Series

METHODS = ("francis", "harmonic_mean", "deviations", "indices")
_COLUMNS = ["key", "value", "factor", "statistic", "target"]
_LEAST_YEARS = 3


def suggestions(fit: Fit, method: str) -> pd.DataFrame:
    """By the `key` of each setting that the method tunes: its `value`, and the `factor` to multiply it by.

    A tuned model's `statistic` equals its `target`.
    """
    own = {"deviations": _deviations, "indices": _indices}
    rows = own[method](fit) if method in own else _compositions(fit, method)
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[1:], float)).set_index("key")


def _compositions(fit: Fit, method: str) -> list[tuple[str, float, float, float, float]]:
    """The Dirichlet-multinomial finds its own weight.

    The multivariate logistic has no sample size to tune.
    """
    compiled, found = Compiled(fit.model), dict[str, list[tuple[Series, np.ndarray]]]()
    comparisons = compiled.at(compiled.point_of(fit))[1].comparisons
    likelihoods = ("multinomial", "multivariate_logistic")[: 1 + (method == "francis")]
    for series, group, rows in series_rows(compiled.spec):
        if series.weight and series.table in COMPOSITIONS and series.likelihood in likelihoods:
            if method == "francis":
                values = yearly(series, comparisons[group], rows)["residual"].dropna().to_numpy()
            else:
                values = _effective_sizes(series, comparisons[group].expected[rows])
            is_counted = series.likelihood == "multinomial"
            sex = "combined" if series.sex == "both" else series.sex
            setting = "sample_size_factor" if is_counted else f"weight.{sex}"
            key = f"fleets.{series.fleet}.{series.section}.{setting}"
            found.setdefault(key, []).append((series, values))
    table = []
    for key, parts in found.items():
        first, values = parts[0][0], np.concatenate([own for _, own in parts])
        value = first.options.sample_size_factor if key.endswith("factor") else first.weight
        if method == "harmonic_mean":
            given = np.concatenate([one.samples["sample_size"] * one.weight for one, _ in parts]).mean()
            table.append((key, value, 1 / np.mean(1 / values) / given, 1 / np.mean(1 / values), given))
        elif len(values) >= _LEAST_YEARS:  # TA1.8 of Francis 2011
            variance = np.var(np.concatenate([own * one.weight**0.5 for one, own in parts]), ddof=1)
            table.append((key, value, 1 / variance, variance**0.5, 1.0))
    return table


def _indices(fit: Fit) -> list[tuple[str, float, float, float, float]]:
    """ASPIC's: the inverse of each index's mean square, with a mean of 1 over all observations."""
    spec = fit.model._spec
    fitted = [one for one in spec.series if one.weight]
    if not spec.is_production or spec.production.production.loss != "least_squares" or len(fitted) < 2:
        return []
    counts, weights = np.array([(one.rows["used"].sum(), one.weight) for one in fitted]).T
    precision = np.maximum(counts - 2, 1) * weights / np.array([fit.components[one.name] for one in fitted])
    wanted = precision / np.average(precision, weights=counts)
    return [
        (f"fleets.{one.fleet}.index.weight", one.weight, own / one.weight, one.weight, own)
        for one, own in zip(fitted, wanted, strict=True)
    ]


def _effective_sizes(series: Series, expected: np.ndarray) -> np.ndarray:
    """Of each sample, by McAllister and Ianelli 1997."""
    summary, added = Summariser(series), series.options.added_constant[series.sex]
    observed, expected = (
        summary.shares(summary.shares(own) + added) for own in (series.rows["observed"].to_numpy(), expected)
    )
    return (summary.by_sample(expected * (1 - expected)) + 1e-30) / (
        summary.by_sample((observed - expected) ** 2) + 1e-30
    )


def _deviations(fit: Fit) -> list[tuple[str, float, float, float, float]]:
    """A fixed SD suits its deviations if its square is their mean square plus their mean variance.

    Without that second part, the root mean square falls with every round. The factor reaches the same
    fixed point in fewer rounds, by counting only the deviations that the data determine.
    """
    spec, table = fit.model._spec, []
    for entry in spec.entries:
        is_tuned = entry.spread and entry.estimate and entry.name.endswith(".deviations")
        if (
            not is_tuned
            or (parameter := spec.parameters[entry.spread[0]]).estimate
            or parameter.value is None
        ):
            continue
        own, sd = fit.parameters.loc[entry.labels], parameter.value
        estimates, errors = (own[column] / (sd if entry.multiplies else 1.0) for column in ("estimate", "sd"))
        determined = (1 - errors**2).sum()
        if errors.notna().any() and determined > 0.1:
            spread = sd * np.sqrt((estimates**2).mean() + (errors**2).mean())
            table.append(
                (f"{entry.spread[0]}.value", sd, np.sqrt((estimates**2).sum() / determined), spread, sd)
            )
    return table
