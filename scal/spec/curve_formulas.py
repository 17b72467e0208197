"""Selectivity curves of older assessments, each a formula (Methot and Wetzel 2013, appendix A)."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from scal.spec.curve import Axis, Curve, Faults
from scal.spec.lazy_jax import Array, jax, jnp
from scal.spec.parameter import Logit, LogSquare, Parameter, fixed


class _OnAxis(Curve):
    """Its formula takes the ends of the ages or bins."""

    def faults(self, ages: range) -> Faults:
        if self.by == "mean_length":
            yield (), "this curve cannot be taken at mean length", 'Set by to "length" or "age".'


class HalfNormals(_OnAxis):
    """A double normal whose halves meet its plateau without smoothing, and fall to 0."""

    form: Literal["half_normals"]
    peak: Parameter
    top: Logit
    ascending: LogSquare
    descending: Parameter

    def constants(self, axis: Axis) -> dict[str, Array]:
        return {"last": np.array(axis.lower_edges[-1])}

    @staticmethod
    def heights(x: Array, last: Array, peak: Array, top: Array, ascending: Array, descending: Array) -> Array:
        second_peak = peak + (0.99 * last - peak) * jax.nn.sigmoid(top)
        up = (x - peak) ** 2 / jnp.exp(ascending)
        down = jnp.maximum(x - second_peak, 0.0) ** 2 / jnp.exp(descending)
        return jnp.exp(-jnp.where(x < peak, up, down))


class RisingNormal(_OnAxis):
    """Half of a normal curve, and 1 after its peak. `peak` is the logit of a share of the last age or bin."""

    form: Literal["rising_normal"]
    peak: Logit
    ascending: LogSquare

    @staticmethod
    def heights(x: Array, peak: Array, ascending: Array) -> Array:
        return jnp.exp(-(jnp.minimum(x - jax.nn.sigmoid(peak) * x[..., -1:], 0.0) ** 2) / jnp.exp(ascending))


class DoubleLogistic(_OnAxis):
    """A rising logistic times a falling one, over its greatest value among the ages or bins."""

    form: Literal["double_logistic"]
    midpoint: Parameter
    slope: Parameter
    descending_midpoint: Parameter
    descending_slope: Parameter
    midpoint_share: Parameter = fixed(0.0)
    """This times `midpoint` is added to `descending_midpoint`."""
    negligible_below: float | None = None
    added: NonNegativeFloat = 0.0

    def constants(self, axis: Axis) -> dict[str, Array]:
        is_negligible = axis.lower_edges < (
            -np.inf if self.negligible_below is None else self.negligible_below
        )
        floor = np.where(is_negligible & (not self.added), 1e-6, 0.0)
        return {"is_selected": 1.0 * ~is_negligible, "added": np.array(self.added), "floor": floor}

    @staticmethod
    def heights(
        x: Array,
        is_selected: Array,
        added: Array,
        floor: Array,
        midpoint: Array,
        slope: Array,
        descending_midpoint: Array,
        descending_slope: Array,
        midpoint_share: Array,
    ) -> Array:
        falling = jax.nn.sigmoid(descending_slope * (descending_midpoint + midpoint_share * midpoint - x))
        heights = is_selected * jax.nn.sigmoid(slope * (x - midpoint)) * falling + added
        return heights / jnp.max(heights, axis=-1, keepdims=True) + floor


class PlateauLogistic(_OnAxis):
    """From `start` up to 1 at `peak`, level for `plateau`, and then down to `end`, along scaled logistics.

    The inflections are logits of shares of each limb's span. By length the slopes are logs.
    """

    form: Literal["plateau_logistic"]
    peak: Parameter
    start: Parameter
    inflection: Logit
    slope: Parameter
    end: Logit
    descending_inflection: Logit
    descending_slope: Parameter
    plateau: Parameter
    join: PositiveFloat | None = None
    """The steepness of the logistics that join the parts. Without it they meet at whole ages."""

    def constants(self, axis: Axis) -> dict[str, Array]:
        by_length = self.by == "length"
        constants: dict[str, Array] = {
            "first": np.array(axis.lower_edges[0]),
            "by_length": np.array(by_length),
            # Each limb is scaled between slightly more than its own range, so that its power is defined.
            "margins": np.array(
                [0.9999 if self.join else 0.9999999, 0.9999, 1.0001 if by_length else 1.00001]
            ),
        }
        return constants | {"join": np.array(self.join)} if self.join else constants

    @staticmethod
    def heights(
        x: Array,
        first: Array,
        by_length: Array,
        margins: Array,
        peak: Array,
        start: Array,
        inflection: Array,
        slope: Array,
        end: Array,
        descending_inflection: Array,
        descending_slope: Array,
        plateau: Array,
        join: Array | None = None,
    ) -> Array:
        last = x[..., -1:]
        second_peak = peak + plateau
        final = jax.nn.sigmoid(end)

        def limb(low: Array, high: Array, share: Array, steepness: Array, margin: Array) -> Array:
            """From 0 at `low` to 1 at `high`, with a half at the inflection."""
            steepness = jnp.where(by_length, jnp.exp(steepness), steepness)
            middle = low + jax.nn.sigmoid(share) * (high - low)
            least = margin * jax.nn.sigmoid(steepness * (low - middle))
            span = margins[2] * jax.nn.sigmoid(steepness * (high - middle)) - least
            power = math.log(0.5) / jnp.log((0.5 - least) / span)
            return jnp.abs((jax.nn.sigmoid(steepness * (x - middle)) - least) / span) ** power

        up = start + (1 - start) * limb(first, peak, inflection, slope, margins[0])
        down = 1 + (final - 1) * limb(second_peak, last, descending_inflection, descending_slope, margins[1])
        if join is None:
            return jnp.where(x < jnp.trunc(peak), up, jnp.where(x > jnp.trunc(second_peak), down, 1.0))
        rising = up + (1 - up) * jax.nn.sigmoid(join * (x - peak))
        joined = rising + (down - rising) * jax.nn.sigmoid(join * (x - second_peak))
        return joined + by_length * (final - joined) * jax.nn.sigmoid(join * (x - last))


class ExponentialLogistic(_OnAxis):
    """Thompson (1994). `peak` is a share of the way from the first age or bin to the last."""

    form: Literal["exponential_logistic"]
    rate: Parameter
    peak: Parameter
    dome: Parameter

    @staticmethod
    def heights(x: Array, rate: Array, peak: Array, dome: Array) -> Array:
        distance = rate * (x[..., :1] + peak * (x[..., -1:] - x[..., :1]) - x)
        # Both terms are divided by the larger exponential, which could overflow.
        scale = jnp.maximum(distance, 0.0)
        return jnp.exp(dome * distance - scale) / (
            (1 - dome) * jnp.exp(-scale) + dome * jnp.exp(distance - scale)
        )
