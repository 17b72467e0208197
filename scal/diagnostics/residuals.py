"""Tests of the residuals: for runs through time, and for being standard normal."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import stats

from scal.diagnostics.one_step import one_step_residuals
from scal.diagnostics.refits import Base
from scal.diagnostics.yearly import yearly
from scal.engine.variants import series_rows
from scal.results.diagnostics import Check
from scal.results.verdict import Finding
from scal.spec.problems import listing

_WARN, _FAIL = 0.05, 0.005


def runs_chance(residuals: np.ndarray) -> float:
    """The exact chance of so few runs of one sign (Wald and Wolfowitz 1940).

    With one sign only, the sign test's.
    """
    signs = residuals[np.isfinite(residuals) & (residuals != 0)] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    if not (above and below):
        return min(2.0 ** (1 - len(signs)), 1.0)

    def ways(runs: int) -> int:
        more, fewer = (runs - 1) // 2, runs // 2 - 1
        return sum(
            math.comb(above - 1, a) * math.comb(below - 1, b) for a, b in ((more, fewer), (fewer, more))
        )

    return sum(map(ways, range(2, 2 + int(np.sum(signs[1:] != signs[:-1]))))) / math.comb(len(signs), above)


def _normality(rows: pd.DataFrame) -> pd.Series:
    """The chances of a sum of squares, a shape, and means by bin so far from the standard normal's."""
    z, by_bin = rows["residual"], rows.groupby(["sex", "bin"], dropna=False)["residual"]
    squares = stats.chi2(len(z)).cdf(z @ z)
    return pd.Series(
        {
            "count": len(z),
            "mean": z.mean(),
            "sd": z.std(),
            "p_spread": 2 * min(squares, 1 - squares),
            "p_shape": stats.kstest(z, "norm").pvalue,
            "p_bias": stats.chi2(by_bin.ngroups).sf(by_bin.mean() ** 2 @ by_bin.size()),
        }
    )


def judged(check: str, chances: pd.Series, passed: str, failed: str, remedy: str) -> Finding:
    """From a test's chance for each name. Many tests are allowed for, as Bonferroni does."""
    adjusted = (chances * len(chances)).sort_values()
    if not (adjusted < _WARN).any():
        return Finding(check, "pass", passed)
    names = list(dict.fromkeys(adjusted.index.get_level_values(0)[adjusted < _WARN]))
    return Finding(check, "fail" if adjusted.min() < _FAIL else "warn", f"{failed} {listing(names)}.", remedy)


def residuals(base: Base, seed: int) -> Check:
    comparisons = base.compiled.at(base.x)[1].comparisons
    fitted = [own for own in series_rows(base.compiled.spec) if own[0].weight and own[0].rows["used"].any()]
    if not fitted:
        return Check([Finding("residuals", "warn", "The model fits no observations.")])
    points = pd.concat(
        [yearly(one, comparisons[group], rows) for one, group, rows in fitted], ignore_index=True
    )
    runs = points.groupby("series", sort=False)["residual"].apply(lambda own: runs_chance(own.to_numpy()))
    findings = [
        judged(
            "runs test",
            runs,
            f"None of the {len(runs)} series has residuals in long runs.",
            "Yearly residuals come in runs in",
            "The model misses a trend there, and its intervals are too narrow.",
        )
    ]
    tables = {"yearly_residuals": points, "residual_tests": runs.rename("p_runs").reset_index()}
    if len(one_step := one_step_residuals(base.compiled, base.x, seed)):
        tests = one_step.groupby("series", sort=False).apply(_normality)
        findings.append(
            judged(
                "one-step residuals",
                tests.filter(regex="^p_").stack(),
                "The one-step-ahead residuals pass as standard normal.",
                "The one-step-ahead residuals are not standard normal in",
                "A pattern by bin points to selectivity or growth, and a wrong SD to the weighting.",
            )
        )
        tables |= {
            "one_step_residuals": one_step,
            "residual_tests": tables["residual_tests"].join(tests, on="series"),
        }
    return Check(findings, tables, {"runs_test": runs.to_dict()})
