"""`log_density`: the posterior as a function of one vector, for other samplers and optimisers."""

from __future__ import annotations

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from scal.arrays import Array
from scal.engine.compiled import Compiled
from scal.inference.curvature import Box
from scal.inference.objective import Program
from scal.inference.parameters import log_change_of_scale
from scal.results.result import Fit, Posterior, fit_of
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # about numpyro's own bar, which is not used
    from numpyro.distributions import biject_to, constraints

_MARGIN = 1e-6  # of a parameter's size: how far one that is on a bound is moved inside


def log_density(source: Model | Fit | Posterior) -> LogDensity:
    """The log posterior density that `sample` uses, as a pure JAX function of one unconstrained vector.

    Its `position` is at a model's starting values, or at the estimates of a fit or of a posterior's fit.
    """
    fit = None if isinstance(source, Model) else fit_of(source)
    model = source if isinstance(source, Model) else source.model
    compiled = Compiled(model, for_sampling=True)
    if not compiled.free.labels:
        raise InputError(Problem(model.name, "it estimates no parameter", "Free one in its settings."))
    if fit is None and compiled.spec.is_reweighted:
        what = "its density depends on weights of the indices that a fit is to tune"
        raise InputError(Problem(model.name, what, "Give log_density the fit."))
    return LogDensity(compiled, compiled.start() if fit is None else compiled.point_of(fit))


class _Bijection:
    """From the real line into the bounds, as in numpyro and Stan: a logit for two, and a log for one."""

    def __init__(self, box: Box) -> None:
        self._box = box
        has_lower = np.isfinite(box.lower)
        has_upper = np.isfinite(box.upper)
        both = np.flatnonzero(has_lower & has_upper)
        lower_only = np.flatnonzero(has_lower & ~has_upper)
        upper_only = np.flatnonzero(~has_lower & has_upper)
        supports = (
            (both, constraints.interval(box.lower[both], box.upper[both])),
            (lower_only, constraints.greater_than(box.lower[lower_only])),
            (upper_only, constraints.less_than(box.upper[upper_only])),
        )
        self._transforms = [(elements, biject_to(support)) for elements, support in supports if len(elements)]

    def __call__(self, vector: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The parameters on their working scales, and the log Jacobian."""
        x = vector
        log_jacobian = jnp.zeros(())
        for elements, transform in self._transforms:
            x = x.at[elements].set(transform(vector[elements]))
            log_jacobian += transform.log_abs_det_jacobian(vector[elements], x[elements]).sum()
        return x, log_jacobian

    def inverse(self, x: np.ndarray) -> np.ndarray:
        """A bound maps to infinity, so a parameter that is on one, to within rounding, is moved inside."""
        box = self._box
        margin = _MARGIN * box.size(x)
        vector = np.where(np.isclose(x, box.lower, rtol=1e-12, atol=0), box.lower + margin, x)
        vector = np.where(np.isclose(x, box.upper, rtol=1e-12, atol=0), box.upper - margin, vector)
        for elements, transform in self._transforms:
            vector[elements] = transform.inv(vector[elements])
        return vector


class LogDensity:
    """Call it on one vector for the log posterior density, up to a constant. Any real vector is allowed."""

    def __init__(self, compiled: Compiled, x: np.ndarray) -> None:
        free = compiled.free
        bijection = _Bijection(compiled.box)

        def log_posterior(program: Program, vector: jax.Array) -> Array:
            x, log_jacobian = bijection(vector)
            log_jacobian += jnp.sum(log_change_of_scale(x, free.on_log_scale, free.prior_on_log_scale))
            return log_jacobian - program.total(x)

        self._compiled = compiled
        self._program = compiled.objective.program
        self._log_posterior = jax.jit(log_posterior)
        self._to_working_scales = jax.jit(jax.vmap(lambda vector: bijection(vector)[0]))
        self._position = jnp.asarray(bijection.inverse(x))

    @property
    def position(self) -> jax.Array:
        """The vector of the source's values."""
        return self._position

    @property
    def names(self) -> tuple[str, ...]:
        """The parameter that each element stands for."""
        return self._compiled.free.labels

    def __call__(self, vector: ArrayLike) -> jax.Array:
        vector = jnp.asarray(vector, dtype=float)
        if vector.shape != self.position.shape:
            raise self._wrong_shape(vector.shape, "Use jax.vmap for several.")
        return self._log_posterior(self._program, vector)

    def parameters(self, vectors: ArrayLike) -> dict[str, np.ndarray]:
        """Each estimated parameter on its natural scale, from one vector or from [..., element]."""
        values = self._compiled.free.natural(self._working(vectors))
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))

    def quantities(self, vectors: ArrayLike) -> dict[str, np.ndarray]:
        """Each derived quantity and series, from one vector or from [..., element]. A series adds [year]."""
        compiled = self._compiled
        x = self._working(vectors)
        derived = np.moveaxis(np.apply_along_axis(compiled.derived, -1, x), -1, 0)
        outputs = compiled.at(x.reshape(-1, len(self.names))[0])[1]
        names = np.array(compiled.derived_names(outputs))
        series = {name: np.moveaxis(derived[names == name], 0, -1) for name in outputs.series}
        return series | {name: derived[names == name][0] for name in outputs.quantities}

    def _working(self, vectors: ArrayLike) -> np.ndarray:
        stack = np.asarray(vectors, dtype=float)
        if stack.shape[-1:] != self.position.shape or not stack.size:
            raise self._wrong_shape(stack.shape, "Stack any further vectors along the first axes.")
        x = self._to_working_scales(stack.reshape(-1, len(self.names)))
        return self._compiled.box.clip(np.reshape(x, stack.shape))

    def _wrong_shape(self, shape: tuple[int, ...], remedy: str) -> InputError:
        what = f"an array of shape {shape} is not a vector of its {len(self.names)} elements"
        return InputError(Problem("log density", what, f"Give one like `position`. {remedy}"))

    def __repr__(self) -> str:
        return f"<log posterior density of {self._compiled.model.name}, in {len(self.names)} dimensions>"
