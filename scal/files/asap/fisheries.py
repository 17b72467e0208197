"""ASAP's fleets: their F, catches, releases and discards."""

from __future__ import annotations

from typing import Any

import numpy as np

from scal.files.asap.compositions import add_samples, ages_section
from scal.files.asap.inputs import age_range
from scal.files.asap.selectivity import selected
from scal.files.asap.stream import Item
from scal.files.asap.translation import Translation
from scal.spec.notes import as_warning

_GUARD = 1e-5
"""ASAP adds this to a total and to its prediction before it takes their logs."""


def fishery(model: Translation, number: int) -> dict[str, Any]:
    """Its section of the model file, but for selectivity."""
    inputs = model.inputs
    fleets = inputs.fleets
    name = model.fleet_names[number]
    counted = age_range(fleets.first_age[number], fleets.last_age[number], inputs.size)
    if not counted.all():
        model.note(
            f"'{name}' kills fish of all the ages that it selects, but its catch counts only those from its "
            "start age to its end age, as in ASAP. The others have a weight of 0, in yields too."
        )
    weights = inputs.biology.weight(inputs.biology.pointers[2 * number])
    model.add_at_age("weight_at_age", weights.lines, series=name, weight=weights.values * counted)
    total = fleets.catch[number][:, -1].not_negative()
    is_selected = selected(model, number)
    is_landed = is_selected & (fleets.released[number].values < 1)
    is_impossible = (total.values > 0) & ~np.any(is_landed * counted * weights.values, axis=1)
    if is_impossible.any():
        remedy = "Check the fleet's selectivity, releases and weights."
        model.refuse(total[is_impossible], "a catch in a year in which the fleet can land no fish", remedy)
    section: dict[str, Any] = {"kind": "fishery", "f": _f(model, number, total)}
    section["catch_weight"] = _add_catches(model, number, total)
    has_retention = fleets.released[number].values.any()
    has_samples = add_samples(
        model,
        name,
        fleets.catch[number][:, :-1],
        inputs.weighting.catch_sample_size.values[:, number],
        total.values > 0,
        counted,
        is_landed,
        partition="retained" if has_retention else "",
    )
    has_samples |= _add_discards(model, number, section, counted, is_selected & (total.values > 0)[:, None])
    if has_samples:
        section["ages"] = ages_section(counted)
    if has_retention:
        section["retention"] = _retention(model, number)
        if has_samples:
            section["ages"]["partition"] = "retained"
    if not int(inputs.tasks.is_directed[number]):
        section["bycatch"] = {"f": [inputs.size.years[-1]] * 2, "in_yield": False}
    return section


def _f(model: Translation, number: int, total: Item) -> dict[str, Any]:
    inputs = model.inputs
    guess = float(inputs.guesses.f[number])
    first_phase = model.phase(inputs.phases.first_f)
    later_phase = model.phase(inputs.phases.f_deviations)
    section: dict[str, Any] = {"value": guess}
    if later_phase is None:
        section["estimate"] = False
        if first_phase:
            remedy = "Give F deviations a positive phase, and a small CV to keep F nearly level."
            model.refuse(inputs.phases.f_deviations, "one estimated F for all years", remedy)
    else:
        section["phase"] = min(later_phase, first_phase or later_phase)
        if step_sd := model.penalty_sd(inputs.weighting.f_deviations[number]):
            section["step_sd"] = step_sd
        if first_phase is None:
            section["fixed_years"] = [inputs.size.years[0]]
        elif sd := model.penalty_sd(inputs.weighting.first_f[number], guess):
            section["first_prior"] = {"median": guess, "sd": sd}
    is_zero = total.values == 0
    is_held = np.full(len(is_zero), later_phase is None or "step_sd" in section)
    is_held[0] |= "fixed_years" in section or "first_prior" in section
    is_held |= not float(inputs.weighting.catch_weight[number])
    if (is_zero & is_held).any():
        option = "a catch of 0 in a year whose F is fixed, has a penalty, or is not fitted to the catch"
        model.refuse(total[is_zero & is_held], option, "Write a small catch, such as 0.1.")
    elif is_zero.any():
        model.note(
            as_warning(
                f"{total[is_zero].where}: a catch of 0 has F = 0. ASAP's log F changes by 15 at most in a "
                "year, so its fit may differ. With a small catch, such as 0.1, the two agree."
            )
        )
    return section


