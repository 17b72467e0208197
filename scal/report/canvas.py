"""The look that all plots share, and the label that marks simulated data."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from scal.results.result import Result, spawning_unit
from scal.spec.problems import InputError, Problem, suggest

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
WIDTH = 10.5

_STYLE: Any = {
    "text.parse_math": False,  # a fleet's name may hold a $
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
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

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=96, metadata={"Software": None})
        return picture.getvalue()


@contextlib.contextmanager
def panels(
    result: Result | NamesSimulatedData, count: int, columns: int, height: float = 3.0
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure and its `count` axes, in rows of `height` inches. `result` says which data are simulated."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    with mpl.rc_context(_STYLE):
        figure = Plot(figsize=(WIDTH, rows * height + 0.5), layout="constrained")
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
        for panel in axes:
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        _label_simulated(figure, result)
        yield figure, axes


@contextlib.contextmanager
def external_figure(result: Result, height: float) -> Iterator[Callable[[Figure], Figure]]:
    """For a figure that another library draws: the style, and a function that converts it to a `Plot`."""

    def adopt(figure: Figure) -> Figure:
        figure.__class__ = Plot
        figure.set(size_inches=(WIDTH, height), layout_engine="constrained")
        for text in figure.findobj(Text):
            text.set_fontsize(9)
        _label_simulated(figure, result)
        return figure

    with mpl.rc_context(_STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}):
        yield adopt


def _label_simulated(figure: Figure, result: Result | NamesSimulatedData) -> None:
    if simulated := (result.model if isinstance(result, Result) else result).simulated:
        label = f"Based on SIMULATED data: {', '.join(simulated)}"
        figure.supxlabel(label, x=0.995, ha="right", fontsize=9, color=RED)


def year_axis(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def amount_axis(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(nbins=5, steps=[1, 2, 5, 10]))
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


def words(name: str) -> str:
    return {"spr": "SPR", "reference_f": "F"}.get(name, name.replace("_", " ").capitalize())


def units(result: Result) -> dict[str, str]:
    return result.model.settings["units"]


def unit_of(result: Result, quantity: str) -> str:
    """The unit of biomass, recruits or fishing mortality."""
    special_units = {"spawning_biomass": spawning_unit(result.model), "fishing_mortality": "F (per year)"}
    return special_units.get(quantity) or units(result)["numbers" if quantity == "recruits" else "biomass"]


def require(what: str, choice: str, choices: Sequence[str]) -> None:
    if choice not in choices:
        remedy = suggest(choice, choices) if len(choices) else "The model has none."
        raise InputError(Problem("plot", f"there is no {what} '{choice}'", remedy))
