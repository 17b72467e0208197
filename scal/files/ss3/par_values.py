"""Put a parameter file's values in place of the control file's."""

from __future__ import annotations

from pathlib import Path

from scal.files.ss3.control import Control
from scal.files.ss3.par_file import read_par
from scal.spec.problems import InputError, Problem

_REMEDY = "Use the parameter file that SS3 wrote for this control file."


def take_values(control: Control, path: Path) -> None:
    """Fixed parameters take the file's values too, as in SS3."""
    blocks = read_par(path)
    sizes = {line.par_key: 1 for lines in control.families.values() for line in lines}
    sizes |= {series.par_key: len(series.years) for series in control.series}
    problems = [
        Problem(
            block.where,
            f"{key} has {len(block.values)} values, but the model has {sizes.get(key, 0)}",
            _REMEDY,
        )
        for key, block in blocks.items()
        if len(block.values) != sizes.get(key, 0) and (key in sizes or any(block.values))
    ]
    problems += [Problem(str(path), f"it has no {key}", _REMEDY) for key in sizes if key not in blocks][:5]
    if problems:
        raise InputError(problems)
    for lines in control.families.values():
        for line in lines:
            block = blocks[line.par_key]
            line.value = block.values[0]
            line.where = f"{line.where}, with its value from {block.where}"
    for series in control.series:
        series.values = blocks[series.par_key].values
