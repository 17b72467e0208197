"""Reference points and quantities as a reader knows them, in place of their names."""

from __future__ import annotations

import re

_NUMBER = r"\d+(?:\.\d+)?"
_POINT = rf"msy|0\.1|spr_target|biomass_target|(?:spr|depletion)_{_NUMBER}"
_QUANTITIES = {"f": "F", "spr": "SPR", "spawning_biomass": "spawning biomass", "yield": "yield"}
_NAMES = {
    "msy": "MSY",
    "f_msy": "Fmsy",
    "f_0.1": "F0.1",
    "spawning_biomass_msy": "Bmsy",
    "biomass_msy": "Bmsy",
    "f_status_quo": "status quo F",
    "reference_f": "F",
    "spr": "SPR",
    "spr_ratio": "SPR ratio",
    "dynamic_b0": "dynamic B0",
    "spawning_biomass_over_dynamic_b0": "spawning biomass over dynamic B0",
    "unfished_spawning_biomass": "initial unfished spawning biomass",
    "reference_spawning_biomass": "reference spawning biomass",
    "reference_unfished_spawning_biomass": "unfished equilibrium spawning biomass",
    "reference_unfished_biomass": "unfished equilibrium biomass",
    "reference_unfished_recruits": "unfished equilibrium recruits",
    "empirical_limit": "empirical limit of spawning biomass",
    "empirical_upper": "highest spawning biomass",
}


def in_words(name: str) -> str:
    """As "F at SPR 40%" for `f_spr_40`. It starts in lower case, unless it starts with a symbol."""
    if name in _NAMES:
        return _NAMES[name]
    if match := re.fullmatch(rf"(f|spawning_biomass)_over_({_POINT})", name):
        return f"{_QUANTITIES[match[1]]} over {in_words(f'{match[1]}_{match[2]}')}"
    if match := re.fullmatch(rf"({'|'.join(_QUANTITIES)})_({_POINT})", name):
        return f"{_QUANTITIES[match[1]]} at {_point_words(match[2])}"
    if match := re.fullmatch(rf"b_({_NUMBER})", name):
        return f"B{match[1]}%"
    if match := re.fullmatch(r"(.+?)\.(?!\d+(?:\.|$))(.+)|(.+?)\.(\d+)", name):  # an area's or a fleet's
        return f"{in_words(match[1] or match[3])} ({match[2] or match[4]})"
    return name.replace("_", " ")


def as_heading(name: str) -> str:
    words = in_words(name)
    return words[0].upper() + words[1:]


def with_points_in_words(text: str) -> str:
    """For the label of an alternative, in which "F f_spr_40" becomes "F at SPR 40%"."""
    return re.sub(rf"^F (f_(?:{_POINT}|status_quo))\b", lambda match: as_heading(match[1]), text)


def _point_words(point: str) -> str:
    kind, _, percent = point.partition("_")
    fixed = {
        "msy": "MSY",
        "0.1": "F0.1",
        "spr_target": "the SPR target",
        "biomass_target": "the biomass target",
    }
    return fixed.get(point) or (f"SPR {percent}%" if kind == "spr" else f"{percent}% of unfished")
