"""A model joined to the engine, with its starting point."""

from __future__ import annotations

import copy
import math

import jax
import numpy as np

from scal.arrays import Array, use_double_precision
from scal.engine.assessment import Assessment
from scal.engine.outputs import Outputs, outputs
from scal.inference.curvature import Box
from scal.inference.objective import Objective, Program
from scal.inference.optimise import Point
from scal.results.result import Fit, Posterior, variable_name
from scal.spec.model import Model

_LOG_RECRUITS = (math.log(1e-6), math.log(1e18))


def _everything(program: Program, x: Array) -> tuple[dict[str, Array], Outputs, Array]:
    """Terms, outputs, and all series and quantities as one vector, which is quick to fetch."""
    found = outputs(program.density, program.packing.values(x))
    derived = [found.series[name] for name in sorted(found.series)]
    derived.append(jax.numpy.stack([found.quantities[name] for name in sorted(found.quantities)]))
    return program.terms(x), found, jax.numpy.concatenate(derived)


def _values(program: Program, x: Array) -> dict[str, Array]:
    return dict(program.packing.values(x))


class Compiled:
    def __init__(self, model: Model, for_sampling: bool = False) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"Expected a model from scal.load, not a {type(model).__name__}.")
        self.model, self.spec = model, model._spec
        use_double_precision()
        density = Assessment.of(self.spec, for_sampling)
        self.objective = Objective(density, self.spec.entries, self.spec.links, self.spec.settings.objective)
        self.free = self.objective.free
        self.box = Box(self.free.lower, self.free.upper)

    def holding(self, held: np.ndarray) -> Compiled:
        other = copy.copy(self)
        other.objective = self.objective.holding(held)
        other.free = other.objective.free
        return other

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
