"""The selectivity of ASAP's fleets, by block, and of its indices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scal.files.asap.inputs import Penalty
from scal.files.asap.stream import Item
from scal.files.asap.translation import Translation

_BY_AGE, _LOGISTIC, _DOUBLE_LOGISTIC = 1, 2, 3
_LIMB_KEYS = ("midpoint", "slope", "descending_midpoint", "descending_slope")
_FAR = 1000.0
"""A limb with its midpoint at this age, or at its negative, is 1 at every age."""
_LEVEL_LIMBS = dict(zip(_LIMB_KEYS, (-_FAR, 1.0, _FAR, 1.0), strict=True))
Parameters = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Block:
    form: int
    rows: Item
    """By parameter of that form: its guess, phase, lambda and CV."""

    @classmethod
    def of(cls, form: Item, rows: Item) -> Block:
        ages = len(rows.values) - 6
        spans = {_BY_AGE: (0, ages), _LOGISTIC: (ages, ages + 2), _DOUBLE_LOGISTIC: (ages + 2, ages + 6)}
        code = int(form.one_of(spans))
        return cls(code, rows[slice(*spans[code])])

    @property
    def is_estimated(self) -> np.ndarray:
        return self.rows.values[:, 1] > 0

    def fixed(self) -> Block:
        values = self.rows.values.copy()
        values[:, 1] = -1
        return Block(self.form, replace(self.rows, values=values))

    @property
    def selects(self) -> np.ndarray:
        """By age, or once for all: false where selectivity is fixed at 0."""
        return self.is_estimated | (self.rows.values[:, 0] > 0) if self.form == _BY_AGE else np.array([True])


def leave_out(model: Translation, block: Block) -> None:
    """Parameters that act on nothing come to rest at their guesses, where a penalty is a constant."""
    for number in np.flatnonzero(block.is_estimated):
        _rest_at_guess(model, block.rows[number])


def _rest_at_guess(model: Translation, row: Item) -> None:
    if float(row[1]) > 0 and float(row[2]):
        model.penalty_sd(Penalty(row[2], row[3]), float(row[0].positive()))


def _parameter(
    model: Translation, row: Item, limit: float, value: float | None = None, **bounds: float
) -> dict[str, Any]:
    """ASAP keeps an estimate from 0 to `limit`."""
    guess = row[0]
    phase = None if not row.values[:2].any() else model.phase(row[1])
    if phase:
        guess.require(
            0 < float(guess) <= limit, f"an estimated parameter a start above 0, and {limit:g} at most"
        )
    return model.parameter(guess, phase, Penalty(row[2], row[3]), value, **bounds)


def _parameters(model: Translation, block: Block, counted: np.ndarray, has_width: bool) -> Parameters:
    """By their keys in the model file. Ages that are not `counted` have no parameter to estimate."""
    ages = model.inputs.size.ages
    parameters: Parameters = {}
    if block.form == _BY_AGE:
        for number, age in enumerate(ages):
            row = block.rows[number]
            if counted[number]:
                row[0].not_negative()
                parameters[str(age)] = _parameter(model, row, 1, lower=0.0, upper=1.0)
            else:
                _rest_at_guess(model, row)
                parameters[str(age)] = {"value": 0.0, "estimate": False}
        return parameters
    oldest = float(ages[-1])
    for number, key in enumerate(_LIMB_KEYS[: len(block.rows.values)]):
        row = block.rows[number]
        if key.endswith("midpoint"):
            parameters[key] = _parameter(model, row, oldest, lower=0.0, upper=oldest)
        elif has_width:
            width = math.log(19) * float(row[0].positive())
            parameters["width"] = _parameter(model, row, oldest, width, upper=math.log(19) * oldest)
        else:
            parameters[key] = _parameter(model, row, oldest, 1 / float(row[0].positive()), lower=1 / oldest)
    return parameters


def _in_time(by_block: Mapping[int, dict[str, Any]], numbers: Sequence[int], years: range, base: int) -> Any:
    """One parameter, whose own value is that of the block `base`."""
    parameter = dict(by_block[base])
    if not any(own["estimate"] or own != parameter for own in by_block.values()):
        return parameter["value"]
    blocks = []
    for number, run in itertools.groupby(zip(numbers, years, strict=True), key=lambda pair: pair[0]):
        span = [year for _, year in run]
        if number != base:
            end = {} if span[-1] == years[-1] else {"last_year": span[-1]}
            # A block that states a bound takes neither the bounds nor the prior of the parameter.
            is_own = by_block[number]["estimate"] or not parameter["estimate"]
            bound = {} if is_own else {"lower": min(by_block[number]["value"], 0.0), "phase": 1}
            blocks.append({"first_year": span[0], **end, **bound, **by_block[number]})
    return parameter | {"blocks": blocks} if blocks else parameter


def curves(
    model: Translation, blocks: Mapping[int, Block], numbers: Sequence[int], counted: np.ndarray, is_cut: bool
) -> dict[str, Any]:
    """A fleet's keys of selectivity, from the number of its block in each year.

    Where blocks by age alternate with formulas, selectivity is the product of two curves, each of which is 1
    in the other's years. `is_cut` says that some index counts no fish of the last age. The logistic form
    would then be scaled by another age than ASAP's, so the double logistic stands in for it.
    """
    forms = {block.form for block in blocks.values()}
    has_width = forms == {_LOGISTIC} and not is_cut
    runs = [number for number, _ in itertools.groupby(numbers)]
    base = max(runs, key=lambda number: runs.count(number) * blocks[number].is_estimated.any())
    stated = {number: _parameters(model, block, counted, has_width) for number, block in blocks.items()}

    def in_time(key: str, otherwise: float) -> Any:
        level = {"value": otherwise, "estimate": False}
        by_block = {number: parameters.get(key, level) for number, parameters in stated.items()}
        parameter = _in_time(by_block, numbers, model.inputs.size.years, base)
        if key.endswith("slope") and any(own["estimate"] for own in by_block.values()):
            parameter["scale"] = "log"
        return parameter

    parts: list[dict[str, Any]] = []
    if has_width:
        limb = {key: in_time(key, 1.0) for key in ("midpoint", "width")}
        parts.append({"form": "logistic", "normalise": "ages", **limb})
    elif forms != {_BY_AGE}:
        parts.append({"form": "double_logistic", **{key: in_time(key, x) for key, x in _LEVEL_LIMBS.items()}})
    if _BY_AGE in forms:
        values = {str(age): in_time(str(age), 1.0) for age in model.inputs.size.ages}
        parts.append({"form": "segments", "in_logs": False, "values": values})
    return {
        key: part | {"by": "age"}
        for key, part in zip(("selectivity", "age_selectivity"), parts, strict=False)
    }


def mirror(fleet: str, its_curves: Mapping[str, Any]) -> dict[str, Any]:
    return {key: {"form": "mirror", "fleet": fleet} for key in its_curves}


def fleet_blocks(model: Translation) -> dict[int, Block]:
    fleets = model.inputs.fleets
    return {n + 1: Block.of(fleets.forms[n], rows) for n, rows in enumerate(fleets.curves)}


def selected(model: Translation, fleet: int) -> np.ndarray:
    """By [year, age]: false where a fleet's selectivity is fixed at 0."""
    blocks = fleet_blocks(model)
    ages = len(model.inputs.size.ages)
    numbers = model.inputs.fleets.blocks[fleet].values
    return np.array([np.broadcast_to(blocks[int(number)].selects, ages) for number in numbers])


