"""The units that a table's columns are in."""

from __future__ import annotations

from typing import Any


def column_units(settings: Any) -> dict[str, str]:
    units = dict(settings.units) if settings else {}
    counts = any(own.catch_in == "numbers" for own in getattr(settings, "fisheries", {}).values())
    kinds = {
        "catch": "" if counts else "biomass",
        "discards": "biomass",
        "length": "length",
        "weight": "body_weight",
    }
    return {column: units[kind] for column, kind in kinds.items() if kind in units}
