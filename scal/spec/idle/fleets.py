"""Keys of an age-structured model's fishing and fleets that have no effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from scal.spec.age_tables import weight_series
from scal.spec.bins import bin_edges
from scal.spec.f_parameters import catch_by_year, entry_name, f_sections, missing_catch_notes
from scal.spec.fleets import CURVES, EXACT_CATCH_SD, Fishery, FParameters, Survey
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.notes import as_warning
from scal.spec.parameter import Parameter
from scal.spec.periods import period_in
from scal.spec.problems import listing
from scal.spec.retention import Retention
from scal.spec.selectivity import Mirror
from scal.spec.series import Series

if TYPE_CHECKING:
    from scal.spec.model import Spec


def idle_in_fleets(spec: Spec) -> Iterator[Idle]:
    yield from _shortfall(spec)
    for name, fleet in spec.settings.fleets.items():
        samples = [series for series in spec.series if series.fleet == name and _samples_fish(series)]
        if isinstance(fleet, Survey):
            yield from _survey(spec, name, fleet, samples)
        elif isinstance(fleet, Fishery):
            yield from _fishery(spec, name, fleet, samples)
        yield from _curves(spec, name)
        if fleet.retention:
            yield from _retention(spec, f"fleets.{name}.retention", fleet.retention)


def catch_notes(spec: Spec) -> Iterator[str]:
    """On a `log_sd` that is not the SD of an observation."""
    table = spec.tables["catch"]
    yield from map(as_warning, missing_catch_notes(spec.settings, table, spec.years))
    if "log_sd" not in table.frame:
        return
    sections = f_sections(spec.settings)
    with_sd = table.frame.loc[table.frame["log_sd"].notna(), "fleet"].unique()
    if exact := [name for name in with_sd if name not in sections]:
        yield (
            f"catch: 'log_sd' has no effect for {listing(exact)} where the stock can supply the catch, since "
            "those catches are taken as exact. It only scales the penalty on catch that is not taken. To fit "
            f"them with that SD, set {entry_name(exact[0])} = {{}}."
        )
    if overridden := [name for name in with_sd if name in sections and sections[name].exact_catch]:
        yield (
            f"catch: 'log_sd' has no effect for {listing(overridden)}, since f.exact_catch puts "
            f"{EXACT_CATCH_SD} in its place."
        )


def timing_notes(spec: Spec) -> Iterator[str]:
    """On surveys that are dated before the year begins."""
    fleets = (series.fleet for series in spec.series if np.any(series.rows.get("timing", 0.0) < 0))
    if early := list(dict.fromkeys(fleets)):
        yield as_warning(
            f"the timing of {listing(early)} is negative, so the numbers of the first day are carried "
            "back at that year's Z. Projections take them on the first day."
        )


def _samples_fish(series: Series) -> bool:
    return series.table != "catch" and getattr(series.options, "samples_fish", True)


def _is_held_at(parameter: Parameter, value: float) -> bool:
    return not parameter.estimate and not parameter.varies and parameter.value == value


def _is_used_elsewhere(spec: Spec, name: str, key: str) -> bool:
    """Whether a fleet's curve serves another fleet, another parameter or the exploitable biomass."""
    exploitable = spec.settings.reference_points.exploitable
    curves = [getattr(fleet, key) for fleet in spec.settings.fleets.values()]
    sources = [parameter.same_as or parameter.relative_to or "" for parameter in spec.parameters.values()]
    return (
        bool(exploitable and exploitable.fleet == name)
        or any(isinstance(curve, Mirror) and curve.fleet == name for curve in curves)
        or any(source.startswith(f"fleets.{name}.{key}.") for source in sources)
    )


