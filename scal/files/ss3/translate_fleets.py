"""The model file's fleets."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import pandas as pd

from scal.files.ss3 import phases, translate_gear
from scal.files.ss3.control import Control
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.data_compositions import Composition
from scal.files.ss3.observations import Observations
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.spec.layouts import LAYOUTS
from scal.spec.section import KeyPath, dotted

_MEASURES = {
    0: "numbers",
    1: "biomass",
    2: "fishing_mortality",
    30: "spawning_biomass",
    33: "recruits",
    34: "depletion",
}
_COMPONENTS = {
    "indices": phases.INDEX,
    "discards": phases.DISCARDS,
    "mean_sizes": phases.MEAN_SIZE,
    "length_compositions": phases.LENGTHS,
    "age_compositions": phases.AGES,
    "size_at_age": phases.SIZE_AT_AGE,
}
_SIZE_AT_AGE_ADJUSTMENT = 6
_ADDED_PREDICTION = 1e-6


@dataclass
class Fleets:
    data: Data
    control: Control
    observations: Observations
    catch: pd.DataFrame
    parameters: Parameters
    _thetas: dict[int, KeyPath] = field(default_factory=dict)

    def settings(self) -> dict[str, Setting]:
        fleets: dict[str, Setting] = {}
        for number, fleet in enumerate(self.data.fleets):
            path = ("fleets", fleet.name)
            selectivities = self.control.selectivities
            section = (
                self._fishery(number)
                if fleet.is_fishery
                else {"kind": "survey", "timing": self._usual_timing(fleet.name)}
            )
            by_length = selectivities.by_length[number]
            for key, pattern in (
                ("selectivity", by_length),
                ("age_selectivity", selectivities.by_age[number]),
            ):
                section |= without_none(
                    **{key: translate_gear.curve(pattern, (*path, key), self.data, fleets, self.parameters)}
                )
                self.parameters.origins[*path, key] = pattern.where
            section |= without_none(
                retention=translate_gear.retention(
                    by_length, (*path, "retention"), fleet.is_fishery, self.parameters
                )
            )
            translate_gear.check_mirror(
                number,
                selectivities.by_length,
                self.data,
                self.control.structure.reads_weights,
                self.parameters,
            )
            fleets[fleet.name] = section | self._sections(number, "retention" in section)
        for section in fleets.values():
            if not section.keys() & {"selectivity", "age_selectivity"}:
                section["age_selectivity"] = {"form": "flat"}
        return fleets

    def _usual_timing(self, name: str) -> float:
        frames = [frame for frame in self.observations.frames.values() if "timing" in frame]
        timings = [frame.loc[frame["fleet"] == name].drop_duplicates("sample")["timing"] for frame in frames]
        return next(iter(pd.concat([pd.Series(dtype=float), *timings]).mode()), 0.5)

    def _fishery(self, number: int) -> Setting:
        fleet = self.data.fleets[number]
        weight = self.parameters.phases.weight
        section: Setting = without_none(kind="fishery", catch_in="numbers" if fleet.in_numbers else None)
        is_hybrid = not self.control.uses_pope  # under Pope's approximation no catch has a likelihood
        if is_hybrid:
            section |= without_none(catch_weight=unless(1, weight(phases.CATCH, number)))
        if line := self.control.initial_f.get(number):
            section["initial_f"] = self.parameters.translate(line, ("fleets", fleet.name, "initial_f"))
            row = self.catch[(self.catch["year"] == INITIAL) & (self.catch["fleet"] == fleet.name)].iloc[0]
            self.parameters.origins["fleets", fleet.name, "initial_catch"] = (
                f"{self.data.source}, line {row['line']}"
            )
            if is_hybrid and row["catch"] > 0:
                section["initial_catch"] = without_none(
                    value=row["catch"],
                    log_sd=row["log_sd"],
                    weight=unless(1, weight(phases.INITIAL_CATCH, number)),
                )
        return section

    def _sections(self, number: int, has_retention: bool) -> Setting:
        data = self.data
        name = self.data.fleets[number].name
        sections = {}
        for table, frame in self.observations.frames.items():
            if not (frame["fleet"] == name).any():
                continue
            key = str(LAYOUTS[table].section)
            path = ("fleets", name, key)
            section = without_none(
                weight=unless(1, self.parameters.phases.weight(_COMPONENTS[table], number))
            )
            if table == "indices":
                section |= self._index(number, path, has_retention)
            elif table == "discards":
                section |= self._discards(number)
            elif table == "mean_sizes":
                section |= {
                    "likelihood": "student_t",
                    "degrees_of_freedom": data.mean_size_degrees_of_freedom,
                }
            elif table == "size_at_age":
                factor = self.control.adjustment(_SIZE_AT_AGE_ADJUSTMENT, number)
                section |= without_none(sample_size_factor=unless(1, factor)) if factor else {"weight": 0.0}
            else:
                section |= self._compositions(number, _COMPONENTS[table], path)
            sections[key] = (
                section | {"partition": "whole"} if has_retention and "partition" in frame else section
            )
        # Under such units SS3 leaves length selectivity out of all the fleet's samples.
        by_length = self.control.selectivities.by_length[number]
        if data.index_unit(number) >= 30 and by_length.code and sections.keys() - {"index", "discards"}:
            option = (
                f"length selectivity in the samples of a fleet with index units {data.index_unit(number)}"
            )
            self.parameters.findings.refuse(by_length.where, option, "Give the index a fleet of its own.")
        return sections

    def _index(self, number: int, path: KeyPath, has_retention: bool) -> Setting:
        parameters = self.parameters
        catchability = self.control.catchabilities.by_fleet[number]
        unit = self.data.index_unit(number)
        section: Setting = without_none(
            measures=_MEASURES[unit], partition="retained" if has_retention and unit < 2 else None
        )
        if catchability.floats:
            parameters.mark_used(catchability.line)
            section |= without_none(
                conditional="mean" if catchability.is_mean_unbiased else "median",
                log_catchability_prior=parameters.prior(catchability.line),
            )
        else:
            section |= {
                "catchability": parameters.translate_log(catchability.line, (*path, "catchability")),
                "added_prediction": _ADDED_PREDICTION,
            }
        if catchability.extra_sd:
            section["extra_sd"] = parameters.translate(
                catchability.extra_sd, (*path, "extra_sd"), positive=catchability.extra_sd.value < 0
            )
        return section

    def _discards(self, number: int) -> Setting:
        unit, error, where = self.data.discard_units(number)
        if error < -2:
            self.parameters.findings.refuse(
                where, f"truncated normal errors of discards (error type {error:g})"
            )
        in_catch_units = "numbers" if self.data.fleets[number].in_numbers else "biomass"
        return without_none(
            measures=(in_catch_units, "fraction", "numbers")[unit - 1],
            likelihood="student_t" if error > 0 else "lognormal" if error == -2 else "normal",
            degrees_of_freedom=error if error > 0 else None,
        )

    def _compositions(self, number: int, kind: int, path: KeyPath) -> Setting:
        data = self.data
        is_length = kind == phases.LENGTHS
        used = self.observations.length_settings[str(path[1])] if is_length else [data.age_settings[number]]
        settings: Composition = used[0]
        if len({dataclasses.replace(other, min_tail=0, compressed_bins=0, where="") for other in used}) > 1:
            self.parameters.findings.refuse(
                settings.where, "a likelihood of lengths that differs by partition"
            )
        self.parameters.origins[path] = settings.where
        bins = data.length_bins if is_length else data.age_bins
        section = without_none(
            likelihood="dirichlet_multinomial" if settings.error else "multinomial",
            added_constant=settings.added_constant,
            combine_sexes_below=bins[settings.combined_bins]
            if 0 < settings.combined_bins < len(bins) and data.sex_count == 2
            else None,
            sample_size_factor=unless(1, self.control.adjustment(kind, number)),
            min_sample_size=None if settings.error and is_length else settings.min_sample_size,
        )
        # With a factor of 0 or less, every sample has the minimum size.
        if section.get("sample_size_factor", 1) <= 0 and "min_sample_size" in section:
            section["sample_size_factor"] = 1e-30
        if settings.error > 1:  # refused in reading
            return section | {"likelihood": "multinomial"}
        if settings.error and settings.theta in self._thetas:
            section["theta"] = {"same_as": dotted(self._thetas[settings.theta])}
        elif settings.error:
            self._thetas[settings.theta] = (*path, "theta")
            section["theta"] = self.parameters.translate_log(
                self.control.selectivities.thetas[settings.theta - 1], (*path, "theta")
            )
        return section
