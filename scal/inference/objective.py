"""A model's objective, compiled once for every model of the same structure."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeVar

import jax
import numpy as np

from scal import programs
from scal.arrays import Array, pytree
from scal.inference.parameters import Free, Packing
from scal.jax_settings import use_double_precision
from scal.spec.entries import Entry, Link
from scal.spec.prior import ObjectiveSettings
from scal.values import Values

T = TypeVar("T")
Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A function to minimise: its value and gradient."""


class Density(Protocol):
    """A model as a function of its parameters by name. It is a pytree whose leaves are the data."""

    def terms(self, values: Values) -> dict[str, Array]:
        """Negative log densities, by name."""

    def log_abundance(self, values: Values) -> dict[str, Array]:
        """For sampling: for each series of log deviations of numbers, the log of those numbers."""

    def softened(self) -> Density:
        """For sampling: the density with its steep penalties relaxed, so that it is nowhere lower."""

    def given(self, fixed: Values) -> Density:
        """The same density, with all that depends only on these fixed parameters precomputed."""


@pytree
class Program:
    """The first argument of a compiled function: the density, and the map to its parameters."""

    density: Any
    packing: Packing
    user_parts: Any = dataclasses.field(default=None, kw_only=True)
    """None, or a pytree whose `terms(density, values)` gives the density's terms and the user's."""

    def terms(self, x: Array) -> dict[str, Array]:
        values = self.packing.values(x)
        if self.user_parts is None:
            terms = self.density.terms(values)
        else:
            terms = self.user_parts.terms(self.density, values)
        return terms | self.packing.prior_terms(x)

    def total(self, x: Array) -> Array:
        """The objective."""
        return sum(self.terms(x).values()) + self.packing.redundancy_penalty(x)


def _given_fixed(program: Program) -> Program:
    return dataclasses.replace(program, density=program.density.given(program.packing.fixed_values()))


def _value_and_gradient(program: Program, x: Array) -> Array:
    value, gradient = jax.value_and_grad(program.total)(x)
    return jax.numpy.append(gradient, value)


class Objective:
    """The negative log posterior as a function of the estimated parameters on their working scales."""

    def __init__(
        self,
        density: Density | Any,
        entries: Sequence[Entry],
        links: Mapping[str, Link],
        settings: ObjectiveSettings,
        user_parts: object = None,
    ) -> None:
        use_double_precision()
        self.free = Free.of(entries)
        self.has_constants = settings.constants == "all"
        self._set_program(Program(density, Packing.of(entries, links, settings), user_parts=user_parts))
        self._set_program(self.run(_given_fixed))

    def _set_program(self, program: Program) -> None:
        leaves, self._structure = jax.tree.flatten(program)
        # On the device, they are not copied at each call.
        self._leaves = [leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf) for leaf in leaves]
        self._compiled: dict[Hashable, Callable[..., Any]] = {}

    @property
    def program(self) -> Program:
        return jax.tree.unflatten(self._structure, self._leaves)

    @property
    def density(self) -> Any:
        return self.program.density

    def with_density(self, density: Any) -> Objective:
        return self.with_program(dataclasses.replace(self.program, density=density))

    def with_program(self, program: Program) -> Objective:
        other = copy.copy(self)
        other._set_program(program)
        return other

    def softened(self) -> Objective:
        return self.with_density(self.density.softened())

    def with_missing_observations(self) -> Objective:
        """Itself, unless the density has missing observations as random effects."""
        density = getattr(self.density, "with_missing_observations", lambda: None)()
        return self if density is None else self.with_density(density)

    def holding(self, held: np.ndarray) -> Objective:
        """With the parameters at these working values, where they are not NaN. Earlier holds stay."""
        held = np.where(np.isnan(held), self.free.held, held)
        other = copy.copy(self)
        other.free = dataclasses.replace(self.free, held=held)
        packing = dataclasses.replace(self.program.packing, held=held)
        other._set_program(dataclasses.replace(self.program, packing=packing))
        return other

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """`function(program, *arguments)`, compiled the first time that it meets this structure."""
        leaves, structure = jax.tree.flatten(arguments)
        key = (function, structure, programs.signature(leaves))
        if (compiled := self._compiled.get(key)) is None:
            full_structure = jax.tree.structure((self.program, *arguments))
            compiled = programs.program(function, full_structure, [*self._leaves, *leaves])
            self._compiled[key] = compiled
        return compiled(*self._leaves, *leaves)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def _identity(self) -> object:
        return str(self._structure), self._leaves

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient_then_value = np.asarray(self.run(_value_and_gradient, x))
        return float(gradient_then_value[-1]), gradient_then_value[:-1]
