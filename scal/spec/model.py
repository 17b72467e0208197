"""A model: its settings and tables, validated together."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from scal.spec import lookups, series_checks, table_checks, vpa_checks, vpa_data_checks, vpa_tables
from scal.spec.age_tables import AGE_TABLES, BEFORE_SPAWNING, age_table_problems
from scal.spec.allocation import allocation_notes
from scal.spec.companions import COMPANIONS
from scal.spec.companions.base import Companion
from scal.spec.entries import Entry, Link, declared, links, list_entries
from scal.spec.expectations import Expectations
from scal.spec.f_parameters import (
    catch_series,
    entry_name,
    f_entries,
    f_sections,
    f_values,
    layouts_for,
    moving_in_f,
)
from scal.spec.forecast_checks import forecast_notes
from scal.spec.idle.stock import stock_notes
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.movement_table import MOVEMENT
from scal.spec.next_year import next_year_notes
from scal.spec.notes import simulated_note
from scal.spec.overrides import Overrides, plain
from scal.spec.parameter import Parameter
from scal.spec.parameter_checks import parameter_problems
from scal.spec.part_checks import part_problems
from scal.spec.parts import Function, Part, parts_in
from scal.spec.prior_notes import prior_notes
from scal.spec.problems import InputError, Problem, listing, suggest
from scal.spec.production import ProductionSettings
from scal.spec.production_checks import production_problems
from scal.spec.section import KeyPath, Locator, dotted, validate, value_at
from scal.spec.series import Series, list_series
from scal.spec.settings import Settings
from scal.spec.state_checks import band_notes, numbers_problems, state_problems
from scal.spec.state_entries import f_walks, state_entries, state_links, with_unknown_catches
from scal.spec.stock_recruit import PastRecruitment
from scal.spec.stock_settings import StockSettings
from scal.spec.structure_checks import structure_problems
from scal.spec.table import Reading, Table
from scal.spec.tables import parse_table
from scal.spec.tag_series import tag_series
from scal.spec.tags import RECAPTURES, RELEASES
from scal.spec.user_terms import updated
from scal.spec.vpa import vpa_of

_MAX_CELLS = 2_000_000
_STRUCTURE_TABLES = (MOVEMENT, RELEASES, RECAPTURES)
STOCK_SETTINGS: dict[str, type[StockSettings]] = {
    "age_structured": Settings,
    "production": ProductionSettings,
}
_METHODS: dict[str, Any] = {**STOCK_SETTINGS, **COMPANIONS}


@dataclass(frozen=True)
class Spec:
    """What the rest of scal reads of a model. Not part of the public interface."""

    settings: Settings
    tables: Mapping[str, Table]
    years: range
    ages: range
    entries: tuple[Entry, ...]
    series: tuple[Series, ...]
    reading_notes: tuple[str, ...]
    """What was ignored or assumed when the files were read, which the parsed tables no longer show."""
    peeled_after: float = math.inf
    """In a retrospective peel, the last year whose data and deviations count."""

    @property
    def method(self) -> str:
        """Unless it is "age_structured", `settings` is of that method's own class."""
        return self.settings.method

    @property
    def production(self) -> ProductionSettings:
        return cast(ProductionSettings, self.settings)

    @property
    def is_reweighted(self) -> bool:
        """Whether a fit is to tune the weights of the indices."""
        return self.settings.reweights and sum(series.weight > 0 for series in self.series) > 1

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        if self.method in COMPANIONS:
            return (*self.reading_notes, *cast(Companion, self.settings).notes(self.tables))
        notes = [
            *self.reading_notes,
            *series_checks.series_notes(self.settings, self.tables, self.series),
            *next_year_notes(self),
            *lookups.lookup_notes(self.settings, self.tables, self.years),
            *allocation_notes(self.settings, self.tables["catch"], self.years),
        ]
        if stale := list(self.aliases.drop(self.labels, errors="ignore")["alias"]):
            notes.append(f"aliases: the model has no parameter for {listing(stale)}.")
        notes += stock_notes(self)
        notes += forecast_notes(self)
        notes += band_notes(self.settings, self.series)
        notes += prior_notes(self.parameters, self.series)
        return tuple(notes)

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The scalar parameters, by their dotted key. One that is derived from the recruits has no value."""
        names = list(state_links(self.settings, self.years))
        if isinstance(getattr(self.settings, "recruitment", None), PastRecruitment):
            names.append(self.settings.level)
        derived = dict.fromkeys(names, Parameter.model_construct(estimate=False))
        return derived | {
            dotted(path): parameter
            for path, parameter in declared(self.settings)
            if isinstance(parameter, Parameter)
        }

    @functools.cached_property
    def parts(self) -> dict[str, Part]:
        """The user's own functions, by their dotted key."""
        return dict(parts_in(self.settings))

    @functools.cached_property
    def links(self) -> dict[str, Link]:
        return links(self.parameters) | state_links(self.settings, self.years)

    @functools.cached_property
    def labels(self) -> list[str]:
        return [label for entry in self.entries for label in entry.labels]

    @functools.cached_property
    def aliases(self) -> pd.DataFrame:
        """`alias` and `par_key` by parameter."""
        if "aliases" not in self.tables:
            return pd.DataFrame(columns=["alias", "par_key"], dtype=str)
        return (
            self.tables["aliases"]
            .frame.set_index("name")
            .reindex(columns=["alias", "par_key"], fill_value="")
        )


