"""Recruits: by year, about their curve, and their deviations."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.population.recruitment_deviations import CohortDeviations
from scal.report.at_age_plots import estimate_of
from scal.report.canvas import (
    COLOURS,
    GREY,
    INK,
    RED,
    amount_axis,
    colour_bar,
    panels,
    record,
    require,
    shared_legend,
    step_name,
    units,
    year_axis,
)
from scal.report.status import series_of
from scal.report.stock_plots import draw_series
from scal.results.result import Fit, Posterior, fit_of, spawning_unit
from scal.spec.age_tables import recruit_lag
from scal.spec.problems import InputError
from scal.spec.stock_recruit import MeanRecruitment, StockRecruitForm

_ERAS = {
    "deviations": "Main",
    "early_deviations": "Early",
    "late_deviations": "Late",
    "forecast_deviations": "Forecast",
    "initial_deviations": "Initial ages",
}


def _draw_curve(panel: Axes, fit: Fit, most_spawners: float) -> None:
    """At the parameters' base values, with no regime. Recruits that walk, or a VPA's, have no curve."""
    section = fit.model._spec.settings.recruitment
    estimates = fit.quantities["estimate"]  # without any that is not a number
    if (
        not isinstance(section, StockRecruitForm | MeanRecruitment)
        or "unfished_spawning_biomass" not in estimates
    ):
        return
    unfished_recruits, unfished = estimates["unfished_recruits"], estimates["unfished_spawning_biomass"]
    is_mean = isinstance(section, MeanRecruitment)
    spawners = np.linspace(1e-6, 1.05, 106) * (most_spawners if is_mean else max(most_spawners, unfished))
    values = {key: estimate_of(fit, f"recruitment.{key}")["estimate"] for key in section.curve_parameters}
    try:
        curve = np.broadcast_to(
            section.equation.recruits(spawners, unfished_recruits, unfished, **values), 106
        )
    except InputError:  # a saved run holds no code
        panel.set_title("Recruits against their spawners\nOpen the run with its parts to draw your curve")
        return
    level = getattr(section, section.level.removeprefix("recruitment."))
    label = "Fitted mean" if is_mean else "Fitted curve"
    if any((own.log or own).varies for own in (level, *section.curve_parameters.values())):
        label += ", at its base values"
    if section.regime and (section.regime.varies or estimate_of(fit, "recruitment.regime")["estimate"]):
        label += ", without the regime"
    panel.plot(spawners, curve, "-", color=INK, label=label)
    if not is_mean:
        panel.plot(unfished, unfished_recruits, "+", color=RED, ms=10, mew=1.8, label="Unfished")
    record(panel, pd.DataFrame({"quantity": "curve", "estimate": curve, "spawning_biomass": spawners}))


def recruitment(result: Fit | Posterior) -> Figure:
    """Recruits by year, and at the optimum against the spawning biomass that produced them."""
    fit = fit_of(result)
    require("series", "recruits", list(fit.series["quantity"].unique()))
    spec = fit.model._spec
    recruits = series_of(fit, "recruits")["estimate"]
    spawners = series_of(fit, "spawning_biomass")["estimate"].shift(recruit_lag(spec.settings, spec.tables))
    spawners = spawners.reindex(recruits.index)
    with panels(result, 2, columns=2) as (figure, (by_year, by_spawners)):
        draw_series(by_year, result, "recruits")
        pairs = pd.DataFrame(
            {"quantity": "recruits by spawners", "estimate": recruits, "spawning_biomass": spawners}
        )
        record(by_spawners, pairs.dropna().reset_index())
        points = by_spawners.scatter(spawners, recruits, c=recruits.index, cmap="viridis", s=22)
        year_axis(colour_bar(by_spawners, points, f"{step_name(result).capitalize()} of recruitment"))
        by_spawners.set_title("Recruits against their spawners")
        _draw_curve(by_spawners, fit, spawners.max())
        by_spawners.set(xlim=(0, None), ylim=(0, None), ylabel=units(result)["numbers"].capitalize())
        by_spawners.set_xlabel(f"Spawning biomass ({spawning_unit(fit.model)})")
        amount_axis(by_spawners.xaxis)
        shared_legend(figure, [by_year, by_spawners])
    return figure


def deviation_table(fit: Fit) -> pd.DataFrame:
    """A row for each deviation, by the year in which its fish are recruits. Empty if the model has none."""
    spec = fit.model._spec
    parts = fit.parameters.index.str.extract(rf"^recruitment\.({'|'.join(_ERAS)})\[(-?\d+)\]$")
    rows = fit.parameters[["estimate", "sd", "estimated"]].assign(
        era=parts[0].to_numpy(), year=parts[1].to_numpy()
    )
    rows = rows.dropna(subset="era").astype({"year": int}).reset_index(drop=True)
    if not (rows["estimated"].any() or rows["estimate"].any()):
        return rows[:0]
    rows["year"] = rows["year"].mask(
        rows["era"] == "initial_deviations", spec.years[0] + spec.ages[0] - rows["year"]
    )
    oldest = spec.years[0] - len(spec.ages) + 1
    bias = np.asarray(CohortDeviations.of(spec, for_sampling=False).bias)
    sd = estimate_of(fit, "recruitment.sd")["estimate"] * spec.settings.recruitment.relative_sd(
        rows["year"].to_numpy()
    )
    rows = rows.assign(recruitment_sd=sd, bias_correction=bias[rows["year"] - oldest])
    return rows.assign(variance_explained=1 - (rows["sd"] / sd) ** 2).sort_values("year", ignore_index=True)


def recruitment_deviations(result: Fit | Posterior) -> Figure:
    """Log deviations at the optimum with 95% intervals, and any bias ramp, which should follow the points.

    The points are 1 - (the deviation's SD over recruitment's SD) squared (Methot and Taylor 2011).
    """
    rows = deviation_table(fit_of(result))
    require("plot of", "recruitment deviations", ["recruitment deviations"] * bool(len(rows)))
    with panels(result, 2, columns=2) as (figure, (deviations, ramp)):
        record(figure, rows)
        deviations.axhline(0, color=GREY, zorder=0)
        for (era, label), colour in zip(_ERAS.items(), COLOURS, strict=False):
            if len(own := rows[rows["era"] == era]):
                ends = (own["estimate"] + sign * 1.96 * own["sd"] for sign in (-1, 1))
                deviations.vlines(own["year"], *ends, color=colour, alpha=0.4, lw=1)
                deviations.plot(own["year"], own["estimate"], "o", color=colour, ms=3, label=label)
                ramp.plot(own["year"], own["variance_explained"], "o", color=colour, ms=3)
        ramp.plot(rows["year"], rows["bias_correction"], "-", color=INK, label="Bias correction")
        deviations.set(title="Recruitment deviations", ylabel="Log deviation")
        ramp.set(title="Bias correction, and the variance that the data explain", ylabel="Share")
        ramp.set_ylim(min(ramp.get_ylim()[0], -0.05), max(ramp.get_ylim()[1], 1.05))
        for panel in (deviations, ramp):
            year_axis(panel.xaxis)
        shared_legend(figure, [deviations, ramp])
    return figure
