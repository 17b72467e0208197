"""Draws of the parameters, from any source, as labelled draws and summaries of all that is derived."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scal.engine.catchability import conditional_sd_positions
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.inference.batches import Batch
from scal.results.result import INTERVAL, Fit, variable_name
from scal.spec.model import Spec
from scal.tasks import labelling

_CHUNK = 100  # draws in one task


def result_fields(
    fit: Fit, compiled: Compiled, x: np.ndarray, statistics: Mapping[str, np.ndarray], batch: Batch, seed: int
) -> dict[str, Any]:
    """The fields that a posterior and a bootstrap share, from `x` by [chain, draw, parameter]."""
    batch = Batch(is_serial=batch.is_serial, progress=batch.progress)
    with batch.bar("Deriving", x.shape[0] * x.shape[1]) as bar:

        def derived_in(part: np.ndarray, _: object) -> np.ndarray:
            bar.update(len(part))
            return np.array([compiled.derived(draw) for draw in part])

        pooled = np.concatenate(x)
        parts = batch.each(derived_in, np.array_split(pooled, math.ceil(len(pooled) / _CHUNK)))
    derived = np.concatenate(parts).reshape(*x.shape[:2], -1)
    values = compiled.free.natural(x)
    outputs = compiled.at(pooled[0])[1]
    derived = _with_catchabilities_drawn(derived, compiled.derived_names(outputs), seed)
    series, quantities = labelling.derived_tables(compiled.spec, outputs, _summary(derived))
    axes = {"chain": np.arange(x.shape[0]), "draw": np.arange(x.shape[1])}
    return {
        "model": fit.model,
        "fit": fit,
        "parameters": _summary(values).set_axis(pd.Index(compiled.free.labels, name="name")),
        "series": series,
        "quantities": quantities,
        "draws": _labelled(compiled.spec, values, outputs, derived).assign_coords(axes),
        "sample_stats": xr.Dataset({name: (tuple(axes), value) for name, value in statistics.items()}, axes),
        "_checks": fit._checks,
    }


def _with_catchabilities_drawn(derived: np.ndarray, names: list[str], seed: int) -> np.ndarray:
    """A catchability that is integrated out against a prior also varies when the parameters are given."""
    random = np.random.default_rng(seed)
    derived = derived.copy()
    for catchability, sd in conditional_sd_positions(names).items():
        errors = np.nan_to_num(derived[..., sd]) * random.standard_normal(derived.shape[:-1])
        derived[..., catchability] *= np.exp(errors)
    return derived


def _summary(draws: np.ndarray) -> pd.DataFrame:
    """From [chain, draw, item]. An item that is not defined in every draw has no summary."""
    pooled = draws.reshape(-1, draws.shape[2])
    with np.errstate(invalid="ignore", over="ignore"):
        lower, median, upper = np.quantile(pooled, [(1 - INTERVAL) / 2, 0.5, (1 + INTERVAL) / 2], axis=0)
        return pd.DataFrame(
            {"estimate": median, "sd": pooled.std(axis=0, ddof=1), "lower": lower, "upper": upper}
        )


def _labelled(spec: Spec, values: np.ndarray, outputs: Outputs, derived: np.ndarray) -> xr.Dataset:
    """A variable for each estimated parameter, series and quantity, in the order of their elements."""
    # Each series of deviations has its own years, so its axis cannot be that of the derived series.
    axes = {"recruitment.deviations": "deviation_year", "recruitment.initial_deviations": "age"}
    items = [
        (
            entry.name,
            entry.axis and axes.get(entry.name, variable_name(f"{entry.name}_year")),
            entry.coordinates,
        )
        for entry in spec.entries
        if entry.estimate
    ]
    items += [(name, "year", tuple(spec.years)) for name in sorted(outputs.series)]
    items += [(name, None, ()) for name in sorted(outputs.quantities)]
    ends = np.cumsum([len(coordinates) or 1 for _, _, coordinates in items])
    blocks = np.split(np.concatenate([values, derived], axis=2), ends[:-1], axis=2)
    return xr.Dataset(
        {
            variable_name(name): (("chain", "draw", axis), block)
            if axis
            else (("chain", "draw"), block[:, :, 0])
            for (name, axis, _), block in zip(items, blocks, strict=True)
            if not np.isnan(block).all()
        },
        coords={axis: list(coordinates) for _, axis, coordinates in items if axis},
    )
