"""The space that the sampler moves in: without bounds, and as near to standard normal as can be found.

In a model conditioned on catch, the data determine the *sum* of neighbouring year classes, since the stock
must supply each catch and end where the indices say. In log deviations that is a thin, curved ridge, which no
linear map can straighten and on which NUTS diverges or mixes slowly. In numbers of recruits it is straight.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.arrays import Array, pytree
from scal.inference.curvature import Box, Curvature, jacobian
from scal.inference.objective import Objective, Program
from scal.inference.optimise import minimise
from scal.inference.parameters import Free, log_change_of_scale

_NO_BOUND = 1e30
_TRIAL_DRAWS = 30
_NARROW = 0.5  # years or units of length; a width stays a log below this, or a tenth of its estimate


@pytree
class Whitening:
    """Maps the sampler's z to the parameters on their working scales. Fields are [parameter], or square."""

    centre: Array
    root: Array
    estimate: Array
    as_numbers: Array
    """Which deviations are sampled as the numbers of fish that they give, and which widths as distances."""
    linear_map: Array | None
    """From changes of those numbers' logs, and of the other parameters, to changes of all the parameters.
    None is the identity."""
    transition: Array
    """Below 1 / softplus(transition) of their estimate, numbers are sampled as logs, and so stay positive."""
    is_logit: Array
    """The density of a logit is flat at each end. It is the sinh of what is sampled, which shortens those."""
    lower: Array
    upper: Array
    bound_width: Array
    """The distance from a bound within which the map is curved. A logit would also curve interior ridges."""
    on_log_scale: Array
    prior_on_log_scale: Array

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The parameters, and the log Jacobian that turns the objective into a density of z."""
        u = self.centre + self.root @ z

        # From numbers to their logs.
        stretch = jax.nn.softplus(self.transition) / jax.nn.sigmoid(self.transition)
        scaled = self.transition + stretch * jnp.where(self.as_numbers, u - self.estimate, 0.0)
        log_numbers = jnp.log(jax.nn.softplus(scaled) / jax.nn.softplus(self.transition))
        change = jnp.where(self.as_numbers, log_numbers, u - self.estimate)
        u = self.estimate + (change if self.linear_map is None else self.linear_map @ change)
        log_slope = jax.nn.log_sigmoid(scaled) - log_numbers

        # To logits.
        arcsinh = jnp.where(self.is_logit, u, 0.0)
        u = jnp.where(self.is_logit, jnp.sinh(arcsinh), u)
        log_slope += jnp.logaddexp(arcsinh, -arcsinh) - np.log(2)

        # Into the bounds.
        below = (self.lower - u) / self.bound_width
        above = (u - self.upper) / self.bound_width
        x = u + self.bound_width * (jax.nn.softplus(below) - jax.nn.softplus(above))
        x = jnp.clip(x, self.lower, self.upper)
        log_slope += jax.nn.log_sigmoid(-below) + jax.nn.log_sigmoid(-above)

        log_slope += log_change_of_scale(x, self.on_log_scale, self.prior_on_log_scale)
        return x, jnp.sum(log_slope)


def _map_and_pull_back(whitening: Whitening, z: Array, gradient: Array) -> tuple[Array, Array, Array]:
    """The parameters, the log Jacobian, and the potential's gradient in z, given the objective's in x."""
    (x, log_jacobian), pull_back = jax.vjp(whitening, z)
    return x, log_jacobian, pull_back((gradient, -1.0))[0]


def potential(objective: Objective, whitening: Whitening, z: np.ndarray) -> tuple[float, np.ndarray]:
    """The negative log density of z and its gradient, through the objective as it is already compiled."""
    value, gradient = objective(np.asarray(programs.call(_map_and_pull_back, whitening, z, z)[0]))
    _, log_jacobian, z_gradient = programs.call(_map_and_pull_back, whitening, z, gradient)
    return value - float(log_jacobian), np.asarray(z_gradient)


def _plain(free: Free, estimate: np.ndarray, decay_rate: np.ndarray) -> Whitening:
    """With the bounds alone taken out. `decay_rate` is how fast each parameter's density falls off."""
    count = len(estimate)
    return Whitening(
        centre=np.zeros(count),
        root=np.eye(count),
        estimate=estimate,
        is_logit=np.zeros(count, dtype=bool),
        as_numbers=np.zeros(count, dtype=bool),
        linear_map=None,
        transition=np.zeros(count),
        lower=np.maximum(free.lower, -_NO_BOUND),
        upper=np.minimum(free.upper, _NO_BOUND),
        bound_width=np.minimum(0.5 / decay_rate, Box(free.lower, free.upper).size(estimate) / 4),
        on_log_scale=free.on_log_scale,
        prior_on_log_scale=free.prior_on_log_scale,
    )


