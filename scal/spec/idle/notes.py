"""The notes that say what has no effect, and why."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from scal.spec.problems import listing
from scal.spec.section import Section


@dataclass(frozen=True)
class Idle:
    name: str
    """A dotted key, or a part of a table."""
    reason: str


def idle_notes(items: Iterable[Idle]) -> list[str]:
    """One note for each reason."""
    names_by_reason: dict[str, list[str]] = {}
    for item in dict.fromkeys(items):
        names_by_reason.setdefault(item.reason, []).append(item.name)
    return [
        f"{listing(names, 12)} {'has' if len(names) == 1 else 'have'} no effect: {reason}."
        for reason, names in names_by_reason.items()
    ]


def is_default(section: Section, key: str) -> bool:
    return getattr(section, key) == type(section).model_fields[key].get_default(call_default_factory=True)


def unless_default(name: str, section: Section, keys: Iterable[str], reason: str) -> Iterator[Idle]:
    """An `Idle` for each key that differs from its default. `name` is the section's, "" at the top."""
    for key in keys:
        if not is_default(section, key):
            yield Idle(f"{name}.{key}" if name else key, reason)
