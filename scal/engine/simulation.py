"""New recruitment and new observations, drawn from a model."""

from __future__ import annotations

import jax
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.inference.objective import Program
from scal.observation.group import Comparison
from scal.values import Values


def new_history(
    compiled: Compiled, x: np.ndarray, present: Outputs, random: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Parameters with new recruitment deviations, and the catch table that the present Fs then give."""
    from scipy import stats  # slow to import, and a fit needs this module

    spec = compiled.spec
    free = compiled.free
    table = spec.tables["catch"].frame
    if not free.is_abundance.any():
        return x, table
    sd = compiled.deviation_sd(x)
    deviations = stats.truncnorm.rvs(free.lower / sd, free.upper / sd, scale=sd, random_state=random)
    x = np.where(free.is_abundance, free.centre(np.atleast_1d(deviations)), x)
    fisheries = pd.Index(spec.settings.fisheries)
    f = np.stack([present.series[f"fishing_mortality.{name}"] for name in fisheries], axis=1)
    catch = np.asarray(compiled.objective.run(_catch_at, x, f))
    by_row = catch[table["year"] - spec.years[0], fisheries.get_indexer(table["fleet"])]
    return x, table.assign(catch=np.where(table["catch"].isna(), np.nan, by_row), simulated=True)


def drawn(compiled: Compiled, x: np.ndarray, true: Outputs, present: Outputs, seed: int) -> list[np.ndarray]:
    """New observations of the `true` stock by group and row, with the `present` nuisance parameters."""
    key = jax.random.key_data(jax.random.key(seed))
    return jax.device_get(compiled.objective.run(_draw, x, true.comparisons, present.comparisons, key))


def values_at(compiled: Compiled, x: np.ndarray) -> Values:
    """Every parameter by name, on its natural scale."""
    packing = compiled.objective.program.packing
    return Values(
        compiled.free.natural(x), np.asarray(packing.fixed), dict(packing.places), dict(packing.links)
    )


def _catch_at(program: Program, x: Array, f: Array) -> Array:
    return program.density.history(program.packing.values(x), f).catch


def _draw(
    program: Program, x: Array, true: list[Comparison], present: list[Comparison], key: Array
) -> list[Array]:
    groups = program.density.groups
    keys = jax.random.split(key, len(groups))
    values = program.packing.values(x)
    return [
        group.draw(keys[number], values, true[number], present[number]) for number, group in enumerate(groups)
    ]
