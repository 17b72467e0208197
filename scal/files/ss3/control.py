"""The control file. Its biology, recruitment and selectivity have their own modules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.files.ss3.control_biology import Biology, Structure
from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.control_selectivity import Selectivities
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import Line, Series, Variation, read_lines
from scal.files.ss3.starter import Starter
from scal.files.ss3.stream import Stream

_LINKS = {
    2: ("mirrored catchability", 0),
    3: ("catchability as a power of abundance", 1),
    4: ("mirrored catchability with a scale", 1),
    5: ("catchability with an offset", 1),
    6: ("catchability with an offset and a power", 2),
}
_UNITS = {31: "exp(recruitment deviation)", 32: "pre-recruits", 35: "parameter deviations", 36: "deviations"}
_ALWAYS_HYBRID = 99
_DEPLETION = 34


@dataclass(frozen=True)
class Catchability:
    line: Line
    extra_sd: Line | None
    is_mean_unbiased: bool
    floats: bool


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
        if file.whole("the switch for tag parameters", 0, 1) and data.tag_groups:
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
        for family, lines in self.families.items():
            for number, line in enumerate(lines, start=1):
                line.par_key = f"{family}[{number}]"
                line.has_soft_bounds = family == "selparm" and starter.soft_bounds and line.phase > 0

    def _read_fishing(self, file: Stream, data: Data, starter: Starter) -> None:
        file.number("the ballpark F")
        self.ballpark_at = file.where if file.whole("the year of the ballpark F") >= data.years[0] else None
        self.method = file.option("F method", (1, 3, 4), {2: "F as parameters"})
        self.max_f, self.tuning = file.number("the greatest F"), 0
        if self.method == 2:
            file.numbers("the start and phase of F", 2)
            file.rows("a detailed F", 6, max(file.whole("the number of detailed Fs"), 0))
        has_details = False
        while self.method == 4:
            fleet, _, phase = file.row("a fleet's F settings", 3)
            if fleet < 0:
                has_details = fleet == -9998
                break
            if phase != _ALWAYS_HYBRID or starter.last_phase >= _ALWAYS_HYBRID:
                remedy = "Give each fleet phase 99, and the starter a last phase under 99."
                file.refuse(f"F as parameters (fleet {fleet:g} from phase {phase:g})", remedy)
        if self.method >= 3:
            self.tuning = file.whole("the number of tuning steps of F", 1, 21)
        if has_details:
            file.refuse("detailed settings of F")
            while file.row("a detailed F", 6)[0] >= 0:
                pass
        catch = data.catch.values
        self.initial_f = {}
        for season in range(1, data.seasons + 1):
            in_season = (catch[:, 0] == -999) & np.isin(np.minimum(catch[:, 1], data.seasons), (0, season))
            for number, one in enumerate(data.fleets):
                if one.fishes and catch[in_season & (catch[:, 2] == number + 1), 3].sum():
                    label = f"InitF_seas_{season}_flt_{number + 1}{one.name}"
                    (self.initial_f[number],) = read_lines(file, [label], 7)

    def _read_catchability(self, file: Stream, data: Data, variation: Variation, generate: int) -> list[Line]:
        setups = {}
        indexed = [fleet for fleet in range(len(data.fleets)) if len(data.fleet_rows(data.indices, fleet))]
        while (row := file.row("a fleet's catchability settings", 6))[0] > 0:
            if row[0] - 1 not in indexed or row[1] not in (1, *_LINKS) or np.any(row != np.round(row)):
                file.fail("these are not the catchability settings of a fleet that has an index")
            if row[1] in _LINKS:
                file.refuse(f"{_LINKS[int(row[1])][0]} (link {row[1]:g})")
            setups[int(row[0]) - 1] = row[1:].astype(int).tolist()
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
            floats = floats > 0 and unit != _DEPLETION
            if floats and own[0].link:
                file.findings.refuse(own[0].where, "deviations of a catchability that floats")
            elif floats and own[0].varies:
                file.findings.notes.append(f"{own[0].label} floats, so as in SS3 it does not vary in time.")
            if floats or unit == _DEPLETION:
                own[0].phase = -1
            if unit == _DEPLETION:
                self.depletion_mode = (fleet, info) if info < 2 else None
            self.catchability[fleet] = Catchability(
                own[0], own[-1] if extra > 0 else None, unbiased != 0, floats
            )
            lines += own
        return lines + variation.read(lines, generate)

    def _read_weighting(self, file: Stream, data: Data) -> None:
        rows = file.rows("a variance adjustment", 3)
        rows.require_in(0, "kind of variance adjustment", range(1, 8))
        rows.require_in(1, "fleet", range(1, len(data.fleets) + 1))
        self._adjustments = {
            (int(kind), int(fleet) - 1): value for kind, fleet, value in rows.values.tolist()
        }
        self.last_lambda_phase = max(file.whole("the last phase of lambdas"), 1)
        self.counts_log_sd = bool(file.whole("the SD offset", 0, 1))
        self.lambdas = file.rows("a lambda", 5)
        self.lambdas.require_in(0, "likelihood component", range(19))

    def adjustment(self, kind: int, fleet: int) -> float:
        """The first three kinds are added to an SD, and the others multiply a sample size."""
        return self._adjustments.get((kind, fleet), float(kind > 3))


def _pass_extra_reports(file: Stream) -> None:
    if not (kind := file.whole("the switch for more SD reports", 0, 2)):
        return
    asked = np.append(file.numbers("the settings of more SD reports", 5 + 4 * kind), np.zeros(4))
    wanted = [
        (asked[0] > 0, asked[3]),
        (asked[4] > 0, asked[5]),
        (asked[6] != 0, asked[8]),
        (asked[9] > 0, asked[10]),
    ]
    file.numbers("the bins and ages of more SD reports", sum(int(count) for is_on, count in wanted if is_on))
