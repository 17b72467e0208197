"""The density of the yearly deviations of parameters, and of process errors."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree
from scal.observation.group import LOG_TWO_PI
from scal.spec.entries import declared
from scal.spec.model import Spec
from scal.spec.parameter import Variation
from scal.spec.section import dotted
from scal.values import Values


@pytree
class DeviationPrior:
    """Deviations are in multiples of their SD, and standard normal about their centres."""

    weight: Scalar
    centres: Array
    """By year, already multiplied by the SD. They are 0 except in a bootstrap."""


def variation_priors(spec: Spec) -> dict[str, DeviationPrior]:
    series = {dotted(path): item for path, item in declared(spec.settings) if isinstance(item, Variation)}
    return {
        entry.name: DeviationPrior(np.float64(series[entry.name].weight), np.zeros(len(entry.values)))
        for entry in spec.entries
        if entry.name in series
    }


def variation_terms(priors: Mapping[str, DeviationPrior], values: Values, constants: str) -> dict[str, Array]:
    constant = LOG_TWO_PI if constants == "all" else 0.0
    terms = [
        prior.weight * jnp.sum((values[name] - prior.centres / values[f"{name}.sd"]) ** 2 + constant) / 2
        for name, prior in priors.items()
    ]
    return {"parameter_deviations": sum(terms[1:], terms[0])} if terms else {}
