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

from scal.arrays import Array, Scalar, pytree, static
from scal.spec.section import Section, checked
from scal.values import Values

_TINY = 1e-100


def _escape_share(length: Array, l50: Scalar, sr: Scalar, shape: Scalar = 1.0) -> Array:
    """The share that escapes under Richards' curve, which is logistic at a shape of 1."""

    def logit_at(share: float) -> Array:
        return -jnp.log(jnp.expm1(-shape * math.log(share)))

    logits = logit_at(0.5) + (length - l50) * (logit_at(0.75) - logit_at(0.25)) / sr
    return -jnp.expm1(jax.nn.log_sigmoid(logits) / shape)


def compartment_shares(values: Mapping[str, Any], length: Array) -> list[Array]:
    """The shares that escape through each device in turn, and then the share that is kept."""
    if "contact_1" not in values:
        escapes = values.get("contact", 1.0) * _escape_share(
            length, values["l50"], values["sr"], values.get("shape", 1.0)
        )
        return [escapes, 1 - escapes]
    first, second = (_grid_escape(values, grid, length) for grid in (1, 2))
    return [first, second * (1 - first), (1 - first) * (1 - second)]


def _grid_escape(values: Mapping[str, Any], grid: int, length: Array) -> Array:
    """The share of the fish reaching a grid that escape through it. The grids may share L50 and range."""
    l50 = values["l50"] if "l50" in values else values[f"l50_{grid}"]
    sr = values["sr"] if "sr" in values else values[f"sr_{grid}"]
    return values[f"contact_{grid}"] * _escape_share(length, l50, sr)


@jax.jit
def combined(values: Mapping[str, Any]) -> dict[str, Array]:
    """The whole gear's L50 and selection range, by bisection. NaN if retention never falls that low."""
    shares = jnp.array([0.25, 0.5, 0.75])
    search_width = 20 * sum(value for name, value in values.items() if name.startswith(("l50", "sr")))

    def bisect(number: Array, middle: Array) -> Array:
        return middle + search_width * 0.5 ** (number + 1) * jnp.sign(
            shares - compartment_shares(values, middle)[-1]
        )

    lengths = jax.lax.fori_loop(0, 60, bisect, jnp.zeros(3))
    lengths = jnp.where(lengths > 0, lengths, jnp.nan)
    return {"l50_combined": lengths[1], "sr_combined": lengths[2] - lengths[0]}


class _Grids(Section):
    l50: PositiveFloat
    sr: PositiveFloat
    contact_1: float = Field(ge=0, le=1)
    contact_2: float = Field(ge=0, le=1)


def double_grid(l50: float, sr: float, contact_1: float, contact_2: float) -> pd.Series:
    """The combined L50, selection range and contact of two equal grids (Larsen and others 2017)."""
    values = checked(_Grids, locals(), "double_grid").model_dump()
    selection = {name: float(value) for name, value in combined(values).items()}
    return pd.Series(selection | {"contact_combined": 1 - (1 - contact_1) * (1 - contact_2)})


@pytree
class Experiment:
    lengths: Array
    counts: Array  # [compartment, length], raised by the sampling fractions and pooled over hauls
    is_paired: bool = static()

    def given(self, fixed: Values) -> Experiment:
        return self

    def shares(self, values: Mapping[str, Any]) -> Array:
        """The expected share of the fish of each length, by [compartment, length]."""
        shares = compartment_shares(values, self.lengths)
        if self.is_paired:  # the control keeps all that enter it
            shares = [
                jnp.broadcast_to(1 - values["split"], np.shape(self.lengths)),
                values["split"] * shares[-1],
            ]
        return jnp.stack(shares) / sum(shares)

    def terms(self, values: Values) -> dict[str, Array]:
        return {"counts": -jnp.sum(self.counts * jnp.log(self.shares(values) + _TINY))}
