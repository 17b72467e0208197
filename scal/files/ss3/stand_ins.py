"""Replaces each refused option by a supported one, so that the rest can be translated and checked.

One error can then list every problem. The model that results is never used.
"""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.control_recruitment import CURVES
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine

_STEEPNESS = 0.7


def replace_refused(data: Data, control: Control) -> None:
    data.spawning_month = max(data.spawning_month, 1)
    biology = control.biology
    if biology.mortality_option == 1:
        biology.break_ages = np.sort(biology.break_ages)
    structure = control.structure
    if not all(1 <= month < 13 and 0 <= age < data.plus_age for month, age in structure.settlements):
        structure.assignments = [row._replace(month=1.0, age=0) for row in structure.assignments]
    recruitment = control.recruitment
    if recruitment.curve not in CURVES:
        recruitment.curve = 3
        recruitment.shape = [_constant(recruitment.shape[0], _STEEPNESS)]
    for lines in control.families.values():
        for line in lines:
            if line.covariate_code < 0:
                line.coefficient = None
    selectivities = control.selectivities
    selectivities.thetas = [_constant(line, 0) if line.varies else line for line in selectivities.thetas]


def _constant(line: ParameterLine, value: float) -> ParameterLine:
    return ParameterLine(f"{line.label}_constant", line.where, value, value, value, 0, 0, 0, -1)
