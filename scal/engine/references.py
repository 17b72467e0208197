"""Reference points: the equilibrium under the biology, selectivity and allocation of chosen years."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, static
from scal.engine.averages import given_seasons, recent, regime_of, seasonal_shares, year_weights
from scal.engine.bycatch import Bycatch
from scal.engine.catches import Catches
from scal.observation.sampling import Population
from scal.population.equilibrium import Equilibrium, HeldFishing
from scal.population.f_measure import FMeasure
from scal.population.per_recruit import per_recruit
from scal.population.recruitment import RecruitmentSeries
from scal.population.step import Dynamics
from scal.spec.advice import UnfishedFromRecruits, yearly_totals
from scal.spec.model import Spec

_GREATEST_F = 10.0
_CURVE_POINTS = 61


def _under(f: Array, per_fish: Array) -> Array:
    """By [season, cell, age]: the sum over fisheries at their F by [season, fishery]."""
    return jnp.einsum("tg,tgsa->tsa", f, per_fish)


@pytree
class _FromRecruits:
    cohorts: Array  # weights, from the first year's oldest fish to the last year's recruits
    age: Array
    spawners_per_recruit: Scalar

    @classmethod
    def of(cls, spec: Spec, section: UnfishedFromRecruits) -> _FromRecruits:
        cohorts = range(spec.years[0] - len(spec.ages) + 1, spec.years.stop)
        inside = np.isin(cohorts, section.years(spec.years[0], spec.years[-1]))
        output = section.spawners_per_recruit * (
            1.0 if spec.settings.spawning.unit else spec.settings.units.to_biomass
        )
        return cls(inside / inside.sum(), np.array(section.age - spec.ages[0], np.int32), np.float64(output))

    def spawning_biomass(self, stock: Population, equilibrium: Equilibrium) -> Array:
        """Each year class is taken to the age, forward or back, under natural mortality alone."""
        by_area = stock.dynamics.cells.by_area
        alive, first_year = (
            by_area(fish).sum(axis=0) for fish in (equilibrium.unfished().alive, stock.years.numbers[0])
        )
        survival = alive[:, self.age, None] / jnp.where(alive > 0, alive, 1.0)
        older = jnp.sum(first_year * survival, axis=0)[:0:-1]
        at_age = jnp.append(older, stock.years.recruits * jnp.sum(alive[:, self.age]))
        return self.spawners_per_recruit * self.cohorts @ at_age


@pytree
class References:
    biology: Array  # [year], weights that sum to 1
    selectivity: Array  # [year]
    allocation: Array | None  # [year]; None for the last year with a catch
    regime: Array | None  # [year]
    from_recruits: _FromRecruits | None
    distribution: Array | None  # [year]; None for the biology's
    relative_f: Array | None  # [fishery]
    given_seasons: Array  # [season, fishery], of `relative_f`
    bycatch: Bycatch | None
    targets: dict[str, Scalar]
    measure: FMeasure
    max_f: Array
    areas: tuple[str, ...] = static()
    msy_proxy: str | None = static()
    yield_of: str = static()
    curve_biology: str = static()
    target_biology: str = static()

    @classmethod
    def of(cls, spec: Spec) -> References:
        settings = spec.settings
        ages = np.array(spec.ages)
        points = settings.reference_points
        fishing = settings.fishing
        first, last = points.f_ages or (ages[0], ages[-1])
        targets = {name: getattr(points, name) for name in ("spr_target", "biomass_target", "msy_limit")}
        shares = yearly_totals(points.relative_f or {})
        return cls(
            biology=year_weights(spec, points.biology),
            selectivity=year_weights(spec, points.selectivity),
            allocation=year_weights(spec, points.allocation) if points.allocation else None,
            regime=year_weights(spec, points.regime) if points.regime else None,
            from_recruits=_FromRecruits.of(spec, points.unfished) if points.unfished else None,
            relative_f=np.array([shares.get(name, 0.0) for name in settings.fisheries]) if shares else None,
            given_seasons=given_seasons(spec, points.relative_f),
            distribution=year_weights(spec, points.distribution) if points.distribution else None,
            areas=tuple(settings.areas or ()),
            bycatch=Bycatch.of(spec),
            targets={name: np.float64(target) for name, target in targets.items() if target},
            measure=FMeasure(
                1.0 * (ages >= (settings.stock.summary_age or 0)),
                1.0 * ((ages >= first) & (ages <= last)),
                points.f,
            ),
            max_f=np.array(fishing.limit if fishing.method == "pope" else _GREATEST_F),
            msy_proxy=points.msy_proxy,
            yield_of=points.yield_of,
            curve_biology=points.curve_biology,
            target_biology=points.target_biology,
        )

    def equilibrium(
        self, stock: Population, dynamics: Dynamics, recruits: RecruitmentSeries, catches: Catches
    ) -> Equilibrium:
        """With the last year's recruitment parameters and no regime, unless a regime's years are chosen."""
        biology = stock.biology.averaged(self.biology).with_distribution(stock.biology, self.distribution)
        dynamics = dynamics.with_share(biology.recruit_share[0])
        rates = biology.rates_in(0)
        fecundity = biology.fecundity[0]
        curve = recruits.last
        if self.regime is not None:
            mean_curve, log_regime = regime_of(recruits, self.regime)
            level = mean_curve.unfished_recruits * jnp.exp(log_regime)
            curve = dataclasses.replace(
                mean_curve, unfished_recruits=level, unfished_per_recruit=curve.unfished_per_recruit
            )
        if self.curve_biology == "reference":
            unfished = per_recruit(dynamics, rates).spawning_biomass(fecundity)
            curve = dataclasses.replace(curve, unfished_per_recruit=unfished)
        per_fish = catches.per_fish_by_year(biology, 1)
        disposition = catches.mean_disposition(stock.curves, self.selectivity)
        pattern = self.pattern(stock.years.seasons.f, np.array(dynamics.schedule.durations))
        dead = per_fish.numbers(disposition.landed, disposition.released_dead)[0]
        landed_weight = per_fish.biomass(disposition.landed)[0]
        dead_weight = per_fish.biomass(disposition.landed, disposition.released_dead)[0]
        held = None
        if self.bycatch is not None:
            f = self.bycatch.is_held_at_equilibrium * self.bycatch.held_f(stock.years.seasons.f)
            yields = landed_weight if self.yield_of == "landings" else dead_weight
            uncounted = jnp.stack([_under(~self.bycatch.in_yield * part, yields) for part in (pattern, f)])
            held = HeldFishing(
                _under(f, dead), _under(f, landed_weight), _under(f, dead_weight), f.sum(), uncounted
            )
        return Equilibrium(
            dynamics=dynamics,
            stock_recruit=curve,
            rates=rates,
            areas=self.areas,
            fecundity=fecundity,
            weight=biology.stock_weight[0],
            dead=_under(pattern, dead),
            landed_weight=_under(pattern, landed_weight),
            dead_weight=_under(pattern, dead_weight),
            held=held,
            measure=self.measure,
            max_f=self.max_f,
            yield_of=self.yield_of,
            bisections=50,  # to the last digit, since the delta method differences the result
        )

    def pattern(self, f: Array, durations: Array) -> Array:
        """The shares of the F by [season, fishery], from F by [year, season, fishery]."""
        pattern = recent(f, self.allocation)
        if self.relative_f is not None:
            pattern = self.relative_f * seasonal_shares(f, self.allocation, self.given_seasons, durations)
        is_set = 1.0 if self.bycatch is None else 1.0 * ~self.bycatch.is_held_at_equilibrium
        pattern = is_set * jnp.where(jnp.sum(is_set * pattern) > 0, pattern, durations[:, None])
        return pattern / pattern.sum()

    def unfished_spawning_biomass(self, stock: Population, equilibrium: Equilibrium) -> Array:
        """The spawning biomass of which a target is a share."""
        if self.from_recruits is not None:
            return self.from_recruits.spawning_biomass(stock, equilibrium)
        if self.target_biology == "first_year":
            return stock.unfished_spawning_biomass
        return equilibrium.without_fishing()["spawning_biomass"]

    def target_fs(self, equilibrium: Equilibrium, unfished_spawning_biomass: Array) -> dict[str, Array]:
        """The apical F of MSY, and of the model's own targets."""
        f = {}
        if "spr_target" in self.targets:
            f["spr_target"] = equilibrium.reaching("spr", self.targets["spr_target"])
        if "biomass_target" in self.targets:
            target = self.targets["biomass_target"] * unfished_spawning_biomass
            f["biomass_target"] = equilibrium.reaching("spawning_biomass", target)
        f["msy"] = f[self.msy_proxy] if self.msy_proxy else equilibrium.f_msy()
        if "msy_limit" in self.targets:
            f["msy"] = jnp.fmin(f["msy"], self.targets["msy_limit"] * f["biomass_target"])
        return f

    def points(
        self, equilibrium: Equilibrium, stock: Population
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The points by name, and the yield curve."""
        f = self.target_fs(equilibrium, self.unfished_spawning_biomass(stock, equilibrium))
        unfished = equilibrium.without_fishing()
        top = jnp.minimum(jnp.where(jnp.isnan(f["msy"]), 2.0, 4 * f["msy"]), self.max_f)
        # One pass gives the points and the curve.
        every_f = jnp.append(jnp.stack(list(f.values())), jnp.linspace(0, top, _CURVE_POINTS))
        # An F that is not defined stays out of that pass, where it would make every point's gradient NaN.
        is_defined = ~jnp.isnan(every_f)
        at = jax.vmap(equilibrium.at)(jnp.where(is_defined, every_f, 0.0))
        at = {quantity: jnp.where(is_defined, values, jnp.nan) for quantity, values in at.items()}
        points = {
            f"{quantity}_{point}": at[quantity][number]
            for number, point in enumerate(f)
            for quantity in ("f", "spr", "spawning_biomass", "yield", "landings")
        }
        for area in self.areas:
            in_area = at[f"spawning_biomass.{area}"]
            points |= {f"spawning_biomass_{point}.{area}": in_area[number] for number, point in enumerate(f)}
        points["msy"] = points.pop("yield_msy")
        if "msy_limit" in self.targets:
            points["msy_over_limit"] = f["msy"] / (self.targets["msy_limit"] * f["biomass_target"])
        for quantity in ("spawning_biomass", "biomass", "summary_biomass", "recruits"):
            points[f"reference_unfished_{quantity}"] = unfished[quantity]
        curve = {f"equilibrium_{name}": at[name][len(f) :] for name in ("f", "yield", "spawning_biomass")}
        return points, curve
