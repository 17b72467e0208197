"""A model joined to the engine, with its starting point."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import Any

import jax
import numpy as np

from scal.arrays import Array
from scal.engine.assessment import Assessment
from scal.engine.outputs import Outputs, outputs
from scal.engine.production import Production
from scal.inference.curvature import Box, Curvature, jacobian
from scal.inference.objective import Objective, Program
from scal.inference.optimise import Point
from scal.jax_settings import use_double_precision
from scal.results.result import Fit, Posterior, variable_name
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem

_LOG_RECRUITS = (math.log(1e-6), math.log(1e18))


def _everything(program: Program, x: Array) -> tuple[dict[str, Array], Outputs, Array]:
    """Terms, outputs, and all series and quantities as one vector, which is quick to fetch."""
    found = outputs(program.density, program.packing.values(x))
    derived = [found.series[name] for name in sorted(found.series)]
    derived.append(jax.numpy.stack([found.quantities[name] for name in sorted(found.quantities)]))
    return program.terms(x), found, jax.numpy.concatenate(derived)


def _gradient_but_for_loss(program: Program, x: Array) -> Array:
    return jax.grad(lambda at: program.total(at) - program.terms(at)["loss"])(x)


def _values(program: Program, x: Array) -> dict[str, Array]:
    return dict(program.packing.values(x))


class Compiled:
    def __init__(self, model: Model, for_sampling: bool = False) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"Expected a model from scal.load, not a {type(model).__name__}.")
        self.model, self.spec = model, model._spec
        use_double_precision()
        if not self.spec.years:
            what = f"the method '{self.spec.method}' has no model of a stock"
            raise InputError(Problem(model.name, what, "Only fit, report and check apply to it."))
        density: Any = (
            Production.of(self.spec) if self.spec.is_production else Assessment.of(self.spec, for_sampling)
        )
        self.objective = Objective(density, self.spec.entries, self.spec.links, self.spec.settings.objective)
        self.free = self.objective.free
        self.box = Box(self.free.lower, self.free.upper)

    def holding(self, held: np.ndarray) -> Compiled:
        other = copy.copy(self)
        other.objective = self.objective.holding(held)
        other.free = other.objective.free
        return other

    def observing(self, by_group: list[np.ndarray]) -> Compiled:
        """A production model with other index values. This is far quicker than a new model."""
        other, density = copy.copy(self), self.objective.density
        groups = (
            dataclasses.replace(g, observed=own) for g, own in zip(density.groups, by_group, strict=True)
        )
        other.objective = self.objective.with_density(dataclasses.replace(density, groups=tuple(groups)))
        return other

    def for_errors(self, x: np.ndarray, curvature: Curvature) -> Curvature:
        """The curvature whose inverse is the covariance.

        Absolute values have all theirs in corners. In its place stands the expected one, of Laplace errors.
        """
        density = self.objective.density
        if getattr(density, "loss", "") != "least_absolute" or self.free.is_random.any():
            return curvature
        number = density.fitted.index(True)
        group = density.groups[number]

        def errors(at: np.ndarray) -> np.ndarray:
            found = self.at(at)[1].comparisons[number]
            error = group.used * found.residual * found.spread
            means = (
                group.is_integrated
                * group.members.total(error)
                / np.maximum(group.members.total(group.used), 1)
            )
            return (error - group.used * group.members.spread_out(means)) * group.members.spread_out(
                group.members.weight
            )

        def priors(at: np.ndarray) -> np.ndarray:
            return np.asarray(self.objective.run(_gradient_but_for_loss, at))

        steps = np.where(curvature.varied, 1e-5 * self.box.size(x), 0.0)
        slopes = self.at(x)[1].per_loss * jacobian(errors, x, self.box, steps)
        hessian = slopes.T @ slopes + jacobian(priors, x, self.box, steps)[curvature.varied]
        return Curvature.of(hessian, x, self.box, curvature.varied)

    def at(self, x: np.ndarray) -> tuple[dict[str, float], Outputs]:
        """The objective's terms and the outputs, as NumPy arrays."""
        terms, found, _ = jax.device_get(self.objective.run(_everything, x))
        return {name: float(value) for name, value in terms.items()}, found

    def derived(self, x: np.ndarray) -> np.ndarray:
        """Every series and then every quantity, each in the order of their names."""
        return np.asarray(self.objective.run(_everything, x)[2])

    def derived_names(self, outputs: Outputs) -> list[str]:
        """Of the elements of `derived`. A series' name is repeated for each year."""
        return [
            *(name for name in sorted(outputs.series) for _ in self.spec.years),
            *sorted(outputs.quantities),
        ]

    def deviation_sd(self, x: np.ndarray) -> np.ndarray:
        """By parameter: the SD of a deviation of numbers, and 1 for any other."""
        values, sd = self.objective.run(_values, x), np.ones(len(x))
        for entry in self.spec.entries:
            if entry.multiplies:
                sd[np.isin(self.free.labels, entry.labels)] = values[entry.spread[0]]
        return sd

    def draws_of(self, posterior: Posterior) -> np.ndarray:
        """By [chain, draw, parameter], on the working scales."""
        variables = (
            posterior.draws[variable_name(e.name)].to_numpy() for e in self.spec.entries if e.estimate
        )
        return self.box.clip(
            self.free.working(np.concatenate([np.atleast_3d(own) for own in variables], axis=2))
        )

    def point_of(self, fit: Fit) -> np.ndarray:
        """A fit's estimates, on the working scales."""
        estimates = fit.parameters.loc[list(self.free.labels), "estimate"].to_numpy()
        return self.box.clip(self.free.working(estimates))

    def start(self) -> np.ndarray:
        """The model's starting values, with a stock size found from the data where it gives none.

        That is the best of a few sizes above the least that can supply every catch. Far larger sizes are not
        tried: with relative indices the objective is flat there, and the optimiser could not come back.
        """
        unknown = np.isnan(self.free.start)
        if not unknown.any():
            return self.free.start

        def scaled(log_recruits: float) -> np.ndarray:
            working = np.where(self.free.on_log_scale, log_recruits, math.exp(log_recruits))
            return self.box.clip(np.where(unknown, working, self.free.start))

        too_few, enough = _LOG_RECRUITS
        while enough - too_few > 0.1:
            middle = (too_few + enough) / 2
            is_supplied = self.objective.run(_everything, scaled(middle))[1].arrays["shortfall"].max() == 0
            too_few, enough = (too_few, middle) if is_supplied else (middle, enough)
        trials = [Point.at(self.objective, scaled(enough + above)) for above in np.linspace(0.3, 3, 10)]
        return min(trials, key=lambda trial: trial.value).x
