"""A management procedure that refits the assessment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scal.spec.problems import InputError, whole_number_problems


@dataclass(frozen=True)
class Refit:
    """For `scal.mse`: fit the model again `every` few years, and set those years' catches by `rule` from it.

    `settings` makes the assessment differ from the operating model. If a refit fails, the catch stays.
    """

    rule: Any
    every: int = 5
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if problems := whole_number_problems(every=(self.every, 1, 1000)):
            raise InputError(problems)
