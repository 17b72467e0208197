"""How well the chains sampled, and the diagnostics of a posterior."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.report.at_age_plots import state_labels
from scal.report.canvas import (
    BLUE,
    GREY,
    INK,
    RED,
    external_figure,
    panels,
    record,
    require,
    shared_legend,
    words,
    year_axis,
)
from scal.report.diagnostic_plots import Diagnosed, by_series, dated, table_of
from scal.results import arviz_bridge
from scal.results.result import Posterior, biomass_name, variable_name
from scal.spec.problems import InputError, Problem


def _draws_of(posterior: Posterior, label: str) -> np.ndarray:
    """By [chain, draw]. A label such as `recruitment.deviations[1990]` is one element of a variable."""
    if variable_name(label) in posterior.draws:
        return posterior.draws[variable_name(label)].values
    name, _, coordinate = label.rpartition("[")
    variable = posterior.draws[name]
    return variable.sel({variable.dims[-1]: int(coordinate[:-1])}).values


def _by_draw(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """From arrays by [chain, draw]."""
    by_name = xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})
    return by_name.to_dataframe().reset_index()


def _title(posterior: Posterior, name: str) -> str:
    """A parameter keeps the name that it has in the model file."""
    return name if name in posterior.parameters.index else words(name)


def _slowest_mixing(posterior: Posterior) -> list[str]:
    if type(posterior) is not Posterior:
        raise InputError(Problem("plot", "this needs the chains of a posterior", "Sample the fit first."))
    parameters = posterior.parameters.drop(state_labels(posterior.model._spec))
    return [f"final_{biomass_name(posterior.model)}", *parameters["ess_bulk"].fillna(0).nsmallest(3).index]


def traces(posterior: Posterior) -> Figure:
    """Final biomass and the three parameters, states apart, that mixed most slowly, by chain and in all."""
    labels = _slowest_mixing(posterior)
    optimum = {**posterior.fit.quantities["estimate"], **posterior.fit.parameters["estimate"]}
    diverged = np.nonzero(posterior.sample_stats["diverging"].values)
    with panels(posterior, 2 * len(labels), columns=2, height=1.9) as (figure, axes):
        for label, trace, density in zip(labels, axes[::2], axes[1::2], strict=True):
            draws = _draws_of(posterior, label)
            record(trace, _by_draw({label: draws}).melt(["chain", "draw"], var_name="name"))
            trace.plot(draws.T, linewidth=0.4, alpha=0.8)
            if len(diverged[0]):
                trace.plot(diverged[1], draws[diverged], "x", color=INK, label="Divergence")
            trace.set(title=_title(posterior, label))
            density.hist(draws.ravel(), bins=40, color=GREY, label="All chains")
            density.axvline(optimum[label], color=BLUE, label="Optimum")
            density.set(title=_title(posterior, label), yticks=[])
        axes[-2].set_xlabel("Draw")
        shared_legend(figure, axes)
    return figure


def chain_checks(posterior: Posterior) -> Figure:
    """R-hat and bulk ESS of all parameters."""
    parameters = posterior.parameters
    with panels(posterior, 2, columns=2, height=2.5) as (figure, axes):
        record(figure, parameters[["rhat", "ess_bulk"]].reset_index())
        for panel, column, title, limit in (
            (axes[0], "rhat", "R-hat", 1.01),
            (axes[1], "ess_bulk", "Bulk ESS", 400),
        ):
            panel.hist(parameters[column][np.isfinite(parameters[column])], bins=20, color=GREY)
            panel.axvline(limit, color=RED, linestyle="--", label="Limit")
            panel.set(title=title, ylabel="Parameters")
        shared_legend(figure, axes)
    return figure


def _by_arviz(posterior: Posterior, kind: str, names: Sequence[str], height: float) -> Figure:
    """Of final biomass and the parameters that mixed most slowly, unless `names` are given."""
    names = names or _slowest_mixing(posterior)
    known = [*posterior.parameters.index, *posterior.quantities.index]
    for name in names:
        require("parameter or quantity", name, known)
    titles = (_title(posterior, name).replace(".", ". ") for name in names)
    lines = ("\n".join(textwrap.wrap(title, 24)).replace(". ", ".") for title in titles)
    draws = xr.Dataset(
        {
            line: (("chain", "draw"), _draws_of(posterior, name))
            for line, name in zip(lines, names, strict=True)
        }
    )
    with external_figure(posterior, height) as adopt:
        figure = adopt(arviz_bridge.plot(kind, draws, posterior.sample_stats.drop_vars(["chain", "draw"])))
    shown = {name: _draws_of(posterior, name) for name in names}
    record(figure, _by_draw({kind: posterior.sample_stats[kind].values} if kind == "energy" else shown))
    return figure


def ranks(posterior: Posterior, *names: str) -> Figure:
    """arviz's rank plot. Chains that have mixed are uniform in rank."""
    return _by_arviz(posterior, "rank", names, height=5.0)


