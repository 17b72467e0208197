"""`evaluate` and `fit`."""

from __future__ import annotations

import dataclasses
import importlib
import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics import fit_checks
from scal.diagnostics.catch_checks import catch_finding, moved_in_f_finding
from scal.diagnostics.conditional import conditional_errors
from scal.diagnostics.msy import msy_findings
from scal.diagnostics.plausibility import composition_findings, depletion_findings, tag_findings
from scal.diagnostics.user_parts import undefined_quantity_findings
from scal.diagnostics.vpa_oldest_f import oldest_f_findings
from scal.engine.catch_sensitivity import catch_elasticity
from scal.engine.compiled import Compiled
from scal.inference.batches import Batch, Outcome, Results
from scal.inference.optimise import Point
from scal.inference.restarts import Search
from scal.results.result import Fit
from scal.results.storage import packed, unpacked, versions
from scal.results.verdict import Verdict
from scal.spec.companions import COMPANIONS
from scal.spec.f_parameters import moving_in_f
from scal.spec.model import Model
from scal.spec.parts import require_usable
from scal.spec.problems import InputError, Problem
from scal.tasks import labelling
from scal.tasks.optimum import Optimum
from scal.tasks.uncertainty import NormalApproximation, Uncertainty

# Elasticities of biomass to the exact catches, above which a fit moves in F.
_ILL_CONDITIONED = 1000.0
_MAX_PLATEAUS = 5
_POSSIBLY_ILL_CONDITIONED = 200.0  # for a fit that has found no optimum
_HARD_TO_SAMPLE = 100.0
_FITTED = ("Converged", "NOT converged: do not use these results.")
_EVALUATED = (
    "Evaluated at the given values, not fitted",
    "Evaluated at the given values, which FAIL a check.",
)


def evaluate(model: Model) -> Fit:
    """Compute everything at the model's own parameter values, without fitting and so without SDs."""
    compiled = Compiled(model)
    start = compiled.start()
    return _result(compiled, start, Point.at(compiled.objective, start), None)


