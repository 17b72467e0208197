"""The age- and sex-structured model as a pure function of named parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Values, pytree, rows, static
from scal.observation.compositions import LogisticCompositions, MultinomialCompositions
from scal.observation.group import Comparison, Group, normal_score
from scal.observation.indices import Indices
from scal.observation.sampling import CurveNumbers, Stock
from scal.observation.sex_ratio import ProportionsFemale
from scal.population.biology import Biology, Life
from scal.population.equilibrium import survivorship
from scal.population.fishing import CatchEquation, Harvest, baranov
from scal.population.gear import Curves, Gear, stacked
from scal.population.recruitment import StockRecruit
from scal.population.step import Dynamics, Forcing, Year
from scal.spec.model import Spec
from scal.spec.series import Series

_GROUPS: dict[tuple[str, str], Callable[[Spec, CurveNumbers, Sequence[Series]], Group]] = {
    ("indices", "lognormal"): Indices.of,
    ("length_compositions", "multivariate_logistic"): LogisticCompositions.of,
    ("length_compositions", "multinomial"): MultinomialCompositions.of,
    ("proportion_female", "logit_normal"): ProportionsFemale.of,
    ("proportion_female", "lognormal"): ProportionsFemale.of,
    ("proportion_female", "binomial"): ProportionsFemale.of,
}


def grouped_series(spec: Spec) -> list[list[Series]]:
    """The series of each group. Those of weight 0 stand apart, so that the gradient does not pay for them."""
    groups: dict[tuple[str, str, bool], list[Series]] = {}
    for series in spec.series:
        groups.setdefault((series.table, series.likelihood, series.weight > 0), []).append(series)
    return list(groups.values())


@pytree
class History:
    """The stock through the model's years, at given parameter values."""

    stock: Stock
    dynamics: Dynamics
    harvest: Harvest  # [year, fishery, sex, age]
    years: Year  # each field with a leading [year]

    @property
    def catch(self) -> Array:
        """What was taken, by [year, fishery]."""
        return baranov(self.years.f, self.stock.numbers, self.stock.z, self.harvest.landed)


