"""Log deviations of recruits by cohort, their bias correction, and their density.

The model file's eras and bias ramp become arrays by cohort here. The rest of the engine sees only those.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.spec.model import Spec
from scal.spec.parameter import Deviations
from scal.values import Values

_BY_AGE = "recruitment.initial_deviations"
"""The one series that runs from the youngest cohort to the oldest."""


@pytree
class CohortDeviations:
    """Cohorts run from the first year's oldest fish to the last year with a deviation."""

    bias: Array  # [cohort], the share of sd**2 / 2 that is taken off
    relative_sd: Array | None  # [cohort], where the SDs differ
    log_relative_sd: dict[str, Array]
    """By series, the sum of its logs that the density counts."""
    log_sd_counts: dict[str, Array]  # by series, how many times its density counts the log of the SD
    follows: Array | None
    """Under autocorrelation, by cohort: 1 where its density is conditional on the cohort before."""
    from_unfished: Array | None
    """By cohort: whether its parameter is a deviation from the unfished recruits, and not from the curve."""
    lags_parameter: Array | None
    """By cohort: whether the next cohort's density is conditional on its parameter, and not its residual."""
    starts: tuple[tuple[str, int], ...] = static()
    """Each series of deviations, and its first cohort."""
    has_constants: bool = static()

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool) -> CohortDeviations:
        section = spec.settings.recruitment
        forecast_years = spec.settings.stock.forecast_years
        oldest = spec.years[0] - len(spec.ages) + 1
        cohorts = np.arange(oldest, spec.years[-1] + max(forecast_years, 1) + 1)
        eras = spec.settings.recruit_eras(spec.years, forecast_years)
        if eras and section.initial_deviations:
            eras["initial_deviations"] = range(oldest, spec.years[1])
        series: dict[str, Deviations] = {key: getattr(section, key) for key in eras}
        is_estimated = np.isin(cohorts, [year for key in eras if series[key].estimate for year in eras[key]])
        is_random = np.isin(cohorts, [year for key in eras if series[key].random for year in eras[key]])

        bias = np.zeros(len(cohorts))
        if spec.settings.process_error:
            bias += section.bias_correction is not None
        elif section.bias_correction:
            stated = section.bias_correction.by_cohort(cohorts, is_estimated, spec.years[-1])
            is_full = for_sampling and section.bias_correction.full_in_sampling
            bias = np.where(is_estimated if is_full else is_random, 1.0, stated)

        is_counted = cohorts <= spec.peeled_after

        def log_sd_count(key: str) -> float:
            """Under a bias correction, the log of the SD counts once for each whole correction made."""
            if spec.settings.objective.constants == "none" and not series[key].random:
                return 0.0
            count = 0.0
            if series[key].random or not section.bias_correction:
                count += np.sum(is_counted & np.isin(cohorts, eras[key]))
            if key == "deviations":
                count += bias[is_counted & ~is_random].sum()
            return count

        has_deviation = np.isin(cohorts, [year for era in eras.values() for year in era])
        follows = has_deviation & np.append(False, has_deviation[:-1]) & is_counted
        last_main = eras["deviations"][-1] if eras else spec.years[-1]
        is_late = cohorts > last_main
        relative_sd = section.relative_sd(cohorts)
        logs = np.log(relative_sd) * is_counted * (spec.settings.objective.constants != "none")
        return cls(
            bias=bias,
            relative_sd=relative_sd if section.sd_multipliers else None,
            log_relative_sd={
                f"recruitment.{key}": np.array(logs[np.isin(cohorts, era)].sum())
                for key, era in eras.items()
                if section.sd_multipliers
            },
            lags_parameter=cohorts == last_main if section.late_follows == "parameter" else None,
            follows=1.0 * follows if section.autocorrelation and eras else None,
            from_unfished=has_deviation & ~is_late & is_counted
            if section.deviations_from == "unfished"
            else None,
            log_sd_counts={f"recruitment.{key}": np.array(log_sd_count(key), float) for key in eras},
            starts=tuple((f"recruitment.{key}", era[0] - oldest) for key, era in eras.items()),
            has_constants=spec.settings.objective.constants == "all",
        )

    def by_cohort(self, values: Mapping[str, Array]) -> Array:
        count = len(self.bias)
        deviations = jnp.zeros(count)
        for name, start in self.starts:
            series = values[name][::-1] if name == _BY_AGE else values[name]
            deviations += jnp.pad(series, (start, count - start - len(series)))
        return deviations

    def correction(self, values: Values) -> Array:
        """What is taken off each cohort's log recruits (Methot and Taylor 2011)."""
        bias = self.bias if self.relative_sd is None else self.bias * self.relative_sd**2
        return bias * values["recruitment.sd"] ** 2 / 2

    def by_series(self, values: Mapping[str, Array], by_cohort: Array) -> dict[str, Array]:
        """The elements that belong to each series. Beyond the end of `by_cohort` they are the deviations."""
        series = {}
        for name, start in self.starts:
            elements = by_cohort[start : start + len(values[name])]
            if name == _BY_AGE:
                series[name] = elements[::-1]
            else:
                series[name] = jnp.append(elements, values[name][len(elements) :])
        return series

    def terms(self, values: Values, residuals: Mapping[str, Array]) -> dict[str, Array]:
        """Each series' negative log density. `residuals` are the deviations from the curve and centres."""
        sd = values["recruitment.sd"]
        log_variance: Mapping[str, Array] = {}
        if self.relative_sd is not None:
            residuals = self.by_series(residuals, self.by_cohort(residuals) / self.relative_sd)
        if self.follows is not None:
            by_cohort = self.by_cohort(residuals)
            correlation = self.follows * values["recruitment.autocorrelation"]
            before = by_cohort
            if self.lags_parameter is not None:
                before = jnp.where(self.lags_parameter, self.by_cohort(values), by_cohort)
            steps = (by_cohort - correlation * jnp.roll(before, 1)) / jnp.sqrt(1 - correlation**2)
            log_variance = self.by_series(residuals, jnp.log1p(-(correlation**2)))
            residuals = self.by_series(residuals, steps)
        terms = {}
        for name, _ in self.starts:
            errors = residuals[name]
            terms[name] = errors @ errors / (2 * sd**2) + self.log_sd_counts[name] * jnp.log(sd)
            if name in self.log_relative_sd:
                terms[name] += self.log_relative_sd[name]
            if self.has_constants:
                terms[name] += len(errors) * math.log(2 * math.pi) / 2
            if self.has_constants and log_variance:
                terms[name] += log_variance[name].sum() / 2
        return terms
