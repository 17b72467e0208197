"""The model file's [forecast]. What cannot be translated is listed there, and refused only if it is run."""

from __future__ import annotations

from typing import Any

from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.forecast import MORTALITY, MOVEMENT, RECRUIT_SHARES, Forecast
from scal.files.ss3.parameters import Setting, unless, without_none
from scal.spec import forecast as native
from scal.spec.section import dotted, validate

_AMOUNTS = {2: "dead_catch", 3: "landings", 99: "f"}
_ANCHORS = {
    1: "unfished_spawning_biomass",
    2: "reference_unfished_spawning_biomass",
    3: "spawning_biomass_msy",
}
_AT_SEASON_START = 1e-4  # of a season


class ForecastTranslation:
    def __init__(self, forecast: Forecast, data: Data, control: Control, findings: Findings) -> None:
        self._forecast = forecast
        self._harvest = forecast.harvest
        self._data = data
        self._control = control
        self._findings = findings
        self._years = range(data.years.stop, data.years.stop + forecast.year_count)
        self._unsupported: list[str] = []

    def section(self) -> Setting | None:
        if self._forecast.option < 0:
            return None
        harvest = self._harvest
        self._check_assumptions()
        section = self._target() | {"max_sum_of_rates": self._control.fishing.max_f}
        if harvest.loops >= 2:
            section |= self._rule() | without_none(fixed=self._fixed() or None, limits=self._limits())
            section |= without_none(
                quota_of="landings" if harvest.quota_basis in (3, 6) else None,
                quota_in="numbers" if harvest.quota_basis in (5, 6) else None,
            )
        elif harvest.loops >= 1:
            self._findings.notes.append(
                "forecast.ss: with one forecast loop, the catch is the OFL. As in SS3, the control rule, "
                "buffer, input catches, caps and allocations are not used."
            )
        else:
            self._refuse(f"{harvest.loops:g} forecast loops")
        section |= self._errors()
        if not self._unsupported:
            problems = validate(native.Forecast, section, dotted)[1]
            for problem in problems:
                self._refuse(
                    f"a value that gives forecast.{problem.where}".rstrip(".") + f", as {problem.what}"
                )
        return {"unsupported": list(dict.fromkeys(self._unsupported))} if self._unsupported else section

    def _refuse(self, option: str) -> None:
        self._unsupported.append(f"{option} (forecast.ss)")

    def _check_assumptions(self) -> None:
        forecast = self._forecast
        shared = self._control.biology.shared
        if any(line.varies for line in shared["movement"]):
            self._refuse(
                "a forecast with movement that varies in time, for which SS3 takes other years' rates"
            )
        if self._harvest.quota_basis == 4:
            self._refuse("caps and allocations of the basis 4, which counts fish that survive")
        if not forecast.benchmarks and any(row[2] > 1 for row in self._data.bycatch.values):
            self._refuse("a bycatch fleet's own F without benchmarks, which SS3 then leaves out")
        for factor in forecast.averaged.keys() - {MORTALITY, RECRUIT_SHARES, MOVEMENT}:
            self._findings.notes.append(f"forecast.ss: factor {factor} is not averaged, as in SS3.")

    def _target(self) -> Setting:
        forecast = self._forecast
        last = self._data.years[-1]
        match forecast.option:
            case 0:
                varies = any(line.varies for lines in self._control.families.values() for line in lines)
                return without_none(f=last, follows_dates=varies or None)
            case 1:
                return {"f": "spr_target"}
            case 2:
                return {"f": self._msy()}
            case 3:
                return {"f": "f_0.1" if forecast.benchmarks == 2 else "biomass_target"}
            case 4 if forecast.later_allocation:
                return {"f": list(forecast.later_allocation)}
            case 4:
                self._refuse("forecast option 4 with relative F given by fleet")
            case 5:
                return {"sum_of_rates": self._harvest.f_multiplier}
            case _:
                self._refuse(f"forecast option {forecast.option}")
        return {}

    def _msy(self) -> str:
        """The point that stands for MSY."""
        option = self._forecast.msy_option
        if option == 3 and self._forecast.benchmarks == 2:
            return "f_0.1"
        if option not in (0, 1, 2, 3):
            self._refuse(f"a forecast based on MSY option {option}")
        return {0: "spr_target", 1: "spr_target", 3: "biomass_target"}.get(option, "msy")

    def _rule(self) -> Setting:
        harvest = self._harvest
        if harvest.rule is None:
            self._refuse("a file without the option of the control rule")
        elif harvest.rule not in range(5):
            self._refuse(f"control rule {harvest.rule}")
        elif not harvest.rule and harvest.protection > 0:
            self._refuse("a protection level under control rule 0")
        if not harvest.rule:
            return {}
        code = 3 if harvest.inflection < 0 else 2 if harvest.anchor <= 0 else harvest.anchor
        if code == 2 and not self._forecast.benchmarks:
            code = 1
        if code not in _ANCHORS:
            self._refuse(f"the control rule's anchor {code:g}")
        elif code == 3 and (not self._forecast.benchmarks or self._msy() == "f_0.1"):
            self._refuse("a control rule anchored at the biomass of MSY, without benchmarks or under F0.1")
        rule = without_none(
            linear_in="catch" if harvest.rule in (1, 3) else "f",
            upper=1.0 if harvest.inflection < 0 else harvest.inflection,
            lower=abs(harvest.cutoff),
            closed_below=harvest.protection if harvest.protection > 0 else None,
            of=_ANCHORS.get(int(code)),
            joins="logistic",
        )
        buffer = unless(1, self._buffer())
        return without_none(
            rule=rule, buffer=buffer, buffer_on="catch" if harvest.rule > 2 and buffer is not None else None
        )

    def _buffer(self) -> float | dict[str, float]:
        """Each row holds from its year on, over any row before it. Years before the first row have 0."""
        if self._harvest.buffers is None:
            return self._harvest.buffer
        values = dict.fromkeys(self._years, 0.0)
        for first, value in self._harvest.buffers:
            values |= {year: value for year in self._years if year >= min(first, self._years[-1])}
        if all(first > self._years[0] for first, _ in self._harvest.buffers) and not values[self._years[0]]:
            self._findings.notes.append(
                f"forecast.ss: {self._years[0]} has no buffer, so it has a buffer of 0, as in SS3."
            )
        return _changes(values)

    def _fishery(self, number: float, purpose: str) -> str | None:
        fleets = self._data.fleets
        if 1 <= int(number) <= len(fleets) and fleets[int(number) - 1].fishes:
            return fleets[int(number) - 1].name
        self._refuse(f"{purpose} for fleet {number:g}, which is not a fishery")
        return None

    def _fixed(self) -> list[Setting]:
        """A later row replaces an earlier one, and a value of -1 or less removes it."""
        harvest = self._harvest
        fixed: dict[tuple[int, int, str | None], Setting | None] = {}
        unused = []
        for line, row in zip(harvest.catches.lines, harvest.catches.values.tolist(), strict=True):
            year, season, number = map(int, row[:3])
            fleets = self._data.fleets
            if year not in self._years or (1 <= number <= len(fleets) and not fleets[number - 1].fishes):
                unused.append(line)
                continue
            basis = row[4] if harvest.catch_basis == -1 else harvest.catch_basis
            if (key := "f" if basis > 3 else _AMOUNTS.get(basis)) is None:
                self._refuse(f"input catches of the basis {basis:g}")
            if not 1 <= season <= self._data.seasons:
                self._refuse(f"an input catch in season {season}")
            name = self._fishery(number, "an input catch")
            entry = without_none(year=year, fleet=name, season=season if self._data.seasons > 1 else None)
            fixed[year, season, name] = entry | {str(key): row[3]} if row[3] > -1 else None
        self._findings.note_unusual(
            harvest.catches.source,
            unused,
            "an input catch outside the forecast's years or fisheries is not used",
        )
        return [entry for entry in fixed.values() if entry]

    def _limits(self) -> Setting | None:
        harvest = self._harvest
        data = self._data
        if harvest.first_cap_year > self._years[-1]:
            return None
        by_fleet, by_area = (
            {number: cap for number, cap in dict(rows.values.tolist()).items() if cap > 0}
            for rows in (harvest.fleet_caps, harvest.area_caps)
        )
        for number in (number for number in by_area if not 1 <= int(number) <= data.areas):
            self._refuse(f"a cap for area {number:g}, which the model lacks")
        limits = without_none(
            fleets={self._fishery(number, "a cap"): cap for number, cap in by_fleet.items()} or None,
            areas={data.area_name(int(number)): cap for number, cap in by_area.items()}
            if by_area and data.areas > 1
            else None,
            total=by_area.get(1) if data.areas == 1 else None,
            groups=self._groups() or None,
        )
        first_year = harvest.first_cap_year if harvest.first_cap_year > self._years[0] else None
        return without_none(first_year=first_year) | limits if limits else None

    def _groups(self) -> list[Setting]:
        harvest = self._harvest
        count = harvest.allocations.values.shape[1] - 1
        if count < 2:  # one group has all of its own catch
            return []
        shares = {year: [0.0] * count for year in self._years}
        for first, *row in harvest.allocations.values.tolist():
            shares |= {year: row for year in self._years if year >= int(first)}
        groups = []
        for group in range(count):
            members = [number for number, own in harvest.group_by_fleet.items() if own == group + 1]
            share = _changes({year: row[group] for year, row in shares.items()})
            if members:
                names = [self._fishery(number, "an allocation group") for number in members]
                groups.append({"fleets": names, "share": share})
            elif share:
                self._refuse(f"a share for allocation group {group + 1}, which has no fleet")
        return groups

    def _errors(self) -> Setting:
        """Catches are planned in the second loop. With spawning inside a season, all have deviations."""
        harvest = self._harvest
        data = self._data
        loops = int(harvest.loops)
        spawns_later = data.calendar.gone((data.spawning_month - 1) / 12) >= _AT_SEASON_START
        deviations = None
        if spawns_later or harvest.first_stochastic_loop <= min(loops, 2):
            deviations = "foreseen"
        elif harvest.first_stochastic_loop > loops:
            deviations = "none"
        has_error = loops >= 3 and self._control.recruitment.implementation.years
        return without_none(
            recruitment_deviations=deviations,
            implementation_error="implementation_error" if has_error else None,
        )


def _changes(by_year: dict[int, float]) -> Any:
    """One number, or the years in which the value changes."""
    changes = {str(year): value for year, value in by_year.items() if by_year.get(year - 1) != value}
    return changes if len(changes) > 1 else next(iter(changes.values()))