def _add_catches(model: Translation, number: int, total: Item) -> float:
    """Returns their weight."""
    inputs = model.inputs
    weight = float(inputs.weighting.catch_weight[number])
    log_sd = inputs.weighting.catch_cv[:, number].log_sd
    name = model.fleet_names[number]
    model.add_rows(
        "catch", total.lines, year=inputs.size.years, fleet=name, catch=total.values, log_sd=log_sd
    )
    model.constant += weight * np.log(log_sd).sum()
    model.add_lognormal_constants(weight, total.values[total.values > 0])
    return weight


def _retention(model: Translation, number: int) -> dict[str, Any]:
    """The released share of an age is a covariate, unless it is the same in every year."""
    inputs = model.inputs
    at_age: dict[str, Any] = {}
    for age in inputs.size.ages:
        released = inputs.fleets.released[number][:, age - 1]
        if not np.ptp(released.values):
            at_age[str(age)] = 1 - float(released[0])
            continue
        name = f"{model.fleet_names[number]} released at age {age}"
        model.add_rows("covariates", released.lines, name=name, year=inputs.size.years, value=released.values)
        at_age[str(age)] = {"value": 1.0, "estimate": False, "covariate": {"name": name, "coefficient": -1.0}}
    return {
        "by": "age",
        "at_age": at_age,
        "discard_mortality": float(inputs.fleets.release_mortality[number]),
    }


def _add_discards(
    model: Translation, number: int, section: dict[str, Any], counted: np.ndarray, is_caught: np.ndarray
) -> bool:
    """Returns whether there are samples of their ages. ASAP's discards are the released fish that die."""
    inputs = model.inputs
    name = model.fleet_names[number]
    total = inputs.fleets.discards[number][:, -1].not_negative()
    mortality = float(inputs.fleets.release_mortality[number])
    is_released = inputs.fleets.released[number].values > 0
    is_killed = is_caught & is_released & (mortality > 0)
    sample_size = inputs.weighting.discard_sample_size.values[:, number]
    weight = float(inputs.weighting.discard_weight[number])
    is_unlanded = (total.values > 0) & (inputs.fleets.catch[number].values[:, -1] == 0)
    if (is_unlanded := is_unlanded & is_released.any(axis=1) & ((sample_size > 0) | (weight > 0))).any():
        remedy = "Write a small catch, or enter the discards as the catch of a fleet of their own."
        model.refuse(total[is_unlanded], "discards in a year without catch", remedy)
    pointers = inputs.biology.pointers
    weights = inputs.biology.weight(pointers[2 * number + 1])
    is_predicted = np.any(is_killed * counted * weights.values, axis=1)
    log_sd = inputs.weighting.discard_cv[:, number].log_sd
    errors = np.log1p(total.values / _GUARD) / log_sd
    model.constant += weight * np.sum((np.log(log_sd) + errors**2 / 2)[~is_predicted])
    model.add_lognormal_constants(weight, total.values[total.values > 0][-1:])  # ASAP counts only the last
    if (is_lost := (total.values > 0) & ~is_predicted).any():
        reason = "no released fish die in those years, so these discards cannot change the fit"
        model.note(as_warning(f"{total[is_lost].where}: {reason}. They are left out."))
    is_fitted = is_predicted & ((total.values > 0) | (weight > 0))
    if (is_zero := is_fitted & (total.values == 0)).any():
        reason = f"released fish die in those years, so discards of 0 are fitted as {_GUARD:g}, as in ASAP"
        model.note(as_warning(f"{total[is_zero].where}: {reason}. This pulls F toward 0."))
    if is_fitted.any():
        section["discards"] = {"measures": "biomass", "likelihood": "lognormal", "weight": weight}
        model.add_rows(
            "discards",
            total.lines[is_fitted],
            year=np.array(inputs.size.years)[is_fitted],
            fleet=name,
            value=np.maximum(total.values[is_fitted], _GUARD) / mortality,
            sd=log_sd[is_fitted],
        )
        if mortality < 1:
            model.note(
                f"The discards of '{name}' are all released fish: ASAP's dead ones over {mortality:g}."
            )
        if not np.array_equal(weights.values, inputs.biology.weight(pointers[2 * number]).values):
            series = f"{name}.discards"
            model.add_at_age("weight_at_age", weights.lines, series=series, weight=weights.values * counted)
    at_age = inputs.fleets.discards[number][:, :-1]
    return add_samples(
        model, name, at_age, sample_size, total.values > 0, counted, is_killed, is_released, "discarded"
    )
