"""New recruitment and new observations, drawn from a model."""

from __future__ import annotations

import jax
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.engine.state_simulation import with_new_f_walks, with_new_numbers
from scal.inference.objective import Program
from scal.observation.group import Comparison
from scal.values import Values


def new_history(
    compiled: Compiled, x: np.ndarray, present: Outputs, random: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Parameters with new recruitment deviations and states, and the catch table that the Fs then give.

    An F that is not a random walk stays as it is at present.
    """
    spec = compiled.spec
    free = compiled.free
    table = spec.tables["catch"].frame
    if not np.any(free.is_abundance | free.is_state):
        return x, table
    if free.is_abundance.any():
        x = _with_new_deviations(compiled, x, random)
    fisheries = pd.Index(spec.settings.fisheries)
    f = np.stack([present.series[f"fishing_mortality.{name}"] for name in fisheries], axis=1)
    if spec.settings.has_ages:
        f = np.asarray(present.arrays.get("f_by_season", f[:, None]))
    if free.is_state.any():
        x, f = with_new_f_walks(compiled, x, f, random)
        x = with_new_numbers(compiled, x, f, random)
    if getattr(getattr(spec.settings, "recruitment", None), "deviations_from", "") == "unfished":
        x = _with_residuals(compiled, x, f)
    catch = np.asarray(compiled.objective.run(_catch_at, x, f))
    catch = catch.reshape(len(catch), -1, len(fisheries))
    season = table["season"].to_numpy(int) - 1 if "season" in table else 0
    by_row = catch[table["year"] - spec.years[0], season, fisheries.get_indexer(table["fleet"])]
    is_mark = table["fleet"].isin(
        [series.fleet for series in spec.series if series.table == "catch" and not series.weight]
    )
    by_row = np.where(is_mark & (by_row == 0), table["catch"], by_row)  # it marks a year with an F
    return x, table.assign(catch=np.where(table["catch"].isna(), np.nan, by_row), simulated=True)


def _with_new_deviations(compiled: Compiled, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    from scipy import stats  # slow to import, and a fit needs this module

    free = compiled.free
    sd = compiled.deviation_sd(x)
    deviations = stats.truncnorm.rvs(free.lower / sd, free.upper / sd, scale=sd, random_state=random)
    deviations = np.atleast_1d(deviations)
    if "recruitment.autocorrelation" in compiled.spec.parameters:
        order = _by_cohort(compiled)
        correlation = float(values_at(compiled, x)["recruitment.autocorrelation"])
        deviations[order] = np.clip(
            autocorrelated(deviations[order], correlation), free.lower[order], free.upper[order]
        )
    return np.where(free.is_abundance, free.centre(deviations), x)


def autocorrelated(independent: np.ndarray, correlation: float) -> np.ndarray:
    """A first-order autoregressive series along the first axis, with the same variance."""
    series = independent.copy()
    for position in range(1, len(series)):
        series[position] = correlation * series[position - 1] + np.sqrt(1 - correlation**2) * series[position]
    return series


def _by_cohort(compiled: Compiled) -> np.ndarray:
    """The positions of the estimated deviations of recruits, from the oldest cohort to the youngest."""
    spec = compiled.spec
    cohorts = {
        label: spec.years[0] + spec.ages[0] - coordinate if entry.axis == "age" else coordinate
        for entry in spec.entries
        if entry.multiplies and entry.estimate
        for label, coordinate in zip(entry.labels, entry.coordinates, strict=True)
    }
    return pd.Index(compiled.free.labels).get_indexer(sorted(cohorts, key=cohorts.__getitem__))


def _with_residuals(compiled: Compiled, x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The parameters whose deviations from the curve are those in `x`. Each round settles a year or more."""
    names = [entry.name for entry in compiled.spec.entries if entry.multiplies and entry.estimate]
    is_deviation = compiled.free.is_abundance
    wanted = x[is_deviation]
    x = x.copy()
    for _ in compiled.spec.years:
        residuals = compiled.objective.run(recruitment_residuals, x, f)
        x[is_deviation] += wanted - np.concatenate([residuals[name] for name in names])
    return compiled.box.clip(x)


def recruitment_residuals(program: Program, x: Array, f: Array | None) -> dict[str, Array]:
    values = program.packing.values(x)
    return program.density.recruitment.residuals(values, program.density.history(values, f).recruits)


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
