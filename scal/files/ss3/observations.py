"""The data file's observations as scal's tables. The line of each sample is its label."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from scal.files.ss3.compositions import EmptySample, length_range, samples_by_sex
from scal.files.ss3.control import Control
from scal.files.ss3.data import Data, month_of
from scal.files.ss3.data_compositions import MIN_SAMPLE_SIZE, Composition
from scal.files.ss3.data_sizes import SizeMethod
from scal.files.ss3.findings import Findings, at_lines
from scal.files.ss3.phases import DISCARDS, INDEX, LENGTHS, MEAN_SIZE, SIZES_ADJUSTMENT
from scal.files.ss3.stream import Rows
from scal.spec.problems import InputError, Problem

Record = dict[str, Any]
T = TypeVar("T")
_PARTITIONS = ("whole", "discarded", "retained")
_MIN_SD = 0.001
_OF_SPAWNING = (30, 32, 33, 34)  # index units
Sample = tuple[int, np.ndarray, str, Record]
"""A row's fleet, values and location, with the columns that say what was sampled and when."""


class Observations:
    """The tables, built in SS3's order: a fleet's first observation in a sub-season dates all its others."""

    def __init__(self, data: Data, control: Control, last_fitted: int, findings: Findings) -> None:
        self._data = data
        self._control = control
        self._last_fitted = last_fitted
        self._findings = findings
        self._timings: dict[tuple[int, int, int], float] = {}
        self._note_counts: collections.Counter[str] = collections.Counter()
        self._periods: list[Record] = []
        self.length_settings: dict[str, Composition] = {}
        self.size_methods: dict[str, SizeMethod] = {}
        self.further_fleets: dict[str, int] = {}
        """Copies of a fleet's gear for its samples with another likelihood or other bins, with its number."""
        self.further_fisheries: set[str] = set()
        """Those of them that must be fisheries, without catch."""
        self.discards_without_catch: set[int] = set()
        self.years_with_data: dict[int, set[int]] = collections.defaultdict(set)
        builders = {
            "indices": self._indices,
            "discards": self._discards,
            "mean_sizes": self._mean_sizes,
            "length_compositions": self._lengths,
            "age_compositions": self._ages,
            "size_at_age": self._sizes_at_age,
            "size_compositions": self._sizes,
            "pattern_compositions": self._morphs,
        }
        records = {name: self._in_super_periods(name, list(build())) for name, build in builders.items()}
        self.frames = {
            name: _long_table(table_records) for name, table_records in records.items() if table_records
        }
        """The tables by name, each with a column `line`."""
        self.super_periods = pd.DataFrame(self._periods)
        findings.notes += [f"{count} {what}." for what, count in self._note_counts.items() if count]

    def _count(self, note: str, occurrences: int | bool | np.bool_ = 1) -> None:
        """Count the rows to which a note applies. Notes keep the order of their first call."""
        self._note_counts[note] += int(occurrences)

    def _samples(
        self, rows: Rows, partition: int | None = None, weight: int = 4, kind: str = "sample"
    ) -> Iterator[Sample]:
        data = self._data
        inside = np.isin(rows.values[:, 0], data.years)
        self._count(
            "observations lie outside the model's years and are not used, as in SS3", int(np.sum(~inside))
        )
        is_fitted = (rows.values[:, 2] > 0) & (rows.values[:, 0] <= self._last_fitted)
        if np.any(future := is_fitted & (rows.values[:, 0] > data.years[-1])):
            remedy = "Give the starter a retrospective year of 0."
            self._findings.refuse(rows.at(future), "fitting observations after the last year", remedy)
        rows = rows[inside]
        if partition is not None:
            rows.require_in(partition, "partition", range(3))
        for number, (line, (where, row)) in enumerate(zip(rows.lines, rows, strict=True)):
            year = int(row[0])
            month = abs(row[1])
            fleet = int(abs(row[2])) - 1
            is_dated = month > 999 or not data.fleets[fleet].samples_through_year
            timing = max(1e-5, (float(month_of(month)) - 1) / 12) if data.calendar.year_length == 1 else 0.5
            season = data.calendar.season_of(timing)
            timing = timing if is_dated else np.nan
            sees_fish = kind == "sample" or (kind == "index" and data.index_unit(fleet) < 2)
            if timing < data.calendar.starts[season] and row[2] > 0 and sees_fish:
                option = f"month {month_of(month):g}, which rounding puts just before its season's start"
                remedy = "SS3 then samples the whole season. Add 0.001 to the month."
                self._findings.refuse(where, option, remedy)
            if is_dated and month_of(month) < 1 and data.calendar.year_length == 1:
                self._findings.note_unusual(rows.source, [line], "a month under 1 is read as 1")
            step = data.calendar.sampled_step(timing, season)
            shared = self._timings.setdefault((year, step, fleet), timing)
            is_moved = not np.array_equal(shared, timing, equal_nan=True)
            self._count(
                "observations take the month of an earlier one in their sub-season, as in SS3", is_moved
            )
            record = {
                "line": line,
                "year": year,
                "season": season + 1,
                "fleet": data.fleets[fleet].name,
                "sample": str(line)
                if line not in rows.lines[max(number - 1, 0) : number]
                else f"{line}.{number}",
                "fitted": row[2] > 0 and year <= self._last_fitted,
                "timing": shared,
                "bounds_period": row[1] < 0,
                "period_weight": row[weight],
            }
            self.years_with_data[fleet].add(year)
            if partition is not None:
                keeps_all = self.keeps_all(fleet)
                record["partition"] = _PARTITIONS[
                    0 if keeps_all and row[partition] == 2 else int(row[partition])
                ]
                if data.fleets[fleet].is_predator:  # it releases every fish or none
                    record["partition"] = "whole"
            yield fleet, row, where, record

    def keeps_all(self, fleet: int) -> bool:
        selectivities = self._control.selectivities
        return not (
            selectivities.by_length[fleet].discard_option or selectivities.by_age[fleet].discard_option
        )

    def _in_super_periods(self, table: str, records: list[Record]) -> list[Record]:
        """With each super-period reduced to the row that holds its data, and the others' dates listed."""
        kept: list[Record] = []
        open_periods: dict[str, list[Record]] = {}
        for record in records:
            fleet = record["fleet"]
            is_bound = record.pop("bounds_period") and table != "mean_sizes"
            if fleet in open_periods or is_bound:
                open_periods.setdefault(fleet, []).append(record)
                if is_bound and len(open_periods[fleet]) > 1:
                    kept += self._closed_period(table, open_periods.pop(fleet))
            else:
                kept.append(record)
        for members in open_periods.values():
            where = at_lines(self._data.source, [members[0]["line"]])
            self._findings.refuse(
                where,
                "a super-period that does not end within the model's years",
                "End it with a negative month.",
            )
        for record in kept:
            del record["period_weight"]
        for record in (record for record in kept if "left_out" in record):
            self._count(record["left_out"])
        return [record for record in kept if "left_out" not in record]

    def _closed_period(self, table: str, members: list[Record]) -> list[Record]:
        where = at_lines(self._data.source, [members[0]["line"], members[-1]["line"]])
        fitted = [member for member in members if member["fitted"]]
        if len(fitted) != 1:
            if fitted or members[-1]["year"] <= self._last_fitted:
                what = f"this super-period has {len(fitted)} rows with data"
                self._findings.refusals.append(
                    Problem(where, what, "Give all but one a negative fleet number.")
                )
            else:
                self._count("super-periods after the retrospective year are left out")
            return []
        (sample,) = fitted
        fleet = (
            [fleet.name for fleet in self._data.fleets].index(sample["fleet"]) if table == "indices" else -1
        )
        if table == "indices" and self._control.catchabilities.by_fleet[fleet].floats:
            self._count("super-periods of an index whose catchability floats are single years, as in SS3")
            return fitted
        keys = ("partition", "ageing_error", "min_length", "max_length", "measure")
        if len({tuple(str(member.get(key, sample.get(key))) for key in keys) for member in members}) > 1:
            self._findings.refuse(
                where, "a super-period whose rows sample different fish", "Give them the same codes."
            )
        sample["super_period"] = f"line {sample['line']}"
        weights: dict[tuple[int, int, str], float] = collections.defaultdict(float)
        for member in members:
            weights[member["year"], member["season"], str(member.get("timing", np.nan))] += (
                1.0 if member is sample else member["period_weight"]
            )
        self._periods += [
            {
                "line": sample["line"],
                "name": sample["super_period"],
                "year": year,
                "season": season,
                "timing": float(timing),
                "weight": weight,
            }
            for (year, season, timing), weight in weights.items()
        ]
        return fitted

    def _without_repeats(self, rows: Rows, name: str) -> Iterator[Sample]:
        """SS3 predicts only a fleet's first row in a sub-season, and stops on two indices of one month."""
        months: dict[tuple[int, int, int, str], float] = {}
        for fleet, row, where, record in self._samples(rows, kind=name):
            key = (fleet, record["year"], record["season"], str(record["timing"]))
            month = row[1] if record["timing"] >= 0 else 0
            if key not in months:
                months[key] = month
                yield fleet, row, where, record
            elif record["fitted"] or (name == "index" and month == months[key]):
                what = f"this is the fleet's second {name} at that time"
                self._findings.refusals.append(Problem(where, what, "Keep one."))
            else:
                self._count("rows that are not fitted repeat their fleet and time, and are left out")

    def _with_columns(
        self, samples: Iterator[Sample], columns: Callable[[int, np.ndarray, str], Record]
    ) -> Iterator[Record]:
        """Each sample with its further `columns`. A faulty row is listed, and the others are still read."""
        for fleet, row, where, record in samples:
            try:
                yield record | columns(fleet, row, where)
            except EmptySample as error:
                if record["fitted"]:
                    self._findings.refusals += error.problems
                else:
                    yield record | {
                        "left_out": "samples that are not fitted and hold no fish of their sex are left out"
                    }
            except InputError as error:
                self._findings.refusals += error.problems

    def _positive_sd(self, sd: float) -> float:
        self._count(
            f"observations have an SD or CV of 0 or less, which is raised to {_MIN_SD}, as in SS3", sd <= 0
        )
        return sd if sd > 0 else _MIN_SD

    def _indices(self) -> Iterator[Record]:
        data = self._data
        for fleet, (*_, value, sd), where, record in self._without_repeats(data.indices, "index"):
            unit = data.index_unit(fleet)
            if (
                record["fitted"]
                and unit in _OF_SPAWNING
                and record["season"] <= data.season_of(data.spawning_month)
            ):
                remedy = "SS3 predicts it from the year before. Date it in the spawning season."
                self._findings.refuse(where, f"an index of units {unit} before the spawning season", remedy)
            if (
                unit in (30, 34)
                and self._control.biology.male_share > 0
                and data.area_name(data.fleets[fleet].area)
            ):
                self._findings.refuse(where, "an area's index of a spawning biomass that counts males")
            sd += self._control.adjustment(INDEX, fleet)
            if record["fitted"] or value > 0 or self._data.index_setup.values[fleet, 2] == -1:
                yield record | {"value": value, "log_sd": self._positive_sd(sd)}
            else:
                yield record | {"left_out": "index rows that are not fitted and hold no value are left out"}

    def _discards(self) -> Iterator[Record]:
        data = self._data
        for fleet, (*_, value, spread), where, record in self._without_repeats(data.discards, "discard"):
            record["fitted"] &= value >= 0
            by_age = self._control.selectivities.by_age[fleet].discard_option
            is_predator = data.fleets[fleet].is_predator
            is_unpredicted = self._control.structure.reads_weights and not (by_age or is_predator)
            if record["fitted"] and is_unpredicted:
                remedy = "SS3 then predicts none. Make the fleet number negative."
                self._findings.refuse(where, "discards by length with empirical weights", remedy)
            is_survey = not (data.fleets[fleet].fishes or is_predator)
            if is_unpredicted or (is_survey and not record["fitted"]):
                self._count("discards that SS3 cannot predict are left out")
                continue
            if is_survey and not data.fleets[fleet].is_fishery:
                record["fleet"] += "_discards"
                self.further_fleets[record["fleet"]] = fleet
                self.further_fisheries.add(record["fleet"])
            error = data.discard_units(fleet)[1]
            caught = data.caught.get((record["year"], record["season"], fleet), 0)
            has_catch = is_predator or (caught > 0 and not is_survey)
            if not has_catch and record["fitted"] and error < -1:
                remedy = "SS3 predicts -1 there, which this error cannot take. Negate the fleet number."
                self._findings.refuse(where, "discards in a year without catch", remedy)
            if not has_catch and error >= -1:
                self.discards_without_catch.add(fleet)
                self._count(
                    "discards lie in years without catch, where SS3 and scal predict -1", record["fitted"]
                )
            sd = self._positive_sd(spread) * (abs(value) if error >= 0 or error == -3 else 1)
            del record["timing"]
            yield record | {
                "value": abs(value),
                "sd": max(sd + self._control.adjustment(DISCARDS, fleet), _MIN_SD),
            }

    def _mean_sizes(self) -> Iterator[Record]:
        for fleet, (*_, kind, value, cv), _, record in self._samples(self._data.mean_sizes, partition=3):
            cv += self._control.adjustment(MEAN_SIZE, fleet)
            if record["fitted"] or value > 0:
                measure = "weight" if kind == 2 else "length"
                yield record | {
                    "measure": measure,
                    "value": value,
                    "sd": value * self._positive_sd(cv),
                }
            else:
                self._count("mean sizes that are not fitted and hold no value are left out")

    def _composition(
        self, row: np.ndarray, start: int, settings: Composition, name: str, bins: np.ndarray, where: str
    ) -> Record:
        data = self._data
        sex_code = int(row[3])
        if data.sex_count == 1 and sex_code not in range(4):
            sex_code = 0
        elif sex_code > 3 and not settings.combined_bins:
            sex_code = 3
        elif sex_code not in range(4):
            raise InputError(Problem(where, f"the sex code is {sex_code}", "It is 0 to 3."))
        self._count(f"samples have a sex code that is read as {sex_code}, as in SS3", sex_code != row[3])
        sexes, positions, values = zip(
            *samples_by_sex(row[start:], sex_code, settings, data, where), strict=True
        )
        has_dropped_fish = not np.isclose(np.concatenate(values).sum(), row[start:].sum())
        self._count("samples hold fish of a sex that their code leaves out, as in SS3", has_dropped_fish)
        is_pooled = any(len(sex_bins) < len(bins) for sex_bins in positions)
        self._count("samples have their tails pooled, as in SS3", is_pooled)
        return {
            "sex": np.repeat(sexes, list(map(len, values))),
            name: bins[np.concatenate(positions)],
            "proportion": np.concatenate(values),
            "sample_size": row[start - 1],
        }

    def _lengths(self) -> Iterator[Record]:
        return self._with_columns(
            self._samples(self._data.lengths, partition=4, weight=5), self._length_columns
        )

    def _length_columns(self, fleet: int, row: np.ndarray, where: str) -> Record:
        if (settings := self._data.length_settings.get((fleet, int(row[4])))) is None:
            raise InputError(
                Problem(where, "this fleet and partition have no composition settings", "Add them.")
            )
        columns = self._composition(row, 6, settings, "length", self._data.length_bins, where)
        # SS3 takes the minimum sample size and the likelihood's constant from the whole catch's settings.
        whole_catch = self._data.length_settings.get((fleet, 0)) or dataclasses.replace(
            settings, error=0, min_sample_size=MIN_SAMPLE_SIZE
        )
        likelihood = dataclasses.replace(
            _likelihood_of(settings),
            min_sample_size=whole_catch.min_sample_size,
            constant_error=whole_catch.error,
        )
        if self.keeps_all(fleet) and _likelihood_of(whole_catch) != _likelihood_of(settings):
            remedy = "SS3 then mixes the two partitions' settings. Give the samples partition 0."
            self._findings.refuse(
                settings.where, "settings by partition for a fleet that keeps every fish", remedy
            )
        name = self._fleet_for(fleet, likelihood, self.length_settings, _PARTITIONS[int(row[4])])
        size = row[5] * self._control.adjustment(LENGTHS, fleet)
        weight = size if whole_catch.error else max(size, whole_catch.min_sample_size)
        return columns | {"fleet": name, "period_weight": weight}

    def _ageing_error_name(self, code: float, where: str) -> str:
        if code not in range(1, len(self._data.ageing) // 2 + 1):
            raise InputError(
                Problem(where, f"there is no ageing error definition {code:g}", "Correct the code.")
            )
        return f"definition {code:g}"

    def _ages(self) -> Iterator[Record]:
        return self._with_columns(self._samples(self._data.ages, partition=4, weight=8), self._age_columns)

    def _age_columns(self, fleet: int, row: np.ndarray, where: str) -> Record:
        low, high = length_range(row[6], row[7], self._data, where)
        columns = {
            "ageing_error": self._ageing_error_name(row[5], where),
            "min_length": low,
            "max_length": high,
        }
        return columns | self._composition(
            row, 9, self._data.age_settings[fleet], "age", self._data.age_bins, where
        )

    def _sizes_at_age(self) -> Iterator[Record]:
        """SS3 compares each column with its own sex, whatever the sex code."""
        data = self._data
        sexes = np.repeat(["female", "male"] if data.sex_count == 2 else ["combined"], len(data.age_bins))
        for _, row, where, record in self._samples(data.sizes_at_age, partition=4, weight=6):
            values, sizes = row[7:].reshape(2, -1)
            if np.any(given := (values > 0) & (sizes > 0)):
                yield record | {
                    "ageing_error": self._ageing_error_name(abs(row[5]), where),
                    "measure": "length" if row[5] > 0 else "weight",
                    "sex": sexes[given],
                    "age": np.tile(data.age_bins, data.sex_count)[given],
                    "value": values[given],
                    "sample_size": sizes[given],
                }
            else:
                yield record | {"left_out": "rows of size at age hold no size, and are left out"}

    def _sizes(self) -> Iterator[Record]:
        for method in self._data.size_methods:
            samples = self._samples(method.samples, partition=4, weight=5)
            yield from self._with_columns(samples, functools.partial(self._size_columns, method))

    def _size_columns(self, method: SizeMethod, fleet: int, row: np.ndarray, where: str) -> Record:
        name = self._fleet_for(fleet, method, self.size_methods, f"sizes_{method.number}")
        row = np.array([*row[:3], 0, *row[4:]]) if self._data.sex_count == 1 else row
        return self._composition(row, 6, method.settings, "size", method.bins, where) | {
            "fleet": name,
            "period_weight": row[5] * self._control.adjustment(SIZES_ADJUSTMENT, fleet),
        }

    def _morphs(self) -> Iterator[Record]:
        """SS3 predicts the retained fish, whatever the partition."""
        for fleet, row, _, record in self._samples(self._data.morphs):
            yield record | {
                "partition": "whole" if self.keeps_all(fleet) else "retained",
                "sex": "combined",
                "pattern": np.arange(1, len(row) - 4),
                "proportion": row[5:],
                "sample_size": row[4],
            }

    def _fleet_for(self, fleet: int, settings: T, by_name: dict[str, T], suffix: str) -> str:
        """The fleet's own name, unless that already has other settings for such samples."""
        name = self._data.fleets[fleet].name
        if by_name.setdefault(name, settings) is not settings and not (
            isinstance(settings, Composition) and by_name[name] == settings
        ):
            name = f"{name}_{suffix}"
            by_name[name] = settings
            self.further_fleets[name] = fleet
            if self._data.fleets[fleet].samples_through_year:
                self.further_fisheries.add(name)
        return name


def _likelihood_of(settings: Composition) -> Composition:
    """Without what only pools the tails."""
    return dataclasses.replace(settings, min_tail=0, compressed_bins=0)


def _long_table(records: list[Record]) -> pd.DataFrame:
    """A row for each element of the records' arrays."""
    arrays = [key for key, value in records[0].items() if isinstance(value, np.ndarray)]
    counts = [len(record[arrays[0]]) if arrays else 1 for record in records]
    columns = {key: [record[key] for record in records] for key in records[0] if key != "super_period"}
    if any("super_period" in record for record in records):
        columns["super_period"] = [record.get("super_period", "") for record in records]
    return pd.DataFrame(
        {
            key: np.concatenate(cells) if key in arrays else np.repeat(cells, counts)
            for key, cells in columns.items()
        }
    )
