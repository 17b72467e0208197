"""The one state and the one yearly step (SL.17-22), for fitting, equilibrium, simulation and projection."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import TypeVar, assert_never

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.cells import Cells
from scal.population.fishing import CatchEquation, FisherySelectivity, Shortfall
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.year_steps import Age, Die, Move, Recruit, Spawn, Step

T = TypeVar("T")


@pytree
class State:
    """The population on the first day of a year, before that day's recruits arrive."""

    numbers: Array  # [cell, age]
    recruitment: RecruitmentState
    unsettled: Array | None = None
    """By [cell, age]: year classes that wait for their age of settlement, and do not die until then."""


@pytree
class Season:
    """What drives one season. Each fishery has a catch or an F, and 0 for the other."""

    natural_mortality: Array  # [cell, age], per year
    selectivity: FisherySelectivity
    catch: Array | None = None  # [fishery]
    f: Array | None = None  # [fishery], over the season
    movement: Array | None = None  # as in `Cells.moved`


@pytree
class Forcing:
    """What drives one year."""

    recruitment: AnnualRecruitment
    fecundity: Array  # [cell, age]
    seasons: tuple[Season, ...]


@pytree
class Mortality:
    """What happened in one season."""

    numbers: Array  # [cell, age] at its start
    z: Array  # [cell, age], over the season
    f: Array  # [fishery], over the season
    shortfall: Shortfall


@pytree
class Year:
    """What happened in one year. Its rates are the sums of its seasons'."""

    seasons: tuple[Mortality, ...]
    spawning_biomass: Array
    recruits: Array

    @property
    def numbers(self) -> Array:
        """On the first day, with that day's recruits."""
        return self.seasons[0].numbers

    @property
    def z(self) -> Array:
        return _total(season.z for season in self.seasons)

    @property
    def f(self) -> Array:
        return _total(season.f for season in self.seasons)

    @property
    def shortfall(self) -> Shortfall:
        return _total(season.shortfall for season in self.seasons)


def _total(parts: Iterable[T]) -> T:
    return functools.reduce(functools.partial(jax.tree.map, operator.add), parts)


@dataclasses.dataclass
class Progress:
    """How far a year has come, as `Dynamics.apply` takes its steps."""

    numbers: Array  # [..., cell, age]
    unsettled: Array | None = None
    seasons: list[tuple[Array, Array]] = dataclasses.field(default_factory=list)
    """Each one's numbers at its start, and its Z."""
    spawners: Array | None = None  # [..., cell, age], alive at spawning
    recruits: Array | None = None


