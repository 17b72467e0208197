"""A fleet's observations as the likelihood sees them: tails pooled, and each cell marked as used or not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scal.spec.fleets import Fleet, Lengths, Retention, Survey
from scal.spec.parameter import period_in
from scal.spec.settings import Settings
from scal.spec.tables import LAYOUTS, Table


@dataclass(frozen=True)
class Series:
    """The rows of one table that share a fleet, a sex and so a weight and a variance."""

    table: str
    fleet: str
    sex: str | None
    likelihood: str
    weight: float
    partition: str
    timing: float | None
    """None for a fishery sampled through the year."""
    options: Any
    """The fleet's section of the model file for this table."""
    rows: pd.DataFrame
    """The table's rows, with `observed`, and `used` where the cell is compared with its prediction."""

    @property
    def section(self) -> str:
        return str(LAYOUTS[self.table].section)

    @property
    def name(self) -> str:
        return ".".join(part for part in (self.section, self.fleet, self.sex) if part)


def bin_edges(settings: Settings) -> np.ndarray:
    """The lower edge of each bin, then the top of the last, which is as wide as the one before."""
    lower = np.array(settings.stock.length_bins)
    return np.append(lower, 2 * lower[-1] - lower[-2])


def limits_in(retention: Retention | None, year: int) -> tuple[float, float]:
    """The least and greatest length that may be kept."""
    number = period_in(retention.size_limits, year) if retention else None
    if retention is None or number is None:
        return -np.inf, np.inf
    limit = retention.size_limits[number]
    return limit.minimum or -np.inf, limit.maximum or np.inf


def legal_share(edges: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """The share of each bin within the limits, with lengths spread evenly across a bin."""
    return np.diff(np.clip(edges, *limits)) / np.diff(edges)


def list_series(settings: Settings, tables: Mapping[str, Table]) -> Iterator[Series]:
    edges = bin_edges(settings)
    for table, layout in LAYOUTS.items():
        if layout.section is None or table not in tables:
            continue
        frame = tables[table].frame
        for name, fleet in settings.fleets.items():
            section = getattr(fleet, layout.section)
            if section is None:
                continue
            rows = frame[(frame["fleet"] == name) & frame["year"].between(*section.span)]
            rows = rows.assign(observed=rows[layout.observed], used=True)
            if "length" in rows:
                rows["bin"] = np.searchsorted(edges, rows["length"] - 1e-9)
            for sex, group in rows.groupby("sex") if "sex" in rows else [(None, rows)]:
                if len(group):
                    yield _series(table, name, fleet, section, sex, group, edges)


def _series(
    table: str, name: str, fleet: Fleet, section: Any, sex: str | None, rows: pd.DataFrame, edges: np.ndarray
) -> Series:
    weight, partition = (
        value if sex is None or value is None else value[sex] for value in (section.weight, section.partition)
    )
    timing = fleet.timing if section.timing is None and isinstance(fleet, Survey) else section.timing
    likelihood = getattr(section, "likelihood", "lognormal")
    if table == "length_compositions":
        rows = _pooled(rows, section, edges)
    if "bin" in rows:
        rows = rows.assign(legal=_can_be_legal(rows, fleet.retention, edges))
        if partition == "legal":
            rows["used"] &= rows["legal"]
        if likelihood not in ("multinomial", "binomial") and getattr(section, "zeros", None) != "keep":
            rows["used"] &= rows["observed"] > 0
        if likelihood == "logit_normal":
            rows["used"] &= rows["observed"] < 1
    return Series(table, name, sex, likelihood, weight, partition or "whole", timing, section, rows)


def _pooled(rows: pd.DataFrame, section: Lengths, edges: np.ndarray) -> pd.DataFrame:
    """Each sample scaled to sum to 1, with `from_bin` and `to_bin` for the bins that each row stands for.

    A sample's end rows stand for all lengths beyond them. `pool_tails` moves the ends inward until each
    holds that share of the sample.
    """
    top = int(np.searchsorted(edges[:-1], section.max_length or np.inf, side="right")) - 1
    observed = rows["observed"].to_numpy(copy=True)
    from_bin, to_bin = rows["bin"].to_numpy(copy=True), rows["bin"].to_numpy(copy=True)
    kept = np.zeros(len(rows), dtype=bool)
    for sample in rows.groupby("year").indices.values():
        share = observed[sample] / observed[sample].sum()
        below, above = np.cumsum(share), np.cumsum(share[::-1])[::-1]
        low = np.flatnonzero(below >= section.pool_tails - 1e-12)[0]
        high = np.flatnonzero(above >= section.pool_tails - 1e-12)[-1]
        share[low], share[high] = (below[low], above[high]) if low < high else (1.0, 1.0)
        observed[sample] = share
        kept[sample[low : high + 1]] = True
        from_bin[sample[low]], to_bin[sample[high]] = 0, top
    rows = rows.assign(observed=observed, from_bin=from_bin, to_bin=to_bin)[kept]
    return rows if section.sample_size is None else rows.assign(sample_size=section.sample_size)


def _can_be_legal(rows: pd.DataFrame, retention: Retention | None, edges: np.ndarray) -> np.ndarray:
    limits = np.array([limits_in(retention, year) for year in rows["year"]])
    bottom, top = edges[rows.get("from_bin", rows["bin"])], edges[rows.get("to_bin", rows["bin"]) + 1]
    return (top > limits[:, 0]) & (bottom < limits[:, 1])
