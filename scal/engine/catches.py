"""The fisheries' catches: which curves take them, what sets each F, and the penalties on them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from types import MappingProxyType

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, Scalar, pytree, rows, static
from scal.engine.averages import mean
from scal.engine.estimated_f import EstimatedF
from scal.observation.sampling import CurveNumbers
from scal.population.approximations import Hybrid, Pope, guarded_lognormal
from scal.population.baranov import Baranov
from scal.population.biology import BiologyAtAge
from scal.population.fishing import CatchEquation, CatchPerFish, ExactCatches, Shortfall
from scal.population.gear import CatchDisposition, Curves
from scal.population.groups import fleet_areas
from scal.population.variation import Varying
from scal.spec.f_parameters import catch_by_season, f_per_rate, seasonal_sections
from scal.spec.model import Spec
from scal.values import Values

_EQUATIONS: Mapping[str, Callable[[Scalar, int], CatchEquation]] = MappingProxyType(
    {
        "baranov": lambda max_f, steps: Baranov(max_f, None),
        "newton_steps": Baranov,
        "hybrid": Hybrid,
        "pope": lambda max_f, steps: Pope(max_f),
    }
)
"""By `fishing.method`."""


@pytree
class InitialCatches:
    """The catches of the initial equilibrium. Each is one fishery's, in a season or in the whole year."""

    covers: Array  # [catch, season, fishery], 1 or 0
    observed: Array
    log_sd: Array
    weight: Array

    @classmethod
    def of(cls, spec: Spec) -> InitialCatches | None:
        shape = (spec.settings.calendar.count, len(spec.settings.fisheries))
        given = []
        for number, fishery in enumerate(spec.settings.fisheries.values()):
            by_season = [
                ([int(key) - 1], season.catch) for key, season in (fishery.initial_seasons or {}).items()
            ]
            for seasons, catch in [(list(range(shape[0])), fishery.initial_catch), *by_season]:
                if catch:
                    covers = np.zeros(shape)
                    covers[seasons, number] = 1
                    given.append((covers, catch.value, catch.log_sd, catch.weight))
        return cls(*map(np.array, zip(*given, strict=True))) if given else None

    def negative_log_likelihood(self, predicted: Array) -> Array:
        """From the catches by [season, fishery]."""
        totals = jnp.sum(self.covers * predicted, axis=(1, 2))
        return self.weight @ guarded_lognormal(self.observed, totals, self.log_sd)


