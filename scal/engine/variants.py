"""A model with other data in the same shapes, so that it shares the original's compiled programs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.assessment import grouped_series
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.inference.objective import Program
from scal.observation.group import Comparison
from scal.spec.entries import block_names
from scal.spec.model import Model, Spec
from scal.spec.periods import period_in
from scal.spec.series import Series
from scal.values import Values


def series_rows(spec: Spec) -> Iterator[tuple[Series, int, slice]]:
    """Each series, with the number of its group and its rows in that group."""
    for number, group in enumerate(grouped_series(spec)):
        ends = np.cumsum([len(series.rows) for series in group])
        for series, end in zip(group, ends, strict=True):
            yield series, number, slice(end - len(series.rows), end)


def withholding(spec: Spec, rows_of: Callable[[Series], Any]) -> Spec:
    return dataclasses.replace(spec, series=tuple(one.withholding(rows_of(one)) for one in spec.series))


def observing(spec: Spec, by_group: Sequence[np.ndarray]) -> Spec:
    new = {one.name: one.observing(by_group[group][rows]) for one, group, rows in series_rows(spec)}
    return dataclasses.replace(spec, series=tuple(new[one.name] for one in spec.series))


def catching(spec: Spec, catch: pd.DataFrame) -> Spec:
    table = dataclasses.replace(spec.tables["catch"], frame=catch)
    return dataclasses.replace(spec, tables={**spec.tables, "catch": table})


def observed_until(spec: Spec, year: int) -> Spec:
    """The later catches stay, so that the later observations are predicted."""
    return withholding(spec, lambda series: series.rows["year"].to_numpy() > year)


def peeled(whole: Compiled, year: int, x: np.ndarray, for_sampling: bool = False) -> Compiled:
    """The model as it would be if it ended in `year`.

    Later blocks are held as in `x`, and deviations at 0.
    """
    spec, catch = whole.spec, whole.spec.tables["catch"].frame
    if year == spec.years[-1]:
        return Compiled(whole.model, for_sampling)
    spec = catching(observed_until(spec, year), catch.assign(catch=catch["catch"] * (catch["year"] <= year)))
    compiled = Compiled(Model(dataclasses.replace(spec, peeled_after=year)), for_sampling)
    held = pd.Series(np.nan, list(whole.free.labels))
    held[held.index.isin(_later_blocks(spec, year))] = pd.Series(x, held.index)
    for entry in spec.entries:
        if entry.estimate and entry.axis == "year":
            held[
                [label for label, own in zip(entry.labels, entry.coordinates, strict=True) if own > year]
            ] = 0.0
    return compiled.holding(held.to_numpy())


def carried_on(whole: Compiled, year: int, x: np.ndarray) -> np.ndarray:
    """A peel's estimates, with each later block going on as the parameter stood in `year`."""
    free, values = whole.free, whole.model.parameters["value"].copy()
    values[list(free.labels)] = free.natural(x)
    for name, source in _later_blocks(whole.spec, year).items():
        values[name] = values[source] if source else 0.0
    return whole.box.clip(free.working(values[list(free.labels)].to_numpy()))


def _later_blocks(spec: Spec, year: int) -> dict[str, str | None]:
    """Each block that starts after `year`, and the parameter whose value would continue that year's."""
    found: dict[str, str | None] = {}
    for name, parameter in spec.parameters.items():
        names, current = block_names(name, parameter), period_in(parameter.blocks, year)
        base = name if parameter.block_effect == "replace" else None
        source = base if current is None or parameter.block_effect == "step" else names[current]
        found |= {
            own: source for own, block in zip(names, parameter.blocks, strict=True) if block.first_year > year
        }
    return found


def new_history(
    compiled: Compiled, x: np.ndarray, present: Outputs, random: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Parameters with new recruitment deviations, and the catch table that the present Fs then give."""
    from scipy import stats  # slow to import, and a fit needs this module

    spec, free = compiled.spec, compiled.free
    if not free.is_abundance.any():
        return x, spec.tables["catch"].frame
    sd = compiled.deviation_sd(x)
    deviations = stats.truncnorm.rvs(free.lower / sd, free.upper / sd, scale=sd, random_state=random)
    x, fisheries = (
        np.where(free.is_abundance, free.centre(np.atleast_1d(deviations)), x),
        spec.settings.fisheries,
    )
    f = np.stack([present.series[f"fishing_mortality.{name}"] for name in fisheries], axis=1)
    catch = np.asarray(compiled.objective.run(_catch_at, x, f))
    frame = spec.tables["catch"].frame
    cells = frame["year"] - spec.years[0], pd.Index(fisheries).get_indexer(frame["fleet"])
    return x, frame.assign(catch=catch[cells], simulated=True)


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
    keys, values = jax.random.split(key, len(groups)), program.packing.values(x)
    return [
        group.draw(own, values, *each) for group, own, *each in zip(groups, keys, true, present, strict=True)
    ]
