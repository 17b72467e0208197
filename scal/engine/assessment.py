"""The age- and sex-structured model as a pure function of named parameters."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.ballpark import Ballpark
from scal.engine.catchability import catchability_terms, with_catchability_priors
from scal.engine.catches import Catches
from scal.engine.deviations import DeviationPrior, variation_priors, variation_terms
from scal.engine.draw import DeltaTrajectory
from scal.engine.next_year import with_next_year
from scal.engine.outputs import Outputs, assessment_outputs
from scal.engine.process_error import NumberStates, ProcessErrors
from scal.engine.references import References
from scal.engine.vpa import VirtualPopulation
from scal.observation.ageing import ageing_parameters
from scal.observation.group import Comparison, Group
from scal.observation.groups import group_of, grouped_series
from scal.observation.indices import indexed_deviations
from scal.observation.numbers_at_age import NumbersAtAge
from scal.observation.sampling import Population
from scal.population.biology import Biology, BiologyAtAge, in_years
from scal.population.cells import Cells
from scal.population.fishing import FisherySelectivity, taken
from scal.population.gear import Curves, Gear, fleet_gears, stacked
from scal.population.groups import Groups
from scal.population.growth import Growth
from scal.population.initial import InitialStock
from scal.population.initial_numbers import InitialNumbers
from scal.population.per_recruit import per_recruit
from scal.population.recruitment import Recruitment, RecruitmentSeries
from scal.population.step import Dynamics, Forcing, State
from scal.population.transfers import transfer_steps
from scal.population.variation import Varying
from scal.population.year_steps import Schedule
from scal.spec.age_tables import BEFORE_SPAWNING, recruit_lag
from scal.spec.dates import with_continued_biology
from scal.spec.model import Spec
from scal.spec.next_year import has_next_year
from scal.values import Values

_RELAXED_CATCH_SD = 0.3
_PLUS_GROUP_PASSES = 3


@pytree
class History:
    """The stock through the model's years, at given parameter values."""

    stock: Population
    observed: Population
    """What observations see: `stock`, with the year after the last if a survey needs that."""
    recruits: RecruitmentSeries
    selectivity: FisherySelectivity  # [year, season, fishery, cell, age]
    initial_spawning_biomass: Array
    initial_catch: Array  # [season, fishery]
    end: State
    process_errors: ProcessErrors | None

    @property
    def dynamics(self) -> Dynamics:
        return self.stock.dynamics

    @property
    def catch(self) -> Array:
        return self.stock.catch


