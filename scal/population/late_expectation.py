"""`recruitment.late_expectation`: what recruits deviate from in the last years, in place of the curve."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec


@pytree
class LateExpectation:
    """Each array is by [year]. Those that its basis does not need are None."""

    log_multiplier: Array
    from_unfished: Array | None = None
    from_mean: Array | None = None
    weight_in_mean: Array | None = None

    @classmethod
    def of(cls, spec: Spec, years: Sequence[int]) -> LateExpectation | None:
        section = spec.settings.recruitment.late_expectation
        if section is None:
            return None
        is_late = np.array(years) >= section.first_year
        log_multiplier = np.where(is_late, math.log(section.multiplier), 0.0)
        if section.mean_of:
            is_averaged = np.isin(years, section.mean_of.years(spec.years[0], spec.years[-1]))
            count = max(is_averaged.sum(), 1)  # the years of a projection hold none of them
            return cls(log_multiplier, from_mean=is_late, weight_in_mean=is_averaged / count)
        return cls(log_multiplier, from_unfished=is_late if section.basis == "unfished" else None)

    def curve(self, curve: StockRecruit, unfished_recruits: Array) -> StockRecruit:
        """`unfished_recruits` is the parameter's base value, without its changes in time."""
        if self.from_unfished is None:
            return curve
        level = jnp.where(self.from_unfished, unfished_recruits, curve.unfished_recruits)
        return dataclasses.replace(curve, unfished_recruits=level, is_constant=self.from_unfished)

    def log_factor(self, regime: Array) -> Array:
        """The regime acts only on the curve."""
        is_replaced = self.from_unfished if self.from_mean is None else self.from_mean
        if is_replaced is not None:
            regime = jnp.where(is_replaced, 0.0, regime)
        return regime + self.log_multiplier

    def correction(self, correction: Array) -> Array:
        """A mean of recruits needs no bias correction."""
        return correction if self.from_mean is None else jnp.where(self.from_mean, 0.0, correction)
