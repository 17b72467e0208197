"""Everything that is derived from the parameters, beside the objective."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows
from scal.observation.group import Comparison, Group
from scal.population.biology import BiologyAtAge
from scal.population.f_measure import AnnualFishing
from scal.population.fishing import taken
from scal.population.per_recruit import per_recruit
from scal.population.sizes import AgeLengthFactor
from scal.population.step import Forcing
from scal.values import Values

if TYPE_CHECKING:
    from scal.engine.assessment import Assessment, History

AXES = {
    "numbers": ("year", "sex", "age"),
    "numbers_by_area": ("year", "area", "sex", "age"),
    "numbers_by_season": ("year", "season", "sex", "age"),
    "movement": ("season", "from_area", "to_area", "sex", "age"),
    "total_mortality": ("year", "sex", "age"),
    "process_error": ("year", "sex", "age"),
    "mean_length": ("sex", "age"),
    "mean_length_by_year": ("year", "sex", "age"),
    "age_length_key": ("sex", "age", "length"),
    "natural_mortality": ("sex", "age"),
    "natural_mortality_by_year": ("year", "sex", "age"),
    "weight": ("year", "sex", "age"),
    "fecundity": ("year", "sex", "age"),
    "maturity": ("sex", "age"),
    "maturity_by_year": ("year", "sex", "age"),
    "selectivity_at_age": ("year", "fleet", "sex", "age"),
    "retained_at_age": ("year", "fleet", "sex", "age"),
    "selectivity_at_length": ("year", "fleet", "sex", "length"),
    "retention_at_length": ("year", "fleet", "sex", "length"),
    "catch": ("year", "fishery"),
    "catch_taken": ("year", "fishery"),
    "shortfall": ("year", "fishery"),
    "catch_by_season": ("year", "season", "fishery"),
    "catch_taken_by_season": ("year", "season", "fishery"),
    "f_by_season": ("year", "season", "fishery"),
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


def assessment_outputs(model: Assessment, values: Values, history: History) -> Outputs:
    comparisons = model.comparisons(values, history)
    stock = history.stock
    series = yearly(model, values, history)
    equilibrium = model.references.equilibrium(stock, history.dynamics, history.recruits, model.catches)
    quantities, yield_curve = model.references.points(equilibrium, stock)
    unfished_recruits = history.recruits.unfished.unfished_recruits
    unfished = per_recruit(history.dynamics, stock.biology.rates_in(0))
    quantities |= {
        "final_spawning_biomass": series["spawning_biomass"][-1],
        "final_depletion": series["depletion"][-1],
        "initial_spawning_biomass": history.initial_spawning_biomass,
        "unfished_spawning_biomass": stock.unfished_spawning_biomass,
        "unfished_biomass": unfished_recruits * jnp.sum(unfished.alive * stock.biology.stock_weight[0]),
        "unfished_recruits": unfished_recruits,
    }
    in_areas = model.cells.by_area(unfished.spawners * stock.biology.fecundity[0]).sum(axis=(1, 2))
    for number, area in enumerate(model.references.areas):
        quantities[f"unfished_spawning_biomass.{area}"] = unfished_recruits * in_areas[number]
        quantities[f"final_spawning_biomass.{area}"] = series[f"spawning_biomass.{area}"][-1]
    # Otherwise it depends on a catch or a process error that is not known yet.
    if model.schedule.spawns_at_start and not model.schedule.spawning_season and model.states is None:
        quantities["next_spawning_biomass"] = _next_spawning_biomass(history)
    quantities |= nuisance_estimates(model.groups, comparisons)
    arrays = (
        _population_arrays(model, history) | _biology_arrays(stock.biology) | _gear_arrays(model, history)
    )
    return Outputs(series, quantities, _by_sex(model, history, arrays) | yield_curve, comparisons)


def _next_spawning_biomass(history: History) -> Array:
    biology = history.stock.biology
    no_fishing = jnp.zeros_like(history.stock.years.seasons.f)
    by_year = Forcing(
        history.recruits.annual, biology.fecundity, biology.rates, history.selectivity, f=no_fishing
    )
    _, next_year = history.dynamics.step(history.end, jax.tree.map(lambda array: array[-1], by_year))
    return next_year.spawning_biomass


def nuisance_estimates(groups: Sequence[Group[Any]], comparisons: Sequence[Comparison]) -> dict[str, Array]:
    return {
        f"{name}.{kind}": value
        for group, comparison in zip(groups, comparisons, strict=True)
        for kind, estimates in comparison.estimates.items()
        for name, value in zip(group.series.names, estimates, strict=True)
    }


def yearly(model: Assessment, values: Values, history: History) -> dict[str, Array]:
    stock = history.stock
    years = stock.years
    catches = model.catches
    measure = model.references.measure
    biology = stock.biology.in_model_years()
    seasons = years.seasons
    per_fish = catches.per_fish(stock.biology, stock.curves)
    disposition = stock.curves.disposition(catches.by_length)

    def biomass_of(part: AgeLengthFactor | None) -> Array:
        """By [year, fishery]."""
        if part is None:
            return jnp.zeros_like(years.f)
        return taken(seasons.f, stock.exposed, per_fish.biomass(part)).sum(axis=1)

    landings = biomass_of(disposition.landed)
    discards = biomass_of(disposition.released)
    dead_discards = biomass_of(disposition.released_dead)
    fishing = AnnualFishing(
        history.dynamics,
        seasons.numbers,
        biology.rates.mortality,
        seasons.z,
        seasons.f,
        biology.stock_weight,
        dead_biomass=(landings + dead_discards).sum(axis=1),
        dead_numbers=taken(seasons.f, stock.exposed, history.selectivity.dead).sum(axis=(1, 2)),
    )
    dynamics = history.dynamics.with_share(biology.recruit_share)
    fished = per_recruit(dynamics, biology.rates, history.selectivity.mortality(seasons.f))
    unfished = per_recruit(dynamics, biology.rates)
    legal_biomass = jnp.sum(years.numbers * _legal_weight(model, history, biology), axis=(1, 2))
    series = {
        "spawning_biomass": years.spawning_biomass,
        "depletion": years.spawning_biomass / stock.unfished_spawning_biomass,
        "legal_biomass": legal_biomass,
        "total_biomass": jnp.sum(years.numbers * biology.stock_weight, axis=(1, 2)),
        "summary_biomass": jnp.sum(years.numbers * biology.stock_weight * measure.summary, axis=(1, 2)),
        "recruits": years.recruits,
        "fishing_mortality": fishing.apical_f,
        "reference_f": measure.of(fishing),
        "spr": fished.spawning_biomass(biology.fecundity) / unfished.spawning_biomass(biology.fecundity),
        "exploitation_rate": landings.sum(axis=1) / legal_biomass,
        "landings": landings.sum(axis=1),
        "discards": discards.sum(axis=1),
        "dead_discards": dead_discards.sum(axis=1),
    }
    for number, name in enumerate(catches.names):
        series |= {f"fishing_mortality.{name}": years.f[:, number], f"discards.{name}": discards[:, number]}
    if not model.references.areas:
        return series
    cells = model.cells
    landed = jnp.einsum("ytg,ytgsa->ytsa", seasons.f, per_fish.biomass(disposition.landed)) * stock.exposed
    shares = model.biology.shares.by_area(values)[: len(years.recruits)]
    by_area = {
        "spawning_biomass": years.spawning_by_area,
        "total_biomass": cells.by_area(years.numbers * biology.stock_weight).sum(axis=(2, 3)),
        "summary_biomass": cells.by_area(years.numbers * biology.stock_weight * measure.summary).sum(
            axis=(2, 3)
        ),
        "recruits": years.recruits[:, None] * shares,
        "landings": cells.by_area(landed).sum(axis=(1, 3, 4)),
    }
    areas = list(enumerate(model.references.areas))
    return series | {
        f"{name}.{area}": part[:, n]
        for name, part in by_area.items()
        if part is not None
        for n, area in areas
    }


def _legal_weight(model: Assessment, history: History, biology: BiologyAtAge) -> Array:
    """By [year, cell, age]. A fish is legal if some fishery may land it."""
    by_curve = history.stock.curves.legal.length
    if by_curve is None:
        return biology.stock_weight
    legal = AgeLengthFactor(length=jnp.max(rows(by_curve, model.catches.curve), axis=1))
    first_day = biology.sizes[0]
    if biology.fleet_weight is None:
        return model.cells.from_groups(first_day.at_age(legal * first_day.weight))
    return model.cells.from_groups(first_day.at_age(legal)) * biology.stock_weight


def _by_sex(model: Assessment, history: History, arrays: dict[str, Array]) -> dict[str, Array]:
    """With the mean of each sex's cells or groups: by their numbers, or else by their recruits."""
    cells = model.cells
    if cells.count == cells.sex:
        return arrays
    by_recruits = history.dynamics.recruit_share[:, None] + 1e-100
    by_numbers = history.stock.years.numbers + 1e-100 * by_recruits

    def mean(name: str, by_cell: Array) -> Array:
        axes = AXES[name]
        if "sex" not in axes or name.startswith("numbers"):
            return by_cell
        position = axes.index("sex")
        count = by_cell.shape[position]
        weights = by_numbers if axes[0] == "year" and axes[-1] == "age" else by_recruits
        if count < cells.count:
            weights = cells.by_area(weights).sum(axis=-3)
        if weights.ndim == 2:
            weights = weights.reshape(-1, *[1] * (len(axes) - position - 1))
        elif "fleet" in axes:
            weights = weights[:, None]
        is_of_sex = 1.0 * (cells.along("sex")[:count, None] == np.arange(cells.sex))
        total, weight = (
            jnp.moveaxis(jnp.moveaxis(part, position, -1) @ is_of_sex, -1, position)
            for part in (by_cell * weights, jnp.broadcast_to(weights, by_cell.shape))
        )
        return total / weight

    return {name: mean(name, array) for name, array in arrays.items()}


