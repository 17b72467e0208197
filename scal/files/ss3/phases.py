"""What is estimated, and which lambdas hold, in SS3's last phase."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.findings import Findings
from scal.files.ss3.lines import Line, Series
from scal.files.ss3.starter import Starter

INDEX, DISCARDS, MEAN_SIZE, LENGTHS, AGES, SIZE_AT_AGE, CATCH, INITIAL_CATCH = 1, 2, 3, 4, 5, 7, 8, 9
RECRUITMENT, PRIORS, DEVIATIONS, CRASH, BALLPARK, REGIME = 10, 11, 12, 13, 17, 18
_OFF_UNDER_DEPLETION = (
    INDEX,
    DISCARDS,
    MEAN_SIZE,
    LENGTHS,
    AGES,
    SIZE_AT_AGE,
    INITIAL_CATCH,
    RECRUITMENT,
    BALLPARK,
)
# SS3 skips these unless their lambda is above 0.
_SKIPPED = (DISCARDS, LENGTHS, AGES, SIZE_AT_AGE, RECRUITMENT, DEVIATIONS)


class Phases:
    """A depletion index has a first phase to itself, with R0 alone, and moves every other phase on by one."""

    def __init__(self, starter: Starter, control: Control, findings: Findings) -> None:
        self._control, late = control, control.recruitment.late
        self._depletion_fleet, mode = control.depletion_mode or (-1, -1)
        self._shift, self._stop = int(self._depletion_fleet >= 0), 1 if mode == 1 else starter.last_phase
        items: list[Line | Series] = [
            *(line for lines in control.families.values() for line in lines),
            *control.series,
        ]
        self._last = 1
        self._last = max(self.of(item) or 1 for item in items if item is not late or late.phase)
        last = self._last + bool(late.years and late.phase == 0 and self.of(late))
        self._lambda_phase = min(last, max(control.last_lambda_phase, 1 + self._shift))
        lambdas = control.lambdas
        is_unreached = lambdas.values[:, 2] > self._lambda_phase
        reading = (
            f"the lambdas of phase {self._lambda_phase} hold at the end, so one of a later phase is not used"
        )
        findings.slip(lambdas.source, lambdas.lines[is_unreached], reading)
        is_skipped = np.isin(lambdas.values[:, 0], _SKIPPED) & (lambdas.values[:, 3] < 0)
        findings.slip(lambdas.source, lambdas.lines[is_skipped], "this negative lambda is read as 0")
        if held := sum(item.phase > 0 and self.of(item) is None for item in items):
            findings.notes.append(
                f"{held} parameters or series are held, as estimation stops after phase {self._stop}."
            )

    def of(self, item: Line | Series) -> int | None:
        """None if it is not estimated."""
        recruitment = self._control.recruitment
        phase = item.phase + self._shift * (item.phase > 0)
        if item is recruitment.level and self._shift:
            phase = 1
        if item is recruitment.late and phase == 0:  # a phase of their own, after all others
            return self._last + 1 if self._stop > self._shift else None
        return max(phase, 1) if 0 <= phase <= self._stop else None

    def weight(self, component: int, fleet: int | None = None) -> float:
        is_off = self._shift and self._lambda_phase == 1 and component in _OFF_UNDER_DEPLETION
        weight = float(not is_off or (component, fleet) == (INDEX, self._depletion_fleet))
        for own, own_fleet, phase, value, _ in self._control.lambdas.values.tolist():
            if own == component and fleet in (None, own_fleet - 1) and phase <= self._lambda_phase:
                weight = value
        return max(weight, 0.0) if component in _SKIPPED else weight
