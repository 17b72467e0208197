"""The control file. Its biology, recruitment and selectivity have their own modules."""

from __future__ import annotations

import collections
from dataclasses import dataclass

import numpy as np

from scal.files.ss3.control_biology import Biology, Structure
from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.control_selectivity import Selectivities
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import at_lines
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import Line, Series, Variation, read_lines
from scal.files.ss3.starter import Starter
from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError, Problem

_LINKS = {
    2: ("mirrored catchability", 0),
    3: ("catchability as a power of abundance", 1),
    4: ("mirrored catchability with a scale", 1),
    5: ("catchability with an offset", 1),
    6: ("catchability with an offset and a power", 2),
}
_UNITS = {31: "exp(recruitment deviation)", 32: "pre-recruits", 35: "parameter deviations", 36: "deviations"}
_ALWAYS_HYBRID = 99
_MOST_TUNING = 21
_DEPLETION = 34


@dataclass(frozen=True)
class Catchability:
    line: Line
    extra_sd: Line | None
    is_mean_unbiased: bool
    floats: bool
    is_supported: bool


class Control:
    def __init__(self, file: Stream, starter: Starter, data: Data, forecast: Forecast) -> None:
        years = range(data.years[0], data.years.stop + forecast.count)
        self.structure = Structure(file, data, years[-1])
        variation, generate = (
            Variation(file, self.structure.designs, years, data.covariate_count),
            self.structure.generate,
        )
        self.biology = Biology(file, data, self.structure, variation)
        last_fitted = data.years[-1] + starter.retrospective
        self.recruitment = Recruitment(file, data, forecast, last_fitted, variation, generate[1])
        self._read_fishing(file, data, starter)
        catchability_lines = self._read_catchability(file, data, variation, generate[2])
        self.selectivities = Selectivities(file, data, variation, generate[4])
        if file.switch("the switch for tag parameters") and data.tag_groups:
            read_lines(
                file, ["a tag parameter"] * (3 * data.tag_groups + 2 * sum(f.fishes for f in data.fleets))
            )
        self._read_weighting(file, data)
        _pass_extra_reports(file)
        file.finish()

        self.families = {
            "MGparm": self.biology.lines,
            "SRparm": self.recruitment.lines,
            "init_F": list(self.initial_f.values()),
            "Q_parm": catchability_lines,
            "selparm": self.selectivities.lines,
        }
        """Every line, under the names of the parameter file."""
        self.series: list[Series] = [*self.recruitment.eras, *variation.series]
        labels: collections.Counter[str] = collections.Counter()
        for family, lines in self.families.items():
            for number, line in enumerate(lines, start=1):
                labels[line.label] += 1
                if labels[line.label] > 1:  # as for two blocks that start in one year
                    line.label += f"_{labels[line.label]}"
                line.par_key = f"{family}[{number}]"
                line.has_soft_bounds = family == "selparm" and starter.soft_bounds and line.phase > 0

    def _read_fishing(self, file: Stream, data: Data, starter: Starter) -> None:
        file.number("the ballpark F")
        self.ballpark_at = file.where if file.whole("the year of the ballpark F") >= data.years[0] else None
        self._read_method(file, data, starter)
        catch = data.catch.values
        self.initial_f: dict[int, Line] = {}
        for season in range(1, data.seasons + 1):
            seasons = np.minimum(catch[:, 1], data.seasons)
            in_season = (catch[:, 0] == INITIAL) & ((seasons <= 0) | (seasons == season))
            for number, fleet in enumerate(data.fleets):
                if fleet.fishes and (total := catch[in_season & (catch[:, 2] == number + 1), 3].sum()):
                    (line,) = read_lines(file, [f"InitF_seas_{season}_flt_{number + 1}{fleet.name}"], 7)
                    self.initial_f[number] = line
                    if total < 0:
                        file.slip("the initial F of a fleet whose initial catch is negative is fixed at 0")
                        line.value, line.phase = 0.0, -1
        for number, fleet in enumerate(data.fleets):
            if fleet.kind != 1 or fleet.catch_units in (1, 2):
                continue
            if self.method != 1 and np.any(catch[catch[:, 2] == number + 1, 3] > 0):
                what = f"'{fleet.name}' has the catch units {fleet.catch_units}"
                remedy = "Give 1 for biomass or 2 for numbers."
                raise InputError(Problem(at_lines(data.source, [fleet.line]), what, remedy))
            file.findings.slip(
                data.source, [fleet.line], f"catch units {fleet.catch_units} are read as numbers"
            )

    def _read_method(self, file: Stream, data: Data, starter: Starter) -> None:
        self.method = file.option("F method", (1, 3, 4, 5), {2: "F as parameters"})
        if self.method == 5:
            file.slip("F method 5 is the hybrid method with 3 tuning steps")
        self.max_f, self.tuning = file.number("the greatest F"), 3
        self.fishing_at = file.where
        if self.method == 2:
            file.numbers("the start and phase of F", 2)
            file.rows("a detailed F", 6, max(file.whole("the number of detailed Fs"), 0))
        phases, has_details = {}, False
        while self.method == 4:
            fleet, _, phase = file.row("a fleet's F settings", 3, whole=(0, 2))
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
            steps = file.whole("the number of tuning steps of F")
            if steps > _MOST_TUNING:
                file.refuse(f"{steps} tuning steps of F", f"Give at most {_MOST_TUNING}.")
            steps = file.read_as("the number of tuning steps of F", steps, max(steps, 1))
            self.tuning = min(steps, _MOST_TUNING)
        while has_details and file.row("a detailed F", 6)[0] >= 0:
            file.refuse("detailed settings of F")

    def _read_catchability(self, file: Stream, data: Data, variation: Variation, generate: int) -> list[Line]:
        setups = {}
        indexed = [fleet for fleet in range(len(data.fleets)) if len(data.fleet_rows(data.indices, fleet))]
        while (row := file.row("a fleet's catchability settings", 6, integers=range(6)))[0] > 0:
            fleet, link, info, extra, unbiased, floats = map(int, row)
            if fleet - 1 not in indexed:
                file.fail("these are not the catchability settings of a fleet that has an index")
            if link in _LINKS:
                file.refuse(f"{_LINKS[link][0]} (link {link})")
            else:
                file.read_as("the catchability link", link, 1)
            if floats < 0 or (floats > 1 and data.index_unit(fleet - 1) == _DEPLETION):
                file.refuse(f"the float option {floats} of this index", "Give 0 or 1.")
            if floats > 1:
                file.slip(f"the float option {floats} makes catchability float")
            extra = file.read_as("the switch for an extra SD", extra, int(extra > 0))
            unbiased = file.read_as("the switch for a bias adjustment", unbiased, int(unbiased != 0))
            setups[fleet - 1] = link, info, extra, unbiased, floats
        if absent := [data.fleets[fleet].name for fleet in indexed if fleet not in setups]:
            file.fail(f"{', '.join(absent)} has an index but no catchability settings", "Add a row for it.")
        self.catchability, lines = {}, []
        self.depletion_mode = None
        """0 or 1 where a depletion index shifts the phases; 1 also stops after the first."""
        for fleet in indexed:
            (link, info, extra, unbiased, floats), name = (
                setups[fleet],
                f"{data.fleets[fleet].name}({fleet + 1})",
            )
            unit, error, where = (
                data.index_unit(fleet),
                data.index_setup.values[fleet, 2],
                data.index_setup.at(fleet),
            )
            if unit in _UNITS:
                file.findings.refuse(where, f"an index of {_UNITS[unit]} (units {unit})")
            if error:
                file.findings.refuse(where, f"index errors other than lognormal (error type {error:g})")
            labels = [f"LnQ_base_{name}", *[f"Q_link_{name}"] * _LINKS.get(link, ("", 0))[1]]
            own = read_lines(file, labels + [f"Q_extraSD_{name}"] * (extra > 0))
            for line in own[1:]:
                line.hold_constant(file.findings)
            if floats == 1 or unit == _DEPLETION:
                own[0].phase = -1
            floats = floats > 0 and unit != _DEPLETION
            if floats and own[0].link:
                file.findings.refuse(own[0].where, "deviations of a catchability that floats")
            elif floats and own[0].varies:
                file.findings.notes.append(f"{own[0].label} floats, so as in SS3 it does not vary in time.")
            if unit == _DEPLETION:
                self.depletion_mode = (fleet, info) if info < 2 else None
            self.catchability[fleet] = Catchability(
                own[0],
                own[-1] if extra > 0 else None,
                unbiased != 0,
                floats,
                is_supported=not error and unit not in _UNITS,
            )
            lines += own
        return lines + variation.read(lines, generate)

    def _read_weighting(self, file: Stream, data: Data) -> None:
        rows = file.rows("a variance adjustment", 3, whole=(0, 1))
        rows.require_in(0, "kind of variance adjustment", range(1, 8))
        rows.require_in(1, "fleet", range(1, len(data.fleets) + 1))
        self._adjustments = {
            (int(kind), int(fleet) - 1): value for kind, fleet, value in rows.values.tolist()
        }
        self.last_lambda_phase = max(file.whole("the last phase of lambdas"), 1)
        sd_offset = file.number("the SD offset")
        if sd_offset not in (0, 1):
            file.refuse(f"a multiple of the logs of SDs (SD offset {sd_offset:g})", "Give 0 or 1.")
        self.counts_log_sd = sd_offset != 0
        self.lambdas = file.rows("a lambda", 5, whole=(0, 1, 2))
        components, fleets = self.lambdas.values[:, 0], self.lambdas.values[:, 1]
        is_known = np.isin(components, range(1, 19))
        has_fleet = (components > 9) | np.isin(fleets, range(1, len(data.fleets) + 1))
        file.slip(
            "a lambda of no component or fleet is not used", self.lambdas.lines[~(is_known & has_fleet)]
        )

    def adjustment(self, kind: int, fleet: int) -> float:
        """The first three kinds are added to an SD, and the others multiply a sample size."""
        return self._adjustments.get((kind, fleet), float(kind > 3))


def _pass_extra_reports(file: Stream) -> None:
    if not (kind := file.code("the switch for more SD reports", range(3), otherwise=0)):
        return
    asked = np.append(file.numbers("the settings of more SD reports", 5 + 4 * kind), np.zeros(4)).tolist()
    wanted = [
        (asked[0] > 0, asked[3]),
        (asked[4] > 0, asked[5]),
        (asked[6] != 0, asked[8]),
        (asked[9] > 0, asked[10]),
    ]
    file.numbers(
        "the bins and ages of more SD reports", sum(max(int(count), 0) for is_on, count in wanted if is_on)
    )
