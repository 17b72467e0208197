"""Where a figure's panels go, and how a tall figure is split into pages.

matplotlib's constrained layout lays out every label several times, which is half the cost of a report.
A plain grid needs only the widths of its labels, so it is placed here, and any other figure is passed on.
"""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

PAGE_HEIGHT = 13.0  # inches, which with a heading and a caption fill a printed page
# In points.
_INCH = 72.0
_GAP = 5.0
_TICK = 7.0  # a tick and the space before its label
_LINE = 1.2  # times the font's size


class GridLayout(ConstrainedLayoutEngine):
    def execute(self, fig: Figure) -> Any:
        if _is_plain(fig):
            _place(fig)
        else:
            super().execute(fig)
        for panel in fig.axes:
            if panel.get_visible():
                _thin_ticks(panel)


def pages(figure: Figure) -> Iterator[None]:
    """Show each page's rows of panels in turn, with the figure's legend and labels."""
    width, height = figure.get_size_inches()
    rows = _rows(figure) if height > PAGE_HEIGHT and _is_plain(figure) else []
    if len(rows) < 2:
        yield
        return
    row_height = (height - 0.5) / len(rows)
    count = math.ceil(len(rows) / max(1, int((PAGE_HEIGHT - 0.5) / row_height)))
    bottom_labels = {column: panel.get_xlabel() for row in rows for column, panel in row.items()}
    for numbers in np.array_split(np.arange(len(rows)), count):
        for number, row in enumerate(rows):
            for panel in row.values():
                panel.set_visible(number in numbers)
        if not any(panel.get_xlabel() for panel in rows[0].values()):  # only the last row has them
            for column, panel in rows[numbers[-1]].items():
                panel.set_xlabel(panel.get_xlabel() or bottom_labels[column])
        figure.set_size_inches(width, len(numbers) * row_height + 0.5)
        yield
    for panel in figure.axes:
        panel.set_visible(True)
    figure.set_size_inches(width, height)


def _is_plain(figure: Figure) -> bool:
    """Whether each panel has one cell of one grid, and the only other things are ours."""
    cells = [cell.get_geometry() for panel in figure.axes if (cell := panel.get_subplotspec())]
    return (
        len(set(cells)) == len(figure.axes)
        and len({cell[:2] for cell in cells}) == 1
        and all(first == last for *_, first, last in cells)
        and all(panel.get_aspect() == "auto" for panel in figure.axes)
        and len(figure.texts) == bool(figure.get_supxlabel()) + bool(figure.get_supylabel())
    )


def _rows(figure: Figure) -> list[dict[int, Axes]]:
    """The visible panels of each row, by column."""
    rows: dict[int, dict[int, Axes]] = {}
    for panel in figure.axes:
        if panel.get_visible() and (cell := panel.get_subplotspec()):
            rows.setdefault(cell.rowspan.start, {})[cell.colspan.start] = panel
    return [rows[number] for number in sorted(rows)]


@functools.lru_cache(maxsize=4096)
def _width_at_unit_size(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=100), False)[0] / 100


