"""Checks of the tables against the settings and against each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from scal.spec.bins import bin_edges, data_bins, legal_share, limits_in
from scal.spec.edges import wider_bins_remedy
from scal.spec.f_parameters import absent_dates, f_problems, f_sections
from scal.spec.layouts import COMPOSITIONS, LAYOUTS
from scal.spec.next_year import year_problems
from scal.spec.problems import Problem, listing, suggest
from scal.spec.section import Locator
from scal.spec.series import sample_numbers
from scal.spec.settings import MAX_YEARS, Settings
from scal.spec.table import Table


def model_years(settings: Settings, catch: Table, problems: list[Problem]) -> range | None:
    years = catch.frame["year"]
    if years.empty:
        problems.append(
            Problem(catch.source, "there are no catches", "Give one row for each fishery and year.")
        )
        return None
    first = settings.stock.first_year
    last = settings.stock.last_year
    span = range(years.min() if first is None else first, (years.max() if last is None else last) + 1)
    if not 2 <= len(span) <= MAX_YEARS:
        problems.append(
            Problem(
                catch.at(dict.fromkeys([years.idxmin(), years.idxmax()])),
                f"the model would run from {span.start} to {span.stop - 1}",
                f"It needs 2 to {MAX_YEARS} years: check these years, and any given in [stock].",
            )
        )
        return None
    return span


def table_problems(
    settings: Settings, tables: Mapping[str, Table], years: range, locate: Locator
) -> Iterator[Problem]:
    for name, table in tables.items():
        if "fleet" in table.frame:
            yield from misplaced(settings, name, table, years)
            yield from _bin_and_sex_problems(settings, name, table)
        if name in COMPOSITIONS:
            yield from _sample_problems(settings, name, table)
    yield from _range_problems(settings, tables, locate)
    yield from absent_catches(settings, tables["catch"], years)
    yield from f_problems(settings, tables["catch"], years, locate)
    yield from _catch_problems(settings, tables["catch"], locate)


def misplaced(settings: Settings, name: str, table: Table, years: range) -> Iterator[Problem]:
    """Rows of a fleet or a year that the model does not have."""
    frame = table.frame
    section = LAYOUTS[name].section
    for fleet, rows in frame.groupby("fleet"):
        where = table.at(rows.index)
        if fleet not in settings.fleets:
            yield Problem(where, f"the model has no fleet '{fleet}'", suggest(fleet, settings.fleets))
        elif (
            section in (None, "discards")
            and fleet not in settings.fisheries
            and not (section and settings.fleets[fleet].kind == "predator")
        ):
            remedy = 'Remove these rows, or make it kind = "fishery".'
            yield Problem(
                where, f"'{fleet}' is a {settings.fleets[fleet].kind}, which takes no catch", remedy
            )
        elif section is not None and getattr(settings.fleets[fleet], section) is None:
            yield Problem(
                where,
                f"the model does not say how to use these rows of '{fleet}'",
                f"Add [fleets.{fleet}.{section}]; with weight = 0 they are shown but not fitted.",
            )
    yield from year_problems(settings, name, table, years)


def _bin_and_sex_problems(settings: Settings, name: str, table: Table) -> Iterator[Problem]:
    """Rows of bins or sexes that the model does not have."""
    frame = table.frame
    stock = settings.stock
    faults = []
    for column in sorted({*COMPOSITIONS.values(), "min_length", "max_length"} & set(frame)):
        axis = column.rpartition("_")[2]
        for fleet, values in frame.groupby("fleet")[column]:
            bins = data_bins(settings, name, fleet, axis) if column == axis else stock.length_bins or []
            if axis == "size" and not bins:  # the fleet, or its lack of a section, is reported
                continue
            is_off_edge = values.notna() & ~values.round(9).isin(np.round(bins, 9))
            faults.append(
                (
                    is_off_edge.reindex(frame.index, fill_value=False),
                    f"the {column} is not the lower edge of a bin",
                    f"Use {listing([f'{edge:g}' for edge in bins], 3)}, or change "
                    f"{_bins_keys(settings, name, fleet, column)}.",
                )
            )
    if {"min_length", "max_length"} <= set(frame):
        faults.append(
            (frame["min_length"] > frame["max_length"], "min_length is above max_length", "Swap them.")
        )
    if {"min_length", "max_length"} & set(frame) and not settings.has_lengths:
        is_ranged = frame.filter(["min_length", "max_length"]).notna().any(axis=1)
        faults.append((is_ranged, "ages at length need the lengths of the fish", "Give each sex's growth."))
    if len(settings.sexes) == 1 and ("sex" in frame or name == "proportion_female"):
        by_sex = frame["sex"] != "combined" if "sex" in frame else frame["year"].notna()
        remedy = "Combine the sexes, or give [biology.female] and [biology.male]."
        faults.append((by_sex, "a model of one sex cannot use data by sex", remedy))
    for faulty, what, remedy in faults:
        if faulty.any():
            yield Problem(table.at(frame.index[faulty]), what, remedy)


def _bins_keys(settings: Settings, name: str, fleet: str, column: str) -> str:
    """The settings that give the bins of a fleet's column."""
    if column == "pattern":
        return "growth_patterns"
    if column == "size":
        return f"fleets.{fleet}.sizes.bins"
    is_sampled = column == "age" or (column == "length" and settings.stock.sample_length_bins)
    shared = f"stock.sample_{column}_bins" if is_sampled else "stock.length_bins"
    if COMPOSITIONS.get(name) != column:
        return shared
    section = getattr(settings.fleets.get(fleet), f"{column}s", None)
    return f"fleets.{fleet}.{column}s.bins" + ("" if section and section.bins else f" or {shared}")


