"""The stock's status: the main series together, and F against biomass."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report import status
from scal.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    colour_bar,
    panels,
    record,
    require,
    shared_legend,
    step_name,
    units,
    words,
    year_axis,
)
from scal.report.fleet_plots import draw_stack
from scal.report.stock_plots import draw_series
from scal.results.result import Fit, Posterior, biomass_name


def summary(result: Fit | Posterior) -> Figure:
    """Removals, the stock and its fishing by year, with the reference points."""
    has_ages = result.model._spec.settings.has_ages
    shown = ["recruits" if has_ages else "depletion", status.f_name(result), biomass_name(result.model)]
    with panels(result, 4, columns=2, height=2.5) as (figure, (removals, *axes)):
        parts = {"landings": "Landings", "dead_discards": "Dead discards"}
        rows = result.series[result.series["quantity"].isin(parts)]
        record(removals, rows)
        by_year = rows.pivot(index="year", columns="quantity", values="estimate").filter(list(parts))
        by_year = by_year.loc[:, by_year.any() | (by_year.columns == "landings")].rename(columns=parts)
        draw_stack(removals, by_year, [BLUE, ORANGE])
        removals.set(title=" and ".join(by_year).capitalize(), ylabel=f"Biomass ({units(result)['biomass']})")
        if by_year.shape[1] > 1:
            removals.legend()
        for panel, quantity in zip(axes, shown, strict=True):
            draw_series(panel, result, quantity, with_optimum=False)
        shared_legend(figure, axes)
    return figure


def status_pairs(result: Fit | Posterior) -> dict[str, tuple[status.Level, status.Level]]:
    """The levels of biomass and of F for each phase plot, by its title."""
    biomass, f = (status.levels(result, name) for name in (biomass_name(result.model), status.f_name(result)))
    pairs = {}
    for title, is_msy in (("Against the targets", False), ("Against MSY", True)):
        x, y = (
            [own for own in side if own.point != status.LIMIT and (own.point == "msy") == is_msy]
            for side in (biomass, f)
        )
        if x and y:
            pairs[title] = x[0], y[0]
    return pairs


def draw_phase(panel: Axes, years: Any, x: np.ndarray, y: np.ndarray, time_name: str = "Year") -> None:
    """A path of F over its reference point against biomass over its own, on the Kobe plot's quadrants."""
    panel.plot(x, y, "-", color=GREY, linewidth=0.8)
    dots = panel.scatter(x, y, c=years, cmap="viridis", s=20, zorder=3)
    panel.plot(x[-1], y[-1], "o", color=RED, mec=INK, ms=8, zorder=4, label=f"{time_name} {years[-1]}")
    year_axis(colour_bar(panel, dots))
    right, top = max(panel.get_xlim()[1], 1.5), max(panel.get_ylim()[1], 1.5)
    panel.fill_between([1, right], 0, 1, color=GREEN, alpha=0.1, lw=0, zorder=0)
    panel.fill_between([0, 1], 1, top, color=RED, alpha=0.1, lw=0, zorder=0)
    for line in (panel.axhline, panel.axvline):
        line(1, color=INK, linestyle="--", lw=0.8)
    panel.set(xlim=(0, right), ylim=(0, top))


def stock_status(result: Fit | Posterior) -> Figure:
    """The phase plot: F against biomass in each year, each over its reference point."""
    pairs = status_pairs(result)
    require("plot of", "status against a target or MSY", ["status against a target or MSY"] * bool(pairs))
    stock = biomass_name(result.model)
    limits = [own for own in status.levels(result, stock) if own.point == status.LIMIT]
    with panels(result, len(pairs), columns=2, height=4.0) as (figure, axes):
        for panel, (title, (of_biomass, of_f)) in zip(axes, pairs.items(), strict=True):
            y = status.ratio(result, status.f_name(result), of_f)
            x = status.ratio(result, stock, of_biomass).loc[y.index]
            labels = f"{words(stock)} over {of_biomass.words}", f"F over {of_f.words}"
            record(panel, pd.concat(dict(zip(labels, (x, y), strict=True)), names=["ratio"]).reset_index())
            across, up = x.iloc[-1], y.iloc[-1]
            if across["sd"] > 0:
                panel.plot(
                    across[["lower", "upper"]], [up["estimate"]] * 2, "-", color=RED, label="95% intervals"
                )
                panel.plot([across["estimate"]] * 2, up[["lower", "upper"]], "-", color=RED)
            for limit in limits:
                panel.axvline(
                    limit.value(result) / of_biomass.value(result), color=RED, ls="-.", lw=1, label="Limit"
                )
            draw_phase(
                panel,
                y.index,
                x["estimate"].to_numpy(),
                y["estimate"].to_numpy(),
                step_name(result).capitalize(),
            )
            panel.set(title=title, xlabel=labels[0], ylabel=labels[1])
        shared_legend(figure, axes)
    return figure
