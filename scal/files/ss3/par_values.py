"""Put a parameter file's values in place of the control file's."""

from __future__ import annotations

from pathlib import Path

from scal.files.ss3.control import Control
from scal.files.ss3.control_fishing import ALWAYS_HYBRID
from scal.files.ss3.par_file import Block, read_par
from scal.spec.problems import InputError, Problem

_REMEDY = "Use the parameter file that SS3 wrote for this control file."


def take_values(control: Control, path: Path) -> None:
    """Fixed parameters take the file's values too, as in SS3."""
    blocks = read_par(path)
    sizes = {line.par_key: 1 for lines in control.families.values() for line in lines}
    for series in control.series:
        sizes[series.par_key] = len(series.years) * series.stride
    rates = control.fishing.rates
    if any(rate.phase < ALWAYS_HYBRID for rate in rates):
        if (together := blocks.pop("F_rate", None)) is not None:  # as older releases wrote them
            blocks |= {
                f"F_rate[{n}]": Block(together.where, [f]) for n, f in enumerate(together.values, start=1)
            }
        sizes |= {rate.par_key: 1 for rate in rates}
    else:
        blocks = {key: block for key, block in blocks.items() if not key.startswith("F_rate")}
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
        series.values = blocks[series.par_key].values[series.first_element :: series.stride]
    for rate in (rate for rate in rates if rate.par_key in sizes):
        rate.value = blocks[rate.par_key].values[0]
    control.fishing.has_par_values = True
