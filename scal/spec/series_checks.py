"""Checks of each series against its likelihood, and notes on what that passes over."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from scal.spec.cautions import cautions
from scal.spec.layouts import COMPOSITIONS, LAYOUTS, NUMBERS_AT_AGE
from scal.spec.parameter import Parameter
from scal.spec.problems import Problem, suggest
from scal.spec.section import Locator, Section
from scal.spec.series import Series, sample_numbers
from scal.spec.settings import Settings
from scal.spec.table import Table


def series_problems(
    settings: Settings, tables: Mapping[str, Table], all_series: Sequence[Series], locate: Locator
) -> Iterator[Problem]:
    present = {(series.fleet, series.section) for series in all_series}
    for name, fleet in settings.fleets.items():
        for table_name, layout in LAYOUTS.items():
            if (
                layout.section
                and getattr(fleet, layout.section, None)
                and (name, layout.section) not in present
            ):
                yield Problem(
                    locate(("fleets", name, layout.section)),
                    f"the table '{table_name}' has no rows for this series",
                    "Add them, or remove the section.",
                )
    definitions = list(tables["ageing_error"].frame["name"].unique()) if "ageing_error" in tables else []
    definitions += getattr(settings, "ageing_error", None) or ()
    periods = list(tables["super_periods"].frame["name"].unique()) if "super_periods" in tables else []
    for series in all_series:
        table = tables[series.table]
        for rows, what, remedy in [
            *(() if series.table == NUMBERS_AT_AGE else _faults(settings, series, table)),
            *_sampling_faults(settings, series, definitions, tables["catch"].frame["year"].max()),
            *_period_faults(series, periods),
            *_variance_faults(settings, series),
        ]:
            where = locate(("fleets", series.fleet, series.section)) if rows is None else table.at(rows.index)
            yield Problem(where, what, remedy)


def _period_faults(series: Series, periods: Sequence[str]) -> Iterator[tuple[pd.DataFrame, str, str]]:
    rows = series.rows
    for name, faulty in rows[~rows["super_period"].isin(["", *periods])].groupby("super_period"):
        yield (
            faulty,
            f"the table super_periods has no '{name}'",
            suggest(name, periods) if periods else "Add that table.",
        )


def has_conditional_sd(series: Series) -> bool:
    return series.form.estimates_sd and series.options.sd is None and not has_table_sd(series)


def _variance_faults(settings: Settings, series: Series) -> Iterator[tuple[None, str, str]]:
    if not has_conditional_sd(series):
        return
    if settings.objective.constants == "none":
        yield None, 'a variance cannot be estimated under objective.constants = "none"', "Give its sd."
    elif series.weight > 0 and _degrees_of_freedom(series) < 2:
        what = f"{series.name} has too few observations to estimate its own variance"
        yield None, what, "Give its sd, or set its weight to 0."


def has_table_sd(series: Series) -> bool:
    return "log_sd" in series.rows and bool(series.rows["log_sd"].notna().any())


def _degrees_of_freedom(series: Series) -> int:
    used = series.rows[series.rows["used"]]
    if series.table in COMPOSITIONS:
        return len(used) - used["sample_number"].nunique()
    return len(used) - (series.table == "indices" and series.options.catchability is None)


def _faults(
    settings: Settings, series: Series, table: Table
) -> Iterator[tuple[pd.DataFrame | None, str, str]]:
    """Faulty rows (None for the series as a whole), what is wrong, and the remedy."""
    rows = series.rows
    section = series.options
    form = series.form
    if has_table_sd(series):
        if rows["log_sd"].isna().any():
            yield (
                rows[rows["log_sd"].isna()],
                "'log_sd' is missing",
                "Give it in all of a fleet's rows or none.",
            )
        if section.sd is not None:
            yield (
                None,
                "'sd' would override the table's log_sd",
                "Remove one, or add to log_sd with extra_sd.",
            )
    elif getattr(section, "extra_sd", None) is not None:
        yield None, "extra_sd adds to the table's log_sd, which is not given", "Give log_sd, or use 'sd'."
    if form.needs_sd and hasattr(section, "sd") and section.sd is None and not has_table_sd(series):
        yield None, f"the {form.name} likelihood takes an sd, which is not given", "Add sd = { value = 0.3 }."
    if form.needs_sample_size:
        unsized = rows[rows["sample_size"].isna()] if "sample_size" in rows else rows
        if len(unsized):
            yield unsized, f"the {form.name} likelihood needs a sample size", "Give 'sample_size'."
    given = table.frame.loc[rows.index].get("sample_size")
    if getattr(section, "sample_size", None) and given is not None and given.notna().any():
        yield None, "'sample_size' would override the table's", "Remove one of them."
    if series.table == "indices" and form.name != "normal" and (negative := rows["observed"] <= 0).any():
        yield rows[negative], f"the {form.name} likelihood needs an index above 0", "Remove the row."
    elif form.refuses_zeros and (zeros := rows["used"] & (rows["observed"] == 0)).any():
        yield rows[zeros], f"the {form.name} likelihood cannot take a 0", "Remove the row, or use the normal."
    retention = settings.fleets[series.fleet].retention
    knife_edged = retention and retention.size_limits and retention.width is None and retention.by == "length"
    padded = series.sex is not None and section.added_constant[series.sex] > 0
    if "legal" in rows and knife_edged and not padded:
        illegal = rows["used"] & ~rows["legal"] & (rows["partition"] == "retained")
        impossible = rows[illegal & ((rows["observed"] > 0) | (series.sex is None))]
        if len(impossible):
            yield (
                impossible,
                f"{series.name} holds fish that a knife-edged size limit cannot retain",
                'Give retention a width, or set partition = "legal" to leave these bins out.',
            )


def _sampling_faults(
    settings: Settings, series: Series, definitions: Sequence[str], last_year: int
) -> Iterator[tuple[pd.DataFrame, str, str]]:
    """Rows that describe fish which the model does not have."""
    rows = series.rows
    if (is_undated := rows["season"] == 0).any():
        remedy = "Give a season or a timing. A sample of several seasons needs a super_period too."
        yield rows[is_undated], "the model has seasons, and this sample has none", remedy
    if (is_late := (rows["year"] > last_year) & (rows["season"] > 1)).any():
        what = "after the last catch, a survey must be in the first season"
        yield rows[is_late], what, "Add that year's catches, or remove the row."
    is_late_mean = (rows["year"] > last_year) & rows["timing"].isna()
    is_mean = getattr(settings.fleets.get(series.fleet), "timing", None) == "mean"
    if is_mean and is_late_mean.any() and getattr(series.options, "samples_fish", True):
        what = "after the last catch, a survey cannot be a mean over the year"
        yield rows[is_late_mean], what, "Add that year's catches, or give the row a timing."
    for name, faulty in rows[~rows["ageing_error"].isin(["", *definitions])].groupby("ageing_error"):
        remedy = suggest(name, definitions) if definitions else "Add that table."
        yield faulty, f"the table ageing_error has no '{name}'", remedy
    if (
        "measure" in rows
        and not settings.has_weight_at_length
        and (weighed := rows["measure"] == "weight").any()
    ):
        yield rows[weighed], "a mean weight needs weight at length", "Give each sex's weight."
    if series.table == "size_compositions" and series.options.by == "weight":
        weights = [biology.weight for _, biology in settings.biologies]
        is_shared = len({str(weight) for weight in weights[: len(settings.patterns)]}) == 1
        is_shared &= len({str(weight) for weight in weights[-len(settings.patterns) :]}) == 1
        if not (is_shared and all(weight and _is_constant(weight) for weight in weights)):
            yield (
                rows,
                "bins of weight need a fixed weight at length",
                "Give each sex's weight as plain numbers, the same in every season and growth pattern.",
            )
    if settings.fleets[series.fleet].retention is None and (lost := rows["partition"] == "discarded").any():
        yield rows[lost], f"these are discards, but '{series.fleet}' keeps every fish", "Give it a retention."


def _is_constant(section: Section) -> bool:
    parts = [part for _, part in section if part is not None]
    return all(isinstance(part, Parameter) and not (part.estimate or part.varies) for part in parts)


def series_notes(
    settings: Settings, tables: Mapping[str, Table], all_series: Sequence[Series]
) -> Iterator[str]:
    """Everything in the tables that the likelihood rescales or passes over, after any warnings."""
    yield from cautions(settings, tables)
    for name, table in tables.items():
        layout = LAYOUTS[name]
        frame = table.frame
        if layout.section is None:
            continue
        outside = sum(
            int((~rows["year"].between(*getattr(settings.fleets[fleet], layout.section).span)).sum())
            for fleet, rows in frame.groupby("fleet")
        )
        weighted = [series.rows for series in all_series if series.table == name and series.weight > 0]
        unused = [rows[rows["fitted"] & ~rows["used"]] for rows in weighted]
        illegal = sum(int((~r["legal"] & (r["partition"] == "legal")).sum()) for r in unused if "legal" in r)
        unloggable = "0" if name == NUMBERS_AT_AGE else "exactly 0 or 1"
        counts = {
            "rows lie outside the years of their series and are not used": outside,
            'bins outside the size limits are not compared (partition = "legal")': illegal,
            f"values of {unloggable} are not compared, as the likelihood takes their log": (
                sum(map(len, unused)) - illegal
            ),
        }
        if "fitted" in frame:
            counts["rows are shown but not fitted"] = int((~frame["fitted"]).sum())
        if name in COMPOSITIONS:
            totals = frame.groupby(sample_numbers(name, frame))["proportion"].sum()
            counts["samples do not sum to 1 and are rescaled"] = int(((totals - 1).abs() > 0.01).sum())
        yield from (f"{name}: {count} {what}." for what, count in counts.items() if count)
