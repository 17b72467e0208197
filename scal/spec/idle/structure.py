"""Keys of seasons, areas, growth patterns and tags that have no effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scal.spec.idle.notes import Idle, unless_default
from scal.spec.movement_table import MOVEMENT

if TYPE_CHECKING:
    from scal.spec.model import Spec


def idle_in_structure(spec: Spec) -> Iterator[Idle]:
    settings = spec.settings
    calendar = settings.calendar
    is_whole_year = calendar.months == (12,)
    through = (
        series.rows["timing"].isna().any()
        for series in spec.series
        if series.fleet and series.table not in ("catch", "discards")
    )
    if settings.seasons and (is_whole_year or not any(through)):
        reason = "no sample is taken through a season shorter than a year"
        yield from unless_default("seasons", settings.seasons, ["samples"], reason)
    if is_whole_year and not (settings.movement or MOVEMENT in spec.tables or settings.sex_change):
        reason = "the plus group's series is exact without seasons, movement or sex change"
        yield from unless_default("stock", settings.stock, ["equilibrium_age"], reason)
    if calendar.count == 1:
        yield from unless_default("projection", settings.projection, ["seasons"], "the year has one season")
    if not any(
        parameter.varies for name, parameter in spec.parameters.items() if name.endswith(".log_share")
    ):
        yield from unless_default(
            "recruitment", settings.recruitment, ["initial_shares"], "no log_share varies"
        )
    for name, fishery in settings.fisheries.items():
        if len(fishery.initial_seasons or ()) == calendar.count and fishery.initial_f.value != 0:
            yield Idle(f"fleets.{name}.initial_f", "initial_seasons gives every season its own")
    for sex in settings.sexes:
        if f"biology.{sex}" not in dict(settings.biologies):
            yield Idle(f"biology.{sex}", "every growth pattern has its own")
    if settings.tags and settings.tags.last_period is None:
        yield from unless_default("tags", settings.tags, ["counts_later_periods"], "there is no last_period")
