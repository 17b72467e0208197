"""`save`."""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from scal.files import run_folder
from scal.files.folders import held
from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.results.analysis import Analysis
from scal.results.diagnostics import Diagnostics
from scal.results.result import Fit, Posterior, Result, fit_of
from scal.results.storage import note_saved, record_of, require_unchanged, versions

if TYPE_CHECKING:
    from scal.advice.comparison import Comparison
    from scal.advice.forecast import Forecast
    from scal.loop.outcome import ClosedLoop

LOOP = OutputFolder(
    "mse.json", ("performance.csv", "performance_errors.csv", "series.csv", "refits.csv", "report.html")
)


def save(
    result: Fit | Posterior | Diagnostics | Analysis | ClosedLoop | Comparison | Forecast,
    folder: str | os.PathLike[str],
    *,
    report: bool = True,
) -> None:
    """Write a run folder, in place of any earlier run there. Other files in it are left alone."""
    if not isinstance(result, Fit | Posterior | Diagnostics | Analysis):
        from scal.loop.outcome import ClosedLoop  # these import SciPy, which a fit does not need
        from scal.tasks import comparing, forecasting

        if isinstance(result, forecasting.Forecast):
            return forecasting.save_forecast(result, Path(folder))
        if isinstance(result, comparing.Comparison):
            return comparing.save_comparison(result, Path(folder), report)
        if not isinstance(result, ClosedLoop):
            raise TypeError(f"Expected a result of scal, not a {type(result).__name__}.")
        return _save_loop(result, Path(folder), report)
    folder = Path(folder)
    run = result.run if isinstance(result, Diagnostics) else result
    fit = None if isinstance(run, Analysis) else fit_of(run)
    with held(folder):
        if fit is not None:
            require_unchanged(folder, fit, adds_to_it=result is not fit)
        if report:
            run_folder.require_room(folder, [run_folder.REPORT])
        complete = _with_diagnostics(result)
        run_folder.write_run(folder, record_of(complete), _files(complete))
        if fit is not None:
            note_saved(folder, fit)
        if report:  # last, so that an interruption here loses no results
            save_report(complete, folder)


def _with_diagnostics(result: Fit | Posterior | Diagnostics | Analysis) -> Fit | Posterior | Analysis:
    """Diagnostics are saved with their run."""
    if isinstance(result, Diagnostics):
        return dataclasses.replace(result.run, _checks=result._checks)
    return result


def _files(result: Fit | Posterior | Analysis) -> dict[str, str]:
    if isinstance(result, Analysis):
        tables = {"quantities": result.quantities.reset_index(), **result.tables}
        files = {f"{name}.csv": table_text(table) for name, table in tables.items()}
    else:
        files = _csv_files(fit_of(result), "")
        for name, table in (result.diagnostics.tables if result.diagnostics else {}).items():
            files[f"diagnostics_{name}.csv"] = table_text(table)
    files["summary.json"] = json.dumps(result.summary, indent=2, allow_nan=False) + "\n"
    if isinstance(result, Posterior):
        files |= _csv_files(result, "posterior_")
    return files


def _save_loop(loop: ClosedLoop, folder: Path, report: bool) -> None:
    tables = {"performance": loop.performance, "performance_errors": loop.errors, "series": loop.series}
    if len(loop.refits):
        tables["refits"] = loop.refits
    summary = {
        "name": loop.name,
        "converged": loop.converged,
        "simulated_data": list(loop.simulated),
        "seed": loop.seed,
        "refits": len(loop.refits),
        "failed_refits": int((loop.refits["converged"] == 0).sum()),
        "notes": list(loop.notes),
        "versions": versions(),
    }
    files = {f"{name}.csv": table_text(table) for name, table in tables.items()}
    with held(folder):
        LOOP.write(folder, summary, files)
        if report:
            from scal.report.loop_plots import loop_html  # matplotlib is slow to import

            LOOP.write(folder, summary, files | {run_folder.REPORT: loop_html(loop)})


def save_report(result: Fit | Posterior | Diagnostics | Analysis, folder: Path) -> None:
    from scal.report.method_plots import analysis_html  # matplotlib is slow to import
    from scal.report.page import report_html

    complete = _with_diagnostics(result)
    run_folder.write_report(
        folder, analysis_html(complete) if isinstance(complete, Analysis) else report_html(complete)
    )


def _csv_files(result: Result, prefix: str) -> dict[str, str]:
    return {
        f"{prefix}series.csv": table_text(result.series),
        f"{prefix}parameters.csv": table_text(result.parameters.reset_index()),
    }
