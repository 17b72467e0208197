"""`reweight`, and the diagnostic that tries each of its methods."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from scal.diagnostics.plausibility import tag_findings
from scal.diagnostics.recaptures import fitted_rows, tag_weights
from scal.diagnostics.refits import failures
from scal.diagnostics.weighting import METHODS, suggestions, tuned_key
from scal.engine.compiled import Compiled
from scal.inference.batches import Batch, Outcome
from scal.results.diagnostics import Check
from scal.results.formatting import rounded
from scal.results.result import Fit, Posterior, biomass_name, fit_of
from scal.results.storage import packed, unpacked
from scal.results.verdict import Finding, Verdict
from scal.spec.layouts import COMPOSITIONS, NUMBERS_AT_AGE
from scal.spec.model import Model
from scal.spec.parts import Part
from scal.spec.problems import InputError, Problem, listing, suggest, whole_number_problems
from scal.spec.state_entries import has_states
from scal.spec.tags import RECAPTURES
from scal.tasks import fitting

_TOLERANCE = 0.05
"""Tuning stops when no setting would change by this share."""
_MAX_FACTOR = 20.0
"""The most by which a round multiplies or divides a setting."""
_WARNING_FACTOR = 2.0
_UNTUNED_TAGS = "No method tunes the weights of tags, whose spread tags.overdispersion sets."
_WITH_STATES = "a model with states, which follow the data and leave residuals smaller than the errors"
_ESTIMATE_WEIGHTS = (
    "Estimate the SDs, and give compositions a likelihood that estimates its weight, "
    'such as "dirichlet_multinomial".'
)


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
    if has_states(fit.model._spec.settings):
        raise InputError(Problem(fit.model.name, f"'{method}' cannot tune {_WITH_STATES}", _ESTIMATE_WEIGHTS))
    if (first := suggestions(fit, method)).empty:
        remedy = "Use another method."
        if NUMBERS_AT_AGE in fit.observations:
            remedy += " No method tunes numbers_at_age: estimate its sd."
        if method == "deviations" and fit.parameters["sd"].isna().all():
            remedy = "This method needs a fit with SDs."
        raise InputError(Problem(fit.model.name, f"it has nothing that '{method}' can tune", remedy))

    ceiling = 1.0 if downward_only and method != "deviations" else np.inf
    held: dict[str, float] = {}
    tuning = _tune(fit, first, method, rounds, ceiling, {})
    while tuning.runaways:
        if method == "deviations":
            held |= first.loc[tuning.runaways, "statistic"].to_dict()
        else:  # the weights of indices are relative, so they diverge together
            keys = first.index if method == "indices" else tuning.runaways
            held |= first.loc[keys, "value"].clip(upper=ceiling).to_dict()
        tuning = _tune(fit, first, method, rounds, ceiling, held)

    model = tuning.fit.model
    findings = _tuning_findings(method, tuning, held)
    changes = [
        f"{key} from {rounded(first['value'][key])} to {rounded(_setting(model, key))}" for key in first.index
    ]
    settling = ", WITHOUT settling" if held or tuning.unsettled else ""
    notes = [
        f"Tuned by '{method}' in {tuning.rounds} rounds{settling}: {listing(changes, 100)}.",
        *(finding.message for finding in findings),
        *_untuned_notes(model, method, first),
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
    """The keys whose values diverge under repeated tuning."""
    drifted: list[str]
    """The keys that ended far from the values that the first fit suggested."""


def _tune(
    fit: Fit, first: pd.DataFrame, method: str, rounds: int, ceiling: float, held: Mapping[str, float]
) -> _Tuning:
    """Rounds of tuning from `fit`, whose suggestions are `first`, with the `held` keys at those values."""
    table = first
    done = 0
    while True:
        is_free = ~table.index.isin(list(held))
        proposed = table["value"] * table["factor"].clip(1 / _MAX_FACTOR, _MAX_FACTOR)
        proposed = proposed.clip(lower=table["least"]).clip(upper=ceiling).where(is_free, pd.Series(held))
        is_unsettled = (proposed / table["value"] - 1).abs() >= np.where(is_free, _TOLERANCE, 1e-12)
        runs_away = is_free & table["collapses"]
        has_failed = done > 0 and not fit.converged
        if runs_away.any() or not is_unsettled.any() or done == rounds or has_failed:
            break
        model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
        fit = fitting.fit(model.with_settings(proposed.to_dict()))
        done += 1
        table = suggestions(fit, method)

    # When tuning is stable, every fit suggests about the same value.
    drift = table["value"] * table["factor"] / (first["value"] * first["factor"])[table.index]
    has_drifted = is_free & (np.abs(np.log(drift)) > np.log(_MAX_FACTOR))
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
    messages = []
    remedies = []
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
            f"by a factor of over {_MAX_FACTOR:g}."
        )
        remedies.append("Check that the tuned fit has not given up a series, or followed one exactly.")
    if tuning.unsettled:
        messages.append(
            f"After {tuning.rounds} rounds, tuning would still change {listing(tuning.unsettled)}."
        )
        remedies.append("Allow more rounds." if tuning.fit.converged else "The last fit did not converge.")
    return [Finding("tuning", "warn", " ".join(messages), " ".join(remedies))] if messages else []


def _untuned_notes(model: Model, method: str, first: pd.DataFrame) -> list[str]:
    """Notes on the compositions that the method does not tune, or tunes only in part."""
    if method not in ("francis", "harmonic_mean"):
        return []
    untuned = []
    weighted = []
    floored = []
    for series in model._spec.series:
        if not (series.weight and series.table in COMPOSITIONS):
            continue
        if tuned_key(series) not in first.index:
            untuned.append(series.name)
        elif series.form.tuned_by == "sample_size_factor":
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
    notes = [f"{reason}: {listing(names)}." for reason, names in reasons.items() if names]
    if any(series.table == RECAPTURES and fitted_rows(series).any() for series in model._spec.series):
        notes.append(_UNTUNED_TAGS)
    return notes


def _setting(model: Model, key: str) -> float:
    return pd.json_normalize(model.settings)[key].item()


def _reweight_packed(shared: tuple[Outcome, tuple[Part, ...]], method: str) -> Outcome:
    return packed(reweight(unpacked(*shared), method))


def _weighting_with_states(fit: Fit) -> Finding:
    """The stated sample sizes are not tuned, so the check must not seem to have passed them."""
    stated = [
        series.name
        for series in fit.model._spec.series
        if series.weight and series.table in COMPOSITIONS and series.form.tuned_by == "sample_size_factor"
    ]
    message = f"No method tunes {_WITH_STATES}. The spread of the one-step residuals tests the weights."
    if stated:
        message += f" The sample sizes of {listing(stated)} are taken as stated."
    return Finding("weighting", "warn" if stated else "pass", message, _ESTIMATE_WEIGHTS if stated else "")


def weighting(fit: Fit, batch: Batch) -> Check:
    if has_states(fit.model._spec.settings):
        return Check([_weighting_with_states(fit), *_tag_weighting(fit)])
    first = {method: table for method in METHODS if len(table := suggestions(fit, method))}
    if not first:
        nothing = Finding("weighting", "pass", "The model has no weights or SDs to tune.")
        return Check([nothing, *_tag_weighting(fit)])
    parts = tuple(fit.model._spec.parts.values())
    results = batch.run(
        "Reweighting", _reweight_packed, (packed(fit), parts), {method: method for method in first}
    )
    final = f"final_{biomass_name(fit.model)}"
    findings = []
    tables = []
    for method, table in first.items():
        tuned = unpacked(results[method], parts) if method in results else None
        values = [_setting(tuned.model, key) if tuned else np.nan for key in table.index]
        biomass = tuned.quantities["estimate"][final] if tuned and tuned.converged else np.nan
        shown = table[["value", "factor", "statistic", "target"]].reset_index()
        tables.append(shown.assign(method=method, tuned=values, **{final: biomass}))
        findings.append(_weighting_finding(fit, method, table["factor"], tuned))
    table = pd.concat(tables, ignore_index=True).set_index("method").reset_index()
    return Check([*findings, *_tag_weighting(fit), *failures("weighting", results)], {"weighting": table})


def _tag_weighting(fit: Fit) -> list[Finding]:
    tags = [series for series in fit.model._spec.series if series.table == RECAPTURES]
    if not any(tag_weights(series, "total_weight").any() for series in tags):
        return [Finding("weighting of tags", "pass", f"No totals are fitted. {_UNTUNED_TAGS}") for _ in tags]
    compiled = Compiled(fit.model)
    for finding in tag_findings(compiled.spec, compiled.at(compiled.point_of(fit))[1], _WARNING_FACTOR):
        return [dataclasses.replace(finding, check="weighting of tags")]
    message = f"The recaptures' squared errors are at most {_WARNING_FACTOR:g} times those assumed."
    return [Finding("weighting of tags", "pass", f"{message} {_UNTUNED_TAGS}")]


def _weighting_finding(fit: Fit, method: str, factors: pd.Series, tuned: Fit | None) -> Finding:
    """The method is recommended only if it has just given a converged fit with stable weights."""
    check = f"weighting by {method}"
    final = f"final_{biomass_name(fit.model)}"
    factors = factors if method == "deviations" else factors.clip(upper=1)
    large_factors = factors[np.abs(np.log(factors)) > np.log(_WARNING_FACTOR)]
    steps = listing([f"{key} by {value:.2g}" for key, value in large_factors.items()], 3)
    message = f"It would multiply {steps}. " if len(large_factors) else ""
    if tuned is None or not tuned.converged:
        return Finding(
            check, "warn", f"{message}The tuned model does not converge.", "Do not use this method."
        )
    biomass = tuned.quantities["estimate"][final]
    current = fit.quantities.loc[final]
    message += f"Tuning changes final biomass by {biomass / current['estimate'] - 1:+.0%}."
    for finding in tuned.verdict.findings:
        if finding.check == "tuning":
            return Finding(check, "warn", f"{finding.message} {message}", finding.remedy)
    if large_factors.empty and current["lower"] <= biomass <= current["upper"]:
        return Finding(check, "pass", message)
    return Finding(check, "warn", message, f'scal.reweight(fit, "{method}") gives the tuned model.')
