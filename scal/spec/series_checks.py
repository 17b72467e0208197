"""Checks of each series against its likelihood, and notes on what that passes over."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from scal.spec.cautions import cautions
from scal.spec.layouts import COMPOSITIONS, LAYOUTS
from scal.spec.problems import Problem, suggest
from scal.spec.sampled import COUNTED
from scal.spec.section import Locator
from scal.spec.series import Series, sample_numbers
from scal.spec.settings import Settings
from scal.spec.table import Table


def series_problems(
    settings: Settings, tables: Mapping[str, Table], series: Sequence[Series], locate: Locator
) -> Iterator[Problem]:
    present = {(one.fleet, one.section) for one in series}
    for name, fleet in settings.fleets.items():
        for table, layout in LAYOUTS.items():
            if (
                layout.section
                and getattr(fleet, layout.section, None)
                and (name, layout.section) not in present
            ):
                yield Problem(
                    locate(("fleets", name, layout.section)),
                    f"the table '{table}' has no rows for this series",
                    "Add them, or remove the section.",
                )
    readers = list(tables["ageing_error"].frame["name"].unique()) if "ageing_error" in tables else []
    for one in series:
        table_, section = tables[one.table], one.options
        for rows, what, remedy in [
            *_faults(settings, one, table_),
            *_sampling_faults(settings, one, readers),
        ]:
            where = locate(("fleets", one.fleet, one.section)) if rows is None else table_.at(rows.index)
            yield Problem(where, what, remedy)
        needs_sd = hasattr(section, "sd") and one.likelihood not in COUNTED and not has_table_sd(one)
        if needs_sd and section.sd is None and settings.objective.constants == "none":
            what = 'a variance cannot be estimated under objective.constants = "none"'
            yield Problem(locate(("fleets", one.fleet, one.section)), what, "Give its sd.")
        elif one.weight > 0 and needs_sd and section.sd is None and _degrees_of_freedom(one) < 2:
            yield Problem(
                locate(("fleets", one.fleet, one.section)),
                f"{one.name} has too few observations to estimate its own variance",
                "Give its sd, or set its weight to 0.",
            )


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
    rows, fleet, section = series.rows, settings.fleets[series.fleet], series.options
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
    if series.likelihood in COUNTED:
        unsized = rows[rows["sample_size"].isna()] if "sample_size" in rows else rows
        if len(unsized):
            yield unsized, f"the {series.likelihood} likelihood needs a sample size", "Give 'sample_size'."
    given = table.frame.loc[rows.index].get("sample_size")
    if getattr(section, "sample_size", None) and given is not None and given.notna().any():
        yield None, "'sample_size' would override the table's", "Remove one of them."
    if (
        series.likelihood == "lognormal"
        and "sd" in rows
        and (zeros := rows["used"] & (rows["observed"] == 0)).any()
    ):
        yield rows[zeros], "the lognormal likelihood cannot take a 0", "Remove the row, or use the normal."
    retention = fleet.retention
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
    settings: Settings, series: Series, readers: Sequence[str]
) -> Iterator[tuple[pd.DataFrame, str, str]]:
    """Rows that describe fish which the model does not have."""
    rows = series.rows
    for name, own in rows[~rows["ageing_error"].isin(["", *readers])].groupby("ageing_error"):
        remedy = suggest(name, readers) if readers else "Add that table."
        yield own, f"the table ageing_error has no '{name}'", remedy
    if (
        "measure" in rows
        and not settings.has_weight_at_length
        and (weighed := rows["measure"] == "weight").any()
    ):
        yield rows[weighed], "a mean weight needs weight at length", "Give each sex's weight."
    if settings.fleets[series.fleet].retention is None and (lost := rows["partition"] == "discarded").any():
        yield rows[lost], f"these are discards, but '{series.fleet}' keeps every fish", "Give it a retention."


def series_notes(settings: Settings, tables: Mapping[str, Table], series: Sequence[Series]) -> Iterator[str]:
    """Everything in the tables that the likelihood rescales or passes over, after any warnings."""
    yield from cautions(settings, tables)
    for name, table in tables.items():
        layout, frame = LAYOUTS[name], table.frame
        if layout.section is None:
            continue
        outside = sum(
            int((~rows["year"].between(*getattr(settings.fleets[fleet], layout.section).span)).sum())
            for fleet, rows in frame.groupby("fleet")
        )
        own = [one for one in series if one.table == name and one.weight > 0]
        unused = [one.rows[~one.rows["used"]] for one in own]
        unused = [rows[rows["fitted"]] for rows in unused]
        illegal = sum(int((~r["legal"] & (r["partition"] == "legal")).sum()) for r in unused if "legal" in r)
        counts = {
            "rows lie outside the years of their series and are not used": outside,
            'bins outside the size limits are not compared (partition = "legal")': illegal,
            "values of exactly 0 or 1 are not compared, as the likelihood takes their log": (
                sum(map(len, unused)) - illegal
            ),
        }
        if "fitted" in frame:
            counts["rows are shown but not fitted"] = int((~frame["fitted"]).sum())
        if name in COMPOSITIONS:
            totals = frame.groupby(sample_numbers(name, frame))["proportion"].sum()
            counts["samples do not sum to 1 and are rescaled"] = int(((totals - 1).abs() > 0.01).sum())
        yield from (f"{name}: {count} {what}." for what, count in counts.items() if count)
