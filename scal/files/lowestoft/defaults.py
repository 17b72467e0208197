"""The configuration that SAM makes from the data, for each key that a file does not give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scal.files.lowestoft.data import Data, Fleet

NONE = -1
"""In a matrix of keys: no parameter."""


def default_configuration(data: Data) -> dict[str, np.ndarray]:
    count = len(data.fleets)
    ages = data.ages
    catch = data.catch
    caught = np.array(catch.observations.ages)[catch.is_observed.any(axis=0)].tolist()
    no_keys = np.full((count, len(ages)), NONE)
    defaults = {
        "minAge": [ages[0]],
        "maxAge": [ages[-1]],
        "maxAgePlusGroup": [int(data.ages_of(fleet)[-1] == ages[-1]) for fleet in data.fleets],
        "keyLogFsta": _keys(data, [(catch, caught)], by_age=True),
        "corFlag": [2],
        "keyLogFpar": _keys(data, [(fleet, data.ages_of(fleet)) for fleet in data.fleets[1:]], by_age=True),
        "keyQpow": no_keys,
        "keyVarF": _keys(data, [(catch, data.ages_of(catch))]),
        "keyVarLogN": [0] + [1] * (len(ages) - 1),
        "keyVarObs": _keys(data, [(fleet, data.ages_of(fleet)) for fleet in data.fleets]),
        "obsCorStruct": ["ID"] * count,
        "keyCorObs": no_keys[:, 1:],
        "stockRecruitmentModelCode": [0],
        "noScaledYears": [0],
        "keyScaledYears": [],
        "keyParScaledYA": no_keys[:0],
        "fbarRange": _fbar_ages(data),
        "keyBiomassTreat": [NONE if fleet.is_by_age else 0 for fleet in data.fleets],
        "obsLikelihoodFlag": ["LN"] * count,
        "fixVarToWeight": [0],
        "constRecBreaks": [],
        "predVarObsLink": no_keys,
        "logNMeanAssumption": [0, 0],
    }
    return {key: np.array(value) for key, value in defaults.items()}


def _keys(data: Data, fleets: Sequence[tuple[Fleet, Sequence[int]]], by_age: bool = False) -> np.ndarray:
    """One key for each fleet, or one for each of its ages but the last, which shares that before it."""
    keys = np.full((len(data.fleets), len(data.ages)), NONE)
    for fleet, ages in fleets:
        steps = np.minimum(np.arange(len(ages)), max(len(ages) - 2, 0)) if by_age else 0
        keys[fleet.row, np.array(ages) - data.ages[0]] = keys.max() + 1 + steps
    return keys


def _fbar_ages(data: Data) -> list[int]:
    """The quartiles over ages of the summed log catch times the summed catch weight.

    They are counted from the model's first age, even where the catch starts at an older one.
    """
    catch = data.catch.observations
    weights = data.catch_weights
    years = np.array(catch.years) - weights.years[0]
    columns = np.array(catch.ages) - weights.ages[0]
    log_catch = np.log(np.where(data.catch.is_observed, catch.values, 1.0)).sum(axis=0)
    amounts = log_catch * np.nansum(weights.values[np.ix_(years, columns)], axis=0)
    if not amounts.sum():
        return [data.ages[0], data.ages[-1]]
    shares = amounts / amounts.sum()
    first = np.argmax(np.cumsum(shares) >= 0.25)
    last = len(shares) - 1 - np.argmax(np.cumsum(shares[::-1]) >= 0.25)
    return [data.ages[0] + int(first), data.ages[0] + int(last)]
