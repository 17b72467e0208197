"""Starting values outside their bounds, which SS3 moves inside when it comes to estimate them."""

from __future__ import annotations

from scal.files.ss3.control import Control
from scal.files.ss3.findings import Findings
from scal.files.ss3.phases import Phases

_MARGIN, _SHARE_OF_RANGE = 0.001, 0.01
_LEAST_CHECKED = -900


def move_inside_bounds(control: Control, phases: Phases, findings: Findings) -> None:
    """SS3 stops instead if the parameter has a prior, so the model's checks are left to refuse that one."""
    for line in (line for lines in control.families.values() for line in lines):
        if not phases.of(line) or (line.prior_type and line.value > _LEAST_CHECKED):
            continue
        if (start := _inside(line.value, line.lower, line.upper)) != line.value:
            findings.notes.append(
                f"{line.label} starts at {start:g}, as in SS3, because {line.value:g} is outside its bounds."
            )
            line.value = start
    for series in filter(phases.of, control.series):
        if (starts := [_inside(value, *series.bounds) for value in series.values]) != series.values:
            findings.notes.append(
                f"Deviations from {series.labels[0]} on that are out of bounds start inside, as in SS3."
            )
            series.values = starts


def _inside(value: float, lower: float, upper: float) -> float:
    if lower <= value <= upper or lower >= upper:
        return value
    margin = min(_MARGIN, _SHARE_OF_RANGE * (upper - lower))
    return lower + margin if value < lower else upper - margin
