"""How far a VPA's result rests on the oldest age's F, which its intervals take as known."""

from __future__ import annotations

import dataclasses

import numpy as np

from scal.engine.compiled import Compiled
from scal.inference.optimise import MAX_GRADIENT, minimise
from scal.results.verdict import Finding
from scal.spec.vpa import vpa_of

_CHANGE = 0.1  # of the oldest age's F
_LARGE = 0.2  # a change of final biomass


def _final_biomass(compiled: Compiled, x: np.ndarray, factor: float) -> float:
    """Refitted with `vpa.oldest_f` times `factor`. NaN if that has no optimum."""
    model = compiled.objective.density
    cohorts = model.vpa.cohorts
    rule = cohorts.oldest_f
    rule = dataclasses.replace(rule, given=factor * rule.given, multiplier=factor * rule.multiplier)
    vpa = dataclasses.replace(model.vpa, cohorts=dataclasses.replace(cohorts, oldest_f=rule))
    changed = compiled.with_density(dataclasses.replace(model, vpa=vpa))
    point, _ = minimise(changed.objective, x, changed.box, np.ones(len(x), dtype=int))
    if not point.largest_gradient(changed.box) < MAX_GRADIENT:
        return np.nan
    return float(changed.at(point.x)[1].quantities["final_spawning_biomass"])


def oldest_f_findings(compiled: Compiled, x: np.ndarray) -> list[Finding]:
    """For a VPA whose survivors are estimated. Where F is low, that F can set the size of the whole stock."""
    if not (
        vpa_of(compiled.spec.settings) and any(n.startswith("vpa.survivors") for n in compiled.free.labels)
    ):
        return []
    fitted = float(compiled.at(x)[1].quantities["final_spawning_biomass"])
    changes = [_final_biomass(compiled, x, 1 + change) / fitted - 1 for change in (-_CHANGE, _CHANGE)]
    lower, higher = ("has no optimum" if np.isnan(own) else f"changes by {own:+.0%}" for own in changes)
    message = f"With vpa.oldest_f {_CHANGE:.0%} lower, final biomass {lower}; with it higher, it {higher}."
    if all(abs(change) < _LARGE for change in changes):
        return [Finding("oldest F", "pass", message)]
    remedy = (
        "The intervals leave this out. Join runs with other values of that F in an ensemble, or let the "
        "older ages of a survey share one catchability."
    )
    return [Finding("oldest F", "warn", message, remedy)]
