"""Where a model's tables come from: its [tables], and any folder, workbook or DataFrames instead."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scal.files.table_file import SUFFIXES, read_table
from scal.files.workbook import sheet_names
from scal.spec.layouts import LAYOUTS
from scal.spec.model import frame_table
from scal.spec.problems import InputError, Problem
from scal.spec.section import Locator, validate
from scal.spec.table import Reading, Table, column_name

Data = str | os.PathLike[str] | Mapping[str, Any]
"""A folder of tables, a workbook with a sheet for each, or DataFrames or paths by table name."""
_NAMES = (*LAYOUTS, "counts", "tows", "grid")


def long_form(section: Any, folder: Path, notes: list[str]) -> Any:
    """[tables] with a table of keys for each. It may be the path of a workbook or a folder."""
    if isinstance(section, str):
        section = {
            name: str(path.absolute()) for name, path in _found_in(folder / section, {}, notes).items()
        }
    return (
        {name: Reading._expand(own) for name, own in section.items()}
        if isinstance(section, Mapping)
        else section
    )


def read_tables(
    section: Any,
    given: Mapping[str, Table],
    folder: Path,
    data: Data | None,
    locate: Locator,
    notes: list[str],
) -> tuple[dict[str, Table | None], list[Problem]]:
    """A table is None if it could not be read."""
    if not isinstance(section := long_form(section, folder, notes), Mapping):
        raise InputError(Problem(locate(("tables",)), "these are not paths", 'Write catch = "catch.csv".'))
    sources, readings, problems = dict[str, Any](), dict[str, Reading](), list[Problem]()
    sources |= {name: dataclasses.replace(table, is_tidy=True) for name, table in given.items()}
    for name, keys in section.items():
        keys = {**keys, "name": name} if isinstance(keys, Mapping) else {"path": keys, "name": name}
        reading, found = validate(Reading, keys, lambda path, name=name: locate(("tables", name, *path)))  # type: ignore[misc]
        if reading is None or found:
            raise InputError(found)
        readings[name] = reading
        sources |= {name: folder / reading.path} if reading.path else {}
    if isinstance(data, Mapping):
        sources |= data
    elif data is not None:
        others = _found_in(Path(data), sources, notes)
        if kept := [name for name in sources if name not in others]:
            notes.append(f"The data folder replaces {', '.join(others)}, but not {', '.join(kept)}.")
        sources |= others
    tables: dict[str, Table | None] = dict.fromkeys({**sources, **readings})
    for name in tables:
        source, reading = sources.get(name), readings.get(name, Reading(name=name))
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


def _found_in(place: Path, sources: Mapping[str, Any], notes: list[str]) -> dict[str, Path]:
    """The files of a folder, or the sheets of a workbook, that have a table's name or its file's."""
    if place.is_file() and place.suffix.casefold() == ".xlsx":
        parts = {title: (column_name(title), place) for title in sheet_names(place)}
    elif place.is_dir():
        files = (path for path in sorted(place.iterdir()) if path.suffix.casefold() in SUFFIXES)
        parts = {path.name: (column_name(path.stem), path) for path in files}
    else:
        raise InputError(
            Problem(str(place), "there is no such folder or workbook of tables", "Check the path.")
        )
    wanted = {
        column_name(own.stem): name
        for name, own in sources.items()
        if isinstance(own, Path) and own.suffix != ".xlsx"
    }
    wanted |= {name: name for name in (*_NAMES, *sources)}
    found, titles = dict[str, Path](), dict[str, str]()
    for title, (stem, path) in parts.items():
        if (name := wanted.get(stem)) and titles.setdefault(name, title) != title:
            what = f"both {titles[name]} and {title} could be the table {name}"
            raise InputError(Problem(str(place), what, "Move one away."))
        found |= {name: path} if name else {}
    if not found:
        remedy = f"Name its files or sheets {', '.join(sources or LAYOUTS)}."
        raise InputError(Problem(str(place), "it holds none of the model's tables", remedy))
    if unused := [title for title in parts if title not in titles.values()]:
        notes.append(f"Not used from the data folder: {', '.join(unused)}.")
    return found
