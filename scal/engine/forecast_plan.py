"""The section [forecast] as arrays, and the F target and control rule that it gives for one draw."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.draw import Draw
from scal.engine.projection import ProjectionModel
from scal.engine.references import References
from scal.population.equilibrium import Equilibrium
from scal.population.groups import fleet_areas
from scal.spec.f_parameters import f_per_rate
from scal.spec.forecast import Forecast, ForecastLimits, ForecastRule, by_year
from scal.spec.model import Spec

# The logistic joins of Methot and Wetzel's (2013) control rule, per unit of spawning biomass and of F.
_RULE_STEEPNESS = 100.0
_CLOSURE_STEEPNESS = 20.0
_CAP_STEEPNESS = 30.0
_LEAST_SHARE = 1e-4
_TINY = 1e-300


@pytree
class ControlRule:
    """Its points are shares of a spawning biomass."""

    upper: Scalar
    lower: Scalar
    closed_below: Scalar | None
    linear_in: str = static()
    joins: str = static()

    @classmethod
    def of(cls, rule: ForecastRule) -> ControlRule:
        closed_below = None if rule.closed_below is None else np.float64(rule.closed_below)
        return cls(np.float64(rule.upper), np.float64(rule.lower), closed_below, rule.linear_in, rule.joins)

    def share(self, biomass: Array, reference: Array) -> Array:
        """Of the target F."""
        upper = self.upper * reference
        lower = self.lower * reference
        ramp = (biomass - lower) / (upper - lower)
        if self.linear_in == "catch":
            ramp *= upper / (biomass + _TINY)
        if self.joins == "sharp":
            share: Array = jnp.clip(ramp, 0.0, 1.0)
            return share if self.closed_below is None else share * (biomass >= self.closed_below * reference)
        low = _LEAST_SHARE * biomass / jnp.where(lower > 0, lower, jnp.inf)
        share = _joined(low, _LEAST_SHARE + (1 - _LEAST_SHARE) * ramp, _RULE_STEEPNESS * (biomass - lower))
        share = jnp.maximum(_joined(share, 1.0, _RULE_STEEPNESS * (biomass - upper)), 0.0)
        if self.closed_below is None:
            return share
        excess = _CLOSURE_STEEPNESS * (biomass - self.closed_below * reference)
        return _joined(_LEAST_SHARE, (1 - _LEAST_SHARE) * share, excess)


def _joined(below: Scalar, above: Scalar, excess: Scalar) -> Array:
    return below * jax.nn.sigmoid(-excess) + above * jax.nn.sigmoid(excess)


@pytree
class FixedFishing:
    """Each array is by [later year, season, fishery]. Amounts are NaN where they are not fixed."""

    catch: Array
    is_dead_catch: Array
    f: Array  # over the season

    @classmethod
    def of(cls, spec: Spec, section: Forecast, years: range) -> FixedFishing:
        names = list(spec.settings.fisheries)
        catch, f = np.full((2, len(years), spec.settings.calendar.count, len(names)), np.nan)
        is_dead_catch = np.zeros(catch.shape, bool)
        for fixed in (fixed for fixed in section.fixed if fixed.year in years):
            place = (fixed.year - years[0], (fixed.season or 1) - 1, names.index(fixed.fleet))
            if fixed.f is None:
                catch[place] = fixed.dead_catch if fixed.landings is None else fixed.landings
                is_dead_catch[place] = fixed.landings is None
            else:
                f[place] = fixed.f * f_per_rate(spec.settings)[place[1]]
        return cls(catch, is_dead_catch, f)


@pytree
class Limits:
    """Caps on the yearly catch of sets of fisheries, and the shares of groups."""

    applies: Array  # [later year]
    caps: tuple[tuple[Array, Array], ...]
    """In the order of their use: the members by [fishery, set], and the cap by [set]."""
    groups: Array  # [fishery, group]
    shares: Array  # [later year, group]

    @classmethod
    def of(cls, spec: Spec, limits: ForecastLimits, years: range) -> Limits:
        names = list(spec.settings.fisheries)
        caps = []
        if limits.fleets:
            caps.append((np.eye(len(names)), np.array([limits.fleets.get(name, np.inf) for name in names])))
        if limits.areas:
            by_area = [limits.areas.get(name, np.inf) for name in spec.settings.area_names]
            caps.append((np.array(fleet_areas(spec.settings, names), float), np.array(by_area)))
        if limits.total:
            caps.append((np.ones((len(names), 1)), np.array([limits.total])))
        shares = [by_year(group.share, years, 0.0) for group in limits.groups]
        return cls(
            applies=np.array(years) >= (years[0] if limits.first_year is None else limits.first_year),
            caps=tuple(caps),
            groups=np.array([[name in group.fleets for group in limits.groups] for name in names], float),
            shares=np.reshape(shares, (-1, len(years))).T,
        )

    def factors(self, catch: Array, shares: Array) -> tuple[Array, Array]:
        """What multiplies each fishery's `catch`, and whether a group with a share has no catch to scale."""
        factors = jnp.ones_like(catch)
        for members, cap in self.caps:
            factors /= members @ jnp.maximum((factors * catch) @ members / cap, 1.0)
        by_group = (factors * catch) @ self.groups
        allotted = by_group.sum() * shares / (shares.sum() + _TINY)
        to_share = allotted / jnp.where(by_group > 0, by_group, jnp.inf)
        factors *= jnp.where(self.groups.any(axis=1), self.groups @ to_share, 1.0)
        return factors, jnp.any((allotted > 0) & (by_group == 0))


