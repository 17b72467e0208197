"""A run's report.html."""

from __future__ import annotations

import re
from collections.abc import Callable

import pandas as pd
from matplotlib.figure import Figure

from scal.report import (
    area_plots,
    at_age_plots,
    composition_plots,
    data_plots,
    diagnostic_plots,
    posterior_plots,
    schedule_plots,
    stock_plots,
    tag_plots,
)
from scal.report.canvas import calendar_of, step_name
from scal.report.observed import is_at_length
from scal.report.sheet import Block, picture, rendered, table
from scal.results.result import Fit, Posterior, definitions, fit_of, spawning_unit
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.state_entries import f_walks, recent_years, recruits_walk
from scal.spec.tags import RECAPTURES
from scal.spec.vpa import vpa_of

_HEADLINE_LABELS = {
    "final_spawning_biomass": "Spawning biomass in {year} ({spawning})",
    "next_spawning_biomass": "Spawning biomass in {next} ({spawning})",
    "final_biomass": "Biomass at the start of {year} ({unit})",
    "next_biomass": "Biomass at the start of {next} ({unit})",
    "final_depletion": "Depletion in {year}",
    "capacity": "Carrying capacity ({unit})",
    "rate": "Rate of increase (per year)",
    "unfished_spawning_biomass": "Unfished spawning biomass ({spawning})",
    "msy": "MSY ({unit})",
    "f_msy": "F at MSY (per year)",
    "spawning_biomass_msy": "Spawning biomass at MSY ({spawning})",
    "biomass_msy": "Biomass at MSY ({unit})",
    "spr_msy": "SPR at MSY",
    "yield_spr_target": "Yield at the SPR target ({unit})",
    "f_spr_target": "F at the SPR target (per year)",
    "spawning_biomass_spr_target": "Spawning biomass at the SPR target ({spawning})",
    "yield_biomass_target": "Yield at the biomass target ({unit})",
    "f_biomass_target": "F at the biomass target (per year)",
    "spawning_biomass_biomass_target": "Target spawning biomass ({spawning})",
}


_Plot = Callable[..., Figure]
_CHAIN_PLOTS: list[_Plot] = [
    posterior_plots.traces,
    posterior_plots.chain_checks,
    posterior_plots.ranks,
    posterior_plots.pairs,
    posterior_plots.energy,
]
# The tables of diagnostics in each section, each with its plot. One without a plot is shown as a table.
_DIAGNOSTICS: dict[str, dict[str, _Plot | None]] = {
    "Residual tests": {
        "residual_tests": None,
        "yearly_residuals": diagnostic_plots.runs_test,
        "one_step_residuals": diagnostic_plots.one_step,
        "runs_by_age": diagnostic_plots.one_step_by_age,
        "process_residual_tests": None,
        "process_residuals": diagnostic_plots.process_residuals,
    },
    "Retrospective and hindcast": {
        "retrospective": diagnostic_plots.retrospective,
        "hindcast": diagnostic_plots.hindcast,
    },
    "Jitter and profiles": {"jitter": diagnostic_plots.jitter, "profile": diagnostic_plots.profile},
    "Leaving out each series": {"leave_out": diagnostic_plots.leave_out},
    "Self-test": {"self_test": diagnostic_plots.self_test, "self_test_sds": None},
    "Weighting": {"weighting": None},
    "Sensitivity": {"sensitivity": None, "sensitivity_series": diagnostic_plots.sensitivity},
    "Checks of the posterior": {
        "prior": posterior_plots.prior_and_posterior,
        "normal_approximation": posterior_plots.normal_approximation,
        "predictive": posterior_plots.predictive,
        "loo": posterior_plots.pareto_k,
    },
}


def _in_steps(text: str, result: Fit | Posterior) -> str:
    """With "time step" for "year", where that is what the model's years are."""
    return re.sub(r"\byear", step_name(result), text)


