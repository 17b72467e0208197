"""A model bound to the engine: its objective, outputs and parameters as functions of one vector."""

from __future__ import annotations

import copy
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.engine.f_from_catches import FFromCatches
from scal.engine.methods import method_of
from scal.engine.outputs import Outputs
from scal.engine.starting_values import starting_point
from scal.engine.state_starts import start_with_states
from scal.engine.user_parts import UserParts, all_outputs
from scal.engine.vpa_starts import with_survivors
from scal.inference.curvature import Box
from scal.inference.objective import Density, Objective, Program
from scal.jax_settings import use_double_precision
from scal.results.result import Fit, Posterior, variable_name
from scal.spec.layouts import NUMBERS_AT_AGE
from scal.spec.model import Model
from scal.spec.parts import require_usable
from scal.spec.problems import InputError, Problem
from scal.spec.vpa import vpa_of


def _everything(program: Program, x: Array) -> tuple[dict[str, Array], Outputs, Array]:
    """Terms, outputs, and all series and quantities as one vector, which is quick to fetch."""
    results = all_outputs(program, x)
    derived = [results.series[name] for name in sorted(results.series)]
    derived.append(jnp.stack([results.quantities[name] for name in sorted(results.quantities)]))
    return program.terms(x), results, jnp.concatenate(derived)


def _values(program: Program, x: Array) -> dict[str, Array]:
    return dict(program.packing.values(x))


class Compiled:
    def __init__(self, model: Model, for_sampling: bool = False) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"Expected a model from scal.load, not a {type(model).__name__}.")
        self.model = model
        self.spec = model._spec
        use_double_precision()
        if not self.spec.years:
            what = f"the method '{self.spec.method}' has no model of a stock"
            raise InputError(Problem(model.name, what, "Only fit, report and check apply to it."))
        require_usable(self.spec.parts.values())
        density = method_of(self.spec).model(self.spec, for_sampling)
        self.objective = Objective(
            density, self.spec.entries, self.spec.links, self.spec.settings.objective, UserParts.of(self.spec)
        )
        self.free = self.objective.free
        self.box = Box(self.free.lower, self.free.upper)

    def holding(self, held: np.ndarray) -> Compiled:
        """With the parameters at these working values, where they are not NaN."""
        other = copy.copy(self)
        other.objective = self.objective.holding(held)
        other.free = other.objective.free
        return other

    def with_density(self, density: Density) -> Compiled:
        """With another density of the same structure."""
        other = copy.copy(self)
        other.objective = self.objective.with_density(density)
        return other

    def observing(self, by_group: list[np.ndarray]) -> Compiled:
        """A production model with other index values. This is far quicker than a new model."""
        density = self.objective.density
        groups = (
            dataclasses.replace(group, observed=observed)
            for group, observed in zip(density.groups, by_group, strict=True)
        )
        return self.with_density(dataclasses.replace(density, groups=tuple(groups)))

    def at(self, x: np.ndarray) -> tuple[dict[str, float], Outputs]:
        """The objective's terms and the outputs, as NumPy arrays."""
        terms, results, _ = jax.device_get(self.objective.run(_everything, x))
        return {name: float(value) for name, value in terms.items()}, results

    def derived(self, x: np.ndarray) -> np.ndarray:
        """Every series and then every quantity, each in the order of their names."""
        return np.asarray(self.objective.run(_everything, x)[2])

    def derived_names(self, outputs: Outputs) -> list[str]:
        """The names of the elements of `derived`. A series' name is repeated for each year."""
        return [
            *(name for name in sorted(outputs.series) for _ in self.spec.years),
            *sorted(outputs.quantities),
        ]

    def deviation_sd(self, x: np.ndarray) -> np.ndarray:
        """By parameter: the SD of a deviation of numbers, and 1 for any other."""
        values = self.objective.run(_values, x)
        sd = np.ones(len(x))
        for entry in self.spec.entries:
            if entry.multiplies:
                sd[np.isin(self.free.labels, entry.labels)] = values[entry.spread[0]] * np.array(
                    entry.relative_sd or 1.0
                )
        return sd

    def draws_of(self, posterior: Posterior) -> np.ndarray:
        """By [chain, draw, parameter], on the working scales."""
        variables = (
            posterior.draws[variable_name(entry.name)].to_numpy()
            for entry in self.spec.entries
            if entry.estimate
        )
        return self.box.clip(
            self.free.working(np.concatenate([np.atleast_3d(draws) for draws in variables], axis=2))
        )

    def point_of(self, fit: Fit) -> np.ndarray:
        """A fit's estimates, on the working scales."""
        estimates = fit.parameters.loc[list(self.free.labels), "estimate"].to_numpy()
        return self.box.clip(self.free.working(estimates))

    def start(self) -> np.ndarray:
        """The model's starting values on the working scales, with those that it leaves to scal filled in."""
        if vpa_of(self.spec.settings):
            started = copy.copy(self)
            started.free = dataclasses.replace(self.free, start=with_survivors(self))
            return start_with_states(started)
        if self.free.is_state.any() or NUMBERS_AT_AGE in self.spec.tables:
            return start_with_states(self)
        return self.completed(self.free.start)

    def completed(self, x: np.ndarray) -> np.ndarray:
        """With a size of stock and Fs that take the catches, where those are NaN."""
        if not any(entry.is_fishing_mortality and entry.estimate for entry in self.spec.entries):
            return starting_point(self.objective, x, np.isnan(x), self._supplies_catches, np.asarray)
        f = FFromCatches(self.spec, self.objective)
        return starting_point(self.objective, x, np.isnan(x) & ~f.is_f, f.supplies_catches, f.filled)

    def _supplies_catches(self, x: np.ndarray) -> bool:
        return bool(self.objective.run(_everything, x)[1].arrays["shortfall"].max() == 0)
