"""The standardised errors of the states, and their residuals (Thygesen and others 2017).

The fitted errors are shrunk toward 0 and correlated. Those of one draw of all the states given the data are
independent and standard normal if the model is right.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.state_simulation import walks_of
from scal.inference.banded_laplace import BandedMarginal, find_band
from scal.inference.laplace import Marginal
from scal.inference.objective import Program
from scal.spec.age_groups import ages_in
from scal.spec.model import Spec
from scal.spec.state_entries import f_walks

_STEP = 1e-5


def standardised_errors(compiled: Compiled, x: np.ndarray) -> np.ndarray:
    """By row of `error_labels`."""
    return np.asarray(compiled.objective.run(_standardised, x))


def _standardised(program: Program, x: Array) -> Array:
    model = program.density
    values = program.packing.values(x)
    parts = []
    if model.states is not None:
        errors = model.states.independent(values, model.history(values).process_errors)[0]
        parts = [errors.first_year, errors.recruits, errors.survival]
    parts += [walk.independent_steps(values)[0] for walk in walks_of(model)]
    return jnp.concatenate([part.ravel() for part in parts if part is not None])


def error_labels(spec: Spec) -> pd.DataFrame:
    """Each error's `series`, `year`, `sex` and `age`. That of a group of ages is its youngest."""
    first, *later = spec.years
    youngest, *older = spec.ages
    both = ["combined"]
    parts: list[tuple[str, list[int], list[str], list[int]]] = []
    if section := spec.settings.process_error:
        sexes = list(spec.settings.sexes)
        if section.first_year == "equilibrium":
            parts += [("process_error.first_year", [first], both, [youngest])]
            parts += [("process_error.first_year", [first], sexes, older)]
        parts += [("process_error.recruits", later, both, [youngest])]
        parts += [("process_error.survival", later, sexes, older)]
    for fleet, walk in f_walks(spec.settings).items():
        ages = [min(ages_in(group, spec.ages)) for group in walk.ages]
        parts.append((f"f_random_walk.{fleet}", later, both, ages))
    columns = ["series", "year", "sex", "age"]
    tables = (pd.MultiIndex.from_product([[name], *axes], names=columns) for name, *axes in parts)
    return pd.concat([table.to_frame() for table in tables], ignore_index=True)


def process_residuals(compiled: Compiled, x: np.ndarray, seed: int) -> pd.DataFrame:
    """`at_mode` is each standardised error as fitted, and `residual` that in the draw."""
    change = _STEP * _drawn_change(compiled, x, np.random.default_rng(seed))
    # The draw is of the linearised model. Beside a small SD, the curvature of survival would swamp an error.
    above, at_mode, below = (standardised_errors(compiled, x + sign * change) for sign in (1, 0, -1))
    return error_labels(compiled.spec).assign(
        at_mode=at_mode, residual=at_mode + (above - below) / (2 * _STEP)
    )


def _drawn_change(compiled: Compiled, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Of the random effects from their mode, given the fixed effects. NaN if they have no proper mode."""
    objective = compiled.objective
    is_random = compiled.free.is_random
    shocks = is_random * random.standard_normal(len(x))
    if band := find_band(objective, x):
        if mode := BandedMarginal(objective, band, x).mode(x[~is_random]):
            return mode.factor.root_times(shocks)
    elif dense := Marginal(objective, x).mode(x[~is_random]):
        return dense.curvature.root() @ shocks
    return np.full(len(x), np.nan)
