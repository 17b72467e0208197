"""`simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from scipy import stats

from scal.arrays import Array
from scal.diagnostics.fit_checks import catch_finding
from scal.engine.compiled import Compiled
from scal.engine.outputs import Outputs
from scal.inference.objective import Program
from scal.observation.group import Comparison
from scal.results.result import Fit
from scal.spec.layouts import COMPOSITIONS, LAYOUTS
from scal.spec.model import Model
from scal.spec.problems import InputError, whole_number_problems
from scal.tasks import labelling


def simulate(
    source: Model | Fit,
    *,
    seed: int,
    values: Mapping[str, float] | pd.Series | None = None,
    new_recruitment: bool = False,
) -> Model:
    """The same model with new observations, drawn at a fit's or a model's values, changed by `values`.

    The new model's parameter values are the true ones, so `evaluate` gives its true history. The years,
    fleets and bins that were observed stay as they are. A catchability or SD that the model does not state
    takes its conditional estimate from the present data.

    `new_recruitment` also draws the estimated deviations afresh. The old catches would not suit that stock,
    so each fishery keeps its F and gets new catches.
    """
    if problems := whole_number_problems(seed=(seed, 0, 2**32 - 1)):
        raise InputError(problems)
    truth = dict(source.parameters["estimate"]) if isinstance(source, Fit) else {}
    truth |= dict(values.items()) if values is not None else {}
    model = source.model if isinstance(source, Fit) else source
    compiled = Compiled(model.with_values(truth) if truth else model)
    x = compiled.start()
    present = true = compiled.at(x)[1]
    method = compiled.spec.settings.fishing.method
    if (taken := catch_finding(labelling.arrays(compiled.spec, present), method)).status == "fail":
        warnings.warn(
            f"These data are simulated from less than the catch table. {taken.message}", stacklevel=2
        )
    if new_recruitment:
        compiled = Compiled(_with_new_recruitment(compiled, x, present, np.random.default_rng(seed)))
        x = compiled.start()
        true = compiled.at(x)[1]
    drawn = compiled.objective.run(_draw, x, true.comparisons, present.comparisons, jax.random.key(seed))
    return compiled.model.with_data(_observation_tables(compiled, jax.device_get(drawn)))


def _with_new_recruitment(
    compiled: Compiled, x: np.ndarray, present: Outputs, random: np.random.Generator
) -> Model:
    spec, free = compiled.spec, compiled.free
    values = compiled.model.parameters["value"].fillna(pd.Series(free.natural(x), list(free.labels)))
    sd = float(compiled.objective.run(_recruitment_sd, x))
    deviations = stats.truncnorm.rvs(free.lower / sd, free.upper / sd, scale=sd, random_state=random)
    deviations = free.centre(np.atleast_1d(deviations))
    values[np.array(free.labels)[free.is_abundance]] = deviations[free.is_abundance]
    fisheries = list(spec.settings.fisheries)
    f = np.stack([present.series[f"fishing_mortality.{name}"] for name in fisheries], axis=1)
    catch = compiled.objective.run(_catch_at, np.where(free.is_abundance, deviations, x), f)
    wide = pd.DataFrame(
        np.asarray(catch), pd.Index(spec.years, name="year"), pd.Index(fisheries, name="fleet")
    )
    table = wide.stack().rename("catch").reset_index().assign(simulated=True)
    table = table.merge(spec.tables["catch"].frame.drop(columns=["catch", "simulated"], errors="ignore"))
    return compiled.model.with_values(values).with_data({"catch": table})


def _recruitment_sd(program: Program, x: Array) -> Array:
    return program.packing.values(x)["recruitment.sd"]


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


def _observation_tables(compiled: Compiled, drawn: list[Array]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for series, group, rows in labelling.series_rows(compiled.spec):
        frame = compiled.spec.tables[series.table].frame.loc[series.rows.index]
        frame = frame.assign(
            **{LAYOUTS[series.table].observed: np.asarray(drawn[group][rows])}, simulated=True
        )
        kept = series.rows["used"] | ~series.rows["fitted"]
        if series.table in COMPOSITIONS:  # it keeps its empty bins, which mark where its tails are pooled
            kept = series.rows.groupby("sample_number")["used"].transform("any")
        parts.setdefault(series.table, []).append(frame[kept])
    return {table: pd.concat(frames) for table, frames in parts.items()}
