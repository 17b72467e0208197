"""The checks behind a fit's verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.diagnostics.flat_directions import Flatness, flat_parameters
from scal.inference.curvature import Box, Curvature
from scal.inference.optimise import MAX_GRADIENT, Point
from scal.inference.parameters import VAGUE, Free
from scal.inference.restarts import Search
from scal.observation.group import MIN_SD
from scal.results.result import HEADLINE, Fit, targets_of
from scal.results.verdict import Finding
from scal.spec.cautions import short_length_bins
from scal.spec.notes import warning_in
from scal.spec.problems import listing


def objective_finding(components: dict[str, float]) -> list[Finding]:
    not_finite = [name for name, value in components.items() if not np.isfinite(value)]
    if not not_finite:
        return []
    message = f"The objective is not finite, in {listing(not_finite)}."
    return [Finding("objective", "fail", message, "Check the parameters' values and the data's units.")]


@dataclass(frozen=True)
class Wording:
    """The parts of `optimum_findings` that depend on the method. The defaults are those of an assessment."""

    taking_bounds_as_known: str = "The intervals"
    bounds_remedy: str = (
        "Widen the bound if it is arbitrary; otherwise fix the parameter, give it a prior, or sample."
    )
    gradient_remedy: str = (
        "Try other starting values, or give that parameter a later phase, a prior or a fixed value. "
        "Knife-edged selectivity at mean length makes the objective a staircase."
    )
    hessian_remedy: str = "Deal with the parameters named under 'flat directions'."
    flat_remedy: str = "Fix one or more of them, give them a prior, or add data that bear on them."


_FOR_ASSESSMENTS = Wording()


def optimum_findings(
    free: Free,
    point: Point,
    curvature: Curvature,
    flatness: Flatness | None = None,
    wording: Wording = _FOR_ASSESSMENTS,
) -> list[Finding]:
    """Without `flatness`, any flat direction fails."""
    return [
        _gradient(free, point, wording.gradient_remedy),
        _hessian(curvature, flatness, wording.hessian_remedy),
        _bounds(free, point, wording),
        _flat(free, point, curvature, flatness, wording.flat_remedy),
    ]


def restart_findings(free: Free, search: Search) -> list[Finding]:
    if not search.restarts:
        return []
    count = f"{search.restarts} restarts" if search.restarts > 1 else "a restart"
    tried = f"{count} with other values of {_named(free, search.suspects)}"
    if not search.point.value < search.first_value:
        return [Finding("restarts", "pass", f"No lower optimum was found in {tried}.")]
    message = (
        f"The fit first stopped at an objective {search.first_value - search.point.value:.3g} higher. "
        f"These results are of the lowest optimum found in {tried}."
    )
    return [Finding("restarts", "warn", message, "There may be others: run the jitter of scal diagnose.")]


def _named(free: Free, chosen: np.ndarray) -> str:
    """The chosen labels. Scalar parameters come before deviations, as they are what a user can change."""
    return listing(sorted(np.array(free.labels)[chosen], key=lambda label: "[" in label), most=8)


def _gradient(free: Free, point: Point, remedy: str) -> Finding:
    largest = point.largest_gradient(Box(free.lower, free.upper))
    if largest < MAX_GRADIENT:
        return Finding("gradient", "pass", f"The largest gradient is {largest:.1e}, under {MAX_GRADIENT:g}.")
    steepest = np.isclose(np.abs(point.gradient), largest, equal_nan=True)
    message = f"The largest gradient is {largest:.1e}, for {_named(free, steepest)}: this is not an optimum."
    return Finding("gradient", "fail", message, remedy)


def _hessian(curvature: Curvature, flatness: Flatness | None, remedy: str) -> Finding:
    if curvature.is_positive_definite:
        return Finding("hessian", "pass", "The Hessian is positive definite.")
    if flatness and flatness.is_harmless:
        return Finding("hessian", "pass", "The Hessian is positive definite, but for the flat directions.")
    message = "The Hessian is not positive definite, so there are no SDs or intervals."
    return Finding("hessian", "fail", message, remedy)


def _bounds(free: Free, point: Point, wording: Wording) -> Finding:
    on_bound = (point.x <= free.lower) | (point.x >= free.upper)
    if not on_bound.any():
        return Finding("bounds", "pass", "No parameter is on a bound.")
    places = [f"{free.labels[i]} at {free.natural(point.x)[i]:g}" for i in np.flatnonzero(on_bound)]
    message = f"On a bound: {listing(places, most=8)}. {wording.taking_bounds_as_known} take these as known."
    is_vanished_sd = free.is_dispersion & free.on_log_scale & (point.x <= np.log(MIN_SD) + 1e-9)
    remedy = wording.bounds_remedy
    if np.all(is_vanished_sd[on_bound]):
        remedy = (
            "The data leave no room for that error, and a wider bound would change nothing. Fix its SD at a "
            "plausible value, or share it with other ages."
        )
    return Finding("bounds", "warn", message, remedy)


def _flat(free: Free, point: Point, curvature: Curvature, flatness: Flatness | None, remedy: str) -> Finding:
    flat = flat_parameters(free, point.x, curvature)
    vague = curvature.sd() > VAGUE * free.large_change(point.x)
    message = f"The data cannot determine {_named(free, flat)}."
    if flatness and flatness.is_harmless:
        message += (
            " This moves no biomass, F or reference point, so the intervals and advice take what is "
            "undetermined as known."
        )
        if np.any(vague & ~flat):
            message += f" The data barely determine {_named(free, vague & ~flat)}."
        remedy = (
            "Fix them at their estimates or give them priors, above all before sampling. A selectivity that "
            'has gone level can have form = "flat", and a knife edge a fixed width.'
        )
        return Finding("flat directions", "warn", message, remedy)
    if flat.any():
        if flatness and flatness.moved_results:
            headline_first = sorted(flatness.moved_results, key=lambda name: name not in HEADLINE)
            message += f" This moves {listing(headline_first, most=3)}."
        return Finding("flat directions", "fail", message, remedy)
    if vague.any():
        message = f"The data barely determine {_named(free, vague)}."
        return Finding("flat directions", "warn", message, remedy)
    return Finding("flat directions", "pass", "The data and priors determine every parameter.")


def variance_findings(quantities: pd.Series, fitted: Sequence[str], free: Free) -> list[Finding]:
    findings = []
    if exact := [name for name in fitted if quantities.get(f"{name}.sd", 1.0) < 10 * MIN_SD]:
        findings.append(
            Finding(
                "variances",
                "fail",
                f"The model fits {listing(exact)} exactly, so the estimated variance is zero.",
                "Give that series its sd, or estimate fewer parameters.",
            )
        )
    if any(label.startswith("recruitment.sd") for label in free.labels) and any(
        free.is_abundance & ~free.is_random
    ):
        findings.append(
            Finding(
                "recruitment sd",
                "warn",
                "Optimising recruitment.sd together with its deviations pulls it toward zero.",
                "Set random = true for each series of deviations, or fix it, or give it a prior and sample.",
            )
        )
    return findings


def settings_findings(notes: Sequence[str]) -> list[Finding]:
    """From a model's warnings on settings that are valid but rarely intended. Each includes its remedy."""
    warnings = [warning for note in notes if (warning := warning_in(note))]
    return [Finding("settings", "warn", " ".join(warnings))] if warnings else []


def growth_findings(fit: Fit) -> list[Finding]:
    """Length bins that cover the fish at the starting values may not do so at the estimates."""
    spec = fit.model._spec
    if not spec.settings.has_ages or any(short_length_bins(spec.settings, spec.tables, {})):
        return []
    texts = short_length_bins(spec.settings, spec.tables, fit.parameters["estimate"].to_dict())
    return [Finding("length bins", "warn", f"With the estimated growth, {text}") for text in texts]


def target_findings(fit: Fit) -> list[Finding]:
    missing = [
        f"reference_points.{name}"
        for name in targets_of(fit.model)
        if f"f_{name}" not in fit.quantities.index
    ]
    if not missing:
        return []
    message = f"No F reaches {listing(missing)}, so its reference points do not exist."
    return [Finding("targets", "warn", message, "Check that the fisheries select fish before they spawn.")]
