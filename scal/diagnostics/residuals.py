"""Tests of the residuals: for runs through time, and for being standard normal."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from scal.diagnostics.one_step import one_step_residuals
from scal.diagnostics.process_residuals import process_residuals
from scal.diagnostics.recaptures import fitted_rows
from scal.diagnostics.refits import Base
from scal.diagnostics.yearly import DATE, has_yearly_residuals, without_idle_season, yearly
from scal.engine.variants import series_rows
from scal.results.diagnostics import Check
from scal.results.verdict import Finding
from scal.spec.layouts import COMPOSITIONS, NUMBERS_AT_AGE
from scal.spec.problems import listing
from scal.spec.series import Series
from scal.spec.tags import RECAPTURES

_WARN = 0.05
_FAIL = 0.005


def runs_chance(residuals: np.ndarray) -> float:
    """The exact chance of so few runs of one sign (Wald and Wolfowitz 1940).

    With one sign only, the sign test's.
    """
    signs = residuals[np.isfinite(residuals) & (residuals != 0)] > 0
    above = int(signs.sum())
    below = int((~signs).sum())
    if not (above and below):
        return min(2.0 ** (1 - len(signs)), 1.0)

    def ways(runs: int) -> int:
        more = (runs - 1) // 2
        fewer = runs // 2 - 1
        return sum(
            math.comb(above - 1, a) * math.comb(below - 1, b) for a, b in ((more, fewer), (fewer, more))
        )

    return sum(map(ways, range(2, 2 + int(np.sum(signs[1:] != signs[:-1]))))) / math.comb(len(signs), above)


def _normality(rows: pd.DataFrame) -> pd.Series:
    """The chances of a spread, a shape, and means by season and bin so far from the standard normal's."""
    z = rows["residual"]
    by_bin = rows.groupby(["season", "sex", "bin"], dropna=False)["residual"]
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
        if chances.min() < _WARN:
            name = chances.sort_values().index.get_level_values(0)[0]
            passed += (
                f" The least P value is {chances.min():.2g}, in {name}. Among {len(chances)} tests, that "
                f"can be chance: a warning needs one below {_WARN / len(chances):.2g}."
            )
        return Finding(check, "pass", passed)
    names = list(dict.fromkeys(adjusted.index.get_level_values(0)[adjusted < _WARN]))
    return Finding(check, "fail" if adjusted.min() < _FAIL else "warn", f"{failed} {listing(names)}.", remedy)


def residuals(base: Base, seed: int) -> Check:
    comparisons = base.compiled.at(base.x)[1].comparisons
    # Each catch has an F of its own, so their residuals are correlated even in a true model.
    fitted = [
        (series, comparisons[group], rows)
        for series, group, rows in series_rows(base.compiled.spec)
        if fitted_rows(series).any() and series.table != "catch"
    ]
    if not fitted:
        return Check([Finding("residuals", "warn", "The model fits no observations.")])
    untested = _untested([series for series, _, _ in fitted])
    by_year = [yearly(*arguments) for arguments in fitted if has_yearly_residuals(arguments[0])]
    if not by_year:
        return Check(untested)
    points = pd.concat(by_year, ignore_index=True)
    one_step = one_step_residuals(base.compiled, base.x, seed)
    if base.has_states and len(one_step):
        points = _with_one_step(points, one_step)
    runs = points.groupby("series", sort=False)["residual"].apply(lambda z: runs_chance(z.to_numpy()))
    by_age = _runs_by_age(one_step)
    findings = [
        judged(
            "runs test",
            pd.concat([runs, by_age]) if len(by_age) else runs,
            f"The residuals of {len(runs)} series pass the runs test, allowing for the number of tests.",
            "Residuals come in runs through time in",
            "The model misses a trend there, and its intervals are too narrow.",
        )
    ]
    spec = base.compiled.spec
    tables = {
        "yearly_residuals": without_idle_season(points, spec),
        "residual_tests": runs.rename("p_runs").reset_index(),
    }
    if len(one_step):
        tests = one_step.groupby("series", sort=False).apply(_normality)
        remedy = "A pattern by bin points to selectivity or growth, and a wrong SD to the weighting."
        if any(series.table == RECAPTURES for series, _, _ in fitted):
            remedy += " For tags, look at the mixing periods, reporting rates and overdispersion."
        findings.append(
            judged(
                "one-step residuals",
                tests.filter(regex="^p_").stack(),
                "The one-step-ahead residuals pass as standard normal.",
                "The one-step-ahead residuals are not standard normal in",
                remedy,
            )
        )
        tables |= {
            "one_step_residuals": without_idle_season(one_step, spec),
            "residual_tests": pd.concat([runs.rename("p_runs"), tests], axis=1).reset_index(),
        }
    if len(by_age):
        tables["runs_by_age"] = by_age.rename("p_runs").rename_axis("series").reset_index()
    if base.has_states:
        process = _process_check(base, seed)
        findings += process.findings
        tables |= process.tables
    return Check([*findings, *untested], tables, {"runs_test": runs.to_dict()})


