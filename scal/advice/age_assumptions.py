"""The assumptions of advice that only a model with ages has: recruitment, biology and selectivity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from scal.advice.member import Member
from scal.advice.notes import CATCH_WORDS
from scal.engine.fleet_views import exploiting_fleet
from scal.engine.later_years import changed_biology, changed_gears, changed_recruitment, fixed_deviations
from scal.engine.projected_recruitment import corrects_bias, resampled_years
from scal.engine.projection import ProjectionModel
from scal.results.formatting import rounded
from scal.results.result import fit_of, spawning_unit
from scal.spec.model import Spec
from scal.spec.periods import Period, Years, span_text
from scal.spec.problems import listing
from scal.spec.stock_recruit import BevertonHolt

_F_WORDS = {
    "apical": "that of the most fished age",
    "sum": "the sum of the fisheries' Fs",
    "biomass_rate": "dead catch over summary biomass",
    "numbers_rate": "dead catch over summary numbers",
    "mean": "the mean over ages {}-{}",
    "mean_by_numbers": "the mean over ages {}-{}, weighted by numbers",
}


def period_text(spec: Spec, period: Period | None) -> str:
    return span_text(period.years(spec.years[0], spec.years[-1]) if period else spec.years[-1:])


def _source_years(spec: Spec, setting: object, changes: list[int]) -> str:
    """The years from which a projection takes something that the model changes in the years `changes`."""
    if isinstance(setting, Years):
        return period_text(spec, setting)
    if not changes:
        return str(spec.years[-1])
    if changes == [spec.years.stop]:
        return str(spec.years.stop)
    return f"each forecast year, changing in {listing(changes)}"


def fitted_deviations(member: Member) -> np.ndarray:
    """The fit's main recruitment deviations within the model's years, if it estimates them."""
    settings = member.spec.settings
    if settings.process_error and settings.projection.recruitment == "curve":
        return np.median(member.recruitment["residuals"], axis=0)[1:]
    parameters = fit_of(member.run).parameters.query("estimated")["estimate"]
    labels = [f"recruitment.deviations[{year}]" for year in member.spec.years]
    return parameters[parameters.index.isin(labels)].to_numpy()


def autocorrelation(deviations: np.ndarray) -> float:
    return float(np.corrcoef(deviations[:-1], deviations[1:])[0, 1])


def projected_autocorrelation(member: Member) -> float:
    return float(np.median(member.recruitment["autocorrelation"]))


def has_spread(deviations: np.ndarray) -> bool:
    """Whether the deviations are many and varied enough for an SD and an autocorrelation."""
    return len(deviations) >= 5 and min(np.ptp(deviations[1:]), np.ptp(deviations[:-1])) > 1e-6


def assumptions(member: Member) -> dict[str, Any]:
    spec = member.spec
    section = spec.settings.projection
    mean_m = (
        f" with the M of {period_text(spec, section.natural_mortality)}" if section.natural_mortality else ""
    )
    gear_changes = {year for years in changed_gears(spec, section.selectivity).values() for year in years}
    return {
        "recruitment": _recruitment(member),
        "biology": _source_years(spec, section.biology, changed_biology(spec)) + mean_m,
        "selectivity": _source_years(spec, section.selectivity, sorted(gear_changes)),
        "size_limits": section.size_limits and section.size_limits.model_dump(),
    } | _survival(member)


def _survival(member: Member) -> dict[str, list[float]]:
    """The median SD of the process error at each age above the first, if the model has any."""
    errors = [cast(ProjectionModel, chunk.projection).survival_errors for chunk in member.chunks]
    if errors[0] is None:
        return {}
    return {"process_error_sd": np.median(member.join(errors).sd, axis=0).tolist()}


def _recruitment(member: Member) -> dict[str, Any]:
    spec = member.spec
    section = spec.settings.projection
    fitted = fitted_deviations(member)
    annual = member.join(
        [cast(ProjectionModel, chunk.projection).years.recruitment for chunk in member.chunks]
    )
    is_resampled = section.recruitment != "curve"
    late = spec.settings.recruitment.late_expectation
    if section.recruitment == "recruits" or (
        late and late.basis != "curve" and isinstance(section.regime, Years)
    ):
        late = None
    curve = annual.curve
    has_curve = curve.depends_on_spawners and (annual.from_mean is None or not annual.from_mean.all())
    other_curve = {}
    if has_curve and curve.equation is not BevertonHolt:
        parameters = {key: float(np.median(values[:, -1])) for key, values in curve.parameters.items()}
        other_curve = {"curve": spec.settings.recruitment.title, "curve_parameters": parameters}
    steepness = curve.steepness if has_curve else None
    return {
        "source": section.recruitment,
        "years": span_text(resampled_years(spec))
        if section.recruitment == "recruits"
        else _source_years(spec, section.regime, changed_recruitment(spec, section.regime)),
        "level": dict(enumerate(np.median(member.recruitment["level"], axis=0).tolist(), spec.years.stop)),
        "steepness": None if steepness is None else float(np.median(steepness[:, -1])),
        **other_curve,
        "late_expectation": late and late.model_dump(exclude_none=True),
        "fixed_deviations": {} if section.recruitment == "recruits" else fixed_deviations(spec),
        "resampled_years": span_text(resampled_years(spec)) if is_resampled else None,
        "sd": 0.0 if member.is_deterministic else float(np.median(member.recruitment["sd"])),
        "autocorrelation": 0.0 if member.is_deterministic else projected_autocorrelation(member),
        "bias_correction": not (is_resampled or member.is_deterministic) and corrects_bias(spec),
        "fitted_sd": float(fitted.std()) if has_spread(fitted) else None,
        "fitted_autocorrelation": autocorrelation(fitted) if has_spread(fitted) else None,
    }


def reference_words(member: Member) -> str:
    spec = member.spec
    settings = spec.settings
    points = settings.reference_points
    biology = (
        str(spec.years[0]) if points.target_biology == "first_year" else period_text(spec, points.biology)
    )
    basis = f"unfished, with the biology of {biology}"
    if points.unfished:
        basis = f"from the recruits of {period_text(spec, points.unfished)}"
    elif points.regime:
        basis += f" and the regime of {period_text(spec, points.regime)}"
    reference = rounded(float(np.median(member.quantities["reference_spawning_biomass"])))
    parts = [f"Reference spawning biomass: {reference} {spawning_unit(member.run.model)}, {basis}"]
    fishing = f"the biology of {period_text(spec, points.biology)}"
    fishing += f" and the selectivity of {period_text(spec, points.selectivity)}"
    if len(settings.fisheries) > 1:
        years = period_text(spec, points.allocation) if points.allocation else "the last year with a catch"
        fishing += ", at the given relative F" if points.relative_f else f", at the relative F of {years}"
    parts.append(f"Reference points take {fishing}; MSY and yields are {CATCH_WORDS[points.yield_of]}")
    parts.append(f"F is {_F_WORDS[points.f].format(*points.f_ages or ())}")
    if member.f_depends_on_ages:
        parts[-1] += ", but an F that is named by a reference point is that point's sum of the fisheries' Fs"
    fleet = exploiting_fleet(spec)
    parts.append(
        f"Exploitable biomass: {f'what {fleet} can land' if fleet else 'under the given selectivity'}"
    )
    return ". ".join(parts) + "."


def recruitment_words(member: Member, projected: Mapping[str, Any]) -> str:
    stated = projected["recruitment"]
    parts = [_level_words(stated, member.spec.settings.units.numbers)]
    spread = f"SD {stated['sd']:.2g}, autocorrelation {stated['autocorrelation']:.3g}"
    if member.is_deterministic:
        parts.append("There are no random deviations: SD 0, no autocorrelation and no bias correction")
    elif stated["resampled_years"]:
        parts.append(
            f"Deviations are resampled from {stated['resampled_years']}: {spread}, no bias correction"
        )
    elif stated["bias_correction"]:
        parts.append(f"Deviations are lognormal: {spread}, with bias correction, so the level is their mean")
    else:
        parts.append(f"Deviations are lognormal: {spread}, no bias correction, so the level is their median")
    if stated["fitted_sd"] is not None:
        parts.append(
            f"The fitted deviations have SD {stated['fitted_sd']:.2g} "
            f"and autocorrelation {stated['fitted_autocorrelation']:.2f}"
        )
    return f"future recruitment: {'. '.join(parts)}."


def _level_words(stated: Mapping[str, Any], unit: str) -> str:
    years = list(stated["level"])
    levels = [rounded(level) for level in stated["level"].values()]
    level = f"{levels[-1]} {unit}"
    if len(set(levels)) > 1:
        level = f"{levels[0]} {unit} in {years[0]} and {levels[-1]} from {years[-1]}"
    if stated["source"] == "recruits":
        return f"the recruits of {stated['years']}, with a mean level of {level}"
    text = f"a level of {level}, whatever the spawners"
    if "curve" in stated:
        parameters = "".join(f"{key} {value:.3g} and " for key, value in stated["curve_parameters"].items())
        text = f"{stated['curve']}, with {parameters}an unfished level of {level}"
    elif stated["steepness"] is not None:
        text = f"Beverton-Holt, with steepness {stated['steepness']:.3g} and an unfished level of {level}"
    text += f", from the parameters of {stated['years']}"
    if late := stated["late_expectation"]:
        mean_of = "-".join(map(str, late.get("mean_of", {}).values()))
        basis = {
            "curve": "the curve",
            "unfished": "the unfished level",
            "mean": f"the mean of {mean_of or 'all years'}",
        }
        text += f"; from {late['first_year']}, {late['multiplier']:g} times {basis[late['basis']]}"
    if stated["fixed_deviations"]:
        text += f"; with the model's fixed deviations of {listing(list(stated['fixed_deviations']))}"
    return text


def selectivity_words(member: Member, stated: Mapping[str, Any]) -> list[str]:
    clauses = [f"the biology of {stated['biology']} and the selectivity of {stated['selectivity']}"]
    if sd := stated.get("process_error_sd"):
        ends = " to ".join(dict.fromkeys(f"{end:.2g}" for end in (min(sd), max(sd))))
        clauses.append(f"process errors on survival, with SD {ends}")
    for name, fishery in member.spec.settings.fisheries.items():
        if fishery.bycatch:
            f = fishery.bycatch.f
            period = member.spec.settings.reference_points.allocation if f is None else f
            level = (
                f"{period:g}"
                if isinstance(period, int | float)
                else f"that of {period_text(member.spec, period)}"
            )
            clauses.append(f"the bycatch of {name} at a constant F, {level}, and not counted in the catch")
    if limits := stated["size_limits"]:
        fisheries = ", ".join(member.spec.settings.limited_fisheries)
        top = f"to {limits['maximum']:g}" if limits["maximum"] else "and up"
        survival = ", and larger fish all survive release" if limits["large_fish_survive"] else ""
        clauses.append(f"size limits for {fisheries}: {limits['minimum']:g} {top}{survival}")
    return clauses
