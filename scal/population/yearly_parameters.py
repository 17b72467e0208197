"""Biological parameters that are read together, such as one for each sex, and that may vary by year."""

from __future__ import annotations

from collections.abc import Iterable

import jax.numpy as jnp

from scal.arrays import Array, pytree, static
from scal.population.variation import Varying, varies
from scal.spec.dates import biology_afterwards
from scal.spec.model import Spec
from scal.values import Values


@pytree
class YearlyParameters:
    """After the model's last year they follow `projection.biology`."""

    varying: tuple[Varying, ...] | None
    """None if all are constant."""
    names: tuple[str, ...] = static()

    @classmethod
    def of(cls, spec: Spec, names: Iterable[str], years: range) -> YearlyParameters:
        names = tuple(names)
        if not any(varies(spec, name) for name in names):
            return cls(None, names)
        return cls(tuple(Varying.of(spec, name, years, biology_afterwards(spec)) for name in names), names)

    @property
    def parameter_names(self) -> set[str]:
        """With those of any blocks, covariates and deviations."""
        return set(self.names).union(*(parameter.parameter_names for parameter in self.varying or ()))

    def at(self, values: Values) -> Array:
        """By [parameter], or if any varies by [year, parameter]."""
        if self.varying is None:
            return values.stack(self.names)
        return jnp.stack(jnp.broadcast_arrays(*(parameter.at(values) for parameter in self.varying)), axis=-1)
