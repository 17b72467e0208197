"""The settings that advice may change without a refit, and what they come to in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scal.advice.ensemble import Ensemble
from scal.advice.member import Member
from scal.advice.points import curve_bias
from scal.engine.outlook import exploiting_fleet, resampled_years
from scal.results.result import fit_of, rounded, spawning_unit
from scal.spec.model import Spec
from scal.spec.periods import Period
from scal.spec.problems import InputError, Problem

_SECTIONS = ("projection", "reference_points")
# Setting the first of a pair removes the model's own second.
_RIVALS = [
    ("projection.shares", "projection.allocation"),
    ("projection.allocation", "projection.shares"),
    ("reference_points.relative_f", "reference_points.allocation"),
    ("reference_points.allocation", "reference_points.relative_f"),
    ("reference_points.msy_proxy", "reference_points.msy_limit"),
    ("reference_points.f", "reference_points.f_ages"),
]


def changes_by_member(ensemble: Ensemble, settings: Any) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The changes to each run that has weight, and any notes on them."""
    names, runs = list(ensemble.members), ensemble._runs
    each = settings if isinstance(settings, Sequence) else [settings or {}] * len(names)
    if len(each) != len(names) or not all(isinstance(own, Mapping) for own in each):
        remedy = f"Give one dictionary, or a list with one for each of the {len(names)} members."
        raise InputError(Problem("settings", "these do not match the members", remedy))
    changes = {name: _by_key(own) for name, own in zip(names, each, strict=True) if name in runs}
    models = {name: run.model.settings for name, run in runs.items()}
    measures = {
        str(
            [
                own.get(f"reference_points.{key}", models[name]["reference_points"].get(key))
                for key in ("f", "f_ages")
            ]
        )
        for name, own in changes.items()
    }
    for name, own in changes.items():
        if len(measures) > 1:
            own["reference_points.f"] = "apical"
            own.pop("reference_points.f_ages", None)
        for key, rival in _RIVALS:
            section, other = rival.split(".")
            is_set = any(
                given == key or given.startswith(f"{key}.") for given in own if own[given] is not None
            )
            is_kept = key == "reference_points.f" and str(own.get(key)).startswith("mean")
            if is_set and not is_kept and other in models[name][section]:
                own.setdefault(rival, None)
    return changes, ["The members measure F differently, so F here is that of the most fished age."] * (
        len(measures) > 1
    )


def _by_key(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A whole section changes the keys that it has, and leaves the model's others."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        if str(key).partition(".")[0] not in _SECTIONS:
            remedy = "Advice takes keys of projection and reference_points. Any other change needs a refit."
            raise InputError(Problem(f"setting {key}", "this cannot be changed here", remedy))
        is_section = key in _SECTIONS and isinstance(value, Mapping)
        found |= {f"{key}.{name}": own for name, own in value.items()} if is_section else {key: value}
    return found


def _span(spec: Spec, period: Period | range | None) -> str:
    years = (
        period.years(spec.years[0], spec.years[-1])
        if isinstance(period, Period)
        else period or spec.years[-1:]
    )
    return str(years[0]) + f"-{years[-1]}" * (len(years) > 1)


def described(member: Member, weight: float, projected: bool) -> str:
    spec, settings = member.spec, member.spec.settings
    points, projection = settings.reference_points, settings.projection
    title = f"{member.name}{f', weight {weight:.3g}' * int(weight < 1)}: {member.draws.description}"
    if spec.is_production:
        sd = float(np.median(member.chunks[0].future.chance.sd))
        error = (
            f" Projected with {f'a process error of SD {sd:.2g}' if sd else 'no process error'}." * projected
        )
        return f"{title}. A production model: its whole biomass stands for spawning biomass.{error}"
    biology = spec.years[:1] if points.target_biology == "first_year" else points.biology
    basis = f"unfished, with the biology of {_span(spec, biology)}"
    basis += f" and the regime of {_span(spec, points.regime)}" * bool(points.regime)
    if points.unfished:
        basis = f"from the recruits of {_span(spec, points.unfished)}"
    reference = rounded(float(np.median(member.quantities["reference_spawning_biomass"])))
    fleet = exploiting_fleet(spec)
    parts = [
        title,
        f"Reference spawning biomass: {reference} {spawning_unit(member.run.model)}, {basis}",
        f"Exploitable biomass: {f'what {fleet} can land' if fleet else 'under the given selectivity'}",
    ]
    if projected:
        recruitment = {
            "curve": "the model's recruitment",
            "deviations": f"recruitment deviations resampled from {_span(spec, resampled_years(spec))}",
            "recruits": f"recruits resampled from {_span(spec, resampled_years(spec))}",
        }[projection.recruitment]
        recruitment += f" in the regime of {_span(spec, projection.regime)}" * bool(projection.regime)
        weights = (
            f"the weights of {_span(spec, projection.biology)}"
            if projection.biology
            else "the latest weights"
        )
        parts.append(
            f"Projected with {weights}, the selectivity of {_span(spec, projection.selectivity)}, "
            f"and {recruitment}"
        )
        parts += [f"Steepness: {projection.steepness}"] * bool(projection.steepness)
        if limits := projection.size_limits:
            parts.append(
                f"Size limits for {', '.join(settings.limited_fisheries)}: {limits.minimum:g} "
                + (f"to {limits.maximum:g}" if limits.maximum else "and up")
            )
        parts += [f"Fixed: {', '.join(projection.fixed)}"] * bool(projection.fixed)
    return ". ".join(parts) + "."


def warnings(member: Member) -> list[str]:
    if member.spec.is_production:
        return []
    found, estimates = [], fit_of(member.run).parameters["estimate"]
    if member.spec.settings.projection.recruitment == "curve" and (bias := curve_bias(member)):
        found.append(
            f"{member.name}: {bias}, on which future recruits are centred. Once these matter, "
            'set projection.recruitment = "deviations".'
        )
    settings = member.spec.settings
    if limits := settings.projection.size_limits:
        ways = {limits.by or own.retention.by for own in settings.fisheries.values() if own.retention}
        if "mean_length" in ways:
            found.append(
                f"{member.name}: size limits act at each age's mean length, so a change matters only if it "
                'passes one. Set projection.size_limits.by = "length" to see smaller changes.'
            )
    if (estimates[estimates.index.str.startswith("recruitment.forecast_deviations[")].abs() > 0.01).any():
        found.append(
            f"{member.name}: its own forecast deviations are not used. Future recruitment is drawn afresh."
        )
    return found
