"""The rows of a decision table, among them those that are solved for."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from scal.advice.controls import label, named_alternatives
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.rules import ThirtyTwenty
from scal.spec.problems import InputError, Problem, suggest

SPECIAL = {
    "no_removals": "No removals",
    "no_directed_fishery": "No directed fishery",
    "blue_line": "Blue Line",
    "status_quo": "Status quo",
    "same_spr": "Same SPR",
}
_DEFAULT_MULTIPLES = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # of the last catch


def listed_catches(catch: object) -> list[Any] | None:
    """From one row's catch, or from several."""
    if catch is None:
        return None
    return list(catch) if isinstance(catch, Iterable) and not isinstance(catch, str | Mapping) else [catch]


class Rows:
    def __init__(self, ensemble_draws: EnsembleDraws, policy: ThirtyTwenty | None) -> None:
        self._ensemble_draws = ensemble_draws
        self._policy = policy
        self.uses_policy = False

    @functools.cached_property
    def first_day(self) -> dict[str, float]:
        """Medians on the first day of the alternatives, from which the policy's catch is set."""
        ensemble_draws = self._ensemble_draws
        stock = ensemble_draws.first_year_under(
            "opening", 0.0, "exploitable_biomass", "fixed_catch", "spawning_biomass"
        )
        unfished = ensemble_draws.point("reference_spawning_biomass")
        stock["relative_spawning_biomass"] = stock.pop("spawning_biomass") / unfished
        return {quantity: ensemble_draws.median(by_draw) for quantity, by_draw in stock.items()}

    def listed(
        self,
        catch: list[Any] | None,
        alternatives: object,
        with_special: bool,
        first: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """By name, after any rows `first`. With the special rows, constant catches come in rising order."""
        catches = list(catch or ())
        if catch is None and alternatives is None:
            last = self._ensemble_draws.last_positive_catch()
            catches = list(dict.fromkeys(float(f"{multiple * last:.3g}") for multiple in _DEFAULT_MULTIPLES))
        if with_special:
            requested = [row for row in catches if isinstance(row, str)]
            has_spr = "spr" in self._ensemble_draws.past_series
            catches = [row for row in catches if not (np.isscalar(row) and row == 0)]
            catches += [word for word in SPECIAL if word not in requested and (has_spr or word != "same_spr")]
        pairs = [
            (SPECIAL.get(row, row), self._special_catch(row)) if isinstance(row, str) else (label(row), row)
            for row in catches
        ]
        if with_special:
            pairs.sort(key=lambda pair: float(pair[1]) if isinstance(pair[1], numbers.Real) else np.inf)
        pairs[:0] = (first or {}).items()
        if alternatives is not None:
            pairs += named_alternatives(alternatives).items()
        if not pairs:
            raise InputError(Problem("decision table", "it has no rows", "Give a catch or an alternative."))
        names = pd.Index([name for name, _ in pairs])
        if names.has_duplicates:
            fault = f"'{names[names.duplicated()][0]}' appears twice"
            raise InputError(Problem("decision table", fault, "Remove or rename one."))
        return dict(pairs)

    def _special_catch(self, word: str) -> float:
        policy = self._policy
        if word not in SPECIAL:
            raise InputError(
                Problem("catch", f"'{word}' is not a number or a special row", suggest(word, SPECIAL))
            )
        if word == "no_removals":
            return 0.0
        if word == "same_spr":
            return self._same_spr()
        if word == "no_directed_fishery":
            return self.first_day["fixed_catch"]
        if word == "status_quo" and (policy is None or policy.last_fishery_cey is None):
            return self._ensemble_draws.last_catch()
        if policy is None:
            raise InputError(
                Problem("catch", "the Blue Line needs a policy", "Give a ThirtyTwenty rule as 'policy'.")
            )
        self.uses_policy = True
        fishery_cey = policy.last_fishery_cey
        if word == "blue_line" or fishery_cey is None:
            fishery_cey = policy.fishery_cey(**self.first_day)
        return float(self.first_day["fixed_catch"] + (1 + policy.wastage) * fishery_cey)

    def _same_spr(self) -> float:
        """The catch whose median SPR in the first year is that of the year before."""
        ensemble_draws = self._ensemble_draws
        target = ensemble_draws.last_spr()

        @functools.cache
        def excess(catch: float) -> float:
            return (
                ensemble_draws.median(ensemble_draws.first_year_under("trial", catch, "spr")["spr"]) - target
            )

        if not (upper := 1.25 * ensemble_draws.last_catch()):
            return 0.0
        for _ in range(10):
            if excess(upper) <= 0:
                return float(brentq(excess, 0.0, upper, rtol=1e-5))
            upper *= 2
        raise InputError(Problem("same_spr", f"no catch gives an SPR of {target:.3f}", "Remove this row."))
