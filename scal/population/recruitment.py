"""Recruitment through time: its curve, regime and deviations in each year."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.population.late_expectation import LateExpectation
from scal.population.part_trials import require_unfished_equilibrium
from scal.population.recruitment_deviations import CohortDeviations
from scal.population.stock_recruit import StockRecruit
from scal.population.variation import Varying, states, varies
from scal.spec.model import Spec
from scal.spec.stock_recruit import Equation
from scal.values import Values

_INITIAL_REGIME = "recruitment.initial_regime"
_LATE_SERIES = ("recruitment.late_deviations", "recruitment.forecast_deviations")


@pytree
class RecruitmentState:
    """What later recruits depend on."""

    past_spawning_biomass: Array  # [first age], oldest first: the parents of recruits still to come
    mean_recruits: Array | None
    """Running mean of recruits, used by `late_expectation`."""


@pytree
class AnnualRecruitment:
    """What one year's recruits are, apart from the spawners. Each field may have a leading [year]."""

    curve: StockRecruit
    log_factor: Array
    weight_in_mean: Array | None = None
    from_mean: Array | None = None
    """Whether the mean of earlier recruits stands in for the curve."""
    share: Array | None = None
    """In place of `Dynamics.recruit_share`, where that varies by year."""

    @classmethod
    def expected(
        cls, curve: StockRecruit, regime: Array, late: LateExpectation | None, unfished_recruits: Array
    ) -> AnnualRecruitment:
        """By [year], without deviations."""
        if late is None:
            return cls(curve, regime)
        curve = late.curve(curve, unfished_recruits)
        return cls(curve, late.log_factor(regime), late.weight_in_mean, late.from_mean)

    def with_deviations(self, deviations: Array) -> AnnualRecruitment:
        return dataclasses.replace(self, log_factor=self.log_factor + deviations)

    def with_share(self, share: Array) -> AnnualRecruitment:
        """From `BiologyAtAge.recruit_share`."""
        return self if len(share) == 1 else dataclasses.replace(self, share=share)

    def recruits(self, state: RecruitmentState, spawning_biomass: Array) -> Array:
        expected = self.curve.recruits(spawning_biomass)
        if self.from_mean is not None and state.mean_recruits is not None:
            expected = jnp.where(self.from_mean, state.mean_recruits, expected)
        return self.curve.limited(expected * jnp.exp(self.log_factor), spawning_biomass)

    def next_state(
        self, state: RecruitmentState, spawning_biomass: Array, recruits: Array
    ) -> RecruitmentState:
        parents = state.past_spawning_biomass
        if self.curve.depends_on_spawners:
            parents = jnp.append(parents, spawning_biomass)[1:]
        if state.mean_recruits is None or self.weight_in_mean is None:
            return RecruitmentState(parents, None)
        return RecruitmentState(parents, state.mean_recruits + self.weight_in_mean * recruits)


@pytree
class RecruitmentSeries:
    """Recruitment at given parameter values."""

    unfished: StockRecruit
    """With the parameters' base values and the biology of `recruitment.unfished_biology`."""
    initial: StockRecruit
    """With the values of the year before the first in their place."""
    last: StockRecruit
    """With the last year's values in their place."""
    usual: StockRecruit
    """By the model's years, as if there were no late expectation."""
    annual: AnnualRecruitment  # [year], to the one after the model's last
    deviations: Array  # [year], from the curve, less their bias correction
    stated_deviations: Array  # [year], the parameters
    regime: Array  # [year]
    initial_regime: Array
    initial_log_factors: Array  # [age], 0 for the first


