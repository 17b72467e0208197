"""The Lowestoft file of survey indices, with a block of lines for each survey."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scal.files.lowestoft.age_table import AgeTable, attributes
from scal.files.lowestoft.lines import SEE_MANUAL, Line, read_lines, rows_of, span_name, split_title
from scal.files.ss3.findings import Findings
from scal.spec.notes import as_warning
from scal.spec.problems import InputError, Problem

_NO_AGES = -1
_COUNT_OFFSET = 100


@dataclass(frozen=True)
class Survey:
    title: str
    timing: float
    indices: AgeTable
    """Per unit of effort."""

    @property
    def is_by_age(self) -> bool:
        return self.indices.ages[0] != _NO_AGES


def read_surveys(path: Path, findings: Findings) -> list[Survey]:
    codes, lines = split_title(read_lines(path, findings))
    for line, attribute, _ in attributes(lines):
        findings.refuse(line.where, f"the attribute '{attribute}' of a survey", SEE_MANUAL)
    surveys = []
    while lines := _from_name(lines):
        survey, lines = _read_survey(lines, findings)
        surveys.append(survey)
    if not surveys:
        raise InputError(Problem(str(path), "the file holds no survey", "It may be cut short: restore it."))
    stated = codes.values("the heading")[0] - _COUNT_OFFSET if codes.has_only_values else 0
    if 0 < stated < _COUNT_OFFSET and stated != len(surveys):
        warning = (
            f"{path.name}, line {codes.number} announces {stated:g} surveys, but the file has "
            f"{len(surveys)}. As in SAM, those that it has are used. Check that it is not cut short."
        )
        findings.notes.append(as_warning(warning))
    return surveys


def _from_name(lines: list[Line]) -> list[Line]:
    """SAM lets a name start with #, so the last comment is the name if the years follow it."""
    comments = len(list(itertools.takewhile(lambda line: not line.words, lines)))
    if comments and comments < len(lines) and _is_pair(lines[comments]):
        return lines[comments - 1 :]
    return lines[comments:]


def _is_pair(line: Line) -> bool:
    return line.has_only_values and len(line.words) == 2


def _read_survey(lines: list[Line], findings: Findings) -> tuple[Survey, list[Line]]:
    """With the lines that follow it."""
    name_line = lines[0]
    if name_line.has_only_values:
        remedy = "Start each survey with its name, or correct the years of the survey above."
        name_line.fail("found numbers where a survey's name belongs", remedy)
    title = " ".join(name_line.text.lstrip("#").split())[:60]
    content = [line for line in lines[1:] if line.words]
    if len(content) < 4:
        remedy = "After its name, give the years, the timing, the ages and a row for each year."
        lines[-1].fail(f"the file ends before the first row of '{title}'", remedy)
    year_line, timing_line, age_line = content[:3]
    years = year_line.years()
    *_, start, end = timing_line.heading("two codes and the survey's start and end", 4)
    if not 0 <= start <= end <= 1:
        what = f"'{title}' runs from {start:g} to {end:g} of the year"
        timing_line.fail(what, "Give its start and then its end, as fractions from 0 to 1.")
    # SAM passes over whatever follows the two ages.
    ages = dataclasses.replace(age_line, text=" ".join(age_line.words[:2])).ages(_NO_AGES)
    if ages[0] == _NO_AGES and len(ages) > 1:
        age_line.fail("an index without ages has one column", "Write -1 -1 for its ages.")
    rows = list(itertools.takewhile(lambda line: line.starts_with_value, content[3 : 3 + len(years)]))
    if len(rows) < len(years):
        (content[3 + len(rows) :] or content[-1:])[0].fail(
            f"'{title}' has {len(rows)} rows of numbers, but the years {span_name(years)} need {len(years)}",
            f"Correct the rows, or the years on line {year_line.number}. The file may be cut short.",
        )
    needs = "the effort and " + (f"ages {span_name(ages)}" if ages[0] != _NO_AGES else "the index")
    table = rows_of(rows, f"'{title}'", 1 + len(ages), needs, findings)
    numbers = np.array([row.number for row in rows])
    indices = AgeTable(years, ages, _per_effort(table, rows), numbers, year_line, age_line)
    return Survey(title, (start + end) / 2, indices), [line for line in lines if line.number > numbers[-1]]


def _per_effort(table: np.ndarray, rows: list[Line]) -> np.ndarray:
    effort = table[:, :1]
    with np.errstate(all="ignore"):
        indices = table[:, 1:] / effort
    # SAM would take two codes for "missing", such as -1 over -1, as an index of 1.
    for row in np.flatnonzero(((indices > 0) & ((effort <= 0) | np.isinf(indices))).any(axis=1)):
        remedy = "Give the effort, or for a year without a survey write an effort of 1 and indices of -1."
        rows[row].fail(f"the indices cannot be divided by an effort of {effort[row, 0]:g}", remedy)
    return indices
