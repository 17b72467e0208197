"""The stock through time, and its biology, selectivity and yield."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    SEX_COLOURS,
    panels,
    require,
    shared_legend,
    units,
    year_axis,
)
from scal.results.result import Fit, Posterior, fit_of

_LABELS = {
    "depletion": ("Spawning biomass over unfished", "Ratio"),
    "recruits": ("Recruits", "Fish of both sexes"),
    "fishing_mortality": ("Fishing mortality of the most fished age", "F (per year)"),
    "exploitation_rate": ("Landings over legal biomass", "Ratio"),
}


def _biomass_label(result: Fit | Posterior) -> str:
    return f"Biomass ({units(result)['biomass']})"


def _draw_series(panel: Any, result: Fit | Posterior, quantity: str) -> None:
    fit = fit_of(result)
    rows = fit.series[fit.series["quantity"] == quantity]
    label = "Optimum" if fit.optimised else "At the given values"
    panel.fill_between(rows["year"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0)
    has_interval = bool(rows["sd"].notna().any())
    panel.plot(rows["year"], rows["estimate"], color=BLUE, label=label + ", 95% interval" * has_interval)
    if isinstance(result, Posterior):
        rows = result.series[result.series["quantity"] == quantity]
        panel.plot(rows["year"], rows["estimate"], "--", color=ORANGE, label="Posterior median, 95% interval")
        panel.plot(rows["year"], rows[["lower", "upper"]], "--", color=ORANGE, linewidth=0.8)
    kind, _, fleet = quantity.partition(".")
    title, unit = _LABELS.get(kind, (kind.replace("_", " ").capitalize(), _biomass_label(result)))
    panel.set(title=f"{kind.replace('_', ' ').capitalize()}, {fleet}" if fleet else title, ylabel=unit)
    panel.set_ylim(bottom=0)
    year_axis(panel.xaxis)


def series(result: Fit | Posterior, *quantities: str) -> Figure:
    """Any of the quantities in `result.series`, with intervals."""
    quantities = quantities or ("spawning_biomass",)
    with panels(result, len(quantities), columns=2) as (figure, axes):
        for panel, quantity in zip(axes, quantities, strict=True):
            require("series", quantity, list(result.series["quantity"].unique()))
            _draw_series(panel, result, quantity)
        shared_legend(figure, axes)
    return figure


def biomass(result: Fit | Posterior) -> Figure:
    """Spawning, legal and total biomass, and depletion, at the start of each year."""
    return series(result, "spawning_biomass", "depletion", "legal_biomass", "total_biomass")


def recruitment(result: Fit | Posterior) -> Figure:
    """Recruits by year, and against the spawning biomass that produced them."""
    fit = fit_of(result)
    estimates = fit.series.pivot(index="year", columns="quantity", values="estimate")
    parents = estimates["spawning_biomass"].shift(fit.model.settings["stock"]["first_age"])
    with panels(result, 2, columns=2) as (figure, (by_year, by_parents)):
        _draw_series(by_year, result, "recruits")
        points = by_parents.scatter(parents, estimates["recruits"], c=estimates.index, cmap="viridis", s=22)
        year_axis(figure.colorbar(points, label="Year of recruitment").ax.yaxis)
        by_parents.set(title="Recruits against their spawners", xlim=(0, None), ylim=(0, None))
        by_parents.set_xlabel(f"Spawning biomass ({units(fit)['biomass']})")
        shared_legend(figure, [by_year])
    return figure


def fishing(result: Fit | Posterior) -> Figure:
    """Fishing mortality and exploitation rate, F by fishery, and landings and discards."""
    fit = fit_of(result)
    estimates = fit.series.pivot(index="year", columns="quantity", values="estimate")
    with panels(result, 4, columns=2) as (figure, (overall, rate, by_fishery, removals)):
        _draw_series(overall, result, "fishing_mortality")
        _draw_series(rate, result, "exploitation_rate")
        names = list(fit.arrays["fishery"].values)
        lines = by_fishery.plot(estimates[[f"fishing_mortality.{name}" for name in names]])
        by_fishery.legend(lines, names, ncols=2)
        by_fishery.set(title="Fully selected F by fishery", ylabel="F (per year)")
        removals.legend(
            removals.plot(estimates[["landings", "discards", "dead_discards"]]),
            ["Landed", "Released", "Released and dead"],
        )
        removals.set(title="Landings and discards", ylabel=_biomass_label(fit))
        for panel in (by_fishery, removals):
            panel.set_ylim(bottom=0)
            year_axis(panel.xaxis)
        shared_legend(figure, [overall])
    return figure


def selectivity(result: Fit | Posterior) -> Figure:
    """Each fleet's selectivity by length, in each period, and by age in the last year."""
    arrays = fit_of(result).arrays
    fleets = list(arrays["fleet"].values)
    by_length = [name for name in fleets if arrays["selectivity_at_length"].sel(fleet=name).notnull().all()]
    with panels(result, len(by_length) + len(fleets), columns=3, height=2.2) as (figure, axes):
        edges = arrays["length"].values
        midpoints = edges + np.diff(edges, append=2 * edges[-1] - edges[-2]) / 2
        for panel, name in zip(axes, by_length, strict=False):
            curves = arrays["selectivity_at_length"].sel(fleet=name).values
            starts = np.flatnonzero(np.append(True, np.any(curves[1:] != curves[:-1], axis=1)))
            lines = panel.plot(midpoints, curves[starts].T, color=INK if len(starts) == 1 else None)
            if 1 < len(starts) <= len(COLOURS):
                panel.legend(lines, [f"from {year}" for year in arrays["year"].values[starts]])
            panel.set(
                title=f"{name}, by length", xlabel=f"Length ({units(result)['length']})", ylim=(0, 1.05)
            )
        last = arrays.isel(year=-1)
        for panel, name in zip(axes[len(by_length) :], fleets, strict=True):
            for sex in arrays["sex"].values:
                caught, kept = (
                    last[key].sel(fleet=name, sex=sex) for key in ("selectivity_at_age", "retained_at_age")
                )
                panel.plot(arrays["age"], caught, "-", color=SEX_COLOURS[sex], label=f"{sex}, caught")
                if not np.allclose(caught, kept):
                    panel.plot(arrays["age"], kept, "--", color=SEX_COLOURS[sex], label=f"{sex}, retained")
            panel.set(title=f"{name}, by age in {last['year'].item()}", xlabel="Age", ylim=(0, 1.05))
        shared_legend(figure, axes)
    return figure


