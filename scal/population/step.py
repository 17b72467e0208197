"""The one state and the one yearly step (SL.17-22), for fitting, equilibrium, simulation and projection."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import assert_never

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.cells import Cells
from scal.population.fishing import CatchEquation, FisherySelectivity, Shortfall
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.year_steps import Age, ChangeSex, Die, Move, Recruit, Schedule, Settle, Spawn, Step


@pytree
class State:
    """The population on the first day of a year, before that day's recruits arrive."""

    numbers: Array  # [cell, age]
    recruitment: RecruitmentState
    unsettled: Array | None = None
    """By [cell, age]: year classes that wait for their age and season of settlement, and do not die."""


@pytree
class NaturalRates:
    """What happens to fish apart from fishing."""

    mortality: Array  # [..., season, cell, age], over the season
    movement: Array | None = None  # [..., season, origin, destination, group, age], as shares
    sex_change: Array | None = None  # [..., sex, age], as shares
    before_spawning: Array | None = (
        None  # [..., 2, 1, age], the shares of F and of M, where a table gives them
    )

    @property
    def yearly_mortality(self) -> Array:
        return self.mortality.sum(axis=-3)


@pytree
class Forcing:
    """What drives one year. Each fishery has a catch or an F, and 0 for the other."""

    recruitment: AnnualRecruitment
    fecundity: Array  # [cell, age]
    rates: NaturalRates
    selectivity: FisherySelectivity  # [season, ...]
    catch: Array | None = None  # [season, fishery]
    f: Array | None = None  # [season, fishery], over the season
    process_error: Array | None = None  # [cell, age], which multiplies the numbers that start the year


@pytree
class Seasons:
    """What happened in each season of a year."""

    numbers: Array  # [..., season, cell, age], at its start
    z: Array  # [..., season, cell, age], over the season
    f: Array  # [..., season, fishery], over the season
    shortfall: Shortfall  # [..., season, ...]


@pytree
class Year:
    """What happened in one year. Its rates are the sums of its seasons'."""

    seasons: Seasons
    spawning_biomass: Array
    recruits: Array
    spawning_by_area: Array | None = None  # [..., area]

    @property
    def numbers(self) -> Array:
        """On the first day, with that day's recruits."""
        return self.seasons.numbers[..., 0, :, :]

    @property
    def z(self) -> Array:
        return self.seasons.z.sum(axis=-3)

    @property
    def f(self) -> Array:
        return self.seasons.f.sum(axis=-2)


@dataclasses.dataclass
class Progress:
    """How far a year has come, as `Dynamics.apply` takes its steps."""

    numbers: Array  # [..., cell, age]
    unsettled: Array | None = None
    seasons: list[tuple[Array, Array]] = dataclasses.field(default_factory=list)
    """Each one's numbers at its start, and its Z."""
    spawners: Array | None = None  # [..., cell, age], alive at spawning
    recruits: Array | None = None

    def by_season(self) -> tuple[Array, Array]:
        """The numbers and Z, each by [..., season, cell, age]."""
        numbers, z = (
            jnp.stack(jnp.broadcast_arrays(*part), axis=-3) for part in zip(*self.seasons, strict=True)
        )
        return numbers, z


TotalMortality = Callable[[int, Array], Array]
"""Z over a season, given its number and the fish at its start."""


