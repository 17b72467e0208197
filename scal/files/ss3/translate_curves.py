"""The equation of each of SS3's selectivity patterns, as a form of the model file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scal.files.ss3.control_selectivity import Pattern
from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.bins import bin_edges
from scal.spec.section import KeyPath, dotted

_UNUSED = -999
"""At or below this, a value is a code and not a parameter."""
_AS_FEMALES = -1000
_NO_SLOPE = 0.99e30


@dataclass(frozen=True)
class CurveSource:
    pattern: Pattern
    path: KeyPath
    data: Data
    parameters: Parameters

    @property
    def lines(self) -> list[ParameterLine]:
        return self.pattern.lines["curve"]

    @property
    def by_length(self) -> bool:
        return self.path[-1] == "selectivity"

    @property
    def edges(self) -> np.ndarray:
        """The lower edges of the bins, or the ages."""
        return self.data.population_bins if self.by_length else np.arange(self.data.plus_age + 1.0)

    def edge(self, number: float) -> float:
        """Of a bin counted from 1, or of an age. One beyond the model's is the nearest."""
        return float(self.edges[np.clip(int(number) - self.by_length, 0, len(self.edges) - 1)])

    def keys(self, keys: Sequence[str], lines: Sequence[ParameterLine] | None = None) -> Setting:
        return self.parameters.translate_each(keys, self.lines if lines is None else lines, self.path)

    def constants(self, lines: Sequence[ParameterLine], role: str) -> list[float]:
        return [self.parameters.constant(line, role) for line in lines]

    def mean_of(self, lines: Sequence[ParameterLine], least: float = 0) -> list[float]:
        first, last = (self.edge(number) for number in self.constants(lines, "the range that scales a curve"))
        return [max(first, least), max(first, last, least)]

    def refuse(self, option: str, remedy: str = "") -> None:
        self.parameters.findings.refuse(self.pattern.where, option, remedy)


def equation(source: CurveSource) -> Setting:
    """Of any pattern but a mirror."""
    return _FORMS[source.pattern.code](source)


def bin_window(pattern: Pattern, data: Data) -> Setting:
    edges = data.population_bins
    first, last = pattern.limits
    return without_none(
        minimum=edges[min(first, len(edges)) - 1] if first > 1 else None,
        maximum=edges[last] if 0 < last < len(edges) else None,
    )


def _flat(source: CurveSource) -> Setting:
    pattern = source.pattern
    if not pattern.code:
        return {"form": "flat"}
    if source.by_length:
        return {"form": "flat"} | bin_window(pattern, source.data)
    first, last = pattern.limits or (1, source.data.plus_age)
    return without_none(
        form="flat",
        minimum=first if first > 0 else None,
        maximum=last if last < source.data.plus_age else None,
    )


def _offsets(source: CurveSource, keys: list[str | None]) -> Setting:
    if source.pattern.male_option < 3:
        return {}
    sex = "male" if source.pattern.male_option == 3 else "female"
    pairs = zip(keys, source.pattern.lines["offsets"], strict=True)
    return {
        sex: {key: source.parameters.translate(line, (*source.path, sex, key)) for key, line in pairs if key}
    }


def _is_code(line: ParameterLine, parameters: Parameters) -> bool:
    """Whether the line holds a code in place of a value. A code must be the same in every year."""
    is_code = line.value <= _UNUSED
    blocks = [block for _, block in line.blocks]
    if is_code:
        neutral = line.value if line.block_method == 2 else 0.0
        changes = (
            line.link or line.trend or line.coefficient or any(block.value != neutral for block in blocks)
        )
        changes = changes or any(parameters.phases.estimation_phase(part) for part in (line, *blocks))
    else:
        changes = line.block_method == 2 and any(block.value <= _UNUSED for block in blocks)
    if changes:
        option = "estimating a code of -999 or less, or switching it on and off in time"
        parameters.findings.refuse(line.where, option, "Fix it at one code in all years, or give it values.")
    return is_code


def _logistic(source: CurveSource) -> Setting:
    section = source.parameters.translate_each(
        ("midpoint", "width"), source.lines, source.path, positive=["width"]
    )
    return {"form": "logistic"} | section | _offsets(source, ["midpoint", "width", "height"])


