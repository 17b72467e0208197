"""What one member's advice rests on, as values for decision.json and in words for the notes.

Numbers are read back from the draws that are projected, so that the statement cannot drift from the sums.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from scal.advice.member import Member
from scal.advice.notes import CATCH_WORDS
from scal.engine.fleet_views import exploiting_fleet
from scal.engine.later_years import changed_gears, changed_recruitment, changed_weights, fixed_deviations
from scal.engine.projection_settings import corrects_bias, has_discards, resampled_years
from scal.results.result import fit_of, rounded, spawning_unit
from scal.spec.model import Spec
from scal.spec.periods import Period, Years, span_text
from scal.spec.problems import listing

_F_WORDS = {
    "apical": "that of the most fished age",
    "sum": "the sum of the fisheries' Fs",
    "biomass_rate": "dead catch over summary biomass",
    "numbers_rate": "dead catch over summary numbers",
    "mean": "the mean over ages {}-{}",
    "mean_by_numbers": "the mean over ages {}-{}, weighted by numbers",
}


def _span(spec: Spec, period: Period | None) -> str:
    return span_text(period.years(spec.years[0], spec.years[-1]) if period else spec.years[-1:])


def _dated(spec: Spec, setting: Any, changes: list[int]) -> str:
    if isinstance(setting, Years):
        return _span(spec, setting)
    if not changes:
        return str(spec.years[-1])
    if changes == [spec.years.stop]:
        return str(spec.years.stop)
    return f"each forecast year, changing in {listing(changes)}"


def fitted_deviations(member: Member) -> np.ndarray:
    """The fit's main recruitment deviations within the model's years, if it estimates them."""
    parameters = fit_of(member.run).parameters.query("estimated")["estimate"]
    labels = [f"recruitment.deviations[{year}]" for year in member.spec.years]
    return parameters[parameters.index.isin(labels)].to_numpy()


def lag_one(deviations: np.ndarray) -> float:
    return float(np.corrcoef(deviations[:-1], deviations[1:])[0, 1])


def has_spread(deviations: np.ndarray) -> bool:
    """Whether there are enough of them, and enough change, for an SD and an autocorrelation."""
    return len(deviations) >= 5 and min(np.ptp(deviations[1:]), np.ptp(deviations[:-1])) > 1e-6


def projected(member: Member, first_year: int) -> dict[str, Any]:
    """The assumptions of a projection whose alternatives begin in `first_year`."""
    spec, section = member.spec, member.spec.settings.projection
    stated: dict[str, Any] = {"draws": member.draws.description, "first_year": first_year}
    if spec.is_production:
        sd = 0.0 if member.is_deterministic else float(np.median(member.recruitment["sd"]))
        stated["process_error"] = {
            "sd": sd,
            "autocorrelation": section.autocorrelation,
            "bias_correction": False,
        }
    else:
        gear_changes = {year for years in changed_gears(spec, section.selectivity).values() for year in years}
        stated |= {
            "recruitment": _recruitment(member),
            "biology": _dated(spec, section.biology, changed_weights(spec)),
            "selectivity": _dated(spec, section.selectivity, sorted(gear_changes)),
            "size_limits": section.size_limits and section.size_limits.model_dump(),
        }
    fixed = np.median(member.join([chunk.future.fixed for chunk in member.chunks]), axis=0)
    return stated | {
        "catch_of": section.catch_of or "landings",
        "split": _split(member),
        "fixed": {
            name: float(catch)
            for name, catch in zip(spec.settings.fisheries, fixed, strict=True)
            if name in section.fixed
        },
        "interim_catch": list(section.interim_catch),
    }


def _recruitment(member: Member) -> dict[str, Any]:
    spec, section, fitted = member.spec, member.spec.settings.projection, fitted_deviations(member)
    births = member.join([chunk.future.births for chunk in member.chunks])
    is_resampled, late = section.recruitment != "curve", spec.settings.recruitment.late_expectation
    if section.recruitment == "recruits" or (
        late and late.basis != "curve" and isinstance(section.regime, Years)
    ):
        late = None
    has_curve = births.curve.steepness is not None and (
        births.from_mean is None or not births.from_mean.all()
    )
    return {
        "source": section.recruitment,
        "years": span_text(resampled_years(spec))
        if section.recruitment == "recruits"
        else _dated(spec, section.regime, changed_recruitment(spec, section.regime)),
        "level": dict(enumerate(np.median(member.recruitment["level"], axis=0).tolist(), spec.years.stop)),
        "steepness": float(np.median(births.curve.steepness[:, -1])) if has_curve else None,
        "late_expectation": late and late.model_dump(exclude_none=True),
        "fixed_deviations": {} if section.recruitment == "recruits" else fixed_deviations(spec),
        "resampled_years": span_text(resampled_years(spec)) if is_resampled else None,
        "sd": 0.0 if member.is_deterministic else float(np.median(member.recruitment["sd"])),
        "autocorrelation": 0.0 if member.is_deterministic else section.autocorrelation,
        "bias_correction": not (is_resampled or member.is_deterministic) and corrects_bias(spec),
        "fitted_sd": float(fitted.std()) if has_spread(fitted) else None,
        "fitted_autocorrelation": lag_one(fitted) if has_spread(fitted) else None,
    }


def _split(member: Member) -> dict[str, Any] | None:
    """None where the fisheries have no shares, which only alternatives that need none allow."""
    allocation = member.allocation
    if allocation.problem:
        return None
    by_f = member.splits_by_f or (member.is_split_open and "f" in member.orders_met)
    given = allocation.relative_f if by_f else allocation.shares
    by_draw = member.join([chunk.future.pattern if by_f else chunk.future.shares for chunk in member.chunks])
    shares = dict(zip(member.spec.settings.fisheries, by_draw.mean(axis=0).tolist(), strict=True))
    return {
        "by": "f" if by_f else "catch",
        "years": span_text(given) if isinstance(given, range) else None,
        "shares": {name: shares[name] for name in allocation.free},
    }


def notes(member: Member, weight: float, first_year: int | None) -> list[str]:
    """Without a `first_year` of the alternatives, only those of the reference points."""
    title = member.name if weight == 1 else f"{member.name}, weight {weight:.3g}"
    lines = [f"{title}: {member.draws.description}. {_reference_words(member)}"]
    if first_year is not None:
        stated = projected(member, first_year)
        lines += [f"{member.name}, {words(member, stated)}" for words in (_recruitment_words, _fishing_words)]
    return lines


def _reference_words(member: Member) -> str:
    spec, settings = member.spec, member.spec.settings
    if spec.is_production:
        return "A production model: its whole biomass stands for spawning biomass."
    points = settings.reference_points
    biology = str(spec.years[0]) if points.target_biology == "first_year" else _span(spec, points.biology)
    basis = f"unfished, with the biology of {biology}"
    if points.unfished:
        basis = f"from the recruits of {_span(spec, points.unfished)}"
    elif points.regime:
        basis += f" and the regime of {_span(spec, points.regime)}"
    reference = rounded(float(np.median(member.quantities["reference_spawning_biomass"])))
    parts = [f"Reference spawning biomass: {reference} {spawning_unit(member.run.model)}, {basis}"]
    fishing = f"the biology of {_span(spec, points.biology)}"
    fishing += f" and the selectivity of {_span(spec, points.selectivity)}"
    if len(settings.fisheries) > 1:
        years = _span(spec, points.allocation) if points.allocation else "the last year with a catch"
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


def _recruitment_words(member: Member, assumptions: Mapping[str, Any]) -> str:
    if member.spec.is_production:
        error = assumptions["process_error"]
        if not error["sd"]:
            return "future production: no process error."
        return (
            f"future production: lognormal process error with SD {error['sd']:.2g}, "
            f"autocorrelation {error['autocorrelation']:g} and no bias correction."
        )
    stated = assumptions["recruitment"]
    parts = [_level_words(stated, member.spec.settings.units.numbers)]
    spread = f"SD {stated['sd']:.2g}, autocorrelation {stated['autocorrelation']:g}"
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
    years, levels = list(stated["level"]), [rounded(level) for level in stated["level"].values()]
    level = f"{levels[-1]} {unit}"
    if len(set(levels)) > 1:
        level = f"{levels[0]} {unit} in {years[0]} and {levels[-1]} from {years[-1]}"
    if stated["source"] == "recruits":
        return f"the recruits of {stated['years']}, with a mean level of {level}"
    text = f"a level of {level}, whatever the spawners"
    if stated["steepness"] is not None:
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


def _fishing_words(member: Member, stated: Mapping[str, Any]) -> str:
    spec, parts = member.spec, []
    if not spec.is_production:
        parts.append(f"the biology of {stated['biology']} and the selectivity of {stated['selectivity']}")
    if limits := stated.get("size_limits"):
        top = f"to {limits['maximum']:g}" if limits["maximum"] else "and up"
        fate = ", and larger fish all survive release" if limits["large_fish_survive"] else ""
        parts.append(
            f"size limits for {', '.join(spec.settings.limited_fisheries)}: {limits['minimum']:g} {top}{fate}"
        )
    if not has_discards(spec):
        parts.append("catch is landings, which is also the dead catch, as no fish are discarded")
    elif stated["catch_of"] == "landings":
        parts.append("catch is landings, and dead discards come on top of it")
    else:
        parts.append("catch is dead catch: landings and dead discards")
    parts.append(_split_words(stated["split"], "the rest" if stated["fixed"] else "the fishing"))
    if stated["fixed"]:
        catches = ", ".join(f"{name} {rounded(catch)}" for name, catch in stated["fixed"].items())
        parts.insert(-1, f"fixed catches, scaled down under a smaller total: {catches}")
    interim = enumerate(stated["interim_catch"], stated["first_year"] - len(stated["interim_catch"]))
    catches = ", ".join(f"{rounded(catch)} in {year}" for year, catch in interim)
    parts.append(f"interim catches: {catches}" if catches else "no interim catches")
    return f"future fishing: {'; '.join(parts)}."


def _split_words(split: Mapping[str, Any] | None, what: str) -> str:
    if split is None:
        return "each fishery's catch is given"
    if len(split["shares"]) == 1:
        return f"{what} is all by {next(iter(split['shares']))}"
    way = "relative F" if split["by"] == "f" else "shares of the catch"
    source = f"the {way} of {split['years']}" if split["years"] else f"the given {way}"
    shares = ", ".join(f"{name} {100 * share:.3g}%" for name, share in split["shares"].items())
    return f"{what} is split among fleets by {source} ({shares})"
