"""The control file's parameter lines, with the further lines that make them vary in time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError, Problem

_BLOCK_LABELS = ("mult", "add", "repl", "delta")
_DEVIATION_LABELS = {1: "mult", 2: "add", 3: "rwalk", 4: "MRrwalk", 5: "MRrwalk_bnd", 6: "reg_rwalk"}
_TREND_LABELS = {
    -1: ("Final_LogstOffset", "Infl_LogstOffset"),
    -2: ("Final_direct_", "Infl_yr_"),
    -3: ("Final_frac_", "Infl_frac_"),
}
_GENERATED = -12345
_CODES = range(5, 14)
"""The columns of a line, from its prior type on, that hold whole numbers."""


@dataclass(eq=False)
class DeviationSeries:
    """A vector of deviations."""

    years: range
    labels: list[str]
    values: list[float]
    phase: int
    bounds: tuple[float, float]
    where: str
    par_key: str = ""
    first_element: int = 0
    stride: int = 1
    """With `first_element`: where its values lie in a block of the parameter file that others may share."""


@dataclass(eq=False)
class ParameterLine:
    label: str
    where: str
    lower: float
    upper: float
    value: float
    prior_mean: float
    prior_sd: float
    prior_type: int
    phase: int
    covariate_code: int = 0
    link: int = 0
    first_year: int = 0
    last_year: int = 0
    deviation_phase: int = 0
    design: int = 0
    block_method: int = 0
    par_key: str = ""
    has_soft_bounds: bool = False
    has_idle_code: bool = False
    """Whether the line had a code of time variation that has no effect, which was reset to 0."""
    blocks: list[tuple[range, ParameterLine]] = field(default_factory=list)
    trend: list[ParameterLine] = field(default_factory=list)
    coefficient: ParameterLine | None = None
    covariate_midpoint: ParameterLine | None = None
    deviations: tuple[ParameterLine, DeviationSeries] | None = None
    """The line of the deviations' SD, and their series."""
    correlation: ParameterLine | None = None

    @property
    def deviation_kind(self) -> int:
        """The link from 1 to 6, without the tens that hold the last value or count the log of the SD."""
        return self.link % 10

    @property
    def varies(self) -> bool:
        return bool(self.design or self.covariate_code or self.link)

    def hold_constant(self, findings: Findings) -> None:
        """Remove the time variation of a parameter for which SS3 ignores it."""
        if self.varies:
            findings.notes.append(f"{self.label} does not vary in time, as in SS3, whatever its line says.")
        self.design = 0
        self.covariate_code = 0
        self.link = 0

    def settings(self) -> list[float]:
        return [
            self.lower,
            self.upper,
            self.value,
            self.prior_mean,
            self.prior_sd,
            self.prior_type,
            self.phase,
        ]


def change_years(line: ParameterLine, data: Data) -> set[int]:
    """The years in which SS3 takes the parameter to have changed."""
    years = {year for span, _ in line.blocks for year in (span.start, span.stop)}
    if line.trend:
        years |= set(range(data.years[0] - 1, data.years.stop + 1))
    if line.deviations:
        years |= {*line.deviations[1].years, line.deviations[1].years.stop}
    given = data.covariates.values[data.covariates.values[:, 1] == line.covariate_code % 100, 0]
    given = given[given >= data.years[0] - 1]
    return years | set(range(int(given.min()), int(given.max()) + 2)) if len(given) else years


def _line(file: Stream, label: str, row: Sequence[float]) -> ParameterLine:
    lower, upper, value, mean, sd = map(float, row[:5])
    line = ParameterLine(label, f"{file.where} ({label})", lower, upper, value, mean, sd, *map(int, row[5:]))  # type: ignore[arg-type]
    if line.prior_type not in range(7):
        if line.prior_type != -1:  # the code for no prior in 3.24
            file.note_unusual(f"the prior type {line.prior_type} is read as no prior")
        line.prior_type = 0
    if line.link < 0:
        line.link = file.read_as("a deviation link", line.link, 0)
        line.has_idle_code = True
    if line.covariate_code > 0 and line.covariate_code // 100 not in range(1, 5):
        file.note_unusual(
            f"the environment code {line.covariate_code} has no link from 1 to 4, and does nothing"
        )
        line.covariate_code = 0
        line.has_idle_code = True
    if line.phase == -9999:
        file.refuse(f"values from profilevalues.ss (the phase of {label})")
    return line


def read_lines(file: Stream, labels: Sequence[str], width: int = 14) -> list[ParameterLine]:
    return [
        _line(file, label, list(file.row(f"the line of {label}", width, truncated=_CODES[: width - 5])))
        for label in labels
    ]


