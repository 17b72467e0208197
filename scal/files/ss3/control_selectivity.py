"""The control file's selectivity section, which also holds retention and the Dirichlet parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from scal.files.ss3.data import Data
from scal.files.ss3.lines import DeviationSeries, ParameterLine, TimeVariation, read_lines
from scal.files.ss3.stream import Stream

_PATTERNS = {
    "length": (0, 1, 2, 5, 6, 8, 9, 11, 15, 21, 22, 23, 24, 25, 27, 42, 43),
    "age": (0, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 26, 27, 41, 42, 44, 45),
}
# The hundreds of an age pattern's code are its first selected age, which these patterns ignore.
_WITHOUT_FIRST_AGE = (0, 10, 11, 15, 17, 19, 41, 44, 45)
_MAX_SPECIAL = 10_000
# The number of parameter lines of each pattern, and the number added by each unit of its 'special'.
_LINE_COUNTS = {
    0: 0,
    1: 2,
    2: 6,
    5: 2,
    6: 2,
    8: 8,
    9: 6,
    10: 0,
    11: 2,
    12: 2,
    13: 8,
    15: 0,
    16: 2,
    18: 8,
    19: 6,
}
_LINE_COUNTS |= {20: 6, 21: 0, 22: 4, 23: 6, 24: 6, 25: 3, 26: 3, 27: 3, 42: 5, 43: 4}
_LINES_PER_SPECIAL = {6: 1, 21: 2, 27: 2, 42: 2, 43: 1}
_DOUBLE_NORMAL = ("peak", "top_logit", "ascend_se", "descend_se", "start_logit", "end_logit")
_LABELS = {
    1: ("Size_inflection", "Size_95%width"),
    11: ("minage@sel=1", "maxage@sel=1"),
    12: ("Age_inflection", "Age_95%width"),
    20: tuple(f"Age_DblN_{name}" for name in _DOUBLE_NORMAL),
    2: tuple(f"Size_DblN_{name}" for name in _DOUBLE_NORMAL),
    24: tuple(f"Size_DblN_{name}" for name in _DOUBLE_NORMAL),
}
_RETENTION = ("infl", "width", "asymptote_logit", "maleoffset", "dome_infl", "dome_width", "dome_maleoffset")
_DISCARD_MORTALITY = ("infl", "width", "level_old", "male_offset")


@dataclass
class TwoDimensional:
    """Deviations by year and by age or length bin."""

    by_position: dict[int, DeviationSeries]
    """By age, or by the number of the bin."""
    sds: list[ParameterLine]
    """From the first position on. The last holds for the rest."""
    correlations: list[ParameterLine]
    """Of years and of positions, if there are any."""
    before: int
    afterwards: int


@dataclass
class Pattern:
    """One fleet's selectivity by length or by age."""

    code: int
    discard_option: int
    male_option: int
    special: int
    where: str
    lines: dict[str, list[ParameterLine]] = field(default_factory=dict)
    """The parameter lines by group: "curve", "retention", "discard_mortality" and "offsets"."""
    limits: tuple[int, ...] = ()
    """The first and last bin or age of pattern 5 or 11."""
    first_age: int = 0
    deviations: TwoDimensional | None = None