@pytree
class ForecastPlan:
    """Arrays by [later year] end with a year that has nothing fixed, and their last row then holds."""

    sum_of_rates: Scalar | None
    max_sum_of_rates: Scalar | None
    rule: ControlRule | None
    stated_biomass: Scalar | None
    buffer: Array  # [later year]
    fixed: FixedFishing | None
    limits: Limits | None
    f_per_rate: Array  # [season, 1]
    point: str | None = static()
    """The reference point whose F is the target."""
    biomass_name: str | None = static()
    """The spawning biomass of which the rule's points are shares, unless that is stated."""
    buffer_on: str = static()
    quota_of: str = static()
    quota_in: str = static()

    @classmethod
    def of(cls, spec: Spec, section: Forecast) -> ForecastPlan:
        years = range(spec.years.stop, max([spec.years[-1], *section.stated_years]) + 2)
        biomass = section.rule.of if section.rule else 1.0
        sum_of_rates, max_sum_of_rates = (
            None if value is None else np.float64(value)
            for value in (section.sum_of_rates, section.max_sum_of_rates)
        )
        return cls(
            sum_of_rates=sum_of_rates,
            max_sum_of_rates=max_sum_of_rates,
            rule=ControlRule.of(section.rule) if section.rule else None,
            stated_biomass=None if isinstance(biomass, str) else np.float64(biomass),
            buffer=np.array(by_year(section.buffer, years, 1.0), float),
            fixed=FixedFishing.of(spec, section, years)
            if section.fixed or spec.settings.projection.fixed
            else None,
            limits=Limits.of(spec, section.limits, years) if section.limits else None,
            f_per_rate=f_per_rate(spec.settings)[:, None],
            point=section.f if isinstance(section.f, str) else None,
            biomass_name=biomass if isinstance(biomass, str) else None,
            buffer_on=section.buffer_on,
            quota_of=section.quota_of,
            quota_in=section.quota_in,
        )

    def policy(self, references: References, draw: Draw) -> Policy:
        rates = draw.forecast_rates
        assert rates is not None and isinstance(draw.equilibrium, Equilibrium)
        equilibrium = dataclasses.replace(draw.equilibrium, bisections=50)  # the delta method differences it
        apical_f = references.target_fs(equilibrium, draw.quantities["reference_spawning_biomass"])
        stated = rates.by_fishery.sum()
        target = stated if self.sum_of_rates is None else self.sum_of_rates
        if self.point is not None:
            at_point = equilibrium.f_0_1() if self.point == "f_0.1" else apical_f[self.point]
            target = rates.sum_per_f * at_point / jnp.max(equilibrium.dead.sum(axis=0))
        used = target
        if self.max_sum_of_rates is not None:
            used = _joined(target, self.max_sum_of_rates, _CAP_STEEPNESS * (target - self.max_sum_of_rates))
        f = used * rates.by_fishery * self.f_per_rate / jnp.where(stated > 0, stated, jnp.inf)
        is_counted = jnp.ones(f.shape[1], bool)
        is_held = ~is_counted
        if (bycatch := references.bycatch) is not None:
            assert isinstance(draw.projection, ProjectionModel) and draw.projection.bycatch is not None
            is_counted = jnp.asarray(bycatch.in_yield)
            is_held = jnp.asarray(bycatch.is_held_at_equilibrium)
            f = jnp.where(is_held, draw.projection.bycatch[1], f)
        is_bycatch = jnp.zeros_like(is_held) if bycatch is None else jnp.asarray(bycatch.is_bycatch)
        biomass = self.stated_biomass
        if self.biomass_name == "spawning_biomass_msy":
            biomass = equilibrium.at(apical_f["msy"])["spawning_biomass"]
        elif self.biomass_name == "reference_unfished_spawning_biomass":
            biomass = equilibrium.without_fishing()["spawning_biomass"]
        elif self.biomass_name is not None:
            biomass = draw.quantities[self.biomass_name]
        return Policy(
            self, f, jnp.asarray(biomass), is_bycatch, is_held, is_counted, jnp.stack([stated, target, used])
        )


@pytree
class Policy:
    """A plan with one draw's reference points."""

    plan: ForecastPlan
    f: Array  # [season, fishery], the F of the OFL
    reference_biomass: Array
    is_bycatch: Array  # [fishery]
    is_held: Array  # [fishery], bycatch that keeps its F whatever the rule and buffer
    is_counted: Array  # [fishery], in the totals of OFL and catch
    sums_of_rates: Array
    """For the checks: that of the relative F, the target, and the target under `max_sum_of_rates`."""
