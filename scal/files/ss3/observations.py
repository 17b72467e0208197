"""The data file's observations as scal's tables. The line of each sample is its label."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scal.files.ss3.compositions import length_range, strands
from scal.files.ss3.control import Control
from scal.files.ss3.data import Composition, Data
from scal.files.ss3.phases import AGES, DISCARDS, INDEX, LENGTHS, MEAN_SIZE
from scal.files.ss3.stream import Findings, Rows
from scal.spec.problems import InputError, Problem

Record = dict[str, Any]
_PARTITIONS = ("whole", "discarded", "retained")
_LEAST_SD = 0.001


class Observations:
    """Made in SS3's order, as a fleet's first observation in a sub-season dates all the others."""

    def __init__(self, data: Data, control: Control, last_fitted: int, findings: Findings) -> None:
        self._data, self._control, self._last_fitted, self._findings = data, control, last_fitted, findings
        self._timings: dict[tuple[int, int, int], float] = {}
        self._left_out: collections.Counter[str] = collections.Counter()
        self.length_settings: dict[str, list[Composition]] = collections.defaultdict(list)
        makers = {
            "indices": self._indices,
            "discards": self._discards,
            "mean_sizes": self._mean_sizes,
            "length_compositions": self._lengths,
            "age_compositions": self._ages,
            "size_at_age": self._sizes_at_age,
        }
        records = {name: list(maker()) for name, maker in makers.items()}
        self.frames = {name: _long(own) for name, own in records.items() if own}
        """Each with a column `line`."""
        findings.notes += [f"{count} {what}." for what, count in self._left_out.items() if count]

    def _samples(
        self, rows: Rows, partition: int | None = None
    ) -> Iterator[tuple[int, np.ndarray, str, Record]]:
        """Each row's fleet, values and place, with the columns that say what was sampled and when."""
        data = self._data
        inside = np.isin(rows.values[:, 0], data.years)
        self._left_out["observations lie outside the model's years and are not used, as in SS3"] += int(
            np.sum(~inside)
        )
        rows = rows[inside]
        if partition is not None:
            rows.require_in(partition, "partition", range(3))
        for number, (line, (where, row)) in enumerate(zip(rows.lines, rows, strict=True)):
            year, month, fleet = int(row[0]), abs(row[1]), int(abs(row[2])) - 1
            is_dated = month > 999 or not data.fleets[fleet].samples_through_year
            timing = max(1e-5, (month % 1000 - 1) / 12) if is_dated else np.nan
            step = int((timing if is_dated else 0.5) * data.steps + 1e-8)
            shared = self._timings.setdefault((year, step, fleet), timing)
            is_moved = not np.array_equal(shared, timing, equal_nan=True)
            self._left_out[
                "observations take the month of an earlier one in their sub-season, as in SS3"
            ] += is_moved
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
                keeps_all = not self._control.selectivities.by_length[fleet].discards
                record["partition"] = _PARTITIONS[
                    0 if keeps_all and row[partition] == 2 else int(row[partition])
                ]
            yield fleet, row, where, record

    def _once(self, rows: Rows, name: str) -> Iterator[tuple[int, np.ndarray, str, Record]]:
        """SS3 predicts only the first of a fleet's rows in a sub-season."""
        seen = set()
        for fleet, row, where, record in self._samples(rows):
            if (key := (fleet, record["year"], str(record["timing"]))) in seen:
                raise InputError(
                    Problem(where, f"this is the fleet's second {name} at that time", "Keep one.")
                )
            seen.add(key)
            yield fleet, row, where, record

    def _indices(self) -> Iterator[Record]:
        for fleet, (*_, value, sd), _, record in self._once(self._data.indices, "index"):
            sd += self._control.adjustment(INDEX, fleet)
            if record["fitted"] or value > 0:
                yield record | {"value": value, "log_sd": sd if sd > 0 else _LEAST_SD}
            else:
                self._left_out["index rows that are not fitted and hold no value are left out"] += 1

    def _discards(self) -> Iterator[Record]:
        data = self._data
        errors = {int(row[0]) - 1: row[2] for _, row in data.discard_setup}
        catch = data.catch.values
        for fleet, (*_, value, spread), where, record in self._once(data.discards, "discard"):
            if fleet not in errors:
                raise InputError(Problem(where, "this fleet has no row of discard units", "Add one above."))
            record["fitted"] &= value >= 0
            if (
                record["fitted"]
                and not catch[(catch[:, 0] == record["year"]) & (catch[:, 2] == fleet + 1), 3].any()
            ):
                self._findings.refuse(
                    where, "discards in a year without catch", "Make the fleet number negative."
                )
            sd = (spread if spread > 0 else _LEAST_SD) * (abs(value) if errors[fleet] >= 0 else 1)
            del record["timing"]
            yield record | {
                "value": abs(value),
                "sd": max(sd + self._control.adjustment(DISCARDS, fleet), _LEAST_SD),
            }

    def _mean_sizes(self) -> Iterator[Record]:
        for fleet, (*_, kind, value, cv), _, record in self._samples(self._data.mean_sizes, partition=3):
            cv += self._control.adjustment(MEAN_SIZE, fleet)
            if record["fitted"] or value > 0:
                measure = "weight" if kind == 2 else "length"
                yield record | {
                    "measure": measure,
                    "value": value,
                    "sd": value * (cv if cv > 0 else _LEAST_SD),
                }
            else:
                self._left_out["mean sizes that are not fitted and hold no value are left out"] += 1

    def _composition(
        self, row: np.ndarray, start: int, settings: Composition, axis: int, where: str
    ) -> Record:
        data = self._data
        if row[3] not in range(4):
            raise InputError(Problem(where, f"the sex code is {row[3]:g}", "It is 0 to 3."))
        name, bins = ("length", data.length_bins) if axis == LENGTHS else ("age", data.age_bins)
        sexes, positions, values = zip(*strands(row[start:], int(row[3]), settings, data, where), strict=True)
        self._left_out["samples hold fish of a sex that their code leaves out, as in SS3"] += not np.isclose(
            np.concatenate(values).sum(), row[start:].sum()
        )
        self._left_out["samples have their tails pooled, as in SS3"] += any(
            len(own) < len(bins) for own in positions
        )
        return {
            "sex": np.repeat(sexes, list(map(len, values))),
            name: bins[np.concatenate(positions)],
            "proportion": np.concatenate(values),
            "sample_size": row[start - 1],
        }

    def _lengths(self) -> Iterator[Record]:
        for fleet, row, where, record in self._samples(self._data.lengths, partition=4):
            if (settings := self._data.length_settings.get((fleet, int(row[4])))) is None:
                raise InputError(
                    Problem(where, "this fleet and partition have no composition settings", "Add them.")
                )
            self.length_settings[record["fleet"]].append(settings)
            yield record | self._composition(row, 6, settings, LENGTHS, where)

    def _reader(self, code: float, where: str) -> str:
        if code not in range(1, len(self._data.ageing) // 2 + 1):
            raise InputError(
                Problem(where, f"there is no ageing error definition {code:g}", "Correct the code.")
            )
        return f"definition {code:g}"

    def _ages(self) -> Iterator[Record]:
        data = self._data
        for fleet, row, where, record in self._samples(data.ages, partition=4):
            low, high = length_range(row[6], row[7], data, where)
            record |= {"ageing_error": self._reader(row[5], where), "min_length": low, "max_length": high}
            yield record | self._composition(row, 9, data.age_settings[fleet], AGES, where)

    def _sizes_at_age(self) -> Iterator[Record]:
        """SS3 compares each column with its own sex, whatever the sex code."""
        data = self._data
        sexes = np.repeat(["female", "male"] if data.sexes == 2 else ["combined"], len(data.age_bins))
        for _, row, where, record in self._samples(data.sizes_at_age, partition=4):
            values, sizes = row[7:].reshape(2, -1)
            if np.any(given := (values > 0) & (sizes > 0)):
                yield record | {
                    "ageing_error": self._reader(abs(row[5]), where),
                    "measure": "length" if row[5] > 0 else "weight",
                    "sex": sexes[given],
                    "age": np.tile(data.age_bins, data.sexes)[given],
                    "value": values[given],
                    "sample_size": sizes[given],
                }


def _long(records: list[Record]) -> pd.DataFrame:
    """A row for each element of the records' arrays."""
    arrays = [key for key, value in records[0].items() if isinstance(value, np.ndarray)]
    counts = [len(record[arrays[0]]) if arrays else 1 for record in records]
    columns = {key: [record[key] for record in records] for key in records[0]}
    return pd.DataFrame(
        {
            key: np.concatenate(own) if key in arrays else np.repeat(own, counts)
            for key, own in columns.items()
        }
    )
