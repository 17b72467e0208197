"""Checks that the seasons, areas and growth patterns which settings and tables name are the model's."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping

from scal.spec.age_tables import AGE_TABLES
from scal.spec.layouts import LAYOUTS
from scal.spec.mortality import mortality_form
from scal.spec.movement_table import MOVEMENT, movement_problems
from scal.spec.problems import Problem, suggest
from scal.spec.section import KeyPath, Locator
from scal.spec.settings import Settings
from scal.spec.table import Table
from scal.spec.tag_checks import tag_problems
from scal.spec.tags import RECAPTURES, RELEASES

Fault = tuple[KeyPath, str, str]
_MAX_CELLS = 400


def structure_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    faults = [*_area_faults(settings), *_season_faults(settings), *_pattern_faults(settings)]
    yield from (Problem(locate(path), what, remedy) for path, what, remedy in faults)
    problems = [
        problem
        for name, table in tables.items()
        if name != MOVEMENT
        for problem in (*_season_problems(settings, name, table), *_area_problems(settings, name, table))
    ]
    yield from problems or tag_problems(settings, tables, years, locate)
    yield from movement_problems(settings, tables, locate)


def _unknown(path: KeyPath, kind: str, name: str | None, known: Iterable[str] | None) -> Iterator[Fault]:
    if name is not None and name not in (known or ()):
        remedy = suggest(name, known) if known else f"Name them under [{kind.replace(' ', '_')}s]."
        yield path, f"the model has no {kind} '{name}'", remedy


def _area_faults(settings: Settings) -> Iterator[Fault]:
    for name, fleet in settings.fleets.items():
        yield from _unknown(("fleets", name, "area"), "area", fleet.area, settings.areas)
        if name in (settings.areas or ()):
            yield ("areas", name), "a fleet has this name too", "Rename one: results name both alike."
    settlements = settings.recruitment.settlements or {}
    for name, settlement in settlements.items():
        path = ("recruitment", "settlements", name)
        yield from _unknown((*path, "area"), "area", settlement.area, settings.areas)
        yield from _unknown(path, "growth pattern", settlement.growth_pattern, settings.growth_patterns)
    routes = (settings.movement and settings.movement.routes) or {}
    for name, route in routes.items():
        path = ("movement", "routes", name)
        for key in ("from_area", "to_area"):
            yield from _unknown((*path, key), "area", getattr(route, key), settings.areas)
        yield from _unknown(path, "growth pattern", route.growth_pattern, settings.growth_patterns)
        if route.sex and len(settings.sexes) == 1:
            yield (*path, "sex"), "the model has one sex", "Remove this key."
    for (name, one), (other_name, other) in itertools.combinations(routes.items(), 2):
        is_apart = any(
            (getattr(one, key) or getattr(other, key)) != (getattr(other, key) or getattr(one, key))
            for key in ("from_area", "to_area", "sex", "growth_pattern")
        )
        if not (is_apart or (one.seasons and other.seasons and set(one.seasons).isdisjoint(other.seasons))):
            yield ("movement", "routes", other_name), f"'{name}' moves these fish too", "Remove one route."


def _season_faults(settings: Settings) -> Iterator[Fault]:
    count = settings.calendar.count
    named: dict[KeyPath, Iterable[int | str]] = {}
    for name, route in ((settings.movement and settings.movement.routes) or {}).items():
        named["movement", "routes", name, "seasons"] = route.seasons or ()
    if settings.sex_change:
        named["sex_change", "seasons"] = settings.sex_change.seasons or ()
        if len(settings.sexes) == 1:
            yield ("sex_change",), "a model of one sex has no sex change", "Give both sexes' biology."
    if settings.spawning.male_share and len(settings.sexes) == 1:
        yield ("spawning", "male_share"), "a model of one sex has no males", "Remove this key."
    for prefix, biology in settings.biologies:
        if biology.weight:
            weight = biology.weight
            by_season = [*(weight.coefficient_by_season or ()), *(weight.exponent_by_season or ())]
            named[*prefix.split("."), "weight"] = by_season
    for name, fishery in settings.fisheries.items():
        named["fleets", name, "initial_seasons"] = fishery.initial_seasons or ()
    for path, seasons in named.items():
        if any(int(season) > count for season in seasons):
            yield path, f"the model has {count} season{'s' * (count > 1)}", "Remove the others."
    for section, key in (("reference_points", "relative_f"), ("projection", "relative_f")):
        for name, value in (getattr(getattr(settings, section), key) or {}).items():
            if isinstance(value, list) and len(value) != count:
                yield (section, key, name), f"there are {len(value)} values", "Give one for each season."
    for name, shares in (settings.projection.seasons or {}).items():
        path = ("projection", "seasons", name)
        if name not in settings.fisheries:
            yield path, f"the model has no fishery '{name}'", suggest(name, settings.fisheries)
        elif len(shares) != count or not any(shares):
            yield path, "these are not shares of the seasons", f"Give {count}, not all of them 0."
    steps = settings.size.steps_per_year
    if steps > 1 and steps % count:
        yield (
            ("size", "steps_per_year"),
            "the seasons cannot share these equally",
            f"Give a multiple of {count}.",
        )
    if (oldest := settings.stock.equilibrium_age) is not None and oldest < settings.stock.plus_age:
        yield ("stock", "equilibrium_age"), "this is below plus_age", "Raise it, or remove it."


def _pattern_faults(settings: Settings) -> Iterator[Fault]:
    def kind(section: object) -> object:
        return type(section), *(key for key, value in section or () if value is not None)  # type: ignore[attr-defined]

    for name, pattern in (settings.growth_patterns or {}).items():
        path = ("growth_patterns", name)
        for sex, biology in (pattern.biology or {}).items():
            usual = settings.biology.get(sex)
            if usual is None:
                yield (*path, "biology", sex), "this is not a sex of the model", "Use those of [biology]."
            elif (mortality_form(biology) is None) != (mortality_form(usual) is None) or any(
                kind(getattr(biology, key)) != kind(getattr(usual, key)) for key in ("growth", "weight")
            ):
                yield (
                    (*path, "biology", sex),
                    f"its keys differ from those of biology.{sex}",
                    "Give the same.",
                )
        for key, usual_section in (
            ("maturity", settings.maturity),
            ("fecundity", settings.spawning.fecundity),
        ):
            own = getattr(pattern, key)
            forms = [[getattr(part, item, None) for item in ("by", "form")] for part in (own, usual_section)]
            lengths = [len(getattr(part, "values", None) or ()) for part in (own, usual_section)]
            if own and (kind(own) != kind(usual_section) or forms[0] != forms[1] or lengths[0] != lengths[1]):
                yield (*path, key), f"its form differs from that of the model's {key}", "Give the same keys."
        if pattern.female_fraction is not None and len(settings.sexes) == 1:
            yield (*path, "female_fraction"), "the model has one sex", "Use stock.female_fraction."
    for name, fleet in settings.fleets.items():
        if fleet.patterns and not settings.growth_patterns:
            yield ("fleets", name, "patterns"), "the model has no growth patterns", "Remove this section."
    platoons = settings.size.platoons
    cells = len(settings.biologies) * len(settings.area_names) * len(settings.settlement_times)
    if (cells := cells * (len(platoons.shares) if platoons else 1)) > _MAX_CELLS:
        what = f"areas, sexes, growth patterns, platoons and times of settlement multiply to {cells}"
        yield ("stock",), what, f"Keep their product under {_MAX_CELLS}."


def _season_problems(settings: Settings, name: str, table: Table) -> Iterator[Problem]:
    calendar = settings.calendar
    if calendar.count == 1 or "season" not in LAYOUTS[name].labels:
        return
    frame = table.frame.reindex(columns=["season", "timing"])
    season = frame["season"]
    is_dated = season.notna() & frame["timing"].notna()
    faults = [
        (season > calendar.count, "the season is not the model's", f"Use 1 to {calendar.count}."),
        (
            is_dated & (frame["timing"].fillna(0.0).map(calendar.season_of) + 1 != season),
            "the timing is not in the season",
            "A timing is a fraction of the whole year. Correct it, or leave it blank.",
        ),
    ]
    if name in ("catch", RELEASES, RECAPTURES) or (name in AGE_TABLES and "season" in table.frame):
        faults.append((season.isna(), "the season is missing", "Give it in a column 'season'."))
    for faulty, what, remedy in faults:
        if faulty.any():
            yield Problem(table.at(frame.index[faulty]), what, remedy)


def _area_problems(settings: Settings, table_name: str, table: Table) -> Iterator[Problem]:
    if "area" not in table.frame or not settings.areas:
        return
    frame = table.frame[table.frame["area"] != ""]
    for name, rows in frame[~frame["area"].isin(settings.areas)].groupby("area"):
        yield Problem(table.at(rows.index), f"the model has no area '{name}'", suggest(name, settings.areas))
    if "fleet" not in frame:
        return
    for (name, area), rows in frame[frame["area"].isin(settings.areas)].groupby(["fleet", "area"]):
        fleet = settings.fleets.get(name)
        is_removal = table_name in ("catch", "discards")
        if fleet and fleet.area != area and (fleet.area or is_removal):
            place = f"the area '{fleet.area}'" if fleet.area else "all areas"
            yield Problem(
                table.at(rows.index),
                f"'{name}' is in {place}, and not in '{area}'",
                "A fishery has one area. Give each area a fleet with its `area`, and mirror the selectivity.",
            )
