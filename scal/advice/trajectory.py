"""One member's draws, taken forward year by year under a harvest rule."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from scal.advice.controls import Rule
from scal.advice.errors import Errors
from scal.advice.member import Member
from scal.advice.orders import orders_of
from scal.advice.points import Points
from scal.advice.status import Knowledge, Status
from scal.engine.management import fished, looked_at
from scal.engine.projection import ProjectionState


@dataclass(frozen=True)
class Trajectory:
    """Where the draws stand at the start of `year`. Going on from it leaves it as it is."""

    member: Member
    known: Knowledge
    year: int
    carried: list[ProjectionState]  # by chunk
    last_catch: np.ndarray  # [draw]
    indices: Mapping[str, np.ndarray]  # each [draw, observation]
    record: tuple[dict[str, np.ndarray], ...] = ()  # for each year so far, by draw
    errors: Errors = field(default_factory=Errors)
    fish: tuple[Any, ...] | None = None
    """For each year so far, by draw: what samples are taken from. None where none will be."""

    @classmethod
    def start(cls, member: Member, points: Points) -> Trajectory:
        observed = {
            series.fleet: series.rows.loc[series.rows["used"], "observed"].to_numpy()
            for series in member.spec.series
            if series.table == "indices" and series.fleet in member.surveys
        }
        known = Knowledge(
            points.defined,
            lambda name, chance: float(np.quantile(points.defined(name), chance)),
            {fleet: float(np.median(own[0])) for fleet, own in member.surveys.items()},
        )
        indices = {name: np.broadcast_to(own, (member.count, len(own))) for name, own in observed.items()}
        carried = [chunk.future.start for chunk in member.chunks]
        return cls(member, known, member.spec.years.stop, carried, member.series["catch"][:, -1], indices)

    def status(self, perceived: Mapping[str, Any], first_year: int) -> Status:
        return Status(
            self.year,
            first_year,
            **perceived,
            last_catch=self.last_catch,
            _known=self.known,
            _indices=self.indices,
        )

    def after(self, name: str, rule: Rule, years: int, first_year: int) -> Trajectory:
        """`years` more under the rule of the alternative `name`."""
        member, done = self.member, len(self.record)
        futures, trajectory = [chunk.future for chunk in member.chunks], self
        lucks = self.errors.annual_errors(member, done + years)
        for position in np.arange(done, done + years, dtype=np.int32):
            annual_errors = jax.tree.map(operator.itemgetter(position), lucks)
            chunked = futures, trajectory.carried, member.split(annual_errors)
            stock, perceived = member.join(member.over_draws(looked_at, position, *chunked))
            outcomes = [
                (chosen, member.over_draws(fished, position, *chunked, member.split(order)))
                for chosen, order in orders_of(name, rule, trajectory.status(perceived, first_year), member)
            ]
            chunks = _merged(member, outcomes)
            fish = [own.pop("fish", None) for _, own in chunks]
            flows = member.join([own for _, own in chunks])
            indices = {
                fleet: np.column_stack([own, flows.pop(f"index.{fleet}")])
                for fleet, own in trajectory.indices.items()
            }
            flows |= {
                f"catch.{fleet}": own
                for fleet, own in zip(member.spec.settings.fisheries, flows.pop("by_fishery").T, strict=True)
            }
            member.require_finite(stock | flows, f"{trajectory.year} under '{name}'")
            trajectory = dataclasses.replace(
                trajectory,
                year=trajectory.year + 1,
                carried=[own for own, _ in chunks],
                last_catch=flows["catch"],
                indices=indices,
                record=(*trajectory.record, stock | flows),
                fish=None if trajectory.fish is None else (*trajectory.fish, member.join(fish)),
            )
        return trajectory


def _merged(member: Member, outcomes: list[tuple[np.ndarray, list[Any]]]) -> list[Any]:
    """A rule may set a catch for some draws and an F for others.

    Each draw takes the outcome of its own kind.
    """
    chunks = outcomes[0][1]
    for chosen, others in outcomes[1:]:
        chunks = [
            jax.tree.map(lambda old, new: np.where(mask, new.T, old.T).T, chunk, other)  # noqa: B023
            for mask, chunk, other in zip(member.split(chosen), chunks, others, strict=True)
        ]
    return chunks
