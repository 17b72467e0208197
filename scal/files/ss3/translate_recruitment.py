"""The model file's recruitment."""

from __future__ import annotations

import numpy as np

from scal.files.ss3.control_recruitment import Recruitment
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.lines import Line, change_years
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.phases import RECRUITMENT, REGIME
from scal.spec.recruitment import BiasCorrection

_ADDED_SPAWNERS = 0.1


def recruitment(own: Recruitment, data: Data, forecast: Forecast, parameters: Parameters) -> Setting:
    phases, weight = parameters.phases, parameters.phases.weight(RECRUITMENT)
    if own.steepness.varies and own.steepness.phase < 0 and own.steepness.value >= 0.999999:
        parameters.findings.refuse(own.steepness.where, "varying a steepness that is fixed at 1")
    if _leaves_level_stale(own.level, own.steepness, data):
        remedy = "SS3 then misses changes of R0. Let them change in the same years."
        parameters.findings.refuse(own.level.where, "R0 and steepness that change in different years", remedy)
    found = {
        "form": "beverton_holt",
        "unfished": parameters.by_log(own.level, ("recruitment", "unfished")),
        "steepness": parameters.of(own.steepness, ("recruitment", "steepness")),
        "sd": parameters.of(own.sd, ("recruitment", "sd"), positive=True),
        "initial_recruits": "equilibrium" if own.starts_on_curve else "unfished",
        "added_spawners": _ADDED_SPAWNERS,
    }
    if own.regime.value or not parameters.is_fixed(own.regime):
        if (
            own.regime.has_idle_code and not own.regime.varies
        ):  # SS3 would apply it to the initial equilibrium
            option = "a regime whose code of time variation does nothing"
            parameters.findings.refuse(own.regime.where, option, "Set that code to 0.")
        found["regime"] = parameters.of(own.regime, ("recruitment", "regime"))
        if own.regime.varies and own.eras and weight > 0:
            found["initial_regime_weight"] = phases.weight(REGIME)

    last = data.years[-1]
    eras = {
        "early_deviations": (own.early, own.early.years, weight),
        "deviations": (own.main, own.main.years, weight),
        "late_deviations": (
            own.late,
            range(own.late.years.start, min(own.late.years.stop, last + 1)),
            own.late_weight,
        ),
        "forecast_deviations": (own.late, range(last + 1, own.late.years.stop), 1.0),
    }
    deviations = {
        key: parameters.series(series, ("recruitment", key), years, own_weight)
        for key, (series, years, own_weight) in eras.items()
        if years and series.years
    }
    deviations.setdefault("deviations", {"first_year": last, "estimate": False, "weight": 0.0})
    if own.kind == 1:
        deviations["deviations"]["sum_to_zero"] = True
    correction = _bias_correction(own, data, forecast, parameters)
    return (
        found | deviations | without_none(bias_correction=correction, late_expectation=_late(own, forecast))
    )


def _leaves_level_stale(level: Line, steepness: Line, data: Data) -> bool:
    own, others = change_years(level, data), change_years(steepness, data)
    return bool(others) and any(
        max(min(others), data.years[0]) < year <= data.years[-1] for year in own - others
    )


def _bias_correction(own: Recruitment, data: Data, forecast: Forecast, parameters: Parameters) -> Setting:
    """As a ramp where that gives SS3's values, and else as a list of them."""
    cohorts = np.arange(data.years[0] - data.plus_age, data.years.stop + forecast.count)
    on_ramp = BiasCorrection.model_construct(ramp=own.ramp).shares(cohorts)
    bias = own.bias(cohorts, on_ramp, data.years[-1])
    estimated = np.isin(
        cohorts, [year for era in own.eras if parameters.phases.of(era) for year in era.years]
    )
    is_ramp = own.most_bias >= 0 and own.ramp == sorted(own.ramp)
    if is_ramp and np.array_equal(bias, own.most_bias * on_ramp * estimated * (cohorts <= data.years[-1])):
        return {"ramp": own.ramp, "maximum": own.most_bias}
    if np.array_equal(bias, estimated):
        return {"maximum": 1.0}
    first = int(np.argmax(bias != 0))
    return {"first_year": int(cohorts[first]), "values": np.trim_zeros(bias[first:], "b").tolist() or [0.0]}


def _late(own: Recruitment, forecast: Forecast) -> Setting | None:
    basis = ("curve", "curve", "unfished", "mean", "mean")[forecast.recruitment]
    if basis == "curve" and forecast.recruitment_factor == 1:
        return None
    first, last = forecast.recruitment_years
    return without_none(
        first_year=own.last_main + 1,
        basis=basis,
        multiplier=unless(1, forecast.recruitment_factor),
        mean_of={"first_year": first, "last_year": last} if basis == "mean" else None,
    )