@pytree
class Catches:
    equation: CatchEquation
    observed: Array  # [year, season, fishery], NaN where it is missing
    exact: Array | None
    """The catches that F is solved from, with 0 where F is a parameter. None if there is nothing to solve."""
    estimated_f: EstimatedF | None
    log_sd: Array  # [year, season, fishery], of the penalty on exact catch that is not taken
    weight: Array  # [fishery], of that penalty
    shortfall_weight: Scalar
    initial: InitialCatches | None
    multipliers: dict[str, Varying]  # by fishery, of those that have one
    curve: Array  # [year, fishery]
    areas: Array | None  # [fishery, area]
    f_per_rate: Array  # [season]
    initial_f: tuple[str, ...] = static()  # the names, by [season * fishery]
    names: tuple[str, ...] = static()
    positions: tuple[int, ...] = static()  # among the fleets
    in_numbers: tuple[bool, ...] = static()
    by_length: bool = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers) -> Catches:
        fishing = spec.settings.fishing
        fisheries = spec.settings.fisheries
        seasons = range(spec.settings.calendar.count)
        equation = _EQUATIONS[fishing.method](np.float64(fishing.limit), fishing.steps or 0)
        areas = fleet_areas(spec.settings, fisheries)
        if isinstance(equation, Hybrid) and all(fishery.area for fishery in fisheries.values()):
            equation = dataclasses.replace(equation, areas=areas)
        observed = catch_by_season(spec)
        is_exact = np.full(observed.shape, True)
        for name, season, section in seasonal_sections(spec.settings):
            is_exact[:, season, list(fisheries).index(name)] = np.isin(spec.years, section.solved_years)
        estimated_f = EstimatedF.of(spec)
        is_solved = is_exact.any() or equation.limits_total_rate or estimated_f is None
        return cls(
            equation=equation,
            observed=observed,
            exact=np.where(is_exact, observed, 0.0) if is_solved else None,
            estimated_f=estimated_f,
            log_sd=np.nan_to_num(catch_by_season(spec, "log_sd"), nan=fishing.shortfall_sd),
            areas=areas,
            f_per_rate=f_per_rate(spec.settings),
            initial_f=tuple(
                f"fleets.{name}.initial_seasons.{season + 1}.f"
                if str(season + 1) in (fishery.initial_seasons or ())
                else f"fleets.{name}.initial_f"
                for season in seasons
                for name, fishery in fisheries.items()
            ),
            weight=np.array([fishery.catch_weight for fishery in fisheries.values()]),
            shortfall_weight=np.float64(fishing.shortfall_weight),
            initial=InitialCatches.of(spec),
            multipliers={
                name: Varying.of(spec, f"fleets.{name}.catch_multiplier", spec.years)
                for name, fishery in fisheries.items()
                if fishery.catch_multiplier
            },
            curve=np.stack([curves[name] for name in fisheries], axis=1),
            names=tuple(fisheries),
            positions=tuple(list(curves).index(name) for name in fisheries),
            in_numbers=tuple(fishery.catch_in == "numbers" for fishery in fisheries.values()),
            by_length=fishing.by_length,
        )

    def catch_and_f(self, values: Values) -> tuple[Array | None, Array | None]:
        """What drives each fishery, by [year, season, fishery], as in `Forcing`."""
        return self.exact, self.over_seasons(self.estimated_f.rates(values)) if self.estimated_f else None

    def over_seasons(self, rates: Array) -> Array:
        """From yearly rates by [..., season, fishery] to the F over each season."""
        return rates * self.f_per_rate[:, None]

    def equilibrium_f(self, values: Values) -> Array:
        """That of the initial equilibrium, by [season, fishery]."""
        return self.over_seasons(values.stack(self.initial_f).reshape(-1, len(self.names)))

    def multiplier(self, values: Values) -> Array | None:
        """By [year, season, fishery]: the reported catch over the true one."""
        if not self.multipliers:
            return None
        by_fishery = (
            self.multipliers[name].at(values) if name in self.multipliers else 1.0 for name in self.names
        )
        by_year = jnp.stack([jnp.broadcast_to(part, len(self.curve)) for part in by_fishery], axis=1)
        return jnp.broadcast_to(by_year[:, None], self.observed.shape)

    def also_taking(self, catch: Array) -> Catches:
        """With F solved from these further catches, by [year, season, fishery]."""
        exact = catch if self.exact is None else self.exact + catch
        return dataclasses.replace(self, equation=self.equation.fully_solved(), exact=exact)

    def reported(self, predicted: Array) -> Array:
        """By [year, season, fishery]: the catch table's, with the model's own catch where that is missing."""
        if self.estimated_f is None:
            return self.observed
        return jnp.where(jnp.isnan(self.observed), predicted, self.observed)

    def table_weight(self, biology: BiologyAtAge) -> Array | None:
        """By [year, season, fishery, group, age]."""
        return None if biology.fleet_weight is None else biology.fleet_weight[:, :, np.array(self.positions)]

    def per_fish(self, biology: BiologyAtAge, curves: Curves) -> CatchPerFish:
        """From factors by curve to [year, fishery]."""
        shape = (curves.count, *biology.shape)
        return CatchPerFish(
            tuple(sizes.in_years(curves.year) for sizes in biology.mid_seasons),
            lambda by_curve: rows(jnp.broadcast_to(by_curve, shape), self.curve),
            self.table_weight(biology.in_model_years()),
            self.in_numbers,
            biology.groups.cells,
            self.areas,
        )

    def per_fish_by_year(self, biology: BiologyAtAge, year_count: int) -> CatchPerFish:
        """For factors that are by [year, fishery] already."""
        shape = (year_count, len(self.names), *biology.shape)
        return CatchPerFish(
            tuple(sizes.map_years(lambda by_year: by_year[:, None]) for sizes in biology.mid_seasons),
            lambda at_age: jnp.broadcast_to(at_age, jnp.broadcast_shapes(at_age.shape, shape)),
            self.table_weight(biology),
            self.in_numbers,
            biology.groups.cells,
            self.areas,
        )

    def mean_disposition(self, curves: Curves, years: Array) -> CatchDisposition:
        """By fishery, with each one's curves averaged under the weights `years`."""
        by_curve = curves.disposition(self.by_length)
        return jax.tree.map(lambda factor: mean(rows(factor, self.curve), years), by_curve)

    def terms(
        self, values: Values, shortfall: Shortfall, predicted: Array, initial: Array
    ) -> dict[str, Array]:
        """From the model's catches by [year, season, fishery], and those of its initial equilibrium."""
        terms = {}
        if self.initial is not None:
            terms["initial_catch"] = self.initial.negative_log_likelihood(initial)
        if self.exact is not None:
            catches = ExactCatches(self.exact, predicted, self.log_sd, self.weight)
            terms["catch_shortfall"] = self.shortfall_weight * self.equation.penalty(shortfall, catches)
        if self.estimated_f is not None:
            terms |= self.estimated_f.terms(values)
        return terms
