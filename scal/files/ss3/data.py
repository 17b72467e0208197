"""The data file. Fleets are counted from 0 here, and from 1 in its rows."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from scal.files.ss3.data_compositions import Composition, Thetas, read_by_fleet, read_by_partition
from scal.files.ss3.data_fleets import Fleet, read_fleet
from scal.files.ss3.data_sizes import read_size_methods
from scal.files.ss3.data_tags import read_tags
from scal.files.ss3.findings import at_lines
from scal.files.ss3.stream import Rows, Stream
from scal.spec.areas import MAX_AREAS
from scal.spec.problems import InputError, Problem
from scal.spec.seasons import Calendar
from scal.spec.settings import MAX_AGES, MAX_BINS, MAX_FLEETS, MAX_YEARS

_INDEX_UNITS = (0, 1, 2, 30, 31, 32, 33, 34, 35, 36)
_MOMENT = 1e-7  # months
INITIAL = -999
"""The year of the catch in the initial equilibrium."""


def month_of(code: np.ndarray) -> np.ndarray:
    """The month, without the sign that marks a super-period or the 1000 that overrides a fleet's timing."""
    return np.abs(code) - 1000 * (np.abs(code) > 999)


class Data:
    """The data file's content, read section by section in the file's order."""

    def __init__(self, file: Stream) -> None:
        self.source = file.source
        self._read_dimensions(file)
        self._read_fleets(file)
        self.catch = file.rows("a catch", 5, truncated=range(3))
        taken = self.catch[np.isin(self.catch.values[:, 0], [INITIAL, *self.years])]
        taken.require_in(2, "fleet", range(1, len(self.fleets) + 1))
        self._read_indices_and_discards(file)
        self._read_mean_sizes(file)
        self._read_lengths(file)
        self._read_ages(file)
        self._read_covariates(file)
        self.size_methods = read_size_methods(file, self.sex_count, self.thetas)
        for method in self.size_methods:
            self._check_observations(file, "a size frequency", method.samples)
        self.tags = read_tags(file, self.years, self.seasons, self.areas, len(self.fleets))
        self._read_morphs(file)
        self._check_use_of_fleets(file)
        file.finish()

    def _read_dimensions(self, file: Stream) -> None:
        first = file.integer("the start year", -10_000, 10_000)
        self.years = range(first, file.size("the end year", first + 1, first + MAX_YEARS - 1) + 1)
        self.seasons = file.integer("the number of seasons", 1, 52)
        months = file.numbers("the months in each season", self.seasons)
        if months.min() <= 0 or (months.sum() < 11.9 and self.seasons > 1):
            file.fail("these seasons do not make a year", "Give months above 0 that add up to 12.")
        self.subseasons = file.size("the number of sub-seasons", 1, min(24, 208 // self.seasons))
        months = months if months.sum() < 11.9 else months * 12 / months.sum()
        self.calendar = Calendar(tuple(months.tolist()), self.subseasons)
        self.spawning_month = file.number("the spawning month")
        if self.spawning_month >= 13:
            file.fail(f"the spawning month is {self.spawning_month:g}")
        if self.spawning_month < 1:
            file.refuse(f"spawning before the year starts (month {self.spawning_month:g})", "January is 1.")
        sex_code = file.integer("the number of sexes")
        sex_code = file.read_as("the number of sexes", sex_code, 2 if sex_code == -2 else sex_code)
        self.sex_code = file.check_option("the number of sexes", sex_code, (1, 2, -1), {})
        self.sex_count = abs(self.sex_code)
        self.plus_age = file.size("the plus age", 1, MAX_AGES)
        self.areas = file.size("the number of areas", 1, MAX_AREAS)

    def _read_fleets(self, file: Stream) -> None:
        self.fleets: list[Fleet] = []
        for _ in range(file.size("the number of fleets", 1, MAX_FLEETS)):
            self.fleets.append(read_fleet(file, self.fleets))
        bycatch = [number + 1 for number, fleet in enumerate(self.fleets) if fleet.is_bycatch]
        self.bycatch = file.rows("a bycatch fleet's settings", 6, len(bycatch), truncated=range(3))
        self.bycatch.require_in(0, "bycatch fleet", bycatch)
        self.bycatch.require_in(2, "basis of a bycatch fleet's F", (1, 2, 3))

    def _observations(
        self, file: Stream, name: str, width: int, codes: int = 0, present: bool = True
    ) -> Rows:
        """Rows that start with the year, the month and the fleet, followed by `codes` integer columns."""
        rows = file.rows(name, width, truncated=(0, *range(2, 3 + codes))) if present else Rows.none(width)
        self._check_observations(file, name, rows)
        return rows

    def _check_observations(self, file: Stream, name: str, rows: Rows) -> None:
        kept = rows[rows.values[:, 0] >= self.years[0]]
        count = len(self.fleets)
        kept.require(
            np.isin(np.abs(kept.values[:, 2]), range(1, count + 1)), f"the fleet is not 1 to {count}"
        )
        kept.require(month_of(kept.values[:, 1]) < 13, "the month is not under 13")
        kept.require(kept.values[:, 0] <= self.years[-1] + 50, "the year is long after the model's last")
        if np.any(is_super_period := kept.values[:, 1] < 0) and name == "a mean weight":
            file.note_unusual("the sign of a mean weight's month is passed over", kept.lines[is_super_period])

    def _read_indices_and_discards(self, file: Stream) -> None:
        count = len(self.fleets)
        width = 3 if file.has_older_width(3) else 4
        self.index_setup = file.rows("a fleet's index units", width, count, integers=range(width))
        misnumbered = self.index_setup.values[:, 0] != np.arange(1, count + 1)
        file.note_unusual(
            "index units go to the fleets in order, whatever their numbers",
            self.index_setup.lines[misnumbered],
        )
        self.indices = self._observations(file, "an index", 5)
        has_index = np.array([len(self.fleet_rows(self.indices, fleet)) > 0 for fleet in range(count)])
        self.index_setup[has_index].require_in(1, "index unit", _INDEX_UNITS)
        self.index_setup.require(self.index_setup.values[:, 2] >= -2, "the index's error type is below -2")

        count = file.count("the number of discard fleets", MAX_FLEETS)
        setup = file.rows("a fleet's discard units", 3, count, integers=range(3))
        self.discard_setup = setup
        setup.require_in(0, "fleet", range(1, len(self.fleets) + 1))
        is_unknown = ~np.isin(setup.values[:, 1], (1, 2, 3))
        file.note_unusual("discard units other than 1, 2 or 3 are read as 1", setup.lines[is_unknown])
        setup.values[is_unknown, 1] = 1
        self.discards = self._observations(file, "a discard", 5, present=count > 0)
        unlisted = ~np.isin(np.abs(self.discards.values[:, 2]), setup.values[:, 0])
        file.note_unusual(
            "a fleet without a row of discard units has units 1 and error type 0",
            self.discards.lines[unlisted & (self.discards.values[:, 0] >= self.years[0])],
        )

    def _read_mean_sizes(self, file: Stream) -> None:
        present = file.switch("the switch for mean body weights")
        self.mean_size_degrees_of_freedom = (
            file.number("the degrees of freedom of mean weights") if present else 0.0
        )
        if file.has_older_width(6):
            rows = self._observations(file, "a mean weight", 6, 1, present)
            self.mean_sizes = Rows(np.insert(rows.values, 4, 2, axis=1), rows.lines, rows.source)
        else:
            rows = self._observations(file, "a mean weight", 7, 2, present)
            self.mean_sizes = rows
            is_unknown = ~np.isin(rows.values[:, 4], (1, 2))
            file.note_unusual("a mean size whose type is not 1 or 2 is a mean length", rows.lines[is_unknown])

    def _check_use_of_fleets(self, file: Stream) -> None:
        """Check areas and composition errors. SS3 accepts any value from a fleet that does not use them."""
        sampled = [self.discards, self.mean_sizes, self.lengths, self.ages, self.sizes_at_age, self.morphs]
        sampled += [method.samples for method in self.size_methods]
        for number, fleet in enumerate(self.fleets):
            has_index = len(self.fleet_rows(self.indices, number)) > 0
            sees_fish = fleet.fishes or any(len(self.fleet_rows(rows, number)) for rows in sampled)
            sees_fish |= has_index and self.index_unit(number) < 2
            if (sees_fish or has_index) and not (sees_fish and self.areas > 1) <= fleet.area <= self.areas:
                what = f"'{fleet.name}' is in area {fleet.area}"
                raise InputError(
                    Problem(at_lines(self.source, [fleet.line]), what, f"Give 1 to {self.areas}.")
                )
            partitions = self.fleet_rows(self.lengths, number).values[:, 4].astype(int)
            used = [self.length_settings.get((number, partition)) for partition in np.unique(partitions)]
            if len(self.fleet_rows(self.ages, number)):
                used.append(self.age_settings[number])
            for settings in filter(None, used):
                settings.check_error(file.findings)

    def _read_lengths(self, file: Stream) -> None:
        method = file.integer("the method of population length bins", 1, 3)
        population = np.zeros(0)
        self.bins_at = file.where
        if method == 2:
            width, minimum, maximum = file.numbers("the width and range of population length bins", 3)
            if not (width > 0 and 1 <= (maximum - minimum) / width < MAX_BINS):
                file.fail(f"{minimum:g} to {maximum:g} by {width:g} does not make 2 to {MAX_BINS} bins")
            population = np.round(minimum + width * np.arange(int((maximum - minimum) / width + 1)), 10)
        elif method == 3:
            population = self._bins(file, "population length bins", 2, real=True)
        self.thetas: Thetas = []
        self.length_settings: dict[tuple[int, int], Composition] = {}
        """By fleet and partition."""
        layout = file.integer("the switch for length data")
        self.length_bins = np.zeros(0)
        layout = file.read_as("the switch for length data", layout, min(max(layout, 0), 2))
        if layout == 1:
            by_fleet = read_by_fleet(file, len(self.fleets), "Len", self.thetas)
            self.length_settings = {
                (fleet, partition): settings
                for fleet, settings in enumerate(by_fleet)
                for partition in range(3)
            }
        elif layout == 2:
            self.length_settings = read_by_partition(file, len(self.fleets), self.thetas)
        if layout:
            self.length_bins = self._bins(file, "length bins", 2)
        self.population_bins = np.array(self.length_bins if method == 1 else population)
        if len(self.population_bins) and self.population_bins[0] == 0:
            self.population_bins[0] = 0.001
        width = 6 + self.sex_count * len(self.length_bins)
        self.lengths = self._observations(file, "a length composition", width, 2, layout > 0)

    def _bins(self, file: Stream, name: str, minimum: int, real: bool = False) -> np.ndarray:
        count_name = f"the number of {name}"
        count = (
            file.integer(count_name, minimum, MAX_BINS, real) if minimum else file.count(count_name, MAX_BINS)
        )
        bins = file.numbers(f"the {name}", count)
        if np.any(np.diff(bins) <= 0):
            file.fail(f"the {len(bins)} {name} do not rise")
        return bins

    def _read_ages(self, file: Stream) -> None:
        self.age_bins = self._bins(file, "age bins", 0)
        self.ageing = Rows.none(self.plus_age + 1)
        self.lbin_method = 1
        self.age_settings: list[Composition] = []
        cells = self.sex_count * len(self.age_bins)
        if cells:
            count = file.count("the number of ageing error definitions", 1000)
            self.ageing = file.rows("a row of ageing error", self.plus_age + 1, 2 * count)
            self.age_settings = read_by_fleet(file, len(self.fleets), "Age", self.thetas)
            self.lbin_method = file.integer("the Lbin method")
            method_line = file.line
        estimated = np.flatnonzero(self.ageing.values[1::2, 0] < 0)
        if len(estimated) > 1:
            file.fail("two definitions of ageing error come from parameters", "SS3 allows one negative SD.")
        self.ageing_from_parameters = f"definition {estimated[0] + 1}" if len(estimated) else None
        self.ages = self._observations(file, "an age composition", 9 + cells, 3, cells > 0)
        if self.lbin_method not in (1, 2, 3):  # SS3 then takes bin numbers, without its codes for all bins
            ends = self.ages[self.ages.values[:, 0] >= self.years[0]].values[:, 6:8]
            if np.any((ends < 1) | (ends > len(self.population_bins))):
                what = f"there is no Lbin method {self.lbin_method}"
                raise InputError(Problem(at_lines(self.source, [method_line]), what, "Give 1, 2 or 3."))
            file.note_unusual(f"{self.lbin_method} for the Lbin method is read as 1", [method_line])
            self.lbin_method = 1
        present = file.switch("the switch for mean size at age")
        self.sizes_at_age = self._observations(file, "a mean size at age", 7 + 2 * cells, 3, present)

    def _read_covariates(self, file: Stream) -> None:
        count = file.count("the number of environmental variables", 999)
        self.covariate_count = count
        self.covariates = file.rows("an environmental value", 3, truncated=(0, 1)) if count else Rows.none(3)
        years = self.covariates.values[:, 0]
        is_read = (years < 0) | (years >= self.years[0] - 1)
        is_read &= (years <= self.years[-1]) | np.isin(self.covariates.values[:, 1], range(1, count + 1))
        self.covariates[is_read].require_in(1, "variable", range(1, count + 1))
        reading = "environmental values before the model's years, or of no variable after them, are not used"
        file.note_unusual(reading, self.covariates.lines[~is_read])

    def _read_morphs(self, file: Stream) -> None:
        self.morphs = Rows.none(5)
        self.morph_constant = 0.0
        if file.switch("the switch for morph compositions", on_if_negative=True):
            samples = file.count("the number of morph samples", 10**6)
            width = 5 + file.integer("the number of morphs", 1, 100)
            self.morph_constant = file.number("the constant of morph compositions")
            self.morphs = file.rows("a morph composition", width, samples, truncated=(0, 2))
            self._check_observations(file, "a morph composition", self.morphs)
        if file.peek() != 999:  # older releases lack it, and no release uses it
            file.code("the switch for selectivity priors", (0,), otherwise=0)

    def discard_units(self, fleet: int) -> tuple[int, int, str]:
        """The units and error type of the fleet's discards, and where they are given."""
        rows = self.discard_setup[self.discard_setup.values[:, 0] == fleet + 1]
        return (
            (int(rows.values[-1, 1]), int(rows.values[-1, 2]), rows.at(-1))
            if len(rows)
            else (1, 0, self.source)
        )

    def fleet_rows(self, rows: Rows, fleet: int) -> Rows:
        """The fleet's rows from the first year on, whether fitted or not."""
        return rows[(np.abs(rows.values[:, 2]) == fleet + 1) & (rows.values[:, 0] >= self.years[0])]

    def index_unit(self, fleet: int) -> int:
        return int(self.index_setup.values[fleet, 1])

    def season_of(self, month: float) -> int:
        """Counted from 0."""
        return self.calendar.season_of(max(month - 1, 0) / 12)

    def ages_at_steps(self, age: int) -> np.ndarray:
        """The calendar age at the start of each sub-season of the year, with SS3's rounding errors."""
        starts, shares = np.array([self.calendar.starts, self.calendar.shares])[..., None]
        return (age + starts + np.arange(self.subseasons) / self.subseasons * shares).ravel()

    def settlement_month(self, month: float, age: int) -> float:
        """Just before or after `month`, where SS3's rounding puts it on that side of a step's start."""
        if not 1 < month < 13:
            return month
        timing = (month - 1) / 12
        season = self.season_of(month)
        follows_spawning = month >= self.spawning_month and season == self.season_of(self.spawning_month)
        if self.calendar.starts[season] > timing and not follows_spawning:
            return month - _MOMENT
        is_unseen = self.ages_at_steps(age)[self.calendar.step_of(timing)] < timing + age
        is_at_start = np.isclose(self.calendar.step_times, timing, rtol=0, atol=1e-12).any()
        return month + _MOMENT * bool(is_unseen and is_at_start)

    def area_name(self, number: float) -> str:
        """Empty in a model of one area, and for the area 0, which stands for all."""
        return f"area_{number:g}" if self.areas > 1 and 1 <= number <= self.areas else ""

    def seasonal_catch(self) -> pd.DataFrame:
        """The catch rows with a `line`. A season of 0 is split equally, and has no SD."""
        given = pd.DataFrame(self.catch.values, columns=["year", "season", "fleet", "catch", "log_sd"])
        is_yearly = given["season"] <= 0
        given = given.assign(
            line=self.catch.lines,
            catch=given["catch"] / np.where(is_yearly, self.seasons, 1),
            log_sd=given["log_sd"].mask(is_yearly),
        )
        given = given.loc[given.index.repeat(np.where(is_yearly, self.seasons, 1))]
        split = given.groupby(level=0).cumcount() + 1
        season = np.where(given["season"] <= 0, split, np.minimum(given["season"], self.seasons))
        return given.assign(season=season).reset_index(drop=True)

    @functools.cached_property
    def caught(self) -> dict[tuple[int, int, int], float]:
        """By year, season from 1, and fleet from 0."""
        rows = self.seasonal_catch().astype({"year": int, "season": int, "fleet": int})
        return rows.groupby([rows["year"], rows["season"], rows["fleet"] - 1])["catch"].sum().to_dict()
