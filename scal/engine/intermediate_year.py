"""An intermediate year that is the model's last, which has a survey but no catch data."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.assessment import Assessment, History
from scal.population.f_measure import AnnualFishing
from scal.population.fishing import taken
from scal.spec.last_catch import is_last_year_open
from scal.spec.model import Spec

_BISECTIONS = 50


@pytree
class LastYearFishing:
    """The catch or F that takes the place of the random walk's F. All ages and fisheries scale together."""

    value: Scalar | None
    """None for status quo F."""
    is_catch: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> LastYearFishing | None:
        section = spec.settings.projection.intermediate_year
        if section is None or not is_last_year_open(spec):
            return None
        value = section.f if section.catch is None else section.catch
        return cls(None if isinstance(value, str) else np.float64(value), section.catch is not None)

    def fs(self, model: Assessment, history: History, status_quo: Array, counts_dead: bool) -> Array:
        """The history's Fs by [year, season, fishery], with the last year's scaled."""
        stock = history.stock
        catches = model.catches
        seasons = stock.years.seasons
        biology = stock.biology.in_model_years()
        per_fish = catches.per_fish(stock.biology, stock.curves)
        disposition = stock.curves.disposition(catches.by_length)
        numbers, f, m, weight = (
            by_year[-1]
            for by_year in (seasons.numbers, seasons.f, biology.rates.mortality, biology.stock_weight)
        )
        dead_weight = per_fish.biomass(disposition.landed, disposition.released_dead)[-1]
        counted = dead_weight if counts_dead else per_fish.biomass(disposition.landed)[-1]
        fishing = seasons.z[-1] - m

        def intensity(scale: Array) -> Array:
            z = m + scale * fishing
            exposed = numbers * catches.equation.exposure(m, z)
            if self.is_catch:
                return jnp.sum(taken(scale * f, exposed, counted))
            dead = jnp.sum(taken(scale * f, exposed, dead_weight)), scale * jnp.sum(exposed * fishing)
            return model.references.measure.of(
                AnnualFishing(history.dynamics, numbers, m, z, scale * f, weight, *dead)
            )

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            is_low = intensity(middle) < (status_quo if self.value is None else self.value)
            return jnp.where(is_low, middle, bracket[0]), jnp.where(is_low, bracket[1], middle)

        # The upper end is never 0, so the fisheries' relative F survives a year without fishing.
        most = catches.equation.max_f / jnp.max(f)
        scale = jax.lax.fori_loop(0, _BISECTIONS, halve, (jnp.zeros(()), most))[1]
        return jnp.asarray(seasons.f).at[-1].multiply(scale)
