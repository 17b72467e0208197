"""Observations beside what the model expects of them, at the optimum."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scal.report.canvas import BLUE, GREY, INK, ORANGE, panels, require, shared_legend, units, year_axis
from scal.results.result import Fit, Posterior, fit_of

_BUBBLE_AREA = 22  # of a residual of 1
_LARGEST_BUBBLE = 5


def _observations(result: Fit | Posterior, table: str, fleet: str | None = None) -> pd.DataFrame:
    observations = fit_of(result).observations
    require("table", table, list(observations))
    rows = observations[table]
    if fleet is not None:
        require(f"fleet in {table} named", fleet, list(rows["fleet"].unique()))
    return rows if fleet is None else rows[rows["fleet"] == fleet]


def _series(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each series with its title: fitted ones first, as the table has them."""
    for key, own in rows.groupby(["fleet", "sex"] if "sex" in rows else ["fleet"], sort=False):
        marks = ["simulated"] * bool(own["simulated"].any()) + ["not fitted"] * bool(own["weight"].max() == 0)
        yield " ".join(key) + (f" ({', '.join(marks)})" if marks else ""), own


def indices(result: Fit | Posterior) -> Figure:
    """Each index with its 95% observation interval and the model's line, and its standardised residuals."""
    series = list(_series(_observations(result, "indices")))
    with panels(result, 2 * len(series), columns=2, height=2.7) as (figure, axes):
        for (title, rows), values, residuals in zip(series, axes[::2], axes[1::2], strict=True):
            spread = np.exp(1.96 * rows["sd"])
            values.vlines(rows["year"], rows["observed"] / spread, rows["observed"] * spread, color=GREY)
            values.plot(rows["year"], rows["observed"], "o", color=INK, markersize=3.5, label="Observed")
            values.plot(rows["year"], rows["expected"], color=BLUE, label="Expected")
            values.set(title=title, ylabel="Index", ylim=(0, None))
            residuals.axhline(0, color=GREY)
            residuals.bar(rows["year"], rows["residual"], color=np.where(rows["residual"] > 0, BLUE, ORANGE))
            residuals.set(title=f"{title}, residuals", ylabel="SDs above expected")
        for panel in axes:
            year_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure


def _length_label(result: Fit | Posterior) -> str:
    return f"Length bin, lower edge ({units(result)['length']})"


def lengths(result: Fit | Posterior) -> Figure:
    """Length compositions averaged over years. The bumps at their ends are pooled tails."""
    series = list(_series(_observations(result, "length_compositions")))
    with panels(result, len(series), columns=3, height=2.0) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            mean = rows.groupby("length")[["observed", "expected"]].sum() / rows["year"].nunique()
            panel.fill_between(mean.index, mean["observed"], step="mid", color=GREY, label="Observed")
            panel.plot(mean.index, mean["expected"], color=BLUE, label="Expected")
            panel.set(title=title, ylim=(0, None))
        _label_edges(axes, _length_label(result), "Proportion")
        shared_legend(figure, axes)
    return figure


def lengths_by_year(result: Fit | Posterior, fleet: str) -> Figure:
    """Every length sample of one fleet. A proportion of 0.2 reaches the next year's baseline."""
    table = _observations(result, "length_compositions", fleet)
    series, years = list(_series(table)), (table["year"].min() - 0.5, table["year"].max() + 2)
    with panels(result, len(series), columns=3, height=1.2 + 0.2 * (years[1] - years[0])) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            for year, sample in rows.groupby("year"):
                observed, expected = (year + 5 * sample[name] for name in ("observed", "expected"))
                panel.fill_between(
                    sample["length"], year, observed, step="mid", color=GREY, lw=0, label="Observed"
                )
                panel.plot(sample["length"], expected, "-", color=BLUE, linewidth=0.9, label="Expected")
            panel.set(title=title, xlabel=_length_label(result), ylim=years)
            year_axis(panel.yaxis)
        shared_legend(figure, axes)
    return figure


def length_residuals(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Standardised residuals by year and length, for one fleet or all. Area shows size, up to 5 SDs."""
    series = list(_series(_observations(result, "length_compositions", fleet)))
    with panels(result, len(series), columns=3, height=2.9) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            area = _BUBBLE_AREA * np.minimum(rows["residual"].abs().fillna(0), _LARGEST_BUBBLE)
            colours = np.where(rows["residual"] > 0, BLUE, ORANGE)
            panel.scatter(rows["year"], rows["length"], s=area, c=colours, alpha=0.65, linewidths=0)
            panel.set(title=title)
            year_axis(panel.xaxis)
        for size, colour, side in ((2, ORANGE, "below"), (1, BLUE, "above"), (2, BLUE, "above")):
            axes[0].scatter(
                [], [], s=_BUBBLE_AREA * size, c=colour, linewidths=0, label=f"{size} SD {side} expected"
            )
        _label_edges(axes, "", f"Length ({units(result)['length']})")
        shared_legend(figure, axes)
    return figure


def proportion_female(result: Fit | Posterior) -> Figure:
    """The proportion female at length: every observation, and the model's mean over years."""
    series = list(_series(_observations(result, "proportion_female")))
    with panels(result, len(series), columns=3, height=2.2) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            panel.plot(rows["length"], rows["observed"], ".", color=GREY, markersize=4, label="Observed")
            panel.plot(rows[rows["used"]].groupby("length")["expected"].mean(), color=BLUE, label="Expected")
            panel.set(title=title, ylim=(-0.03, 1.03))
        _label_edges(axes, _length_label(result), "Proportion female")
        shared_legend(figure, axes)
    return figure


def _label_edges(axes: list[Any], bottom: str, left: str) -> None:
    for panel in axes[-3:]:
        panel.set_xlabel(bottom)
    for panel in axes[::3]:
        panel.set_ylabel(left)
