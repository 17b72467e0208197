"""Why a model's forecast cannot be run. None of this keeps the model from being fitted."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scal.spec.advice import Projection, yearly_totals
from scal.spec.forecast import MAX_YEARS, Forecast, by_year
from scal.spec.periods import Years
from scal.spec.problems import Problem, suggest

if TYPE_CHECKING:
    from scal.spec.model import Spec

_DEFAULT_YEARS = 3
_PROJECTION_KEYS = (
    "biology natural_mortality selectivity regime allocation relative_f seasons distribution split catch_of "
    "fixed recruitment recruitment_years recruitment_sd autocorrelation bias_correction steepness size_limits"
)
"""Those that a forecast follows, or that concern only random recruitment."""


def forecast_of(spec: Spec) -> Forecast | None:
    return getattr(spec.settings, "forecast", None)


def forecast_years(spec: Spec) -> range:
    section = forecast_of(spec)
    count = (section and section.years) or spec.settings.stock.forecast_years or _DEFAULT_YEARS
    return range(spec.years.stop, spec.years.stop + count)


def forecast_notes(spec: Spec) -> list[str]:
    if forecast_of(spec) is None:
        return []
    return [f"The forecast cannot be run. {problem}" for problem in rule_problems(spec)]


def forecast_problems(spec: Spec) -> Iterator[Problem]:
    """Those of the rule, and the keys of [projection] that only `scal.project` follows."""
    yield from rule_problems(spec)
    section = spec.settings.projection
    if forecast_of(spec) is None:
        return
    for key, field in Projection.model_fields.items():
        is_set = getattr(section, key) != field.get_default(call_default_factory=True)
        if is_set and key not in {*_PROJECTION_KEYS.split(), "shares"}:
            remedy = "Remove it, and give those years in forecast.fixed."
            yield Problem(f"projection.{key}", "a forecast does not follow this key", remedy)


def rule_problems(spec: Spec) -> Iterator[Problem]:
    settings = spec.settings
    if not settings.has_ages:
        yield Problem(settings.name, "only an age-structured model has a forecast", "Use scal.project.")
        return
    if (section := settings.forecast) is None:
        remedy = (
            "Add one, as in docs/forecast.md, or choose a forecast in forecast.ss and run SS3's files again."
        )
        yield Problem(settings.name, "the model has no [forecast]", remedy)
        return
    if section.unsupported:
        remedy = "Change it, or project the run with scal.project."
        yield from (
            Problem("forecast", f"scal does not support {text}", remedy) for text in section.unsupported
        )
        return
    yield from _target_problems(spec, section)
    yield from _fixed_problems(spec, section)
    yield from _limit_problems(spec, section)
    if max(section.stated_years, default=spec.years[-1]) > spec.years[-1] + MAX_YEARS:
        what = f"{max(section.stated_years)} is over {MAX_YEARS} years after the model's last"
        yield Problem("forecast", what, "Correct that year.")
    if (name := section.implementation_error) and name not in (settings.prior_only or ()):
        what = f"prior_only has no parameter '{name}'"
        yield Problem("forecast.implementation_error", what, "Add it there, with deviations by year.")


def _target_problems(spec: Spec, section: Forecast) -> Iterator[Problem]:
    settings = spec.settings
    projection = settings.projection
    if section.f in ("spr_target", "biomass_target") and not getattr(settings.reference_points, section.f):
        yield Problem("forecast.f", f"the model has no {section.f}", f"Give reference_points.{section.f}.")
    if isinstance(section.f, Years):
        years = section.f.years(spec.years[0], spec.years[-1])
        if not years or years[0] < spec.years[0] or years[-1] > spec.years[-1]:
            remedy = f"Name a reference point, or years from {spec.years[0]} to {spec.years[-1]}."
            yield Problem("forecast.f", "these years are not all the model's", remedy)
        return
    if len(settings.fisheries) > 1 and (projection.shares is not None or projection.split == "catch"):
        key = "projection.split" if projection.shares is None else "projection.shares"
        remedy = "Remove it, and give the shares in forecast.limits.groups."
        yield Problem(key, "a forecast splits its F by relative F, not by shares of the catch", remedy)
    if projection.relative_f is not None and not any(yearly_totals(projection.relative_f).values()):
        yield Problem("projection.relative_f", "no fishery has a relative F above 0", "Give one.")


def _fixed_problems(spec: Spec, section: Forecast) -> Iterator[Problem]:
    fisheries = spec.settings.fisheries
    seasons = spec.settings.calendar.count
    for catch in section.fixed:
        where = f"forecast.fixed, {catch.fleet} in {catch.year}"
        if catch.fleet not in fisheries:
            yield Problem(where, f"the model has no fishery '{catch.fleet}'", suggest(catch.fleet, fisheries))
        if (catch.season or 1) > seasons or (catch.season is None and seasons > 1):
            yield Problem(where, "it has none of the model's seasons", f"Give a season from 1 to {seasons}.")


def _limit_problems(spec: Spec, section: Forecast) -> Iterator[Problem]:
    if (limits := section.limits) is None:
        return
    fisheries = spec.settings.fisheries
    areas = spec.settings.areas or {}
    where = "forecast.limits"
    for name in [*limits.fleets, *(name for group in limits.groups for name in group.fleets)]:
        if name not in fisheries:
            yield Problem(where, f"the model has no fishery '{name}'", suggest(name, fisheries))
    for name in (name for name in limits.areas if name not in areas):
        remedy = suggest(name, areas) if areas else "Give the cap as 'total'."
        yield Problem(where, f"the model has no area '{name}'", remedy)
    for name, fishery in fisheries.items() if limits.areas and areas else ():
        if not fishery.area:
            yield Problem(where, f"'{name}' fishes in every area", "Give caps by fishery, or a total.")
    first = max(limits.first_year or spec.years.stop, spec.years.stop)
    years = sorted({first, *(year for year in section.stated_years if year > first)})
    shares = zip(*(by_year(group.share, years, 0.0) for group in limits.groups), strict=True)
    if empty := [year for year, of_groups in zip(years, shares, strict=False) if not any(of_groups)]:
        yield Problem(where, f"no group has a share in {empty[0]}", "Give shares from that year.")
