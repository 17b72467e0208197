"""What each fleet selects, retains and kills.

A fleet has one curve for each distinct state of its parameters and size limits, not one for each year.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.population.curves import logistic
from scal.population.selectivity import Selectivity, by_curve, mirrored, parameter_keys, points_of
from scal.population.sizes import AgeLengthFactor, Sizes, joined
from scal.population.variation import Varying, states
from scal.spec.bins import bin_edges, legal_share, limits_in
from scal.spec.dates import Afterwards, periods_held_from
from scal.spec.fleets import CURVES
from scal.spec.model import Spec
from scal.values import Values

# Stands for no size limit: infinity would turn the derivative of a retention curve into NaN.
_NO_LIMIT = 1e9


@pytree
class CatchDisposition:
    """The shares of the fish that one unit of F catches, lands, and releases to live or die."""

    caught: AgeLengthFactor
    landed: AgeLengthFactor
    released: AgeLengthFactor | None
    released_dead: AgeLengthFactor | None


@pytree
class Curves:
    """Schedules by [curve, sex, ...]."""

    selectivity: AgeLengthFactor
    retention: AgeLengthFactor
    legal: AgeLengthFactor
    release: AgeLengthFactor | None
    """None where every fish is kept."""
    discard_mortality: AgeLengthFactor
    count: int = static()

    def sampled(self, partition: str) -> AgeLengthFactor:
        shares = {
            "whole": AgeLengthFactor(),
            "retained": self.retention,
            "legal": self.legal,
            "discarded": self.release,
        }
        return self.selectivity * (shares[partition] or AgeLengthFactor())

    def fates(self, by_length: bool) -> CatchDisposition:
        if not by_length or self.release is None:
            caught = self.selectivity if by_length else AgeLengthFactor(age=self.selectivity.age)
            return CatchDisposition(caught, caught, None, None)
        released = self.sampled("discarded")
        return CatchDisposition(
            self.selectivity, self.sampled("retained"), released, released * self.discard_mortality
        )


@pytree
class Gear:
    """One fleet."""

    selectivity: tuple[Selectivity, ...]
    retention: dict[str, Varying]
    limits: Array  # [curve, 2], least and greatest legal length
    legal: Array  # [curve, bin]
    is_male: Array  # [sex, 1]
    points: dict[str, Array]
    retention_by: str | None = static()

    @classmethod
    def of(
        cls, spec: Spec, name: str, years: Sequence[int] | None = None, afterwards: Afterwards | None = None
    ) -> tuple[Gear, np.ndarray]:
        """The gear, and the number of its curve in each of the model's years, or in each of `years`."""
        fleet, years = spec.settings.fleets[name], years or spec.years
        yearly = gear_states(spec, name, years, afterwards)
        _, first, curve = np.unique(yearly, axis=0, return_index=True, return_inverse=True)
        distinct, limits = [years[position] for position in first], yearly[:, :2]
        edges = bin_edges(spec.settings.stock.length_bins)
        gear = cls(
            selectivity=tuple(
                Selectivity.of(spec, name, key, distinct, afterwards) for key in CURVES if getattr(fleet, key)
            ),
            retention={
                key: Varying.of(spec, f"fleets.{name}.retention.{key}", distinct, afterwards)
                for key in parameter_keys(fleet.retention)
            },
            limits=np.clip(limits[first], -_NO_LIMIT, _NO_LIMIT),
            legal=np.array([legal_share(edges, pair) for pair in limits[first]]),
            is_male=np.array([[1.0 * (sex == "male")] for sex in spec.settings.sexes]),
            points=points_of(fleet.retention and fleet.retention.points),
            retention_by=fleet.retention.by if fleet.retention else None,
        )
        return gear, curve.ravel()

    def within(self, edges: np.ndarray, limits: tuple[float, float], by: str | None) -> Gear:
        """With these size limits in every year."""
        return dataclasses.replace(
            self,
            retention_by=by or self.retention_by,
            limits=np.broadcast_to(np.clip(limits, -_NO_LIMIT, _NO_LIMIT), self.limits.shape),
            legal=np.broadcast_to(legal_share(edges, limits), self.legal.shape),
        )

    @property
    def parameter_names(self) -> set[str]:
        groups = [self.retention, *(curve.parameters for curve in self.selectivity)]
        return {name for group in groups for one in group.values() for name in one.parameter_names}

    def curves(self, values: Values, sizes: Sizes) -> Curves:
        selectivity = functools.reduce(
            operator.mul, (one.schedule(values, sizes) for one in self.selectivity)
        )
        if self.retention_by is None:
            return Curves(
                selectivity, AgeLengthFactor(), AgeLengthFactor(), None, AgeLengthFactor(), len(self.limits)
            )
        kept = by_curve(self.retention, values)
        least, greatest = self.limits[:, :1, None], self.limits[:, 1:, None]
        legal = retention = AgeLengthFactor(length=self.legal[:, None, :])
        if "curve.midpoint" in kept:
            retention = AgeLengthFactor(length=self._length_curve(kept, "curve", sizes))
        elif self.points:
            retention = AgeLengthFactor(
                length=jnp.interp(sizes.midpoints, self.points["at"], self.points["values"])[None, None]
            )
        elif "width" in kept:
            retention = sizes.schedule(
                self.retention_by,
                lambda x: logistic(x, least, kept["width"]) * logistic(x, greatest, -kept["width"]),
            )
        elif self.retention_by == "mean_length":  # SL.14
            retention = sizes.schedule("mean_length", lambda x: 1.0 * ((x >= least) & (x < greatest)))
        deaths = AgeLengthFactor(age=kept.get("discard_mortality"))
        if "discard_survival.midpoint" in kept:
            survival = (1 - kept["discard_mortality"]) * self._length_curve(kept, "discard_survival", sizes)
            deaths = AgeLengthFactor(length=1 - survival)
        release = jax.tree.map(lambda share: 1 - share, retention)
        return Curves(selectivity, retention, legal, release, deaths, len(self.limits))

    def _length_curve(self, kept: Mapping[str, Array], name: str, sizes: Sizes) -> Array:
        midpoint = kept[f"{name}.midpoint"]
        if f"{name}.male_offset" in kept:
            midpoint = midpoint + self.is_male * kept[f"{name}.male_offset"]
        heights = jax.nn.sigmoid((sizes.midpoints - midpoint) / kept[f"{name}.spread"])
        return heights * jax.nn.sigmoid(kept[f"{name}.asymptote"]) if f"{name}.asymptote" in kept else heights


