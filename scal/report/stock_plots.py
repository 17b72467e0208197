"""The stock through time, and its yield."""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    ORANGE,
    amount_axis,
    colours,
    f_unit,
    panels,
    require,
    shared_legend,
    step_name,
    units,
    words,
    year_axis,
)
from scal.results.result import Fit, Posterior, biomass_name, fit_of, spawning_unit
from scal.spec.age_tables import recruit_lag

_MOST_IN_LEGEND = 6  # fisheries. With more, it goes below the panel.
_LABELS = {
    "depletion": ("Depletion", "Share of unfished"),
    "biomass_over_msy": ("Biomass over Bmsy", "Ratio"),
    "f_over_msy": ("F over Fmsy", "Ratio"),
    "spr": ("Spawning potential ratio", "Ratio"),
    "exploitation_rate": ("Landings over legal biomass", "Ratio"),
}


def _biomass_label(result: Fit | Posterior) -> str:
    return f"Biomass ({units(result)['biomass']})"


def user_series_names(result: Fit | Posterior) -> list[str]:
    """The names of the user's own quantities that have a value for each year."""
    every_series = set(result.series["quantity"])
    return [name for name in result.model._spec.settings.quantities or () if name in every_series]


def f_title(result: Fit | Posterior) -> str:
    """That of the series `reference_f`."""
    points = result.model.settings["reference_points"]
    if points.get("f") == "mean" and (ages := points.get("f_ages")):
        return f"Fbar, ages {ages[0]} to {ages[-1]}"
    return "F, as the reference points measure it"


