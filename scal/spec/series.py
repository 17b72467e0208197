"""A fleet's observations as the likelihood sees them: in samples, tails pooled, each cell used or not."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from scal.spec.bins import bin_edges, data_bins, limits_in
from scal.spec.fleets import Fishery, Survey
from scal.spec.layouts import COMPOSITIONS, LABELS, LAYOUTS
from scal.spec.likelihoods.base import Likelihood
from scal.spec.problems import InputError, Problem, listing
from scal.spec.retention import Retention
from scal.spec.sampled import BySex, Compositions
from scal.spec.seasons import Calendar
from scal.spec.settings import Settings
from scal.spec.table import Table

GIVE_SIMULATOR = 'Give one, as in {"form": log_density, "simulate": function}; see docs/your-own-parts.md.'


@dataclass(frozen=True)
class Series:
    """The rows of one table that share a fleet, a kind of sample and so a weight and a variance."""

    table: str
    fleet: str
    sex: str | None
    """For compositions. "both" is for samples that hold females and males side by side."""
    form: Likelihood
    weight: float
    options: Any
    """The fleet's section of the model file for this table."""
    rows: pd.DataFrame
    """The table's rows with every label filled in, and with `observed`, `used` where the cell is compared
    with its prediction, and `sample_number`. A `timing` of NaN is a sample through its `season`."""
    is_fitted: bool = True

    @property
    def section(self) -> str:
        return LAYOUTS[self.table].section or self.table

    @property
    def name(self) -> str:
        parts = (self.section, self.fleet, self.sex, None if self.is_fitted else "unfitted")
        return ".".join(part for part in parts if part)

    @functools.cached_property
    def samples(self) -> pd.DataFrame:
        """The first row of each sample."""
        return self.rows.drop_duplicates("sample_number")

    @property
    def source(self) -> str:
        """The name that all of a fleet's series in one table share."""
        return f"{self.section}.{self.fleet}" if self.fleet else self.section

    @property
    def known_from(self) -> np.ndarray:
        """By row: its year, or the last year of its super-period."""
        return self.rows.get("last_year", self.rows["year"]).to_numpy()

    @property
    def is_like_last(self) -> np.ndarray:
        """By row: whether it has the season and area of the last, with which a projection continues."""
        place = self.rows[["season", "area"]]
        return (place == place.iloc[-1]).all(axis=1).to_numpy()

    @property
    def withheld(self) -> np.ndarray:
        return np.array(self.rows.get("withheld", np.zeros(len(self.rows), dtype=bool)))

    @property
    def comparable(self) -> np.ndarray:
        """By row of compositions: whether it is used, or would be if it were not withheld."""
        return _within_size_limits(self.rows) & _can_compare(self.form, self.options, self.rows)

    def withholding(self, rows: np.ndarray | bool) -> Series:
        """With these rows predicted but not fitted. Shapes stay as they are, so nothing is compiled again."""
        withheld = self.withheld | rows
        return replace(self, rows=self.rows.assign(withheld=withheld, used=self.rows["used"] & ~withheld))

    def observing(self, observed: np.ndarray) -> Series:
        """With other values in the same rows."""
        rows = self.rows.assign(observed=observed)
        return replace(
            self, rows=rows.assign(used=rows["used"] & _can_compare(self.form, self.options, rows))
        )


def without_simulator(forms: Mapping[str, Likelihood]) -> Problem | None:
    """Why series cannot be simulated, if so, from the likelihood of each by its name."""
    if not (lacking := [name for name, form in forms.items() if not form.has_simulator]):
        return None
    return Problem(listing(lacking), "your likelihood has no simulator", GIVE_SIMULATOR)


def require_simulators(forms: Mapping[str, Likelihood]) -> None:
    if problem := without_simulator(forms):
        raise InputError(problem)


def likelihoods_of(all_series: Iterable[Series]) -> dict[str, Likelihood]:
    return {series.name: series.form for series in all_series}


