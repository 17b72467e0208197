"""The order of the notes under a piece of advice, and how they go into a CSV file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd

CATCH_WORDS = {"landings": "landings", "dead_catch": "dead catch"}
_IN_COLUMN = ("SIMULATED DATA", "NOT CONVERGED", "FAILED DIAGNOSTICS")
LOUD = (*_IN_COLUMN, "SHORTFALL")
WARNING = "Warning:"


def in_order(notes: Iterable[str]) -> tuple[str, ...]:
    """Each once, with the gravest first."""
    return tuple(
        sorted(
            dict.fromkeys(notes), key=lambda note: (not note.startswith(LOUD), not note.startswith(WARNING))
        )
    )


def printed(notes: Iterable[str]) -> list[str]:
    return [note if note.startswith(WARNING) else f"Note: {note}" for note in notes]


def labelled(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """With the `notes` in its first row, and a `warning` in every row if its runs are not fit for advice."""
    found = [warning for warning in _IN_COLUMN if any(note.startswith(warning) for note in notes)]
    table = table.assign(warning="; ".join(found)) if found else table
    if not notes:
        return table
    return table.assign(notes=[" ".join(notes), *["See the first row."] * (len(table) - 1)])
