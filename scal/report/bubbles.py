"""Residuals by year and bin, as bubbles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scal.report.canvas import BLUE, ORANGE, panels, record, shared_legend, year_axis
from scal.report.observed import label_edges, side_by_side
from scal.results.result import Fit, Posterior

LONG_SERIES = 80  # years, above which a panel is wider
_BUBBLE_AREA = 22  # of a residual of 1, where there is room
_LARGEST_BUBBLE = 5


def bubbles(
    result: Fit | Posterior,
    series: Sequence[tuple[str, pd.DataFrame]],
    axis: str,
    label: str | Sequence[str],
    columns: int,
) -> Figure:
    """A panel for each title and its rows. `label` names their column `axis`, in all panels or in each."""
    span = max(np.ptp(rows["year"]) + 3 for _, rows in series)
    columns = min(columns, len(series))
    if span > LONG_SERIES:
        columns = min(columns, 2 if span <= 2 * LONG_SERIES else 1)
    # A bubble of 1 SD is about as large as its cell, and a row of panels has 110,000 square points.
    cells = columns * span * np.median([rows[axis].nunique() for _, rows in series])
    unit_area = float(np.clip(110_000 / cells, 4, _BUBBLE_AREA))
    with panels(result, len(series), columns, height=2.9) as (figure, axes):
        for panel, (title, rows) in zip(axes, series, strict=True):
            record(panel, rows)
            area = unit_area * np.minimum(rows["residual"].abs().fillna(0), _LARGEST_BUBBLE)
            sides = np.where(rows["residual"] > 0, BLUE, ORANGE)
            panel.scatter(side_by_side(rows), rows[axis], s=area, c=sides, alpha=0.65, linewidths=0)
            if rows["residual"].isna().all():
                panel.text(0.5, 0.5, "No residuals", ha="center", transform=panel.transAxes)
            panel.set(title=title, xlim=(rows["year"].min() - 1.5, rows["year"].max() + 1.5))
            year_axis(panel.xaxis, most=5)
            if axis == "age":
                panel.set_ylim(rows[axis].min() - 0.7, rows[axis].max() + 0.7)
                panel.locator_params("y", integer=True, min_n_ticks=1)
        for size, colour, side in ((2, ORANGE, "below"), (1, BLUE, "above"), (2, BLUE, "above")):
            axes[0].scatter(
                [], [], s=unit_area * size, c=colour, linewidths=0, label=f"{size} SD {side} expected"
            )
        if isinstance(label, str):
            label_edges(axes, "", label, columns)
        else:
            for panel, own in zip(axes, label, strict=True):
                panel.set_ylabel(own)
        shared_legend(figure, axes)
    return figure
