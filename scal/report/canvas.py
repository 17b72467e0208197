"""The look that all plots share, and the label that marks simulated data."""

from __future__ import annotations

import contextlib
import functools
import io
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from scal.report.grid import GridLayout
from scal.results.result import Result, spawning_unit
from scal.spec.problems import InputError, Problem, suggest
from scal.spec.seasons import Calendar

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PINK = "#CC79A7"
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PINK)
INK = "#222222"
GREY = "#BBBBBB"
SEX_COLOURS = {"female": RED, "male": BLUE, "combined": GREEN}
SIMULATED = "SIMULATED DATA"
WIDTH = 10.5
_DPI = 96
_TITLE_LETTERS = 114  # that fit in that width

_STYLE: Any = {
    "text.parse_math": False,  # a fleet's name may hold a $
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # so that it is not searched for in each drawing
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=COLOURS),
    "figure.constrained_layout.h_pad": 0.07,
    "legend.frameon": False,
}


class NamesSimulatedData(Protocol):
    @property
    def simulated(self) -> Sequence[str]: ...


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot and its global state."""

    _is_simulated = False

    @functools.cached_property
    def _tables(self) -> list[tuple[Axes | Figure, pd.DataFrame]]:
        return []

    @property
    def data(self) -> pd.DataFrame:
        """The numbers behind the figure. A column `warning` marks those that rest on simulated data."""
        tables = [table for owner, table in self._tables if owner.get_visible() and len(table)]
        if not tables:
            return pd.DataFrame()
        table = pd.concat([own.dropna(axis=1, how="all") for own in tables], ignore_index=True)
        if "year" in table and table["year"].dtype.kind == "f" and (table["year"].dropna() % 1 == 0).all():
            table = table.astype({"year": "Int64"})  # rows without one would make them all decimals
        return table.assign(warning=SIMULATED) if self._is_simulated else table

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        FigureCanvasAgg(self).print_png(picture, metadata={"Software": None})  # savefig would draw twice
        return picture.getvalue()


def record(owner: Axes | Figure, table: pd.DataFrame) -> None:
    """Add rows to a figure's `data`. Those of a panel go with the page that it is on."""
    if isinstance(figure := owner.figure, Plot):
        figure._tables.append((owner, table))


@contextlib.contextmanager
def panels(
    result: Result | NamesSimulatedData, count: int, columns: int, height: float = 3.0
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure and its `count` axes, in rows of `height` inches. `result` says which data are simulated."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    with mpl.rc_context(_STYLE):
        figure = Plot(figsize=(WIDTH, rows * height + 0.5), dpi=_DPI, layout=GridLayout())
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
        for panel in axes:
            for axis, most in ((panel.xaxis, 7), (panel.yaxis, 6)):
                axis.set_major_locator(_Ticks(nbins=most, steps=[1, 2, 2.5, 5, 10]))
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        _label_simulated(figure, result)
        yield figure, axes
        _label_time_steps(figure, result)
        _wrap_titles(axes, columns)


@contextlib.contextmanager
def external_figure(result: Result, height: float) -> Iterator[Callable[[Figure], Figure]]:
    """For a figure that another library draws: the style, and a function that converts it to a `Plot`."""

    def adopt(figure: Figure) -> Figure:
        figure.__class__ = Plot
        assert isinstance(figure, Plot)
        figure.set(size_inches=(WIDTH, height), dpi=_DPI, layout_engine="constrained")
        for text in figure.findobj(Text):
            text.set_fontsize(9)
        _label_simulated(figure, result)
        return figure

    with mpl.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}):
        yield adopt


def _label_simulated(figure: Plot, result: Result | NamesSimulatedData) -> None:
    if simulated := (result.model if isinstance(result, Result) else result).simulated:
        label = f"Based on SIMULATED data: {', '.join(simulated)}"
        figure._is_simulated = True
        figure.supxlabel(label, x=0.995, ha="right", fontsize=9, color=RED)


def calendar_of(result: object) -> Calendar:
    """That of a run, or of an ensemble's first member."""
    run = next(iter(getattr(result, "_runs", {}).values()), result)
    return run.model._spec.settings.calendar if isinstance(run, Result) else Calendar()


def step_name(result: object) -> str:
    """What the model's `year` counts."""
    return "time step" if calendar_of(result).year_length < 1 else "year"