@pytree
class Dynamics:
    recruit_share: Array
    """By [..., cell]: the fish at the start of their season of settlement, for one recruit."""
    catch_equation: CatchEquation
    spawning_time: Array | None
    """The share of its season that has gone at spawning, if that is within a season."""
    cells: Cells = static()
    schedule: Schedule = static()
    followed_years: int | None = static(None)
    """For how long an equilibrium follows the plus group's fish. None is for ever."""

    def apply(
        self,
        steps: Iterable[Step],
        numbers: Array,
        unsettled: Array | None,
        rates: NaturalRates | None,
        total_mortality: TotalMortality | None,
        recruits: Callable[[Array | None], Array] | None = None,
    ) -> Progress:
        """Take `numbers` through some steps. `recruits` gets the year's spawners, if they have spawned."""
        year = Progress(numbers, unsettled)
        for step in steps:
            match step:
                case Recruit():
                    if year.recruits is None:
                        assert recruits is not None
                        year.recruits = recruits(year.spawners)
                    self._recruit(year, year.recruits, step.settlements)
                case Settle():
                    assert year.unsettled is not None
                    is_due = self.arrives(step.season, year.unsettled.shape[-1])
                    year.numbers = year.numbers + jnp.where(is_due, year.unsettled, 0.0)
                    year.unsettled = jnp.where(is_due, 0.0, year.unsettled)
                case Die():
                    assert total_mortality is not None
                    z = total_mortality(step.season, year.numbers)
                    year.seasons.append((year.numbers, z))
                    year.numbers = year.numbers * jnp.exp(-z)
                case Spawn():
                    year.spawners = (
                        self.at_spawning(*year.seasons[-1], rates) if step.within_season else year.numbers
                    )
                case ChangeSex():
                    assert rates is not None and rates.sex_change is not None
                    share = rates.sex_change
                    if step.after_ageing:
                        share = jnp.pad(share[..., :-2], [(0, 0)] * (share.ndim - 1) + [(1, 1)])
                    year.numbers = self.cells.changed(year.numbers, share)
                case Move():
                    assert rates is not None and rates.movement is not None
                    year.numbers = self.cells.moved(
                        year.numbers, rates.movement[..., step.season, :, :, :, :]
                    )
                case Age():
                    year.numbers = aged(year.numbers)
                    year.unsettled = None if year.unsettled is None else aged(year.unsettled)
                case _:
                    assert_never(step)
        return year

    def through_year(
        self,
        state: State,
        recruitment: AnnualRecruitment,
        fecundity: Array,
        rates: NaturalRates,
        total_mortality: TotalMortality,
    ) -> Progress:
        recruits = functools.partial(_recruits, state, recruitment, fecundity)
        return self.with_share(recruitment.share).apply(
            self.schedule.steps, state.numbers, state.unsettled, rates, total_mortality, recruits
        )

    def step(self, state: State, forcing: Forcing) -> tuple[State, Year]:
        fishing: list[tuple[Array, Shortfall]] = []
        if forcing.process_error is not None:
            state = dataclasses.replace(state, numbers=state.numbers * forcing.process_error)

        def total_mortality(season: int, numbers: Array) -> Array:
            m, selectivity, catch, given_f = jax.tree.map(
                lambda by_season: by_season[season],
                (forcing.rates.mortality, forcing.selectivity, forcing.catch, forcing.f),
            )
            equation = self.catch_equation.over(self.schedule.durations[season])
            fishing.append(equation.fishing_mortality(numbers, m, selectivity, catch, given_f))
            return equation.total_mortality(numbers, m, selectivity.mortality(fishing[-1][0]))

        year = self.through_year(
            state, forcing.recruitment, forcing.fecundity, forcing.rates, total_mortality
        )
        assert year.spawners is not None and year.recruits is not None
        output = year.spawners * forcing.fecundity
        spawning_biomass = jnp.sum(output)
        by_area = self.cells.by_area(output).sum(axis=(1, 2)) if self.cells.area > 1 else None
        recruitment = forcing.recruitment.next_state(state.recruitment, spawning_biomass, year.recruits)
        seasons = Seasons(*year.by_season(), *jax.tree.map(lambda *parts: jnp.stack(parts), *fishing))
        end = State(year.numbers, recruitment, year.unsettled)
        return end, Year(seasons, spawning_biomass, year.recruits, by_area)

    def with_share(self, recruit_share: Array | None) -> Dynamics:
        return self if recruit_share is None else dataclasses.replace(self, recruit_share=recruit_share)

    def run(self, start: State, forcing: Forcing) -> tuple[State, Year]:
        """Through the years. Each array of `forcing` has a leading [year or 1]."""
        yearly, of_year = _by_year(forcing)
        return jax.lax.scan(lambda state, arrays: self.step(state, of_year(arrays)), start, yearly)

    def run_from_each(self, numbers: Array, rest: State, forcing: Forcing) -> tuple[Array, Year]:
        """Every year at once, from its own `numbers` [year, cell, age]. The survivors come first."""
        yearly, of_year = _by_year(forcing)

        def step(first_day: Array, arrays: list[Array | None]) -> tuple[Array, Year]:
            end, year = self.step(dataclasses.replace(rest, numbers=first_day), of_year(arrays))
            return end.numbers, year

        return jax.vmap(step)(numbers, yearly)

    def first_day_numbers(self, state: State, recruitment: AnnualRecruitment, fecundity: Array) -> Array:
        """With the recruits that arrive before any fish die or move."""
        steps = itertools.takewhile(lambda step: isinstance(step, Recruit | Spawn), self.schedule.steps)
        recruits = functools.partial(_recruits, state, recruitment, fecundity)
        year = self.with_share(recruitment.share).apply(
            steps, state.numbers, state.unsettled, None, None, recruits
        )
        return year.numbers

    def by_cell(self, key: str) -> np.ndarray:
        """A field of each cell's `Arrival`, by [cell, 1]."""
        by_settlement = np.array([getattr(arrival, key) for arrival in self.schedule.arrivals])
        return by_settlement[self.cells.along("settlement"), None]

    def arrives(self, season: int, age_count: int) -> np.ndarray:
        """By [cell, age]: whether recruits join at the start of this season."""
        return (self.by_cell("season") == season) & (self.by_cell("delay") == np.arange(age_count))

    def at_spawning(self, numbers: Array, z: Array, rates: NaturalRates | None) -> Array:
        """From the numbers at the start of the spawning season, and its Z."""
        if rates is not None and rates.before_spawning is not None:
            of_f, of_m = jnp.moveaxis(rates.before_spawning, -3, 0)
            m = rates.yearly_mortality
            return numbers * jnp.exp(-of_f * (z - m) - of_m * m)
        return numbers if self.spawning_time is None else numbers * jnp.exp(-self.spawning_time * z)

    def _recruit(self, year: Progress, recruits: Array, settlements: tuple[int, ...]) -> None:
        youngest = recruits * self.recruit_share
        is_due = np.isin(self.cells.along("settlement"), settlements)
        waits = is_due & self.by_cell("waits")[:, 0]
        if waits.any():
            year.unsettled = jnp.asarray(year.unsettled).at[..., 0].add(waits * youngest)
        if (is_due := is_due & ~waits).any():
            if not is_due.all():
                youngest = jnp.where(is_due, youngest, year.numbers[..., 0])
            year.numbers = jnp.asarray(year.numbers).at[..., 0].set(youngest)


