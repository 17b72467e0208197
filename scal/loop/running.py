"""One procedure on one member's replicates.

A constant or scheduled alternative, or one of scal's rules, runs in one compiled loop over years and
replicates. A user's function is never compiled: tracing would freeze any random number or state in it. It is
called each year on all replicates at once, between compiled steps. The forecast rule takes those steps too.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import numbers
import operator
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.advice.catch_basis import OTHER_BASIS
from scal.advice.chunks import in_threads
from scal.advice.controls import Rule, ScaledF, Scheduled
from scal.advice.forecast_rule import ForecastRule
from scal.advice.harvest_controls import as_sum_of_f, harvest_controls
from scal.advice.rules import BY_NAME
from scal.advice.status import FIRST_DAY, RuleReferences, Status
from scal.advice.trajectory import Trajectory
from scal.arrays import Array, Scalar, pytree
from scal.engine.management import AnnualErrors, managed_year, true_and_perceived
from scal.engine.projection import HarvestControl, ProjectionState
from scal.engine.protocols import StockProjection

_RECORDED = ("spawning_biomass", "recruits", "catch", "landings", "reference_f", "is_short")
Paths = dict[str, np.ndarray]
"""Each of `recorded_names` by [replicate, year]."""


def recorded_names(results: Collection[str]) -> list[str]:
    """Those of a year's results that a loop keeps: the totals, and each area's spawning biomass and catch."""
    areas = [name.partition(".")[2] for name in results if name.startswith("spawning_biomass.")]
    by_area = [f"{name}.{area}" for name in ("spawning_biomass", "catch") for area in areas]
    return [name for name in (*_RECORDED, *by_area) if name in results]


def recorded(trajectory: Trajectory, years: int) -> Paths:
    """The trajectory's last `years`."""
    return {
        name: np.column_stack([year[name] for year in trajectory.record[-years:]])
        for name in recorded_names(trajectory.record[-1])
    }


@dataclasses.dataclass(frozen=True)
class _RuleStructure:
    """A built-in rule apart from its numbers. Rules of one structure share a compiled loop."""

    key: str
    control_kind: str
    rule: Rule = dataclasses.field(compare=False, repr=False)


def _with_fields(rule: Rule, fields: Mapping[str, object]) -> Rule:
    """A copy that skips the rule's validation, since the values may be traced."""
    rule = copy.copy(rule)
    vars(rule).update(fields)
    return rule


@pytree
class _Shared:
    """The arguments of a compiled loop that are the same in every replicate."""

    rule_numbers: dict[str, Scalar]
    points: dict[str, Array]
    quantiles: dict[tuple[str, float], Scalar]
    catchability: dict[str, Scalar]
    first_year: Any  # a traced integer, where `Status` has an int
    positions: Array  # [year], counted from the model's end


@pytree
class _Replicate:
    state: ProjectionState
    last_catch: Array
    indices: Mapping[str, Array]  # each [window]


def _loop(
    structure: _RuleStructure | None,
    shared: _Shared,
    projection: StockProjection,
    start: _Replicate,
    errors_by_year: AnnualErrors,
    scheduled: HarvestControl | None,
) -> dict[str, Array]:
    """One replicate, under a built-in rule of this `structure` or else under `scheduled` controls by year."""
    references = RuleReferences(
        shared.points.__getitem__, lambda name, chance: shared.quantiles[name, chance], shared.catchability
    )

    def step(
        replicate: _Replicate, yearly: tuple[Array, AnnualErrors, Any]
    ) -> tuple[_Replicate, dict[str, Array]]:
        position, errors, control = yearly
        if structure:
            _, perceived = true_and_perceived(position, projection, replicate.state, errors)
            status = Status(
                shared.first_year + position - shared.positions[0],
                shared.first_year,
                **perceived,
                last_catch=replicate.last_catch,
                _references=references,
                _indices=replicate.indices,
                _draw=...,
            )
            answer = _with_fields(structure.rule, shared.rule_numbers)(status)
            value = answer.value
            if isinstance(answer, ScaledF) and structure.control_kind == "sum_of_f":
                value = as_sum_of_f(value, answer.point, status)
            control = HarvestControl(value, structure.control_kind)
        state, results = managed_year(position, projection, replicate.state, errors, control)
        indices = {
            fleet: jnp.append(index[1:], results[f"index.{fleet}"])
            for fleet, index in replicate.indices.items()
        }
        kept = {name: results[name] for name in recorded_names(results)}
        return _Replicate(state, results["catch"], indices), kept

    return jax.lax.scan(step, start, (shared.positions, errors_by_year, scheduled))[1]


