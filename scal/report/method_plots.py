"""The companion methods, and their report."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    panels,
    record,
    require,
    shared_legend,
    words,
    year_axis,
)
from scal.report.sheet import notes, picture, sheet_html, table
from scal.results.analysis import Analysis

_MAX_ROWS = 30


def _table(analysis: Analysis, name: str) -> pd.DataFrame:
    require("table", name, list(getattr(analysis, "tables", ())))
    return analysis.tables[name]


def _unit(analysis: Analysis, kind: str = "biomass") -> str:
    return analysis.model.settings["units"][kind]


def rcrit(analysis: Analysis) -> Figure:
    """Rcrit and its P value for every subset of the indices. The dashed line is P = 0.05."""
    windows = _table(analysis, "rcrit").groupby(["first_year", "last_year"], sort=False)
    with panels(analysis, windows.ngroups, columns=3, height=2.6) as (figure, axes):
        for panel, ((first, last), rows) in zip(axes, windows, strict=True):
            record(panel, rows)
            panel.plot(rows["rcrit"], rows["p_value"], "o", ms=3, label="A subset")
            panel.plot(rows["rcrit"][:1], rows["p_value"][:1], "D", color=ORANGE, label="All indices")
            panel.axhline(0.05, color=GREY, linestyle="--")
            panel.set(title=f"{first}-{last}", xlabel="Rcrit", ylabel="P value")
        shared_legend(figure, axes)
    return figure


def envelope(analysis: Analysis) -> Figure:
    """The index as it is used, and the biomass that both the index and the catch allow."""
    rows = _table(analysis, "envelope").set_index("year")
    with panels(analysis, 2, columns=2) as (figure, (index, biomass)):
        record(figure, rows.reset_index())
        index.plot(rows["observed"], "o", color=INK, ms=3, label="Observed")
        index.plot(rows["index"], color=BLUE, label="Index used")
        index.set(title="Index", ylabel="In its own unit")
        biomass.fill_between(
            rows.index, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label="Envelope"
        )
        biomass.plot(rows["middle"], color=ORANGE, label="Its middle")
        biomass.set(title="Biomass", ylabel=_unit(analysis), yscale="log")
        biomass.yaxis.set_major_formatter("{x:,g}")
        for panel in (index, biomass):
            year_axis(panel.xaxis)
        shared_legend(figure, [index, biomass])
    return figure


def fsd(analysis: Analysis) -> Figure:
    """The catches beside the FSD rule's advice from each year before, and the advice by gain."""
    rows = _table(analysis, "fsd")
    grid = _table(analysis, "fsd_grid")
    last = analysis.quantities.filter(like="fsd_catch", axis=0).iloc[0]
    with panels(analysis, 2, columns=2) as (figure, (by_year, by_gain)):
        record(figure, rows.assign(panel="by year"))
        record(figure, grid.assign(panel="by gain"))
        by_year.plot(rows["year"], rows["catch"], "o-", color=INK, ms=3, lw=0.8, label="Catch")
        by_year.plot(
            rows["year"] + 1, rows["next_advice"], "s", color=BLUE, ms=4, label="Advice, with 95% limits"
        )
        by_year.vlines(rows["year"].max() + 1, last["lower"], last["upper"], color=BLUE)
        by_year.set(ylabel=f"Catch ({_unit(analysis)})", ylim=(0, None))
        year_axis(by_year.xaxis)
        wide = grid.pivot_table("catch", "kd", "kp")
        figure.colorbar(
            by_gain.pcolormesh(wide.columns, wide.index, wide), label=f"Advice ({_unit(analysis)})"
        )
        by_gain.set(xlabel="Gain on the slope, kp", ylabel="Gain on its change, kd")
        shared_legend(figure, [by_year])
    return figure


