"""The model file's tagging, and the tables of releases and recaptures."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.files.ss3 import phases
from scal.files.ss3.control_tags import MIRRORS_PREVIOUS
from scal.files.ss3.data import Data
from scal.files.ss3.data_tags import TagData
from scal.files.ss3.lines import ParameterLine
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.translate_biology import sex_names
from scal.spec.section import KeyPath, dotted

_ADDED = 1e-6  # to the expected recaptures of each fleet, surveys too


def _name(number: float) -> str:
    return f"release_{number:g}"


class Tagging:
    def __init__(self, tags: TagData, data: Data, lines: list[ParameterLine], parameters: Parameters) -> None:
        self._tags = tags
        self._data = data
        self._lines = lines
        self._parameters = parameters
        self._paths: dict[ParameterLine, KeyPath] = {}

    def _shared(self, line: ParameterLine, path: KeyPath) -> Setting | float:
        if line in self._paths:
            return {"same_as": dotted(self._paths[line])}
        self._paths[line] = path
        return self._parameters.translate(line, path)

    def _sources(
        self, first: int, count: int, mirror_base: int, is_used: np.ndarray | None = None
    ) -> list[ParameterLine]:
        """The line whose value each of `count` lines takes. The phase -1001 means that at `mirror_base`."""
        source = self._lines[first]
        sources = []
        for position, line in enumerate(self._lines[first : first + count]):
            number = first + position if line.phase > MIRRORS_PREVIOUS else mirror_base - line.phase - 1001
            if number >= len(self._lines) or (
                line.phase == MIRRORS_PREVIOUS and not position and is_used is None
            ):
                self._parameters.findings.refuse(
                    line.where, "a tag parameter that mirrors none", "Correct its phase."
                )
            elif line.phase != MIRRORS_PREVIOUS and (is_used is None or is_used[position]):
                source = self._lines[number]
            sources.append(source)
        return sources

    def _is_used(self) -> np.ndarray:
        """By group: whether it has enough recaptures after mixing."""
        tags = self._tags
        group, year, season, _, count = tags.recaptures.values.T
        release = tags.releases.values[group.astype(int) - 1]
        period = np.minimum(
            (year - release[:, 2]) * self._data.seasons + season - release[:, 3], tags.last_period
        )
        counted = np.floor(count) * (period >= tags.mixing_periods)
        return np.bincount(group.astype(int) - 1, counted, len(tags.releases)) >= tags.min_recaptures

    def section(self) -> Setting:
        tags = self._tags
        count = len(tags.releases)
        is_used = self._is_used()
        if not is_used.all():
            self._parameters.findings.notes.append(
                f"{np.sum(~is_used)} tag groups have too few recaptures, and so the weight 0, as in SS3."
            )
        section: Setting = {
            "mixing_periods": tags.mixing_periods,
            "last_period": tags.last_period,
            "scale": "logit",
            "added_prediction": _ADDED,
            "added_total": _ADDED * len(self._data.fleets),
            "counts_later_periods": True,
        }
        groups: dict[str, Setting] = {_name(number + 1): {} for number in range(count)}
        for position, key in enumerate(("initial_loss", "chronic_loss", "overdispersion")):
            first = position * count
            usual, *_ = sources = self._sources(
                first, count, first, is_used if key == "overdispersion" else None
            )
            section[key] = self._shared(usual, ("tags", key))
            for name, line in zip(groups, sources, strict=True):
                if line is not usual:
                    groups[name][key] = self._shared(line, ("tags", "groups", name, key))
        for key, component in (("fleet_weight", phases.TAG_FLEETS), ("total_weight", phases.TAG_TOTALS)):
            weights = [self._parameters.phases.weight(component, n) * bool(is_used[n]) for n in range(count)]
            usual_weight = max(weights, key=weights.count)
            section |= without_none(**{key: unless(1, usual_weight)})
            for name, weight in zip(groups, weights, strict=True):
                groups[name] |= without_none(**{key: unless(usual_weight, weight)})
        return section | without_none(groups={name: own for name, own in groups.items() if own} or None)

    def add_reporting(self, fleets: dict[str, Setting]) -> None:
        fisheries = [fleet for fleet in self._data.fleets if fleet.fishes]
        if fisheries != self._data.fleets[: len(fisheries)]:
            remedy = "SS3 then gives reporting rates to the wrong fleets. List the fisheries first."
            self._parameters.findings.refuse(
                self._lines[-1].where, "tags with a survey before a fishery", remedy
            )
        for position, key in enumerate(("rate", "decay")):
            first = 3 * len(self._tags.releases) + position * len(fisheries)
            for fleet, line in zip(fisheries, self._sources(first, len(fisheries), 0), strict=True):
                setting = self._shared(line, ("fleets", fleet.name, "tag_reporting", key))
                fleets[fleet.name].setdefault("tag_reporting", {})[key] = setting

    def frames(self) -> dict[str, pd.DataFrame]:
        data = self._data
        tags = self._tags
        _, area, year, season, _, sex, age, count = tags.releases.values.T
        releases = pd.DataFrame(
            {
                "line": tags.releases.lines,
                "group": [_name(number + 1) for number in range(len(year))],
                "year": year.astype(int),
                "season": season,
                "area": [data.area_name(number) for number in area],
                "sex": np.array(["combined", *sex_names(data) * 2])[sex.astype(int)],
                "age": age,
                "released": count,
            }
        )
        tags.releases.require(sex <= data.sex_count, "the model has no males", "Give the sex 0.")
        group, year, season, fleet, count = tags.recaptures.values.T
        recaptures = pd.DataFrame(
            {
                "line": tags.recaptures.lines,
                "group": list(map(_name, group)),
                "year": year.astype(int),
                "season": season,
                "fleet": [data.fleets[int(number) - 1].name for number in fleet],
                "recaptured": count,
            }
        )[count != 0]
        totals = recaptures.groupby(["group", "year", "season", "fleet"], as_index=False)
        return {
            "tag_releases": releases if data.areas > 1 else releases.drop(columns="area"),
            "tag_recaptures": totals.agg({"line": "first", "recaptured": "sum"}),
        }
