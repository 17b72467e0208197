"""`reweight`, and the diagnostics that fit a model under other settings."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.refits import failures
from scal.diagnostics.weighting import METHODS, suggestions
from scal.inference.batches import Batch, Outcome, Results
from scal.results.diagnostics import Check
from scal.results.result import HEADLINE, Fit, Posterior, biomass_name, fit_of, rounded
from scal.results.storage import packed, unpacked
from scal.results.verdict import Finding, Status
from scal.spec.model import Model
from scal.spec.overrides import plain
from scal.spec.problems import InputError, Problem, listing, suggest, whole_number_problems
from scal.tasks import fitting

_SETTLED, _MOST_CHANGE = 0.05, 20.0
_FAR_OFF = 2.0
_MOST_RUNS = 1000


def reweight(
    fit: Fit | Posterior, method: str = "francis", *, rounds: int = 6, downward_only: bool = False
) -> Fit:
    """Tune a model and refit it, until no setting would change by 5%. The new model's notes list the changes.

    "francis" and "harmonic_mean" tune the weights of compositions, "deviations" the fixed SDs of
    deviations, and "indices" the weights of a least-squares production model.
    With `downward_only`, no sample counts for more than its table says.
    """
    problems = whole_number_problems(rounds=(rounds, 1, 100))
    if method not in METHODS:
        problems.append(Problem("method", f"there is no method '{method}'", suggest(str(method), METHODS)))
    if problems:
        raise InputError(problems)
    if (first := suggestions(fit_of(fit), method)).empty:
        raise InputError(
            Problem(fit.model.name, f"it has nothing that '{method}' can tune", "Use another method.")
        )
    fit, table = fit_of(fit), first
    for done in range(rounds + 1):
        wanted = table["value"] * table["factor"].clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        wanted = wanted.clip(upper=1.0) if downward_only and method != "deviations" else wanted
        is_settled = bool(((wanted / table["value"] - 1).abs() < _SETTLED).all())
        if is_settled or done == rounds or (done and not fit.converged):
            break
        model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
        fit = fitting.fit(model.with_settings(wanted.to_dict()))
        table = suggestions(fit, method)
    changes = [
        f"{key} from {rounded(first['value'][key])} to {rounded(_setting(fit.model, key))}"
        for key in first.index
    ]
    note = (
        f"Tuned by '{method}' in {done} rounds{'' if is_settled else ', WITHOUT settling'}: "
        f"{listing(changes, 100)}."
    )
    return fit._with_model(fit.model._with_note(note))


def _setting(model: Model, key: str) -> float:
    return pd.json_normalize(model.settings)[key].item()


def _tuned(shared: Outcome, method: str) -> Outcome:
    return packed(reweight(unpacked(shared), method, rounds=4))


def weighting(fit: Fit, batch: Batch) -> Check:
    first = {method: table for method in METHODS if len(table := suggestions(fit, method))}
    if not first:
        return Check([Finding("weighting", "pass", "The model has no weights or SDs to tune.")])
    results = batch.run("Reweighting", _tuned, packed(fit), {method: method for method in first})
    final, findings, tables = f"final_{biomass_name(fit.model)}", [], []
    for method, table in first.items():
        tuned = unpacked(results[method]) if method in results else None
        values = [_setting(tuned.model, key) if tuned else np.nan for key in table.index]
        biomass = tuned.quantities["estimate"][final] if tuned and tuned.converged else np.nan
        tables.append(table.reset_index().assign(method=method, tuned=values, **{final: biomass}))
        change, own = biomass / fit.quantities["estimate"][final] - 1, fit.quantities.loc[final]
        factors = table["factor"] if method == "deviations" else table["factor"].clip(upper=1)
        off = factors[np.abs(np.log(factors)) > np.log(_FAR_OFF)]
        message = (
            f"It would multiply {listing([f'{key} by {value:.2g}' for key, value in off.items()], 3)}. "
            * bool(len(off))
        )
        message += (
            "The tuned model does not converge."
            if np.isnan(change)
            else f"Tuning changes final biomass by {change:+.0%}."
        )
        status: Status = "pass" if off.empty and own["lower"] <= biomass <= own["upper"] else "warn"
        remedy = f'scal.reweight(fit, "{method}") gives the tuned model.' * (status != "pass")
        findings.append(Finding(f"weighting by {method}", status, message, remedy))
    table = pd.concat(tables, ignore_index=True).set_index("method").reset_index()
    return Check([*findings, *failures("weighting", results)], {"weighting": table})


def varied_models(model: Model, vary: Any) -> dict[str, Model]:
    """From values by key, in every combination, or from a list with the changes of each run."""
    if isinstance(vary, Mapping) and all(isinstance(values, list) for values in plain(vary).values()):
        runs = [
            dict(zip(vary, own, strict=True))
            for own in itertools.islice(itertools.product(*plain(vary).values()), _MOST_RUNS + 1)
        ]
    else:
        runs = vary if isinstance(vary, Sequence) and all(isinstance(own, Mapping) for own in vary) else []  # type: ignore[assignment]
    if not 0 < len(runs) <= _MOST_RUNS:
        remedy = (
            f"Give 1 to {_MOST_RUNS} runs, "
            f'as in {{"recruitment.sd": [0.3, 0.6]}} or [{{"recruitment.sd": 0.3}}].'
        )
        raise InputError(Problem("vary", "this is not a grid of settings", remedy))
    return {
        ", ".join(f"{key}={value}" for key, value in own.items()): model.with_settings(own) for own in runs
    }


def sensitivity(fit: Fit, batch: Batch, models: Mapping[str, Model]) -> Check:
    results = fitting.fit_each(models, batch)
    runs = {"base": fit} | {name: unpacked(own) for name, own in results.items()}
    final, rows = f"final_{biomass_name(fit.model)}", []
    for name, run in runs.items():
        quantities = run.quantities["estimate"].reindex(
            [own for own in HEADLINE if own in fit.quantities.index]
        )
        rows.append({"run": name, "converged": run.converged, "objective": run.objective, **quantities})
    table, own = pd.DataFrame(rows), fit.quantities.loc[final]
    stuck = {
        name: "it did not converge" for name, run in runs.items() if not run.converged and name != "base"
    }
    findings = failures(
        "sensitivity", Results({n: o for n, o in results.items() if n not in stuck}, results.failed | stuck)
    )
    biomass = table.query("converged")[final]
    message = (
        f"Final biomass runs from {rounded(biomass.min())} to {rounded(biomass.max())} in "
        f"{len(biomass)} runs."
    )
    is_within = biomass.between(own["lower"], own["upper"]).all()
    remedy = "That is beyond the base run's 95% interval: consider an ensemble." * (not is_within)
    shown = [final.removeprefix("final_"), "recruits", "fishing_mortality"]
    series = pd.concat(
        {name: run.series[run.series["quantity"].isin(shown)] for name, run in runs.items()}, names=["run"]
    )
    components = pd.DataFrame(
        [(n, *term) for n, run in runs.items() for term in run.components.items()],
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