def whiten_as_fitted(free: Free, estimate: np.ndarray, covariance: np.ndarray) -> Whitening:
    """From the `covariance` of the fixed effects, where the random effects are standard normal already."""
    is_fixed = ~free.is_random
    size = Box(free.lower, free.upper).size(estimate)[is_fixed]
    covariance = np.nan_to_num(covariance)
    covariance += np.diag((np.diag(covariance) == 0) * (size / 10) ** 2)  # on a bound, or without an SD
    variances, directions = np.linalg.eigh(covariance / np.outer(size, size))
    root = np.eye(len(estimate))
    root[np.ix_(is_fixed, is_fixed)] = size[:, None] * directions * np.sqrt(np.clip(variances, 1e-12, 9.0))
    plain = _plain(free, estimate, 1 / np.linalg.norm(root, axis=1))
    return dataclasses.replace(plain, centre=estimate, root=root)


def whiten(objective: Objective, estimate: np.ndarray) -> Whitening:
    """With deviations as numbers or as they are, whichever is nearer to standard normal."""
    free = objective.free
    count = len(estimate)
    box = Box(free.lower, free.upper)
    curvature = Curvature.at(lambda x: objective(x)[1], estimate, box, np.ones(count, dtype=bool))
    sd = np.linalg.norm(_limited_root(curvature, box.size(estimate)), axis=1)
    # Against a bound, the density falls off at the rate of its gradient if that is faster.
    decay_rate = np.maximum(1 / sd, np.abs(objective(estimate)[1]))
    # Without bounds, a flat tail is improper, and no map can shorten it.
    is_bounded = np.isfinite(free.upper - free.lower) & np.isnan(free.held)
    is_logit = is_bounded & (free.stands_for == "share")
    is_log_square = is_bounded & (free.stands_for == "distance")
    plain = dataclasses.replace(
        _plain(free, estimate, decay_rate),
        estimate=np.where(is_logit, np.arcsinh(estimate), estimate),
        is_logit=is_logit,
        linear_map=np.eye(count),
        transition=_transition_points(curvature.scale**-2, free.is_abundance),
    )
    candidates = [plain]
    if (as_numbers := free.is_abundance & np.isnan(free.held)).any():
        # The model's map is linear only near the estimate, so subtracting just the level may serve better.
        has_level = as_numbers & (free.level >= 0)
        by_level = np.eye(count)
        by_level[has_level, free.level[has_level]] = -1.0
        for linear_map in (by_level, _from_log_abundance(objective, estimate, curvature)):
            candidates.append(dataclasses.replace(plain, as_numbers=as_numbers, linear_map=linear_map))
    centred = (_centred(objective, _as_distances(candidate, is_log_square)) for candidate in candidates)
    return min(centred, key=lambda candidate: _gradient_error(objective, candidate))


def _as_distances(whitening: Whitening, is_log_square: np.ndarray) -> Whitening:
    """The width of a selectivity curve's limb is sampled, in place of the log of its square.

    The width trades off against the peak along a straight line. The density of its log is also flat over all
    limbs that are narrower than a bin, a region which a chain seldom enters and is slow to leave.
    """
    assert whitening.linear_map is not None
    relative_width = np.clip(np.exp(is_log_square * whitening.estimate / 2) / _NARROW, 1e-3, 10.0)
    return dataclasses.replace(
        whitening,
        as_numbers=whitening.as_numbers | is_log_square,
        transition=np.where(is_log_square, np.log(np.expm1(relative_width)), whitening.transition),
        linear_map=whitening.linear_map * np.where(is_log_square, 2, 1),
    )


def _transition_points(precision: np.ndarray, is_abundance: np.ndarray) -> np.ndarray:
    """A cohort is sampled as a number where that is over three conditional SDs from 0, and as a log below.

    The SD is that from the data alone. The smallest precision of any deviation is taken as the prior's, and
    subtracted. A cohort that the data say nothing about would be very skewed as a number, and stays a log.
    """
    from_data = np.maximum(precision - precision[is_abundance].min(initial=np.inf), 0.0)
    return np.log(np.expm1(np.clip(np.sqrt(from_data) / 3, 1e-3, 10.0)))