def time_label(result: object) -> str:
    calendar = calendar_of(result)
    return f"Time step ({calendar.months[0]:g} months)" if calendar.year_length < 1 else "Year"


def age_label(result: object, name: str = "Age") -> str:
    return name if step_name(result) == "year" else f"{name} (time steps)"


def f_unit(result: object) -> str:
    return f"F (per {step_name(result)})"


class _Ticks(MaxNLocator):
    """Only those in view, since making ticks is the main cost of a figure."""

    def __call__(self) -> Any:
        assert self.axis
        places = np.asarray(super().__call__())
        low, high = sorted(self.axis.get_view_interval())
        return places[np.abs(places - (low + high) / 2) <= (high - low) * (0.5 + 1e-10)]


class _YearTicks(_Ticks):
    """Marks an axis as one of time."""


def _label_time_steps(figure: Figure, result: object) -> None:
    """An axis of years needs no label. One of shorter steps would be taken for years without it."""
    if step_name(result) == "year":
        return
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        if isinstance(axis.get_major_locator(), _YearTicks) and axis.get_label_text() in ("", "Year"):
            axis.set_label_text(time_label(result))


def _wrap_titles(axes: Sequence[Axes], columns: int) -> None:
    """A title that is wider than its column would run into the next one."""
    for panel in axes:
        title = panel.get_title("left")
        spans = panel.get_subplotspec()
        width = _TITLE_LETTERS * (len(spans.colspan) if spans else 1) // columns
        if len(title) > width and "\n" not in title:
            panel.set_title(textwrap.fill(title, width, break_long_words=False), fontsize=9)


def colours(count: int) -> list[Any]:
    """As many distinct colours."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(mpl.colormaps["turbo"]([(number + 0.5) / count for number in range(count)]))


def year_axis(axis: Axis, most: int = 6) -> None:
    axis.set_major_locator(_YearTicks(nbins=most, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def residual_bars(panel: Axes, dates: Any, residuals: Any, width: float = 0.8) -> None:
    """As one collection, since hundreds of separate bars are slow to draw."""
    bars = [
        [(date - width / 2, 0), (date - width / 2, value), (date + width / 2, value), (date + width / 2, 0)]
        for date, value in zip(dates, residuals, strict=True)
        if math.isfinite(value)
    ]
    sides = [BLUE if bar[1][1] > 0 else ORANGE for bar in bars]
    panel.add_collection(PolyCollection(bars, facecolors=sides, edgecolors=sides, linewidths=0.3))
    panel.autoscale_view()


def colour_bar(panel: Axes, mapped: Any, label: str = "") -> Axis:
    """To the right of the panel, as a part of it. Returns its axis."""
    bar = panel.figure.colorbar(mapped, cax=panel.inset_axes((1.02, 0, 0.025, 1)), label=label)
    amount_axis(bar.ax.yaxis)
    return bar.ax.yaxis


def amount_axis(axis: Axis) -> None:
    axis.set_major_locator(_Ticks(nbins=5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:,.10g}")


def shared_legend(figure: Figure, axes: Sequence[Axes], most: int = 6) -> None:
    """One legend above all panels, with each label once."""
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries.keys(), loc="outside upper right", ncols=min(len(entries), most)
        )


def side_legend(panel: Axes, **options: Any) -> None:
    panel.legend(
        loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handlelength=1.2, labelspacing=0.3, **options
    )


def words(name: str) -> str:
    """The name of an area or fleet, after a full stop, stays as it is."""
    kind, _, place = name.partition(".")
    text = {"spr": "SPR", "reference_f": "F"}.get(kind, kind.replace("_", " ").capitalize())
    return f"{text}, {place}" if place else text


def units(result: Result) -> dict[str, str]:
    return result.model.settings["units"]


def unit_of(result: Result, quantity: str) -> str:
    """The unit of biomass, recruits or fishing mortality."""
    quantity = quantity.partition(".")[0]
    special_units = dict.fromkeys(("fishing_mortality", "reference_f"), f_unit(result))
    special_units["spawning_biomass"] = spawning_unit(result.model)
    return special_units.get(quantity) or units(result)["numbers" if quantity == "recruits" else "biomass"]


def require(what: str, choice: str, choices: Sequence[str]) -> None:
    if choice not in choices:
        remedy = suggest(choice, choices) if len(choices) else "The model has none."
        raise InputError(Problem("plot", f"there is no {what} '{choice}'", remedy))
