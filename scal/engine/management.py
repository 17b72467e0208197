"""One projected year between a stock and its managers, who may misjudge it and miss their quota."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp

from scal.arrays import Array, pytree
from scal.engine.projection import EFFORTS, HarvestControl, ProjectionModel, ProjectionState


@pytree
class AnnualErrors:
    """What chance brings to one draw in one year. None stands for no error."""

    recruitment: Array
    """A standard normal shock."""
    observation: dict[str, Array]
    """By survey. Like the next two, it multiplies the true value."""
    assessment: Array | None
    implementation: Array | None
    recruitment_varies: Array | None
    """0 in a year whose recruits are those of the curve."""

    def of(self, future: ProjectionModel) -> ProjectionModel:
        if self.recruitment_varies is None:
            return future
        mean, sd = (self.recruitment_varies * own for own in (future.chance.mean, future.chance.sd))
        return dataclasses.replace(future, chance=dataclasses.replace(future.chance, mean=mean, sd=sd))


def looked_at(
    year: Array, future: ProjectionModel, carried: ProjectionState, annual_errors: AnnualErrors
) -> tuple[dict[str, Array], ...]:
    """The stock on the first day, as it is and as it is perceived."""
    true = annual_errors.of(future).look(carried, year, annual_errors.recruitment)
    if annual_errors.assessment is None:
        return true, true
    return true, {
        name: own if name == "fixed_catch" else annual_errors.assessment * own for name, own in true.items()
    }


def fished(
    year: Array,
    future: ProjectionModel,
    carried: ProjectionState,
    annual_errors: AnnualErrors,
    order: HarvestControl,
) -> tuple[ProjectionState, dict[str, Array]]:
    """Under errors, an F or SPR becomes the quota that it would take from the perceived stock.

    The flow `catch` is the quota. The fixed fisheries meet neither error.
    """
    future, missed = (
        annual_errors.of(future),
        1.0 if annual_errors.implementation is None else annual_errors.implementation,
    )
    fixed = future.look(carried, year, annual_errors.recruitment)["fixed_catch"]

    def scaled(total: Array, factor: Array) -> Array:
        return jnp.minimum(total, fixed) + factor * jnp.maximum(total - fixed, 0.0)

    if order.kind in EFFORTS and (
        annual_errors.assessment is not None or annual_errors.implementation is not None
    ):
        planned = future.advance(carried, year, annual_errors.recruitment, order)[1]["by_fishery"]
        planned *= 1.0 if annual_errors.assessment is None else annual_errors.assessment
        order = HarvestControl(jnp.where(jnp.isnan(future.fixed), planned, jnp.nan), "fleets")
    if annual_errors.implementation is not None:
        value = scaled(order.value, missed) if order.kind == "catch" else missed * order.value
        order = HarvestControl(value, order.kind)
    carried, flows = future.advance(carried, year, annual_errors.recruitment, order)
    if annual_errors.implementation is not None:
        flows["catch"] = scaled(flows["catch"], 1 / missed)
    for name, error in annual_errors.observation.items():
        flows[f"index.{name}"] *= error
    return carried, flows
