"""One stock's files together: its fleets, its years and ages, and its biology over them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scal.files.lowestoft.age_table import AgeTable, read_age_table
from scal.files.lowestoft.folder import CONTENTS, StockFiles
from scal.files.lowestoft.lines import span_name
from scal.files.lowestoft.surveys import Survey, read_surveys
from scal.files.ss3.findings import Findings
from scal.spec.age_groups import group_name
from scal.spec.problems import InputError, Problem
from scal.spec.table import plain_name

FISHERY = "catch"
_RESERVED = (FISHERY, "stock", "spawning", "total", "all", "na", "nan")
_Rule = tuple[Callable[[np.ndarray], np.ndarray], str]
_SHARE: _Rule = (lambda values: (values >= 0) & (values <= 1), "a proportion from 0 to 1")
_BIOLOGY: dict[str, _Rule] = {
    "sw": (lambda values: values >= 0, "a weight of 0 or more"),
    "nm": (lambda values: values > 0, "a rate above 0"),
    "mo": _SHARE,
    "pf": _SHARE,
    "pm": _SHARE,
}


@dataclass(frozen=True)
class Fleet:
    name: str
    row: int
    """In the configuration's matrices."""
    observations: AgeTable
    timing: float | None = None
    is_by_age: bool = True

    @property
    def is_observed(self) -> np.ndarray:
        """By [year, age]. SAM takes 0 and negative values as missing."""
        return self.observations.values > 0


@dataclass(frozen=True)
class Data:
    fleets: list[Fleet]
    """The catch, and then the surveys."""
    years: range
    ages: range
    biology: dict[str, AgeTable]
    """By the kind of file, with the model's years and ages."""
    catch_weights: AgeTable
    """As in the file."""

    @property
    def catch(self) -> Fleet:
        return self.fleets[0]

    def ages_of(self, fleet: Fleet) -> range:
        """Those of its keys. An index without ages has its keys under the first."""
        return fleet.observations.ages if fleet.is_by_age else self.ages[:1]


def read_data(files: StockFiles, findings: Findings) -> Data:
    tables, surveys = _read_each(files, findings)
    fleets = [Fleet(FISHERY, 0, tables["cn"])]
    for survey in surveys:
        name = _fleet_name(survey.title, [fleet.name for fleet in fleets])
        fleets.append(Fleet(name, len(fleets), survey.indices, survey.timing, survey.is_by_age))
    years = _union([fleet.observations.years for fleet in fleets])
    ages = _union([fleet.observations.ages for fleet in fleets if fleet.is_by_age])
    catch_years = tables["cn"].years
    problems = [
        problem
        for kind in (*_BIOLOGY, "cw")
        for problem in _coverage_problems(tables[kind], catch_years, fleets, is_of_catch=kind == "cw")
    ]
    if len(ages) == 1:
        problems.append(Problem(tables["cn"].age_line.where, "there is only one age", "Give at least two."))
    for fleet in (fleet for fleet in fleets if not fleet.is_observed.any()):
        what = f"'{fleet.name}' has no value above 0"
        problems.append(Problem(fleet.observations.year_line.where, what, "Give its values, or remove it."))
    if problems:
        raise InputError(problems)
    biology = {kind: _over(tables[kind], years, ages, findings) for kind in (*_BIOLOGY, "cw")}
    for kind, (is_allowed, wanted) in _BIOLOGY.items():
        if (is_faulty := ~is_allowed(biology[kind].values)).any():
            value = biology[kind].values[is_faulty][0]
            what = f"found {'NA' if np.isnan(value) else f'{value:g}'} in the {CONTENTS[kind]}"
            problems.append(Problem(biology[kind].at(is_faulty), what, f"Give {wanted}."))
    if problems:
        raise InputError(problems)
    biology["cw"] = _without_gaps(biology["cw"], biology["sw"], findings)
    return Data(fleets, years, ages, biology, tables["cw"])


def _read_each(files: StockFiles, findings: Findings) -> tuple[dict[str, AgeTable], list[Survey]]:
    """A fault in one file does not hide those in the others."""
    tables = {}
    surveys = []
    problems: list[Problem] = []
    for kind, path in files.tables.items():
        try:
            if kind == "survey":
                surveys = read_surveys(path, findings)
            else:
                tables[kind] = read_age_table(path, CONTENTS[kind], findings, may_have_weights=kind == "cn")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return tables, surveys


def _fleet_name(title: str, taken: list[str]) -> str:
    name = plain_name(title)
    if not name[:1].isalpha() or name in _RESERVED:
        name = f"survey_{name or len(taken)}"
    while name in taken:
        name = f"{name}_{len(taken)}"
    return name


def _union(spans: list[range]) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))


def _coverage_problems(
    table: AgeTable, catch_years: range, fleets: list[Fleet], is_of_catch: bool
) -> Iterator[Problem]:
    """Only the year after the last catch may be absent, and for catch weights any year without a catch."""
    years = catch_years if is_of_catch else _union([fleet.observations.years for fleet in fleets])
    last_needed = catch_years[-1] if years[-1] <= catch_years[-1] + 1 else years[-1]
    if table.years[0] > years[0] or table.years[-1] < last_needed:
        observed = "the catches" if is_of_catch else "the catches and surveys"
        what = f"the years are {span_name(table.years)}, but {observed} run from {span_name(years)}"
        yield Problem(table.year_line.where, what, "Give the values of all those years.")
    ages = _union([fleet.observations.ages for fleet in fleets if fleet.is_by_age])
    # SAM takes the first column as the youngest age, whatever the heading says.
    if table.ages[0] != ages[0] or table.ages[-1] < ages[-1]:
        what = f"the ages are {span_name(table.ages)}, but the catches and surveys have {span_name(ages)}"
        yield Problem(table.age_line.where, what, "Give a column for each of those ages, from the youngest.")


def _over(table: AgeTable, years: range, ages: range, findings: Findings) -> AgeTable:
    """With these years and ages. A year that the file lacks has the values of the nearest."""
    name = Path(table.source).name
    if absent := [year for year in years if year not in table.years]:
        findings.notes.append(f"{name} has no row for {group_name(absent)}, so the nearest year's is used.")
    if unused := [year for year in table.years if year not in years]:
        findings.notes.append(f"{name}: {group_name(unused)} has no catch or survey, and is not used.")
    if len(table.ages) > len(ages):
        findings.notes.append(
            f"{name}: as in SAM, the plus group has the values of age {ages[-1]}, and no older ones."
        )
    rows = np.clip(np.array(years) - table.years[0], 0, len(table.years) - 1)
    values = table.values[rows, : len(ages)]
    return dataclasses.replace(table, years=years, ages=ages, values=values, lines=table.lines[rows])


def _without_gaps(catch_weights: AgeTable, stock_weights: AgeTable, findings: Findings) -> AgeTable:
    is_missing = ~(catch_weights.values >= 0)
    if is_missing.any():
        findings.notes.append(
            f"{catch_weights.at(is_missing)}: where a catch weight is missing, the stock weight is used. "
            "This changes the catch in weight, but not the fit."
        )
    values = np.where(is_missing, stock_weights.values, catch_weights.values)
    return dataclasses.replace(catch_weights, values=values)
