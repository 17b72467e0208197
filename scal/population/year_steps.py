"""The steps of a year, in order. They are part of a model's structure: an absent step costs nothing."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Recruit:
    """The year's recruits enter the first age: one settlement's share of them, or all."""

    settlement: int | None = None


@dataclass(frozen=True)
class Die:
    """One season of natural and fishing mortality."""

    season: int = 0
    duration: float = 1.0  # years


@dataclass(frozen=True)
class Spawn:
    """Spawning biomass is counted: at this moment, or part of the way through the season just ended."""

    within_season: bool = False


@dataclass(frozen=True)
class Move:
    """Fish change area at a season's movement rates."""

    season: int = 0


@dataclass(frozen=True)
class Age:
    """Every fish becomes a year older. Only `Recruit` may follow it."""


Step = Recruit | Die | Spawn | Move | Age


def annual_steps(first_age: int, spawns_on_first_day: bool) -> tuple[Step, ...]:
    """A year of one season.

    Recruits above age 0 come from an earlier year's spawners. Those of age 0 come from this year's: they
    arrive at once if spawning is on the first day, and otherwise on the first day of the next year.
    """
    if spawns_on_first_day:
        return (Recruit(), Spawn(), Die(), Age()) if first_age else (Spawn(), Recruit(), Die(), Age())
    if first_age:
        return (Recruit(), Die(), Spawn(within_season=True), Age())
    return (Die(), Spawn(within_season=True), Age(), Recruit())
