"""The model file's recruitment."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import ParameterLine, change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.phases import RECRUITMENT, REGIME
from scal.spec.recruitment import BiasCorrection

_ADDED_SPAWNERS = 0.1


def recruitment(control: Recruitment, data: Data, forecast: Forecast, parameters: Parameters) -> Setting:
    phases = parameters.phases
    weight = parameters.phases.weight(RECRUITMENT)
    if control.steepness.varies and control.steepness.phase < 0 and control.steepness.value >= 0.999999:
        parameters.findings.refuse(control.steepness.where, "varying a steepness that is fixed at 1")
    if _misses_changes_of_r0(control.level, control.steepness, data):
        remedy = "SS3 then misses changes of R0. Let them change in the same years."
        parameters.findings.refuse(
            control.level.where, "R0 and steepness that change in different years", remedy
        )
    section = {
        "form": "beverton_holt",
        "unfished": parameters.translate_log(control.level, ("recruitment", "unfished")),
        "steepness": parameters.translate(control.steepness, ("recruitment", "steepness")),
        "sd": parameters.translate(control.sd, ("recruitment", "sd"), positive=True),
        "initial_recruits": "equilibrium" if control.uses_initial_steepness else "unfished",
        "added_spawners": _ADDED_SPAWNERS,
    }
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
    deviations = {
        key: parameters.series(series, ("recruitment", key), years, era_weight)
        for key, (series, years, era_weight) in eras.items()
        if years and series.years
    }
    deviations.setdefault("deviations", {"first_year": last, "estimate": False, "weight": 0.0})
    if control.deviation_option == 1:
        deviations["deviations"]["sum_to_zero"] = True
    correction = _bias_correction(control, data, forecast, parameters)
    return (
        section
        | deviations
        | without_none(bias_correction=correction, late_expectation=_late_expectation(control, forecast))
    )


def _misses_changes_of_r0(level: ParameterLine, steepness: ParameterLine, data: Data) -> bool:
    level_years = change_years(level, data)
    steepness_years = change_years(steepness, data)
    return bool(steepness_years) and any(
        max(min(steepness_years), data.years[0]) < year <= data.years[-1]
        for year in level_years - steepness_years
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
