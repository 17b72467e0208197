"""A stock's Lowestoft files and SAM's configuration as a model, with the conventions of SAM 0.12."""

from __future__ import annotations

from pathlib import Path

from scal.files.lowestoft.configuration import Configuration
from scal.files.lowestoft.data import FISHERY, Data, Fleet, read_data
from scal.files.lowestoft.folder import stock_files
from scal.files.lowestoft.shared_keys import Settings
from scal.files.lowestoft.tables import model_tables
from scal.files.lowestoft.translate_fishing import (
    catch_scaling,
    caught_ages,
    f_states,
    fbar_ages,
    random_walk,
)
from scal.files.lowestoft.translate_observations import Observations
from scal.files.lowestoft.translate_recruitment import recruitment_and_survival
from scal.files.model_file import Draft
from scal.files.ss3.findings import Findings
from scal.spec.problems import InputError

_UNITS_NOTE = (
    "Lowestoft files state no units, so numbers are taken as thousands and weights as kg, which gives "
    "biomass in t. Spawning biomass is that of both sexes, as in SAM."
)


def read_lowestoft(source: Path) -> Draft:
    """From the folder, one of its tables, or the configuration to use."""
    findings = Findings()
    try:
        draft = _translated(source, findings)
    except InputError as error:
        raise InputError([*findings.problems(), *error.problems]) from None
    if findings.refusals:
        raise InputError(findings.problems())
    return draft


def _translated(source: Path, findings: Findings) -> Draft:
    files = stock_files(source, findings)
    data = read_data(files, findings)
    configuration = Configuration(files.configuration, data, findings)
    plus_groups = _plus_groups(configuration)
    states = f_states(configuration)
    caught = caught_ages(configuration, states)
    processes = recruitment_and_survival(configuration)
    has_curve = processes["recruitment"]["form"] not in ("random_walk", "mean")
    observations = Observations(configuration, caught, has_curve)
    fishery: Settings = {
        "kind": "fishery",
        "f": {"random_walk": random_walk(configuration, states)},
        "numbers_at_age": observations.numbers_at_age(data.catch),
    }
    multiplier, multipliers_by_ages = catch_scaling(configuration, caught)
    if multiplier:
        fishery["catch_multiplier"] = multiplier
    if multipliers_by_ages:
        fishery["numbers_at_age"]["catchability"] = multipliers_by_ages
    settings: Settings = {
        "name": files.name,
        "units": {"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
        "stock": _stock(data),
        "biology": {"combined": {}},
        **processes,
        "fleets": {FISHERY: fishery}
        | {fleet.name: _survey(fleet, observations) for fleet in data.fleets[1:]},
        "reference_points": {"f": "mean", "f_ages": fbar_ages(configuration)},
        "objective": {"lognormal_density": "of_log"},
    }
    if observations.has_linked_gaps:
        settings["objective"]["missing_numbers"] = "random_effects"
    tables = model_tables(data, caught, plus_groups, observations.weights_are_variances)
    folder = files.tables["cn"].parent
    return Draft(
        settings, tables, source=f"{folder}, translated setting", notes=(_UNITS_NOTE, *findings.notes)
    )


def _stock(data: Data) -> Settings:
    """The numbers at age set the model's years, unless another index goes beyond them."""
    stock: Settings = {"first_age": data.ages[0], "plus_age": data.ages[-1], "female_fraction": 1.0}
    for key, year in (("first_year", data.years[0]), ("last_year", data.years[-1])):
        if not any(fleet.is_by_age and year in fleet.observations.years for fleet in data.fleets):
            stock[key] = year
    return stock


def _survey(fleet: Fleet, observations: Observations) -> Settings:
    survey = {"kind": "survey", "timing": fleet.timing}
    if fleet.is_by_age:
        return survey | {"numbers_at_age": observations.numbers_at_age(fleet)}
    return survey | {"selectivity": {"form": "flat"}, "index": observations.index(fleet)}


def _plus_groups(configuration: Configuration) -> list[str]:
    """The surveys whose oldest age holds older ones of the model.

    The catch's flag is the stock's. Older configurations have that alone.
    """
    data = configuration.data
    key = "maxAgePlusGroup"
    flags = configuration.codes(key, (0, 1), 1, len(data.fleets))
    if not flags[0]:
        configuration.refuse(key, "a stock whose oldest age is not a plus group", "Set the first value to 1.")
    elif data.catch.observations.ages[-1] < data.ages[-1]:
        configuration.note(key, "as in SAM, the catch's oldest age does not hold the model's older ones")
    plus_groups = []
    for fleet, flag in zip(data.fleets[1:], flags[1:], strict=False):
        reaches_plus_age = fleet.observations.ages[-1] == data.ages[-1]
        if reaches_plus_age and flags[0] and not flag:
            what = f"'{fleet.name}' has the model's oldest age, but not as a plus group"
            configuration.fail(key, what, "Set its value to 1, as SAM requires, or remove that age from it.")
        if flag and fleet.is_by_age and not reaches_plus_age:
            plus_groups.append(fleet.name)
    return plus_groups
