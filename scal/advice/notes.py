"""The order of the notes under a piece of advice, and how they go into a CSV file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd

from scal.spec.notes import is_warning

CATCH_WORDS = {"landings": "landings", "dead_catch": "dead catch"}
_IN_COLUMN = ("SIMULATED DATA", "NOT CONVERGED", "FAILED DIAGNOSTICS")
SERIOUS = (*_IN_COLUMN, "SHORTFALL")


def in_order(notes: Iterable[str]) -> tuple[str, ...]:
    """Without repeats, and with the most serious first."""
    return tuple(
        sorted(dict.fromkeys(notes), key=lambda note: (not note.startswith(SERIOUS), not is_warning(note)))
    )


def printed(notes: Iterable[str]) -> list[str]:
    return [note if is_warning(note) else f"Note: {note}" for note in notes]


def labelled(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    """With the `notes` in its first row, and a `warning` in every row if its runs are not fit for advice."""
    warnings = [warning for warning in _IN_COLUMN if any(note.startswith(warning) for note in notes)]
    table = table.assign(warning="; ".join(warnings)) if warnings else table
    if not notes:
        return table
    return table.assign(notes=[" ".join(notes), *["See the first row."] * (len(table) - 1)])
