"""The past fishing on which a forecast's F is based."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree
from scal.engine.averages import given_seasons, recent, seasonal_shares, year_weights
from scal.engine.references import References
from scal.spec.advice import yearly_totals
from scal.spec.f_parameters import f_per_rate
from scal.spec.model import Spec
from scal.spec.periods import Years


@pytree
class FishingRates:
    """A rate is a season's F per year, or under Pope's approximation its harvest rate."""

    by_fishery: Array
    """By [season, fishery], 0 where bycatch is held. If they are given, only their ratios count."""
    sum_per_f: Array
    """The sum of the rates, for each unit of the sum of the Fs of the reference points."""


@pytree
class RelativeF:
    """Where a forecast's rates come from. Without either, they are the last year's with a catch."""

    years: Array | None  # [year], weights
    given: Array | None  # [fishery]
    given_seasons: Array  # [season, fishery], or 0
    f_per_rate: Array  # [season, 1]

    @classmethod
    def of(cls, spec: Spec) -> RelativeF | None:
        settings = spec.settings
        if settings.forecast is None:
            return None
        projection = settings.projection
        points = settings.reference_points
        per_rate = f_per_rate(settings)[:, None]
        if isinstance(mean_of := settings.forecast.f, Years):
            is_inside = np.isin(spec.years, mean_of.years(spec.years[0], spec.years[-1]))
            return cls(is_inside / max(is_inside.sum(), 1), None, given_seasons(spec), per_rate)
        section = projection if projection.allocation or projection.relative_f is not None else points
        totals = yearly_totals(section.relative_f or {})
        if len(settings.fisheries) == 1:  # even if it was closed in those years
            totals = dict.fromkeys(settings.fisheries, 1.0)
        return cls(
            years=year_weights(spec, section.allocation) if section.allocation else None,
            given=np.array([totals.get(name, 0.0) for name in settings.fisheries]) if totals else None,
            given_seasons=given_seasons(spec, section.relative_f, projection.seasons),
            f_per_rate=per_rate,
        )

    def rates(self, references: References, f: Array, durations: Array) -> FishingRates:
        """From the F by [year, season, fishery]."""
        by_fishery = recent(f, self.years).sum(axis=0) if self.given is None else self.given
        if references.bycatch is not None:
            by_fishery = by_fishery * ~references.bycatch.is_held_at_equilibrium
        pattern = by_fishery * seasonal_shares(f, self.years, self.given_seasons, durations)
        return FishingRates(
            pattern / self.f_per_rate, jnp.sum(references.pattern(f, durations) / self.f_per_rate)
        )
