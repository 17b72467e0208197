"""Indices of a production model's biomass: lognormal, or under ASPIC's losses."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.observation.group import MIN_SD, Comparison, column
from scal.observation.indices import Indices
from scal.population.surplus import BiomassHistory
from scal.spec.model import Spec
from scal.spec.next_year import has_next_year
from scal.spec.series import Series
from scal.values import Values

_ROUNDED = 1e-4  # the corner of an absolute value, so that it has a gradient
_BISECTIONS = 60
_FIRST_STEP = 32.0  # of the bisection, in log catchability


def _absolute(error: Array) -> Array:
    return jnp.sqrt(error**2 + _ROUNDED**2)


def _with_next_year(stock: BiomassHistory, last_fished: Array) -> BiomassHistory:
    """One year longer. The year after the position `last_fished` has that year's F, and no process error.

    In a peel, that is not the added year, and the years after it are not compared with any data.
    """
    position = last_fished + 1
    year = stock.surplus.step_at_f(rows(stock.biomass, position), rows(stock.years.f, last_fished))
    years = jax.tree.map(lambda past, new: jnp.append(past, new).at[position].set(new), stock.years, year)
    biomass = jnp.append(stock.biomass, year.end).at[position + 1].set(year.end)
    return BiomassHistory(stock.surplus, years, biomass)


@pytree
class BiomassSampling:
    year: Array  # [sample], counted from the model's first
    timing: Array  # [sample]; NaN for the year's mean
    last_fished: Array | None
    """Where a survey follows the last catch: the position of that catch's year, or of a peel's last."""

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series]) -> BiomassSampling:
        last_fished = np.array(min(spec.years[-1], spec.peeled_after) - spec.years[0], np.int32)
        return cls(
            year=(column(group, "year") - spec.years[0]).astype(np.int32),
            timing=column(group, "timing"),
            last_fished=last_fished if has_next_year(spec) else None,
        )

    def indexed(self, stock: BiomassHistory) -> Array:
        if self.last_fished is not None:
            stock = _with_next_year(stock, self.last_fished)
        years = jax.tree.map(lambda by_year: rows(by_year, self.year), stock.years)
        dated = stock.surplus.biomass_at(years.biomass, years.f, jnp.nan_to_num(self.timing))
        dated = jnp.where(
            self.timing == 1, rows(stock.biomass, self.year + 1), dated
        )  # with the process error
        return jnp.where(jnp.isnan(self.timing), years.mean, dated)


@pytree
class BiomassIndices(Indices[BiomassHistory]):
    sampling: BiomassSampling
    loss: str = static("lognormal")

    @classmethod
    def of(cls, spec: Spec, group: Sequence[Series]) -> BiomassIndices:
        """Series that are not fitted are shown under the lognormal."""
        indices = cls.stacking(spec, group, BiomassSampling.of(spec, group))
        return dataclasses.replace(indices, loss=spec.settings.loss) if group[0].weight else indices

    @property
    def shares_one_scale(self) -> bool:
        return self.loss != "lognormal"

    @property
    def degrees_of_freedom(self) -> Array:
        return jnp.sum(self.used) - self.is_integrated @ (self.series.total(self.used) > 0)

    def _under_flat_priors(self, values: Values, available: Array) -> Comparison:
        """Under a loss, that stands for the negative log-likelihood, and a weight is a relative precision."""
        lognormal = super()._under_flat_priors(values, available)
        if not self.shares_one_scale:
            return lognormal
        series = self.series
        error = lognormal.residual * lognormal.sd
        if self.loss == "least_absolute":
            shift = self.is_integrated * self._medians(jax.lax.stop_gradient(error))
            error = error - series.per_sample(shift)
            losses = self.used * _absolute(error)
        else:
            shift = jnp.zeros_like(series.weight)
            losses = self.used * error**2
        weight = series.per_sample(series.weight)
        variance = (self.used * weight) @ error**2 / jnp.maximum(self.degrees_of_freedom, 1) + MIN_SD**2
        sd = jnp.sqrt(variance / weight)
        return Comparison(
            negative_log_likelihood=series.total(losses),
            by_sample=self.used * series.normal_negative_log_likelihood(error**2, 1.0, sd),
            expected=lognormal.expected * jnp.exp(series.per_sample(shift)),
            residual=error / sd,
            sd=sd,
            estimates={
                "catchability": lognormal.estimates["catchability"] * jnp.exp(shift),
                "sd": jnp.sqrt(variance / series.weight),
            },
        )

    def _medians(self, error: Array) -> Array:
        """By series. The loss has no slope in them, so they need no derivative."""

        def bisect(number: Array, middle: Array) -> Array:
            above = error - self.series.per_sample(middle)
            slope = self.series.total(self.used * above / _absolute(above))
            return middle + _FIRST_STEP * 0.5**number * jnp.sign(slope)

        return jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros_like(self.series.weight))
