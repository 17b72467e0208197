"""A Tweedie mixed model with a log link, on the Laplace approximation.

All coefficients are integrated out, the unpenalised ones under a vague normal, so this is REML.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

from scal.arrays import Array, Scalar, pytree, rows
from scal.inference.curvature import Box, Curvature
from scal.inference.laplace import Marginal
from scal.inference.objective import Objective, Program
from scal.inference.optimise import Point
from scal.spec.entries import Entry
from scal.spec.prior import ObjectiveSettings
from scal.values import Values

VAGUE = 30.0
_TERMS = 48


@jax.jit
@jax.value_and_grad
def _negative_log_normaliser(outer: Array, positive: Array) -> Array:
    """Minus the log of the density's factor that has no mean in it (Dunn and Smyth 2005).

    It is a sum over the number of gamma clumps, taken about its peak, and in strides where that is wide.
    """
    dispersion = jnp.exp(outer[0])
    power = outer[1]
    shape = (2 - power) / (power - 1)
    peak = jax.lax.stop_gradient(positive ** (2 - power) / (dispersion * (2 - power)))[:, None]
    stride = jnp.maximum(jnp.floor(jnp.sqrt(peak * jax.lax.stop_gradient(power - 1)) / 2), 1.0)
    clumps = jnp.maximum(jnp.round(peak) - stride * _TERMS / 2, 1.0) + stride * jnp.arange(_TERMS)
    log_ratio = shape * jnp.log(positive / (power - 1)) - (1 + shape) * outer[0] - jnp.log(2 - power)
    terms = clumps * log_ratio[:, None] - gammaln(clumps + 1) - gammaln(clumps * shape) + jnp.log(stride)
    return jnp.sum(jnp.log(positive) - logsumexp(terms, axis=1))


@pytree
class _Density:
    observed: Array  # [tow]
    used: Array  # [tow]
    offset: Scalar
    design: Array  # [tow, coefficient]
    block: Array  # [coefficient], which SD scales it; 0 for the vague one

    def given(self, fixed: Values) -> _Density:
        return self

    def scales(self, values: Values) -> Array:
        return rows(jnp.append(VAGUE, values["sd"]), self.block)

    def linear(self, values: Values) -> Array:
        return self.offset + self.design @ (self.scales(values) * values["coefficients"])

    def weights(self, values: Values) -> Array:
        """The second derivative of each tow's term in its linear predictor."""
        linear = self.linear(values)
        power = values["power"]
        parts = (2 - power) * jnp.exp((2 - power) * linear) + (power - 1) * self.observed * jnp.exp(
            (1 - power) * linear
        )
        return self.used * parts / values["dispersion"]

    def terms(self, values: Values) -> dict[str, Array]:
        linear = self.linear(values)
        power = values["power"]
        coefficients = values["coefficients"]
        kernel = jnp.exp((2 - power) * linear) / (2 - power) + self.observed * jnp.exp(
            (1 - power) * linear
        ) / (power - 1)
        return {
            "tows": self.used @ kernel / values["dispersion"],
            "coefficients": coefficients @ coefficients / 2,
        }


def _hessian_rows(program: Program, x: Array) -> Array:
    density = program.density
    values = program.packing.values(x)
    scaled = density.design * density.scales(values)
    outer = jnp.eye(len(x))[: len(x) - len(density.block)]
    mixed = jax.vmap(lambda v: jax.jvp(jax.grad(program.total), (x,), (v,))[1])(outer)[:, len(outer) :]
    return jnp.hstack([mixed.T, scaled.T * density.weights(values) @ scaled + jnp.eye(len(density.block))])


def _log_determinant_gradient(program: Program, x: Array, directions: Array) -> Array:
    density = program.density

    def half_trace(x: Array) -> Array:
        values = program.packing.values(x)
        moved = density.design @ (directions[:, -len(density.block) :] * density.scales(values)).T
        return density.weights(values) @ jnp.sum(moved**2, axis=1) / 2

    return jax.grad(half_trace)(x)


