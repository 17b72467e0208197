"""The folder that `scal compare` writes."""

from __future__ import annotations

from pathlib import Path

from scal.advice.comparison import Comparison
from scal.advice.notes import labelled
from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.results.storage import versions

PAGE = "comparison.html"
_TABLES = ("runs", "series", "quantities", "parameters", "components", "settings", "data")
COMPARISON = OutputFolder("comparison.json", (PAGE, *(f"{name}.csv" for name in _TABLES)))


def save_comparison(comparison: Comparison, folder: Path, report: bool) -> None:
    COMPARISON.require_room(folder)
    notes = comparison.notes
    files = {}
    for name in _TABLES:
        frame = getattr(comparison, name)
        frame = frame.reset_index(allow_duplicates=True) if frame.index.name else frame
        files[f"{name}.csv"] = table_text(labelled(frame, notes) if len(frame) else frame)
    if report:
        from scal.report.compare_page import comparison_html  # matplotlib is slow to import

        files[PAGE] = comparison_html(comparison)
    summary = {
        "runs": list(comparison.runs.index),
        "converged": comparison.converged,
        "simulated_data": list(comparison.simulated),
        "notes": list(notes),
        "versions": versions(),
    }
    COMPARISON.write(folder, summary, files)
