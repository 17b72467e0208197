"""How far the posterior of the stock's size lies from a fit's normal approximation, without sampling it.

The posterior's quantiles are expanded about the optimum to the third derivatives of the objective (Lindley
1980; Cornish and Fisher 1938). That costs two gradients for each parameter. Importance weights would not do:
in a model conditioned on catch, almost every normal draw of the parameters is far off a curved ridge, even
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
    """Of the posterior of a quantity's log from its normal approximation."""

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
    density, x = compiled.objective.density, compiled.point_of(fit)
    if compiled.free.is_random.any() or getattr(density, "loss", "") == "least_absolute":
        return None
    names, biomass = compiled.derived_names(compiled.at(x)[1]), biomass_name(fit.model)
    position = names.index(f"next_{biomass}" if f"next_{biomass}" in names else f"final_{biomass}")

    def both(at: np.ndarray, model: Compiled = compiled) -> np.ndarray:
        """The objective's gradient along the columns of the root, and then the log biomass."""
        with np.errstate(all="ignore"):
            return np.append(model.objective(at)[1] @ root, np.log(model.derived(at)[position]))

    centre = both(x)

    def differences(direction: np.ndarray) -> np.ndarray:
        """The first and second derivatives."""
        above, below = both(x + _STEP * direction), both(x - _STEP * direction)
        return np.stack([(above - below) / (2 * _STEP), (above + below - 2 * centre) / _STEP**2])

    first, second = np.stack(shared(differences, list(root.T)), axis=1)
    sd = float(np.linalg.norm(first[:, -1]))
    if sd == 0:
        return Departure(0.0, 0.0, 0.0)
    toward = first[:, -1] / sd
    effect = np.append(-toward, 1 / sd)  # on the log biomass in SDs, of a change in `both`
    mean = second.sum(axis=0) @ effect / 2
    along = differences(root @ toward)[1]
    skewness = 3 * along[-1] / sd - along[:-1] @ toward
    if isinstance(density, Assessment) and compiled.spec.settings.recruitment.bias_correction:
        mean += (both(x, _toward_full_correction(compiled)) - centre) @ effect / _PART_OF_CORRECTION
    result = Departure(sd, float(mean - skewness / 6), float(skewness))
    return result if np.isfinite(result.largest_error) else None


def _toward_full_correction(compiled: Compiled) -> Compiled:
    """A posterior has the whole bias correction, where the fit may have a part of it."""
    density = compiled.objective.density
    fitted, full = np.asarray(density.recruitment.bias), Recruitment.of(compiled.spec, for_sampling=True).bias
    recruitment = dataclasses.replace(
        density.recruitment, bias=fitted + _PART_OF_CORRECTION * (full - fitted)
    )
    other = copy.copy(compiled)
    other.objective = compiled.objective.with_density(dataclasses.replace(density, recruitment=recruitment))
    return other
