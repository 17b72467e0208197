"""Ensembles, projections and their risks."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter1d

from scal.advice import mixture
from scal.advice.ensemble import Ensemble
from scal.advice.member_distributions import marginals
from scal.advice.summaries import Projection, ReferencePoints
from scal.advice.table import DecisionTable
from scal.advice.words import as_heading, in_words, with_points_in_words
from scal.report.canvas import BLUE, GREY, INK, panels, record, require, shared_legend, step_name, year_axis
from scal.report.status_plots import draw_phase
from scal.spec.problems import InputError, Problem

FAN = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_MARKERS = "Ds^v<>pPX*"
_FILLS = ("none", "full", "left")


def draw_fan(
    panel: Any, years: Any, quantiles: np.ndarray, has_intervals: bool = True, **labels: str
) -> None:
    """From the quantiles `FAN`, by [year, chance]. `labels` are columns of the figure's data."""
    columns = {f"{100 * chance:g}%": own for chance, own in zip(FAN, quantiles.T, strict=True)}
    record(
        panel,
        pd.DataFrame(
            {
                **labels,
                "year": np.asarray(years),
                **(columns if has_intervals else {"value": quantiles[:, 3]}),
            }
        ),
    )
    for low, alpha in enumerate((0.13, 0.18, 0.25) if has_intervals else ()):
        label = f"{FAN[-1 - low] - FAN[low]:.0%}"
        panel.fill_between(years, *quantiles.T[[low, -1 - low]], color=BLUE, alpha=alpha, lw=0, label=label)
    panel.plot(years, quantiles[:, 3], color=INK, label="Median" if has_intervals else "Trajectory")
    year_axis(panel.xaxis)


def _label(ensemble: Ensemble, quantity: str) -> str:
    return f"{ensemble._with_biomass_name(as_heading(quantity))} ({ensemble._unit_of(quantity)})"


def fan(ensemble: Ensemble, quantity: str = "spawning_biomass") -> Figure:
    """The median and intervals by year. Of several runs: in their common years, with each one's median."""
    table = ensemble.quantiles(quantity, FAN)
    has_members = len(ensemble._weighted) > 1
    with panels(ensemble, 1 + has_members, columns=2, height=3.4) as (figure, axes):
        name = "Ensemble" if has_members else next(iter(ensemble._weighted))
        draw_fan(axes[0], table.index, table.to_numpy(), run=name)
        axes[0].legend(ncols=4, loc="lower left")
        if has_members:
            for name, member in ensemble._weighted.items():
                part = marginals(member, quantity)
                medians = np.ravel(mixture.quantiles([part], np.ones(1), [0.5]))
                axes[1].plot(part.years, medians, marker="o" if len(medians) == 1 else "", label=name)
                record(axes[1], pd.DataFrame({"year": part.years, "50%": medians, "run": name}))
            year_axis(axes[1].xaxis)
            axes[0].set_title("Ensemble")
            axes[1].set_title("Members")
            shared_legend(figure, axes[1:], most=3)
        for panel in axes:
            panel.set(ylabel=_label(ensemble, quantity), ylim=(0, None))
    return figure


def densities(ensemble: Ensemble, quantity: str = "spawning_biomass", year: int | None = None) -> Figure:
    """The distribution in one year. Of several runs: each one's density times its weight, and their sum."""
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
            panel.plot(middles, density, label=name if len(parts) > 1 else None)
            record(panel, pd.DataFrame({"run": name, "year": year, quantity: middles, "density": density}))
            total += density
        panel.fill_between(
            middles, total, color=GREY, alpha=0.4, linewidth=0, label="Ensemble" if len(parts) > 1 else None
        )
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
            years = [*past.columns, *future["year"].to_numpy()]
            draw_fan(panel, years, fanned.T, not ensemble_draws.deterministic, alternative=name)
            panel.axvline(projection.first_year, color=GREY, linestyle=":")
            panel.set_title(with_points_in_words(name))
        top = max(panel.get_ylim()[1] for panel in axes)
        for panel in axes:
            panel.set_ylim(0, top)
        figure.supylabel(_label(projection.ensemble, quantity), fontsize=10)
        shared_legend(figure, axes)
    return figure