def pairs(posterior: Posterior, *names: str) -> Figure:
    """arviz's pair plot, with any divergences."""
    return _by_arviz(posterior, "pair", names, height=7.0)


def energy(posterior: Posterior) -> Figure:
    """arviz's energy plot. The two distributions should match."""
    return _by_arviz(posterior, "energy", (), height=2.8)


def prior_and_posterior(result: Diagnosed) -> Figure:
    """Each prior, within its parameter's bounds, beside its posterior."""
    fit, table = table_of(result, "prior")
    groups = table.groupby("parameter", sort=False)
    with panels(fit, groups.ngroups, columns=3, height=1.9) as (figure, axes):
        for panel, (name, rows) in zip(axes, groups, strict=True):
            record(panel, rows)
            panel.fill_between(
                rows["value"], rows["posterior"], color=BLUE, alpha=0.5, lw=0, label="Posterior"
            )
            panel.plot(rows["value"], rows["prior"], color=INK, label="Prior")
            panel.set(yticks=[], ylim=(0, None))
            panel.set_title(name, fontsize=8.5)
        shared_legend(figure, axes)
    return figure


def normal_approximation(result: Diagnosed) -> Figure:
    """Each parameter's posterior beside its normal approximation. They agree at the crossing of the lines."""
    fit, table = table_of(result, "normal_approximation")
    with panels(fit, 1, columns=1) as (figure, (panel,)):
        record(figure, table)
        is_state = table["name"].isin(state_labels(fit.model._spec))
        if is_state.any():
            panel.plot(
                *table.loc[is_state, ["shift", "sd_ratio"]].to_numpy().T, ".", color=GREY, label="States"
            )
        others = table[~is_state][1:]
        panel.plot(others["shift"], others["sd_ratio"], "o", color=BLUE, ms=4, alpha=0.6, label="Parameters")
        panel.plot(table["shift"][0], table["sd_ratio"][0], "D", color=RED, label=words(table["name"][0]))
        panel.axhline(1, color=GREY, zorder=0)
        panel.axvline(0, color=GREY, zorder=0)
        panel.set(
            xlabel="Posterior median less optimum (posterior SDs)", ylabel="Posterior SD over normal SD"
        )
        shared_legend(figure, [panel])
    return figure


def predictive(result: Diagnosed) -> Figure:
    """Each index, mean or total of recaptures, and the middle 90% of data simulated from the posterior."""

    def draw(panel: Axes, rows: pd.DataFrame) -> None:
        panel.vlines(
            rows["date"], rows["lower"], rows["upper"], color=BLUE, alpha=0.5, lw=2, label="Predicted, 90%"
        )
        panel.plot(rows["date"], rows["observed"], "o", color=INK, ms=3, label="Observed")

    return by_series(*table_of(result, "predictive"), draw)


def pareto_k(result: Diagnosed) -> Figure:
    """Each sample's Pareto k. Above 0.7 it sways the fit, and PSIS-LOO cannot judge it."""
    fit, table = table_of(result, "loo")
    with panels(fit, 1, columns=1, height=2.6) as (figure, (panel,)):
        record(figure, table)
        for name, rows in dated(fit, table).groupby(table["series"].str.split(".").str[0], sort=False):
            panel.plot(rows["date"], rows["pareto_k"], "o", ms=3.5, alpha=0.7, label=words(name))
        panel.axhline(0.7, color=RED, linestyle="--", label="Limit")
        panel.set_ylabel("Pareto k")
        year_axis(panel.xaxis)
        shared_legend(figure, [panel])
    return figure
