"""Closed-loop tests, and their report."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from scal.loop.outcome import ClosedLoop
from scal.report.advice_plots import FAN, draw_fan
from scal.report.canvas import COLOURS, ORANGE, SIMULATED, panels, record, require, shared_legend, words
from scal.report.sheet import notes, picture, sheet_html, table

_SINGLE_REPLICATES = 3
_CASES_PER_FIGURE = 24
_NO_BREAK = "\N{NO-BREAK SPACE}"


def trajectories(
    loop: ClosedLoop, quantity: str = "spawning_biomass", cases: Sequence[int] | None = None
) -> Figure:
    """Each case's median and intervals, with three single replicates, all SIMULATED."""
    require("quantity", quantity, [str(name) for name in loop.paths[0].drop_vars("is_short").data_vars])
    cases = range(len(loop.paths)) if cases is None else cases
    for case in cases:
        require("case", str(case), [str(number) for number in range(len(loop.paths))])
    with panels(loop, len(cases), columns=4, height=2.0) as (figure, axes):
        for panel, case in zip(axes, cases, strict=True):
            paths = loop.paths[case]
            values = paths[quantity].to_numpy()
            weights = paths["weight"].to_numpy()
            quantiles = np.quantile(values, FAN, axis=0, weights=weights, method="inverted_cdf").T
            draw_fan(
                panel, paths["year"], quantiles, case=loop._title(case), quantity=quantity, warning=SIMULATED
            )
            single = values[np.linspace(0, len(values) - 1, _SINGLE_REPLICATES).astype(int)].T
            panel.plot(paths["year"], single, "-", color=ORANGE, lw=0.6, label="Single replicates")
            # Lines break between labels, and within one only if it is too long.
            title = ", ".join(label.replace(" ", _NO_BREAK) for label in loop._title(case).split(", "))
            panel.set_title(textwrap.fill(title, 28), fontsize=8)
            panel.locator_params(axis="x", nbins=4)
        tops = np.array([panel.get_ylim()[1] for panel in axes])
        for panel, top in zip(axes, tops, strict=True):  # one scale, unless the stocks differ widely in size
            panel.set_ylim(0, tops[tops <= 4 * top].max() or 1)
        figure.supylabel(f"{words(quantity)} ({paths.attrs[quantity]})", fontsize=10)
        shared_legend(figure, axes)
    return figure


def trade_off(loop: ClosedLoop, x: str | None = None, y: str | None = None) -> Figure:
    """One statistic against the others. Each point is a case, with its 95% Monte Carlo interval."""
    names = [name for name in loop.performance if name not in loop._labels]
    x = x or names[0]
    shown = [y] if y else [name for name in names if name != x] or [x]
    for name in (x, *shown):
        require("statistic", name, names)
    groups = loop.performance.groupby(loop._procedure, sort=False)
    with panels(loop, len(shown), columns=3, height=2.6 if shown[1:] else 4) as (figure, axes):
        errors = loop.errors[names].add_suffix("_standard_error")
        record(figure, loop.performance.join(errors).assign(warning=SIMULATED))
        for panel, name in zip(axes, shown, strict=True):
            styles = zip(itertools.cycle(COLOURS), itertools.cycle("os^Dv"))
            for (label, rows), (colour, marker) in zip(groups, styles, strict=False):
                y_error, x_error = 1.96 * loop.errors.loc[rows.index, [name, x]].to_numpy().T
                panel.errorbar(
                    rows[x], rows[name], y_error, x_error, fmt=marker, color=colour, ms=4, lw=0.7, label=label
                )
            panel.set(xlabel=x.replace("_", " "), ylabel=name.replace("_", " "))
        shared_legend(figure, axes, most=4)
    return figure


def loop_html(loop: ClosedLoop) -> str:
    pages = [
        range(len(loop.paths))[n : n + _CASES_PER_FIGURE]
        for n in range(0, len(loop.paths), _CASES_PER_FIGURE)
    ]
    failed = loop.refits[loop.refits["converged"] == 0]
    warnings = [note for note in loop.notes if note[:5].isupper()]
    return sheet_html(
        loop.name,
        {
            "Performance": [notes(warnings), table(loop.performance)],
            "Failed refits": [table(failed.drop(columns="converged"))] if len(failed) else [],
            "Trade-offs": [picture(trade_off, loop)],
            "Spawning biomass": [picture(trajectories, loop, "spawning_biomass", cases) for cases in pages],
            "Landings": [picture(trajectories, loop, "landings", cases) for cases in pages],
            "Monte Carlo standard errors": [table(loop.errors)],
            "Assumptions": [notes([note for note in loop.notes if note not in warnings])],
        },
    )
