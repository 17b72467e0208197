"""What the diagnostics that refit a model share."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scal.diagnostics.flat_directions import flatness
from scal.engine.compiled import Compiled
from scal.inference.batches import Outcome, Results
from scal.inference.curvature import Curvature, along
from scal.inference.laplace import optimum
from scal.inference.optimise import MAX_GRADIENT, Point, descend
from scal.results.result import Fit, biomass_name
from scal.results.verdict import Finding
from scal.spec.problems import listing

_TAKEN = 1e-4


class Base:
    """A fit, as the point from which refits start. Its Hessian guides them, and saves them their own."""

    def __init__(self, fit: Fit) -> None:
        self.model, self.biomass = fit.model, biomass_name(fit.model)
        compiled = self.compiled
        self.x, self.last_year = compiled.point_of(fit), compiled.spec.years[-1]
        self._per_loss = compiled.at(self.x)[1].per_loss
        self.objective = compiled.objective(self.x)[0] + fit.components.get("laplace", 0.0)
        self.followed = [
            name
            for name in (self.biomass, "recruits", "fishing_mortality")
            if name in set(fit.series["quantity"])
        ]
        every = np.ones(len(self.x), dtype=bool)
        self._guess = Curvature.at(lambda x: compiled.objective(x)[1], self.x, compiled.box, every)

    @functools.cached_property
    def compiled(self) -> Compiled:
        return Compiled(self.model)

    def _identity(self) -> Any:
        return self.model, self.x

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    def optimum(self, compiled: Compiled, start: np.ndarray | None = None) -> tuple[Point, Curvature | None]:
        """Of a model with the same parameters. It has a curvature only if the search needed one."""
        objective, box, held = compiled.objective, compiled.box, compiled.free.held
        start = np.where(np.isnan(held), self.x if start is None else start, held)
        point, every = Point.at(objective, start), np.ones(len(start), dtype=bool)
        if not compiled.free.is_random.any():
            point = descend(objective, point, box, every, self._guess, MAX_GRADIENT / 10)
            if point.largest_gradient(box) < MAX_GRADIENT:
                return point, None
        return optimum(objective, point.x, every)

    def refit(self, compiled: Compiled, start: np.ndarray | None = None, with_sd: bool = False) -> Outcome:
        """`with_sd` adds the SDs of the derived values, and costs a Hessian."""
        objective, box, (point, curvature) = compiled.objective, compiled.box, self.optimum(compiled, start)
        if with_sd and not curvature:
            varied = ~box.holds(point.x, point.gradient)
            curvature = Curvature.at(lambda x: objective(x)[1], point.x, box, varied)
        outcome = self.described(compiled, point)
        if compiled.free.is_random.any():
            outcome["component:laplace"] = point.value - objective(point.x)[0]
        if with_sd:
            outcome["sd"] = np.full(len(outcome["derived"]), np.nan)
            curvature = (
                curvature and flatness(compiled, point, compiled.for_errors(point.x, curvature)).curvature
            )
            if curvature and curvature.is_positive_definite:
                slopes = along(compiled.derived, point.x, box, curvature.root(), outcome["derived"])
                outcome["sd"] = np.linalg.norm(slopes, axis=1)
        return outcome

    def described(self, compiled: Compiled, point: Point) -> Outcome:
        components, outputs = compiled.at(point.x)
        if outputs.losses:  # on the scale of the log likelihood
            del components["loss"]
            components |= {name: self._per_loss * own for name, own in outputs.losses.items()}
        return {
            "x": point.x,
            "objective": point.value,
            "gradient": point.largest_gradient(compiled.box) if np.isfinite(point.value) else np.inf,
            "is_short": outputs.arrays["shortfall"].max() > _TAKEN,
            "derived": compiled.derived(point.x),
            **{f"component:{name}": value for name, value in components.items()},
            **{f"series:{name}": outputs.series[name] for name in self.followed},
        }

    @functools.cached_property
    def outcome(self) -> Outcome:
        """The fit itself, in the form of a refit."""
        return self.refit(self.compiled)

    def final(self, outcome: Outcome) -> float:
        return float(outcome[f"series:{self.biomass}"][-1])

    def series(self, outcomes: Mapping[Any, Outcome], key: str) -> pd.DataFrame:
        """The followed series of each outcome, with its name in the column `key`."""
        years = list(self.compiled.spec.years)
        rows = [
            (name, quantity, year, value)
            for name, outcome in outcomes.items()
            for quantity, values in named(outcome, "series").items()
            for year, value in zip(years, values, strict=True)
        ]
        return pd.DataFrame(rows, columns=[key, "quantity", "year", "estimate"])


def named(outcome: Outcome, kind: str) -> dict[str, Any]:
    return {key.partition(":")[2]: value for key, value in outcome.items() if key.startswith(f"{kind}:")}


def converged(results: Results[Any]) -> Results[Any]:
    """With the refits that found no optimum among the failed."""
    stuck = {
        key: f"it did not converge (gradient {own['gradient']:.0e})"
        for key, own in results.items()
        if not own["gradient"] < MAX_GRADIENT
    }
    return Results({key: own for key, own in results.items() if key not in stuck}, results.failed | stuck)


def failures(check: str, results: Results[Any]) -> list[Finding]:
    if not results.failed:
        return []
    reasons = listing([f"{key}: {why}" for key, why in results.failed.items()], most=4)
    message = (
        f"{len(results.failed)} of {len(results) + len(results.failed)} failed and are left out ({reasons})."
    )
    return [Finding(f"{check} runs", "warn" if results else "fail", message, "Judge this check with care.")]
