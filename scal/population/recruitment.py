"""Recruitment through time: its curve in each year, its deviations, and their density."""

from __future__ import annotations

import dataclasses
import math

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.population.stock_recruit import StockRecruit
from scal.population.variation import Varying, states, varies
from scal.spec.model import Spec
from scal.spec.recruitment import BiasCorrection
from scal.values import Values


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

    def recruits(self, state: RecruitmentState, spawning_biomass: Array) -> Array:
        expected = self.curve.recruits(spawning_biomass)
        if self.from_mean is not None and state.mean_recruits is not None:
            expected = jnp.where(self.from_mean, state.mean_recruits, expected)
        return expected * jnp.exp(self.log_factor)

    def next_state(
        self, state: RecruitmentState, spawning_biomass: Array, recruits: Array
    ) -> RecruitmentState:
        parents = state.past_spawning_biomass
        if self.curve.steepness is not None:
            parents = jnp.append(parents, spawning_biomass)[1:]
        if state.mean_recruits is None or self.weight_in_mean is None:
            return RecruitmentState(parents, None)
        return RecruitmentState(parents, state.mean_recruits + self.weight_in_mean * recruits)


@pytree
class RecruitmentSeries:
    """Recruitment at given parameter values."""

    unfished: StockRecruit
    """With the parameters' base values and the first year's biology."""
    last: StockRecruit
    """With the last year's values in their place."""
    annual: AnnualRecruitment  # [year], to the one after the model's last
    deviations: Array  # [year], the part of each log factor that is chance, less its bias correction
    usual: StockRecruit
    """By the model's years, as if there were no late expectation."""
    regime: Array  # [year]
    initial_steepness: Array | None
    initial_level: Array
    initial_regime: Array
    initial_log_factors: Array  # [age], 0 for the first


