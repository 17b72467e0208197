"""Dynamic B0: the spawning biomass that each year would have had without any fishing (MacCall et al. 1985).

The stock keeps its biology, its process errors and its recruitment deviations. Those are deviations from the
curve, so more spawners give more recruits.
"""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp

from scal.arrays import Array
from scal.engine.assessment import Assessment, History
from scal.population.recruitment import AnnualRecruitment, RecruitmentState
from scal.population.step import State
from scal.values import Values


def dynamic_b0(model: Assessment, values: Values, history: History) -> Array:
    """By year."""
    stock = history.stock
    start, recruitment = _start_and_recruitment(model, values, history)
    factors = None
    if model.states is not None and history.process_errors is not None:
        log_factors = history.process_errors.survival - model.states.survival_bias(values)
        factors = jnp.exp(jnp.pad(log_factors, [(1, 0), (0, 0), (1, 0)]))
    by_year = (recruitment, stock.biology.fecundity, stock.biology.in_model_years().rates, factors)

    def step(state: State, position: Array) -> tuple[State, Array]:
        annual, fecundity, rates, factor = jax.tree.map(
            lambda array: jnp.asarray(array)[jnp.minimum(position, len(array) - 1)], by_year
        )
        if factor is not None:
            state = dataclasses.replace(state, numbers=factor * state.numbers)
        year = history.dynamics.through_year(
            state, annual, fecundity, rates, lambda season, _: rates.mortality[season]
        )
        assert year.spawners is not None and year.recruits is not None
        spawning_biomass = jnp.sum(year.spawners * fecundity)
        parents = annual.next_state(state.recruitment, spawning_biomass, year.recruits)
        return State(year.numbers, parents, year.unsettled), spawning_biomass

    return jax.lax.scan(step, start, jnp.arange(len(stock.years.recruits)))[1]


def _start_and_recruitment(
    model: Assessment, values: Values, history: History
) -> tuple[State, AnnualRecruitment]:
    """An initial equilibrium loses its fishing. First numbers that are estimated as such stay as they are."""
    years = history.stock.years
    series = history.recruits
    no_fishing = jnp.zeros_like(years.seasons.z[0])
    start = model.initial.at(values, history.dynamics, history.stock.biology, series, no_fishing).state
    if model.states is None and model.vpa is None and model.initial_numbers is None:
        return start, series.annual
    errors = history.process_errors
    if errors is not None and errors.first_year is not None:
        log_factors = jnp.pad(errors.first_year[1:].reshape(len(start.numbers), -1), [(0, 0), (1, 0)])
        start = State(start.numbers * jnp.exp(log_factors), start.recruitment)
        deviations = series.regime + series.deviations[:-1]
    else:
        parents = jnp.pad(years.spawning_biomass, (model.first_age, 0), mode="edge")
        older = jnp.asarray(years.numbers[0]).at[:, 0].set(0.0)
        start = State(older, RecruitmentState(parents[: model.first_age], None), start.unsettled)
        deviations = jnp.log(years.recruits / series.usual.recruits(parents[: len(years.recruits)]))
    start = dataclasses.replace(start, recruitment=dataclasses.replace(start.recruitment, mean_recruits=None))
    return start, AnnualRecruitment(series.usual, deviations, share=series.annual.share)
