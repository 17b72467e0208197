"""What is collected while a folder of SS3 files is read: problems to raise together, and notes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from scal.spec.problems import Problem, listing

_MAX_REPEATS = 3


def at_lines(source: str, lines: list[int]) -> str:
    word = "lines" if len(lines) > 1 else "line"
    return f"{source}, {word} {listing(lines)}"


@dataclass
class Findings:
    refusals: list[Problem] = field(default_factory=list)
    """Options that scal does not support, and faults after which reading can go on."""
    notes: list[str] = field(default_factory=list)
    unusual_values: dict[tuple[str, str], list[int]] = field(default_factory=dict)
    """The lines of unusual values that SS3 accepts, by their file and by how they are read."""

    def refuse(self, where: str, option: str, remedy: str = "") -> None:
        remedy = remedy or "docs/stock-synthesis.md lists what is read."
        self.refusals.append(Problem(where, f"scal does not support {option}", remedy))

    def note_unusual(self, source: str, lines: Iterable[int], reading: str) -> None:
        for line in lines:
            self.unusual_values.setdefault((source, reading), []).append(int(line))

    def add(self, other: Findings) -> None:
        self.refusals += other.refusals
        self.notes += other.notes
        for (source, reading), lines in other.unusual_values.items():
            self.note_unusual(source, lines, reading)

    def all_notes(self) -> list[str]:
        unusual_values = [
            f"{at_lines(Path(source).name, sorted(set(lines)))}: {reading}, as in SS3."
            for (source, reading), lines in self.unusual_values.items()
        ]
        return [*unusual_values, *self.notes]

    def problems(self) -> list[Problem]:
        """A refusal that recurs on many lines is given once, so that it does not crowd out the others."""
        locations_by_message: dict[tuple[str, str], list[str]] = {}
        for problem in dict.fromkeys(self.refusals):
            locations_by_message.setdefault((problem.what, problem.remedy), []).append(problem.where)
        problems = []
        for (what, remedy), locations in locations_by_message.items():
            lines = [match[1] for where in locations[1:] if (match := re.search(r", line (\d+)", where))]
            if len(locations) > _MAX_REPEATS and len(lines) == len(locations) - 1:
                problems.append(Problem(f"{locations[0]}, and lines {listing(lines)}", what, remedy))
            else:
                problems += [Problem(where, what, remedy) for where in locations]
        return problems
