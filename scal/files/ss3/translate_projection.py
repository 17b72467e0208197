"""The model file's [projection]: the assumptions of SS3's forecast, without its catches and harvest rule."""

from __future__ import annotations

from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import MORTALITY, RECRUIT_SHARES, Forecast
from scal.files.ss3.parameters import Setting, without_none
from scal.files.ss3.translate_reference_points import relative_f


def projection(forecast: Forecast, data: Data, control: Control) -> Setting:
    """In SS3 a block, covariate or deviation ends at its stated year, even if that is the model's last."""
    recruitment = control.recruitment.lines
    others = [line for lines in control.families.values() for line in lines if line not in recruitment]
    gear_follows_dates = forecast.option > 0 and any(line.varies for line in others)
    recruitment_follows_dates = forecast.year_count > 0 and any(line.varies for line in recruitment)
    biology_varies = any(line.varies for line in control.biology.lines)
    shared = control.biology.shared
    shares_vary = any(line.varies for line in (*shared["distribution"], *shared["female_fraction"]))
    section = without_none(
        biology="forecast" if forecast.option > 0 and biology_varies else None,
        natural_mortality=forecast.averaged.get(MORTALITY),
        distribution=forecast.averaged.get(RECRUIT_SHARES) if shares_vary else None,
        selectivity=forecast.later_selectivity or ("forecast" if gear_follows_dates else None),
        regime="forecast" if recruitment_follows_dates else None,
        allocation=forecast.later_allocation,
    )
    is_alone = sum(fleet.fishes for fleet in data.fleets) == 1
    if forecast.later_relative_f is None or (is_alone and data.seasons == 1):
        return section if is_alone else section | {"split": "f"}
    return section | {"relative_f": relative_f(forecast.later_relative_f, data, control)}
