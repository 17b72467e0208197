"""The data file's row for each fleet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scal.files.ss3.stream import Stream

_BYCATCH = 2
_PREDATOR = 4


@dataclass(frozen=True)
class Fleet:
    name: str
    kind: int
    samples_through_year: bool
    area: int
    catch_units: int
    has_multiplier: bool
    line: int

    @property
    def in_numbers(self) -> bool:
        return self.catch_units != 1

    @property
    def fishes(self) -> bool:
        return self.kind <= 2

    @property
    def is_fishery(self) -> bool:
        """In scal, a survey that samples through the year is a fishery without catch."""
        return self.fishes or (self.samples_through_year and not self.is_predator)

    @property
    def is_bycatch(self) -> bool:
        return self.kind == _BYCATCH

    @property
    def is_predator(self) -> bool:
        return self.kind == _PREDATOR


def read_fleet(file: Stream, earlier: Sequence[Fleet]) -> Fleet:
    kind = file.integer("a fleet's type", real=True)
    timing = file.number("a fleet's timing")
    area = file.integer("a fleet's area", real=True)
    units = file.integer("a fleet's catch units", real=True)
    multiplier = file.integer("a fleet's catch multiplier", maximum=1, real=True)
    name = file.word("a fleet's name")
    if name in [fleet.name for fleet in earlier]:
        file.fail(f"two fleets are called '{name}'", "Rename one.")
    if kind == 3 and timing < 0:
        file.fail(f"the survey '{name}' has the timing {timing:g}", "A survey's timing is 1.")
    if kind < 1:
        file.refuse(f"catches that are not fitted (fleet type {kind})", "A fishery's type is 1.")
    elif kind > 4:
        kind = file.read_as("a fleet's type", kind, 3)
    if timing == 0:
        file.read_as("a fleet's timing", timing, 1)
    if file.read_as("a fleet's catch multiplier", multiplier, max(multiplier, 0)) and kind > 1:
        file.fail(f"'{name}' has a catch multiplier", "Only a fleet of type 1 can have one.")
    return Fleet(name, kind, timing < 0, area, units, multiplier > 0, file.line)
