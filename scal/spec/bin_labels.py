"""Bins as people label them, such as 10+, +gp, <20 and 20-24, and the lower edges that they stand for."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scal.spec.edges import wider_bins_remedy
from scal.spec.expectations import Expectations
from scal.spec.layouts import COMPOSITIONS, Layout
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table, as_number, cleaned, unaccented
from scal.spec.units import is_in

_NUMBER = r"(\d+(?:[.,]\d+)?)(?:e0)?"
_PREFIX = re.compile(r"^(?:x|l|lg|len|length|longueur|taille|a|ages?|bin|y|yr|year)[ _.-]*(?=[\d<>≤≥+]|plus)")
_UNIT = re.compile(r"(?<=[\d+]) ?(cm|mm|in|inches|m|yrs?|years?|ans?)\b")
_FORMS = {
    "single": rf"{_NUMBER}\.?",
    "range": rf"\[?{_NUMBER} ?(?:[-_\u2013\u2014]|to|a|-<) ?{_NUMBER}|\[{_NUMBER}, ?{_NUMBER}[)\[]",
    "from": rf"{_NUMBER}[ _.]?(?:\+ ?(?:gp)?|p|plus(?: group)?|(?:and|or|&) (?:over|older|above|up|more)|"
    rf"(?:et|ou) (?:plus|\+))|(?:>=|≥|\+) ?{_NUMBER}",
    "above": rf"(?:>|over|above|plus de) ?{_NUMBER}",
    "below": rf"(?:<|under|below|less than|moins de) ?{_NUMBER}",
    "up_to": rf"(?:<=|≤|up to) ?{_NUMBER}|{_NUMBER} ?(?:(?:and|or|&) (?:under|younger|below|less)|et moins)",
    "rest": r"(?:\+|plus)[ _.-]?(?:gp|grp|group)?|pg|older|(?:gp|groupe) ?(?:\+|plus)",
}


@dataclass(frozen=True)
class Label:
    form: str
    numbers: tuple[float, ...]
    unit: str

    @classmethod
    def of(cls, text: str) -> Label | None:
        """Parse a label, which may end in a footnote mark. None if it is not a label."""
        text = _PREFIX.sub("", unaccented(text).rstrip("*†‡ "))
        unit = _UNIT.search(text)
        for form, pattern in _FORMS.items():
            if match := re.fullmatch(pattern, _UNIT.sub("", text)):
                numbers = tuple(float(part.replace(",", ".")) for part in match.groups() if part)
                return cls(form, numbers, unit[1] if unit else "")
        return None


class _LabelError(ValueError):
    """Its arguments are what is wrong, and the remedy."""


def with_lower_edges(table: Table, layout: Layout, expected: Expectations, is_absent: np.ndarray) -> Table:
    """Replace each label by its lower edge. A plus group below the last age is marked in `plus_group`."""
    axis = next((key for key in layout.keys if key in ("length", "age", "size")), "")
    if not axis:
        return table
    name = table.reading.name
    frame = table.frame
    texts = frame[axis].astype(str).fillna("")
    labels = {text: Label.of(cleaned(text)) for text in texts.unique()}
    non_numeric = [
        text for text, label in labels.items() if label and not re.fullmatch(_NUMBER, cleaned(text))
    ]
    if not non_numeric:
        return table
    fleets = frame["fleet"].astype(str).map(cleaned) if "fleet" in frame else pd.Series("", frame.index)
    spans = pd.DataFrame(np.nan, index=frame.index, columns=["edge", "low", "high", "last"])
    for fleet, rows in texts.groupby(fleets):
        bins = expected.bins(name, fleet, axis)
        siblings = [label for text in rows.unique() if (label := labels[text])]
        observed = rows[~is_absent[frame.index.get_indexer(rows.index)]]
        for text, cells in observed.groupby(observed):
            if (label := labels[text]) is None:
                continue
            try:
                if not is_in(label.unit, unit := expected.unit(name, axis, fleet, "") or label.unit):
                    raise _LabelError(f"is not in {unit}, the model's unit", "Convert it, or change [units].")
                span = _span(label, axis, bins, siblings)
                edge = _lower_edge(label, span, bins, axis, fleet if name in COMPOSITIONS else None, siblings)
            except _LabelError as error:
                what, remedy = error.args
                raise InputError(
                    Problem(table.at(cells.index), f"the {axis} '{text}' {what}", remedy)
                ) from None
            spans.loc[cells.index] = [edge, *span, bins[-1] if bins else math.nan]
    _refuse_overlaps(table, layout, axis, spans.assign(text=texts).dropna(subset="edge"))
    is_non_numeric = texts.isin(non_numeric) & spans["edge"].notna()
    frame = frame.assign(**{axis: texts.mask(is_non_numeric, spans["edge"].map(as_number))})
    is_early_plus = np.isinf(spans["high"]) & (spans["edge"] < spans["last"])
    if "plus_group" in layout.values and is_early_plus.any():
        frame = frame.assign(plus_group=is_early_plus | frame.get("plus_group", False))
    return dataclasses.replace(table, frame=frame)


def _span(label: Label, axis: str, bins: Sequence[float], siblings: Collection[Label]) -> tuple[float, float]:
    """The label's lower edge and upper end. A single number has no upper end, and is returned twice."""
    number = label.numbers[0] if label.numbers else math.nan
    if label.form == "single":
        return number, number
    if label.form == "range":
        if label.numbers[1] < number:
            raise _LabelError("runs backwards", "Write its lower edge.")
        return number, label.numbers[1]
    if label.form == "rest":
        return _next_bin_start(siblings, axis), math.inf
    if label.form == "from":
        return number, math.inf
    if label.form == "below":
        return -math.inf, number
    # Integer ranges end one short of the next bin, as in 20-24 and 25-29. Continuous lengths end at its edge.
    starts_another_bin = any(
        other.form in ("single", "range") and other.numbers[0] == number for other in siblings
    )
    if label.form == "above":
        return (
            number + 1 if axis == "age" or starts_another_bin or not _is_edge(number, bins) else number
        ), math.inf
    return -math.inf, (number if axis != "age" and starts_another_bin else number + 1)


