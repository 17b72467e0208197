"""Everything that is derived from the parameters, beside the objective."""

from __future__ import annotations

import jax
import jax.numpy as jnp

from scal.arrays import Array, Values, pytree
from scal.engine.assessment import Assessment, History
from scal.observation.group import Comparison
from scal.population.equilibrium import Equilibrium, survivorship
from scal.population.fishing import baranov
from scal.population.schedule import Schedule

AXES = {
    "numbers": ("year", "sex", "age"),
    "total_mortality": ("year", "sex", "age"),
    "mean_length": ("sex", "age"),
    "age_length_key": ("sex", "age", "length"),
    "weight": ("sex", "age"),
    "maturity": ("sex", "age"),
    "selectivity_at_age": ("year", "fleet", "sex", "age"),
    "retained_at_age": ("year", "fleet", "sex", "age"),
    "selectivity_at_length": ("year", "fleet", "length"),
    "catch": ("year", "fishery"),
    "catch_taken": ("year", "fishery"),
    "shortfall": ("year", "fishery"),
    "equilibrium_f": ("step",),
    "equilibrium_yield": ("step",),
    "equilibrium_spawning_biomass": ("step",),
}


@pytree
class Outputs:
    series: dict[str, Array]  # each [year]
    quantities: dict[str, Array]
    arrays: dict[str, Array]  # with the axes above
    comparisons: list[Comparison]  # by group


def outputs(model: Assessment, values: Values) -> Outputs:
    history = model.history(values)
    comparisons = model.comparisons(values, history)
    life, stock_recruit = history.stock.life, history.dynamics.stock_recruit
    series = _series(model, history)
    equilibrium = _equilibrium(model, history)
    f_msy = equilibrium.f_msy()
    # One pass gives the yield curve and, as its last point, MSY.
    f = jnp.append(jnp.linspace(0, 1, 61) * jnp.where(jnp.isnan(f_msy), 2.0, 4 * f_msy), f_msy)
    landed, spawning = jax.vmap(equilibrium.at)(f)
    unfished = stock_recruit.unfished_recruits * survivorship(life, 0.0)
    quantities = {
        "final_spawning_biomass": series["spawning_biomass"][-1],
        "final_depletion": series["depletion"][-1],
        "unfished_spawning_biomass": stock_recruit.unfished_spawning_biomass,
        "unfished_biomass": jnp.sum(unfished * life.sizes.at_age(life.weight)),
        "unfished_recruits": stock_recruit.unfished_recruits,
        "msy": landed[-1],
        "f_msy": f_msy,
        "spawning_biomass_msy": spawning[-1],
    }
    for group, comparison in zip(model.groups, comparisons, strict=True):
        for kind, estimates in comparison.estimates.items():
            quantities |= {
                f"{name}.{kind}": value for name, value in zip(group.members.names, estimates, strict=True)
            }
    curve = {
        "equilibrium_f": f[:-1],
        "equilibrium_yield": landed[:-1],
        "equilibrium_spawning_biomass": spawning[:-1],
    }
    return Outputs(series, quantities, _arrays(model, history) | curve, comparisons)


def _series(model: Assessment, history: History) -> dict[str, Array]:
    stock, f = history.stock, history.years.f
    life, curves, at_age = stock.life, stock.curves, stock.life.sizes.at_age

    def biomass_met(per_fish: Array) -> Array:
        return baranov(f, stock.numbers, stock.z, model.by_fishery(per_fish))

    landed = at_age(curves.sampled("retained") * life.weight)
    released = at_age(curves.sampled("whole") * life.weight) - landed
    landings, discards = biomass_met(landed), biomass_met(released)
    # A fish is legal if some fishery may land it.
    legal = Schedule(length=jnp.max(model.by_fishery(curves.legal.length), axis=1))
    legal_biomass = jnp.sum(stock.numbers * at_age(legal * life.weight), axis=(1, 2))
    spawning_biomass = history.dynamics.spawning_biomass(stock.numbers)
    series = {
        "spawning_biomass": spawning_biomass,
        "depletion": spawning_biomass / history.dynamics.stock_recruit.unfished_spawning_biomass,
        "legal_biomass": legal_biomass,
        "total_biomass": jnp.sum(stock.numbers * at_age(life.weight), axis=(1, 2)),
        "recruits": jnp.sum(stock.numbers[:, :, 0], axis=1),
        "fishing_mortality": jnp.max(history.harvest.mortality(f), axis=(1, 2)),
        "exploitation_rate": landings.sum(axis=1) / legal_biomass,
        "landings": landings.sum(axis=1),
        "discards": discards.sum(axis=1),
        "dead_discards": biomass_met(curves.discard_mortality * released).sum(axis=1),
    }
    for number, name in enumerate(model.fisheries):
        series |= {f"fishing_mortality.{name}": f[:, number], f"discards.{name}": discards[:, number]}
    return series


def _equilibrium(model: Assessment, history: History) -> Equilibrium:
    """With the last year's gear, and the fisheries' F in the proportions of the last year with a catch."""
    stock, f = history.stock, history.years.f
    landed = stock.life.sizes.at_age(stock.curves.sampled("retained") * stock.life.weight)
    latest = f[jnp.argmax((f.sum(axis=1) > 0) * jnp.arange(len(f)))]
    return Equilibrium(
        stock.life,
        history.dynamics.stock_recruit,
        jax.tree.map(lambda part: part[-1], history.harvest),
        model.by_fishery(landed)[-1],
        jnp.where(latest.sum() > 0, latest, 1.0),
    )


def _arrays(model: Assessment, history: History) -> dict[str, Array]:
    stock = history.stock
    life, sizes, selectivity = stock.life, stock.life.sizes, stock.curves.selectivity
    by_length = jnp.ones((1, 1, len(sizes.midpoints))) if selectivity.length is None else selectivity.length
    return {
        "numbers": stock.numbers,
        "total_mortality": stock.z,
        "mean_length": sizes.mean_length,
        "age_length_key": sizes.key,
        "weight": sizes.at_age(life.weight),
        "maturity": sizes.at_age(life.maturity),
        "selectivity_at_age": sizes.at_age(selectivity)[model.curve],
        "retained_at_age": sizes.at_age(stock.curves.sampled("retained"))[model.curve],
        "selectivity_at_length": by_length[:, 0].at[model.curve].get(mode="clip"),
        "catch": model.catch,
        "catch_taken": history.catch,
        "shortfall": history.years.shortfall,
    }
