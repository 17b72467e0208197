"""The cases in which MSY has no meaning, for a fit's verdict and for the notes of advice."""

from __future__ import annotations

import numpy as np

from scal.results.result import Fit
from scal.results.verdict import Finding
from scal.spec.state_entries import recruits_walk


def msy_caveat(fit: Fit, steepness: float | None = None) -> str | None:
    """Why the stock's MSY has no meaning, as a clause about "its" stock; None if it has one.

    A `steepness` takes the place of the fitted one, as `projection.steepness` does in advice.
    """
    spec = fit.model._spec
    if not spec.settings.has_ages:  # there is no stock-recruit curve
        return None
    if bias := recruitment_curve_bias(fit):
        return f"{bias}, so that curve does not describe its recruitment"
    section = spec.settings.recruitment
    estimates = fit.parameters["estimate"]
    names = {key: f"recruitment.{key}" for key in section.curve_parameters}
    parameters = {key: estimates[name] for key, name in names.items() if name in estimates}
    if steepness is not None:
        parameters["steepness"] = steepness
    if section.is_flat(parameters) and not spec.settings.reference_points.msy_proxy:
        return "its recruitment does not depend on spawners, so MSY is only the peak of yield per recruit"
    if fit.quantities["estimate"].get("msy_over_limit", 0.0) >= 1:
        return "its yield still rises at reference_points.msy_limit"
    return None


def recruitment_curve_bias(fit: Fit) -> str | None:
    """A clause on the bias, if the main deviations' mean is beyond both three standard errors and 0.1."""
    estimates = fit.parameters["estimate"]
    main = estimates[estimates.index.str.startswith("recruitment.deviations[")]
    if "process_error" in fit.arrays and not recruits_walk(fit.model._spec.settings):
        main = fit.arrays["process_error"][1:, 0, 0].to_series()
    if main.empty:
        return None
    sd = estimates.get("recruitment.sd", main.std())
    if not abs(main.mean()) > max(3 * max(sd, main.std()) / np.sqrt(len(main)), 0.1):
        return None
    return f"its recruits average {np.exp(main.mean()):.2g} times its recruitment curve"


def msy_findings(fit: Fit) -> list[Finding]:
    reason = msy_caveat(fit)
    if reason is None and "msy" not in fit.quantities.index:
        reason = "its yield has no peak"
    if reason is None:
        return []
    remedy = "Use a target in its place, such as reference_points.spr_target = 0.4."
    return [Finding("msy", "warn", f"MSY has no meaning for this model: {reason}.", remedy)]
