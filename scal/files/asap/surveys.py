"""ASAP's indices, each of which becomes a survey."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scal.files.asap import selectivity
from scal.files.asap.compositions import add_samples, age_limits, ages_section
from scal.files.asap.inputs import age_range
from scal.files.asap.stream import Item
from scal.files.asap.translation import Translation
from scal.spec.notes import as_warning

_UNITS = {1: "biomass", 2: "numbers"}
_MEAN_OVER_YEAR = -1
_LOG_Q_RANGE = (-30.0, 5.0)


def survey(model: Translation, number: int, fleet_curves: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    inputs = model.inputs
    indices = inputs.indices
    name = model.index_names[number]
    data = indices.data[number]
    years = np.array(inputs.size.years)
    is_observed = data.values[:, 1] > 0
    data[:, 0].require(~is_observed | (data.values[:, 0] == years), "each row its year, in order")
    if not is_observed.any():
        model.refuse(indices.is_used[number], f"the use of '{name}', which has no value above 0", "Write 0.")
        return {}
    rows = data[is_observed]
    weight = float(inputs.weighting.index_weight[number])
    values = rows.values[:, 1]
    model.add_rows(
        "indices",
        rows.lines[:, 1],
        year=years[is_observed],
        fleet=name,
        value=values,
        log_sd=rows[:, 2].log_sd,
    )
    model.add_lognormal_constants(weight, values)
    measures = _UNITS[int(indices.units[number].one_of(_UNITS))]
    index = {"measures": measures, "weight": weight}
    index["catchability"] = _catchability(model, number, years[is_observed].tolist(), weight > 0)
    section = {"kind": "survey", "timing": _timing(model, indices.month[number]), "index": index}

    counted = age_range(indices.first_age[number], indices.last_age[number], inputs.size)
    block = selectivity.Block.of(indices.forms[number], indices.curves[number])
    fleet = int(indices.linked_fleet[number].whole(-999, inputs.size.fleets)) - 1
    is_selected = selectivity.selected(model, fleet) if fleet >= 0 else block.selects
    counts = "numbers"
    if int(indices.has_compositions[number].one_of((0, 1))):
        sample_size = np.where(is_observed, data.values[:, -1], 0.0)
        data[:, -1].require(sample_size >= 0, "a sample size of 0 or more")
        has_fish = data.values[:, 3:-1][:, counted].sum(axis=1) > 0
        if add_samples(model, name, data[:, 3:-1], sample_size, has_fish, counted, is_selected):
            counts = _UNITS[int(indices.composition_units[number].one_of(_UNITS))]
            section["ages"] = ages_section(counted) | {"counts": counts}
    if "biomass" in (measures, counts):
        weights = inputs.biology.weight(indices.weight_pointer[number])
        model.add_at_age("weight_at_age", weights.lines, series=name, weight=weights.values)

    if fleet >= 0:
        selectivity.leave_out(model, block)
        curves = selectivity.mirror(model.fleet_names[fleet], fleet_curves[fleet])
    elif weight or "ages" in section:
        curves = selectivity.curves(model, {0: block}, [0] * len(years), counted, is_cut=not counted[-1])
    else:
        selectivity.leave_out(model, block)
        curves = selectivity.curves(model, {0: block.fixed()}, [0] * len(years), counted, not counted[-1])
    curves["selectivity"] |= age_limits(counted, "minimum", "maximum")
    return section | curves


def _timing(model: Translation, month: Item) -> float | str:
    """Month 1 is the first day of the year."""
    if float(month) == _MEAN_OVER_YEAR:
        return "mean"
    month.require(0 <= float(month) <= 13, "a month from 1 to 13, or -1 for the mean over the year")
    if float(month) < 1:
        reason = f"month {float(month):g} is before 1 January, here as in ASAP"
        model.note(as_warning(f"{month.where}: {reason}. For a fraction f of the year, write 1 + 12 f."))
    return (float(month) - 1) / 12


def _catchability(model: Translation, number: int, years: list[int], is_fitted: bool) -> dict[str, Any]:
    """Its log takes a step from each observation to the next, however many years lie between them."""
    inputs = model.inputs
    guess = inputs.guesses.catchability[number].positive()
    phase = model.phase(inputs.phases.catchability)
    if phase:
        guess.require(_LOG_Q_RANGE[0] <= math.log(guess) <= _LOG_Q_RANGE[1], "one from 1e-13 to 148")
    penalty = inputs.weighting.catchability[number]
    first = model.parameter(guess, phase, penalty, upper=math.exp(_LOG_Q_RANGE[1]))
    step_phase = model.phase(inputs.phases.catchability_deviations)
    step_sd = step_phase and model.penalty_sd(inputs.weighting.catchability_deviations[number])
    if not is_fitted:
        return {"value": float(guess), "estimate": False}
    if step_phase is None or len(years) == 1:
        return first
    log = first | {key: math.log(first[key]) for key in ("value", "upper") if key in first}
    if "prior" in first:
        log["prior"] = {"distribution": "normal", "mean": log["value"], "sd": first["prior"]["sd"]}
    step: dict[str, Any] = {"estimate": True, "phase": step_phase}
    if step_sd:
        step["prior"] = {"distribution": "normal", "mean": 0.0, "sd": step_sd}
    return {"log": log | {"block_effect": "step", "blocks": [{"first_year": y, **step} for y in years[1:]]}}