@pytree
class Recruitment:
    """Cohorts run from the first year's oldest fish to the last year with a deviation."""

    parameters: dict[str, Varying]  # from the year before the first to the year after the last
    biology_year: Array  # [year], whose unfished spawners per recruit scale the curve
    bias: Array  # [cohort]
    late: dict[str, Array] | None  # each [year]
    added_spawners: Array
    weights: dict[str, Array]  # by term
    log_sd_counts: dict[str, Array]  # by series
    centres: dict[str, Array]  # by series: the means of their density, which are 0 except in a bootstrap
    places: tuple[tuple[str, int], ...] = static()
    """Each series of deviations, and its first cohort."""
    age_count: int = static()
    regime_varies: bool = static()
    constants: str = static()

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool) -> Recruitment:
        section, stock = spec.settings.recruitment, spec.settings.stock
        years = range(spec.years[0], spec.years[-1] + 2)
        around = range(years[0] - 1, years.stop)
        cohorts = np.arange(years[0] - len(spec.ages) + 1, spec.years[-1] + max(stock.forecast_years, 1) + 1)
        eras = section.eras(spec.years, stock.forecast_years)
        eras |= {"initial_deviations": range(cohorts[0], years[1])} if section.initial_deviations else {}
        estimated, random = (
            np.isin(
                cohorts, [y for key, era in eras.items() if getattr(getattr(section, key), kind) for y in era]
            )
            for kind in ("estimate", "random")
        )
        bias = np.zeros(len(cohorts))
        if section.bias_correction:
            bias = _bias(section.bias_correction, cohorts, estimated, spec.years[-1])
            bias = np.where(estimated if for_sampling else random, 1.0, bias)
        # Under a bias correction, the log of the SD counts once for each whole correction that is made.
        counted, counts = cohorts <= spec.peeled_after, {}
        for key, era in eras.items():
            is_random = getattr(section, key).random
            count = np.sum(counted & np.isin(cohorts, era)) * (is_random or not section.bias_correction)
            count += (key == "deviations") * bias[counted & ~random].sum()
            counts[f"recruitment.{key}"] = np.float64(
                count * (is_random or spec.settings.objective.constants != "none")
            )

        names = varying_names(spec)
        state = np.hstack(
            [states(spec, n, around, hold=False) for key, n in names.items() if key != "regime"]
        )
        changes = np.any(state[1:] != state[:-1], axis=1)
        regime_varies = "regime" in names and varies(spec, names["regime"])
        weights = {f"recruitment.{key}": np.float64(getattr(section, key).weight) for key in eras}
        if regime_varies and section.initial_regime_weight:
            weights["recruitment.initial_regime"] = np.float64(section.initial_regime_weight)
        return cls(
            parameters={key: Varying.of(spec, name, around) for key, name in names.items()},
            biology_year=np.maximum.accumulate(changes * np.arange(len(years))),
            bias=bias,
            late=late_years(spec, np.array(years)),
            added_spawners=np.float64(getattr(section, "added_spawners", 0.0)),
            weights=weights,
            log_sd_counts=counts,
            centres={entry.name: np.zeros(len(entry.values)) for entry in spec.entries if entry.multiplies},
            places=tuple((f"recruitment.{key}", int(era[0] - cohorts[0])) for key, era in eras.items()),
            age_count=len(spec.ages),
            regime_varies=regime_varies,
            constants=spec.settings.objective.constants,
        )

    @property
    def last_bias(self) -> Array:
        """The share of the bias correction that is made in the model's last year."""
        return self.bias[self.age_count + len(self.biology_year) - 3]

    def recruits(self, values: Values, unfished_per_recruit: Array) -> RecruitmentSeries:
        """From the unfished spawning output per recruit under each year's biology."""
        count, first = len(self.biology_year), self.age_count - 1
        yearly = {key: jnp.broadcast_to(one.at(values), count + 1) for key, one in self.parameters.items()}
        base = {key: values[one.name] for key, one in self.parameters.items()}
        deviations = jnp.zeros(len(self.bias))
        for name, start in self.places:
            series = values[name][::-1] if name == "recruitment.initial_deviations" else values[name]
            deviations += jnp.pad(series, (start, len(self.bias) - start - len(series)))
        correction = self.bias * values["recruitment.sd"] ** 2 / 2

        now = slice(first, first + count)
        regime, level, steepness = (
            yearly.get("regime", jnp.zeros(count + 1)),
            yearly["level"],
            yearly.get("steepness"),
        )
        per_recruit = rows(unfished_per_recruit, self.biology_year)
        added = jnp.full(count, self.added_spawners)
        curve = StockRecruit(level[1:], per_recruit, None if steepness is None else steepness[1:], added)
        annual = with_late_expectation(AnnualRecruitment(curve, regime[1:]), self.late, base["level"])
        bias = (
            correction[now] if annual.from_mean is None else jnp.where(annual.from_mean, 0.0, correction[now])
        )
        return RecruitmentSeries(
            unfished=StockRecruit(base["level"], unfished_per_recruit[0], base.get("steepness"), added[0]),
            last=StockRecruit(
                level[-2], unfished_per_recruit[0], None if steepness is None else steepness[-2], added[0]
            ),
            annual=dataclasses.replace(annual, log_factor=annual.log_factor - bias + deviations[now]),
            deviations=deviations[now] - bias,
            usual=StockRecruit(
                level[1:-1], per_recruit[:-1], None if steepness is None else steepness[1:-1], added[:-1]
            ),
            regime=regime[1:-1],
            initial_steepness=None if steepness is None else steepness[0],
            initial_level=level[0],
            initial_regime=regime[0] if self.regime_varies else jnp.zeros(()),
            initial_log_factors=jnp.pad((deviations - correction)[:first][::-1], (1, 0)),
        )

    def by_series(self, values: Values, by_cohort: Array) -> dict[str, Array]:
        """The elements that belong to each series. Beyond the end of `by_cohort` they are the deviations."""
        found = {}
        for name, start in self.places:
            own = by_cohort[start : start + len(values[name])]
            found[name] = (
                own[::-1]
                if name == "recruitment.initial_deviations"
                else jnp.append(own, values[name][len(own) :])
            )
        return found

    def terms(
        self, values: Values, recruits: RecruitmentSeries, natural_mortality: Array
    ) -> dict[str, Array]:
        sd, found = values["recruitment.sd"], {}
        for name, _ in self.places:
            series = values[name] - self.centres[name]
            found[name] = (
                series @ series / (2 * sd**2)
                + self.log_sd_counts[name] * jnp.log(sd)
                + (self.constants == "all") * len(series) * math.log(2 * math.pi) / 2
            )
        # The initial stock averages over about this many year classes.
        mean_age = 1 / natural_mortality[0, (self.age_count - 1) // 2] - 0.5
        found["recruitment.initial_regime"] = (recruits.initial_regime * mean_age / sd) ** 2 / 2
        return {name: weight * found[name] for name, weight in self.weights.items()}


def varying_names(spec: Spec) -> dict[str, str]:
    """Of the parameters that may change in time, by their role."""
    names = {
        "level": spec.settings.recruitment.level,
        "steepness": "recruitment.steepness",
        "regime": "recruitment.regime",
    }
    return {key: name for key, name in names.items() if name in spec.parameters}


def with_late_expectation(
    annual: AnnualRecruitment, late: dict[str, Array] | None, base_level: Array
) -> AnnualRecruitment:
    """From recruitment by [year] whose log factor is the regime."""
    if late is None:
        return annual
    curve, is_unfished = annual.curve, late["unfished"]
    curve = dataclasses.replace(
        curve,
        unfished_recruits=jnp.where(is_unfished, base_level, curve.unfished_recruits),
        steepness=None if curve.steepness is None else jnp.where(is_unfished, 1.0, curve.steepness),
    )
    regime = jnp.where(is_unfished | late.get("from_mean", False), 0.0, annual.log_factor)
    return AnnualRecruitment(
        curve, regime + late["log_multiplier"], late.get("weight_in_mean"), late.get("from_mean")
    )


def _bias(
    correction: BiasCorrection, cohorts: np.ndarray, estimated: np.ndarray, last_year: int
) -> np.ndarray:
    if correction.values is not None:
        listed = dict(enumerate(correction.values, start=correction.first_year or 0))
        return np.array([listed.get(year, 0.0) for year in cohorts])
    if correction.ramp is None:
        return correction.maximum * estimated
    return correction.maximum * estimated * (cohorts <= last_year) * correction.shares(cohorts)


def late_years(spec: Spec, years: np.ndarray) -> dict[str, Array] | None:
    late = spec.settings.recruitment.late_expectation
    if late is None:
        return None
    is_late = years >= late.first_year
    found = {
        "log_multiplier": is_late * math.log(late.multiplier),
        "unfished": is_late & (late.basis == "unfished"),
    }
    if late.mean_of:
        averaged = np.isin(years, late.mean_of.years(spec.years[0], spec.years[-1]))
        count = max(averaged.sum(), 1)  # the years of a projection hold none of them
        found |= {"weight_in_mean": averaged / count, "from_mean": is_late}
    return found
