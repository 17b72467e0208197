"""Fits and posteriors as the record that a run folder holds."""

from __future__ import annotations

import dataclasses
import os
import weakref
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.files import run_folder
from scal.files.result_file import Record, damaged, record_in
from scal.results.analysis import Analysis
from scal.results.diagnostics import OF_POSTERIOR, Check
from scal.results.result import Bootstrap, Fit, Posterior, Result, fit_of
from scal.results.verdict import Finding, Verdict
from scal.spec.digest import version
from scal.spec.parts import Function, Part, with_functions, with_parts
from scal.spec.problems import InputError, Problem

_RECORDED = ("scal-fisheries", "jax", "jaxlib", "optax", "numpyro", "arviz", "numpy")
_FIT_VALUES = ("optimised", "objective", "components", "max_gradient", "versions")


@dataclasses.dataclass(frozen=True)
class _Visit:
    """A run folder as a fit last knew it."""

    checksum: bytes | None
    was_opened: bool
    """Whether the fit came from there."""


_visits: weakref.WeakKeyDictionary[Fit, dict[Path, _Visit]] = weakref.WeakKeyDictionary()


def versions() -> dict[str, str]:
    return {name: version(name) for name in _RECORDED}


def record_of(result: Fit | Posterior | Analysis) -> Record:
    if isinstance(result, Analysis):
        frames = {f"analysis_{name}": table for name, table in result.tables.items()}
        values = {
            "verdict": result.verdict.as_dict(),
            "versions": versions(),
            "analysis": list(result.tables),
        }
        return Record.of(result.model) | Record(
            values, frames | {"quantities": result.quantities.reset_index()}, {}
        )
    fit = fit_of(result)
    record = Record.of(fit.model) | _shared_record(fit, "")
    record |= Record(
        {name: getattr(fit, name) for name in _FIT_VALUES},
        {f"observations_{name}": frame for name, frame in fit.observations.items()},
        {
            "arrays": fit.arrays,
            "curvature": xr.Dataset({"covariance": (("row", "column"), fit.covariance.values)}),
        },
    )
    if isinstance(result, Posterior):
        record |= _shared_record(result, "posterior_")
        record |= Record(
            {"sampler": result.sampler, "draws_by": result._kind},
            {},
            {"posterior": result.draws, "sample_stats": result.sample_stats},
        )
    checks = {
        name: {
            "findings": list(map(dataclasses.asdict, check.findings)),
            "summary": check.summary,
            "tables": list(check.tables),
        }
        for name, check in result._checks.items()
    }
    tables = result.diagnostics.tables if result.diagnostics else {}
    return record | Record(
        {"checks": checks}, {f"diagnostics_{name}": table for name, table in tables.items()}, {}
    )


def packed(result: Fit | Posterior | Analysis) -> dict[str, np.ndarray]:
    """As the outcome of a task."""
    return {"run": np.frombuffer(run_folder.content_of(record_of(result)), np.uint8)}


def unpacked(outcome: Mapping[str, np.ndarray], parts: Iterable[Part] = ()) -> Any:
    """`parts` are those of the model that the task was given, as an outcome holds no code."""
    record = record_in(outcome["run"].tobytes())
    return _result_of(_with_settings(record, with_parts(record.values["settings"], parts)))


def _with_settings(record: Record, settings: Mapping[str, Any]) -> Record:
    return record | Record({"settings": settings}, {}, {})


def open_run(folder: str | os.PathLike[str], *, parts: Sequence[Function] | None = None) -> Any:
    """What was saved: a `Fit`, a `Posterior` with its `fit`, or a companion method's `Analysis`.

    `parts` are the functions of your own that the model uses. They are needed only to recompute.
    """
    folder = Path(folder)
    record, checksum = run_folder.read_with_checksum(folder)
    try:
        result = _result_of(_with_settings(record, with_functions(record.values["settings"], parts)))
    except (KeyError, TypeError):
        if checksum:
            raise
        raise damaged(folder / run_folder.RESULT) from None
    if isinstance(result, Analysis):
        return result
    if not (checksum or _has_its_fixed_values(fit_of(result))):
        raise damaged(folder / run_folder.RESULT)
    _visits[fit_of(result)] = {folder.resolve(): _Visit(checksum, was_opened=True)}
    return result


