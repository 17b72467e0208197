"""Priors on the logs of conditional catchabilities.

An "integrated" catchability is integrated out against its prior, so that the other parameters have the
posterior that they would have if it were a parameter. Under "median" and "mean" it is a point estimate, and
the prior's density is taken there, as in Stock Synthesis.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.inference.priors import Priors
from scal.observation.group import LOG_TWO_PI, MIN_SD, TINY, Comparison
from scal.observation.indices import Indices
from scal.spec.model import Spec
from scal.spec.prior import ObjectiveSettings, Prior
from scal.spec.series import Series
from scal.spec.series_checks import has_conditional_sd

CONDITIONAL_SD = "log_catchability_sd"
"""The name of the SD that a log catchability with a prior has when all parameters are known."""
_DEGREES_OF_FREEDOM_IF_SD_KNOWN = 1e12  # Student's t is then the normal
G = TypeVar("G")

# The tanh-sinh rule on (0, 1). Its nodes crowd at the ends, where it resolves a peak of any width.
_STEPS = np.linspace(-3, 3, 97)
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = (_STEPS[1] - _STEPS[0]) * np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1]


@pytree
class _IntegratedPrior:
    """The prior of one series' log catchability."""

    density: Priors
    centre: Array
    sd: Array
    support: Array  # [2]
    reach: Array
    """The distance over which the density falls to nothing."""
    number: int = static()
    """Of the series in its group."""
    has_known_sd: bool = static()
    is_density_of_log: bool = static()

    @classmethod
    def of(cls, number: int, index: Series, objective: ObjectiveSettings) -> _IntegratedPrior:
        prior: Prior = index.options.log_catchability_prior
        extent = prior.family.extent(prior, objective.prior_weight)
        return cls(
            density=Priors.families([(0, prior)], objective)[0],
            centre=np.array(extent.centre, float),
            sd=np.array(extent.sd, float),
            support=np.array(prior.support),
            reach=np.array(extent.reach, float),
            number=number,
            has_known_sd=not has_conditional_sd(index),
            is_density_of_log=prior.is_density_of_log,
        )

    def integrated(
        self, estimate: Array, precision: Array, degrees_of_freedom: Scalar, weight: Array
    ) -> tuple[Array, Array, Array]:
        """The negative log of the integral of prior times likelihood, and the mean and variance of log q.

        The likelihood is 1 at `estimate`, and has the shape of Student's t to the power `weight`.
        """
        log_q, widths = jax.lax.stop_gradient(self._quadrature(estimate, weight * precision))
        negative_log = self.density.weight * (self.density.kernels(log_q) + self.density.constant)
        if self.is_density_of_log:
            negative_log += jnp.log(log_q)
        t_squared = precision * (log_q - estimate) ** 2
        negative_log += weight * (degrees_of_freedom + 1) / 2 * jnp.log1p(t_squared / degrees_of_freedom)
        least = jax.lax.stop_gradient(jnp.min(negative_log))
        mass = widths * jnp.exp(least - negative_log)
        total = jnp.sum(mass)
        mean = mass @ log_q / total
        return least - jnp.log(total), mean, mass @ (log_q - mean) ** 2 / total

    def _quadrature(self, estimate: Array, precision: Array) -> tuple[Array, Array]:
        """Nodes and weights, in pieces that end at the peaks of likelihood, prior and their product."""
        variance = 1 / (precision + self.sd**-2)
        peak = jnp.clip(variance * (precision * estimate + self.centre / self.sd**2), *self.support)
        ends = [
            jnp.minimum(estimate, self.centre) - self.reach,
            jnp.maximum(estimate, self.centre) + self.reach,
            estimate,
            self.centre,
            *(peak + sds * jnp.sqrt(variance) for sds in (-6, 0, 6)),
        ]
        cuts = jnp.sort(jnp.clip(jnp.stack(ends), *self.support))
        lengths = jnp.diff(cuts)[:, None]
        return (cuts[:-1, None] + lengths * _NODES).ravel(), (lengths * _WEIGHTS).ravel()


