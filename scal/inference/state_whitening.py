"""The coordinates in which a model with states is sampled.

The spread of the states shrinks with the process SDs, which makes a funnel that no fixed linear map can
straighten. So the sampler moves in the fixed effects and in states that are standardised *given* them. At the
estimate, the map is the Laplace approximation's own factor. Away from it, each direction's mean and scale
follow the SDs as they would in a linear model with normal errors. The map has an exact Jacobian, so its
errors cost efficiency alone.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.inference.banded_laplace import BandedMarginal, Mode
from scal.inference.objective import Objective, Program

_STEP = 1e-4
_TAIL = 1.5  # below the estimate of a log SD
_UNREACHED = 12.0  # a rise of the marginal objective that no chain climbs
_MOST_TAIL_WEIGHT = 1000.0
_LEAST_SHARE = 1e-3  # of a direction's precision, that no SD governs


@pytree
class _StateMap:
    """From `y`, with standard normal deviates in the places of the random effects, to the parameters."""

    estimate: Array  # [parameter]
    fixed: Array  # [fixed effect], positions
    random: Array  # [random effect], positions
    root: Array  # [random effect, direction], of the covariance given the estimated fixed effects
    is_log_sd: Array  # [fixed effect]
    is_correlation: Array  # [fixed effect]
    pull: Array  # [direction, fixed effect], the slope of the gradient along a direction
    pull_by_sd: Array  # [direction, other fixed effect, log SD], the part of that which goes as 1 / SD**2
    log_sds: Array  # [log SD], positions among the fixed effects
    shares: Array  # [direction, fixed effect], of the precision, which goes as 1 / SD**2
    slopes: Array  # [direction, fixed effect], of the log precision, for correlations and the like

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The parameters, and the log Jacobian up to a constant."""
        # The precision of a contrast goes as the exponential of a correlation's inverse tanh.
        now, estimated = (self.is_correlation * at[self.fixed] for at in (y, self.estimate))
        of_correlation = (jnp.arctanh(now) - jnp.arctanh(estimated)) * (1 - estimated**2)
        change = jnp.where(self.is_correlation, of_correlation, (y - self.estimate)[self.fixed])
        of_precision = jnp.expm1(-2 * self.is_log_sd * change)
        precision = (1 + self.shares @ of_precision) * jnp.exp(self.slopes @ change)
        gradient = self.pull @ jnp.where(self.is_log_sd, -of_precision / 2, change)
        gradient += self.pull_by_sd @ of_precision[self.log_sds] @ (change * ~self.is_log_sd)
        along = y[self.random] / jnp.sqrt(precision) - gradient / precision
        x = jnp.asarray(y).at[self.random].set(self.estimate[self.random] + self.root @ along)
        return x, -jnp.log(precision).sum() / 2


@pytree
class _Standardised(Program):
    state_map: _StateMap

    def total(self, x: Array) -> Array:
        parameters, log_jacobian = self.state_map(x)
        return Program.total(self, parameters) - log_jacobian


def standardised(
    marginal: BandedMarginal, mode: Mode, fixed_sd: np.ndarray
) -> tuple[Objective, np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The density to sample, the estimate in its coordinates, and the map from those to the parameters."""
    objective = marginal.objective
    state_map = _state_map(marginal, mode, fixed_sd)
    program = _Standardised(**vars(objective.program), state_map=state_map)

    def to_parameters(y: np.ndarray) -> np.ndarray:
        return np.asarray(jax.vmap(state_map)(y.reshape(-1, y.shape[-1]))[0]).reshape(y.shape)

    return objective.with_program(program), mode.joint.x * marginal.is_fixed, to_parameters


def _state_map(marginal: BandedMarginal, mode: Mode, fixed_sd: np.ndarray) -> _StateMap:
    free = marginal.objective.free
    band = marginal.band
    x = mode.joint.x
    fixed = np.flatnonzero(marginal.is_fixed)
    identity = np.eye(len(x))
    directions = mode.factor.root_times(identity[free.is_random])  # [direction, parameter]
    by_place = band.gathered(directions)
    at_mode = marginal.hessian(x).times(by_place)
    is_dispersion = (free.is_dispersion & (x + _STEP < free.upper))[fixed]
    changes = []  # of the Hessian with each dispersion, along the directions
    for position in fixed[is_dispersion]:
        moved = marginal.hessian(x + _STEP * identity[position])
        changes.append(directions @ band.scattered(moved.times(by_place) - at_mode).T / _STEP)
    is_log_sd = (free.is_dispersion & free.on_log_scale)[fixed]
    # Along these axes, the likely changes of the Hessian are nearly diagonal.
    sizes = fixed_sd * (1 + _tail_weights(marginal, mode, is_log_sd))
    likely = sum(
        (size * change for size, change in zip(sizes[is_dispersion], changes, strict=True)),
        np.eye(len(directions)),
    )
    rotation = np.linalg.eigh(likely)[1]
    directions = rotation.T @ directions
    slopes = np.zeros((len(directions), len(fixed)))
    for number, change in zip(np.flatnonzero(is_dispersion), changes, strict=True):
        slopes[:, number] = np.sum(rotation * (change @ rotation), axis=0)
    shares = np.maximum(-slopes / 2, 0.0) * is_log_sd
    shares /= np.maximum(shares.sum(axis=1, keepdims=True) + _LEAST_SHARE, 1.0)
    rows = marginal.fixed_effect_rows(x)
    pull_by_sd = np.zeros((len(directions), len(fixed), int(is_log_sd.sum())))
    for column, position in enumerate(fixed[is_log_sd]):
        moved_rows = marginal.fixed_effect_rows(x + _STEP * identity[position])
        pull_by_sd[..., column] = directions @ (moved_rows - rows).T / np.expm1(-2 * _STEP)
    return _StateMap(
        estimate=x,
        fixed=fixed,
        random=np.flatnonzero(free.is_random),
        root=np.ascontiguousarray(directions[:, free.is_random].T),
        is_log_sd=is_log_sd,
        is_correlation=is_dispersion & ~is_log_sd & (free.lower >= -1)[fixed] & (free.upper <= 1)[fixed],
        pull=directions @ rows.T,
        pull_by_sd=pull_by_sd,
        log_sds=np.flatnonzero(is_log_sd),
        shares=shares,
        slopes=slopes * ~is_log_sd,
    )


def _tail_weights(marginal: BandedMarginal, mode: Mode, is_log_sd: np.ndarray) -> np.ndarray:
    """By fixed effect: large for an SD that the data allow to be far below its estimate.

    The precision that it governs then grows many times over, and so does any error in its axes.
    """
    estimate = mode.joint.x[marginal.is_fixed]
    rises = np.full(len(estimate), np.inf)
    for number in np.flatnonzero(is_log_sd):
        if lower := marginal.mode_from(mode, estimate - _TAIL * np.eye(len(estimate))[number]):
            rises[number] = lower.value - mode.value
    return np.minimum(np.exp(_UNREACHED - np.maximum(rises, 0.0)), _MOST_TAIL_WEIGHT)
