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
from scal.engine.outputs import outputs
from scal.engine.production import BiomassHistory
from scal.engine.production_projection import anchors_of
from scal.engine.projection_settings import DeltaTrajectory
from scal.inference.curvature import along
from scal.inference.objective import Program
from scal.results.arviz_bridge import chain_diagnostics
from scal.results.result import Fit, Posterior, biomass_name
from scal.spec.problems import InputError, Problem, listing

NORMAL_DRAWS = 4000
_TINY = 1e-300
_OFTEN_CUT = 0.05


@dataclass(frozen=True)
class Draws:
    x: np.ndarray  # [draw, parameter], on the working scales
    anchors: DeltaTrajectory | None  # each with a leading [draw]
    effective_size: float
    description: str

    @classmethod
    def at_optimum(cls, compiled: Compiled, fit: Fit, count: int | None) -> Draws:
        """Without a `count`, one draw that stands for the expected future."""
        where = "the optimum" if fit.optimised else "the given values"
        x = np.tile(compiled.point_of(fit), (count or 1, 1))
        told = f"{count:,} futures of {where}" if count else f"{where} alone"
        return cls(x, None, count or np.inf, told)

    @classmethod
    def of_chains(cls, compiled: Compiled, posterior: Posterior, count: int | None) -> Draws:
        """Evenly thinned to `count`, or repeated."""
        x = np.concatenate(compiled.draws_of(posterior))
        count = count or len(x)
        final = posterior.draws[f"final_{biomass_name(posterior.model)}"].to_numpy()[..., None]
        size = np.nan_to_num(chain_diagnostics(final)["ess_bulk"].item(), nan=1.0)
        chosen = np.arange(count) * len(x) // count
        description = f"{min(count, len(x)):,} {posterior._kind} draws"
        if count > len(x):
            description += f", repeated for {count:,} futures"
        return cls(x[chosen], None, min(size, len(x), count), description)

    @classmethod
    def of_normal(
        cls, name: str, compiled: Compiled, fit: Fit, count: int | None, random: np.random.Generator
    ) -> Draws:
        estimate, box, count = compiled.point_of(fit), compiled.box, count or NORMAL_DRAWS
        root = covariance_root(name, fit)
        normal = random.standard_normal((count, len(estimate)))
        changes, (at_estimate, slopes) = normal @ root.T, _linearised(compiled, fit, _log_anchors, root)
        values = np.exp(at_estimate + normal @ slopes.T) * (at_estimate > np.log(_TINY) + 1)
        years = len(compiled.spec.years)
        anchors = DeltaTrajectory(
            values[:, : -years - 1].reshape(count, years, -1), values[:, -years - 1 : -1], values[:, -1]
        )
        # Just inside the bounds, since a width or a rate of exactly 0 has no meaning.
        x = estimate + np.clip(changes, 0.999 * (box.lower - estimate), 0.999 * (box.upper - estimate))
        is_cut = (
            np.mean(np.abs(x - estimate - changes) > 1e-9 * np.linalg.norm(root, axis=1) + 1e-12, axis=0)
            > _OFTEN_CUT
        )
        description = f"{count:,} draws of the normal approximation"
        if is_cut.any():
            description += (
                f", often cut at the bounds of {listing(np.array(compiled.free.labels)[is_cut].tolist(), 2)}"
            )
        return cls(x, anchors, count, description)


def series_covariance(name: str, fit: Fit, quantity: str) -> pd.DataFrame:
    """Between years, by the delta method."""
    compiled, root = Compiled(fit.model), covariance_root(name, fit)
    years, names = compiled.spec.years, sorted(set(fit.series["quantity"]))
    slopes = _linearised(compiled, fit, _series, root)[1]
    own = slopes[:-1].reshape(len(names), len(years), -1)[names.index(quantity)]
    index = [*years, years.stop] if quantity == biomass_name(fit.model) else list(years)
    spread = np.concatenate([own, slopes[-1:]])[: len(index)]
    return pd.DataFrame(spread @ spread.T, index, index)


def covariance_root(name: str, fit: Fit) -> np.ndarray:
    """R, with R @ R.T the covariance. Taken from the correlations, so that scales far apart do no harm."""
    covariance = fit.covariance.to_numpy()
    if np.isnan(covariance).any():
        why = "its Hessian is not positive definite" if fit.optimised else "it was evaluated and not fitted"
        remedy = "Fit it to convergence, sample it, or ask for one trajectory with the option deterministic."
        raise InputError(Problem(name, f"there is no uncertainty to draw from, as {why}", remedy))
    sd = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / (np.outer(sd, sd) + _TINY))
    # The symmetric root is unique, so a seed gives the same draws whatever signs the eigenvectors have.
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def _linearised(
    compiled: Compiled, fit: Fit, function: Callable[[Program, Array], Array], root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A vector function at the estimate, and its slope along each column of `root`."""

    def at(x: np.ndarray) -> np.ndarray:
        return np.asarray(compiled.objective.run(function, x))

    value = at(estimate := compiled.point_of(fit))
    return value, along(at, estimate, compiled.box, root, value)


def _log_anchors(program: Program, x: Array) -> Array:
    history = program.density.history(program.packing.values(x))
    anchors = anchors_of(history) if isinstance(history, BiomassHistory) else DeltaTrajectory.of(history)
    return jnp.log(ravel_pytree(anchors)[0] + _TINY)


def _series(program: Program, x: Array) -> Array:
    found = outputs(program.density, program.packing.values(x))
    following: Array = found.quantities.get(
        "next_spawning_biomass", found.quantities.get("next_biomass", jnp.zeros(()))
    )
    return jnp.concatenate([*jax.tree.leaves(found.series), following[None]])
