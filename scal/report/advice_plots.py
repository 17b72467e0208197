"""Ensembles, projections and their risks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from scal.advice import mixture
from scal.advice.ensemble import Ensemble
from scal.advice.member_distributions import marginals
from scal.advice.summaries import Projection, ReferencePoints
from scal.advice.table import DecisionTable
from scal.report.canvas import BLUE, GREEN, GREY, INK, RED, panels, require, shared_legend, words, year_axis
from scal.spec.problems import InputError, Problem

FAN = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def draw_fan(panel: Any, years: Any, quantiles: np.ndarray, has_intervals: bool = True) -> None:
    """From the quantiles `FAN`, by [year, chance]."""
    for low, alpha in enumerate((0.13, 0.18, 0.25) if has_intervals else ()):
        label = f"{FAN[-1 - low] - FAN[low]:.0%}"
        panel.fill_between(years, *quantiles.T[[low, -1 - low]], color=BLUE, alpha=alpha, lw=0, label=label)
    panel.plot(years, quantiles[:, 3], color=INK, label="Median" if has_intervals else "Trajectory")
    year_axis(panel.xaxis)


def _label(ensemble: Ensemble, quantity: str) -> str:
    return f"{ensemble._with_biomass_name(words(quantity))} ({ensemble._unit_of(quantity)})"


def fan(ensemble: Ensemble, quantity: str = "spawning_biomass") -> Figure:
    """The ensemble's median and intervals in the years that all members have, and each one's median."""
    table = ensemble.quantiles(quantity, FAN)
    with panels(ensemble, 2, columns=2, height=3.4) as (figure, (mixed, by_member)):
        draw_fan(mixed, table.index, table.to_numpy())
        mixed.legend(ncols=4, loc="lower left")
        for name, member in ensemble._weighted.items():
            part = marginals(member, quantity)
            medians = mixture.quantiles([part], np.ones(1), [0.5])
            by_member.plot(part.years, medians, marker="o" if len(medians) == 1 else "", label=name)
        year_axis(by_member.xaxis)
        for panel, title in ((mixed, "Ensemble"), (by_member, "Members")):
            panel.set(title=title, ylabel=_label(ensemble, quantity), ylim=(0, None))
        shared_legend(figure, [by_member], most=3)
    return figure


def densities(ensemble: Ensemble, quantity: str = "spawning_biomass", year: int | None = None) -> Figure:
    """Each member's density times its weight, and their sum."""
    parts, weights = ensemble._parts(quantity)
    year = parts[0].years[-1] if year is None else year
    require("common year", str(year), [str(common) for common in parts[0].years])
    row = parts[0].years.get_loc(year)
    ends = ensemble.quantiles(quantity, (0.001, 0.999)).loc[year]
    margin = 0.1 * (ends.max() - ends.min()) + 1e-9 * abs(ends.max())
    edges = np.linspace(ends.min() - margin, ends.max() + margin, 401)
    middles = (edges[1:] + edges[:-1]) / 2
    total = np.zeros(400)
    with panels(ensemble, 1, columns=1) as (figure, (panel,)):
        for name, part, weight in zip(ensemble._weighted, parts, weights, strict=True):
            smoothing = max(np.nan_to_num(0.15 * part.sd[row] / (edges[1] - edges[0])), 1.0)
            density = weight * gaussian_filter1d(np.diff(part.cdf(row, edges)) / np.diff(edges), smoothing)
            panel.plot(middles, density, label=name)
            total += density
        panel.fill_between(middles, total, color=GREY, alpha=0.4, linewidth=0, label="Ensemble")
        panel.set(
            xlabel=f"{_label(ensemble, quantity)} in {year}", ylabel="Density", yticks=[], ylim=(0, None)
        )
        panel.xaxis.set_major_formatter("{x:,.10g}")
        shared_legend(figure, [panel], most=3)
    return figure