def _picture(plot: _Plot, result: Fit | Posterior, *arguments: str) -> Block:
    block = picture(plot, result, *arguments)
    return block | {"caption": _in_steps(block["caption"], result)}


def _calendar_notes(fit: Fit) -> list[str]:
    calendar = calendar_of(fit)
    months = ", ".join(f"{length:g}" for length in calendar.months)
    if calendar.year_length < 1:
        return [
            f"The time step is {months} months. Dates and ages count those steps, and catches, yields and "
            "the Fs of the plots and main results are for one step."
        ]
    return [f"The year has {calendar.count} seasons, of {months} months."] if calendar.count > 1 else []


def _recruitment_notes(fit: Fit) -> list[str]:
    spec = fit.model._spec
    if not recruits_walk(spec.settings):
        return []
    years = recent_years(spec.settings, spec.years)
    return [
        "Recruitment is a random walk, which has no unfished level. Depletion and the reference points take "
        f"the mean recruits of {years[0]} to {years[-1]} in its place."
    ]


def _headline(fit: Fit) -> dict[str, str]:
    """The labels of the main results, by name. Each area's spawning biomass follows the total."""
    year = fit.arrays["year"].values[-1]
    step = "" if step_name(fit) == "year" else "time step "
    words = {
        "year": f"{step}{year}",
        "next": f"{step}{year + 1}",
        "unit": fit.model.settings["units"]["biomass"],
        "spawning": spawning_unit(fit.model),
    }
    labels = {}
    for name, label in _HEADLINE_LABELS.items():
        if name == "msy" or name in fit.quantities.index:
            labels[name] = label.replace("per year", f"per {step_name(fit)}").format(**words)
        for area in fit.model.settings.get("areas") or ():
            if f"{name}.{area}" in fit.quantities.index:
                labels[f"{name}.{area}"] = f"\N{EM SPACE}of which in {area}"
    user_quantities = fit.model._spec.settings.quantities or ()
    return labels | {name: name for name in user_quantities if name not in stock_plots.user_series_names(fit)}


def _weights(fit: Fit) -> dict[str, float | str]:
    """By term of the objective."""
    weights: dict[str, float | str] = {}
    for series in fit.model._spec.series:
        if series.table != RECAPTURES:
            weights[series.name] = series.weight
            continue
        for term, key in (("totals", "total_weight"), ("fleets", "fleet_weight")):
            stated = {series.options.weight_of(group, key) for group in series.rows["group"].unique()}
            weights[f"{series.name}.{term}"] = stated.pop() if len(stated) == 1 else "by group"
    return weights


def _diagnostic_sections(result: Fit | Posterior) -> dict[str, list[Block]]:
    tables = result.diagnostics.tables if result.diagnostics else {}
    return {
        title: [
            _picture(plot, result) if plot else table(tables[name].set_index(tables[name].columns[0]))
            for name, plot in shown.items()
            if name in tables
        ]
        for title, shown in _DIAGNOSTICS.items()
        if shown.keys() & tables.keys()
    }


