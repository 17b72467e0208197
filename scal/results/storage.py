"""Fits and posteriors as the record that a run folder holds."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.files import run_folder
from scal.files.run_folder import Record
from scal.results.analysis import Analysis
from scal.results.diagnostics import OF_POSTERIOR, Check
from scal.results.result import Bootstrap, Fit, Posterior, Result, fit_of
from scal.results.verdict import Finding, Verdict
from scal.spec.digest import version

_RECORDED = ("scal-fisheries", "jax", "jaxlib", "optax", "numpyro", "arviz", "numpy")
_FIT_VALUES = ("optimised", "objective", "components", "max_gradient", "versions")


def versions() -> dict[str, str]:
    return {name: version(name) for name in _RECORDED}


def record_of(result: Fit | Posterior | Analysis) -> Record:
    if isinstance(result, Analysis):
        frames = {f"analysis_{name}": own for name, own in result.tables.items()}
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
            "findings": list(map(dataclasses.asdict, own.findings)),
            "summary": own.summary,
            "tables": list(own.tables),
        }
        for name, own in result._checks.items()
    }
    tables = result.diagnostics.tables if result.diagnostics else {}
    return record | Record(
        {"checks": checks}, {f"diagnostics_{name}": own for name, own in tables.items()}, {}
    )


def packed(result: Fit | Posterior | Analysis) -> dict[str, np.ndarray]:
    """As the outcome of a task."""
    return {"run": np.frombuffer(run_folder.content_of(record_of(result)), np.uint8)}


def unpacked(outcome: Mapping[str, np.ndarray]) -> Any:
    return _result_of(run_folder.record_in(outcome["run"].tobytes()))


def open_run(folder: str | os.PathLike[str]) -> Any:
    """What was saved: a `Fit`, a `Posterior` with its `fit`, or a companion method's `Analysis`."""
    return _result_of(run_folder.read_run(Path(folder)))


def _result_of(record: Record) -> Fit | Posterior | Analysis:
    if "analysis" in record.values:
        verdict, quantities = (
            Verdict.from_dict(record.values["verdict"]),
            record.frames["quantities"].set_index("name"),
        )
        tables = {name: record.frames[f"analysis_{name}"] for name in record.values["analysis"]}
        return Analysis(record.draft().finish(), verdict, quantities, tables)
    checks = {
        name: Check(
            [Finding(**finding) for finding in own["findings"]],
            {table: record.frames[f"diagnostics_{table}"] for table in own["tables"]},
            own["summary"],
        )
        for name, own in record.values["checks"].items()
    }
    model = record.draft().finish()
    shared = _shared_fields(record, "")
    estimated = list(shared["parameters"].query("estimated").index)
    fit = Fit(
        model=model,
        **shared,
        **{name: record.values[name] for name in _FIT_VALUES},
        covariance=pd.DataFrame(record.datasets["curvature"]["covariance"].values, estimated, estimated),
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
