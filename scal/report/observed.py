"""What the plots of observations share: their rows, split into panels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scal.report.canvas import require
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.layouts import LABELS


def observations(result: Fit | Posterior, table: str, fleet: str | None = None) -> pd.DataFrame:
    """With the `date` at which each row is drawn."""
    tables = fit_of(result).observations
    require("table", table, list(tables))
    rows = tables[table].assign(date=_dates(result, tables[table]))
    if fleet is not None:
        require(f"fleet in {table} named", fleet, list(rows["fleet"].unique()))
    return rows if fleet is None else rows[rows["fleet"] == fleet]


def _dates(result: Fit | Posterior, rows: pd.DataFrame) -> pd.Series:
    """The year. With seasons, plus the row's timing, or the middle of its season if it has none there."""
    spec = result.model._spec
    calendar = spec.settings.calendar
    if calendar.count == 1:
        return rows["year"]
    by_name = {series.name: series.rows["timing"] for series in spec.series}
    timing = np.concatenate([by_name[name] for name in rows["series"].unique()]).astype(float)
    middle = (rows["season"] - 1).map(calendar.middle)
    is_in_season = np.abs(timing - middle) <= np.array(calendar.shares)[rows["season"] - 1] / 2 + 1e-9
    return rows["year"] + middle.mask(is_in_season, timing)


def sample_keys(rows: pd.DataFrame) -> list[str]:
    """The columns that tell one sample of a panel from another."""
    return [name for name in ("year", *LABELS) if name in rows]


def side_by_side(rows: pd.DataFrame) -> pd.Series:
    """By row: its year, with the samples that share one spread evenly across it."""
    sample = rows.groupby(sample_keys(rows), dropna=False).ngroup()
    by_year = sample.groupby(rows["year"])
    return rows["year"] + (by_year.rank(method="dense") - 0.5) / by_year.transform("nunique") - 0.5


def is_at_length(rows: pd.DataFrame) -> pd.Series:
    """Which rows of age compositions come from a range of lengths."""
    return rows.filter(["min_length", "max_length"]).notna().any(axis=1)


def by_panel(rows: pd.DataFrame, by_season: bool = True) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each fleet, sex, partition, measure, area and season, with a title."""
    return list(_by_panel(rows, by_season))


def _by_panel(rows: pd.DataFrame, by_season: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    keys = [name for name in ("fleet", "sex", "partition", "measure") if name in rows]
    places = [name for name in ("area", *["season"] * by_season) if name in rows]
    for (*key, is_fitted), of_kind in rows.groupby([*keys, rows["weight"] > 0], sort=False):
        name = " ".join([key[0], *(word for word in key[1:] if word != "whole")])
        for place, panel_rows in of_kind.groupby(places) if places else [((), of_kind)]:
            where = dict(zip(places, place, strict=True))
            words = [name, where.get("area"), "season" in where and f"season {where['season']}"]
            marks = []
            if panel_rows["simulated"].any():
                marks.append("simulated")
            if not is_fitted:
                marks.append("not fitted")
            title = ", ".join(word for word in words if word)
            yield title + (f" ({', '.join(marks)})" if marks else ""), panel_rows


def label_edges(axes: list[Axes], bottom: str, left: str, columns: int = 3) -> None:
    for panel in axes[-columns:]:
        panel.set_xlabel(bottom)
    for panel in axes[::columns]:
        panel.set_ylabel(left)
