"""The folder that `scal decide` writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from scal.advice import layouts
from scal.advice.changes import Changes
from scal.advice.ensemble import Ensemble
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.notes import labelled
from scal.advice.risks import Event
from scal.advice.rules import ThirtyTwenty
from scal.advice.summaries import ReferencePoints
from scal.advice.table import DecisionTable
from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.results.storage import versions
from scal.spec.problems import InputError
from scal.tasks.advising import require_layout, table_of

_TABLES = ("decision", "states", "kobe", "ensemble", "projection", "reference_points")
DECISION = OutputFolder(
    "decision.json", ("decision.xlsx", "decision.html", *(f"{name}.csv" for name in _TABLES))
)


def decide(
    ensemble: Ensemble,
    folder: Path,
    report: bool,
    *,
    catch: Any = None,
    alternatives: Any = None,
    years: int = 3,
    layout: str = "risks",
    policy: ThirtyTwenty | None = None,
    risks: Mapping[str, Event] | None = None,
    settings: Changes = None,
    draws: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
) -> DecisionTable:
    require_layout(layout, years, policy, risks)
    DECISION.require_room(folder)
    ensemble_draws = EnsembleDraws(ensemble, settings, draws, seed, deterministic)
    table = table_of(ensemble_draws, catch, alternatives, years, layout, policy, risks)
    points = ReferencePoints(ensemble_draws, spr=(0.4,), depletion=(0.4,))
    others = {}
    absent = []
    makers: dict[str, Callable[..., DecisionTable]] = {
        "states": layouts.states_of_nature,
        "kobe": layouts.kobe,
    }
    for name, make in makers.items():
        try:
            others[name] = make(table.projection)
        except InputError as error:
            absent.append(f"There is no {name}.csv: {error.problems[0].what}.")
    frames = {
        "decision": table.reset_index(),
        **{name: other.reset_index() for name, other in others.items()},
        "ensemble": ensemble.series,
        "projection": table.projection.series,
        "reference_points": points.quantities.reset_index(),
    }
    summary = {
        "converged": ensemble.converged,
        "simulated_data": list(ensemble.simulated),
        "weights": ensemble.weights.to_dict(),
        "seed": seed,
        "deterministic": deterministic,
        "assumptions": ensemble_draws.projection_assumptions(),
        "notes": [*table.notes, *absent],
        "versions": versions(),
    }
    notes = {name: other.notes for name, other in others.items()}
    notes |= {"ensemble": ensemble.notes, "reference_points": points.notes}
    files: dict[str, str | bytes] = {
        f"{name}.csv": table_text(labelled(frame, notes.get(name, table.notes)))
        for name, frame in frames.items()
    }
    files |= {f"decision{suffix}": table._content(suffix) for suffix in (".xlsx", ".html")}
    if report:
        from scal.report.advice_page import decision_html  # matplotlib is slow to import

        files["decision.html"] = decision_html(table, points, others, absent)
    DECISION.write(folder, summary, files)
    return table
