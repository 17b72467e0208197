"""The density of the yearly steps of a fishery's log F at age (Nielsen and Berg 2014)."""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp

from scal.arrays import Array, Scalar
from scal.engine.correlated import correlated, decorrelated, normal_negative_log_density
from scal.spec.age_groups import ages_in, group_by_age
from scal.spec.model import Spec
from scal.spec.state_entries import f_names, f_walks
from scal.values import Values


@dataclass(frozen=True)
class FWalk:
    """The first year's log Fs have a flat prior."""

    fleet: str
    fishery: int
    """Its position among the fisheries."""
    names: tuple[str, ...]
    sd_names: tuple[str, ...]  # by state
    correlation_name: str
    is_common: bool
    has_constants: bool

    @classmethod
    def all_of(cls, spec: Spec) -> tuple[FWalk, ...]:
        walks = []
        for fleet, section in f_walks(spec.settings).items():
            prefix = f"fleets.{fleet}.f.random_walk"
            sd_group = group_by_age(section.sd, spec.ages)
            walk = cls(
                fleet=fleet,
                fishery=list(spec.settings.fisheries).index(fleet),
                names=f_names(fleet, section),
                sd_names=tuple(
                    f"{prefix}.sd.{sd_group[ages_in(ages, spec.ages)[0]]}" for ages in section.ages
                ),
                correlation_name=f"{prefix}.correlation",
                is_common=section.correlation_form == "common",
                has_constants=spec.settings.objective.constants == "all",
            )
            walks.append(walk)
        return tuple(walks)

    def independent_steps(self, values: Values, centres: Scalar = 0.0) -> tuple[Array, Array]:
        """By [year after the first, state], standard normal, and the log determinant of their scale."""
        sd = values.stack(self.sd_names)
        steps = (jnp.diff(values.columns(self.names), axis=0) - centres) / sd
        independent, log_scale = decorrelated(steps, values.get(self.correlation_name), self.is_common)
        return independent, len(steps) * (log_scale + jnp.log(sd).sum())

    def negative_log_density(self, values: Values, centres: Array) -> Array:
        return normal_negative_log_density(*self.independent_steps(values, centres), self.has_constants)

    def states_from(self, values: Values, independent: Array) -> Array:
        """By [year, state]: the walk with these `independent_steps`, from the first year's states."""
        steps = correlated(independent, values.get(self.correlation_name), self.is_common)
        first = values.columns(self.names)[:1]
        return jnp.cumsum(jnp.concatenate([first, steps * values.stack(self.sd_names)]), axis=0)
