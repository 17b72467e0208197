"""One member's draws, taken forward year by year under a harvest rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from scal.advice.controls import SPR, Catch, Control, F, Rule, require_usable
from scal.advice.member import Member
from scal.advice.points import Points
from scal.advice.status import Status
from scal.arrays import Array
from scal.engine.future import Carried, Future, Order
from scal.spec.problems import InputError, Problem, listing, suggest

_RECRUITMENT, _OBSERVATION = 0, 1


def _look(year: Array, future: Future, carried: Carried, shock: Array) -> dict[str, Array]:
    return future.look(carried, year, shock)


def _advance(year: Array, future: Future, carried: Carried, shock: Array, order: Order) -> Any:
    return future.advance(carried, year, shock, order)


@dataclass(frozen=True)
class Course:
    """Where the draws stand at the start of `year`. Going on from it leaves it as it is."""

    member: Member
    points: Points
    year: int
    carried: list[Carried]  # by chunk
    last_catch: np.ndarray  # [draw]
    indices: Mapping[str, np.ndarray]  # each [draw, observation]
    surveys: Mapping[str, tuple[np.ndarray, np.ndarray]]  # catchability and SD, each [draw]
    record: tuple[dict[str, np.ndarray], ...] = ()  # for each year so far, by draw

    @classmethod
    def start(cls, member: Member, points: Points) -> Course:
        surveys = member.join(
            [{name: (s.catchability, s.sd) for name, s in c.future.surveys.items()} for c in member.chunks]
        )
        observed = {
            series.fleet: series.rows.loc[series.rows["used"], "observed"].to_numpy()
            for series in member.spec.series
            if series.table == "indices" and series.fleet in surveys
        }
        indices = {name: np.broadcast_to(own, (member.count, len(own))) for name, own in observed.items()}
        carried = [chunk.future.start for chunk in member.chunks]
        return cls(
            member, points, member.spec.years.stop, carried, member.series["catch"][:, -1], indices, surveys
        )

    def after(self, name: str, rule: Rule, years: int, first_year: int) -> Course:
        """`years` more under the rule of the alternative `name`."""
        member, done = self.member, len(self.record)
        futures, course = [chunk.future for chunk in member.chunks], self
        errors = member.shocks(done + years, _OBSERVATION, len(self.surveys))[done:]
        for shock, error in zip(member.shocks(done + years, _RECRUITMENT)[done:], errors, strict=True):
            position, chunked = np.int32(len(course.record)), (futures, course.carried, member.split(shock))
            stock = member.join(member.over_draws(_look, position, *chunked))
            status = Status(
                year=course.year,
                first_year=first_year,
                **stock,
                last_catch=course.last_catch,
                _points=self.points.defined,
                _indices=course.indices,
                _catchabilities={fleet: own[0] for fleet, own in self.surveys.items()},
            )
            outcomes = [
                (chosen, member.over_draws(_advance, position, *chunked, member.split(order)))
                for chosen, order in _orders(name, rule, status, member)
            ]
            chunks = _merged(member, outcomes)
            flows = member.join([own for _, own in chunks])
            indices = {
                fleet: np.column_stack(
                    [course.indices[fleet], flows.pop(f"index.{fleet}") * np.exp(sd * own)]
                )
                for (fleet, (_, sd)), own in zip(self.surveys.items(), error.T, strict=True)
            }
            flows |= {
                f"catch.{fleet}": own
                for fleet, own in zip(member.spec.settings.fisheries, flows.pop("by_fishery").T, strict=True)
            }
            member.require_finite(flows, f"{course.year} under '{name}'")
            course = dataclasses.replace(
                course,
                year=course.year + 1,
                carried=[own for own, _ in chunks],
                last_catch=flows["catch"],
                indices=indices,
                record=(*course.record, stock | flows),
            )
        return course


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


def _orders(name: str, rule: Rule, status: Status, member: Member) -> list[tuple[np.ndarray, Order]]:
    """Each kind of order that the rule gives, with the draws that it is for."""
    try:
        answer = rule(status)
    except (TypeError, ValueError) as error:
        # A function with `if` or `math` in it works on one draw at a time. Any other fault recurs there.
        if isinstance(error, InputError):
            raise
    else:
        return [(np.ones(member.count, dtype=bool), _order(name, answer, status, member, member.count))]
    statuses = map(status._of_draw, range(member.count))
    orders = [_order(name, rule(own), own, member, 1) for own in statuses]
    kinds = np.array([order.kind for order in orders])
    return [
        (
            kinds == kind,
            Order(
                np.concatenate([(o if o.kind == kind else orders[first]).value for o in orders]), str(kind)
            ),
        )
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True)
    ]


def _order(name: str, control: Any, status: Status, member: Member, count: int) -> Order:
    where = f"alternative '{name}'"
    if not isinstance(control, Control):
        what = f"the rule answered with a {type(control).__name__}"
        raise InputError(Problem(where, what, "Return scal.rules.Catch(...), F(...) or SPR(...)."))

    def by_draw(value: Any) -> np.ndarray:
        values = require_usable(name, control, value)
        if values.shape not in ((), (count,)):
            what = f"the rule answered with values of the shape {values.shape}"
            raise InputError(Problem(where, what, "Return one number, or one for each draw."))
        return np.broadcast_to(values, count)

    if isinstance(control, F):
        if isinstance(control.value, str) and not control.value.startswith("f_"):
            raise InputError(
                Problem(where, f"'{control.value}' is not an F", "Name a point such as f_msy or f_spr_40.")
            )
        return Order(by_draw(status.point(control.value)) * by_draw(control.multiplier), "f")
    if isinstance(control, SPR) or not isinstance(control.value, Mapping):
        return Order(by_draw(control.value), "catch" if isinstance(control, Catch) else "spr")
    settings, given = member.spec.settings, control.value
    for fleet in (fleet for fleet in given if fleet not in settings.fisheries):
        what = (
            f"'{fleet}' is a survey, which takes no catch"
            if fleet in settings.fleets
            else f"{member.name} has no fishery '{fleet}'"
        )
        raise InputError(Problem(where, what, suggest(str(fleet), settings.fisheries)))
    if absent := [fleet for fleet in settings.fisheries if fleet not in {*given, *settings.projection.fixed}]:
        raise InputError(Problem(where, f"it has no catch for {listing(absent)}", "Write 0 for none."))
    columns = [
        by_draw(given[fleet]) if fleet in given else np.full(count, np.nan) for fleet in settings.fisheries
    ]
    return Order(np.stack(columns, axis=1), "fleets")