def _with_one_step(points: pd.DataFrame, one_step: pd.DataFrame) -> pd.DataFrame:
    """States follow the data, so that the fit's own residuals would change sign too often to show a run.

    An index or a sample of numbers at age takes the standardised sum of its one-step residuals instead.
    """
    keys = ["series", *DATE]
    kinds = ("index.", f"{NUMBERS_AT_AGE}.")
    by_date = one_step[one_step["series"].str.startswith(kinds)].groupby(keys)["residual"]
    sums = (by_date.sum() / np.sqrt(by_date.size())).reindex(pd.MultiIndex.from_frame(points[keys]))
    is_replaced = points["series"].isin(sums.dropna().index.unique("series"))
    points = points.assign(residual=points["residual"].mask(is_replaced, sums.to_numpy()))
    return points[~is_replaced | points["residual"].notna()].reset_index(drop=True)


def _runs_by_age(one_step: pd.DataFrame) -> pd.Series:
    """The chance for each age of each series of numbers at age. Trends at two ages can cancel in a sum."""
    if one_step.empty:
        return pd.Series(dtype=float)
    rows = one_step[one_step["series"].str.startswith(f"{NUMBERS_AT_AGE}.")].sort_values(["series", *DATE])
    chances = {
        f"{name} at age {age:g}": runs_chance(of_age.to_numpy())
        for (name, age), of_age in rows.groupby(["series", "bin"])["residual"]
    }
    return pd.Series(chances, dtype=float)


def _process_check(base: Base, seed: int) -> Check:
    table = process_residuals(base.compiled, base.x, seed)
    if table["residual"].isna().any():
        message = "The states have no proper mode, so they have no residuals."
        return Check([Finding("process residuals", "warn", message, "Read the fit's verdict.")])
    tests = table.assign(season=1, bin=table["age"]).groupby("series", sort=False).apply(_normality)
    finding = judged(
        "process residuals",
        tests.filter(regex="^p_").stack(),
        "The errors in one draw of the states pass as standard normal.",
        "The errors in one draw of the states are not standard normal in",
        "A bias in survival at some age points to M or the catches, and a wrong shape to a few large jumps.",
    )
    return Check([finding], {"process_residuals": table, "process_residual_tests": tests.reset_index()})


def _untested(fitted: Sequence[Series]) -> list[Finding]:
    """The series whose likelihoods do not give what a test needs."""
    findings = []
    if names := [series.name for series in fitted if not has_yearly_residuals(series)]:
        message = (
            f"The runs test was not made for {listing(names)}: your likelihood gives no yearly residuals."
        )
        remedy = 'Give a "residual" function, or for compositions read the plots and the predictive check.'
        findings.append(Finding("untested runs", "warn", message, remedy))
    sequential = [series for series in fitted if series.table in ("indices", *COMPOSITIONS)]
    if names := [series.name for series in sequential if not series.form.one_step]:
        message = (
            f"There are no one-step-ahead residuals of {listing(names)}: scal does not know the conditional "
            "distributions of your likelihood."
        )
        remedy = "With a simulator, the predictive check of a posterior tests these data."
        findings.append(Finding("untested one-step residuals", "warn", message, remedy))
    return findings
