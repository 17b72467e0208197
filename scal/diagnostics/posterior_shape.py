"""The posterior beside its priors, and beside the normal approximation."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from scal.inference.priors import Priors
from scal.results.diagnostics import Check
from scal.results.result import Posterior, biomass_name, variable_name
from scal.results.verdict import Finding
from scal.spec.entries import Entry
from scal.spec.prior import ObjectiveSettings
from scal.spec.problems import listing

_MOSTLY_PRIOR = 0.8  # overlap
_FAR_TAIL = 0.001
_LARGEST_SHIFT = 0.5  # in posterior SDs
_LARGEST_SD_RATIO = 1.33


def _prior_cdf(entry: Entry, weight: float, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A fine grid, and the prior's distribution function on it, within the parameter's bounds."""
    prior = entry.prior
    assert prior
    reach = 8 * (prior.sd or 0.0) / math.sqrt(weight)
    if prior.range:
        ends = np.array(prior.range)
    else:
        ends = (
            prior.median * np.exp([-reach, reach])
            if prior.median
            else (prior.mean or 0.0) + np.array([-reach, reach])
        )
    low, high = np.clip([min(ends[0], draws.min()), max(ends[1], draws.max())], *entry.bounds)
    grid = np.geomspace(low, high, 4001) if prior.median else np.linspace(low, high, 4001)
    middles = (grid[1:] + grid[:-1]) / 2
    (density,) = Priors.families([(0, prior)], ObjectiveSettings())
    log_density = -weight * np.asarray(density.kernels(middles[None]))[0]
    mass = (
        np.exp(log_density - log_density.max())
        * np.diff(grid)
        / (middles if prior.is_density_of_log else 1.0)
    )
    return grid, np.append(0.0, np.cumsum(mass)) / mass.sum()


def _with_priors(posterior: Posterior) -> Iterator[tuple[Entry, np.ndarray]]:
    """Each estimated parameter or log catchability whose prior counts, with its draws."""
    spec = posterior.model._spec
    if not spec.settings.objective.prior_weight:
        return
    for entry in spec.entries:
        if entry.estimate and entry.prior:
            yield entry, posterior.draws[variable_name(entry.name)].to_numpy().ravel()
    for series in spec.series:
        if stated := getattr(series.options, "log_catchability_prior", None):
            draws = np.log(posterior.draws[variable_name(f"{series.name}.catchability")].to_numpy().ravel())
            yield Entry(f"{series.name}.log_catchability", (), True, stated.support, prior=stated), draws


def prior(posterior: Posterior) -> Check:
    curves = []
    overlap = {}
    conflicts = []
    weight = posterior.model._spec.settings.objective.prior_weight
    for entry, draws in _with_priors(posterior):
        grid, cdf = _prior_cdf(entry, weight, draws)
        inner = np.histogram_bin_edges(draws, 25)
        low, high = np.interp([0.005, 0.995], cdf, grid)
        outer = np.linspace(low, high, 40)
        edges = np.union1d(inner, outer[(outer < inner[0]) | (outer > inner[-1])])
        prior_mass = np.diff(np.interp(edges, grid, cdf))
        posterior_mass = np.histogram(draws, edges)[0] / len(draws)
        overlap[entry.name] = float(np.minimum(prior_mass, posterior_mass).sum())
        if not _FAR_TAIL < np.interp(np.median(draws), grid, cdf) < 1 - _FAR_TAIL:
            conflicts.append(entry.name)
        curve = {
            "value": (edges[1:] + edges[:-1]) / 2,
            "prior": prior_mass / np.diff(edges),
            "posterior": posterior_mass / np.diff(edges),
        }
        curves.append(pd.DataFrame({"parameter": entry.name, **curve}))
    if not curves:
        return Check([Finding("priors", "pass", "No estimated parameter has a prior.")])
    messages = []
    if unmoved := [name for name, share in overlap.items() if share > _MOSTLY_PRIOR]:
        messages.append(f"The posterior is mostly the prior for {listing(unmoved)}.")
    if conflicts:
        messages.append(f"The posterior lies far in the prior's tail for {listing(conflicts)}.")
    finding = Finding("priors", "pass", f"The data move all {len(curves)} priors, and contradict none.")
    if messages:
        finding = Finding("priors", "warn", " ".join(messages), "Try other priors for these.")
    return Check([finding], {"prior": pd.concat(curves, ignore_index=True)}, {"prior_overlap": overlap})


def normal_approximation(posterior: Posterior) -> Check:
    """Each median's `shift` from the optimum in posterior SDs, and the `sd_ratio` of posterior to normal."""
    final = f"final_{biomass_name(posterior.model)}"
    sampled, normal = (
        pd.concat([run.quantities.loc[[final]], run.parameters.loc[posterior.parameters.index]])
        for run in (posterior, posterior.fit)
    )
    table = pd.DataFrame(
        {
            "shift": (sampled["estimate"] - normal["estimate"]) / sampled["sd"],
            "sd_ratio": sampled["sd"] / normal["sd"],
        }
    )
    shift, ratio = table.loc[final]
    message = (
        f"The posterior of final biomass lies {shift:+.2f} SD from the optimum, "
        f"with {ratio:.2f} times its SD."
    )
    is_near = abs(shift) < _LARGEST_SHIFT and 1 / _LARGEST_SD_RATIO < ratio < _LARGEST_SD_RATIO
    finding = Finding(
        "normal approximation",
        "pass" if is_near else "warn",
        message,
        "" if is_near else "Base advice on the posterior.",
    )
    return Check([finding], {"normal_approximation": table.rename_axis("name").reset_index()})
