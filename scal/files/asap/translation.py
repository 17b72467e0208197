"""What is collected while an ASAP file is translated, and the rules that all of its parameters share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scal.files.asap.inputs import Inputs, Penalty
from scal.files.asap.stream import Item
from scal.files.ss3.findings import Findings
from scal.spec.likelihoods.base import LOG_TWO_PI
from scal.spec.section import KeyPath
from scal.spec.table import Table

_MAX_PHASE = 1000


@dataclass
class Translation:
    inputs: Inputs
    fleet_names: list[str]
    index_names: list[str]
    findings: Findings = field(default_factory=Findings)
    origins: dict[KeyPath, str] = field(default_factory=dict)
    constant: float = 0.0
    """What ASAP's objective has beyond the terms of the model, and no parameter changes."""
    _rows: dict[str, list[pd.DataFrame]] = field(default_factory=dict)

    @property
    def has_constants(self) -> bool:
        return self.inputs.fleets.has_constants

    def refuse(self, item: Item, option: str, remedy: str) -> None:
        self.findings.refuse(item.where, option, remedy)

    def note(self, text: str) -> None:
        self.findings.notes.append(text)

    def add_rows(self, table: str, lines: np.ndarray, **columns: object) -> None:
        """One for each element of `lines`, to which the columns are broadcast."""
        cells = {"line": lines, **columns}
        if lines.size:
            frame = {key: np.broadcast_to(np.asarray(cells[key]), lines.shape).ravel() for key in cells}
            self._rows.setdefault(table, []).append(pd.DataFrame(frame))

    def add_at_age(self, table: str, lines: np.ndarray, **columns: object) -> None:
        """From arrays by [year, age]."""
        size = self.inputs.size
        year = np.array(size.years)[:, None]
        self.add_rows(table, lines, year=year, sex="combined", age=np.array(size.ages), **columns)

    def tables(self, source: str) -> Mapping[str, Table]:
        frames = {name: pd.concat(parts, ignore_index=True) for name, parts in self._rows.items()}
        return {
            name: Table(frame.drop(columns="line"), source, frame["line"]) for name, frame in frames.items()
        }

    def phase(self, item: Item) -> int | None:
        """None for a fixed parameter."""
        phase = int(item.whole(-_MAX_PHASE, _MAX_PHASE))
        if phase == 0:
            remedy = "Write a negative phase to fix the parameter, or a positive one to estimate it."
            self.refuse(item, "a phase of 0", remedy)
        return phase if phase > 0 else None

    def add_lognormal_constants(self, weight: float, observed: np.ndarray) -> None:
        """Those that the option of likelihood constants adds for these values."""
        if self.has_constants:
            self.constant += weight * float(np.sum(LOG_TWO_PI / 2 + np.log(observed)))

    def penalty_sd(self, penalty: Penalty, median: float = 1.0) -> float | None:
        """The SD that has the effect of a penalty's lambda and CV, or None where that lambda is 0.

        ASAP counts the log of its own SD once, however many values the penalty covers.
        """
        weight = float(penalty.weight.not_negative())
        if not weight:
            return None
        sd = float(penalty.cv.log_sd)
        self.constant += weight * math.log(sd)
        self.add_lognormal_constants(weight, np.array(median))
        return sd / math.sqrt(weight)

    def parameter(
        self, guess: Item, phase: int | None, penalty: Penalty, value: float | None = None, **bounds: float
    ) -> dict[str, Any]:
        """A penalty is a lognormal prior about the guess. `value` is a multiple of it or its inverse."""
        value = float(guess) if value is None else value
        if phase is None:
            return {"value": value, "estimate": False}
        parameter: dict[str, Any] = {"value": value, "estimate": True, "phase": phase, **bounds}
        if sd := self.penalty_sd(penalty, float(guess.positive())):
            parameter["prior"] = {"distribution": "lognormal", "median": value, "sd": sd}
        return parameter
