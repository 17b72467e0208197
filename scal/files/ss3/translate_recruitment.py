"""The model file's recruitment."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from scal.files.ss3.control_recruitment import CURVES, Recruitment
from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import ParameterLine, change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.phases import RECRUITMENT, REGIME
from scal.spec.recruitment import BiasCorrection

_ADDED_SPAWNERS = 0.1


def recruitment(control: Recruitment, data: Data, forecast: Forecast, parameters: Parameters) -> Setting:
    phases = parameters.phases
    weight = parameters.phases.weight(RECRUITMENT)
    _list_refusals(control, data, parameters)
    form, labels = CURVES[control.curve]
    level = "mean" if form == "mean" else "unfished"
    section: Setting = {"form": form, level: parameters.translate_log(control.level, ("recruitment", level))}
    for key, line in zip(labels, control.shape, strict=True):
        if key:
            section[key] = parameters.translate(
                line, ("recruitment", key), key in ("exponent", "shape", "power")
            )
    section["sd"] = parameters.translate(control.sd, ("recruitment", "sd"), positive=True)
    if form != "mean":
        section["initial_recruits"] = "equilibrium" if control.uses_initial_steepness else "unfished"
        section["added_spawners"] = _ADDED_SPAWNERS
    if control.deviation_option >= 3:
        section["deviations_from"] = "unfished"
    if control.deviation_option == 4 and weight > 0:
        section["sum_weight"] = phases.weight(REGIME)
    if control.regime.value or not parameters.is_fixed(control.regime):
        # SS3 would apply such a regime to the initial equilibrium.
        if control.regime.has_idle_code and not control.regime.varies:
            option = "a regime whose code of time variation does nothing"
            parameters.findings.refuse(control.regime.where, option, "Set that code to 0.")
        section["regime"] = parameters.translate(control.regime, ("recruitment", "regime"))
        if control.regime.varies and control.eras and weight > 0:
            section["initial_regime_weight"] = phases.weight(REGIME)

    last = data.years[-1]
    eras = {
        "early_deviations": (control.early, control.early.years, weight),
        "deviations": (control.main, control.main.years, weight),
        "late_deviations": (
            control.late,
            range(control.late.years.start, min(control.late.years.stop, last + 1)),
            control.late_weight,
        ),
        "forecast_deviations": (control.late, range(last + 1, control.late.years.stop), 1.0),
    }
    if control.is_autocorrelated and control.eras:
        section["autocorrelation"] = parameters.translate(
            control.autocorrelation, ("recruitment", "autocorrelation")
        )
        # SS3 then gives the late deviations both the autoregressive penalty and the plain one.
        series, years, late_weight = eras["late_deviations"]
        eras["late_deviations"] = series, years, 1.0
        section |= without_none(
            late_independent_weight=late_weight if years else None,
            late_follows="parameter" if control.deviation_option >= 3 else None,
        )
    deviations = {
        key: parameters.series(series, ("recruitment", key), years, era_weight)
        for key, (series, years, era_weight) in eras.items()
        if years and series.years
    }
    deviations.setdefault("deviations", {"first_year": last, "estimate": False, "weight": 0.0})
    if control.deviation_option == 1:
        deviations["deviations"]["sum_to_zero"] = True
    correction = _bias_correction(control, data, forecast, parameters)
    if form == "mean":
        correction = {"maximum": 0.0, "full_in_sampling": False}
    late = None if form == "survival" else _late_expectation(control, forecast)
    if form == "survival" and _late_expectation(control, forecast):
        parameters.findings.notes.append(
            "As in SS3, the forecast's base recruitment does not act on the survival-based curve."
        )
    return section | deviations | without_none(bias_correction=correction, late_expectation=late)


def implementation_error(control: Recruitment, forecast: Forecast, parameters: Parameters) -> Setting:
    """Entries of prior_only. The errors act only on SS3's forecast, but their penalty is in its objective."""
    if not control.implementation.years:
        return {}
    series = parameters.series(control.implementation, ("prior_only", "implementation_error", "deviations"))
    density = {"sd": forecast.implementation_sd, "component": "implementation_error"}
    deviations = {"form": "independent", "sd": 1.0, "density": density} | series
    return {"implementation_error": {"value": 0.0, "estimate": False, "deviations": deviations}}


