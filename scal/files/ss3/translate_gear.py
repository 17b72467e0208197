"""A fleet's selectivity and retention in the model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scal.files.ss3.control_selectivity import Pattern
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.section import KeyPath, dotted

_UNUSED = -999
"""At or below this, a value is a code and not a parameter."""


def curve(
    pattern: Pattern, path: KeyPath, data: Data, earlier: Mapping[str, Setting], parameters: Parameters
) -> Setting | None:
    """The selectivity section, or None if every fish is selected. `earlier` are the fleets it may mirror."""
    lines = pattern.lines["curve"]
    by_length = path[-1] == "selectivity"
    if pattern.code in (5, 15):
        source = data.fleets[pattern.special - 1].name
        window = _bin_window(pattern, data) if pattern.code == 5 else {}
        if path[-1] in earlier[source]:
            return {"form": "mirror", "fleet": source} | window
        return {"form": "flat"} | window if window else None
    if pattern.code in (10, 11):
        first, last = pattern.limits or (1, data.plus_age)
        window = without_none(
            minimum=first if first > 0 else None, maximum=last if last < data.plus_age else None
        )
        return {"form": "flat"} | window if window else None
    if pattern.code in (1, 12):
        section = {"form": "logistic"} | parameters.translate_each(
            ("midpoint", "width"), lines, path, positive=["width"]
        )
        return section | _offsets(pattern, ["midpoint", "width", "height"], path, parameters)
    if pattern.code in (20, 24):
        return _double_normal(pattern, path, data, by_length, parameters)
    return _random_walk(pattern, path, data, parameters) if pattern.code == 17 else None


def check_mirror(
    fleet: int, patterns: Sequence[Pattern], data: Data, reads_weights: bool, parameters: Parameters
) -> None:
    """While it fits, SS3 updates a mirroring fleet's retention only when the mirrored fleet changes."""

    def changes(pattern: Pattern, *groups: str) -> set[int]:
        lines = [line for group in groups for line in pattern.lines[group]]
        return {year for line in lines for year in change_years(line, data) if year in data.years[1:]}

    pattern = patterns[fleet]
    source = pattern
    while source.code in (5, 15):
        source = patterns[source.special - 1]
    missed = changes(pattern, "retention", "discard_mortality") - changes(source, *source.lines)
    if missed and not reads_weights:
        option = "a mirrored selectivity whose retention changes in other years than the mirrored fleet"
        remedy = f"SS3 misses the change in {min(missed)}. Give this fleet its own curve."
        parameters.findings.refuse(pattern.where, option, remedy)


def _bin_window(pattern: Pattern, data: Data) -> Setting:
    edges = data.population_bins
    first, last = pattern.limits
    return without_none(
        minimum=edges[min(first, len(edges)) - 1] if first > 1 else None,
        maximum=edges[last] if 0 < last < len(edges) else None,
    )


def _offsets(pattern: Pattern, keys: list[str | None], path: KeyPath, parameters: Parameters) -> Setting:
    if not pattern.male_option:
        return {}
    sex = "male" if pattern.male_option == 3 else "female"
    pairs = zip(keys, pattern.lines["offsets"], strict=True)
    return {sex: {key: parameters.translate(line, (*path, sex, key)) for key, line in pairs if key}}


def _is_code(line: ParameterLine, parameters: Parameters) -> bool:
    """Whether the line holds a code in place of a value. A code must be the same in every year."""
    is_code = line.value <= _UNUSED
    blocks = [block for _, block in line.blocks]
    if is_code:
        neutral = line.value if line.block_method == 2 else 0.0
        changes = line.link or line.coefficient or any(block.value != neutral for block in blocks)
        changes = changes or any(parameters.phases.estimation_phase(part) for part in (line, *blocks))
    else:
        changes = line.block_method == 2 and any(block.value <= _UNUSED for block in blocks)
    if changes:
        option = "estimating a code of -999 or less, or switching it on and off in time"
        parameters.findings.refuse(line.where, option, "Fix it at one code in all years, or give it values.")
    return is_code


def _double_normal(
    pattern: Pattern, path: KeyPath, data: Data, by_length: bool, parameters: Parameters
) -> Setting:
    *shape, start, end = pattern.lines["curve"]
    section = {"form": "double_normal"} | parameters.translate_each(
        ("peak", "top", "ascending", "descending"), shape, path
    )
    section |= {
        key: parameters.translate(line, (*path, key))
        for key, line in (("start", start), ("end", end))
        if not _is_code(line, parameters)
    }
    # A code below -1000 counts bins from 1, or ages from 0.
    labels = data.population_bins if by_length else np.arange(data.plus_age + 1.0)
    origin = 1 if by_length else 0
    if start.value < -1000:
        section["negligible_below"] = np.append(labels, labels[-1] + 1)[
            min(-1000 - int(start.value) - origin, len(labels))
        ]
    elif by_length and len(data.length_bins) and data.length_bins[0] > labels[0]:
        section["taper_below"] = data.length_bins[0]
    if end.value < -1000:
        section["flat_above"] = labels[np.clip(-1000 - int(end.value) - origin, 0, len(labels) - 1)]
    return section | _offsets(
        pattern,
        ["peak", "ascending", "descending", "end" if "end" in section else None, "height"],
        path,
        parameters,
    )


def _random_walk(pattern: Pattern, path: KeyPath, data: Data, parameters: Parameters) -> Setting:
    """Pattern 17. The first line, for age 0, has no step.

    A code repeats the previous step, and leading codes of -1000 set selectivity to 0.
    """
    lines = pattern.lines["curve"][: data.plus_age + 1]
    steps = {}
    last = None
    for age, line in enumerate(lines[1:], start=1):
        if not _is_code(line, parameters):
            last = (*path, "steps", str(age))
            steps[str(age)] = parameters.translate(line, last)
        elif last:
            steps[str(age)] = {"same_as": dotted(last)}
    first = next((age for age, line in enumerate(lines) if line.value != -1000), len(lines))
    window = without_none(minimum=unless(0, first), maximum=-pattern.special if pattern.special < 0 else None)
    return ({"form": "random_walk", "steps": steps} if steps else {"form": "flat"}) | window


def retention(pattern: Pattern, path: KeyPath, fishes: bool, parameters: Parameters) -> Setting | None:
    if not pattern.discard_option:
        return None

    def length_curve(lines: list[ParameterLine], key: str) -> Setting:
        curve_section = parameters.translate_each(
            ("midpoint", "spread"), lines[:2], (*path, key), positive=["spread"]
        )
        if lines[3].value or not parameters.is_fixed(lines[3]):
            curve_section["male_offset"] = parameters.translate(lines[3], (*path, key, "male_offset"))
        return curve_section

    retention_lines = pattern.lines["retention"]
    mortality_lines = pattern.lines["discard_mortality"]
    section: Setting = {
        "curve": length_curve(retention_lines, "curve")
        | {"asymptote": parameters.translate(retention_lines[2], (*path, "curve", "asymptote"))}
    }
    if fishes and mortality_lines:
        if mortality_lines[2].value > 1 or (
            mortality_lines[2].upper > 1 and not parameters.is_fixed(mortality_lines[2])
        ):
            parameters.findings.refuse(
                mortality_lines[2].where, "a discard mortality above 1", "Bound it at 1."
            )
        section["discard_mortality"] = parameters.translate(mortality_lines[2], (*path, "discard_mortality"))
        section["discard_survival"] = length_curve(mortality_lines, "discard_survival")
    return {"discard_mortality": 1.0} | section if fishes else section
