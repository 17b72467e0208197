"""`reweight`, and the diagnostics that fit a model under other settings."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.refits import failures
from scal.diagnostics.weighting import METHODS, suggestions, tuned_key
from scal.inference.batches import Batch, Outcome, Results
from scal.results.diagnostics import Check
from scal.results.result import HEADLINE, Fit, Posterior, biomass_name, fit_of, rounded
from scal.results.storage import packed, unpacked
from scal.results.verdict import Finding, Verdict
from scal.spec.layouts import COMPOSITIONS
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
    An SD that would collapse takes one step, and a weight that would run away stays as it is. The verdict
    then warns, as it does if `rounds` are too few.
    """
    fit = fit_of(fit)
    problems = whole_number_problems(rounds=(rounds, 1, 100))
    if method not in METHODS:
        problems.append(Problem("method", f"there is no method '{method}'", suggest(str(method), METHODS)))
    if downward_only not in (True, False):
        problems.append(Problem("downward_only", f"{downward_only!r} is not allowed", "Give True or False."))
    if problems:
        raise InputError(problems)
    if (first := suggestions(fit, method)).empty:
        remedy = "Use another method."
        if method == "deviations" and fit.parameters["sd"].isna().all():
            remedy = "This method needs a fit with SDs."
        raise InputError(Problem(fit.model.name, f"it has nothing that '{method}' can tune", remedy))

    ceiling = 1.0 if downward_only and method != "deviations" else np.inf
    tuning, held = _iterated(fit, first, method, rounds, ceiling, {}), dict[str, float]()
    while tuning.runaways:
        if method == "deviations":
            held |= first.loc[tuning.runaways, "statistic"].to_dict()
        else:  # the weights of indices are relative, so they run away together
            keys = first.index if method == "indices" else tuning.runaways
            held |= first.loc[keys, "value"].clip(upper=ceiling).to_dict()
        tuning = _iterated(fit, first, method, rounds, ceiling, held)

    model, findings = tuning.fit.model, _tuning_findings(method, tuning, held)
    changes = [
        f"{key} from {rounded(first['value'][key])} to {rounded(_setting(model, key))}" for key in first.index
    ]
    settling = ", WITHOUT settling" if held or tuning.unsettled else ""
    notes = [
        f"Tuned by '{method}' in {tuning.rounds} rounds{settling}: {listing(changes, 100)}.",
        *(finding.message for finding in findings),
        *_left_alone(model, method, first),
    ]
    if downward_only and method == "deviations":
        notes.append("downward_only has no effect on the SDs of deviations.")
    for note in notes:
        model = model._with_note(note)
    verdict = tuning.fit.verdict
    if_passed = verdict.headline.removesuffix(".").removesuffix(", with warnings")
    verdict = Verdict.of(
        [*(old for old in verdict.findings if old.check != "tuning"), *findings], if_passed, verdict.headline
    )
    return dataclasses.replace(tuning.fit, model=model, verdict=verdict)


@dataclasses.dataclass(frozen=True)
class _Tuning:
    fit: Fit
    rounds: int
    unsettled: list[str]
    """The keys that another round would change."""
    runaways: list[str]
    drifted: list[str]
    """The keys that ended far from what the first fit asked for."""


def _iterated(
    fit: Fit, first: pd.DataFrame, method: str, rounds: int, ceiling: float, held: Mapping[str, float]
) -> _Tuning:
    """Rounds of tuning from `fit`, whose suggestions are `first`, with the `held` keys at those values."""
    table, done = first, 0
    while True:
        is_free = ~table.index.isin(list(held))
        wanted = table["value"] * table["factor"].clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        wanted = wanted.clip(lower=table["least"]).clip(upper=ceiling).where(is_free, pd.Series(held))
        is_unsettled = (wanted / table["value"] - 1).abs() >= np.where(is_free, _SETTLED, 1e-12)
        runs_away = is_free & table["collapses"]
        has_failed = done > 0 and not fit.converged
        if runs_away.any() or not is_unsettled.any() or done == rounds or has_failed:
            break
        model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
        fit, done = fitting.fit(model.with_settings(wanted.to_dict())), done + 1
        table = suggestions(fit, method)

    # In sound tuning, every fit asks for about the same value.
    drift = table["value"] * table["factor"] / (first["value"] * first["factor"])[table.index]
    has_drifted = is_free & (np.abs(np.log(drift)) > np.log(_MOST_CHANGE))
    runs_away |= has_drifted & (is_unsettled | has_failed)
    # A key leaves the table when the fit no longer has the residuals or SDs to tune it by.
    lost = [key for key in first.index if key not in table.index and key not in held]
    return _Tuning(
        fit,
        done,
        list(table.index[is_unsettled]),
        [*table.index[runs_away], *lost],
        list(table.index[has_drifted]),
    )


