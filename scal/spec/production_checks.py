"""Checks of a production model against its tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from scal.spec import table_checks
from scal.spec.part_checks import fishery_plan_faults
from scal.spec.problems import Problem
from scal.spec.section import Locator
from scal.spec.table import Table

_TABLES = ("catch", "indices", "covariates", "aliases")


def production_problems(
    settings: Any, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    for name, table in tables.items():
        if name not in _TABLES:
            yield Problem(table.source, f"a production model cannot use {name}", "Remove this table.")
        elif "fleet" in table.frame:
            yield from table_checks.misplaced(settings, name, table, years)
        has_sd = "log_sd" in table.frame and table.frame["log_sd"].notna().any()
        if has_sd and (name == "catch" or settings.production.loss != "lognormal"):
            remedy = "Remove the column."
            if name != "catch":
                remedy += ' Or set production.loss = "lognormal".'
            yield Problem(table.source, "this model has no use for 'log_sd'", remedy)
    yield from table_checks.absent_catches(settings, tables["catch"], years)
    yield from (Problem(locate(path), *fault) for path, *fault in fishery_plan_faults(settings))
    periods = ("projection.allocation", "reference_points.empirical", "reference_points.status_quo")
    for section, key in (path.split(".") for path in periods):
        period = getattr(getattr(settings, section), key)
        if period and not all(year in years for year in period.years(years[0], years[-1])):
            remedy = f"Use years from {years[0]} to {years[-1]}."
            yield Problem(locate((section, key)), "these years are not all the model's", remedy)
