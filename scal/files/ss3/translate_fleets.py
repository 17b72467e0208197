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
        found: dict[str, Setting] = {}
        for number, fleet in enumerate(self.data.fleets):
            path, selectivities = ("fleets", fleet.name), self.control.selectivities
            own = (
                self._fishery(number)
                if fleet.is_fishery
                else {"kind": "survey", "timing": self._usual_timing(fleet.name)}
            )
            by_length = selectivities.by_length[number]
            for key, pattern in (
                ("selectivity", by_length),
                ("age_selectivity", selectivities.by_age[number]),
            ):
                own |= without_none(
                    **{key: translate_gear.curve(pattern, (*path, key), self.data, found, self.parameters)}
                )
                self.parameters.origins[*path, key] = pattern.where
            own |= without_none(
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
            found[fleet.name] = own | self._sections(number, "retention" in own)
        for own in found.values():
            if not own.keys() & {"selectivity", "age_selectivity"}:
                own["age_selectivity"] = {"form": "flat"}
        return found

    def _usual_timing(self, name: str) -> float:
        frames = [frame for frame in self.observations.frames.values() if "timing" in frame]
        timings = [frame.loc[frame["fleet"] == name].drop_duplicates("sample")["timing"] for frame in frames]
        return next(iter(pd.concat([pd.Series(dtype=float), *timings]).mode()), 0.5)

    def _fishery(self, number: int) -> Setting:
        fleet, weight = self.data.fleets[number], self.parameters.phases.weight
        own: Setting = without_none(kind="fishery", catch_in="numbers" if fleet.in_numbers else None)
        is_hybrid = self.control.method != 1  # under Pope's approximation no catch has a likelihood
        if is_hybrid:
            own |= without_none(catch_weight=unless(1, weight(phases.CATCH, number)))
        if line := self.control.initial_f.get(number):
            own["initial_f"] = self.parameters.of(line, ("fleets", fleet.name, "initial_f"))
            row = self.catch[(self.catch["year"] == INITIAL) & (self.catch["fleet"] == fleet.name)].iloc[0]
            self.parameters.origins["fleets", fleet.name, "initial_catch"] = (
                f"{self.data.source}, line {row['line']}"
            )
            if is_hybrid and row["catch"] > 0:
                own["initial_catch"] = without_none(
                    value=row["catch"],
                    log_sd=row["log_sd"],
                    weight=unless(1, weight(phases.INITIAL_CATCH, number)),
                )
        return own

    def _sections(self, number: int, releases: bool) -> Setting:
        data, name, found = self.data, self.data.fleets[number].name, {}
        for table, frame in self.observations.frames.items():
            if not (frame["fleet"] == name).any():
                continue
            key = str(LAYOUTS[table].section)
            path = ("fleets", name, key)
            own = without_none(weight=unless(1, self.parameters.phases.weight(_COMPONENTS[table], number)))
            if table == "indices":
                own |= self._index(number, path, releases)
            elif table == "discards":
                own |= self._discards(number)
            elif table == "mean_sizes":
                own |= {"likelihood": "student_t", "degrees_of_freedom": data.mean_size_freedom}
            elif table == "size_at_age":
                factor = self.control.adjustment(_SIZE_AT_AGE_ADJUSTMENT, number)
                own |= without_none(sample_size_factor=unless(1, factor)) if factor else {"weight": 0.0}
            else:
                own |= self._compositions(number, _COMPONENTS[table], path)
            found[key] = own | {"partition": "whole"} if releases and "partition" in frame else own
        # Under such units SS3 leaves length selectivity out of all the fleet's samples.
        by_length = self.control.selectivities.by_length[number]
        if data.index_unit(number) >= 30 and by_length.code and found.keys() - {"index", "discards"}:
            option = (
                f"length selectivity in the samples of a fleet with index units {data.index_unit(number)}"
            )
            self.parameters.findings.refuse(by_length.where, option, "Give the index a fleet of its own.")
        return found

    def _index(self, number: int, path: KeyPath, releases: bool) -> Setting:
        parameters, q, unit = self.parameters, self.control.catchability[number], self.data.index_unit(number)
        own: Setting = without_none(
            measures=_MEASURES[unit], partition="retained" if releases and unit < 2 else None
        )
        if q.floats:
            parameters.mark(q.line)
            own |= without_none(
                conditional="mean" if q.is_mean_unbiased else "median",
                log_catchability_prior=parameters.prior(q.line),
            )
        else:
            own |= {
                "catchability": parameters.by_log(q.line, (*path, "catchability")),
                "added_prediction": _ADDED_PREDICTION,
            }
        if q.extra_sd:
            own["extra_sd"] = parameters.of(q.extra_sd, (*path, "extra_sd"), positive=q.extra_sd.value < 0)
        return own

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
        data, is_length = self.data, kind == phases.LENGTHS
        used = self.observations.length_settings[str(path[1])] if is_length else [data.age_settings[number]]
        settings: Composition = used[0]
        if len({dataclasses.replace(one, tail=0, compressed_bins=0, where="") for one in used}) > 1:
            self.parameters.findings.refuse(
                settings.where, "a likelihood of lengths that differs by partition"
            )
        self.parameters.origins[path] = settings.where
        bins = data.length_bins if is_length else data.age_bins
        own = without_none(
            likelihood="dirichlet_multinomial" if settings.error else "multinomial",
            added_constant=settings.constant,
            combine_sexes_below=bins[settings.combined_bins]
            if 0 < settings.combined_bins < len(bins) and data.sexes == 2
            else None,
            sample_size_factor=unless(1, self.control.adjustment(kind, number)),
            min_sample_size=None if settings.error and is_length else settings.least_size,
        )
        if (
            own.get("sample_size_factor", 1) <= 0 and "min_sample_size" in own
        ):  # every sample has the least size
            own["sample_size_factor"] = 1e-30
        if settings.error > 1:  # refused in reading
            return own | {"likelihood": "multinomial"}
        if settings.error and settings.theta in self._thetas:
            own["theta"] = {"same_as": dotted(self._thetas[settings.theta])}
        elif settings.error:
            self._thetas[settings.theta] = (*path, "theta")
            own["theta"] = self.parameters.by_log(
                self.control.selectivities.thetas[settings.theta - 1], (*path, "theta")
            )
        return own
