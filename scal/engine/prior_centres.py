"""New centres for a model's priors, for one refit of a bootstrap.

A prior is treated as one more observation of its parameter: its centre is drawn about the estimate, as the
data are drawn about their fitted values. In a linear model with normal errors and priors, the refits then
have the posterior's distribution. With the centres kept, what only a prior bounds would not vary.
The errors of states are treated alike.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.estimated_f import f_entries_of
from scal.engine.outputs import Outputs
from scal.engine.simulation import autocorrelated, recruitment_residuals
from scal.engine.state_simulation import with_drawn_state_centres
from scal.spec.entries import Entry
from scal.spec.model import Model, Spec
from scal.spec.prior import Prior
from scal.spec.series import Series
from scal.values import Values

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

_INSIDE = 1e-9  # the least share of a distribution that is left beyond a draw


def has_priors(spec: Spec) -> bool:
    """Deviations count, as their density is a prior."""
    return any(entry.estimate and (entry.prior or _is_deviations(entry)) for entry in spec.entries) or any(
        _catchability_prior(series) for series in spec.series
    )


def with_drawn_centres(spec: Spec, values: Values, fitted: Outputs, random: np.random.Generator) -> Compiled:
    """`values` and `fitted` are those of the fit. Shapes stay as they are, so nothing is compiled again."""
    weight = spec.settings.objective.prior_weight

    def redrawn_entry(entry: Entry) -> Entry:
        if entry.estimate and entry.prior:
            prior = _redrawn(entry.prior, weight, float(values[entry.name]), entry.bounds, random)
            return dataclasses.replace(entry, prior=prior)
        return entry

    def redrawn_series(series: Series) -> Series:
        if (prior := _catchability_prior(series)) is None:
            return series
        log_q = math.log(fitted.quantities[f"{series.name}.catchability"])
        changed = {"log_catchability_prior": _redrawn(prior, weight, log_q, prior.support, random)}
        return dataclasses.replace(series, options=series.options.model_copy(update=changed))

    entries = tuple(map(redrawn_entry, spec.entries))
    series = tuple(map(redrawn_series, spec.series))
    compiled = Compiled(Model(dataclasses.replace(spec, entries=entries, series=series)))
    density = compiled.objective.density
    x = compiled.free.working(np.asarray(values.estimated))
    residuals = {}
    if getattr(getattr(spec.settings, "recruitment", None), "deviations_from", "") == "unfished":
        residuals = compiled.objective.run(recruitment_residuals, x, None)
    for entry in spec.entries:
        if entry.estimate and _is_deviations(entry):
            density = _with_drawn_deviations(density, entry, values, residuals.get(entry.name), random)
    if f_entries_of(spec):
        estimated_f = density.catches.estimated_f.with_drawn_centres(values, random)
        catches = dataclasses.replace(density.catches, estimated_f=estimated_f)
        density = dataclasses.replace(density, catches=catches)
    compiled.objective = compiled.objective.with_density(density)
    return with_drawn_state_centres(compiled, x, random) if compiled.free.is_state.any() else compiled


def _is_deviations(entry: Entry) -> bool:
    return bool(entry.axis) and not (entry.is_fishing_mortality or entry.is_state)


def _catchability_prior(series: Series) -> Prior | None:
    return getattr(series.options, "log_catchability_prior", None)


def _with_drawn_deviations(
    density: Any, entry: Entry, values: Values, residuals: Array | None, random: np.random.Generator
) -> Any:
    """Recruitment's deviations are logs, and all others are multiples of their SD.

    `residuals` are what the density applies to, where that is not the parameters themselves.
    """
    from scipy import stats  # slow to import

    sd = float(values[entry.spread[0]])

    fitted = np.asarray(values[entry.name] if residuals is None else residuals)

    def drawn(scale: float | np.ndarray, weight: float, correlation: float) -> np.ndarray:
        if not weight:
            return np.zeros(len(entry.values))
        centres = _drawn_within(stats.norm(fitted, scale / math.sqrt(weight)), *entry.bounds, random)
        return fitted + autocorrelated(centres - fitted, correlation) if correlation else centres

    if entry.multiplies:
        recruitment = density.recruitment
        correlation = float(values.get("recruitment.autocorrelation", 0.0))
        centres = recruitment.centres | {
            entry.name: drawn(
                sd * np.array(entry.relative_sd or 1.0), float(recruitment.weights[entry.name]), correlation
            )
        }
        return dataclasses.replace(density, recruitment=dataclasses.replace(recruitment, centres=centres))
    prior = density.variation_priors[entry.name]
    scale = float(values.get(f"{entry.name}.density.sd", 1.0))
    correlation = float(values.get(f"{entry.name}.density.correlation", 0.0))
    prior = dataclasses.replace(prior, centres=sd * drawn(scale, float(prior.weight), correlation))
    return dataclasses.replace(density, variation_priors=density.variation_priors | {entry.name: prior})


def _redrawn(
    prior: Prior, weight: float, estimate: float, bounds: tuple[float, float], random: np.random.Generator
) -> Prior:
    if not weight:
        return prior
    return prior.family.redrawn(
        prior, weight, estimate, lambda distribution: float(_drawn_within(distribution, *bounds, random))
    )


def _drawn_within(
    distribution: rv_frozen, lower: float, upper: float, random: np.random.Generator
) -> np.ndarray:
    """From one of SciPy's distributions, cut at the bounds: a number, or an array if it has several means."""
    shares = random.uniform(distribution.cdf(lower), distribution.cdf(upper))
    return distribution.ppf(np.clip(shares, _INSIDE, 1 - _INSIDE))
