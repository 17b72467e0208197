"""Catches and surveys in numbers at age, and F, catchability and process errors by age, at the optimum."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from scal.report.bubbles import bubbles
from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    age_label,
    colour_bar,
    colours,
    f_unit,
    panels,
    record,
    require,
    residual_bars,
    shared_legend,
    side_legend,
    units,
    year_axis,
)
from scal.report.observed import by_panel, observations
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.age_groups import ages_in, group_name
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.model import Spec
from scal.spec.state_entries import recruits_walk

_ONE_DECADE = 10.0
_LEAST_COHORTS = 5  # for a correlation
_MOST_LINES = 15  # in a panel of F at age


def state_labels(spec: Spec) -> list[str]:
    """There are hundreds, which these plots show better than a list of parameters does."""
    return [label for entry in spec.entries if entry.is_state for label in entry.labels]


def numbers_at_age(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Each age's observed numbers and the model's line, on a log scale. A 0 is no observation."""
    spec = result.model._spec
    cells = [
        (title, age, rows.sort_values("date", kind="stable"))
        for title, of_fleet in by_panel(observations(result, NUMBERS_AT_AGE, fleet), by_season=False)
        for age, rows in of_fleet.groupby("age")
    ]
    columns = 3 if len(cells) in (5, 6, 9) else 4
    with panels(result, len(cells), columns, height=1.8) as (figure, axes):
        for panel, (title, age, rows) in zip(axes, cells, strict=True):
            record(panel, rows)
            used = rows[rows["used"]]
            panel.plot(used["date"], used["observed"], "o", color=INK, ms=2.5, label="Observed")
            if len(unused := rows[~rows["used"] & (rows["observed"] > 0)]):
                style: dict[str, Any] = {"color": GREY, "mfc": "none", "ms": 3, "label": "Not fitted"}
                panel.plot(unused["date"], unused["observed"], "o", **style)
            expected = rows["expected"].where(rows["expected"] > 1e-20)  # a closed fishery has none
            panel.plot(rows["date"], expected, ".-", color=BLUE, ms=1.5, lw=1.1, label="Expected")
            name = rows["fleet"].iloc[0]
            is_catch = name in spec.settings.fisheries
            panel.set(yscale="log", ylabel=f"Catch ({units(result)['numbers']})" if is_catch else "Index")
            panel.set_title(f"{title}, age {age:g}{'+' * _is_plus_group(result, name, age)}", fontsize=9)
            low, high = panel.get_ylim()
            subs = (1.0,) if high / low > _ONE_DECADE**2 else (1.0, 2.0, 5.0)
            panel.yaxis.set_major_locator(LogLocator(subs=subs))
            panel.yaxis.set_major_formatter("{x:,.10g}")
            panel.yaxis.set_minor_formatter(NullFormatter())
            year_axis(panel.xaxis, most=3)
        for number, panel in enumerate(axes):
            if number % columns and cells[number][0] == cells[number - 1][0]:
                panel.set_ylabel("")
        shared_legend(figure, axes)
    return figure


def _is_plus_group(result: Fit | Posterior, fleet: str, age: float) -> bool:
    spec = result.model._spec
    frame = spec.tables[NUMBERS_AT_AGE].frame
    rows = frame[(frame["fleet"] == fleet) & (frame["age"] == age)]
    return bool(age == spec.ages[-1] or ("plus_group" in rows and rows["plus_group"].all()))


def numbers_residuals(result: Fit | Posterior, fleet: str | None = None) -> Figure:
    """Residuals of the log numbers at age. Where there are states, judge the one-step residuals instead."""
    series = by_panel(observations(result, NUMBERS_AT_AGE, fleet))
    return bubbles(result, series, "age", age_label(result), columns=2)


def cohort_correlations(result: Fit | Posterior) -> pd.DataFrame:
    """By series and age: the correlation of its observed logs with those of the next age a year later."""
    found = []
    for title, rows in by_panel(observations(result, NUMBERS_AT_AGE)):
        fleet = rows["fleet"].iloc[0]
        rows = rows[rows["observed"] > 0]
        logs = np.log(rows.pivot_table("observed", "year", "age"))
        for age in (age for age in logs if age + 1 in logs and not _is_plus_group(result, fleet, age + 1)):
            pairs = pd.concat([logs[age], logs[age + 1].rename(lambda year: year - 1)], axis=1).dropna()
            if len(pairs) >= _LEAST_COHORTS:
                found.append((fleet, title, age, len(pairs), pairs.corr().iloc[0, 1]))
    return pd.DataFrame(found, columns=["fleet", "panel", "age", "cohorts", "correlation"])


def cohort_consistency(result: Fit | Posterior) -> Figure:
    """How well the data follow cohorts: the correlation of log numbers with the next age's a year later."""
    table = cohort_correlations(result)
    require("plot of", "cohorts", ["cohorts"] * bool(len(table)))
    with panels(result, 1, columns=1, height=2.3) as (figure, (panel,)):
        record(figure, table)
        for title, rows in table.groupby("panel", sort=False):
            panel.plot(rows["age"], rows["correlation"], marker="o", ms=4, label=title)
        panel.axhline(0, color=GREY, zorder=0)
        panel.set(xlabel=age_label(result, "The younger age"), ylabel="Correlation", ylim=(None, 1.05))
        panel.locator_params("x", integer=True)
        side_legend(panel)
    return figure