def fleet_curves(model: Translation) -> list[dict[str, Any]]:
    """By fleet. One that has the same blocks as an earlier fleet in every year mirrors it."""
    inputs = model.inputs
    blocks = fleet_blocks(model)
    indices = inputs.indices
    is_short = (indices.is_used.values == 1) & (indices.last_age.values < inputs.size.ages[-1])
    is_cut = bool(np.any(is_short & (indices.linked_fleet.values > 0)))
    schedules = [item.values.astype(int).tolist() for item in inputs.fleets.blocks]
    by_fleet: list[dict[str, Any]] = []
    for fleet, numbers in enumerate(schedules):
        if (first := schedules.index(numbers)) < fleet:
            by_fleet.append(mirror(model.fleet_names[first], by_fleet[first]))
            continue
        own = {number: blocks[number] for number in numbers}
        _refuse_shared(model, fleet, own, {number for earlier in schedules[:fleet] for number in earlier})
        by_fleet.append(curves(model, own, numbers, np.full(len(inputs.size.ages), True), is_cut))
    for number in sorted(blocks.keys() - {number for numbers in schedules for number in numbers}):
        leave_out(model, blocks[number])
        model.note(f"No fleet uses selectivity block {number}, so it is left out.")
    return by_fleet


def _refuse_shared(model: Translation, fleet: int, own: Mapping[int, Block], taken: set[int]) -> None:
    """A parameter's own value can serve several periods, and each of its blocks only one."""
    schedule = model.inputs.fleets.blocks[fleet]
    runs = [int(number) for number, _ in itertools.groupby(schedule.values)]
    estimated = [number for number, block in own.items() if block.is_estimated.any()]
    recurring = [number for number in estimated if runs.count(number) > 1]
    for number in recurring[1:]:
        option = f"a second estimated selectivity block ({number}) that recurs after a gap"
        model.refuse(
            schedule[schedule.values == number], option, "Give its later years a block of their own."
        )
    for number in (number for number in estimated if number in taken):
        option = (
            f"an estimated selectivity block ({number}) that is shared by fleets whose other blocks differ"
        )
        model.refuse(schedule[schedule.values == number], option, "Give each fleet blocks of its own.")
