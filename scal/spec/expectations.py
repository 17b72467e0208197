"""What a model's settings expect of its tables: fleets, units and bins."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scal.spec.age_tables import AGE_TABLES
from scal.spec.bins import data_bins
from scal.spec.companions.base import Companion
from scal.spec.companions.index_advice import IndexAdvice
from scal.spec.layouts import LAYOUTS
from scal.spec.production import ProductionSettings
from scal.spec.sampled import Index
from scal.spec.settings import Settings

_FIXED_UNITS = {
    "age": "years",
    "log_sd": "log scale",
    "timing": "fraction",
    "proportion_female": "fraction",
    "maturity": "fraction",
    "natural_mortality": "per year",
    "sample_size": "fish",
}


@dataclass(frozen=True)
class Expectations:
    """`settings` is None if they failed validation, and then nothing is expected."""

    settings: Settings | ProductionSettings | Companion | None = None

    @property
    def fleets(self) -> list[str]:
        """The names of the fleets, or of the indices and gears that index-based advice names."""
        settings = self.settings
        if isinstance(settings, IndexAdvice):
            names = [
                name for section in (settings.rcrit, settings.fsd) if section for name in section.indices
            ]
            names += [settings.envelope.index] if settings.envelope else []
            return list(dict.fromkeys([*names, *(settings.discard_mortality or ())]))
        return list(settings.fleets) if isinstance(settings, Settings | ProductionSettings) else []

    def fleets_in(self, table: str) -> list[str]:
        """The fleets that should have rows in this table."""
        settings = self.settings
        if isinstance(settings, IndexAdvice):
            return [name for name in self.fleets if name not in (settings.discard_mortality or ())]
        if not isinstance(settings, Settings | ProductionSettings) or table not in LAYOUTS:
            return []
        if table == "catch":
            return list(settings.fisheries)
        section = LAYOUTS[table].section or ""
        return [name for name, fleet in settings.fleets.items() if getattr(fleet, section, None)]

    def uses_precision(self, table: str) -> bool:
        settings = self.settings
        if isinstance(settings, ProductionSettings):
            return table != "catch" and settings.production.loss == "lognormal"
        if isinstance(settings, Settings) and table == "catch" and settings.fishing.method == "pope":
            return any(fishery.f for fishery in settings.fisheries.values())
        return True

    def bins(self, table: str, fleet: str, axis: str) -> list[float]:
        """The lower edges of "length" or "age". There are none in a method without bins."""
        if not isinstance(self.settings, Settings):
            return []
        if table in (*AGE_TABLES, "ageing_error"):
            return list(range(self.settings.stock.first_age, self.settings.stock.plus_age + 1))
        return data_bins(self.settings, table, fleet, axis)

    def unit(self, table: str, column: str, fleet: str, measure: str) -> str | None:
        """The unit that the model takes for these cells, or None if any unit is accepted."""
        if self.settings is None:
            return None
        units = dict(self.settings.units)
        fleet_settings = getattr(self.settings, "fleets", {}).get(fleet)
        if table in ("tows", "grid"):
            return None
        if column in ("length", "min_length", "max_length"):
            return units.get("length")
        if column == "size":
            by = getattr(getattr(fleet_settings, "sizes", None), "by", "length")
            return units.get("length" if by == "length" else "body_weight")
        if table == "super_periods" and column == "weight":
            return None
        if column in _FIXED_UNITS or table == "ageing_error":
            return _FIXED_UNITS.get(column, "years" if column in ("mean", "sd") else None)
        if column in ("catch", "discards"):
            return units[getattr(fleet_settings, "catch_in", "biomass")]
        if column == "weight":
            return units.get("body_weight")
        if table == "counts" and column != "haul":
            return "fraction" if column.endswith("_fraction") else "fish"
        if column not in ("value", "sd", "se"):
            return None
        if table in ("mean_sizes", "size_at_age"):
            return units.get("body_weight" if measure == "weight" else "length")
        if table == "discards" and (discards := getattr(fleet_settings, "discards", None)):
            return units.get(discards.measures, "fraction")
        index = getattr(fleet_settings, "index", None)
        if table == "indices" and index and not math.isnan(self.catchability(fleet)):
            kinds = {"recruits": "numbers", "spawning_biomass": "biomass"}
            if index.measures == "spawning_biomass" and isinstance(self.settings, Settings):
                return self.settings.spawning.unit or units["biomass"]
            return units.get(kinds.get(index.measures, index.measures), "fraction")
        return None

    def catchability(self, fleet: str) -> float:
        """An absolute index's catchability, as fixed or as set by its prior. NaN for a relative index."""
        index: Index | None = getattr(getattr(self.settings, "fleets", {}).get(fleet), "index", None)
        if index is None:
            return math.nan
        if prior := index.log_catchability_prior:
            return math.exp(min(prior.mean or 0.0, 700))
        if index.catchability is None:
            return math.nan
        parameter = index.catchability.log or index.catchability
        if parameter.value is None or (parameter.estimate and not parameter.prior):
            return math.nan
        return math.exp(min(parameter.value, 700)) if index.catchability.log else parameter.value