def f_at_age(result: Fit | Posterior) -> Figure:
    """Each fishery's F at age: its fully selected F times its selectivity. Ages with one F share a line."""
    fit = fit_of(result)
    require("plot of", "F at age", ["F at age"] * ("selectivity_at_age" in fit.arrays))
    estimates = fit.series.pivot(index="year", columns="quantity", values="estimate")
    years = fit.arrays["year"].values
    ages = fit.arrays["age"].values
    cells = [(name, sex) for name in fit.arrays["fishery"].values for sex in fit.arrays["sex"].values]
    with panels(result, len(cells), columns=2) as (figure, axes):
        for panel, (name, sex) in zip(axes, cells, strict=True):
            selectivity = fit.arrays["selectivity_at_age"].sel(fleet=name, sex=sex).values
            f = estimates.loc[years, f"fishing_mortality.{name}"].to_numpy() * selectivity.T
            by_age = pd.DataFrame(f, pd.Index(ages, name="age"), pd.Index(years, name="year"))
            record(panel, by_age.T.stack().reset_index(name="f").assign(fleet=name, sex=sex))
            starts = np.flatnonzero(~np.isclose(f[1:], f[:-1], rtol=1e-9, atol=0).all(axis=1)) + 1
            groups = [group for group in np.split(np.arange(len(ages)), starts) if f[group[0]].any()]
            groups = groups[:: -(-len(groups) // _MOST_LINES) or 1]
            for group, colour in zip(groups, colours(len(groups)), strict=True):
                panel.plot(years, f[group[0]], "-", color=colour, label=group_name(ages[group].tolist()))
            title = name if sex == "combined" else f"{name} {sex}"
            panel.set(title=f"F at age, {title}", ylabel=f_unit(result), ylim=(0, None))
            if groups:
                panel.legend(title=age_label(result), loc="upper left", bbox_to_anchor=(1, 1), fontsize=7.5)
            year_axis(panel.xaxis)
    return figure


def fleets_with_catchability(result: Fit | Posterior) -> list[str]:
    """Those that have one by age."""
    every = result.model._spec.series
    return [
        series.fleet for series in every if series.table == NUMBERS_AT_AGE and series.options.catchability
    ]


def catchability(result: Fit | Posterior) -> Figure:
    """Catchability at age, with 95% intervals. One that changes in time is shown at its base value."""
    spec = result.model._spec
    fleets = fleets_with_catchability(result)
    require("plot of", "catchability at age", ["catchability at age"] * bool(fleets))
    observed = observations(result, NUMBERS_AT_AGE)
    with panels(result, len(fleets), columns=3, height=2.4) as (figure, axes):
        for panel, fleet in zip(axes, fleets, strict=True):
            section = getattr(spec.settings.fleets[fleet], NUMBERS_AT_AGE)
            sampled = observed.loc[observed["fleet"] == fleet, "age"].astype(int).unique().tolist()
            by_age = {
                age: estimate_of(fit_of(result), f"fleets.{fleet}.{NUMBERS_AT_AGE}.catchability.{group}")
                for group in section.catchability
                for age in ages_in(group, sampled)
            }
            table = pd.DataFrame(by_age).T.sort_index()
            record(panel, table.reset_index(names="age").assign(fleet=fleet))
            panel.vlines(table.index, table["lower"], table["upper"], color=GREY, lw=2)
            panel.plot(table["estimate"], "o-", color=BLUE, ms=4, lw=0.8)
            title = f"{fleet}, times a power of the numbers" if section.power else fleet
            panel.set(title=title, xlabel=age_label(result), ylabel="Catchability", ylim=(0, None))
            panel.locator_params("x", integer=True, min_n_ticks=1)
    return figure


def estimate_of(fit: Fit, name: str) -> pd.Series:
    """With its limits, also where the parameter is another's or is stated by its log."""
    if (link := fit.model._spec.links.get(name)) is None:
        return fit.parameters.loc[name, ["estimate", "lower", "upper"]].astype(float)
    values = estimate_of(fit, link.source)
    values = np.exp(values) if link.exponential else values
    return values * [estimate_of(fit, link.times)["estimate"], np.nan, np.nan] if link.times else values


def process_errors(result: Fit | Posterior) -> Figure:
    """The fitted errors of the log recruits, and of older ages' log numbers about the survivors."""
    fit = fit_of(result)
    require("plot of", "process errors", ["process errors"] * ("process_error" in fit.arrays))
    errors = fit.arrays["process_error"][1:]
    years = errors["year"].values
    older = errors[:, :, 1:]
    limit = float(np.abs(older).max()) or 1.0
    about = "the year before's" if recruits_walk(fit.model._spec.settings) else "their expectation"
    with panels(result, 1 + errors.sizes["sex"], columns=1, height=2.3) as (figure, (recruits, *by_sex)):
        record(figure, errors.to_dataframe().reset_index())
        residual_bars(recruits, years, errors[:, 0, 0].values)
        recruits.axhline(0, color=GREY)
        recruits.set(title=f"Recruits, about {about}", ylabel="Error of the log")
        for panel, sex in zip(by_sex, errors["sex"].values, strict=True):
            edges = (np.append(at, at[-1] + 1) - 0.5 for at in (years, older["age"].values))
            cells = panel.pcolormesh(*edges, older.sel(sex=sex).T, cmap="PuOr", vmin=-limit, vmax=limit)
            colour_bar(panel, cells, "Error of the log")
            fish = "fish" if sex == "combined" else f"{sex}s"
            panel.set(title=f"Older {fish}, about the survivors", ylabel=age_label(result))
            panel.locator_params("y", integer=True, min_n_ticks=1)
        for panel in (recruits, *by_sex):
            panel.set_xlim(years[0] - 0.5, years[-1] + 0.5)
            year_axis(panel.xaxis)
    return figure
