"""The study file: operating models as crossed factors and rows of cases, with procedures and statistics."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from scal.advice.ensemble import Ensemble
from scal.advice.plan import alternative_of, built
from scal.advice.refit import Refit
from scal.files.bundled import bundled_models, bundled_studies
from scal.files.model_file import read_model_file
from scal.loop.life_history import LifeHistory
from scal.loop.operating import OperatingModel
from scal.loop.statistics import Statistic
from scal.spec.overrides import overridden
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.section import Section, validate

_MAX_MODELS = 10_000


@dataclass(frozen=True)
class Case:
    labels: Mapping[str, Any]
    name: str
    """Of the procedure."""
    operating_model: OperatingModel
    procedure: object


@dataclass(frozen=True)
class Study:
    name: str
    cases: Sequence[Case]
    statistics: Any
    years: int
    replicates: int
    seed: int
    procedure_column: str = "procedure"


class _Rows(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    rows: list[list[Any]] = Field(default_factory=lambda: [list[Any]()])


class _File(Section):
    name: str = "Closed-loop test"
    description: str = ""
    years: int = 30
    replicates: int = 1000
    seed: int = 0
    procedure_column: str = "procedure"
    operating_model: dict[str, Any] = Field(default_factory=dict)
    factors: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    cases: _Rows = _Rows()
    procedures: dict[str, dict[str, Any]] = Field(min_length=1)
    statistics: Any = None


def read_study(source: str | os.PathLike[str]) -> Study:
    path = bundled_studies().get(str(source), Path(source))
    path = path / "study.toml" if path.is_dir() else path
    if not path.is_file():
        remedy = suggest(str(source), bundled_studies())
        raise InputError(Problem(str(source), "there is no such file or bundled study", remedy))
    draft = read_model_file(path)
    file, problems = validate(_File, draft.settings, draft.locate)
    if file is None or problems:
        raise InputError(problems)
    columns = [*file.factors, file.procedure_column, *file.cases.columns]
    if len(set(columns)) < len(columns) or any(
        len(row) != len(file.cases.columns) for row in file.cases.rows
    ):
        fault = "a column's name is used twice, or a row does not have one value for each column"
        raise InputError(Problem(draft.locate(("cases",)), fault, "Correct it."))
    if math.prod(map(len, file.factors.values())) * len(file.cases.rows) > _MAX_MODELS:
        raise InputError(Problem(str(path), f"it has over {_MAX_MODELS:,} operating models", "Split it."))

    procedures = {
        name: _procedure(keys, draft.locate(("procedures", name))) for name, keys in file.procedures.items()
    }
    cases = []
    sources: dict[str, object] = {}
    for levels, row in itertools.product(itertools.product(*file.factors.values()), file.cases.rows):
        keys = file.operating_model
        for factor, level in zip(file.factors, levels, strict=True):
            keys = _merged(keys, file.factors[factor][level])
        keys = overridden(keys, dict(zip(file.cases.columns.values(), row, strict=True)))
        model = _operating_model(keys, path.parent, draft.locate(("operating_model",)), sources)
        for name, procedure in procedures.items():
            labels = dict(zip(columns, [*levels, name, *row], strict=True))
            only = file.procedures[name].get("only", {})
            if isinstance(only, Mapping) and all(labels.get(key) == value for key, value in only.items()):
                cases.append(Case(labels, name, model, procedure))
    for name in procedures.keys() - {case.name for case in cases}:
        remedy = f"Its keys are among {', '.join(columns)}."
        raise InputError(Problem(draft.locate(("procedures", name)), "'only' matches no case", remedy))
    statistics = file.statistics
    if isinstance(statistics, Mapping):
        statistics = {
            name: built(Statistic, entry, draft.locate(("statistics", name)))
            if isinstance(entry, Mapping)
            else entry
            for name, entry in statistics.items()
        }
    return Study(file.name, cases, statistics, file.years, file.replicates, file.seed, file.procedure_column)


def _merged(first: Any, second: Any) -> Any:
    """Nested tables are joined, and elsewhere the second value replaces the first."""
    if not (isinstance(first, Mapping) and isinstance(second, Mapping)):
        return second
    return {**first, **{key: _merged(first.get(key), value) for key, value in second.items()}}


def _procedure(keys: Mapping[str, Any], where: str) -> object:
    keys = {key: value for key, value in keys.items() if key != "only"}
    refit = keys.pop("refit", None)
    rule = alternative_of(keys, where)
    if refit is None:
        return rule
    return built(Refit, {**(refit if isinstance(refit, Mapping) else {"every": refit}), "rule": rule}, where)


def _operating_model(
    keys: dict[str, Any], folder: Path, where: str, sources: dict[str, object]
) -> OperatingModel:
    """`sources` holds those that are already opened."""
    given = {key: keys.pop(key) for key in ("source", "life_history", "weights") if key in keys}
    source = given.get("life_history")
    names = given.get("source")
    is_listed = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if len(given) != 1 + (is_listed and "weights" in given) or not (
        isinstance(source, Mapping) or isinstance(names, str) or is_listed
    ):
        remedy = "Give a 'life_history' table, or a 'source': a model, a run, or runs with any 'weights'."
        raise InputError(Problem(where, "it does not say what the stock is", remedy))
    if repr(given) not in sources:
        if isinstance(source, Mapping):
            source = built(LifeHistory, source, where)
        elif isinstance(names, list):
            source = Ensemble([folder / name for name in names], given.get("weights"))
        else:
            source = names if names in bundled_models() else folder / str(names)
        sources[repr(given)] = source
    settings = {key: keys.pop(key) for key in ("projection", "reference_points") if key in keys}
    return built(OperatingModel, {"settings": settings, **keys, "source": sources[repr(given)]}, where)
