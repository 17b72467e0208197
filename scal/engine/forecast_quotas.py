"""The catches that a model's own forecast rule sets in one year of a projection."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp

from scal.arrays import Array
from scal.engine.forecast_plan import Policy
from scal.engine.forecast_year import planned
from scal.engine.projected_year import ProjectedYear
from scal.engine.projection import HarvestControl, ProjectionModel, ProjectionState


def as_quotas(
    policy: Policy,
    model: ProjectionModel,
    state: ProjectionState,
    year: Array,
    shock: Array,
    error: Array | None,
) -> tuple[ProjectionModel, HarvestControl, Array]:
    """The model and the control that take the rule's catches, and whether those could not all be set.

    The rule sees a stock that is the true one times any assessment `error`. Bycatch, and a fishery whose
    catch counts for nothing, take the rule's F.
    """
    now = ProjectedYear.of(model, state, year, shock)
    plan = planned(now if error is None else _perceived(now, error), policy)
    catch = plan.fished.taken(now.selectivity(jnp.array(True)).landed)
    has_f = policy.is_bycatch | (catch == 0)
    catch = jnp.where(has_f, 0.0, catch)
    yearly = catch.sum(axis=0)
    is_managed = jnp.isnan(model.fixed)
    model = dataclasses.replace(
        model,
        fixed=jnp.where(is_managed, jnp.nan, yearly),
        catch_seasons=catch / jnp.where(yearly > 0, yearly, 1.0),
        bycatch=(policy.is_bycatch, has_f * plan.fished.outcome.seasons.f),
    )
    control = HarvestControl(jnp.where(is_managed, yearly, jnp.nan), "fleets")
    return model, control, plan.fished.is_short | plan.has_empty_group


def _perceived(now: ProjectedYear, error: Array) -> ProjectedYear:
    true = now.state.state
    fish: dict[str, Any] = {"numbers": error * true.numbers}
    if true.unsettled is not None:
        fish["unsettled"] = error * true.unsettled
    return dataclasses.replace(
        now,
        state=dataclasses.replace(now.state, state=dataclasses.replace(true, **fish)),
        rates=dataclasses.replace(
            now.rates, recruitment=now.rates.recruitment.with_deviations(jnp.log(error))
        ),
    )
