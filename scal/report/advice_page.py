"""decision.html."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from scal.advice.summaries import ReferencePoints
from scal.advice.table import DecisionTable
from scal.report import advice_plots
from scal.report.sheet import Block, notes, picture, sheet_html, table
from scal.spec.problems import InputError


def decision_html(
    main: DecisionTable, points: ReferencePoints, others: Mapping[str, DecisionTable], absent: Sequence[str]
) -> str:
    def shown(decision: DecisionTable | None) -> list[Block]:
        if decision is None:
            return []
        new_notes = [note for note in decision.notes if decision is main or note not in main.notes]
        return [{"html": decision._html_table()}, notes(new_notes)]

    try:
        phase = picture(advice_plots.phase, points)
    except InputError as error:
        phase = notes([f"There is no phase plot: {error.problems[0].what}."])
    ensemble = points.ensemble
    title, members = ensemble._overview()
    return sheet_html(
        "Decision table",
        {
            "": shown(main),
            "Risk at each catch": [picture(advice_plots.risk_curves, main)],
            "Projections": [picture(advice_plots.projections, main)],
            "The stock": [
                notes(title[:1]),
                table(members),
                picture(advice_plots.fan, ensemble),
                picture(advice_plots.densities, ensemble),
                phase,
            ],
            "Reference points": [
                notes([points._overview()[0], *points._ensemble_draws.msy_notes()]),
                table(points.quantities),
            ],
            "States of nature": shown(others.get("states")),
            "Kobe matrix": shown(others.get("kobe")),
            "Left out": [notes(absent)] if absent else [],
        },
    )
