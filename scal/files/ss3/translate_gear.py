"""A fleet's selectivity and retention in the model file."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

from scal.files.ss3.control_selectivity import Pattern
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, change_years
from scal.files.ss3.parameters import Parameters, Setting, copies, without_none
from scal.files.ss3.phases import DEVIATIONS
from scal.files.ss3.translate_curves import CurveSource, bin_window, equation
from scal.spec.section import KeyPath, dotted

_RETENTION_PARAMETERS = ("midpoint", "spread", "male_offset", "asymptote", "discard_mortality")
_OTHER_YEARS = {0: None, 1: "hold", 3: "mean"}


def curve(
    source: CurveSource, earlier: Mapping[str, Setting], years_with_data: Collection[int]
) -> Setting | None:
    """The selectivity section, or None if every fish is selected. `earlier` are the fleets it may mirror."""
    pattern = source.pattern
    has_ratio = pattern.male_option in (1, 2) and source.data.sex_count == 2
    is_unused = source.by_length and pattern.code == 0
    if is_unused and (has_ratio or pattern.deviations):
        source.refuse(
            "offsets or deviations by length without a pattern by length",
            "SS3 leaves them out of most samples. Use pattern 11.",
        )
    if pattern.code in (5, 15):
        if pattern.deviations or (has_ratio and not source.by_length):
            source.refuse("offsets or deviations of a mirrored selectivity", "Give this fleet its own curve.")
        other = source.data.fleets[pattern.special - 1].name
        window = bin_window(pattern, source.data) if pattern.code == 5 else {}
        if source.path[-1] in earlier[other]:
            return {"form": "mirror", "fleet": other} | window
        return {"form": "flat"} | window if window else None
    section = without_none(**{"minimum": pattern.first_age or None} | equation(source))
    if has_ratio:
        keys = ("knee", "start", "at_knee", "end")
        ratio = source.parameters.translate_each(keys, pattern.lines["offsets"], (*source.path, "sex_ratio"))
        section["sex_ratio"] = {"sex": "male" if pattern.male_option == 1 else "female"} | ratio
    if pattern.deviations:
        section["log_multipliers"] = _log_multipliers(source, years_with_data)
    return None if section == {"form": "flat"} else section


def _log_multipliers(source: CurveSource, years_with_data: Collection[int]) -> Setting:
    """SS3 multiplies these deviations by their SD, and divides them by it in their penalty too."""
    grid = source.pattern.deviations
    assert grid
    parameters = source.parameters
    by_year, by_position = [parameters.constant(line, "a correlation") for line in grid.correlations] or (
        0.0,
        0.0,
    )
    is_correlated = len(grid.sds) == 1
    table: Setting = {}
    sd_name = ""
    previous = None
    for number, (position, series) in enumerate(grid.by_position.items()):
        key = f"{source.edge(position):.12g}"
        path = (*source.path, "log_multipliers", key, "deviations")
        sd: Setting | float = {"same_as": sd_name}
        if number < len(grid.sds):
            sd = parameters.translate(grid.sds[number], (*path, "sd"), positive=True)
            sd_name = dotted((*path, "sd"))
        count = len(set(series.years) & set(years_with_data))
        log_determinant = (len(series.years) - 1) * math.log1p(-(by_year**2))
        log_determinant += len(series.years) * math.log1p(-(by_position**2)) if number else 0.0
        follows = previous if is_correlated and by_position else None
        density = without_none(
            sd={"same_as": sd_name},
            correlation=by_year if is_correlated and by_year else None,
            follows=follows,
            cross_correlation=follows and by_position,
            log_sd_count=count,
            constant=(count * math.log(2 * math.pi) + log_determinant) / 2,
        )
        deviations = without_none(
            form="independent",
            sd=sd,
            before=_OTHER_YEARS[grid.before],
            afterwards=_OTHER_YEARS[grid.afterwards],
            density=density,
        ) | parameters.series(series, path, weight=parameters.phases.weight(DEVIATIONS))
        table[key] = {"value": 0.0, "estimate": False, "deviations": deviations}
        previous = dotted(path[:-1])
    return table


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


def shared_retention(section: Setting, fleet: str, fishes: bool) -> Setting:
    """Another fleet's retention, with its parameters."""
    shared = copies(section, ("fleets", fleet, "retention"), _RETENTION_PARAMETERS)
    if fishes:
        return {"discard_mortality": 1.0} | shared
    return {key: item for key, item in shared.items() if not key.startswith("discard_")}


def retention(pattern: Pattern, path: KeyPath, by: str, fishes: bool, parameters: Parameters) -> Setting:
    """Of a pattern whose discard option is above 0."""

    def logistic(lines: Sequence[ParameterLine], key: str) -> Setting:
        midpoint, spread, offset = lines
        section = parameters.translate_each(
            ("midpoint", "spread"), [midpoint, spread], (*path, key), positive=["spread"]
        )
        if offset.value or not parameters.is_fixed(offset):
            section["male_offset"] = parameters.translate(offset, (*path, key, "male_offset"))
        return section

    section = without_none(by=by if by == "age" else None, discard_mortality=1.0 if fishes else None)
    if pattern.discard_option == 3:
        return section | {"points": {"at": [0.0, 1.0], "values": [0.0, 0.0]}}
    lines = pattern.lines["retention"]
    section["curve"] = logistic([*lines[:2], lines[3]], "curve")
    section["curve"]["asymptote"] = parameters.translate(lines[2], (*path, "curve", "asymptote"))
    if lines[4:]:
        section["descending"] = logistic(lines[4:], "descending")
    if fishes and (lines := pattern.lines["discard_mortality"]):
        level = lines[2]
        for line in (level, *(block for _, block in level.blocks if level.block_method == 2)):
            if line.value > 1 or (line.upper > 1 and parameters.phases.estimation_phase(line)):
                parameters.findings.refuse(line.where, "a discard mortality above 1", "Bound it at 1.")
        section["discard_mortality"] = parameters.translate(level, (*path, "discard_mortality"))
        section["discard_survival"] = logistic([*lines[:2], lines[3]], "discard_survival")
    return section