def _tuning_findings(method: str, tuning: _Tuning, held: Mapping[str, float]) -> list[Finding]:
    """What kept the tuning from settling, or makes its result doubtful."""
    messages, remedies = [], []
    if held and method == "deviations":
        steps = listing([f"{key} = {rounded(value)}" for key, value in held.items()], 100)
        messages.append(
            f"Under repeated tuning the SD collapses toward 0, so only one step is taken: {steps}."
        )
        remedies.append("These data cannot tell that SD. Take it from other stocks, and try other values.")
    elif held:
        messages.append(f"Repeated tuning runs away, so it is not applied to {listing(list(held), 100)}.")
        remedies.append(
            "The fit follows a short series exactly, or gives one up. Choose those weights yourself."
        )
    if tuning.drifted:
        messages.append(
            f"The tuned values of {listing(tuning.drifted)} differ from those that the first fit asked for "
            f"by a factor of over {_MOST_CHANGE:g}."
        )
        remedies.append("Check that the tuned fit has not given up a series, or followed one exactly.")
    if tuning.unsettled:
        messages.append(
            f"After {tuning.rounds} rounds, tuning would still change {listing(tuning.unsettled)}."
        )
        remedies.append("Allow more rounds." if tuning.fit.converged else "The last fit did not converge.")
    return [Finding("tuning", "warn", " ".join(messages), " ".join(remedies))] if messages else []


def _left_alone(model: Model, method: str, first: pd.DataFrame) -> list[str]:
    """Notes on the compositions that a method of weighting them passes over, or weights only in part."""
    if method not in ("francis", "harmonic_mean"):
        return []
    untuned, weighted, floored = [], [], []
    for series in model._spec.series:
        if not (series.weight and series.table in COMPOSITIONS):
            continue
        if tuned_key(series) not in first.index:
            untuned.append(series.name)
        elif series.likelihood == "multinomial":
            if series.weight != 1:
                weighted.append(series.name)
            if np.allclose(series.samples["sample_size"], series.options.min_sample_size):
                floored.append(series.name)
    reasons = {
        f"'{method}' does not tune these, as their likelihood or their few years do not allow it": untuned,
        "Two years are a poor guide to the factor of these": list(first.index[first["is_from_few_years"]]),
        "The tuned sample sizes of these are still multiplied by their 'weight'": weighted,
        "Every sample of these is at min_sample_size, which tuning cannot lower": floored,
    }
    return [f"{reason}: {listing(names)}." for reason, names in reasons.items() if names]


def _setting(model: Model, key: str) -> float:
    return pd.json_normalize(model.settings)[key].item()


def _tuned(shared: Outcome, method: str) -> Outcome:
    return packed(reweight(unpacked(shared), method))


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
        shown = table[["value", "factor", "statistic", "target"]].reset_index()
        tables.append(shown.assign(method=method, tuned=values, **{final: biomass}))
        findings.append(_weighting_finding(fit, method, table["factor"], tuned))
    table = pd.concat(tables, ignore_index=True).set_index("method").reset_index()
    return Check([*findings, *failures("weighting", results)], {"weighting": table})


def _weighting_finding(fit: Fit, method: str, factors: pd.Series, tuned: Fit | None) -> Finding:
    """It recommends the method only if the same call has just settled on a converged fit."""
    check, final = f"weighting by {method}", f"final_{biomass_name(fit.model)}"
    factors = factors if method == "deviations" else factors.clip(upper=1)
    off = factors[np.abs(np.log(factors)) > np.log(_FAR_OFF)]
    steps = listing([f"{key} by {value:.2g}" for key, value in off.items()], 3)
    message = f"It would multiply {steps}. " if len(off) else ""
    if tuned is None or not tuned.converged:
        return Finding(
            check, "warn", f"{message}The tuned model does not converge.", "Do not use this method."
        )
    biomass, present = tuned.quantities["estimate"][final], fit.quantities.loc[final]
    message += f"Tuning changes final biomass by {biomass / present['estimate'] - 1:+.0%}."
    for finding in tuned.verdict.findings:
        if finding.check == "tuning":
            return Finding(check, "warn", f"{finding.message} {message}", finding.remedy)
    if off.empty and present["lower"] <= biomass <= present["upper"]:
        return Finding(check, "pass", message)
    return Finding(check, "warn", message, f'scal.reweight(fit, "{method}") gives the tuned model.')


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
