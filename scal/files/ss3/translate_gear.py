"""A fleet's selectivity and retention in the model file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scal.files.ss3.control_selectivity import Pattern
from scal.files.ss3.data import Data
from scal.files.ss3.lines import Line, change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.section import KeyPath, dotted

_UNUSED = -999
"""At or below this, a value is a code and not a parameter."""


def curve(
    pattern: Pattern, path: KeyPath, data: Data, earlier: Mapping[str, Setting], parameters: Parameters
) -> Setting | None:
    """None for one that selects every fish. `earlier` are the fleets that it may mirror."""
    lines, by_length = pattern.lines["curve"], path[-1] == "selectivity"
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
        own = {"form": "logistic"} | parameters.several(
            ("midpoint", "width"), lines, path, positive=["width"]
        )
        return own | _offsets(pattern, ["midpoint", "width", "height"], path, parameters)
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

    source = pattern = patterns[fleet]
    while source.code in (5, 15):
        source = patterns[source.special - 1]
    missed = changes(pattern, "retention", "deaths") - changes(source, *source.lines)
    if missed and not reads_weights:
        option = "a mirrored selectivity whose retention changes in other years than the mirrored fleet"
        remedy = f"SS3 misses the change in {min(missed)}. Give this fleet its own curve."
        parameters.findings.refuse(pattern.where, option, remedy)


def _bin_window(pattern: Pattern, data: Data) -> Setting:
    edges, (first, last) = data.population_bins, pattern.limits
    return without_none(
        minimum=edges[min(first, len(edges)) - 1] if first > 1 else None,
        maximum=edges[last] if 0 < last < len(edges) else None,
    )


def _offsets(pattern: Pattern, keys: list[str | None], path: KeyPath, parameters: Parameters) -> Setting:
    if not pattern.offsets:
        return {}
    sex = "male" if pattern.offsets == 3 else "female"
    pairs = zip(keys, pattern.lines["offsets"], strict=True)
    return {sex: {key: parameters.of(line, (*path, sex, key)) for key, line in pairs if key}}


def _is_code(line: Line, parameters: Parameters) -> bool:
    """A code must be the same in every year."""
    is_code, blocks = line.value <= _UNUSED, [block for _, block in line.blocks]
    if is_code:
        same = line.value if line.block_method == 2 else 0.0
        changes = line.link or line.coefficient or any(block.value != same for block in blocks)
        changes = changes or any(parameters.phases.of(one) for one in (line, *blocks))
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
    own = {"form": "double_normal"} | parameters.several(
        ("peak", "top", "ascending", "descending"), shape, path
    )
    own |= {
        key: parameters.of(line, (*path, key))
        for key, line in (("start", start), ("end", end))
        if not _is_code(line, parameters)
    }
    # A code below -1000 counts bins from 1, or ages from 0.
    labels = data.population_bins if by_length else np.arange(data.plus_age + 1.0)
    if start.value < -1000:
        own["negligible_below"] = np.append(labels, labels[-1] + 1)[
            min(-1000 - int(start.value) - by_length, len(labels))
        ]
    elif by_length and len(data.length_bins) and data.length_bins[0] > labels[0]:
        own["taper_below"] = data.length_bins[0]
    if end.value < -1000:
        own["flat_above"] = labels[np.clip(-1000 - int(end.value) - by_length, 0, len(labels) - 1)]
    return own | _offsets(
        pattern,
        ["peak", "ascending", "descending", "end" if "end" in own else None, "height"],
        path,
        parameters,
    )


def _random_walk(pattern: Pattern, path: KeyPath, data: Data, parameters: Parameters) -> Setting:
    """The first line, age 0's, has no step. A code repeats the step before; -1000 leads with zeros."""
    lines, steps, last = pattern.lines["curve"][: data.plus_age + 1], {}, None
    for age, line in enumerate(lines[1:], start=1):
        if not _is_code(line, parameters):
            last = (*path, "steps", str(age))
            steps[str(age)] = parameters.of(line, last)
        elif last:
            steps[str(age)] = {"same_as": dotted(last)}
    first = next((age for age, line in enumerate(lines) if line.value != -1000), len(lines))
    window = without_none(minimum=unless(0, first), maximum=-pattern.special if pattern.special < 0 else None)
    return ({"form": "random_walk", "steps": steps} if steps else {"form": "flat"}) | window


def retention(pattern: Pattern, path: KeyPath, fishes: bool, parameters: Parameters) -> Setting | None:
    if not pattern.discards:
        return None

    def length_curve(lines: list[Line], key: str) -> Setting:
        own = parameters.several(("midpoint", "spread"), lines[:2], (*path, key), positive=["spread"])
        if lines[3].value or not parameters.is_fixed(lines[3]):
            own["male_offset"] = parameters.of(lines[3], (*path, key, "male_offset"))
        return own

    kept, deaths = pattern.lines["retention"], pattern.lines["deaths"]
    own: Setting = {
        "curve": length_curve(kept, "curve")
        | {"asymptote": parameters.of(kept[2], (*path, "curve", "asymptote"))}
    }
    if fishes and deaths:
        if deaths[2].value > 1 or (deaths[2].upper > 1 and not parameters.is_fixed(deaths[2])):
            parameters.findings.refuse(deaths[2].where, "a discard mortality above 1", "Bound it at 1.")
        own["discard_mortality"] = parameters.of(deaths[2], (*path, "discard_mortality"))
        own["discard_survival"] = length_curve(deaths, "discard_survival")
    return {"discard_mortality": 1.0} | own if fishes else own
