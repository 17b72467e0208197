"""The control file's fishing: the ballpark F, the F method, F parameters and initial Fs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import at_lines
from scal.files.ss3.lines import ParameterLine, read_lines
from scal.files.ss3.starter import Starter
from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError, Problem

ALWAYS_HYBRID = 99
_MAX_TUNING_STEPS = 21
_UNCHANGED = -999


@dataclass(eq=False)
class Rate:
    """One fleet's F in one season with a catch. Before its phase, it comes from the hybrid method."""

    fleet: int
    year: int
    season: int  # from 1
    value: float
    phase: int
    par_key: str
    log_sd: float | None = None
    """In place of the catch's."""


class Fishing:
    def __init__(self, file: Stream, data: Data, starter: Starter) -> None:
        self.ballpark_f = file.number("the ballpark F")
        self.ballpark_year = file.integer("the year of the ballpark F")
        self.ballpark_at = file.where
        self.rates: list[Rate] = []
        self.has_par_values = False
        self._read_method(file, data, starter)
        self._read_initial_f(file, data)
        self._check_fleets(file, data)

    @property
    def uses_pope(self) -> bool:
        """Whether the F method is Pope's approximation. In the others, any F that is solved for is hybrid."""
        return self.method == 1

    def _read_method(self, file: Stream, data: Data, starter: Starter) -> None:
        self.method = file.option("F method", range(1, 6), {})
        if self.method == 5:
            file.note_unusual("F method 5 is the hybrid method with 3 tuning steps")
        self.max_f = file.number("the greatest F")
        self.where = file.where
        self.tuning_steps = 4 if self.method == 2 else 3
        starts = dict.fromkeys(range(len(data.fleets)), (0.05, ALWAYS_HYBRID))
        details: list[tuple[str, np.ndarray]] = []
        has_details = False
        if self.method == 2:
            starts = dict.fromkeys(starts, (file.number("the starting F"), file.integer("the phase of F")))
            details += file.rows(
                "a detailed F", 6, max(file.integer("the number of detailed Fs"), 0), truncated=(0, 1, 2, 5)
            )
        while self.method == 4:
            fleet, start, phase = file.row("a fleet's F settings", 3, truncated=(0, 2))
            if fleet < 0:
                has_details = fleet == -9998
                break
            starts[int(fleet) - 1] = start, int(phase)
        if self.method in (3, 4):
            steps = file.integer("the number of tuning steps of F")
            if steps > _MAX_TUNING_STEPS:
                file.refuse(f"{steps} tuning steps of F", f"Give at most {_MAX_TUNING_STEPS}.")
            steps = file.read_as("the number of tuning steps of F", steps, max(steps, 1))
            self.tuning_steps = min(steps, _MAX_TUNING_STEPS)
        while has_details and (row := file.row("a detailed F", 6, truncated=(0, 1, 2, 5)))[0] >= 0:
            details.append((file.where, row))
        if self.method in (1, 3):
            return
        self._list_rates(data, starts)
        for where, row in details:
            self._apply_detail(data, where, row)
        if starter.last_phase >= ALWAYS_HYBRID and any(rate.phase == ALWAYS_HYBRID for rate in self.rates):
            option = "hybrid Fs that become parameters in phase 99"
            file.findings.refuse(self.where, option, "Give the starter a last phase under 99.")

    def _list_rates(self, data: Data, starts: dict[int, tuple[float, int]]) -> None:
        for number, fleet in enumerate(data.fleets):
            start, phase = starts[number]
            phase = 1 if fleet.is_bycatch else -1 if phase < 0 else min(phase or ALWAYS_HYBRID, ALWAYS_HYBRID)
            for year, season in itertools.product(
                data.years if fleet.fishes else (), range(1, data.seasons + 1)
            ):
                if data.caught.get((year, season, number), 0) > 0:
                    self.rates.append(
                        Rate(number, year, season, start, phase, f"F_rate[{len(self.rates) + 1}]")
                    )

    def _apply_detail(self, data: Data, where: str, row: np.ndarray) -> None:
        """A negative year stands for that year and all later ones. The phase and SD hold in every season."""
        fleet, year, season, value, log_sd, phase = row.tolist()
        if not (1 <= fleet <= len(data.fleets) and abs(year) in data.years):
            raise InputError(
                Problem(where, "this detailed F is of no fleet and year of the model", "Correct them.")
            )
        for rate in self.rates:
            if rate.fleet == fleet - 1 and (rate.year == year or 0 < -year <= rate.year):
                rate.value = value if rate.season == season or data.seasons == 1 else rate.value
                rate.phase = rate.phase if phase == _UNCHANGED else int(phase)
                rate.log_sd = rate.log_sd if log_sd == _UNCHANGED else log_sd

    def _read_initial_f(self, file: Stream, data: Data) -> None:
        self.initial_f: dict[tuple[int, int], ParameterLine] = {}
        """By fleet, and season from 1."""
        for season in range(1, data.seasons + 1):
            for number, fleet in enumerate(data.fleets):
                if fleet.fishes and (total := data.caught.get((INITIAL, season, number), 0)):
                    (line,) = read_lines(file, [f"InitF_seas_{season}_flt_{number + 1}{fleet.name}"], 7)
                    self.initial_f[number, season] = line
                    if total < 0:
                        file.note_unusual(
                            "the initial F of a fleet whose initial catch is negative is fixed at 0"
                        )
                        line.value = 0.0
                        line.phase = -1

    def _check_fleets(self, file: Stream, data: Data) -> None:
        catch = data.catch.values
        for fleet in data.fleets:
            where = at_lines(data.source, [fleet.line])
            if fleet.is_bycatch and self.method in (1, 3):
                what = f"the bycatch fleet '{fleet.name}' has no F under F method {self.method}"
                raise InputError(Problem(where, what, "Use F method 2 or 4."))
            if fleet.is_predator and self.uses_pope:
                file.findings.refuse(where, "predators under Pope's approximation", "Use another F method.")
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
