"""The draws of every member of an ensemble, from which one piece of advice is computed."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from scal.advice import assumptions, cautions, intermediate
from scal.advice.changes import Changes, changes_by_member
from scal.advice.controls import Catch, F, Rule, Scheduled, as_rule, sets_f
from scal.advice.ensemble import Source, as_ensemble
from scal.advice.member import Member
from scal.advice.mixture import median
from scal.advice.points import ReferencePointDraws
from scal.advice.trajectory import Trajectory
from scal.results.formatting import rounded
from scal.spec.problems import InputError, Problem, listing, whole_number_problems

MAX_DRAWS = 100_000
T = TypeVar("T")


class Interim(NamedTuple):
    """Each member at the start of the alternatives, with notes on the years that brought it there."""

    trajectories: list[Trajectory]
    notes: list[str]


class EnsembleDraws:
    def __init__(
        self,
        source: Source,
        settings: Changes,
        draws: int | None,
        seed: int,
        deterministic: bool,
        at_optimum: bool = False,
    ) -> None:
        problems = whole_number_problems(
            draws=(2 if draws is None else draws, 2, MAX_DRAWS), seed=(seed, 0, 2**32 - 1)
        )
        if deterministic and draws is not None:
            problems.append(Problem("draws", "a deterministic result has none", "Remove one of the two."))
        if problems:
            raise InputError(problems)
        ensemble = as_ensemble(source)
        if outside := [name for name in ensemble._weighted if name not in ensemble._runs]:
            fault = "outside estimates have no population to project or to take reference points from"
            raise InputError(Problem(listing(outside), fault, "Make an ensemble of runs alone for this."))
        by_member, self._notes = changes_by_member(ensemble, settings)
        seeds = np.random.SeedSequence(seed).spawn(len(by_member))
        self.members = []
        for (name, changes), member_seed in zip(by_member.items(), seeds, strict=True):
            try:
                run = ensemble._runs[name]
                self.members.append(Member(name, run, changes, draws, deterministic, member_seed, at_optimum))
            except InputError as error:
                raise InputError(_naming_member(name, problem) for problem in error.problems) from None
        self.ensemble = ensemble
        self.points = [ReferencePointDraws(member) for member in self.members]
        self.seed = seed
        self.deterministic = deterministic
        self.last_year = max(member.spec.years[-1] for member in self.members)
        self.weights = self.by_draw([ensemble.weights[member.name] / member.count for member in self.members])

    @property
    def catch_of(self) -> str:
        """What counts as catch: "landings" or "dead_catch"."""
        by_member = (member.spec.settings for member in self.members)
        kinds = {
            settings.projection.catch_of or "landings" for settings in by_member if settings.has_discards
        }
        if len(kinds) > 1:
            raise InputError(
                Problem("projection.catch_of", "the members' differ", "Set one for all of them.")
            )
        return kinds.pop() if kinds else "landings"

    def _split_by_f(self) -> None:
        if any(member.has_two_splits for member in self.members):
            vars(self).pop("interim", None)
            for member in self.members:
                member.split_by_f()

    def use_relative_f(self) -> None:
        """For results in which every row sets an F. It refuses fisheries that have no shares."""
        self._split_by_f()
        self.trajectories("a target F", Scheduled(F(0.01)), 1)

    def with_one_split(self, alternatives: Iterable[object], project: Callable[[], T]) -> T:
        """The result of `project`, with all the alternatives split among the fisheries in the same way.

        If any sets an F or an SPR, catches are also split by relative F. They are projected again if a
        user's function turns out to set one beside catches.
        """
        if any(map(sets_f, alternatives)):
            self._split_by_f()
        result = project()
        if any(member.has_two_splits and len(member.controls_split) > 1 for member in self.members):
            self._split_by_f()
            return project()
        if any("f" in member.controls_split for member in self.members):
            self._split_by_f()
        return result

    def by_draw(self, by_member: Sequence[ArrayLike]) -> np.ndarray:
        """All members' draws joined, from one value or one array by draw for each member."""
        pairs = zip(self.members, map(np.asarray, by_member), strict=True)
        return np.concatenate(
            [np.broadcast_to(values, (member.count, *values.shape[1:])) for member, values in pairs]
        )

    def median(self, by_draw: np.ndarray) -> float:
        return median(by_draw, self.weights)

    @property
    def past_series(self) -> list[str]:
        """The names of the past series that all members have."""
        return [
            name for name in self.members[0].series if all(name in member.series for member in self.members)
        ]

    @property
    def areas(self) -> list[str]:
        """Those that all members have."""
        return [name.partition(".")[2] for name in self.past_series if name.startswith("spawning_biomass.")]

    def point(self, name: str) -> np.ndarray:
        return self.by_draw([points.defined(name) for points in self.points])

    @property
    def uses_msy(self) -> bool:
        """Whether a reference point of MSY has been asked for."""
        return any(name.endswith("msy") for points in self.points for name in points.requested)

    def past(self, quantity: str, most_years: int | None = None) -> pd.DataFrame:
        """By draw, and by the last years that all members have. Empty for what is only projected."""
        if quantity.partition(".")[0] == "relative_spawning_biomass":
            name = quantity.removeprefix("relative_")
            return self.past(name, most_years).div(self.point(f"reference_{name}"), axis=0)
        if quantity not in self.past_series:
            return pd.DataFrame(index=range(len(self.weights)))
        years = sorted(set.intersection(*(set(member.spec.years) for member in self.members)))
        years = years[-(most_years or len(years)) :]
        by_member = [member.series[quantity][:, np.isin(member.spec.years, years)] for member in self.members]
        return pd.DataFrame(self.by_draw(by_member), columns=years)

    def labelled(self, variables: Mapping[str, Any], **coordinates: ArrayLike) -> xr.Dataset:
        members = self.by_draw([member.name for member in self.members])
        return xr.Dataset(
            variables, {**coordinates, "member": ("draw", members), "weight": ("draw", self.weights)}
        )

    def monte_carlo_error(self, events: np.ndarray) -> np.ndarray:
        """The standard error of the probability of `events` [..., draw]."""
        by_member = np.split(events, np.cumsum([member.count for member in self.members])[:-1], axis=-1)
        variances = (
            self.ensemble.weights[member.name] ** 2 * occurs.var(axis=-1) / member.draws.effective_size
            for member, occurs in zip(self.members, by_member, strict=True)
        )
        return np.sqrt(sum(variances))

    def msy_notes(self) -> list[str]:
        return [
            f"MSY has no meaning for {member.name}: {caveat}."
            for member, points in zip(self.members, self.points, strict=True)
            if (caveat := points.msy_caveat())
        ]

    def notes(self, projected: bool) -> list[str]:
        """The warnings, and then the assumptions."""
        notes = [*self.ensemble.notes]
        notes += [note for member in self.members for note in cautions.warnings(member, projected)]
        notes += self._notes
        for member in self.members:
            weight = self.ensemble.weights[member.name]
            notes += assumptions.notes(member, weight, self.first_year if projected else None)
        notes += [note for member in self.members for note in intermediate.last_year_notes(member)]
        if not projected:
            return notes
        return [*notes, *(note for points in self.points for note in points.notes()), *self.interim.notes]

    def projection_assumptions(self) -> dict[str, dict[str, Any]]:
        """By member."""
        return {member.name: assumptions.projected(member, self.first_year) for member in self.members}

    @property
    def first_year(self) -> int:
        """The first year of the alternatives."""
        return self.interim.trajectories[0].year

    def last_catch(self) -> float:
        """The total of the year before the alternatives begin."""
        return self.median(self.by_draw([trajectory.last_catch for trajectory in self.interim.trajectories]))

    def _catch_in(self, year: int) -> float:
        """The total of a past year, from the first member that has it."""
        member = next(member for member in self.members if year in member.spec.years)
        return float(np.median(member.series["catch"][:, member.spec.years.index(year)]))

    def last_positive_catch(self) -> float:
        """The last total that is above 0, which after a closure is not the last year's."""
        interim = reversed(self.members[0].spec.settings.projection.interim_catch)
        years = sorted({year for member in self.members for year in member.spec.years}, reverse=True)
        for total in itertools.chain([self.last_catch()], interim, map(self._catch_in, years)):
            if total > 0:
                return total
        raise InputError(Problem("catch", "the stock has no past catch to take multiples of", "Give some."))

    def last_spr(self) -> float:
        """The median of the year before the alternatives begin."""
        if "spr" not in self.past_series:
            raise InputError(Problem("same_spr", "a production model has no SPR", "Remove this row."))
        by_member = [
            trajectory.record[-1]["spr"] if trajectory.record else trajectory.member.series["spr"][:, -1]
            for trajectory in self.interim.trajectories
        ]
        return self.median(self.by_draw(by_member))

    @functools.cached_property
    def interim(self) -> Interim:
        """Each member, projected through the years that only others have data for, and any interim years."""
        by_member = {tuple(member.spec.settings.projection.interim_catch) for member in self.members}
        if len(by_member) > 1:
            raise InputError(
                Problem("projection.interim_catch", "the members' differ", "Set one for all of them.")
            )
        interim_catches = by_member.pop()
        control = intermediate.later_control(self.members)
        trajectories = []
        notes: list[str] = []
        for member, points in zip(self.members, self.points, strict=True):
            gap = range(member.spec.years.stop, self.last_year + 1)
            if not all(any(year in other.spec.years for other in self.members) for year in gap):
                fault = f"it ends in {gap.start - 1}, and no member has every later catch"
                raise InputError(Problem(member.name, fault, "Extend its catch table, and refit it."))
            catches = [*map(self._catch_in, gap), *interim_catches]
            trajectory = Trajectory.start(member, points)
            if catches:
                rule = as_rule("interim", Catch(catches), len(catches))
                trajectory = trajectory.after("interim", rule, len(catches), gap.start)
            if control is not None:
                trajectory = trajectory.after("intermediate year", Scheduled(control), 1, trajectory.year)
                notes += intermediate.later_notes(member, trajectory.record[-1], self.last_year + 1)
            if gap:
                notes.append(
                    f"{member.name} ends in {gap.start - 1}, and goes on to {gap[-1]} on the others' catches"
                    f": {listing([rounded(catch) for catch in catches[: len(gap)]])}."
                )
            if share_short := np.any([year["is_short"] for year in trajectory.record], axis=0).mean():
                taken = "catches" if control is None else "fishing"
                extent = "" if self.deterministic else f" in {share_short:.1%} of its draws"
                notes.append(f"SHORTFALL: {member.name} cannot supply the interim {taken}{extent}.")
            trajectories.append(trajectory)
        return Interim(trajectories, notes)

    def trajectories(self, name: str, rule: Rule, years: int) -> list[Trajectory]:
        """Each member after `years` under the rule of the alternative `name`."""
        return [start.after(name, rule, years, self.first_year) for start in self.interim.trajectories]

    def first_year_under(self, name: str, catch: float, *quantities: str) -> dict[str, np.ndarray]:
        """Quantities of the first year of the alternatives, by draw, under a total catch."""
        records = [trajectory.record[-1] for trajectory in self.trajectories(name, lambda _: Catch(catch), 1)]
        return {quantity: self.by_draw([record[quantity] for record in records]) for quantity in quantities}


def _naming_member(name: str, problem: Problem) -> Problem:
    if problem.where == name:
        return problem
    return Problem(f"{name}, {problem.where}", problem.what, problem.remedy)