def _shortfall(spec: Spec) -> Iterator[Idle]:
    fishing = spec.settings.fishing
    exact = {
        name: fishery
        for name, fishery in spec.settings.fisheries.items()
        if not fishery.f or fishery.f.solved_years
    }
    catch = spec.tables["catch"].frame
    if not exact:
        keys = ["shortfall_sd"] if fishing.method == "pope" else ["shortfall_sd", "shortfall_weight"]
        yield from unless_default("fishing", fishing, keys, "every fishery has its F as parameters")
    elif fishing.method == "pope" or fishing.shortfall_weight == 0:
        reason = "fishing.shortfall_weight is 0"
        if fishing.method == "pope":
            reason = "Pope's approximation has a penalty of its own"
        yield from unless_default("fishing", fishing, ["shortfall_sd"], reason)
        for name, fishery in exact.items():
            yield from unless_default(f"fleets.{name}", fishery, ["catch_weight"], reason)
    elif "log_sd" in catch and catch.loc[catch["fleet"].isin(exact), "log_sd"].notna().all():
        yield from unless_default("fishing", fishing, ["shortfall_sd"], "the catch's log_sd takes its place")


def _f_parameters(spec: Spec, name: str, section: FParameters) -> Iterator[Idle]:
    prefix = entry_name(name)
    catch, log_sd = (
        catch_by_year(spec.tables["catch"], [name], spec.years, column)[name]
        for column in ("catch", "log_sd")
    )
    if section.random_walk and catch.isna().all():
        yield from unless_default(
            prefix,
            section,
            ["catch_sd", "exact_catch", "added_share", "bias_correction"],
            "no catch is given",
        )
        return
    if (catch == 0).all():
        yield Idle(prefix, "the fishery has no catch")
        return
    if log_sd[catch > 0].notna().all():
        yield from unless_default(prefix, section, ["catch_sd"], "the catch's log_sd takes its place")
    if catch.notna().all():
        yield from unless_default(prefix, section, ["missing_sd"], "no catch is missing")
    if section.exact_catch:
        fishery = spec.settings.fisheries[name]
        yield from unless_default(
            f"fleets.{name}", fishery, ["catch_weight"], "f.exact_catch sets the weight"
        )
    if not section.estimate:
        yield from unless_default(
            prefix,
            section,
            ["phase", "missing_sd", "fixed_years", "step_sd", "first_prior"],
            "the Fs are fixed",
        )
    fished = {str(year) for year in catch.index[catch != 0]}
    for season in range(spec.settings.calendar.count):
        of_season = catch_by_year(spec.tables["catch"], [name], spec.years, season=season)[name]
        fished |= {f"{year}-{season + 1}" for year in of_season.index[of_season != 0]}
    for date in section.value if isinstance(section.value, dict) else ():
        if date not in fished:
            yield Idle(f"{prefix}.value.{date}", "the fishery has no catch in that year")


def _survey(spec: Spec, name: str, survey: Survey, samples: list[Series]) -> Iterator[Idle]:
    prefix = f"fleets.{name}"
    is_indexed = survey.index is not None and survey.index.measures == "biomass"
    is_indexed |= survey.ages is not None and survey.ages.counts == "biomass"
    if name in weight_series(spec.tables) and not (
        is_indexed or _is_used_elsewhere(spec, name, "selectivity")
    ):
        yield Idle(f"the series '{name}' of weight_at_age", "the survey has no index of biomass")
    if not samples:
        reason = "the survey has no data"
        if survey.index:
            reason = f"an index of {survey.index.measures} follows the whole stock, at the model's own date"
            yield Idle(f"{prefix}.timing", reason)
        for key in (*CURVES, "retention"):
            part = getattr(survey, key)
            if part and getattr(part, "form", "") != "flat" and not _is_used_elsewhere(spec, name, key):
                yield Idle(f"{prefix}.{key}", reason)
        return
    if all(series.options.timing is not None or _is_dated(spec, series) for series in samples) and not any(
        (series.rows["timing"] == survey.timing).any() for series in samples
    ):
        yield Idle(f"{prefix}.timing", "each of its samples has another timing")
    if survey.retention and not _is_used_elsewhere(spec, name, "retention"):
        partitions = {partition for series in samples for partition in series.rows["partition"]}
        if partitions == {"whole"}:
            yield Idle(f"{prefix}.retention", 'the survey\'s samples all have partition = "whole"')
        elif partitions <= {"whole", "legal"}:
            keys = ["width", "curve", "points", "at_age"]
            reason = 'partition = "legal" cuts at the size limits themselves'
            yield from unless_default(f"{prefix}.retention", survey.retention, keys, reason)


def _is_dated(spec: Spec, series: Series) -> bool:
    frame = spec.tables[series.table].frame
    return "timing" in frame and bool(frame.loc[series.rows.index, "timing"].notna().all())


def _fishery(spec: Spec, name: str, fishery: Fishery, samples: list[Series]) -> Iterator[Idle]:
    prefix = f"fleets.{name}"
    if fishery.f:
        yield from _f_parameters(spec, name, fishery.f)
    is_weighed = fishery.discards is not None and fishery.discards.measures != "numbers"
    if f"{name}.discards" in weight_series(spec.tables) and not is_weighed:
        yield Idle(f"the series '{name}.discards' of weight_at_age", "the fishery has no discards by weight")
    if fishery.initial_catch and _is_held_at(fishery.initial_f, 0):
        yield Idle(f"{prefix}.initial_catch", "initial_f is fixed at 0, and must be estimated to match it")
    if spec.settings.fishing.by_length:
        return
    reason = "fishing.by_length is false, so it does not shape the catch"
    if fishery.retention and fishery.retention.by != "age":
        if not _is_held_at(fishery.retention.discard_mortality, 0):
            yield Idle(f"{prefix}.retention.discard_mortality", reason)
        yield from unless_default(f"{prefix}.retention", fishery.retention, ["discard_survival"], reason)
        if all((series.rows["partition"] == "whole").all() for series in samples):
            yield Idle(f"{prefix}.retention", reason)
    curve = fishery.selectivity
    is_by_length = curve and curve.by == "length" and curve.form not in ("flat", "mirror")
    if is_by_length and not samples and not _is_used_elsewhere(spec, name, "selectivity"):
        yield Idle(f"{prefix}.selectivity", reason)


def _curves(spec: Spec, name: str) -> Iterator[Idle]:
    fleets = spec.settings.fleets
    for key in CURVES:
        curve = getattr(fleets[name], key)
        source = curve
        prefix = f"fleets.{name}.{key}"
        while isinstance(source, Mirror):
            source = getattr(fleets[source.fleet], key)
        if isinstance(curve, Mirror) and curve.by != source.by:
            yield from unless_default(prefix, curve, ["by"], "a mirror takes it from the other fleet")
        for sex in ("female", "male"):
            offsets = getattr(curve, sex, None)
            if offsets and curve.normalise == "ages" and not _is_held_at(offsets.height, 1):
                is_scaled_whole = curve.form == "logistic" or curve.start is None
                if is_scaled_whole and (getattr(curve, "end", None) is None or curve.by == "length"):
                    yield Idle(f"{prefix}.{sex}.height", 'normalise = "ages" scales each sex to 1')


def _retention(spec: Spec, prefix: str, retention: Retention) -> Iterator[Idle]:
    for key in ("curve", "descending", "discard_survival"):
        curve = getattr(retention, key, None)
        if curve and len(spec.settings.sexes) == 1:
            yield from unless_default(f"{prefix}.{key}", curve, ["male_offset"], "the model has one sex")
    limits = retention.size_limits or []
    top = bin_edges(spec.settings.stock.length_bins)[-1]
    years = range(spec.years[0], spec.years.stop + spec.settings.stock.forecast_years)
    used = {period_in(limits, year) for year in years}
    for number, limit in enumerate(limits):
        if number not in used:
            yield Idle(f"{prefix}.size_limits.{number}", "the model has none of those years")
        elif (limit.maximum or 0) >= top and retention.by == "length" and retention.width is None:
            reason = f"the length bins end at {top:g} {spec.settings.units.length}"
            yield Idle(f"{prefix}.size_limits.{number}.maximum", reason)
