"""The model file's fleets."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from scal.files.ss3 import phases, translate_biology, translate_fishing, translate_gear
from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.data_compositions import Composition
from scal.files.ss3.data_sizes import SizeMethod
from scal.files.ss3.observations import Observations
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.translate_curves import CurveSource
from scal.spec.fleets import CURVES
from scal.spec.layouts import LAYOUTS
from scal.spec.problems import InputError, Problem
from scal.spec.section import KeyPath, dotted

_MEASURES = {
    0: "numbers",
    1: "biomass",
    2: "fishing_mortality",
    30: "spawning_biomass",
    33: "recruits",
    31: "recruitment_multiplier",
    32: "pre_recruits",
    34: "depletion",
    35: "parameter_deviation",
    36: "recruitment_deviation",
}
_COMPONENTS = {
    "indices": phases.INDEX,
    "discards": phases.DISCARDS,
    "mean_sizes": phases.MEAN_SIZE,
    "length_compositions": phases.LENGTHS,
    "age_compositions": phases.AGES,
    "size_compositions": phases.SIZES,
    "size_at_age": phases.SIZE_AT_AGE,
    "pattern_compositions": phases.MORPHS,
}
_SIZE_AT_AGE_ADJUSTMENT = 6
_COMPOSITION_ERRORS = (
    "multinomial",
    "dirichlet_multinomial",
    "saturating_dirichlet_multinomial",
    "multinomial",
)
_INDEX_ERRORS = {-2: None, -1: "normal", 0: None, 1: "lognormal_mean"}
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
            section = self._kind(number, fleet.name) | self._gear(number, fleets)
            fleets[fleet.name] = section | self._sections(number, fleet.name, "retention" in section)
        for name, number in self.observations.further_fleets.items():
            section = (
                self._kind(None, name)
                if name in self.observations.further_fisheries
                else {"kind": "survey", "timing": self._usual_timing(name)}
            )
            section |= self._shared_gear(fleets, self.data.fleets[number].name, section["kind"] == "fishery")
            fleets[name] = section | self._sections(number, name, "retention" in section)
        numbers = {
            fleet.name: n for n, fleet in enumerate(self.data.fleets)
        } | self.observations.further_fleets
        for name, section in fleets.items():
            fleet = self.data.fleets[numbers[name]]
            # SS3 tunes a fishery with the others of its area, so each needs one.
            area = self.data.area_name(fleet.area) or (self.data.area_name(1) if fleet.is_fishery else "")
            section |= without_none(area=area or None)
            if not section.keys() & {"selectivity", "age_selectivity"}:
                section["age_selectivity"] = {"form": "flat"}
        return fleets

    def _kind(self, number: int | None, name: str) -> Setting:
        if number is None:
            return {"kind": "fishery"}
        fleet = self.data.fleets[number]
        if fleet.is_predator:
            predators = [other for other in self.data.fleets if other.is_predator]
            line = self.control.biology.shared["predation"][predators.index(fleet)]
            return {
                "kind": "predator",
                "predation": self.parameters.translate(line, ("fleets", name, "predation")),
            }
        if fleet.is_fishery:
            return translate_fishing.fishery(number, self.data, self.control, self.catch, self.parameters)
        return {"kind": "survey", "timing": self._usual_timing(name)}

    def _gear(self, number: int, earlier: dict[str, Setting]) -> Setting:
        fleet = self.data.fleets[number]
        parameters = self.parameters
        selectivities = self.control.selectivities
        patterns = {
            "selectivity": selectivities.by_length[number],
            "age_selectivity": selectivities.by_age[number],
        }
        section: Setting = {}
        for key, pattern in patterns.items():
            source = CurveSource(pattern, ("fleets", fleet.name, key), self.data, parameters)
            section[key] = translate_gear.curve(source, earlier, self.observations.years_with_data[number])
            parameters.origins[source.path] = pattern.where
        reads_weights = self.control.structure.reads_weights
        translate_gear.check_mirror(number, selectivities.by_length, self.data, reads_weights, parameters)
        by_length, by_age = patterns.values()
        if by_age.discard_option and (by_length.discard_option or (by_length.code and not reads_weights)):
            remedy = "SS3 then leaves it out of the catch, but not of the samples."
            parameters.findings.refuse(
                by_age.where, "retention by age beside selectivity or retention by length", remedy
            )
        if by_age.discard_option in (1, 2) and (
            reads_weights or translate_biology.sizes_vary(self.control.biology)
        ):
            option = "retention by age where weights or growth change in time"
            parameters.findings.refuse(
                by_age.where, option, "SS3 then fits with no fish dying in most years."
            )
        if by_age.discard_option == 4:
            parameters.findings.refuse(
                by_age.where, "domed retention by age", "SS3 computes no catch with it."
            )
        by, pattern = ("age", by_age) if by_age.discard_option else ("length", by_length)
        if fleet.is_predator and pattern.discard_option == 3:
            return without_none(**section)
        if pattern.discard_option and fleet.is_predator:
            parameters.findings.refuse(
                pattern.where, "a predator that releases fish", "Set its discard option to 3."
            )
        elif pattern.discard_option > 0:
            path = ("fleets", fleet.name, "retention")
            section["retention"] = translate_gear.retention(pattern, path, by, fleet.is_fishery, parameters)
        elif pattern.discard_option < 0:
            other = self.data.fleets[-pattern.discard_option - 1]
            shared = earlier[other.name].get("retention")
            if (
                by == "age"
                or not shared
                or shared.get("by") == "age"
                or (fleet.is_fishery and not other.is_fishery)
            ):
                option = "mirroring any retention but a fishery's by length"
                parameters.findings.refuse(pattern.where, option, "Give this fleet its own.")
            else:
                section["retention"] = translate_gear.shared_retention(shared, other.name, fishes=False)
                if fleet.is_fishery:
                    section["retention"]["discard_mortality"] = 1.0
                if fleet.fishes and "discard_survival" in shared:
                    parameters.findings.notes.append(
                        f"As in SS3, all the discards of '{fleet.name}' die, "
                        f"though those of '{other.name}' do not."
                    )
        return without_none(**section)

    def _shared_gear(self, fleets: dict[str, Setting], name: str, fishes: bool) -> Setting:
        section = {key: {"form": "mirror", "fleet": name} for key in CURVES if key in fleets[name]}
        if "retention" in fleets[name]:
            section["retention"] = translate_gear.shared_retention(fleets[name]["retention"], name, fishes)
        return section

    def _usual_timing(self, name: str) -> float:
        frames = [frame for frame in self.observations.frames.values() if "timing" in frame]
        timings = [frame.loc[frame["fleet"] == name].drop_duplicates("sample")["timing"] for frame in frames]
        return next(iter(pd.concat([pd.Series(dtype=float), *timings]).mode()), 0.5)

    def _sections(self, number: int, name: str, has_retention: bool) -> Setting:
        data = self.data
        sections = {}
        for table, frame in self.observations.frames.items():
            if not (frame["fleet"] == name).any():
                continue
            key = str(LAYOUTS[table].section)
            path = ("fleets", name, key)
            method = self.observations.size_methods[name] if table == "size_compositions" else None
            weight = self.parameters.phases.weight(
                _COMPONENTS[table],
                None if table == "pattern_compositions" else number,
                method.number if method else None,
            )
            section = without_none(weight=unless(1, weight))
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
            elif table == "pattern_compositions":
                section |= {"added_constant": data.morph_constant}
            elif method:
                section |= self._sizes(number, method, path)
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
        error = int(self.data.index_setup.values[number, 2])
        section |= without_none(
            likelihood=_INDEX_ERRORS.get(error, "student_t"), degrees_of_freedom=error if error > 1 else None
        )
        further = dict(catchability.further)
        if self.data.fleets[number].is_predator and unit < 2 and not self.observations.keeps_all(number):
            where = self.data.index_setup.at(number)
            parameters.findings.refuse(
                where, "an index of what a predator retains", "SS3 predicts 0. Use units 2."
            )
        if unit == 35:
            section["deviations_of"] = self._deviations_of(number)
        if catchability.floats:
            parameters.mark_used(catchability.line)
            section |= without_none(
                conditional="mean" if catchability.is_mean_unbiased else "median",
                log_catchability_prior=parameters.prior(catchability.line),
            )
            if further.keys() - {"extraSD"} or catchability.mirrors is not None:
                parameters.findings.notes.append(
                    f"{catchability.line.label} floats, so as in SS3 its link has no effect."
                )
        else:
            section |= without_none(
                catchability=self._catchability(number, (*path, "catchability")),
                added_prediction=None if error == -1 else _ADDED_PREDICTION,
            )
            for key, name in (("offset", "offset"), ("extra_power", "power")):
                if name in further:
                    section[key] = parameters.translate(further[name], (*path, key))
        if extra_sd := further.get("extraSD"):
            section["extra_sd"] = parameters.translate(
                extra_sd, (*path, "extra_sd"), positive=extra_sd.value < 0
            )
        return section

    def _catchability(self, number: int, path: KeyPath) -> Setting | float:
        parameters = self.parameters
        by_fleet = self.control.catchabilities.by_fleet
        catchability = by_fleet[number]
        errors = self.data.index_setup.values[:, 2]
        if catchability.mirrors is None:
            if errors[number] == -1:
                return parameters.translate(catchability.line, path, positive=True)
            return parameters.translate_log(catchability.line, path)
        source = catchability.mirrors
        while (earlier := by_fleet[source].mirrors) is not None and "scale" not in by_fleet[source].further:
            source = earlier
        if by_fleet[source].floats or by_fleet[source].line.varies or parameters.prior(catchability.line):
            option = "a mirrored catchability that has a prior, or whose source floats or varies"
            parameters.findings.refuse(catchability.line.where, option, "Give this fleet its own.")
            return 1.0
        scale = catchability.further.get("scale")
        if (errors[number] == -1) != (errors[source] == -1) or (scale and errors[number] == -1):
            parameters.findings.refuse(
                catchability.line.where, "this mirror of a normal index's catchability"
            )
        source_path = ("fleets", self.data.fleets[source].name, *path[2:])
        return (
            parameters.translate_log(scale, path, source_path) if scale else {"same_as": dotted(source_path)}
        )

    def _deviations_of(self, number: int) -> str:
        """A placeholder, as that parameter may be translated later. `name_indexed_deviations` replaces it."""
        return f"parm_dev[{self.control.catchabilities.by_fleet[number].info}]"

    def name_indexed_deviations(self, fleets: dict[str, Setting]) -> None:
        aliases = self.parameters.aliases()
        for name, fleet in fleets.items():
            if key := fleet.get("index", {}).get("deviations_of"):
                found = aliases.loc[aliases["par_key"].str.startswith(f"{key}("), "name"].str.rpartition(
                    ".deviations["
                )
                if len(found) and found[0].nunique() == 1:
                    fleet["index"]["deviations_of"] = found[0].iloc[0]
                else:
                    where = self.data.index_setup.at(list(fleets).index(name))
                    self.parameters.findings.refuse(
                        where, f"an index of {key}", "Name a parameter's yearly deviations."
                    )

    def _discards(self, number: int) -> Setting:
        unit, error, where = self.data.discard_units(number)
        fleet = self.data.fleets[number]
        if error < -3:
            raise InputError(Problem(where, f"there is no discard error type {error}", "Give -3 or more."))
        measures = ("numbers" if fleet.in_numbers else "biomass", "fraction", "numbers")[unit - 1]
        if fleet.is_predator:
            measures = "numbers" if unit == 3 else "biomass"
        return without_none(
            measures=measures,
            likelihood="student_t"
            if error > 0
            else {-2: "lognormal", -3: "inside_weighted_normal"}.get(error, "normal"),
            degrees_of_freedom=error if error > 0 else None,
            without_catch=-1.0 if number in self.observations.discards_without_catch else None,
        )

    def _compositions(self, number: int, kind: int, path: KeyPath) -> Setting:
        data = self.data
        is_length = kind == phases.LENGTHS
        settings = self.observations.length_settings[str(path[1])] if is_length else data.age_settings[number]
        bins = data.length_bins if is_length else data.age_bins
        constant = None
        if is_length and bool(settings.constant_error) != bool(settings.error):
            constant = "coefficient" if settings.constant_error else "saturated"
        section = self._likelihood(settings, path) | without_none(
            combine_sexes_below=bins[settings.combined_bins]
            if 0 < settings.combined_bins < len(bins) and data.sex_count == 2
            else None,
            sample_size_factor=unless(1, self.control.adjustment(kind, number)),
            min_sample_size=None if settings.constant_error else settings.min_sample_size,
            constant=constant,
        )
        # With a factor of 0 or less, every sample has the minimum size.
        if section.get("sample_size_factor", 1) <= 0 and "min_sample_size" in section:
            section["sample_size_factor"] = 1e-30
        return section

    def _sizes(self, number: int, method: SizeMethod, path: KeyPath) -> Setting:
        return self._likelihood(method.settings, path) | without_none(
            bins=method.bins,
            by="weight" if method.by_weight else "length",
            counts="biomass" if method.counts_biomass else None,
            smaller_fish=None if method.pools_smaller else "omitted",
            pads_absent_sex=self.data.sex_count == 2 or None,
            sample_size_factor=unless(1, self.control.adjustment(phases.SIZES_ADJUSTMENT, number)),
        )

    def _likelihood(self, settings: Composition, path: KeyPath) -> Setting:
        self.parameters.origins[path] = settings.where
        section: Setting = {
            "likelihood": _COMPOSITION_ERRORS[settings.error],
            "added_constant": settings.added_constant,
        }
        if section["likelihood"] == "multinomial":
            return section
        if settings.theta in self._thetas:
            return section | {"theta": {"same_as": dotted(self._thetas[settings.theta])}}
        self._thetas[settings.theta] = (*path, "theta")
        line = self.control.selectivities.thetas[settings.theta - 1]
        return section | {"theta": self.parameters.translate_log(line, (*path, "theta"))}
