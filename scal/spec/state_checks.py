"""Checks of the states, and of the numbers at age that are observed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from scal.spec.age_groups import ages_in, group_by_age, group_faults
from scal.spec.age_tables import BEFORE_SPAWNING
from scal.spec.layouts import LAYOUTS, NUMBERS_AT_AGE
from scal.spec.notes import as_warning
from scal.spec.parameter import Deviations
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import KeyPath, Locator
from scal.spec.series import Series
from scal.spec.series_checks import has_conditional_sd
from scal.spec.settings import Settings
from scal.spec.state_entries import f_walks, number_keys, recruits_walk
from scal.spec.stock_settings import StockSettings
from scal.spec.table import Table

Fault = tuple[KeyPath, str, str]
_ERAS = ("initial_deviations", "early_deviations", "late_deviations", "forecast_deviations")
_OF_DEVIATIONS = ("deviations_from", "sum_weight", "late_independent_weight", "late_expectation")


def state_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    faults = [*_process_faults(settings, tables), *_walk_faults(settings), *_recruit_walk_faults(settings)]
    yield from (Problem(locate(path), what, remedy) for path, what, remedy in faults)
    if not (settings.process_error or f_walks(settings)):
        return
    for name, table in tables.items():
        if LAYOUTS[name].section and (is_next := table.frame["year"] == years.stop).any():
            yield Problem(
                table.at(table.frame.index[is_next]),
                f"a model with states needs them in every year with data, and it ends in {years[-1]}",
                f"Set stock.last_year = {years.stop}. A fishery with f may leave that year's catch blank.",
            )


def _process_faults(settings: Settings, tables: Mapping[str, Table]) -> Iterator[Fault]:
    section = settings.process_error
    if section is None:
        return
    stock = settings.stock
    recruitment = settings.recruitment
    older = range(stock.first_age + 1, stock.plus_age + 1)
    yield from ((("process_error", "sd"), *fault) for fault in group_faults(section.sd, older, older))
    yield from _start_faults(("process_error", "log_numbers"), section.log_numbers, number_keys(settings))
    parts: dict[KeyPath, object] = {
        ("areas",): settings.areas,
        ("growth_patterns",): settings.growth_patterns,
        ("size", "platoons"): settings.size.platoons,
        ("recruitment", "settlements"): recruitment.settlements,
    }
    for path in (path for path, part in parts.items() if part):
        yield path, "process error cannot be combined with this", "Remove one of them."
    if stock.first_age == 0 and settings.spawning.timing:
        remedy = f"Start at age 1, or give the table {BEFORE_SPAWNING} in its place."
        yield ("spawning", "timing"), "with process error, recruits must be there on the first day", remedy
    for name, fishery in settings.fisheries.items():
        if fishery.has_initial_f and section.first_year != "equilibrium":
            what = (
                f'an initial F is of an equilibrium, and process_error.first_year is "{section.first_year}"'
            )
            yield ("fleets", name, "initial_f"), what, 'Remove it, or set first_year = "equilibrium".'
    defaults = type(recruitment).model_fields
    for key in ("deviations", *_ERAS, *_OF_DEVIATIONS):
        is_implied = key == "initial_deviations" and section.first_year == "equilibrium"
        given = getattr(recruitment, key)
        if given != defaults[key].default and not (is_implied and given == Deviations()):
            what = "with process error the recruits are states, and have no deviations"
            yield ("recruitment", key), what, "Remove this key."
    if (correction := recruitment.bias_correction) and correction != type(correction)():
        yield ("recruitment", "bias_correction"), "states take the whole correction", "Write {} here."


def _recruit_walk_faults(settings: Settings) -> Iterator[Fault]:
    if not recruits_walk(settings):
        return
    if settings.process_error is None:
        remedy = 'Add [process_error], or use form = "mean".'
        yield ("recruitment", "form"), "a random walk is of the recruits as states", remedy
    elif settings.process_error.first_year == "equilibrium":
        what = "where recruitment is a random walk, there is no equilibrium to start from"
        yield ("process_error", "first_year"), what, 'Set it to "free".'
    if settings.recruitment.regime:
        yield ("recruitment", "regime"), "a random walk has no regime", "Remove it."
    if settings.projection.recruitment == "curve":
        what = "recruitment is a random walk, so there is no curve to project with"
        yield ("projection", "recruitment"), what, 'Set it to "recruits".'


def _walk_faults(settings: Settings) -> Iterator[Fault]:
    ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
    for name, walk in f_walks(settings).items():
        path = ("fleets", name, "f", "random_walk")
        yield from (((*path, "ages"), *fault) for fault in group_faults(walk.ages, ages))
        fished = group_by_age(walk.ages, ages)
        yield from (((*path, "sd"), *fault) for fault in group_faults(walk.sd, fished, fished))
        sd_group = group_by_age(walk.sd, fished)
        for group in walk.ages:
            if len({sd_group.get(age) for age in ages_in(group, ages)} - {None}) > 1:
                yield (*path, "sd"), f"ages {group} share their F, but not their sd", "Put them in one group."
        yield from _start_faults((*path, "log_f"), walk.log_f, walk.ages)
        if settings.calendar.count > 1:
            yield path, "a random walk of F is by year, and the model has seasons", "Remove one of them."
        if settings.fishing.method == "pope":
            yield path, "a random walk is of F, and not of harvest rates", "Change fishing.method."


def _start_faults(path: KeyPath, given: Mapping[str, object] | None, known: Sequence[str]) -> Iterator[Fault]:
    for key in (key for key in given or () if key not in known):
        yield (*path, key), f"the model has no state '{key}'", suggest(key, known)


def band_notes(settings: StockSettings, all_series: Sequence[Series]) -> Iterator[str]:
    """A value that is worked out from all of a series' years ties each year's states to every other's."""
    if not (isinstance(settings, Settings) and settings.process_error):
        return
    tied = [
        series.name
        for series in all_series
        if series.weight > 0
        and series.table != NUMBERS_AT_AGE
        and (has_conditional_sd(series) or (series.table == "indices" and not series.options.catchability))
    ]
    if tied:
        yield as_warning(
            f"The catchability or SD of {listing(tied)} is worked out from all years at once, so the states "
            "have a dense Hessian and the fit is far slower. Make these parameters."
        )


