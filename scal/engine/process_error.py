"""Numbers at age as states. Each year's are lognormal about what the one step makes of the year before's."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.correlated import correlated, decorrelated, normal_negative_log_density
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.step import Dynamics, Forcing, State, Year
from scal.population.stock_recruit import StockRecruit
from scal.spec.age_groups import group_by_age
from scal.spec.model import Spec
from scal.spec.state_entries import number_names, recruits_walk
from scal.values import Values


@pytree
class ProcessErrors:
    """The errors of the log numbers, about their means."""

    first_year: Array | None  # [state], where that year is about an equilibrium
    recruits: Array  # [year after the first]
    survival: Array  # [year after the first, cell, age above the first]


@pytree
class NumberStates:
    shocks: ProcessErrors | None
    """For a simulation: independent standard normal errors, from which the states follow."""
    centres: ProcessErrors
    """The means of the errors, which are 0 except in a bootstrap."""
    names: tuple[str, ...] = static()
    sd_names: tuple[str, ...] = static()  # by age above the first
    starts_at_equilibrium: bool = static()
    recruits_walk: bool = static()
    corrects_recruits: bool = static()
    corrects_survival: bool = static()
    has_constants: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> NumberStates | None:
        section = spec.settings.process_error
        if section is None:
            return None
        sd_group = group_by_age(section.sd, spec.ages[1:])
        steps = len(spec.years) - 1
        older = (len(spec.settings.sexes), len(spec.ages) - 1)
        first_year = np.zeros(1 + older[0] * older[1]) if section.first_year == "equilibrium" else None
        return cls(
            shocks=None,
            centres=ProcessErrors(first_year, np.zeros(steps), np.zeros((steps, *older))),
            names=number_names(spec.settings),
            sd_names=tuple(f"process_error.sd.{sd_group[age]}" for age in spec.ages[1:]),
            starts_at_equilibrium=section.first_year == "equilibrium",
            recruits_walk=recruits_walk(spec.settings),
            corrects_recruits=spec.settings.recruitment.bias_correction is not None,
            corrects_survival=section.bias_correction,
            has_constants=spec.settings.objective.constants == "all",
        )

    def run(
        self, values: Values, dynamics: Dynamics, start: State, forcing: Forcing
    ) -> tuple[State, Year, ProcessErrors]:
        """As `Dynamics.run`, with the errors. `start` is the initial equilibrium."""
        if self.shocks is not None:
            return self._simulated(values, dynamics, start, forcing, self.errors_from(values, self.shocks))
        states = values.columns(self.names)
        log_recruits = states[:, 0]
        log_older = states[:, 1:].reshape(len(states), dynamics.cells.count, -1)
        recruits = jnp.exp(log_recruits)
        given = dataclasses.replace(
            forcing.recruitment, curve=StockRecruit.constant(recruits), log_factor=jnp.zeros_like(recruits)
        )
        ends, years = dynamics.run_from_each(
            _with_first_age(jnp.exp(log_older)), start, dataclasses.replace(forcing, recruitment=given)
        )
        parents = self.parents(start, years.spawning_biomass)
        if self.recruits_walk:
            expected = log_recruits[:-1] - self._recruit_bias(values)
        else:  # the bias correction is in the expected recruits already
            expected = jnp.log(forcing.recruitment.recruits(start.recruitment, parents[: len(recruits)]))[1:]
        first_year = None
        if self.starts_at_equilibrium:
            first_year = states[0] - self._first_expected(start, forcing, parents[0])
        errors = ProcessErrors(
            first_year,
            log_recruits[1:] - expected,
            log_older[1:] - jnp.log(ends[:-1, :, 1:]) + self.survival_bias(values),
        )
        return State(ends[-1], RecruitmentState(parents[len(recruits) :], None)), years, errors

    def parents(self, start: State, spawning_biomass: Array) -> Array:
        """Those of each year's recruits, and then of those still to come.

        Without an equilibrium before it, the first year's spawners stand for the earlier ones.
        """
        earlier = start.recruitment.past_spawning_biomass
        if not self.starts_at_equilibrium:
            earlier = jnp.broadcast_to(spawning_biomass[0], earlier.shape)
        return jnp.append(earlier, spawning_biomass)

    def _first_expected(self, start: State, forcing: Forcing, parents: Array) -> Array:
        """The log of each state in the initial equilibrium, whose numbers have any bias correction."""
        recruits = _in_first_year(forcing).recruitment.recruits(start.recruitment, parents)
        return jnp.append(jnp.log(recruits), jnp.log(start.numbers[:, 1:]))

    def _recruit_bias(self, values: Values) -> Scalar:
        return values["recruitment.sd"] ** 2 / 2 if self.corrects_recruits else 0.0

    def survival_bias(self, values: Values) -> Scalar:
        """What is taken off the log survivors, by age above the first."""
        return values.stack(self.sd_names) ** 2 / 2 if self.corrects_survival else 0.0

    def independent(self, values: Values, errors: ProcessErrors) -> tuple[ProcessErrors, ProcessErrors]:
        """The standard normal errors behind `errors`, and for each part the log determinant of its scale."""
        recruit_sd = values["recruitment.sd"]
        recruits, of_recruits = decorrelated(
            errors.recruits / recruit_sd, values.get("recruitment.autocorrelation")
        )
        sd = values.stack(self.sd_names)
        years, cells, ages = errors.survival.shape
        survival, of_ages = decorrelated(errors.survival / sd, values.get("process_error.age_correlation"))
        survival, of_years = decorrelated(survival.T, values.get("process_error.year_correlation"))
        first = errors.first_year
        log_scales = ProcessErrors(
            None if first is None else len(first) * jnp.log(recruit_sd),
            of_recruits + years * jnp.log(recruit_sd),
            cells * (years * (of_ages + jnp.log(sd).sum()) + ages * of_years),
        )
        return ProcessErrors(None if first is None else first / recruit_sd, recruits, survival.T), log_scales

    def errors_from(self, values: Values, independent: ProcessErrors) -> ProcessErrors:
        """The inverse of `independent`."""
        recruit_sd = values["recruitment.sd"]
        survival = correlated(independent.survival.T, values.get("process_error.year_correlation")).T
        return ProcessErrors(
            None if independent.first_year is None else recruit_sd * independent.first_year,
            recruit_sd * correlated(independent.recruits, values.get("recruitment.autocorrelation")),
            values.stack(self.sd_names) * correlated(survival, values.get("process_error.age_correlation")),
        )

    def terms(self, values: Values, errors: ProcessErrors) -> dict[str, Array]:
        independent, log_scales = self.independent(values, jax.tree.map(jnp.subtract, errors, self.centres))
        return {
            f"process_error.{part}": normal_negative_log_density(
                shocks, getattr(log_scales, part), self.has_constants
            )
            for part, shocks in vars(independent).items()
            if shocks is not None
        }

    def _simulated(
        self, values: Values, dynamics: Dynamics, start: State, forcing: Forcing, errors: ProcessErrors
    ) -> tuple[State, Year, ProcessErrors]:
        """A year at a time. A first year without errors of its own has the present states."""
        first = values.columns(self.names)[0]
        earlier = start.recruitment.past_spawning_biomass
        if errors.first_year is not None:
            parents = earlier[0] if len(earlier) else jnp.sum(start.numbers * forcing.fecundity[0])
            first = self._first_expected(start, forcing, parents) + errors.first_year
        numbers = _with_first_age(jnp.exp(first[1:]).reshape(dynamics.cells.count, -1))
        annual = forcing.recruitment
        log_factor = jnp.append(0.0, annual.log_factor[1:] + errors.recruits)
        is_first = jnp.arange(len(log_factor)) == 0
        level = jnp.where(is_first, jnp.exp(first[0]), annual.curve.unfished_recruits)
        curve = dataclasses.replace(annual.curve, unfished_recruits=level, is_constant=is_first)
        if self.recruits_walk:
            curve = StockRecruit.constant(jnp.ones_like(log_factor))
            log_factor = jnp.cumsum(jnp.append(first[0], errors.recruits - self._recruit_bias(values)))
        log_survival = jnp.pad(errors.survival - self.survival_bias(values), [(1, 0), (0, 0), (1, 0)])
        forcing = dataclasses.replace(
            forcing,
            recruitment=AnnualRecruitment(curve, log_factor, share=annual.share),
            process_error=jnp.exp(log_survival),
        )
        state = State(numbers, start.recruitment)
        if errors.first_year is None:
            spawners = dynamics.step(state, _in_first_year(forcing))[1].spawning_biomass
            state = State(numbers, RecruitmentState(jnp.broadcast_to(spawners, earlier.shape), None))
        return *dynamics.run(state, forcing), errors


def log_states(years: Year) -> Array:
    """By [year, state], in the order of `NumberStates.names`."""
    older = years.numbers[..., 1:].reshape(len(years.recruits), -1)
    return jnp.log(jnp.column_stack([years.recruits, older]))


def _with_first_age(older: Array) -> Array:
    """The first age is empty until the year's recruits arrive."""
    return jnp.pad(older, [(0, 0)] * (older.ndim - 1) + [(1, 0)])


def _in_first_year(forcing: Forcing) -> Forcing:
    return jax.tree.map(lambda by_year: by_year[0], forcing)
