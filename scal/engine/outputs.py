"""Everything that is derived from the parameters, beside the objective."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from scal.arrays import Array, pytree, rows
from scal.engine.assessment import Assessment, History
from scal.observation.group import Comparison, Group
from scal.population.fishing import taken
from scal.population.sizes import AgeLengthFactor
from scal.population.step import Forcing
from scal.values import Values

AXES = {
    "numbers": ("year", "sex", "age"),
    "total_mortality": ("year", "sex", "age"),
    "mean_length": ("sex", "age"),
    "age_length_key": ("sex", "age", "length"),
    "natural_mortality": ("sex", "age"),
    "weight": ("year", "sex", "age"),
    "fecundity": ("year", "sex", "age"),
    "maturity": ("sex", "age"),
    "selectivity_at_age": ("year", "fleet", "sex", "age"),
    "retained_at_age": ("year", "fleet", "sex", "age"),
    "selectivity_at_length": ("year", "fleet", "sex", "length"),
    "retention_at_length": ("year", "fleet", "sex", "length"),
    "catch": ("year", "fishery"),
    "catch_taken": ("year", "fishery"),
    "shortfall": ("year", "fishery"),
    "equilibrium_f": ("step",),
    "equilibrium_yield": ("step",),
    "equilibrium_spawning_biomass": ("step",),
    "equilibrium_biomass": ("step",),
}


@pytree
class Outputs:
    series: dict[str, Array]  # each [year]
    quantities: dict[str, Array]
    arrays: dict[str, Array]  # with the axes above
    comparisons: list[Comparison]  # by group
    losses: dict[str, Array] | None = None
    """Sums of squares or absolute values, which are reported in place of the objective's term `loss`."""
    per_loss: Array | None = None
    """The slope of that term in their total."""


def outputs(model: Any, values: Values) -> Outputs:
    if not isinstance(model, Assessment):
        return model.outputs(values)
    history = model.history(values)
    comparisons = model.comparisons(values, history)
    stock, unfished, references = history.stock, history.recruits.unfished, model.references
    series = yearly(model, history)
    equilibrium = references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
    quantities, curve = references.points(equilibrium, stock)
    per_recruit = history.dynamics.balance(0.0).alive * stock.biology.stock_weight[0]
    quantities |= {
        "final_spawning_biomass": series["spawning_biomass"][-1],
        "final_depletion": series["depletion"][-1],
        "initial_spawning_biomass": history.initial_spawning_biomass,
        "unfished_spawning_biomass": stock.unfished_spawning_biomass,
        "unfished_biomass": unfished.unfished_recruits * jnp.sum(per_recruit),
        "unfished_recruits": unfished.unfished_recruits,
    }
    if model.spawning_time is None:  # else it depends on a catch that is not known yet
        births, fecundity, harvest = jax.tree.map(
            lambda part: part[-1], (history.recruits.births, stock.biology.fecundity, history.harvest)
        )
        nothing = jnp.zeros(len(model.catches.names))
        _, year = history.dynamics.step(history.end, Forcing(births, fecundity, harvest, nothing, nothing))
        quantities["next_spawning_biomass"] = year.spawning_biomass
    quantities |= nuisance_estimates(model.groups, comparisons)
    return Outputs(series, quantities, _arrays(model, history) | curve, comparisons)


def nuisance_estimates(groups: Sequence[Group], comparisons: Sequence[Comparison]) -> dict[str, Array]:
    return {
        f"{name}.{kind}": value
        for group, comparison in zip(groups, comparisons, strict=True)
        for kind, estimates in comparison.estimates.items()
        for name, value in zip(group.members.names, estimates, strict=True)
    }


def yearly(model: Assessment, history: History) -> dict[str, Array]:
    stock, catches, dynamics, measure = (
        history.stock,
        model.catches,
        history.dynamics,
        model.references.measure,
    )
    life, years, m = stock.biology, stock.years, stock.biology.natural_mortality
    tally, fates = catches.tally(life), stock.curves.fates(catches.by_length)

    def biomass_met(part: AgeLengthFactor | None) -> Array:
        return taken(years.f, stock.exposed, tally.biomass(part)) if part else jnp.zeros_like(years.f)

    landings, discards, dead_discards = map(biomass_met, (fates.landed, fates.released, fates.released_dead))
    weight, fecundity = life.stock_weight[:-1], life.fecundity[:-1]
    legal_weight, sizes = weight, life.steps[0]
    if stock.curves.legal.length is not None:  # a fish is legal if some fishery may land it
        legal = AgeLengthFactor(length=jnp.max(rows(stock.curves.legal.length, catches.curve), axis=1))
        legal_weight = (
            sizes.at_age(legal * sizes.weight) if life.fleet_weight is None else sizes.at_age(legal) * weight
        )
    legal_biomass = jnp.sum(years.numbers * legal_weight, axis=(1, 2))
    dead = (
        (landings + dead_discards).sum(axis=1),
        taken(years.f, stock.exposed, history.harvest.dead).sum(axis=1),
    )
    fished = dynamics.balance(history.harvest.mortality(years.f)).spawning_biomass(fecundity)
    series = {
        "spawning_biomass": years.spawning_biomass,
        "depletion": years.spawning_biomass / stock.unfished_spawning_biomass,
        "legal_biomass": legal_biomass,
        "total_biomass": jnp.sum(years.numbers * weight, axis=(1, 2)),
        "summary_biomass": jnp.sum(years.numbers * weight * measure.summary, axis=(1, 2)),
        "recruits": years.recruits,
        "fishing_mortality": jnp.max(years.z - m, axis=(1, 2)),
        "reference_f": measure.of(years.numbers, m, years.z, years.f, weight, dead),
        "spr": fished / dynamics.balance(0.0).spawning_biomass(fecundity),
        "exploitation_rate": landings.sum(axis=1) / legal_biomass,
        "landings": landings.sum(axis=1),
        "discards": discards.sum(axis=1),
        "dead_discards": dead_discards.sum(axis=1),
    }
    for number, name in enumerate(catches.names):
        series |= {f"fishing_mortality.{name}": years.f[:, number], f"discards.{name}": discards[:, number]}
    return series


def _arrays(model: Assessment, history: History) -> dict[str, Array]:
    stock, curves = history.stock, history.stock.curves
    life, first_day, shape = stock.biology, stock.biology.steps[0], stock.biology.natural_mortality.shape

    def by_year(factor: Array | None, points: int) -> Array:
        every = jnp.broadcast_to(1.0 if factor is None else factor, (curves.count, shape[0], points))
        return rows(every, model.curve)

    bins = len(first_day.midpoints)
    return {
        "numbers": stock.years.numbers,
        "total_mortality": stock.years.z,
        "natural_mortality": life.natural_mortality,
        "mean_length": first_day.mean_length,
        "age_length_key": first_day.key,
        "weight": life.stock_weight[:-1],
        "maturity": life.maturity,
        "fecundity": life.fecundity[:-1],
        "selectivity_at_age": by_year(life.mid_year.at_age(curves.selectivity), shape[1]),
        "retained_at_age": by_year(life.mid_year.at_age(curves.sampled("retained")), shape[1]),
        "selectivity_at_length": by_year(curves.selectivity.length, bins),
        "retention_at_length": by_year(curves.retention.length, bins),
        "catch": model.catches.observed,
        "catch_taken": history.catch,
        "shortfall": stock.years.shortfall.by_fishery,
    }
