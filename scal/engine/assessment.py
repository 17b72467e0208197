"""The age- and sex-structured model as a pure function of named parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, static
from scal.engine.catchability import catchability_terms, with_catchability_priors
from scal.engine.catches import Catches
from scal.engine.deviations import DeviationPrior, variation_priors, variation_terms
from scal.engine.references import References
from scal.observation.compositions import CountedCompositions, LogisticCompositions
from scal.observation.group import Comparison, Group
from scal.observation.indices import Indices
from scal.observation.measurements import Measurements
from scal.observation.sampling import CurveNumbers, Population
from scal.observation.sex_ratio import ProportionsFemale
from scal.population.biology import Biology
from scal.population.fishing import FisherySelectivity, taken
from scal.population.gear import Curves, Gear, stacked
from scal.population.growth import Growth
from scal.population.recruitment import Recruitment, RecruitmentSeries
from scal.population.step import Dynamics, Forcing, State
from scal.spec.layouts import COMPOSITIONS
from scal.spec.model import Spec
from scal.spec.series import Series
from scal.values import Values

_SOFT_CATCH_SD = 0.3


def _group(first: Series) -> Callable[[Spec, CurveNumbers, Sequence[Series]], Group]:
    if first.table in COMPOSITIONS:
        return (
            LogisticCompositions.of if first.likelihood == "multivariate_logistic" else CountedCompositions.of
        )
    if first.table == "indices":
        return Indices.of
    return ProportionsFemale.of if first.table == "proportion_female" else Measurements.of


def grouped_series(spec: Spec) -> list[list[Series]]:
    """The series of each group. Those of weight 0 stand apart, so that the gradient does not pay for them."""
    groups: dict[tuple[str, str, bool], list[Series]] = {}
    for series in spec.series:
        groups.setdefault((series.table, series.likelihood, series.weight > 0), []).append(series)
    return list(groups.values())


@pytree
class History:
    """The stock through the model's years, at given parameter values."""

    stock: Population
    dynamics: Dynamics
    recruits: RecruitmentSeries
    harvest: FisherySelectivity  # [year, fishery, sex, age]
    initial_spawning_biomass: Array
    initial_catch: Array  # [fishery]
    end: State

    @property
    def catch(self) -> Array:
        """What was taken, by [year, fishery]."""
        return taken(self.stock.years.f, self.stock.exposed, self.harvest.landed)


