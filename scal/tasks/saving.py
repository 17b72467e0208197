"""`save`."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path

from scal.files import run_folder
from scal.files.folders import write_files
from scal.files.table_file import table_text
from scal.results.diagnostics import Diagnostics
from scal.results.result import Fit, Posterior, Result, fit_of
from scal.results.storage import record_of


def save(
    result: Fit | Posterior | Diagnostics, folder: str | os.PathLike[str], *, report: bool = True
) -> None:
    """Write a run folder, in place of any earlier run there. Other files in it are left alone."""
    if isinstance(result, Diagnostics):
        result = dataclasses.replace(result.run, _checks=result._checks)
    files = _csv_files(fit_of(result), "")
    for name, table in (result.diagnostics.tables if result.diagnostics else {}).items():
        files[f"diagnostics_{name}.csv"] = table_text(table)
    files["summary.json"] = json.dumps(result.summary, indent=2, allow_nan=False) + "\n"
    if isinstance(result, Posterior):
        files |= _csv_files(result, "posterior_")
    run_folder.write_run(Path(folder), record_of(result), files)
    if report:  # last, so that an interruption here loses no results
        save_report(result, Path(folder))


def save_report(result: Fit | Posterior, folder: Path) -> None:
    from scal.report.page import report_html  # matplotlib is slow to import

    write_files(folder, {run_folder.REPORT: report_html(result)})


def _csv_files(result: Result, prefix: str) -> dict[str, str]:
    return {
        f"{prefix}series.csv": table_text(result.series),
        f"{prefix}parameters.csv": table_text(result.parameters.reset_index()),
    }
