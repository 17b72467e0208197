"""One year of a model's own forecast: its OFL, control rule, fixed catches, buffer and limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array
from scal.engine.projected_year import TAKEN_IN_FULL, ProjectedYear
from scal.population.fishing import FisherySelectivity, taken
from scal.population.step import Forcing, State, Year

if TYPE_CHECKING:
    from scal.engine.forecast_plan import Policy


class FishedYear(NamedTuple):
    end: State
    outcome: Year
    exposed: Array  # [season, cell, age]
    is_short: Array
    """Whether the stock could not supply a catch that was set."""

    def taken(self, per_fish: Array) -> Array:
        """By [season, fishery]."""
        return taken(self.outcome.seasons.f, self.exposed, per_fish)


class Quota(NamedTuple):
    """By [season, fishery]."""

    catch: Array
    """As `quota_of` and `quota_in` measure it."""
    f: Array
    """That of a fishery which has no such catch, as one that lands nothing; 0 for the others."""


class PlannedYear(NamedTuple):
    at_target: FishedYear
    """The year under the F of the OFL."""
    fished: FishedYear
    quota: Quota
    rule_share: Array
    has_empty_group: Array


def per_fish(now: ProjectedYear, is_dead_catch: Array | bool, in_numbers: Array | bool) -> Array:
    """The catch for each fish and unit of F. The flags are single, or by [fishery] or [season, fishery]."""
    rates = now.rates
    is_dead_catch, in_numbers = (jnp.asarray(flag)[..., None, None] for flag in (is_dead_catch, in_numbers))
    biomass = jnp.where(is_dead_catch, now.dead_weight, rates.landed_weight)
    landed = rates.dead if rates.landed_numbers is None else rates.landed_numbers
    return jnp.where(in_numbers, jnp.where(is_dead_catch, rates.dead, landed), biomass)


def fished(now: ProjectedYear, f: Array, catch: Array | None = None, unit: Array | None = None) -> FishedYear:
    """The yearly step of the fit. Each fishery has an F or a `catch`, of which `unit` is the `per_fish`."""
    rates = now.rates
    dynamics = now.model.dynamics
    unit = rates.dead if unit is None else unit
    selectivity = FisherySelectivity(rates.dead, unit, unit)
    forcing = Forcing(rates.recruitment, rates.fecundity, rates.natural, selectivity, catch, f)
    end, outcome = dynamics.step(now.state.state, forcing)
    seasons = outcome.seasons
    exposed = seasons.numbers * dynamics.catch_equation.realised_exposure(
        rates.natural.mortality, seasons.z, selectivity.mortality(seasons.f)
    )
    is_short = False if catch is None else taken(seasons.f, exposed, unit) < (1 - TAKEN_IN_FULL) * catch
    return FishedYear(end, outcome, exposed, jnp.any(jnp.asarray(is_short)))


def quota_unit(now: ProjectedYear, policy: Policy) -> Array:
    return per_fish(now, policy.plan.quota_of == "dead_catch", policy.plan.quota_in == "numbers")


def planned(now: ProjectedYear, policy: Policy) -> PlannedYear:
    """The rule reads this year's spawning biomass. If spawning follows some fishing, that is the OFL's."""
    plan = policy.plan
    at_target = fished(now, policy.f)
    share: Array = jnp.ones(())
    if plan.rule is not None:
        share = plan.rule.share(at_target.outcome.spawning_biomass, policy.reference_biomass)
    buffer = jnp.where(policy.is_held, 1.0, now.row_of(plan.buffer))
    f = policy.f * jnp.where(policy.is_held, 1.0, share) * (buffer if plan.buffer_on == "f" else 1.0)
    year = _with_fixed(now, policy, f)

    unit = quota_unit(now, policy)
    catch = year.taken(unit) * (buffer if plan.buffer_on == "catch" else 1.0)
    f = jnp.where(year.taken(unit) > 0, 0.0, year.outcome.seasons.f)
    has_empty_group: Array = jnp.array(False)
    if (limits := plan.limits) is not None:
        factors, has_empty_group = limits.factors(catch.sum(axis=0), now.row_of(limits.shares))
        catch *= jnp.where(now.row_of(limits.applies), factors, 1.0)
        has_empty_group &= now.row_of(limits.applies)
    if limits is not None or plan.buffer_on == "catch":
        adjusted = fished(now, f, catch, unit)
        year = adjusted._replace(is_short=adjusted.is_short | year.is_short)
    return PlannedYear(at_target, year, Quota(catch, f), share, has_empty_group)


def _with_fixed(now: ProjectedYear, policy: Policy, f: Array) -> FishedYear:
    """What the forecast fixes for this year comes before `projection.fixed`, which holds in every year."""
    if (fixed := policy.plan.fixed) is None:
        return fished(now, f)
    model = now.model
    catch, is_dead_catch, fixed_f = map(now.row_of, (fixed.catch, fixed.is_dead_catch, fixed.f))
    is_open = jnp.isnan(catch) & jnp.isnan(fixed_f)
    constant = jnp.where(policy.is_bycatch, jnp.nan, model.fixed) * model.catch_seasons
    catch = jnp.where(is_open, constant, catch)
    is_dead_catch = jnp.where(is_open, model.counts_dead, is_dead_catch)
    f = jnp.where(jnp.isnan(catch), jnp.where(jnp.isnan(fixed_f), f, fixed_f), 0.0)
    return fished(now, f, jnp.nan_to_num(catch), per_fish(now, is_dead_catch, np.array(model.in_numbers)))
