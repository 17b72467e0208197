"""forecast.ss. Its reference points are translated; its forecast only says how many years there are."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.stream import END, Stream

Years = tuple[int, int]
_LISTED_YEARS = -12345


class Forecast:
    def __init__(self, file: Stream, data: Data) -> None:
        self._years = data.years
        self.benchmarks = file.whole("the benchmark option", 0, 3)
        self.msy = file.whole("the MSY option", 0, 5)
        if self.msy == 5:
            file.number("the units of MEY")
            file.rows("a fleet's costs and prices", 4)
        self.spr_target, self.biomass_target = (
            file.number("the SPR target"),
            file.number("the biomass target"),
        )
        if self.benchmarks == 3:
            file.number("the biomass limit")
        years = file.row("the benchmark years", 6 if file.width() == 6 else 10)
        self.biology, self.selectivity, self.allocation = (
            self._span(file, years[n : n + 2]) for n in (0, 2, 4)
        )
        as_forecast = file.whole("the benchmark's basis of relative F", 0, 2) != 1
        self.kind = file.whole("the forecast option", -1, 5)
        self.count = self.kind + 1
        """Of years. With no forecast asked for, SS3 still makes one year of it."""
        self.relative_f: np.ndarray | None = None
        self.recruitment, self.recruitment_factor = 0, 1.0
        self.recruitment_years = (data.years[0], data.years[-1])
        self.later_selectivity: Years | None = None
        self.later_allocation: Years | None = None
        if self.kind > 0:
            allocation, relative_f = self._read_forecast(file, data)
            self.later_allocation = allocation if relative_f is None else None
            if as_forecast:
                self.allocation, self.relative_f = allocation, relative_f
        elif as_forecast:
            self.allocation = (data.years[-1], data.years[-1])
        file.finish(999 if self.kind > 0 else None)

    def _span(self, file: Stream, codes: np.ndarray) -> Years:
        """-999 is the first year, and any other code up to 0 counts back from the last."""
        first, last = self._years[0], self._years[-1]
        span = np.clip(np.where(codes == -999, first, np.where(codes <= 0, last + codes, codes)), first, last)
        if np.any(codes != np.round(codes)) or span[0] > span[1]:
            file.fail(f"{codes[0]:g} to {codes[1]:g} is not a span of years")
        return int(span[0]), int(span[1])

    def _read_forecast(self, file: Stream, data: Data) -> tuple[Years, np.ndarray | None]:
        """Returns the years of its relative F, and the relative F by fleet if that is given."""
        self.count = file.whole("the number of forecast years", 1, 1000)
        file.number("the forecast's F multiplier")
        allocation = self._read_years(file)
        if not 0 < (file.peek() or 0) < 1:  # early releases lack the option before, so that was the rule
            file.whole("the control rule", 0, 4)
        file.number("the control rule's inflection")
        if file.number("the control rule's cutoff") < 0:
            file.number("the control rule's protection level")
        if file.number("the control rule's buffer") < 0:
            while file.row("a year's buffer", 2)[0] >= 0:
                pass
        file.numbers("the forecast's loops", 2)
        self.recruitment = max(file.whole("the forecast's base recruitment", -1, 4), 0)
        factor = file.number("the multiplier of base recruitment")
        self.recruitment_factor = factor if self.recruitment in (1, 2, 4) else 1.0
        file.numbers("the control rule's anchor and the first year of caps", 2)
        if file.number("the SD of implementation error") > 0:
            file.refuse(
                "implementation error in the forecast", "Set its SD to 0; the fit does not depend on it."
            )
        file.numbers("the rebuilder's settings", 3)
        is_given = file.whole("the forecast's basis of relative F", 1, 2) == 2
        file.whole("the basis of forecast catches", 2, 6)
        relative_f = np.zeros(len(data.fleets)) if is_given else None
        if relative_f is not None:
            rows = file.rows("a fleet's relative F", 3)
            rows.require_in(1, "fishery", [n + 1 for n, fleet in enumerate(data.fleets) if fleet.fishes])
            relative_f[rows.values[:, 1].astype(int) - 1] = rows.values[:, 2]
        file.rows("a fleet's greatest catch", 2)
        file.rows("an area's greatest catch", 2)
        if groups := int(file.rows("a fleet's allocation group", 2).values[:, 1].max(initial=0)):
            file.rows("a year's allocation", 1 + groups)
        file.rows("a forecast catch", 4 + (file.whole("the basis of input catches", -1, 99) == -1))
        return allocation, relative_f

    def _read_years(self, file: Stream) -> Years:
        if file.peek() != _LISTED_YEARS:
            years = file.row("the forecast years", 4 if file.width() == 4 else 6)
            if len(years) == 6:
                self.recruitment_years = self._span(file, years[4:])
            if file.whole("the forecast's selectivity option", 0, 2) != 1:
                self.later_selectivity = self._span(file, years[:2])
            return self._span(file, years[2:4])
        file.number("the forecast years")
        allocation = self.recruitment_years = (self._years[-1], self._years[-1])
        while (row := file.row("the years of a forecast average", 4))[0] != END and row[0] <= 12:
            codes = np.array([row[2], 0 if row[3] == -999 else row[3]])
            if row[0] == 10 and row[1]:
                self.later_selectivity = self._span(file, codes)
            elif row[0] == 11:
                allocation = self._span(file, codes)
            elif row[0] == 12:
                self.recruitment_years = self._span(file, codes)
        return allocation
