"""The three ways to say how much is fished in a year. Each is an alternative, or a harvest rule's answer.

A value is one number, a list with one for each projected year, or in a rule's answer an array by draw.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from scal.advice.refit import Refit
from scal.advice.status import Status
from scal.spec.overrides import plain
from scal.spec.problems import InputError, Problem


@dataclass(frozen=True)
class Catch:
    """The biomass that all fisheries take together, or a dictionary by fishery in each one's own unit.

    It is landings, unless `projection.catch_of` is "dead_catch".
    """

    value: Any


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
    control: Control

    def __call__(self, status: Status) -> Control:
        def now(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: now(own) for name, own in value.items()}
            return (
                value[min(status.year - status.first_year, len(value) - 1)]
                if isinstance(value, list)
                else value
            )

        return type(self.control)(**vars(self.control) | {"value": now(self.control.value)})


def is_by_fleet(rule: Rule) -> bool:
    return isinstance(rule, Scheduled) and isinstance(rule.control.value, Mapping)


def sets_f(alternative: Any) -> bool:
    """Whether it is known to set an F or an SPR. A user's function shows that only when it is called."""
    return isinstance(alternative, F | SPR) or getattr(alternative, "_sets_f", False)


def as_rule(name: str, alternative: Any, years: int) -> Rule:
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
    for own in value.values() if isinstance(value, Mapping) and isinstance(control, Catch) else [value]:
        if isinstance(own, list) and len(own) != years:
            what = f"there are {len(own)} values for {years} years"
            raise InputError(
                Problem(f"alternative '{name}'", what, "Give one for each year, or change 'years'.")
            )
        if not (isinstance(control, F) and isinstance(own, str)):
            require_usable(name, control, own)
    return Scheduled(type(control)(**vars(control) | {"value": value}))


def require_usable(name: str, control: Control, value: Any) -> np.ndarray:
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
        what = f"it asks for {type(control).__name__.removeprefix('Scaled')}({values[~is_usable].flat[0]:g})"
        raise InputError(Problem(f"alternative '{name}'", what, remedy))
    return values.astype(float)


def label(alternative: Any) -> str:
    """A name for an alternative that has none."""
    if isinstance(alternative, Refit):
        return f"{label(alternative.rule)}, refit every {alternative.every}"
    value = alternative.value if isinstance(alternative, Control) else alternative
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    kind = type(alternative).__name__ if isinstance(alternative, Control) else "Catch"
    factor = getattr(alternative, "multiplier", 1.0)
    return (
        f"{kind} {_words(plain(value.to_dict() if isinstance(value, pd.Series) else value))}"
        + f" x {factor}" * (factor != 1)
    )


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {_words(own)}" for name, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(_words, value))
    return f"{value:.10g}" if isinstance(value, numbers.Real) else str(value)
