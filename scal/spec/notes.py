"""Notes that are warnings, whether on a model, a piece of advice or a closed loop."""

from __future__ import annotations

from collections.abc import Iterable

_WARNING = "Warning: "


def as_warning(text: str) -> str:
    return _WARNING + text


def is_warning(note: str) -> bool:
    return note.startswith(_WARNING)


def warning_in(note: str) -> str:
    """The text of a note that is a warning, and "" for any other note."""
    return note.removeprefix(_WARNING).strip() if is_warning(note) else ""


def simulated_note(tables: Iterable[str]) -> str:
    return f"SIMULATED DATA in {', '.join(tables)}: results do not describe a real stock."
