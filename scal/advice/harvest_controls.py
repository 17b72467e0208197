"""From a harvest rule's answer to the `HarvestControl` that the yearly step takes."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Literal

import numpy as np

from scal.advice.catch_basis import OTHER_BASIS
from scal.advice.controls import SPR, Control, F, Rule, ScaledF, require_usable
from scal.advice.forecast_policies import policies
from scal.advice.forecast_rule import ForecastRule
from scal.advice.member import Member
from scal.advice.status import Status
from scal.arrays import Array
from scal.engine.projection import HarvestControl
from scal.spec.problems import InputError, Problem, listing, suggest


def harvest_controls(
    name: str, rule: Rule, status: Status, member: Member
) -> list[tuple[np.ndarray, HarvestControl]]:
    """For each kind of control that the rule gives: a mask of the draws that it is for, and the control."""
    if isinstance(rule, ForecastRule):
        control = HarvestControl(policies(f"alternative '{name}'", member, status), "forecast")
        return [(np.ones(member.count, dtype=bool), control)]
    try:
        answer = rule(status)
    except (TypeError, ValueError) as error:
        # A function with `if` or `math` in it works on one draw at a time. Any other fault recurs there.
        if isinstance(error, InputError):
            raise
    else:
        every_draw = np.ones(member.count, dtype=bool)
        return [(every_draw, _harvest_control(name, answer, status, member, member.count))]
    statuses = map(status._of_draw, range(member.count))
    by_draw = [_harvest_control(name, rule(of_draw), of_draw, member, 1) for of_draw in statuses]
    kinds = np.array([control.kind for control in by_draw])
    controls = []
    for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
        # Draws of other kinds get a valid value, whose outcome is discarded.
        values = [(control if control.kind == kind else by_draw[first]).value for control in by_draw]
        controls.append((kinds == kind, HarvestControl(np.concatenate(values), str(kind))))
    return controls


def as_sum_of_f(f: Array, point: str, status: Status) -> Array:
    """The sum of the fisheries' Fs that is the same multiple of the reference point's as `f` is.

    An exploitation rate that holds at equilibrium would be another fishing intensity at today's ages.
    """
    level = status.point(point)
    return f / (level + (level == 0)) * status.point(f"sum_of_{point}")


def _point_of(answer: F) -> str | None:
    """The reference point of which the F is a multiple."""
    if isinstance(answer, ScaledF):
        return answer.point
    return answer.value if isinstance(answer.value, str) else None


def _record_split(where: str, member: Member, kind: Literal["catch", "f"], answer: Control) -> None:
    """Record a control that has to be split among the fisheries, or refuse it if they have no shares."""
    no_fishing = 1 if isinstance(answer, SPR) else 0
    if isinstance(answer.value, numbers.Real) and answer.value == no_fishing:
        return
    if problem := member.allocation.problem:
        raise InputError(Problem(f"{where}, {member.name}, {problem.where}", problem.what, problem.remedy))
    member.controls_split.add(kind)


def _harvest_control(name: str, answer: object, status: Status, member: Member, count: int) -> HarvestControl:
    where = f"alternative '{name}'"
    if not isinstance(answer, Control):
        fault = f"the rule answered with a {type(answer).__name__}"
        raise InputError(Problem(where, fault, "Return scal.rules.Catch(...), F(...) or SPR(...)."))

    def by_draw(value: object) -> np.ndarray:
        values = require_usable(name, answer, value)
        if values.shape not in ((), (count,)):
            fault = f"the rule answered with values of the shape {values.shape}"
            raise InputError(Problem(where, fault, "Return one number, or one for each draw."))
        return np.broadcast_to(values, count)

    if isinstance(answer, F):
        point = _point_of(answer)
        if point and not point.startswith("f_"):
            raise InputError(
                Problem(where, f"'{point}' is not an F", "Name a point such as f_msy or f_spr_40.")
            )
        f = by_draw(status.point(answer.value)) * by_draw(answer.multiplier)
        _record_split(where, member, "f", answer)
        if point and member.f_depends_on_ages:
            return HarvestControl(as_sum_of_f(f, point, status), "sum_of_f")
        return HarvestControl(f, "f")
    if isinstance(answer, SPR):
        value = by_draw(answer.value)
        _record_split(where, member, "f", answer)
        return HarvestControl(value, "spr")
    is_other_basis = member.spec.settings.has_discards and answer.of not in (None, member.catch_of)
    if not isinstance(answer.value, Mapping):
        value = by_draw(answer.value)
        _record_split(where, member, "catch", answer)
        return HarvestControl(value, OTHER_BASIS if is_other_basis else "catch")
    if is_other_basis:
        fault = "only a total can be of another kind of catch than the rest of the projection"
        raise InputError(Problem(where, fault, f'Set projection.catch_of = "{answer.of}".'))
    catches = answer.value
    areas = getattr(member.spec.settings, "areas", None) or {}
    if areas.keys() & catches.keys():
        _require_every_area(where, catches, member)
        member.controls_split.add("catch")
        return HarvestControl(np.stack([by_draw(catches.get(area, 0.0)) for area in areas], axis=1), "areas")
    _require_every_fishery(where, catches, member)
    columns = [
        by_draw(catches[fleet]) if fleet in catches else np.full(count, np.nan)
        for fleet in member.spec.settings.fisheries
    ]
    return HarvestControl(np.stack(columns, axis=1), "fleets")


def _require_every_fishery(where: str, catches: Mapping[str, object], member: Member) -> None:
    """Catches by fleet name only fisheries, and all of those whose catch is not fixed."""
    settings = member.spec.settings
    for fleet in catches:
        if fleet not in settings.fisheries:
            fault = (
                f"'{fleet}' is a survey, which takes no catch"
                if fleet in settings.fleets
                else f"{member.name} has no fishery '{fleet}'"
            )
            raise InputError(Problem(where, fault, suggest(str(fleet), settings.fisheries)))
    if absent := [
        fleet for fleet in settings.fisheries if fleet not in {*catches, *settings.projection.fixed}
    ]:
        raise InputError(Problem(where, f"it has no catch for {listing(absent)}", "Write 0 for none."))


def _require_every_area(where: str, catches: Mapping[str, object], member: Member) -> None:
    """Catches by area name only areas, and all of those that have a fishery."""
    settings = member.spec.settings
    if others := [str(name) for name in catches if name not in settings.area_names]:
        what = f"it has catches by area, and {listing(others)} is not one"
        raise InputError(
            Problem(where, what, f"Name only areas, of {listing(settings.area_names)}, or only fisheries.")
        )
    if unplaced := [name for name, fishery in settings.fisheries.items() if not fishery.area]:
        what = f"{listing(unplaced)} fishes in every area, so that no catch can be set by area"
        raise InputError(Problem(where, what, "Give catches by fishery."))
    managed = {fishery.area for fishery in settings.fisheries.values() if not fishery.bycatch}
    if absent := [area for area in settings.area_names if area in managed and area not in catches]:
        raise InputError(Problem(where, f"it has no catch for {listing(absent)}", "Write 0 for none."))
    free = {settings.fisheries[name].area for name in member.allocation.free}
    if closed := [area for area, catch in catches.items() if area not in free and np.any(np.asarray(catch))]:
        what = f"{listing(closed)} has no fishery whose catch can be set"
        raise InputError(
            Problem(where, what, "Give catches by fishery, or take one out of projection.fixed.")
        )