def _next_bin_start(labels: Collection[Label], axis: str) -> float:
    """The lower edge of the bin that follows all the closed bins among `labels`."""
    closed = sorted(label.numbers for label in labels if label.form in ("single", "range"))
    if axis == "age" and closed:
        return closed[-1][-1] + 1
    if len(closed) < 2:
        raise _LabelError("does not say where it starts", "Write its lower edge, as in 10+.")
    if len(closed[-1]) == 2:
        return closed[-1][1] + closed[-1][0] - closed[-2][-1]
    return 2 * closed[-1][0] - closed[-2][0]


def _is_edge(number: float, bins: Sequence[float]) -> bool:
    return any(math.isclose(number, edge, abs_tol=1e-9) for edge in bins)


def _lower_edge(
    label: Label,
    span: tuple[float, float],
    bins: Sequence[float],
    axis: str,
    fleet: str | None,
    siblings: Collection[Label],
) -> float:
    """`fleet` is given for compositions, whose first and last rows may stand for several bins."""
    low, high = span
    if label.form == "single" or not bins:
        if math.isinf(low) or label.form in ("above", "rest"):
            raise _LabelError("is not one class", "Write its lower edge, or leave it out.")
        return low
    if math.isinf(low):
        below = [edge for edge in bins if edge < high - 1e-9]
        if not below or not _is_edge(high, bins):
            remedy = f"The model needs a bin that ends at {high:g}. Or add these fish to the next bin."
            raise _LabelError("does not end where a bin of the model does", remedy)
        if fleet is None and len(below) > 1:
            raise _LabelError("covers several bins of the model", "Give each its own row.")
        return below[-1]
    following = next((edge for edge in bins if edge > low + 1e-9), math.inf)
    if not _is_edge(low, bins) or math.isinf(following):
        return low
    starts = sorted({other.numbers[0] for other in siblings if other.form in ("single", "range", "from")})
    is_last = math.isinf(high) or (low == starts[-1] and all(other.form != "above" for other in siblings))
    if following > high + 1 + 1e-9 and not is_last:
        remedy = f"Add up the fish from {low:g} to {following:g}, or give the model narrower bins."
        raise _LabelError("is narrower than the model's bin", remedy)
    if following < high - 1e-9 and fleet is None:
        raise _LabelError("covers several bins of the model", "Give each its own row.")
    if following < high - 1e-9 and not is_last:
        remedy = f"For wider bins, {wider_bins_remedy(str(fleet), axis, starts)}"
        raise _LabelError(f"is wider than the model's bin, which ends at {following:g}", remedy)
    return low


def _refuse_overlaps(table: Table, layout: Layout, axis: str, spans: pd.DataFrame) -> None:
    """Refuse labels that overlap within a sample, as where 3+ is the total of the ages beside it."""
    keys = [key for key in layout.all_keys if key in table.frame and key != axis]
    samples = table.frame.loc[spans.index, keys].astype(str).assign(all="")
    spans = spans.assign(sample=samples.groupby(list(samples), dropna=False).ngroup())
    spans = spans.drop_duplicates(["sample", "text"]).sort_values(["sample", "low", "high"])
    previous = spans.groupby("sample")[["low", "high", "text"]].shift()
    overlaps = (previous["high"] > spans["low"] + 1e-9) | (
        (previous["low"] == spans["low"]) & (spans["high"] > spans["low"])
    )
    if overlaps.any():
        row = spans.index[overlaps][0]
        raise InputError(
            Problem(
                table.at(spans.index[overlaps]),
                f"the {axis}s '{previous['text'][row]}' and '{spans['text'][row]}' overlap",
                "Remove the one that is a total of others, so that each fish is counted once.",
            )
        )