def fit_all(
    models: Mapping[str, Model],
    *,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> dict[str, Fit]:
    """Fit several models by name, on the local cores or a Dask cluster, as `diagnose` runs its refits.

    If any raises an error, so does this, once the others are done and in any `checkpoint`.
    """
    if not (isinstance(models, Mapping) and all(isinstance(model, Model) for model in models.values())):
        raise InputError(Problem("models", "these are not models by name", 'Write {"base": scal.load(...)}.'))
    require_usable(part for model in models.values() for part in model._spec.parts.values())
    with Batch.on(scheduler, checkpoint, progress) as batch:
        results = fit_each(models, batch)
    if results.failed:
        raise InputError(
            Problem(name, f"its fit failed ({why})", "Fit it alone.") for name, why in results.failed.items()
        )
    return {name: unpacked(outcome, models[name]._spec.parts.values()) for name, outcome in results.items()}


def fit_each(models: Mapping[str, Model], batch: Batch) -> Results[str]:
    return batch.run("Fits", _fitted, None, models)


def _fitted(_: None, model: Model) -> Outcome:
    return packed(fit(model))


def fit(model: Model) -> Any:
    """Find the posterior mode, with delta-method intervals. Random deviations are integrated out.

    It returns a `Fit`, or for a companion method an `Analysis`, even if the fit fails: read the `verdict`, or
    test `converged`. If exact catches make the model ill-conditioned, the result is that of the model with
    F as parameters, and its verdict says so.
    """
    if isinstance(model, Model) and model._spec.method in COMPANIONS:
        return importlib.import_module(f"scal.methods.{model._spec.method}").analysed(model)
    if isinstance(model, Model) and model._spec.is_reweighted:
        from scal.tasks.tuning import reweight  # which imports this module

        return reweight(fit(model.with_settings({"production.reweight": None})), "indices", rounds=30)
    best = Optimum.of(model)
    x = best.search.point.x
    elasticity = catch_elasticity(best.compiled, x)
    moved = None
    if best.is_stationary and elasticity > _ILL_CONDITIONED:
        moved = _moved_in_f(best.compiled, elasticity, x)
    elif not best.is_stationary and elasticity > _POSSIBLY_ILL_CONDITIONED:
        moved = _moved_in_f(best.compiled, elasticity, None)
    return moved or _fitted_at(best)


def for_sampling(fit: Fit) -> Fit:
    """The fit itself, or the one that moves in F if exact catches would defeat the sampler."""
    if not (fit.converged and fit.model._spec.settings.has_ages):
        return fit
    compiled = Compiled(fit.model)
    x = compiled.point_of(fit)
    elasticity = catch_elasticity(compiled, x)
    moved = _moved_in_f(compiled, elasticity, x) if elasticity > _HARD_TO_SAMPLE else None
    return dataclasses.replace(moved, _checks=fit._checks) if moved else fit


def _moved_in_f(exact: Compiled, elasticity: float, optimum: np.ndarray | None) -> Fit | None:
    """The fit with every F as a parameter, if that has an optimum which takes the catches.

    It starts from the `optimum` under exact catches, if there is one.
    """
    fisheries = [name for name, fishery in exact.spec.settings.fisheries.items() if not fishery.f]
    near = None if optimum is None else pd.Series(optimum, list(exact.free.labels))
    best = Optimum.of(exact.model.with_settings(moving_in_f(fisheries)), near)
    if not best.is_stationary:
        return None
    result = _fitted_at(best)
    if result.verdict["catch"].status == "fail":
        return None
    findings = [*result.verdict.findings, moved_in_f_finding(fisheries, elasticity)]
    return dataclasses.replace(result, verdict=Verdict.of(findings, *_FITTED))


def _fitted_at(best: Optimum) -> Fit:
    """Where the profile of a flat direction falls, the search goes on from there."""
    compiled = best.compiled
    for plateau in itertools.count():
        normal = NormalApproximation.at(compiled, best.search.point, best.search.curvature)
        flat = normal.flat
        if flat.lower is None or plateau == _MAX_PLATEAUS or compiled.free.is_random.any():
            break
        further = best.continued(flat.lower.x, flat.flat)
        if not further.is_stationary:
            break
        best = further
    return _result(compiled, best.start, best.search.point, normal, best.search)


def _result(
    compiled: Compiled,
    start: np.ndarray,
    point: Point,
    normal: NormalApproximation | None,
    restarts: Search | None = None,
) -> Fit:
    spec = compiled.spec
    free = compiled.free
    components, outputs = compiled.at(point.x)
    if normal and free.is_random.any():
        components["laplace"] = point.value - sum(components.values())
    if outputs.losses:
        del components["loss"]
        components = {name: float(loss) for name, loss in outputs.losses.items()} | components
    uncertainty = normal.uncertainty() if normal else Uncertainty.unknown(compiled, point.x)
    derived = compiled.derived(point.x)
    with np.errstate(invalid="ignore"):  # an infinite quantity has no SD
        derived_sd = np.hypot(uncertainty.derived_sd, derived * conditional_errors(compiled, outputs))
    yearly, quantities = labelling.derived_tables(
        spec,
        outputs,
        labelling.delta_method_summary(compiled, outputs, derived, derived_sd),
    )
    arrays = labelling.arrays(spec, outputs)

    findings = fit_checks.objective_finding(components)
    if normal:
        findings += fit_checks.optimum_findings(
            normal.compiled.free, normal.point, normal.curvature, normal.flat
        )
        if restarts:
            findings += fit_checks.restart_findings(free, restarts)
        fitted = [series.name for series in spec.series if series.weight > 0]
        findings += fit_checks.variance_findings(quantities["estimate"], fitted, free)
        if np.isfinite(point.value):
            findings += depletion_findings(spec, outputs) + composition_findings(spec, outputs)
            findings += tag_findings(spec, outputs)
            findings += oldest_f_findings(compiled, point.x)
    words = _FITTED if normal else _EVALUATED
    findings.append(catch_finding(spec, arrays))
    result = Fit(
        model=compiled.model,
        verdict=Verdict.of(findings, *words),
        parameters=labelling.parameter_table(compiled, start, point, uncertainty.sd),
        series=yearly,
        quantities=quantities,
        optimised=normal is not None,
        objective=sum(components.values()),
        components=components,
        max_gradient=point.largest_gradient(compiled.box),
        covariance=uncertainty.covariance,
        observations=labelling.observation_tables(spec, outputs),
        arrays=arrays,
        versions=versions(),
    )
    findings += msy_findings(result) + fit_checks.target_findings(result)
    findings += fit_checks.settings_findings(compiled.model.notes) + fit_checks.growth_findings(result)
    findings += undefined_quantity_findings(result)
    return dataclasses.replace(result, verdict=Verdict.of(findings, *words))
