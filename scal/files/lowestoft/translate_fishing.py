"""The random walk of F, the ages of Fbar, and the years and ages in which catches are scaled."""

from __future__ import annotations

import math

import numpy as np

from scal.files.lowestoft.configuration import Configuration
from scal.files.lowestoft.data import FISHERY
from scal.files.lowestoft.defaults import NONE
from scal.files.lowestoft.lines import span_name
from scal.files.lowestoft.shared_keys import Settings, SharedKeys, ages_by_key
from scal.spec.age_groups import group_name

_STEP_SD = {"value": math.exp(-0.7)}
_CORRELATION = {"value": math.tanh(0.5)}
_CORRELATIONS: dict[int, Settings] = {
    0: {},
    1: {"correlation": _CORRELATION, "correlation_form": "common"},
    2: {"correlation": _CORRELATION},
    4: {"correlation": 0.99, "correlation_form": "common"},
}
_SEPARABLE = 3


def f_states(configuration: Configuration) -> list[list[int]]:
    """The ages of each state, in the order of their keys, which is that of the autoregression."""
    keys = configuration.matrix("keyLogFsta")
    for row in np.flatnonzero((keys[1:] != NONE).any(axis=1)) + 1:
        configuration.refuse("keyLogFsta", "an F for a survey", "Write -1 throughout this row.", int(row))
    states = ages_by_key(dict(zip(configuration.data.ages, keys[0].tolist(), strict=True)))
    if not states or sorted(states) != list(range(len(states))):
        what = "the states of F are not numbered from 0 without gaps"
        configuration.fail("keyLogFsta", what, "Renumber them.")
    return [states[key] for key in sorted(states)]


def caught_ages(configuration: Configuration, states: list[list[int]]) -> range:
    """The ages whose catches are fitted. SAM drops the catches at an age without an F."""
    catch = configuration.data.catch
    ages = [age for age in catch.observations.ages if any(age in state for state in states)]
    if not ages or len(ages) <= ages[-1] - ages[0]:
        what = "the ages of the catch that have an F are not one unbroken range"
        configuration.fail("keyLogFsta", what, "Use -1 only for the youngest or oldest ages.")
    observed = np.array(catch.observations.ages)[catch.is_observed.any(axis=0)].tolist()
    if dropped := [age for age in observed if age not in ages]:
        configuration.note("keyLogFsta", f"age {group_name(dropped)} has no F, so its catches are not used")
    return range(ages[0], ages[-1] + 1)


def random_walk(configuration: Configuration, states: list[list[int]]) -> Settings:
    stated = dict(zip(configuration.data.ages, configuration.matrix("keyVarF")[0].tolist(), strict=True))
    for ages in states:
        if stated[ages[0]] == NONE:
            configuration.fail("keyVarF", f"age {ages[0]} has an F, but no key here", "Give it one.")
        if len({stated[age] for age in ages}) > 1:
            text = f"ages {group_name(ages)} share an F, so as in SAM they have the key of the youngest"
            configuration.note("keyVarF", text)
    keys = dict(sorted((age, stated[ages[0]]) for ages in states for age in ages))
    [form] = configuration.codes("corFlag", [*_CORRELATIONS, _SEPARABLE], 1)
    if form == _SEPARABLE:
        configuration.refuse("corFlag", "a separable F (code 3)", "Use 0, 1, 2 or 4.")
    return {
        "ages": [group_name(ages) for ages in states],
        "sd": SharedKeys().by_ages(keys, f"fleets.{FISHERY}.f.random_walk.sd", _STEP_SD),
        **(_CORRELATIONS.get(form, {}) if len(states) > 1 else {}),
    }


def fbar_ages(configuration: Configuration) -> list[int]:
    first, last = configuration.integers("fbarRange", 2)
    ages = configuration.data.ages
    if not ages[0] <= first <= last <= ages[-1]:
        remedy = f"Give fbarRange a first and a last age from {span_name(ages)}."
        configuration.fail("fbarRange", f"{first} to {last} is not a range of the model's ages", remedy)
    return [first, last]


def catch_scaling(configuration: Configuration, ages: range) -> tuple[Settings | None, Settings]:
    """The multiplier of all ages, and those by groups of ages. Each is 1 over SAM's scale.

    A key becomes a block of years, so it must cover the same ages in years that follow one another.
    """
    blocks: dict[tuple[int, ...], list[Settings]] = {}
    for key, cells in sorted(_scaled_cells(configuration, ages).items(), key=lambda item: min(item[1])):
        years = sorted({year for year, _ in cells})
        group = tuple(sorted({age for _, age in cells}))
        if len(cells) != (years[-1] - years[0] + 1) * len(group):
            option = f"a catch scale (key {key}) that is not for the same ages in consecutive years"
            configuration.refuse("keyParScaledYA", option, "Give each run of years a key of its own.")
        block = {"first_year": years[0], "last_year": years[-1], "estimate": True}
        blocks.setdefault(group, []).append(block)
    scales = {group: {"value": 1.0, "estimate": False, "blocks": runs} for group, runs in blocks.items()}
    of_all_ages = scales.pop(tuple(ages), None)
    grouped = [age for group in scales for age in group]
    if len(grouped) > len(set(grouped)):
        option = "catch scales whose groups of ages overlap"
        configuration.refuse("keyParScaledYA", option, "Group the ages in the same way in every year.")
    return of_all_ages, {group_name(group): scale for group, scale in sorted(scales.items())}


def _scaled_cells(configuration: Configuration, ages: range) -> dict[int, list[tuple[int, int]]]:
    """The years and ages of the catches that each key scales."""
    [count] = configuration.integers("noScaledYears", 1)
    if count == 0:
        if len(configuration.numbers("keyScaledYears")):
            configuration.note("noScaledYears", "it is 0, so the years of keyScaledYears are not scaled")
        return {}
    years = configuration.integers("keyScaledYears")
    if len(years) != count or len(set(years)) != count:
        what = f"it is {count}, but keyScaledYears has {len(set(years))} distinct years among {len(years)}"
        configuration.fail("noScaledYears", what, "List each scaled year once, and give their number here.")
    data = configuration.data
    catch_years = data.catch.observations.years
    if unused := [year for year in years if year not in catch_years]:
        configuration.note("keyScaledYears", f"{group_name(unused)} has no catch to scale")
    cells: dict[int, list[tuple[int, int]]] = {}
    for year, keys in zip(years, configuration.matrix("keyParScaledYA", count).tolist(), strict=True):
        for age, key in zip(data.ages, keys, strict=True):
            if key != NONE and age in ages and year in catch_years:
                cells.setdefault(key, []).append((year, age))
    return cells
