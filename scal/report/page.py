"""A run's report.html."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scal.report import at_age_plots, status, stock_plots
from scal.report.canvas import step_name
from scal.report.contents import every_block, sections_of
from scal.report.sheet import Block, rendered, table
from scal.report.summary import conventions, when
from scal.results.result import Fit, Posterior, fit_of, spawning_unit
from scal.spec.tags import RECAPTURES

_CORRELATIONS = 10  # pairs of parameters
_OF_ALL_FLEETS = ("Data", "Fishing", "Tags", "Tables by year")
_HEADLINE_LABELS = {
    "final_spawning_biomass": "Spawning biomass in {year} ({spawning})",
    "next_spawning_biomass": "Spawning biomass in {next} ({spawning})",
    "final_biomass": "Biomass at the start of {year} ({unit})",
    "next_biomass": "Biomass at the start of {next} ({unit})",
    "final_depletion": "Depletion in {year}",
    "capacity": "Carrying capacity ({unit})",
    "rate": "Rate of increase (per year)",
    "unfished_spawning_biomass": "Unfished spawning biomass ({spawning})",
    "unfished_biomass": "Unfished total biomass ({unit})",
    "unfished_recruits": "Unfished recruits ({numbers})",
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
    "spr_biomass_target": "SPR at the biomass target",
    "spawning_biomass_biomass_target": "Target spawning biomass ({spawning})",
}


def _headline(fit: Fit) -> dict[str, str]:
    """The labels of the main results, by name. Each area's spawning biomass follows the total."""
    words = {
        "year": when(fit),
        "next": when(fit, 1),
        "unit": fit.model.settings["units"]["biomass"],
        "spawning": spawning_unit(fit.model),
        "numbers": fit.model.settings["units"].get("numbers"),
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


def _final_fishing(result: Fit | Posterior) -> pd.DataFrame:
    """The last year's F and SPR, and its status, by their labels."""
    labels = {status.f_name(result): f"F in {when(result)}", "spr": f"SPR in {when(result)}"}
    last = result.series[result.series["year"] == status.last_year(result)].set_index("quantity")
    ratios = status.final_status(result).rename(lambda label: f"{label}, in {when(result)}")
    return pd.concat([last.filter(list(labels), axis=0).rename(labels), ratios])[status.ESTIMATES]


def _correlations(fit: Fit, states: list[str]) -> list[Block]:
    covariance = fit.covariance.drop(index=states, columns=states, errors="ignore")
    sd = np.sqrt(np.diag(covariance))
    names, sd = covariance.index[sd > 0], sd[sd > 0]
    first, second = np.triu_indices(len(names), 1)
    values = covariance.loc[names, names].to_numpy()[first, second] / (sd[first] * sd[second])
    pairs = np.argsort(-np.abs(values))[:_CORRELATIONS]
    labels = names[first[pairs]] + " and " + names[second[pairs]]
    return [table(pd.DataFrame({"On the working scales": values[pairs]}, labels))] if len(pairs) else []


def _links_by_fleet(fit: Fit, sections: dict[str, list[Block]]) -> dict[str, dict[str, str]]:
    """By fleet and subject: the first figure that has its data. This gives those figures their `id`."""
    fleet_of = {series.name: series.fleet for series in fit.model._spec.series}
    links: dict[str, dict[str, str]] = {fleet: {} for fleet in fit.model.settings.get("fleets", ())}
    blocks = [
        block for title, own in sections.items() if title not in _OF_ALL_FLEETS for block in every_block(own)
    ]
    for number, block in enumerate(block for block in blocks if "subject" in block):
        block["id"] = f"figure-{number + 1}"
        data = block["data"]
        fleets = (
            data["fleet"] if "fleet" in data else data["series"].map(fleet_of) if "series" in data else ()
        )
        for fleet in links.keys() & set(fleets):
            links[fleet].setdefault(block["subject"], block["id"])
    return {fleet: own for fleet, own in links.items() if own}


def report_html(result: Fit | Posterior) -> str:
    fit = fit_of(result)
    posterior = result if isinstance(result, Posterior) else None
    sections = sections_of(result)
    states = at_age_plots.state_labels(fit.model._spec)
    results: list[Fit | Posterior] = [fit, posterior] if posterior else [fit]
    final = [_final_fishing(own) for own in results]
    labels = list(_headline(fit).items())
    status_at = sum(
        name.startswith(("final_", "next_"))
        for name, _ in labels
        if name.partition(".")[0] in _HEADLINE_LABELS
    )
    labels[status_at:status_at] = [(label, label) for label in final[0].index]
    return rendered(
        "page.html",
        fit=fit,
        posterior=posterior,
        notes=fit.verdict._other_notes(fit.model.notes[1 if fit.model.simulated else 0 :]),
        definitions=conventions(fit),
        headline=dict(labels),
        main_results=[pd.concat([own.quantities, rows]) for own, rows in zip(results, final, strict=True)],
        summary=sections.pop("Summary"),
        fleets=_links_by_fleet(fit, sections),
        sections=sections,
        diagnostics=result.diagnostics,
        has_chains=type(result) is Posterior,
        states=states,
        correlations=_correlations(fit, states),
        weights=_weights(fit),
    )