@dataclass
class TimeVariation:
    """Reads the lines that follow a section for its parameters that vary in time."""

    file: Stream
    designs: list[list[range]]
    years: range
    """The model's years and the forecast's."""
    last_year: int
    """Of the model."""
    covariate_count: int
    series: list[DeviationSeries] = field(default_factory=list)

    def read(self, lines: Sequence[ParameterLine], autogeneration: int) -> list[ParameterLine]:
        """The added lines. An `autogeneration` code of 0 generates them all, and 2 those that are marked."""
        added: list[ParameterLine] = []

        def next_line(label: str, default: Sequence[float]) -> ParameterLine:
            if autogeneration < 0:
                self.file.fail(f"the autogeneration code for {label} is {autogeneration}", "Give 0, 1 or 2.")
            row = (
                list(self.file.row(f"the line of {label}", 7, truncated=_CODES[:2]))
                if autogeneration
                else [_GENERATED]
            )
            added.append(
                _line(self.file, label, default if autogeneration != 1 and row[0] == _GENERATED else row)
            )
            return added[-1]

        for line in lines:
            for years, label, default in self._blocks(line):
                line.blocks.append((years, next_line(label, default)))
            line.trend = [next_line(*label_and_default) for label_and_default in self._trend(line)]
            covariate_lines = [next_line(*label_and_default) for label_and_default in self._covariate(line)]
            if len(covariate_lines) == 2:
                line.covariate_midpoint = covariate_lines[0]
            line.coefficient = covariate_lines[-1] if covariate_lines else None
            if line.link > 0:
                sd = next_line(f"{line.label}_dev_se", (0.0001, 2, 0.5, 0.5, 0.5, 6, -5))
                line.correlation = next_line(f"{line.label}_dev_autocorr", (-0.99, 0.99, 0, 0, 0.5, 6, -6))
                line.deviations = sd, self._deviations(line)
        return added

    def _blocks(self, line: ParameterLine) -> Iterator[tuple[range, str, Sequence[float]]]:
        if line.design > len(self.designs) or (line.design > 0 and line.block_method not in range(4)):
            what = f"there is no block design {line.design} with function {line.block_method}"
            raise InputError(
                Problem(line.where, what, f"There are {len(self.designs)} designs; functions are 0 to 3.")
            )
        elif line.design > 0:
            ends = [end - line.value for end in (line.lower, line.upper)]
            if line.block_method == 0 and min(line.lower, line.value, line.upper) > 0:
                ends = [math.log(end / line.value) for end in (line.lower, line.upper)]
            default = (
                line.settings() if line.block_method == 2 else [*ends, 0, 0, (ends[1] - ends[0]) / 4, 6, 4]
            )
            for years in self.designs[line.design - 1]:
                yield (
                    years,
                    f"{line.label}_BLK{line.design}{_BLOCK_LABELS[line.block_method]}_{years[0]}",
                    default,
                )

    def _trend(self, line: ParameterLine) -> list[tuple[str, Sequence[float]]]:
        if line.design < -3:
            self.file.findings.refuse(line.where, f"cycles in time (block {line.design})")
        if line.design not in _TREND_LABELS:
            return []
        middle = (self.years[0] + self.last_year) / 2
        share = (line.value - line.lower) / ((line.upper - line.lower) or 1.0)
        defaults: list[Sequence[float]] = [(-4, 4, 0, 0, 0.5, 6, 4)] * 2
        if line.design == -2:
            defaults = [line.settings(), (self.years[0], self.last_year, middle, middle, 0.5, 6, 4)]
        elif line.design == -3:
            defaults = [(0.0001, 0.999, value, value, 0.5, 6, 4) for value in (share, 0.5)]
        labels = [f"{line.label}_Trend{name}" for name in (*_TREND_LABELS[line.design], "Width_yrs_")]
        return list(zip(labels, [*defaults, (1, 20, 3, 3, 3, 6, 4)], strict=True))

    def _covariate(self, line: ParameterLine) -> list[tuple[str, Sequence[float]]]:
        link, variable = divmod(abs(line.covariate_code), 100)
        if line.covariate_code and not (
            1 <= link <= 4 and (line.covariate_code < 0 or 1 <= variable <= self.covariate_count)
        ):
            what = f"{line.covariate_code} is not a link and one of {self.covariate_count} variables"
            raise InputError(Problem(line.where, what, "Write 100 times the link, plus the variable."))
        if line.covariate_code < 0:
            self.file.findings.refuse(
                line.where, f"density dependence (environment code {line.covariate_code})"
            )
        if link == 4:
            return [
                (f"{line.label}_ENV_{name}", (-0.9, 0.9, 0, 0, 0.5, 6, 4))
                for name in ("offset", "lgst_slope")
            ]
        bound = 1.8 if link == 3 else 10
        name = {1: "mult", 2: "add", 3: "add_constr"}.get(link)
        return [(f"{line.label}_ENV_{name}", (-bound, bound, 1, 1, 0.5, 6, 4))] if link else []

    def next_key(self) -> str:
        return f"parm_dev[{len({series.par_key for series in self.series}) + 1}]"

    def _deviations(self, line: ParameterLine) -> DeviationSeries:
        kind = _DEVIATION_LABELS.get(line.deviation_kind) if line.link < 40 else None
        if kind is None:
            self.file.findings.refuse(line.where, f"deviation link {line.link}")
        years = range(max(line.first_year, self.years[0]), min(line.last_year, self.years[-1]) + 1)
        if not years:
            what = f"deviations from {line.first_year} to {line.last_year} cover none of the model's years"
            raise InputError(Problem(line.where, what, "Correct the years, or set the link to 0."))
        labels = [f"{line.label}_DEV{kind}_{year}" for year in years]
        key = self.next_key()
        self.series.append(
            DeviationSeries(
                years, labels, [0.0] * len(years), line.deviation_phase, (-10, 10), line.where, key
            )
        )
        return self.series[-1]