def check_samples_in_changed_years(
    control: Recruitment, data: Data, frames: Mapping[str, pd.DataFrame], findings: Findings
) -> None:
    """After later spawning, SS3's new unfished equilibrium overwrites the numbers that a fishery samples."""
    for line in (control.level, *control.shape) if data.calendar.gone((data.spawning_month - 1) / 12) else ():
        years = change_years(line, data)
        if years and min(years) <= data.years[0]:
            years.add(data.years[0])
        for frame in (frame for frame in frames.values() if "timing" in frame):
            if (hit := frame["fitted"] & frame["timing"].isna() & frame["year"].isin(years)).any():
                option = "samples through a year of change in the recruitment curve, with later spawning"
                year = frame.loc[hit, "year"].min()
                remedy = f"SS3 leaves fishing out of those of {year}. Add 1000 to their month."
                findings.refuse(line.where, option, remedy)
                return


def _list_refusals(control: Recruitment, data: Data, parameters: Parameters) -> None:
    refuse = parameters.findings.refuse
    first = control.shape[0]
    if control.curve == 3 and first.varies and first.phase < 0 and first.value >= 0.999999:
        refuse(first.where, "varying a steepness that is fixed at 1")
    if any(_misses_changes(control.level, line, data) for line in control.shape):
        remedy = "SS3 then misses changes of R0. Let them change in the same years."
        refuse(control.level.where, "R0 and steepness that change in different years", remedy)
    if control.curve == 7 and (control.regime.value or not parameters.is_fixed(control.regime)):
        refuse(
            control.regime.where,
            "a regime with the survival-based curve",
            "SS3 leaves it out of the recruits.",
        )
    if control.curve == 7 and control.deviation_option >= 3:
        refuse(
            control.main.where,
            "deviation options 3 and 4 with the survival-based curve",
            "Use option 1 or 2.",
        )
    if control.is_autocorrelated and control.eras and not parameters.phases.weight(RECRUITMENT):
        refuse(
            control.autocorrelation.where, "autocorrelation under a recruitment lambda of 0", "Fix it at 0."
        )


def _misses_changes(level: ParameterLine, shape: ParameterLine, data: Data) -> bool:
    level_years = change_years(level, data)
    shape_years = change_years(shape, data)
    return bool(shape_years) and any(
        max(min(shape_years), data.years[0]) < year <= data.years[-1] for year in level_years - shape_years
    )


def _bias_correction(control: Recruitment, data: Data, forecast: Forecast, parameters: Parameters) -> Setting:
    """The bias correction: a ramp where that gives SS3's values, and otherwise a list of them."""
    cohorts = np.arange(data.years[0] - data.plus_age, data.years.stop + forecast.year_count)
    on_ramp = BiasCorrection.model_construct(ramp=control.ramp).shares(cohorts)
    bias = control.bias_adjustment(cohorts, on_ramp, data.years[-1])
    estimated = np.isin(
        cohorts,
        [year for era in control.eras if parameters.phases.estimation_phase(era) for year in era.years],
    )
    is_ramp = control.max_bias_adjustment >= 0 and control.ramp == sorted(control.ramp)
    if is_ramp and np.array_equal(
        bias, control.max_bias_adjustment * on_ramp * estimated * (cohorts <= data.years[-1])
    ):
        return {"ramp": control.ramp, "maximum": control.max_bias_adjustment}
    if np.array_equal(bias, estimated):
        return {"maximum": 1.0}
    first = int(np.argmax(bias != 0))
    return {"first_year": int(cohorts[first]), "values": np.trim_zeros(bias[first:], "b").tolist() or [0.0]}


def _late_expectation(control: Recruitment, forecast: Forecast) -> Setting | None:
    basis = ("curve", "curve", "unfished", "mean", "mean")[forecast.recruitment]
    if basis == "curve" and forecast.recruitment_factor == 1:
        return None
    first, last = forecast.recruitment_years
    return without_none(
        first_year=control.last_main + 1,
        basis=basis,
        multiplier=unless(1, forecast.recruitment_factor),
        mean_of={"first_year": first, "last_year": last} if basis == "mean" else None,
    )
