"""Indices, catches, discards and mean sizes beside what the model expects of them, at the optimum."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    age_label,
    panels,
    record,
    residual_bars,
    shared_legend,
    side_legend,
    units,
    year_axis,
)
from scal.report.observed import by_panel, observations
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.series import likelihoods_of

_MOST_TOGETHER = 12  # indices in a panel
_HEADROOM = 2.5  # over the highest value, so that one vague observation's interval does not set the scale


def _yearly(
    result: Fit | Posterior,
    table: str,
    section: str,
    label: Callable[[pd.Series, dict], str],
    expected: pd.DataFrame | None = None,
) -> Figure:
    """`label` names the unit, from a row and its section of the model file.

    `expected`, by date and fleet, is the model's line where that has more dates than the observations.
    """
    series = by_panel(observations(result, table), by_season=False)
    calendar = result.model._spec.settings.calendar
    fleets = result.model.settings["fleets"]
    forms = likelihoods_of(result.model._spec.series)
    with panels(result, 2 * len(series), columns=2, height=2.7) as (figure, axes):
        for (title, every), values, residuals in zip(series, axes[::2], axes[1::2], strict=True):
            every = every.sort_values("date", kind="stable")
            record(values, every)
            options = fleets[every["fleet"].iloc[0]][section]
            form = forms[every["series"].iloc[0]]
            rows = every[every["used"]]
            observed = rows["observed"]
            if ends := form.interval(observed.to_numpy(), rows["sd"].to_numpy()):
                values.vlines(rows["date"], *ends, color=GREY)
            size = 3.5 if len(rows) < 100 else 2.0
            values.plot(rows["date"], observed, "o", color=INK, markersize=size, label="Observed")
            if len(unused := every[~every["used"]]):
                values.plot(
                    unused["date"],
                    unused["observed"],
                    "o",
                    color=GREY,
                    mfc="none",
                    ms=3.5,
                    label="Not fitted",
                )
            line = (
                every.set_index("date")["expected"] if expected is None else expected[every["fleet"].iloc[0]]
            )
            values.plot(line, ".-", color=BLUE, markersize=size - 0.5, lw=size / 2.4, label="Expected")
            values.set(title=title, ylabel=label(every.iloc[0], options))
            if every[["observed", "expected"]].min(axis=None) >= 0:
                highest = _HEADROOM * every[["observed", "expected"]].max(axis=None)
                values.set_ylim(0, min(values.get_ylim()[1], highest) or None)
            residuals.axhline(0, color=GREY)
            width = 0.8 * min(calendar.shares) if every["year"].duplicated().any() else 0.8
            residual_bars(residuals, rows["date"], rows["residual"], width)
            residuals.set(title=f"{title}, residuals", ylabel="SDs above expected")
            if not form.has_residuals:
                residuals.set(title=f"{title}: its likelihood gives no residuals", yticks=[], ylabel="")
            for panel in (values, residuals):
                panel.set_xlim(line.index.min() - 1.5, line.index.max() + 1.5)
                year_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure


def _size_label(result: Fit | Posterior, measure: str) -> str:
    return f"Mean {measure} ({units(result)['length' if measure == 'length' else 'body_weight']})"


def indices(result: Fit | Posterior) -> Figure:
    """Each index with its 95% observation interval and the model's line, and its standardised residuals."""
    return _yearly(
        result, "indices", "index", lambda _, options: f"Index of {options['measures'].replace('_', ' ')}"
    )


def index_comparison(result: Fit | Posterior) -> Figure:
    """The observed indices together, each over its own mean. They may count different ages and years."""
    series = by_panel(observations(result, "indices"), by_season=False)
    groups = [series[start : start + _MOST_TOGETHER] for start in range(0, len(series), _MOST_TOGETHER)]
    with panels(result, len(groups), columns=1, height=2.6) as (figure, axes):
        for panel, group in zip(axes, groups, strict=True):
            for title, rows in group:
                rows = rows.sort_values("date").assign(over_mean=rows["observed"] / rows["observed"].mean())
                record(panel, rows[["fleet", "date", "observed", "over_mean"]].assign(index=title))
                panel.plot(rows["date"], rows["over_mean"], marker=".", ms=4, lw=1, label=title)
            panel.set(ylabel="Index over its mean", ylim=(0, None))
            year_axis(panel.xaxis, most=10)
            side_legend(panel)
    return figure


def catches(result: Fit | Posterior) -> Figure:
    """Where F is a parameter: each catch with its 95% interval and the model's line, and its residuals."""
    fleets = result.model.settings["fleets"]

    def label(row: pd.Series, _: dict) -> str:
        return f"Catch ({units(result)[fleets[row['fleet']]['catch_in']]})"

    arrays = fit_of(result).arrays
    taken = arrays.get("catch_taken_by_season", arrays["catch_taken"]).to_series().unstack("fishery")
    if "season" in taken.index.names:
        calendar = result.model._spec.settings.calendar
        taken.index = [year + calendar.middle(season - 1) for year, season in taken.index]
    return _yearly(result, "catch", "f", label, taken)


def discards(result: Fit | Posterior) -> Figure:
    """Each fishery's discards with 1.96 SDs either side and the model's line, and their residuals."""
    unit = units(result) | {"fraction": "share of the catch"}
    return _yearly(
        result, "discards", "discards", lambda _, options: f"Discards ({unit[options['measures']]})"
    )


def mean_sizes(result: Fit | Posterior) -> Figure:
    """Mean body weights or lengths with 1.96 SDs either side and the model's line, and their residuals."""
    return _yearly(result, "mean_sizes", "mean_size", lambda row, _: _size_label(result, row["measure"]))


def size_at_age(result: Fit | Posterior) -> Figure:
    """Mean size by the age that is read: every observation, and the model's mean over years."""
    series = by_panel(observations(result, "size_at_age"))
    with panels(result, len(series), columns=3, height=2.4) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            record(panel, rows)
            panel.plot(rows["age"], rows["observed"], ".", color=INK, markersize=4, label="Observed")
            panel.plot(rows.groupby("age")["expected"].mean(), color=BLUE, label="Expected")
            panel.set(
                title=title,
                xlabel=age_label(result, "Age bin"),
                ylabel=_size_label(result, rows["measure"].iloc[0]),
                ylim=(0, None),
            )
        shared_legend(figure, axes)
    return figure
