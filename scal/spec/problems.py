"""What is wrong with a user's input: where, what, and the remedy."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_MAX_SHOWN = 40


@dataclass(frozen=True)
class Problem:
    where: str
    what: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.where}: {self.what}. {self.remedy}"


class InputError(ValueError):
    """Input that scal cannot use. `problems` holds every fault found, each with `where`, `what`, `remedy`."""

    def __init__(self, problems: Problem | Iterable[Problem]) -> None:
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems)} problems in the input:"]
        lines += [f"- {problem}" for problem in self.problems[:_MAX_SHOWN]]
        if len(self.problems) > _MAX_SHOWN:
            lines.append(f"- and {len(self.problems) - _MAX_SHOWN} more")
        return "\n".join(lines)


def whole_number_problems(**arguments: tuple[object, int, int]) -> list[Problem]:
    """For arguments given as (value, minimum, maximum)."""
    return [
        Problem(name, f"{value!r} is not allowed", f"Give a whole number from {minimum} to {maximum:,}.")
        for name, (value, minimum, maximum) in arguments.items()
        if not (isinstance(value, numbers.Integral) and minimum <= int(value) <= maximum)
    ]


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice of which `word` is most likely a misspelling, if any."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.75)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the closest choice, or else the list of choices."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f"Did you mean '{match}'?"
    return f"Use one of: {listing(choices, most=20)}."


def listing(items: Sequence[object], most: int = 6) -> str:
    """'a, b, c and 4 more'."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
