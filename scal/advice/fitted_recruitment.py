"""Stock-recruit curves fitted to an assessment's spawning biomass and recruits, as in ICES's EqSim.

Each draw resamples its pairs, fits every curve to them by least squares of the logs, and keeps the one of
least AIC (Buckland et al. 1997). So the draws hold the uncertainty of both the form and its parameters.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from scal.advice.errors import RESAMPLING
from scal.advice.member import Member
from scal.advice.msy_options import CURVES
from scal.arrays import Array
from scal.engine.projection import ProjectionModel, RecruitmentDeviations
from scal.population.recruitment import AnnualRecruitment
from scal.population.stock_recruit import StockRecruit
from scal.spec.periods import Period, span_text
from scal.spec.problems import InputError, Problem

_BEVERTON_HOLT, _RICKER = (list(CURVES).index(name) for name in ("beverton_holt", "ricker"))
_LEAST_PAIRS = 8
_GRID_POINTS = 300


def _shape(module: Any, spawning_biomass: Array, form: Any, scale: Array) -> Array:
    """Recruits over their slope at the origin. `scale` is a biomass: the breakpoint, half-way or peak."""
    ratio = spawning_biomass / scale
    survival = module.where(form == _BEVERTON_HOLT, 1 / (1 + ratio), 1 / module.maximum(ratio, 1.0))
    return spawning_biomass * module.where(form == _RICKER, module.exp(-ratio), survival)


class _Equation:
    """Its level is the slope at the origin."""

    @staticmethod
    def recruits(spawning_biomass: Array, level: Array, _: Array, form: Array, scale: Array) -> Array:
        return level * _shape(jnp, spawning_biomass, form, scale)


@dataclass(frozen=True)
class FittedCurves:
    """The arrays are by draw."""

    form: np.ndarray  # the position in CURVES
    slope: np.ndarray
    scale: np.ndarray
    sd: np.ndarray
    autocorrelation: np.ndarray
    years: Sequence[int]
    """Those of the recruits."""

    @classmethod
    def of(cls, member: Member, names: Sequence[str], period: Period | None, b_lim: float) -> FittedCurves:
        all_years = member.spec.years
        lag = member.chunks[0].projection.start.state.recruitment.past_spawning_biomass.shape[-1]
        first = all_years[0] + lag
        years = (period or Period()).years(first, all_years[-1])
        if len(years) < _LEAST_PAIRS or years[0] < first or years[-1] > all_years[-1]:
            remedy = f"Give at least {_LEAST_PAIRS} recruitment_years from {first} to {all_years[-1]}."
            raise InputError(Problem(member.name, "a curve cannot be fitted to these years", remedy))
        positions = np.array(years) - all_years[0]
        spawners = member.series["spawning_biomass"][:, positions - lag]
        log_recruits = np.log(member.series["recruits"][:, positions])
        picks = member.random(RESAMPLING).integers(len(years), size=spawners.shape)
        fits = [
            _best_fit(names, biomass[chosen], logs[chosen], b_lim)
            for biomass, logs, chosen in zip(spawners, log_recruits, picks, strict=True)
        ]
        form, slope, scale, sd = map(np.array, zip(*fits, strict=True))
        residuals = log_recruits - np.log(_shape(np, spawners, form[:, None], scale[:, None]))
        correlation = np.array([np.corrcoef(own[:-1], own[1:])[0, 1] for own in residuals])
        return cls(form, slope, scale, sd, correlation, years)

    def projections(self, member: Member) -> list[ProjectionModel]:
        """By chunk: the member's, with these curves in place of its own recruitment."""
        ones = np.ones((member.count, 1))
        parameters: dict[str, Array] = {"form": self.form[:, None], "scale": self.scale[:, None]}
        curves = member.split(StockRecruit(self.slope[:, None], ones, parameters, _Equation))
        zero = np.zeros(member.count)
        deviations = member.split(RecruitmentDeviations(zero, self.autocorrelation, zero, self.sd, None))
        projections = []
        for chunk, curve, own in zip(member.chunks, curves, deviations, strict=True):
            projection = chunk.projection
            assert isinstance(projection, ProjectionModel)
            annual = AnnualRecruitment(
                curve, 0 * curve.unfished_recruits, share=projection.years.recruitment.share
            )
            years = dataclasses.replace(projection.years, recruitment=annual)
            projections.append(dataclasses.replace(projection, years=years, deviations=own))
        return projections

    def in_words(self) -> str:
        forms = [
            f"{words} in {np.mean(self.form == number):.0%} of the draws"
            for number, words in enumerate(CURVES.values())
            if (self.form == number).any()
        ]
        return (
            f"curves fitted to resampled spawners and recruits of {span_text(self.years)}: "
            f"{', '.join(forms)}. "
            f"They are the medians of lognormal deviations with SD {np.median(self.sd):.2g} and "
            f"autocorrelation {np.median(self.autocorrelation):.2f}"
        )


def _best_fit(
    names: Sequence[str], spawners: np.ndarray, log_recruits: np.ndarray, b_lim: float
) -> tuple[int, float, float, float]:
    """The form, slope, scale and SD. The slope has a closed form at each scale of a grid."""
    low, high = spawners.min(), spawners.max()
    scales = {
        "segmented": np.geomspace(low, high, _GRID_POINTS),  # the data cannot place a breakpoint beyond them
        "segmented_at_b_lim": np.array([b_lim]),
        "beverton_holt": np.geomspace(low / 100, 100 * high, _GRID_POINTS),
        "ricker": np.geomspace(high / 50, 100 * high, _GRID_POINTS),
    }
    fits = []
    for name in names:
        form = list(CURVES).index(name)
        residuals = log_recruits - np.log(_shape(np, spawners, form, scales[name][:, None]))
        variances = residuals.var(axis=1)
        best = variances.argmin()
        aic = len(spawners) * np.log(variances[best] + 1e-300) + 2 * (len(scales[name]) > 1)
        fits.append(
            (aic, (form, np.exp(residuals[best].mean()), scales[name][best], np.sqrt(variances[best])))
        )
    return min(fits)[1]