@pytree
class Assessment:
    """Static fields are the model's structure. Models that share it share their compiled programs."""

    biology: Biology
    gears: tuple[Gear | Curves, ...]
    curve: Array  # [year, fleet]
    recruitment: Recruitment
    recruit_share: Array  # [sex]
    spawning_time: Array | None
    catches: Catches
    references: References
    groups: tuple[Group, ...]
    variation_priors: dict[str, DeviationPrior]  # by series of deviations
    fitted: tuple[bool, ...] = static()  # by group
    first_age: int = static()
    starts_depleted: bool = static()

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool = False) -> Assessment:
        """A posterior needs the whole bias correction, where an optimum may have a part of it."""
        settings, series = spec.settings, grouped_series(spec)
        gears: list[Gear] = []
        curves = {}
        for name in settings.fleets:
            gear, numbers = Gear.of(spec, name)
            curves[name] = sum(len(earlier.limits) for earlier in gears) + numbers
            gears.append(gear)
        fraction = settings.stock.female_fraction
        return cls(
            biology=Biology.of(spec),
            gears=tuple(gears),
            curve=np.stack(list(curves.values()), axis=1),
            recruitment=Recruitment.of(spec, for_sampling),
            recruit_share=np.array([fraction, 1 - fraction] if len(settings.sexes) == 2 else [1.0]),
            spawning_time=np.float64(settings.spawning.timing) if settings.spawning.timing else None,
            catches=Catches.of(spec, curves),
            references=References.of(spec),
            groups=tuple(
                with_catchability_priors(_group(own[0])(spec, curves, own), own, spec) for own in series
            ),
            variation_priors=variation_priors(spec),
            fitted=tuple(own[0].weight > 0 for own in series),
            first_age=spec.ages[0],
            starts_depleted=getattr(settings.recruitment, "initial_recruits", None) == "equilibrium",
        )

    def given(self, fixed: Values) -> Assessment:
        """With the parts that depend on `fixed` parameters alone worked out, once, outside the gradient."""
        biology = self.biology.given(fixed)
        if isinstance(biology.growth, Growth):
            return self
        sizes = biology.growth[len(biology.growth) // 2]
        gears = tuple(
            gear.curves(fixed, sizes)
            if isinstance(gear, Gear) and all(name in fixed for name in gear.parameter_names)
            else gear
            for gear in self.gears
        )
        return dataclasses.replace(self, biology=biology, gears=gears)

    def history(self, values: Values, f: Array | None = None) -> History:
        """Driven by the catches, or by `f` [year, fishery]."""
        life, catches = self.biology.biology(values), self.catches
        curves = stacked(
            [g if isinstance(g, Curves) else g.curves(values, life.mid_year) for g in self.gears]
        )
        harvest = catches.tally(life).harvest(curves.fates(catches.by_length))
        m = life.natural_mortality
        dynamics = Dynamics(m, self.recruit_share, catches.equation, self.spawning_time, self.first_age)
        recruits = self.recruitment.recruits(values, dynamics.balance(0.0).spawning_biomass(life.fecundity))

        initial_f = values.stack([f"fleets.{name}.initial_f" for name in catches.names])
        first = jax.tree.map(lambda part: part[0], harvest)
        balance = dynamics.balance(first.mortality(initial_f))
        start, level = dynamics.initial_state(recruits, balance, life.fecundity[0], self.starts_depleted)

        births, fecundity = jax.tree.map(lambda part: part[:-1], (recruits.births, life.fecundity))
        end, years = jax.lax.scan(
            dynamics.step, start, Forcing(births, fecundity, harvest, catches.observed, f)
        )
        exposed = years.numbers * catches.equation.exposure(m, years.z)
        return History(
            stock=Population(life, curves, years, exposed, recruits.unfished.unfished_spawning_biomass),
            dynamics=dynamics,
            recruits=recruits,
            harvest=harvest,
            initial_spawning_biomass=level * balance.spawning_biomass(life.fecundity[0]),
            initial_catch=level * taken(initial_f, balance.exposed, first.landed),
            end=end,
        )

    def comparisons(self, values: Values, history: History) -> list[Comparison]:
        return [group.compare(values, history.stock) for group in self.groups]

    def softened(self) -> Assessment:
        """The penalty on catch that is not taken is a cliff where F meets its limit."""
        sd = jnp.maximum(self.catches.log_sd, _SOFT_CATCH_SD)
        return dataclasses.replace(self, catches=dataclasses.replace(self.catches, log_sd=sd))

    def log_abundance(self, values: Values) -> dict[str, Array]:
        years = self.history(values).stock.years
        cohorts = jnp.log(jnp.append(years.numbers[0].sum(axis=0)[:0:-1], years.recruits))
        return self.recruitment.by_series(values, cohorts)

    def terms(self, values: Values) -> dict[str, Array]:
        """The weighted negative log densities that add up to the objective, but for the priors (SL.39)."""
        history = self.history(values)
        stock = history.stock
        terms: dict[str, Array] = {}
        comparisons = self.comparisons(values, history)  # the compiler drops those that no term uses
        for group, fitted, comparison in zip(self.groups, self.fitted, comparisons, strict=True):
            if fitted:
                terms |= dict(
                    zip(
                        group.members.names,
                        group.members.weight * comparison.negative_log_likelihood,
                        strict=True,
                    )
                )
        terms |= catchability_terms(comparisons)
        terms |= variation_terms(self.variation_priors, values, self.recruitment.constants)
        terms |= self.recruitment.terms(values, history.recruits, stock.biology.natural_mortality)
        return terms | self.catches.terms(stock.years.shortfall, history.catch, history.initial_catch)
