"""`mse` and `run_study`."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.advice.basis import MOST_DRAWS, Basis
from scal.advice.controls import as_rule
from scal.advice.ensemble import as_ensemble
from scal.advice.errors import Errors
from scal.advice.refit import Refit
from scal.advice.status import Knowledge
from scal.advice.summaries import named
from scal.advice.trajectory import Trajectory
from scal.files.bundled import bundled_models
from scal.files.run_folder import is_run
from scal.inference.batches import Batch
from scal.loop import running
from scal.loop.life_history import LifeHistory
from scal.loop.operating import OperatingModel
from scal.loop.outcome import ClosedLoop
from scal.loop.statistics import by_replicate, statistics_of, summary
from scal.loop.study import Case, Study, read_study
from scal.results.result import fit_of
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, whole_number_problems
from scal.tasks import fitting, loading, refitting

_MOST_CELLS = 50_000_000
_SAMPLES = ("length_compositions", "age_compositions", "proportion_female", "mean_sizes", "size_at_age")


def mse(
    operating_models: Any,
    procedures: Any,
    *,
    years: int = 30,
    replicates: int = 1000,
    statistics: Any = None,
    seed: int = 0,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> ClosedLoop:
    """Test each procedure on each operating model in a closed loop, all with the same random numbers.

    `operating_models` is one, or a dictionary by name: each an `OperatingModel` or its source. `procedures`
    are as the alternatives of `project`, or `rules.Refit`. An ensemble has `replicates` for each member.
    """
    models = operating_models if isinstance(operating_models, Mapping) else {"base": operating_models}
    cases = [
        Case({"operating_model": str(name), "procedure": label}, label, own, procedure)
        for name, source in models.items()
        for own in [source if isinstance(source, OperatingModel) else OperatingModel(source)]
        for label, procedure in named(procedures).items()
    ]
    with Batch.on(scheduler, checkpoint, progress) as batch:
        return _run(Study("Closed-loop test", cases, statistics, years, replicates, seed), batch)


def run_study(
    study: str | os.PathLike[str],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> ClosedLoop:
    """Run a study file, or a bundled study by its name."""
    given = {name: own for name, own in {"replicates": replicates, "seed": seed}.items() if own is not None}
    with Batch.on(scheduler, checkpoint, progress) as batch:
        return _run(dataclasses.replace(read_study(study), **given), batch)  # type: ignore[arg-type]


def _run(study: Study, batch: Batch) -> ClosedLoop:
    cases, years, statistics = study.cases, study.years, statistics_of(study.statistics)
    problems = whole_number_problems(years=(years, 2, 1000), replicates=(study.replicates, 2, MOST_DRAWS))
    if not cases:
        problems.append(Problem("closed loop", "it has no cases", "Give an operating model and a procedure."))
    elif not problems and len(cases) * years * study.replicates > _MOST_CELLS:
        what = (
            f"{len(cases)} cases, {study.replicates:,} replicates and {years} years would not fit in memory"
        )
        problems.append(Problem("closed loop", what, f"Keep their product under {_MOST_CELLS:,}."))
    for name in cases[0].labels.keys() & statistics.keys() if cases else ():
        problems.append(
            Problem("statistics", f"'{name}' is also the name of a column of cases", "Rename one.")
        )
    if problems:
        raise InputError(problems)
    rules = [
        c.procedure if isinstance(c.procedure, Refit) else as_rule(c.name, c.procedure, years) for c in cases
    ]
    runs = _Runs()
    paths, rows, refits, notes, simulated = [], [], [], dict[str, None](), dict[str, None]()
    with batch.bar("Cases", len(cases)) as bar:
        pairs = zip(cases, rules, strict=True)
        for model, of_model in itertools.groupby(pairs, key=lambda pair: pair[0].operating_model):
            truth, group = _Truth(model, runs, study.replicates, study.seed), list(of_model)
            work = functools.partial(_run_cases, truth, group, years, batch, bar)
            for case_paths, case_refits in truth.basis.in_one_split(
                [case.procedure for case, _ in group], work
            ):
                paths.append(case_paths)
                refits += case_refits
                values = {
                    name: by_replicate(name, own, case_paths, truth.basis.point)
                    for name, own in statistics.items()
                }
                rows.append([summary(statistics[name], own, case_paths) for name, own in values.items()])
                notes |= dict.fromkeys(
                    f"Warning: the statistic '{name}' has no value in some replicates, which it leaves out."
                    for name, own in values.items()
                    if np.isnan(own).any()
                )
            notes |= dict.fromkeys(truth.notes())
            simulated |= dict.fromkeys(truth.simulated)
    labels = pd.DataFrame([case.labels for case in cases])
    tables = (
        labels.join(pd.DataFrame(own, columns=list(statistics))) for own in np.moveaxis(np.array(rows), 2, 0)
    )
    refitted = pd.DataFrame(refits, columns=[*labels, *refitting.COLUMNS])
    told = (*_warnings(study, paths, refitted), *notes)
    return ClosedLoop(
        study.name,
        next(tables),
        next(tables),
        paths,
        refitted,
        told,
        tuple(simulated),
        study.seed,
        tuple(labels),
        study.procedure_column,
    )


def _run_cases(
    truth: _Truth, cases: Sequence[tuple[Case, Any]], years: int, batch: Batch, bar: Any
) -> list[tuple[xr.Dataset, list[Any]]]:
    """Each case's paths and rows of refits, from the cases of one operating model with their rules."""
    outcomes = []
    for case, rule in cases:
        parts, refits = [], []
        for trajectory in truth.courses():
            if isinstance(rule, Refit):
                part, rows = refitting.with_refits(trajectory, case.name, rule, years, batch)
                refits += [(*case.labels.values(), *row) for row in rows]
            else:
                part = running.paths(trajectory, case.name, rule, years)
            parts.append(part)
        outcomes.append((truth.labelled(parts), refits))
        bar.update()
    return outcomes


