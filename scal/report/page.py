"""report.html: one file, with its pictures inside, that loads nothing from the network."""

from __future__ import annotations

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2

from scal.report import data_plots, posterior_plots, stock_plots
from scal.results.result import HEADLINE, Fit, Posterior, fit_of, rounded

_NAMES = {
    "final_spawning_biomass": "Spawning biomass in {year} ({unit})",
    "final_depletion": "Spawning biomass in {year} over unfished",
    "unfished_spawning_biomass": "Unfished spawning biomass ({unit})",
    "msy": "MSY ({unit})",
    "f_msy": "F at MSY (per year)",
    "spawning_biomass_msy": "Spawning biomass at MSY ({unit})",
}


def _picture(plot: Callable[..., Any], *arguments: Any) -> dict[str, str]:
    """A plot's docstring is its caption."""
    return {"png": base64.b64encode(plot(*arguments)._repr_png_()).decode(), "caption": plot.__doc__ or ""}


def report_html(result: Fit | Posterior) -> str:
    fit = fit_of(result)
    posterior = result if isinstance(result, Posterior) else None
    observed = fit.observations
    plots: dict[str, list[Callable[..., Any]]] = {
        "Biomass": [stock_plots.biomass],
        "Recruitment": [stock_plots.recruitment],
        "Fishing": [stock_plots.fishing, stock_plots.yield_curve],
        "Indices": [data_plots.indices] * ("indices" in observed),
        "Lengths": [data_plots.lengths, data_plots.length_residuals] * ("length_compositions" in observed),
        "Proportion female": [data_plots.proportion_female] * ("proportion_female" in observed),
        "Selectivity and biology": [stock_plots.selectivity, stock_plots.biology],
        "Posterior diagnostics": [posterior_plots.traces, posterior_plots.chain_checks] * bool(posterior),
    }
    fleets = observed["length_compositions"]["fleet"].unique() if "length_compositions" in observed else []
    words = {"year": fit.arrays["year"].values[-1], "unit": fit.model.settings["units"]["biomass"]}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["rounded"] = rounded
    return environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        fit=fit,
        posterior=posterior,
        headline={name: _NAMES[name].format(**words) for name in HEADLINE},
        sections={title: [_picture(plot, result) for plot in own] for title, own in plots.items() if own},
        by_year={fleet: _picture(data_plots.lengths_by_year, result, fleet) for fleet in fleets},
        weights={series.name: series.weight for series in fit.model._spec.series},
    )
