"""The TOML model file: reading it with its tables, and finding the line of a key."""

from __future__ import annotations

import dataclasses
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scal.files.table_sources import Data, long_form, read_tables
from scal.files.text import read_text
from scal.spec.model import Model, validated
from scal.spec.overrides import overridden
from scal.spec.problems import InputError, Problem
from scal.spec.section import KeyPath, dotted
from scal.spec.table import Table

_MAX_BYTES = 20_000_000


@dataclass(frozen=True)
class Draft:
    """A model as it was read, before validation."""

    settings: Mapping[str, Any]
    tables: Mapping[str, Table]
    """Tables that are already read. Others are named in `settings["tables"]`, relative to `folder`."""
    folder: Path = Path()
    source: str = "setting"
    text: str = ""
    notes: tuple[str, ...] = ()
    origins: Mapping[KeyPath, str] = dataclasses.field(default_factory=dict)
    """For translated settings, where in the other program's files each came from."""

    def with_note(self, note: str) -> Draft:
        return dataclasses.replace(self, notes=(*self.notes, note))

    def finish(self, data: Data | None = None, changes: Mapping[str, Any] | None = None) -> Model:
        notes = list(self.notes)
        raw = dict(self.settings)
        raw["tables"] = long_form(raw.get("tables", {}), self.folder, notes)
        raw = overridden(raw, changes or {})

        def locate(path: KeyPath) -> str:
            changed = [key for key in changes or {} if _touches(key, path)]
            return f"setting {changed[-1]}" if changed else self.locate(path)

        tables, problems = read_tables(raw.pop("tables", {}), self.tables, self.folder, data, locate, notes)
        return validated(raw, tables, locate, problems, notes)

    def locate(self, path: KeyPath) -> str:
        if known := [n for n in range(len(path) + 1) if path[:n] in self.origins]:
            return self.origins[path[: known[-1]]]
        if not self.text:
            return f"{self.source} {dotted(path)}"
        line = _line_of(self.text, path)
        return ", ".join(filter(None, [self.source, f"line {line}" if line else "", dotted(path)]))


def read_model_file(path: Path) -> Draft:
    if path.is_file() and path.stat().st_size > _MAX_BYTES:  # parsing takes many times that memory
        remedy = "Check that it is a model file. Data belong in tables."
        raise InputError(Problem(str(path), f"it is over {_MAX_BYTES // 10**6} MB", remedy))
    notes: list[str] = []
    text = read_text(path, notes)
    try:
        return Draft(tomllib.loads(text), {}, path.parent, str(path), text, tuple(notes))
    except (ValueError, RecursionError) as error:
        remedy = "Correct that line: text needs quotation marks, and a key may appear only once."
        raise InputError(Problem(str(path), f"this is not valid TOML: {error}", remedy)) from None


def _touches(key: str, path: KeyPath) -> bool:
    """Whether the dotted `key` of an override is `path`, an ancestor of it, or a direct child."""
    parts = key.split(".")
    return len(parts) <= len(path) + 1 and all(a in ("*", str(b)) for a, b in zip(parts, path, strict=False))


def _line_of(text: str, path: KeyPath) -> int | None:
    """The first line whose key matches the longest prefix of `path`. tomllib keeps no positions."""
    target = [part for part in path if isinstance(part, str)]
    table: list[str] = []
    best = None
    best_depth = 0
    for number, line in enumerate(text.splitlines(), start=1):
        if match := re.match(r"\s*\[+([^\[\]]+)\]+\s*(#|$)", line):
            table = _key_parts(match[1])
            key = table
        elif match := re.match(r"\s*([^#={\[]+)=", line):
            key = table + _key_parts(match[1])
        else:
            continue
        depth = min(len(key), len(target))
        if depth > best_depth and key[:depth] == target[:depth]:
            best = number
            best_depth = depth
    return best


def _key_parts(key: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", key)]
