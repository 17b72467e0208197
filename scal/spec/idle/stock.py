"""All the notes on what has no effect in a model of a stock."""

from __future__ import annotations

from typing import TYPE_CHECKING

from scal.spec.idle.biology import idle_in_biology
from scal.spec.idle.fleets import catch_notes, idle_in_fleets, timing_notes
from scal.spec.idle.notes import idle_notes
from scal.spec.idle.observations import idle_in_observations
from scal.spec.idle.parameters import idle_in_parameters
from scal.spec.idle.production import idle_in_production
from scal.spec.idle.structure import idle_in_structure

if TYPE_CHECKING:
    from scal.spec.model import Spec

CHECKS_BY_METHOD = {
    "age_structured": (idle_in_biology, idle_in_fleets, idle_in_structure),
    "production": (idle_in_production,),
}


def stock_notes(spec: Spec) -> list[str]:
    checks = [idle_in_parameters, *CHECKS_BY_METHOD[spec.method], idle_in_observations]
    return [
        *catch_notes(spec),
        *timing_notes(spec),
        *idle_notes(item for check in checks for item in check(spec)),
    ]