def sample_numbers(table: str, frame: pd.DataFrame) -> np.ndarray:
    """Rows with one `sample` label are one sample, across the sexes. Without a label each sex is its own."""
    keys = frame[
        [name for name in LAYOUTS[table].all_keys if name in frame and name not in COMPOSITIONS.values()]
    ]
    if table in COMPOSITIONS and "sample" in frame:
        keys = keys.assign(sex=frame["sex"].where(frame["sample"] == "", ""))
    return keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()


def list_series(settings: Settings, tables: Mapping[str, Table]) -> Iterator[Series]:
    for table, layout in LAYOUTS.items():
        if layout.section is None or table not in tables:
            continue
        frame = tables[table].frame
        for name, fleet in settings.fleets.items():
            section = getattr(fleet, layout.section, None)
            if section is None:
                continue
            rows = frame[(frame["fleet"] == name) & frame["year"].between(*section.span)]
            blanks = {label: column.blank for label, column in LABELS.items() if label not in rows}
            rows = rows.assign(
                **blanks, observed=rows[layout.observed], sample_number=sample_numbers(table, rows)
            )
            if rows.empty:
                continue
            if "super_periods" in tables:
                ends = tables["super_periods"].frame.groupby("name")["year"].max()
                rows["last_year"] = np.fmax(rows["super_period"].map(ends), rows["year"])
            if table not in COMPOSITIONS:
                yield _series(settings, table, name, None, rows.assign(used=rows["fitted"]), True)
                continue
            sexes = rows.groupby("sample_number")["sex"].transform("nunique")
            for (unfitted, sex), of_kind in rows.groupby(
                [~rows["fitted"], rows["sex"].where(sexes == 1, "both")]
            ):
                yield _series(settings, table, name, sex, of_kind.assign(used=True), not unfitted)


def dated(rows: pd.DataFrame, calendar: Calendar, usual_timing: float | pd.Series) -> pd.DataFrame:
    """With `timing` and `season` filled in. The season is 0 where nothing gives one.

    A row of another season than that of the usual timing is taken in the middle of its own.
    """
    timing = rows["timing"].fillna(usual_timing)
    if calendar.count == 1:
        return rows.assign(timing=timing, season=1)
    of_timing = timing.map(calendar.season_of, na_action="ignore") + 1
    season = rows["season"].fillna(of_timing).fillna(0).astype(int)
    is_elsewhere = timing.notna() & (of_timing != season)
    return rows.assign(timing=timing.mask(is_elsewhere, (season - 1).map(calendar.middle)), season=season)


def _series(
    settings: Settings, table: str, name: str, sex: str | None, rows: pd.DataFrame, is_fitted: bool
) -> Series:
    fleet = settings.fleets[name]
    section = getattr(fleet, str(LAYOUTS[table].section))

    def option(key: str, otherwise: Any = None) -> Any:
        value = getattr(section, key, None)
        return otherwise if value is None else value[str(sex)] if isinstance(value, BySex) else value

    own_timing = fleet.timing if isinstance(fleet, Survey) and fleet.timing != "mean" else np.nan
    rows = dated(rows, settings.calendar, option("timing", own_timing))
    if not getattr(section, "samples_fish", True) and section.measures != "fishing_mortality":
        rows["season"] = settings.calendar.season_of(settings.spawning.timing) + 1
    rows = rows.assign(
        sample_number=pd.factorize(rows["sample_number"])[0],
        area=rows["area"].replace("", getattr(fleet, "area", None) or ""),
        partition=rows["partition"].replace(
            "",
            option(
                "partition", "discarded" if table == "discards" and isinstance(fleet, Fishery) else "whole"
            ),
        ),
        ageing_error=rows["ageing_error"].replace("", option("ageing_error", "")),
    )
    for axis in set(COMPOSITIONS.values()) & set(rows):
        bins = data_bins(settings, table, name, axis)
        rows["bin"] = np.searchsorted(bins, rows[axis] - 1e-9)
    if table in COMPOSITIONS:
        rows = _pooled(rows, section, bins, sex == "both")
    if "length" in rows:
        rows["legal"] = _can_be_legal(rows, fleet.retention, bin_edges(bins))
        rows["used"] &= _within_size_limits(rows)
    rows["used"] &= _can_compare(section.form, section, rows)
    if "sample_size" in rows or option("sample_size"):
        size = option("sample_size", rows.get("sample_size")) * option("sample_size_factor", 1.0)
        rows["sample_size"] = np.maximum(size, option("min_sample_size", 0.0))
    return Series(table, name, sex, section.form, option("weight") * is_fitted, section, rows, is_fitted)


