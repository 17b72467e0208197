"""One procedure on one member's replicates.

A constant or scheduled alternative, or one of scal's rules, runs in one compiled loop over years and
replicates. A user's function is never compiled: tracing would freeze any random number or state in it. It is
called each year on all replicates at once, between compiled steps.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import numbers
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.advice.controls import Rule, Scheduled
from scal.advice.member import in_threads
from scal.advice.orders import as_sum_of_f, orders_of
from scal.advice.rules import BY_NAME
from scal.advice.status import Knowledge, Status
from scal.advice.trajectory import Trajectory
from scal.arrays import Array, pytree
from scal.engine.management import AnnualErrors, fished, looked_at
from scal.engine.projection import HarvestControl, ProjectionModel, ProjectionState

RECORDED = ("spawning_biomass", "recruits", "catch", "landings", "reference_f", "is_short")
Paths = dict[str, np.ndarray]
"""Each of RECORDED by [replicate, year]."""


def recorded(trajectory: Trajectory, years: int) -> Paths:
    return {
        name: np.column_stack([own[name] for own in trajectory.record[-years:]])
        for name in RECORDED
        if name in trajectory.record[-1]
    }


@dataclasses.dataclass(frozen=True)
class _Shape:
    """A rule but for its numbers. Rules of one shape share a compiled loop."""

    key: str
    kind: str
    """Of its orders."""
    rule: Any = dataclasses.field(compare=False, repr=False)

    def given(self, values: dict[str, Any]) -> Any:
        rule = copy.copy(self.rule)
        vars(rule).update(values)
        return rule


@pytree
class _Shared:
    numbers: dict[str, Array]
    points: dict[str, Array]
    quantiles: dict[tuple[str, float], Array]
    catchability: dict[str, Array]
    first_year: Array
    positions: Array  # [year], counted from the model's end


@pytree
class _Replicate:
    carried: ProjectionState
    last_catch: Array
    indices: dict[str, Array]  # each [window]


def _loop(
    shape: _Shape | None,
    shared: _Shared,
    future: ProjectionModel,
    start: _Replicate,
    lucks: AnnualErrors,
    orders: HarvestControl | None,
) -> dict[str, Array]:
    known = Knowledge(shared.points.__getitem__, lambda *key: shared.quantiles[key], shared.catchability)

    def step(now: _Replicate, yearly: tuple[Array, AnnualErrors, Any]) -> tuple[_Replicate, dict[str, Array]]:
        position, annual_errors, order = yearly
        if shape:
            status = Status(
                shared.first_year + position - shared.positions[0],
                shared.first_year,
                **looked_at(position, future, now.carried, annual_errors)[1],
                last_catch=now.last_catch,
                _known=known,
                _indices=now.indices,
            )
            answer = shape.given(shared.numbers)(status)
            is_summed = shape.kind == "sum_of_f"
            order = HarvestControl(
                as_sum_of_f(answer.value, answer.point, status) if is_summed else answer.value, shape.kind
            )
        carried, flows = fished(position, future, now.carried, annual_errors, order)
        indices = {name: jnp.append(own[1:], flows[f"index.{name}"]) for name, own in now.indices.items()}
        return _Replicate(carried, flows["catch"], indices), {
            name: flows[name] for name in RECORDED if name in flows
        }

    return jax.lax.scan(step, start, (shared.positions, lucks, orders))[1]


def _loops(shape: _Shape | None, is_alike: bool, *arguments: Any) -> dict[str, Array]:
    """Replicates that are alike share one future, which turns their sums over fish into matrix products."""
    return jax.vmap(functools.partial(_loop, shape), (None, None if is_alike else 0, 0, 0, 0))(*arguments)


def paths(trajectory: Trajectory, name: str, rule: Rule, years: int) -> Paths:
    member, done, window = trajectory.member, len(trajectory.record), getattr(rule, "_window", 0)
    indices = {
        fleet: own[:, -window:] for fleet, own in trajectory.indices.items() if 0 < window <= own.shape[1]
    }
    is_own = type(rule) in BY_NAME.values() and (not window or len(indices) == len(trajectory.indices))
    if not (is_own or isinstance(rule, Scheduled)):
        return recorded(trajectory.after(name, rule, years, trajectory.year), years)

    # A trial of the rule checks it, and shows what it needs to know.
    points, quantiles = dict[str, Any](), dict[tuple[str, float], Any]()
    asked = Knowledge(
        lambda point: np.full(member.count, points.setdefault(point, trajectory.known.point(point)[0])),
        lambda *key: quantiles.setdefault(key, trajectory.known.quantile(*key)),
        trajectory.known.catchability,
    )
    anything = dict.fromkeys(Status._stock(), trajectory.last_catch + 1)
    trials = (
        dataclasses.replace(trajectory, year=trajectory.year + n, known=asked)
        for n in range(1 if is_own else years)
    )
    each = [orders_of(name, rule, own.status(anything, trajectory.year), member)[0][1] for own in trials]
    shape, values, orders = None, {}, jax.tree.map(lambda *own: np.stack(own, axis=1), *each)
    if is_own:
        fields = {key: getattr(rule, key) for key in getattr(rule, "_numbers", ())}
        values = {key: np.float64(own) for key, own in fields.items() if isinstance(own, numbers.Real)}
        key = repr(_Shape("", "", rule).given(dict.fromkeys(values, ...)))
        shape, orders = _Shape(key, each[0].kind, rule), None

    positions = np.arange(done, done + years, dtype=np.int32)
    shared = _Shared(
        values, points, quantiles, dict(asked.catchability), np.int32(trajectory.year), positions
    )
    lucks = jax.tree.map(lambda own: own[done:].T, trajectory.errors.annual_errors(member, done + years))
    parts = member.split((trajectory.last_catch, indices, lucks, orders))
    futures = [chunk.future for chunk in member.chunks]
    if member.is_alike:
        futures = [jax.tree.map(operator.itemgetter(0), jax.device_get(futures[0]))] * len(futures)

    def of_chunk(number: int) -> Any:
        last_catch, indices, *yearly = parts[number]
        start = _Replicate(trajectory.carried[number], last_catch, indices)
        return jax.device_get(
            programs.call(_loops, shared, futures[number], start, *yearly, static=(shape, member.is_alike))
        )

    found = member.join(in_threads(of_chunk, len(parts)))
    member.require_finite(found, f"the closed loop under '{name}'")
    return found
