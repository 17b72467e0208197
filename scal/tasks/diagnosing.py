"""`diagnose`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

from scal.diagnostics import posterior_shape, predictive, surface
from scal.diagnostics.refits import Base
from scal.diagnostics.replicates import self_test
from scal.diagnostics.residuals import residuals
from scal.diagnostics.retrospective import retrospective
from scal.inference.batches import Batch
from scal.results.diagnostics import CHECKS, OF_POSTERIOR, Check, Diagnostics
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, listing, suggest, whole_number_problems
from scal.spec.section import value_at
from scal.tasks import sensitivity, tuning
from scal.tasks.simulating import NO_NEW_RECRUITMENT

_JITTERS = 20
_REPLICATES = 50


def diagnose(
    run: Fit | Posterior,
    only: str | Sequence[str] | None = None,
    *,
    peels: int | None = None,
    peel_draws: int = 0,
    jitters: int = _JITTERS,
    profile: Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
    replicates: int = _REPLICATES,
    new_recruitment: bool = False,
    vary: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]] | None = None,
    seed: int = 0,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Diagnostics:
    """Run the checks that a review asks for, or `only` those named. Others that the run already has are kept.

    docs/diagnostics.md describes each. They run on the local cores, or on the Dask client or address
    `scheduler`. With a `checkpoint` folder, each refit is saved as it finishes, and a second call goes on
    from there.
    """
    fit = fit_of(run)
    years = len(fit.model._spec.years)
    needed_checks = {
        "peels": ["retrospective"] if peels is not None else [],
        "peel_draws": ["retrospective"] if peel_draws else [],
        "jitters": ["jitter"] if jitters != _JITTERS else [],
        "replicates": ["self_test"] if replicates != _REPLICATES else [],
        "new_recruitment": ["self_test"] if new_recruitment else [],
        "seed": ["residuals", "jitter", "self_test", "predictive", "loo"] if seed else [],
    }
    if seed and peel_draws:
        needed_checks["seed"].append("retrospective")
    peels = min(5, years // 3) if peels is None else peels
    problems = whole_number_problems(
        peels=(peels, 1, max(years - 2, 1)),
        peel_draws=(peel_draws or 20, 20, 10**5),
        jitters=(jitters, 1, 10**4),
        replicates=(replicates, 2, 10**4),
        seed=(seed, 0, 2**32 - 1),
    )
    is_sampled = type(run) is Posterior
    possible = [
        name
        for name in CHECKS
        if (is_sampled or name not in OF_POSTERIOR) and (vary or name != "sensitivity")
    ]
    if isinstance(only, str):
        only = [only]
    chosen = possible if only is None else list(only)
    problems += [_unavailable_check(name) for name in chosen if name not in possible]
    for name, argument, check in (("vary", vary, "sensitivity"), ("profile", profile, "profile")):
        if argument is not None and check not in chosen:
            problems.append(
                Problem(name, f"this would not be used without the check '{check}'", "Add that check.")
            )
    if not (fit.optimised and fit.parameters["estimated"].any()):
        problems.append(Problem(fit.model.name, "nothing in it has been fitted", "Fit it first."))
    if problems:
        raise InputError(problems)
    grids = surface.profile_values(fit, profile)
    models = sensitivity.varied_models(fit.model, vary) if vary else {}
    ineffective = [
        f"{name} has no effect without the check {' or '.join(map(repr, checks))}."
        for name, checks in needed_checks.items()
        if checks and not set(checks) & set(chosen)
    ]
    entries = [entry for entry in fit.model._spec.entries if entry.estimate]
    if new_recruitment and not any(entry.multiplies or entry.is_state for entry in entries):
        ineffective.append(NO_NEW_RECRUITMENT)
    for message in dict.fromkeys([*ineffective, *_ineffective_variations(fit.model, models)]):
        warnings.warn(message, stacklevel=2)
    posterior = cast(Posterior, run)  # its checks were refused above for any other run
    with Batch.on(scheduler, checkpoint, progress) as batch:
        base = Base(fit)
        checks: dict[str, Callable[[], Check]] = {
            "residuals": lambda: residuals(base, seed),
            "retrospective": lambda: retrospective(base, batch, peels, peel_draws, seed),
            "jitter": lambda: surface.jitter(base, batch, jitters, seed),
            "profile": lambda: surface.profile(base, batch, fit, grids),
            "leave_out": lambda: surface.leave_out(base, batch, fit),
            "self_test": lambda: self_test(base, batch, fit, replicates, seed, new_recruitment),
            "weighting": lambda: tuning.weighting(fit, batch),
            "sensitivity": lambda: sensitivity.sensitivity(fit, batch, models),
            "prior": lambda: posterior_shape.prior(posterior),
            "normal_approximation": lambda: posterior_shape.normal_approximation(posterior),
            "predictive": lambda: predictive.predictive(posterior, seed),
            "loo": lambda: predictive.loo(posterior, seed),
        }
        done = {name: checks[name]() for name in dict.fromkeys(chosen)}
    return Diagnostics(run, {**run._checks, **done})


def _unavailable_check(name: str) -> Problem:
    if name not in CHECKS:
        remedy = suggest(str(name), CHECKS)
    elif name == "sensitivity":
        remedy = "Give the settings to vary."
    else:
        remedy = "Sample the run first."
    return Problem("only", f"the check '{name}' cannot be made", remedy)


def _ineffective_variations(base: Model, varied: Mapping[str, Model]) -> Iterator[str]:
    """Warnings on sensitivity runs that cannot differ from the base, and would look like robustness."""
    equivalent = [name for name, model in varied.items() if _differs_only_in_starts(base, model)]
    if equivalent:
        yield (
            f"vary: {listing(equivalent, 3)} cannot move the optimum, as only starting values, phases or "
            "[projection] differ. To hold a parameter at a value, vary its name without '.value'."
        )
    for model in varied.values():
        yield from (f"vary: {note}" for note in model.notes if note not in base.notes)


def _differs_only_in_starts(base: Model, other: Model) -> bool:
    def fitted_settings(model: Model) -> dict[str, Any]:
        settings = {
            key: value for key, value in model.settings.items() if key not in ("projection", "forecast")
        }
        for entry in (entry for entry in model._spec.entries if entry.estimate):
            if entry.is_state:
                value_at(settings, entry.path[:-2]).pop(entry.path[-2], None)
            else:
                value_at(settings, entry.path).update(value=None, phase=None)
        return settings

    return base.settings != other.settings and fitted_settings(base) == fitted_settings(other)
