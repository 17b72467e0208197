"""A model's own forecast rule, as an alternative or a procedure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from scal.advice.status import Status
from scal.spec.problems import InputError, Problem


@dataclass(frozen=True)
class ForecastRule:
    """Each year's catches are those that the model's [forecast] sets for that draw's stock."""

    _sets_f: ClassVar = True

    def __call__(self, status: Status) -> NoReturn:
        what = "it needs the numbers at age, which a Status lacks"
        raise InputError(Problem("ForecastRule", what, "Give it as an alternative, not inside a function."))
