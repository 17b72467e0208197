"""The control file. Its larger sections are read in separate modules."""

from __future__ import annotations

import collections

import numpy as np

from scal.files.ss3.control_biology import Biology, Structure
from scal.files.ss3.control_catchability import Catchabilities
from scal.files.ss3.control_fishing import Fishing
from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.control_selectivity import Selectivities
from scal.files.ss3.control_tags import read_tag_lines
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import DeviationSeries, TimeVariation
from scal.files.ss3.starter import Starter
from scal.files.ss3.stream import Stream


class Control:
    def __init__(self, file: Stream, starter: Starter, data: Data, forecast: Forecast) -> None:
        years = range(data.years[0], data.years.stop + forecast.year_count)
        self.structure = Structure(file, data, years[-1])
        variation = TimeVariation(file, self.structure.designs, years, data.years[-1], data.covariate_count)
        autogeneration = self.structure.autogeneration
        self.biology = Biology(file, data, self.structure, variation)
        last_fitted = data.years[-1] + starter.retrospective
        self.recruitment = Recruitment(file, data, forecast, last_fitted, variation, autogeneration[1])
        self.fishing = Fishing(file, data, starter)
        self.catchabilities = Catchabilities(file, data, variation, autogeneration[2])
        self.selectivities = Selectivities(file, data, variation, autogeneration[4])
        self.tag_lines = read_tag_lines(file, data)
        self._read_weighting(file, data)
        _skip_extra_reports(file)
        file.finish()

        self.families = {
            "MGparm": self.biology.lines,
            "SRparm": self.recruitment.lines,
            "init_F": list(self.fishing.initial_f.values()),
            "Q_parm": self.catchabilities.lines,
            "selparm": self.selectivities.lines,
            "TG_parm": self.tag_lines,
        }
        """Every parameter line, by the name of its family in the parameter file."""
        self.series: list[DeviationSeries] = [*self.recruitment.series, *variation.series]
        labels: collections.Counter[str] = collections.Counter()
        for family, lines in self.families.items():
            for number, line in enumerate(lines, start=1):
                labels[line.label] += 1
                if labels[line.label] > 1:  # as for two blocks that start in one year
                    line.label += f"_{labels[line.label]}"
                line.par_key = f"{family}[{number}]"
                line.has_soft_bounds = family == "selparm" and starter.soft_bounds and line.phase > 0

    def _read_weighting(self, file: Stream, data: Data) -> None:
        rows = file.rows("a variance adjustment", 3, truncated=(0, 1))
        rows.require_in(0, "kind of variance adjustment", range(1, 8))
        rows.require_in(1, "fleet", range(1, len(data.fleets) + 1))
        self._adjustments = {
            (int(kind), int(fleet) - 1): value for kind, fleet, value in rows.values.tolist()
        }
        self.last_lambda_phase = max(file.integer("the last phase of lambdas"), 1)
        sd_offset = file.number("the SD offset")
        if sd_offset not in (0, 1):
            file.refuse(f"a multiple of the logs of SDs (SD offset {sd_offset:g})", "Give 0 or 1.")
        self.includes_log_sd = sd_offset != 0
        self.lambdas = file.rows("a lambda", 5, truncated=(0, 1, 2))
        components = self.lambdas.values[:, 0]
        fleets = self.lambdas.values[:, 1]
        is_known = np.isin(components, range(1, 19))
        has_fleet = (components > 9) | np.isin(fleets, range(1, len(data.fleets) + 1))
        file.note_unusual(
            "a lambda of no component or fleet is not used", self.lambdas.lines[~(is_known & has_fleet)]
        )

    def adjustment(self, kind: int, fleet: int) -> float:
        """The first three kinds are added to an SD, and the others multiply a sample size."""
        return self._adjustments.get((kind, fleet), 1.0 if kind > 3 else 0.0)


def _skip_extra_reports(file: Stream) -> None:
    if not (kind := file.code("the switch for more SD reports", range(3), otherwise=0)):
        return
    settings = np.append(file.numbers("the settings of more SD reports", 5 + 4 * kind), np.zeros(4)).tolist()
    reports = [
        (settings[0] > 0, settings[3]),
        (settings[4] > 0, settings[5]),
        (settings[6] != 0, settings[8]),
        (settings[9] > 0, settings[10]),
    ]
    file.numbers(
        "the bins and ages of more SD reports", sum(max(int(count), 0) for is_on, count in reports if is_on)
    )
