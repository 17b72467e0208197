"""Replaces each refused option by a supported one, so that the rest can be translated and checked.

One error can then list every problem. The model that results is never used.
"""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.control_biology import Biology
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.stream import Rows

_MORTALITY = 0.2
_STEEPNESS = 0.7
_GROWTH = (20.0, 60.0, 0.2, 0.1, 0.1)


def replace_refused(data: Data, control: Control) -> None:
    _replace_biology(control.biology, data)
    if control.recruitment.curve != 3:
        control.recruitment.steepness = _constant(control.recruitment.steepness, _STEEPNESS)
    for lines in control.families.values():
        for line in lines:
            if line.design < 0:
                line.blocks = []
            if line.covariate_code < 0:
                line.coefficient = None
    _replace_selectivities(control, data)
    _replace_observations(data, control)


def _constant(line: ParameterLine, value: float, suffix: str = "constant") -> ParameterLine:
    return ParameterLine(f"{line.label}_{suffix}", line.where, value, value, value, 0, 0, 0, -1)


def _replace_biology(biology: Biology, data: Data) -> None:
    data.spawning_month = max(data.spawning_month, 1)
    biology.by_sex = biology.by_sex[:: len(biology.by_sex) // data.sex_count]
    has_mortality = biology.mortality_option in (0, 3) or (
        biology.mortality_option == 1 and np.all(np.diff(biology.break_ages) >= 0)
    )
    for lines in biology.by_sex:
        if not has_mortality:
            lines["mortality"] = [_constant(lines["weight"][0], _MORTALITY, "M")]
        if biology.growth_model != 1:
            lines["growth"] = list(map(_constant, lines["growth"], _GROWTH))
        for group, members in lines.items():
            lines[group] = [_constant(line, line.value) if line.varies else line for line in members]
    if not has_mortality:
        biology.mortality_option = 0
    if biology.growth_model != 1:
        biology.young_age = 1
        biology.old_age = 999


def _replace_selectivities(control: Control, data: Data) -> None:
    selectivities = control.selectivities
    for pattern in (*selectivities.by_length, *selectivities.by_age):
        if not pattern.is_supported:
            pattern.code = 0
        if pattern.male_option in (1, 2):
            pattern.male_option = 0
    selectivities.thetas = [_constant(line, 0) if line.varies else line for line in selectivities.thetas]
    for fleet, (by_length, by_age) in enumerate(
        zip(selectivities.by_length, selectivities.by_age, strict=True)
    ):
        if by_length.discard_option not in (0, 1, 2) or by_age.discard_option or data.fleets[fleet].kind == 4:
            by_length.discard_option = 0
            data.discards = _without_fleet(data.discards, fleet)
            for rows, column in (
                (data.mean_sizes, 3),
                (data.lengths, 4),
                (data.ages, 4),
                (data.sizes_at_age, 4),
            ):
                rows.values[np.abs(rows.values[:, 2]) == fleet + 1, column] = 0


def _replace_observations(data: Data, control: Control) -> None:
    for fleet, catchability in control.catchabilities.by_fleet.items():
        if not catchability.is_supported:
            data.indices = _without_fleet(data.indices, fleet)
    if data.seasons > 1 or data.months < 11.9:
        data.indices = _first_of_each_year(data.indices)
        data.discards = _first_of_each_year(data.discards)
    sds = data.ageing.values[1::2]
    sds[sds[:, 0] < 0] = 1


def _without_fleet(rows: Rows, fleet: int) -> Rows:
    return rows[np.abs(rows.values[:, 2]) != fleet + 1]


def _first_of_each_year(rows: Rows) -> Rows:
    return rows[np.sort(np.unique(np.abs(rows.values[:, [0, 2]]), axis=0, return_index=True)[1])]
