"""`simulate`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from scal.diagnostics.catch_checks import exact_catch_finding
from scal.engine import simulation, variants
from scal.engine.compiled import Compiled
from scal.results.result import Fit
from scal.spec.f_parameters import f_sections
from scal.spec.layouts import COMPOSITIONS, LAYOUTS
from scal.spec.model import Model
from scal.spec.problems import InputError, listing, whole_number_problems
from scal.spec.tag_series import recapture_table
from scal.spec.tags import RECAPTURES
from scal.tasks import labelling

NO_NEW_RECRUITMENT = "new_recruitment has no effect: the model estimates no recruitment deviations."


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
    takes its conditional estimate from the present data. Catches are drawn only where F is a parameter.

    `new_recruitment` also draws the estimated recruitment deviations afresh. The old catches would not suit
    that stock, so each fishery keeps its F and gets new catches.
    """
    if problems := whole_number_problems(seed=(seed, 0, 2**32 - 1)):
        raise InputError(problems)
    model = source.model.with_values(source.parameters["estimate"]) if isinstance(source, Fit) else source
    compiled = Compiled(model if values is None else model.with_values(values))
    x = compiled.start()
    if f_sections(compiled.spec.settings) and np.isnan(compiled.free.start).any():
        # New catches would give other starting Fs, so the true ones are stated.
        compiled = Compiled(_with_values_at(compiled, x))
    present = compiled.at(x)[1]
    true = present
    taken = exact_catch_finding(compiled.spec, labelling.arrays(compiled.spec, present))
    if taken.status == "fail":
        warnings.warn(
            f"These data are simulated from less than the catch table. {taken.message}", stacklevel=2
        )
    if new_recruitment:
        x, catch = simulation.new_history(compiled, x, present, np.random.default_rng(seed))
        compiled = Compiled(_with_values_at(compiled, x).with_data({"catch": catch}))
        true = compiled.at(x)[1]
    simulated = compiled.model.with_data(
        _observation_tables(compiled, simulation.drawn(compiled, x, true, present, seed))
    )
    note = _new_recruitment_note(compiled, values) if new_recruitment else None
    return simulated._with_note(note) if note else simulated


def _with_values_at(compiled: Compiled, x: np.ndarray) -> Model:
    values = pd.Series(compiled.free.natural(x), list(compiled.free.labels))
    declared = compiled.model.parameters.loc[values.index]
    # The exponential of a bound's log can miss the bound by a rounding error.
    return compiled.model.with_values(values.clip(declared["lower_bound"], declared["upper_bound"]))


def _new_recruitment_note(compiled: Compiled, values: Mapping[str, float] | pd.Series | None) -> str | None:
    drawn = np.array(compiled.free.labels)[compiled.free.is_abundance]
    if not len(drawn):
        return NO_NEW_RECRUITMENT
    given = set() if values is None else set(values.keys())
    aliases = compiled.spec.aliases["alias"]
    if redrawn := [name for name in drawn if name in given or aliases.get(name) in given]:
        return f"new_recruitment draws {listing(redrawn, 3)} afresh, in place of the values given."
    return None


def _observation_tables(compiled: Compiled, drawn: list[np.ndarray]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for series, group, rows in variants.series_rows(compiled.spec):
        if series.table == RECAPTURES:
            frame = recapture_table(compiled.spec.settings, series, np.asarray(drawn[group][rows]))
            parts[RECAPTURES] = [frame.assign(simulated=True)]
            continue
        frame = compiled.spec.tables[series.table].frame.loc[series.rows.index]
        frame = frame.assign(
            **{LAYOUTS[series.table].observed: np.asarray(drawn[group][rows])}, simulated=True
        )
        kept = series.rows["used"] | ~series.rows["fitted"]
        if series.table in COMPOSITIONS:  # it keeps its empty bins, which mark where its tails are pooled
            kept = series.rows.groupby("sample_number")["used"].transform("any")
        parts.setdefault(series.table, []).append(frame[kept])
    if "catch" in parts:  # exact, missing and zero catches stay as they are
        catch = compiled.spec.tables["catch"].frame
        others = catch.drop(pd.concat(parts["catch"]).index)
        parts["catch"].append(others.assign(simulated=others.get("simulated", False)))
    return {table: pd.concat(frames) for table, frames in parts.items()}
