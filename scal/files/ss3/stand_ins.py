"""Replaces each refused option by a supported one, so that the rest can be translated and checked.

One error can then list every problem. The model that results is never used.
"""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.control_recruitment import CURVES
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.stream import Rows

_STEEPNESS = 0.7


def replace_refused(data: Data, control: Control) -> None:
    data.spawning_month = max(data.spawning_month, 1)
    biology = control.biology
    biology.by_sex = biology.by_sex[:: len(biology.by_sex) // data.sex_count]
    if biology.mortality_option == 1:
        biology.break_ages = np.sort(biology.break_ages)
    structure = control.structure
    if (
        data.seasons > 1
        or data.areas > 1
        or structure.patterns > 1
        or not all(1 <= month < 13 and 0 <= age < data.plus_age for month, age in structure.settlements)
    ):
        structure.settlements = [(1.0, 0)]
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
    if data.seasons > 1 or data.months < 11.9:
        data.indices = _first_of_each_year(data.indices)
        data.discards = _first_of_each_year(data.discards)


def _constant(line: ParameterLine, value: float) -> ParameterLine:
    return ParameterLine(f"{line.label}_constant", line.where, value, value, value, 0, 0, 0, -1)


def _first_of_each_year(rows: Rows) -> Rows:
    """Without super-periods, some of whose rows are lost."""
    rows.values[:, 1] = np.abs(rows.values[:, 1])
    return rows[np.sort(np.unique(np.abs(rows.values[:, [0, 2]]), axis=0, return_index=True)[1])]