def _population_arrays(model: Assessment, history: History) -> dict[str, Array]:
    years = history.stock.years
    cells = model.cells
    arrays = {
        "numbers": cells.totals("sex", years.numbers),
        "total_mortality": years.z,
        "catch": model.catches.observed.sum(axis=1),
        "catch_taken": history.catch.sum(axis=1),
        "shortfall": years.seasons.shortfall.by_fishery.max(axis=1),
    }
    if (errors := history.process_errors) is not None:  # of the log numbers; the first year has none
        recruits = jnp.broadcast_to(errors.recruits[:, None, None], (*errors.survival.shape[:2], 1))
        by_age = jnp.concatenate([recruits, errors.survival], axis=2)
        arrays["process_error"] = jnp.pad(by_age, [(1, 0), (0, 0), (0, 0)], constant_values=jnp.nan)
    if cells.area > 1:
        arrays["numbers_by_area"] = dataclasses.replace(cells, area=1).totals(
            "sex", cells.by_area(years.numbers)
        )
    if (movement := history.stock.biology.in_model_years().rates.movement) is not None:
        last_year = movement[-1]
        arrays["movement"] = jnp.broadcast_to(last_year, (*last_year.shape[:3], *history.stock.biology.shape))
    if len(model.schedule.durations) > 1:
        arrays |= {
            "numbers_by_season": cells.totals("sex", years.seasons.numbers),
            "catch_by_season": model.catches.observed,
            "catch_taken_by_season": history.catch,
            "f_by_season": years.seasons.f,
        }
    return arrays