def _tick_labels(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The places and widths of those in view. All digits are as wide as 0."""
    places = np.asarray(axis.get_majorticklocs())
    if not len(places):
        return places, places
    low, high = sorted(axis.get_view_interval())
    margin = 1e-9 * (high - low)
    labels = axis.get_major_formatter().format_ticks(list(places))
    widths = np.array([_width_at_unit_size(re.sub(r"\d", "0", label)) for label in labels])
    is_in_view = (places >= low - margin) & (places <= high + margin)
    return places[is_in_view], widths[is_in_view] * _size(axis.majorTicks[0].label1)


def _size(text: Text) -> float:
    return text.get_fontproperties().get_size_in_points()


def _height(text: Text) -> float:
    return (text.get_text().count("\n") + 1) * _LINE * _size(text) + _GAP if text.get_text() else 0.0


def _tick_depth(axis: Axis) -> float:
    """How far the ticks and their labels reach from the panel."""
    _, widths = _tick_labels(axis)
    if not len(widths):
        return 0.0
    label = axis.majorTicks[0].label1
    angle = math.radians(label.get_rotation() + 90 * (axis.axis_name == "y"))  # type: ignore[attr-defined]
    return _TICK + abs(math.sin(angle)) * widths.max() + abs(math.cos(angle)) * _LINE * _size(label)


def _above(panel: Axes) -> float:
    title = panel.get_title("left") or panel.get_title()
    return _GAP + (title.count("\n") + 1) * _LINE * 10.5 + _GAP if title else _GAP


def _below(panel: Axes) -> float:
    depth = _tick_depth(panel.xaxis)
    offset = _LINE * 10 if panel.xaxis.get_major_formatter().get_offset() else 0.0
    return depth + max(_height(panel.xaxis.label), offset) + _GAP


def _beyond(panel: Axes) -> float:
    """Room on the right for half a tick label, and for a legend or colour bar that is outside."""
    outside = [
        box for child in (panel.get_legend(), *panel.child_axes) if child and (box := child.get_tightbbox())
    ]
    reach = [(box.x1 - panel.bbox.x1) * _INCH / panel.figure.dpi for box in outside]
    return max([_tick_labels(panel.xaxis)[1].max(initial=0.0) / 2, *reach]) + _GAP


def _spans(start: float, stop: float, before: list[float], after: list[float]) -> list[tuple[float, float]]:
    """The starts and equal lengths of panels in a line, from the room that each needs on either side."""
    length = max((stop - start - sum(before) - sum(after)) / len(before), 1.0)
    ends = start + np.cumsum(np.add(before, after) + length)
    return [(end - room - length, length) for end, room in zip(ends, after, strict=True)]


def _place(figure: Figure) -> None:
    """Heights come first, as they decide the ticks whose labels decide the widths."""
    width, height = figure.get_size_inches() * _INCH
    rows = _rows(figure)
    if not rows:
        return
    legend = max(
        (own.get_window_extent().height * _INCH / figure.dpi + _GAP for own in figure.legends), default=0
    )
    left = bottom = 0.0
    for text in figure.texts:
        if text.get_rotation():
            left = _height(text)
            text.set_x(_GAP / width)
        else:
            bottom = _height(text)
            text.set_y(_GAP / height)
    heights = _spans(
        legend,
        height - bottom,
        [max(map(_above, row.values())) for row in rows],
        [max(map(_below, row.values())) for row in rows],
    )
    for row, (top, length) in zip(rows, heights, strict=True):
        for panel in row.values():
            box = panel.get_position()
            _move(panel, box.x0, 1 - (top + length) / height, box.width, length / height)
            _hold_label(panel, panel.xaxis, (0.5, 0), (0, -_tick_depth(panel.xaxis) - _GAP / 2))
    columns = [
        [row[number] for row in rows if number in row] for number in range(1 + max(max(row) for row in rows))
    ]
    depths = [max((_tick_depth(panel.yaxis) for panel in column), default=0.0) for column in columns]
    labels = [max((_height(panel.yaxis.label) for panel in column), default=0.0) for column in columns]
    widths = _spans(
        left,
        width,
        [_GAP + depth + label for depth, label in zip(depths, labels, strict=True)],
        [max(map(_beyond, column), default=0.0) for column in columns],
    )
    for column, depth, (start, length) in zip(columns, depths, widths, strict=True):
        for panel in column:
            box = panel.get_position()
            _move(panel, start / width, box.y0, length / width, box.height)
            _hold_label(panel, panel.yaxis, (0, 0.5), (-depth - _GAP, 0))


def _move(panel: Axes, left: float, bottom: float, width: float, height: float) -> None:
    panel.set_position((left, bottom, width, height))
    panel.set_in_layout(True)  # which set_position turns off


def _hold_label(panel: Axes, axis: Axis, anchor: tuple[float, float], points: tuple[float, float]) -> None:
    shift = ScaledTranslation(points[0] / _INCH, points[1] / _INCH, panel.figure.dpi_scale_trans)
    axis.set_label_coords(*anchor, transform=panel.transAxes + shift)


def _thin_ticks(panel: Axes) -> None:
    """Fewer ticks along the bottom, until their labels are apart. matplotlib allows for short ones only."""
    locator = panel.xaxis.get_major_locator()
    if not isinstance(locator, MaxNLocator) or panel.get_xscale() != "linear":
        return
    scale = panel.bbox.width * _INCH / panel.figure.dpi / np.ptp(panel.get_xlim())
    for bins in itertools.count(len(locator()), -1):
        places, widths = _tick_labels(panel.xaxis)
        if bins < 1 or np.all(np.diff(places) * scale >= (widths[1:] + widths[:-1]) / 2 + 1.5 * _GAP):
            return
        locator.set_params(nbins=bins, min_n_ticks=min(bins, 2))