@pytree
class Assessment:
    """Static fields are the model's structure. Models that share it share their compiled programs."""

    biology: Biology | Life
    gears: tuple[Gear | Curves, ...]
    curve: Array  # [year, fleet]
    catch: Array  # [year, fishery]
    catch_in_numbers: Array  # [curve]
    catch_equation: CatchEquation
    shortfall_sd: Array
    groups: tuple[Group, ...]
    fitted: tuple[bool, ...] = static()  # by group
    fleets: tuple[str, ...] = static()
    fisheries: tuple[str, ...] = static()
    first_age: int = static()
    recruitment_level: str = static()
    starts_depleted: bool = static()

    @classmethod
    def of(cls, spec: Spec) -> Assessment:
        settings = spec.settings
        gears, curves = [], {}
        in_numbers: list[bool] = []
        for name, fleet in settings.fleets.items():
            gear, numbers = Gear.of(spec, name)
            gears.append(gear)
            curves[name] = len(in_numbers) + numbers
            in_numbers += [getattr(fleet, "catch_in", None) == "numbers"] * len(gear.limits)
        catch = spec.tables["catch"].frame.pivot(index="year", columns="fleet", values="catch")
        series = grouped_series(spec)
        return cls(
            biology=Biology.of(spec),
            gears=tuple(gears),
            curve=np.stack(list(curves.values()), axis=1),
            catch=catch[list(settings.fisheries)].to_numpy(),
            catch_in_numbers=np.array(in_numbers),
            catch_equation=CatchEquation(np.float64(settings.fishing.max_f), settings.fishing.steps),
            shortfall_sd=np.float64(settings.fishing.shortfall_sd),
            groups=tuple(_GROUPS[own[0].table, own[0].likelihood](spec, curves, own) for own in series),
            fitted=tuple(own[0].weight > 0 for own in series),
            fleets=tuple(settings.fleets),
            fisheries=tuple(settings.fisheries),
            first_age=spec.ages[0],
            recruitment_level=settings.recruitment.level,
            starts_depleted=getattr(settings.recruitment, "initial_recruits", None) == "equilibrium",
        )

    def given(self, fixed: Values) -> Assessment:
        """With the parts that depend on `fixed` parameters alone worked out, once, outside the gradient."""
        if not (isinstance(self.biology, Biology) and self.biology.parameter_names <= set(fixed)):
            return self
        life = self.biology.life(fixed)
        gears = tuple(
            gear.curves(fixed, life.sizes)
            if isinstance(gear, Gear) and gear.parameter_names <= set(fixed)
            else gear
            for gear in self.gears
        )
        return dataclasses.replace(self, biology=life, gears=gears)

    def by_fishery(self, by_curve: Any) -> Any:
        """From [curve, ...] to [year, fishery, ...]."""
        curve = self.curve[:, np.array([self.fleets.index(name) for name in self.fisheries])]
        return jax.tree.map(lambda table: rows(table, curve), by_curve)

    def history(self, values: Values, f: Array | None = None) -> History:
        """Driven by the catches, or by `f` [year, fishery]."""
        life = self.biology if isinstance(self.biology, Life) else self.biology.life(values)
        curves = stacked([g if isinstance(g, Curves) else g.curves(values, life.sizes) for g in self.gears])
        harvest = self.by_fishery(self._harvest(life, curves))
        stock_recruit = StockRecruit(
            values[self.recruitment_level],
            jnp.sum(survivorship(life, 0.0) * life.fecundity),
            values.get("recruitment.steepness"),
        )
        dynamics = Dynamics(life, stock_recruit, self.catch_equation)
        initial_f = jnp.stack([values[f"fleets.{name}.initial_f"] for name in self.fisheries])
        initial_mortality = jax.tree.map(lambda part: part[0], harvest).mortality(initial_f)
        initial = values["recruitment.initial_deviations"]
        start = dynamics.initial_state(initial_mortality, initial[1:], self.first_age, self.starts_depleted)
        deviations = jnp.concatenate([initial[:1], values["recruitment.deviations"]])
        _, years = jax.lax.scan(dynamics.step, start, Forcing(deviations, harvest, self.catch, f))
        return History(Stock(life, curves, years.numbers, years.z), dynamics, harvest, years)

    def _harvest(self, life: Life, curves: Curves) -> Harvest:
        """By curve (SL.22)."""
        caught, landed = curves.sampled("whole"), curves.sampled("retained")
        at_age, in_numbers = life.sizes.at_age, self.catch_in_numbers[:, None, None]
        return Harvest(
            dead=at_age(landed) + curves.discard_mortality * (at_age(caught) - at_age(landed)),
            landed=jnp.where(in_numbers, at_age(landed), at_age(landed * life.weight)),
            caught=jnp.where(in_numbers, at_age(caught), at_age(caught * life.weight)),
        )

    def comparisons(self, values: Values, history: History) -> list[Comparison]:
        return [group.compare(values, history.stock) for group in self.groups]

    def terms(self, values: Values) -> dict[str, Array]:
        """The weighted negative log densities that add up to the objective, but for the priors (SL.39)."""
        history = self.history(values)
        terms: dict[str, Array] = {}
        for group, fitted in zip(self.groups, self.fitted, strict=True):
            if fitted:
                weighted = group.members.weight * group.compare(values, history.stock).score
                terms |= dict(zip(group.members.names, weighted, strict=True))
        for name in ("recruitment.deviations", "recruitment.initial_deviations"):
            deviations = values[name]
            terms[name] = normal_score(deviations @ deviations, len(deviations), values["recruitment.sd"])
        terms["catch_shortfall"] = jnp.sum((history.years.shortfall / self.shortfall_sd) ** 2) / 2
        return terms