def _log_abundance(program: Program, x: Array) -> Array:
    by_series = program.density.log_abundance(program.packing.values(x))
    estimated = [name for name, (is_estimated, *_) in program.packing.places if is_estimated]
    return jnp.concatenate([by_series[name] for name in estimated if name in by_series])


def _from_log_abundance(objective: Objective, estimate: np.ndarray, curvature: Curvature) -> np.ndarray:
    """The inverse of the linear map that turns each deviation into the log of its cohort's numbers.

    Where a series sums to zero, its cohorts also fix the level of recruitment. The level's element is then
    free to hold the mean of the series, on which the model does not depend.
    """
    free = objective.free
    identity = np.eye(len(estimate))
    box = Box(free.lower, free.upper)
    forward = identity.copy()
    forward[free.is_abundance] = jacobian(
        lambda x: np.asarray(objective.run(_log_abundance, x)), estimate, box, curvature.steps
    )
    is_held = ~np.isnan(free.held)
    for number, (start, stop) in enumerate(free.centred):
        mean = identity[start:stop].mean(axis=0) * ~is_held
        if number == 0 and free.level[start] >= 0:
            forward[free.level[start]] = mean
        else:
            forward[start:stop] += mean
    forward[is_held] = identity[is_held]
    is_invertible = np.isfinite(forward).all() and np.linalg.cond(forward) < 1e8
    return np.linalg.inv(forward) if is_invertible else identity


def _centred(objective: Objective, unscaled: Whitening) -> Whitening:
    """Centred and scaled at the mode of the density in the sampler's space, which is never on a bound."""
    start = np.asarray(unscaled.estimate)
    unbounded = Box(np.full(len(start), -np.inf), np.full(len(start), np.inf))
    phase = np.ones(len(start))
    mode, curvature = minimise(lambda u: potential(objective, unscaled, u), start, unbounded, phase)
    return dataclasses.replace(unscaled, centre=mode.x, root=_limited_root(curvature, unbounded.size(mode.x)))


def _limited_root(curvature: Curvature, size: np.ndarray) -> np.ndarray:
    """A root of the covariance in which no flat direction reaches far beyond the parameters' sizes."""
    directions, lengths, _ = np.linalg.svd(curvature.root() / size[:, None])
    return size[:, None] * directions * np.minimum(lengths, 3.0)


def _gradient_error(objective: Objective, whitening: Whitening) -> float:
    """How far the gradient is from that of a standard normal, at a typical draw."""
    draws = np.random.default_rng(0).standard_normal((_TRIAL_DRAWS, len(whitening.centre)))
    errors = [np.linalg.norm(potential(objective, whitening, z)[1] - z) for z in draws]
    return float(np.median(np.nan_to_num(errors, nan=_NO_BOUND, posinf=_NO_BOUND)))


def refined(
    whitening: Whitening, draws: np.ndarray, gradients: np.ndarray, positions: np.ndarray
) -> tuple[Whitening, np.ndarray]:
    """A whitening for the posterior's bulk, which need not lie at its mode, and `positions` in the new space.

    The covariance of draws, and the inverse covariance of their gradients, both estimate the right scale.
    Their geometric mean is exact for a normal posterior however few the draws, and keeps the old scale in
    directions that the draws do not span. It is too short along a flat region or between two modes, so
    directions in which the variance of the draws is still more than sampling error explains are stretched.
    """
    centre = draws.mean(axis=0)
    draw_covariance = _regularised_covariance(draws)
    gradient_covariance = _regularised_covariance(gradients)
    half = _matrix_power(gradient_covariance, 0.5)
    root = _matrix_power(gradient_covariance, -0.5) @ _matrix_power(half @ draw_covariance @ half, 0.25)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(root, draws.T), bias=True)))
    upper_edge = (1 + np.sqrt(len(centre) / len(draws))) ** 2  # of Marchenko and Pastur's distribution
    root = root @ (directions * np.sqrt(np.maximum(variances / upper_edge, 1.0)))
    new = dataclasses.replace(
        whitening, centre=whitening.centre + whitening.root @ centre, root=whitening.root @ root
    )
    return new, np.linalg.solve(root, (positions - centre).T).T


def _regularised_covariance(rows: np.ndarray) -> np.ndarray:
    return np.cov(rows.T, bias=True) + np.eye(rows.shape[1]) / len(rows)


def _matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(eigenvalues, 1e-14 * eigenvalues[-1]) ** exponent @ vectors.T
