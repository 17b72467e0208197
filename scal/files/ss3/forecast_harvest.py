"""The parts of forecast.ss that set the forecast's catches. Their values are checked only if it is run."""

from __future__ import annotations

from dataclasses import dataclass, field

from scal.files.ss3.stream import Rows, Stream


@dataclass
class Harvest:
    """The defaults are those of forecast option 0."""

    f_multiplier: float = 1.0
    rule: int | None = 0
    """None in the files of early releases, which lack this option."""
    inflection: float = 0.0
    cutoff: float = 0.0
    protection: float = 0.0
    buffer: float = 1.0
    buffers: list[tuple[int, float]] | None = None
    """In place of `buffer`: years and values, in the file's order."""
    loops: float = 2
    first_stochastic_loop: float = 1
    anchor: float = 2
    first_cap_year: int = 0
    quota_basis: int = 2
    fleet_caps: Rows = field(default_factory=lambda: Rows.none(2))
    area_caps: Rows = field(default_factory=lambda: Rows.none(2))
    group_by_fleet: dict[float, float] = field(default_factory=dict)
    allocations: Rows = field(default_factory=lambda: Rows.none(1))
    catch_basis: int = 2
    catches: Rows = field(default_factory=lambda: Rows.none(4))

    def read_rule(self, file: Stream) -> None:
        self.rule = None if 0 < (file.peek() or 0) < 1 else file.integer("the control rule")
        self.inflection = file.number("the control rule's inflection")
        self.cutoff = file.number("the control rule's cutoff")
        if self.cutoff < 0:
            self.protection = file.number("the control rule's protection level")
        self.buffer = file.number("the control rule's buffer")
        if self.buffer < 0:
            self.buffers = []
            while (row := file.row("a year's buffer", 2))[0] >= 0:
                self.buffers.append((int(row[0]), float(row[1])))
        self.loops, self.first_stochastic_loop = file.numbers("the forecast's loops", 2).tolist()

    def read_limits_and_catches(self, file: Stream) -> None:
        self.fleet_caps = file.rows("a fleet's greatest catch", 2)
        self.area_caps = file.rows("an area's greatest catch", 2)
        self.group_by_fleet = dict(
            file.rows("a fleet's allocation group", 2, truncated=(0, 1)).values.tolist()
        )
        if groups := int(max([0, *self.group_by_fleet.values()])):
            self.allocations = file.rows("a year's allocation", 1 + groups)
        self.catch_basis = file.integer("the basis of input catches")
        self.catches = file.rows("a forecast catch", 5 if self.catch_basis == -1 else 4)
