"""The data file. Fleets are counted from 0 here, and from 1 in its rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scal.files.ss3.stream import Rows, Stream
from scal.spec.settings import MOST_AGES, MOST_BINS, MOST_FLEETS, MOST_YEARS

_FLEET_TYPES = {2: "bycatch fleets", 4: "predator fleets"}
_INDEX_UNITS = (0, 1, 2, 30, 31, 32, 33, 34, 35, 36)
_ERRORS = {2: "the Dirichlet-multinomial's saturating form", 3: "the multivariate Tweedie likelihood"}


@dataclass(frozen=True)
class Fleet:
    name: str
    kind: int
    samples_through_year: bool
    in_numbers: bool
    has_multiplier: bool

    @property
    def fishes(self) -> bool:
        return self.kind <= 2


@dataclass(frozen=True)
class Composition:
    """How one fleet's lengths or ages are treated."""

    tail: float
    constant: float
    combined_bins: int
    compressed_bins: int
    error: int
    theta: int
    least_size: float
    where: str


class Data:
    """Read section by section, in the file's order."""

    def __init__(self, file: Stream) -> None:
        self.source = file.source
        self._read_dimensions(file)
        self._read_fleets(file)
        self.catch = file.rows("a catch", 5)
        self.catch.require_in(2, "fleet", range(1, len(self.fleets) + 1))
        self._read_indices_and_discards(file)
        self._read_lengths(file)
        self._read_ages(file)
        self.covariate_count = file.whole("the number of environmental variables", 0, 999)
        self.covariates = file.rows("an environmental value", 3) if self.covariate_count else Rows.none(3)
        self.covariates.require_in(1, "variable", range(1, self.covariate_count + 1))
        self._read_unsupported(file)
        file.finish()

    def _read_dimensions(self, file: Stream) -> None:
        first = file.whole("the start year", -10_000, 10_000)
        self.years = range(first, file.whole("the end year", first + 1, first + MOST_YEARS - 1) + 1)
        self.seasons = file.whole("the number of seasons", 1, 52)
        if self.seasons > 1:
            file.refuse(f"seasons ({self.seasons})")
        if file.numbers("the months in each season", self.seasons).sum() < 11.9:
            file.refuse("a season shorter than a year as the time step")
        self.steps = file.whole("the number of sub-seasons", 1, 24)
        self.spawning_month = file.number("the spawning month")
        if not 1 <= self.spawning_month < 13:
            file.fail(f"the spawning month is {self.spawning_month:g}")
        self.sex_code = file.option("the number of sexes", (1, 2, -1), {})
        self.sexes, self.plus_age = abs(self.sex_code), file.whole("the plus age", 1, MOST_AGES)
        self.areas = file.whole("the number of areas", 1, 100)
        if self.areas > 1:
            file.refuse(f"areas ({self.areas})")

    def _read_fleets(self, file: Stream) -> None:
        self.fleets: list[Fleet] = []
        for _ in range(file.whole("the number of fleets", 1, MOST_FLEETS)):
            kind, timing = file.option("fleet type", (1, 3), _FLEET_TYPES), file.number("a fleet's timing")
            file.whole("a fleet's area", 0, self.areas)
            units, multiplier = (
                file.whole("a fleet's catch units", 0, 99),
                file.option("catch multiplier", (0,), {1: "catch multipliers"}),
            )
            name = file.word("a fleet's name")
            if name in [fleet.name for fleet in self.fleets]:
                file.fail(f"two fleets are called '{name}'", "Rename one.")
            if timing == 0 or (kind == 3 and timing < 0) or (kind == 1 and units not in (1, 2)):
                file.fail(
                    f"'{name}' has no such timing or catch units", "A survey's timing is 1; units are 1 or 2."
                )
            self.fleets.append(Fleet(name, kind, timing < 0, units == 2, bool(multiplier)))
        file.rows("a bycatch fleet's settings", 6, sum(fleet.kind == 2 for fleet in self.fleets))

    def _observations(self, file: Stream, name: str, width: int, present: bool = True) -> Rows:
        """Rows that start with the year, the month and the fleet."""
        rows, count = file.rows(name, width) if present else Rows.none(width), len(self.fleets)
        rows.require(rows.values[:, 0] == np.round(rows.values[:, 0]), "the year is not a whole number")
        kept = rows[rows.values[:, 0] >= self.years[0]]
        kept.require(
            np.isin(np.abs(kept.values[:, 2]), range(1, count + 1)), f"the fleet is not 1 to {count}"
        )
        kept.require(np.abs(kept.values[:, 1]) % 1000 < 13, "the month is not under 13")
        kept.require(kept.values[:, 0] <= self.years[-1] + 50, "the year is long after the model's last")
        if np.any(pooled := kept.values[:, 1] < 0):
            file.findings.refuse(kept.at(pooled), "super-periods (a negative month)")
        return rows

    def _read_indices_and_discards(self, file: Stream) -> None:
        count = len(self.fleets)
        self.index_setup = file.rows("a fleet's index units", 3 if file.width() == 3 else 4, count)
        self.index_setup.require_in(1, "index unit", _INDEX_UNITS)
        self.indices = self._observations(file, "an index", 5)
        self.discard_setup = file.rows(
            "a fleet's discard units", 3, file.whole("the number of discard fleets", 0, count)
        )
        self.discard_setup.require_in(0, "fleet", range(1, count + 1))
        self.discard_setup.require_in(1, "discard unit", (1, 2, 3))
        self.discards = self._observations(file, "a discard", 5, len(self.discard_setup) > 0)
        present = file.whole("the switch for mean body weights", 0, 1000) > 0
        self.mean_size_freedom = file.number("the degrees of freedom of mean weights") if present else 0.0
        has_type = file.width() != 6
        rows = self._observations(file, "a mean weight", 6 + has_type, present)
        self.mean_sizes = (
            rows if has_type else Rows(np.insert(rows.values, 4, 2, axis=1), rows.lines, rows.source)
        )

    def _composition(self, file: Stream, row: np.ndarray) -> Composition:
        tail, constant, *codes = row[:6]
        if any(code != round(code) or code < 0 for code in codes) or codes[2] > 3 or constant < 0:
            file.fail("these are not the settings of a composition")
        combined, compressed, error, theta = map(int, codes)
        if error in _ERRORS:
            file.refuse(f"{_ERRORS[error]} (composition error {error})")
        if theta > len(self.thetas) + 1 or (error and not theta):
            file.fail(
                f"the Dirichlet parameter {theta} is not the next or an earlier one", "Number them from 1."
            )
        least = max(row[6], 0.001) if len(row) > 6 else 1.0
        return Composition(tail, constant, combined, compressed, error, theta, least, file.where)

    def _compositions(self, file: Stream, axis: str) -> list[Composition]:
        found, width = [], 6 if file.width() == 6 else 7
        for _ in self.fleets:
            found.append(self._composition(file, file.row("a fleet's composition settings", width)))
            self._declare_theta(found[-1], axis)
        return found

    def _declare_theta(self, settings: Composition, axis: str) -> None:
        if settings.theta > len(self.thetas):
            self.thetas.append((f"ln(DM_theta)_{axis}_P{settings.theta}", 1 + (settings.error == 3)))

    def _read_lengths(self, file: Stream) -> None:
        method, population = file.whole("the method of population length bins", 1, 3), np.zeros(0)
        self.bins_at = file.where
        if method == 2:
            width, least, greatest = file.numbers("the width and range of population length bins", 3)
            if not (width > 0 and 1 <= (greatest - least) / width < MOST_BINS):
                file.fail(f"{least:g} to {greatest:g} by {width:g} does not make 2 to {MOST_BINS} bins")
            population = np.round(least + width * np.arange(int((greatest - least) / width + 1)), 10)
        elif method == 3:
            population = self._bins(file, "population length bins", 2)
        self.thetas: list[tuple[str, int]] = []
        """The label of each Dirichlet parameter, and how many lines it has."""
        self.length_settings: dict[tuple[int, int], Composition] = {}
        """By fleet and partition."""
        layout, self.length_bins = file.whole("the switch for length data", 0, 2), np.zeros(0)
        if layout == 1:
            by_fleet = self._compositions(file, "Len")
            self.length_settings = {(f, part): one for f, one in enumerate(by_fleet) for part in range(3)}
        while layout == 2 and (row := file.row("composition settings", 9))[0] != -9999:
            settings, fleet = self._composition(file, row[2:]), int(row[0])
            self._declare_theta(settings, "Len")
            later = (
                [(f, part) for f in range(-fleet - 1, len(self.fleets)) for part in range(3)]
                if fleet < 0
                else []
            )
            self.length_settings |= dict.fromkeys(later or [(fleet - 1, int(row[1]))], settings)
        if layout:
            self.length_bins = self._bins(file, "length bins", 2)
        self.population_bins = np.array(self.length_bins if method == 1 else population)
        self.population_bins[:1][self.population_bins[:1] == 0] = 0.001
        width = 6 + self.sexes * len(self.length_bins)
        self.lengths = self._observations(file, "a length composition", width, layout > 0)

    def _bins(self, file: Stream, name: str, least: int) -> np.ndarray:
        bins = file.numbers(f"the {name}", file.whole(f"the number of {name}", least, MOST_BINS))
        if np.any(np.diff(bins) <= 0):
            file.fail(f"the {len(bins)} {name} do not rise")
        return bins

    def _read_ages(self, file: Stream) -> None:
        self.age_bins = self._bins(file, "age bins", 0)
        self.ageing, self.age_settings, self.length_code = Rows.none(self.plus_age + 1), [], 1
        cells = self.sexes * len(self.age_bins)
        if cells:
            count = file.whole("the number of ageing error definitions", 0, 1000)
            self.ageing = file.rows("a row of ageing error", self.plus_age + 1, 2 * count)
            self.age_settings = self._compositions(file, "Age")
            self.length_code = file.whole("the Lbin method", 1, 3)
        if np.any(estimated := (self.ageing.values[:, 0] < 0) & (np.arange(len(self.ageing)) % 2 == 1)):
            file.findings.refuse(self.ageing.at(estimated), "ageing error from parameters (a negative SD)")
        self.has_ageing_parameters = bool(estimated.any())
        self.ages = self._observations(file, "an age composition", 9 + cells, cells > 0)
        present = file.whole("the switch for mean size at age", 0, 1000) > 0
        self.sizes_at_age = self._observations(file, "a mean size at age", 7 + 2 * cells, present)

    def _read_unsupported(self, file: Stream) -> None:
        """Passed over, so that the options of the later files can be listed too."""
        if code := file.whole("the number of size frequency methods", -1, 100):
            file.refuse("generalised size frequencies")
            count = code if code > 0 else file.whole("the number of size frequency methods", 0, 100)
            table = file.numbers("size frequency settings", count * (5 + 2 * (code < 0))).reshape(
                -1, count or 1
            )
            for error, theta in table[5:].T.astype(int) if code < 0 else ():
                self._declare_theta(Composition(0, 0, 0, 0, error, theta, 0, ""), "Sz")
            for bins, samples in table[[0, 4]].T.astype(int) if count else ():
                file.numbers("size frequencies", bins + samples * (7 + self.sexes * bins))
        self.tag_groups = 0
        if code := file.whole("the switch for tag data", 0, 2):
            file.refuse("tag data")
            self.tag_groups, recaptures = (
                file.whole("the number of tag groups", 0),
                file.whole("recaptures", 0),
            )
            file.numbers("tag data", 1 + code + 8 * self.tag_groups + 5 * recaptures)
        if file.whole("the switch for morph compositions", 0, 1):
            file.refuse("morph compositions")
            samples, morphs = (
                file.whole("the number of morph samples", 0),
                file.whole("the number of morphs", 0),
            )
            file.numbers("morph compositions", 1 + samples * (5 + morphs))
        if file.peek() != 999:
            file.option("the switch for selectivity priors", (0,), {1: "selectivity priors as data"})

    def fleet_rows(self, rows: Rows, fleet: int) -> Rows:
        """Those from the first year on, fitted or not."""
        return rows[(np.abs(rows.values[:, 2]) == fleet + 1) & (rows.values[:, 0] >= self.years[0])]

    def index_unit(self, fleet: int) -> int:
        return int(self.index_setup.values[fleet, 1])
