"""Indices of a production model's biomass: lognormal, or under ASPIC's losses."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.observation.group import LEAST_SD, Comparison, column
from scal.observation.indices import Indices
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_ROUNDED = 1e-4  # the corner of an absolute value, so that it has a gradient


def _absolute(error: Array) -> Array:
    return jnp.sqrt(error**2 + _ROUNDED**2)


@pytree
class BiomassIndices(Indices):
    loss: str = static()

    @classmethod
    def _own_fields(cls, spec: Spec, curves: Any, series: Sequence[Series]) -> dict[str, Any]:
        sampling = (column(series, "year") - spec.years[0]).astype(np.int32), column(series, "timing")
        loss = spec.production.production.loss if series[0].weight else "lognormal"
        return {"sampling": sampling, "loss": loss}

    def available(self, stock: Any) -> Array:
        positions, timing = self.sampling
        years = jax.tree.map(lambda own: rows(own, positions), stock.years)
        at = stock.surplus.during(years.biomass, years.f, jnp.nan_to_num(timing))
        at = jnp.where(timing == 1, rows(stock.biomass, positions + 1), at)  # with the process error
        return jnp.where(jnp.isnan(timing), years.mean, at) + self.added_prediction

    @property
    def freedom(self) -> Array:
        return jnp.sum(self.used) - self.is_integrated @ (self.series.total(self.used) > 0)

    def _under_flat_priors(self, values: Values, stock: Any) -> Comparison:
        """Under a loss, the score is that loss, and a weight is a relative precision."""
        found, stacked = super()._under_flat_priors(values, stock), self.series
        if self.loss == "lognormal":
            return found
        error, shift = found.residual * found.sd, jnp.zeros_like(stacked.weight)
        if self.loss == "least_absolute":
            shift = self.is_integrated * self._medians(jax.lax.stop_gradient(error))
        error, weight = error - stacked.per_sample(shift), stacked.per_sample(stacked.weight)
        losses = self.used * (error**2 if self.loss == "least_squares" else _absolute(error))
        variance = (self.used * weight) @ error**2 / jnp.maximum(self.freedom, 1) + LEAST_SD**2
        sd = jnp.sqrt(variance / weight)
        return dataclasses.replace(
            found,
            negative_log_likelihood=stacked.total(losses),
            by_sample=self.used * stacked.normal_negative_log_likelihood(error**2, 1.0, sd, 0.0),
            expected=found.expected * jnp.exp(stacked.per_sample(shift)),
            residual=error / sd,
            sd=sd,
            estimates={
                "catchability": found.estimates["catchability"] * jnp.exp(shift),
                "sd": jnp.sqrt(variance / stacked.weight),
            },
        )

    def _medians(self, error: Array) -> Array:
        """By series. The loss is level in them, so they need no derivative."""

        def halve(number: Array, middle: Array) -> Array:
            above = error - self.series.per_sample(middle)
            return middle + 32 * 0.5**number * jnp.sign(
                self.series.total(self.used * above / _absolute(above))
            )

        return jax.lax.fori_loop(0, 60, halve, jnp.zeros_like(self.series.weight))
