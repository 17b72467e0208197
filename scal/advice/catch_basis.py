"""A catch that is given as dead catch in a projection of landings, or the other way round."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from scal.advice.notes import CATCH_WORDS
from scal.spec.problems import InputError, Problem

OTHER_BASIS = "catch_of_other_basis"
"""The kind of such a harvest control. The yearly step never sees it."""
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 40


def equivalent_catch(
    name: str, wanted: np.ndarray, catch_of: str, year_under: Callable[[np.ndarray], Mapping[str, np.ndarray]]
) -> np.ndarray:
    """By draw: the total, as `catch_of` counts it, under which the other kind of catch is `wanted`.

    Where the stock falls short, the two totals are in the ratio of what it does supply.
    """
    other = next(kind for kind in CATCH_WORDS if kind != catch_of)
    is_fished = wanted > 0
    log_wanted = np.log(np.where(is_fished, wanted, 1.0))
    log_total = log_wanted
    last = None
    for _ in range(_MAX_ITERATIONS):
        results = year_under(is_fished * np.exp(log_total))
        own, others = (results[kind] - results.get(f"bycatch_{kind}", 0.0) for kind in (catch_of, other))
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.where(is_fished, log_total + np.log(others / own) - log_wanted, 0.0)
            slope = 1.0 if last is None else (excess - last[1]) / (log_total - last[0])
        if not np.isfinite(excess).all():
            break
        if np.abs(excess).max() < _TOLERANCE:
            return is_fished * np.exp(log_total)
        last = log_total, excess
        log_total = log_total - excess / np.clip(np.nan_to_num(slope, nan=1.0), 0.05, 50.0)
    fault = f"no total of {CATCH_WORDS[catch_of]} was found that gives this much {CATCH_WORDS[other]}"
    raise InputError(Problem(f"alternative '{name}'", fault, f'Set projection.catch_of = "{other}".'))