def _biology_arrays(biology: BiologyAtAge) -> dict[str, Array]:
    """An array without years is that of the last year. One that varies is also given by year."""
    biology = biology.in_model_years()
    first_day = biology.sizes[0]
    last_year = first_day.map_years(lambda by_year: by_year[-1])
    arrays = {"weight": biology.stock_weight, "fecundity": biology.fecundity, "age_length_key": last_year.key}
    may_vary = {
        "natural_mortality": biology.natural_mortality,
        "maturity": biology.maturity,
        "mean_length": first_day.mean_length.reshape(-1, *first_day.shape),
    }
    for name, by_year in may_vary.items():
        arrays[name] = by_year[-1]
        if len(by_year) > 1:
            arrays[f"{name}_by_year"] = by_year
    return arrays


def _gear_arrays(model: Assessment, history: History) -> dict[str, Array]:
    curves = history.stock.curves
    sizes = history.stock.biology.mid_year.in_years(curves.year)
    groups, ages = sizes.shape
    bins = len(sizes.midpoints)

    def by_year(by_curve: Array | None, points: int) -> Array:
        every_curve = jnp.broadcast_to(1.0 if by_curve is None else by_curve, (curves.count, groups, points))
        return rows(every_curve, model.curve)

    return {
        "selectivity_at_age": by_year(sizes.at_age(curves.selectivity), ages),
        "retained_at_age": by_year(sizes.at_age(curves.sampled("retained")), ages),
        "selectivity_at_length": by_year(curves.selectivity.length, bins),
        "retention_at_length": by_year(curves.retention.length, bins),
    }