def projections(result: Projection | DecisionTable, quantity: str = "spawning_biomass") -> Figure:
    """Each alternative's median and intervals, after the last years of the assessment."""
    projection = result.projection if isinstance(result, DecisionTable) else result
    ensemble_draws = projection._ensemble_draws
    draws = projection.draws
    require("projected quantity", quantity, [str(name) for name in draws.data_vars])
    past = ensemble_draws.past(quantity, most_years=max(8, draws.sizes["year"]))
    future = draws[quantity].dropna("year")
    names = list(draws["alternative"].to_numpy())
    with panels(projection.ensemble, len(names), columns=3, height=2.2) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            values = np.column_stack([past, future.sel(alternative=name)])
            fanned = np.quantile(values, FAN, axis=0, weights=ensemble_draws.weights, method="inverted_cdf")
            draw_fan(
                panel, [*past.columns, *future["year"].to_numpy()], fanned.T, not ensemble_draws.deterministic
            )
            panel.axvline(projection.first_year, color=GREY, linestyle=":")
            panel.set_title(name)
        top = max(panel.get_ylim()[1] for panel in axes)
        for panel in axes:
            panel.set_ylim(0, top)
        figure.supylabel(_label(projection.ensemble, quantity), fontsize=10)
        shared_legend(figure, axes)
    return figure


def risk_curves(table: DecisionTable) -> Figure:
    """Each risk against the first year's catch.

    Lines join constant catches; other alternatives stand alone.
    """
    groups: dict[str, list[str]] = {}
    for name in table.filter(regex="^p_"):
        groups.setdefault(table._headings[name][0], []).append(name)
    if not groups:
        raise InputError(Problem("plot", "this table has no risks", "Use another layout."))
    catches = table.projection.draws["catch"].sel(year=slice(table.projection.first_year, None))
    spread = catches.max(["draw", "year"]) - catches.min(["draw", "year"])
    rows = pd.DataFrame(table).assign(is_constant=spread <= 2e-3 * catches.max()).sort_values("catch")
    with panels(table.projection.ensemble, len(groups), columns=2) as (figure, axes):
        for panel, (title, names) in zip(axes, groups.items(), strict=True):
            for name in names:
                label = " ".join(table._headings[name][1:])
                joined = rows[rows["is_constant"]]
                alone = rows[~rows["is_constant"]]
                (line,) = panel.plot(joined["catch"], 100 * joined[name], marker="o", ms=3, label=label)
                panel.plot(alone["catch"], 100 * alone[name], "D", color=line.get_color(), mfc="none", ms=4)
            panel.set(title=title, xlabel=" ".join(table._headings["catch"][1:]), ylabel="Times out of 100")
            panel.set(ylim=(-2, 106 + 9 * len(names)), yticks=range(0, 101, 25))
            if table.projection._ensemble_draws.deterministic:
                panel.set(ylabel="On one trajectory", yticks=(0, 100), yticklabels=("no", "yes"))
            panel.xaxis.set_major_formatter("{x:,.10g}")
            panel.legend(loc="upper left", fontsize=8, labelspacing=0.25, borderpad=0)
    return figure


def phase(points: ReferencePoints, biomass: str | None = None, f: str | None = None) -> Figure:
    """Median F against median spawning biomass, each over its reference point, with the last year's draws."""
    ensemble_draws = points._ensemble_draws
    draws = points.draws
    usual = "spr_40" if ensemble_draws.msy_notes() else "msy"
    biomass = biomass or ("spawning_biomass_msy" if usual == "msy" else "reference_spawning_biomass")
    f = f or f"f_{usual}"
    years = draws["year"].to_numpy()
    x, y = (
        draws[quantity].to_numpy() / ensemble_draws.point(name)[:, None]
        for quantity, name in (("spawning_biomass", biomass), ("reference_f", f))
    )
    path = [mixture.summarised(values, ensemble_draws.weights)["estimate"].to_numpy() for values in (x, y)]
    shown = np.random.default_rng(0).choice(len(x), 400, p=ensemble_draws.weights)
    with panels(points.ensemble, 1, columns=1, height=4.2) as (figure, (panel,)):
        panel.plot(x[shown, -1], y[shown, -1], ".", color=GREY, ms=3, label=f"Draws for {years[-1]}")
        panel.plot(*path, color=GREY, linewidth=0.8)
        dots = panel.scatter(path[0], path[1], c=years, cmap="viridis", s=20, zorder=3)
        panel.plot(path[0][-1], path[1][-1], "o", color=RED, zorder=4, label=f"Median in {years[-1]}")
        year_axis(figure.colorbar(dots, label="Year").ax.yaxis)
        panel.axhline(1, color=GREEN, linestyle="--")
        panel.axvline(1, color=GREEN, linestyle="--")
        panel.set(
            xlabel=points.ensemble._with_biomass_name(f"Spawning biomass over {biomass}"),
            ylabel=f"F over {f}",
            xlim=(0, None),
            ylim=(0, None),
        )
        shared_legend(figure, [panel])
    return figure
