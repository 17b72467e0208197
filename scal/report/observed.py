"""What the plots of observations share: their rows, split into panels."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from scal.report.canvas import require
from scal.results.result import Fit, Posterior, fit_of


def observations(result: Fit | Posterior, table: str, fleet: str | None = None) -> pd.DataFrame:
    tables = fit_of(result).observations
    require("table", table, list(tables))
    rows = tables[table]
    if fleet is not None:
        require(f"fleet in {table} named", fleet, list(rows["fleet"].unique()))
    return rows if fleet is None else rows[rows["fleet"] == fleet]


def is_at_length(rows: pd.DataFrame) -> pd.Series:
    """Which rows of age compositions come from a range of lengths."""
    return rows.filter(["min_length", "max_length"]).notna().any(axis=1)


def by_panel(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each fleet, sex, partition and measure, with a title."""
    return list(_by_panel(rows))


def _by_panel(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    keys = [name for name in ("fleet", "sex", "partition", "measure") if name in rows]
    for (*key, is_fitted), panel_rows in rows.groupby([*keys, rows["weight"] > 0], sort=False):
        marks = []
        if panel_rows["simulated"].any():
            marks.append("simulated")
        if not is_fitted:
            marks.append("not fitted")
        words = [key[0], *(word for word in key[1:] if word != "whole")]
        yield " ".join(words) + (f" ({', '.join(marks)})" if marks else ""), panel_rows


def label_edges(axes: list[Axes], bottom: str, left: str) -> None:
    for panel in axes[-3:]:
        panel.set_xlabel(bottom)
    for panel in axes[::3]:
        panel.set_ylabel(left)
