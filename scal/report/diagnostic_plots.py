"""The diagnostics of a fit. Each plot takes the result of `scal.diagnose`, or a run that has one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from scal.report.bubbles import bubbles
from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SIMULATED,
    age_label,
    calendar_of,
    panels,
    record,
    require,
    residual_bars,
    shared_legend,
    step_name,
    time_label,
    unit_of,
    words,
    year_axis,
)
from scal.report.stock_plots import f_title
from scal.results.diagnostics import Diagnostics
from scal.results.result import Fit, Posterior, biomass_name, fit_of
from scal.spec.layouts import NUMBERS_AT_AGE

Diagnosed = Diagnostics | Fit | Posterior
_MAX_COMPONENTS = 7
_SUMMARIES = {
    "index": "Log index",
    NUMBERS_AT_AGE: "Mean log numbers",
    "lengths": "Mean length bin",
    "ages": "Mean age bin",
    "patterns": "Mean pattern number",
    "tag_recaptures": "Recaptures",
}
_TAG_BINS = {"tag_recaptures.totals": "Period at liberty", "tag_recaptures.fleets": "Fishery number"}


def table_of(result: Diagnosed, name: str) -> tuple[Fit, pd.DataFrame]:
    diagnostics = result if isinstance(result, Diagnostics) else result.diagnostics
    require("diagnostic table", name, list(diagnostics.tables) if diagnostics else [])
    assert diagnostics
    return fit_of(diagnostics.run), diagnostics.tables[name]


def dated(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """With `date`: the year, or the middle of its season."""
    middle = (table["season"] - 1).map(calendar_of(fit).middle) if "season" in table else 0
    return table.assign(date=table["year"] + middle)


def by_series(fit: Fit, table: pd.DataFrame, draw: Callable[[Axes, pd.DataFrame], None]) -> Figure:
    """A panel for each series, with its rows' `date` along the bottom."""
    groups = dated(fit, table).groupby("series", sort=False)
    with panels(fit, groups.ngroups, columns=3, height=2.1) as (figure, axes):
        for panel, (name, rows) in zip(axes, groups, strict=True):
            record(panel, rows)
            draw(panel, rows)
            panel.set(title=name, ylabel=panel.get_ylabel() or _SUMMARIES.get(name.partition(".")[0], "Mean"))
            year_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure


