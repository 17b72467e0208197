"""Starting values for states, and for the parameters that depend on their scale."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.process_error import ProcessErrors, log_states
from scal.engine.variants import series_rows
from scal.inference.objective import Program
from scal.spec.age_groups import ages_in
from scal.spec.entries import Entry
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.model import Spec
from scal.spec.state_entries import f_walks, number_names

if TYPE_CHECKING:
    from scal.engine.compiled import Compiled

_F = 0.3
_CAUGHT = 0.25  # about the share of the fish that this F takes in a year


def start_with_states(compiled: Compiled) -> np.ndarray:
    """Numbers come from the catch at age where there is one, and otherwise from a run without errors."""
    spec = compiled.spec
    free = compiled.free
    x = free.start.copy()
    if not np.isnan(x).any():
        return x
    is_number = _among(compiled, number_names(spec.settings))
    x[np.isnan(x) & free.is_state & ~is_number] = math.log(_F)
    catchabilities = list(_unknown_catchabilities(spec))
    is_catchability = _among(compiled, [entry.name for entry in catchabilities])
    x[is_catchability] = np.where(free.on_log_scale, 0.0, 1.0)[is_catchability]
    numbers = _from_catch_at_age(spec)
    if numbers is not None:
        level = np.mean(np.exp(numbers[:, 0]))
        x = np.where(np.isnan(x) & ~is_number, free.working(np.full(len(x), level)), x)
        x[_among(compiled, [f"{spec.settings.level}.log"]) & np.isnan(free.start)] = math.log(level)
    else:
        x, numbers = _without_errors(compiled, x, is_number)
    if is_number.any():
        x[is_number] = np.where(np.isnan(x[is_number]), numbers.T.ravel(), x[is_number])
    if catchabilities:
        x = _with_catchabilities(compiled, x, catchabilities)
    return compiled.box.clip(x)


def _among(compiled: Compiled, names: tuple[str, ...] | list[str]) -> np.ndarray:
    labels = [label for entry in compiled.spec.entries if entry.name in names for label in entry.labels]
    return pd.Index(compiled.free.labels).isin(labels)


def _unknown_catchabilities(spec: Spec) -> Iterator[Entry]:
    for entry in spec.entries:
        if entry.path[2:4] == (NUMBERS_AT_AGE, "catchability") and math.isnan(entry.values[0]):
            yield entry


def _from_catch_at_age(spec: Spec) -> np.ndarray | None:
    """Log numbers by [year, state], where every fishery's F is a random walk and it has such catches."""
    catches = [
        series.rows[series.rows["used"]]
        for series in spec.series
        if series.table == NUMBERS_AT_AGE and series.fleet in spec.settings.fisheries
    ]
    if not catches or f_walks(spec.settings).keys() != spec.settings.fisheries.keys():
        return None
    caught = pd.concat(catches).pivot_table("observed", "year", "age", "sum")
    logs = np.log(caught.reindex(index=spec.years, columns=spec.ages) / _CAUGHT)
    logs = (
        logs.interpolate(limit_direction="both")
        .interpolate(axis=1, limit_direction="both")
        .to_numpy(copy=True)
    )
    # Few of the youngest fish are caught, but a year class is never smaller than it will be.
    for age in reversed(range(len(spec.ages) - 2)):
        logs[:, age] = np.maximum(logs[:, age], np.append(logs[1:, age + 1], logs[-1, age + 1]) + _F)
    sexes = len(spec.settings.sexes)
    return np.column_stack([logs[:, 0], np.tile(logs[:, 1:] - math.log(sexes), sexes)])


def _stock(program: Program, x: Array) -> tuple[Array, Array]:
    history = program.density.history(program.packing.values(x))
    return log_states(history.stock.years), history.catch


def _without_errors(
    compiled: Compiled, x: np.ndarray, is_number: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The other starting values, and the log numbers by [year, state] that follow from an equilibrium."""
    model = compiled.objective.density
    spec = compiled.spec
    if model.states is not None:
        years = len(spec.years) - 1
        older = (len(spec.settings.sexes), len(spec.ages) - 1)
        none = ProcessErrors(np.zeros(1 + math.prod(older)), np.zeros(years), np.zeros((years, *older)))
        states = dataclasses.replace(model.states, shocks=none, centres=none, starts_at_equilibrium=True)
        compiled = compiled.with_density(dataclasses.replace(model, states=states))
    # A random walk of recruits takes its level from the states, so those stand for the size of the stock.
    plain = (
        x
        if np.isnan(x[is_number]).all() and model.states and model.states.recruits_walk
        else np.where(is_number, 0.0, x)
    )
    if f_walks(spec.settings).keys() == spec.settings.fisheries.keys():
        plain = _at_size_of_catches(compiled, plain)
    else:
        plain = compiled.completed(plain)
    numbers = np.asarray(compiled.objective.run(_stock, plain)[0])
    return np.where(is_number, x, plain), numbers


def _at_size_of_catches(compiled: Compiled, x: np.ndarray) -> np.ndarray:
    """With the size of stock at which the starting Fs take the catches, on average."""
    is_size = np.isnan(x)
    is_log = compiled.free.is_log
    catch = np.asarray(compiled.objective.run(_stock, np.where(is_size, 1.0 * ~is_log, x))[1])
    observed = np.asarray(compiled.objective.density.catches.observed)
    size = np.nansum(observed) / catch[~np.isnan(observed)].sum() if np.any(observed > 0) else 1.0
    return np.where(is_size, np.where(is_log, math.log(size), size), x)


def _with_catchabilities(compiled: Compiled, x: np.ndarray, entries: list[Entry]) -> np.ndarray:
    """Each is the geometric mean of its observations over their predictions at a catchability of 1."""
    spec = compiled.spec
    comparisons = jax.device_get(compiled.at(x)[1].comparisons)
    by_fleet = {
        series.fleet: series.rows.assign(expected=comparisons[group].expected[rows])
        for series, group, rows in series_rows(spec)
        if series.table == NUMBERS_AT_AGE
    }
    values = compiled.free.natural(x)
    for entry in entries:
        rows = by_fleet[str(entry.path[1])]
        rows = rows[(rows["observed"] > 0) & rows["age"].isin(ages_in(str(entry.path[4]), spec.ages))]
        if len(rows):
            values[compiled.free.labels.index(entry.name)] = np.exp(
                np.log(rows["observed"] / rows["expected"]).mean()
            )
    return np.where(_among(compiled, [entry.name for entry in entries]), compiled.free.working(values), x)
