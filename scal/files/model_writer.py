"""A model as model.toml and CSV tables."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit
import tomlkit.items

from scal.files.folders import write_new_files
from scal.files.table_file import table_text
from scal.spec.model import Model
from scal.spec.parameter import Parameter
from scal.spec.parts import without_code
from scal.spec.tables import MAY_MEAN_MISSING

_INLINE = {*Parameter.model_fields, "female", "male", "combined", "first_year", "last_year", "part", "digest"}
_WIDTH = 100


def write_model(model: Model, folder: Path) -> list[str]:
    """Returns the names of the files."""
    files = {f"{name}.csv": table_text(frame) for name, frame in model.data.items()}
    settings = without_code(model._spec.settings.model_dump(exclude_unset=True, exclude_none=True))
    notes = "".join(
        textwrap.fill(note, 110, initial_indent="# ", subsequent_indent="#   ") + "\n" for note in model.notes
    )
    tables = {"tables": {name: _table_entry(name, frame) for name, frame in model.data.items()}}
    files["model.toml"] = f"# docs/model-file.md describes every key.\n{notes}\n" + tomlkit.dumps(
        tables | {key: _readable(value, inline=False) for key, value in settings.items()}
    )
    write_new_files(folder, files)
    return list(files)


def _table_entry(name: str, frame: pd.DataFrame) -> str | dict[str, object]:
    """The entry in [tables]. With `missing = []`, a real value such as -999 can be read back."""
    has_missing_code = frame.select_dtypes("number").isin(MAY_MEAN_MISSING[2:]).any(axis=None)
    return {"path": f"{name}.csv", "missing": []} if has_missing_code else f"{name}.csv"


def _readable(value: Any, inline: bool | None = None) -> Any:
    """Fixed parameters as bare numbers; others, and values by sex, on one line if they are short."""
    if isinstance(value, list):
        return _array([_readable(item, inline=True) for item in value])
    if not isinstance(value, Mapping):
        return value
    if value.keys() == {"value", "estimate"} and not value["estimate"]:
        return _readable(value["value"])
    if inline is None:
        inline = value.keys() <= _INLINE and len(str(value)) <= _WIDTH
    if inline and value.keys() == {"female", "male", "combined"} and len(set(value.values())) == 1:
        return value["female"]
    table: Any = tomlkit.inline_table() if inline else {}
    keys = sorted(value, key=lambda key: key not in ("kind", "form", "value") or "first_year" in value)
    table.update({key: _readable(value[key], inline or None) for key in keys})
    return table


def _array(items: list[Any]) -> tomlkit.items.Array:
    array = tomlkit.array()
    widths = [len(tomlkit.item(item).as_string()) + 2 for item in items]
    if sum(widths) <= _WIDTH:
        array.extend(items)
        return array
    per_line = max(_WIDTH // max(widths), 1)
    for start in range(0, len(items), per_line):
        array.add_line(*items[start : start + per_line])
    array.add_line(indent="")
    return array
