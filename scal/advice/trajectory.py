"""One member's draws, projected year by year under a harvest rule."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from scal.advice.catch_basis import OTHER_BASIS, equivalent_catch
from scal.advice.controls import Rule
from scal.advice.errors import ErrorModel
from scal.advice.harvest_controls import harvest_controls
from scal.advice.member import Member
from scal.advice.points import ReferencePointDraws
from scal.advice.status import RuleReferences, Status
from scal.engine.management import AnnualErrors, managed_year, true_and_perceived
from scal.engine.projection import HarvestControl, ProjectionState

_YearByChunk = list[tuple[ProjectionState, dict[str, Any]]]


@dataclass(frozen=True)
class Trajectory:
    """The draws at the start of `year`. It is immutable, so several alternatives can continue from it."""

    member: Member
    references: RuleReferences
    year: int
    states: list[ProjectionState]  # by chunk
    last_catch: np.ndarray  # [draw]
    indices: Mapping[str, np.ndarray]  # each [draw, observation]
    record: tuple[dict[str, np.ndarray], ...] = ()  # for each year so far, by draw
    errors: ErrorModel = field(default_factory=ErrorModel)
    seasonal_catch: tuple[np.ndarray, ...] = ()
    """For each year so far, by [draw, season, fishery], in each fishery's own unit."""
    fish: tuple[Any, ...] | None = None
    """For each year so far, by draw: the population that refits sample. None without refits."""

    @classmethod
    def start(cls, member: Member, points: ReferencePointDraws) -> Trajectory:
        observed = {
            series.fleet: series.rows.loc[series.rows["used"] & series.is_like_last, "observed"].to_numpy()
            for series in member.spec.series
            if series.table == "indices" and series.fleet in member.surveys and series.form.has_simulator
        }
        references = RuleReferences(
            point=points.defined,
            quantile=lambda name, chance: float(np.quantile(points.defined(name), chance)),
            catchability={
                fleet: float(np.median(survey.catchability)) for fleet, survey in member.surveys.items()
            },
        )
        return cls(
            member=member,
            references=references,
            year=member.spec.years.stop,
            states=[chunk.projection.start for chunk in member.chunks],
            last_catch=member.series["catch"][:, -1],
            indices={
                fleet: np.broadcast_to(index, (member.count, len(index))) for fleet, index in observed.items()
            },
        )

    def status(self, perceived: Mapping[str, np.ndarray], first_year: int) -> Status:
        return Status(
            self.year,
            first_year,
            **perceived,
            last_catch=self.last_catch,
            _references=self.references,
            _indices=self.indices,
            _draw=...,
        )

    def after(self, name: str, rule: Rule, years: int, first_year: int) -> Trajectory:
        """`years` more under the rule of the alternative `name`."""
        member = self.member
        years_done = len(self.record)
        projections = [chunk.projection for chunk in member.chunks]
        errors_by_year = self.errors.annual_errors(member, years_done + years)
        trajectory = self
        for position in np.arange(years_done, years_done + years, dtype=np.int32):
            errors = jax.tree.map(operator.itemgetter(position), errors_by_year)
            by_chunk = (projections, trajectory.states, member.split(errors))
            stock, perceived = member.join(member.over_draws(true_and_perceived, position, *by_chunk))
            controls = harvest_controls(name, rule, trajectory.status(perceived, first_year), member)
            controls = [
                (is_chosen, trajectory._in_own_basis(name, control, position, errors))
                for is_chosen, control in controls
            ]
            outcomes = [
                (is_chosen, member.over_draws(managed_year, position, *by_chunk, member.split(control)))
                for is_chosen, control in controls
            ]
            trajectory = trajectory._with_year(name, stock, _merged(member, outcomes))
        return trajectory

    def _in_own_basis(
        self, name: str, control: HarvestControl, position: Any, errors: AnnualErrors
    ) -> HarvestControl:
        """With a total catch as the projection counts it. The quota is converted before any error in it."""
        if control.kind != OTHER_BASIS:
            return control
        member = self.member
        exact = member.split(dataclasses.replace(errors, implementation=None))
        by_chunk = ([chunk.projection for chunk in member.chunks], self.states, exact)

        def year_under(total: np.ndarray) -> dict[str, np.ndarray]:
            catches = member.split(HarvestControl(total, "catch"))
            years = member.over_draws(managed_year, position, *by_chunk, catches)
            return member.join([results | {"fish": None} for _, results in years])

        total = equivalent_catch(name, np.asarray(control.value), member.catch_of, year_under)
        return HarvestControl(total, "catch")

    def _with_year(self, name: str, stock: dict[str, np.ndarray], by_chunk: _YearByChunk) -> Trajectory:
        """One year on, from the `stock` on its first day and each chunk's next state and results."""
        member = self.member
        fish = [results.pop("fish", None) for _, results in by_chunk]
        results = member.join([results for _, results in by_chunk])
        new_indices = {fleet: results.pop(f"index.{fleet}") for fleet in member.surveys}
        indices = {
            fleet: np.column_stack([index, new_indices[fleet]]) for fleet, index in self.indices.items()
        }
        by_fishery = results.pop("by_fishery")
        by_season = results.pop("by_season", by_fishery[:, None])
        for fleet, catch in zip(member.spec.settings.fisheries, by_fishery.T, strict=True):
            results[f"catch.{fleet}"] = catch
        member.require_finite(stock | results, f"{self.year} under '{name}'")
        return dataclasses.replace(
            self,
            year=self.year + 1,
            states=[state for state, _ in by_chunk],
            last_catch=results["catch"],
            indices=indices,
            record=(*self.record, stock | results),
            seasonal_catch=(*self.seasonal_catch, by_season),
            fish=None if self.fish is None else (*self.fish, member.join(fish)),
        )


def _merged(member: Member, outcomes: list[tuple[np.ndarray, _YearByChunk]]) -> _YearByChunk:
    """A rule may set a catch for some draws and an F for others. Each draw takes the outcome of its kind."""
    merged = outcomes[0][1]
    for is_chosen, by_chunk in outcomes[1:]:
        merged = [
            jax.tree.map(functools.partial(_where_by_draw, mask), new, old)
            for mask, new, old in zip(member.split(is_chosen), by_chunk, merged, strict=True)
        ]
    return merged


def _where_by_draw(mask: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(mask, new.T, old.T).T
