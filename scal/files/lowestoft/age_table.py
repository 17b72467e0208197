"""A Lowestoft file of one quantity by year and age."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scal.files.lowestoft.lines import SEE_MANUAL, Line, read_lines, rows_of, span_name, split_title
from scal.files.ss3.findings import Findings, at_lines
from scal.spec.problems import InputError, Problem

_LAYOUTS = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}
"""By the code in the heading: whether the values are by year, and whether by age."""
_ATTRIBUTE = re.compile(r"#+'\s*@\s*(.*)")
_ATTRIBUTE_VALUE = re.compile(r"#+'\s*(.*)")
_R_VECTOR = re.compile(r"(?:structure\(\s*)?c\(([^()]*)\)(?:\s*,\s*\.?[dD]im.*\))?")


@dataclass(frozen=True)
class AgeTable:
    years: range
    ages: range
    values: np.ndarray  # [year, age], NaN where the file has NA
    lines: np.ndarray  # [year]
    year_line: Line
    age_line: Line
    weights: np.ndarray | None = None  # [year, age], of observations

    @property
    def source(self) -> str:
        return self.year_line.source

    def at(self, is_chosen: np.ndarray) -> str:
        """The location of the cells that a mask by [year, age] chooses."""
        return at_lines(self.source, np.unique(self.lines[is_chosen.any(axis=1)]).tolist())


def read_age_table(path: Path, name: str, findings: Findings, may_have_weights: bool = False) -> AgeTable:
    _, lines = split_title(read_lines(path, findings))
    content = [line for line in lines if line.words]
    if len(content) < 4:
        what = "the file ends before its first row of values"
        remedy = "After a title and a line of codes, give the years, the ages, the layout code and the rows."
        raise InputError(Problem(content[-1].where if content else str(path), what, remedy))
    year_line, age_line, code_line, *rows = content
    years = year_line.years()
    ages = age_line.ages()
    [code] = code_line.heading("the layout code", 1)
    if code not in _LAYOUTS:
        remedy = "Use 1 for a row each year, 2 for one row, 3 for one value, or 5 for one value each year."
        code_line.fail(f"{code:g} is not a layout code that SAM reads", remedy)
    by_year, by_age = _LAYOUTS[int(code)]
    needs = f"ages {span_name(ages)}" if by_age else f"the rows of layout code {code:g}"
    if not by_age and (wide := [row for row in rows if len(row.values(f"the {name}")) > 1]):
        wide[0].fail(f"layout code {code:g} takes one value on a line", "For values by age, use code 1 or 2.")
    values = rows_of(rows, f"the {name}", len(ages) if by_age else 1, needs, findings)
    if len(rows) != (count := len(years) if by_year else 1):
        needs = f"the years {span_name(years)} need" if by_year else f"layout code {code:g} takes"
        rows[min(count, len(rows) - 1)].fail(
            f"there are {len(rows)} rows of values, but {needs} {count}",
            f"Correct the rows, or the heading from line {year_line.number}. The file may be cut short.",
        )
    shape = (len(years), len(ages))
    weights = None
    for line, attribute, expression in attributes(lines):
        if attribute == "weight" and may_have_weights:
            weights = _weights(line, expression, shape)
        else:
            findings.refuse(line.where, f"the attribute '{attribute}' of the {name}", SEE_MANUAL)
    row_lines = np.broadcast_to([row.number for row in rows], len(years))
    return AgeTable(years, ages, np.broadcast_to(values, shape), row_lines, year_line, age_line, weights)


def attributes(lines: list[Line]) -> list[tuple[Line, str, str]]:
    """SAM keeps a table's R attributes in comments. Each has its line, its name and its R expression."""
    found: list[tuple[Line, str, str]] = []
    for line in lines:
        if match := _ATTRIBUTE.match(line.text):
            found.append((line, match[1], ""))
        elif found and (match := _ATTRIBUTE_VALUE.match(line.text)):
            found[-1] = (*found[-1][:2], f"{found[-1][2]} {match[1]}")
    return found


def _weights(line: Line, expression: str, shape: tuple[int, int]) -> np.ndarray:
    """R lists a matrix by column."""
    remedy = f"List {shape[0] * shape[1]} numbers above 0, or NA, as c(...): all years of one age together."
    match = _R_VECTOR.fullmatch(expression.strip())
    if not match:
        line.fail("scal does not evaluate the R code of these weights", remedy)
    listed = re.sub(r"(?<=\d)L|_real_|_integer_", "", match[1]).replace(",", " ")
    weights = np.array(Line(line.source, line.number, listed).values("the weights"))
    if len(weights) != shape[0] * shape[1] or np.any(weights <= 0):
        line.fail("there is not one weight above 0 for each year and age", remedy)
    return weights.reshape(shape, order="F")