def _compared(fit: Fit, table: pd.DataFrame, key: str, colours: np.ndarray | None = None) -> Figure:
    """Each run's series, the first in black, on the base run's 95% interval."""
    names = sorted(table["quantity"].unique(), reverse=True)
    names = [name for name in names if "." not in name] + sorted(name for name in names if "." in name)
    quantities = table.set_index("quantity").loc[names].reset_index().groupby("quantity", sort=False)
    with panels(fit, quantities.ngroups, columns=2 if quantities.ngroups == 4 else 3) as (figure, axes):
        for panel, (quantity, rows) in zip(axes, quantities, strict=True):
            record(panel, rows)
            base = fit.series[
                (fit.series["quantity"] == quantity) & (fit.series["year"] >= rows["year"].min())
            ]
            panel.fill_between(
                base["year"], base["lower"], base["upper"], color=GREY, alpha=0.35, linewidth=0
            )
            for number, (name, run) in enumerate(rows.groupby(key, sort=False)):
                style: dict[str, Any] = {"marker": "o", "markevery": [-1], "ms": 3, "lw": 1.1}
                if number == 0:
                    style |= {"color": INK, "zorder": 3}
                elif colours is not None:
                    style["color"] = colours[number]
                panel.plot(run["year"], run["estimate"], label=name, **style)
            top = min(panel.get_ylim()[1], 2 * rows.groupby("year")["estimate"].median().max())
            title = f_title(fit) if quantity == "reference_f" else words(quantity)
            panel.set(title=title, ylabel=unit_of(fit, quantity), ylim=(0, top or None))
            year_axis(panel.xaxis)
        shared_legend(figure, axes, most=max(1, 110 // (6 + table[key].str.len().max())))
    return figure


def retrospective(result: Diagnosed) -> Figure:
    """The model with its last years peeled off, on the full model's 95% interval."""
    fit, table = table_of(result, "retrospective")
    last = table.groupby("peel")["year"].transform("max")
    table = table.assign(ending="To " + last.astype(str))[table["year"] > last.max() - 30]
    return _compared(
        fit, table, "ending", mpl.colormaps["viridis"](np.linspace(0, 0.9, table["peel"].nunique()))
    )


def hindcast(result: Diagnosed) -> Figure:
    """What each peel predicts for the next year, beside the observation and the one before it."""
    fit, table = table_of(result, "hindcast")
    previous = "The previous observation" + (" of that season" if "season" in table else "")
    if "age" in table:
        table = table.sort_values(["series", "age"], kind="stable")
        names = table["series"].str.removeprefix(f"{NUMBERS_AT_AGE}.") + table["age"].map(", age {:g}".format)
        table = table.assign(series=names.where(table["age"].notna(), table["series"]))

    def draw(panel: Axes, rows: pd.DataFrame) -> None:
        rows = rows.sort_values("date")
        for column, style, colour, label in (
            ("observed", "o-", INK, "Observed"),
            ("expected", "s", BLUE, f"Predicted a {step_name(fit)} before"),
            ("naive", "x", ORANGE, previous),
        ):
            panel.plot(rows["date"], rows[column], style, color=colour, ms=4, lw=0.7, label=label)
        panel.set_xlim(rows["date"].min() - 1, rows["date"].max() + 1)
        if rows["table"].iloc[0] == NUMBERS_AT_AGE:
            panel.set_ylabel("Log index")

    return by_series(fit, table, draw)


def jitter(result: Diagnosed) -> Figure:
    """Where each jittered start ends: its objective above the fit's, and its final biomass."""
    fit, table = table_of(result, "jitter")
    name = biomass_name(fit.model)
    with panels(fit, 2, columns=2, height=2.2) as (figure, (objective, biomass)):
        record(figure, table)
        for is_converged, rows in table.groupby("converged"):
            style: dict[str, Any] = (
                {"color": BLUE, "label": "Converged"}
                if is_converged
                else {"color": RED, "label": "Not converged"}
            )
            objective.plot(rows["start"], rows["objective_change"].round(4), "o", ms=4, **style)
            biomass.plot(rows["start"], rows[f"final_{name}"], "o", ms=4, **style)
        objective.set(title="Objective, less the fit's", xlabel="Start")
        objective.set_ylim(min(objective.get_ylim()[0], -1), max(objective.get_ylim()[1], 1))
        biomass.set(title=words(f"final_{name}"), xlabel="Start", ylabel=unit_of(fit, name))
        biomass.set_ylim(0, 1.2 * table[f"final_{name}"].max())
        for panel in (objective, biomass):
            year_axis(panel.xaxis)
        shared_legend(figure, [objective])
    return figure


def profile(result: Diagnosed) -> Figure:
    """The objective above its least, by kind of data and by series, and final biomass."""
    fit, table = table_of(result, "profile")
    parameters = table.groupby("parameter", sort=False)
    name = biomass_name(fit.model)
    with panels(fit, 3 * parameters.ngroups, columns=3, height=3.6) as (figure, axes):
        for number, (parameter, rows) in enumerate(parameters):
            wide = rows.pivot(index="value", columns="component", values="change")
            total = wide["total"]
            parts = wide.drop(columns="total")
            kinds = parts.T.groupby(parts.columns.str.split(".").str[0]).sum().T
            by_kind, by_part, biomass = axes[3 * number : 3 * number + 3]
            record(by_kind, rows)
            for panel, terms, title in ((by_kind, kinds, "By kind"), (by_part, parts, "By series")):
                terms = terms - terms.min()
                panel.plot(total - total.min(), color=INK, linewidth=2, label="Total")
                for term in terms.max().nlargest(_MAX_COMPONENTS).loc[lambda height: height > 0.05].index:
                    panel.plot(terms[term], label=term)
                panel.set(
                    title=title,
                    ylabel="Change in the objective",
                    ylim=(0, 1.7 * max(np.ptp(total), terms.max().max())),
                )
                panel.legend(fontsize=7.5, labelspacing=0.15, loc="upper center")
            biomass.plot(rows.groupby("value")[f"final_{name}"].first(), color=INK)
            biomass.set(title=words(f"final_{name}"), ylabel=unit_of(fit, name))
            for panel in (by_kind, by_part, biomass):
                panel.set_xlabel(parameter, fontsize=8)
                panel.xaxis.set_major_locator(mpl.ticker.MaxNLocator(3))
                panel.xaxis.set_major_formatter("{x:,.10g}")
    return figure


def leave_out(result: Diagnosed) -> Figure:
    """The model without each fleet's series of each kind, or the tags, on the full model's 95% interval."""
    fit, table = table_of(result, "leave_out")
    return _compared(
        fit, table.assign(run="Without " + table["left_out"]).replace("Without none", "All data"), "run"
    )


def sensitivity(result: Diagnosed) -> Figure:
    """The model under other settings, on the base run's 95% interval."""
    return _compared(*table_of(result, "sensitivity_series"), "run")


def self_test(result: Diagnosed) -> Figure:
    """The error of the biomass estimated from each SIMULATED data set."""
    fit, table = table_of(result, "self_test")
    errors = (
        100
        * (table["estimate"] / table["true"] - 1)
        .set_axis(pd.MultiIndex.from_frame(table[["year", "replicate"]]))
        .unstack()
    )
    with panels(fit, 1, columns=1, height=2.6) as (figure, (panel,)):
        record(figure, table.assign(warning=SIMULATED))
        panel.plot(errors.iloc[:, :100], "-", color=BLUE, alpha=0.2, linewidth=0.7)
        panel.plot(errors.median(axis=1), "-", color=INK, label="Median")
        panel.axhline(0, color=RED, linestyle="--", label="Truth")
        panel.set(title=f"{words(biomass_name(fit.model))}, refitted to simulated data", ylabel="Error (%)")
        year_axis(panel.xaxis)
        shared_legend(figure, [panel])
    return figure


def runs_test(result: Diagnosed) -> Figure:
    """Each series' residuals through time: of the index, all ages, the mean bin, or all recaptures.

    Long runs of one sign are a misfit.
    """
    fit, table = table_of(result, "yearly_residuals")

    def draw(panel: Axes, rows: pd.DataFrame) -> None:
        width = min(calendar_of(fit).shares) if rows["year"].duplicated().any() else 1.0
        residual_bars(panel, rows["date"], rows["residual"], 0.8 * width)
        panel.axhline(0, color=GREY)
        panel.set(ylabel="SDs above expected", xlim=(rows["year"].min() - 1.5, rows["year"].max() + 1.5))

    return by_series(fit, table, draw)


def one_step(result: Diagnosed) -> Figure:
    """One-step-ahead residuals against the standard normal's quantiles, and their mean by bin or year."""
    fit, table = table_of(result, "one_step_residuals")
    groups = dated(fit, table).groupby("series", sort=False)
    with panels(fit, 2 * groups.ngroups, columns=4, height=1.9) as (figure, axes):
        for quantiles, means, (name, rows) in zip(axes[::2], axes[1::2], groups, strict=True):
            record(quantiles, rows)
            quantiles.plot(
                ndtri((np.arange(len(rows)) + 0.5) / len(rows)), np.sort(rows["residual"]), ".", ms=3
            )
            quantiles.axline((0, 0), slope=1, color=GREY, zorder=0)
            quantiles.set(xlabel="Normal quantile", ylabel="Residual")
            quantiles.set_title(name, fontsize=9)
            axis = "bin" if rows["bin"].notna().any() else "date"
            by_bin = rows.groupby(axis)["residual"]
            means.errorbar(
                by_bin.mean().index, by_bin.mean(), 1.96 / np.sqrt(by_bin.size()), fmt=".", ms=3, lw=0.6
            )
            means.axhline(0, color=GREY, zorder=0)
            bins = age_label(fit) if name.startswith(f"{NUMBERS_AT_AGE}.") else _TAG_BINS.get(name, "Bin")
            means.set(xlabel=bins if axis == "bin" else time_label(fit), ylabel="Mean residual")
            means.xaxis.set_major_locator(mpl.ticker.MaxNLocator(3, integer=True, min_n_ticks=1))
    return figure


def one_step_by_age(result: Diagnosed) -> Figure:
    """One-step-ahead residuals of the numbers at age. The first that tell a state have none."""
    fit, table = table_of(result, "one_step_residuals")
    table = table[table["series"].str.startswith(f"{NUMBERS_AT_AGE}.")].rename(columns={"bin": "age"})
    require("plot of", "numbers at age", ["numbers at age"] * bool(len(table)))
    return bubbles(fit, list(table.groupby("series", sort=False)), "age", age_label(fit), columns=2)


def process_residuals(result: Diagnosed) -> Figure:
    """The standardised errors of the log numbers, and steps of log F, in one draw of the states."""
    fit, table = table_of(result, "process_residuals")
    is_of_numbers = table["series"].str.startswith("process_error.")
    numbers = table[is_of_numbers]
    series = [
        (
            f"Log numbers, {sex}" if sex != "combined" else "Log numbers",
            numbers[numbers["sex"].isin([sex, "combined"])],
        )
        for sex in fit.arrays["sex"].values
        if len(numbers)
    ]
    series += [
        (f"Steps of log F, {name.partition('.')[2]}", rows)
        for name, rows in table[~is_of_numbers].groupby("series", sort=False)
    ]
    return bubbles(fit, series, "age", age_label(fit), columns=2)
