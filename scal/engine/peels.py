"""Retrospective peels: a model as if it ended earlier, in the same shapes as the full model."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from scal.engine import variants
from scal.engine.compiled import Compiled
from scal.engine.f_from_catches import FFromCatches
from scal.spec.entries import block_names
from scal.spec.f_parameters import f_sections
from scal.spec.model import Model, Spec
from scal.spec.next_year import surveyed_deviation
from scal.spec.periods import period_in
from scal.spec.problems import InputError, Problem
from scal.spec.tag_series import tag_series
from scal.spec.tags import RECAPTURES
from scal.spec.vpa import FRule, vpa_of
from scal.spec.vpa_data_checks import sees_next_recruits, zero_problems


def peeled(full_model: Compiled, year: int, x: np.ndarray, for_sampling: bool = False) -> Compiled:
    """The model as it would be if it ended in `year`.

    Later blocks and F parameters are held as in `x`, and later deviations at 0. Later exact catches are 0.
    Later states stay free: without data they integrate to 1, and their mode is a forecast.
    """
    if year == full_model.spec.years[-1]:
        return Compiled(full_model.model, for_sampling)
    if vpa_of(full_model.spec.settings):
        spec = _vpa_until(full_model.spec, year)
    else:
        spec = _caught_until(full_model.spec, year)
    compiled = Compiled(Model(dataclasses.replace(spec, peeled_after=year)), for_sampling)
    held = pd.Series(np.nan, list(full_model.free.labels))
    estimates = pd.Series(x, held.index)
    held[held.index.isin(_later_blocks(spec, year))] = estimates
    for entry in spec.entries:
        if entry.estimate and entry.axis == "year" and not entry.is_state:
            last_estimated = year + 1 if entry.multiplies and surveyed_deviation(spec) else year
            later = np.array(entry.labels)[np.array(entry.coordinates) > last_estimated]
            held[later] = estimates[later] if entry.is_fishing_mortality else 0.0
    return compiled.holding(held.to_numpy())


def _caught_until(spec: Spec, year: int) -> Spec:
    catch = spec.tables["catch"].frame
    is_kept = (catch["year"] <= year) | catch["fleet"].isin(f_sections(spec.settings))
    catch = catch.assign(catch=catch["catch"].where(is_kept, 0.0))
    return variants.catching(variants.observed_until(_recaptured_until(spec, year), year), catch)


def _vpa_until(spec: Spec, year: int) -> Spec:
    """Its survivors are then those of `year`, and are carried forward under the later catches."""
    settings = spec.settings
    section = settings.vpa
    assert section is not None
    is_given = any(not (item.log or item).estimate or item.prior for item in section.survivors.values())
    if is_given or not all(isinstance(f, FRule) for f in section.last_f.values()):
        what = f"what is given of the survivors or the last F is for {spec.years[-1]}, so it cannot be peeled"
        raise InputError(
            Problem("[vpa]", what, "Estimate the survivors without priors, or give rules for F.")
        )
    if problems := list(zero_problems(settings, spec.tables, range(spec.years[0], year + 1))):
        raise InputError(problems)
    spec = variants.observed_until(spec, year)
    return variants.withholding(spec, lambda series: sees_next_recruits(settings, series, year))


def _recaptured_until(spec: Spec, year: int) -> Spec:
    """Without later recaptures. A group's pooled last period keeps those that it had by then."""
    if RECAPTURES not in spec.tables:
        return spec
    table = spec.tables[RECAPTURES]
    table = dataclasses.replace(table, frame=table.frame[table.frame["year"] <= year])
    (tags,) = tag_series(spec.settings, {**spec.tables, RECAPTURES: table}, spec.years)
    tags = dataclasses.replace(tags, rows=tags.rows.assign(last_year=tags.rows["year"]))
    return dataclasses.replace(
        spec, series=tuple(tags if series.table == RECAPTURES else series for series in spec.series)
    )


def carried_on(full_model: Compiled, year: int, x: np.ndarray) -> np.ndarray:
    """A peel's estimates, with each later block at the value that its parameter had in `year`.

    Later F parameters take the observed catches, as the Fs of exact catches do.
    """
    free = full_model.free
    values = full_model.model.parameters["value"].copy()
    values[list(free.labels)] = free.natural(x)
    for name, source in _later_blocks(full_model.spec, year).items():
        values[name] = values[source] if source else 0.0
    x = full_model.box.clip(free.working(values[list(free.labels)].to_numpy()))
    f = FFromCatches(full_model.spec, full_model.objective)
    is_later = f.year > full_model.spec.years.index(year)
    return f.filled(np.where(f.is_f & is_later, np.nan, x))


def _later_blocks(spec: Spec, year: int) -> dict[str, str | None]:
    """Each block that starts after `year`, and the parameter whose value would continue that year's."""
    sources: dict[str, str | None] = {}
    for name, parameter in spec.parameters.items():
        names = block_names(name, parameter)
        current = period_in(parameter.blocks, year)
        base = name if parameter.block_effect == "replace" else None
        source = base if current is None or parameter.block_effect == "step" else names[current]
        for block_name, block in zip(names, parameter.blocks, strict=True):
            if block.first_year > year:
                sources[block_name] = source
    return sources
