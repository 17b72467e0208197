"""Recruitment in a projection: its expected value in each later year, and the deviations about that."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.assessment import Assessment, History
from scal.engine.later_recruitment import LaterRecruitment
from scal.engine.projection import RecruitmentDeviations
from scal.population.biology import BiologyAtAge
from scal.population.per_recruit import per_recruit
from scal.population.recruitment import AnnualRecruitment
from scal.population.stock_recruit import StockRecruit
from scal.spec.model import Spec
from scal.spec.next_year import surveyed_deviation
from scal.spec.state_entries import recent_years, recruits_walk
from scal.values import Values


@pytree
class ProjectedRecruitment:
    """The keys of [projection] that concern recruitment, as arrays."""

    expectation: LaterRecruitment
    resampled: Array | None  # the positions of the years
    sd: Scalar | None
    autocorrelation: Scalar | None
    """None for the model's own parameter."""
    bias_correction: Scalar
    steepness: Scalar | None
    source: str = static()
    """"curve" for lognormal deviations, or else what is resampled: "deviations" or "recruits"."""
    surveyed: tuple[str, int] | None = static()
    """The series and position of the first later year's deviation, if a survey of that year informs it."""

    @classmethod
    def of(cls, spec: Spec) -> ProjectedRecruitment:
        section = spec.settings.projection
        is_resampled = section.recruitment != "curve"
        return cls(
            expectation=LaterRecruitment.of(spec),
            resampled=np.array(resampled_years(spec)) - spec.years[0] if is_resampled else None,
            sd=None if section.recruitment_sd is None else np.float64(section.recruitment_sd),
            autocorrelation=None
            if section.autocorrelation == "fitted"
            else np.float64(section.autocorrelation),
            bias_correction=np.float64(corrects_bias(spec)),
            steepness=None if section.steepness is None else np.float64(section.steepness),
            source=section.recruitment,
            surveyed=surveyed_deviation(spec),
        )

    def with_steepness(self, curve: StockRecruit) -> StockRecruit:
        """The curve of the reference points, with any `projection.steepness`."""
        return curve if self.steepness is None else curve.with_steepness(self.steepness)

    def annual(self, values: Values, history: History, biology: BiologyAtAge) -> AnnualRecruitment:
        """By later year, before the deviations."""
        if self.source == "recruits":  # the resampled deviations are then the log recruits themselves
            unit = jnp.ones(1)
            return AnnualRecruitment(StockRecruit.constant(unit), 0 * unit)
        unfished = per_recruit(history.dynamics.with_share(biology.recruit_share), biology.rates)
        annual = self.expectation.annual(
            values, history.recruits, unfished.spawning_biomass(biology.fecundity)
        )
        if self.resampled is not None or self.steepness is None:
            return annual
        return dataclasses.replace(annual, curve=annual.curve.with_steepness(self.steepness))

    def deviations(self, model: Assessment, values: Values, history: History) -> RecruitmentDeviations:
        """Their autocorrelation continues from the model's last year."""
        past: Array
        if self.source == "recruits":
            past = jnp.log(history.stock.years.recruits)
        else:
            past = history.recruits.deviations[:-1]
        first_year = self._first_year(values, history)
        correlation = (
            values["recruitment.autocorrelation"] if self.autocorrelation is None else self.autocorrelation
        )
        if self.resampled is None:
            fitted_sd = values["recruitment.sd"]
            sd = fitted_sd if self.sd is None else self.sd
            last_deviate = past[-1] / fitted_sd + model.recruitment.last_bias * fitted_sd / 2
            mean = -(sd**2) / 2 * self.bias_correction
            return RecruitmentDeviations(last_deviate, correlation, mean, sd, None, first_year)
        pool = jnp.sort(past[self.resampled])
        last_deviate = jnp.clip((past[-1] - pool.mean()) / (pool.std() + 1e-12), -3, 3)
        zero = jnp.zeros(())
        return RecruitmentDeviations(last_deviate, correlation, zero, zero, pool, first_year)

    def _first_year(self, values: Values, history: History) -> tuple[Array, Array] | None:
        if self.surveyed is None:
            return None
        name, position = self.surveyed
        deviate = values[name][position] / values["recruitment.sd"]
        if self.source == "recruits":
            return deviate, jnp.log(history.observed.years.recruits[-1])
        return deviate, history.recruits.deviations[-1]


def recruitment_summary(
    model: Assessment,
    history: History,
    spawning_biomass: Array,
    annual: AnnualRecruitment,
    deviations: RecruitmentDeviations,
) -> dict[str, Array]:
    """The `sd` of future log recruits, their `level` by later year, and the `residuals` of past recruits.

    Those are each year's log recruits less the median that the projection's last row gives their spawners.
    """
    level = annual.curve.unfished_recruits
    last = jax.tree.map(lambda by_year: by_year[-1], annual)
    parents = jnp.append(jnp.full(model.first_age, history.initial_spawning_biomass), spawning_biomass)
    expected = last.curve.recruits(parents[: len(spawning_biomass)])
    mean_recruits = history.end.recruitment.mean_recruits
    if annual.from_mean is not None and mean_recruits is not None:
        level = jnp.where(annual.from_mean, mean_recruits, level)
        expected = jnp.where(last.from_mean, mean_recruits, expected)
    if deviations.pool is None:
        mean = deviations.mean
        sd = deviations.sd
    else:
        mean = deviations.pool.mean()
        sd = deviations.pool.std()
        level *= jnp.exp(deviations.pool).mean()
    return {
        "sd": jnp.asarray(sd),
        "autocorrelation": jnp.asarray(deviations.autocorrelation),
        "level": level * jnp.exp(annual.log_factor),
        "residuals": jnp.log(history.stock.years.recruits / expected) - last.log_factor - mean,
    }


def corrects_bias(spec: Spec) -> bool:
    """Whether the curve is the mean of future recruits, and not their median."""
    given = spec.settings.projection.bias_correction
    return spec.settings.recruitment.bias_correction is not None if given is None else given


def resampled_years(spec: Spec) -> range:
    """Those that the user chooses, or else the model's years that have main deviations."""
    first = spec.years[0]
    last = spec.years[-1]
    if period := spec.settings.projection.recruitment_years:
        return period.years(first, last)
    if recruits_walk(spec.settings):
        return recent_years(spec.settings, spec.years)
    main = spec.settings.recruitment.eras(spec.years, 0)["deviations"]
    return range(max(main.start, first), min(main.stop, last + 1)) or spec.years
