"""The covariance of a fit by least absolute values, as ASPIC's objective allows."""

from __future__ import annotations

import jax
import numpy as np

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.inference.curvature import Curvature, jacobian
from scal.inference.objective import Program


def curvature_for_covariance(compiled: Compiled, x: np.ndarray, curvature: Curvature) -> Curvature:
    """The curvature whose inverse is the covariance. Under any other loss it is `curvature` itself.

    A sum of absolute values has no curvature except at its corners. It is replaced by the expected
    information of Laplace errors.
    """
    if compiled.spec.settings.loss != "least_absolute" or compiled.free.is_random.any():
        return curvature
    density = compiled.objective.density
    number = density.fitted.index(True)
    group = density.groups[number]
    series = group.series

    def weighted_errors(at: np.ndarray) -> np.ndarray:
        """Log residuals, less each index's mean where its catchability is integrated out."""
        comparison = compiled.at(at)[1].comparisons[number]
        errors = group.used * comparison.residual * comparison.sd
        means = group.is_integrated * series.total(errors) / np.maximum(series.total(group.used), 1)
        return (errors - group.used * series.per_sample(means)) * series.per_sample(series.weight)

    def gradient_of_priors(at: np.ndarray) -> np.ndarray:
        return np.asarray(compiled.objective.run(_gradient_without_loss, at))

    box = compiled.box
    steps = np.where(curvature.varied, 1e-5 * box.size(x), 0.0)
    slopes = compiled.at(x)[1].per_loss * jacobian(weighted_errors, x, box, steps)
    hessian = slopes.T @ slopes + jacobian(gradient_of_priors, x, box, steps)[curvature.varied]
    return Curvature.of(hessian, x, box, curvature.varied)


def _gradient_without_loss(program: Program, x: Array) -> Array:
    return jax.grad(lambda at: program.total(at) - program.terms(at)["loss"])(x)
