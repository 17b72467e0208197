"""The classes that implement each method of assessment. A model file's `method` is the key."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scal.engine import production_sampling
from scal.engine.assessment import Assessment
from scal.engine.production import Production
from scal.engine.production_projection import ProductionProjectionSettings, ProductionReferences
from scal.engine.projection_settings import ProjectionSettings
from scal.engine.protocols import StockModel, StockProjectionSettings, StockReferences
from scal.engine.references import References
from scal.inference.objective import Objective
from scal.spec.model import Spec

if TYPE_CHECKING:
    from scal.engine.compiled import Compiled

SamplingSpace = tuple[Objective, np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""The density to sample, the estimate in its coordinates, and the map from those back to the parameters."""


@dataclass(frozen=True)
class Method:
    model: Callable[[Spec, bool], StockModel]
    """Its second argument is whether the model is to be sampled."""
    references: Callable[[Spec], StockReferences]
    projection_settings: Callable[[Spec, bool], StockProjectionSettings]
    """Its second argument is whether the projection is deterministic."""
    sampling_space: Callable[[Compiled, np.ndarray], SamplingSpace | None] | None = None
    """Coordinates that are easier to sample than the parameters, for the models that have some."""


METHODS = {
    "age_structured": Method(Assessment.of, References.of, ProjectionSettings.of),
    "production": Method(
        Production.of,
        ProductionReferences.of,
        ProductionProjectionSettings.of,
        production_sampling.by_final_biomass,
    ),
}


def method_of(spec: Spec) -> Method:
    return METHODS[spec.method]


def sampling_space(compiled: Compiled, estimate: np.ndarray) -> SamplingSpace:
    reparameterise = method_of(compiled.spec).sampling_space
    space = reparameterise(compiled, estimate) if reparameterise else None
    return space or (compiled.objective, estimate, lambda x: x)
