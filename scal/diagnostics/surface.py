"""The shape of the objective: jittered starts, profiles, and each series left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scal.diagnostics.recaptures import fitted_rows
from scal.diagnostics.refits import Base, converged, failures, named
from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.inference.batches import Batch, Outcome
from scal.inference.optimise import Point
from scal.results.diagnostics import Check
from scal.results.formatting import rounded
from scal.results.result import Fit
from scal.results.verdict import Finding, Status
from scal.spec.f_parameters import f_sections
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.model import Model, Spec
from scal.spec.problems import InputError, Problem, listing, suggest

_OBJECTIVE_TOLERANCE = 0.01
_JITTER_SD = 0.1
_PROFILE_POINTS = 15
_PROFILE_SDS = 3.5  # on each side of the estimate
_SIGNIFICANT = 1.92  # half the 95% point of chi-squared with one degree of freedom


def _jittered(base: Base, seed: tuple[int, int]) -> Outcome:
    box = base.compiled.box
    free = base.compiled.free
    size = np.where(
        free.is_log, 1.0, np.minimum(np.maximum(np.abs(base.x), 1.0), (box.upper - box.lower) / 2)
    )
    change = _JITTER_SD * size * np.random.default_rng(seed).standard_normal(len(size))
    if base.has_states:  # the random effects are integrated out, wherever they start
        change *= ~free.is_random
    start = base.x + np.clip(change, 0.9 * (box.lower - base.x), 0.9 * (box.upper - base.x))
    return base.refit(base.compiled, start)


def jitter(base: Base, batch: Batch, count: int, seed: int) -> Check:
    finished = batch.run("Jitters", _jittered, base, {start: (seed, start) for start in range(1, count + 1)})
    results = converged(finished)
    rows = [
        (start, outcome["objective"] - base.objective, base.final(outcome), start in results)
        for start, outcome in finished.items()
    ]
    table = pd.DataFrame(rows, columns=["start", "objective_change", f"final_{base.biomass}", "converged"])
    change = table["objective_change"].astype(float)
    at_optimum = int((change.abs() < _OBJECTIVE_TOLERANCE).sum())
    tables = {"jitter": table.assign(objective_change=change)}
    message = f"{at_optimum} of {count} jittered starts return to this optimum"
    if (change < -_OBJECTIVE_TOLERANCE).any():
        lowest = finished[table["start"][change.idxmin()]]
        free = base.compiled.free
        tables["better_parameters"] = pd.DataFrame(
            {"name": free.labels, "estimate": free.natural(lowest["x"])}
        )
        message += (
            f", but one is lower by {-change.min():.2f}, "
            f"with a final biomass of {rounded(base.final(lowest))}."
        )
        finding = Finding("jitter", "fail", message, "Refit from the table better_parameters, with --par.")
    else:
        finding = Finding(
            "jitter", "pass" if 2 * at_optimum >= count else "warn", f"{message}, and none is lower."
        )
    summary = {
        "jitter": {
            "starts": count,
            "at_optimum": at_optimum,
            "lower": int((change < -_OBJECTIVE_TOLERANCE).sum()),
        }
    }
    return Check([finding, *failures("jitter", results)], tables, summary)


def profile_values(
    fit: Fit, requested: Sequence[str] | Mapping[str, Sequence[float] | None] | None
) -> dict[str, list[float]]:
    """The values to profile over, by parameter. By default, that is the one that sets the stock's size.

    Where recruitment is a random walk, that is the first catchability at age of a survey.
    """
    table = fit.parameters
    spec = fit.model._spec
    if requested is None:
        requested = [name for name in spec.labels if name.removesuffix(".log") == spec.settings.level]
        requested = requested or _survey_catchabilities(spec)[:1]
    states = {
        label for entry in spec.entries if entry.is_state for label in entry.labels[entry.first_random :]
    }
    names = {alias: name for name, alias in spec.aliases["alias"].items()} | {
        name: name for name in table.index
    }
    grids = {}
    for given in [requested] if isinstance(requested, str) else requested:
        if (name := names.get(given, names.get(f"{given}.log"))) is None:
            raise InputError(
                Problem(f"profile {given}", "the model has no such parameter", suggest(given, names))
            )
        if name in states:
            what = "this is a state, which is integrated out"
            raise InputError(Problem(f"profile {given}", what, "Profile a catchability or an SD."))
        values = requested[given] if isinstance(requested, Mapping) else None
        if values is None:
            values = _default_grid(name, table.loc[name])
        elif name != given and given not in names:
            raise InputError(
                Problem(f"profile {given}", "this is stated by its log", f"Give values of {name}.")
            )
        try:
            grids[name] = sorted({*map(float, values), float(table.loc[name, "estimate"])})
        except (TypeError, ValueError):
            raise InputError(
                Problem(f"profile {given}", f"{values!r} are not numbers", "Give a list.")
            ) from None
        if "deviations[" not in name:
            for end in (grids[name][0], grids[name][-1]):
                fit.model.with_values({name: end})  # raises for a value outside the bounds
    return grids


def _survey_catchabilities(spec: Spec) -> list[str]:
    return [
        entry.name
        for entry in spec.entries
        if entry.estimate
        and not entry.axis
        and entry.path[2:4] == (NUMBERS_AT_AGE, "catchability")
        and entry.path[1] not in spec.settings.fisheries
    ]


def _default_grid(name: str, parameter: pd.Series) -> list[float]:
    """Within the bounds: 3.5 SDs on each side of the estimate, or half its value if it has no SD."""
    estimate = parameter["estimate"]
    sd = parameter["sd"]
    steps = np.linspace(-1, 1, _PROFILE_POINTS)
    half_width = _PROFILE_SDS * sd if sd > 0 else abs(estimate) / 2 or 1.0
    if parameter["lower_bound"] >= 0 and estimate > 0 and sd > 0 and not name.endswith(".log"):
        grid = estimate * np.exp(min(half_width / estimate, 1.5) * steps)
    else:
        grid = estimate + half_width * steps
    return grid[(grid >= parameter["lower_bound"]) & (grid <= parameter["upper_bound"])].tolist()


def _profiled(base: Base, item: tuple[str, float, np.ndarray | None]) -> Outcome:
    """`slope` is how the other estimates move with this one, in the normal approximation."""
    name, value, slope = item
    compiled = base.compiled
    if name not in compiled.free.labels:
        return base.refit(Compiled(base.model.with_values({name: value})))
    is_held = np.array(compiled.free.labels) == name
    held = np.where(is_held, compiled.free.working(np.full(len(is_held), value)), np.nan)
    compiled = compiled.holding(held)
    change = (held - base.x)[is_held]
    starts = [base.x] if slope is None else [base.x, compiled.box.clip(base.x + slope * change)]
    if base.has_states:  # the joint objective cannot judge a start whose states have not followed
        return base.refit(compiled, starts[-1])
    points = (Point.at(compiled.objective, np.where(is_held, held, start)) for start in starts)
    return base.refit(compiled, min(points, key=lambda point: point.value).x)


def profile(base: Base, batch: Batch, fit: Fit, values: Mapping[str, Sequence[float]]) -> Check:
    if not values and base.has_states:
        message = "No parameter sets the size of this stock, so none is profiled."
        return Check([Finding("profile", "warn", message, "Name the parameters to profile.")])
    findings = []
    rows = []
    labels = list(base.compiled.free.labels)
    for name, grid in values.items():
        is_estimated = name in labels
        slope = None
        if name in fit.covariance and (variance := fit.covariance.loc[name, name]) > 0:
            slope = (fit.covariance[name] / variance).reindex(labels, fill_value=0.0).to_numpy()
        results = converged(batch.run("Profile", _profiled, base, {v: (name, v, slope) for v in grid}))
        if results:
            terms = pd.DataFrame(
                {value: named(outcome, "component") for value, outcome in results.items()}, dtype=float
            ).T
            terms -= pd.Series(named(base.outcome, "component"), dtype=float)
            terms["total"] = [
                outcome["objective"] - base.outcome["objective"] for outcome in results.values()
            ]
            rows += [
                (name, value, component, change, base.final(results[value]))
                for (value, component), change in terms.stack().items()
            ]
            findings.append(_profile_finding(name, terms, is_estimated, base.has_states))
        findings += failures(f"profile of {name}", results)
    table = pd.DataFrame(rows, columns=["parameter", "value", "component", "change", f"final_{base.biomass}"])
    return Check(findings, {"profile": table} if rows else {})


def _profile_finding(name: str, changes: pd.DataFrame, is_estimated: bool, has_states: bool) -> Finding:
    """From the change of each term and the total, by value.

    With states only the total is judged. The terms trade against the Laplace term as the SDs move, even
    where the data agree.
    """
    check = f"profile of {name}"
    total = changes["total"]
    if total.min() < -(_OBJECTIVE_TOLERANCE if is_estimated else _SIGNIFICANT):
        message = f"The objective is lower by {-total.min():.2f} at {rounded(total.idxmin())}."
        if is_estimated:
            return Finding(check, "fail", message, "The fit is a local optimum: refit from that value.")
        return Finding(check, "warn", message, "The data disagree with the fixed value.")
    components = changes.drop(columns="total")
    preferred = components.loc[:, components.min() < -_SIGNIFICANT].idxmin()
    if len(preferred) and not has_states:
        sides = {
            "lower": preferred[preferred < total.idxmin()],
            "higher": preferred[preferred > total.idxmin()],
        }
        listed = [
            f"{side} for {listing(list(terms.index), 4)}" for side, terms in sides.items() if len(terms)
        ]
        message = f"The data disagree: the best value is {', and '.join(listed)}."
        return Finding(check, "warn", message, "The estimate rests on their weights.")
    if is_estimated and min(total.iloc[0], total.iloc[-1]) < _SIGNIFICANT:
        return Finding(
            check, "warn", "The profile does not rise by 1.92 on both sides.", "Try a wider range."
        )
    by_component = "" if has_states else ", in all or for any one component"
    return Finding(check, "pass", f"No value is clearly better{by_component}.")


def _without(base: Base, source: str) -> Outcome:
    spec = variants.withholding(base.compiled.spec, lambda series: series.source == source)
    return base.refit(Compiled(Model(spec)))


def leave_out(base: Base, batch: Batch, fit: Fit) -> Check:
    # Catches are never left out, as they set the Fs.
    spec = base.compiled.spec
    sources = dict.fromkeys(
        series.source
        for series in spec.series
        if fitted_rows(series).any()
        and not (series.table in ("catch", NUMBERS_AT_AGE) and series.fleet in f_sections(spec.settings))
    )
    if len(sources) < 2:
        return Check(
            [Finding("leave one out", "pass", "There is no second series to rely on, so none is left out.")]
        )
    results = converged(batch.run("Leaving out", _without, base, {name: name for name in sources}))
    findings = failures("leave one out", results)
    final = fit.quantities.loc[f"final_{base.biomass}"]
    change = pd.Series(
        {name: base.final(outcome) / final["estimate"] - 1 for name, outcome in results.items()}
    )
    if results:
        moved = (1 + change) * final["estimate"]
        outside = change[(moved < final["lower"]) | (moved > final["upper"])]
        shown = (outside if len(outside) else change).sort_values(key=np.abs, ascending=False)
        listed = listing(
            [f"{value:+.0%} without {name}" for name, value in shown[: max(len(outside), 1)].items()], 4
        )
        status: Status = "warn" if len(outside) else "pass"
        message = (
            f"Final biomass {'leaves its 95% interval' if len(outside) else 'changes by at most'}: {listed}."
        )
        findings.insert(0, Finding("leave one out", status, message))
    table = base.series({"none": base.outcome, **results}, "left_out")
    return Check(findings, {"leave_out": table}, {"leave_out": change.to_dict()})
