"""Finds the quantities that vary far less among a bootstrap's refits than their SD in the fit implies."""

from __future__ import annotations

import math

import pandas as pd

from scal.results.result import Bootstrap, Fit, biomass_name
from scal.results.verdict import Finding
from scal.spec.problems import listing

_MIN_SD_RATIO = 0.5  # of the fit's SD
_SIGNIFICANCE = 0.01
_NO_SPREAD = 1e-6  # of the estimate


def frozen_parameters(bootstrap: Bootstrap) -> list[str]:
    """The parameters with under half of their SD in the fit, the narrowest first.

    It reads only the result's tables, so it serves any saved bootstrap.
    """
    return list(
        _low_sd_ratios(bootstrap.fit.parameters, bootstrap.parameters, bootstrap.draws.sizes["draw"]).index
    )


def spread_findings(
    fit: Fit, parameters: pd.DataFrame, quantities: pd.DataFrame, count: int
) -> list[Finding]:
    """From the summaries of `count` refits."""
    final = f"final_{biomass_name(fit.model)}"
    ratios = pd.concat(
        [
            _low_sd_ratios(fit.quantities, quantities.loc[[final]], count),
            _low_sd_ratios(fit.parameters, parameters, count),
        ]
    )
    if ratios.empty:
        return [Finding("spread", "pass", "Nothing varies far less among the refits than in the fit.")]
    names = [f"{name} ({ratio:.0%})" for name, ratio in ratios.items()]
    return [
        Finding(
            "spread",
            "warn",
            f"The refits have far less than the fit's SD for {listing(names, 20)}.",
            "Intervals and risks that depend on these are too narrow. Sample the posterior.",
        )
    ]


def _low_sd_ratios(fitted: pd.DataFrame, refitted: pd.DataFrame, count: int) -> pd.Series:
    """The refits' SD over the fit's, where it is significantly below a half for this number of refits."""
    from scipy import stats  # slow to import

    fitted = fitted.loc[refitted.index]
    expected = fitted["sd"]
    if "upper_bound" in fitted:  # the delta method ignores bounds, so cap it at a uniform's SD
        expected = expected.clip(upper=(fitted["upper_bound"] - fitted["lower_bound"]) / math.sqrt(12))
    # Where the fit has no SD, only a complete lack of spread can be detected.
    is_constant = refitted["sd"] <= _NO_SPREAD * fitted["estimate"].abs().clip(lower=_NO_SPREAD)
    ratios = (refitted["sd"] / expected).mask(expected.isna() & is_constant, 0.0)
    sampling_allowance = math.sqrt(stats.chi2.ppf(_SIGNIFICANCE, count - 1) / (count - 1))
    return ratios[ratios < _MIN_SD_RATIO * sampling_allowance].sort_values(kind="stable")