@pytree
class Recruitment:
    parameters: dict[
        str, Varying
    ]  # as in `varying_names`, from the year before the first to that after the last
    biology_years: Array
    """The positions of the years whose unfished spawners per recruit scale the curve, in order of use."""
    biology_year: Array  # [year], into those
    deviations: CohortDeviations
    late: LateExpectation | None
    added_spawners: Array | None
    weights: dict[str, Array]  # by term
    penalties: dict[str, Array]  # those of `sum_weight` and `late_independent_weight` that are in use
    log_recruit_weights: Array | None  # [year]
    centres: dict[str, Array]  # by series: the means of their density, which are 0 except in a bootstrap
    equation: Equation = static()
    age_count: int = static()
    regime_varies: bool = static()
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool) -> Recruitment:
        require_unfished_equilibrium(spec)
        section = spec.settings.recruitment
        years = range(spec.years[0], spec.years[-1] + 2)
        from_year_before = range(years[0] - 1, years.stop)
        names = varying_names(spec)
        curve_states = np.hstack(
            [states(spec, names[key], from_year_before, hold=False) for key in names if key != "regime"]
        )
        curve_changes = np.any(curve_states[1:] != curve_states[:-1], axis=1)
        deviations = CohortDeviations.of(spec, for_sampling)
        weights: dict[str, Array] = {
            name: np.array(getattr(section, name.removeprefix("recruitment.")).weight, float)
            for name, _ in deviations.starts
        }
        regime_varies = "regime" in names and varies(spec, names["regime"])
        if regime_varies and section.initial_regime_weight:
            weights[_INITIAL_REGIME] = np.array(section.initial_regime_weight, float)
        added_spawners = getattr(section, "added_spawners", 0.0)
        latest_change = np.maximum.accumulate(np.where(curve_changes, np.arange(len(years)), 0))
        biology_years, biology_year = np.unique(latest_change, return_inverse=True)
        is_counted = np.array(spec.years) <= spec.peeled_after
        if section.unfished_biology == "last_year":
            biology_years, biology_year = np.flatnonzero(is_counted)[-1:], 0 * biology_year
        return cls(
            log_recruit_weights=section.log_recruits_weight * is_counted
            if section.log_recruits_weight
            else None,
            parameters={key: Varying.of(spec, name, from_year_before) for key, name in names.items()},
            biology_years=biology_years,
            biology_year=biology_year,
            deviations=deviations,
            late=LateExpectation.of(spec, years),
            added_spawners=np.array(added_spawners, float) if added_spawners else None,
            weights=weights,
            penalties={
                key: np.array(getattr(section, key), float)
                for key in ("sum_weight", "late_independent_weight")
                if getattr(section, key)
            },
            centres={entry.name: np.zeros(len(entry.values)) for entry in spec.entries if entry.multiplies},
            equation=section.equation,
            age_count=len(spec.ages),
            regime_varies=regime_varies,
            constants=spec.settings.objective.constants,
        )

    @property
    def bias(self) -> Array:
        """By cohort, the share of the bias correction that is made."""
        return self.deviations.bias

    @property
    def last_bias(self) -> Array:
        """That of the model's last year."""
        return self.bias[self.age_count + len(self.biology_year) - 3]

    def recruits(self, values: Values, unfished_per_recruit: Array) -> RecruitmentSeries:
        """From the unfished spawning output per recruit in each of `biology_years`."""
        count = len(self.biology_year)  # the model's years and the one after
        base = {key: values[parameter.name] for key, parameter in self.parameters.items()}
        # By year, from the one before the first.
        yearly = {
            key: jnp.broadcast_to(parameter.at(values), count + 1)
            for key, parameter in self.parameters.items()
        }
        regime = yearly.get("regime", jnp.zeros(count + 1))

        def curve_in(years: int | slice, per_recruit: Array) -> StockRecruit:
            return self._curve({key: by_year[years] for key, by_year in yearly.items()}, per_recruit)

        curves = curve_in(slice(1, None), rows(unfished_per_recruit, self.biology_year))
        expected = AnnualRecruitment.expected(curves, regime[1:], self.late, base["unfished"])

        by_cohort = self.deviations.by_cohort(values)
        correction = self.deviations.correction(values)
        older = slice(0, self.age_count - 1)  # the cohorts that the first year's older fish belong to
        recruited = slice(older.stop, older.stop + count)
        yearly_correction = (
            self.late.correction(correction[recruited]) if self.late else correction[recruited]
        )
        deviations = by_cohort[recruited] - yearly_correction
        annual = expected.with_deviations(deviations)
        if (from_unfished := self.deviations.from_unfished) is not None:
            annual = _from_unfished(annual, from_unfished[recruited], by_cohort[recruited])
            correction = jnp.where(from_unfished, 0.0, correction)

        return RecruitmentSeries(
            unfished=self._curve(base, unfished_per_recruit[0]),
            initial=curve_in(0, unfished_per_recruit[0]),
            last=curve_in(-2, unfished_per_recruit[0]),
            usual=jax.tree.map(lambda by_year: by_year[:-1], curves),
            annual=annual,
            stated_deviations=by_cohort[recruited],
            deviations=deviations,
            regime=regime[1:-1],
            initial_regime=regime[0] if self.regime_varies else jnp.zeros(()),
            initial_log_factors=jnp.pad((by_cohort - correction)[older][::-1], (1, 0)),
        )

    def of_states(
        self, values: Values, series: RecruitmentSeries, parents: Array, recruits: Array
    ) -> RecruitmentSeries:
        """With the deviations from the curve of recruits that are states. Both arrays are by year."""
        residuals = jnp.log(recruits / series.usual.recruits(parents)) - series.regime
        deviations = jnp.append(residuals, series.deviations[-1])
        correction = self.deviations.correction(values)[-1]
        return dataclasses.replace(series, deviations=deviations, stated_deviations=deviations + correction)

    def realised(self, series: RecruitmentSeries, parents: Array, recruits: Array) -> RecruitmentSeries:
        """With the deviations from the curve, where the parameters are not those. Both arrays are by year."""
        if self.deviations.from_unfished is None:
            return series
        from_unfished = self.deviations.from_unfished[self.age_count - 1 :][: len(recruits)]
        residuals = jnp.log(recruits / series.usual.recruits(parents)) - series.regime
        deviations = jnp.where(from_unfished, residuals, series.deviations[:-1])
        return dataclasses.replace(series, deviations=jnp.append(deviations, series.deviations[-1]))

    def residuals(self, values: Values, series: RecruitmentSeries) -> dict[str, Array]:
        """By series: the deviations from the curve, to which the density applies."""
        deviations = self.deviations
        if deviations.from_unfished is None:
            return {name: values[name] for name, _ in deviations.starts}
        recruited = slice(self.age_count - 1, self.age_count - 1 + len(series.deviations))
        stated = jnp.asarray(deviations.by_cohort(values))
        realised = stated.at[recruited].set(series.deviations + deviations.correction(values)[recruited])
        return deviations.by_series(values, jnp.where(deviations.from_unfished, realised, stated))

    def _curve(self, parameters: Mapping[str, Array], unfished_per_recruit: Array) -> StockRecruit:
        level = parameters["unfished"]
        added = (
            None if self.added_spawners is None else jnp.broadcast_to(self.added_spawners, jnp.shape(level))
        )
        return StockRecruit(level, unfished_per_recruit, of_curve(parameters), self.equation, added)

    def by_series(self, values: Values, by_cohort: Array) -> dict[str, Array]:
        return self.deviations.by_series(values, by_cohort)

    def terms(
        self, values: Values, recruits: RecruitmentSeries, natural_mortality: Array
    ) -> dict[str, Array]:
        residuals = {
            name: series - self.centres[name] for name, series in self.residuals(values, recruits).items()
        }
        terms = self.deviations.terms(values, residuals)
        if _INITIAL_REGIME in self.weights:
            terms[_INITIAL_REGIME] = initial_regime_penalty(
                recruits.initial_regime, values["recruitment.sd"], natural_mortality[0]
            )
        terms = {name: weight * terms[name] for name, weight in self.weights.items()}
        if "sum_weight" in self.penalties:
            total = sum(series.sum() for name, series in residuals.items() if name not in _LATE_SERIES)
            terms["recruitment.sum_of_deviations"] = self.penalties["sum_weight"] * jnp.square(total)
        if "late_independent_weight" in self.penalties and (late := _LATE_SERIES[0]) in residuals:
            standardised = residuals[late] / values["recruitment.sd"]
            terms[late] += self.penalties["late_independent_weight"] * jnp.sum(standardised**2) / 2
        return terms

    def log_recruit_terms(self, recruits: Array) -> dict[str, Array]:
        """From the recruits by year. This term makes the density that of the recruits, and not their logs."""
        if self.log_recruit_weights is None:
            return {}
        return {"recruitment.log_recruits": self.log_recruit_weights @ jnp.log(recruits)}