def _by_key(path: KeyPath) -> str:
    return f"setting {dotted(path)}"


def validated(
    raw: Mapping[str, Any],
    raw_tables: Mapping[str, Table | None],
    locate: Locator = _by_key,
    problems: Sequence[Problem] = (),
    notes: Sequence[str] = (),
) -> Model:
    """Check everything that can be checked, and raise all problems at once.

    A table is None if it could not be read, and `problems` then says why.
    """
    notes = list(notes)
    method = raw.get("method", "production" if "production" in raw else "age_structured")
    if not (isinstance(method, str) and method in _METHODS):
        raise InputError(
            Problem(locate(("method",)), f"there is no method {method!r}", suggest(str(method), _METHODS))
        )
    settings: Any
    settings, setting_problems = validate(_METHODS[method], plain(raw), locate)
    all_problems = [*problems, *setting_problems]
    tables = {}
    if method in COMPANIONS and settings is None:
        raise InputError(all_problems)
    layouts, needed = (
        (settings.layouts, settings.needed) if method in COMPANIONS else (layouts_for(settings), ["catch"])
    )
    if vpa_of(settings):  # its own totals are made again, from the catch at age as it is now
        raw_tables = {
            name: table
            for name, table in raw_tables.items()
            if not (table and table.source == vpa_tables.TOTALS)
        }
    expected = Expectations(settings)
    for name, table in raw_tables.items():
        if name not in layouts:
            all_problems.append(
                Problem(locate(("tables", name)), f"unknown table '{name}'", suggest(name, layouts))
            )
        elif table and (parsed := parse_table(table, layouts[name], all_problems, notes, expected)):
            tables[name] = parsed
    may_walk = settings is None or f_walks(settings)
    if raw.get("vpa") is not None or (may_walk and NUMBERS_AT_AGE in raw_tables):
        needed = []
    for name in (name for name in needed if name not in raw_tables):
        all_problems.append(
            Problem(locate(("tables",)), f"there is no {name} table", f"Name one as '{name}'.")
        )
    if isinstance(settings, Settings):
        all_problems += vpa_checks.setting_problems(settings, raw_tables, locate)
    if vpa_of(settings):
        settings, tables = _completed_for_vpa(settings, tables, locate, all_problems)
    if method not in COMPANIONS:
        return _stock_model(settings, tables, set(raw_tables) - set(tables), locate, all_problems, notes)
    if all_problems := all_problems or list(settings.problems(tables, locate)):
        raise InputError(all_problems)
    return Model(Spec(settings, tables, range(0), range(0), (), (), tuple(dict.fromkeys(notes))))


