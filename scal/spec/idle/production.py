"""Keys of a production model that have no effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scal.spec.idle.notes import Idle, unless_default

if TYPE_CHECKING:
    from scal.spec.model import Spec


def idle_in_production(spec: Spec) -> Iterator[Idle]:
    settings = spec.production
    section = spec.production.production
    if section.time == "discrete":
        reason = "in discrete time, only the biomass limits the catch"
        yield from unless_default("fishing", settings.fishing, ["max_f"], reason)
    depletion = section.initial_depletion
    max_depletion = depletion.bounds[1] if depletion.estimate else depletion.value
    if max_depletion is not None and max_depletion <= 1:
        reason = "the first biomass cannot be above the capacity"
        yield from unless_default("production", section, ["initial_penalty"], reason)
    if section.reweight and not spec.is_reweighted:
        yield Idle("production.reweight", "it needs two indices with a weight above 0")
    yield from unless_default(
        "objective", settings.objective, ["normal_cdf"], "a production model has no bins"
    )
    yield from unless_default(
        "objective", settings.objective, ["added_constant"], "it is for an age-structured model"
    )
    for name, fleet in settings.fleets.items():
        if fleet.kind == "survey" and fleet.index is None:
            yield Idle(f"fleets.{name}", "the survey has no data")
    projection = settings.projection
    if projection.process_sd == 0 or (projection.process_sd is None and section.deviations is None):
        yield from unless_default("projection", projection, ["autocorrelation"], "there is no process error")
    if len(settings.fisheries) - len(projection.fixed) == 1:
        reason = "one fishery takes all the catch that is not fixed"
        yield from unless_default("projection", projection, ["allocation", "shares"], reason)
