"""A closed loop in which every replicate is assessed again, through the batch runner."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from scal.advice.controls import Catch, as_rule
from scal.advice.refit import Refit
from scal.advice.trajectory import Trajectory
from scal.engine.later_years import changed_gears
from scal.inference.batches import Batch
from scal.loop.refit_data import Sampler, extended
from scal.loop.running import Paths, recorded
from scal.results.result import Fit, biomass_name, fit_of
from scal.results.storage import unpacked
from scal.spec.problems import InputError, Problem
from scal.tasks.advising import project
from scal.tasks.fitting import fit_each

COLUMNS = ["member", "replicate", "year", "converged", "reason", "estimated_biomass", "true_biomass"]


def with_refits(
    trajectory: Trajectory, name: str, refit: Refit, years: int, batch: Batch
) -> tuple[Paths, list[Any]]:
    """With a row of COLUMNS for each refit. Its biomass is that of the last year with data."""
    member, fit, first = trajectory.member, fit_of(trajectory.member.run), trajectory.year
    where, errors = f"procedure '{name}'", trajectory.errors
    as_rule(name, refit.rule, refit.every)
    if not fit.model.with_settings(refit.settings).parameters["estimated"].any():
        raise InputError(Problem(where, "the model estimates nothing", "Free a parameter in its settings."))
    if trajectory.record or member.spec.settings.projection.size_limits or errors.assessment_sd:
        what = "refits cannot be joined with interim years, new size limits or an assessment_sd"
        raise InputError(Problem(where, what, "Remove these from the operating model."))
    if not member.spec.is_production and (
        member.spec.settings.projection.catch_of == "dead_catch" or changed_gears(member.spec, None)
    ):
        what = "refits cannot be joined with quotas of dead catch, or with gear that changes in later years"
        raise InputError(Problem(where, what, "Remove these from the operating model."))
    model, sampler = fit.model.with_values(fit.parameters.query("estimated")["estimate"]), Sampler(trajectory)
    trajectory, rows = dataclasses.replace(trajectory, fish=()), []
    for done in range(0, years, refit.every):
        distinct = range(member.count if done else 1)  # at first, all have the same data
        models = {str(n): extended(model, sampler.tables(trajectory, n), refit.settings) for n in distinct}
        results, catches = fit_each(models, batch), np.tile(trajectory.last_catch, (refit.every, 1))
        true = trajectory.record[-1]["spawning_biomass"] if done else member.series["spawning_biomass"][:, -1]
        for n in distinct:
            replicates, estimate, reason = [n] if done else range(member.count), np.nan, ""
            if str(n) in results:
                assessment = unpacked(results[str(n)])
                estimate = assessment.quantities["estimate"].get(f"final_{biomass_name(model)}", np.nan)
                advice = _advice(assessment, refit, is_first=not done)
                if isinstance(advice, str):
                    reason = advice
                else:
                    catches[:, replicates] = advice[:, None]
            reason = results.failed.get(str(n), reason)
            rows += [
                (member.name, r + 1, trajectory.year, not reason, reason, estimate, true[r])
                for r in replicates
            ]
        for catch in catches[: years - done]:
            trajectory = trajectory.after(name, lambda _, catch=catch: Catch(catch), 1, first)  # type: ignore[misc]
    return recorded(trajectory, years), rows


def _advice(assessment: Fit, refit: Refit, is_first: bool) -> np.ndarray | str:
    """The catches of its own projection under the rule, or why there are none."""
    if not assessment.converged:
        return next(own.message for own in assessment.verdict.findings if own.status == "fail")
    try:
        projection = project(assessment, {"refit": refit.rule}, years=refit.every, deterministic=True)
    except InputError as error:
        if is_first:  # the rule is at fault, and not the simulated data
            raise
        return error.problems[0].what
    return projection.draws["catch"].to_numpy()[0, 0, :-1]