def _completed_for_vpa(
    settings: Settings, tables: Mapping[str, Table], locate: Locator, problems: list[Problem]
) -> tuple[Settings, dict[str, Table]]:
    """With the defaults that depend on the indices, and with a catch table from the catch at age."""
    if problems:
        raise InputError(problems)
    caught = dataclasses.replace(tables[NUMBERS_AT_AGE], frame=vpa_tables.catch_rows(settings, tables))
    if (years := table_checks.model_years(settings, caught, problems)) is None:
        raise InputError(problems)
    problems += table_checks.misplaced(settings, NUMBERS_AT_AGE, tables[NUMBERS_AT_AGE], years)
    problems += vpa_data_checks.catch_problems(settings, tables, years, locate)
    problems += age_table_problems(settings, tables, years, locate)
    completed, faults = validate(Settings, vpa_tables.with_tuning_defaults(settings, tables), locate)
    if problems or completed is None:
        raise InputError(problems + faults)
    totals = vpa_tables.catch_totals(settings, tables, years)
    if "catch" in tables:
        problems += vpa_data_checks.total_problems(tables["catch"], totals)
    return completed, {**tables, "catch": totals}


def _stock_model(
    settings: Any,
    tables: Mapping[str, Table],
    unread: set[str],
    locate: Locator,
    problems: list[Problem],
    notes: list[str],
) -> Model:
    if unread.isdisjoint(["catch", NUMBERS_AT_AGE]) and (catch := with_unknown_catches(settings, tables)):
        tables = {**tables, "catch": catch}
    years = (
        table_checks.model_years(settings, tables["catch"], problems)
        if settings and "catch" in tables
        else None
    )
    if settings is None or years is None:
        raise InputError(problems)
    problems += parameter_problems(settings, years, locate)
    if isinstance(settings, Settings):
        ages = range(settings.stock.first_age, settings.stock.plus_age + 1)
        cells = len(years) * len(settings.fleets) * max(len(ages), len(settings.stock.length_bins or ()))
        if cells > _MAX_CELLS:
            what = f"years, fleets, and ages or bins multiply to {cells:,}"
            raise InputError(Problem(locate(("stock",)), what, f"Keep their product under {_MAX_CELLS:,}."))
        if unread.isdisjoint(AGE_TABLES):
            problems += part_problems(settings, years, tables, locate)
        problems += state_problems(settings, tables, years, locate)
        if unread.isdisjoint(_STRUCTURE_TABLES):
            problems += (misnamed := list(structure_problems(settings, tables, years, locate)))
        else:
            misnamed = []
        if not misnamed:
            problems += table_checks.table_problems(settings, tables, years, locate)
    else:
        ages = range(0)
        problems += production_problems(settings, tables, years, locate)
        problems += [
            Problem(tables[name].source, f"only an age-structured model has {name}", "Remove the table.")
            for name in (*_STRUCTURE_TABLES, BEFORE_SPAWNING)
            if name in tables
        ]
    problems += lookups.lookup_problems(settings, tables, years, locate)
    if problems:
        raise InputError(problems)
    series = tuple(list_series(settings, tables))
    problems += series_checks.series_problems(settings, tables, series, locate)
    if vpa_of(settings):
        series = tuple(vpa_tables.tuning_series(settings, series))
        problems += vpa_data_checks.tuning_problems(settings, tables, series, years, locate)
    problems += numbers_problems(settings, tables.get(NUMBERS_AT_AGE), series, locate)
    if problems:
        raise InputError(problems)
    series += (*catch_series(settings, tables["catch"]), *tag_series(settings, tables, years))
    entries = (*list_entries(settings, years), *f_entries(settings, tables["catch"], years))
    entries += tuple(state_entries(settings, years))
    return Model(Spec(settings, tables, years, ages, entries, series, tuple(dict.fromkeys(notes))))


def _rebuilt(raw: Mapping[str, Any], tables: Mapping[str, Table], notes: Sequence[str]) -> Model:
    return validated(raw, tables, notes=notes)


