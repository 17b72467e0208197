"""The stock's distribution after many years at one target F, with errors in the advice."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.errors import ADVICE
from scal.advice.msy_options import KEPT_YEARS
from scal.arrays import Array, Scalar, pytree
from scal.engine.projection import HarvestControl, ProjectionState
from scal.engine.protocols import StockProjection
from scal.engine.simulation import autocorrelated

_RECORDED = ("spawning_biomass", "landings", "dead_catch", "is_short")


@pytree
class _Policy:
    f: Scalar
    trigger: Scalar
    """0 for a constant F."""
    positions: Array  # [year], counted from the model's end


def _years(
    policy: _Policy, projection: StockProjection, start: ProjectionState, shocks: Array, f_errors: Array
) -> dict[str, Array]:
    """One draw's last years."""

    def step(state: ProjectionState, yearly: tuple[Array, Array, Array]) -> tuple[ProjectionState, dict]:
        position, shock, f_error = yearly
        biomass = projection.first_day(state, position, shock)["spawning_biomass"]
        share = jnp.where(biomass < policy.trigger, biomass / policy.trigger, 1.0)
        control = HarvestControl(policy.f * share * f_error, "f")
        state, results = projection.advance(state, position, shock, control)
        return state, {name: results[name] for name in _RECORDED}

    by_year = jax.lax.scan(step, start, (policy.positions, shocks, f_errors))[1]
    return {name: values[-KEPT_YEARS:] for name, values in by_year.items()}


@dataclass(frozen=True)
class Summary:
    """Over all draws and the last years."""

    median_yield: float
    median_biomass: float
    low_biomass: float
    """The 5th percentile."""
    risk: float
    """That of being below the limit."""
    shortfall: float
    """The share of years in which the F cannot be reached."""
    drift: float
    """The log ratio of the median biomass of the later half of the years to the earlier's."""


class LongTerm:
    """Every F has the same random numbers, so results are close to smooth functions of it."""

    def __init__(
        self,
        ensemble_draws: EnsembleDraws,
        projections: Sequence[Sequence[StockProjection]],
        years: int,
        f_sd: float,
        f_autocorrelation: float,
        b_lim: float,
    ) -> None:
        """`projections` are by member and chunk. `f_sd` is that of the errors' yearly innovations."""
        self._ensemble_draws = ensemble_draws
        self._b_lim = b_lim
        self._inputs = []
        stationary_sd = f_sd / np.sqrt(1 - f_autocorrelation**2)
        for start, by_chunk in zip(ensemble_draws.interim.trajectories, projections, strict=True):
            member = start.member
            done = len(start.record)
            shocks = start.errors.annual_errors(member, done + years).recruitment[done:]
            f_errors = np.exp(stationary_sd * autocorrelated(member.shocks(years, ADVICE), f_autocorrelation))
            states = [_suited(state, own) for state, own in zip(start.states, by_chunk, strict=True)]
            arguments = (by_chunk, states, member.split(shocks.T), member.split(f_errors.T))
            self._inputs.append((member, np.arange(done, done + years, dtype=np.int32), arguments))
        self.computed: dict[tuple[float, float], Summary] = {}

    def at(self, f: float, trigger: float = 0.0) -> Summary:
        if (f, trigger) not in self.computed:
            self.computed[f, trigger] = self._summary(f, trigger)
        return self.computed[f, trigger]

    def _summary(self, f: float, trigger: float) -> Summary:
        by_member = []
        for member, positions, arguments in self._inputs:
            policy = _Policy(np.float64(f), np.float64(trigger), positions)
            results = member.join(member.over_draws(_years, policy, *arguments))
            member.require_finite(results, f"the long term at an F of {f:.3g}")
            by_member.append(results | {"yield": results[member.spec.settings.reference_points.yield_of]})
        biomass, yields, is_short = (
            np.concatenate([results[name] for results in by_member])
            for name in ("spawning_biomass", "yield", "is_short")
        )
        weights = self._ensemble_draws.weights
        median = functools.partial(_quantile, weights, 0.5)
        earlier, later = map(median, np.split(biomass, 2, axis=1))
        return Summary(
            median_yield=median(yields),
            median_biomass=median(biomass),
            low_biomass=_quantile(weights, 0.05, biomass),
            risk=float(weights @ (biomass < self._b_lim).mean(axis=1)),
            shortfall=float(weights @ is_short.mean(axis=1)),
            drift=float(np.log((later + 1e-300) / (earlier + 1e-300))),
        )


def _quantile(weights: np.ndarray, chance: float, values: np.ndarray) -> float:
    """Of values by [draw, year], with weights by draw."""
    by_value = np.repeat(weights, values.shape[1])
    return float(np.quantile(values.ravel(), chance, weights=by_value, method="inverted_cdf"))


def _suited(state: ProjectionState, projection: StockProjection) -> ProjectionState:
    """Without a running mean of recruits, where a fitted curve has replaced the recruitment that used it."""
    years = getattr(projection, "years", None)
    if years is None or years.recruitment.from_mean is not None:
        return state
    recruitment = dataclasses.replace(state.state.recruitment, mean_recruits=None)
    return dataclasses.replace(state, state=dataclasses.replace(state.state, recruitment=recruitment))
