"""Fits and posteriors as the record that a run folder holds."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from scal.files import run_folder
from scal.files.run_folder import Record
from scal.results.result import Fit, Posterior, Result, fit_of
from scal.results.verdict import Finding, Verdict

_FIT_VALUES = ("optimised", "objective", "components", "max_gradient", "versions")


def record_of(result: Fit | Posterior) -> Record:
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
            {"sampler": result.sampler}, {}, {"posterior": result.draws, "sample_stats": result.sample_stats}
        )
    return record


def open_run(folder: str | os.PathLike[str]) -> Fit | Posterior:
    """What was saved: a `Posterior`, with its `fit`, if the run was sampled, and otherwise a `Fit`."""
    record = run_folder.read_run(Path(folder))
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
    )
    if "posterior" not in record.datasets:
        return fit
    return Posterior(
        model=model,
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
    values = {f"{prefix}verdict": dataclasses.asdict(result.verdict)}
    return Record(values, {prefix + name: frame for name, frame in frames.items()}, {})


def _shared_fields(record: Record, prefix: str) -> Mapping[str, Any]:
    verdict = record.values[f"{prefix}verdict"]
    return {
        "verdict": Verdict(verdict["headline"], tuple(Finding(**finding) for finding in verdict["findings"])),
        "parameters": record.frames[f"{prefix}parameters"].set_index("name"),
        "series": record.frames[f"{prefix}series"],
        "quantities": record.frames[f"{prefix}quantities"].set_index("name"),
    }
