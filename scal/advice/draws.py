"""Draws of a run's parameters: from its chains, or from the normal approximation at its optimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.engine.draw import DeltaTrajectory
from scal.engine.protocols import StockModel
from scal.engine.user_parts import all_outputs
from scal.inference.banded_laplace import mode_at
from scal.inference.curvature import along
from scal.inference.objective import Program
from scal.inference.state_space import sensitivity
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.result import Fit, Posterior, biomass_name
from scal.spec.problems import InputError, Problem, listing

NORMAL_DRAWS = 4000
_TINY = 1e-300
_OFTEN_CUT = 0.05  # the share of draws at a bound above which the notes name the parameter


@dataclass(frozen=True)
class Draws:
    x: np.ndarray  # [draw, parameter], on the working scales
    trajectories: DeltaTrajectory | None  # with a leading [draw]; only for the normal approximation
    effective_size: float
    description: str

    @classmethod
    def at_optimum(cls, compiled: Compiled, fit: Fit, count: int | None) -> Draws:
        """Without a `count`, a single draw for a deterministic projection."""
        where = "the optimum" if fit.optimised else "the given values"
        x = np.tile(compiled.point_of(fit), (count or 1, 1))
        description = f"{count:,} futures of {where}" if count else f"{where} alone"
        return cls(x, None, count or np.inf, description)

    @classmethod
    def of_chains(cls, compiled: Compiled, posterior: Posterior, count: int | None) -> Draws:
        """Evenly thinned to `count`, or repeated."""
        x = np.concatenate(compiled.draws_of(posterior))
        count = count or len(x)
        final_biomass = posterior.draws[f"final_{biomass_name(posterior.model)}"].to_numpy()[..., None]
        effective_size = np.nan_to_num(chain_diagnostics(final_biomass)["ess_bulk"].item(), nan=1.0)
        chosen = np.arange(count) * len(x) // count
        description = f"{min(count, len(x)):,} {posterior._kind} draws"
        if count > len(x):
            description += f", repeated for {count:,} futures"
        return cls(x[chosen], None, min(effective_size, len(x), count), description)

    @classmethod
    def of_normal(
        cls, name: str, compiled: Compiled, fit: Fit, count: int | None, random: np.random.Generator
    ) -> Draws:
        count = count or NORMAL_DRAWS
        estimate = compiled.point_of(fit)
        root = covariance_root(name, fit)
        deviates = random.standard_normal((count, len(estimate)))
        changes = deviates @ root.T
        # Just inside the bounds, since a width or a rate of exactly 0 has no meaning.
        box = compiled.box
        x = estimate + np.clip(changes, 0.999 * (box.lower - estimate), 0.999 * (box.upper - estimate))
        is_cut = np.abs(x - estimate - changes) > 1e-9 * np.linalg.norm(root, axis=1) + 1e-12
        often_cut = np.array(compiled.free.labels)[np.mean(is_cut, axis=0) > _OFTEN_CUT].tolist()
        description = f"{count:,} draws of the normal approximation"
        if often_cut:
            description += f", often cut at the bounds of {listing(often_cut, 2)}"
        if compiled.free.is_state.any():  # they are the trajectory, and lie on no ridge
            return cls(x, None, count, description)
        return cls(x, _delta_trajectories(compiled, fit, root, deviates), count, description)


def series_covariance(name: str, fit: Fit, quantity: str) -> pd.DataFrame:
    """Between years, by the delta method."""
    compiled = Compiled(fit.model)
    years = compiled.spec.years
    names = sorted(set(fit.series["quantity"]))
    _, slopes = _linearised(compiled, fit, _series, covariance_root(name, fit))
    by_year = slopes[:-1].reshape(len(names), len(years), -1)[names.index(quantity)]
    index = [*years, years.stop] if quantity == biomass_name(fit.model) else list(years)
    root = np.concatenate([by_year, slopes[-1:]])[: len(index)]
    return pd.DataFrame(root @ root.T, index, index)


def covariance_root(name: str, fit: Fit) -> np.ndarray:
    """R, with R @ R.T the covariance. It is taken from the correlations, which are better conditioned."""
    covariance = fit.covariance.to_numpy()
    if np.isnan(covariance).any():
        why = "its Hessian is not positive definite" if fit.optimised else "it was evaluated and not fitted"
        remedy = "Fit it to convergence, sample it, or ask for one trajectory with the option deterministic."
        raise InputError(Problem(name, f"there is no uncertainty to draw from, as {why}", remedy))
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / (np.outer(sd, sd) + _TINY))
    # The symmetric root is unique, so a seed gives the same draws whatever signs the eigenvectors have.
    root = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return root if len(root) == fit.parameters["estimated"].sum() else _with_states(fit, root)


def _with_states(fit: Fit, of_fixed_effects: np.ndarray) -> np.ndarray:
    """A fit keeps the covariance of its fixed effects alone, and the banded Hessian gives the rest."""
    compiled = Compiled(fit.model)
    found = mode_at(compiled.objective, compiled.point_of(fit))
    assert found is not None  # the fit has SDs
    marginal, mode = found
    root = mode.factor.root_times(np.eye(len(mode.joint.x))).T
    root[:, marginal.is_fixed] = sensitivity(marginal, mode).T @ of_fixed_effects
    return root


def _delta_trajectories(
    compiled: Compiled, fit: Fit, root: np.ndarray, deviates: np.ndarray
) -> DeltaTrajectory:
    """Lognormal draws of F and biomass, from standard normal `deviates` by [draw, parameter]."""
    log_estimate, slopes = _linearised(compiled, fit, _log_trajectory, root)
    is_positive = log_estimate > np.log(_TINY) + 1
    values = np.exp(log_estimate + deviates @ slopes.T) * is_positive
    years = len(compiled.spec.years)
    settings = compiled.spec.settings
    seasons = (settings.calendar.count,) if settings.has_ages else ()
    return DeltaTrajectory(
        f=values[:, : -years - 1].reshape(len(deviates), years, *seasons, -1),
        spawning_biomass=values[:, -years - 1 : -1],
        surviving=values[:, -1],
    )


def _linearised(
    compiled: Compiled, fit: Fit, function: Callable[[Program, Array], Array], root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A vector function at the estimate, and its slope along each column of `root`."""

    def at(x: np.ndarray) -> np.ndarray:
        return np.asarray(compiled.objective.run(function, x))

    estimate = compiled.point_of(fit)
    value = at(estimate)
    return value, along(at, estimate, compiled.box, root, value)


def _log_trajectory(program: Program, x: Array) -> Array:
    model: StockModel = program.density
    trajectory = model.delta_trajectory(model.history(program.packing.values(x)))
    return jnp.log(ravel_pytree(trajectory)[0] + _TINY)


def _series(program: Program, x: Array) -> Array:
    """Every series in the order of their names, and then the next year's biomass, or 0 without one."""
    outputs = all_outputs(program, x)
    next_biomass = outputs.quantities.get(
        "next_spawning_biomass", outputs.quantities.get("next_biomass", jnp.zeros(()))
    )
    return jnp.concatenate([*jax.tree.leaves(outputs.series), next_biomass[None]])