def _by_year(forcing: Forcing) -> tuple[list[Array | None], Callable[[list[Array | None]], Forcing]]:
    """Its arrays that vary by year, and the function that gives a year's forcing from their elements."""
    arrays, structure = jax.tree.flatten(forcing)
    constants = [array[0] if len(array) == 1 else None for array in arrays]

    def of_year(elements: list[Array | None]) -> Forcing:
        pairs = zip(elements, constants, strict=True)
        return jax.tree.unflatten(
            structure, [constant if yearly is None else yearly for yearly, constant in pairs]
        )

    return [None if len(array) == 1 else array for array in arrays], of_year


def _recruits(
    state: State, recruitment: AnnualRecruitment, fecundity: Array, spawners: Array | None
) -> Array:
    """The parents are those of as many years ago as the first age."""
    earlier = state.recruitment.past_spawning_biomass
    if len(earlier):
        return recruitment.recruits(state.recruitment, earlier[0])
    assert spawners is not None
    return recruitment.recruits(state.recruitment, jnp.sum(spawners * fecundity))


def aged(numbers: Array) -> Array:
    plus_group = numbers[..., -2:-1] + numbers[..., -1:]
    return jnp.concatenate([jnp.zeros_like(plus_group), numbers[..., :-2], plus_group], axis=-1)
