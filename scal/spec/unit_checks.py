"""Checks of the units that a table states, in its headers, its title or a column, against the model's."""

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
    """`key` is the key across a wide table's columns. The frame's columns are in the order of `headers`."""
    amounts = [unit for remark in table.remarks for unit in amounts_in(remark)]
    unit_columns = [position for position, header in enumerate(headers) if names_units(header)]
    for header in (header for header in headers if header.column):
        is_observed = header.column == layout.observed
        if not (header.unit or (is_observed and (unit_columns or amounts))):
            continue
        column = header.column
        unit = recognised(header.unit)
        if is_observed and re.search(r"\b(?:log|ln)(?:\b|\d)", header.unit.casefold()) and layout.section:
            what = f"'{header.text}' holds logarithms"
            raise InputError(Problem(f"{table.source}, header", what, "Give the values themselves."))
        if (
            header.level
            and key in ("length", "age", "size")
            and unit
            and (key == "size" or unit.dimension in ("length", "time"))
        ):
            column = key if layout.observed != "value" else column
        cases = pd.DataFrame(
            {name: header.level if name == key else _cells(table, name) for name in ("fleet", "measure")}
            | {
                "unit": table.frame.iloc[:, unit_columns[0]].fillna("")
                if unit_columns and is_observed
                else ""
            },
            index=table.frame.index,
        )
        for fleet, measure, row_unit in cases.astype(str).drop_duplicates().map(cleaned).to_numpy():
            model_unit = expected.unit(table.reading.name, column, fleet, measure.casefold())
            if column == "cv":
                model_unit = "fraction"
            if model_unit is None:
                continue
            catchability = (
                expected.catchability(fleet) if table.reading.name == "indices" and is_observed else 1.0
            )
            if not _is_compatible(header.unit, model_unit, catchability, column):
                raise _unit_error(table, "header", f"'{header.text}'", header.unit, model_unit)
            if not _is_compatible(row_unit, model_unit, catchability, column):
                raise _unit_error(
                    table, f"column '{headers[unit_columns[0]].text}'", f"'{row_unit}'", row_unit, model_unit
                )
            if is_observed and not (header.unit or row_unit):
                _check_remarks(table, amounts, model_unit, catchability)


def _check_remarks(table: Table, amounts: Sequence[str], model_unit: str, catchability: float) -> None:
    unit = recognised(model_unit)
    is_amount = amounts and unit and unit.dimension in ("mass", "count")
    if is_amount and not any(_is_compatible(amount, model_unit, catchability, "") for amount in amounts):
        what = f"the text around the table speaks of '{amounts[0]}', but the model's unit is {model_unit}"
        remedy = f"Convert it, or change [units]. If it is in {model_unit}, add ({model_unit}) to its header."
        raise InputError(Problem(table.source, what, remedy))


def _cells(table: Table, name: str) -> pd.Series | str:
    return table.frame[name] if list(table.frame.columns).count(name) == 1 else ""


def _is_compatible(stated: str, expected: str, catchability: float, column: str) -> bool:
    """Whether the stated unit can be taken for the expected one.

    An absolute index may be in another unit if its catchability is nearer to the ratio of the units than to
    1.
    """
    stated_unit = recognised(stated)
    expected_unit = recognised(expected)
    if is_in(stated, expected):
        return True
    if column == "sample_size":  # of fish, tows or trips
        return stated_unit is None or stated_unit.size == 1
    if column == "sd" and stated_unit and stated_unit.dimension == "log":
        return True
    if stated_unit and expected_unit and stated_unit.dimension == expected_unit.dimension:
        log_catchability = math.log(max(catchability, 1e-300))
        return abs(log_catchability - math.log(expected_unit.size / stated_unit.size)) < abs(log_catchability)
    return catchability != 1


def _unit_error(table: Table, place: str, subject: str, stated: str, model_unit: str) -> InputError:
    where = f"{table.source}, {place}"
    if model_unit in ("log scale", "fraction"):
        remedy = "Give fractions, as 0.08 for 8%." + (
            " A CV in percent may be headed 'CV (%)'." if model_unit == "log scale" else ""
        )
        return InputError(Problem(where, f"{subject} is not a plain fraction", remedy))
    if recognised(stated) is None:
        remedy = f"If it is in {model_unit}, write ({model_unit}). If not, convert it, or change [units]."
        return InputError(Problem(where, f"the unit of {subject} is not known to be {model_unit}", remedy))
    what = f"{subject} is not in {model_unit}, the model's unit"
    return InputError(Problem(where, what, "Convert it, or change [units]."))
