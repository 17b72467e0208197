"""`simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd

from scal.arrays import Array
from scal.diagnostics.fit_checks import catch_finding
from scal.inference.objective import Program
from scal.observation.group import Comparison
from scal.results.result import Fit
from scal.spec.model import Model
from scal.spec.problems import InputError, whole_number_problems
from scal.spec.tables import LAYOUTS
from scal.tasks import labelling
from scal.tasks.compiled import Compiled


def _draw(program: Program, comparisons: list[Comparison], key: Array) -> list[Array]:
    groups = program.density.groups
    keys = jax.random.split(key, len(groups))
    return [group.draw(*each) for group, *each in zip(groups, keys, comparisons, strict=True)]


def simulate(
    source: Model | Fit, *, seed: int, values: Mapping[str, float] | pd.Series | None = None
) -> Model:
    """The same model with new observations, drawn at a fit's estimates or a model's values, changed by `values`.

    Catches, and the years, fleets and bins that were observed, stay as they are. A catchability or SD that
    the model does not state takes its conditional estimate from the present data.
    """
    if problems := whole_number_problems(seed=(seed, 0, 2**32 - 1)):
        raise InputError(problems)
    model = source.model if isinstance(source, Fit) else source
    truth = dict(source.parameters["estimate"]) if isinstance(source, Fit) else {}
    truth |= dict(values.items()) if values is not None else {}
    compiled = Compiled(model.with_values(truth) if truth else model)
    _, outputs = compiled.at(compiled.start())
    catch = catch_finding(
        labelling.arrays(compiled.spec, outputs), compiled.spec.settings.fishing.steps is None
    )
    if catch.status == "fail":
        warnings.warn(
            f"These data are simulated from less than the catch table. {catch.message}", stacklevel=2
        )
    drawn = jax.device_get(compiled.objective.run(_draw, outputs.comparisons, jax.random.key(seed)))

    parts: dict[str, list[pd.DataFrame]] = {}
    for series, group, rows in labelling.series_rows(compiled.spec):
        frame = compiled.spec.tables[series.table].frame.loc[series.rows.index]
        frame = frame.assign(
            **{LAYOUTS[series.table].observed: np.asarray(drawn[group][rows])}, simulated=True
        )
        used = series.rows["used"]
        # A composition keeps its empty bins, which mark where its tails are pooled.
        kept = used.groupby(frame["year"]).transform("any") if series.table == "length_compositions" else used
        parts.setdefault(series.table, []).append(frame[kept])
    return model.with_data({table: pd.concat(frames) for table, frames in parts.items()})
