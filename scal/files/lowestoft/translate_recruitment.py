"""Recruitment and the process error of survival."""

from __future__ import annotations

import math

from scal.files.lowestoft.configuration import Configuration
from scal.files.lowestoft.shared_keys import Settings, SharedKeys
from scal.files.lowestoft.tables import needs_spawning_table

_SD = {"value": math.exp(-0.35)}
# At a steepness of 0.2 the unfished recruits have no effect, so they are found before it may move there.
_STEEPNESS = {"value": 0.7, "phase": 2}
_CURVES: dict[int, Settings] = {
    1: {"form": "ricker", "steepness": _STEEPNESS},
    2: {"form": "beverton_holt", "steepness": _STEEPNESS},
    66: {"form": "shepherd", "relative_steepness": _STEEPNESS, "shape": {"value": 1.0, "phase": 2}},
}
"""SAM's curves, stated by their unfished recruits and steepness."""
_RANDOM_WALK = 0
_CONSTANT = 3
_REFUSED = {
    60: "a logistic hockey stick",
    61: "a hockey stick with a sharp corner",
    62: "SAM's autoregression of recruits",
    63: "a bent hyperbola",
    64: "a power curve",
    65: "a power curve",
    67: "Deriso's curve",
    68: "Saila and Lorda's curve",
    69: "a sigmoid Beverton-Holt curve",
    **dict.fromkeys(range(90, 94), "a spline"),
    **dict.fromkeys([201, 202, 260, 261, 263, 264, 266, 267, 290, 293, 401, 402, 490, 493], "depensation"),
}
_CODE = "stockRecruitmentModelCode"
_MEAN = 1
_MODE = 2


def recruitment_and_survival(configuration: Configuration) -> Settings:
    ages = configuration.data.ages
    keys = configuration.integers("keyVarLogN", len(ages))
    if min(keys) < 0:
        configuration.fail("keyVarLogN", "an age has no key", "Give every age a key of 0 or more.")
    of_recruits, of_survivors = configuration.codes("logNMeanAssumption", range(3), 2)
    if _MODE in (of_recruits, of_survivors):
        configuration.refuse("logNMeanAssumption", "predictions that are modes (code 2)", "Use 0 or 1.")
    sds = SharedKeys()
    recruitment = _form(configuration) | {"sd": sds.parameter(keys[0], "recruitment.sd", _SD)}
    if of_recruits == _MEAN:
        recruitment["bias_correction"] = {}
    process_error = {
        "sd": sds.by_ages(dict(zip(ages[1:], keys[1:], strict=True)), "process_error.sd", _SD),
        "first_year": "free",
        **({"bias_correction": True} if of_survivors == _MEAN else {}),
    }
    return {"recruitment": recruitment, "process_error": process_error}


def _form(configuration: Configuration) -> Settings:
    [code] = configuration.integers(_CODE, 1)
    data = configuration.data
    breaks = configuration.numbers("constRecBreaks").tolist()
    if code == _CONSTANT:
        return _constant(configuration, breaks)
    if code not in (_RANDOM_WALK, *_CURVES):
        option = f"recruitment code {code}" + (f", {_REFUSED[code]}" if code in _REFUSED else "")
        configuration.refuse(_CODE, option, "Use 0, 1, 2, 3 or 66.")
    elif breaks:
        configuration.note("constRecBreaks", f"these have no effect with recruitment code {code}")
    if code in _CURVES and data.ages[0] == 0 and needs_spawning_table(data):
        configuration.refuse(
            _CODE,
            "a curve whose recruits of age 0 are there before, or are among, the spawners that produce them",
            "Use 0 or 3, or start at age 1.",
        )
    return dict(_CURVES.get(code, {"form": "random_walk"}))


def _constant(configuration: Configuration, breaks: list[float]) -> Settings:
    """A break year is in the earlier period. The first year's recruits have no mean."""
    years = configuration.data.years
    starts = sorted({math.floor(year) + 1 for year in breaks})
    blocks = [{"first_year": year} for year in starts if year in years[2:]]
    if len(blocks) < len(breaks):
        configuration.note("constRecBreaks", "breaks that leave a period without recruits are not used")
    return {"form": "mean", **({"mean": {"blocks": blocks}} if blocks else {})}
