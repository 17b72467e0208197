"""`sample`: the posterior, by NUTS."""

from __future__ import annotations

import dataclasses
import numbers
import os
import time
from typing import Any

import numpy as np

from scal.diagnostics.chain_checks import MAX_RHAT, MIN_ESS, chain_verdict
from scal.engine.compiled import Compiled
from scal.engine.methods import sampling_space
from scal.inference.banded_laplace import mode_at
from scal.inference.batches import Batch
from scal.inference.nuts import MAX_TREE_DEPTH, TARGET_ACCEPTS, Chains, Sampler
from scal.inference.state_whitening import standardised
from scal.inference.whitening import whiten_as_fitted
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.result import Fit, Posterior, fit_of
from scal.results.storage import versions
from scal.spec.memory import require_memory_for_draws
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, whole_number_problems
from scal.tasks import fitting
from scal.tasks.draw_tables import result_fields

_FIRST_DRAWS = 1000
_MAX_DRAWS = 8000
_MAX_VALUES = 500_000_000


def sample(
    fit: Fit | Posterior | Model,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 300,
    seed: int = 0,
    target_accept: float | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior with NUTS. `draws` and `warmup` are for each chain. A model is fitted first.

    Without `draws`, each chain makes 1,000, and doubles them up to 8,000 while R-hat or the ESS fails.
    Without `target_accept`, it is 0.8, and is raised while transitions diverge.
    `scheduler` and `checkpoint` are as in `diagnose`.
    This returns even if the chains fail: read the `verdict`, or test `converged`.
    """
    problems = whole_number_problems(
        chains=(chains, 1, 1000),
        draws=(_FIRST_DRAWS if draws is None else draws, 8, 10**6),
        warmup=(warmup, 20, 10**6),
        seed=(seed, 0, 2**32 - 1),
    )
    if target_accept is not None and not (
        isinstance(target_accept, numbers.Real) and 0 < float(target_accept) < 1
    ):
        problems.append(
            Problem("target_accept", f"{target_accept!r} is not allowed", "It lies between 0 and 1.")
        )
    if problems:
        raise InputError(problems)
    fit = fitting.fit(fit) if isinstance(fit, Model) else fit_of(fit)
    fit = fitting.for_sampling(fit)
    compiled = Compiled(fit.model, for_sampling=True)
    free = compiled.free
    if not free.labels or not np.isfinite(fit.objective):
        what = "its objective is not finite" if free.labels else "it estimates no parameter"
        raise InputError(
            Problem(fit.model.name, f"it cannot be sampled, as {what}", "Change the model and refit.")
        )
    most_draws = _MAX_VALUES // (chains * (len(free.labels) + len(fit.series)))
    if (draws or _FIRST_DRAWS) > most_draws:
        what = f"{chains} chains of {draws or _FIRST_DRAWS:,} draws of this model would not fit in memory"
        raise InputError(Problem("draws", what, "Take fewer."))
    require_memory_for_draws(chains * (draws or _FIRST_DRAWS), len(free.labels) + len(fit.series), "draws")
    require_memory_for_draws(chains * (warmup // 2), len(free.labels), "warmup")
    estimate = compiled.point_of(fit)
    if with_states := mode_at(compiled.objective, estimate):
        fixed_sd = np.fmin(np.sqrt(np.diag(fit.covariance)), 1.0)
        density, estimate, to_parameters = standardised(*with_states, fixed_sd)
        whitening = whiten_as_fitted(free, estimate, fit.covariance.to_numpy())
    else:
        whitening = None
        density, estimate, to_parameters = sampling_space(compiled, estimate)

    began = time.perf_counter()
    with Batch.on(scheduler, checkpoint, progress) as batch, batch.bar("Sampling", 0) as bar:

        def report(planned: int, done: int) -> None:
            bar.total += planned
            bar.update(done)

        targets = TARGET_ACCEPTS if target_accept is None else [float(target_accept)]
        sampler = Sampler(
            density, chains, draws or _FIRST_DRAWS, int(warmup), targets, report, batch, whitening
        )

        def more(so_far: Chains) -> int:
            has_room = 2 * so_far.x.shape[1] <= most_draws
            return _further_draws(free.natural(to_parameters(so_far.x))) if draws is None and has_room else 0

        run = sampler.run(estimate, seed, more)
        run = dataclasses.replace(run, x=to_parameters(run.x))
    seconds = time.perf_counter() - began
    fields = result_fields(fit, compiled, run.x, run.statistics, batch, seed)
    parameters = fields.pop("parameters")
    parameters = parameters.join(chain_diagnostics(free.natural(run.x)).set_axis(parameters.index))
    return Posterior(
        **fields,
        verdict=chain_verdict(parameters, run.statistics, 2**MAX_TREE_DEPTH - 1, run.discarded),
        parameters=parameters,
        sampler={
            "chains": int(chains),
            "draws": int(chains * run.x.shape[1]),
            "warmup": int(warmup),
            "seed": int(seed),
            "target_accept": run.target_accept,
            "softened": run.is_softened,
            "max_rhat": float(parameters["rhat"].max(skipna=False)),
            "min_ess_bulk": float(parameters["ess_bulk"].min(skipna=False)),
            "divergences": int(run.statistics["diverging"].sum()),
            "discarded_divergences": sum(stage.divergences for stage in run.discarded),
            "gradient_evaluations": run.gradient_evaluations,
            "seconds": seconds,
            "versions": versions(),
        },
    )


def _further_draws(values: np.ndarray) -> int:
    """Doubles the draws, unless the chains pass, or mix so badly that the largest number would not help."""
    checks = chain_diagnostics(values)
    done = values.shape[1]
    ess = checks["ess_bulk"].min(skipna=False)
    has_failed = checks["rhat"].max() > MAX_RHAT or ess < MIN_ESS
    may_pass = done == _FIRST_DRAWS or ess * _MAX_DRAWS / done > MIN_ESS / 10
    return done if has_failed and may_pass and done < _MAX_DRAWS else 0
