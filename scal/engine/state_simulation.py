"""New states of a model, and new centres for their errors."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.f_random_walk import FWalk
from scal.engine.process_error import ProcessErrors, log_states
from scal.inference.objective import Program


def walks_of(density: Any) -> tuple[FWalk, ...]:
    estimated_f = density.catches.estimated_f
    return estimated_f.walks if estimated_f else ()


def with_new_f_walks(
    compiled: Compiled, x: np.ndarray, f: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`x` and `f` [year, season, fishery], with new steps from each walk's first year. A closure stays."""
    density = compiled.objective.density
    x = x.copy()
    f = f.copy()
    if walks := walks_of(density):
        steps = _standard_normal(density.catches.estimated_f.walk_centres, random)
        for walk, log_f in zip(walks, compiled.objective.run(_walked, x, steps), strict=True):
            x[_positions(compiled, walk.names)] = log_f
            f[:, 0, walk.fishery] = (f[:, 0, walk.fishery] > 0) * np.exp(log_f).max(axis=1)
    return x, f


def with_new_numbers(
    compiled: Compiled, x: np.ndarray, f: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """With the log numbers that follow from new process errors, under `f` [year, season, fishery]."""
    states = compiled.objective.density.states
    x = x.copy()
    if states is not None:
        shocks = _standard_normal(states.centres, random)
        x[_positions(compiled, states.names)] = compiled.objective.run(_log_numbers, x, f, shocks)
    return x


def with_drawn_state_centres(compiled: Compiled, x: np.ndarray, random: np.random.Generator) -> Compiled:
    """For a bootstrap: the mean of each error and step is drawn about its value at `x`."""
    density = compiled.objective.density
    catches = density.catches
    shocks = _standard_normal(density.states and density.states.centres, random)
    steps = _standard_normal(catches.estimated_f.walk_centres if catches.estimated_f else (), random)
    of_numbers, of_walks = compiled.objective.run(_centres, x, shocks, steps)
    if of_walks:
        estimated_f = dataclasses.replace(catches.estimated_f, walk_centres=of_walks)
        catches = dataclasses.replace(catches, estimated_f=estimated_f)
    states = density.states and dataclasses.replace(density.states, centres=of_numbers)
    return compiled.with_density(dataclasses.replace(density, catches=catches, states=states))


def _standard_normal(like: Any, random: np.random.Generator) -> Any:
    return jax.tree.map(lambda array: random.standard_normal(array.shape), like)


def _positions(compiled: Compiled, names: Sequence[str]) -> np.ndarray:
    """Among the parameters, by [year, state]."""
    labels = {entry.name: entry.labels for entry in compiled.spec.entries}
    index = pd.Index(compiled.free.labels)
    return np.column_stack([index.get_indexer(labels[name]) for name in names])


def _walked(program: Program, x: Array, steps: tuple[Array, ...]) -> tuple[Array, ...]:
    values = program.packing.values(x)
    pairs = zip(walks_of(program.density), steps, strict=True)
    return tuple(walk.states_from(values, independent) for walk, independent in pairs)


def _log_numbers(program: Program, x: Array, f: Array, shocks: ProcessErrors) -> Array:
    states = dataclasses.replace(program.density.states, shocks=shocks)
    model = dataclasses.replace(program.density, states=states)
    return log_states(model.history(program.packing.values(x), f).stock.years)


def _centres(
    program: Program, x: Array, shocks: ProcessErrors | None, steps: tuple[Array, ...]
) -> tuple[ProcessErrors | None, tuple[Array, ...]]:
    model = program.density
    values = program.packing.values(x)
    of_walks = tuple(
        jnp.diff(values.columns(walk.names) + new, axis=0)
        for walk, new in zip(walks_of(model), _walked(program, x, steps), strict=True)
    )
    if shocks is None:
        return None, of_walks
    fitted = model.history(values).process_errors
    return jax.tree.map(jnp.add, fitted, model.states.errors_from(values, shocks)), of_walks
