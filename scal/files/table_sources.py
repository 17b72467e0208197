"""The sources of a model's tables: its [tables], or a folder, workbook or DataFrames that replace them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scal.files.table_file import SUFFIXES, read_table
from scal.files.workbook import sheet_names
from scal.spec.age_tables import MATURITY, MORTALITY
from scal.spec.layouts import LAYOUTS
from scal.spec.model import frame_table
from scal.spec.problems import InputError, Problem
from scal.spec.section import Locator, validate
from scal.spec.table import Reading, Table, column_name

Data = str | os.PathLike[str] | Mapping[str, Any]
"""A folder of tables, a workbook with a sheet for each, or DataFrames or paths by table name."""
_NAMES = (*(name for name in LAYOUTS if name not in (MATURITY, MORTALITY)), "counts", "tows", "grid")
"""Taken from a folder unasked. A folder may hold M and maturity beside a model that has keys for them."""


def long_form(section: object, folder: Path, notes: list[str]) -> object:
    """Expand [tables] to a table of keys for each entry. It may be the path of a workbook or a folder."""
    if isinstance(section, str):
        section = {
            name: str(path.absolute()) for name, path in _tables_in(folder / section, {}, notes).items()
        }
    return (
        {name: Reading._expand(entry) for name, entry in section.items()}
        if isinstance(section, Mapping)
        else section
    )


def read_tables(
    section: object,
    given: Mapping[str, Table],
    folder: Path,
    data: Data | None,
    locate: Locator,
    notes: list[str],
) -> tuple[dict[str, Table | None], list[Problem]]:
    """A table is None if it could not be read."""
    if not isinstance(section := long_form(section, folder, notes), Mapping):
        raise InputError(Problem(locate(("tables",)), "these are not paths", 'Write catch = "catch.csv".'))
    sources = dict[str, object]()
    readings = dict[str, Reading]()
    problems = list[Problem]()
    sources |= {name: dataclasses.replace(table, is_tidy=True) for name, table in given.items()}
    for name, keys in section.items():
        keys = {**keys, "name": name} if isinstance(keys, Mapping) else {"path": keys, "name": name}
        reading, entry_problems = validate(Reading, keys, _locator_of_entry(locate, name))
        if reading is None or entry_problems:
            raise InputError(entry_problems)
        readings[name] = reading
        if reading.path:
            sources[name] = folder / reading.path
    if isinstance(data, Mapping):
        sources |= data
    elif data is not None:
        replacements = _tables_in(Path(data), sources, notes)
        if kept := [name for name in sources if name not in replacements]:
            notes.append(f"The data folder replaces {', '.join(replacements)}, but not {', '.join(kept)}.")
        sources |= replacements
    tables: dict[str, Table | None] = dict.fromkeys({**sources, **readings})
    for name in tables:
        source = sources.get(name)
        reading = readings.get(name, Reading(name=name))
        try:
            if source is None:
                raise InputError(
                    Problem(locate(("tables", name)), "this table has no path", "Give its 'path'.")
                )
            if isinstance(source, str | os.PathLike):
                tables[name] = read_table(Path(os.path.normpath(source)), reading)
            else:
                table = source if isinstance(source, Table) else frame_table(name, source)
                tables[name] = dataclasses.replace(table, reading=reading)
        except InputError as error:
            problems += error.problems
    return tables, problems


def _locator_of_entry(locate: Locator, name: str) -> Locator:
    return lambda path: locate(("tables", name, *path))


def _tables_in(location: Path, sources: Mapping[str, object], notes: list[str]) -> dict[str, Path]:
    """The files of a folder, or the sheets of a workbook, named after a table or its usual file."""
    if location.is_file() and location.suffix.casefold() == ".xlsx":
        candidates = {title: (column_name(title), location) for title in sheet_names(location)}
    elif location.is_dir():
        files = (path for path in sorted(location.iterdir()) if path.suffix.casefold() in SUFFIXES)
        candidates = {path.name: (column_name(path.stem), path) for path in files}
    else:
        raise InputError(
            Problem(str(location), "there is no such folder or workbook of tables", "Check the path.")
        )
    names_by_stem = {
        column_name(source.stem): name
        for name, source in sources.items()
        if isinstance(source, Path) and source.suffix != ".xlsx"
    }
    names_by_stem |= {name: name for name in (*_NAMES, *sources)}
    paths = dict[str, Path]()
    titles = dict[str, str]()
    for title, (stem, path) in candidates.items():
        if (name := names_by_stem.get(stem)) and titles.setdefault(name, title) != title:
            what = f"both {titles[name]} and {title} could be the table {name}"
            raise InputError(Problem(str(location), what, "Move one away."))
        if name:
            paths[name] = path
    if not paths:
        remedy = f"Name its files or sheets {', '.join(sources or LAYOUTS)}."
        raise InputError(Problem(str(location), "it holds none of the model's tables", remedy))
    if unused := [title for title in candidates if title not in titles.values()]:
        notes.append(f"Not used from the data folder: {', '.join(unused)}.")
    return paths
