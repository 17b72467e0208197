"""decision.html."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from scal.advice.summaries import ReferencePoints
from scal.advice.table import _STYLE, DecisionTable
from scal.advice.words import with_points_in_words
from scal.report import advice_plots
from scal.report.sheet import Block, notes, picture, sheet_html, table
from scal.spec.notes import as_warning
from scal.spec.problems import InputError

_MOST_COLUMNS = 17  # of a decision table that fits a page


def _in_parts(shown: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Columns under one heading stay together, unless there are more than a page holds."""
    part: list[int] = []
    for _, group in itertools.groupby(range(shown.shape[1]), lambda number: shown.columns[number][:2]):
        numbers = list(group)
        for piece in np.array_split(numbers, -(-len(numbers) // _MOST_COLUMNS)):
            if len(part) + len(piece) > _MOST_COLUMNS:
                yield shown.iloc[:, part]
                part = []
            part += list(piece)
    yield shown.iloc[:, part]


def _tables(decision: DecisionTable) -> list[Block]:
    shown = decision.times_out_of_100().rename(with_points_in_words, level=0)
    return [{"html": _STYLE + part.to_html(classes="scal-decision", border=0)} for part in _in_parts(shown)]


def _stock(points: ReferencePoints) -> list[Block]:
    ensemble = points.ensemble
    (title, *_), members = ensemble._overview()
    if len(ensemble._weighted) == 1:
        title = title.removeprefix("Ensemble: ")
        members = members.iloc[:1].drop(columns="weight")
    try:
        phase = picture(advice_plots.phase, points)
    except InputError as error:
        phase = notes([f"There is no phase plot: {error.problems[0].what}."])
    return [
        notes([f"{title[0].upper()}{title[1:]}, with 95% limits."]),
        table(members),
        picture(advice_plots.fan, ensemble),
        picture(advice_plots.densities, ensemble),
        phase,
    ]


def _points(points: ReferencePoints) -> Block:
    """Without the SPR at a given SPR, which says nothing."""
    rows = points._in_words()[~points.quantities.index.str.startswith("spr_spr_")]
    if (rows["defined"] == 1).all():
        return table(rows.drop(columns="defined"))
    return table(rows.rename(columns={"defined": "share of draws in which it exists"}))


def decision_html(
    main: DecisionTable, points: ReferencePoints, others: Mapping[str, DecisionTable], absent: Sequence[str]
) -> str:
    def shown(decision: DecisionTable | None) -> list[Block]:
        if decision is None:
            return []
        new_notes = [note for note in decision.notes if decision is main or note not in main.notes]
        return [*_tables(decision), notes(new_notes)]

    whose = []
    if main.basis is not None:  # ICES's layout, whose rule has points of its own
        whose = [
            notes([as_warning("Fmsy and Bmsy here are the model's own, and not those of the advice rule.")])
        ]
    return sheet_html(
        "Decision table",
        {
            "": shown(main),
            "Risk at each catch": [picture(advice_plots.risk_curves, main)],
            "Projections": [picture(advice_plots.projections, main)],
            "The stock": [*whose, *_stock(points)],
            "Status by year": [
                *whose,
                picture(advice_plots.status_series, points),
                notes(
                    [
                        note
                        for note in points.notes
                        if note.startswith("The SPR ratio") or "dynamic B0" in note
                    ]
                ),
            ],
            "Reference points": [
                *whose,
                notes([points._overview()[0], *points._ensemble_draws.msy_notes()]),
                _points(points),
            ],
            "States of nature": shown(others.get("states")),
            "Kobe matrix": shown(others.get("kobe")),
            "Left out": [notes(absent)] if absent else [],
        },
    )
