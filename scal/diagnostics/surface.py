"""The shape of the objective: jittered starts, profiles, and each series left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scal.diagnostics.refits import Base, converged, failures, named
from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.inference.batches import Batch, Outcome
from scal.inference.optimise import Point
from scal.results.diagnostics import Check
from scal.results.result import Fit, rounded
from scal.results.verdict import Finding, Status
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing, suggest

_SAME = 0.01  # of the objective
_JITTER = 0.1
_POINTS, _REACH = 15, 3.5  # of a profile, and its half-width in SDs
_SIGNIFICANT = 1.92


def _jittered(base: Base, seed: tuple[int, int]) -> Outcome:
    box, free = base.compiled.box, base.compiled.free
    size = np.where(
        free.is_log, 1.0, np.minimum(np.maximum(np.abs(base.x), 1.0), (box.upper - box.lower) / 2)
    )
    change = _JITTER * size * np.random.default_rng(seed).standard_normal(len(size))
    start = base.x + np.clip(change, 0.9 * (box.lower - base.x), 0.9 * (box.upper - base.x))
    return base.refit(base.compiled, start)


def jitter(base: Base, batch: Batch, count: int, seed: int) -> Check:
    every = batch.run("Jitters", _jittered, base, {start: (seed, start) for start in range(1, count + 1)})
    results, best = converged(every), base.objective
    rows = [
        (start, own["objective"] - best, base.final(own), start in results) for start, own in every.items()
    ]
    table = pd.DataFrame(rows, columns=["start", "objective_change", f"final_{base.biomass}", "converged"])
    change = table["objective_change"].astype(float)
    same, tables = int((change.abs() < _SAME).sum()), {"jitter": table.assign(objective_change=change)}
    message = f"{same} of {count} jittered starts return to this optimum"
    if (change < -_SAME).any():
        lowest, free = every[table["start"][change.idxmin()]], base.compiled.free
        tables["better_parameters"] = pd.DataFrame(
            {"name": free.labels, "estimate": free.natural(lowest["x"])}
        )
        message += (
            f", but one is lower by {-change.min():.2f}, "
            f"with a final biomass of {rounded(base.final(lowest))}."
        )
        finding = Finding("jitter", "fail", message, "Refit from the table better_parameters, with --par.")
    else:
        finding = Finding("jitter", "pass" if 2 * same >= count else "warn", f"{message}, and none is lower.")
    summary = {"jitter": {"starts": count, "at_optimum": same, "lower": int((change < -_SAME).sum())}}
    return Check([finding, *failures("jitter", results)], tables, summary)


def profile_values(
    fit: Fit, wanted: Sequence[str] | Mapping[str, Sequence[float] | None] | None
) -> dict[str, list[float]]:
    """Unless given: the size of the stock, over 3.5 SDs either side, or a fixed parameter over half its
    value.
    """
    table, spec = fit.parameters, fit.model._spec
    if wanted is None:
        wanted = [name for name in spec.labels if name.removesuffix(".log") == spec.settings.level]
    names = {alias: name for name, alias in spec.aliases["alias"].items()} | {
        name: name for name in table.index
    }
    found = {}
    for given in [wanted] if isinstance(wanted, str) else wanted:
        if (name := names.get(given, names.get(f"{given}.log"))) is None:
            raise InputError(
                Problem(f"profile {given}", "the model has no such parameter", suggest(given, names))
            )
        row, values = table.loc[name], wanted[given] if isinstance(wanted, Mapping) else None
        estimate, bounds, steps = (
            row["estimate"],
            row[["lower_bound", "upper_bound"]],
            np.linspace(-1, 1, _POINTS),
        )
        if values is None:
            reach = _REACH * row["sd"] if row["sd"] > 0 else abs(estimate) / 2 or 1.0
            is_positive = bounds.iloc[0] >= 0 and estimate > 0 and row["sd"] > 0 and not name.endswith(".log")
            grid = (
                estimate * np.exp(min(reach / estimate, 1.5) * steps)
                if is_positive
                else estimate + reach * steps
            )
            values = grid[(grid >= bounds.iloc[0]) & (grid <= bounds.iloc[1])].tolist()
        elif name != given and given not in names:
            raise InputError(
                Problem(f"profile {given}", "this is stated by its log", f"Give values of {name}.")
            )
        try:
            found[name] = sorted({*map(float, values), float(estimate)})
        except (TypeError, ValueError):
            raise InputError(
                Problem(f"profile {given}", f"{values!r} are not numbers", "Give a list.")
            ) from None
        for end in (found[name][0], found[name][-1]) if "deviations[" not in name else ():
            fit.model.with_values({name: end})
    return found


def _profiled(base: Base, item: tuple[str, float, np.ndarray | None]) -> Outcome:
    """`slope` is how the other estimates move with this one, in the normal approximation."""
    (name, value, slope), compiled = item, base.compiled
    if name not in compiled.free.labels:
        return base.refit(Compiled(base.model.with_values({name: value})))
    is_held = np.array(compiled.free.labels) == name
    held = np.where(is_held, compiled.free.working(np.full(len(is_held), value)), np.nan)
    compiled, change = compiled.holding(held), (held - base.x)[is_held]
    starts = [base.x] if slope is None else [base.x, compiled.box.clip(base.x + slope * change)]
    points = (Point.at(compiled.objective, np.where(is_held, held, start)) for start in starts)
    return base.refit(compiled, min(points, key=lambda point: point.value).x)


def profile(base: Base, batch: Batch, fit: Fit, values: Mapping[str, Sequence[float]]) -> Check:
    findings, rows = [], []
    for name, grid in values.items():
        is_estimated = name in fit.covariance
        has_slope = is_estimated and fit.covariance.loc[name, name] > 0
        slope = (fit.covariance[name] / fit.covariance.loc[name, name]).to_numpy() if has_slope else None
        results = converged(batch.run("Profile", _profiled, base, {v: (name, v, slope) for v in grid}))
        if results:
            terms = pd.DataFrame(
                {value: named(own, "component") for value, own in results.items()}, dtype=float
            ).T
            terms -= pd.Series(named(base.outcome, "component"), dtype=float)
            terms["total"] = [own["objective"] - base.outcome["objective"] for own in results.values()]
            rows += [
                (name, value, component, change, base.final(results[value]))
                for (value, component), change in terms.stack().items()
            ]
            findings.append(_profile_finding(name, terms, is_estimated))
        findings += failures(f"profile of {name}", results)
    table = pd.DataFrame(rows, columns=["parameter", "value", "component", "change", f"final_{base.biomass}"])
    return Check(findings, {"profile": table} if rows else {})


def _profile_finding(name: str, changes: pd.DataFrame, is_estimated: bool) -> Finding:
    """From the change of each term and the total, by value."""
    check, total = f"profile of {name}", changes["total"]
    if total.min() < -(_SAME if is_estimated else _SIGNIFICANT):
        message = f"The objective is lower by {-total.min():.2f} at {rounded(total.idxmin())}."
        if is_estimated:
            return Finding(check, "fail", message, "The fit is a local optimum: refit from that value.")
        return Finding(check, "warn", message, "The data disagree with the fixed value.")
    pulls = changes.drop(columns="total").loc[:, changes.drop(columns="total").min() < -_SIGNIFICANT].idxmin()
    if len(pulls):
        sides = (("lower", pulls[pulls < total.idxmin()]), ("higher", pulls[pulls > total.idxmin()]))
        told = [f"{side} for {listing(list(own.index), 4)}" for side, own in sides if len(own)]
        message = f"The data disagree: the best value is {', and '.join(told)}."
        return Finding(check, "warn", message, "The estimate rests on their weights.")
    if is_estimated and min(total.iloc[0], total.iloc[-1]) < _SIGNIFICANT:
        return Finding(
            check, "warn", "The profile does not rise by 1.92 on both sides.", "Try a wider range."
        )
    return Finding(check, "pass", "No value is clearly better, in all or for any one component.")


def _without(base: Base, source: str) -> Outcome:
    spec = variants.withholding(base.compiled.spec, lambda series: series.source == source)
    return base.refit(Compiled(Model(spec)))


def leave_out(base: Base, batch: Batch, fit: Fit) -> Check:
    sources = dict.fromkeys(one.source for one in base.compiled.spec.series if one.weight)
    if len(sources) < 2:
        return Check(
            [Finding("leave one out", "pass", "There is no second series to rely on, so none is left out.")]
        )
    results = converged(batch.run("Leaving out", _without, base, {name: name for name in sources}))
    findings, final = failures("leave one out", results), fit.quantities.loc[f"final_{base.biomass}"]
    change = pd.Series({name: base.final(own) / final["estimate"] - 1 for name, own in results.items()})
    if results:
        moved = (1 + change) * final["estimate"]
        outside = change[(moved < final["lower"]) | (moved > final["upper"])]
        shown = (outside if len(outside) else change).sort_values(key=np.abs, ascending=False)
        told = listing(
            [f"{value:+.0%} without {name}" for name, value in shown[: max(len(outside), 1)].items()], 4
        )
        status: Status = "warn" if len(outside) else "pass"
        message = (
            f"Final biomass {'leaves its 95% interval' if len(outside) else 'changes by at most'}: {told}."
        )
        findings.insert(0, Finding("leave one out", status, message))
    table = base.series({"none": base.outcome, **results}, "left_out")
    return Check(findings, {"leave_out": table}, {"leave_out": change.to_dict()})
