"""How far the posterior of the stock's size lies from a fit's normal approximation, without sampling it.

The posterior's quantiles are expanded about the optimum to the third derivatives of the objective (Lindley
1980; Cornish and Fisher 1938). That costs two gradients for each parameter. Importance sampling would fail:
in a model conditioned on catch, almost every normal draw of the parameters is far from a curved ridge, even
where the approximation of biomass is good. In the expansion, the curvature of that ridge cancels.
"""

from __future__ import annotations

import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from scal.engine.assessment import Assessment
from scal.engine.compiled import Compiled
from scal.inference.threads import shared
from scal.population.recruitment import Recruitment
from scal.results.result import Fit, biomass_name

_STEP = 0.01  # in SDs
_TAIL = 1.2816  # the normal deviate of the 10% and 90% points
_PART_OF_CORRECTION = 1e-4


@dataclass(frozen=True)
class Departure:
    """How the posterior of a quantity's log differs from its normal approximation."""

    sd: float
    shift: float
    """Of the median, in SDs."""
    skewness: float

    @property
    def largest_error(self) -> float:
        """In SDs, among the median and the 10% and 90% points."""
        return max(abs(self.shift), abs(self.shift + self.skewness * _TAIL**2 / 6))


def departure(fit: Fit, root: np.ndarray) -> Departure | None:
    """For the latest biomass. `root @ root.T` is the covariance. None where the expansion does not apply."""
    compiled = Compiled(fit.model)
    density = compiled.objective.density
    x = compiled.point_of(fit)
    if not root.size or compiled.free.is_random.any() or compiled.spec.settings.loss == "least_absolute":
        return None
    names = compiled.derived_names(compiled.at(x)[1])
    biomass = biomass_name(fit.model)
    position = names.index(f"next_{biomass}" if f"next_{biomass}" in names else f"final_{biomass}")

    def gradient_and_log_biomass(at: np.ndarray, model: Compiled = compiled) -> np.ndarray:
        """The objective's gradient along the columns of the root, and then the log biomass."""
        with np.errstate(all="ignore"):
            return np.append(model.objective(at)[1] @ root, np.log(model.derived(at)[position]))

    centre = gradient_and_log_biomass(x)

    def differences(direction: np.ndarray) -> np.ndarray:
        """The first and second derivatives."""
        above = gradient_and_log_biomass(x + _STEP * direction)
        below = gradient_and_log_biomass(x - _STEP * direction)
        return np.stack([(above - below) / (2 * _STEP), (above + below - 2 * centre) / _STEP**2])

    first, second = np.stack(shared(differences, list(root.T)), axis=1)
    sd = float(np.linalg.norm(first[:, -1]))
    if sd == 0:
        return Departure(0.0, 0.0, 0.0)
    steepest = first[:, -1] / sd
    effect = np.append(-steepest, 1 / sd)  # of a change in that function, on the log biomass in SDs
    mean = second.sum(axis=0) @ effect / 2
    second_along_steepest = differences(root @ steepest)[1]
    skewness = 3 * second_along_steepest[-1] / sd - second_along_steepest[:-1] @ steepest
    if isinstance(density, Assessment) and compiled.spec.settings.recruitment.bias_correction:
        mean += (
            (gradient_and_log_biomass(x, _toward_full_correction(compiled)) - centre)
            @ effect
            / _PART_OF_CORRECTION
        )
    result = Departure(sd, float(mean - skewness / 6), float(skewness))
    return result if np.isfinite(result.largest_error) else None


def _toward_full_correction(compiled: Compiled) -> Compiled:
    """The model with its bias correction moved slightly toward the full one, which sampling uses."""
    density = compiled.objective.density
    fitted = np.asarray(density.recruitment.bias)
    full = Recruitment.of(compiled.spec, for_sampling=True).bias
    bias = fitted + _PART_OF_CORRECTION * (full - fitted)
    deviations = dataclasses.replace(density.recruitment.deviations, bias=bias)
    recruitment = dataclasses.replace(density.recruitment, deviations=deviations)
    other = copy.copy(compiled)
    other.objective = compiled.objective.with_density(dataclasses.replace(density, recruitment=recruitment))
    return other