def _with_values(raw: dict[str, Any], spec: Spec, given: Mapping[str, float]) -> dict[str, Any]:
    """Only changed values are written, so that a block that inherits its value continues to inherit it."""
    changed: set[KeyPath] = set()
    for entry in spec.entries:
        new = [given.get(label, old) for label, old in zip(entry.labels, entry.values, strict=True)]
        is_changed = any(label in given for label in entry.labels) and new != list(entry.values)
        is_block_of_changed = isinstance(entry.path[-1], int) and entry.path[:-2] in changed
        if is_changed and entry.is_state:
            by_year = {str(year): value for year, value in zip(entry.coordinates, new, strict=True)}
            series = value_at(raw, entry.path[:-2]).setdefault(entry.path[-2], {})
            series[entry.path[-1]] = {year: value for year, value in by_year.items() if not math.isnan(value)}
        elif is_changed and entry.is_fishing_mortality:
            value_at(raw, entry.path)["value"] = f_values(spec, str(entry.path[1]), given)
        elif is_changed or (is_block_of_changed and not math.isnan(new[0])):
            value_at(raw, entry.path)["value"] = new if entry.axis else new[0]
            changed.add(entry.path)
    return raw


def frame_table(name: str, frame: pd.DataFrame) -> Table:
    if not isinstance(frame, pd.DataFrame):
        what = f"a {type(frame).__name__} is not a table"
        raise InputError(Problem(f"table '{name}'", what, "Pass a pandas DataFrame."))
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):  # as after a pivot
        frame = frame.reset_index()
    usable = frame.index.is_unique and frame.index.nlevels == 1
    return Table(
        frame if usable else frame.reset_index(drop=True), f"DataFrame '{name}'", reading=Reading(name=name)
    )


