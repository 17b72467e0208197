"""The steps of a year, in order. They are part of a model's structure: an absent step costs nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Recruit:
    """The year's recruits of these settlements enter the first age, or begin to wait for their own."""

    settlements: tuple[int, ...]


@dataclass(frozen=True)
class Settle:
    """Recruits that have waited for this season, and are old enough, join the stock."""

    season: int = 0


@dataclass(frozen=True)
class Die:
    """One season of natural and fishing mortality."""

    season: int = 0


@dataclass(frozen=True)
class Spawn:
    """Spawning biomass is counted: at this moment, or part of the way through the season just ended."""

    within_season: bool = False


@dataclass(frozen=True)
class ChangeSex:
    """At a season's end, or else after any ageing, with each age at the share of the one below it."""

    season: int = 0
    after_ageing: bool = False


@dataclass(frozen=True)
class Move:
    """Fish change area at a season's movement rates."""

    season: int = 0
    after_ageing: bool = False


@dataclass(frozen=True)
class Age:
    """Every fish becomes a year older."""


Transfer = ChangeSex | Move
Step = Recruit | Settle | Die | Spawn | Transfer | Age


@dataclass(frozen=True)
class Arrival:
    """When one settlement's recruits join the stock."""

    season: int = 0
    delay: int = 0
    """Their age then, less the model's first."""
    is_next_year: bool = False
    """Whether they arrive at age 0 in the year after their spawning, as that comes later in the year."""

    @property
    def waits(self) -> bool:
        """Whether the state must carry them from one year to a later one."""
        return self.delay > 0 or (self.is_next_year and self.season > 0)


@dataclass(frozen=True)
class Schedule:
    """What happens in which season."""

    durations: tuple[float, ...] = (1.0,)  # years
    spawning_season: int = 0
    spawns_at_start: bool = True
    first_age: int = 1
    """Recruits above age 0 come from an earlier year's spawners."""
    arrivals: tuple[Arrival, ...] = (Arrival(),)  # by settlement
    transfers: tuple[Transfer, ...] = ()

    @property
    def waits(self) -> bool:
        return any(arrival.waits for arrival in self.arrivals)

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(step for season in range(len(self.durations)) for step in self._season(season))

    @property
    def equilibrium_steps(self) -> tuple[Step, ...]:
        """For a year in which every settlement waits, and no fish spawn or age."""
        return tuple(
            step
            for season in range(len(self.durations))
            for step in (
                Settle(season),
                Die(season),
                *(type(transfer)(season) for transfer in self.transfers if transfer.season == season),
            )
        )

    def _season(self, season: int) -> Iterator[Step]:
        delayed = self._recruit([arrival.delay > 0 for arrival in self.arrivals])
        is_spawning = season == self.spawning_season
        if self.first_age and season == 0:
            yield from (*delayed, *self._arriving(0))
        if is_spawning and self.spawns_at_start:
            yield Spawn()
            yield from () if self.first_age else (*delayed, *self._arriving(season))
        yield Die(season)
        if is_spawning and not self.spawns_at_start:
            yield Spawn(within_season=True)
            yield from () if self.first_age else delayed
        transfers = [transfer for transfer in self.transfers if transfer.season == season]
        yield from (transfer for transfer in transfers if not transfer.after_ageing)
        following = (season + 1) % len(self.durations)
        if following == 0:
            yield Age()
            yield from self._recruit([arrival.is_next_year for arrival in self.arrivals])
        elif self.first_age or following > self.spawning_season:
            yield from self._arriving(following)
        if any(arrival.waits and arrival.season == following for arrival in self.arrivals):
            yield Settle(following)
        yield from (transfer for transfer in transfers if transfer.after_ageing)

    def _arriving(self, season: int) -> tuple[Recruit, ...]:
        return self._recruit([arrival == Arrival(season) for arrival in self.arrivals])

    @staticmethod
    def _recruit(is_due: Sequence[bool]) -> tuple[Recruit, ...]:
        settlements = tuple(number for number, due in enumerate(is_due) if due)
        return (Recruit(settlements),) if settlements else ()
