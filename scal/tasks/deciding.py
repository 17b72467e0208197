"""The folder that `scal decide` writes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from scal.advice import layouts
from scal.advice.changes import Changes
from scal.advice.ensemble import Ensemble
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.msy_options import MSYOptions
from scal.advice.notes import in_order, labelled
from scal.advice.risks import Event
from scal.advice.summaries import ReferencePoints
from scal.advice.table import DecisionTable
from scal.files.output_folder import OutputFolder
from scal.files.table_file import table_text
from scal.results.storage import versions
from scal.spec.problems import InputError, Problem
from scal.tasks.advising import Policy, msy_of, require_layout, table_of

_TABLES: tuple[str, ...] = ("decision", "states", "kobe", "ensemble", "projection", "reference_points")
_TABLES += ("basis", "stochastic_msy", "stochastic_msy_curves")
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
    policy: Policy | dict[str, Any] = None,
    stochastic_msy: MSYOptions | None = None,
    risks: Mapping[str, Event] | None = None,
    settings: Changes = None,
    draws: int | None = None,
    seed: int = 0,
    deterministic: bool = False,
) -> DecisionTable:
    """A `policy` that is a dictionary has the fields of an ICES rule that `stochastic_msy` leaves out."""
    DECISION.require_room(folder)
    if deterministic and stochastic_msy:
        raise InputError(Problem("stochastic_msy", "this cannot be deterministic", "Remove one of the two."))
    if not isinstance(policy, dict):
        require_layout(layout, years, policy, risks)
    simulated = stochastic_msy and msy_of(ensemble, stochastic_msy, settings, seed)
    if isinstance(policy, dict):
        assert simulated
        policy = simulated.rule(**policy)
        require_layout(layout, years, policy, risks)
    ensemble_draws = EnsembleDraws(ensemble, settings, draws, seed, deterministic)
    table = table_of(ensemble_draws, catch, alternatives, years, layout, policy, risks)
    if simulated:
        table.notes = in_order([*table.notes, *simulated._for_table()])
    points = ReferencePoints(ensemble_draws, spr=(0.4,), depletion=(0.4,))
    others = {}
    absent = []
    makers: dict[str, Callable[..., DecisionTable]] = {
        "states": layouts.states_of_nature,
        "kobe": layouts.kobe,
    }
    if layout == "ices":
        del makers["kobe"]
        absent.append("There is no kobe.csv: its Fmsy would be the model's, and not that of the advice rule.")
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
    if table.basis is not None:
        frames["basis"] = table.basis
    if simulated:
        frames |= {
            "stochastic_msy": simulated.quantities.reset_index(),
            "stochastic_msy_curves": simulated.curves,
        }
        notes |= dict.fromkeys(("stochastic_msy", "stochastic_msy_curves"), simulated.notes)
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
