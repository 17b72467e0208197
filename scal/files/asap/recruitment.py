"""ASAP's stock-recruit curve, its deviations, and the first year's numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from scal.files.asap.translation import Translation

_DEVIATION_LIMIT = 15.0
_LEAST_STEEPNESS = 0.20001


def recruitment(model: Translation, fecundity: np.ndarray) -> dict[str, Any]:
    """`fecundity` is by [year, age]. A Beverton-Holt curve with a fixed steepness of 1 is a mean."""
    inputs = model.inputs
    guesses = inputs.guesses
    recruits = float(guesses.stock_size)
    if not guesses.is_of_recruits:
        recruits /= _unfished_per_recruit(model, fecundity[-1])
    phase = model.phase(inputs.phases.stock_size)
    level = model.parameter(guesses.stock_size, phase, inputs.weighting.stock_size, recruits)
    guess = guesses.steepness
    guess.require(_LEAST_STEEPNESS <= float(guess) <= 1, "a steepness above 0.2, and 1 at most")
    phase = model.phase(inputs.phases.steepness)
    steepness = model.parameter(guess, phase, inputs.weighting.steepness, lower=_LEAST_STEEPNESS)
    section: dict[str, Any] = {"form": "beverton_holt", "unfished": level, "steepness": steepness}
    if phase is None and float(guess) == 1:
        section = {"form": "mean", "mean": level}
    section |= {"unfished_biology": "last_year", "initial_numbers": _initial_numbers(model)}
    return section | _deviations(model)


def _unfished_per_recruit(model: Translation, fecundity: np.ndarray) -> float:
    biology = model.inputs.biology
    mortality = biology.natural_mortality.values[-1]
    alive = np.exp(mortality - np.cumsum(mortality))
    alive[-1] /= -np.expm1(-mortality[-1])
    return float(alive * np.exp(-float(biology.spawning_time) * mortality) @ fecundity)


def _deviations(model: Translation) -> dict[str, Any]:
    """The last year's SD is the model's, and so that of projections."""
    inputs = model.inputs
    years = inputs.size.years
    sd = inputs.weighting.recruitment_cv.log_sd
    deviations: dict[str, Any] = {"first_year": years[0]}
    section: dict[str, Any] = {"sd": float(sd[-1]), "deviations": deviations}
    phase = model.phase(inputs.phases.recruitment_deviations)
    if phase is None:
        deviations |= {"estimate": False, "weight": 0.0}
        return section
    weight = float(inputs.weighting.recruitment_weight)
    deviations |= {"phase": phase, "weight": weight, "sum_to_zero": True}
    deviations |= {"lower": -_DEVIATION_LIMIT, "upper": _DEVIATION_LIMIT}
    if np.ptp(sd):
        changes = np.flatnonzero(np.diff(sd, prepend=0.0))
        section["sd_multipliers"] = {str(years[n]): float(sd[n] / sd[-1]) for n in changes}
    model.add_lognormal_constants(weight, np.ones(len(years)))
    if model.has_constants and weight:
        # ASAP adds the logs of the expected recruits. The deviations sum to 0, so this is the same.
        section["log_recruits_weight"] = weight
        model.note(
            "With likelihood constants, ASAP's objective has the logs of the expected recruits. They are not "
            "constant, and favour a smaller stock. To fit without them, set "
            "recruitment.log_recruits_weight = 0."
        )
    return section


def _initial_numbers(model: Translation) -> dict[str, Any]:
    inputs = model.inputs
    guesses = inputs.guesses.numbers
    phase = model.phase(inputs.phases.initial_numbers)
    how = {"phase": phase} if phase else {"estimate": False}
    older = zip(inputs.size.ages[1:], guesses[1:].positive().values.tolist(), strict=True)
    section: dict[str, Any] = {"values": {str(age): {"value": value, **how} for age, value in older}}
    penalty = inputs.weighting.initial_numbers
    if phase and (sd := model.penalty_sd(penalty)):
        section["penalty"] = {"sd": sd, "log_median_weight": float(penalty.weight) * model.has_constants}
        if int(inputs.guesses.numbers_flag.one_of((1, 2))) == 2:
            section["penalty"]["medians"] = guesses.positive().values.tolist()
    return section
