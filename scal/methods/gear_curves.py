"""What a gear keeps at each length, and the likelihood of an experiment (Millar and Fryer 1999)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from scal.arrays import Array, pytree, static
from scal.spec.section import Section, checked
from scal.values import Values

_TINY = 1e-100


def _passing(length: Array, l50: Array, sr: Array, shape: Array = 1.0) -> Array:
    """The share that escapes under Richards' curve, which is logistic at a shape of 1."""

    def score(share: float) -> Array:
        return -jnp.log(jnp.expm1(-shape * math.log(share)))

    scores = score(0.5) + (length - l50) * (score(0.75) - score(0.25)) / sr
    return -jnp.expm1(jax.nn.log_sigmoid(scores) / shape)


def fates(values: Mapping[str, Any], length: Array) -> list[Array]:
    """The shares that escape through each device in turn, and then the share that is kept."""
    if "contact_1" not in values:
        escapes = values.get("contact", 1.0) * _passing(
            length, values["l50"], values["sr"], values.get("shape", 1.0)
        )
        return [escapes, 1 - escapes]
    first, second = (
        values[f"contact_{n}"]
        * _passing(length, *(values.get(f"{key}_{n}", values.get(key)) for key in ("l50", "sr")))
        for n in (1, 2)
    )
    return [first, second * (1 - first), (1 - first) * (1 - second)]


@jax.jit
def combined(values: Mapping[str, Any]) -> dict[str, Array]:
    """The whole gear's L50 and selection range: NaN where even the smallest fish are kept more often."""
    shares = jnp.array([0.25, 0.5, 0.75])
    reach = 20 * sum(own for name, own in values.items() if name.startswith(("l50", "sr")))

    def halve(number: Array, middle: Array) -> Array:
        return middle + reach * 0.5 ** (number + 1) * jnp.sign(shares - fates(values, middle)[-1])

    lengths = jax.lax.fori_loop(0, 60, halve, jnp.zeros(3))
    lengths = jnp.where(lengths > 0, lengths, jnp.nan)
    return {"l50_combined": lengths[1], "sr_combined": lengths[2] - lengths[0]}


class _Grids(Section):
    l50: PositiveFloat
    sr: PositiveFloat
    contact_1: float = Field(ge=0, le=1)
    contact_2: float = Field(ge=0, le=1)


def double_grid(l50: float, sr: float, contact_1: float, contact_2: float) -> pd.Series:
    """The combined L50, selection range and contact of two like grids (Larsen and others 2017)."""
    values = checked(_Grids, locals(), "double_grid").model_dump()
    found = {name: float(own) for name, own in combined(values).items()}
    return pd.Series(found | {"contact_combined": 1 - (1 - contact_1) * (1 - contact_2)})


@pytree
class Experiment:
    lengths: Array
    counts: Array  # [compartment, length], raised by the sampling fractions and pooled over hauls
    is_paired: bool = static()

    def given(self, fixed: Values) -> Experiment:
        return self

    def shares(self, values: Mapping[str, Any]) -> Array:
        """Of the fish of each length, by [compartment, length]."""
        found = fates(values, self.lengths)
        if self.is_paired:  # the control keeps all that enter it
            found = [
                jnp.broadcast_to(1 - values["split"], np.shape(self.lengths)),
                values["split"] * found[-1],
            ]
        return jnp.stack(found) / sum(found)

    def terms(self, values: Values) -> dict[str, Array]:
        return {"counts": -jnp.sum(self.counts * jnp.log(self.shares(values) + _TINY))}
