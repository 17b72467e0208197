"""The space that the sampler moves in: without bounds, and as near to standard normal as can be found.

A model conditioned on catch pins down the *sum* of neighbouring year classes, since the stock must supply
each catch and end where the indices say. In log deviations that is a thin, curved ridge, which no whitening
can straighten and on which NUTS diverges or crawls. In numbers of recruits the ridge is straight.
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

_FAR = 1e30  # stands for no bound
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
    shear: Array
    """From changes of those numbers' logs, and of the other parameters, to changes of all the parameters."""
    knee: Array
    """Numbers bend into their log at 1 / softplus(knee) of the estimate, so that they stay positive."""
    is_logit: Array
    """A logit has a plateau at each end, which is drawn in: it is the sinh of what is sampled."""
    lower: Array
    upper: Array
    softness: Array
    """How near a bound a parameter bends. A logit would also bend the interior, and so its ridges."""
    on_log_scale: Array
    prior_on_log_scale: Array

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """The parameters, and the log Jacobian that turns the objective into a density of z."""
        u = self.centre + self.root @ z
        stretch = jax.nn.softplus(self.knee) / jax.nn.sigmoid(self.knee)
        bent = self.knee + stretch * jnp.where(self.as_numbers, u - self.estimate, 0.0)
        log_numbers = jnp.log(jax.nn.softplus(bent) / jax.nn.softplus(self.knee))
        u = self.estimate + self.shear @ jnp.where(self.as_numbers, log_numbers, u - self.estimate)
        log_slope = jax.nn.log_sigmoid(bent) - log_numbers
        inner = jnp.where(self.is_logit, u, 0.0)
        u = jnp.where(self.is_logit, jnp.sinh(inner), u)
        log_slope += jnp.logaddexp(inner, -inner) - np.log(2)

        below, above = (self.lower - u) / self.softness, (u - self.upper) / self.softness
        x = jnp.clip(
            u + self.softness * (jax.nn.softplus(below) - jax.nn.softplus(above)), self.lower, self.upper
        )
        log_slope += jax.nn.log_sigmoid(-below) + jax.nn.log_sigmoid(-above)

        # A prior may be a density of the value where the working scale is its log, or the reverse.
        log_slope += jnp.where(self.on_log_scale & ~self.prior_on_log_scale, x, 0.0)
        log_slope -= jnp.log(jnp.where(self.prior_on_log_scale & ~self.on_log_scale, x, 1.0))
        return x, jnp.sum(log_slope)


def _mapped(whitening: Whitening, z: Array, gradient: Array) -> tuple[Array, Array, Array]:
    (x, log_jacobian), pull_back = jax.vjp(whitening, z)
    return x, log_jacobian, pull_back((gradient, -1.0))[0]


def potential(objective: Objective, whitening: Whitening, z: np.ndarray) -> tuple[float, np.ndarray]:
    """The negative log density of z and its gradient, through the objective as it is already compiled."""
    value, gradient = objective(np.asarray(programs.call(_mapped, whitening, z, z)[0]))
    _, log_jacobian, pulled = programs.call(_mapped, whitening, z, gradient)
    return value - float(log_jacobian), np.asarray(pulled)


def whiten(objective: Objective, estimate: np.ndarray) -> Whitening:
    """With deviations as numbers or as they are, whichever is nearer to standard normal."""
    free, count = objective.free, len(estimate)
    box = Box(free.lower, free.upper)
    curvature = Curvature.at(lambda x: objective(x)[1], estimate, box, np.ones(count, dtype=bool))
    sd = np.linalg.norm(_limited(curvature, box.size(estimate)), axis=1)
    # Against a bound, the density falls off at the rate of its gradient if that is faster.
    softness = np.minimum(0.5 / np.maximum(1 / sd, np.abs(objective(estimate)[1])), box.size(estimate) / 4)
    # Only bounds give a plateau an end.
    has_plateau = np.isfinite(free.upper - free.lower) & np.isnan(free.held)
    is_logit, is_square = (has_plateau & (free.stands_for == kind) for kind in ("share", "distance"))
    plain = Whitening(
        centre=np.zeros(count),
        root=np.eye(count),
        estimate=np.where(is_logit, np.arcsinh(estimate), estimate),
        is_logit=is_logit,
        as_numbers=np.zeros(count, dtype=bool),
        shear=np.eye(count),
        knee=_knees(curvature.scale**-2, free.is_abundance),
        lower=np.maximum(free.lower, -_FAR),
        upper=np.minimum(free.upper, _FAR),
        softness=softness,
        on_log_scale=free.on_log_scale,
        prior_on_log_scale=free.prior_on_log_scale,
    )
    candidates = [plain]
    if (as_numbers := free.is_abundance & np.isnan(free.held)).any():
        # The model's own map is linear only near the estimate, so the level alone may serve better.
        by_level, has_level = np.eye(count), as_numbers & (free.level >= 0)
        by_level[has_level, free.level[has_level]] = -1.0
        for shear in (by_level, _shear(objective, estimate, curvature)):
            candidates.append(dataclasses.replace(plain, as_numbers=as_numbers, shear=shear))
    centred = (_centred(objective, _as_distances(one, is_square)) for one in candidates)
    return min(centred, key=lambda one: _mismatch(objective, one))


