"""forecast.ss: the settings of reference points, and the years and assumptions of the forecast."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.findings import at_lines
from scal.files.ss3.forecast_harvest import Harvest
from scal.files.ss3.stream import END, Stream
from scal.spec.problems import InputError, Problem

Years = tuple[int, int]
_LISTED_YEARS = -12345
MORTALITY, RECRUIT_SHARES, MOVEMENT = 1, 4, 5
"""Codes of the factors that a forecast may average."""


class Forecast:
    def __init__(self, file: Stream, data: Data) -> None:
        self._years = data.years
        benchmarks = file.integer("the benchmark option")
        self.benchmarks = file.read_as(
            "the benchmark option", benchmarks, 1 if benchmarks > 3 else max(benchmarks, 0)
        )
        self.msy_option = file.integer("the MSY option")
        if self.msy_option == 5:
            file.number("the units of MEY")
            while file.row("a fleet's costs and prices", 4)[0] > END:
                pass
        self.spr_target = _read_target(file, "the SPR target")
        self.biomass_target = _read_target(file, "the biomass target")
        if self.benchmarks == 3:
            limit = file.number("the biomass limit")
            file.findings.notes.append(
                f"forecast.ss: the reference points of the biomass limit {limit:g} are not computed."
            )
        width = 6 if file.has_older_width(6, width_after=1) else 10
        years = file.row("the benchmark years", width, integers=range(width))
        years_line = file.line
        as_forecast = file.code("the benchmark's basis of relative F", (1, 2), otherwise=2) == 2
        kind = file.integer("the forecast option")
        self.option = file.read_as("the forecast option", kind, max(kind, -1))
        self.year_count = self.option + 1
        """The number of forecast years. Option 0, for no forecast, still makes one year in SS3."""
        if not self.benchmarks and self.option in (1, 2, 3):  # these forecasts need the benchmarks
            self.benchmarks = 1
        is_used = self.benchmarks > 0
        self.biology = self._span(file, years[0:2], years_line, is_used)
        self.selectivity = self._span(file, years[2:4], years_line, is_used)
        self.allocation = self._span(file, years[4:6], years_line, is_used and not as_forecast)
        self.distribution = self.biology
        """The years of the recruits' shares and of movement."""
        if width > 6:
            self.distribution = self._span(file, years[6:8], years_line, False)
        self.relative_f: np.ndarray | None = None
        self.implementation_sd = 0.0
        self.recruitment = 0
        self.recruitment_factor = 1.0
        self.recruitment_years = (data.years[0], data.years[-1])
        self.later_selectivity: Years | None = None
        self.later_allocation: Years | None = None
        self.later_relative_f: np.ndarray | None = None
        self.averaged: dict[int, Years] = {}
        """By the code of a factor of the biology: the years whose mean the forecast takes."""
        self.harvest = Harvest()
        if self.option > 0:
            allocation, relative_f = self._read_forecast(file, data)
            self.later_allocation = allocation if relative_f is None else None
            self.later_relative_f = relative_f
            if as_forecast:
                self.allocation = allocation
                self.relative_f = relative_f
        elif as_forecast:
            self.allocation = (data.years[-1], data.years[-1])
        file.finish(999 if self.option > 0 else None)

    @property
    def fished_fleets(self) -> set[int]:
        """The numbers of the fleets that are given a relative F, a catch or an F in the forecast."""
        rows = self.harvest.catches.values
        numbers = set(rows[rows[:, 3] > 0, 2].astype(int).tolist())
        if self.later_relative_f is None:
            return numbers
        return numbers | set((np.flatnonzero(self.later_relative_f.any(axis=1)) + 1).tolist())

    def _span(self, file: Stream, codes: np.ndarray, line: int, is_used: bool = True) -> Years:
        """-999 is the first year, and any other code up to 0 counts back from the last."""
        first = self._years[0]
        last = self._years[-1]
        stated = np.where(codes == -999, first, np.where(codes <= 0, last + codes, codes))
        start, end = np.clip(stated, first, last).astype(int).tolist()
        if start > end and is_used:
            what = f"{codes[0]:g} to {codes[1]:g} is not a span of years"
            raise InputError(Problem(at_lines(file.source, [line]), what, "Give the earlier year first."))
        if start > end:
            file.findings.notes.append(
                f"forecast.ss, line {line}: {codes[0]:g} to {codes[1]:g} is not a span of years. "
                "SS3 does not use it, and scal takes the last year."
            )
            return last, last
        if [start, end] != stated.tolist():
            file.note_unusual(
                f"the years {stated[0]:g} to {stated[1]:g} are read as {start} to {end}", [line]
            )
        return start, end

    def _read_forecast(self, file: Stream, data: Data) -> tuple[Years, np.ndarray | None]:
        """Returns the years of its relative F, and the relative F by [fleet, season] if that is given."""
        self.year_count = file.integer("the number of forecast years", 1, 1000)
        harvest = self.harvest
        harvest.f_multiplier = file.number("the forecast's F multiplier")
        allocation = self._read_years(file)
        harvest.read_rule(file)
        self._read_recruitment(file)
        harvest.anchor, first_cap_year = file.numbers(
            "the control rule's anchor and the first year of caps", 2
        ).tolist()
        harvest.first_cap_year = int(first_cap_year)
        self.implementation_sd = max(file.number("the SD of implementation error"), 0.0)
        file.numbers("the rebuilder's settings", 3)
        is_given = file.integer("the forecast's basis of relative F", 1, 2) == 2
        harvest.quota_basis = file.integer("the basis of forecast catches", 2, 6)
        relative_f = np.zeros((len(data.fleets), data.seasons)) if is_given else None
        if relative_f is not None:
            rows = file.rows("a fleet's relative F", 3, truncated=(0, 1))
            rows.require_in(0, "season", range(1, data.seasons + 1))
            rows.require_in(1, "fishery", [n + 1 for n, fleet in enumerate(data.fleets) if fleet.fishes])
            season, fleet = rows.values[:, :2].astype(int).T - 1
            relative_f[fleet, season] = rows.values[:, 2]
        harvest.read_limits_and_catches(file)
        return allocation, relative_f

    def _read_recruitment(self, file: Stream) -> None:
        """SS3 compares the option with 3 and 4 before it truncates it."""
        code = file.number("the forecast's base recruitment")
        self.recruitment = file.read_as(
            "the forecast's base recruitment", code, int(code) if 0 <= code < 5 else 0
        )
        factor = file.number("the multiplier of base recruitment")
        self.recruitment_factor = factor if self.recruitment in (1, 2) or code == 4 else 1.0
        if factor not in (0, self.recruitment_factor):
            file.note_unusual(f"base recruitment option {code:g} does not use the multiplier {factor:g}")

    def _read_years(self, file: Stream) -> Years:
        if file.peek() != _LISTED_YEARS:
            width = 4 if file.has_older_width(4, width_after=1) else 6
            years = file.row("the forecast years", width, integers=range(width))
            line = file.line
            if width == 6:
                self.recruitment_years = self._span(file, years[4:], line)
            if not file.switch("the forecast's selectivity option", on_if_negative=True):
                self.later_selectivity = self._span(file, years[:2], line)
            return self._span(file, years[2:4], line)
        file.number("the forecast years")
        allocation = (self._years[-1], self._years[-1])
        self.recruitment_years = allocation
        while True:
            row = file.row("the years of a forecast average", 4, truncated=range(4))
            if row[0] == END or row[0] > 12:
                break
            start = self._span(file, row[[2, 2]], file.line)[0]
            end = self._years[-1] if row[3] == -999 else self._span(file, row[[3, 3]], file.line)[0]
            span = start, file.read_as("the last year of a forecast average", end, max(start, end))
            if row[0] == 10:
                self.later_selectivity = span if row[1] == 1 else None
            elif row[0] == 11:
                allocation = span
            elif row[0] == 12:
                self.recruitment_years = span
            elif row[1] == 1:
                self.averaged[int(row[0])] = span
            else:
                self.averaged.pop(int(row[0]), None)
        return allocation


def _read_target(file: Stream, name: str) -> float:
    target = file.number(name)
    if not 0 < target < 1:
        file.findings.notes.append(
            f"forecast.ss: {name} {target:g} is not between 0 and 1, so it has no reference points."
        )
    return target
