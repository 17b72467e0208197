"""A closed loop in which every replicate is assessed again, through the batch runner."""

from __future__ import annotations

import dataclasses

import numpy as np

from scal.advice.controls import Catch, Scheduled, as_rule
from scal.advice.refit import Refit
from scal.advice.trajectory import Trajectory
from scal.engine.later_years import changed_gears
from scal.inference.batches import Batch
from scal.loop.refit_data import DataSimulator, extended
from scal.loop.running import Paths, recorded
from scal.results.result import Fit, biomass_name, fit_of
from scal.results.storage import unpacked
from scal.spec.problems import InputError, Problem
from scal.spec.vpa import vpa_of
from scal.tasks.advising import project
from scal.tasks.fitting import fit_each

COLUMNS = ["member", "replicate", "year", "converged", "reason", "estimated_biomass", "true_biomass"]
Row = tuple[object, ...]


def with_refits(
    trajectory: Trajectory, name: str, refit: Refit, years: int, batch: Batch
) -> tuple[Paths, list[Row]]:
    """The paths, and a row of COLUMNS for each refit. Its biomass is that of the last year with data."""
    _require_refittable(trajectory, name, refit)
    member = trajectory.member
    first_year = trajectory.year
    fit = fit_of(member.run)
    model = fit.model.with_values(fit.parameters.query("estimated")["estimate"])
    simulator = DataSimulator(trajectory)
    trajectory = dataclasses.replace(trajectory, fish=())
    rows: list[Row] = []
    for years_done in range(0, years, refit.every):
        is_first = years_done == 0
        distinct = range(1 if is_first else member.count)  # at first, all replicates have the same data
        models = {str(n): extended(model, simulator.tables(trajectory, n), refit.settings) for n in distinct}
        results = fit_each(models, batch)
        catches = np.tile(trajectory.last_catch, (refit.every, 1))  # [year, replicate]
        true = (
            member.series["spawning_biomass"][:, -1]
            if is_first
            else trajectory.record[-1]["spawning_biomass"]
        )
        for n in distinct:
            replicates = range(member.count) if is_first else [n]
            estimate = np.nan
            failure = results.failed.get(str(n), "")
            if str(n) in results:
                assessment = unpacked(results[str(n)], models[str(n)]._spec.parts.values())
                estimate = assessment.quantities["estimate"].get(f"final_{biomass_name(model)}", np.nan)
                advice = _advice(assessment, refit, is_first)
                if isinstance(advice, str):
                    failure = advice
                else:
                    catches[:, replicates] = advice[:, None]
            rows += [
                (member.name, replicate + 1, trajectory.year, not failure, failure, estimate, true[replicate])
                for replicate in replicates
            ]
        for catch in catches[: years - years_done]:
            trajectory = trajectory.after(name, Scheduled(Catch(catch)), 1, first_year)
    return recorded(trajectory, years), rows


def _require_refittable(trajectory: Trajectory, name: str, refit: Refit) -> None:
    spec = trajectory.member.spec
    projection = spec.settings.projection
    where = f"procedure '{name}'"
    as_rule(name, refit.rule, refit.every)
    if vpa_of(spec.settings):
        fault = "a VPA cannot be refitted in the closed loop, which simulates no exact catch at age"
        raise InputError(Problem(where, fault, "Use a harvest rule, with an assessment_sd for its error."))
    if not fit_of(trajectory.member.run).model.with_settings(refit.settings).parameters["estimated"].any():
        raise InputError(Problem(where, "the model estimates nothing", "Free a parameter in its settings."))
    has_interim = trajectory.record or projection.intermediate_year
    if has_interim or projection.size_limits or trajectory.errors.assessment_sd:
        fault = "refits cannot be joined with interim years, new size limits or an assessment_sd"
        raise InputError(Problem(where, fault, "Remove these from the operating model."))
    if spec.settings.has_ages and (projection.catch_of == "dead_catch" or changed_gears(spec, None)):
        fault = "refits cannot be joined with quotas of dead catch, or with gear that changes in later years"
        raise InputError(Problem(where, fault, "Remove these from the operating model."))


def _advice(assessment: Fit, refit: Refit, is_first: bool) -> np.ndarray | str:
    """The catches of the assessment's deterministic projection under the rule, or why there are none."""
    if not assessment.converged:
        return next(finding.message for finding in assessment.verdict.findings if finding.status == "fail")
    try:
        projection = project(assessment, {"refit": refit.rule}, years=refit.every, deterministic=True)
    except InputError as error:
        if is_first:  # the rule is at fault, and not the simulated data
            raise
        return error.problems[0].what
    return projection.draws["catch"].to_numpy()[0, 0, :-1]
