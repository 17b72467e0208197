"""Starting values outside their bounds, which SS3 moves inside when it comes to estimate them."""

from __future__ import annotations

from scal.files.ss3.control import Control
from scal.files.ss3.findings import Findings
from scal.files.ss3.phases import Phases

_MARGIN = 0.001
_SHARE_OF_RANGE = 0.01
_MIN_CHECKED_VALUE = -900


def move_inside_bounds(control: Control, phases: Phases, findings: Findings) -> None:
    """A parameter with a prior is not moved: SS3 stops on it, and the model's checks refuse it."""
    for line in (line for lines in control.families.values() for line in lines):
        if not phases.estimation_phase(line) or (line.prior_type and line.value > _MIN_CHECKED_VALUE):
            continue
        if (start := _inside(line.value, line.lower, line.upper)) != line.value:
            findings.notes.append(
                f"{line.label} starts at {start:g}, as in SS3, because {line.value:g} is outside its bounds."
            )
            line.value = start
    for series in filter(phases.estimation_phase, control.series):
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
