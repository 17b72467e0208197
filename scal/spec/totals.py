"""Totals among the rows of a table, which must never be counted along with their parts."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from scal.spec.layouts import Layout
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table, cleaned, plain_name

_SUM = r"(?:(?:grand|sub|sous)? ?tot(?:ale?s?|alt|aal|aux)?|sums?|somme|summe|suma|(?:ins)?gesamt|\u03c3)"
_ALL = r"(?:all|alle|overall|combined|pooled|tous|toutes|ensemble|todos)"
_OF = r"(?:all|of|row|annual|general|catch(?:es)?|landings|captures|gears|fleets|ages|lengths|years|n|t)"
_ANY_TOTAL = re.compile(rf"\b(?:{_SUM}|{_ALL})\b")
_PLAIN_TOTAL = re.compile(rf"(?:{_OF} )*{_SUM}(?: {_OF})*|all (?:gears|fleets|ages|lengths|years)")


def names_a_total(text: object) -> bool:
    """Whether the text may name a total. "All other gears" matches, though it is not one."""
    return isinstance(text, str) and bool(_ANY_TOTAL.search(plain_name(text).replace("_", " ")))


def is_plain_total(text: str) -> bool:
    """Whether the text can only name a total."""
    return not text[:1].isdigit() and bool(_PLAIN_TOTAL.fullmatch(plain_name(text).replace("_", " ")))


def is_sum(total: pd.Series, parts: pd.Series) -> bool:
    """Whether `total` equals `parts`, to within rounding."""
    return bool(np.allclose(total, parts, rtol=0.01, atol=0))


def without_total_lines(table: Table, fleets: Collection[str], notes: list[str]) -> Table:
    """Drop rows whose year, age or length names a total, or that lack one and start with "Total"."""
    frame = table.frame
    keys = frame.loc[:, frame.columns.isin(["year", "age", "length", "size"])]
    is_total = np.zeros(len(frame), dtype=bool)
    lacks_a_key = np.full(len(frame), keys.shape[1] == 0)
    for _, cells in keys.items():
        non_numeric = [cell for cell in cells.unique() if not re.search(r"\d|\+", str(cell))]
        is_total |= cells.isin(list(filter(names_a_total, non_numeric))).to_numpy()
        lacks_a_key |= cells.isin(non_numeric).to_numpy()
    starts = frame.iloc[:, :3].to_numpy()
    for row in np.flatnonzero(lacks_a_key):
        first = next((cleaned(cell) for cell in starts[row] if pd.notna(cell) and cleaned(cell)), "")
        is_total[row] |= is_plain_total(first) and first not in fleets
    if is_total.any():
        notes.append(f"{table.at(frame.index[is_total])}: taken as a total, and not used.")
    return dataclasses.replace(table, frame=frame[~is_total])


def without_total_labels(
    raw: Table, frame: pd.DataFrame, layout: Layout, fleets: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """Without a fleet, gear, haul or sample that is called a total and is the sum of the others."""
    keys = [name for name in layout.all_keys if name in frame]
    for key in (name for name in keys if name in ("fleet", "gear", "haul", "sample")):
        others = [name for name in keys if name != key]
        for label in filter(names_a_total, frame[key].unique()):
            is_total = frame[key] == label
            values = frame[layout.observed]
            sums = pd.DataFrame({"total": values.where(is_total), "parts": values.mask(is_total)})
            sums = sums.groupby([frame[name] for name in others], dropna=False).sum(min_count=1).dropna()
            where = raw.at(frame.index[is_total])
            is_fleet = key in ("fleet", "gear") and label in fleets
            if len(sums) and is_sum(sums["total"], sums["parts"]):
                if is_fleet and layout.observed not in ("catch", "discards"):
                    continue  # a combined index or sample may be fitted in place of its parts
                if is_fleet:
                    remedy = (
                        "Remove it or its parts from the model and the table. If it is no total, rename it."
                    )
                    raise InputError(Problem(where, f"'{label}' is the total of the other {key}s", remedy))
                notes.append(f"{where}: '{label}' is the total of the other {key}s, and is not used.")
                frame = frame[~is_total]
            elif len(sums) and key == "haul":
                what = f"'{label}' looks like a total, but is not the sum of the other hauls"
                raise InputError(Problem(where, what, "Remove these rows, or rename the haul."))
    return frame


def without_repeated_totals(
    raw: Table, frame: pd.DataFrame, layout: Layout, keys: list[str], notes: list[str]
) -> pd.DataFrame:
    """Drop totals before rows with the same keys are combined. An unused column may label a total."""
    repeated = frame[frame.duplicated(keys, keep=False)]
    unused = raw.frame.loc[repeated.index, [name not in layout.columns for name in raw.frame.columns]]
    is_named = unused.map(names_a_total).any(axis=1)
    totals = []
    suspects = []
    tested = 0
    for _, values in repeated.groupby(keys, dropna=False)[layout.observed]:
        named = is_named[values.index]
        if named.any() and not named.all():
            if named.sum() > 1 or not is_sum(values[named], values[~named].sum()):
                what = "a row that is called a total is not the sum of those that it repeats"
                raise InputError(Problem(raw.at(values.index), what, "Remove the totals, or their parts."))
            totals += list(values.index[named])
        elif (values > 0).sum() > 2:
            tested += 1
            if is_sum(values.max(), values.sum() - values.max()):
                suspects.append(values.idxmax())
    if len(suspects) > tested / 2:
        what = f"'{layout.observed}' is the sum of the rows that it repeats, so it looks like their total"
        raise InputError(Problem(raw.at(suspects), what, "Remove the totals, or add up the rows yourself."))
    if totals:
        notes.append(f"{raw.at(totals)}: taken as a total, and not used.")
    return frame.drop(totals)
