"""Weights for an ensemble, from how well each member predicts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.predictive import loo
from scal.diagnostics.refits import Base
from scal.diagnostics.retrospective import INDEX_TABLES, retrospective
from scal.inference.batches import Batch
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.problems import InputError, Problem, listing, suggest

_PEELS = 5


def skill_weights(runs: Mapping[str, Any], method: str) -> tuple[np.ndarray, str]:
    """The weights, and a note on them. A member's saved diagnostics are used where it has them."""
    methods = {"hindcast": _by_hindcast, "stacking": _by_stacking}
    if method not in methods:
        raise InputError(Problem("weights", f"there is no method '{method}'", suggest(method, methods)))
    kind, needed = (Posterior, "a posterior") if method == "stacking" else (Fit | Posterior, "a run")
    if unsuitable := [name for name, run in runs.items() if not isinstance(run, kind)]:
        what = f"{method} needs {needed} for each member, and {listing(unsuitable)} is not one"
        raise InputError(Problem("weights", what, "Sample it, or give the weights as numbers."))
    return methods[method](runs)


def _by_hindcast(runs: Mapping[str, Fit | Posterior]) -> tuple[np.ndarray, str]:
    """The inverse of each member's MASE over all its indices, in the years that all members predict."""
    tables = {}
    for name, run in runs.items():
        saved: Mapping[str, pd.DataFrame] = run.diagnostics.tables if run.diagnostics else {}
        checks = saved if "hindcast" in saved else retrospective(Base(fit_of(run)), Batch(), _PEELS).tables
        hindcast = checks.get("hindcast", pd.DataFrame(columns=["table", "year"]))
        tables[name] = hindcast[hindcast["table"].isin(INDEX_TABLES)]
    if not (years := set.intersection(*(set(table["year"]) for table in tables.values()))):
        what = "the members' peels predict no index in a common year"
        raise InputError(
            Problem("weights", what, "Diagnose them with more peels, or give the weights as numbers.")
        )
    mase = {}
    for name, table in tables.items():
        errors = (
            table[["expected", "naive"]].sub(table["observed"], axis=0).abs()[table["year"].isin(years)].sum()
        )
        mase[name] = errors["expected"] / errors["naive"]
    listed = listing([f"{value:.2f} for {name}" for name, value in mase.items()], 20)
    note = f"Weights are the inverse of each member's MASE for its indices: {listed}."
    return 1 / np.array(list(mase.values())), note


def _by_stacking(runs: Mapping[str, Posterior]) -> tuple[np.ndarray, str]:
    """The mixture that best predicts the samples that all members share (Yao and others 2018)."""
    keys = ["series", "year", "content"]
    tables = {}
    for name, run in runs.items():
        saved = run.diagnostics.tables if run.diagnostics else {}
        table = saved["loo"] if "loo" in saved else loo(run, seed=0).tables["loo"]
        tables[name] = table.set_index([*keys, table.groupby(keys).cumcount()])
    shared = pd.concat(tables, axis=1, join="inner")
    if shared.empty:
        what = (
            "stacking needs samples that all members fit under one likelihood and weight, and there are none"
        )
        raise InputError(Problem("weights", what, 'Use "hindcast".'))
    elpd = shared.xs("elpd", axis=1, level=1).to_numpy()
    densities = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    weights = np.ones(len(runs)) / len(runs)
    for _ in range(20_000):  # the EM algorithm, which cannot leave the simplex or overshoot
        weights *= np.mean(densities / (densities @ weights)[:, None], axis=0)
    high_k = (shared.xs("pareto_k", axis=1, level=1) > 0.7).any(axis=1).sum()
    note = (
        f"Weights are by stacking {len(shared)} shared samples, of which {high_k} have a Pareto k above 0.7."
    )
    return np.round(weights, 4), note
