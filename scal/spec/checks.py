"""Checks of the tables against the settings and against each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.series import Series, bin_edges, legal_share, limits_in
from scal.spec.settings import MOST_YEARS, Settings
from scal.spec.tables import LAYOUTS, Table


def model_years(settings: Settings, catch: Table, problems: list[Problem]) -> range | None:
    years = catch.frame["year"]
    if years.empty:
        problems.append(
            Problem(catch.source, "there are no catches", "Give one row for each fishery and year.")
        )
        return None
    first, last = settings.stock.first_year, settings.stock.last_year
    span = range(years.min() if first is None else first, (years.max() if last is None else last) + 1)
    if not 2 <= len(span) <= MOST_YEARS:
        problems.append(
            Problem(
                catch.at(dict.fromkeys([years.idxmin(), years.idxmax()])),
                f"the model would run from {span.start} to {span.stop - 1}",
                f"It needs 2 to {MOST_YEARS} years: check these years, and any given in [stock].",
            )
        )
        return None
    return span


def table_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    for name, table in tables.items():
        yield from _strays(settings, name, table, years)
    yield from _catch_problems(settings, tables["catch"], years, locate)
    if lengths := tables.get("length_compositions"):
        yield from _sample_problems(settings, lengths)


def _strays(settings: Settings, name: str, table: Table, years: range) -> Iterator[Problem]:
    """Rows that have no place in the model."""
    frame, section = table.frame, LAYOUTS[name].section
    for fleet, rows in frame.groupby("fleet"):
        where = table.at(rows.index)
        if fleet not in settings.fleets:
            yield Problem(where, f"the model has no fleet '{fleet}'", suggest(fleet, settings.fleets))
        elif section is None and fleet not in settings.fisheries:
            remedy = 'Remove these rows, or make it kind = "fishery".'
            yield Problem(where, f"'{fleet}' is a survey, which takes no catch", remedy)
        elif section is not None and getattr(settings.fleets[fleet], section) is None:
            yield Problem(
                where,
                f"the model does not say how to use these rows of '{fleet}'",
                f"Add [fleets.{fleet}.{section}]; with weight = 0 they are shown but not fitted.",
            )
    faults = [
        (
            ~frame["year"].isin(years),
            f"the year is outside the model's, {years[0]} to {years[-1]}",
            "Correct or remove the row, or extend the model's years and its catches.",
        )
    ]
    if "length" in frame:
        bins = settings.stock.length_bins
        faults.append(
            (
                ~frame["length"].round(9).isin(np.round(bins, 9)),
                "the length is not the lower edge of a bin",
                f"Use {listing([f'{edge:g}' for edge in bins], 3)}, or change stock.length_bins.",
            )
        )
    if len(settings.sexes) == 1 and name in ("length_compositions", "proportion_female"):
        by_sex = frame["sex"] != "combined" if "sex" in frame else frame["year"].notna()
        remedy = "Combine the sexes, or give [biology.female] and [biology.male]."
        faults.append((by_sex, "a model of one sex cannot use data by sex", remedy))
    for faulty, what, remedy in faults:
        if faulty.any():
            yield Problem(table.at(frame.index[faulty]), what, remedy)


def _catch_problems(settings: Settings, catch: Table, years: range, locate: Locator) -> Iterator[Problem]:
    edges = bin_edges(settings)
    for name, fishery in settings.fisheries.items():
        rows = catch.frame[catch.frame["fleet"] == name]
        if absent := sorted(set(years) - set(rows["year"])):
            what = f"'{name}' has no row for {listing(absent)}"
            yield Problem(catch.source, what, LAYOUTS["catch"].values["catch"].if_missing)
        fished = rows.loc[rows["catch"] > 0, "year"]
        if closed := [y for y in fished if not legal_share(edges, limits_in(fishery.retention, y)).any()]:
            yield Problem(
                locate(("fleets", name, "retention", "size_limits")),
                f"no length bin is legal in {listing(closed)}, yet there is catch",
                f"Give the limits in {settings.units.length}, as the bins are.",
            )


def _sample_problems(settings: Settings, table: Table) -> Iterator[Problem]:
    bins = np.round(settings.stock.length_bins, 9)
    frame = table.frame
    lengths, shares = frame["length"].round(9).to_numpy(), frame["proportion"].to_numpy()
    for (year, fleet, sex), rows in frame.groupby(["year", "fleet", "sex"]).indices.items():
        faults = []
        inside = bins[(bins >= lengths[rows].min()) & (bins <= lengths[rows].max())]
        if gaps := [f"{edge:g}" for edge in np.setdiff1d(inside, lengths[rows])]:
            faults.append((f"has no row for length {listing(gaps)}", "Write 0 for a bin without fish."))
        if shares[rows].sum() == 0:
            faults.append(("holds no fish", "Remove its rows."))
        if "sample_size" in frame and frame["sample_size"].iloc[rows].nunique(dropna=False) > 1:
            faults.append(("has more than one sample_size", "Repeat the sample's size in each of its rows."))
        section = settings.fleets[fleet].lengths if fleet in settings.fleets else None
        if section and section.max_length and lengths[rows].max() > section.max_length:
            faults.append(("has rows above its fleet's max_length", "Raise max_length, or remove it."))
        for what, remedy in faults:
            yield Problem(table.at(frame.index[rows]), f"the {year} {fleet} {sex} sample {what}", remedy)


def series_problems(
    settings: Settings, tables: Mapping[str, Table], series: Sequence[Series], locate: Locator
) -> Iterator[Problem]:
    present = {(one.fleet, one.section) for one in series}
    for name, fleet in settings.fleets.items():
        for table, layout in LAYOUTS.items():
            if layout.section and getattr(fleet, layout.section) and (name, layout.section) not in present:
                yield Problem(
                    locate(("fleets", name, layout.section)),
                    f"the table '{table}' has no rows for this series",
                    "Add them, or remove the section.",
                )
    for one in series:
        table_, section = tables[one.table], one.options
        for rows, what, remedy in _faults(settings, one, table_):
            where = locate(("fleets", one.fleet, one.section)) if rows is None else table_.at(rows.index)
            yield Problem(where, what, remedy)
        needs_sd = one.likelihood not in ("multinomial", "binomial") and not has_table_sd(one)
        if one.weight > 0 and needs_sd and section.sd is None and _degrees_of_freedom(one) < 2:
            yield Problem(
                locate(("fleets", one.fleet, one.section)),
                f"{one.name} has too few observations to estimate its own variance",
                "Give its sd, or set its weight to 0.",
            )


def has_table_sd(series: Series) -> bool:
    return "log_sd" in series.rows and bool(series.rows["log_sd"].notna().any())


def _degrees_of_freedom(series: Series) -> int:
    used = series.rows[series.rows["used"]]
    if series.table == "length_compositions":
        return len(used) - used["year"].nunique()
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
    if series.likelihood in ("multinomial", "binomial"):
        unsized = rows[rows["sample_size"].isna()] if "sample_size" in rows else rows
        if len(unsized):
            yield unsized, f"the {series.likelihood} likelihood needs a sample size", "Give 'sample_size'."
    given = table.frame.loc[rows.index].get("sample_size")
    if getattr(section, "sample_size", None) and given is not None and given.notna().any():
        yield None, "'sample_size' would override the table's", "Remove one of them."
    knife_edged = fleet.retention and fleet.retention.width is None and fleet.retention.by == "length"
    padded = series.sex is not None and section.added_constant[series.sex] > 0
    if "legal" in rows and series.partition == "retained" and knife_edged and not padded:
        impossible = rows[rows["used"] & ~rows["legal"] & ((rows["observed"] > 0) | (series.sex is None))]
        if len(impossible):
            yield (
                impossible,
                f"{series.name} holds fish that a knife-edged size limit cannot retain",
                'Give retention a width, or set partition = "legal" to leave these bins out.',
            )


def series_notes(settings: Settings, tables: Mapping[str, Table], series: Sequence[Series]) -> Iterator[str]:
    """Everything in the tables that the likelihood rescales or passes over."""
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
        illegal = sum(
            int((~rows["legal"]).sum()) for one, rows in zip(own, unused, strict=True) if _is_legal_only(one)
        )
        counts = {
            "rows lie outside the years of their series and are not used": outside,
            'bins outside the size limits are not compared (partition = "legal")': illegal,
            "values of exactly 0 or 1 are not compared, as the likelihood takes their log": (
                sum(map(len, unused)) - illegal
            ),
        }
        if name == "length_compositions":
            totals = frame.groupby(["year", "fleet", "sex"])["proportion"].sum()
            counts["samples do not sum to 1 and are rescaled"] = int(((totals - 1).abs() > 0.01).sum())
        yield from (f"{name}: {count} {what}." for what, count in counts.items() if count)


def _is_legal_only(series: Series) -> bool:
    return series.partition == "legal" and "legal" in series.rows