def risk_curves(table: DecisionTable) -> Figure:
    """Each risk against the first year's catch. Lines join constant catches; others have a symbol each."""
    groups: dict[str, list[str]] = {}
    for name in table.filter(regex="^p_"):
        groups.setdefault(table._headings[name][0], []).append(name)
    if not groups:
        raise InputError(Problem("plot", "this table has no risks", "Use another layout."))
    catches = table.projection.draws["catch"].sel(year=slice(table.projection.first_year, None))
    is_short = table.projection.draws["is_short"].sel(year=catches["year"]) > 0
    # A constant catch is still one where the stock cannot supply it, so those years are passed over.
    supplied = catches.where(~is_short | (is_short | catches.isnull()).all(["draw", "year"]))
    spread = supplied.max(["draw", "year"]) - supplied.min(["draw", "year"])
    rows = pd.DataFrame(table).assign(is_constant=spread <= 2e-3 * catches.max()).sort_values("catch")
    joined, alone = rows[rows["is_constant"]], rows[~rows["is_constant"]]
    symbols: list[dict[str, Any]] = [
        {"marker": marker, "fillstyle": fill, "ms": 5, "ls": ""} for fill in _FILLS for marker in _MARKERS
    ]
    remarks = is_short.any(["draw", "year"]).to_series().map({True: " (with a shortfall)", False: ""})
    with panels(table.projection.ensemble, len(groups), columns=2) as (figure, axes):
        record(figure, rows.reset_index())
        for panel, (title, names) in zip(axes, groups.items(), strict=True):
            for name in names:
                label = " ".join(table._headings[name][1:])
                (line,) = panel.plot(joined["catch"], 100 * joined[name], marker="o", ms=3, label=label)
                for catch, chance, symbol in zip(alone["catch"], alone[name], itertools.cycle(symbols)):
                    panel.plot(catch, 100 * chance, color=line.get_color(), **symbol)
            panel.set(title=title, xlabel=" ".join(table._headings["catch"][1:]), ylabel="Times out of 100")
            panel.set(ylim=(-2, 106 + 9 * len(names)), yticks=range(0, 101, 25))
            if table.projection._ensemble_draws.deterministic:
                panel.set(ylabel="On one trajectory", yticks=(0, 100), yticklabels=("no", "yes"))
            panel.xaxis.set_major_formatter("{x:,.10g}")
            panel.legend(loc="upper left", fontsize=8, labelspacing=0.25, borderpad=0)
        if len(alone):
            keys = [
                Line2D([], [], color=INK, **symbol)
                for symbol, _ in zip(itertools.cycle(symbols), alone.index)
            ]
            labels = [with_points_in_words(name) + remarks[name] for name in alone.index]
            columns = max(1, 130 // (8 + max(map(len, labels))))
            figure.legend(keys, labels, loc="outside upper left", ncols=columns, fontsize=8.5)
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
    labels = [
        points.ensemble._with_biomass_name(f"{subject} over {in_words(name)}")
        for subject, name in (("Spawning biomass", biomass), ("F", f))
    ]
    with panels(points.ensemble, 1, columns=1, height=4.2) as (figure, (panel,)):
        record(figure, pd.DataFrame({"year": years, **dict(zip(labels, path, strict=True))}))
        if not ensemble_draws.deterministic:
            panel.plot(x[shown, -1], y[shown, -1], ".", color=GREY, ms=3, label=f"Draws for {years[-1]}")
        draw_phase(panel, years, path[0], path[1], step_name(points.ensemble).capitalize())
        panel.set(xlabel=labels[0], ylabel=labels[1])
        shared_legend(figure, [panel])
    return figure


def status_series(points: ReferencePoints, *quantities: str) -> Figure:
    """Dynamic B0, and biomass and fishing over their reference points, with medians and intervals."""
    draws = points.draws
    known = [str(name) for name, own in draws.data_vars.items() if "year" in own.dims and own.notnull().all()]
    if not quantities:
        kinds = {"spawning_biomass": ("biomass_target", "depletion_40"), "f": ("spr_target", "spr_40")}
        usual = ["dynamic_b0", "spawning_biomass_over_dynamic_b0"]
        for kind, targets in kinds.items():
            usual += [name for own in targets if (name := f"{kind}_over_{own}") in known][:1]
        usual += ["spawning_biomass_over_msy", "f_over_msy", "spr_ratio"]
        quantities = tuple(name for name in usual if name in known)
    for quantity in quantities:
        require("series", quantity, known)
    ensemble, weights = points.ensemble, points._ensemble_draws.weights
    with panels(ensemble, len(quantities), columns=2, height=2.4) as (figure, axes):
        for panel, quantity in zip(axes, quantities, strict=True):
            fanned = np.quantile(
                draws[quantity].to_numpy(), FAN, axis=0, weights=weights, method="inverted_cdf"
            )
            draw_fan(
                panel, draws["year"], fanned.T, not points._ensemble_draws.deterministic, series=quantity
            )
            is_ratio = "_over_" in quantity or quantity == "spr_ratio"
            if is_ratio:
                panel.axhline(1, color=INK, linestyle="--", lw=0.8)
            unit = (
                "Ratio" if is_ratio else ensemble._unit_of(quantity.replace("dynamic_b0", "spawning_biomass"))
            )
            panel.set(title=ensemble._with_biomass_name(as_heading(quantity)), ylabel=unit, ylim=(0, None))
        shared_legend(figure, axes)
    return figure
