"""Selectivity and biology, by age and by length."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report.at_age_plots import fleets_with_catchability
from scal.report.canvas import SEX_COLOURS, age_label, panels, record, shared_legend, step_name, units
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.settings import Units


def _draw_curves(
    panel: Axes, x: np.ndarray, curves: xr.DataArray, retained: xr.DataArray | None = None
) -> None:
    """`curves` and `retained` are by [year, sex, x]. The last year is bold, and every other curve faint."""
    for sex in curves["sex"].values:
        by_year = curves.sel(sex=sex).values
        colour = SEX_COLOURS[sex]
        if len(earlier := np.unique(by_year[np.any(by_year != by_year[-1], axis=1)], axis=0)):
            panel.plot(x, earlier.T, "-", color=colour, linewidth=0.6, alpha=0.35)
        panel.plot(x, by_year[-1], "-", color=colour, label=sex)
        if retained is not None and not np.allclose(retained.sel(sex=sex)[-1], by_year[-1]):
            panel.plot(x, retained.sel(sex=sex)[-1], "--", color=colour, label=f"{sex}, retained")


def _record_changes(panel: Axes, curves: xr.DataArray, fleet: str | None = None) -> None:
    """`curves` is by [year, sex, x]. Each is given once, with the year from which it holds."""
    values = curves.values
    is_new = np.append(True, np.any(values[1:] != values[:-1], axis=(1, 2)))
    rows = curves[is_new].to_series().reset_index(name="value").rename(columns={"year": "from_year"})
    record(panel, rows.assign(fleet=fleet, quantity=curves.name))


def _is_selective(result: Fit | Posterior, fleet: str) -> bool:
    """False for a survey whose catchability at age takes the place of a curve, which would be drawn flat."""
    settings = result.model._spec.settings
    has_curve = fleet in settings.fisheries or settings.fleets[fleet].selectivity is not None
    return has_curve or fleet not in fleets_with_catchability(result)


def selectivity(result: Fit | Posterior) -> Figure:
    """Each fleet's selectivity by length and by age: bold in the last year, and faint in any other."""
    arrays = fit_of(result).arrays
    fleets = [name for name in arrays["fleet"].values if _is_selective(result, name)]
    edges = arrays["length"].values
    by_length = [name for name in fleets if arrays["selectivity_at_length"].sel(fleet=name).notnull().any()]
    with panels(result, len(by_length) + len(fleets), columns=3, height=2.2) as (figure, axes):
        for panel, name in zip(axes, by_length, strict=False):
            fleet = arrays.sel(fleet=name)
            midpoints = edges + np.diff(edges, append=2 * edges[-1] - edges[-2]) / 2
            caught = fleet["selectivity_at_length"]
            _record_changes(panel, caught, name)
            _record_changes(panel, fleet["retention_at_length"], name)
            _draw_curves(panel, midpoints, caught, caught * fleet["retention_at_length"])
            panel.set(title=f"{name}, by length", xlabel=f"Length ({units(result)['length']})")
        for panel, name in zip(axes[len(by_length) :], fleets, strict=True):
            fleet = arrays.sel(fleet=name)
            _record_changes(panel, fleet["selectivity_at_age"], name)
            _record_changes(panel, fleet["retained_at_age"], name)
            _draw_curves(panel, arrays["age"].values, fleet["selectivity_at_age"], fleet["retained_at_age"])
            panel.set(title=f"{name}, by age", xlabel=age_label(result))
        for panel in axes:
            panel.set_ylim(0, max(1.05, panel.get_ylim()[1]))
        shared_legend(figure, axes)
    return figure


def _draw_length_spread(panel: Axes, key: xr.DataArray) -> None:
    """The middle 95% of lengths in the age-length key, with fish spread evenly within each bin."""
    edges = key["length"].values
    edges = np.append(edges, 2 * edges[-1] - edges[-2])
    for sex in key["sex"].values:
        below = np.pad(key.sel(sex=sex).values.cumsum(axis=1), [(0, 0), (1, 0)])
        ends = np.array([np.interp([0.025, 0.975], shares, edges) for shares in below]).T
        panel.fill_between(
            key["age"], *ends, color=SEX_COLOURS[sex], alpha=0.12, lw=0, label="95% of lengths"
        )
        for quantity, values in zip(("2.5% of lengths", "97.5% of lengths"), ends, strict=True):
            record(
                panel, pd.DataFrame({"sex": sex, "age": key["age"], "value": values, "quantity": quantity})
            )
    panel.set_ylim(0, max(panel.get_ylim()[1], panel.dataLim.y1))


def biology(result: Fit | Posterior) -> Figure:
    """Biology at age on the first day of the year: bold in the last year, and faint in any other."""
    arrays = fit_of(result).arrays
    unit = units(result)
    females = {"sex": slice(1)}

    def by_year(name: str) -> xr.DataArray:
        """Only a model whose biology varies has it by year."""
        return arrays.get(f"{name}_by_year", arrays[name])

    shown = {
        f"Mean length ({unit['length']})": by_year("mean_length"),
        f"Body weight ({unit['body_weight']})": arrays["weight"] / Units.model_validate(unit).to_biomass,
        f"Natural mortality (per {step_name(result)})": by_year("natural_mortality"),
        "Share mature": by_year("maturity").isel(females),
        "Spawning output, over the greatest": arrays["fecundity"].isel(females) / arrays["fecundity"].max(),
    }
    shown = {title: curves for title, curves in shown.items() if curves.notnull().all()}
    with panels(result, len(shown), columns=3, height=2.4) as (figure, axes):
        for panel, (title, curves) in zip(axes, shown.items(), strict=True):
            if "year" not in curves.dims:
                curves = curves.expand_dims(year=arrays["year"].values[:1])
            _record_changes(panel, curves.rename(title))
            _draw_curves(panel, arrays["age"].values, curves)
            panel.set(title=title, xlabel=age_label(result), ylim=(0, 1.05 * curves.max().item()))
            if title.startswith("Mean length") and arrays.sizes["length"] > 1:
                _draw_length_spread(panel, arrays["age_length_key"])
        shared_legend(figure, axes)
    return figure
