"""Checks that each part of a model has the other parts that it needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from scal.spec import age_tables
from scal.spec.biology import FecundityAtAge
from scal.spec.curve import Curve
from scal.spec.entries import declared
from scal.spec.fleets import CURVES, Fishery
from scal.spec.growth import Growth
from scal.spec.mortality import by_age, mortality_form
from scal.spec.periods import Period, Years
from scal.spec.problems import Problem, suggest
from scal.spec.section import KeyPath, Locator, dotted
from scal.spec.selectivity import Mirror
from scal.spec.settings import Settings
from scal.spec.table import Table

Fault = tuple[KeyPath, str, str]
_NEEDS_LENGTHS = ("this needs the lengths of the fish", "Give stock.length_bins and each sex's growth.")


def part_problems(
    settings: Settings, years: range, tables: Mapping[str, Table], locate: Locator
) -> Iterator[Problem]:
    faults = [
        *_biology_faults(settings, tables),
        *_fleet_faults(settings),
        *_structure_faults(settings, years),
        *_recruitment_faults(settings, years),
        *_year_faults(settings, years),
        *_advice_faults(settings),
        *_objective_faults(settings),
    ]
    return (Problem(locate(path), what, remedy) for path, what, remedy in faults)


def _biology_faults(settings: Settings, tables: Mapping[str, Table]) -> Iterator[Fault]:
    weight_series = age_tables.weight_series(tables)
    has_maturity_table = age_tables.MATURITY in tables
    for sex, section in settings.biology.items():
        if mortality_form(section) is None and age_tables.MORTALITY not in tables:
            what = "this needs exactly one of 'natural_mortality', 'natural_mortality_at_age'"
            yield ("biology", sex), what, f"Give one, or name a table {age_tables.MORTALITY} under [tables]."
    stock = settings.stock
    maturity = settings.maturity
    fecundity = settings.spawning.fecundity
    if not weight_series and not settings.has_weight_at_length:
        remedy = "Give stock.length_bins and each sex's growth and weight, or the table weight_at_age."
        yield ("biology",), "the model cannot weigh its fish", remedy
    has_t0 = any(isinstance(biology.growth, Growth) for biology in settings.biology.values())
    if has_t0 and (settings.size.spread, settings.size.spread_by) != ("cv", "length"):
        yield ("size",), "'spread' and 'spread_by' go with growth between two ages", "Remove them."
    sources = {
        "[maturity]": maturity is not None,
        f"a table {age_tables.MATURITY} under [tables]": has_maturity_table,
        "a fecundity at age": isinstance(fecundity, FecundityAtAge),
        "the series 'spawning' of weight_at_age": "spawning" in weight_series,
    }
    if sum(sources.values()) != 1:
        yield ("maturity",), "the model needs one source of maturity", f"Give one of: {', '.join(sources)}."
    if maturity and maturity.by != "age" and not settings.has_lengths:
        yield ("maturity",), *_NEEDS_LENGTHS
    if (
        fecundity
        and not isinstance(fecundity, FecundityAtAge)
        and not ((maturity or has_maturity_table) and settings.has_weight_at_length)
    ):
        yield ("spawning", "fecundity"), "this needs maturity, growth and weight at length", "Give them."
    counts = {"age": stock.plus_age - stock.first_age + 1, "length": len(stock.length_bins or ())}
    for path, schedule in ((("maturity",), maturity), (("spawning", "fecundity"), fecundity)):
        values = getattr(schedule, "values", None)
        axis = getattr(schedule, "by", "age")
        if values is not None and len(values) != counts[axis]:
            yield path, f"there are {len(values)} values", f"Give one for each of the {counts[axis]} {axis}s."


def _fleet_faults(settings: Settings) -> Iterator[Fault]:
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    for name, fleet in settings.fleets.items():
        by_length = ["lengths", "sizes", "proportion_female", "mean_size", "size_at_age"]
        if fleet.retention and fleet.retention.by != "age":
            by_length.insert(0, "retention")
        for key in CURVES:
            curve = getattr(fleet, key)
            path = ("fleets", name, key)
            if isinstance(curve, Mirror):
                yield from ((path, *fault) for fault in _mirror_faults(settings, name, key))
            elif (
                curve
                and curve.by != "age"
                and (
                    curve.form != "flat"
                    or curve.minimum
                    or curve.maximum
                    or curve.sex_ratio
                    or curve.log_multipliers
                )
            ):
                by_length.append(key)
            by_sex = ("male", "female", "sex_ratio", "has_male_parameters")
            if any(getattr(curve, part, None) for part in by_sex) and len(settings.sexes) == 1:
                yield path, "a model of one sex has no offsets by sex", "Remove them."
            for inner, what, remedy in curve.faults(ages) if curve else ():
                yield (*path, *inner), what, remedy
            if curve:
                yield from _position_faults(settings, curve, path)
        at_age = fleet.retention.at_age if fleet.retention else None
        if at_age and list(by_age(at_age)) != list(ages):
            remedy = f"Give each age from {ages[0]} to {ages[-1]}."
            yield ("fleets", name, "retention", "at_age"), "these are not the model's ages", remedy
        for key in by_length if not settings.has_lengths else ():
            if getattr(fleet, key):
                yield ("fleets", name, key), *_NEEDS_LENGTHS
        if isinstance(fleet, Fishery) and fleet.discards and not settings.releases_fish(fleet):
            what = "with fishing.by_length = false the model discards no fish"
            yield ("fleets", name, "discards"), what, "Remove one of them."


def _position_faults(settings: Settings, curve: Curve, path: KeyPath) -> Iterator[Fault]:
    """Ages or lengths that a curve names, and that the model does not have."""
    stock = settings.stock
    edges = np.array(
        range(stock.first_age, stock.plus_age + 1) if curve.by == "age" else stock.length_bins or []
    )
    kind = "ages" if curve.by == "age" else "lower edges of the length bins"
    for key in curve.log_multipliers or ():
        if not np.isclose(float(key), edges).any():
            yield (*path, "log_multipliers", key), f"{key} is not one of the model's {kind}", "Correct it."
    if (span := getattr(curve, "mean_of", None)) and not np.any(
        (edges >= span[0] - 1e-9) & (edges <= span[1] + 1e-9)
    ):
        yield (
            (*path, "mean_of"),
            f"this range holds none of the model's {kind}",
            "Give the first and the last.",
        )


def _structure_faults(settings: Settings, years: range) -> Iterator[Fault]:
    """Of settlements, platoons, growth, M by size, the ballpark F, and fleets that are not managed."""
    stock = settings.stock
    ages = range(stock.first_age, stock.plus_age + 1)
    in_ages = f"Use ages from {ages[0]} to {ages[-1]}."
    for name, settlement in (settings.recruitment.settlements or {}).items():
        if settlement.age is not None and settlement.age not in ages[:-1]:
            yield (
                ("recruitment", "settlements", name, "age"),
                "this is not an age below the plus group",
                in_ages,
            )
    if settings.size.platoons and not settings.has_lengths:
        yield ("size", "platoons"), *_NEEDS_LENGTHS
    for prefix, biology in dict(settings.biologies).items():
        path = tuple(prefix.split("."))
        if settings.size.varying_growth == "increments" and isinstance(biology.growth, Growth):
            yield ("size", "varying_growth"), "increments go with growth between two ages", "Remove this key."
        if (biology.lorenzen or biology.mortality_by_maturity) and not settings.has_lengths:
            yield path, *_NEEDS_LENGTHS
        if biology.lorenzen and not set(biology.lorenzen.ages) <= set(ages):
            yield (*path, "lorenzen"), "this is not an age of the model", in_ages
    multiplied = {frozenset(getattr(biology.growth, "multipliers", ())) for _, biology in settings.biologies}
    if len(multiplied) > 1:
        yield ("biology",), "the sexes' growth has multipliers at different ages", "Give both the same keys."
    if ballpark := settings.fishing.ballpark:
        if ballpark.year not in years:
            yield (
                ("fishing", "ballpark", "year"),
                "this is not a year of the model",
                f"Use {years[0]} to {years[-1]}.",
            )
        if ballpark.ages and not ages[0] <= ballpark.ages[0] <= ballpark.ages[1] <= ages[-1]:
            yield (
                ("fishing", "ballpark", "ages"),
                "these are not a first and a last age of the model",
                in_ages,
            )
    if all(fishery.bycatch for fishery in settings.fisheries.values()):
        yield ("fleets",), "every fishery is bycatch", "Leave one to be managed."
    parameters = {dotted(path): item for path, item in declared(settings)}
    for name, fleet in settings.fleets.items():
        if (source := fleet.index and fleet.index.deviations_of) and f"{source}.deviations" not in parameters:
            varying = [key.removesuffix(".deviations") for key in parameters if key.endswith(".deviations")]
            yield (
                ("fleets", name, "index", "deviations_of"),
                f"'{source}' has no deviations",
                suggest(source, varying),
            )


def _recruitment_faults(settings: Settings, years: range) -> Iterator[Fault]:
    section = settings.recruitment
    for key in ("sd_multipliers", "initial_numbers") if settings.process_error else ():
        if getattr(section, key):
            yield ("recruitment", key), "this cannot be combined with process error", "Remove one of them."
    if section.sd_multipliers and section.late_follows == "parameter":
        yield ("recruitment", "late_follows"), "this needs one SD for all years", "Remove sd_multipliers."
    if section.initial_numbers is None:
        return
    path = ("recruitment", "initial_numbers")
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    if list(by_age(section.initial_numbers.values)) != list(ages[1:]):
        remedy = f"Give each age from {ages[1]} to {ages[-1]}."
        yield (*path, "values"), "these are not the model's ages above the first", remedy
    penalty = section.initial_numbers.penalty
    if penalty and penalty.medians is not None and len(penalty.medians) != len(ages):
        remedy = f"Give one for each of the {len(ages)} ages."
        yield (*path, "penalty"), f"there are {len(penalty.medians)} medians", remedy
    eras = section.eras(years, settings.stock.forecast_years)
    conflicts = {
        "recruits of age 0": ages[0] == 0,
        "areas": settings.areas,
        "sex change": settings.sex_change,
        "settlements": section.settlements,
        "initial_deviations": section.initial_deviations,
        "deviations before the first year": any(era.start < years[0] for era in eras.values()),
        "an initial F": any(fishery.has_initial_f for fishery in settings.fisheries.values()),
    }
    for name in (name for name, is_present in conflicts.items() if is_present):
        yield path, f"initial numbers cannot be combined with {name}", "Remove one of them."


def _mirror_faults(settings: Settings, name: str, key: str) -> Iterator[tuple[str, str]]:
    seen = [name]
    curve = getattr(settings.fleets[name], key)
    while isinstance(curve, Mirror):
        if curve.fleet not in settings.fleets:
            yield f"the model has no fleet '{curve.fleet}'", suggest(curve.fleet, settings.fleets)
            return
        if curve.fleet in seen:
            yield "this curve mirrors itself", "Give one of the fleets a curve of its own."
            return
        seen.append(curve.fleet)
        curve = getattr(settings.fleets[curve.fleet], key)
    if curve is None:
        yield f"'{seen[-1]}' has no {key} to mirror", "Use the same key in both fleets."


def _year_faults(settings: Settings, years: range) -> Iterator[Fault]:
    late = settings.recruitment.late_expectation
    points = settings.reference_points
    periods: dict[KeyPath, Period | None] = {
        (name, key): period
        for name in ("reference_points", "projection")
        for key, period in getattr(settings, name)
        if isinstance(period, Years)
    }
    periods["recruitment", "late_expectation"] = late.mean_of if late else None
    for name, fishery in settings.fisheries.items():
        if fishery.bycatch and isinstance(fishery.bycatch.f, Years):
            periods["fleets", name, "bycatch", "f"] = fishery.bycatch.f
    periods["reference_points", "unfished"] = points.unfished
    for path, period in periods.items():
        first = years[0]
        if path[-1] == "unfished":
            # The first year's older fish are the recruits of earlier years.
            first -= settings.stock.plus_age - settings.stock.first_age - 1
        span = period.years(years[0], years[-1]) if period else years
        if not span or span[0] < first or span[-1] > years[-1]:
            yield path, "these years are not all the model's", f"Use years from {first} to {years[-1]}."


def fishery_plan_faults(settings: Settings) -> Iterator[Fault]:
    points = settings.reference_points
    projection = settings.projection
    by_fishery: dict[KeyPath, Iterable[str]] = {
        ("reference_points", "relative_f"): points.relative_f or (),
        ("projection", "relative_f"): projection.relative_f or (),
        ("projection", "shares"): projection.shares or (),
        ("projection", "fixed"): projection.fixed,
    }
    for path, names in by_fishery.items():
        for name in (name for name in names if name not in settings.fisheries):
            yield path, f"the model has no fishery '{name}'", suggest(name, settings.fisheries)
    if projection.fixed.keys() >= settings.fisheries.keys():
        yield ("projection", "fixed"), "every fishery is fixed", "Leave one to take the alternatives' catch."


def _advice_faults(settings: Settings) -> Iterator[Fault]:
    points = settings.reference_points
    projection = settings.projection
    stock = settings.stock
    yield from fishery_plan_faults(settings)
    if projection.autocorrelation == "fitted" and not settings.recruitment.autocorrelation:
        yield (
            ("projection", "autocorrelation"),
            "the model fits none",
            "Give a number, or recruitment.autocorrelation.",
        )
    for key in ("fixed", "shares", "relative_f"):
        for name, amount in (getattr(projection, key) or {}).items():
            if np.any(amount) and name in settings.fisheries and settings.fisheries[name].bycatch:
                yield (
                    ("projection", key, name),
                    "projections hold a bycatch fishery's F",
                    f"Set fleets.{name}.bycatch.f.",
                )
    if projection.steepness and (fault := settings.recruitment.steepness_fault(projection.steepness)):
        yield ("projection", "steepness"), *fault
    if projection.size_limits and not settings.limited_fisheries:
        remedy = "Give the fisheries a retention with size_limits and a discard mortality."
        yield ("projection", "size_limits"), "no fishery has size limits to change", remedy
    ages = range(stock.first_age, stock.plus_age + 1)
    remedy = f"Use ages from {ages[0]} to {ages[-1]}."
    if points.f_ages and not ages[0] <= points.f_ages[0] <= points.f_ages[1] <= ages[-1]:
        yield ("reference_points", "f_ages"), "these are not a first and a last age of the model", remedy
    if points.unfished and points.unfished.age not in ages:
        yield ("reference_points", "unfished", "age"), "this is not an age of the model", remedy
    if exploitable := points.exploitable:
        path = ("reference_points", "exploitable")
        if exploitable.fleet and exploitable.fleet not in settings.fleets:
            yield (
                path,
                f"the model has no fleet '{exploitable.fleet}'",
                suggest(exploitable.fleet, settings.fleets),
            )
        if exploitable.male_at_age and len(settings.sexes) == 1:
            yield path, "a model of one sex has no males", "Remove male_at_age."
        for values in (exploitable.at_age, exploitable.male_at_age):
            if values is not None and len(values) != len(ages):
                yield path, f"there are {len(values)} values", f"Give one for each of the {len(ages)} ages."


def _objective_faults(settings: Settings) -> Iterator[Fault]:
    for path, parameter in declared(settings) if settings.objective.constants == "none" else ():
        is_sd = path[-1] in ("sd", "extra_sd") and path[-2] not in (
            "deviations",
            "density",
            *CURVES,
            "female",
            "male",
        )
        source = getattr(parameter, "log", None) or parameter
        if is_sd and source.estimate and not getattr(parameter, "same_as", None):
            what = 'an SD cannot be estimated under objective.constants = "none", which leaves out its log'
            yield path, what, 'Fix it, or use "log_sd".'
