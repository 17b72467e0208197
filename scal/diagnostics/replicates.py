"""Refits to data simulated from the fit: the self-test, and the parametric bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.refits import Base, converged, failures
from scal.engine import simulation, variants
from scal.engine.compiled import Compiled
from scal.engine.prior_centres import has_priors, with_drawn_centres
from scal.inference.batches import Batch, Outcome, Results
from scal.observation.group import MIN_SD
from scal.results.diagnostics import Check
from scal.results.result import Fit
from scal.results.verdict import Finding, Status
from scal.spec.likelihoods.measurements import LognormalIndex
from scal.spec.model import Model, Spec
from scal.spec.problems import listing
from scal.spec.series import likelihoods_of, require_simulators, without_simulator

_SMALL_BIAS = 0.1
_LARGE_BIAS = 0.2
_MIN_COVERAGE = 0.8
_ALIKE = 1.5
_TRIALS = 100


def _replicate(base: Base, item: tuple[int, int, bool, bool]) -> Outcome:
    """A self-test keeps the model's priors and needs SDs. A bootstrap draws the priors' centres."""
    seed, number, new_recruitment, is_self_test = item
    compiled = base.compiled
    x = base.x
    random = np.random.default_rng((seed, number))
    present = compiled.at(x)[1]
    true = present
    if new_recruitment:
        x, catch = simulation.new_history(compiled, x, present, random)
        compiled = Compiled(Model(variants.catching(compiled.spec, catch)))
        true = compiled.at(x)[1]
    drawn = simulation.drawn(compiled, x, true, present, int(random.integers(2**32)))
    spec = variants.observing(compiled.spec, drawn)
    if is_self_test:
        simulated = Compiled(Model(spec))
    else:
        simulated = with_drawn_centres(spec, simulation.values_at(compiled, x), present, random)
    outcome = base.refit(simulated, x, with_sd=is_self_test)
    if is_self_test:
        names = compiled.derived_names(true)
        by_area = base.biomass_by_area.values()
        outcome["sd_by_area"] = outcome["sd"][[names.index(f"final_{name}") for name in by_area]]
        outcome["true_by_area"] = np.array([true.series[name][-1] for name in by_area])
        outcome["sd"] = outcome["sd"][names.index(f"final_{base.biomass}")]
    return outcome | {"true": true.series[base.biomass]}


def _resampled(base: Base, item: tuple[int, range]) -> Outcome:
    """Some trials of the residual bootstrap, together, as each takes only milliseconds."""
    seed, numbers = item
    compiled = base.compiled
    density = compiled.objective.density
    present = compiled.at(base.x)[1]
    position = density.fitted.index(True)
    group = density.groups[position]
    comparison = present.comparisons[position]
    used = group.used > 0
    # They are scaled up for all that was estimated from them.
    residuals = comparison.residual[used] * np.sqrt(
        used.sum() / max(group.degrees_of_freedom - (~compiled.free.is_random).sum(), 1)
    )
    values = simulation.values_at(compiled, base.x) if has_priors(compiled.spec) else None
    if values:  # a prior can hold the fit to one side of the data
        residuals -= residuals.mean()
    if compiled.free.is_random.any() and not group.shares_one_scale:  # process errors take up some noise
        residuals /= max(residuals.std(), MIN_SD)
    trials = []
    for number in numbers:
        observed = [np.array(indices.observed) for indices in density.groups]
        random = np.random.default_rng((seed, number))
        observed[position] = comparison.expected * np.exp(comparison.sd * random.choice(residuals, len(used)))
        model = with_drawn_centres(compiled.spec, values, present, random) if values else compiled
        trials.append(base.optimum(model.observing(observed))[0])
    return {
        "x": [trial.x for trial in trials],
        "objective": [trial.value for trial in trials],
        "gradient": [
            trial.largest_gradient(compiled.box) if np.isfinite(trial.value) else np.inf for trial in trials
        ],
    }


def resampled(base: Base, batch: Batch, count: int, seed: int) -> Results[int]:
    """As ASPIC: all indices' residuals are pooled, and fits that end on a new bound are left out.

    That takes the errors to be lognormal. Under any other likelihood the data come from its simulator.
    """
    if any(index.weight and index.form != LognormalIndex() for index in base.compiled.spec.series):
        return replicated(base, batch, count, seed)
    parts = {
        start: (seed, range(1, count + 1)[start : start + _TRIALS]) for start in range(0, count, _TRIALS)
    }
    results = batch.run("Bootstrap", _resampled, base, parts)
    box = base.compiled.box
    was_inside = (base.x > box.lower) & (base.x < box.upper)
    done = {}
    failed = {}
    for start, (_, numbers) in parts.items():
        for position, number in enumerate(numbers):
            trial = {key: values[position] for key, values in results.get(start, {}).items()}
            if trial and np.all(((trial["x"] > box.lower) & (trial["x"] < box.upper))[was_inside]):
                done[number] = trial
            else:
                failed[number] = results.failed.get(start, "it ends on a bound")
    return converged(Results(done, failed))


def replicated(
    base: Base, batch: Batch, count: int, seed: int, new_recruitment: bool = False, is_self_test: bool = False
) -> Results[int]:
    require_simulators(likelihoods_of(base.compiled.spec.series))
    items = {number: (seed, number, new_recruitment, is_self_test) for number in range(1, count + 1)}
    return converged(batch.run("Simulated refits", _replicate, base, items))


def skipped_without_simulator(check: str, spec: Spec) -> Check | None:
    """What stands for a check that needs new data, if some likelihood cannot give them."""
    if problem := without_simulator(likelihoods_of(spec.series)):
        message = f"This check was not made: for {problem.where}, {problem.what}."
        return Check([Finding(check, "warn", message, problem.remedy)])
    return None


def _errors_by_area(base: Base, results: Results[int]) -> dict[str, dict[str, float]]:
    """The median error and the coverage of final biomass, in each area that has spawners."""
    by_area = {}
    for number, (area, name) in enumerate(base.biomass_by_area.items()):
        final = np.array([refit[f"series:{name}"][-1] for refit in results.values()])
        true = np.array([refit["true_by_area"][number] for refit in results.values()])
        sd = np.array([refit["sd_by_area"][number] for refit in results.values()])
        if np.all(true > 0):
            errors = np.log(final / true)
            by_area[area] = {
                "median_error": float(np.expm1(np.median(errors))),
                "coverage": float(np.mean(np.abs(errors) < 1.96 * sd / final)),
            }
    return by_area


def _area_finding(by_area: dict[str, dict[str, float]]) -> Finding:
    values = [
        f"{own['median_error']:+.1%} and {own['coverage']:.0%} in {area}" for area, own in by_area.items()
    ]
    message = (
        f"In those SIMULATED data sets, the median error and coverage are {listing(values, len(values))}."
    )
    if all(
        abs(own["median_error"]) < _SMALL_BIAS and own["coverage"] >= _MIN_COVERAGE
        for own in by_area.values()
    ):
        return Finding("self-test by area", "pass", message)
    remedy = "The data may not tell movement from the distribution of recruits."
    return Finding("self-test by area", "warn", message, remedy)


def _process_sd_errors(base: Base, results: Results[int]) -> pd.DataFrame:
    """By estimated SD of the states: its `true` value, and its refits' `median_error` with that's `se`.

    One that is on its bound in the fit is all but 0, and has no relative error.
    """
    free = base.compiled.free
    spreads = [name for entry in base.compiled.spec.entries if entry.is_state for name in entry.spread]
    sd_names = tuple(name for name in spreads if name.endswith(".sd"))
    chosen = np.array([label.startswith(sd_names) for label in free.labels]) & (base.x > free.lower + 1e-6)
    true = free.natural(base.x)[chosen]
    errors = free.natural(np.array([refit["x"] for refit in results.values()]))[:, chosen] / true - 1
    se = 1.25 * errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    return pd.DataFrame(
        {"true": true, "median_error": np.median(errors, axis=0), "se": se},
        pd.Index(np.array(free.labels)[chosen], name="parameter"),
    )


def _process_sd_finding(sds: pd.DataFrame) -> Finding:
    values = [f"{row.median_error:+.1%} (SE {row.se:.1%}) for {row.Index}" for row in sds.itertuples()]
    message = f"In those SIMULATED data sets, the median error is {listing(values, len(values))}."
    if (sds["median_error"].abs() < np.maximum(_SMALL_BIAS, 2 * sds["se"])).all():
        return Finding("self-test of SDs", "pass", message)
    remedy = "The data may not tell process from observation error. Let more ages share an SD."
    return Finding("self-test of SDs", "warn", message, remedy)


def self_test(base: Base, batch: Batch, fit: Fit, count: int, seed: int, new_recruitment: bool) -> Check:
    if skipped := skipped_without_simulator("self-test", base.compiled.spec):
        return skipped
    results = replicated(base, batch, count, seed, new_recruitment, is_self_test=True)
    findings = failures("self-test", results)
    if len(results) < 2:
        return Check(findings)
    estimates, truths, sd = (
        np.array([refit[key] for refit in results.values()])
        for key in (f"series:{base.biomass}", "true", "sd")
    )
    kept = "states" if base.has_states else "deviations"
    cells = pd.MultiIndex.from_product([list(results), base.compiled.spec.years], names=["replicate", "year"])
    table = pd.DataFrame({"true": truths.ravel(), "estimate": estimates.ravel()}, cells).reset_index()
    final = estimates[:, -1]
    errors = np.log(estimates / truths)[:, -1]
    bias = np.expm1(np.median(errors))
    noise = 1.25 * errors.std(ddof=1) / np.sqrt(len(errors))
    coverage = np.mean(np.abs(errors) < 1.96 * sd / final)
    status: Status = "pass" if abs(bias) < _SMALL_BIAS and coverage >= _MIN_COVERAGE else "warn"
    message = (
        f"In {len(results)} SIMULATED data sets with "
        f"{'new' if new_recruitment else 'the fitted'} {kept}, the "
        f"median error of final biomass is {bias:+.1%} (SE {noise:.1%}), "
        f"and {coverage:.0%} of the 95% intervals hold the truth."
    )
    status = "fail" if abs(bias) - 2 * noise > _LARGE_BIAS else status
    remedy = (
        "" if status == "pass" else "Weights above 1, or tight priors or SDs of deviations, can cause this."
    )
    findings.insert(0, Finding("self-test", status, message, remedy))
    summary: dict[str, Any] = {
        "self_test": {"replicates": len(results), "median_error": float(bias), "coverage": float(coverage)}
    }
    if by_area := _errors_by_area(base, results):
        findings.insert(1, _area_finding(by_area))
        summary["self_test"]["areas"] = by_area
    fitted = fit.quantities.loc[f"final_{base.biomass}"]
    if not new_recruitment and fitted["sd"] > 0:
        ratio = errors.std(ddof=1) / (fitted["sd"] / fitted["estimate"])
        message = (
            "As a bootstrap of the data alone, with the priors as they are, "
            f"they give final biomass {ratio:.2f} times the CV of the delta method."
        )
        remedy = "The intervals may be too narrow: sample the posterior." if ratio > _ALIKE else ""
        findings.append(Finding("bootstrap", "warn" if remedy else "pass", message, remedy))
        summary["bootstrap"] = {"cv": float(errors.std(ddof=1)), "over_delta_method": float(ratio)}
    tables = {"self_test": table.assign(simulated=True)}
    if new_recruitment and len(sds := _process_sd_errors(base, results)):
        findings.append(_process_sd_finding(sds))
        tables["self_test_sds"] = sds.reset_index().assign(simulated=True)
        summary["self_test"]["process_sds"] = sds["median_error"].to_dict()
    return Check(findings, tables, summary)