def gear_selection(analysis: Analysis) -> Figure:
    """Each compartment's share of the fish, and what the gear keeps, with 95% limits."""
    groups = _table(analysis, "observed").groupby("compartment", sort=False)
    curve = _table(analysis, "curve")
    with panels(analysis, groups.ngroups + 1, columns=4, height=2.7) as (figure, (*axes, retention)):
        for panel, (name, rows) in zip(axes, groups, strict=True):
            record(panel, rows)
            panel.plot(rows["length"], rows["share"], "o", color=INK, ms=3, label="Observed")
            panel.plot(rows["length"], rows["expected"], color=BLUE, label="Expected")
            panel.set(title=words(name), ylabel="Share of the fish")
        record(retention, curve)
        if "lower" in curve:
            retention.fill_between(
                curve["length"], curve["lower"], curve["upper"], color=BLUE, alpha=0.25, lw=0
            )
        retention.plot(curve["length"], curve["retention"], color=BLUE)
        retention.set(title="Retention", ylabel="Share kept", xlim=axes[0].get_xlim())
        for panel in (*axes, retention):
            panel.set(xlabel=f"Length ({_unit(analysis, 'length')})", ylim=(-0.03, 1.03))
        shared_legend(figure, axes)
    return figure


def maps(analysis: Analysis) -> Figure:
    """The expected catch rate in each month of the last year, for an average vessel."""
    rows = _table(analysis, "map")
    names = analysis.model.settings["position"]
    months = rows.groupby(rows.get("month", np.zeros(len(rows))))
    top = rows["expected"].max()
    norm = LogNorm(max(rows["expected"].min(), top / 1000) * 0.999, top)
    with panels(analysis, months.ngroups, columns=4, height=2.2 if "month" in rows else 5) as (figure, axes):
        record(figure, rows)
        for panel, (month, cells) in zip(axes, months, strict=True):
            if cells["x"].nunique() * cells["y"].nunique() < 20 * len(cells):
                wide = cells.pivot_table("expected", "y", "x")
                shown: Collection = panel.pcolormesh(wide.columns, wide.index, wide, norm=norm)
            else:
                shown = panel.scatter(cells["x"], cells["y"], c=cells["expected"], s=6, norm=norm)
            panel.set(title=f"Month {month:g}" if "month" in rows else "", aspect="equal")
            panel.locator_params(nbins=3)
        axes[-1].set_xlabel(names[0])
        axes[0].set_ylabel(names[1])
        figure.colorbar(
            shown,
            ax=axes,
            label=f"Expected {analysis.model.settings['response']}",
            format="{x:,g}",
            shrink=0.7,
        )
    return figure


def yearly_index(analysis: Analysis) -> Figure:
    """The standardised catch rate by year, with 95% intervals."""
    rows = _table(analysis, "index")
    with panels(analysis, 1, columns=1, height=2.4) as (figure, (panel,)):
        record(figure, rows)
        factor = np.exp(1.96 * rows["log_sd"])
        panel.vlines(rows["year"], rows["value"] / factor, rows["value"] * factor, color=GREY)
        panel.plot(rows["year"], rows["value"], "o-", color=BLUE)
        panel.set(ylabel=f"Mean {analysis.model.settings['response']}", ylim=(0, None))
        year_axis(panel.xaxis)
    return figure


_PLOTS = {
    "rcrit": rcrit,
    "envelope": envelope,
    "fsd": fsd,
    "curve": gear_selection,
    "map": maps,
    "index": yearly_index,
}
_TITLES = {
    "rcrit": "Rcrit",
    "dcac": "DCAC",
    "fsd": "FSD rule",
    "models": "Candidates",
    "map": "Maps",
    "curve": "Selection",
}


def _legend(analysis: Analysis) -> list[str]:
    line = "Limits are 95%. A dash is a value that does not exist, or was not estimated."
    if "curve" in analysis.tables:
        return [f"{line} Lengths are in {_unit(analysis, 'length')}."]
    if "map" in analysis.tables:
        return [line]
    return [f"{line} Catches and biomass are in {_unit(analysis)}."]


def analysis_html(analysis: Analysis) -> str:
    sections = {
        "": [notes(analysis.model.notes), {"title": "Verdict", "verdict": analysis.verdict}],
        "Main results": [table(analysis.quantities), notes(_legend(analysis))],
    }
    for name, rows in analysis.tables.items():
        if name in ("observed", "draws", "fsd_grid"):
            continue
        if len(rows) <= _MAX_ROWS:
            shown = [table(rows.set_index(rows.columns[0]))]
        else:
            shown = [notes([f"The {len(rows):,} rows are in {name}.csv."])]
        sections[_TITLES.get(name, words(name))] = (
            [picture(_PLOTS[name], analysis), *shown] if name in _PLOTS else shown
        )
    return sheet_html(analysis.model.name, sections)
