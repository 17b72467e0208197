"""The Laplace approximation of a model with states, whose Hessian is block tridiagonal.

The marginal objective is that of `laplace.py`. The gradient of its log determinant is that of the trace of
the Hessian times its inverse, which needs the inverse within the band alone.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.arrays import Array
from scal.inference.band import Band, Blocks, Factor
from scal.inference.objective import Objective, Program
from scal.inference.optimise import Point

_AT_MODE = 1e-9  # SDs from it
_NEAR_MODE = 1e-5  # where rounding stops a search short of that
_MAX_NEWTON_STEPS = 200
_STEPS_WITH_ONE_FACTOR = 25  # a Hessian costs about as much as these
_LONGEST_STEP = 2.0  # of a log
_BAND_TOLERANCE = 1e-7


def _total_of_last(program: Program, x: Array, count: int) -> Callable[[Array], Array]:
    """The objective as a function of the last `count` parameters: the states, or all."""
    if count == len(x):
        return program.total
    return lambda states: dataclasses.replace(
        program, packing=dataclasses.replace(program.packing, states=states)
    ).total(x)


@programs.of_small_arrays
def _hessian_products(program: Program, x: Array, directions: Array) -> Array:
    """The directions and products are in the last parameters."""
    count = directions.shape[1]
    return jax.vmap(jax.linearize(jax.grad(_total_of_last(program, x, count)), x[-count:])[1])(directions)


@programs.of_small_arrays
def _trace_gradient(program: Program, x: Array, probes: Array, weights: Array) -> Array:
    """The gradient of half the sum of `weights` times the Hessian's products with the `probes`."""
    count = probes.shape[1]

    def second_derivative(at: Array, probe: Array, weight: Array) -> Array:
        total = _total_of_last(program, at, count)
        return jax.jvp(lambda last: jax.jvp(total, (last,), (probe,))[1], (at[-count:],), (weight,))[1]

    return jax.grad(lambda at: jnp.sum(jax.vmap(second_derivative, (None, 0, 0))(at, probes, weights)) / 2)(x)


