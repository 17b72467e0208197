"""The control file's first part: the stock's structure and its biology."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, TimeVariation, read_lines
from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError, Problem

_PLATOON_SHARES = {3: [0.15, 0.7, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}
_SEASONAL_LABELS = ("F-WL1", "F-WL2", "F-Mat1", "F-Mat1", "F-Fec1", "F-Fec1", "M-WL1", "M-WL2", "L1", "VBK")
_FECUNDITY_LABELS = (
    ("Eggs/kg_inter", "Eggs/kg_slope_wt"),
    ("Eggs_scalar", "Eggs_exp_len"),
    ("Eggs_scalar", "Eggs_exp_wt"),
    ("Eggs_intercept", "Eggs_slope_len"),
    ("Eggs_intercept", "Eggs_slope_Wt"),
)


class Assignment(NamedTuple):
    """A row of the settlements."""

    pattern: int
    month: float
    area: int
    age: int


class Structure:
    def __init__(self, file: Stream, data: Data, last_year: int) -> None:
        """`last_year` is the last year of the forecast."""
        weights_code = file.integer("the switch for empirical weights")
        if weights_code > 1:
            file.refuse(
                f"empirical weights for the stock but not the catch (switch {weights_code})", "Give 1."
            )
        self.reads_weights = (
            file.read_as("the switch for empirical weights", weights_code, max(weights_code, 0)) > 0
        )
        self.patterns = file.integer("the number of growth patterns", 1, 100)
        if len(data.morphs) and data.morphs.values.shape[1] != 5 + self.patterns:
            file.fail(
                f"the morph compositions are not of these {self.patterns} patterns", "Give each a column."
            )
        self.platoon_shares: list[float] = []
        self.platoon_sd_ratio = 1.0
        """Negative if it is a parameter."""
        if (platoons := file.option("the number of platoons", (1, 3, 5), {})) > 1:
            self.platoon_sd_ratio = file.number("the platoons' ratio of SDs")
            shares = file.numbers("the platoons' shares", platoons).tolist()
            self.platoon_shares = _PLATOON_SHARES[platoons] if shares[0] < 0 else shares
        self.labels = {"distribution": self._read_settlement(file, data), "cohort_growth": ["CohortGrowDev"]}
        """By group: the labels of the lines after those of the sexes and before the fraction female."""
        moves = file.count("the number of movements", 10_000) if data.areas > 1 else 0
        self.first_moving_age = file.number("the first age that moves") if moves else 0.0
        self.moves = file.rows("a movement", 6, moves, truncated=range(4))
        limits = (data.seasons, self.patterns, data.areas, data.areas)
        for column, name in enumerate(("season", "growth pattern", "area", "area")):
            self.moves.require_in(column, name, range(1, limits[column] + 1))
        self.labels |= {
            "movement": [
                f"MoveParm_{end}_seas_{season:g}_GP_{pattern:g}from_{origin:g}to_{destination:g}"
                for season, pattern, origin, destination in self.moves.values[:, :4]
                for end in "AB"
            ],
            "platoons": ["Platoon_SD_Ratio"] if self.platoon_sd_ratio < 0 else [],
            "ageing": [f"AgeKeyParm{n + 1}" for n in range(7)] if data.ageing_from_parameters else [],
            "multipliers": [
                f"Catch_Mult:_{n + 1}_{fleet.name}"
                for n, fleet in enumerate(data.fleets)
                if fleet.has_multiplier
            ],
        }
        counts = [
            file.count("a design's number of blocks", 1000)
            for _ in range(file.count("the number of block designs", 1000))
        ]
        self.designs = [[_read_block(file, data.years, last_year) for _ in range(count)] for count in counts]
        file.integer("the method for time-varying parameters", 1, 3)
        codes = [file.integer("an autogeneration code") for _ in range(5)]
        self.autogeneration = [
            file.read_as("an autogeneration code", code, 1 if code > 2 else code) for code in codes
        ]

    @property
    def settlements(self) -> list[tuple[float, int]]:
        """The month and age of each row."""
        return [(row.month, row.age) for row in self.assignments]

    def _read_settlement(self, file: Stream, data: Data) -> list[str]:
        method = file.integer("the method of recruitment distribution", 2, 4)
        file.number("the area of the recruitment curve")
        count = file.integer("the number of settlements", 0, 1000)
        file.number("the unused recruitment option")
        settlements = file.rows("a settlement", 4, count, truncated=(0, 2, 3))
        self.distribution_method = method
        if self.patterns * data.areas > 1:
            settlements.require_in(0, "growth pattern", range(1, self.patterns + 1))
            settlements.require_in(2, "area", range(1, data.areas + 1))
        is_first = method == 4 or self.patterns * data.areas == 1
        if method == 4 and self.patterns * data.areas > 1:
            settlements.require(
                np.all(settlements.values[:, [0, 2]] == 1, axis=1),
                "under method 4 the pattern and area are 1",
                "Use method 3.",
            )
        self.assignments = [
            Assignment(
                1 if is_first else int(pattern),
                data.settlement_month(month, int(age)),
                1 if is_first else int(area),
                int(age),
            )
            for pattern, month, area, age in settlements.values.tolist()
        ] or [Assignment(1, 1.0, 1, 0)]
        is_early = [data.settlement_month(month, int(age)) < month for _, month, _, age in settlements.values]
        reading = "rounding puts this settlement at the very end of the season before"
        file.note_unusual(reading, settlements.lines[np.array(is_early, bool)])
        spawns_late = data.calendar.gone((data.spawning_month - 1) / 12) > 0
        for where, (_, stated_month, _, age) in settlements:
            month = data.settlement_month(stated_month, int(age))
            if not (1 <= month < 13 and 0 <= age < data.plus_age):
                option = f"settlement at age {age:g} in month {month:g}"
                file.findings.refuse(
                    where, option, "Give a month from 1 to under 13, and an age below the plus group."
                )
            elif (
                age == 0
                and spawns_late
                and data.spawning_month <= month
                and data.season_of(month) == data.season_of(data.spawning_month)
            ):
                what = "recruits would settle in the season of their spawning, which is after its start"
                raise InputError(
                    Problem(where, what, "SS3 stops on that. Spawn in month 1, or settle at age 1.")
                )
        if method == 4 and count > 1:
            file.fail(f"distribution method 4 has {count} settlements", "Use method 3.")
        if method == 3:
            return [f"RecrDist_GP_{row[0]:g}_area_{row[2]:g}_month_{row[1]:g}" for _, row in settlements]
        timings = max(len({(row[1], row[3]) for _, row in settlements}), 1)
        kinds = {"GP": self.patterns, "Area": data.areas, "month": timings} if method == 2 else {}
        return [f"RecrDist_{kind}_{number + 1}" for kind, size in kinds.items() for number in range(size)]


def _read_block(file: Stream, years: range, last_year: int) -> range:
    first = file.integer("a block's first year")
    last = file.integer("a block's last year")
    if first < years[0] - 1:
        first = file.read_as("a block's first year", first, years[0])
    last = min({-1: years[-1], -2: last_year}.get(last, last), last_year)
    if last < first:
        file.fail(
            f"a block runs from {first} to {last}",
            "Give its years in order, within the model's and its forecast's.",
        )
    return range(first, last + 1)


class Biology:
    def __init__(self, file: Stream, data: Data, structure: Structure, variation: TimeVariation) -> None:
        self.where = file.where
        mortality = self._read_mortality(file, data, structure.patterns)
        growth = self._read_growth(file, data)
        spawning = self._read_spawning(file, data, structure)
        self.sex_change = file.option("hermaphroditism", (0, 1, -1), {})
        if self.sex_change and data.sex_count == 1:
            file.fail("a model of one sex has sex change", "Give 0.")
        self.sex_change_season = file.number("the season of sex change") if self.sex_change else 0.0
        if self.sex_change and int(self.sex_change_season) not in (-1, *range(1, data.seasons + 1)):
            file.fail(f"there is no season {self.sex_change_season:g}", "Give a season, or -1 for all.")
        self.male_share = file.number("the males' share in spawning biomass") if self.sex_change else 0.0
        self.offset_approach = file.integer("the offset approach", 1, 3)

        self.by_sex: list[dict[str, list[ParameterLine]]] = []
        """By sex and then growth pattern."""
        for sex in ("Fem", "Mal")[: data.sex_count]:
            groups = {"mortality": mortality, "growth": growth, "weight": ["Wtlen_1", "Wtlen_2"]}
            for pattern in range(1, structure.patterns + 1):
                self.by_sex.append(
                    {
                        name: read_lines(file, [f"{label}_{sex}_GP_{pattern}" for label in labels])
                        for name, labels in (groups | spawning if sex == "Fem" else groups).items()
                    }
                )
        labels = {
            "sex_change": ["Herm_Infl_age", "Herm_stdev", "Herm_asymptote"] * abs(self.sex_change)
        } | structure.labels
        labels["female_fraction"] = [f"FracFemale_GP_{number + 1}" for number in range(structure.patterns)]
        lines_per_predator = 1 + data.seasons if data.seasons > 1 else 1
        predators = [fleet for fleet in data.fleets if fleet.is_predator]
        labels["predation"] = [
            f"M2_pred{n + 1}" for n in range(len(predators)) for _ in range(lines_per_predator)
        ]
        self.shared = {group: read_lines(file, names) for group, names in labels.items()}
        """By group: the lines that are not those of one sex."""
        _reset_cohort_growth(self.shared["cohort_growth"][0])
        self.lines = [
            line for groups in (*self.by_sex, self.shared) for lines in groups.values() for line in lines
        ]
        for line in (line for groups in self.by_sex for line in groups["growth"][-2:] if line.varies):
            raise InputError(
                Problem(line.where, "the spread of lengths varies in time", "SS3 stops on that.")
            )
        for line in self.shared["platoons"]:
            line.hold_constant(file.findings)
        self.lines += variation.read(self.lines, structure.autogeneration[0])
        seasonal = file.row("the seasonal effects on biology", 10, integers=range(10))
        if seasonal.sum() <= 0 and seasonal.any():
            file.note_unusual("seasonal effects whose codes do not sum to more than 0 are read as none")
        self.seasonal = {
            position: read_lines(file, [f"{label}_seas_{season + 1}" for season in range(data.seasons)], 7)
            for position, label in enumerate(_SEASONAL_LABELS)
            if seasonal[position] > 0 and seasonal.sum() > 0
        }
        """By position among the codes. Only those of weight at length act in SS3, with that of K."""
        self.lines += [line for lines in self.seasonal.values() for line in lines]
        if len(_SEASONAL_LABELS) - 1 in self.seasonal:
            file.refuse("a growth rate that changes by season")
        # A fixed 0 stands for the females' value, whatever a parameter file holds.
        self.zeros = {line for line in self.lines if line.value == 0 and line.phase < 0}

    def _read_mortality(self, file: Stream, data: Data, patterns: int) -> list[str]:
        kind = file.option("natural mortality option", range(7), {})
        self.mortality_option = kind
        if kind == 1:
            self.break_ages = file.numbers("the ages of M", file.integer("the number of ages of M", 1, 300))
            if np.any(np.diff(self.break_ages) < 0):
                file.refuse("ages of M that are out of order", "List them from youngest to oldest.")
            return [f"NatM_break_{number + 1}" for number in range(len(self.break_ages))]
        if kind in (3, 4):
            self.mortality_at_age = file.rows("M at age", data.plus_age + 1, patterns * data.sex_count).values
            return []
        self.mortality_settings = file.numbers("the settings of M", {0: 0, 2: 1, 5: 1, 6: 2}[kind]).tolist()
        if kind == 5:
            return [f"NatM_p_{number + 1}" for number in range(6 if self.mortality_settings[0] == 3 else 4)]
        return [{0: "NatM_uniform", 2: "NatM_Lorenzen", 6: "NatM_Lorenzen_average"}[kind]]

    def _read_growth(self, file: Stream, data: Data) -> list[str]:
        kind = file.option("growth model", (1, 2, 3, 4, 5, 8), {})
        self.growth_model = kind
        self.young_age, self.old_age, self.plus_decay, _ = file.numbers(
            "the ages and plus group of growth", 4
        )
        if kind == 8 and (self.young_age, self.old_age) != (0, 999):
            file.note_unusual("growth cessation runs from age 0 to the asymptote, whatever the ages")
            self.young_age = 0.0
            self.old_age = 999.0
        if self.old_age != 999 and self.old_age > data.plus_age:
            file.findings.notes.append(
                f"L_at_Amax is taken as the length at age {self.old_age:g}, beyond the plus age. SS3 3.30.25 "
                "stops on that; if it is the asymptotic length, give the age 999."
            )
        extra = {2: ["Richards"], 8: ["Cessation"]}.get(kind, [])
        if kind in (3, 4, 5):
            count = file.integer("the number of ages of K", 1, 300, real=True)
            self.rate_ages = [
                file.integer("an age of K", 1 if kind == 3 else 0, data.plus_age - (kind == 4))
                for _ in range(count)
            ]
            if self.rate_ages != sorted(set(self.rate_ages), reverse=kind > 3):
                file.fail(
                    "the ages of K are out of order", "They rise in growth model 3, and fall in 4 and 5."
                )
            extra = [f"Age_K_mult_a_{age}" for age in self.rate_ages]
        self.added_sd = file.number("the SD added to length at age")
        self.cv_pattern = file.option("growth's CV pattern", range(5), {})
        spread = "CV" if self.cv_pattern < 2 else "SD"
        return [
            "L_at_Amin",
            "L_at_Amax",
            "VonBert_K",
            *extra,
            f"{spread}_young",
            f"{spread}_old",
        ]

    def _read_spawning(self, file: Stream, data: Data, structure: Structure) -> dict[str, list[str]]:
        self.maturity_option = file.integer("the maturity option")
        if self.maturity_option not in range(1, 7) and structure.reads_weights:
            self.maturity_option = file.read_as("the maturity option", self.maturity_option, 5)
        file.check_option("the maturity option", self.maturity_option, range(1, 7), {})
        if self.maturity_option == 5 and not structure.reads_weights:
            file.fail(
                "maturity option 5 needs empirical weights", "Turn them on in the first value of this file."
            )
        width = {3: data.plus_age + 1, 4: data.plus_age + 1, 6: len(data.population_bins)}.get(
            self.maturity_option
        )
        self.maturity_values = (
            file.rows("maturity", width, structure.patterns).values.tolist() if width else []
        )
        self.first_mature_age = file.integer("the first mature age", 0, 1000)
        # SS3 has no lines for an option under 1, which does no harm where fecundity is given at age.
        is_given = structure.reads_weights or self.maturity_option == 4
        self.fecundity_option = file.integer("the fecundity option", -99 if is_given else 1, 5)
        labels = _FECUNDITY_LABELS[self.fecundity_option - 1] if self.fecundity_option > 0 else ()
        return {"maturity": ["Mat50%", "Mat_slope"], "fecundity": list(labels)}


def _reset_cohort_growth(line: ParameterLine) -> None:
    """SS3 replaces a line that is only a placeholder."""
    if line.value == 0 or line.lower == line.upper:
        line.lower = 0.1
        line.upper = 10.0
        line.value = 1.0
        line.prior_type = 0
        line.phase = -1