def numbers_problems(
    settings: Settings, table: Table | None, all_series: Sequence[Series], locate: Locator
) -> Iterator[Problem]:
    for series in all_series:
        if series.table == NUMBERS_AT_AGE and table is not None:
            path = ("fleets", series.fleet, NUMBERS_AT_AGE)
            for key, what, remedy in _section_faults(settings, series):
                yield Problem(locate((*path, key)), what, remedy)
            yield from _row_problems(settings, table, series)


def _section_faults(settings: Settings, series: Series) -> Iterator[tuple[str, str, str]]:
    section = series.options
    rows = series.rows
    ages = sorted({int(age) for age in rows["age"]})
    span = range(ages[0], ages[-1] + 1)
    needs_sd = rows.loc[rows.reindex(columns=["log_sd"])["log_sd"].isna(), "age"].astype(int)
    is_fishery = series.fleet in settings.fisheries
    needed = {"sd": set(needs_sd), "catchability": () if is_fishery else ages}
    for key in ("sd", "catchability", "power", "variance_power", "correlation"):
        allowed = span[:-1] if key == "correlation" else span
        groups = getattr(section, key) or {}
        if not groups and needed.get(key):
            yield key, "this key is required", f"Add, say, {key} = {{ value = 0.5 }} for all ages."
        else:
            yield from ((key, *fault) for fault in group_faults(groups, allowed, needed.get(key, ())))
    if is_fishery and section.timing is not None:
        yield "timing", "a fishery's numbers are its catch through the year", "Remove this key."
    if is_fishery and section.power:
        yield "power", "a catch has no power", "Remove this key."


def _row_problems(settings: Settings, table: Table, series: Series) -> Iterator[Problem]:
    rows = series.rows
    stock = settings.stock
    ages = range(stock.first_age, stock.plus_age + 1)
    faults = [(~rows["age"].isin(ages), "the age is not the model's", f"Use ages {ages[0]} to {ages[-1]}.")]
    if "plus_group" in rows:
        is_oldest = rows["age"] == rows.groupby("sample_number")["age"].transform("max")
        faults.append(
            (rows["plus_group"] & ~is_oldest, "a plus group has older ages beside it", "Add them to it.")
        )
    if series.fleet in settings.fisheries:
        faults.append((rows["timing"].notna(), "a catch is taken through the year", "Leave 'timing' blank."))
    if walk := f_walks(settings).get(series.fleet):
        is_unfished = ~rows["age"].isin(list(group_by_age(walk.ages, ages))) & rows["used"]
        remedy = "Add the age to f.random_walk.ages, or remove the rows."
        faults.append((is_unfished, f"'{series.fleet}' has no F at this age", remedy))
    if {"log_sd", "weight"} <= set(rows):
        is_double = rows["log_sd"].notna() & rows["weight"].notna()
        faults.append((is_double, "there is both a log_sd and a weight", "Leave one blank."))
    for is_faulty, what, remedy in faults:
        if is_faulty.any():
            yield Problem(table.at(rows.index[is_faulty]), what, remedy)
