"""What each fleet selects, retains and kills.

A fleet has one curve for each distinct state of its parameters and size limits, not one for each year.
Where growth varies, each year is a state of its own.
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
from scal.population.f_states import FStates, PartialF, walk_years
from scal.population.groups import Groups
from scal.population.growth import growth_varies
from scal.population.selectivity import Selectivity, by_curve, mirrored, points_of
from scal.population.sizes import AgeLengthFactor, Sizes, joined
from scal.population.variation import Varying, states
from scal.spec.bins import bin_edges, legal_share, limits_in
from scal.spec.dates import Afterwards, periods_held_from
from scal.spec.entries import parameter_keys
from scal.spec.fleets import CURVES
from scal.spec.model import Spec
from scal.spec.section import Section
from scal.values import Values

# Stands for no size limit: infinity would turn the derivative of a retention curve into NaN.
_NO_LIMIT = 1e9
_ALL_FISH = AgeLengthFactor()


@pytree
class CatchDisposition:
    """The shares of the fish that one unit of F catches, lands, releases, and kills by releasing."""

    caught: AgeLengthFactor
    landed: AgeLengthFactor
    released: AgeLengthFactor | None
    released_dead: AgeLengthFactor | None


@pytree
class Curves:
    """Factors by [curve, group, ...]."""

    selectivity: AgeLengthFactor
    retention: AgeLengthFactor
    legal: AgeLengthFactor
    release: AgeLengthFactor | None
    """None where every fish is kept."""
    discard_mortality: AgeLengthFactor
    year: Array | None  # [curve], as in `Gear`
    count: int = static()
    releases_by_age: Array | None = None  # [curve, 1, 1], where some retention is by age

    def sampled(self, partition: str) -> AgeLengthFactor:
        shares = {
            "whole": _ALL_FISH,
            "retained": self.retention,
            "legal": self.legal,
            "discarded": self.release,
        }
        return self.selectivity * (shares[partition] or _ALL_FISH)

    def disposition(self, by_length: bool) -> CatchDisposition:
        if not by_length and self.releases_by_age is not None:
            assert self.release and self.release.age is not None
            caught = AgeLengthFactor(age=self.selectivity.age)
            release = self.releases_by_age * self.release.age
            released = caught * AgeLengthFactor(age=release)
            dead = released * AgeLengthFactor(age=self.discard_mortality.age)
            return CatchDisposition(caught, caught * AgeLengthFactor(age=1 - release), released, dead)
        if not by_length or self.release is None:
            caught = self.selectivity if by_length else AgeLengthFactor(age=self.selectivity.age)
            return CatchDisposition(caught, caught, None, None)
        released = self.sampled("discarded")
        landed = self.sampled("retained")
        return CatchDisposition(self.selectivity, landed, released, released * self.discard_mortality)


@pytree
class Gear:
    """One fleet."""

    selectivity: tuple[Selectivity, ...]
    f_states: FStates | PartialF | None
    retention: dict[str, Varying]
    limits: Array  # [curve, 2], least and greatest legal length
    legal: Array  # [curve, bin]
    is_male: Array  # [group, 1]
    points: dict[str, Array]
    year: Array | None  # [curve]
    """Where growth varies: counted from the model's first year, or for later years from the first one."""
    retention_by: str | None = static()

    @classmethod
    def of(
        cls, spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None = None
    ) -> tuple[Gear, np.ndarray]:
        """The gear, and the number of its curve in each of `years`."""
        fleet = spec.settings.fleets[name]
        yearly = gear_states(spec, name, years, afterwards)
        sizes_vary = growth_varies(spec)
        if sizes_vary:
            yearly = np.column_stack([yearly, years])
        _, first_use, curve = np.unique(yearly, axis=0, return_index=True, return_inverse=True)
        curve_years = [years[position] for position in first_use]
        limits = yearly[first_use, :2]
        edges = bin_edges(spec.settings.stock.length_bins)
        origin = spec.years[0] if years[0] in spec.years else spec.years.stop
        gear = cls(
            selectivity=tuple(
                Selectivity.of(spec, name, key, curve_years, afterwards)
                for key in CURVES
                if getattr(fleet, key)
            ),
            f_states=FStates.of(spec, name, curve_years) or PartialF.of(spec, name, curve_years),
            retention={
                key: Varying.of(spec, f"fleets.{name}.retention.{key}", curve_years, afterwards)
                for key in parameter_keys(fleet.retention)
            },
            limits=np.clip(limits, -_NO_LIMIT, _NO_LIMIT),
            legal=np.array([legal_share(edges, pair) for pair in limits]),
            is_male=1.0 * (Groups.of(spec.settings).sex == 1)[:, None],
            points=points_of(fleet.retention.points if fleet.retention else None),
            year=np.array(curve_years, dtype=np.int32) - origin if sizes_vary else None,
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
        tables = [self.retention, *(curve.parameters for curve in self.selectivity)]
        return {
            name for table in tables for parameter in table.values() for name in parameter.parameter_names
        } | set(self.f_states.names if self.f_states else ())

    def curves(self, values: Values, sizes: Sizes) -> Curves:
        sizes = sizes.in_years(self.year)
        count = len(self.limits)
        factors = [curve.schedule(values, sizes) for curve in self.selectivity]
        if self.f_states:
            factors.append(AgeLengthFactor(age=self.f_states.selectivity(values)))
        selectivity = functools.reduce(operator.mul, factors or [_ALL_FISH])
        if self.retention_by is None:
            return Curves(selectivity, _ALL_FISH, _ALL_FISH, None, _ALL_FISH, self.year, count)
        parameters = by_curve(self.retention, values)
        by_age = self.retention_by == "age"
        legal = _ALL_FISH if by_age else AgeLengthFactor(length=self.legal[:, None, :])
        retention = self._retention(parameters, sizes, self.retention_by) or legal
        release = jax.tree.map(lambda share: 1 - share, retention)
        discard_mortality = self._discard_mortality(parameters, sizes)
        releases_by_age = jnp.ones((count, 1, 1)) if by_age else None
        return Curves(
            selectivity, retention, legal, release, discard_mortality, self.year, count, releases_by_age
        )

    def _retention(self, parameters: Mapping[str, Array], sizes: Sizes, by: str) -> AgeLengthFactor | None:
        """None where the fish of legal length are kept, and no others."""
        least = self.limits[:, :1, None]
        greatest = self.limits[:, 1:, None]
        if "curve.midpoint" in parameters:

            def curve(x: Array) -> Array:
                kept = self._logistic(parameters, "curve", x)
                is_domed = "descending.midpoint" in parameters
                return kept * (1 - self._logistic(parameters, "descending", x)) if is_domed else kept

            return sizes.schedule(by, curve)
        if keys := [key for key in parameters if key.startswith("at_age.")]:
            keys.sort(key=lambda key: float(key.removeprefix("at_age.")))
            shares = jnp.broadcast_arrays(*(parameters[key] for key in keys))
            return AgeLengthFactor(age=jnp.concatenate(shares, axis=-1))
        if self.points:
            return sizes.schedule(by, lambda x: jnp.interp(x, self.points["at"], self.points["values"])[None])
        if "width" in parameters:
            width = parameters["width"]
            return sizes.schedule(by, lambda x: logistic(x, least, width) * logistic(x, greatest, -width))
        if by == "mean_length":  # SL.14
            return sizes.schedule(by, lambda x: 1.0 * ((x >= least) & (x < greatest)))
        return None

    def _discard_mortality(self, parameters: Mapping[str, Array], sizes: Sizes) -> AgeLengthFactor:
        if "discard_survival.midpoint" not in parameters:
            return AgeLengthFactor(age=parameters.get("discard_mortality"))
        survival = 1 - parameters["discard_mortality"]
        return sizes.schedule(
            "age" if self.retention_by == "age" else "length",
            lambda x: 1 - survival * self._logistic(parameters, "discard_survival", x),
        )

    def _logistic(self, parameters: Mapping[str, Array], name: str, x: Array) -> Array:
        midpoint = parameters[f"{name}.midpoint"]
        if f"{name}.male_offset" in parameters:
            midpoint = midpoint + self.is_male * parameters[f"{name}.male_offset"]
        heights = jax.nn.sigmoid((x - midpoint) / parameters[f"{name}.spread"])
        if f"{name}.asymptote" in parameters:
            return heights * jax.nn.sigmoid(parameters[f"{name}.asymptote"])
        return heights


def fleet_gears(
    spec: Spec, years: Sequence[int], afterwards: Afterwards | None = None
) -> tuple[dict[str, Gear], dict[str, np.ndarray]]:
    """By fleet: its gear, and the number of its curve in each of `years`, among the `stacked` curves."""
    gears: dict[str, Gear] = {}
    curve_numbers = {}
    for name in spec.settings.fleets:
        earlier_curves = sum(len(gear.limits) for gear in gears.values())
        gears[name], numbers = Gear.of(spec, name, years, afterwards)
        curve_numbers[name] = earlier_curves + numbers
    return gears, curve_numbers


def gear_states(spec: Spec, name: str, years: Sequence[int], afterwards: Afterwards | None) -> np.ndarray:
    """By year: a fleet's two size limits, the `states` of each of its parameters, and any `walk_years`."""
    fleet = spec.settings.fleets[name]
    sections: list[tuple[str, Section | None]] = [
        mirrored(spec, name, key)[-1] for key in CURVES if getattr(fleet, key)
    ]
    sections.append((f"fleets.{name}.retention", fleet.retention))
    names = [f"{prefix}.{key}" for prefix, section in sections for key in parameter_keys(section)]
    held = periods_held_from(spec, (fleet.retention and fleet.retention.size_limits) or (), afterwards)
    limits = np.array([limits_in(fleet.retention, int(min(year, held))) for year in years])
    of_parameters = (states(spec, parameter, years, afterwards) for parameter in names)
    return np.concatenate([limits, *of_parameters, walk_years(spec, name, years)], axis=1)


def stacked(fleets: Sequence[Curves]) -> Curves:
    """Every fleet's curves, one fleet after another."""
    counts = [fleet.count for fleet in fleets]
    nothing = jnp.zeros((1, 1, 1))
    releases_by_length = any(fleet.release and fleet.release.length is not None for fleet in fleets)
    releases_by_age = any(fleet.releases_by_age is not None for fleet in fleets)
    no_fish = (
        AgeLengthFactor(age=nothing)
        if releases_by_age and not releases_by_length
        else AgeLengthFactor(length=nothing)
    )
    anyone_releases = any(fleet.release for fleet in fleets)
    years = [fleet.year for fleet in fleets if fleet.year is not None]
    by_age = [jnp.full((fleet.count, 1, 1), float(fleet.releases_by_age is not None)) for fleet in fleets]
    return Curves(
        releases_by_age=jnp.concatenate(by_age) if releases_by_age else None,
        selectivity=joined([fleet.selectivity for fleet in fleets], counts),
        retention=joined([fleet.retention for fleet in fleets], counts),
        legal=joined([fleet.legal for fleet in fleets], counts),
        release=joined([fleet.release or no_fish for fleet in fleets], counts) if anyone_releases else None,
        discard_mortality=joined([fleet.discard_mortality for fleet in fleets], counts),
        year=jnp.concatenate(years) if years else None,
        count=sum(counts),
    )