@pytree
class Dynamics:
    recruit_share: Array
    """By [..., cell]: the fish on the first day of their year of settlement, for one recruit."""
    catch_equation: CatchEquation
    spawning_time: Array | None
    """The share of its season that has gone at spawning, if that is within a season."""
    cells: Cells = static()
    steps: tuple[Step, ...] = static()
    delay: tuple[int, ...] | None = static(None)
    """By cell: its age of settlement less the first age. None if that is 0 for all."""

    def apply(
        self,
        steps: Iterable[Step],
        numbers: Array,
        recruits: Callable[[Array | None], Array],
        total_mortality: Callable[[Die, Array], Array],
        movement: Callable[[Move], Array | None],
        unsettled: Array | None = None,
    ) -> Progress:
        """Take `numbers` through some steps.

        `recruits` is given the year's spawners, if they have spawned, and `total_mortality` the numbers at
        the start of a season.
        """
        year = Progress(numbers, unsettled)
        has_aged = False
        for step in steps:
            match step:
                case Recruit():
                    if year.recruits is None:
                        year.recruits = recruits(year.spawners)
                    self._recruit(year, year.recruits, step.settlement, has_aged)
                case Die():
                    z = total_mortality(step, year.numbers)
                    year.seasons.append((year.numbers, z))
                    year.numbers = year.numbers * jnp.exp(-z)
                case Spawn():
                    year.spawners = (
                        self.at_spawning(*year.seasons[-1]) if step.within_season else year.numbers
                    )
                case Move():
                    rates = movement(step)
                    assert rates is not None
                    year.numbers = self.cells.moved(year.numbers, rates)
                case Age():
                    year.numbers = _aged(year.numbers)
                    has_aged = True
                    if year.unsettled is not None:
                        self._settle(year, _aged(year.unsettled))
                case _:
                    assert_never(step)
        return year

    def step(self, state: State, forcing: Forcing) -> tuple[State, Year]:
        seasons: list[Mortality] = []

        def total_mortality(step: Die, numbers: Array) -> Array:
            seasons.append(self._mortality(numbers, forcing.seasons[step.season], step.duration))
            return seasons[-1].z

        year = self.with_share(forcing.recruitment.share).apply(
            self.steps,
            state.numbers,
            functools.partial(_recruits, state, forcing.recruitment, forcing.fecundity),
            total_mortality,
            lambda step: forcing.seasons[step.season].movement,
            state.unsettled,
        )
        assert year.spawners is not None and year.recruits is not None
        spawning_biomass = jnp.sum(year.spawners * forcing.fecundity)
        recruitment = forcing.recruitment.next_state(state.recruitment, spawning_biomass, year.recruits)
        end = State(year.numbers, recruitment, year.unsettled)
        return end, Year(tuple(seasons), spawning_biomass, year.recruits)

    def with_share(self, recruit_share: Array | None) -> Dynamics:
        return self if recruit_share is None else dataclasses.replace(self, recruit_share=recruit_share)

    def run(self, start: State, forcing: Forcing) -> tuple[State, Year]:
        """Through the years. Each array of `forcing` has a leading [year or 1]."""
        arrays, structure = jax.tree.flatten(forcing)
        constants = [array[0] if len(array) == 1 else None for array in arrays]

        def step(state: State, this_year: list[Array | None]) -> tuple[State, Year]:
            pairs = zip(this_year, constants, strict=True)
            values = [constant if yearly is None else yearly for yearly, constant in pairs]
            return self.step(state, jax.tree.unflatten(structure, values))

        return jax.lax.scan(step, start, [None if len(array) == 1 else array for array in arrays])

    def first_day_numbers(self, state: State, recruitment: AnnualRecruitment, fecundity: Array) -> Array:
        """With the recruits that arrive before any fish die or move."""
        steps = itertools.takewhile(lambda step: isinstance(step, Recruit | Spawn), self.steps)
        recruits = functools.partial(_recruits, state, recruitment, fecundity)
        year = self.with_share(recruitment.share).apply(
            steps, state.numbers, recruits, lambda *_: jnp.zeros(()), lambda _: None, state.unsettled
        )
        return year.numbers

    def years_settled(self, age_count: int) -> np.ndarray:
        """By [cell or 1, age]: 0 at the age of settlement, and negative before it."""
        return np.arange(age_count) - np.array(self.delay or [0])[:, None]

    def at_spawning(self, numbers: Array, z: Array) -> Array:
        """From the numbers at the start of the spawning season, and its Z."""
        return numbers if self.spawning_time is None else numbers * jnp.exp(-self.spawning_time * z)

    def _mortality(self, numbers: Array, season: Season, duration: float) -> Mortality:
        m = season.natural_mortality if duration == 1 else season.natural_mortality * duration
        equation = self.catch_equation
        f, shortfall = equation.fishing_mortality(numbers, m, season.selectivity, season.catch, season.f)
        z = equation.total_mortality(numbers, m, season.selectivity.mortality(f))
        return Mortality(numbers, z, f, shortfall)

    def _recruit(self, year: Progress, recruits: Array, settlement: int | None, has_aged: bool) -> None:
        youngest = recruits * self.recruit_share
        is_due = np.full(self.cells.count, True)
        if settlement is not None and self.cells.settlement > 1:
            is_due = self.cells.along("settlement") == settlement
        if self.delay is not None:
            assert year.unsettled is not None
            waits = np.array(self.delay) > 0
            self._settle(
                year, jnp.asarray(year.unsettled).at[..., int(has_aged)].add(is_due * waits * youngest)
            )
            is_due &= ~waits
        if not is_due.all():
            youngest = jnp.where(is_due, youngest, year.numbers[..., 0])
        year.numbers = jnp.asarray(year.numbers).at[..., 0].set(youngest)

    def _settle(self, year: Progress, unsettled: Array) -> None:
        is_old_enough = self.years_settled(unsettled.shape[-1]) >= 0
        year.numbers = year.numbers + jnp.where(is_old_enough, unsettled, 0.0)
        year.unsettled = jnp.where(is_old_enough, 0.0, unsettled)


def _recruits(
    state: State, recruitment: AnnualRecruitment, fecundity: Array, spawners: Array | None
) -> Array:
    """The parents are those of as many years ago as the first age."""
    earlier = state.recruitment.past_spawning_biomass
    if len(earlier):
        return recruitment.recruits(state.recruitment, earlier[0])
    assert spawners is not None
    return recruitment.recruits(state.recruitment, jnp.sum(spawners * fecundity))


def _aged(numbers: Array) -> Array:
    plus_group = numbers[..., -2:-1] + numbers[..., -1:]
    return jnp.concatenate([jnp.zeros_like(plus_group), numbers[..., :-2], plus_group], axis=-1)