def _as_distances(whitening: Whitening, is_square: np.ndarray) -> Whitening:
    """The width of a rising limb, in place of the log of its square.

    The width trades off against the peak along a straight line. Its log also has a long plateau of limbs
    that are narrower than a bin, which a chain seldom enters and is slow to leave.
    """
    in_knees = np.clip(np.exp(is_square * whitening.estimate / 2) / _NARROW, 1e-3, 10.0)
    return dataclasses.replace(
        whitening,
        as_numbers=whitening.as_numbers | is_square,
        knee=np.where(is_square, np.log(np.expm1(in_knees)), whitening.knee),
        shear=whitening.shear * (1 + is_square),
    )


def _knees(precision: np.ndarray, is_abundance: np.ndarray) -> np.ndarray:
    """A cohort counts as a number above three SDs of its data, with all else held, and as a log below.

    The least curved deviation stands for what the prior alone gives. One with no more than that would be
    very skewed as a number, and stays a log.
    """
    from_data = np.maximum(precision - precision[is_abundance].min(initial=np.inf), 0.0)
    return np.log(np.expm1(np.clip(np.sqrt(from_data) / 3, 1e-3, 10.0)))


def _log_abundance(program: Program, x: Array) -> Array:
    found = program.density.log_abundance(program.packing.values(x))
    return jnp.concatenate(
        [found[name] for name, (estimated, *_) in program.packing.places if estimated and name in found]
    )


def _shear(objective: Objective, estimate: np.ndarray, curvature: Curvature) -> np.ndarray:
    """The inverse of the linear map that turns each deviation into the log of its cohort's numbers.

    Where a series sums to zero, its cohorts also fix the level of recruitment. The level's own place is then
    free to hold the mean of the series, which the model never sees.
    """
    free, unit = objective.free, np.eye(len(estimate))
    forward, box = unit.copy(), Box(free.lower, free.upper)
    forward[free.is_abundance] = jacobian(
        lambda x: np.asarray(objective.run(_log_abundance, x)), estimate, box, curvature.steps
    )
    is_held = ~np.isnan(free.held)
    for number, (start, stop) in enumerate(free.centred):
        mean = unit[start:stop].mean(axis=0) * ~is_held
        if number == 0 and free.level[start] >= 0:
            forward[free.level[start]] = mean
        else:
            forward[start:stop] += mean
    forward[is_held] = unit[is_held]
    is_sound = np.isfinite(forward).all() and np.linalg.cond(forward) < 1e8
    return np.linalg.inv(forward) if is_sound else unit


def _centred(objective: Objective, raw: Whitening) -> Whitening:
    """Centred and scaled at the mode of the sampler's own density, which a bound never holds."""
    start = np.asarray(raw.estimate)
    unbounded = Box(np.full(len(start), -np.inf), np.full(len(start), np.inf))
    mode, curvature = minimise(lambda u: potential(objective, raw, u), start, unbounded, np.ones(len(start)))
    return dataclasses.replace(raw, centre=mode.x, root=_limited(curvature, unbounded.size(mode.x)))


def _limited(curvature: Curvature, size: np.ndarray) -> np.ndarray:
    """A root of the covariance in which no flat direction reaches far beyond the parameters' sizes."""
    directions, lengths, _ = np.linalg.svd(curvature.root() / size[:, None])
    return size[:, None] * directions * np.minimum(lengths, 3.0)


def _mismatch(objective: Objective, whitening: Whitening) -> float:
    """How far the gradient is from that of a standard normal, at a typical draw."""
    draws = np.random.default_rng(0).standard_normal((_TRIAL_DRAWS, len(whitening.centre)))
    errors = [np.linalg.norm(potential(objective, whitening, z)[1] - z) for z in draws]
    return float(np.median(np.nan_to_num(errors, nan=_FAR, posinf=_FAR)))


def refined(
    whitening: Whitening, draws: np.ndarray, gradients: np.ndarray, positions: np.ndarray
) -> tuple[Whitening, np.ndarray]:
    """A whitening for the posterior's bulk, which need not lie at its mode, and `positions` in the new space.

    The covariance of draws, and the inverse covariance of their gradients, both estimate the right scale.
    Their geometric mean is exact for a normal posterior however few the draws, and keeps the old scale in
    directions that the draws do not span. It is too short along a plateau or between two modes, so
    directions in which the draws still spread further than chance would have it are then stretched.
    """
    centre = draws.mean(axis=0)
    spread, steepness = (
        np.cov(rows.T, bias=True) + np.eye(len(centre)) / len(rows) for rows in (draws, gradients)
    )
    half, inverse_half = _power(steepness, 0.5), _power(steepness, -0.5)
    root = inverse_half @ _power(half @ spread @ half, 0.25)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(root, draws.T), bias=True)))
    by_chance = (1 + np.sqrt(len(centre) / len(draws))) ** 2  # Marchenko and Pastur's upper edge
    root = root @ (directions * np.sqrt(np.maximum(variances / by_chance, 1.0)))
    new = dataclasses.replace(
        whitening, centre=whitening.centre + whitening.root @ centre, root=whitening.root @ root
    )
    return new, np.linalg.solve(root, (positions - centre).T).T


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent @ vectors.T