def _has_its_fixed_values(fit: Fit) -> bool:
    """They are stored twice, as settings and in a table, which tests a file that has no checksum."""
    both = (
        fit.parameters.query("not estimated")[["estimate"]]
        .join(fit.model.parameters, how="inner")
        .dropna(subset=["estimate", "value"])
    )
    stated = both["value"].clip(both["lower_bound"], both["upper_bound"])
    return bool(np.allclose(stated, both["estimate"], rtol=1e-9, atol=0))


def require_unchanged(folder: Path, fit: Fit, adds_to_it: bool) -> None:
    """Refuse to undo what was saved in `folder` since `fit` was opened from there, or saved there.

    `adds_to_it` says that draws or diagnostics are being saved with the fit.
    """
    visit = _visits.get(fit, {}).get(folder.resolve())
    if visit is None or not run_folder.is_run(folder) or visit.checksum == run_folder.checksum_of(folder):
        return
    is_same_fit = run_folder.values_of(folder).get("objective") == fit.objective
    if (is_same_fit and run_folder.additions(folder)) or (visit.was_opened and adds_to_it):
        what = "results have been saved here since this fit was opened or saved, and would be lost"
        raise InputError(Problem(str(folder), what, "Open the run again, or save to another folder."))


def note_saved(folder: Path, fit: Fit) -> None:
    visits = _visits.setdefault(fit, {})
    earlier = visits.get(folder.resolve())
    visits[folder.resolve()] = _Visit(run_folder.checksum_of(folder), bool(earlier and earlier.was_opened))


def _result_of(record: Record) -> Fit | Posterior | Analysis:
    if "analysis" in record.values:
        verdict = Verdict.from_dict(record.values["verdict"])
        quantities = record.frames["quantities"].set_index("name")
        tables = {name: record.frames[f"analysis_{name}"] for name in record.values["analysis"]}
        return Analysis(record.draft().finish(), verdict, quantities, tables)
    checks = {
        name: Check(
            [Finding(**finding) for finding in check["findings"]],
            {table: record.frames[f"diagnostics_{table}"] for table in check["tables"]},
            check["summary"],
        )
        for name, check in record.values["checks"].items()
    }
    model = record.draft().finish()
    shared = _shared_fields(record, "")
    estimated = list(shared["parameters"].query("estimated").index)
    covariance = record.datasets["curvature"]["covariance"].values
    if len(covariance) < len(estimated):  # with states, it is of the fixed effects alone
        entries = (entry for entry in model._spec.entries if entry.random)
        random = {label for entry in entries for label in entry.labels[entry.first_random :]}
        estimated = [label for label in estimated if label not in random]
    fit = Fit(
        model=model,
        **shared,
        **{name: record.values[name] for name in _FIT_VALUES},
        covariance=pd.DataFrame(covariance, estimated, estimated),
        observations=record.frames_from("observations_"),
        arrays=record.datasets["arrays"],
        _checks={name: check for name, check in checks.items() if name not in OF_POSTERIOR},
    )
    if "posterior" not in record.datasets:
        return fit
    return (Bootstrap if record.values["draws_by"] == Bootstrap._kind else Posterior)(
        model=model,
        _checks=checks,
        **_shared_fields(record, "posterior_"),
        fit=fit,
        draws=record.datasets["posterior"],
        sample_stats=record.datasets["sample_stats"],
        sampler=record.values["sampler"],
    )


def _shared_record(result: Result, prefix: str) -> Record:
    frames = {
        "parameters": result.parameters.reset_index(),
        "series": result.series,
        "quantities": result.quantities.reset_index(),
    }
    values = {f"{prefix}verdict": result.verdict.as_dict()}
    return Record(values, {prefix + name: frame for name, frame in frames.items()}, {})


def _shared_fields(record: Record, prefix: str) -> Mapping[str, Any]:
    return {
        "verdict": Verdict.from_dict(record.values[f"{prefix}verdict"]),
        "parameters": record.frames[f"{prefix}parameters"].set_index("name"),
        "series": record.frames[f"{prefix}series"],
        "quantities": record.frames[f"{prefix}quantities"].set_index("name"),
    }
