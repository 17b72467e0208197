"""Warnings about settings that are valid but rarely intended."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from scal.spec.bins import bin_edges, data_bins
from scal.spec.entries import declared
from scal.spec.growth import Growth, GrowthBetweenAges
from scal.spec.layouts import COMPOSITIONS
from scal.spec.notes import as_warning
from scal.spec.parameter import Parameter
from scal.spec.periods import Period
from scal.spec.precision import LARGEST_USUAL
from scal.spec.problems import listing
from scal.spec.section import dotted
from scal.spec.settings import Settings
from scal.spec.table import Table
from scal.spec.totals import is_sum

_MAX_WEIGHT_LOST = 0.05
_FEW_YEARS = 3
_MIN_FILLED_BINS = 5
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((step + 0.5) / 200) for step in range(200)])


def cautions(settings: Settings, tables: Mapping[str, Table]) -> list[str]:
    """The warnings for a valid age-structured or production model, at its starting values."""
    texts = list(_early_ends(settings, int(tables["catch"].frame["year"].max())))
    texts += _fishery_that_is_a_total(tables["catch"])
    texts += _large_log_sds(tables)
    if isinstance(settings, Settings):
        texts += _sexes_counted_twice(tables)
        texts += short_length_bins(settings, tables, {})
        texts += _short_age_series(settings, tables)
        texts += _unfilled_bins(settings, tables)
        texts += _halved_spawning_biomass(settings)
    return [as_warning(text) for text in texts]


def _early_ends(settings: Settings, last_year: int) -> Iterator[str]:
    """Blocks and size limits that end just before the last year, as when a year of data is added."""

    def ends_just_short(periods: Sequence[Period] | None) -> bool:
        return bool(periods and 0 < last_year - periods[-1].span[1] <= _FEW_YEARS)

    remedy = "If it still applies, remove its last_year."
    names_by_end: dict[int | None, list[str]] = {}
    for path, parameter in declared(settings):
        if isinstance(parameter, Parameter) and ends_just_short(parameter.blocks):
            names_by_end.setdefault(parameter.blocks[-1].last_year, []).append(dotted(path))
    for end, names in names_by_end.items():
        yield (
            f"the last block of {listing(names, 3)} ends in {end}, and the model in {last_year}. Later "
            f"years, reference points and projections go back to the value outside the blocks. {remedy}"
        )
    for name, fleet in settings.fleets.items():
        limits = fleet.retention.size_limits if fleet.retention else None
        if limits and ends_just_short(limits):
            yield (
                f"the last size limit of '{name}' ends in {limits[-1].last_year}, and the model in "
                f"{last_year}. Later years, reference points and projections have no limit. {remedy}"
            )


def short_length_bins(
    settings: Settings, tables: Mapping[str, Table], estimates: Mapping[str, float]
) -> Iterator[str]:
    """A warning if fish outgrow the length bins, at `estimates` or else at the starting values."""
    if not settings.has_lengths:
        return
    edges = bin_edges(settings.stock.length_bins)
    midpoint = (edges[-2] + edges[-1]) / 2
    mean, sd = max(_oldest_length(settings, sex, estimates) for sex in settings.sexes)
    lengths = mean + sd * _NORMAL_QUANTILES
    weight_lost = 1 - np.sum(np.minimum(lengths, midpoint) ** 3) / np.sum(lengths**3)
    is_weighed_by_bin = settings.size.weight_by == "length" and "weight_at_age" not in tables
    if mean > edges[-1] or (is_weighed_by_bin and weight_lost > _MAX_WEIGHT_LOST):
        unit = settings.units.length
        effect = "Weight, and any" if is_weighed_by_bin else "Any"
        yield (
            f"the length bins end below the largest fish: the last starts at {edges[-2]:g} {unit}, and the "
            f"oldest fish average {mean:.0f} {unit}. {effect} selectivity or maturity by length, takes all "
            f"larger fish as {midpoint:g} {unit} long. Extend stock.length_bins to about {mean + 3 * sd:.0f} "
            f"{unit}; the data's bins may end sooner."
        )


def _oldest_length(settings: Settings, sex: str, estimates: Mapping[str, float]) -> tuple[float, float]:
    """The mean and SD of length at the plus age."""
    parameters = {dotted(path): item for path, item in declared(settings) if isinstance(item, Parameter)}

    def start(name: str) -> float:
        parameter = parameters[name]
        if parameter.same_as:
            return start(parameter.same_as)
        if parameter.log:
            factor = start(parameter.relative_to) if parameter.relative_to else 1.0
            return factor * float(np.exp(start(f"{name}.log")))
        return estimates.get(name, math.nan if parameter.value is None else parameter.value)

    def value(key: str) -> float:
        return start(f"biology.{sex}.growth.{key}")

    growth = next(biology.growth for name, biology in settings.biology.items() if name == sex)
    age = settings.stock.plus_age
    if isinstance(growth, Growth):
        mean = -value("asymptotic_length") * math.expm1(-value("rate") * max(age - value("t0"), 1e-3))
        return mean, mean * value("cv") + settings.size.added_sd
    assert isinstance(growth, GrowthBetweenAges)
    grown_by_plus_age, grown_by_old_age = (
        -math.expm1(-value("rate") * max(end - growth.young_age, 0))
        for end in (age, growth.old_age or math.inf)
    )
    gain = (value("old_length") - value("young_length")) * grown_by_plus_age / grown_by_old_age
    mean = value("young_length") + gain
    return mean, value("old_spread") * (mean if settings.size.spread == "cv" else 1) + settings.size.added_sd


def _short_age_series(settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    if "age_compositions" not in tables:
        return
    for name, rows in tables["age_compositions"].frame.groupby("fleet"):
        section = settings.fleets[name].ages
        oldest = rows["age"].max()
        last_bin = data_bins(settings, "age_compositions", name, "age")[-1]
        is_stated = (section and section.max_age is not None) or np.any(rows.get("plus_group", False))
        if oldest < last_bin and not is_stated and not _looks_like_plus_group(rows):
            yield (
                f"the ages of '{name}' stop at {oldest:g}, before the plus group of {last_bin:g}, so age "
                f"{oldest:g} is taken to hold all older fish. If they were left out, set "
                f"fleets.{name}.ages.max_age = {oldest:g}; if not, write the age as {oldest:g}+."
            )


def _looks_like_plus_group(rows: pd.DataFrame) -> bool:
    """Whether the oldest age looks like a plus group: in most years, numbers fall with age and then rise."""
    by_year = rows.pivot_table("proportion", "year", "age", aggfunc="sum").to_numpy()
    if min(by_year.shape) < 3:
        return False
    rises = (by_year[:, -1] > by_year[:, -2]) & (by_year[:, -2] < by_year[:, -3])
    return bool(rises.mean() > 0.5 and np.nansum(by_year[:, -1]) > 1.5 * np.nansum(by_year[:, -2]))


def _unfilled_bins(settings: Settings, tables: Mapping[str, Table]) -> Iterator[str]:
    """Lengths with fish in only every nth bin, as when data in wider bins were padded with zeros."""
    if "length_compositions" not in tables:
        return
    for name, rows in tables["length_compositions"].frame.groupby("fleet"):
        bins = data_bins(settings, "length_compositions", name, "length")
        filled = np.unique(rows.loc[rows["proportion"] > 0, "length"])
        step = math.gcd(*np.diff(np.searchsorted(bins, filled - 1e-9)).tolist())
        if step > 1 and len(filled) >= _MIN_FILLED_BINS:
            yield (
                f"the lengths of '{name}' have fish in only one bin of every {step}. If they were measured "
                f"in wider bins, remove the zeros and set fleets.{name}.lengths.bins."
            )


def _fishery_that_is_a_total(catch: Table) -> Iterator[str]:
    by_year = catch.frame.pivot_table("catch", "year", "fleet")
    for name in by_year:
        others = by_year.drop(columns=name)
        if (
            others.any().sum() > 1
            and by_year[name].nunique() > 2
            and is_sum(by_year[name], others.sum(axis=1))
        ):
            yield (
                f"in every year the catch of '{name}' is the sum of the other fisheries'. If it is their "
                "total, remove it, or the catch is counted twice."
            )


def _large_log_sds(tables: Mapping[str, Table]) -> Iterator[str]:
    if "indices" in tables and "log_sd" in tables["indices"].frame:
        for name, smallest in tables["indices"].frame.groupby("fleet")["log_sd"].min().items():
            if smallest > LARGEST_USUAL:
                yield (
                    f"every log_sd of '{name}' is {smallest:g} or more, so the index tells next to nothing. "
                    'If these are percentages or standard errors, call the column "cv (%)" or "se" in '
                    "tables.indices.columns."
                )


def _sexes_counted_twice(tables: Mapping[str, Table]) -> Iterator[str]:
    for table in (name for name in COMPOSITIONS if name in tables):
        frame = tables[table].frame
        fitted = frame[frame["fitted"]] if "fitted" in frame else frame
        for name, rows in fitted.groupby("fleet"):
            if rows["sex"].nunique() < 3:
                continue
            by_sex = rows.pivot_table("proportion", ["year", COMPOSITIONS[table]], "sex", "sum").dropna()
            if by_sex["combined"].nunique() > 2 and is_sum(
                by_sex["combined"], by_sex["female"] + by_sex["male"]
            ):
                yield (
                    f"in {table}, the combined rows of '{name}' are the sum of its females and males, so "
                    "each fish is fitted twice. Remove them, or give them false in a column 'fitted'."
                )


def _halved_spawning_biomass(settings: Settings) -> Iterator[str]:
    if len(settings.sexes) == 1 and settings.stock.female_fraction == 0.5:
        yield (
            "spawning biomass is halved: with one sex, stock.female_fraction = 0.5 counts half of the mature "
            "biomass as female. Set it to 1 to count all mature fish, as ASAP and SAM do."
        )
