"""What differs between the settings, and between the data, of several models."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.spec.layouts import LAYOUTS
from scal.spec.model import Model

_ABSENT = "not set"
_PLACE = ("season", "area")
_COUNTS = ["added", "removed", "changed"]
_ROUNDING = 1e-12


def setting_differences(models: Mapping[str, Model]) -> pd.DataFrame:
    """By dotted key, with a column of text for each model."""
    rows = dict(_differing((), [model.settings for model in models.values()]))
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="key"), list(models), dtype=object)


def _differing(path: tuple[str, ...], values: list[Any]) -> Iterator[tuple[str, list[str]]]:
    """A section that only some models have is one row, and so is a series of values by year."""
    if all(value == values[0] for value in values):
        return
    sections = [value for value in values if isinstance(value, Mapping)]
    keys = list(dict.fromkeys(key for section in sections for key in section))
    if len(keys) > 5 and all(str(key).lstrip("-").isdigit() for key in keys):
        yield ".".join(path), [_by_year(value, values[0]) for value in values]
        return
    if len(sections) < len(values):
        yield ".".join(path), [_text(value) for value in values]
    for key in keys:
        inner = [section.get(key) for section in sections]
        if any(value != inner[0] for value in inner):
            by_model = [value.get(key) if isinstance(value, Mapping) else None for value in values]
            yield from _differing((*path, str(key)), by_model)


def _text(value: Any) -> str:
    if value is None:
        return _ABSENT
    if isinstance(value, Mapping):
        if "estimate" in value and "value" in value:
            return f"{'estimated from' if value['estimate'] else 'fixed at'} {value['value']}"
        return str(value.get("form", "given"))
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _by_year(value: Any, base: Any) -> str:
    if not isinstance(value, Mapping):
        return _text(value)
    if value is base or not isinstance(base, Mapping):
        return f"{len(value)} values"
    changed = sum(value.get(key) != base.get(key) for key in {*value, *base})
    return f"{len(value)} values; {changed} differ from the first run's"


def data_differences(models: Mapping[str, Model]) -> pd.DataFrame:
    """For each later model, table and fleet: its rows that differ from the first model's, and their years."""
    (_, base), *others = ((name, model.data) for name, model in models.items())
    rows = []
    for run, data in others:
        for table in dict.fromkeys([*base, *data]):
            marked = _marked(table, base.get(table), data.get(table))
            for fleet, own in marked[marked[_COUNTS].any(axis=1)].groupby("fleet", sort=False):
                rows.append((run, table, fleet, *own[_COUNTS].sum(), own["year"].min(), own["year"].max()))
    columns = ["run", "table", "fleet", *_COUNTS, "first_year", "last_year"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:], "Int64"))


def _marked(table: str, *frames: pd.DataFrame | None) -> pd.DataFrame:
    """The rows of either frame, as added, removed or changed. Rows with the same keys pair off in order."""
    given = [frame for frame in frames if frame is not None]
    columns = list(dict.fromkeys(column for frame in given for column in frame))
    keys = [key for key in (*LAYOUTS[table].keys, *_PLACE) if key in columns]
    old, new = (
        _indexed((given[0].iloc[:0] if frame is None else frame).reindex(columns=columns), keys)
        for frame in frames
    )
    both = old.index.intersection(new.index)
    is_changed = np.zeros(len(both), dtype=bool)
    for column in old.columns.difference(keys):
        is_changed |= ~_is_same(old.loc[both, column], new.loc[both, column])
    parts = [new.drop(both), old.drop(both), new.loc[both[is_changed]]]
    rows = pd.concat(
        [part.astype(object).assign(kind=kind) for kind, part in zip(_COUNTS, parts, strict=True)]
    )
    owner = next((key for key in ("fleet", "series", "name") if key in keys), None)
    return pd.DataFrame(
        {
            "fleet": rows[owner] if owner else "",
            "year": rows["year"].astype(float) if "year" in rows else np.nan,
            **{kind: rows["kind"] == kind for kind in _COUNTS},
        }
    )


def _indexed(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    labels = pd.Series(["|".join(map(_label, row)) for row in frame[keys].to_numpy(object)], dtype=object)
    repeats = labels.groupby(labels).cumcount()
    return frame.set_axis(
        pd.Index([f"{label}|{n}" for label, n in zip(labels, repeats, strict=True)], dtype=object)
    )


def _label(key: Any) -> str:
    return "" if pd.isna(key) else key if isinstance(key, str) else repr(float(key))


def _is_same(old: pd.Series, new: pd.Series) -> np.ndarray:
    if pd.api.types.is_float_dtype(old) and pd.api.types.is_float_dtype(new):
        return np.asarray(np.isclose(old, new, rtol=_ROUNDING, atol=0, equal_nan=True))
    return np.array([_label(a) == _label(b) for a, b in zip(old, new, strict=True)], dtype=bool)
