"""`sample` and `bootstrap`."""

from __future__ import annotations

import dataclasses
import numbers
import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.diagnostics.bootstrap_spread import spread_findings
from scal.diagnostics.chain_checks import MAX_RHAT, MIN_ESS, chain_verdict
from scal.diagnostics.refits import Base, failures
from scal.diagnostics.replicates import replicated, resampled
from scal.engine.catchability import conditional_sd_positions
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.engine.production_sampling import sampling_space
from scal.inference.batches import Batch
from scal.inference.nuts import MAX_TREE_DEPTH, TARGET_ACCEPTS, Chains, Sampler
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.result import INTERVAL, Bootstrap, Fit, Posterior, fit_of, variable_name
from scal.results.storage import versions
from scal.results.verdict import Finding, Status, Verdict
from scal.spec.memory import require_memory_for_draws
from scal.spec.model import Model, Spec
from scal.spec.problems import InputError, Problem, whole_number_problems
from scal.tasks import fitting, labelling

_FIRST_DRAWS, _MOST_DRAWS = 1000, 8000
_MOST_VALUES = 500_000_000
_LEAST_USED = 0.9  # of a bootstrap's refits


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
    compiled = Compiled(fit.model, for_sampling=True)
    free = compiled.free
    if not free.labels or not np.isfinite(fit.objective):
        what = "its objective is not finite" if free.labels else "it estimates no parameter"
        raise InputError(
            Problem(fit.model.name, f"it cannot be sampled, as {what}", "Change the model and refit.")
        )
    most_draws = _MOST_VALUES // (chains * (len(free.labels) + len(fit.series)))
    if (draws or _FIRST_DRAWS) > most_draws:
        what = f"{chains} chains of {draws or _FIRST_DRAWS:,} draws of this model would not fit in memory"
        raise InputError(Problem("draws", what, "Take fewer."))
    require_memory_for_draws(chains * (draws or _FIRST_DRAWS), len(free.labels) + len(fit.series), "draws")
    require_memory_for_draws(chains * (warmup // 2), len(free.labels), "warmup")
    density, estimate, back = sampling_space(compiled, compiled.point_of(fit))

    began = time.perf_counter()
    with Batch.on(scheduler, checkpoint, progress) as batch, batch.bar("Sampling", 0) as sampled:

        def report(planned: int, done: int) -> None:
            sampled.total += planned
            sampled.update(done)

        targets = TARGET_ACCEPTS if target_accept is None else [float(target_accept)]
        sampler = Sampler(density, chains, draws or _FIRST_DRAWS, int(warmup), targets, report, batch)

        def more(so_far: Chains) -> int:
            has_room = 2 * so_far.x.shape[1] <= most_draws
            return _further_draws(free.natural(back(so_far.x))) if draws is None and has_room else 0

        run = sampler.run(estimate, seed, more)
        run = dataclasses.replace(run, x=back(run.x))
    seconds = time.perf_counter() - began
    fields = _fields(fit, compiled, run.x, run.statistics, batch, seed)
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

    A production model's data are made from its own residuals, as in ASPIC. Each refit also has new centres
    for its priors and deviations. The verdict names what still varies far less than in the fit.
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
        is_resampled = fit.model._spec.is_production and any(one.weight for one in fit.model._spec.series)
        results = (resampled if is_resampled else replicated)(base, batch, replicates, seed)
    findings = failures("bootstrap", results)
    if len(results) < 2:
        raise InputError(Problem(fit.model.name, findings[0].message.rstrip("."), "Read the fit's verdict."))
    status: Status = "pass" if len(results) >= _LEAST_USED * replicates else "fail"
    findings.insert(0, Finding("bootstrap", status, f"{len(results)} of {replicates} refits converged."))
    x, objective = (np.array([[own[key] for own in results.values()]]) for key in ("x", "objective"))
    fields = _fields(fit, base.compiled, x, {"objective": objective}, batch, seed)
    findings += spread_findings(fit, fields["parameters"], fields["quantities"], len(results))
    return Bootstrap(
        **fields,
        verdict=Verdict.of(findings, "The bootstrap converged", "Too many refits did NOT converge."),
        sampler={"chains": 1, "draws": len(results), "seed": int(seed), "versions": versions()},
    )


def _fields(
    fit: Fit, compiled: Compiled, x: np.ndarray, statistics: Mapping[str, np.ndarray], batch: Batch, seed: int
) -> dict[str, Any]:
    """What any kind of draws has, from `x` by [chain, draw, parameter]."""
    batch = Batch(is_serial=batch.is_serial, progress=batch.progress)
    with batch.bar("Deriving", x.shape[0] * x.shape[1]) as bar:

        def derived_in(part: np.ndarray, _: object) -> np.ndarray:
            bar.update(len(part))
            return np.array([compiled.derived(own) for own in part])

        every = np.concatenate(x)
        parts = batch.each(derived_in, np.array_split(every, -(-len(every) // 100)))
    derived = np.concatenate(parts).reshape(*x.shape[:2], -1)
    values, outputs = compiled.free.natural(x), compiled.at(every[0])[1]
    derived = _with_catchabilities_drawn(derived, compiled.derived_names(outputs), seed)
    series, quantities = labelling.derived_tables(compiled.spec, outputs, _summary(derived))
    axes = {"chain": np.arange(x.shape[0]), "draw": np.arange(x.shape[1])}
    return {
        "model": fit.model,
        "fit": fit,
        "parameters": _summary(values).set_axis(pd.Index(compiled.free.labels, name="name")),
        "series": series,
        "quantities": quantities,
        "draws": _labelled(compiled.spec, values, outputs, derived).assign_coords(axes),
        "sample_stats": xr.Dataset({name: (tuple(axes), value) for name, value in statistics.items()}, axes),
        "_checks": fit._checks,
    }


def _with_catchabilities_drawn(derived: np.ndarray, names: list[str], seed: int) -> np.ndarray:
    """A catchability that is integrated out against a prior also varies when the parameters are given."""
    random, derived = np.random.default_rng(seed), derived.copy()
    for catchability, sd in conditional_sd_positions(names).items():
        errors = np.nan_to_num(derived[..., sd]) * random.standard_normal(derived.shape[:-1])
        derived[..., catchability] *= np.exp(errors)
    return derived


def _further_draws(values: np.ndarray) -> int:
    """As many again, unless the chains pass, or have done so badly that the most draws would not do."""
    checks, done = chain_diagnostics(values), values.shape[1]
    ess = checks["ess_bulk"].min(skipna=False)
    is_wanting = checks["rhat"].max() > MAX_RHAT or ess < MIN_ESS
    has_hope = done == _FIRST_DRAWS or ess * _MOST_DRAWS / done > MIN_ESS / 10
    return done if is_wanting and has_hope and done < _MOST_DRAWS else 0


def _summary(draws: np.ndarray) -> pd.DataFrame:
    """From [chain, draw, item]. An item that is not defined in every draw has no summary."""
    pooled = draws.reshape(-1, draws.shape[2])
    with np.errstate(invalid="ignore", over="ignore"):
        lower, median, upper = np.quantile(pooled, [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2], axis=0)
        return pd.DataFrame(
            {"estimate": median, "sd": pooled.std(axis=0, ddof=1), "lower": lower, "upper": upper}
        )


def _labelled(spec: Spec, values: np.ndarray, outputs: Outputs, derived: np.ndarray) -> xr.Dataset:
    """A variable for each estimated parameter, series and quantity, in the order of their elements."""
    # Each series of deviations has its own years, so its axis cannot be that of the derived series.
    axes = {"recruitment.deviations": "deviation_year", "recruitment.initial_deviations": "age"}
    items = [
        (e.name, e.axis and axes.get(e.name, variable_name(f"{e.name}_year")), e.coordinates)
        for e in spec.entries
        if e.estimate
    ]
    items += [(name, "year", tuple(spec.years)) for name in sorted(outputs.series)]
    items += [(name, None, ()) for name in sorted(outputs.quantities)]
    ends = np.cumsum([len(coordinates) or 1 for _, _, coordinates in items])
    blocks = np.split(np.concatenate([values, derived], axis=2), ends[:-1], axis=2)
    return xr.Dataset(
        {
            variable_name(name): (("chain", "draw", axis), block)
            if axis
            else (("chain", "draw"), block[:, :, 0])
            for (name, axis, _), block in zip(items, blocks, strict=True)
            if not np.isnan(block).all()
        },
        coords={axis: list(coordinates) for _, axis, coordinates in items if axis},
    )
