"""`forecast`, and the folder that it is saved in."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scal.advice.changes import changes_by_member
from scal.advice.ensemble import Ensemble
from scal.advice.forecast import Forecast, forecast_of_run
from scal.advice.notes import labelled
from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.results.result import Fit, Posterior, spawning_unit
from scal.results.storage import versions
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem

FORECAST = OutputFolder("forecast.json", ("forecast.csv",))


def forecast(
    run: Fit | Posterior | str | os.PathLike[str], *, settings: Mapping[str, Any] | None = None
) -> Forecast:
    """Run the model's own forecast from a fit, an evaluation, a posterior or a run folder.

    `settings` changes keys of [forecast], [projection] and [reference_points].
    """
    if not isinstance(run, Fit | Posterior | str | os.PathLike):
        remedy = "Give one fit, evaluation, posterior or run folder."
        raise InputError(Problem("forecast", f"this is not a run, but a {type(run).__name__}", remedy))
    ensemble = Ensemble([run])
    ((name, result),) = ensemble._runs.items()
    changes = changes_by_member(ensemble, settings)[0][name]
    model = result.model.with_settings(changes) if changes else result.model
    notes = list(ensemble.notes)
    if result.verdict.passed and not result.converged:
        notes = [note for note in notes if not note.startswith("NOT CONVERGED")]
        notes.append(as_warning("the run was evaluated at given values, which may not be an optimum."))
    return forecast_of_run(name, result, model, notes)


def save_forecast(result: Forecast, folder: Path) -> None:
    model = result.model
    summary = {
        "name": model.name,
        "converged": result.converged,
        "simulated_data": list(model.simulated),
        "biomass_unit": model.settings["units"]["biomass"],
        "spawning_unit": spawning_unit(model),
        "forecast": model.settings["forecast"],
        "notes": list(result.notes),
        "versions": versions(),
    }
    FORECAST.write(folder, summary, {"forecast.csv": table_text(labelled(result.table, result.notes))})
