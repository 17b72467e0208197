"""The control file's catchability section."""

from __future__ import annotations

from dataclasses import dataclass

from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, TimeVariation, read_lines
from scal.files.ss3.stream import Stream

_UNSUPPORTED_LINKS = {
    2: ("mirrored catchability", 0),
    3: ("catchability as a power of abundance", 1),
    4: ("mirrored catchability with a scale", 1),
    5: ("catchability with an offset", 1),
    6: ("catchability with an offset and a power", 2),
}
_UNSUPPORTED_UNITS = {
    31: "exp(recruitment deviation)",
    32: "pre-recruits",
    35: "parameter deviations",
    36: "deviations",
}
_DEPLETION = 34


@dataclass(frozen=True)
class Catchability:
    line: ParameterLine
    extra_sd: ParameterLine | None
    is_mean_unbiased: bool
    floats: bool
    is_supported: bool


class Catchabilities:
    def __init__(self, file: Stream, data: Data, variation: TimeVariation, autogeneration: int) -> None:
        setups = {}
        indexed = [fleet for fleet in range(len(data.fleets)) if len(data.fleet_rows(data.indices, fleet))]
        while (row := file.row("a fleet's catchability settings", 6, integers=range(6)))[0] > 0:
            fleet, link, info, extra, unbiased, floats = map(int, row)
            if fleet - 1 not in indexed:
                file.fail("these are not the catchability settings of a fleet that has an index")
            if link in _UNSUPPORTED_LINKS:
                file.refuse(f"{_UNSUPPORTED_LINKS[link][0]} (link {link})")
            else:
                file.read_as("the catchability link", link, 1)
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
            error = data.index_setup.values[fleet, 2]
            where = data.index_setup.at(fleet)
            if unit in _UNSUPPORTED_UNITS:
                file.findings.refuse(where, f"an index of {_UNSUPPORTED_UNITS[unit]} (units {unit})")
            if error:
                file.findings.refuse(where, f"index errors other than lognormal (error type {error:g})")
            labels = [f"LnQ_base_{name}"]
            if link in _UNSUPPORTED_LINKS:
                _, line_count = _UNSUPPORTED_LINKS[link]
                labels += [f"Q_link_{name}"] * line_count
            if extra > 0:
                labels.append(f"Q_extraSD_{name}")
            fleet_lines = read_lines(file, labels)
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
                fleet_lines[-1] if extra > 0 else None,
                unbiased != 0,
                floats,
                is_supported=not error and unit not in _UNSUPPORTED_UNITS,
            )
            lines += fleet_lines
        self.lines = lines + variation.read(lines, autogeneration)
