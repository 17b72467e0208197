"""Warnings on the advice of a model with ages: of recruitment, later years, discards and size limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scal.advice.age_assumptions import (
    autocorrelation,
    fitted_deviations,
    has_spread,
    projected_autocorrelation,
)
from scal.advice.ending_effects import ending_effects
from scal.advice.member import Member
from scal.advice.notes import CATCH_WORDS
from scal.diagnostics.msy import recruitment_curve_bias
from scal.engine.later_years import changed_biology, changed_gears, changed_recruitment
from scal.engine.projected_recruitment import resampled_years
from scal.results.result import fit_of
from scal.spec.allocation import reference_allocation_warning
from scal.spec.last_catch import is_last_year_open, unknown_last_catches
from scal.spec.next_year import surveyed_deviation
from scal.spec.periods import Years, span_text
from scal.spec.problems import listing

_RECENT_YEARS = (5, 10)
# Recent recruits depart from the projection beyond two standard errors, held within these factors.
_MIN_FACTOR = 1.25
_MAX_FACTOR = 2.5
_LEVEL_TOLERANCE = 1.1  # the factor by which future recruitment may differ from the reference points'


def cautions(member: Member, is_projected: bool) -> Iterator[str]:
    spec = member.spec
    if text := reference_allocation_warning(spec.settings, spec.tables["catch"], spec.years):
        yield text
    if is_projected:
        yield from recruitment_cautions(member)
        yield from _of_later_years(member)
        yield from _of_catch(member)
        yield from _of_multipliers(member)
        yield from _of_last_year(member)


def recruitment_cautions(member: Member) -> Iterator[str]:
    yield from _of_recruitment(member)
    yield from _of_deviations(member)
    yield from _of_autocorrelation(member)


def _of_recruitment(member: Member) -> Iterator[str]:
    """Where the level of past recruitment is not the one that is projected."""
    spec = member.spec
    section = spec.settings.projection
    if section.recruitment == "curve" and (bias := recruitment_curve_bias(fit_of(member.run))):
        yield (
            f"{bias}, on which future recruits are centred. Once these matter, "
            'set projection.recruitment = "deviations".'
        )
    residuals = np.median(member.recruitment["residuals"], axis=0)
    sd = np.median(member.recruitment["sd"])
    main = spec.settings.recruitment.eras(spec.years, 0)["deviations"]
    last = min(max(main.stop, spec.years[0] + 1), spec.years.stop)
    for years in (range(max(last - count, spec.years[0]), last) for count in _RECENT_YEARS):
        mean = residuals[np.isin(spec.years, years)].mean()
        error = sd * np.sqrt(
            np.mean(projected_autocorrelation(member) ** np.abs(np.subtract.outer(years, years)))
        )
        if abs(mean) > np.clip(2 * error, np.log(_MIN_FACTOR), np.log(_MAX_FACTOR)):
            yield (
                f"the recruits of {span_text(years)} were {np.exp(mean):.2g} times what the projection "
                f"expects of their spawners. To see the risks if that lasts, set projection.recruitment = "
                f'"recruits" and projection.recruitment_years = [{years[0]}, {years[-1]}].'
            )
            break
    ratio = np.median(member.recruitment["level"][:, -1] / member.recruitment["reference_level"])
    if section.recruitment == "curve" and abs(np.log(ratio)) > np.log(_LEVEL_TOLERANCE):
        yield (
            f"future recruitment settles at {ratio:.2g} times the level of the reference points. "
            "If that is not meant, give projection.regime and reference_points.regime the same years."
        )


def _of_deviations(member: Member) -> Iterator[str]:
    """Where future recruits vary less, or more independently, than the fitted ones."""
    if member.is_deterministic:
        return
    spec = member.spec
    section = spec.settings.projection
    fitted = fitted_deviations(member)
    sd = float(np.median(member.recruitment["sd"]))
    if section.recruitment != "curve" and sd < 1e-6:
        years = span_text(resampled_years(spec))
        yield f"what is resampled from {years} does not vary, so future recruitment has no uncertainty."
    if not has_spread(fitted):
        return
    error = 2 / np.sqrt(len(fitted))  # two standard errors of an autocorrelation
    remedies = {}
    if section.recruitment == "curve" and fitted.std() > sd * (1 + max(error / np.sqrt(2), 0.15)):
        remedies["recruitment_sd"] = fitted.std()
    if abs(autocorrelation(fitted) - projected_autocorrelation(member)) > max(error, 0.2):
        remedies["autocorrelation"] = np.clip(autocorrelation(fitted), -0.99, 0.99)
    if keys := " and ".join(f"projection.{key} = {value:.2f}" for key, value in remedies.items()):
        yield (
            f"its fitted recruitment deviations have SD {fitted.std():.2g} and autocorrelation "
            f"{autocorrelation(fitted):.2f}, but the projected ones {sd:.2g} and "
            f"{projected_autocorrelation(member):.3g}, so the risks may be wrong. Try {keys}."
        )
    estimated = {
        year
        for entry in spec.entries
        if entry.multiplies and entry.estimate and entry.axis == "year"
        for year in entry.coordinates
    }
    last_estimated = max((year for year in estimated if year < spec.years.stop), default=spec.years[-1])
    if known := range(last_estimated + 1, spec.years.stop):
        yield (
            f"the recruits of {span_text(known)} have no estimated deviations, so the risks take them as "
            "known. Estimate deviations up to the last year."
        )


def _of_later_years(member: Member) -> Iterator[str]:
    """Where the model's changes in later years are overridden, or one year's effect is made permanent."""
    spec = member.spec
    section = spec.settings.projection
    overridden = {
        "biology": isinstance(section.biology, Years) and changed_biology(spec),
        "selectivity": isinstance(section.selectivity, Years) and changed_gears(spec, None),
        "regime": isinstance(section.regime, Years) and changed_recruitment(spec, None),
        "recruitment": section.recruitment == "recruits" and changed_recruitment(spec, None),
    }
    for key in (key for key, changes in overridden.items() if changes):
        yield f"projection.{key} takes the place of the changes that the model dates after {spec.years[-1]}."
    yield from ending_effects(spec)
    late = spec.settings.recruitment.late_expectation
    if late and late.basis != "curve" and isinstance(section.regime, Years):
        yield "projection.regime takes the place of recruitment.late_expectation."
    yearly = [
        name
        for name, parameter in spec.parameters.items()
        if name.startswith("recruitment.") and (parameter.covariate or parameter.deviations)
    ]
    is_held = changed_recruitment(spec, "forecast") != changed_recruitment(spec, None)
    if yearly and is_held and section.regime is None and section.recruitment != "recruits":
        yield (
            f"{listing(yearly)} changes from year to year, and keeps its value of {spec.years[-1]} for good. "
            "Set projection.regime to the years to average."
        )
    estimates = fit_of(member.run).parameters.query("estimated")["estimate"]
    if surveyed_deviation(spec):
        estimates = estimates.drop(f"recruitment.forecast_deviations[{spec.years.stop}]", errors="ignore")
    if (estimates[estimates.index.str.startswith("recruitment.forecast_deviations[")].abs() > 0.01).any():
        yield "its estimated forecast deviations are not used. Future recruitment is drawn afresh."


def _of_autocorrelation(member: Member) -> Iterator[str]:
    settings = member.spec.settings
    is_drawn = settings.projection.recruitment == "curve" and not member.is_deterministic
    if is_drawn and settings.recruitment.autocorrelation and settings.projection.autocorrelation == 0:
        yield (
            "its recruitment is fitted with autocorrelation, but projected with none. "
            'To continue it, set projection.autocorrelation = "fitted".'
        )


def _of_last_year(member: Member) -> Iterator[str]:
    spec = member.spec
    last = spec.years[-1]
    is_open = is_last_year_open(spec)
    if (unknown := unknown_last_catches(spec)) and not (
        is_open and spec.settings.projection.intermediate_year
    ):
        remedy = "set projection.intermediate_year" if is_open else "put it in the table catch"
        yield (
            f"the catch of {listing(unknown)} in {last} is unknown, so F there follows its random walk, and "
            f"the alternatives start in {last + 1}. If you can foresee that catch, {remedy}."
        )


def _of_multipliers(member: Member) -> Iterator[str]:
    if names := [
        name
        for name, fishery in member.spec.settings.fisheries.items()
        if fishery.catch_multiplier or (fishery.numbers_at_age and fishery.numbers_at_age.catchability)
    ]:
        yield (
            f"the reported catch of {listing(names)} is a multiple of the true catch. "
            "Catches in advice are true ones: multiply them by catch_multiplier "
            "before comparing them with reported catches."
        )


def _of_catch(member: Member) -> Iterator[str]:
    settings = member.spec.settings
    catch_of = settings.projection.catch_of or "landings"
    yield_of = settings.reference_points.yield_of
    if settings.has_discards and catch_of != yield_of:
        yield (
            f"the catches here are {CATCH_WORDS[catch_of]}, but MSY and other yields are "
            f'{CATCH_WORDS[yield_of]}. To compare them, set projection.catch_of = "{yield_of}".'
        )
    if settings.projection.size_limits and not settings.fishing.by_length:
        yield "projection.size_limits has no effect, as fishing.by_length is false."
    elif limits := settings.projection.size_limits:
        ways = {limits.by or fleet.retention.by for fleet in settings.fisheries.values() if fleet.retention}
        if "mean_length" in ways:
            yield (
                "size limits act at each age's mean length, so a change matters only if it "
                'passes one. Set projection.size_limits.by = "length" to see smaller changes.'
            )
