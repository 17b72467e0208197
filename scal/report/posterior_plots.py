"""How well the chains sampled."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from scal.report.canvas import BLUE, GREY, INK, ORANGE, RED, panels, shared_legend
from scal.results.result import Posterior, variable_name


def _draws_of(posterior: Posterior, label: str) -> np.ndarray:
    """By [chain, draw]. A label such as `recruitment.deviations[1990]` is one element of a variable."""
    if variable_name(label) in posterior.draws:
        return posterior.draws[variable_name(label)].values
    name, _, coordinate = label.rpartition("[")
    variable = posterior.draws[name]
    return variable.sel({variable.dims[-1]: int(coordinate[:-1])}).values


def traces(posterior: Posterior) -> Figure:
    """Final spawning biomass and the three parameters that mixed most slowly, by chain and in all."""
    slowest = posterior.parameters["ess_bulk"].fillna(0).nsmallest(3).index
    labels = ["final_spawning_biomass", *slowest]
    optimum = {**posterior.fit.quantities["estimate"], **posterior.fit.parameters["estimate"]}
    diverged = np.nonzero(posterior.sample_stats["diverging"].values)
    with panels(posterior, 2 * len(labels), columns=2, height=1.9) as (figure, axes):
        for label, trace, density in zip(labels, axes[::2], axes[1::2], strict=True):
            draws = _draws_of(posterior, label)
            trace.plot(draws.T, linewidth=0.4, alpha=0.8)
            if len(diverged[0]):
                trace.plot(diverged[1], draws[diverged], "x", color=INK, label="Divergence")
            trace.set(title=label)
            density.hist(draws.ravel(), bins=40, color=GREY, label="All chains")
            density.axvline(optimum[label], color=BLUE, label="Optimum")
            density.set(title=label, yticks=[])
        axes[-2].set_xlabel("Draw")
        shared_legend(figure, axes)
    return figure


def chain_checks(posterior: Posterior) -> Figure:
    """R-hat and bulk ESS of all parameters, and the energy beside its change from draw to draw."""
    parameters, energy = posterior.parameters, posterior.sample_stats["energy"].values
    with panels(posterior, 3, columns=3, height=2.5) as (figure, axes):
        for panel, column, title, limit in (
            (axes[0], "rhat", "R-hat", 1.01),
            (axes[1], "ess_bulk", "Bulk ESS", 400),
        ):
            panel.hist(parameters[column][np.isfinite(parameters[column])], bins=20, color=GREY)
            panel.axvline(limit, color=RED, linestyle="--", label="Limit")
            panel.set(title=title, ylabel="Parameters")
        centred = energy - energy.mean(axis=1, keepdims=True)
        for values, colour, label in (
            (centred, BLUE, "Energy"),
            (np.diff(energy), ORANGE, "Change of energy"),
        ):
            axes[2].hist(values.ravel(), bins=40, density=True, color=colour, alpha=0.5, label=label)
        axes[2].set(title="Energy: the two should match", yticks=[])
        shared_legend(figure, axes)
    return figure