def _double_normal(source: CurveSource) -> Setting:
    *shape, start, end = source.lines
    code = source.pattern.code
    section = {"form": "double_normal"} | source.keys(("peak", "top", "ascending", "descending"), shape)
    for key, line in (("start", start), ("end", end)):
        if not _is_code(line, source.parameters):
            section |= source.keys([key], [line])
    if code in (2, 23) and "end" in section:
        section["end_is"] = "height" if code == 23 else "absolute_logit"
    # A code below -1000 counts bins from 1, or ages from 0.
    edges = source.edges
    sampled = source.data.length_bins
    if start.value < -1000:
        position = min(-1000 - int(start.value) - source.by_length, len(edges))
        section["negligible_below"] = np.append(edges, edges[-1] + 1)[position]
        section["minimum"] = None
    elif source.by_length and len(sampled) and sampled[0] > edges[0]:
        section["taper_below"] = sampled[0]
    if end.value < -1000:
        section["flat_above"] = source.edge(-1000 - int(end.value))
    keys = [
        "peak",
        "ascending",
        "descending",
        "end" if "end" in section else None,
        "height",
    ]
    return section | _offsets(source, keys)


def _plateau_logistic(source: CurveSource) -> Setting:
    if source.by_length and source.pattern.special:
        source.refuse("pattern 8 with its end at the plus group's length", "Set its special value to 0.")
    keys = (
        "peak",
        "start",
        "inflection",
        "slope",
        "end",
        "descending_inflection",
        "descending_slope",
        "plateau",
    )
    return without_none(
        form="plateau_logistic", join={8: 10.0, 18: 30.0}.get(source.pattern.code)
    ) | source.keys(keys)


def _double_logistic(source: CurveSource) -> Setting:
    *shape, first, share = source.lines
    keys = ("midpoint", "slope", "descending_midpoint", "descending_slope", "midpoint_share")
    start = source.edge(source.parameters.constant(first, "the first selected age or bin"))
    return (
        {"form": "double_logistic"}
        | source.keys(keys, [*shape, share])
        | without_none(
            negligible_below=unless(source.edges[0], start), added=1e-6 if source.by_length else None
        )
    )


def _formula(form: str, *keys: str) -> Callable[[CurveSource], Setting]:
    return lambda source: {"form": form} | source.keys(keys)


def _by_age(source: CurveSource, key: str, lines: Sequence[ParameterLine], first_age: int) -> Setting:
    """A table of parameters from `first_age` on. A code repeats the one before, or is 0 if there is none."""
    table: Setting = {}
    last: Setting | float = 0.0
    for age, line in enumerate(lines[: source.data.plus_age + 1 - first_age], start=first_age):
        path = (*source.path, key, str(age))
        if not _is_code(line, source.parameters):
            table[str(age)] = source.parameters.translate(line, path)
            last = {"same_as": dotted(path)}
        elif key.startswith("male_") and line.value == _AS_FEMALES:
            females = source.lines[source.lines.index(line) - len(lines)]
            if females.value <= _UNUSED:
                source.refuse(
                    "a males' code that copies a females' code", "Give the females a value at that age."
                )
            last = {"same_as": dotted((*source.path, key.removeprefix("male_"), str(age)))}
            table[str(age)] = last
        else:
            table[str(age)] = last
    return table


def _random_walk(source: CurveSource) -> Setting:
    """Patterns 17 and 41. The line for age 0 has no step, and leading codes of -1000 set selectivity to 0."""
    special = source.pattern.special
    lines = source.lines[2:] if source.pattern.code == 41 else source.lines
    steps = _by_age(source, "steps", lines[1:], 1)
    leading = next((age for age, line in enumerate(lines[1:], start=1) if line.value > _UNUSED), len(lines))
    steps = {age: step for age, step in steps.items() if int(age) >= leading}
    first = next((age for age, line in enumerate(lines) if line.value != -1000), len(lines))
    window = without_none(minimum=unless(0, first), maximum=-special if special < 0 else None)
    section: Setting = {"form": "random_walk", "steps": steps} if steps else {"form": "flat"}
    if source.pattern.code == 41 and steps:
        section["mean_of"] = source.mean_of(source.lines[:2])
        if special and section["mean_of"][1] > abs(special):
            source.refuse(
                "a curve that is scaled by ages beyond its last parameter", "Lower the last of those ages."
            )
    return section | window


def _logit_at_age(source: CurveSource) -> Setting:
    first = next((age for age, line in enumerate(source.lines) if line.value > _UNUSED), 0)
    if (
        source.pattern.first_age > first
        and source.lines[min(source.pattern.first_age, len(source.lines) - 1)].value <= _UNUSED
    ):
        source.refuse("a code at the first selected age of pattern 14", "Give that age a value.")
    values = _by_age(source, "values", source.lines[first:], first)
    return without_none(
        form="logit_at_age", values=values, minimum=unless(0, max(first, source.pattern.first_age))
    )


