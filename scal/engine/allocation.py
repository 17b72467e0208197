"""The fixed catches of a projection and the split of the rest, as arrays."""

from __future__ import annotations

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.engine.averages import given_seasons, seasonal_shares
from scal.spec.allocation import Allocation, Proportions
from scal.spec.f_parameters import catch_by_year
from scal.spec.model import Spec


@pytree
class _Proportions:
    """Given by fishery, or averaged over years. The unused field is all zeros, so both share a program."""

    given: Array  # [fishery]
    years: Array  # [year], 1 for those that are averaged

    @classmethod
    def of(cls, spec: Spec, proportions: Proportions) -> _Proportions:
        given = proportions if isinstance(proportions, Mapping) else {}
        years = proportions if isinstance(proportions, range) else ()
        by_fishery = np.array([given.get(name, 0.0) for name in spec.settings.fisheries], float)
        return cls(by_fishery, 1.0 * np.isin(spec.years, years))

    def among(self, is_free: Array, history: Array) -> Array:
        """From a history by [year, fishery]. All 0 if there is an `Allocation.problem`."""
        parts = (self.given + self.years @ history) * is_free
        return parts / jnp.where(parts.sum() > 0, parts.sum(), 1.0)


@pytree
class FisheryPlan:
    fixed: Array  # [fishery], each in its unit of catch, and NaN for those that share the rest
    repeats_last: Array  # [fishery], whether that is the catch table's last
    catch: _Proportions
    f: _Proportions
    catch_seasons: Array  # [season, fishery], the shares that are given, or else 0
    f_seasons: Array
    keeps_shares: Array | np.bool_
    """Whether an F or an SPR is split by the shares of the catch, and not by relative F."""

    @classmethod
    def of(cls, spec: Spec) -> FisheryPlan:
        allocation = Allocation.of(spec.settings, spec.tables["catch"], spec.years)
        last = catch_by_year(spec.tables["catch"], spec.settings.fisheries, spec.years).iloc[-1]
        section = spec.settings.projection
        last = last.fillna(0.0)  # a model that allows a missing catch puts its own in that place
        given = {name: spec.settings.projection.fixed.get(name, np.nan) for name in spec.settings.fisheries}
        given |= {
            name: 0.0
            for name, fishery in spec.settings.fisheries.items()
            if getattr(fishery, "bycatch", None)
        }
        relative_f = (
            (section.relative_f or spec.settings.reference_points.relative_f)
            if isinstance(allocation.relative_f, Mapping)
            else None
        )
        return cls(
            fixed=np.array(
                [last[name] if catch == "last" else catch for name, catch in given.items()], float
            ),
            repeats_last=np.array([catch == "last" for catch in given.values()]),
            catch=_Proportions.of(spec, allocation.shares),
            f=_Proportions.of(spec, allocation.relative_f),
            catch_seasons=given_seasons(spec, section.seasons),
            f_seasons=given_seasons(spec, relative_f, section.seasons),
            keeps_shares=np.bool_(allocation.split == "catch"),
        )

    def shares(self, catch: Array) -> Array:
        """Of the biomass that is not fixed, from past catches by [year, fishery]."""
        return self.catch.among(jnp.isnan(self.fixed), catch)

    def relative_f(self, f: Array) -> Array:
        return self.f.among(jnp.isnan(self.fixed), f)

    def seasons(self, catch: Array, f: Array, durations: Array) -> tuple[Array, Array]:
        """The shares of each fishery's catch and of its F, from both by [year, season, fishery]."""
        return (
            seasonal_shares(catch, self.catch.years, self.catch_seasons, durations),
            seasonal_shares(f, self.f.years, self.f_seasons, durations),
        )