@pytree
class Assessment:
    """Static fields are the model's structure. Models that share it share their compiled programs."""

    biology: Biology
    gears: tuple[Gear | Curves, ...]
    curve: Array  # [year, fleet]
    recruitment: Recruitment
    spawning_time: Array | None
    catches: Catches
    initial: InitialStock
    initial_numbers: InitialNumbers | None
    added_constant: Array | None
    states: NumberStates | None
    vpa: VirtualPopulation | None
    ballpark: Ballpark | None
    ageing: dict[str, Varying]
    references: References
    groups: tuple[Group[Population], ...]
    variation_priors: dict[str, DeviationPrior]  # by series of deviations
    last_fished: Array | None
    """Where a survey follows the last catch: the position of that catch's year, or of a peel's last."""
    fitted: tuple[bool, ...] = static()  # by group
    indexed_deviations: tuple[str, ...] = static()
    biological_groups: Groups = static()
    schedule: Schedule = static()
    followed_years: int | None = static()
    has_tags: bool = static()
    first_age: int = static()
    """The years from spawning to recruitment."""

    @classmethod
    def of(cls, spec: Spec, for_sampling: bool = False) -> Assessment:
        """A posterior needs the whole bias correction, where an optimum may have a part of it."""
        settings = spec.settings
        grouped = grouped_series(spec)
        if has_next_year(spec):
            gears, observed_curves = fleet_gears(spec, range(spec.years[0], spec.years.stop + 1), "continued")
            last_fished = np.array(min(spec.years[-1], spec.peeled_after) - spec.years[0], np.int32)
        else:
            gears, observed_curves = fleet_gears(spec, spec.years)
            last_fished = None
        curve_numbers = {fleet: numbers[: len(spec.years)] for fleet, numbers in observed_curves.items()}
        calendar = settings.calendar
        timing = calendar.gone(settings.spawning.timing)
        groups = Groups.of(settings)
        oldest = settings.stock.equilibrium_age
        lag = recruit_lag(settings, spec.tables)
        catches = Catches.of(spec, curve_numbers)
        return cls(
            biology=Biology.of(with_continued_biology(spec) if has_next_year(spec) else spec),
            gears=tuple(gears.values()),
            curve=np.stack(list(curve_numbers.values()), axis=1),
            recruitment=Recruitment.of(spec, for_sampling),
            ballpark=Ballpark.of(spec),
            ageing=ageing_parameters(spec),
            spawning_time=np.array(timing) if timing else None,
            catches=dataclasses.replace(catches, exact=None) if settings.vpa else catches,
            references=References.of(spec),
            groups=tuple(
                with_catchability_priors(group_of(spec, observed_curves, series), series, spec)
                for series in grouped
            ),
            variation_priors=variation_priors(spec),
            last_fished=last_fished,
            fitted=tuple(series[0].weight > 0 for series in grouped),
            indexed_deviations=tuple(indexed_deviations(spec)),
            biological_groups=groups,
            initial=InitialStock.of(spec),
            initial_numbers=InitialNumbers.of(spec),
            added_constant=np.array(constant) if (constant := settings.objective.added_constant) else None,
            states=NumberStates.of(spec),
            vpa=VirtualPopulation.of(spec),
            schedule=Schedule(
                durations=calendar.durations,
                spawning_season=calendar.season_of(settings.spawning.timing),
                spawns_at_start=not timing and BEFORE_SPAWNING not in spec.tables,
                first_age=lag,
                arrivals=groups.arrivals,
                transfers=transfer_steps(spec),
            ),
            followed_years=None if oldest is None else oldest - spec.ages[-1],
            has_tags=settings.tags is not None,
            first_age=lag,
        )

    @property
    def cells(self) -> Cells:
        return self.biological_groups.cells

    def given(self, fixed: Values) -> Assessment:
        """With the parts that depend on `fixed` parameters alone worked out, once, outside the gradient."""
        biology = self.biology.given(fixed)
        if isinstance(biology.growth, Growth):
            return self
        mid_year = biology.growth[self.biological_groups.calendar.step_of(0.5)]
        gears = tuple(
            gear.curves(fixed, mid_year)
            if isinstance(gear, Gear) and all(name in fixed for name in gear.parameter_names)
            else gear
            for gear in self.gears
        )
        return dataclasses.replace(self, biology=biology, gears=gears)

    def with_derived(self, values: Values) -> Values:
        """With what a VPA works out from them, which the gear of its fisheries needs."""
        return values if self.vpa is None else self.vpa.solve(values, self.biology.mortality.at(values))[1]

    def history(self, values: Values, f: Array | None = None) -> History:
        """Driven as the model says, or by `f` [year, season, fishery] alone. A VPA keeps to its catches."""
        if not self.biology.follows_numbers:
            return self._history(values, f, self.biology)

        def older_share(guess: Array, _: None) -> tuple[Array, None]:
            biology = dataclasses.replace(self.biology, older_share=guess)
            by_season = self._history(values, f, biology).stock.years.seasons.numbers
            # With seasons, they are those at the start of the last one of the year before.
            numbers = by_season[:, 0] if by_season.shape[1] == 1 else jnp.roll(by_season[:, -1], 1, axis=0)
            oldest = self.cells.by_area(numbers)[:, 0, :, -2:] + 1e-9  # in the first area
            return oldest[..., 1] / oldest.sum(axis=-1), None

        # The plus group's length depends on the numbers, and they depend a little on that length.
        guess: Array = jnp.full((len(self.curve), self.biological_groups.count), 0.5)
        share, _ = jax.lax.scan(older_share, guess, length=_PLUS_GROUP_PASSES)
        return self._history(values, f, dataclasses.replace(self.biology, older_share=share))

    def _history(self, values: Values, f: Array | None, parameters: Biology) -> History:
        biology = parameters.at(values)
        if self.vpa is not None:
            cohorts, values = self.vpa.solve(values, biology.rates.mortality)
            f = self.vpa.apical_f(cohorts)
        curves = stacked(
            [
                gear if isinstance(gear, Curves) else gear.curves(values, biology.mid_year)
                for gear in self.gears
            ]
        )
        catches = self.catches
        per_fish = catches.per_fish(biology, curves)
        disposition = curves.disposition(catches.by_length)
        selectivity = per_fish.selectivity(disposition)
        first_share = self.initial.recruit_share(values, biology.recruit_share[0])
        dynamics = Dynamics(
            first_share, catches.equation, self.spawning_time, self.cells, self.schedule, self.followed_years
        )
        recruits = self._recruits(values, dynamics, biology)

        initial_f = catches.equilibrium_f(values)
        initial_selectivity = jax.tree.map(lambda by_year: by_year[0], selectivity)
        initial = self.initial.at(
            values, dynamics, biology, recruits, initial_selectivity.mortality(initial_f)
        )

        selectivity = selectivity.reported(catches.multiplier(values))
        rates = biology.in_model_years().rates
        catch, f = catches.catch_and_f(values) if f is None else (None, f)
        annual_recruitment = jax.tree.map(lambda by_year: by_year[:-1], recruits.annual)
        forcing = Forcing(annual_recruitment, biology.fecundity[:-1], rates, selectivity, catch, f)
        if self.initial_numbers is not None:
            initial = self.initial_numbers.start(values, initial, dynamics, forcing)
        start = initial.state
        parents: Array
        if self.vpa is not None:
            end, years, parents = self.vpa.run(cohorts, dynamics, start, forcing)
            process_errors = None
            recruits = self.recruitment.of_states(values, recruits, parents, years.recruits)
            initial = initial._replace(spawning_biomass=years.spawning_biomass[0])
        elif self.states is None:
            end, years = dynamics.run(start, forcing)
            process_errors = None
            parents = jnp.append(start.recruitment.past_spawning_biomass, years.spawning_biomass)
            recruits = self.recruitment.realised(recruits, parents[: len(years.recruits)], years.recruits)
        else:
            end, years, process_errors = self.states.run(values, dynamics, start, forcing)
            parents = self.states.parents(start, years.spawning_biomass)[: len(years.recruits)]
            recruits = self.recruitment.of_states(values, recruits, parents, years.recruits)
        exposed = years.seasons.numbers * catches.equation.exposure(rates.mortality, years.seasons.z)
        if self.vpa is not None:
            exposed = self.vpa.exposed(cohorts, exposed)
        landed = taken(years.seasons.f, exposed, selectivity.landed)
        stock = Population(
            biology=biology,
            curves=curves,
            years=years,
            exposed=exposed,
            catch=landed,
            retained=per_fish.numbers(disposition.landed) if self.has_tags else None,
            dynamics=dynamics,
            unfished_spawning_biomass=recruits.unfished.unfished_spawning_biomass,
            recruitment_deviations=recruits.stated_deviations,
            predation=None if parameters.predation is None else parameters.predation.by_year(values),
            values={name: parameter.at(values) for name, parameter in self.ageing.items()}
            | {name: values[name] for name in self.indexed_deviations},
        )
        observed = stock
        if self.last_fished is not None:
            forcing = Forcing(
                recruits.annual, biology.fecundity, biology.rates, selectivity, f=years.seasons.f
            )
            observed = with_next_year(stock, dynamics, end, forcing, self.last_fished)
        return History(
            stock=stock,
            observed=observed,
            recruits=recruits,
            selectivity=selectivity,
            initial_spawning_biomass=initial.spawning_biomass,
            initial_catch=taken(initial_f, initial.exposed, initial_selectivity.landed),
            end=end,
            process_errors=process_errors,
        )

    def _recruits(self, values: Values, dynamics: Dynamics, biology: BiologyAtAge) -> RecruitmentSeries:
        years = self.recruitment.biology_years
        later_shares = jnp.broadcast_to(
            in_years(biology.recruit_share, years), (len(years), self.cells.count)
        )[1:]
        shares = jnp.concatenate([dynamics.recruit_share[None], later_shares])
        unfished = per_recruit(dynamics.with_share(shares), biology.rates_in(years))
        recruits = self.recruitment.recruits(
            values, unfished.spawning_biomass(rows(biology.fecundity, years))
        )
        return dataclasses.replace(recruits, annual=recruits.annual.with_share(biology.recruit_share))

    def comparisons(self, values: Values, history: History) -> list[Comparison]:
        return [group.compare(values, history.observed) for group in self.groups]

    def delta_trajectory(self, history: History) -> DeltaTrajectory:
        stock = history.stock
        surviving = jnp.sum(history.end.numbers * stock.biology.fecundity[-1])
        return DeltaTrajectory(stock.years.seasons.f, stock.years.spawning_biomass, surviving)

    def outputs(self, values: Values, history: History | None = None) -> Outputs:
        return assessment_outputs(self, values, history or self.history(values))

    def softened(self) -> Assessment:
        """With a relaxed penalty on catch that is not taken, which is very steep where F meets its limit."""
        sd = jnp.maximum(self.catches.log_sd, _RELAXED_CATCH_SD)
        return dataclasses.replace(self, catches=dataclasses.replace(self.catches, log_sd=sd))

    def with_missing_observations(self) -> Assessment | None:
        """The density with those that are random effects, each at its mode. None if there are none."""
        groups = tuple(
            group.with_missing() if isinstance(group, NumbersAtAge) and group.missing is not None else group
            for group in self.groups
        )
        is_same = all(new is old for new, old in zip(groups, self.groups, strict=True))
        return None if is_same else dataclasses.replace(self, groups=groups)

    def log_abundance(self, values: Values) -> dict[str, Array]:
        years = self.history(values).stock.years
        older = years.numbers[0].sum(axis=0)[:0:-1]
        cohorts = jnp.log(
            jnp.append(jnp.where(older > 0, older, 1.0), years.recruits)
        )  # some may not have settled
        return self.recruitment.by_series(values, cohorts)

    def terms(self, values: Values, history: History | None = None) -> dict[str, Array]:
        """The weighted negative log densities that add up to the objective, but for the priors (SL.39)."""
        history = history or self.history(values)
        stock = history.stock
        terms: dict[str, Array] = {}
        comparisons = self.comparisons(values, history)  # the compiler drops those that no term uses
        for group, fitted, comparison in zip(self.groups, self.fitted, comparisons, strict=True):
            if comparison.parts is not None:
                terms |= {f"{group.series.names[0]}.{key}": part for key, part in comparison.parts.items()}
            elif fitted:
                weighted = group.series.weight * comparison.negative_log_likelihood
                terms |= dict(zip(group.series.names, weighted, strict=True))
        terms |= catchability_terms(comparisons)
        terms |= variation_terms(self.variation_priors, values, self.recruitment.constants)
        m = self.biology.mortality.at(values)[: len(self.curve)]  # yearly rates, without predation
        if self.vpa is None:
            terms |= self.recruitment.terms(values, history.recruits, m[-1, 0])
        if self.states is not None and history.process_errors is not None:
            terms |= self.states.terms(values, history.process_errors)
        terms |= self.recruitment.log_recruit_terms(stock.years.recruits)
        if self.initial_numbers is not None:
            terms |= self.initial_numbers.terms(stock.years, history.recruits.deviations)
        if self.added_constant is not None:
            terms["added_constant"] = self.added_constant
        if self.ballpark is not None:
            terms["ballpark_f"] = self.ballpark.penalty(stock)
        return terms | self.catches.terms(
            values, stock.years.seasons.shortfall, history.catch, history.initial_catch
        )