class Model:
    """A stock's settings and data, from `scal.load`. It never changes: `with_` methods return a copy."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    @property
    def name(self) -> str:
        return self._spec.settings.name

    @property
    def settings(self) -> dict[str, Any]:
        """The model file's content as a dictionary, with defaults filled in."""
        return self._spec.settings.model_dump(exclude_none=True)

    @property
    def data(self) -> dict[str, pd.DataFrame]:
        """The tables, by name."""
        return {name: table.frame.reset_index(drop=True) for name, table in self._spec.tables.items()}

    @property
    def simulated(self) -> tuple[str, ...]:
        """The names of the tables that hold simulated data."""
        tables = self._spec.tables.items()
        return tuple(name for name, table in tables if table.frame.get("simulated", pd.Series()).any())

    @property
    def notes(self) -> tuple[str, ...]:
        """What in the input is simulated, ignored or rescaled."""
        label = simulated_note(self.simulated)
        return (label, *self._spec.notes) if self.simulated else self._spec.notes

    @property
    def parameters(self) -> pd.DataFrame:
        """By name: `value`, `estimated`, `lower_bound`, `upper_bound`, `phase` and any `alias`."""
        rows = [
            (label, value, entry.estimate, *entry.bounds, entry.phase)
            for entry in self._spec.entries
            for label, value in zip(entry.labels, entry.values, strict=True)
        ]
        columns = ["name", "value", "estimated", "lower_bound", "upper_bound", "phase"]
        table = pd.DataFrame(rows, columns=columns).set_index("name")
        aliases = self._spec.aliases["alias"]
        return table.assign(alias=aliases.reindex(table.index, fill_value="")) if len(aliases) else table

    def with_settings(self, changes: Mapping[str, Any]) -> Model:
        """Change settings by dotted key, as in `{"fleets.*.index.weight": 1}`. None removes a key."""
        overrides = Overrides.of(self.settings, changes)
        return validated(
            overrides.settings, self._spec.tables, notes=(*self._spec.reading_notes, *overrides.notes)
        )

    def with_data(self, tables: Mapping[str, pd.DataFrame]) -> Model:
        """Replace tables by name."""
        given = {name: frame_table(name, frame) for name, frame in tables.items()}
        return self._changed(self.settings, **given)

    def with_values(self, values: Mapping[str, float] | pd.Series) -> Model:
        """Set starting or fixed values, by the names or aliases in `parameters`."""
        if (model := self._with_f_parameters(values.keys())) is not self:
            return model.with_values(values)
        known = {name: name for name in self._spec.labels}
        known = {alias: name for name, alias in self._spec.aliases["alias"].items() if name in known} | known
        if unknown := [str(name) for name in values.keys() if name not in known]:  # noqa: SIM118
            raise InputError(
                Problem(f"parameter {name}", "the model has no such parameter", suggest(name, known))
                for name in unknown
            )
        given: dict[str, float] = {}
        for name, value in values.items():
            if known[name] in given and given[known[name]] != value:
                what = "it has two different values, under its name and its alias"
                raise InputError(Problem(f"parameter {known[name]}", what, "Give one of them."))
            given[known[name]] = value
        return self._changed(_with_values(self.settings, self._spec, given))

    def _with_f_parameters(self, labels: Iterable[object]) -> Model:
        """The model that can take these values, where they are those of a fit that moved in F."""
        settings = self._spec.settings
        series = {re.sub(r"(\.season_\d+)?\[.*", "", str(label)) for label in labels}
        fisheries = settings.fisheries if isinstance(settings, Settings) else ()
        named = [
            name for name in fisheries if entry_name(name) in series and name not in f_sections(settings)
        ]
        if not named:
            return self
        note = f"Fs are given for {listing(named)}, so they are parameters, with f.exact_catch."
        return self.with_settings(moving_in_f(named))._with_note(note)

    def with_terms(self, terms: Mapping[str, Function | None]) -> Model:
        """Add terms to the objective, by name: each is `f(stock)`, a penalty or a negative log density.

        A name that is in use replaces that term, and None removes it.
        """
        return self._with_functions("terms", terms)

    def with_quantities(self, quantities: Mapping[str, Function | None]) -> Model:
        """Add derived quantities, by name: each is `f(stock)`, one number or one for each year.

        A name that is in use replaces that quantity, and None removes it.
        """
        return self._with_functions("quantities", quantities)

    def _with_functions(self, key: str, functions: Mapping[str, Function | None]) -> Model:
        if self._spec.method in COMPANIONS:
            what = f"the method '{self._spec.method}' has no model of a stock"
            raise InputError(Problem(self.name, what, "Only fit, report and check apply to it."))
        settings = self.settings
        return self._changed(settings | {key: updated(key, settings.get(key, {}), functions)})

    def _identity(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        return self.settings, self.data

    def __reduce__(self) -> tuple[Callable[..., Model], tuple[object, ...]]:
        return _rebuilt, (self.settings, dict(self._spec.tables), self._spec.reading_notes)

    def _with_note(self, note: str) -> Model:
        return Model(dataclasses.replace(self._spec, reading_notes=(*self._spec.reading_notes, note)))

    def _changed(self, raw: Mapping[str, Any], /, **tables: Table) -> Model:
        return validated(raw, {**self._spec.tables, **tables}, notes=self._spec.reading_notes)

    def __repr__(self) -> str:
        spec = self._spec
        settings = self._spec.settings
        lines = [self.name]
        if spec.years:
            lines.append(f"Years {spec.years[0]}-{spec.years[-1]}")
            surveys = [name for name in settings.fleets if name not in settings.fisheries]
            lines.append(
                f"Fisheries: {', '.join(settings.fisheries)}. Surveys: {', '.join(surveys) or 'none'}"
            )
            lines.append(f"Parameters to estimate: {self.parameters['estimated'].sum()}")
        if spec.ages:
            lines[1] += f", ages {spec.ages[0]}-{spec.ages[-1]}+, {' and '.join(settings.sexes)}"
            lines[1] += f", {len(settings.stock.length_bins or ())} length bins"
            counts = {"seasons": settings.calendar.count, "areas": len(settings.area_names)}
            counts["growth patterns"] = len(settings.patterns)
            lines[1] += "".join(f", {count} {name}" for name, count in counts.items() if count > 1)
        else:
            lines.insert(1, f"Method: {spec.method}")
        lines.append(
            "Rows: " + ", ".join(f"{name} {len(table.frame)}" for name, table in spec.tables.items())
        )
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
