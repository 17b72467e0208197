"""What reading a folder of SS3 files has met: problems to raise together, and notes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from scal.spec.problems import Problem, listing

_MOST_REPEATS = 3


def at_lines(source: str, lines: list[int]) -> str:
    return f"{source}, line{'s' * (len(lines) > 1)} {listing(lines)}"


@dataclass
class Findings:
    refusals: list[Problem] = field(default_factory=list)
    """Options that scal does not support, and faults after which reading can go on."""
    notes: list[str] = field(default_factory=list)
    slips: dict[tuple[str, str], list[int]] = field(default_factory=dict)
    """The lines of unusual values that SS3 accepts, by their file and by how they are read."""

    def refuse(self, where: str, option: str, remedy: str = "") -> None:
        remedy = remedy or "docs/stock-synthesis.md lists what is read."
        self.refusals.append(Problem(where, f"scal does not support {option}", remedy))

    def slip(self, source: str, lines: Iterable[int], reading: str) -> None:
        for line in lines:
            self.slips.setdefault((source, reading), []).append(int(line))

    def add(self, other: Findings) -> None:
        self.refusals += other.refusals
        self.notes += other.notes
        for (source, reading), lines in other.slips.items():
            self.slip(source, lines, reading)

    def all_notes(self) -> list[str]:
        slips = [
            f"{at_lines(Path(source).name, sorted(set(lines)))}: {reading}, as in SS3."
            for (source, reading), lines in self.slips.items()
        ]
        return [*slips, *self.notes]

    def problems(self) -> list[Problem]:
        """A refusal that recurs on many lines is given once, so that it does not crowd out the others."""
        places: dict[tuple[str, str], list[str]] = {}
        for problem in dict.fromkeys(self.refusals):
            places.setdefault((problem.what, problem.remedy), []).append(problem.where)
        problems = []
        for (what, remedy), wheres in places.items():
            lines = [match[1] for where in wheres[1:] if (match := re.search(r", line (\d+)", where))]
            if len(wheres) > _MOST_REPEATS and len(lines) == len(wheres) - 1:
                problems.append(Problem(f"{wheres[0]}, and lines {listing(lines)}", what, remedy))
            else:
                problems += [Problem(where, what, remedy) for where in wheres]
        return problems
