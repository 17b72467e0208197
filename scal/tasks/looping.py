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
from tqdm import tqdm

from scal.advice.controls import Rule, as_rule, named_alternatives
from scal.advice.ensemble import Ensemble, as_ensemble
from scal.advice.ensemble_draws import MAX_DRAWS
from scal.advice.refit import Refit
from scal.files.bundled import bundled_models
from scal.files.run_folder import is_run
from scal.inference.batches import Batch
from scal.loop import running
from scal.loop.life_history import LifeHistory
from scal.loop.operating import OperatingModel
from scal.loop.operating_draws import OperatingDraws
from scal.loop.outcome import ClosedLoop
from scal.loop.statistics import Point, StatisticFunction, by_replicate, statistics_of, summary
from scal.loop.study import Case, Study, read_study
from scal.spec.model import Model
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem, whole_number_problems
from scal.tasks import fitting, loading, refitting

_MAX_CELLS = 50_000_000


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
        Case({"operating_model": str(name), "procedure": label}, label, model, procedure)
        for name, source in models.items()
        for model in [source if isinstance(source, OperatingModel) else OperatingModel(source)]
        for label, procedure in named_alternatives(procedures).items()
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
    options = {"replicates": replicates, "seed": seed}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    with Batch.on(scheduler, checkpoint, progress) as batch:
        return _run(dataclasses.replace(read_study(study), **given), batch)


def _require_valid(study: Study, statistics: Mapping[str, StatisticFunction]) -> None:
    cases = study.cases
    problems = whole_number_problems(
        years=(study.years, 2, 1000), replicates=(study.replicates, 2, MAX_DRAWS)
    )
    if not cases:
        problems.append(Problem("closed loop", "it has no cases", "Give an operating model and a procedure."))
    elif not problems and len(cases) * study.years * study.replicates > _MAX_CELLS:
        size = f"{len(cases)} cases, {study.replicates:,} replicates and {study.years} years"
        remedy = f"Keep their product under {_MAX_CELLS:,}."
        problems.append(Problem("closed loop", f"{size} would not fit in memory", remedy))
    for name in cases[0].labels.keys() & statistics.keys() if cases else ():
        problems.append(
            Problem("statistics", f"'{name}' is also the name of a column of cases", "Rename one.")
        )
    if problems:
        raise InputError(problems)


def _run(study: Study, batch: Batch) -> ClosedLoop:
    statistics = statistics_of(study.statistics)
    _require_valid(study, statistics)
    cases_with_rules = [(case, _rule_of(case, study.years)) for case in study.cases]
    runs = _Runs()
    paths = []
    summaries = []  # [case, statistic, estimate or error]
    refit_rows = []
    notes = []
    simulated = []
    with batch.bar("Cases", len(study.cases)) as bar:
        for model, of_model in itertools.groupby(cases_with_rules, key=lambda pair: pair[0].operating_model):
            group = list(of_model)
            operating = OperatingDraws(model, runs.of(model._source), study.replicates, study.seed)
            run_cases = functools.partial(_run_cases, operating, group, study.years, batch, bar)
            procedures = [case.procedure for case, _ in group]
            for case_paths, case_refits in operating.draws.with_one_split(procedures, run_cases):
                paths.append(case_paths)
                refit_rows += case_refits
                case_summaries, warnings = _summarised(statistics, case_paths, operating.draws.point)
                summaries.append(case_summaries)
                notes += warnings
            notes += operating.notes()
            simulated += operating.simulated
    labels = pd.DataFrame([case.labels for case in study.cases])
    estimates, errors = np.moveaxis(np.array(summaries), 2, 0)
    refits = pd.DataFrame(refit_rows, columns=[*labels, *refitting.COLUMNS])
    return ClosedLoop(
        name=study.name,
        performance=labels.join(pd.DataFrame(estimates, columns=list(statistics))),
        errors=labels.join(pd.DataFrame(errors, columns=list(statistics))),
        paths=paths,
        refits=refits,
        notes=(*_study_notes(study, paths, refits), *dict.fromkeys(notes)),
        simulated=tuple(dict.fromkeys(simulated)),
        seed=study.seed,
        _labels=tuple(labels),
        _procedure=study.procedure_column,
    )


def _rule_of(case: Case, years: int) -> Rule | Refit:
    return case.procedure if isinstance(case.procedure, Refit) else as_rule(case.name, case.procedure, years)


def _run_cases(
    operating: OperatingDraws, cases: Sequence[tuple[Case, Rule | Refit]], years: int, batch: Batch, bar: tqdm
) -> list[tuple[xr.Dataset, list[refitting.Row]]]:
    """Each case's paths and rows of refits, from the cases of one operating model with their rules."""
    outcomes = []
    for case, rule in cases:
        by_member = []
        refits = []
        for start in operating.starts():
            if isinstance(rule, Refit):
                paths, rows = refitting.with_refits(start, case.name, rule, years, batch)
                refits += [(*case.labels.values(), *row) for row in rows]
            else:
                paths = running.paths(start, case.name, rule, years)
            by_member.append(paths)
        outcomes.append((operating.labelled(by_member), refits))
        bar.update()
    return outcomes


def _summarised(
    statistics: Mapping[str, StatisticFunction], paths: xr.Dataset, point: Point
) -> tuple[list[tuple[float, float]], list[str]]:
    """Each statistic of one case with its standard error, and any warnings."""
    summaries = []
    warnings = []
    for name, statistic in statistics.items():
        values = by_replicate(name, statistic, paths, point)
        summaries.append(summary(statistic, values, paths))
        if np.isnan(values).any():
            text = f"the statistic '{name}' has no value in some replicates, which it leaves out."
            warnings.append(as_warning(text))
    return summaries, warnings


def _study_notes(study: Study, paths: Sequence[xr.Dataset], refits: pd.DataFrame) -> list[str]:
    notes = [
        f"SIMULATED futures: {study.replicates:,} replicates of {study.years} years, with seed {study.seed}."
    ]
    if failed := int((refits["converged"] == 0).sum()):
        notes.append(
            f"FAILED REFITS: {failed} of {len(refits)}, after which the catch stayed. See the refits."
        )
    if short := [
        float(case["is_short"].any("year").dot(case["weight"])) for case in paths if case["is_short"].any()
    ]:
        notes.append(
            f"SHORTFALL: in {len(short)} of {len(paths)} cases the stock cannot always supply the catch, "
            f"in up to {max(short):.1%} of the replicates."
        )
    for kind in ("assessment", "implementation"):
        by_case = (case.operating_model._errors for case in study.cases)
        if any(errors[f"{kind}_autocorrelation"] and not errors[f"{kind}_sd"] for errors in by_case):
            notes.append(as_warning(f"{kind}_autocorrelation has no effect without an {kind}_sd."))
    if any(not case.operating_model._errors["assessment_sd"] for case in study.cases):
        notes.append("Without an assessment_sd, an F, an SPR or a rule on biomass has perfect information.")
    return notes


class _Runs:
    """Operating models that have one source share its run."""

    def __init__(self) -> None:
        self._by_source: dict[object, Ensemble] = {}

    def of(self, source: Any) -> Ensemble:
        key = source if isinstance(source, LifeHistory | str | os.PathLike) else id(source)
        if key not in self._by_source:
            run = source.model if isinstance(source, LifeHistory) else source
            if isinstance(source, str | os.PathLike) and (
                source in bundled_models() or not is_run(Path(source))
            ):
                run = loading.load(source)
            self._by_source[key] = as_ensemble(fitting.evaluate(run) if isinstance(run, Model) else run)
        return self._by_source[key]
