"""An ensemble with its draws made: what all of one piece of advice rests on."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from scal.advice import assumptions, cautions
from scal.advice.changes import changes_by_member
from scal.advice.controls import Catch, Rule, as_rule, sets_f
from scal.advice.ensemble import Source, as_ensemble
from scal.advice.member import Member
from scal.advice.mixture import median
from scal.advice.points import Points
from scal.advice.trajectory import Trajectory
from scal.engine.projection_settings import has_discards
from scal.results.result import rounded
from scal.spec.problems import InputError, Problem, listing, whole_number_problems

Changes = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
"""To [projection] and [reference_points]: for all members, or a list with those of each."""

MOST_DRAWS = 100_000
T = TypeVar("T")


class Basis:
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
            draws=(2 if draws is None else draws, 2, MOST_DRAWS), seed=(seed, 0, 2**32 - 1)
        )
        if deterministic and draws is not None:
            problems.append(Problem("draws", "a deterministic result has none", "Remove one of the two."))
        if problems:
            raise InputError(problems)
        self.ensemble = ensemble = as_ensemble(source)
        if outside := [name for name in ensemble._weighted if name not in ensemble._runs]:
            what = "outside estimates have no population to project or to take reference points from"
            raise InputError(Problem(listing(outside), what, "Make an ensemble of runs alone for this."))
        changes, self._notes = changes_by_member(ensemble, settings)
        seeds = np.random.SeedSequence(seed).spawn(len(changes))
        self.members = []
        for (name, own), own_seed in zip(changes.items(), seeds, strict=True):
            try:
                run = ensemble._runs[name]
                self.members.append(Member(name, run, own, draws, deterministic, own_seed, at_optimum))
            except InputError as error:
                raise InputError(
                    Problem(p.where if p.where == name else f"{name}, {p.where}", p.what, p.remedy)
                    for p in error.problems
                ) from None
        self.points = [Points(member) for member in self.members]
        self.seed, self.deterministic = seed, deterministic
        self.last_year = max(member.spec.years[-1] for member in self.members)
        self.weights = self.by_draw([ensemble.weights[member.name] / member.count for member in self.members])

    @property
    def catch_of(self) -> str:
        """What counts as catch: "landings" or "dead_catch"."""
        ways = {
            m.spec.settings.projection.catch_of or "landings" for m in self.members if has_discards(m.spec)
        }
        if len(ways) > 1:
            raise InputError(
                Problem("projection.catch_of", "the members' differ", "Set one for all of them.")
            )
        return ways.pop() if ways else "landings"

    def _split_by_f(self) -> None:
        if any(member.is_split_open for member in self.members):
            vars(self).pop("_lead", None)
            for member in self.members:
                member.split_by_f()

    def in_one_split(self, alternatives: Iterable[Any], work: Callable[[], T]) -> T:
        """The result of `work`, which projects the alternatives, with all of them split in one way.

        If any sets an F or an SPR, catches too are split among the fisheries by relative F. The work is done
        again if a user's function turns out to set one beside catches.
        """
        if any(map(sets_f, alternatives)):
            self._split_by_f()
        result = work()
        if any(member.is_split_open and len(member.orders_met) > 1 for member in self.members):
            self._split_by_f()
            return work()
        if any("f" in member.orders_met for member in self.members):
            self._split_by_f()
        return result

    def by_draw(self, by_member: Sequence[Any]) -> np.ndarray:
        """All members' draws in a row, from one value or one array by draw for each member."""
        pairs = zip(self.members, map(np.asarray, by_member), strict=True)
        return np.concatenate([np.broadcast_to(own, (member.count, *own.shape[1:])) for member, own in pairs])

    def median(self, by_draw: Any) -> float:
        return median(by_draw, self.weights)

    @property
    def recorded(self) -> list[str]:
        """The past series that all members have."""
        return [name for name in self.members[0].series if all(name in own.series for own in self.members)]

    def point(self, name: str) -> np.ndarray:
        return self.by_draw([points.defined(name) for points in self.points])

    def past(self, quantity: str, most_years: int | None = None) -> pd.DataFrame:
        """By draw, and by the last years that all members have.

        Empty for a quantity that is only projected.
        """
        if quantity == "relative_spawning_biomass":
            return self.past("spawning_biomass", most_years).div(
                self.point("reference_spawning_biomass"), axis=0
            )
        if quantity not in self.recorded:
            return pd.DataFrame(index=range(len(self.weights)))
        years = sorted(set.intersection(*(set(member.spec.years) for member in self.members)))
        years = years[-(most_years or len(years)) :]
        own = [member.series[quantity][:, np.isin(member.spec.years, years)] for member in self.members]
        return pd.DataFrame(self.by_draw(own), columns=years)

    def labelled(self, variables: Mapping[str, Any], **coordinates: Any) -> xr.Dataset:
        members = self.by_draw([member.name for member in self.members])
        return xr.Dataset(
            variables, {**coordinates, "member": ("draw", members), "weight": ("draw", self.weights)}
        )

    def error(self, events: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of the chance of `events` [..., draw]."""
        parts = np.split(events, np.cumsum([member.count for member in self.members])[:-1], axis=-1)
        return np.sqrt(
            sum(
                self.ensemble.weights[member.name] ** 2 * own.var(axis=-1) / member.draws.effective_size
                for member, own in zip(self.members, parts, strict=True)
            )
        )

    def msy_notes(self) -> list[str]:
        reasons = (
            (member.name, points.why_msy_means_little())
            for member, points in zip(self.members, self.points, strict=True)
        )
        return [f"MSY has no meaning for {name}: {reason}." for name, reason in reasons if reason]

    def notes(self, projected: bool) -> list[str]:
        """What may be wrong, and then what is assumed."""
        notes = [*self.ensemble.notes]
        notes += [note for member in self.members for note in cautions.warnings(member, projected)]
        notes += self._notes
        for member in self.members:
            weight = self.ensemble.weights[member.name]
            notes += assumptions.notes(member, weight, self.first_year if projected else None)
        return [*notes, *self._lead[1]] if projected else notes

    def stated(self) -> dict[str, dict[str, Any]]:
        """Those of the projection, by member."""
        return {member.name: assumptions.projected(member, self.first_year) for member in self.members}

    @property
    def first_year(self) -> int:
        """The first that the alternatives are for."""
        return self._lead[0][0].year

    def last_catch(self, year: int | None = None) -> float:
        """The total of the year before the alternatives begin, or of one of the models' years."""
        if year is None:
            return self.median(self.by_draw([trajectory.last_catch for trajectory in self._lead[0]]))
        member = next(
            member for member in self.members if member.spec.years[-1] >= year >= member.spec.years[0]
        )
        return float(np.median(member.series["catch"][:, member.spec.years.index(year)]))

    def latest_catch(self) -> float:
        """The last total that is above 0, which after a closure is not the last year's."""
        interim = reversed(self.members[0].spec.settings.projection.interim_catch)
        years = sorted({year for member in self.members for year in member.spec.years}, reverse=True)
        totals = itertools.chain([self.last_catch()], interim, map(self.last_catch, years))
        if (total := next((total for total in totals if total > 0), None)) is None:
            raise InputError(
                Problem("catch", "the stock has no past catch to take multiples of", "Give some.")
            )
        return total

    def last_spr(self) -> float:
        """The median of the year before the alternatives begin."""
        if "spr" not in self.recorded:
            raise InputError(Problem("same_spr", "a production model has no SPR", "Remove this row."))
        last = [c.record[-1]["spr"] if c.record else c.member.series["spr"][:, -1] for c in self._lead[0]]
        return self.median(self.by_draw(last))

    @functools.cached_property
    def _lead(self) -> tuple[list[Trajectory], list[str]]:
        """Each member, taken through the years that other members have data for, and any interim years."""
        interims = {tuple(member.spec.settings.projection.interim_catch) for member in self.members}
        if len(interims) > 1:
            raise InputError(
                Problem("projection.interim_catch", "the members' differ", "Set one for all of them.")
            )
        interim, courses, notes = list(interims.pop()), [], []
        for member, points in zip(self.members, self.points, strict=True):
            gap = range(member.spec.years.stop, self.last_year + 1)
            if not all(any(year in other.spec.years for other in self.members) for year in gap):
                what = f"it ends in {gap.start - 1}, and no member has every later catch"
                raise InputError(Problem(member.name, what, "Extend its catch table, and refit it."))
            catches, trajectory = [*map(self.last_catch, gap), *interim], Trajectory.start(member, points)
            if catches:
                trajectory = trajectory.after(
                    "interim", as_rule("interim", Catch(catches), len(catches)), len(catches), gap.start
                )
            if gap:
                notes.append(
                    f"{member.name} ends in {gap.start - 1}, and goes on to {gap[-1]} on the others' catches"
                    f": {listing([rounded(catch) for catch in catches[: len(gap)]])}."
                )
            if short := np.any([own["is_short"] for own in trajectory.record], axis=0).mean():
                extent = "" if self.deterministic else f" in {short:.1%} of its draws"
                notes.append(f"SHORTFALL: {member.name} cannot supply the interim catches{extent}.")
            courses.append(trajectory)
        return courses, notes

    def courses(self, name: str, rule: Rule, years: int) -> list[Trajectory]:
        return [trajectory.after(name, rule, years, self.first_year) for trajectory in self._lead[0]]

    def first_of(self, catch: float, quantity: str) -> np.ndarray:
        """A quantity of the first year, by draw, under this catch."""
        return self.by_draw(
            [own.record[-1][quantity] for own in self.courses("trial", lambda _: Catch(catch), 1)]
        )
