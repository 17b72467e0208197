"""How tightly the catches tie a model's parameters together, and a model in which they do so less."""

from __future__ import annotations

import dataclasses

import numpy as np

from scal.engine.assessment import Assessment
from scal.engine.compiled import Compiled
from scal.observation.catches import ObservedCatches

_STEP = 1e-8  # small enough to measure an elasticity of 1e7
_RELAXED_SD = 0.2


def catch_elasticity(compiled: Compiled, x: np.ndarray) -> float:
    """The largest relative change of any year's total biomass, over a relative change of all exact catches.

    An exact catch removes the same fish from a smaller stock, so a change in abundance grows by about e^F a
    year while its year classes last, and passes to later ones through F. Where F is high for decades, the
    growth is exponential. The Hessian's condition number is at least the square of the elasticity.
    """
    model = compiled.objective.density
    if not isinstance(model, Assessment) or model.catches.exact is None:
        return 0.0
    catches = dataclasses.replace(model.catches, exact=np.asarray(model.catches.exact) * (1 - _STEP))
    lowered = compiled.with_density(dataclasses.replace(model, catches=catches))
    before = compiled.at(x)[1].series["total_biomass"]
    after = lowered.at(x)[1].series["total_biomass"]
    with np.errstate(all="ignore"):
        return float(np.max(np.abs(np.log(after / before))) / _STEP)


def with_relaxed_catches(compiled: Compiled) -> Compiled | None:
    """With no observed catch more precise than `_RELAXED_SD`, or None if none is.

    A precise catch leaves a narrow, curved valley, along which a search from a distant start is slow.
    """
    catches = [series for series in compiled.spec.series if series.table == "catch"]
    if not any(series.rows["log_sd"].min() < _RELAXED_SD for series in catches):
        return None
    model = compiled.objective.density
    groups = tuple(
        dataclasses.replace(group, log_sd=np.maximum(group.log_sd, _RELAXED_SD))
        if isinstance(group, ObservedCatches)
        else group
        for group in model.groups
    )
    return compiled.with_density(dataclasses.replace(model, groups=groups))
