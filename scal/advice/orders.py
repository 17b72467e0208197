"""From a harvest rule's answer to what the yearly step is to fish."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from scal.advice.controls import SPR, Catch, Control, F, Rule, ScaledF, require_usable
from scal.advice.member import Member
from scal.advice.status import Status
from scal.engine.projection import HarvestControl
from scal.spec.problems import InputError, Problem, listing, suggest


def orders_of(
    name: str, rule: Rule, status: Status, member: Member
) -> list[tuple[np.ndarray, HarvestControl]]:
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
            HarvestControl(
                np.concatenate([(o if o.kind == kind else orders[first]).value for o in orders]), str(kind)
            ),
        )
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True)
    ]


def point_of(control: F) -> str | None:
    """The reference point of which it is a multiple."""
    if isinstance(control, ScaledF):
        return control.point
    return control.value if isinstance(control.value, str) else None


def as_sum_of_f(f: Any, point: str, status: Status) -> Any:
    """The same multiple of the point's fishing intensity.

    An exploitation rate that holds at equilibrium would be another intensity in today's age structure.
    """
    return f / status.point(point) * status.point(f"sum_of_{point}")


def _note_split(where: str, member: Member, kind: Literal["catch", "f"], control: Control) -> None:
    """Record an order that has to be split among the fisheries, or refuse it if they have no shares."""
    nothing = 1 if isinstance(control, SPR) else 0
    if isinstance(control.value, numbers.Real) and control.value == nothing:
        return
    if problem := member.allocation.problem:
        raise InputError(Problem(f"{where}, {member.name}, {problem.where}", problem.what, problem.remedy))
    member.orders_met.add(kind)


def _order(name: str, control: Any, status: Status, member: Member, count: int) -> HarvestControl:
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
        point = point_of(control)
        if point and not point.startswith("f_"):
            raise InputError(
                Problem(where, f"'{point}' is not an F", "Name a point such as f_msy or f_spr_40.")
            )
        f = by_draw(status.point(control.value)) * by_draw(control.multiplier)
        _note_split(where, member, "f", control)
        if point and member.f_depends_on_ages:
            return HarvestControl(as_sum_of_f(f, point, status), "sum_of_f")
        return HarvestControl(f, "f")
    if isinstance(control, SPR) or not isinstance(control.value, Mapping):
        value = by_draw(control.value)
        _note_split(where, member, "catch" if isinstance(control, Catch) else "f", control)
        return HarvestControl(value, "catch" if isinstance(control, Catch) else "spr")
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
    return HarvestControl(np.stack(columns, axis=1), "fleets")
