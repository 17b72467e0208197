"""SAM's configuration file: a line `$key` for each setting, with its values on the lines below."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from scal.files.lowestoft.data import Data
from scal.files.lowestoft.defaults import NONE, default_configuration
from scal.files.lowestoft.lines import SEE_MANUAL, Line, read_lines, span_name
from scal.files.ss3.findings import Findings
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem, listing, nearest

_MIXTURE = "errors from a mixture with a t distribution"
_REFUSED_UNLESS_0 = {
    "fracMixF": _MIXTURE,
    "fracMixN": _MIXTURE,
    "fracMixObs": _MIXTURE,
    "stockWeightModel": "stock weights as a process",
    "catchWeightModel": "catch weights as a process",
    "matureModel": "maturity as a process",
    "mortalityModel": "natural mortality as a process",
    "initState": "parameters for the mean of the first year's states",
}
_REFUSED_UNLESS_EMPTY = {
    "keyVarLogP": "indices of the components of a stock",
    "keyXtraSd": "extra SDs for single observations",
}
_OF_REFUSED_OPTIONS = (
    "keyStockWeightMean",
    "keyStockWeightObsVar",
    "keyCatchWeightMean",
    "keyCatchWeightObsVar",
    "keyMatureMean",
    "keyMortalityMean",
    "keyMortalityObsVar",
    "hockeyStickCurve",
)
"""They act only with an option that is itself refused."""
_OF_LATER_VERSIONS = ("constRecBreaks", "predVarObsLink", "logNMeanAssumption")
_LARGEST = 10**6


@dataclass(frozen=True)
class Setting:
    line: Line
    rows: list[Line]


class Configuration:
    def __init__(self, path: Path | None, data: Data, findings: Findings) -> None:
        self.data = data
        self.findings = findings
        self._defaults = default_configuration(data)
        self._settings = _read_settings(path, findings) if path else {}
        self._check_keys()
        self._check_ages()
        if path is None:
            findings.notes.append(
                "There is no model.cfg or conf.cfg, so the configuration is SAM's default, with Fbar over "
                "ages {} to {}.".format(*self._defaults["fbarRange"])
            )
        elif absent := [key for key in self._defaults if key not in self._settings]:
            note = f"{path.name} leaves these to SAM's defaults: {', '.join(absent)}."
            is_short = not set(absent) <= set(_OF_LATER_VERSIONS)
            findings.notes.append(as_warning(f"{note} Check that it is not cut short.") if is_short else note)

    def where(self, key: str, row: int | None = None) -> str:
        if key not in self._settings:
            return f"{Path(self.data.catch.observations.source).parent}, SAM's default {key}"
        setting = self._settings[key]
        line = setting.rows[row or 0] if len(setting.rows) > (row or 0) else setting.line
        return f"{line.where}, {key}"

    def fail(self, key: str, what: str, remedy: str, row: int | None = None) -> NoReturn:
        raise InputError(Problem(self.where(key, row), what, remedy))

    def refuse(self, key: str, option: str, remedy: str = SEE_MANUAL, row: int | None = None) -> None:
        self.findings.refuse(self.where(key, row), option, remedy)

    def note(self, key: str, text: str, row: int | None = None) -> None:
        self.findings.notes.append(f"{self.where(key, row)}: {text}.")

    def numbers(self, key: str) -> np.ndarray:
        """However many there are."""
        if key not in self._settings:
            return self._defaults[key]
        values = np.array([value for row in self._settings[key].rows for value in row.values(key)])
        if np.isnan(values).any():
            self.fail(key, "a value is NA", "Give a number.")
        return values

    def integers(self, key: str, *counts: int) -> list[int]:
        """As many as one of `counts`, if any is given."""
        values = self.numbers(key)
        self._require_count(key, len(values), counts)
        return self._whole(key, values).tolist()

    def codes(self, key: str, allowed: Collection[int], *counts: int) -> list[int]:
        codes = self.integers(key, *counts)
        for code in (code for code in codes if code not in allowed):
            self.fail(key, f"{code} is not one of SAM's codes", f"Use one of {listing(sorted(allowed), 12)}.")
        return codes

    def words(self, key: str, allowed: Collection[str]) -> list[str]:
        """One for each fleet."""
        if key not in self._settings:
            return self._defaults[key].tolist()
        words = [word.strip("\"'") for row in self._settings[key].rows for word in row.words]
        for word in (word for word in words if word not in allowed):
            self.fail(key, f"'{word[:40]}' is not one of SAM's codes", f"Use one of {', '.join(allowed)}.")
        self._require_count(key, len(words), [len(self.data.fleets)])
        return words

    def matrix(self, key: str, row_count: int | None = None) -> np.ndarray:
        """Keys by [fleet, age], or with another number of rows. NA and negative keys become `NONE`."""
        default = self._defaults[key]
        rows = self._settings[key].rows if key in self._settings else None
        found = len(default if rows is None else rows)
        if found != (len(default) if row_count is None else row_count):
            fleets = [fleet.name for fleet in self.data.fleets]
            needed = f"each of the {len(fleets)} fleets: {listing(fleets, 12)}"
            remedy = f"Give a row for {needed if row_count is None else f'each of the {row_count} years'}."
            self.fail(key, f"there are {found} rows", remedy)
        if rows is None:
            return default
        width = default.shape[1]
        values = [row.values(key) for row in rows]
        is_wider = len({len(row) for row in values}) == 1 and len(values[0]) > width
        if is_wider:
            self.note(key, f"as in SAM, only the first {width} of its {len(values[0])} columns are used")
        for number, row in enumerate(values):
            if len(row) != width and not is_wider:
                unit = "age" if width == len(self.data.ages) else "pair of neighbouring ages"
                remedy = f"Give {width}, one for each {unit} from {span_name(self.data.ages)}."
                self.fail(key, f"this row has {len(row)} values", remedy, number)
        keys = np.nan_to_num([row[:width] for row in values], nan=NONE).reshape(-1, width)
        return np.maximum(self._whole(key, keys), NONE)

    def _whole(self, key: str, values: np.ndarray) -> np.ndarray:
        if (is_faulty := (values % 1 != 0) | (np.abs(values) > _LARGEST)).any():
            row = int(np.argmax(is_faulty.any(axis=1))) if values.ndim == 2 else None
            self.fail(key, f"found {values[is_faulty][0]:g}", "Give a small whole number.", row)
        return values.astype(int)

    def _require_count(self, key: str, count: int, allowed: Collection[int]) -> None:
        if allowed and count not in allowed:
            remedy = (
                f"Give {' or '.join(map(str, sorted(set(allowed))))}. The data have {len(self.data.fleets)} "
                f"fleets and {len(self.data.ages)} ages."
            )
            self.fail(key, f"there {'is 1 value' if count == 1 else f'are {count} values'}", remedy)

    def _check_keys(self) -> None:
        known = [*self._defaults, *_REFUSED_UNLESS_0, *_REFUSED_UNLESS_EMPTY, *_OF_REFUSED_OPTIONS]
        for key, setting in self._settings.items():
            if key not in known:
                remedy = f"Did you mean '{match}'?" if (match := nearest(key, known)) else SEE_MANUAL
                self.findings.refuse(setting.line.where, f"the key '{key}', which SAM 0.12 lacks", remedy)
            elif key in _REFUSED_UNLESS_0 and self.numbers(key).any():
                self.refuse(key, _REFUSED_UNLESS_0[key], "Set it to 0 to fit without this option.")
            elif key in _REFUSED_UNLESS_EMPTY and setting.rows:
                self.refuse(key, _REFUSED_UNLESS_EMPTY[key], "Remove its values to fit without this option.")

    def _check_ages(self) -> None:
        for key, age in (("minAge", self.data.ages[0]), ("maxAge", self.data.ages[-1])):
            if (stated := self.integers(key, 1)[0]) != age:
                what = f"it is {stated}, but the catches and surveys have ages {span_name(self.data.ages)}"
                self.fail(key, what, "Correct it, or pool or remove those ages in the files.")


def _read_settings(path: Path, findings: Findings) -> dict[str, Setting]:
    lines = [line for line in read_lines(path, findings) if line.words]
    if not any(line.text.startswith("$") for line in lines):
        what = "this is not a configuration of SAM's R package, whose keys start with $"
        raise InputError(Problem(str(path), what, "Write one with saveConf in R."))
    settings: dict[str, Setting] = {}
    rows: list[Line] | None = None
    for line in lines:
        if line.text.startswith("$"):
            key = line.words[0][1:]
            if key in settings:
                line.fail(f"{key} is on line {settings[key].line.number} too", "Keep one of them.")
            if len(line.words) > 1:
                line.fail(f"there is more after ${key}", "Put a key's values on the lines below it.")
            rows = []
            settings[key] = Setting(line, rows)
        elif rows is None:
            line.fail(f"found '{line.text[:40]}' before the first key", "Start a comment with #.")
        else:
            rows.append(line)
    return settings
