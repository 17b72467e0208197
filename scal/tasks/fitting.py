"""`evaluate` and `fit`."""

from __future__ import annotations

import dataclasses
import importlib
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics import fit_checks
from scal.diagnostics.conditional import conditional_errors
from scal.diagnostics.flat_directions import Flatness, flatness
from scal.diagnostics.msy import msy_findings
from scal.diagnostics.plausibility import composition_findings, depletion_findings
from scal.engine.compiled import Compiled
from scal.engine.least_absolute import curvature_for_covariance
from scal.engine.outputs import Outputs
from scal.inference.batches import Batch, Outcome, Results
from scal.inference.curvature import Curvature, along
from scal.inference.laplace import optimum
from scal.inference.optimise import Point
from scal.inference.restarts import Search, search
from scal.results.result import Fit
from scal.results.storage import packed, unpacked, versions
from scal.results.verdict import Verdict
from scal.spec.companions import COMPANIONS
from scal.spec.memory import require_memory
from scal.spec.model import Model
from scal.spec.parts import require_usable
from scal.spec.problems import InputError, Problem
from scal.tasks import labelling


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
    test `converged`.
    """
    if isinstance(model, Model) and model._spec.method in COMPANIONS:
        return importlib.import_module(f"scal.methods.{model._spec.method}").analysed(model)
    if isinstance(model, Model) and model._spec.is_reweighted:
        from scal.tasks.tuning import reweight  # which imports this module

        return reweight(fit(model.with_settings({"production.reweight": None})), "indices", rounds=30)
    compiled = Compiled(model)
    count = len(compiled.free.labels)  # the Hessian, its root and the covariance are held together
    require_memory(3 * 8 * count**2, model.name, f"the Hessian of {count:,} parameters", "Estimate fewer.")
    with ThreadPoolExecutor(1) as beside:  # the outputs compile while the gradient does
        beside.submit(compiled.derived, compiled.free.start)
        compiled.objective(compiled.free.start)
    start = compiled.start()
    best = best_optimum(compiled, start)
    return _result(compiled, start, best.point, best.curvature, best)


def best_optimum(compiled: Compiled, start: np.ndarray) -> Search:
    point, curvature = optimum(compiled.objective, start, compiled.free.phase)
    if compiled.free.is_random.any():  # a restart of the marginal would cost as much as the fit
        return Search(point, curvature, point.value, restarts=0, suspects=np.zeros(len(start), dtype=bool))
    deviation_sd = compiled.deviation_sd(point.x)
    return search(compiled.objective, compiled.free, start, (point, curvature), deviation_sd)


def _uncertainty(
    compiled: Compiled, point: Point, outputs: Outputs, flat: Flatness | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parameters' covariance and SDs, and the SDs of the derived values. NaN where there is none."""
    derived = compiled.derived(point.x)
    if flat is None or not flat.curvature.is_positive_definite:
        unknown = np.full(len(point.x), np.nan)
        return np.outer(unknown, unknown), unknown, np.full(len(derived), np.nan)
    root = flat.curvature.root()
    derived_sd = np.linalg.norm(along(compiled.derived, point.x, compiled.box, root, derived), axis=1)
    derived_sd = np.hypot(derived_sd, derived * conditional_errors(compiled, outputs))
    root = compiled.free.centre(root.T).T
    sd = np.linalg.norm(root, axis=1)
    if flat.is_harmless:  # their SDs with the flat directions held would be far too small
        sd[flat.flat] = np.nan
        derived_sd[flat.moved] = np.nan
    return root @ root.T, sd, derived_sd


def _result(
    compiled: Compiled,
    start: np.ndarray,
    point: Point,
    curvature: Curvature | None,
    restarts: Search | None = None,
) -> Fit:
    spec = compiled.spec
    free = compiled.free
    components, outputs = compiled.at(point.x)
    if curvature and free.is_random.any():
        components["laplace"] = point.value - sum(components.values())
    if outputs.losses:
        del components["loss"]
        components = {name: float(loss) for name, loss in outputs.losses.items()} | components
    curvature = curvature and curvature_for_covariance(compiled, point.x, curvature)
    flat = flatness(compiled, point, curvature) if curvature else None
    covariance, sd, derived_sd = _uncertainty(compiled, point, outputs, flat)
    yearly, quantities = labelling.derived_tables(
        spec, outputs, labelling.lognormal_summary(compiled.derived(point.x), derived_sd)
    )
    arrays = labelling.arrays(spec, outputs)

    findings = fit_checks.objective_finding(components)
    if curvature:
        findings += fit_checks.optimum_findings(free, point, curvature, flat)
        if restarts:
            findings += fit_checks.restart_findings(free, restarts)
        fitted = [series.name for series in spec.series if series.weight > 0]
        findings += fit_checks.variance_findings(quantities["estimate"], fitted, free)
        if np.isfinite(point.value):
            findings += depletion_findings(spec, outputs) + composition_findings(spec, outputs)
        words = "Converged", "NOT converged: do not use these results."
    else:
        words = (
            "Evaluated at the given values, not fitted",
            "Evaluated at the given values, which FAIL a check.",
        )
    findings.append(fit_checks.catch_finding(arrays, spec.settings.fishing.method))
    result = Fit(
        model=compiled.model,
        verdict=Verdict.of(findings, *words),
        parameters=labelling.parameter_table(compiled, start, point, sd),
        series=yearly,
        quantities=quantities,
        optimised=curvature is not None,
        objective=sum(components.values()),
        components=components,
        max_gradient=point.largest_gradient(compiled.box),
        covariance=pd.DataFrame(covariance, index=list(free.labels), columns=list(free.labels)),
        observations=labelling.observation_tables(spec, outputs),
        arrays=arrays,
        versions=versions(),
    )
    findings += msy_findings(result) + fit_checks.target_findings(result)
    findings += fit_checks.settings_findings(compiled.model.notes) + fit_checks.growth_findings(result)
    return dataclasses.replace(result, verdict=Verdict.of(findings, *words))
