"""What the diagnostics that refit a model share."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.flat_directions import flatness
from scal.engine.compiled import Compiled
from scal.engine.fixed_effects import FixedEffects
from scal.engine.least_absolute import curvature_for_covariance
from scal.engine.state_uncertainty import conditional_variances
from scal.inference.batches import Outcome, Results
from scal.inference.curvature import Curvature, along
from scal.inference.laplace import optimum
from scal.inference.optimise import MAX_GRADIENT, Point, descend
from scal.inference.state_space import StateCurvature, state_optimum
from scal.results.result import Fit, biomass_name
from scal.results.verdict import Finding
from scal.spec.model import Model
from scal.spec.problems import listing
from scal.spec.state_entries import has_states

_SHORTFALL_TOLERANCE = 1e-4
_SMALLEST_STARTING_SD = 0.05


class Base:
    """The fit from which refits start. Without random effects, its Hessian preconditions them."""

    def __init__(self, fit: Fit) -> None:
        self.model = fit.model
        self.biomass = biomass_name(fit.model)
        compiled = self.compiled
        self.x = compiled.point_of(fit)
        self.last_year = compiled.spec.years[-1]
        per_loss = compiled.at(self.x)[1].per_loss
        self._per_loss = 1.0 if per_loss is None else float(per_loss)
        self.objective = compiled.objective(self.x)[0] + fit.components.get("laplace", 0.0)
        areas = getattr(compiled.spec.settings, "areas", None) or ()
        self.biomass_by_area = {area: f"{self.biomass}.{area}" for area in areas}
        self.series_names = [
            name
            for name in (*compared_series(fit.model), *self.biomass_by_area.values())
            if name in set(fit.series["quantity"])
        ]
        self.has_states = bool(compiled.free.is_state.any())
        self._gradient = fit.parameters.loc[list(compiled.free.labels), "gradient"].to_numpy()
        self._base_curvature = None
        if not compiled.free.is_random.any():
            every = np.ones(len(self.x), dtype=bool)
            self._base_curvature = Curvature.at(
                lambda x: compiled.objective(x)[1], self.x, compiled.box, every
            )

    @functools.cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.model)

    def _identity(self) -> tuple[Model, np.ndarray]:
        return self.model, self.x

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    def optimum(
        self, compiled: Compiled, start: np.ndarray | None = None, with_sd: bool = False
    ) -> tuple[Point, Curvature | StateCurvature | None]:
        """The optimum of a model with the same parameters, and its curvature if the search computed one."""
        objective = compiled.objective
        box = compiled.box
        held = compiled.free.held
        start = self.x if start is None else start
        start = np.where(np.isnan(held), _with_room(compiled, start) if self.has_states else start, held)
        every = np.ones(len(start), dtype=bool)
        if self.has_states and (found := state_optimum(objective, start, every, with_curvature=with_sd)):
            return found
        point = Point.at(objective, start)
        if not compiled.free.is_random.any():
            point = descend(objective, point, box, every, self._base_curvature, MAX_GRADIENT / 10)
            if point.largest_gradient(box) < MAX_GRADIENT:
                return point, None
        return optimum(objective, point.x, every)

    def refit(self, compiled: Compiled, start: np.ndarray | None = None, with_sd: bool = False) -> Outcome:
        """`with_sd` adds the SDs of the derived values, and costs a Hessian."""
        objective = compiled.objective
        box = compiled.box
        point, curvature = self.optimum(compiled, start, with_sd)
        if with_sd and not (curvature or self.has_states):
            varied = ~box.holds(point.x, point.gradient)
            curvature = Curvature.at(lambda x: objective(x)[1], point.x, box, varied)
        outcome = self._outcome_at(compiled, point)
        if isinstance(curvature, StateCurvature):
            outcome["sd"] = _sd_with_states(compiled, curvature)
        elif with_sd:
            outcome["sd"] = np.full(len(outcome["derived"]), np.nan)
            if curvature:
                curvature = flatness(
                    compiled, point, curvature_for_covariance(compiled, point.x, curvature)
                ).curvature
            if curvature and curvature.is_positive_definite:
                slopes = along(compiled.derived, point.x, box, curvature.root(), outcome["derived"])
                outcome["sd"] = np.linalg.norm(slopes, axis=1)
        return outcome

    def _outcome_at(self, compiled: Compiled, point: Point) -> Outcome:
        components, outputs = compiled.at(point.x)
        if outputs.losses:  # on the scale of the log likelihood
            del components["loss"]
            components |= {name: self._per_loss * float(loss) for name, loss in outputs.losses.items()}
        if compiled.free.is_random.any():
            components["laplace"] = point.value - compiled.objective(point.x)[0]
        return {
            "x": point.x,
            "objective": point.value,
            "gradient": point.largest_gradient(compiled.box) if np.isfinite(point.value) else np.inf,
            "is_short": outputs.arrays["shortfall"].max() > _SHORTFALL_TOLERANCE,
            "derived": compiled.derived(point.x),
            **{f"component:{name}": value for name, value in components.items()},
            **{f"series:{name}": outputs.series[name] for name in self.series_names},
        }

    @functools.cached_property
    def outcome(self) -> Outcome:
        """The fit itself, in the form of a refit."""
        point = Point(self.x, self.objective, self._gradient)
        if self.has_states and point.largest_gradient(self.compiled.box) < MAX_GRADIENT:
            return self._outcome_at(self.compiled, point)
        return self.refit(self.compiled)

    def final(self, outcome: Outcome) -> float:
        return float(outcome[f"series:{self.biomass}"][-1])

    def series(self, outcomes: Mapping[Any, Outcome], key: str) -> pd.DataFrame:
        """The series of each outcome as one table, with the outcome's name in the column `key`."""
        years = list(self.compiled.spec.years)
        rows = [
            (name, quantity, year, value)
            for name, outcome in outcomes.items()
            for quantity, values in named(outcome, "series").items()
            for year, value in zip(years, values, strict=True)
        ]
        return pd.DataFrame(rows, columns=[key, "quantity", "year", "estimate"])


