"""All fleets in one view: their data, and their catches."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report.canvas import COLOURS, GREY, colours, panels, record, shared_legend, side_legend, year_axis
from scal.report.observed import is_at_length, sample_keys
from scal.report.yearly_tables import catch_unit
from scal.results.result import Fit, Posterior, fit_of

_ROWS_IN_PANEL = 60
_MOST_STACKED = 10


def _samples(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """By kind of data: rows with `fleet`, `year`, `is_fitted`, and a `size` where the kind has one."""
    catch = fit.arrays["catch"].to_series().rename_axis(["year", "fleet"]).reset_index(name="size")
    catch = catch[catch["size"] > 0].assign(is_fitted=True)
    by_unit = catch.groupby(
        catch["fleet"].map({name: catch_unit(fit, name) for name in catch["fleet"].unique()})
    )
    for unit, rows in by_unit:
        yield f"Catch ({unit})", rows
    for table, rows in fit.observations.items():
        if table == "catch":
            continue
        rows = rows.assign(is_fitted=rows["used"] & (rows["weight"] > 0), size=rows["effective_size"])
        if table == "tag_recaptures":
            rows = rows[rows["observed"] > 0].assign(size=rows["observed"])
        else:
            keys = ["fleet", *sample_keys(rows)]
            rows = rows.groupby(keys, dropna=False, sort=False)[["is_fitted", "size"]].max().reset_index()
        at_length = is_at_length(rows)
        yield table.replace("_", " ").capitalize(), rows[~at_length]
        yield "Age at length", rows[at_length]


def _draw_coverage(panel: Axes, lines: list[tuple[str, str, pd.DataFrame]]) -> None:
    """Each line is a kind, a fleet and its rows. A kind's name has a line of its own."""
    places: list[int] = []
    for number, (kind, _, _) in enumerate(lines):
        is_new = not number or kind != lines[number - 1][0]
        places.append((places[-1] if places else -1) + 1 + is_new)
        if is_new:
            panel.text(
                0.004,
                places[-1] - 0.9,
                kind,
                va="center",
                weight="bold",
                transform=panel.get_yaxis_transform(),
            )
    rows = pd.concat([own.assign(place=place) for (*_, own), place in zip(lines, places, strict=True)])
    record(panel, rows[["kind", "fleet", "year", "is_fitted", "size"]])
    fitted, others = rows[rows["is_fitted"]], rows[~rows["is_fitted"]]
    panel.scatter(fitted["year"], fitted["place"], s=fitted["area"], c=list(fitted["colour"]), linewidths=0)
    if len(others):
        panel.plot(others["year"], others["place"], "o", color=GREY, mfc="none", ms=4, label="Not fitted")
    panel.set_yticks(places, [fleet for _, fleet, _ in lines], fontsize=8.5)
    panel.tick_params("y", length=0)
    panel.set_ylim(places[-1] + 0.8, -0.7)


def data_coverage(result: Fit | Posterior) -> Figure:
    """The years with data. Within a kind, area shows the catch, effective sample size or tags recaptured."""
    fit = fit_of(result)
    years = fit.arrays["year"].values
    largest = float(np.clip(1.5 * (600 / len(years)) ** 2, 25, 110))
    lines = []
    kinds = [(kind, rows) for kind, rows in _samples(fit) if len(rows)]
    for number, (kind, rows) in enumerate(kinds):
        by_year = rows.groupby(["fleet", "year"], sort=False)
        table = by_year[["is_fitted"]].max().assign(size=by_year["size"].sum(min_count=1)).reset_index()
        area = (largest * table["size"] / table["size"].max()).fillna(0.4 * largest).clip(lower=4)
        table = table.assign(kind=kind, area=area, colour=COLOURS[number % len(COLOURS)])
        lines += [(kind, str(fleet), own) for fleet, own in table.groupby("fleet", sort=False)]
    count = max(1, -(-(len(lines) + len(kinds)) // _ROWS_IN_PANEL))
    height = 0.6 + 0.19 * (len(lines) + len(kinds)) / count
    last = max([years[-1], *(own["year"].max() for *_, own in lines)])
    with panels(result, count, columns=1, height=height) as (figure, axes):
        for panel, numbers in zip(axes, np.array_split(np.arange(len(lines)), count), strict=True):
            if len(numbers):
                _draw_coverage(panel, [lines[number] for number in numbers])
            panel.set_xlim(years[0] - 1.5, last + 1.5)
            panel.grid(axis="x", color="#EEEEEE")
            panel.set_axisbelow(True)
            year_axis(panel.xaxis, most=12)
        shared_legend(figure, axes)
    return figure


def draw_stack(panel: Axes, by_year: pd.DataFrame, shades: list[object]) -> None:
    """A column for each part, from the bottom."""
    edges = np.append(by_year.index, by_year.index[-1] + 1) - 0.5
    bottom = np.zeros(len(by_year))
    for (name, values), shade in zip(by_year.items(), shades, strict=False):
        top = bottom + values.to_numpy()
        panel.stairs(top, edges, baseline=bottom, fill=True, color=shade, label=name)
        bottom = top
    panel.set_ylim(0, None)
    year_axis(panel.xaxis)


def catch_by_fleet(result: Fit | Posterior) -> Figure:
    """The catch that the model takes from each fishery, stacked, with the largest at the bottom."""
    fit = fit_of(result)
    taken = pd.DataFrame(fit.arrays["catch_taken"].to_pandas())
    by_unit = taken.T.groupby(lambda name: catch_unit(fit, name), sort=False)
    with panels(result, by_unit.ngroups, columns=1) as (figure, axes):
        for panel, (unit, by_fishery) in zip(axes, by_unit, strict=True):
            rows = by_fishery.rename_axis("fleet").stack().reset_index(name="catch")
            record(panel, rows.assign(unit=unit))
            by_year = by_fishery.T[by_fishery.sum(axis=1).sort_values(ascending=False, kind="stable").index]
            if len(by_fishery) > _MOST_STACKED + 1:
                others = by_year.iloc[:, _MOST_STACKED:]
                by_year = by_year.iloc[:, :_MOST_STACKED].assign(
                    **{f"{others.shape[1]} others": others.sum(axis=1)}
                )
                shades = [*colours(_MOST_STACKED), GREY]
            else:
                shades = colours(len(by_fishery))
            draw_stack(panel, by_year, shades)
            panel.set(title="Catch by fishery", ylabel=f"Catch ({unit})")
            side_legend(panel, reverse=True)
    return figure