class Selectivities:
    def __init__(self, file: Stream, data: Data, variation: TimeVariation, autogeneration: int) -> None:
        self.by_length = [_pattern(file, "length", fleet, data) for fleet in range(len(data.fleets))]
        self.by_age = [_pattern(file, "age", fleet, data) for fleet in range(len(data.fleets))]
        self.lines: list[ParameterLine] = []
        for axis, patterns in (("length", self.by_length), ("age", self.by_age)):
            for fleet, pattern in enumerate(patterns):
                for name, labels in _labels(pattern, axis, fleet, data).items():
                    pattern.lines[name] = read_lines(file, labels)
                    self.lines += pattern.lines[name]
                if pattern.code in (5, 11):
                    pattern.limits = tuple(_limit(line, file) for line in pattern.lines["curve"])
                if retention := pattern.lines["retention"]:
                    _as_logit(retention[2], file)
        theta_lines = [read_lines(file, [label] * count) for label, count in data.thetas]
        self.thetas = [lines[0] for lines in theta_lines]
        self.lines += [line for lines in theta_lines for line in lines]
        for line in self.thetas:
            if line.varies:
                file.findings.refuse(line.where, "a Dirichlet parameter that varies in time")
        self.lines += variation.read(self.lines, autogeneration)
        if file.switch("the switch for 2D autoregressive selectivity"):
            while (row := file.row("the settings of 2D selectivity", 11, integers=range(11)))[0] >= 0:
                self._read_two_dimensional(file, data, variation, [int(value) for value in row])

    def _read_two_dimensional(
        self, file: Stream, data: Data, variation: TimeVariation, row: list[int]
    ) -> None:
        (
            fleet,
            first_year,
            last_year,
            first,
            last,
            last_sd,
            has_correlations,
            axis,
            phase,
            before,
            afterwards,
        ) = row
        positions = range(1, len(data.population_bins) + 1) if axis == 1 else range(data.plus_age + 1)
        years = range(first_year, last_year + 1)
        is_inside = (
            years
            and first <= last
            and {first, last} <= set(positions)
            and {first_year, last_year} <= set(variation.years)
        )
        if not (
            is_inside
            and 1 <= fleet <= len(data.fleets)
            and axis in (1, 2)
            and {before, afterwards} <= {0, 1, 3}
        ):
            file.fail(
                "these are not a fleet, years, and ages or bins of the model, "
                "with codes of 0, 1 or 3 for other years"
            )
        where = file.where
        name = data.fleets[fleet - 1].name
        kind = "LEN" if axis == 1 else "AGE"
        positions = range(first, last + 1)
        sds = read_lines(
            file,
            [
                f"sigmasel_{name}({fleet})_{kind}({n})"
                for n in range(first, min(max(last_sd, first), last) + 1)
            ],
            7,
        )
        correlations = read_lines(
            file, [f"rho_{key}_{name}({fleet})" for key in ("yr", kind) if has_correlations == 1], 7
        )
        for line in correlations:
            line.phase = -1
        self.lines += [*sds, *correlations]
        key = variation.next_key()
        by_position = {
            position: DeviationSeries(
                years,
                [f"{name}_ARDEV_y{year}_{kind[0]}{position}" for year in years],
                [0.0] * len(years),
                phase,
                (-10, 10),
                where,
                key,
                first_element=position - first,
                stride=len(positions),
            )
            for position in positions
        }
        variation.series += by_position.values()
        pattern = (self.by_length if axis == 1 else self.by_age)[fleet - 1]
        pattern.deviations = TwoDimensional(by_position, sds, correlations, before, afterwards)


def _limit(line: ParameterLine, file: Stream) -> int:
    """A first or last bin or age. SS3 takes it from the control file, and never estimates or varies it."""
    if line.phase >= 0 or line.varies or line.value % 1:
        file.findings.notes.append(
            f"{line.label} is a limit, so as in SS3 it is {int(line.value)} in all years."
        )
    line.phase = -99
    line.prior_type = 0
    return int(line.value)


