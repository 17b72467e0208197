"""The model file's [reference_points], from the starter and forecast files."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.parameters import Setting, unless, without_none
from scal.files.ss3.starter import Starter

_F_MEASURES = ("biomass_rate", "biomass_rate", "numbers_rate", "sum", "mean_by_numbers", "mean")
_MSY_LIMIT = 3.0  # SS3 seeks MSY up to this multiple of the F at its biomass target


def relative_f(rates: np.ndarray, data: Data, control: Control) -> Setting:
    """From SS3's yearly rates by [fleet, season]."""
    if data.seasons > 1 and not control.fishing.uses_pope:
        rates = rates * data.calendar.durations
    by_fleet = zip(data.fleets, rates.tolist(), strict=True)
    return {fleet.name: own if data.seasons > 1 else own[0] for fleet, own in by_fleet if fleet.fishes}


def reference_points(
    starter: Starter, forecast: Forecast, data: Data, control: Control, findings: Findings
) -> Setting:
    spr, biomass = (
        target if 0 < target < 1 else None for target in (forecast.spr_target, forecast.biomass_target)
    )
    biomass = None if forecast.benchmarks == 2 else biomass
    proxies = {0: spr and "spr_target", 1: spr and "spr_target", 3: biomass and "biomass_target"}
    if forecast.benchmarks == 2:
        findings.notes.append("F0.1 is not among the fit's quantities: scal.reference_points gives it.")
    if forecast.msy_option != 2 and not proxies.get(forecast.msy_option):
        findings.notes.append(
            f"MSY is the peak of dead catch, not what MSY option {forecast.msy_option} asks for."
        )
    keeps_first = starter.curve_keeps_first_biology
    curve_varies = any(line.varies for line in control.recruitment.lines)
    if any(line.varies for line in (control.recruitment.level, *control.recruitment.shape)):
        findings.notes.append(
            "Reference points take the last year's R0 and steepness, as SS3 3.30.25 does whatever the "
            "benchmark years of the recruitment curve are."
        )
    groups = ("distribution", "movement", "female_fraction")
    distribution_varies = any(line.varies for group in groups for line in control.biology.shared[group])
    shares = forecast.relative_f
    ages = [age if 0 <= age <= data.plus_age - 2 else data.plus_age - 2 for age in starter.f_ages]
    if ages != list(starter.f_ages):
        findings.notes.append(
            f"F is the mean of ages {ages[0]} to {ages[1]}, as SS3 takes none above the plus age less 2."
        )
    return without_none(
        biology=forecast.biology,
        selectivity=forecast.selectivity,
        allocation=forecast.allocation if shares is None else None,
        distribution=unless(forecast.biology, forecast.distribution) if distribution_varies else None,
        relative_f=None if shares is None else relative_f(shares, data, control),
        spr_target=spr,
        biomass_target=biomass,
        msy_proxy=proxies.get(forecast.msy_option),
        msy_limit=_MSY_LIMIT
        if biomass and forecast.msy_option == 2 and not control.fishing.uses_pope
        else None,
        yield_of="dead_catch",
        curve_biology="first_year" if keeps_first and not curve_varies else None,
        target_biology="first_year" if keeps_first and starter.depletion_basis == 1 else None,
        f=_F_MEASURES[starter.f_reporting],
        f_ages=ages if starter.f_reporting >= 4 else None,
    )
