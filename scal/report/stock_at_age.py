"""The stock's numbers and mortality by year and age, at the optimum."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    RED,
    age_label,
    colour_bar,
    panels,
    record,
    require,
    shared_legend,
    step_name,
    units,
    year_axis,
)
from scal.results.formatting import rounded
from scal.results.result import Fit, Posterior, fit_of


def mortality_at_age(fit: Fit) -> tuple[str, xr.DataArray]:
    """ "F" or "Z", and that rate by [year, sex, age].

    F is Z less M. Fish of one age and sex may differ in M by growth pattern or time of settlement. The run
    keeps only means of Z and M over those, with different weights, so it then gives Z.
    """
    settings = fit.model._spec.settings
    z = fit.arrays["total_mortality"]
    times = {own.time(settings.stock.first_age) for own in (settings.recruitment.settlements or {}).values()}
    if len(settings.growth_patterns or ()) > 1 or len(times) > 1 or settings.predators:
        return "Z", z
    f = z - fit.arrays.get("natural_mortality_by_year", fit.arrays["natural_mortality"])
    return "F", f.where(np.abs(f) > 1e-12, 0.0)


def stock_at_age(result: Fit | Posterior) -> Figure:
    """Numbers at age on the first day of the year, as areas, with their mean age; and mortality at age."""
    fit = fit_of(result)
    require("plot of", "the stock at age", ["the stock at age"] * ("numbers" in fit.arrays))
    rate, mortality = mortality_at_age(fit)
    numbers = fit.arrays["numbers"]
    years, ages = numbers["year"].values, numbers["age"].values
    edges = [np.append(at, at[-1] + 1) - 0.5 for at in (years, ages)]
    largest = numbers.max().item()
    area = float(np.clip(250_000 / (len(years) * len(ages)), 20, 260))  # of the largest bubble
    with panels(result, 2 * numbers.sizes["sex"], columns=2, height=3.6) as (figure, axes):
        for bubbles, cells, sex in zip(axes[::2], axes[1::2], numbers["sex"].values, strict=True):
            alive, dying = numbers.sel(sex=sex), mortality.sel(sex=sex)
            rows = xr.Dataset({"numbers": alive, rate.lower(): dying}).to_dataframe().reset_index()
            record(bubbles, rows)
            size = area * rows["numbers"] / largest
            bubbles.scatter(rows["year"], rows["age"], s=size, color=BLUE, alpha=0.5, linewidths=0)
            bubbles.plot(years, alive.values @ ages / alive.sum("age"), "-", color=RED, label="Mean age")
            mesh = cells.pcolormesh(*edges, dying.T, cmap="YlOrBr", vmin=0, vmax=mortality.max().item() or 1)
            colour_bar(cells, mesh, f"{rate} (per {step_name(result)})")
            of = "" if sex == "combined" else f", {sex}"
            most = f"{rounded(alive.max().item())} {units(fit)['numbers']}"
            bubbles.set_title(f"Numbers{of}, up to {most}")
            cells.set_title(f"{'Fishing' if rate == 'F' else 'Total'} mortality{of}")
            for panel in (bubbles, cells):
                panel.set(ylabel=age_label(result), xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
                panel.locator_params("y", integer=True)
                year_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure
