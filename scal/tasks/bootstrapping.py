"""`bootstrap`: refits to data simulated from a fit."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from scal.diagnostics.bootstrap_spread import spread_findings
from scal.diagnostics.refits import Base, failures
from scal.diagnostics.replicates import replicated, resampled
from scal.diagnostics.vpa_bootstrap import resampled_indices
from scal.inference.batches import Batch
from scal.results.result import Bootstrap, Fit, Posterior, fit_of
from scal.results.storage import versions
from scal.results.verdict import Finding, Status, Verdict
from scal.spec.memory import require_memory_for_draws
from scal.spec.problems import InputError, Problem, whole_number_problems
from scal.spec.vpa import vpa_of
from scal.tasks.draw_tables import result_fields

_MIN_CONVERGED = 0.9  # the share of refits


def bootstrap(
    fit: Fit | Posterior,
    replicates: int = 500,
    *,
    seed: int = 0,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Bootstrap:
    """Refits to data simulated from the fit, as draws for intervals and advice.

    The indices of a production model or a VPA are made from its own residuals. Each refit also has new
    centres for its priors and deviations. The verdict names what still varies far less than in the fit.
    """
    fit = fit_of(fit)
    problems = whole_number_problems(replicates=(replicates, 2, 10**5), seed=(seed, 0, 2**32 - 1))
    if not (fit.optimised and fit.parameters["estimated"].any()):
        problems.append(Problem(fit.model.name, "nothing in it has been fitted", "Fit it first."))
    if problems:
        raise InputError(problems)
    require_memory_for_draws(replicates, len(fit.covariance) + len(fit.series), "replicates")
    with Batch.on(scheduler, checkpoint, progress) as batch:
        base = Base(fit)
        spec = fit.model._spec
        is_resampled = spec.settings.resamples_residuals and any(series.weight for series in spec.series)
        of_residuals = resampled_indices if vpa_of(spec.settings) else resampled
        results = (of_residuals if is_resampled else replicated)(base, batch, replicates, seed)
    findings = failures("bootstrap", results)
    if len(results) < 2:
        raise InputError(Problem(fit.model.name, findings[0].message.rstrip("."), "Read the fit's verdict."))
    status: Status = "pass" if len(results) >= _MIN_CONVERGED * replicates else "fail"
    findings.insert(0, Finding("bootstrap", status, f"{len(results)} of {replicates} refits converged."))
    x = np.array([[refit["x"] for refit in results.values()]])
    objective = np.array([[refit["objective"] for refit in results.values()]])
    fields = result_fields(fit, base.compiled, x, {"objective": objective}, batch, seed)
    findings += spread_findings(fit, fields["parameters"], fields["quantities"], len(results))
    return Bootstrap(
        **fields,
        verdict=Verdict.of(findings, "The bootstrap converged", "Too many refits did NOT converge."),
        sampler={"chains": 1, "draws": len(results), "seed": int(seed), "versions": versions()},
    )
