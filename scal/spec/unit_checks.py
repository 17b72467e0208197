"""The units that a table states, in its headers, its title or a column, against the model's."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import pandas as pd

from scal.spec.expectations import Expectations
from scal.spec.headers import Header
from scal.spec.layouts import Layout
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table, cleaned, plain_name
from scal.spec.units import amounts_in, is_in, recognised


def names_units(header: Header) -> bool:
    """Whether the column gives each row's unit."""
    words = set(plain_name(header.stem).split("_"))
    is_free = not (header.column or header.is_numeric or header.is_mapped)
    return is_free and bool(words & {"unit", "units", "unite", "unites", "uom"})


def check_units(
    table: Table, layout: Layout, key: str, headers: Sequence[Header], expected: Expectations
) -> None:
    """`key` is what a wide table has a column for. The frame's columns are in the order of `headers`."""
    amounts = [unit for remark in table.remarks for unit in amounts_in(remark)]
    units = [place for place, header in enumerate(headers) if names_units(header)]
    for header in (header for header in headers if header.column):
        is_observed = header.column == layout.observed
        if not (header.unit or (is_observed and (units or amounts))):
            continue
        column, unit = header.column, recognised(header.unit)
        if is_observed and re.search(r"\b(?:log|ln)(?:\b|\d)", header.unit.casefold()) and layout.section:
            what = f"'{header.text}' holds logarithms"
            raise InputError(Problem(f"{table.source}, header", what, "Give the values themselves."))
        if header.level and key in ("length", "age") and unit and unit.dimension in ("length", "time"):
            column = key if layout.observed != "value" else column
        cases = pd.DataFrame(
            {name: header.level if name == key else _cells(table, name) for name in ("fleet", "measure")}
            | {"unit": table.frame.iloc[:, units[0]].fillna("") if units and is_observed else ""},
            index=table.frame.index,
        )
        for fleet, measure, of_row in cases.astype(str).drop_duplicates().map(cleaned).to_numpy():
            wanted = expected.unit(table.reading.name, column, fleet, measure.casefold())
            if column == "cv":
                wanted = "fraction"
            if wanted is None:
                continue
            scale = expected.catchability(fleet) if table.reading.name == "indices" and is_observed else 1.0
            if not _suits(header.unit, wanted, scale, column):
                raise _refusal(table, "header", f"'{header.text}'", header.unit, wanted)
            if not _suits(of_row, wanted, scale, column):
                raise _refusal(table, f"column '{headers[units[0]].text}'", f"'{of_row}'", of_row, wanted)
            if is_observed and not (header.unit or of_row):
                _check_remarks(table, amounts, wanted, scale)


def _check_remarks(table: Table, amounts: Sequence[str], wanted: str, catchability: float) -> None:
    unit = recognised(wanted)
    is_amount = amounts and unit and unit.dimension in ("mass", "count")
    if is_amount and not any(_suits(amount, wanted, catchability, "") for amount in amounts):
        what = f"the text around the table speaks of '{amounts[0]}', but the model's unit is {wanted}"
        remedy = f"Convert it, or change [units]. If it is in {wanted}, add ({wanted}) to its header."
        raise InputError(Problem(table.source, what, remedy))


def _cells(table: Table, name: str) -> pd.Series | str:
    return table.frame[name] if list(table.frame.columns).count(name) == 1 else ""


def _suits(stated: str, wanted: str, catchability: float, column: str) -> bool:
    """An absolute index may be in another unit, if its catchability is nearer to their ratio than to 1."""
    unit, model_unit = recognised(stated), recognised(wanted)
    if is_in(stated, wanted):
        return True
    if column == "sample_size":  # of fish, tows or trips
        return unit is None or unit.size == 1
    if column == "sd" and unit and unit.dimension == "log":
        return True
    if unit and model_unit and unit.dimension == model_unit.dimension:
        log_catchability = math.log(max(catchability, 1e-300))
        return abs(log_catchability - math.log(model_unit.size / unit.size)) < abs(log_catchability)
    return catchability != 1


def _refusal(table: Table, place: str, subject: str, stated: str, wanted: str) -> InputError:
    where = f"{table.source}, {place}"
    if wanted in ("log scale", "fraction"):
        remedy = "Give fractions, as 0.08 for 8%." + (
            " A CV in percent may be headed 'CV (%)'." if wanted == "log scale" else ""
        )
        return InputError(Problem(where, f"{subject} is not a plain fraction", remedy))
    if recognised(stated) is None:
        remedy = f"If it is in {wanted}, write ({wanted}). If not, convert it, or change [units]."
        return InputError(Problem(where, f"the unit of {subject} is not known to be {wanted}", remedy))
    what = f"{subject} is not in {wanted}, the model's unit"
    return InputError(Problem(where, what, "Convert it, or change [units]."))
