"""Reference points: the equilibrium under the biology, selectivity and allocation of chosen years."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.catches import Catches
from scal.observation.sampling import Stock
from scal.population.equilibrium import Equilibrium, FMeasure
from scal.population.fishing import Tally
from scal.population.recruitment import Recruits
from scal.population.step import Dynamics
from scal.spec.model import Spec
from scal.spec.periods import Period

_GREATEST_F = 10.0
_CURVE_POINTS = 61


@pytree
class References:
    biology: Array  # [year], weights that sum to 1
    selectivity: Array  # [year]
    allocation: Array | None  # [year]; None for the last year with a catch
    relative_f: Array | None  # [fishery]
    targets: dict[str, Array]
    measure: FMeasure
    most_intense: Array
    msy_proxy: str | None = static()
    yield_of: str = static()
    curve_biology: str = static()
    target_biology: str = static()

    @classmethod
    def of(cls, spec: Spec) -> References:
        settings, ages = spec.settings, np.array(spec.ages)
        points, fishing = settings.reference_points, settings.fishing

        def weights(period: Period | None) -> np.ndarray:
            inside = np.isin(
                spec.years, period.years(spec.years[0], spec.years[-1]) if period else spec.years[-1]
            )
            return inside / inside.sum()

        first, last = points.f_ages or (ages[0], ages[-1])
        targets = {name: getattr(points, name) for name in ("spr_target", "biomass_target", "msy_limit")}
        shares = points.relative_f
        return cls(
            biology=weights(points.biology),
            selectivity=weights(points.selectivity),
            allocation=weights(points.allocation) if points.allocation else None,
            relative_f=np.array([shares.get(name, 0.0) for name in settings.fisheries]) if shares else None,
            targets={name: np.float64(target) for name, target in targets.items() if target},
            measure=FMeasure(
                1.0 * (ages >= (settings.stock.summary_age or 0)),
                1.0 * ((ages >= first) & (ages <= last)),
                points.f,
            ),
            most_intense=np.float64(fishing.limit if fishing.method == "pope" else _GREATEST_F),
            msy_proxy=points.msy_proxy,
            yield_of=points.yield_of,
            curve_biology=points.curve_biology,
            target_biology=points.target_biology,
        )

    def equilibrium(
        self, stock: Stock, dynamics: Dynamics, recruits: Recruits, catches: Catches
    ) -> Equilibrium:
        """With the last year's recruitment parameters, but for its regime."""
        life, f = stock.life, stock.years.f

        def mean(by_year: Array, weights: Array) -> Array:
            return jnp.tensordot(weights, by_year[: len(weights)], axes=1)

        fates = stock.curves.fates(catches.by_length)
        fates = jax.tree.map(lambda by_curve: mean(rows(by_curve, catches.curve), self.selectivity), fates)
        shape = (len(catches.names), *life.natural_mortality.shape)
        weight = jax.tree.map(lambda table: mean(table, self.biology), catches.table_weight(life))
        tally = Tally(life.mid_year, lambda part: jnp.broadcast_to(part, shape), weight, catches.in_numbers)

        if self.relative_f is not None:
            pattern = self.relative_f
        elif self.allocation is not None:
            pattern = self.allocation @ f
        else:
            pattern = f[jnp.argmax((f.sum(axis=1) > 0) * jnp.arange(len(f)))]

        fecundity, curve = mean(life.fecundity, self.biology), recruits.last
        if self.curve_biology == "reference":
            per_recruit = dynamics.balance(0.0).spawning_biomass(fecundity)
            curve = dataclasses.replace(curve, unfished_per_recruit=per_recruit)
        return Equilibrium(
            dynamics=dynamics,
            stock_recruit=curve,
            fecundity=fecundity,
            weight=mean(life.stock_weight, self.biology),
            harvest=tally.harvest(fates),
            landed_weight=tally.biomass(fates.landed),
            dead_weight=tally.biomass(fates.landed, fates.released_dead),
            pattern=jnp.where(pattern.sum() > 0, pattern, 1.0),
            measure=self.measure,
            most_intense=self.most_intense,
            yield_of=self.yield_of,
        )

    def points(
        self, equilibrium: Equilibrium, first_unfished: Array
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The points by name, and the yield curve. `first_unfished` has the first year's biology."""
        unfished, intensities = equilibrium.at(jnp.zeros(())), {}
        if "spr_target" in self.targets:
            intensities["spr_target"] = equilibrium.reaching("spr", self.targets["spr_target"])
        if "biomass_target" in self.targets:
            whole = unfished["spawning_biomass"] if self.target_biology == "reference" else first_unfished
            intensities["biomass_target"] = equilibrium.reaching(
                "spawning_biomass", self.targets["biomass_target"] * whole
            )
        best = intensities["msy"] = (
            intensities[self.msy_proxy] if self.msy_proxy else equilibrium.most_yielding()
        )
        if "msy_limit" in self.targets:
            best = intensities["msy"] = jnp.fmin(
                best, self.targets["msy_limit"] * intensities["biomass_target"]
            )
        top = jnp.minimum(jnp.where(jnp.isnan(best), 2.0, 4 * best), self.most_intense)
        # One pass gives the points and the curve.
        at = jax.vmap(equilibrium.at)(
            jnp.append(jnp.stack(list(intensities.values())), jnp.linspace(0, top, _CURVE_POINTS))
        )
        found = {
            f"{quantity}_{point}": at[quantity][number]
            for number, point in enumerate(intensities)
            for quantity in ("f", "spr", "spawning_biomass", "yield", "landings")
        }
        found["msy"] = found.pop("yield_msy")
        if "msy_limit" in self.targets:
            found["msy_over_limit"] = best / (self.targets["msy_limit"] * intensities["biomass_target"])
        for quantity in ("spawning_biomass", "biomass", "summary_biomass", "recruits"):
            found[f"reference_unfished_{quantity}"] = unfished[quantity]
        curve = {
            f"equilibrium_{name}": at[name][len(intensities) :] for name in ("f", "yield", "spawning_biomass")
        }
        return found, curve
