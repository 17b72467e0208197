"""The control file. Its biology, recruitment, catchability and selectivity are read in separate modules."""

from __future__ import annotations

import collections

import numpy as np

from scal.files.ss3.control_biology import Biology, Structure
from scal.files.ss3.control_catchability import Catchabilities
from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.control_selectivity import Selectivities
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import at_lines
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import DeviationSeries, ParameterLine, TimeVariation, read_lines
from scal.files.ss3.starter import Starter
from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError, Problem

_ALWAYS_HYBRID = 99
_MAX_TUNING_STEPS = 21


class Control:
    def __init__(self, file: Stream, starter: Starter, data: Data, forecast: Forecast) -> None:
        years = range(data.years[0], data.years.stop + forecast.year_count)
        self.structure = Structure(file, data, years[-1])
        variation = TimeVariation(file, self.structure.designs, years, data.covariate_count)
        autogeneration = self.structure.autogeneration
        self.biology = Biology(file, data, self.structure, variation)
        last_fitted = data.years[-1] + starter.retrospective
        self.recruitment = Recruitment(file, data, forecast, last_fitted, variation, autogeneration[1])
        self._read_fishing(file, data, starter)
        self.catchabilities = Catchabilities(file, data, variation, autogeneration[2])
        self.selectivities = Selectivities(file, data, variation, autogeneration[4])
        if file.switch("the switch for tag parameters") and data.tag_groups:
            read_lines(
                file, ["a tag parameter"] * (3 * data.tag_groups + 2 * sum(f.fishes for f in data.fleets))
            )
        self._read_weighting(file, data)
        _skip_extra_reports(file)
        file.finish()

        self.families = {
            "MGparm": self.biology.lines,
            "SRparm": self.recruitment.lines,
            "init_F": list(self.initial_f.values()),
            "Q_parm": self.catchabilities.lines,
            "selparm": self.selectivities.lines,
        }
        """Every parameter line, by the name of its family in the parameter file."""
        self.series: list[DeviationSeries] = [*self.recruitment.eras, *variation.series]
        labels: collections.Counter[str] = collections.Counter()
        for family, lines in self.families.items():
            for number, line in enumerate(lines, start=1):
                labels[line.label] += 1
                if labels[line.label] > 1:  # as for two blocks that start in one year
                    line.label += f"_{labels[line.label]}"
                line.par_key = f"{family}[{number}]"
                line.has_soft_bounds = family == "selparm" and starter.soft_bounds and line.phase > 0

    @property
    def uses_pope(self) -> bool:
        """Whether the F method is Pope's approximation. The other supported methods are hybrid."""
        return self.method == 1

    def _read_fishing(self, file: Stream, data: Data, starter: Starter) -> None:
        file.number("the ballpark F")
        self.ballpark_at = file.where if file.integer("the year of the ballpark F") >= data.years[0] else None
        self._read_method(file, data, starter)
        catch = data.catch.values
        self.initial_f: dict[int, ParameterLine] = {}
        for season in range(1, data.seasons + 1):
            seasons = np.minimum(catch[:, 1], data.seasons)
            in_season = (catch[:, 0] == INITIAL) & ((seasons <= 0) | (seasons == season))
            for number, fleet in enumerate(data.fleets):
                if fleet.fishes and (total := catch[in_season & (catch[:, 2] == number + 1), 3].sum()):
                    (line,) = read_lines(file, [f"InitF_seas_{season}_flt_{number + 1}{fleet.name}"], 7)
                    self.initial_f[number] = line
                    if total < 0:
                        file.note_unusual(
                            "the initial F of a fleet whose initial catch is negative is fixed at 0"
                        )
                        line.value = 0.0
                        line.phase = -1
        for number, fleet in enumerate(data.fleets):
            if fleet.kind != 1 or fleet.catch_units in (1, 2):
                continue
            if not self.uses_pope and np.any(catch[catch[:, 2] == number + 1, 3] > 0):
                what = f"'{fleet.name}' has the catch units {fleet.catch_units}"
                remedy = "Give 1 for biomass or 2 for numbers."
                raise InputError(Problem(at_lines(data.source, [fleet.line]), what, remedy))
            file.findings.note_unusual(
                data.source, [fleet.line], f"catch units {fleet.catch_units} are read as numbers"
            )

    def _read_method(self, file: Stream, data: Data, starter: Starter) -> None:
        self.method = file.option("F method", (1, 3, 4, 5), {2: "F as parameters"})
        if self.method == 5:
            file.note_unusual("F method 5 is the hybrid method with 3 tuning steps")
        self.max_f = file.number("the greatest F")
        self.tuning_steps = 3
        self.fishing_at = file.where
        if self.method == 2:
            file.numbers("the start and phase of F", 2)
            file.rows("a detailed F", 6, max(file.integer("the number of detailed Fs"), 0))
        phases = {}
        has_details = False
        while self.method == 4:
            fleet, _, phase = file.row("a fleet's F settings", 3, truncated=(0, 2))
            if fleet < 0:
                has_details = fleet == -9998
                break
            phases[int(fleet) - 1] = int(phase), file.where
        for number, fishery in enumerate(data.fleets if self.method >= 4 else ()):
            phase, where = phases.get(number, (_ALWAYS_HYBRID, file.where))
            phase = _ALWAYS_HYBRID if phase == 0 else min(phase, _ALWAYS_HYBRID)
            if fishery.fishes and (phase < _ALWAYS_HYBRID or starter.last_phase >= _ALWAYS_HYBRID):
                remedy = "Give each fleet phase 99, and the starter a last phase under 99."
                file.findings.refuse(
                    where, f"F as parameters (fleet {number + 1} from phase {phase})", remedy
                )
        if self.method in (3, 4):
            steps = file.integer("the number of tuning steps of F")
            if steps > _MAX_TUNING_STEPS:
                file.refuse(f"{steps} tuning steps of F", f"Give at most {_MAX_TUNING_STEPS}.")
            steps = file.read_as("the number of tuning steps of F", steps, max(steps, 1))
            self.tuning_steps = min(steps, _MAX_TUNING_STEPS)
        while has_details and file.row("a detailed F", 6)[0] >= 0:
            file.refuse("detailed settings of F")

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