@pytree
class _Priors:
    """Those of one group of indices."""

    on_estimates: tuple[Priors, ...]
    integrated: tuple[_IntegratedPrior, ...]

    def applied(self, group: Indices, flat: Comparison) -> Comparison:
        log_q = jnp.log(flat.estimates["catchability"])
        penalty = sum((family.negative_log_density(log_q) for family in self.on_estimates), jnp.zeros(()))
        if not self.integrated:
            return dataclasses.replace(flat, prior_penalty=penalty)
        series = group.series
        count = series.total(group.used)
        error = flat.residual * flat.sd
        if group.shares_one_scale:
            offset, precision, degrees_of_freedom = _under_one_scale(group, error)
            estimate = log_q + offset
            weight: Array = jnp.ones_like(count)
        else:
            estimate = log_q
            weight = series.weight
            degrees_of_freedom = jnp.maximum(count - 1, 1)
            precision = series.total(group.used / flat.sd**2) + TINY

        shift = jnp.zeros_like(log_q)  # of log q, from its estimate to its mean under the prior
        sd_factor = jnp.ones_like(log_q)
        conditional_sd = jnp.full_like(log_q, jnp.nan)
        for prior in self.integrated:
            at = prior.number
            nu = _DEGREES_OF_FREEDOM_IF_SD_KNOWN if prior.has_known_sd else degrees_of_freedom[at]
            marginal, mean, variance = prior.integrated(estimate[at], precision[at], nu, weight[at])
            # The series' likelihood already holds the integral under a flat prior.
            penalty += marginal - (count[at] > 0) * weight[at] * (jnp.log(precision[at]) - LOG_TWO_PI) / 2
            shift = shift.at[at].set(mean - log_q[at])
            conditional_sd = conditional_sd.at[at].set(jnp.sqrt(variance))
            if not (group.shares_one_scale or prior.has_known_sd):  # errors about the shifted q are larger
                added_squares = precision[at] * ((mean - estimate[at]) ** 2 + variance)
                sd_factor = sd_factor.at[at].set(jnp.sqrt((nu + added_squares) / (nu + 1)))

        error = error - series.per_sample(shift)
        sd = flat.sd * series.per_sample(sd_factor)
        return Comparison(
            negative_log_likelihood=flat.negative_log_likelihood,
            by_sample=group.used * series.normal_negative_log_likelihood(error**2, 1.0, sd),
            expected=flat.expected * jnp.exp(series.per_sample(shift)),
            residual=error / sd,
            sd=sd,
            estimates={
                "catchability": jnp.exp(log_q + shift),
                "sd": flat.estimates["sd"] * sd_factor,
                CONDITIONAL_SD: conditional_sd,
            },
            prior_penalty=penalty,
        )


def _under_one_scale(group: Indices, error: Array) -> tuple[Array, Array, Array]:
    """By series under ASPIC's losses: the mean error, and its precision and degrees of freedom.

    The mean serves under absolute values too, since the median has no smooth derivative.
    """
    series = group.series
    count = series.total(group.used)
    mean = group.is_integrated * series.total(group.used * error) / jnp.maximum(count, 1)
    squares = series.weight @ series.total(group.used * (error - series.per_sample(mean)) ** 2)
    degrees_of_freedom = jnp.maximum(jnp.sum(count) - group.is_integrated @ (count > 0), 1)
    precision = series.weight * count / (squares / degrees_of_freedom + MIN_SD**2) + TINY
    return mean, precision, jnp.full_like(count, degrees_of_freedom)


def with_catchability_priors(group: G, series: Sequence[Series], spec: Spec) -> G:
    """The group of these series, with any priors that they state."""
    objective = spec.settings.objective
    on_estimates = []
    integrated = []
    for number, index in enumerate(series):
        prior = getattr(index.options, "log_catchability_prior", None)
        if prior is None or index.withheld.all():
            continue
        if index.options.conditional == "integrated" and objective.prior_weight:
            integrated.append(_IntegratedPrior.of(number, index, objective))
        else:
            on_estimates.append((number, prior))
    if isinstance(group, Indices) and (on_estimates or integrated):
        priors = _Priors(Priors.families(on_estimates, objective), tuple(integrated))
        return dataclasses.replace(group, priors=priors)
    return group


def catchability_terms(comparisons: Sequence[Comparison]) -> dict[str, Array]:
    terms = [comparison.prior_penalty for comparison in comparisons if comparison.prior_penalty is not None]
    return {"catchability_priors": sum(terms[1:], terms[0])} if terms else {}


def conditional_sd_positions(names: Sequence[str]) -> dict[int, int]:
    """Among the names of derived values: by the position of a catchability, that of its conditional SD."""
    return {
        names.index(name.removesuffix(CONDITIONAL_SD) + "catchability"): position
        for position, name in enumerate(names)
        if name.startswith("index.") and name.endswith(f".{CONDITIONAL_SD}")
    }