def _warnings(study: Study, paths: Sequence[xr.Dataset], refits: pd.DataFrame) -> list[str]:
    found = [
        f"SIMULATED futures: {study.replicates:,} replicates of {study.years} years, with seed {study.seed}."
    ]
    if failed := int((refits["converged"] == 0).sum()):
        found.append(
            f"FAILED REFITS: {failed} of {len(refits)}, after which the catch stayed. See the refits."
        )
    if short := [
        float(own["is_short"].any("year").dot(own["weight"])) for own in paths if own["is_short"].any()
    ]:
        found.append(
            f"SHORTFALL: in {len(short)} of {len(paths)} cases the stock cannot always supply the catch, "
            f"in up to {max(short):.1%} of the replicates."
        )
    for kind in ("assessment", "implementation"):
        errors = (case.operating_model._errors for case in study.cases)
        if any(each[f"{kind}_autocorrelation"] and not each[f"{kind}_sd"] for each in errors):
            found.append(f"Warning: {kind}_autocorrelation has no effect without an {kind}_sd.")
    if any(not case.operating_model._errors["assessment_sd"] for case in study.cases):
        found.append("Without an assessment_sd, an F, an SPR or a rule on biomass has perfect information.")
    return found


class _Runs:
    """Operating models that have one source share its run."""

    def __init__(self) -> None:
        self._found: dict[Any, Any] = {}

    def of(self, source: Any) -> Any:
        key = source if isinstance(source, LifeHistory | str | os.PathLike) else id(source)
        if key not in self._found:
            run = source.model if isinstance(source, LifeHistory) else source
            if isinstance(source, str | os.PathLike) and (
                source in bundled_models() or not is_run(Path(source))
            ):
                run = loading.load(source)
            self._found[key] = as_ensemble(fitting.evaluate(run) if isinstance(run, Model) else run)
        return self._found[key]


class _Truth:
    """An operating model with its replicates drawn.

    Procedures know its reference points and catchabilities only as summaries over all replicates.
    """

    def __init__(self, model: OperatingModel, runs: _Runs, replicates: int, seed: int) -> None:
        ensemble = runs.of(model._source)
        fits = [fit_of(run) for run in ensemble._runs.values()]
        self._is_fitted = any(fit.optimised for fit in fits)
        at_optimum = model._parameters == "optimum" if model._parameters else not self._is_fitted
        self.basis = Basis(ensemble, model._settings, replicates, seed, False, at_optimum)
        self.simulated = [name for name in ensemble.simulated if self._is_fitted or name not in _SAMPLES]
        self._errors = Errors(**model._errors, starts_in_balance=isinstance(model._source, LifeHistory))

    def courses(self) -> list[Trajectory]:
        """Each member's replicates where the procedures begin."""
        basis = self.basis

        def quantile(name: str, chance: float) -> float:
            return float(np.quantile(basis.point(name), chance, weights=basis.weights, method="inverted_cdf"))

        def catchability(fleet: str) -> float:
            every = (m.surveys[fleet][0] for m in basis.members if fleet in m.surveys)
            return float(np.median(np.concatenate(list(every))))

        def started(trajectory: Trajectory) -> Trajectory:
            known = Knowledge(
                lambda name: np.full(trajectory.member.count, quantile(name, 0.5)),
                quantile,
                {fleet: catchability(fleet) for fleet in trajectory.indices},
            )
            return dataclasses.replace(trajectory, known=known, errors=self._errors)

        return [started(trajectory) for trajectory in basis._lead[0]]

    def labelled(self, by_member: Sequence[running.Paths]) -> xr.Dataset:
        basis, axes = self.basis, ("draw", "year")
        common = [name for name in running.RECORDED if all(name in own for own in by_member)]
        variables = {name: (axes, np.concatenate([own[name] for own in by_member])) for name in common}
        years = basis.first_year + np.arange(by_member[0]["catch"].shape[1])
        units = {name: basis.ensemble._unit_of(name) for name in running.RECORDED}
        return basis.labelled(variables, year=years).rename(draw="replicate").assign_attrs(units)

    def notes(self) -> list[str]:
        """Given values do not rest on samples, and have nothing to converge."""
        passed_over = () if self._is_fitted else ("NOT CONVERGED", *["SIMULATED DATA"] * (not self.simulated))
        uses_msy = any(name.endswith("msy") for points in self.basis.points for name in points.asked)
        every = [*self.basis.notes(projected=True), *(self.basis.msy_notes() if uses_msy else ())]
        return [note for note in every if not note.startswith(passed_over)]