def gear_states(spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None) -> np.ndarray:
    """By year: a fleet's two size limits, and then the `states` of each of its parameters."""
    fleet = spec.settings.fleets[name]
    sections = [mirrored(spec, name, key)[-1] for key in CURVES if getattr(fleet, key)]
    sections.append((f"fleets.{name}.retention", fleet.retention))
    names = [f"{prefix}.{key}" for prefix, section in sections for key in parameter_keys(section)]
    held = periods_held_from(spec, (fleet.retention and fleet.retention.size_limits) or (), afterwards)
    limits = np.array([limits_in(fleet.retention, int(min(year, held))) for year in years])
    return np.concatenate([limits, *(states(spec, name, years, afterwards) for name in names)], axis=1)


def stacked(fleets: Sequence[Curves]) -> Curves:
    """Every fleet's curves, one fleet after another."""
    counts, nothing = [fleet.count for fleet in fleets], AgeLengthFactor(length=jnp.zeros((1, 1, 1)))
    anyone_releases = any(fleet.release for fleet in fleets)
    return Curves(
        selectivity=joined([fleet.selectivity for fleet in fleets], counts),
        retention=joined([fleet.retention for fleet in fleets], counts),
        legal=joined([fleet.legal for fleet in fleets], counts),
        release=joined([fleet.release or nothing for fleet in fleets], counts) if anyone_releases else None,
        discard_mortality=joined([fleet.discard_mortality for fleet in fleets], counts),
        count=sum(counts),
    )
