"""The weights that a user gives an ensemble's members."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from scal.spec.problems import InputError, Problem, listing


def normalised_weights(weights: Iterable[float] | Mapping[str, float] | None, names: list[str]) -> np.ndarray:
    """In the order of the members' `names`. They are equal unless given."""
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            fault = f"they are for {listing(list(weights.keys()))}"
            raise InputError(Problem("weights", fault, f"Give one for each of {listing(names, 20)}."))
        weights = [weights[name] for name in names]
    try:
        values = np.ones(len(names)) if weights is None else np.array(list(weights), dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            Problem("weights", f"{weights!r} is not a list of numbers", "Write, say, 1, 2, 1.")
        ) from None
    if values.shape != (len(names),):
        raise InputError(
            Problem("weights", f"there are {values.size} for {len(names)} members", "Give one for each.")
        )
    if not (np.isfinite(values).all() and values.min() >= 0 and values.sum() > 0):
        raise InputError(
            Problem("weights", f"{values.tolist()} are not allowed", "None is negative, and one is above 0.")
        )
    return values / values.sum()
