"""Which parameters are estimated, and which lambdas apply, in SS3's last phase."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.control_fishing import Rate
from scal.files.ss3.findings import Findings
from scal.files.ss3.lines import DeviationSeries, ParameterLine
from scal.files.ss3.starter import Starter

INDEX = 1
DISCARDS = 2
MEAN_SIZE = 3
LENGTHS = 4
AGES = 5
SIZES = 6
SIZE_AT_AGE = 7
CATCH = 8
INITIAL_CATCH = 9
RECRUITMENT = 10
PRIORS = 11
DEVIATIONS = 12
CRASH = 13
MORPHS = 14
TAG_FLEETS = 15
TAG_TOTALS = 16
BALLPARK = 17
REGIME = 18
SIZES_ADJUSTMENT = 7
"""The code of the variance adjustment of size frequencies, which is not that of their lambda."""
_OFF_UNDER_DEPLETION = (
    INDEX,
    DISCARDS,
    MEAN_SIZE,
    LENGTHS,
    AGES,
    SIZES,
    SIZE_AT_AGE,
    INITIAL_CATCH,
    RECRUITMENT,
    BALLPARK,
)
# SS3 skips these likelihood components unless their lambda is above 0.
_SKIPPED = (DISCARDS, LENGTHS, AGES, SIZE_AT_AGE, RECRUITMENT, DEVIATIONS)


class Phases:
    """SS3's phases. A depletion index adds a first phase for R0 alone, and shifts the other phases by one."""

    def __init__(self, starter: Starter, control: Control, findings: Findings) -> None:
        self._control = control
        late = control.recruitment.late
        self._depletion_fleet, mode = control.catchabilities.depletion_mode or (-1, -1)
        self._shift = int(self._depletion_fleet >= 0)
        self._stop = 1 if mode == 1 else starter.last_phase
        items: list[ParameterLine | DeviationSeries] = [
            *(line for lines in control.families.values() for line in lines),
            *control.series,
        ]
        self._last = 1
        self._last = max(
            self.estimation_phase(item) or 1
            for item in items
            if item not in (late, control.recruitment.implementation) or item.phase
        )
        self._last = max(self._last, *(self.estimation_phase(rate) or 1 for rate in control.fishing.rates), 1)
        last = self._last
        if late.years and late.phase == 0 and self.estimation_phase(late):
            last += 1
        self._lambda_phase = min(last, max(control.last_lambda_phase, 1 + self._shift))
        lambdas = control.lambdas
        is_unreached = lambdas.values[:, 2] > self._lambda_phase
        reading = (
            f"the lambdas of phase {self._lambda_phase} hold at the end, so one of a later phase is not used"
        )
        findings.note_unusual(lambdas.source, lambdas.lines[is_unreached], reading)
        is_skipped = np.isin(lambdas.values[:, 0], _SKIPPED) & (lambdas.values[:, 3] < 0)
        findings.note_unusual(lambdas.source, lambdas.lines[is_skipped], "this negative lambda is read as 0")
        if fixed_count := sum(item.phase > 0 and self.estimation_phase(item) is None for item in items):
            findings.notes.append(
                f"{fixed_count} parameters or series are held, as estimation stops after phase {self._stop}."
            )

    def estimation_phase(self, item: ParameterLine | DeviationSeries | Rate) -> int | None:
        """The phase in which it is first estimated, or None if it is never estimated."""
        recruitment = self._control.recruitment
        phase = item.phase + self._shift if item.phase > 0 else item.phase
        if item is recruitment.level and self._shift:
            phase = 1
        if (
            item in (recruitment.late, recruitment.implementation) and phase == 0
        ):  # an extra phase, after all others
            return self._last + 1 if self._stop > self._shift else None
        return max(phase, 1) if 0 <= phase <= self._stop else None

    def weight(self, component: int, fleet: int | None = None, method: int | None = None) -> float:
        """The lambda of a likelihood component in the last phase."""
        is_off = self._shift and self._lambda_phase == 1 and component in _OFF_UNDER_DEPLETION
        weight = float(not is_off or (component, fleet) == (INDEX, self._depletion_fleet))
        for row_component, row_fleet, phase, value, row_method in self._control.lambdas.values.tolist():
            is_meant = (
                row_component == component and fleet in (None, row_fleet - 1) and method in (None, row_method)
            )
            if is_meant and phase <= self._lambda_phase:
                weight = value
        return max(weight, 0.0) if component in _SKIPPED else weight