def draw_series(panel: Axes, result: Fit | Posterior, quantity: str) -> None:
    fit = fit_of(result)
    rows = fit.series[fit.series["quantity"] == quantity]
    label = "Optimum" if fit.optimised else "At the given values"
    panel.fill_between(rows["year"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0)
    if rows["sd"].notna().any():
        label += ", 95% interval"
    panel.plot(rows["year"], rows["estimate"], color=BLUE, label=label)
    if isinstance(result, Posterior):
        rows = result.series[result.series["quantity"] == quantity]
        panel.plot(
            rows["year"], rows["estimate"], "--", color=ORANGE, label=f"{result._noun} median, 95% interval"
        )
        panel.plot(rows["year"], rows[["lower", "upper"]], "--", color=ORANGE, linewidth=0.8)
    kind, _, fleet = quantity.partition(".")
    labels = _LABELS | {
        "reference_f": (f_title(result), f_unit(result)),
        "fishing_mortality": ("Fishing mortality of the most fished age", f_unit(result)),
        "recruits": ("Recruits of both sexes", units(result).get("numbers", "").capitalize()),
        "spawning_biomass": ("Spawning biomass", spawning_unit(result.model)),
    }
    if not fit.model._spec.settings.has_ages:
        labels["fishing_mortality"] = ("Fishing mortality", "F (per year)")
    title, unit = labels.get(kind, (kind.replace("_", " ").capitalize(), _biomass_label(result)))
    if fleet:
        title = f"{kind.replace('_', ' ').capitalize()}, {fleet}"
    panel.set_title(title)
    if quantity not in user_series_names(result):  # whose unit and sign are unknown
        panel.set_ylabel(unit)
        panel.set_ylim(bottom=0)
    year_axis(panel.xaxis)


def series(result: Fit | Posterior, *quantities: str) -> Figure:
    """Any of the quantities in `result.series`, with intervals."""
    quantities = quantities or (biomass_name(result.model),)
    with panels(result, len(quantities), columns=2) as (figure, axes):
        for panel, quantity in zip(axes, quantities, strict=True):
            require("series", quantity, list(result.series["quantity"].unique()))
            draw_series(panel, result, quantity)
        shared_legend(figure, axes)
    return figure


def user_series(result: Fit | Posterior) -> Figure:
    """The series that were added to the model, by year."""
    return series(result, *user_series_names(result))


def biomass(result: Fit | Posterior) -> Figure:
    """Biomass and depletion by year."""
    if not result.model._spec.settings.has_ages:
        return series(result, "biomass", "biomass_over_msy")
    fleets = result.model.settings["fleets"].values()
    has_size_limits = any("size_limits" in fleet.get("retention", ()) for fleet in fleets)
    larger_fish = "legal_biomass" if has_size_limits else "summary_biomass"
    return series(result, "spawning_biomass", "depletion", larger_fish, "total_biomass")


def recruitment(result: Fit | Posterior) -> Figure:
    """Recruits by year, and against the spawning biomass that produced them."""
    fit = fit_of(result)
    require("series", "recruits", list(fit.series["quantity"].unique()))
    estimates = fit.series.pivot(index="year", columns="quantity", values="estimate")
    spec = fit.model._spec
    spawners = estimates["spawning_biomass"].shift(recruit_lag(spec.settings, spec.tables))
    with panels(result, 2, columns=2) as (figure, (by_year, by_spawners)):
        draw_series(by_year, result, "recruits")
        points = by_spawners.scatter(spawners, estimates["recruits"], c=estimates.index, cmap="viridis", s=22)
        year_axis(figure.colorbar(points, label=f"{step_name(result).capitalize()} of recruitment").ax.yaxis)
        by_spawners.set(title="Recruits against their spawners", xlim=(0, None), ylim=(0, None))
        by_spawners.set_xlabel(f"Spawning biomass ({spawning_unit(fit.model)})")
        amount_axis(by_spawners.xaxis)
        shared_legend(figure, [by_year])
    return figure


def fishing(result: Fit | Posterior) -> Figure:
    """Fishing and what it removes, by year."""
    if not result.model._spec.settings.has_ages:
        return series(result, "fishing_mortality", "f_over_msy", "landings")
    fit = fit_of(result)
    estimates = fit.series.pivot(index="year", columns="quantity", values="estimate")
    shown = ["fishing_mortality", "exploitation_rate", "spr"]
    if fit.model.settings["reference_points"]["f"] != "apical":
        shown.append("reference_f")
    with panels(result, len(shown) + 2, columns=2) as (figure, (*overall, by_fishery, removals)):
        for panel, quantity in zip(overall, shown, strict=True):
            draw_series(panel, result, quantity)
        names = list(fit.arrays["fishery"].values)
        by_fishery.set_prop_cycle(color=colours(len(names)))
        lines = by_fishery.plot(estimates[[f"fishing_mortality.{name}" for name in names]])
        if len(names) <= _MOST_IN_LEGEND:
            by_fishery.legend(lines, names, ncols=2)
        else:
            small: dict[str, Any] = {"fontsize": 7.5, "handlelength": 1, "columnspacing": 1}
            by_fishery.legend(lines, names, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.2), **small)
            for line in lines:
                line.set_linewidth(0.8)
        by_fishery.set(title="Fully selected F by fishery", ylabel=f_unit(result))
        removals.legend(
            removals.plot(estimates[["landings", "discards", "dead_discards"]]),
            ["Landed", "Released", "Released and dead"],
        )
        removals.set(title="Landings and discards", ylabel=_biomass_label(fit))
        for panel in (by_fishery, removals):
            panel.set_ylim(bottom=0)
            year_axis(panel.xaxis)
        shared_legend(figure, overall)
    return figure


def yield_curve(result: Fit | Posterior) -> Figure:
    """Equilibrium yield against fishing mortality and against biomass, with the reference points."""
    fit = fit_of(result)
    unit = units(fit)["biomass"]
    estimates = fit.quantities["estimate"]
    stock = biomass_name(fit.model)
    against = {
        "equilibrium_f": ("f", f"F, as the reference points measure it (per {step_name(result)})"),
        f"equilibrium_{stock}": (stock, f"{words(stock)} ({spawning_unit(fit.model)})"),
    }
    marks = {
        "msy": ("o", "MSY"),
        "spr_target": ("s", "SPR target"),
        "biomass_target": ("^", "Biomass target"),
    }
    yield_of = fit.model.settings["reference_points"]["yield_of"].replace("_", " ").capitalize()
    with panels(result, 2, columns=2, height=2.6) as (figure, axes):
        for panel, (name, (quantity, label)) in zip(axes, against.items(), strict=True):
            panel.plot(fit.arrays[name], fit.arrays["equilibrium_yield"], label="Equilibrium")
            for point, (marker, title) in marks.items():
                if (height := estimates.get("msy" if point == "msy" else f"yield_{point}")) is not None:
                    panel.plot(estimates[f"{quantity}_{point}"], height, marker, label=title)
            panel.set(xlabel=label, ylabel=f"{yield_of} ({unit})", xlim=(0, None), ylim=(0, None))
            amount_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure
