"""ASAP's proportions at age, which are multinomial."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from scal.files.asap.stream import Item
from scal.files.asap.translation import Translation
from scal.spec.likelihoods.base import log_factorial
from scal.spec.notes import as_warning

_LEAST_PREDICTION = 1e-15


def add_samples(
    model: Translation,
    fleet: str,
    at_age: Item,
    sample_size: np.ndarray,
    is_observed: np.ndarray,
    counted: np.ndarray,
    is_predicted: np.ndarray,
    is_compared: np.ndarray | bool = True,
    partition: str = "",
) -> bool:
    """Whether there are any. The arrays are by year, by age, or by both.

    Ages that are not `counted` are no part of a sample. Fish of an age that cannot be predicted add a
    constant to ASAP's objective, and those that are not compared add nothing. Both leave the sample.
    """
    is_sampled = (is_observed & (sample_size > 0))[:, None] & counted
    at_age.require(~is_sampled | (at_age.values >= 0), "0 or more, or a sample size of 0 for a missing year")
    observed = np.where(is_sampled, at_age.values, 0.0)
    totals = observed.sum(axis=1, keepdims=True)
    counts = sample_size[:, None] * (observed / np.where(totals > 0, totals, 1.0))
    if model.has_constants:
        rounded = log_factorial(np.floor(counts + 0.5).ravel())
        model.constant += rounded.sum() - log_factorial(np.floor(sample_size)).sum()
    is_left_out = (counts > 0) & ~(is_predicted & is_compared)
    if is_left_out.any():
        model.constant -= math.log(_LEAST_PREDICTION) * counts[is_left_out & is_compared].sum()
        model.note(
            as_warning(
                f"{at_age[is_left_out].where}: {at_age.name} has fish of ages at which the model can have "
                "none. They cannot change the fit, and are left out of their samples."
            )
        )
    counts = np.where(is_left_out, 0.0, counts)
    sizes = counts.sum(axis=1)
    is_kept = (sizes > 0) & (counted.sum() > 1)
    cells = np.ix_(is_kept, counted)
    model.add_rows(
        "age_compositions",
        at_age.lines[cells],
        year=np.array(model.inputs.size.years)[is_kept, None],
        fleet=fleet,
        sex="combined",
        age=np.array(model.inputs.size.ages)[counted],
        proportion=counts[cells] / sizes[is_kept, None],
        sample_size=sizes[is_kept, None].round(12),
        partition=partition,
    )
    return bool(is_kept.any())


def ages_section(counted: np.ndarray) -> dict[str, Any]:
    return {"constant": "none", **age_limits(counted, "min_age", "max_age")}


def age_limits(counted: np.ndarray, lower_key: str, upper_key: str) -> dict[str, int]:
    """Those that leave some age out."""
    ages = np.flatnonzero(counted) + 1
    limits = {lower_key: (ages[0], counted[0]), upper_key: (ages[-1], counted[-1])}
    return {key: int(age) for key, (age, is_end) in limits.items() if not is_end}
