"""Keys of a fleet's observations, and columns of their tables, that have no effect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from scal.spec.bins import data_bins
from scal.spec.idle.notes import Idle, unless_default
from scal.spec.layouts import COMPOSITIONS
from scal.spec.series import Series, sexed_from

if TYPE_CHECKING:
    from scal.spec.model import Spec

_SEXES = ("female", "male", "combined")
_DEFAULTS_BY_SEX = {"weight": 1.0, "added_constant": 0.0, "partition": "whole"}


def idle_in_observations(spec: Spec) -> Iterator[Idle]:
    by_source: dict[str, list[Series]] = {}
    for series in (series for series in spec.series if series.fleet):
        by_source.setdefault(series.source, []).append(series)
    for group in by_source.values():
        first = group[0]
        prefix = f"fleets.{first.fleet}.{first.section}"
        rows = pd.concat([series.rows for series in group])
        given = spec.tables[first.table].frame.loc[rows.index.unique()]
        yield from _labels(spec, prefix, first, rows, given)
        yield from _sample_sizes(prefix, first, given)
        yield from _sds(first, given)
        if first.table in COMPOSITIONS:
            yield from _by_sex(spec, prefix, group)
    if "ageing_error" in spec.tables:
        used = {name for series in spec.series for name in series.rows["ageing_error"].unique()}
        for name in spec.tables["ageing_error"].frame["name"].unique():
            if name not in used:
                yield Idle(f"'{name}' of the table ageing_error", "only those that a sample names are used")


def _labels(
    spec: Spec, prefix: str, series: Series, rows: pd.DataFrame, given: pd.DataFrame
) -> Iterator[Idle]:
    """`rows` have every label filled in, and `given` are the same rows of the table."""
    section = series.options
    for key in ("timing", "ageing_error"):
        value = getattr(section, key, None)
        if value is not None and not (rows[key] == value).any():
            yield Idle(f"{prefix}.{key}", "the table's column overrides it in every row")
    if not getattr(section, "samples_fish", True) and "timing" in given and given["timing"].notna().any():
        reason = f"an index of {section.measures} follows the whole stock, at the model's own date"
        yield Idle(f"the timing column of '{series.fleet}' in indices", reason)
    retention = spec.settings.fleets[series.fleet].retention
    if (rows["partition"] == "legal").any() and not (retention and retention.size_limits):
        yield Idle(f'partition = "legal" in {prefix}', "the fleet has no size limits, so all sizes count")


def _sample_sizes(prefix: str, series: Series, given: pd.DataFrame) -> Iterator[Idle]:
    section = series.options
    sizes = given["sample_size"].dropna() if "sample_size" in given else pd.Series()
    if series.table not in (*COMPOSITIONS, "proportion_female"):
        return
    if "sample_size" not in series.form.keys:
        if len(sizes):
            other = "multinomial" if series.table in COMPOSITIONS else "binomial"
            reason = (
                f'the {series.form.name} likelihood weights all samples alike; "{other}" uses their sizes'
            )
            yield Idle(f"the sample_size of '{series.fleet}' in {series.table}", reason)
    elif series.table in COMPOSITIONS:
        largest = (section.sample_size or sizes.max()) * section.sample_size_factor
        if largest < section.min_sample_size:
            reason = "min_sample_size is above every sample's size"
            yield Idle(f"the sample_size of '{series.fleet}' in {series.table}", reason)
            yield from unless_default(prefix, section, ["sample_size_factor"], reason)


def _sds(series: Series, given: pd.DataFrame) -> Iterator[Idle]:
    for column in ("sd", "log_sd"):
        if "sd" not in series.form.keys and column in given and given[column].notna().any():
            reason = f"the {series.form.name} likelihood has no argument 'sd'"
            yield Idle(f"the {column} of '{series.fleet}' in {series.table}", reason)


def _by_sex(spec: Spec, prefix: str, group: list[Series]) -> Iterator[Idle]:
    section = group[0].options
    kinds = {str(series.sex) for series in group}
    reason = "the fleet has no such samples"
    if "both" in kinds:
        reason += ', and one of both sexes takes the value for "combined"'
    present = {"combined" if kind == "both" else kind for kind in kinds}
    for key, default in _DEFAULTS_BY_SEX.items():
        values = getattr(section, key)
        for sex in _SEXES if values else ():
            if sex not in present and values[sex] not in (default, *(values[kind] for kind in present)):
                yield Idle(f"{prefix}.{key}.{sex}", reason)
    table = group[0].table
    bins = data_bins(spec.settings, table, group[0].fleet, COMPOSITIONS[table])
    if "both" not in kinds and sexed_from(section, bins) > 0:
        yield Idle(f"{prefix}.combine_sexes_below", "no sample holds both sexes under one 'sample' label")