def _loops(structure: _RuleStructure | None, has_same_parameters: bool, *arguments: Any) -> dict[str, Array]:
    """Replicates with the same parameters share one projection, so sums over fish are matrix products."""
    axes = (None, None if has_same_parameters else 0, 0, 0, 0)
    return jax.vmap(functools.partial(_loop, structure), axes)(*arguments)


def _trial(
    trajectory: Trajectory, name: str, rule: Rule, years: int
) -> tuple[list[HarvestControl], dict[str, Array], dict[tuple[str, float], Scalar]]:
    """Run the rule on an arbitrary stock, for its controls by year and the points and quantiles it uses."""
    references = trajectory.references
    points: dict[str, Array] = {}
    quantiles: dict[tuple[str, float], Scalar] = {}

    def point(point_name: str) -> Array:
        return np.full(
            trajectory.member.count, points.setdefault(point_name, references.point(point_name)[0])
        )

    def quantile(point_name: str, chance: float) -> Scalar:
        return quantiles.setdefault((point_name, chance), references.quantile(point_name, chance))

    recording = RuleReferences(point, quantile, references.catchability)
    stock = dict.fromkeys(FIRST_DAY, trajectory.last_catch + 1)
    controls = []
    for year in range(trajectory.year, trajectory.year + years):
        status = dataclasses.replace(trajectory, year=year, references=recording).status(
            stock, trajectory.year
        )
        _, control = harvest_controls(name, rule, status, trajectory.member)[0]
        controls.append(control)
    return controls, points, quantiles


def paths(trajectory: Trajectory, name: str, rule: Rule, years: int) -> Paths:
    """The member's replicates through `years` under the rule of the procedure `name`."""
    member = trajectory.member
    window = getattr(rule, "_window", 0)
    indices = {
        fleet: index[:, -window:]
        for fleet, index in trajectory.indices.items()
        if 0 < window <= index.shape[1]
    }
    is_built_in = type(rule) in BY_NAME.values() and (not window or len(indices) == len(trajectory.indices))
    if isinstance(rule, ForecastRule) or not (is_built_in or isinstance(rule, Scheduled)):
        return recorded(trajectory.after(name, rule, years, trajectory.year), years)

    controls, points, quantiles = _trial(trajectory, name, rule, 1 if is_built_in else years)
    if controls[0].kind == OTHER_BASIS:  # each year's is solved for between compiled steps
        return recorded(trajectory.after(name, rule, years, trajectory.year), years)
    rule_numbers: dict[str, Scalar] = {}
    structure = None
    scheduled = None
    if is_built_in:
        fields = {key: getattr(rule, key) for key in getattr(rule, "_numbers", ())}
        rule_numbers = {
            key: np.float64(value) for key, value in fields.items() if isinstance(value, numbers.Real)
        }
        without_numbers = _with_fields(rule, dict.fromkeys(rule_numbers, ...))
        structure = _RuleStructure(repr(without_numbers), controls[0].kind, rule)
    else:
        scheduled = jax.tree.map(lambda *by_year: np.stack(by_year, axis=1), *controls)

    years_done = len(trajectory.record)
    shared = _Shared(
        rule_numbers=rule_numbers,
        points=points,
        quantiles=quantiles,
        catchability=dict(trajectory.references.catchability),
        first_year=np.int32(trajectory.year),
        positions=np.arange(years_done, years_done + years, dtype=np.int32),
    )
    errors = trajectory.errors.annual_errors(member, years_done + years)
    errors = jax.tree.map(lambda by_year: by_year[years_done:].T, errors)
    by_chunk = member.split((trajectory.last_catch, indices, errors, scheduled))
    projections = [chunk.projection for chunk in member.chunks]
    if member.has_same_parameters:
        projections = [jax.tree.map(operator.itemgetter(0), jax.device_get(projections[0]))] * len(
            projections
        )

    def of_chunk(number: int) -> dict[str, Array]:
        last_catch, last_indices, *yearly = by_chunk[number]
        start = _Replicate(trajectory.states[number], last_catch, last_indices)
        static = (structure, member.has_same_parameters)
        return jax.device_get(
            programs.call(_loops, shared, projections[number], start, *yearly, static=static)
        )

    results = member.join(in_threads(of_chunk, len(by_chunk)))
    member.require_finite(results, f"the closed loop under '{name}'")
    return results
