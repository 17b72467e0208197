"""The three ways to say how much is fished in a year. Each is an alternative, or a harvest rule's answer.

A value is one number, a list with one for each projected year, or in a rule's answer an array by draw.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scal.advice.notes import CATCH_WORDS
from scal.advice.refit import Refit
from scal.advice.status import Status
from scal.spec.overrides import plain
from scal.spec.problems import InputError, Problem


@dataclass(frozen=True)
class Catch:
    """The biomass that all fisheries take together, or a dictionary by fishery in each one's own unit.

    A dictionary by area gives the biomass that each area's fisheries take together.
    It is `of` "landings" or "dead_catch"; unless that is given, as `projection.catch_of` says.
    """

    value: Any
    of: str | None = None

    def __post_init__(self) -> None:
        if self.of not in (None, *CATCH_WORDS):
            raise InputError(
                Problem("Catch, of", f"{self.of!r} is not allowed", 'Use "landings" or "dead_catch".')
            )


@dataclass(frozen=True)
class F:
    """A multiple of an F, as `reference_points.f` measures it, or of a reference point by its name."""

    value: Any
    multiplier: float = 1.0


@dataclass(frozen=True)
class ScaledF(F):
    """A rule's answer whose value was worked out as a multiple of the reference point `point`."""

    point: str = "f_msy"


@dataclass(frozen=True)
class SPR:
    """The fishing that leaves this share of the unfished spawning output per recruit."""

    value: Any


Control: TypeAlias = Catch | F | SPR
Rule: TypeAlias = Callable[[Status], Control]


@dataclass(frozen=True)
class Scheduled:
    """The rule for a control that is set in advance: constant, or listed by year."""

    control: Control

    def __call__(self, status: Status) -> Control:
        def this_year(value: object) -> object:
            if isinstance(value, Mapping):
                return {fleet: this_year(catch) for fleet, catch in value.items()}
            if isinstance(value, list):
                return value[min(status.year - status.first_year, len(value) - 1)]
            return value

        return dataclasses.replace(self.control, value=this_year(self.control.value))


def is_by_fleet(rule: Rule) -> bool:
    return isinstance(rule, Scheduled) and isinstance(rule.control.value, Mapping)


def sets_f(alternative: object) -> bool:
    """Whether it is known to set an F or an SPR. A user's function shows that only when it is called."""
    return isinstance(alternative, F | SPR) or getattr(alternative, "_sets_f", False)


def as_rule(name: str, alternative: object, years: int) -> Rule:
    """A bare number, list or dictionary is a catch."""
    if isinstance(alternative, Refit):
        raise InputError(Problem(f"alternative '{name}'", "refits need a closed loop", "Use scal.mse."))
    if callable(alternative) and not isinstance(alternative, type):
        return alternative
    control = alternative if isinstance(alternative, Control) else Catch(alternative)
    value = control.value
    if isinstance(value, pd.Series) and not pd.api.types.is_numeric_dtype(value.index):
        value = value.to_dict()
    value = plain(value)
    for schedule in value.values() if isinstance(value, Mapping) and isinstance(control, Catch) else [value]:
        if isinstance(schedule, list) and len(schedule) != years:
            fault = f"there are {len(schedule)} values for {years} years"
            raise InputError(
                Problem(f"alternative '{name}'", fault, "Give one for each year, or change 'years'.")
            )
        if not (isinstance(control, F) and isinstance(schedule, str)):
            require_usable(name, control, schedule)
    return Scheduled(dataclasses.replace(control, value=value))


def require_usable(name: str, control: Control, value: object) -> np.ndarray:
    """The value as an array, if it is valid for this kind of control."""
    is_spr = isinstance(control, SPR)
    remedy = "An SPR is above 0 and at most 1." if is_spr else "Give a number of 0 or more."
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        raise InputError(Problem(f"alternative '{name}'", f"{value!r} is not a number", remedy))
    is_usable = (values > 0) & (values <= 1) if is_spr else (values >= 0) & np.isfinite(values)
    if not is_usable.all():
        fault = f"it asks for {type(control).__name__.removeprefix('Scaled')}({values[~is_usable].flat[0]:g})"
        raise InputError(Problem(f"alternative '{name}'", fault, remedy))
    return values.astype(float)


def label(alternative: object) -> str:
    """A name for an alternative that has none."""
    if isinstance(alternative, Refit):
        return f"{label(alternative.rule)}, refit every {alternative.every}"
    value = alternative.value if isinstance(alternative, Control) else alternative
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    kind = type(alternative).__name__ if isinstance(alternative, Control) else "Catch"
    if isinstance(alternative, Catch) and alternative.of:
        kind = CATCH_WORDS[alternative.of].capitalize()
    values = _value_text(plain(value.to_dict() if isinstance(value, pd.Series) else value))
    multiplier = getattr(alternative, "multiplier", 1.0)
    return f"{kind} {values}" if multiplier == 1 else f"{kind} {values} x {multiplier}"


def _value_text(value: object) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{fleet} {_value_text(catch)}" for fleet, catch in value.items())
    if isinstance(value, list):
        return ", ".join(map(_value_text, value))
    return f"{value:.10g}" if isinstance(value, numbers.Real) else str(value)


def named_alternatives(alternatives: object) -> dict[str, object]:
    """From a dictionary by name, a list, or one alternative. Names that repeat are numbered."""
    if isinstance(alternatives, Mapping):
        pairs = [(str(name), alternative) for name, alternative in alternatives.items()]
    elif isinstance(alternatives, Iterable) and not isinstance(alternatives, str):
        pairs = [(label(alternative), alternative) for alternative in alternatives]
    else:
        pairs = [(label(alternatives), alternatives)]
    names = [name for name, _ in pairs]
    return {
        f"{name} ({number})" if names.count(name) > 1 else name: alternative
        for number, (name, alternative) in enumerate(pairs, 1)
    }