def _times_hessian(objective: Objective, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return np.asarray(objective.run(_hessian_products, x, direction[None]))[0]


def find_band(objective: Objective, x: np.ndarray) -> Band | None:
    """The narrowest band that holds the Hessian, as a random product shows. None if none is narrow."""
    free = objective.free
    random = np.random.default_rng(0)
    x = x + free.is_random * random.normal(0, 0.01, len(x))  # a term may have no curvature at its own mode
    direction = free.is_random * random.normal(size=len(x))
    product = _times_hessian(objective.with_missing_observations(), x, direction)
    span = np.nanmax(free.year) - np.nanmin(free.year) + 1
    for years in (1, 2, 3, 4, 6, 8, 12):
        if years > 1 and 3 * years > span:
            break
        band = Band.of(free.is_random, free.year, years)
        hessian = BandedMarginal(objective, band, x).hessian(x)
        error = band.scattered(hessian.times(band.gathered(direction[None])))[0] - free.is_random * product
        if not np.abs(error).max() > _BAND_TOLERANCE * np.abs(product[free.is_random]).max():
            return band
    return None


@dataclass(frozen=True)
class Mode:
    """The random effects at their optimum, for given values of the fixed effects."""

    joint: Point
    factor: Factor
    value: float
    """Of the marginal objective."""
    gradient: np.ndarray  # [fixed effect]


class BandedMarginal:
    """The objective of the fixed effects. Each inner search starts from the lowest mode so far."""

    def __init__(self, objective: Objective, band: Band, start: np.ndarray) -> None:
        self.objective = objective
        self._joint = objective.with_missing_observations()
        self.band = band
        self.is_fixed = ~objective.free.is_random
        self.lowest: Mode | None = None
        self._tolerance = _AT_MODE
        self._latest: Mode | None = None
        self._start = start
        free = objective.free
        self._unprobed = int(np.sum(~free.is_state)) if free.is_state[free.is_random].all() else 0
        self._probes = jax.device_put(band.probes[:, self._unprobed :])

    def __call__(self, fixed_effects: np.ndarray) -> tuple[float, np.ndarray]:
        mode = self.mode(fixed_effects)
        return (mode.value, mode.gradient) if mode else (np.inf, np.full(len(fixed_effects), np.nan))

    def set_tolerance(self, distance: float = _AT_MODE) -> None:
        """Inner searches stop so many SDs from the mode. The gradient's error is in proportion to that."""
        if self.lowest and distance < self._tolerance:
            self._tolerance = distance
            self.lowest = self.mode_from(self.lowest, self.lowest.joint.x[self.is_fixed]) or self.lowest
            self._latest = None
        self._tolerance = distance

    def mode(self, fixed_effects: np.ndarray) -> Mode | None:
        """None if the random effects have no proper optimum."""
        for known in (self._latest, self.lowest):
            if known and np.array_equal(known.joint.x[self.is_fixed], fixed_effects):
                return known
        mode = self.mode_from(self.lowest, fixed_effects)
        if mode and (self.lowest is None or mode.value < self.lowest.value):
            self.lowest = mode
        self._latest = mode
        return mode

    def mode_from(self, near: Mode | None, fixed_effects: np.ndarray) -> Mode | None:
        """This keeps nothing, so threads may share it."""
        x = (near.joint.x if near else self._start).copy()
        x[self.is_fixed] = fixed_effects
        found = self._inner_optimum(Point.at(self._joint, x), near.factor if near else None)
        if found is None:
            return None
        point, factor = found
        weights = self.band.weights(factor.inverse)[:, self._unprobed :]
        of_determinant = np.asarray(self._joint.run(_trace_gradient, point.x, self._probes, weights))
        # A missing observation moves the mode, but its density there cancels its own part of the determinant.
        observed = point if self._joint is self.objective else Point.at(self.objective, point.x)
        gradient = observed.gradient + of_determinant
        change = factor.solve(gradient)
        gradient -= _times_hessian(self._joint, point.x, change)
        # The last term is the first-order correction for an inner search that stopped short of the optimum.
        value = observed.value + factor.half_log_determinant - change @ point.gradient
        if self._joint.has_constants:
            value -= (~self.is_fixed).sum() * math.log(2 * math.pi) / 2
        return Mode(point, factor, float(value), gradient[self.is_fixed])

    def fixed_effect_rows(self, x: np.ndarray) -> np.ndarray:
        """Those of the joint Hessian."""
        units = (1.0 * (np.arange(len(x)) == position) for position in np.flatnonzero(self.is_fixed))
        return np.reshape([_times_hessian(self._joint, x, unit) for unit in units], (-1, len(x)))

    def hessian(self, x: np.ndarray) -> Blocks:
        """That of the random effects."""
        products = np.zeros(self.band.probes.shape)
        products[:, self._unprobed :] = self._joint.run(_hessian_products, x, self._probes)
        return self.band.hessian(products)

    def _inner_optimum(self, point: Point, factor: Factor | None) -> tuple[Point, Factor] | None:
        """Newton's method, damped where the Hessian is not positive definite. It has the optimum's factor."""
        if np.isinf(point.value):
            return None
        if factor is not None:
            point = self._descended(point, factor)
        for _ in range(_MAX_NEWTON_STEPS):
            hessian = self.hessian(point.x)
            damping = 0.0
            while (factor := Factor.of(self.band, hessian, damping)) is None:
                if (damping := max(4 * damping, 0.01)) > 1e12:
                    return None
            distance = math.sqrt(max(point.gradient @ factor.solve(point.gradient), 0.0))
            if distance < 10 * self._tolerance:
                return None if damping else (point, factor)
            lower = self._descended(point, factor)
            if lower is point:
                return (point, factor) if distance < _NEAR_MODE and not damping else None
            point = lower
        return None

    def _descended(self, point: Point, factor: Factor) -> Point:
        """BFGS steps from the Hessian that `factor` is of, which may be that of a point nearby."""
        pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
        for _ in range(_STEPS_WITH_ONE_FACTOR):
            direction = -_quasi_newton(factor, pairs, point.gradient)
            if -(point.gradient @ direction) < self._tolerance**2:
                break
            lower = self._along(point, direction)
            if lower is None:
                break
            step = lower.x - point.x
            change = np.where(self.is_fixed, 0.0, lower.gradient - point.gradient)
            if (curvature := step @ change) > 0:
                pairs.append((step, change, curvature))
            point = lower
        return point

    def _along(self, point: Point, direction: np.ndarray) -> Point | None:
        direction = direction / max(1.0, np.abs(direction).max() / _LONGEST_STEP)
        for _ in range(8):
            trial = Point.at(self._joint, point.x + direction)
            if abs(change := trial.value - point.value) < point.noise:  # the slopes give it more exactly
                change = (point.gradient + trial.gradient) @ direction / 2
            if change < 0:
                return trial
            direction /= 4
        return None


def _quasi_newton(
    factor: Factor, pairs: list[tuple[np.ndarray, np.ndarray, float]], gradient: np.ndarray
) -> np.ndarray:
    """The two loops of L-BFGS about a banded solve, which optax's has no place for."""
    shares = []
    for step, change, curvature in reversed(pairs):
        shares.append(step @ gradient / curvature)
        gradient = gradient - shares[-1] * change
    direction = factor.solve(gradient)
    for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    return direction


def mode_at(objective: Objective, x: np.ndarray) -> tuple[BandedMarginal, Mode] | None:
    """For the fixed effects of `x`. None for a model without states, a narrow band or a proper mode."""
    band = find_band(objective, x) if objective.free.is_state.any() else None
    if band is None:
        return None
    marginal = BandedMarginal(objective, band, x)
    mode = marginal.mode(x[marginal.is_fixed])
    return None if mode is None else (marginal, mode)
