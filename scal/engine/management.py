"""One projected year under management, with errors in the assessment and in the implementation of quotas."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp

from scal.arrays import Array, pytree
from scal.engine.forecast_quotas import as_quotas
from scal.engine.projection import EFFORTS, HarvestControl, ProjectionModel, ProjectionState
from scal.engine.protocols import StockProjection


@pytree
class AnnualErrors:
    """Recruitment, observation, assessment and implementation errors for one year. None is no error."""

    recruitment: Array
    """A standard normal deviate."""
    observation: dict[str, Array]
    """By survey. Like the next two, it multiplies the true value."""
    assessment: Array | None
    implementation: Array | None
    recruitment_varies: Array | None
    """0 in a year whose recruits are those of the curve."""
    observation_deviates: dict[str, Array]
    """By survey, in place of `observation`: a standard normal deviate that seeds the user's simulator."""
    next_recruitment: Array | None
    """Next year's `recruitment`, where a survey leads."""

    def applied_to(self, projection: StockProjection) -> StockProjection:
        """The projection, without its recruitment deviations in a year in which they do not vary."""
        if self.recruitment_varies is None:
            return projection
        mean = self.recruitment_varies * projection.deviations.mean
        sd = self.recruitment_varies * projection.deviations.sd
        return projection.with_deviations(dataclasses.replace(projection.deviations, mean=mean, sd=sd))


def true_and_perceived(
    year: Array, projection: StockProjection, state: ProjectionState, errors: AnnualErrors
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The stock on the first day, without and with the assessment error."""
    true = errors.applied_to(projection).first_day(state, year, errors.recruitment)
    if errors.assessment is None:
        return true, true
    perceived = {name: errors.assessment * value for name, value in true.items()}
    return true, perceived | {"fixed_catch": true["fixed_catch"]}


def managed_year(
    year: Array,
    projection: StockProjection,
    state: ProjectionState,
    errors: AnnualErrors,
    control: HarvestControl,
) -> tuple[ProjectionState, dict[str, Any]]:
    """As `projection.advance`, with errors. The result "catch" is the quota.

    Under errors, an F or an SPR becomes the quota that it would take from the perceived stock. Neither error
    applies to the fixed fisheries. The index of a survey that leads is next year's.
    """
    next_year = projection
    projection = errors.applied_to(projection)
    is_short = None
    if control.kind == "forecast":
        assert isinstance(projection, ProjectionModel)
        projection, control, is_short = as_quotas(
            control.value, projection, state, year, errors.recruitment, errors.assessment
        )
    fixed_catch = projection.first_day(state, year, errors.recruitment)["fixed_catch"]

    def scaled(total: Array, factor: Array) -> Array:
        return jnp.minimum(total, fixed_catch) + factor * jnp.maximum(total - fixed_catch, 0.0)

    if control.kind in EFFORTS and (errors.assessment is not None or errors.implementation is not None):
        quotas = projection.advance(state, year, errors.recruitment, control)[1]["by_fishery"]
        if errors.assessment is not None:
            quotas *= errors.assessment
        control = HarvestControl(jnp.where(jnp.isnan(projection.fixed), quotas, jnp.nan), "fleets")
    if errors.implementation is not None:
        if control.kind == "catch":
            control = HarvestControl(scaled(control.value, errors.implementation), control.kind)
        else:
            control = HarvestControl(errors.implementation * control.value, control.kind)
    state, results = projection.advance(state, year, errors.recruitment, control)
    if is_short is not None:
        results["is_short"] |= is_short
        if getattr(next_year, "bycatch", None) is None:  # it was only the means to give fisheries an F
            del results["bycatch_landings"], results["bycatch_dead_catch"]
    if errors.implementation is not None:
        results["catch"] = scaled(results["catch"], 1 / errors.implementation)
    if errors.next_recruitment is not None:
        leading = next_year.leading_indices(state, year + 1, errors.next_recruitment)
        results |= {f"index.{fleet}": index for fleet, index in leading.items()}
    for fleet, error in errors.observation.items():
        results[f"index.{fleet}"] *= error
    for fleet, deviate in errors.observation_deviates.items():
        user_errors = projection.surveys[fleet].user_errors
        assert user_errors
        results[f"index.{fleet}"] = user_errors.observed(results[f"index.{fleet}"], deviate)
    return state, results
