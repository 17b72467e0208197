"""Checks for fits that have converged, and whose results should still not be taken at face value."""

from __future__ import annotations

import numpy as np

from scal.diagnostics.recaptures import Totals
from scal.diagnostics.yearly import yearly
from scal.engine.outputs import Outputs
from scal.engine.variants import series_rows
from scal.observation.group import Comparison
from scal.results.verdict import Finding
from scal.spec.layouts import COMPOSITIONS
from scal.spec.model import Spec
from scal.spec.problems import listing
from scal.spec.series import Series
from scal.spec.state_entries import has_states, recruits_walk
from scal.spec.tags import RECAPTURES

# Strong year classes can take a stock well above its unfished level for a while.
_HIGH_FINAL_DEPLETION = 1.5
_HIGH_DEPLETION = 2.5
_OVERWEIGHT = 10.0
_MIN_YEARS = 3


def depletion_findings(spec: Spec, outputs: Outputs) -> list[Finding]:
    if recruits_walk(spec.settings):  # its unfished level is only that of the recent recruits
        return []
    depletion = np.asarray(outputs.series["depletion"])
    if depletion[-1] > _HIGH_FINAL_DEPLETION:
        position = len(depletion) - 1
    elif depletion.max() > _HIGH_DEPLETION:
        position = int(depletion.argmax())
    else:
        return []
    message = (
        f"Depletion is {depletion[position]:.2f} in {spec.years[position]}: the stock is far above its "
        "unfished level, so its size or that level is probably wrong."
    )
    return [Finding("depletion", "warn", message, spec.settings.high_depletion_remedy)]


def composition_findings(spec: Spec, outputs: Outputs) -> list[Finding]:
    ratios = {
        series.name: _overweight(series, outputs.comparisons[group], rows)
        for series, group, rows in series_rows(spec)
        if series.table in COMPOSITIONS
        and series.weight
        and series.rows["used"].any()
        and series.form.has_residuals
    }
    heavy = [f"{name} ({ratio:,.0f} times)" for name, ratio in ratios.items() if ratio > _OVERWEIGHT]
    if not heavy:
        return []
    message = (
        f"These compositions have far more weight than their residuals support: {listing(heavy)}. "
        "They can set the size of the stock, and make the intervals too narrow."
    )
    remedy = 'Look for misfit in growth or selectivity, then tune them with scal.reweight(fit, "francis").'
    if has_states(spec.settings):
        remedy = "Look for misfit in growth or selectivity, then let their likelihood estimate its weight."
    return [Finding("composition weights", "warn", message, remedy)]


def tag_findings(spec: Spec, outputs: Outputs, limit: float = _OVERWEIGHT) -> list[Finding]:
    """A warning if the totals of recaptures vary `limit` times as much as the model assumes."""
    findings = []
    for series, group, rows in series_rows(spec):
        if series.table != RECAPTURES:
            continue
        if (ratio := Totals(series, outputs.comparisons[group], rows).overweight()) > limit:
            message = (
                f"The recaptures' squared errors are {ratio:,.1f} times those that their overdispersion and "
                "weights assume, so the tags can make the intervals too narrow."
            )
            remedy = "Try more tags.mixing_periods, estimate tags.overdispersion, or lower tags.total_weight."
            findings.append(Finding("tag weights", "warn", message, remedy))
    return findings


def _overweight(series: Series, comparison: Comparison, rows: slice) -> float:
    """The residuals' mean square over what the weight assumes: by bin, or of the yearly mean size or age.

    The second (Francis 2011) is the larger where neighbouring bins err together.
    """
    used = series.rows["used"].to_numpy()
    weights = series.form.residual_weights(np.asarray(comparison.expected[rows])[used])
    mean_square = np.average(comparison.residual[rows][used] ** 2, weights=weights)
    by_year = yearly(series, comparison, rows)["residual"].to_numpy()
    by_year = by_year[np.isfinite(by_year)]
    if len(by_year) >= _MIN_YEARS:
        mean_square = max(mean_square, np.mean(by_year**2))
    return float(series.weight * mean_square)
