"""The stock by area, the movement between areas, and the catch by season."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from scal.report.canvas import (
    INK,
    age_label,
    colours,
    panels,
    record,
    require,
    shared_legend,
    step_name,
    units,
    year_axis,
)
from scal.report.stock_plots import draw_series
from scal.results.result import Fit, Posterior, fit_of


def _array(result: Fit | Posterior, name: str, subject: str) -> xr.DataArray:
    arrays = fit_of(result).arrays
    require("plot of", subject, [subject] if name in arrays else [])
    return arrays[name]


def areas(result: Fit | Posterior) -> Figure:
    """Biomass, recruits and landings in each area. Recruits count where they settle, before they move."""
    names = list(_array(result, "numbers_by_area", "areas")["area"].values)
    present = set(result.series["quantity"])
    kinds = ["spawning_biomass", "summary_biomass", "recruits", "landings"]
    kinds = [kind for kind in kinds if f"{kind}.{names[0]}" in present]
    with panels(result, len(kinds) * len(names), columns=len(kinds), height=2.0) as (figure, axes):
        for column, kind in enumerate(kinds):
            of_kind = axes[column :: len(kinds)]
            for panel, area in zip(of_kind, names, strict=True):
                draw_series(panel, result, f"{kind}.{area}")
                year_axis(panel.xaxis, most=4)
            top = max(panel.get_ylim()[1] for panel in of_kind)
            for panel in of_kind:
                panel.set_ylim(0, top)
        shared_legend(figure, axes)
    return figure


def movement(result: Fit | Posterior) -> Figure:
    """The shares that move between areas in the last year, by age, season and sex.

    They are means over any growth patterns.
    """
    shares = _array(result, "movement", "movement")
    leaving = shares.where(shares["from_area"] != shares["to_area"], 0.0)
    names = list(shares["to_area"].values)
    colour = dict(zip(names, colours(len(names)), strict=True))
    differs_by_sex = not np.allclose(leaving, leaving.isel(sex=[0]))
    styles = dict(zip(shares["sex"].values, ("-", "--") if differs_by_sex else ("-",), strict=False))
    shown = [
        (f"From {area}{when}", of_seasons)
        for area in names
        for when, of_seasons in _distinct_seasons(leaving.sel(from_area=area))
    ]
    with panels(result, len(shown), columns=2 if len(shown) in (2, 4) else 3, height=2.3) as (figure, axes):
        for panel, (title, by_route) in zip(axes, shown, strict=True):
            by_age = by_route.reset_coords(drop=True).to_dataframe("share").reset_index()
            record(panel, by_age.assign(panel=title))
            for area in (area for area in names if by_route.sel(to_area=area).any()):
                for sex, style in styles.items():
                    label = f"To {area}" + (f", {sex}" if differs_by_sex else "")
                    line = by_route.sel(to_area=area, sex=sex)
                    panel.plot(shares["age"], line, style, color=colour[area], label=label)
            if not by_route.any():
                panel.plot(shares["age"], np.zeros(shares.sizes["age"]), "-", color=INK)
                panel.text(0.5, 0.5, "No fish leave", ha="center", transform=panel.transAxes)
            period = "season" if shares.sizes["season"] > 1 else step_name(result)
            panel.set(title=title, xlabel=age_label(result), ylabel=f"Share in a {period}")
            panel.set_ylim(0, 1.08 * leaving.max().item() or 1.0)
            panel.locator_params("x", integer=True)
        shared_legend(figure, axes)
    return figure


def _distinct_seasons(leaving: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    """Seasons with the same movement share a panel, and those with none have none. Each has its words."""
    alike: dict[bytes, list[int]] = {}
    for season in leaving["season"].values:
        if leaving.sel(season=season).any():
            alike.setdefault(leaving.sel(season=season).values.round(9).tobytes(), []).append(season)
    if not alike or leaving.sizes["season"] == 1:
        return [("", leaving.isel(season=0))]
    return [
        (f", season{'s' * (len(seasons) > 1)} {', '.join(map(str, seasons))}", leaving.sel(season=seasons[0]))
        for seasons in alike.values()
    ]


def seasonal_catch(result: Fit | Posterior) -> Figure:
    """The catch that the model takes from each fishery, stacked by season, and the catch table's totals."""
    taken = _array(result, "catch_taken_by_season", "seasons")
    given = fit_of(result).arrays["catch"]
    fleets = result.model.settings["fleets"]
    names = list(taken["fishery"].values)
    edges = np.append(taken["year"], taken["year"][-1] + 1) - 0.5
    with panels(result, len(names), columns=2 if len(names) < 5 else 3, height=2.2) as (figure, axes):
        for panel, name in zip(axes, names, strict=True):
            by_season = taken.sel(fishery=name).transpose("season", "year").values
            rows = taken.sel(fishery=name).to_dataframe("catch").reset_index()
            record(panel, rows.rename(columns={"fishery": "fleet"}))
            tops = by_season.cumsum(axis=0)
            for season, colour in enumerate(colours(len(tops))):
                bottom = tops[season] - by_season[season]
                label = f"Season {season + 1}"
                panel.stairs(tops[season], edges, baseline=bottom, fill=True, color=colour, label=label)
            panel.plot(given["year"], given.sel(fishery=name), ".", color=INK, ms=3, label="Catch table")
            panel.set(title=name, ylabel=f"Catch ({units(result)[fleets[name]['catch_in']]})", ylim=(0, None))
            year_axis(panel.xaxis)
        shared_legend(figure, axes, most=7)
    return figure