def compared_series(model: Model) -> list[str]:
    """Those that are set beside each other in refits. State-space assessments are judged by Fbar too."""
    return [biomass_name(model), "recruits", "fishing_mortality"] + ["reference_f"] * has_states(
        model._spec.settings
    )


def _with_room(compiled: Compiled, x: np.ndarray) -> np.ndarray:
    """With each SD that is on its lower bound raised. Its log has no slope there, whatever the data."""
    free = compiled.free
    has_vanished = free.is_dispersion & free.on_log_scale & (x < free.lower + 0.5)
    return compiled.box.clip(np.where(has_vanished, np.maximum(x, np.log(_SMALLEST_STARTING_SD)), x))


def _sd_with_states(compiled: Compiled, curvature: StateCurvature) -> np.ndarray:
    """As `Compiled.derived`. They are NaN if the Hessian of the fixed effects is not positive definite."""
    model = FixedEffects(compiled, curvature)
    x = model.optimum.x
    derived = model.derived(x)
    fixed = flatness(model, model.optimum, curvature.fixed).curvature
    if not fixed.is_positive_definite:
        return np.full(len(derived), np.nan)
    slopes = along(model.derived, x, model.box, fixed.root(), derived)
    given_fixed = conditional_variances(compiled, curvature.mode.joint.x, curvature.mode.factor)
    return np.sqrt(np.sum(slopes**2, axis=1) + given_fixed)


def named(outcome: Outcome, kind: str) -> dict[str, Any]:
    return {key.partition(":")[2]: value for key, value in outcome.items() if key.startswith(f"{kind}:")}


def converged(results: Results[Any]) -> Results[Any]:
    """`results`, with the refits that reached no optimum counted as failed."""
    unconverged = {
        key: f"it did not converge (gradient {outcome['gradient']:.0e})"
        for key, outcome in results.items()
        if not outcome["gradient"] < MAX_GRADIENT
    }
    return Results(
        {key: outcome for key, outcome in results.items() if key not in unconverged},
        results.failed | unconverged,
    )


def failures(check: str, results: Results[Any]) -> list[Finding]:
    if not results.failed:
        return []
    reasons = listing([f"{key}: {reason}" for key, reason in results.failed.items()], most=4)
    message = (
        f"{len(results.failed)} of {len(results) + len(results.failed)} failed and are left out ({reasons})."
    )
    return [Finding(f"{check} runs", "warn" if results else "fail", message, "Judge this check with care.")]
