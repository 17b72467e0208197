"""The figures and tables of a run's report, by section."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from scal.report import (
    area_plots,
    at_age_plots,
    composition_plots,
    data_plots,
    diagnostic_plots,
    fleet_plots,
    posterior_plots,
    recruitment_plots,
    schedule_plots,
    status_plots,
    stock_plots,
    tag_plots,
)
from scal.report.canvas import step_name
from scal.report.observed import is_at_length
from scal.report.sheet import Block, picture, table
from scal.report.stock_at_age import stock_at_age
from scal.report.summary import summary_blocks
from scal.report.yearly_tables import yearly_blocks
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.state_entries import f_walks
from scal.spec.tags import RECAPTURES
from scal.spec.vpa import vpa_of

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


def _plots_by_section(
    result: Fit | Posterior, marginal: dict[str, pd.DataFrame], has_age_at_length: bool
) -> dict[str, list[_Plot]]:
    fit = fit_of(result)
    observed = fit.observations
    has_ages = fit.model._spec.settings.has_ages
    sections: dict[str, list[_Plot]] = {"Data": [fleet_plots.data_coverage], "Biomass": [stock_plots.biomass]}
    if status_plots.status_pairs(result):
        sections["Status"] = [status_plots.stock_status]
    if has_ages:
        sections["Recruitment"] = [recruitment_plots.recruitment]
        if len(recruitment_plots.deviation_table(fit)):
            sections["Recruitment"].append(recruitment_plots.recruitment_deviations)
        sections["The stock at age"] = [stock_at_age]
    if "process_error" in fit.arrays:
        sections["Process errors"] = [at_age_plots.process_errors]
    if "numbers_by_area" in fit.arrays:
        sections["Areas"] = [area_plots.areas, *[area_plots.movement] * ("movement" in fit.arrays)]
    sections["Fishing"] = [stock_plots.fishing, stock_plots.yield_curve]
    if f_walks(fit.model._spec.settings) or vpa_of(fit.model._spec.settings):
        sections["Fishing"].insert(1, at_age_plots.f_at_age)
    if "catch_by_season" in fit.arrays:
        sections["Fishing"].insert(1, area_plots.seasonal_catch)
    if fit.arrays.sizes["fishery"] > 1:
        sections["Fishing"].insert(0, fleet_plots.catch_by_fleet)
    if stock_plots.user_series_names(fit):
        sections["Your own series"] = [stock_plots.user_series]
    if "indices" in observed:
        sections["Indices"] = [data_plots.indices]
        if observed["indices"]["fleet"].nunique() > 1:
            sections["Indices"].insert(0, data_plots.index_comparison)
    if "catch" in observed:
        sections["Catches"] = [data_plots.catches]
    if NUMBERS_AT_AGE in observed:
        sections["Numbers at age"] = [at_age_plots.numbers_residuals]
        if len(at_age_plots.cohort_correlations(fit)):
            sections["Numbers at age"].append(at_age_plots.cohort_consistency)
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


def sections_of(result: Fit | Posterior, draw: Callable[..., Block] = picture) -> dict[str, list[Block]]:
    """`draw` takes a plot and its arguments."""
    fit = fit_of(result)
    step = step_name(result)

    def drawn(plot: _Plot, *arguments: str, subject: str = "") -> Block:
        block = draw(plot, result, *arguments)
        for part in (block, *block["continued"]):
            part["subject"] = subject or plot.__name__.replace("_", " ")
        return block | {"caption": re.sub(r"\byear", step, block["caption"])}

    ages = fit.observations.get("age_compositions", pd.DataFrame())
    at_length = is_at_length(ages)
    marginal = {
        "length": fit.observations.get("length_compositions", pd.DataFrame()),
        "size": fit.observations.get("size_compositions", pd.DataFrame()),
        "age": ages[~at_length],
    }
    sections = {"Summary": summary_blocks(result, drawn(status_plots.summary))}
    for title, plots in _plots_by_section(result, marginal, bool(at_length.any())).items():
        sections[title] = [drawn(plot) for plot in plots]
    for axis in (axis for axis, rows in marginal.items() if len(rows)):
        means = drawn(composition_plots.composition_means, axis, subject=f"mean {axis} bin")
        sections[f"{axis.capitalize()}s"].append(means)
    yearly: dict[str, tuple[pd.DataFrame, _Plot]] = {
        "Lengths": (marginal["length"], composition_plots.lengths_by_year),
        "Sizes": (marginal["size"], composition_plots.sizes_by_year),
        "Ages": (marginal["age"], composition_plots.ages_by_year),
        "Numbers at age": (fit.observations.get(NUMBERS_AT_AGE, pd.DataFrame()), at_age_plots.numbers_at_age),
    }
    by_step = "year by year" if step == "year" else "step by step"
    for title, (rows, plot) in yearly.items():
        for fleet in dict.fromkeys(rows.get("fleet", ())):
            sections[title].append({"summary": f"{fleet}, {by_step}", "blocks": [drawn(plot, fleet)]})
    tables = result.diagnostics.tables if result.diagnostics else {}
    for title, shown in _DIAGNOSTICS.items():
        if shown.keys() & tables.keys():
            sections[title] = [
                drawn(own) if own else _diagnostic_table(result, tables[name], name)
                for name, own in shown.items()
                if name in tables
            ]
    return sections | {"Tables by year": yearly_blocks(result)}


def _diagnostic_table(result: Fit | Posterior, rows: pd.DataFrame, name: str) -> Block:
    return table(rows.set_index(rows.columns[0]), rows, name.replace("_", "-"), result)


def every_block(blocks: Sequence[Block]) -> Iterator[Block]:
    """With those that are folded away, and each later page of a figure."""
    for block in blocks:
        yield block
        yield from block.get("continued", ())
        yield from every_block(block.get("blocks", ()))