def _fitted(program: Program, x: Array) -> tuple[Array, Array]:
    values = program.packing.values(x)
    return program.density.scales(values), program.terms(x)["tows"]


class _Marginal(Marginal):
    """A generalised linear model has these derivatives in closed form."""

    def hessian_rows(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.objective.run(_hessian_rows, x))

    def log_determinant_gradient(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return np.asarray(self.objective.run(_log_determinant_gradient, x, directions))


@dataclass(frozen=True)
class Fitted:
    objective: Objective
    outer: Point
    """The log dispersion, the power and the log SDs."""
    curvature: Curvature
    x: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    """Of the coefficients, given the smoothing."""
    edf: float
    log_likelihood: float

    @property
    def box(self) -> Box:
        count = len(self.outer.x)
        return Box(self.objective.free.lower[:count], self.objective.free.upper[:count])

    def without(self, is_left_out: np.ndarray) -> np.ndarray:
        """The coefficients from the other tows, under the same smoothing."""
        objective = self.objective.with_density(
            dataclasses.replace(self.objective.density, used=1.0 * ~is_left_out)
        )
        mode = _Marginal(objective, self.x).mode(self.outer.x)
        x = mode.joint.x if mode else np.nan * self.x
        return np.asarray(objective.run(_fitted, x)[0]) * x[len(self.outer.x) :]


def fitted(
    observed: np.ndarray,
    design: np.ndarray,
    block: np.ndarray,
    power: float | None,
    start: Fitted | None = None,
) -> Fitted:
    """Candidates share one shape, and so one compilation: those without a term have zeros in its columns."""
    count = block.max()
    mean = observed.mean()
    positive = observed[observed > 0]
    entries = [
        Entry("dispersion", (observed.var() / mean**1.5 / 2,), True, (1e-8, 1e12), on_log_scale=True),
        Entry("power", (1.5,), True, (1.01, 1.99)),
        Entry(
            "sd",
            (0.5,) * count,
            True,
            (1e-3, 100.0),
            on_log_scale=True,
            axis="block",
            coordinates=tuple(range(count)),
        ),
        Entry(
            "coefficients",
            (0.0,) * len(block),
            True,
            random=True,
            axis="at",
            coordinates=tuple(range(len(block))),
        ),
    ]
    density = _Density(observed, np.ones(len(observed)), np.float64(math.log(mean)), design, block)
    objective = Objective(density, entries, {}, ObjectiveSettings(constants="none"))
    x = objective.free.start.copy()
    if start:
        x[: 2 + count] = start.outer.x
    held = np.full(len(x), np.nan)
    held[1] = power or np.nan
    held[2 : 2 + count] = np.where([design[:, block == n + 1].any() for n in range(count)], np.nan, 0.0)
    objective = objective.holding(held)
    marginal = _Marginal(objective, np.where(np.isnan(held), x, held))

    def normaliser(outer: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = _negative_log_normaliser(np.array([outer[0], power or outer[1]]), positive)
        gradient = np.zeros(len(outer))
        gradient[0] = slopes[0]
        if not power:
            gradient[1] = slopes[1]
        return float(value), gradient

    point, curvature = marginal.minimised(normaliser)
    if (mode := marginal.mode(point.x)) is None:
        raise FloatingPointError("the coefficients have no optimum")
    x = mode.joint.x
    scales, kernel = jax.device_get(objective.run(_fitted, x))
    inverse = np.linalg.inv(mode.hessian_rows[:, 2 + count :])
    log_likelihood = -float(kernel + normaliser(x[: 2 + count])[0])
    covariance = inverse * np.outer(scales, scales)
    edf = len(block) - np.trace(inverse)
    return Fitted(objective, point, curvature, x, scales * x[2 + count :], covariance, edf, log_likelihood)


def deviance(observed: np.ndarray, mean: np.ndarray, power: float) -> float:
    a = 1 - power
    b = 2 - power
    return 2 * float(np.sum(observed**b / (a * b) - observed * mean**a / a + mean**b / b))
