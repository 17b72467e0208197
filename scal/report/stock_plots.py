"""The stock through time, and its yield."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    amount_axis,
    colours,
    f_unit,
    panels,
    record,
    require,
    shared_legend,
    step_name,
    units,
    words,
    year_axis,
)
from scal.report.status import LIMIT, f_name, levels, msy_has_meaning
from scal.results.result import Fit, Posterior, biomass_name, fit_of, spawning_unit

_MOST_IN_LEGEND = 6  # fisheries. With more, those of the lowest F are grey.
_LEVELS = {
    "msy": ("At MSY", INK, ":"),
    "biomass_target": ("At the biomass target", GREEN, "--"),
    "spr_target": ("At the SPR target", PINK, "--"),
    LIMIT: ("Biomass limit", RED, "-."),
}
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
    return "F of the most fished age" if points["f"] == "apical" else "F, as the reference points measure it"


def _draw_levels(panel: Axes, result: Fit | Posterior, quantity: str) -> None:
    """Depletion has the levels of biomass. The most fished age has those of F, if it is their measure."""
    scale = 1.0
    if quantity == "depletion":
        has_ages = result.model._spec.settings.has_ages
        scale = result.quantities["estimate"].get("unfished_spawning_biomass" if has_ages else "capacity")
    is_reference = (
        quantity == "fishing_mortality" and result.model.settings["reference_points"]["f"] == "apical"
    )
    of = (
        biomass_name(result.model)
        if quantity == "depletion"
        else f_name(result)
        if is_reference
        else quantity
    )
    for level in levels(result, of):
        label, colour, dashes = _LEVELS[level.point]
        value = level.value(result) / scale
        panel.axhline(value, color=colour, linestyle=dashes, linewidth=1.1, label=label)
        record(panel, pd.DataFrame({"quantity": quantity, "estimate": [value], "line": label}))


def draw_series(panel: Axes, result: Fit | Posterior, quantity: str, with_optimum: bool = True) -> None:
    """Without `with_optimum`, a posterior is drawn alone."""
    fit = fit_of(result)
    for number, own in enumerate([fit, result] if with_optimum and result is not fit else [result]):
        rows = own.series[own.series["quantity"] == quantity]
        name = "Optimum" if fit.optimised else "At the given values"
        name = f"{own._noun} median" if isinstance(own, Posterior) else name
        record(panel, rows.assign(line=name))
        label = f"{name}, 95% interval" if rows["sd"].notna().any() else name
        if number:
            panel.plot(rows["year"], rows["estimate"], "--", color=ORANGE, label=label)
            panel.plot(rows["year"], rows[["lower", "upper"]], "--", color=ORANGE, linewidth=0.8)
        else:
            panel.fill_between(rows["year"], rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0)
            panel.plot(rows["year"], rows["estimate"], color=BLUE, label=label)
    _draw_levels(panel, result, quantity)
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
        by_name = estimates[[f"fishing_mortality.{name}" for name in names]].set_axis(names, axis=1)
        named = by_name.max().nlargest(_MOST_IN_LEGEND).index if names[_MOST_IN_LEGEND + 1 :] else names
        for name, colour in zip(named, colours(len(named)), strict=True):
            by_fishery.plot(by_name[name], "-", color=colour, linewidth=1.1, label=name)
        if len(others := by_name.columns.difference(named)):
            lines = by_fishery.plot(by_name[others], "-", color=GREY, linewidth=0.7, zorder=0)
            lines[0].set_label(f"{len(others)} others")
        by_fishery.legend(ncols=2, fontsize=8, handlelength=1.2, labelspacing=0.2, columnspacing=1)
        by_fishery.margins(y=0.1 + 0.06 * len(named))  # room for the legend
        drawn = [*(f"fishing_mortality.{name}" for name in names), "landings", "discards", "dead_discards"]
        record(figure, fit.series[fit.series["quantity"].isin(drawn)].assign(line="Optimum"))
        by_fishery.set(title="Fully selected F by fishery", ylabel=f_unit(result))
        removals.legend(
            removals.plot(estimates[["landings", "discards", "dead_discards"]]),
            ["Landed", "Released", "Released and dead"],
        )
        removals.set(title="Landings and discards", ylabel=_biomass_label(fit))
        for panel in (by_fishery, removals):
            panel.set_ylim(bottom=0)
            year_axis(panel.xaxis)
        shared_legend(figure, overall, most=5)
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
        "msy": ("o", "MSY" if msy_has_meaning(fit) else "Peak, with no meaning as MSY"),
        "spr_target": ("s", "SPR target"),
        "biomass_target": ("^", "Biomass target"),
    }
    yield_of = fit.model.settings["reference_points"]["yield_of"].replace("_", " ").capitalize()
    with panels(result, 2, columns=2, height=2.6) as (figure, axes):
        curve = fit.arrays[[*against, "equilibrium_yield"]].to_dataframe()
        record(figure, curve.rename(columns=lambda name: name.removeprefix("equilibrium_")))
        for panel, (name, (quantity, label)) in zip(axes, against.items(), strict=True):
            panel.plot(fit.arrays[name], fit.arrays["equilibrium_yield"], label="Equilibrium")
            for point, (marker, title) in marks.items():
                if (height := estimates.get("msy" if point == "msy" else f"yield_{point}")) is not None:
                    panel.plot(estimates[f"{quantity}_{point}"], height, marker, label=title)
            panel.set(xlabel=label, ylabel=f"{yield_of} ({unit})", xlim=(0, None), ylim=(0, None))
            amount_axis(panel.xaxis)
        shared_legend(figure, axes)
    return figure
