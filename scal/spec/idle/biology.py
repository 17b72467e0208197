"""Keys of an age-structured model's stock, biology and recruitment that have no effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from scal.spec.biology import Fecundity, Size
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.mortality import by_age
from scal.spec.selectivity import Mirror

if TYPE_CHECKING:
    from scal.spec.model import Spec


def idle_in_biology(spec: Spec) -> Iterator[Idle]:
    yield from _sizes(spec)
    yield from _bins(spec)
    yield from _schedules(spec)
    yield from _recruitment(spec)


def _uses_weight_at_length(spec: Spec) -> bool:
    return (
        "weight_at_age" not in spec.tables
        or isinstance(spec.settings.spawning.fecundity, Fecundity)
        or any(fleet.sizes and fleet.sizes.by == "weight" for fleet in spec.settings.fleets.values())
        or any(
            "measure" in series.rows and (series.rows["measure"] == "weight").any() for series in spec.series
        )
    )


def _uses_lengths(spec: Spec) -> bool:
    settings = spec.settings
    curves = [fleet.selectivity for fleet in settings.fleets.values() if fleet.selectivity]
    return (
        _uses_weight_at_length(spec)
        or bool(settings.maturity and settings.maturity.by != "age")
        or any(
            fleet.sizes or (fleet.retention and fleet.retention.by != "age")
            for fleet in settings.fleets.values()
        )
        or any(biology.lorenzen or biology.mortality_by_maturity for _, biology in settings.biologies)
        or any(
            curve.by != "age" and (curve.form != "flat" or bool(curve.minimum or curve.maximum))
            for curve in curves
            if not isinstance(curve, Mirror)
        )
        or any("length" in series.rows or "measure" in series.rows for series in spec.series)
        or any(series.rows[["min_length", "max_length"]].notna().any(axis=None) for series in spec.series)
    )


def _settles_in_the_year(spec: Spec) -> bool:
    return any(settlement.timing for settlement in (spec.settings.recruitment.settlements or {}).values())


def _uses_normal_cdf_elsewhere(spec: Spec) -> bool:
    """Apart from the age-length key."""
    has_trend = any(parameter.trend for parameter in spec.parameters.values())
    return (
        "ageing_error" in spec.tables
        or bool(spec.settings.ageing_error or spec.settings.sex_change)
        or has_trend
    )


def _sizes(spec: Spec) -> Iterator[Idle]:
    settings = spec.settings
    size = spec.settings.size
    if not _uses_lengths(spec):
        reason = "weights come from the table weight_at_age, and nothing else is by length"
        for sex, biology in settings.biology.items():
            yield from unless_default(f"biology.{sex}", biology, ["growth", "weight"], reason)
        yield from unless_default("stock", settings.stock, ["length_bins"], reason)
        keys = [key for key in Size.model_fields if key != "steps_per_year" or not _settles_in_the_year(spec)]
        yield from unless_default("size", size, keys, reason)
        if not _uses_normal_cdf_elsewhere(spec):
            yield from unless_default("objective", settings.objective, ["normal_cdf"], reason)
        return
    if not _uses_weight_at_length(spec):
        reason = "weights come from the table weight_at_age"
        for sex, biology in settings.biology.items():
            yield from unless_default(f"biology.{sex}", biology, ["weight"], reason)
        yield from unless_default("size", size, ["weight_by"], reason)
    growth = (name for name in spec.parameters if ".growth." in name or name == "size.cohort_growth")
    if not any((spec.parameters[name].log or spec.parameters[name]).varies for name in growth):
        yield from unless_default("size", size, ["varying_growth", "cohort_growth"], "growth does not vary")
    has_own_bins = any(
        getattr(series.options, "bins", None) for series in spec.series if "age" not in series.rows
    )
    if not (settings.stock.sample_length_bins or has_own_bins):
        yield from unless_default("size", size, ["binning"], "the data have the model's own bins")
    if size.plus_group == "at_plus_age":
        yield from unless_default("size", size, ["plus_group_decay"], 'size.plus_group is "at_plus_age"')
    if size.key == "density" and not _uses_normal_cdf_elsewhere(spec):
        yield from unless_default("objective", settings.objective, ["normal_cdf"], 'size.key is "density"')


def _bins(spec: Spec) -> Iterator[Idle]:
    for axis in ("length", "age"):
        binned = [series for series in spec.series if axis in series.rows]
        if all(getattr(series.options, "bins", None) for series in binned):
            reason = f"each series by {axis} has its own bins" if binned else f"no data are by {axis}"
            yield from unless_default("stock", spec.settings.stock, [f"sample_{axis}_bins"], reason)


def _schedules(spec: Spec) -> Iterator[Idle]:
    for sex, biology in spec.settings.biology.items():
        keys = by_age(biology.natural_mortality_at_age) if biology.natural_mortality_at_age else {}
        for key, unit_vector in zip(keys.values(), np.eye(len(keys)), strict=True):
            if (
                biology.mortality_ages == "calendar"
                and not np.interp(spec.ages, list(keys), unit_vector).any()
            ):
                yield Idle(f"biology.{sex}.natural_mortality_at_age.{key}", "no age of the model takes it")
        if not _settles_in_the_year(spec):
            yield from unless_default(
                f"biology.{sex}", biology, ["mortality_ages"], "recruits settle on the first day"
            )
    used = {name for series in spec.series for name in series.rows["ageing_error"]}
    for name in (name for name in spec.settings.ageing_error or () if name not in used):
        yield Idle(f"ageing_error.{name}", "no sample names it")
    maturity = spec.settings.maturity
    if maturity and maturity.by == "age" and maturity.values:
        for age, value in zip(spec.ages, maturity.values, strict=True):
            if value and age < maturity.first_age:
                reason = f"maturity.first_age is {maturity.first_age}, and younger fish do not spawn"
                yield Idle(f"maturity.values at age {age}", reason)


def _recruitment(spec: Spec) -> Iterator[Idle]:
    section = spec.settings.recruitment
    regime = section.regime and spec.parameters[section.regime.same_as or "recruitment.regime"]
    if not (regime and (regime.log or regime).varies):
        reason = "recruitment.regime does not change in time"
        yield from unless_default("recruitment", section, ["initial_regime_weight"], reason)
    settlements = section.settlements or {}
    if len(settlements) == 1:
        for key, settlement in settlements.items():
            yield from unless_default(
                f"recruitment.settlements.{key}", settlement, ["log_share"], "it is the only settlement"
            )
    if all((settlement.age or 0) <= spec.ages[0] + 1 for settlement in settlements.values()):
        reason = "no year class waits more than a year to settle"
        yield from unless_default("recruitment", section, ["starts_with_unsettled"], reason)
    if section.initial_numbers and hasattr(section, "initial_recruits"):
        reason = "initial_numbers takes the place of the equilibrium"
        yield from unless_default("recruitment", section, ["initial_recruits"], reason)
    for year in section.sd_multipliers or ():
        if int(year) > spec.years[-1] + spec.settings.stock.forecast_years:
            yield Idle(f"recruitment.sd_multipliers.{year}", "the model has none of those years")
    if not section.late_deviations:
        yield from unless_default(
            "recruitment", section, ["late_independent_weight"], "there are no late deviations"
        )
    if not (section.autocorrelation and section.deviations_from == "unfished"):
        reason = 'it goes with autocorrelation and deviations_from = "unfished"'
        yield from unless_default("recruitment", section, ["late_follows"], reason)
    last = spec.years[-1] + max(spec.settings.stock.forecast_years, 1)
    if section.late_expectation and section.late_expectation.first_year > last:
        yield Idle("recruitment.late_expectation", "the model has none of those years")
    correction = section.bias_correction
    name = "recruitment.bias_correction"
    if correction is None or spec.settings.process_error:
        return
    series = [entry for entry in spec.entries if entry.multiplies and entry.estimate]
    if series and all(entry.random for entry in series):
        reason = "random deviations take the whole correction"
        yield from unless_default(name, correction, ["ramp", "maximum"], reason)
        if correction.values is not None:
            yield Idle(f"{name}.values in the years of the deviations", reason)
    elif correction.values is not None:
        yield from unless_default(name, correction, ["maximum"], "the listed values take its place")
        first = spec.years[0] - len(spec.ages) + 1
        listed_from = correction.first_year or 0
        if any(
            value and not first <= year <= last for year, value in enumerate(correction.values, listed_from)
        ):
            yield Idle(f"{name}.values outside {first}-{last}", "the model has none of those years")
    elif not series:
        yield Idle(f"{name} in the fit", "it corrects estimated deviations, and there are none")
