"""`save` and `open_run`."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from scal.files import run_folder
from scal.files.folders import write_files
from scal.files.run_folder import Record
from scal.files.table_file import table_text
from scal.results.result import Fit, Posterior, Result, fit_of
from scal.results.verdict import Finding, Verdict

_FIT_VALUES = ("optimised", "objective", "components", "max_gradient", "versions")


def save(result: Fit | Posterior, folder: str | os.PathLike[str], *, report: bool = True) -> None:
    """Write a run folder, in place of any earlier run there. Other files in it are left alone."""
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
    files = {"summary.json": json.dumps(result.summary, indent=2, allow_nan=False) + "\n"} | _csv_files(
        fit, ""
    )
    if isinstance(result, Posterior):
        record |= _shared_record(result, "posterior_")
        record |= Record(
            {"sampler": result.sampler}, {}, {"posterior": result.draws, "sample_stats": result.sample_stats}
        )
        files |= _csv_files(result, "posterior_")
    run_folder.write_run(Path(folder), record, files)
    if report:  # last, so that an interruption here loses no results
        save_report(result, Path(folder))


def save_report(result: Fit | Posterior, folder: Path) -> None:
    from scal.report.page import report_html  # matplotlib is slow to import

    write_files(folder, {run_folder.REPORT: report_html(result)})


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


def _csv_files(result: Result, prefix: str) -> dict[str, str]:
    return {
        f"{prefix}series.csv": table_text(result.series),
        f"{prefix}parameters.csv": table_text(result.parameters.reset_index()),
    }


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