def absent_catches(settings: Settings, catch: Table, years: range) -> Iterator[Problem]:
    """Of the fisheries whose catches are exact."""
    for name in (name for name in settings.fisheries if name not in f_sections(settings)):
        if absent := absent_dates(settings.calendar, catch, name, years):
            what = f"'{name}' has no row for {listing(absent)}"
            yield Problem(catch.source, what, LAYOUTS["catch"].values["catch"].if_missing)


def _catch_problems(settings: Settings, catch: Table, locate: Locator) -> Iterator[Problem]:
    edges = bin_edges(settings.stock.length_bins)
    exact = catch.frame[~catch.frame["fleet"].isin(f_sections(settings))]
    if "log_sd" in exact and exact["log_sd"].notna().any() and settings.fishing.method == "pope":
        yield Problem(catch.source, "Pope's approximation has no use for 'log_sd'", "Remove the column.")
    for name, fishery in settings.fisheries.items():
        rows = catch.frame[catch.frame["fleet"] == name]
        fished = rows.loc[rows["catch"] > 0, "year"] if settings.has_lengths else []
        if closed := [y for y in fished if not legal_share(edges, limits_in(fishery.retention, y)).any()]:
            yield Problem(
                locate(("fleets", name, "retention", "size_limits")),
                f"no length bin is legal in {listing(closed)}, yet there is catch",
                f"Give the limits in {settings.units.length}, as the bins are.",
            )


