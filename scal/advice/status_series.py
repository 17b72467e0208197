"""The stock's history over its reference points, by draw and year."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scal.spec.model import Spec

if TYPE_CHECKING:
    from scal.advice.ensemble_draws import EnsembleDraws


def status_series(
    ensemble_draws: EnsembleDraws, names: Iterable[str], spr: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """Over each of the points in `names` that has a meaning, over dynamic B0, and the SPR ratio."""
    biomass = ensemble_draws.past("spawning_biomass")
    f = ensemble_draws.past("reference_f")
    series = {"spawning_biomass_over_dynamic_b0": biomass / ensemble_draws.past("dynamic_b0")}
    has_msy = not ensemble_draws.msy_notes()
    points = [name.removeprefix("f_") for name in names if name.startswith("f_")]
    for point in (point for point in points if point != "status_quo" and (has_msy or point != "msy")):
        for quantity, past in (("f", f), ("spawning_biomass", biomass)):
            level = ensemble_draws.by_draw([own[f"{quantity}_{point}"] for own in ensemble_draws.points])
            series[f"{quantity}_over_{point}"] = past.div(np.where(level > 0, level, np.nan), axis=0)
    if targets := _spr_targets(ensemble_draws, spr):
        series["spr_ratio"] = (1 - ensemble_draws.past("spr")).div(
            1 - ensemble_draws.by_draw(targets), axis=0
        )
    return series


def status_notes(ensemble_draws: EnsembleDraws, spr: Sequence[float]) -> Iterator[str]:
    if targets := _spr_targets(ensemble_draws, spr):
        shown = " or ".join(f"{100 * target:g}%" for target in dict.fromkeys(targets))
        yield f"The SPR ratio is 1 - SPR over 1 - the target, which is {shown}."
    for member in ensemble_draws.members:
        if _estimates_first_numbers(member.spec):
            yield (
                f"{member.name}: dynamic B0 starts from the estimated numbers of {member.spec.years[0]}. "
                "Earlier fishing is not undone, so it is too low until those fish have died."
            )


def _spr_targets(ensemble_draws: EnsembleDraws, spr: Sequence[float]) -> list[float]:
    """By member: its own, or else the first of `spr`. Empty unless all have one."""
    if "spr" not in ensemble_draws.past_series:
        return []
    stated = [member.spec.settings.reference_points.spr_target for member in ensemble_draws.members]
    return [target or spr[0] for target in stated] if len(spr) or all(stated) else []


def _estimates_first_numbers(spec: Spec) -> bool:
    settings = spec.settings
    if not settings.has_ages:
        return False
    if settings.process_error:
        return settings.process_error.first_year != "equilibrium"
    return bool(settings.vpa or settings.recruitment.initial_numbers)
