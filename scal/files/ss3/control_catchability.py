"""The control file's catchability section."""

from __future__ import annotations

from dataclasses import dataclass

from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, TimeVariation, read_lines
from scal.files.ss3.stream import Stream

_LINK_LINES = {3: ("power",), 4: ("scale",), 5: ("offset",), 6: ("offset", "power")}
_DEPLETION = 34


@dataclass(frozen=True)
class Catchability:
    line: ParameterLine
    further: dict[str, ParameterLine]
    """Any of "power", "scale", "offset" and "extraSD"."""
    mirrors: int | None
    info: int
    is_mean_unbiased: bool
    floats: bool


class Catchabilities:
    def __init__(self, file: Stream, data: Data, variation: TimeVariation, autogeneration: int) -> None:
        setups = {}
        indexed = [fleet for fleet in range(len(data.fleets)) if len(data.fleet_rows(data.indices, fleet))]
        while (row := file.row("a fleet's catchability settings", 6, integers=range(6)))[0] > 0:
            fleet, link, info, extra, unbiased, floats = map(int, row)
            if fleet - 1 not in indexed:
                file.fail("these are not the catchability settings of a fleet that has an index")
            link = file.read_as("the catchability link", link, link if link in range(1, 7) else 1)
            if link in (2, 4) and not (info - 1 in indexed and info < fleet):
                file.fail(
                    f"this catchability mirrors fleet {info}",
                    "It must mirror an earlier fleet that has an index.",
                )
            if floats and data.index_setup.values[fleet - 1, 2] == -1:
                file.fail("a normal index has a catchability that floats", "Set the float option to 0.")
            if floats < 0 or (floats > 1 and data.index_unit(fleet - 1) == _DEPLETION):
                file.refuse(f"the float option {floats} of this index", "Give 0 or 1.")
            if floats > 1:
                file.note_unusual(f"the float option {floats} makes catchability float")
            extra = file.read_as("the switch for an extra SD", extra, int(extra > 0))
            unbiased = file.read_as("the switch for a bias adjustment", unbiased, int(unbiased != 0))
            setups[fleet - 1] = link, info, extra, unbiased, floats
        if absent := [data.fleets[fleet].name for fleet in indexed if fleet not in setups]:
            file.fail(f"{', '.join(absent)} has an index but no catchability settings", "Add a row for it.")
        self.by_fleet = {}
        lines = []
        self.depletion_mode = None
        """The fleet and mode of a depletion index that shifts the phases. Mode 1 stops after phase 1."""
        for fleet in indexed:
            link, info, extra, unbiased, floats = setups[fleet]
            name = f"{data.fleets[fleet].name}({fleet + 1})"
            unit = data.index_unit(fleet)
            if data.index_setup.values[fleet, 2] == -2:
                file.findings.refuse(
                    data.index_setup.at(fleet),
                    "gamma errors of an index (error type -2)",
                    "SS3 3.30.25 does not compute them either.",
                )
            keys = [*_LINK_LINES.get(link, ()), *(["extraSD"] if extra > 0 else [])]
            level = "Q_base" if data.index_setup.values[fleet, 2] == -1 else "LnQ_base"
            fleet_lines = read_lines(file, [f"{level}_{name}", *(f"Q_{key}_{name}" for key in keys)])
            for line in fleet_lines[1:]:
                line.hold_constant(file.findings)
            if floats == 1 or unit == _DEPLETION:
                fleet_lines[0].phase = -1
            floats = floats > 0 and unit != _DEPLETION
            if floats and fleet_lines[0].link:
                file.findings.refuse(fleet_lines[0].where, "deviations of a catchability that floats")
            elif floats and fleet_lines[0].varies:
                file.findings.notes.append(
                    f"{fleet_lines[0].label} floats, so as in SS3 it does not vary in time."
                )
            if unit == _DEPLETION:
                self.depletion_mode = (fleet, info) if info < 2 else None
            self.by_fleet[fleet] = Catchability(
                fleet_lines[0],
                dict(zip(keys, fleet_lines[1:], strict=True)),
                info - 1 if link in (2, 4) else None,
                info,
                unbiased != 0,
                floats,
            )
            lines += fleet_lines
        self.lines = lines + variation.read(lines, autogeneration)
