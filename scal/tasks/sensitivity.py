"""Sensitivity runs: fits of a model over a grid of settings."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from scal.diagnostics.refits import compared_series, failures
from scal.inference.batches import Batch, Results
from scal.results.diagnostics import Check
from scal.results.formatting import rounded
from scal.results.result import HEADLINE, Fit, biomass_name
from scal.results.storage import unpacked
from scal.results.verdict import Finding
from scal.spec.model import Model
from scal.spec.overrides import plain
from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem
from scal.tasks import fitting

_MAX_RUNS = 1000


def varied_models(
    model: Model, vary: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]]
) -> dict[str, Model]:
    """From values by key, in every combination, or from a list with the changes of each run."""
    runs: Sequence[Mapping[str, Any]] = []
    if isinstance(vary, Mapping) and all(isinstance(values, list) for values in plain(vary).values()):
        grid = itertools.islice(itertools.product(*plain(vary).values()), _MAX_RUNS + 1)
        runs = [dict(zip(vary, values, strict=True)) for values in grid]
    elif isinstance(vary, Sequence) and all(isinstance(changes, Mapping) for changes in vary):
        runs = vary
    if not 0 < len(runs) <= _MAX_RUNS:
        remedy = (
            f"Give 1 to {_MAX_RUNS} runs, "
            f'as in {{"recruitment.sd": [0.3, 0.6]}} or [{{"recruitment.sd": 0.3}}].'
        )
        raise InputError(Problem("vary", "this is not a grid of settings", remedy))
    return {
        ", ".join(f"{key}={_shown(value)}" for key, value in changes.items()): model.with_settings(changes)
        for changes in runs
    }


def _shown(value: object) -> object:
    """A function has its digest beside its name, which two of them may share."""
    if isinstance(value, dict):
        return {key: _shown(item) for key, item in value.items()}
    return repr(Part.of(value)) if callable(value) else value


def sensitivity(fit: Fit, batch: Batch, models: Mapping[str, Model]) -> Check:
    results = fitting.fit_each(models, batch)
    runs = {"base": fit} | {name: unpacked(outcome) for name, outcome in results.items()}
    final = f"final_{biomass_name(fit.model)}"
    headline = [name for name in HEADLINE if name in fit.quantities.index]
    rows = []
    for name, run in runs.items():
        quantities = run.quantities["estimate"].reindex(headline)
        rows.append({"run": name, "converged": run.converged, "objective": run.objective, **quantities})
    table = pd.DataFrame(rows)
    unconverged = {
        name: "it did not converge" for name, run in runs.items() if not run.converged and name != "base"
    }
    converged = {name: outcome for name, outcome in results.items() if name not in unconverged}
    findings = failures("sensitivity", Results(converged, results.failed | unconverged))
    biomass = table.query("converged")[final]
    message = (
        f"Final biomass runs from {rounded(biomass.min())} to {rounded(biomass.max())} in "
        f"{len(biomass)} runs."
    )
    base = fit.quantities.loc[final]
    is_within = biomass.between(base["lower"], base["upper"]).all()
    remedy = "" if is_within else "That is beyond the base run's 95% interval: consider an ensemble."
    shown = compared_series(fit.model)
    series = pd.concat(
        {name: run.series[run.series["quantity"].isin(shown)] for name, run in runs.items()}, names=["run"]
    )
    components = pd.DataFrame(
        [(name, *term) for name, run in runs.items() for term in run.components.items()],
        columns=["run", "component", "value"],
    )
    return Check(
        [Finding("sensitivity", "pass" if is_within else "warn", message, remedy), *findings],
        {
            "sensitivity": table,
            "sensitivity_series": series.reset_index("run").reset_index(drop=True),
            "sensitivity_components": components,
        },
    )
