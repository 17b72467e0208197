"""Plots of runs side by side."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from scal.advice.comparison import Comparison
from scal.report.canvas import GREY, colours, panels, record, require, shared_legend, words, year_axis

_USUAL = ("spawning_biomass", "biomass", "depletion", "recruits", "reference_f")
_MOST_WITH_BANDS = 4  # runs. With more, only the base has its interval.


def _quantities(runs: Comparison, asked: tuple[str, ...]) -> list[str]:
    known = list(runs.series["quantity"].unique())
    for quantity in asked:
        require("series", quantity, known)
    usual = [*_USUAL, *["fishing_mortality"] * ("reference_f" not in known)]
    return list(asked) or [quantity for quantity in usual if quantity in known]


def comparison(runs: Comparison, *quantities: str) -> Figure:
    """Each run's series, with 95% intervals. With more than four runs, only the base has its interval.

    A series that the runs give in different units is shown over each run's own mean.
    """
    shown = _quantities(runs, quantities)
    names = list(runs.runs.index)
    with panels(runs, len(shown), 2) as (figure, axes):
        for panel, quantity in zip(axes, shown, strict=True):
            rows = runs.series[runs.series["quantity"] == quantity]
            record(panel, rows)
            units = {unit for name, unit in runs._units(quantity).items() if name in set(rows["run"])}
            by_year = rows.pivot(index="year", columns="run", values="estimate")
            shared = by_year.dropna() if len(by_year.dropna()) else by_year
            for name, colour in zip(names, colours(len(names)), strict=True):
                own = rows[rows["run"] == name]
                if own.empty:
                    continue
                scale = shared[name].mean() if len(units) > 1 else 1.0
                panel.plot(own["year"], own["estimate"] / scale, color=colour, linestyle="-", label=name)
                if len(names) <= _MOST_WITH_BANDS or name == names[0]:
                    limits = (own["lower"] / scale, own["upper"] / scale)
                    panel.fill_between(own["year"], *limits, color=colour, alpha=0.15, linewidth=0)
            label = "Over its mean in the shared years" if len(units) > 1 else units.pop()
            panel.set(title=words(quantity), ylabel=label, ylim=(0, None))
            year_axis(panel.xaxis)
        shared_legend(figure, axes, most=4)
    return figure


def changes(runs: Comparison) -> Figure:
    """Each run's change from the base. The grey band is the base's 95% interval."""
    shown = _quantities(runs, ())
    base, *others = runs.runs.index
    with panels(runs, len(shown), 2) as (figure, axes):
        for panel, quantity in zip(axes, shown, strict=True):
            rows = runs.series[runs.series["quantity"] == quantity]
            record(panel, rows)
            own = rows[(rows["run"] == base) & (rows["estimate"] > 0)]
            limits = (100 * (own[limit] / own["estimate"] - 1) for limit in ("lower", "upper"))
            panel.fill_between(own["year"], *limits, color=GREY, alpha=0.4, linewidth=0)
            panel.axhline(0, color=colours(len(others) + 1)[0], linewidth=1)
            for name, colour in zip(others, colours(len(others) + 1)[1:], strict=True):
                own = rows[rows["run"] == name]
                if np.isfinite(own["change"]).any():
                    panel.plot(own["year"], 100 * own["change"], color=colour, linestyle="-", label=name)
            panel.set(title=words(quantity), ylabel="Change (%)")
            year_axis(panel.xaxis)
        shared_legend(figure, axes, most=4)
    return figure