def _by_age_and_sex(source: CurveSource) -> Setting:
    """Patterns 44 and 45."""
    count = source.pattern.special
    first = int(source.parameters.constant(source.lines[0], "the first selected age"))
    is_walk = source.pattern.code == 44
    key = "steps" if is_walk else "values"
    start = 2 + source.data.sex_count
    section = without_none(
        form="random_walk" if is_walk else "logit_at_age",
        top=None if is_walk else 8.0,
        minimum=unless(0, first),
        mean_of=source.mean_of(source.lines[1:3]),
    )
    last = first + count - (not is_walk)
    if not 0 <= first <= section["mean_of"][0] <= section["mean_of"][1] <= last <= source.data.plus_age:
        source.refuse("a curve that is scaled by ages outside its own, or that runs beyond the plus age")
    section[key] = _by_age(source, key, source.lines[start : start + count], first + is_walk)
    if source.data.sex_count == 2:
        section[f"male_{key}"] = _by_age(
            source, f"male_{key}", source.lines[start + count :], first + is_walk
        )
        section |= source.keys(["male_log_height"], source.lines[3:4])
    return section


def _knots(source: CurveSource, knots: Sequence[float], lines: Sequence[ParameterLine]) -> Setting:
    if np.any(np.diff(knots) <= 0) or knots[0] < 0:
        source.refuse("knots that do not rise from 0 or more", "List them from the least to the greatest.")
    keys = [repr(float(knot)).removesuffix(".0") for knot in knots]
    return source.parameters.translate_each(keys, lines, (*source.path, "values"))


def _spline(source: CurveSource) -> Setting:
    is_scaled = source.pattern.code == 42
    code_line, start, end, *rest = source.lines[2:] if is_scaled else source.lines
    code = source.parameters.constant(code_line, "a spline's code")
    if code % 10:
        remedy = "Use the control.ss_new that SS3 writes, which has the knots and the code 0."
        source.refuse(f"knots that SS3 places from the data (spline code {code:g})", remedy)
    count = source.pattern.special
    section = {
        "form": "spline",
        "values": _knots(source, source.constants(rest[:count], "a knot"), rest[count:]),
    }
    for key, line in (("start_slope", start), ("end_slope", end)):
        if line.value <= _NO_SLOPE:
            section |= source.keys([key], [line])
    mean_of = source.mean_of(source.lines[:2], source.pattern.first_age) if is_scaled else None
    return section | without_none(zero_before_knots=code >= 10 or None, mean_of=mean_of)


def _log_segments(source: CurveSource) -> Setting:
    """Patterns 6 and 43. SS3 steps from knot to knot, by at most one for each bin, and so does this."""
    is_scaled = source.pattern.code == 43
    lines = source.lines[2:] if is_scaled else source.lines
    knot, last = source.constants(lines[:2], "the first or last knot")
    edges = bin_edges(list(source.edges))
    midpoints = (edges[1:] + edges[:-1]) / 2
    spacing = (last - knot) / (source.pattern.special - 1)
    visited = [(knot, 2)]
    for midpoint in midpoints:
        if knot <= midpoint and (midpoint == knot or midpoint <= last):
            knot, number = (
                (knot + spacing, visited[-1][1] + 1) if knot + spacing <= last else (last, visited[-1][1])
            )
            if knot < midpoint or number >= len(lines):
                source.refuse("knots that are closer together than the length bins", "Give fewer knots.")
                break
            visited += [(knot, number)] if knot > visited[-1][0] else []
    if midpoints[-1] > last > visited[-1][0]:
        source.refuse("knots that are closer together than the length bins", "Give fewer knots.")
    used = {number: at for at, number in reversed(visited)}
    values = _knots(source, sorted(used.values()), [lines[number] for number in sorted(used)])
    if visited[0][0] > midpoints[0]:
        values = {f"{midpoints[0]:.12g}": -10.0} | values
    return without_none(
        form="segments", values=values, mean_of=source.mean_of(source.lines[:2]) if is_scaled else None
    )


def _plain_segments(source: CurveSource) -> Setting:
    count = source.pattern.special
    values = _knots(source, source.constants(source.lines[:count], "a knot"), source.lines[count:])
    return {"form": "segments", "in_logs": False, "at": "lower_edges", "values": {"0": 0.0} | values}


_FORMS: dict[int, Callable[[CurveSource], Setting]] = {
    **dict.fromkeys((0, 10, 11), _flat),
    **dict.fromkeys((1, 12), _logistic),
    **dict.fromkeys((2, 20, 23, 24), _double_normal),
    **dict.fromkeys((6, 43), _log_segments),
    **dict.fromkeys((8, 13, 18), _plateau_logistic),
    **dict.fromkeys((9, 19), _double_logistic),
    14: _logit_at_age,
    16: _formula("rising_normal", "peak", "ascending"),
    **dict.fromkeys((17, 41), _random_walk),
    21: _plain_segments,
    22: _formula("half_normals", "peak", "top", "ascending", "descending"),
    **dict.fromkeys((25, 26), _formula("exponential_logistic", "rate", "peak", "dome")),
    **dict.fromkeys((27, 42), _spline),
    **dict.fromkeys((44, 45), _by_age_and_sex),
}
