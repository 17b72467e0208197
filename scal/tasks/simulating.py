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
from scal.spec.layouts import COMPOSITIONS, LAYOUTS, NUMBERS_AT_AGE
from scal.spec.model import Model
from scal.spec.problems import InputError, listing, whole_number_problems
from scal.spec.tag_series import recapture_table
from scal.spec.tags import RECAPTURES
from scal.spec.vpa import vpa_of
from scal.spec.vpa_tables import catch_rows
from scal.tasks import labelling

NO_NEW_RECRUITMENT = "new_recruitment has no effect: the model estimates no recruitment deviations."
_GUESSED_STATES = (
    "The model gives no values for some states, so scal's starting values are taken as true. They do not "
    "follow its process errors. Simulate from a fit, or with new_recruitment."
)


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
    that stock, so each fishery keeps its F and gets new catches. In a state-space model it draws the
    recruits, the errors of survival and the steps of each random walk of F.
    """
    if problems := whole_number_problems(seed=(seed, 0, 2**32 - 1)):
        raise InputError(problems)
    model = source.model.with_values(source.parameters["estimate"]) if isinstance(source, Fit) else source
    compiled = Compiled(model if values is None else model.with_values(values))
    x = compiled.start()
    is_guessed = np.isnan(compiled.free.start)
    has_guessed_states = np.any(is_guessed & compiled.free.is_state)
    has_own_starts = f_sections(compiled.spec.settings) or NUMBERS_AT_AGE in compiled.spec.tables
    if has_guessed_states or (has_own_starts and is_guessed.any()):
        # New data would give other starting values, so the true ones are stated.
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
    note = _GUESSED_STATES if has_guessed_states else None
    if new_recruitment:
        note = _new_recruitment_note(compiled, values)
    return simulated._with_note(note) if note else simulated


def _with_values_at(compiled: Compiled, x: np.ndarray) -> Model:
    values = pd.Series(compiled.free.natural(x), list(compiled.free.labels))
    declared = compiled.model.parameters.loc[values.index]
    # The exponential of a bound's log can miss the bound by a rounding error.
    return compiled.model.with_values(values.clip(declared["lower_bound"], declared["upper_bound"]))


def _new_recruitment_note(compiled: Compiled, values: Mapping[str, float] | pd.Series | None) -> str | None:
    free = compiled.free
    is_drawn = free.is_abundance | (free.is_state & (free.year > compiled.spec.years[0]))
    drawn = np.array(free.labels)[is_drawn]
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
        if series.table == NUMBERS_AT_AGE:  # a 0 is no observation, but may be what gives the model its year
            frame["value"] *= series.rows["observed"] > 0
            kept[:] = True
        parts.setdefault(series.table, []).append(frame[kept])
    if "catch" in parts:  # exact, missing and zero catches stay as they are
        catch = compiled.spec.tables["catch"].frame
        others = catch.drop(pd.concat(parts["catch"]).index)
        parts["catch"].append(others.assign(simulated=others.get("simulated", False)))
    if vpa_of(compiled.spec.settings) and NUMBERS_AT_AGE in parts:  # its catch at age is exact
        caught = catch_rows(compiled.spec.settings, compiled.spec.tables)
        parts[NUMBERS_AT_AGE].append(caught.assign(simulated=caught.get("simulated", False)))
    return {table: pd.concat(frames) for table, frames in parts.items()}
