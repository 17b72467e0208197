"""The density of the yearly deviations of parameters, and of process errors."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.observation.group import LOG_TWO_PI
from scal.spec.entries import Entry, declared
from scal.spec.model import Spec
from scal.spec.parameter import DeviationDensity, Variation
from scal.spec.section import dotted
from scal.values import Values


@pytree
class _Density:
    """The keys of a `DeviationDensity` that are not parameters."""

    cross_correlation: Scalar
    log_sd_count: Scalar
    unit_variance_weight: Scalar
    constant: Scalar
    follows_year_before: Array
    """By year: 0 for the first, and after the last year of a retrospective peel."""
    counted: Array
    """By year: 0 after the last year of a retrospective peel."""
    follows: str | None = static()
    stationary: bool = static()
    component: str = static()

    @classmethod
    def of(cls, spec: Spec, entry: Entry, section: DeviationDensity) -> _Density:
        counted = 1.0 * (np.array(entry.coordinates) <= spec.peeled_after)
        return cls(
            cross_correlation=np.float64(section.cross_correlation),
            log_sd_count=np.float64(section.log_sd_count),
            unit_variance_weight=np.float64(section.unit_variance_weight),
            constant=np.float64(section.constant),
            follows_year_before=np.append(0.0, counted[1:]),
            counted=counted,
            follows=section.follows and f"{section.follows}.deviations",
            stationary=section.stationary,
            component=section.component,
        )

    def penalty(self, name: str, values: Values, centred: Mapping[str, Array]) -> Array:
        errors = centred[name]
        if self.follows:
            errors -= self.cross_correlation * centred[self.follows]
            errors /= jnp.sqrt(1 - self.cross_correlation**2)
        errors /= values.get(f"{name}.density.sd", 1.0)
        correlation = values.get(f"{name}.density.correlation", 0.0)
        lagged = self.follows_year_before * correlation
        variance = 1 - (lagged if self.stationary else correlation) ** 2
        squares = jnp.sum((errors - lagged * jnp.roll(errors, 1)) ** 2 / variance)
        mean_square = jnp.sum(centred[name] ** 2) / jnp.maximum(self.counted.sum(), 1)
        return (
            squares / 2
            + self.log_sd_count * self.counted.mean() * jnp.log(values[f"{name}.sd"])
            + self.unit_variance_weight * (1 - mean_square) ** 2
            + self.constant
        )


@pytree
class DeviationPrior:
    """Deviations are in multiples of their SD. Without a `density` they are standard normal about centres."""

    weight: Scalar
    centres: Array
    """By year, already multiplied by the SD. They are 0 except in a bootstrap."""
    density: _Density | None = None


def variation_priors(spec: Spec) -> dict[str, DeviationPrior]:
    series = {dotted(path): item for path, item in declared(spec.settings) if isinstance(item, Variation)}
    return {
        entry.name: DeviationPrior(
            np.float64(section.weight),
            np.zeros(len(entry.values)),
            _Density.of(spec, entry, section.density) if section.density else None,
        )
        for entry in spec.entries
        if (section := series.get(entry.name))
    }


def variation_terms(priors: Mapping[str, DeviationPrior], values: Values, constants: str) -> dict[str, Array]:
    constant = LOG_TWO_PI if constants == "all" else 0.0
    centred = {name: values[name] - prior.centres / values[f"{name}.sd"] for name, prior in priors.items()}
    terms: dict[str, Array] = {}
    for name, prior in priors.items():
        if prior.density is None:
            component = "parameter_deviations"
            term = prior.weight * jnp.sum(centred[name] ** 2 + constant) / 2
        else:
            component = prior.density.component
            term = prior.weight * prior.density.penalty(name, values, centred)
        terms[component] = terms[component] + term if component in terms else term
    return terms
