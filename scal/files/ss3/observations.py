"""The data file's observations as scal's tables. The line of each sample is its label."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from scal.files.ss3.compositions import EmptySample, length_range, samples_by_sex
from scal.files.ss3.control import Control
from scal.files.ss3.data import Data, month_of
from scal.files.ss3.data_compositions import MIN_SAMPLE_SIZE, Composition
from scal.files.ss3.findings import Findings
from scal.files.ss3.phases import AGES, DISCARDS, INDEX, LENGTHS, MEAN_SIZE
from scal.files.ss3.stream import Rows
from scal.spec.problems import InputError, Problem

Record = dict[str, Any]
_PARTITIONS = ("whole", "discarded", "retained")
_MIN_SD = 0.001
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
        self.length_settings: dict[str, list[Composition]] = collections.defaultdict(list)
        builders = {
            "indices": self._indices,
            "discards": self._discards,
            "mean_sizes": self._mean_sizes,
            "length_compositions": self._lengths,
            "age_compositions": self._ages,
            "size_at_age": self._sizes_at_age,
        }
        records = {name: list(build()) for name, build in builders.items()}
        self.frames = {
            name: _long_table(table_records) for name, table_records in records.items() if table_records
        }
        """The tables by name, each with a column `line`."""
        findings.notes += [f"{count} {what}." for what, count in self._note_counts.items() if count]

    def _count(self, note: str, occurrences: int | bool | np.bool_ = 1) -> None:
        """Count the rows to which a note applies. Notes keep the order of their first call."""
        self._note_counts[note] += int(occurrences)

    def _samples(self, rows: Rows, partition: int | None = None) -> Iterator[Sample]:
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
            timing = max(1e-5, (float(month_of(month)) - 1) / 12) if is_dated else np.nan
            if is_dated and month_of(month) < 1:
                self._findings.note_unusual(rows.source, [line], "a month under 1 is read as 1")
            step = int((timing if is_dated else 0.5) * data.subseasons + 1e-8)
            shared = self._timings.setdefault((year, step, fleet), timing)
            is_moved = not np.array_equal(shared, timing, equal_nan=True)
            self._count(
                "observations take the month of an earlier one in their sub-season, as in SS3", is_moved
            )
            record = {
                "line": line,
                "year": year,
                "fleet": data.fleets[fleet].name,
                "sample": str(line)
                if line not in rows.lines[max(number - 1, 0) : number]
                else f"{line}.{number}",
                "fitted": row[2] > 0 and year <= self._last_fitted,
                "timing": shared,
            }
            if partition is not None:
                keeps_all = not self._control.selectivities.by_length[fleet].discard_option
                record["partition"] = _PARTITIONS[
                    0 if keeps_all and row[partition] == 2 else int(row[partition])
                ]
            yield fleet, row, where, record

    def _without_repeats(self, rows: Rows, name: str) -> Iterator[Sample]:
        """SS3 predicts only a fleet's first row in a sub-season, and stops on two indices of one month."""
        months: dict[tuple[int, int, str], float] = {}
        for fleet, row, where, record in self._samples(rows):
            key = (fleet, record["year"], str(record["timing"]))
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
                    self._count("samples that are not fitted and hold no fish of their sex are left out")
            except InputError as error:
                self._findings.refusals += error.problems

    def _positive_sd(self, sd: float) -> float:
        self._count(
            f"observations have an SD or CV of 0 or less, which is raised to {_MIN_SD}, as in SS3", sd <= 0
        )
        return sd if sd > 0 else _MIN_SD

    def _indices(self) -> Iterator[Record]:
        for fleet, (*_, value, sd), _, record in self._without_repeats(self._data.indices, "index"):
            sd += self._control.adjustment(INDEX, fleet)
            if record["fitted"] or value > 0:
                yield record | {"value": value, "log_sd": self._positive_sd(sd)}
            else:
                self._count("index rows that are not fitted and hold no value are left out")

    def _discards(self) -> Iterator[Record]:
        data = self._data
        catch = data.catch.values
        for fleet, (*_, value, spread), where, record in self._without_repeats(data.discards, "discard"):
            record["fitted"] &= value >= 0
            if (
                record["fitted"]
                and not catch[(catch[:, 0] == record["year"]) & (catch[:, 2] == fleet + 1), 3].any()
            ):
                self._findings.refuse(
                    where, "discards in a year without catch", "Make the fleet number negative."
                )
            if record["fitted"] and self._control.structure.reads_weights:
                remedy = "SS3 then predicts none. Make the fleet number negative."
                self._findings.refuse(where, "discards by length with empirical weights", remedy)
            if self._control.structure.reads_weights or not data.fleets[fleet].fishes:
                self._count("discards that SS3 cannot predict are left out")
                continue
            sd = self._positive_sd(spread) * (abs(value) if data.discard_units(fleet)[1] >= 0 else 1)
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
        self, row: np.ndarray, start: int, settings: Composition, axis: int, where: str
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
        name, bins = ("length", data.length_bins) if axis == LENGTHS else ("age", data.age_bins)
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
        return self._with_columns(self._samples(self._data.lengths, partition=4), self._length_columns)

    def _length_columns(self, fleet: int, row: np.ndarray, where: str) -> Record:
        if (settings := self._data.length_settings.get((fleet, int(row[4])))) is None:
            raise InputError(
                Problem(where, "this fleet and partition have no composition settings", "Add them.")
            )
        columns = self._composition(row, 6, settings, LENGTHS, where)
        # SS3 takes the minimum sample size and the likelihood's constant from the whole catch's settings.
        whole_catch = self._data.length_settings.get((fleet, 0)) or dataclasses.replace(
            settings, error=0, min_sample_size=MIN_SAMPLE_SIZE
        )
        used = self.length_settings[self._data.fleets[fleet].name]
        used.append(dataclasses.replace(settings, min_sample_size=whole_catch.min_sample_size))
        if (
            whole_catch.error != settings.error
            or not self._control.selectivities.by_length[fleet].discard_option
        ):
            used.append(whole_catch)
        return columns

    def _ageing_error_name(self, code: float, where: str) -> str:
        if code not in range(1, len(self._data.ageing) // 2 + 1):
            raise InputError(
                Problem(where, f"there is no ageing error definition {code:g}", "Correct the code.")
            )
        return f"definition {code:g}"

    def _ages(self) -> Iterator[Record]:
        return self._with_columns(self._samples(self._data.ages, partition=4), self._age_columns)

    def _age_columns(self, fleet: int, row: np.ndarray, where: str) -> Record:
        low, high = length_range(row[6], row[7], self._data, where)
        columns = {
            "ageing_error": self._ageing_error_name(row[5], where),
            "min_length": low,
            "max_length": high,
        }
        return columns | self._composition(row, 9, self._data.age_settings[fleet], AGES, where)

    def _sizes_at_age(self) -> Iterator[Record]:
        """SS3 compares each column with its own sex, whatever the sex code."""
        data = self._data
        sexes = np.repeat(["female", "male"] if data.sex_count == 2 else ["combined"], len(data.age_bins))
        for _, row, where, record in self._samples(data.sizes_at_age, partition=4):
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


def _long_table(records: list[Record]) -> pd.DataFrame:
    """A row for each element of the records' arrays."""
    arrays = [key for key, value in records[0].items() if isinstance(value, np.ndarray)]
    counts = [len(record[arrays[0]]) if arrays else 1 for record in records]
    columns = {key: [record[key] for record in records] for key in records[0]}
    return pd.DataFrame(
        {
            key: np.concatenate(cells) if key in arrays else np.repeat(cells, counts)
            for key, cells in columns.items()
        }
    )
