"""The TOML model file: reading it with its tables, and finding the line of a key."""

from __future__ import annotations

import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scal.files.table_file import read_table
from scal.files.text import read_text
from scal.spec.layouts import LAYOUTS
from scal.spec.model import Model, frame_table, validated
from scal.spec.overrides import overridden
from scal.spec.problems import InputError, Problem
from scal.spec.section import KeyPath, dotted
from scal.spec.tables import Table

Data = str | os.PathLike[str] | Mapping[str, Any]
"""A folder of tables, or DataFrames or paths by table name."""


@dataclass(frozen=True)
class Draft:
    """A model as it was read, not yet checked."""

    settings: Mapping[str, Any]
    tables: Mapping[str, Table]
    """Those that came with it. Others are named in `settings["tables"]`, relative to `folder`."""
    folder: Path = Path()
    source: str = "setting"
    text: str = ""
    notes: tuple[str, ...] = ()
    origins: Mapping[KeyPath, str] = dataclasses.field(default_factory=dict)
    """For translated settings, where in the other program's files each came from."""

    def with_note(self, note: str) -> Draft:
        return dataclasses.replace(self, notes=(*self.notes, note))

    def finish(self, data: Data | None = None, changes: Mapping[str, Any] | None = None) -> Model:
        raw = overridden(self.settings, changes or {})
        paths = raw.pop("tables", {})

        def locate(path: KeyPath) -> str:
            changed = [key for key in changes or {} if _touches(key, path)]
            return f"setting {changed[-1]}" if changed else self.locate(path)

        if not isinstance(paths, Mapping) or not all(isinstance(path, str) for path in paths.values()):
            raise InputError(
                Problem(locate(("tables",)), "these are not paths", 'Write catch = "catch.csv".')
            )
        sources = {**self.tables, **{name: self.folder / path for name, path in paths.items()}}
        notes = list(self.notes)
        if data is not None:
            sources |= data if isinstance(data, Mapping) else _replacements(Path(data), sources, notes)
        problems: list[Problem] = []
        tables: dict[str, Table | None] = dict.fromkeys(sources)
        for name, source in sources.items():
            try:
                tables[name] = _table(name, source)
            except InputError as error:
                problems += error.problems
        return validated(raw, tables, locate, problems, notes)

    def locate(self, path: KeyPath) -> str:
        if known := [n for n in range(len(path) + 1) if path[:n] in self.origins]:
            return self.origins[path[: known[-1]]]
        if not self.text:
            return f"{self.source} {dotted(path)}"
        line = _line_of(self.text, path)
        return ", ".join(filter(None, [self.source, f"line {line}" if line else "", dotted(path)]))


def read_model_file(path: Path) -> Draft:
    text = read_text(path)
    try:
        return Draft(tomllib.loads(text), {}, path.parent, str(path), text)
    except tomllib.TOMLDecodeError as error:
        remedy = "Correct that line: text needs quotation marks, and a key may appear only once."
        raise InputError(Problem(str(path), f"this is not valid TOML: {error}", remedy)) from None


def _table(name: str, source: Any) -> Table:
    if isinstance(source, Table):
        return source
    return (
        read_table(Path(os.path.normpath(source)))
        if isinstance(source, str | os.PathLike)
        else frame_table(name, source)
    )


def _replacements(folder: Path, sources: Mapping[str, Any], notes: list[str]) -> dict[str, Path]:
    """The files in `folder` that have the name of one of the model's tables."""
    if not folder.is_dir():
        raise InputError(Problem(str(folder), "there is no such folder of tables", "Check the path."))
    files = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    wanted = {name: f"{name}.csv" for name in {*LAYOUTS, *sources}}
    wanted |= {name: source.name for name, source in sources.items() if isinstance(source, Path)}
    found = {name: files.pop(file.casefold()) for name, file in wanted.items() if file.casefold() in files}
    if not found:
        remedy = f"Name its files {', '.join(wanted.values())}."
        raise InputError(Problem(str(folder), "it holds none of the model's tables", remedy))
    if kept := [name for name in sources if name not in found]:
        notes.append(f"The data folder replaces {', '.join(found)}, but not {', '.join(kept)}.")
    if unused := [path.name for name, path in files.items() if name.endswith(".csv")]:
        notes.append(f"Not used from the data folder: {', '.join(unused)}.")
    return found


def _touches(key: str, path: KeyPath) -> bool:
    """Whether the change `key` is at, above or just inside `path`."""
    parts = key.split(".")
    return len(parts) <= len(path) + 1 and all(a in ("*", str(b)) for a, b in zip(parts, path, strict=False))


def _line_of(text: str, path: KeyPath) -> int | None:
    """The first line that comes closest to `path`. tomllib keeps no positions."""
    wanted = [part for part in path if isinstance(part, str)]
    table: list[str] = []
    best, best_depth = None, 0
    for number, line in enumerate(text.splitlines(), start=1):
        if match := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
            key = table = _key_parts(match[1])
        elif match := re.match(r"\s*([^#={\[]+)=", line):
            key = table + _key_parts(match[1])
        else:
            continue
        depth = min(len(key), len(wanted))
        if depth > best_depth and key[:depth] == wanted[:depth]:
            best, best_depth = number, depth
    return best


def _key_parts(key: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", key)]
