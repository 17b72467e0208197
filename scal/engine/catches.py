"""The fisheries' catches: which curves take them, and the terms for catch that the model misses."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, pytree, rows, static
from scal.engine.averages import mean
from scal.observation.sampling import CurveNumbers
from scal.population.approximations import Hybrid, Pope
from scal.population.baranov import Baranov
from scal.population.biology import BiologyAtAge
from scal.population.fishing import CatchEquation, CatchPerFish, Shortfall
from scal.population.gear import CatchDisposition, Curves
from scal.spec.model import Spec
from scal.values import Values


@pytree
class Catches:
    equation: CatchEquation
    observed: Array  # [year, fishery]
    log_sd: Array  # [year, fishery]
    weight: Array  # [fishery]
    shortfall_weight: Array
    initial: Array | None  # [3, fishery]: the catch before the first year, its log SD and its weight
    curve: Array  # [year, fishery]
    names: tuple[str, ...] = static()
    positions: tuple[int, ...] = static()  # among the fleets
    in_numbers: tuple[bool, ...] = static()
    by_length: bool = static()

    @classmethod
    def of(cls, spec: Spec, curves: CurveNumbers) -> Catches:
        fishing, fisheries = spec.settings.fishing, spec.settings.fisheries
        frame = spec.tables["catch"].frame.reindex(columns=["year", "fleet", "catch", "log_sd"])
        wide = frame.fillna({"log_sd": fishing.shortfall_sd}).pivot(index="year", columns="fleet")
        limit, initial = np.float64(fishing.limit), [one.initial_catch for one in fisheries.values()]
        equations = {"pope": Pope(limit), "hybrid": Hybrid(limit, fishing.steps or 0)}
        return cls(
            equation=equations.get(fishing.method, Baranov(limit, fishing.steps)),
            observed=wide["catch"][list(fisheries)].to_numpy(),
            log_sd=wide["log_sd"][list(fisheries)].to_numpy(),
            weight=np.array([one.catch_weight for one in fisheries.values()]),
            shortfall_weight=np.float64(fishing.shortfall_weight),
            initial=np.array(
                [(c.value, c.log_sd, c.weight) if c else (0, 1, 0) for c in initial], dtype=float
            ).T
            if any(initial)
            else None,
            curve=np.stack([curves[name] for name in fisheries], axis=1),
            names=tuple(fisheries),
            positions=tuple(list(curves).index(name) for name in fisheries),
            in_numbers=tuple(one.catch_in == "numbers" for one in fisheries.values()),
            by_length=fishing.by_length,
        )

    def catch_and_f(self, values: Values) -> tuple[Array | None, Array | None]:
        """What drives each fishery, by [year, fishery], as in `Season`."""
        return self.observed, None

    def reported(self, predicted: Array) -> Array:
        """By [year, fishery]."""
        return self.observed

    def table_weight(self, biology: BiologyAtAge) -> Array | None:
        """By [year, fishery, group, age]."""
        return None if biology.fleet_weight is None else biology.fleet_weight[:, np.array(self.positions)]

    def per_fish(self, biology: BiologyAtAge, curves: Curves) -> CatchPerFish:
        """From factors by curve to [year, fishery]."""
        shape = (curves.count, *biology.shape)
        return CatchPerFish(
            biology.mid_year.in_years(curves.year),
            lambda by_curve: rows(jnp.broadcast_to(by_curve, shape), self.curve),
            self.table_weight(biology.in_model_years()),
            self.in_numbers,
        )

    def per_fish_by_year(self, biology: BiologyAtAge, year_count: int) -> CatchPerFish:
        """For factors that are by [year, fishery] already."""
        shape = (year_count, len(self.names), *biology.shape)
        return CatchPerFish(
            biology.mid_year.map_years(lambda by_year: by_year[:, None]),
            lambda at_age: jnp.broadcast_to(at_age, jnp.broadcast_shapes(at_age.shape, shape)),
            self.table_weight(biology),
            self.in_numbers,
        )

    def mean_disposition(self, curves: Curves, years: Array) -> CatchDisposition:
        """By fishery, with each one's curves averaged under the weights `years`."""
        by_curve = curves.disposition(self.by_length)
        return jax.tree.map(lambda factor: mean(rows(factor, self.curve), years), by_curve)

    def terms(
        self, values: Values, shortfall: Shortfall, predicted: Array, initial: Array
    ) -> dict[str, Array]:
        """From the catches that the model takes by [year, fishery], and in its initial equilibrium."""
        found = {}
        if self.initial is not None:
            found["initial_catch"] = self.initial[2] @ _misfit(self.initial[0], initial, self.initial[1])
        if isinstance(self.equation, Pope):
            crash_penalty = jnp.sum(shortfall.crash_penalty)
            penalty = (1 + 1000 * crash_penalty / (1000 + crash_penalty)) ** 2 - 1
        elif isinstance(self.equation, Hybrid):
            penalty = jnp.sum(self.weight * _misfit(self.observed, predicted, self.log_sd))
        else:
            penalty = jnp.sum(self.weight * (shortfall.by_fishery / self.log_sd) ** 2) / 2
        return found | {"catch_shortfall": self.shortfall_weight * penalty}


def _misfit(observed: Array, predicted: Array, log_sd: Array) -> Array:
    """Lognormal, with a tenth of the catch added on both sides so that a prediction of 0 stays finite."""
    share = jnp.where(observed > 0, predicted / jnp.where(observed > 0, observed, 1.0), 1.0)
    return (jnp.log((share + 0.1) / 1.1) / log_sd) ** 2 / 2