def biology(result: Fit | Posterior) -> Figure:
    """Length, weight and maturity at age."""
    arrays, unit = fit_of(result).arrays, units(result)
    shown = {
        "mean_length": f"Mean length ({unit['length']})",
        "weight": f"Weight ({unit['biomass']})",
        "maturity": "Share mature",
    }
    with panels(result, 3, columns=3, height=2.4) as (figure, axes):
        for panel, (name, title) in zip(axes, shown.items(), strict=True):
            for sex in arrays["sex"].values[: 1 if name == "maturity" else None]:
                panel.plot(arrays["age"], arrays[name].sel(sex=sex), "-", color=SEX_COLOURS[sex], label=sex)
            panel.set(title=title, xlabel="Age", ylim=(0, None))
        shared_legend(figure, axes)
    return figure


def yield_curve(result: Fit | Posterior) -> Figure:
    """Equilibrium landings against fishing mortality and against spawning biomass, with MSY."""
    fit = fit_of(result)
    unit, estimates = units(fit)["biomass"], fit.quantities["estimate"]
    against = {
        "equilibrium_f": ("f_msy", "Fishing mortality of the most fished age (per year)"),
        "equilibrium_spawning_biomass": ("spawning_biomass_msy", f"Spawning biomass ({unit})"),
    }
    with panels(result, 2, columns=2, height=2.6) as (figure, axes):
        for panel, (name, (at_msy, label)) in zip(axes, against.items(), strict=True):
            panel.plot(fit.arrays[name], fit.arrays["equilibrium_yield"], label="Equilibrium")
            if "msy" in estimates:
                panel.plot(estimates[at_msy], estimates["msy"], "o", color=ORANGE, label="MSY")
            panel.set(xlabel=label, ylabel=f"Landings ({unit})", xlim=(0, None), ylim=(0, None))
        shared_legend(figure, axes)
    return figure