def _from_unfished(annual: AnnualRecruitment, years: Array, deviations: Array) -> AnnualRecruitment:
    """In these years, recruits are the unfished recruits times the deviation alone."""
    is_constant = years if annual.curve.is_constant is None else years | annual.curve.is_constant
    return dataclasses.replace(
        annual,
        curve=dataclasses.replace(annual.curve, is_constant=is_constant),
        log_factor=jnp.where(years, deviations, annual.log_factor),
    )


def initial_regime_penalty(regime: Array, sd: Array, natural_mortality: Array) -> Array:
    """Normal, with recruitment's SD over the mean age of the stock. That comes from M at the middle age."""
    mean_age = 1 / natural_mortality[(len(natural_mortality) - 1) // 2] - 0.5
    return (regime * mean_age / sd) ** 2 / 2


def varying_names(spec: Spec) -> dict[str, str]:
    """Of the parameters that may change in time, by key. That of the level is "unfished" in every form."""
    section = spec.settings.recruitment
    keys = [*section.curve_parameters, "regime"] if section.regime else section.curve_parameters
    return {"unfished": section.level} | {key: f"recruitment.{key}" for key in keys}


def of_curve(parameters: Mapping[str, Array]) -> dict[str, Array]:
    """Those that shape the curve, among values by the keys of `varying_names`."""
    return {key: value for key, value in parameters.items() if key not in ("unfished", "regime")}