def _plots_by_section(
    result: Fit | Posterior, marginal: dict[str, pd.DataFrame], has_age_at_length: bool
) -> dict[str, list[_Plot]]:
    fit = fit_of(result)
    observed = fit.observations
    has_ages = fit.model._spec.settings.has_ages
    sections: dict[str, list[_Plot]] = {"Biomass": [stock_plots.biomass]}
    if has_ages:
        sections["Recruitment"] = [stock_plots.recruitment]
    if "process_error" in fit.arrays:
        sections["Process errors"] = [at_age_plots.process_errors]
    if "numbers_by_area" in fit.arrays:
        sections["Areas"] = [area_plots.areas, *[area_plots.movement] * ("movement" in fit.arrays)]
    sections["Fishing"] = [stock_plots.fishing, stock_plots.yield_curve]
    if f_walks(fit.model._spec.settings) or vpa_of(fit.model._spec.settings):
        sections["Fishing"].insert(1, at_age_plots.f_at_age)
    if "catch_by_season" in fit.arrays:
        sections["Fishing"].insert(1, area_plots.seasonal_catch)
    if stock_plots.user_series_names(fit):
        sections["Your own series"] = [stock_plots.user_series]
    if "indices" in observed:
        sections["Indices"] = [data_plots.indices]
    if "catch" in observed:
        sections["Catches"] = [data_plots.catches]
    if NUMBERS_AT_AGE in observed:
        sections["Numbers at age"] = [at_age_plots.numbers_residuals]
        if at_age_plots.fleets_with_catchability(fit):
            sections["Numbers at age"].append(at_age_plots.catchability)
    if "discards" in observed:
        sections["Discards"] = [data_plots.discards]
    if len(marginal["length"]):
        sections["Lengths"] = [composition_plots.lengths, composition_plots.length_residuals]
    if len(marginal["size"]):
        sections["Sizes"] = [composition_plots.sizes, composition_plots.size_residuals]
    if len(marginal["age"]):
        sections["Ages"] = [composition_plots.ages, composition_plots.age_residuals]
    if has_age_at_length:
        sections["Age at length"] = [composition_plots.age_at_length]
    if "pattern_compositions" in observed:
        sections["Growth patterns"] = [composition_plots.patterns]
    if RECAPTURES in observed:
        sections["Tags"] = [tag_plots.tags, tag_plots.tags_by_group]
    if "mean_sizes" in observed:
        sections["Mean sizes"] = [data_plots.mean_sizes]
    if "size_at_age" in observed:
        sections.setdefault("Mean sizes", []).append(data_plots.size_at_age)
    if "proportion_female" in observed:
        sections["Proportion female"] = [composition_plots.proportion_female]
    if has_ages:
        sections["Selectivity and biology"] = [schedule_plots.selectivity, schedule_plots.biology]
    if type(result) is Posterior:
        sections["Posterior diagnostics"] = _CHAIN_PLOTS
    return sections


def report_html(result: Fit | Posterior) -> str:
    fit = fit_of(result)
    posterior = result if isinstance(result, Posterior) else None
    ages = fit.observations.get("age_compositions", pd.DataFrame())
    at_length = is_at_length(ages)
    marginal = {
        "length": fit.observations.get("length_compositions", pd.DataFrame()),
        "size": fit.observations.get("size_compositions", pd.DataFrame()),
        "age": ages[~at_length],
    }
    plots = _plots_by_section(result, marginal, bool(at_length.any()))
    yearly: dict[str, tuple[pd.DataFrame, _Plot]] = {
        "Lengths": (marginal["length"], composition_plots.lengths_by_year),
        "Sizes": (marginal["size"], composition_plots.sizes_by_year),
        "Ages": (marginal["age"], composition_plots.ages_by_year),
        "Numbers at age": (fit.observations.get(NUMBERS_AT_AGE, pd.DataFrame()), at_age_plots.numbers_at_age),
    }
    return rendered(
        "page.html",
        fit=fit,
        posterior=posterior,
        notes=fit.verdict._other_notes(fit.model.notes[1 if fit.model.simulated else 0 :]),
        definitions=[*_calendar_notes(fit), *_recruitment_notes(fit), *definitions(fit.model)],
        step=step_name(fit),
        headline=_headline(fit),
        sections={title: [_picture(plot, result) for plot in section] for title, section in plots.items()}
        | _diagnostic_sections(result),
        diagnostics=result.diagnostics,
        has_chains=type(result) is Posterior,
        by_year={
            title: {fleet: _picture(plot, result, fleet) for fleet in dict.fromkeys(rows.get("fleet", ()))}
            for title, (rows, plot) in yearly.items()
        },
        states=at_age_plots.state_labels(fit.model._spec),
        weights=_weights(fit),
    )