def _pattern(file: Stream, axis: str, fleet: int, data: Data) -> Pattern:
    name = data.fleets[fleet].name
    code, discard_option, male_option, special = map(
        int, file.row(f"a fleet's {axis} selectivity", 4, integers=range(4))
    )
    if code >= 100 and axis == "age" and code % 100 in _WITHOUT_FIRST_AGE and male_option in (1, 2):
        file.refuse(f"a first age that only one sex has (pattern {code} with male option {male_option})")
    if code >= 100 and (axis == "length" or code % 100 in _WITHOUT_FIRST_AGE):
        code = file.read_as(f"the {axis} selectivity pattern", code, code % 100)
    male_option = file.read_as("the male option", male_option, max(male_option, 0))
    if code % 100 not in _PATTERNS[axis] or code < 0 or not -fleet <= discard_option <= 4 or male_option > 4:
        file.fail(
            f"SS3 has no {axis} selectivity {code} with discard option {discard_option} "
            f"and male option {male_option}"
        )
    if abs(special) > _MAX_SPECIAL and code % 100 in (*_LINES_PER_SPECIAL, 17, 41, 44, 45):
        file.fail(f"{name}'s {axis} selectivity has the special value {special}")
    if male_option > 2 and (data.sex_count == 1 or code % 100 not in (1, 2, 20, 24)):
        file.fail(
            f"pattern {code} in a model of {data.sex_count} sexes takes no male option {male_option}",
            "Set it to 0.",
        )
    if code in (5, 15) and not 1 <= special <= fleet:
        file.fail(f"{name} mirrors fleet {special}", "It must mirror an earlier fleet.")
    if special < {6: 2, 21: 2, 27: 3, 42: 3, 43: 2, 44: 1, 45: 1}.get(code % 100, special):
        file.fail(
            f"{name}'s {axis} selectivity {code} has too few knots or ages ({special})",
            "Raise its special value.",
        )
    return Pattern(code % 100, discard_option, male_option, special, file.where, first_age=code // 100)


def _labels(pattern: Pattern, axis: str, fleet: int, data: Data) -> dict[str, list[str]]:
    code = pattern.code % 100
    special = pattern.special
    name = data.fleets[fleet].name
    if code in (14, 17, 41):
        count = (abs(special) if special and code != 14 else data.plus_age) + (3 if code == 41 else 1)
    elif code in (44, 45):
        count = 2 + data.sex_count * (1 + special)
    else:
        count = _LINE_COUNTS[code] + _LINES_PER_SPECIAL.get(code, 0) * special
    kind = "Size" if axis == "length" else "Age"
    groups = {
        "curve": (_LABELS.get(code) if (code, axis) != (11, "length") else None)
        or [f"{kind}Sel_P{number + 1}" for number in range(count)],
        "retention": [
            f"Retain_{axis[0].upper()}_{key}"
            for key in _RETENTION[: {1: 4, 2: 4, 4: 7}.get(pattern.discard_option, 0)]
        ],
        "discard_mortality": [
            f"DiscMort_{axis[0].upper()}_{key}"
            for key in _DISCARD_MORTALITY
            if pattern.discard_option in (2, 4)
        ],
    }
    labels = {group: [f"{label}_{name}({fleet + 1})" for label in stems] for group, stems in groups.items()}
    keys: tuple[str, ...]
    if not pattern.male_option:
        keys = ()
    elif pattern.male_option <= 2:
        keys = ("Dogleg", "atZero", "atDogleg", "atMaxage")
    elif code == 1:
        keys = ("Infl", "Slope", "Scale")
    else:
        keys = ("Peak", "Ascend", "Descend", "Final", "Scale")
    sex = "Fem" if pattern.male_option in (2, 4) else "Male"
    if axis == "length":
        labels["offsets"] = [f"SzSel_{sex}_{key}_{name}({fleet + 1})" for key in keys]
    else:
        labels["offsets"] = [f"AgeSel_{fleet + 1}{sex}_{key}_{name}" for key in keys]
    return labels


def _as_logit(line: ParameterLine, file: Stream) -> None:
    """Convert retention's asymptote to a logit, as SS3 does if its lower bound is not negative.

    Early releases gave it as a proportion.
    """
    if line.lower < 0:
        return

    def converted(share: float) -> float:
        if not line.lower < share < line.upper:
            return -10.0 if share <= line.lower else 10.0
        return math.log(share / (1 - share)) if share < 1 else 999.0

    line.value = converted(line.value)
    line.prior_mean = converted(line.prior_mean)
    line.lower = -10
    line.upper = 10
    file.findings.notes.append(
        f"{line.label} has no negative bound, so it is converted to a logit, as in SS3."
    )
