"""The notes under a model's own forecast: its rule and assumptions in words, and warnings on its settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from scal.advice.age_assumptions import period_text
from scal.engine.later_years import changed_biology, changed_gears
from scal.results.formatting import rounded
from scal.spec.forecast import Forecast, ForecastLimits, ForecastRule, by_year
from scal.spec.forecast_checks import forecast_years
from scal.spec.model import Spec
from scal.spec.periods import Period, Years
from scal.spec.problems import listing

_BIOMASSES = {
    "reference_spawning_biomass": "the reference spawning biomass",
    "unfished_spawning_biomass": "the unfished spawning biomass",
    "reference_unfished_spawning_biomass": "the unfished spawning biomass of the reference points",
    "spawning_biomass_msy": "the spawning biomass of MSY",
}


def rule_words(spec: Spec, section: Forecast) -> str:
    clauses = [f"The OFL is the dead catch at {_target_words(spec, section)}"]
    if section.rule:
        clauses.append(_ramp_words(section.rule))
    if section.buffer != 1:
        values = list(section.buffer.values()) if isinstance(section.buffer, Mapping) else [section.buffer]
        size = " to ".join(dict.fromkeys(f"{value:g}" for value in (max(values), min(values))))
        clauses.append(f"A buffer of {size} multiplies {'F' if section.buffer_on == 'f' else 'the catch'}")
    if years := sorted({catch.year for catch in section.fixed if catch.year > spec.years[-1]}):
        fleets = list(dict.fromkeys(catch.fleet for catch in section.fixed))
        clauses.append(f"Catches or Fs are fixed for {listing(fleets)} in {listing(years)}")
    if constant := list(spec.settings.projection.fixed):
        clauses.append(f"The catch of {listing(constant)} is that of projection.fixed")
    if section.limits:
        clauses.append(_limit_words(section, section.limits))
    return ". ".join(clauses) + "."


def _target_words(spec: Spec, section: Forecast) -> str:
    settings = spec.settings
    points = settings.reference_points
    if isinstance(section.f, Years):
        return f"each fishery's mean F of {period_text(spec, section.f)}"
    if section.f in ("spr_target", "biomass_target"):
        share = 100 * getattr(points, section.f)
        target = f"the F of SPR {share:g}%" if section.f == "spr_target" else f"the F of {share:g}% depletion"
    elif section.f is None:
        target = f"rates of fishing that sum to {section.sum_of_rates:g}"
    else:
        target = "Fmsy" if section.f == "msy" else "F0.1"
    if len(settings.fisheries) == 1:
        return target
    projection = settings.projection
    source = projection if projection.allocation or projection.relative_f is not None else points
    if source.relative_f is not None:
        return f"{target}, with the given relative F"
    years = period_text(spec, source.allocation) if source.allocation else "the last year with a catch"
    return f"{target}, with the relative F of {years}"


def _ramp_words(rule: ForecastRule) -> str:
    def point(share: float) -> str:
        return f"{100 * share:g}%" if isinstance(rule.of, str) else rounded(share * rule.of)

    text = f"The control rule lowers {'F' if rule.linear_in == 'f' else 'the catch'} in a line "
    text += f"from {point(rule.upper)} to 0 at {point(rule.lower)}"
    text += f" of {_BIOMASSES[rule.of]}" if isinstance(rule.of, str) else " of spawning biomass"
    return f"{text}, and closes fishing below {point(rule.closed_below)}" if rule.closed_below else text


def _limit_words(section: Forecast, limits: ForecastLimits) -> str:
    caps = {**limits.fleets, **limits.areas} | ({"the total": limits.total} if limits.total else {})
    parts = [f"capped ({listing([f'{name} {rounded(cap)}' for name, cap in caps.items()])})"] if caps else []
    if limits.groups:
        parts.append(f"allocated among {len(limits.groups)} groups")
    start = f" from {limits.first_year}" if limits.first_year else ""
    return f"The {section.quota_in} of {section.quota_of.replace('_', ' ')} is {' and '.join(parts)}{start}"


def assumption_words(spec: Spec) -> str:
    """Of the biology, selectivity and expected recruitment."""
    settings = spec.settings
    section = settings.projection

    def source(setting: object, changes: bool) -> str:
        if isinstance(setting, Years):
            return period_text(spec, setting)
        return "each forecast year" if changes else str(spec.years[-1])

    text = f"It has the biology of {source(section.biology, bool(changed_biology(spec)))}"
    if section.natural_mortality:
        text += f" with the M of {period_text(spec, section.natural_mortality)}"
    selectivity = source(section.selectivity, bool(changed_gears(spec, section.selectivity)))
    recruits = "the stock-recruit curve"
    if section.recruitment != "curve":
        recruits = f"the mean of the {section.recruitment} that projections resample"
    elif late := settings.recruitment.late_expectation:
        mean = f"the mean of {period_text(spec, late.mean_of or Period())}"
        basis = {"curve": recruits, "unfished": "the unfished level", "mean": mean}[late.basis]
        recruits = f"{late.multiplier:g} times {basis} from {late.first_year}"
    return f"{text}, and the selectivity of {selectivity}. Expected recruitment follows {recruits}."


def rule_warnings(spec: Spec, section: Forecast) -> Iterator[str]:
    """On fixed catches that will not be what the user wrote."""
    fixed = sorted({catch.year for catch in section.fixed})
    if past := [year for year in fixed if year <= spec.years[-1]]:
        yield f"the fixed catches of {listing(past)} are not used, as those years are in the catch table."
    later = [year for year in fixed if year > spec.years[-1]]
    if spec.settings.projection.fixed:
        later = sorted({*later, *forecast_years(spec)})
    buffers = by_year(section.buffer if section.buffer_on == "catch" else 1.0, later, 1.0)
    if buffered := [year for year, buffer in zip(later, buffers, strict=True) if buffer != 1]:
        yield (
            f"the buffer multiplies the fixed catches of {listing(buffered)} too. "
            "Give those years a buffer of 1 to keep them."
        )
    limits = section.limits
    if limits and (limited := [year for year in later if year >= (limits.first_year or year)]):
        yield (
            f"caps and allocations can change the fixed catches of {listing(limited)}. "
            "Start them in a later year to keep those."
        )
