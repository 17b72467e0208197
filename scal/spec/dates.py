"""How blocks, covariates, deviations and size limits extend beyond the model's last year."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

from scal.spec.lookups import covariate
from scal.spec.model import Spec
from scal.spec.periods import Period

Afterwards = Literal["as_dated", "continued"]
"""What happens to an effect that ends in the model's last year: it ends ("as_dated"), or keeps its value of
that year ("continued"). An effect that is dated in later years always applies in those years."""

_MAX_LATER_YEARS = 1102  # the longest interim period plus the longest projection


def afterwards_of(setting: object) -> Afterwards:
    """Under a key of [projection] that takes years or "forecast"."""
    return "as_dated" if setting == "forecast" else "continued"


def biology_afterwards(spec: Spec) -> Afterwards:
    return afterwards_of(spec.settings.projection.biology)


def with_continued_biology(spec: Spec) -> Spec:
    """For a fit that observes the year after the last, whose objective [projection] must not change."""
    projection = spec.settings.projection.model_copy(update={"biology": None})
    return dataclasses.replace(spec, settings=spec.settings.model_copy(update={"projection": projection}))


def last_date(periods: Sequence[Period]) -> float:
    """The last year that any of the periods states."""
    years = (year for period in periods for year in period.span if math.isfinite(year))
    return max(years, default=-math.inf)


def held_from(spec: Spec, date: float, afterwards: Afterwards | None) -> float:
    """The year from which an effect is held constant, or infinity. `date` is the last year that it states."""
    return spec.years[-1] if afterwards == "continued" and date <= spec.years[-1] else math.inf


def periods_held_from(spec: Spec, periods: Sequence[Period], afterwards: Afterwards | None) -> float:
    """As `held_from`. A period that ends in the last forecast year is held too, as nothing follows it."""
    date = last_date(periods)
    end = spec.years[-1] + spec.settings.stock.forecast_years
    return min(held_from(spec, date, afterwards), end if afterwards and date == end else math.inf)


def later_years(spec: Spec) -> range:
    """From the year after the model's last to the first year from which all dated effects are constant."""
    settings = spec.settings
    dates: list[float] = [spec.years[-1] + settings.stock.forecast_years]
    for parameter in spec.parameters.values():
        dates.append(last_date(parameter.blocks))
        if parameter.covariate:
            dates.append(covariate(spec.tables, parameter.covariate.name).index[-1])
    for fleet in settings.fleets.values():
        if fleet.retention and fleet.retention.size_limits:
            dates.append(last_date(fleet.retention.size_limits))
    if late := settings.recruitment.late_expectation:
        dates.append(late.first_year)
    return range(spec.years.stop, int(max(dates)) + 2)[:_MAX_LATER_YEARS]
