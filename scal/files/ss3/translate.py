"""The settings and tables of a native model that has SS3's objective."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from scal.files.model_file import Draft
from scal.files.ss3 import inputs, translate_biology, translate_structure
from scal.files.ss3.control import Control
from scal.files.ss3.data import INITIAL, Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.observations import Observations
from scal.files.ss3.parameters import Parameters, Setting, unless, without_none
from scal.files.ss3.phases import PRIORS, Phases
from scal.files.ss3.starter import Starter
from scal.files.ss3.starting_values import move_inside_bounds
from scal.files.ss3.stream import Rows
from scal.files.ss3.translate_fishing import fishing
from scal.files.ss3.translate_fleets import Fleets
from scal.files.ss3.translate_forecast import ForecastTranslation
from scal.files.ss3.translate_projection import projection
from scal.files.ss3.translate_recruitment import (
    check_samples_in_changed_years,
    implementation_error,
    recruitment,
)
from scal.files.ss3.translate_reference_points import reference_points
from scal.files.ss3.translate_tags import Tagging
from scal.files.ss3.weights import weight_table
from scal.spec.bins import bin_edges, rebinning, stepwise_rebinning
from scal.spec.layouts import COMPOSITIONS, LABELS
from scal.spec.table import Reading, Table

_UNITS_NOTE = (
    "SS3's files do not state units. Results have SS3's values, labelled as t, kg and thousands of fish; "
    "if yours differ, change units.biomass and units.body_weight together."
)


class Translation:
    def __init__(
        self, starter: Starter, data: Data, forecast: Forecast, control: Control, findings: Findings
    ) -> None:
        self._starter = starter
        self._data = data
        self._forecast = forecast
        self._control = control
        self._findings = findings
        self._phases = Phases(starter, control, findings)
        move_inside_bounds(control, self._phases, findings)
        self._parameters = Parameters(self._phases, starter.all_priors, findings)
        self._lines = [line for lines in control.families.values() for line in lines]

    def draft(self, folder: Path, weights: Rows | None) -> Draft:
        data = self._data
        control = self._control
        parameters = self._parameters
        findings = self._findings
        observations = Observations(data, control, data.years[-1] + self._starter.retrospective, findings)
        catch = inputs.catches(data, control.fishing, observations.further_fisheries, findings)
        translator = Fleets(data, control, observations, catch, parameters)
        fleets = translator.settings()
        frames = {
            name: _without_default_labels(name, frame, fleets) for name, frame in observations.frames.items()
        }
        frames["catch"] = catch[catch["year"] != INITIAL]
        if control.fishing.uses_pope:
            frames["catch"] = frames["catch"].drop(columns="log_sd")

        acts_by_length = any(
            "selectivity" in fleet or fleet.get("retention", {"by": "age"}).get("by") != "age"
            for fleet in fleets.values()
        )
        by_length = {"lengths", "sizes", "mean_size", "size_at_age"}
        has_lengths = (
            acts_by_length or any(by_length & fleet.keys() for fleet in fleets.values()) or not weights
        )
        has_lengths |= control.biology.mortality_option in (2, 5, 6)
        has_lengths |= bool({"min_length", "max_length"} & set(frames.get("age_compositions", ())))
        has_weights = not weights or any(
            "measure" in frame and (frame["measure"] == "weight").any() for frame in frames.values()
        )
        has_weights |= any(method.by_weight for method in observations.size_methods.values())
        translate_structure.list_refusals(data, control, parameters)
        settlements = translate_structure.settlements(data, control, parameters)
        has_several_times = len(set(control.structure.settlements)) > 1
        if weights and (control.structure.platoon_shares or has_several_times):
            findings.refuse(control.biology.where, "empirical weights with platoons or several settlements")
        if weights and any(
            fleet.is_predator and "selectivity" in fleets[fleet.name] for fleet in data.fleets
        ):
            findings.refuse(control.biology.where, "empirical weights with a predator that selects by length")
        if has_several_times:
            findings.notes.append(
                "With several settlements, SS3's report can differ slightly from the model that it fits. "
                "scal gives the fitted one."
            )
        if not control.fishing.uses_pope:
            check_samples_in_changed_years(control.recruitment, data, observations.frames, findings)
        self._check_weights_of_patterns(frames, fleets)
        by_timing = data.seasons > 1 or set(control.structure.settlements) != {(1, 0)}
        first, *others = (
            self._pattern(
                number, not weights, by_timing=by_timing, has_lengths=has_lengths, has_weights=has_weights
            )
            for number in range(control.structure.patterns)
        )
        spawning = without_none(
            fecundity=first.get("fecundity"),
            unit="spawning output" if "fecundity" in first else None,
            timing=unless(0, (data.spawning_month - 1) / 12),
            male_share=unless(0, max(control.biology.male_share, 0)),
        )
        patterns = areas = None
        if others:
            names = [translate_biology.pattern_name(number) for number in range(control.structure.patterns)]
            patterns = translate_structure.shares(control, "growth_patterns", parameters, names)
            for name, own in zip(names[1:], others, strict=True):
                patterns[name] |= own
        if data.areas > 1:
            names = [data.area_name(number + 1) for number in range(data.areas)]
            areas = translate_structure.shares(control, "areas", parameters, names)
        tags = None
        if data.tags:
            tagging = Tagging(data.tags, data, control.tag_lines, parameters)
            tags = tagging.section()
            tagging.add_reporting(fleets)
            frames |= tagging.frames()
        size = None
        if has_lengths:
            size = translate_biology.size(control.biology, control.structure, data, parameters)
            size |= without_none(binning=self._binning(frames))
        elif by_timing:
            size = {"steps_per_year": data.subseasons * data.seasons}
        ageing = data.ageing_from_parameters
        is_aged_by_parameters = any(ageing in set(frame.get("ageing_error", ())) for frame in frames.values())
        settings = without_none(
            name=f"Stock Synthesis model {folder.resolve().name}",
            units={"biomass": "t", "body_weight": "kg", "numbers": "thousands"},
            objective=self._objective(),
            stock=self._stock(has_lengths, frames),
            seasons=translate_structure.seasons(data, control),
            areas=areas,
            movement=translate_structure.movement(data, control, parameters),
            biology=first["biology"],
            growth_patterns=patterns,
            sex_change=translate_structure.sex_change(control, parameters),
            size=size,
            maturity=first.get("maturity"),
            spawning=spawning or None,
            recruitment=recruitment(control.recruitment, data, self._forecast, parameters) | settlements,
            fishing=fishing(self._starter, data, control, parameters)
            | ({"by_length": False} if weights and acts_by_length else {}),
            ageing_error={ageing: translate_biology.ageing_error(control.biology, ageing, parameters)}
            if ageing and is_aged_by_parameters
            else None,
            reference_points=reference_points(self._starter, self._forecast, data, control, findings),
            projection=projection(self._forecast, data, control),
            forecast=ForecastTranslation(self._forecast, data, control, findings).section(),
            fleets=fleets,
            tags=tags,
            prior_only=implementation_error(control.recruitment, self._forecast, parameters)
            | parameters.prior_only(self._lines)
            or None,
        )
        translator.name_indexed_deviations(fleets)
        if len(observations.super_periods):
            frames["super_periods"] = observations.super_periods
        findings.notes += [
            f"'{name}' holds samples of '{data.fleets[number].name}' that need a fleet of their own, "
            "with the same gear."
            for name, number in observations.further_fleets.items()
        ]
        if prior_only := [
            line.label
            for line in self._lines
            if line.label in settings.get("prior_only", ()) and self._phases.estimation_phase(line)
        ]:
            findings.notes.append(
                f"These are estimated, but enter nothing except their priors: {', '.join(prior_only)}."
            )
        tables = self._tables(frames, fleets, weights)
        notes = tuple(dict.fromkeys([_UNITS_NOTE, *findings.all_notes()]))
        origins = parameters.origins | {
            ("stock",): data.bins_at
            if self._starter.summary_age <= data.plus_age
            else self._starter.summary_age_at,
            ("biology",): control.biology.where,
            ("fishing",): control.fishing.where,
            ("reference_points", "f_ages"): self._starter.f_reporting_at,
        }
        return Draft(settings, tables, source=f"{folder}, translated setting", notes=notes, origins=origins)

    def _pattern(self, number: int, has_maturity: bool, **needs: bool) -> Setting:
        """The keys of a growth pattern, but for the first one's fraction female."""
        biology = self._control.biology
        parameters = self._parameters
        maturity = fecundity = fraction = None
        if has_maturity:
            maturity, fecundity = translate_biology.maturity_and_fecundity(biology, number, parameters)
        if number:
            fraction = translate_biology.female_fraction(biology, self._data, number, parameters)
        return without_none(
            biology=translate_biology.by_sex(
                biology, self._data, number, parameters, has_maturity=has_maturity, **needs
            ),
            maturity=maturity,
            fecundity=fecundity,
            female_fraction=fraction if self._data.sex_count == 2 else None,
        )

    def _check_weights_of_patterns(self, frames: dict[str, pd.DataFrame], fleets: dict[str, Setting]) -> None:
        biology = self._control.biology
        weighs = any("weight" in set(frame.get("measure", ())) for frame in frames.values())
        weighs |= any(fleet.get("index", {}).get("measures") == "biomass" for fleet in fleets.values())
        if weighs and not translate_biology.patterns_weigh_alike(biology, self._data, self._parameters):
            option = "samples of weight from growth patterns whose weights at length differ"
            self._findings.refuse(biology.where, option, "SS3 weighs all their fish as the first pattern's.")

    def _tables(
        self, frames: dict[str, pd.DataFrame], fleets: dict[str, Setting], weights: Rows | None
    ) -> dict[str, Table]:
        data = self._data
        years = range(self._data.years[0], self._data.years.stop + self._forecast.year_count)
        if definitions := {
            name for frame in frames.values() for name in frame.get("ageing_error", pd.Series()).unique()
        } - {data.ageing_from_parameters}:
            frames["ageing_error"] = inputs.ageing_error(data, definitions)
        if variables := {line.covariate_code % 100 for line in self._lines if line.coefficient}:
            frames["covariates"] = inputs.covariates(data, years[-1], variables)
        if weights:
            caught = set(frames["catch"].query("catch > 0")["fleet"])
            if (shares := self._forecast.relative_f) is not None:
                caught |= {
                    fleet.name for fleet, share in zip(data.fleets, shares, strict=True) if share.any()
                }
            season, series = weights.values[:, [1, 5]].T
            fished_later = {
                number
                for number in self._forecast.fished_fleets
                if np.any((series == number) | ((season < 0) & (series < number)))  # it has weights
            }
            caught |= {
                fleet.name
                for number, fleet in enumerate(data.fleets, 1)
                if number in fished_later and fleet.fishes
            }
            series_names = {0: "stock", -2: "spawning"} | {
                number: name
                for number, (name, fleet_settings) in enumerate(fleets.items(), start=1)
                if name in caught
                or fleet_settings.get("discards", {}).get("measures") == "biomass"
                or fleet_settings.keys() & {"initial_f", "initial_seasons"}
                or fleet_settings.get("index", {}).get("measures") == "biomass"
            }
            frames["weight_at_age"] = weight_table(
                weights,
                data,
                years,
                series_names,
                self._years_needing_weights(frames),
                translate_biology.sex_names(data),
                self._findings,
            )
        sources = dict.fromkeys(frames, data.source) | ({"weight_at_age": weights.source} if weights else {})
        unused = ["line", *(["season"] if data.seasons == 1 else [])]
        tables = {
            name: Table(
                frame.drop(columns=unused, errors="ignore"),
                sources[name],
                frame["line"],
                Reading(decimal="."),
            )
            for name, frame in frames.items()
        }
        return tables | {"aliases": Table(self._parameters.aliases(), "the control file's labels")}

    def _years_needing_weights(self, frames: dict[str, pd.DataFrame]) -> dict[int, set[tuple[int, int]]]:
        """For each fleet's number, the years and seasons whose weights enter the fit."""
        uses = pd.concat([frames["catch"].query("catch > 0"), frames.get("indices")])
        years = {}
        for number, fleet in enumerate(self._data.fleets):
            own = uses[uses["fleet"] == fleet.name]
            initial = [season for other, season in self._control.fishing.initial_f if other == number]
            years[number + 1] = {
                *zip(own["year"], own["season"], strict=True),
                *((self._data.years[0], season) for season in initial),
            }
        return years

    def _objective(self) -> Setting:
        return without_none(
            constants="log_sd" if self._control.includes_log_sd else "none",
            normal_cdf="polynomial",
            fixed_priors=self._starter.all_priors or None,
            prior_weight=unless(1, self._phases.weight(PRIORS)),
        )

    def _binning(self, frames: dict[str, pd.DataFrame]) -> str | None:
        """SS3's way of sharing the population's bins among the data's, where that is not the even one."""
        if "size_compositions" in frames:
            return "stepwise"
        if "length_compositions" not in frames:
            return None
        edges = bin_edges(list(self._data.population_bins))
        sampled = list(self._data.length_bins)
        return (
            None
            if np.allclose(stepwise_rebinning(edges, sampled, False), rebinning(edges, sampled))
            else "stepwise"
        )

    def _stock(self, has_lengths: bool, frames: dict[str, pd.DataFrame]) -> Setting:
        data = self._data
        edges = self._data.population_bins
        sampled = self._data.length_bins
        is_rebinned = "length_compositions" in frames and not np.array_equal(edges, sampled)
        has_ages = frames.keys() & {"age_compositions", "size_at_age"}
        return without_none(
            forecast_years=self._forecast.year_count,
            first_age=0,
            plus_age=data.plus_age,
            summary_age=self._starter.summary_age,
            female_fraction=translate_biology.female_fraction(
                self._control.biology, data, 0, self._parameters
            ),
            equilibrium_age=translate_structure.equilibrium_age(data, self._control),
            length_bins=edges if has_lengths else None,
            sample_length_bins=sampled if is_rebinned else None,
            sample_age_bins=data.age_bins if has_ages else None,
        )


def _without_default_labels(name: str, frame: pd.DataFrame, fleets: dict[str, Setting]) -> pd.DataFrame:
    """Drop the label columns that only repeat a default or what the model file states."""
    if "timing" in frame:
        usual = frame["fleet"].map(
            {fleet: settings.get("timing", np.nan) for fleet, settings in fleets.items()}
        )
        frame = frame.assign(timing=frame["timing"].where(frame["timing"] != usual))
    defaults = {"fitted": True, "partition": "whole"}
    redundant = [
        key
        for key in LABELS
        if key in frame and (frame[key].isna() | (frame[key] == defaults.get(key))).all()
    ]
    if (
        name not in COMPOSITIONS
        and not frame.drop_duplicates("sample").duplicated(["year", "season", "fleet"]).any()
    ):
        redundant.append("sample")
    return frame.drop(columns=redundant)