def _sample_problems(settings: Settings, name: str, table: Table) -> Iterator[Problem]:
    axis = COMPOSITIONS[name]
    frame = table.frame
    row_bins = frame[axis].round(9).to_numpy()
    proportions = frame["proportion"].to_numpy()
    sample_sizes = (
        frame["sample_size"].fillna(0).to_numpy() if "sample_size" in frame else np.zeros(len(frame))
    )
    fleets, years, sexes = (frame[column].to_numpy() for column in ("fleet", "year", "sex"))
    bins_by_fleet = {fleet: np.round(data_bins(settings, name, fleet, axis), 9) for fleet in set(fleets)}
    for fleet, rows in frame.groupby("fleet").indices.items():
        edges = np.unique(row_bins[rows])
        if gaps := _missing_bins(bins_by_fleet[fleet], edges):
            yield Problem(
                table.at(frame.index[rows]),
                f"'{fleet}' has no row for {axis} {listing(gaps)}",
                f"If its bins are wider than the model's, {wider_bins_remedy(fleet, axis, edges.tolist())} "
                "Only if no fish fell in those bins, write 0 for them.",
            )
            bins_by_fleet[fleet] = edges  # so that the gap is not reported again for each sample
    for rows in frame.groupby(sample_numbers(name, frame)).indices.values():
        faults = []
        sample_sexes = sorted(set(sexes[rows]))
        fleet = fleets[rows[0]]
        for sex_bins in (row_bins[rows][sexes[rows] == sex] for sex in sample_sexes):
            if gaps := _missing_bins(bins_by_fleet[fleet], sex_bins):
                remedy = (
                    "Write 0 for a bin without fish. Samples in wider bins need a fleet of their own, with "
                    f"{axis}s.bins."
                )
                faults.append((f"has no row for {axis} {listing(gaps)}", remedy))
        if proportions[rows].sum() == 0:
            faults.append(("holds no fish", "Remove its rows."))
        if len(sample_sexes) > 1 and "combined" in sample_sexes:
            faults.append(("has both combined and sexed rows", "Give them different 'sample' labels."))
        if np.ptp(sample_sizes[rows]) > 0:
            faults.append(("has more than one sample_size", "Repeat the sample's size in each of its rows."))
        section = settings.fleets[fleet].lengths if fleet in settings.fleets and axis == "length" else None
        if section and section.max_length and row_bins[rows].max() > section.max_length:
            faults.append(("has rows above its fleet's max_length", "Raise max_length, or remove it."))
        for what, remedy in faults:
            sample = f"the {years[rows[0]]} {fleet} {' and '.join(sample_sexes)} sample"
            yield Problem(table.at(frame.index[rows]), f"{sample} {what}", remedy)


def _missing_bins(bins: np.ndarray, given: np.ndarray) -> list[str]:
    """The bins between the first and last of `given` that are not in `given`."""
    spanned = bins[(bins > given[0]) & (bins < given[-1])]
    return [f"{edge:g}" for edge in sorted({*spanned} - {*given})]


def _range_problems(settings: Settings, tables: Mapping[str, Table], locate: Locator) -> Iterator[Problem]:
    """Checks of each fleet's length bins and age range."""
    stock = settings.stock
    for name, fleet in settings.fleets.items():
        if fleet.lengths and fleet.lengths.bins and fleet.lengths.bins[-1] > (stock.length_bins or [-1])[-1]:
            where = locate(("fleets", name, "lengths", "bins"))
            yield Problem(where, "these bins go beyond stock.length_bins", "Extend length_bins.")
        if fleet.ages is None or (table := tables.get("age_compositions")) is None:
            continue
        if fleet.ages.max_age is not None and fleet.ages.max_age >= stock.plus_age:
            yield Problem(
                locate(("fleets", name, "ages", "max_age")),
                f"the model cannot tell age {fleet.ages.max_age} from older fish",
                "Raise stock.plus_age above it, or remove max_age.",
            )
        rows = table.frame[table.frame["fleet"] == name]
        if (is_outside := ~rows["age"].between(*fleet.ages.age_range)).any():
            what = f"the age is outside the min_age or max_age of '{name}'"
            yield Problem(table.at(rows.index[is_outside]), what, "Change that key, or remove the rows.")
        if fleet.ages.max_age is not None and "plus_group" in rows and rows["plus_group"].any():
            what = f"this is a plus group, but the max_age of '{name}' leaves older fish out"
            remedy = "Remove max_age, or write the true age."
            yield Problem(table.at(rows.index[rows["plus_group"]]), what, remedy)