def _can_compare(form: Likelihood, section: object, rows: pd.DataFrame) -> np.ndarray:
    return form.can_compare(rows["observed"].to_numpy(), getattr(section, "zeros", None))


def _within_size_limits(rows: pd.DataFrame) -> np.ndarray:
    """False for the bins that a sample of legal fish cannot hold."""
    return np.asarray(rows.get("legal", True) | (rows["partition"] != "legal"))


def sexed_from(section: Compositions, bins: list[float]) -> int:
    """In a sample of both sexes, the males of earlier bins count as females."""
    return int(np.searchsorted(bins, (section.combine_sexes_below or 0) - 1e-9))


def _pooled(rows: pd.DataFrame, section: Compositions, bins: list[float], both: bool) -> pd.DataFrame:
    """Each sample scaled to sum to 1, with `from_bin` and `to_bin` for the bins that each row stands for.

    The end rows of each sex stand for all bins beyond them. `pool_tails` moves the ends inward until each
    holds that share of the sample.
    """
    top = int(np.searchsorted(bins, getattr(section, "max_length", None) or np.inf, side="right")) - 1
    rows = rows.assign(observed=rows["observed"] / rows.groupby("sample_number")["observed"].transform("sum"))
    first_sexed = sexed_from(section, bins) if both else 0
    if (unsexed := (rows["sex"] == "male") & (rows["bin"] < first_sexed)).any():
        rows = _with_unsexed_as_females(rows, unsexed)
    observed = rows["observed"].to_numpy(copy=True)
    from_bin = rows["bin"].to_numpy(copy=True)
    to_bin = rows["bin"].to_numpy(copy=True)
    kept = np.zeros(len(rows), dtype=bool)
    for (_, sex), positions in rows.groupby(["sample_number", "sex"]).indices.items():
        share = observed[positions]
        below = np.cumsum(share)
        above = np.cumsum(share[::-1])[::-1]
        least = min(section.pool_tails, below[-1]) - 1e-12
        low = np.flatnonzero(below >= least)[0]
        high = max(low, np.flatnonzero(above >= least)[-1])
        if low < high:
            share[low] = below[low]
            share[high] = above[high]
        else:
            share[low] = below[-1]
        observed[positions] = share
        kept[positions[low : high + 1]] = True
        from_bin[positions[low]] = first_sexed if sex == "male" else 0
        to_bin[positions[high]] = top
    return rows.assign(observed=observed, from_bin=from_bin, to_bin=to_bin)[kept]


def _with_unsexed_as_females(rows: pd.DataFrame, unsexed: pd.Series) -> pd.DataFrame:
    females = rows[rows["sex"] == "female"]
    ends = females.groupby("sample_number")["bin"].agg(["min", "max"]).loc[rows.loc[unsexed, "sample_number"]]
    males = rows[unsexed].assign(bin=np.clip(rows.loc[unsexed, "bin"], *ends.to_numpy().T))
    cells = pd.MultiIndex.from_frame(females[["sample_number", "bin"]])
    added = males.groupby(["sample_number", "bin"])["observed"].sum().reindex(cells, fill_value=0.0)
    rows = rows[~unsexed]
    rows.loc[females.index, "observed"] += added.to_numpy()
    return rows


def _can_be_legal(rows: pd.DataFrame, retention: Retention | None, edges: np.ndarray) -> np.ndarray:
    years, position = np.unique(rows["year"], return_inverse=True)
    limits = np.array([limits_in(retention, year) for year in years])[position]
    bottom = edges[rows.get("from_bin", rows["bin"])]
    top = edges[rows.get("to_bin", rows["bin"]) + 1]
    return (top > limits[:, 0]) & (bottom < limits[:, 1])
