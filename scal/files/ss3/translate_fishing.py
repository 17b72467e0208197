"""The model file's [fishing], and each fishery's catch, Fs and initial F."""

from __future__ import annotations

import pandas as pd

from scal.files.ss3 import phases
from scal.files.ss3.control import Control
from scal.files.ss3.control_fishing import ALWAYS_HYBRID
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.lines import change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.starter import Starter
from scal.spec.f_parameters import entry_name
from scal.spec.section import KeyPath

_ADDED_SHARE = 0.1
_MIN_F = 1e-12


def fishing(starter: Starter, data: Data, control: Control, parameters: Parameters) -> Setting:
    section = control.fishing
    weight = parameters.phases.weight
    if section.uses_pope:
        method = without_none(method="pope", shortfall_weight=unless(1, weight(phases.CRASH)))
    else:
        method = {"method": "hybrid", "steps": section.tuning_steps - 1}
    method["max_f"] = section.max_f
    if section.ballpark_year < data.years[0] or not weight(phases.BALLPARK):
        return method
    ages = [data.plus_age // 2] * 2
    if starter.f_reporting in (4, 5):
        ages = [age if 0 <= age <= data.plus_age - 2 else data.plus_age - 2 for age in starter.f_ages]
    is_late = [
        data.season_of(month) and ages[0] <= age <= ages[1] for month, age in control.structure.settlements
    ]
    if any(is_late) and not section.uses_pope:
        option = "a ballpark F over an age that settles after the first season"
        parameters.findings.refuse(section.ballpark_at, option, "SS3 counts those recruits as survivors.")
    parameters.origins["fishing", "ballpark"] = section.ballpark_at
    ballpark = without_none(
        year=section.ballpark_year,
        f=section.ballpark_f,
        measure="sum" if section.uses_pope else "mean" if starter.f_reporting == 5 else None,
        ages=None if section.uses_pope else ages,
        weight=unless(1, weight(phases.BALLPARK)),
    )
    return method | {"ballpark": ballpark}


def fishery(
    number: int, data: Data, control: Control, catch: pd.DataFrame, parameters: Parameters
) -> Setting:
    fleet = data.fleets[number]
    path: KeyPath = ("fleets", fleet.name)
    weight = parameters.phases.weight
    # Under Pope's approximation no catch has a likelihood, and nor has a bycatch fleet's.
    is_fitted = not (control.fishing.uses_pope or fleet.is_bycatch)
    section = without_none(
        kind="fishery",
        catch_in="numbers" if fleet.in_numbers else None,
        catch_weight=0.0
        if fleet.is_bycatch
        else unless(1, weight(phases.CATCH, number))
        if is_fitted
        else None,
        catch_multiplier=_multiplier(number, data, control, parameters) if fleet.has_multiplier else None,
        f=_f(number, data, control, parameters),
        bycatch=_bycatch(number, data) if fleet.is_bycatch else None,
    )
    for season in range(1, data.seasons + 1):
        if not (line := control.fishing.initial_f.get((number, season))):
            continue
        own = section
        keys: KeyPath = ("initial_f", "initial_catch")
        if data.seasons > 1:
            own = section.setdefault("initial_seasons", {}).setdefault(str(season), {})
            path = ("fleets", fleet.name, "initial_seasons", str(season))
            keys = ("f", "catch")
        own[str(keys[0])] = parameters.translate(line, (*path, keys[0]))
        row = catch[(catch[["year", "season", "fleet"]] == [INITIAL, season, fleet.name]).all(axis=1)].iloc[0]
        parameters.origins[*path, keys[1]] = f"{data.source}, line {row['line']}"
        if is_fitted and row["catch"] > 0:
            own[str(keys[1])] = without_none(
                value=row["catch"],
                log_sd=row["log_sd"],
                weight=unless(1, weight(phases.INITIAL_CATCH, number)),
            )
    return section


def _multiplier(number: int, data: Data, control: Control, parameters: Parameters) -> Setting | float:
    fleet = data.fleets[number]
    lines = control.biology.shared["multipliers"]
    line = lines[[other for other in data.fleets if other.has_multiplier].index(fleet)]

    # SS3 computes the multipliers in the years of any one's effects, and gives other years the first year's.
    computed = {year for other in lines for year in change_years(other, data)}
    computed |= {year for other in lines for years, _ in other.blocks for year in years}
    differs_at_first = data.years[0] in change_years(line, data) or any(
        data.years[0] in years for years, _ in line.blocks
    )
    missed = set(data.years[1:]) - computed
    if (
        line.deviations
        and line.link > 20
        and (later := [y for y in missed if y > line.deviations[1].years[-1]])
    ):
        option = "a catch multiplier that keeps its last deviation"
        parameters.findings.refuse(line.where, option, f"SS3 uses the first year's value in {min(later)}.")
    if differs_at_first and missed:
        option = "a catch multiplier that departs from its base in the first year, and later returns to it"
        parameters.findings.refuse(line.where, option, f"SS3 uses the first year's value in {min(missed)}.")
    return parameters.translate(line, ("fleets", fleet.name, "catch_multiplier"), positive=True)


def _f(number: int, data: Data, control: Control, parameters: Parameters) -> Setting | None:
    """SS3 solves for an F until its phase. Here it is a parameter from the start, which the catch gives."""
    section = control.fishing
    fleet = data.fleets[number]
    rates = [rate for rate in section.rates if rate.fleet == number]
    values = {}
    fixed_years: list[int | str] = []
    solved_years: list[int | str] = []
    for rate in rates:
        phase = parameters.phases.estimation_phase(rate)
        date = rate.year if data.seasons == 1 else data.calendar.label(rate.year, rate.season - 1)
        is_given = rate.phase <= 1 or (section.has_par_values and rate.phase < ALWAYS_HYBRID)
        if not (phase or is_given):
            solved_years.append(date)
            continue
        if is_given:
            values[str(date)] = min(max(rate.value, _MIN_F), section.max_f)
        if phase:
            label = f"F_fleet_{number + 1}_YR_{rate.year}_s_{rate.season}"
            entry = entry_name(fleet.name, rate.season - 1 if data.seasons > 1 else None)
            parameters.alias(f"{entry}[{rate.year}]", label, rate.par_key)
        else:
            fixed_years.append(date)
    if len(solved_years) == len(rates):
        return None
    parameters.origins["fleets", fleet.name, "f"] = section.where
    return without_none(
        value=values or None,
        added_share=_ADDED_SHARE,
        fixed_years=fixed_years or None,
        solved_years=solved_years or None,
    )


def _bycatch(number: int, data: Data) -> Setting:
    _, in_yield, basis, first, last, _ = data.bycatch.values[data.bycatch.values[:, 0] == number + 1][
        -1
    ].tolist()
    years = {"first_year": max(int(first), data.years[0]), "last_year": min(int(last), data.years[-1])}
    return without_none(f={2: first, 3: years}.get(int(basis)), in_yield=False if in_yield == 2 else None)
