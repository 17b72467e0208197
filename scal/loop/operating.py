"""The operating model: the simulated true stock of a closed loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat

from scal.spec.section import Section, checked


class _Options(Section):
    parameters: Literal["draws", "optimum"] | None
    observation_sd: NonNegativeFloat | None
    observation_autocorrelation: float = Field(gt=-1, lt=1)
    assessment_sd: float = Field(ge=0, le=5)
    assessment_autocorrelation: float = Field(gt=-1, lt=1)
    implementation_sd: float = Field(ge=0, le=5)
    implementation_autocorrelation: float = Field(gt=-1, lt=1)


class OperatingModel:
    """A run, run folder, ensemble, `LifeHistory`, or a model at its given values, with its errors.

    `parameters` is "draws", or "optimum" for the same parameters in every replicate; unless given, draws
    where there are any. `settings` changes [projection] and [reference_points]. SDs are on the log scale, and
    each index has its SD in the model unless `observation_sd` is given.
    """

    def __init__(
        self,
        source: Any,
        *,
        parameters: str | None = None,
        settings: Mapping[str, Any] | None = None,
        observation_sd: float | None = None,
        observation_autocorrelation: float = 0.0,
        assessment_sd: float = 0.0,
        assessment_autocorrelation: float = 0.0,
        implementation_sd: float = 0.0,
        implementation_autocorrelation: float = 0.0,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _Options.model_fields}
        self._errors = checked(_Options, given, "OperatingModel").model_dump()
        self._parameters = self._errors.pop("parameters")
        self._source = source
        self._settings = settings
