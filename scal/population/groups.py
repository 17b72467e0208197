"""The biological groups (each sex, growth pattern, platoon and settlement), and when they settle."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from scal.arrays import Array
from scal.population.cells import Axis, Cells
from scal.population.year_steps import Arrival
from scal.spec.seasons import Calendar
from scal.spec.settings import Settings


@dataclasses.dataclass(frozen=True)
class Groups:
    """Its arrays are by group. With one growth pattern, platoon and settlement, the groups are the sexes."""

    cells: Cells
    calendar: Calendar
    timings: tuple[float, ...]  # by settlement, fractions of the year
    arrivals: tuple[Arrival, ...]  # by settlement

    @classmethod
    def of(cls, settings: Settings) -> Groups:
        times = settings.settlement_times
        platoons = settings.size.platoons
        first_age = settings.stock.first_age
        calendar = settings.calendar
        spawning = settings.spawning.timing

        def arrival(timing: float, age: int) -> Arrival:
            season = calendar.season_of(timing)
            is_before_spawning = (season, 0.0) < (calendar.season_of(spawning), calendar.gone(spawning))
            return Arrival(season, age - first_age, is_next_year=age == 0 and is_before_spawning)

        cells = Cells(
            area=len(settings.area_names),
            sex=len(settings.sexes),
            growth_pattern=len(settings.patterns),
            platoon=len(platoons.shares) if platoons else 1,
            settlement=len(times),
        )
        return cls(
            cells, calendar, tuple(timing for timing, _ in times), tuple(arrival(*time) for time in times)
        )

    @property
    def count(self) -> int:
        return self.cells.count // self.cells.area

    def along(self, axis: Axis) -> np.ndarray:
        return self.cells.along(axis)[: self.count]

    @property
    def sex(self) -> np.ndarray:
        return self.along("sex")

    @property
    def biology(self) -> np.ndarray:
        """The position in `Settings.biologies`."""
        return self.sex * self.cells.growth_pattern + self.along("growth_pattern")

    @property
    def platoon(self) -> np.ndarray:
        """0 for the middle one, and negative for the smaller fish."""
        return self.along("platoon") - self.cells.platoon // 2

    @property
    def timing(self) -> np.ndarray:
        return np.array(self.timings)[self.along("settlement")]

    @property
    def season(self) -> np.ndarray:
        return np.array([arrival.season for arrival in self.arrivals])[self.along("settlement")]

    @property
    def delay(self) -> np.ndarray:
        return np.array([arrival.delay for arrival in self.arrivals])[self.along("settlement")]

    @property
    def settles_late(self) -> bool:
        return any(self.timings) or bool(self.delay.any())

    @property
    def settles_within_season(self) -> bool:
        return any(map(self.calendar.gone, self.timings))

    def from_sexes(self, by_sex: Array, axis: int = -2) -> Array:
        """With an axis of the sexes, or of `Settings.biologies`, repeated for their groups."""
        if by_sex.shape[axis] in (1, self.count):
            return by_sex
        return by_sex.repeat(self.count // by_sex.shape[axis], axis=axis)

    def is_present(self, time: float, age_count: int) -> np.ndarray:
        """By [group, age]: whether the fish have settled at this fraction of the year."""
        return np.arange(age_count) + time + 1e-9 >= (self.delay + self.timing)[:, None]


def fleet_areas(settings: Settings, fleets: Iterable[str]) -> np.ndarray | None:
    """By [fleet, area]: 1 where the fleet is. None in a model without areas."""
    if not settings.areas:
        return None
    return np.array(
        [[settings.fleets[name].area in (None, area) for area in settings.areas] for name in fleets], float
    )
