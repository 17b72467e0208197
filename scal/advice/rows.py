"""The rows of a decision table, among them those that are solved for."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from scal.advice.basis import Basis
from scal.advice.controls import Catch, label
from scal.advice.rules import ThirtyTwenty
from scal.advice.summaries import named
from scal.spec.problems import InputError, Problem, suggest

SPECIAL = {
    "no_removals": "No removals",
    "no_directed_fishery": "No directed fishery",
    "blue_line": "Blue Line",
    "status_quo": "Status quo",
    "same_spr": "Same SPR",
}
_USUAL = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # multiples of the last catch


def listed_catches(catch: Any) -> list[Any] | None:
    """From one row's catch, or from several."""
    if catch is None:
        return None
    return list(catch) if isinstance(catch, Iterable) and not isinstance(catch, str | Mapping) else [catch]


class Rows:
    def __init__(self, basis: Basis, policy: ThirtyTwenty | None) -> None:
        self._basis, self._policy = basis, policy
        self.uses_policy = False

    @functools.cached_property
    def opening(self) -> dict[str, float]:
        """Medians on the first day of the alternatives, on which the policy's catch is set."""
        basis = self._basis
        records = [trajectory.record[-1] for trajectory in basis.courses("opening", lambda _: Catch(0.0), 1)]
        found = {
            key: basis.by_draw([own[key] for own in records])
            for key in ("exploitable_biomass", "fixed_catch")
        }
        spawners = basis.by_draw([own["spawning_biomass"] for own in records])
        found["relative_spawning_biomass"] = spawners / basis.point("reference_spawning_biomass")
        return {key: basis.median(values) for key, values in found.items()}

    def listed(self, catch: list[Any] | None, alternatives: Any, with_special: bool) -> dict[str, Any]:
        """By name. With the special rows, constant catches come in rising order."""
        catches = list(catch or ())
        if catch is None and alternatives is None:
            latest = self._basis.latest_catch()
            catches = list(dict.fromkeys(float(f"{share * latest:.3g}") for share in _USUAL))
        if with_special:
            words = [own for own in catches if isinstance(own, str)]
            catches = [own for own in catches if not (np.isscalar(own) and own == 0)]
            catches += [
                w for w in SPECIAL if w not in words and (w != "same_spr" or "spr" in self._basis.recorded)
            ]
        pairs = [
            (SPECIAL.get(own, own), self._solved(own)) if isinstance(own, str) else (label(own), own)
            for own in catches
        ]
        if with_special:
            pairs.sort(key=lambda pair: float(pair[1]) if isinstance(pair[1], numbers.Real) else np.inf)
        pairs += [] if alternatives is None else named(alternatives).items()
        if not pairs:
            raise InputError(Problem("decision table", "it has no rows", "Give a catch or an alternative."))
        names = pd.Index([name for name, _ in pairs])
        if names.has_duplicates:
            what = f"'{names[names.duplicated()][0]}' appears twice"
            raise InputError(Problem("decision table", what, "Remove or rename one."))
        return dict(pairs)

    def _solved(self, word: str) -> float:
        policy = self._policy
        if word not in SPECIAL:
            raise InputError(
                Problem("catch", f"'{word}' is not a number or a special row", suggest(word, SPECIAL))
            )
        if word in ("no_removals", "same_spr"):
            return 0.0 if word == "no_removals" else self._same_spr()
        if word == "no_directed_fishery":
            return self.opening["fixed_catch"]
        if word == "status_quo" and (policy is None or policy.last_fishery_cey is None):
            return self._basis.last_catch()
        if policy is None:
            raise InputError(
                Problem("catch", "the Blue Line needs a policy", "Give a ThirtyTwenty rule as 'policy'.")
            )
        self.uses_policy = True
        fishery = policy.fishery_cey(**self.opening) if word == "blue_line" else policy.last_fishery_cey
        return float(self.opening["fixed_catch"] + (1 + policy.wastage) * fishery)  # type: ignore[operator]

    def _same_spr(self) -> float:
        """The catch whose median SPR in the first year is that of the year before."""
        basis, target = self._basis, self._basis.last_spr()

        @functools.cache
        def excess(catch: float) -> float:
            return basis.median(basis.first_of(catch, "spr")) - target

        if not (enough := 1.25 * basis.last_catch()):
            return 0.0
        for _ in range(10):
            if excess(enough) <= 0:
                return float(brentq(excess, 0.0, enough, rtol=1e-5))
            enough *= 2
        raise InputError(Problem("same_spr", f"no catch gives an SPR of {target:.3f}", "Remove this row."))
