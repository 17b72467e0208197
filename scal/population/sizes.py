"""Anything that varies over the fish: selectivity, retention, weight, maturity."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp

from scal.arrays import Array, pytree


@pytree
class AgeLengthFactor:
    """The product of a factor by age and a factor by length. None stands for a factor of 1.

    The two stay apart until `Sizes.at_age` averages over lengths, because the mean of a product is not the
    product of the means: the fish of an age that a size limit retains are its heavier ones.
    A sex axis has length 1 where the sexes do not differ.
    """

    age: Array | None = None  # [..., sex, age]
    length: Array | None = None  # [..., sex, bin]

    def __mul__(self, other: AgeLengthFactor) -> AgeLengthFactor:
        return AgeLengthFactor(times(self.age, other.age), times(self.length, other.length))


def times(a: Array | None, b: Array | None) -> Array | None:
    return b if a is None else a if b is None else a * b


def joined(schedules: Sequence[AgeLengthFactor], counts: Sequence[int]) -> AgeLengthFactor:
    """Concatenated along their first axis, on which each has its count."""

    def join(factors: list[Array | None]) -> Array | None:
        shapes = [factor.shape[1:] for factor in factors if factor is not None]
        if not shapes:
            return None
        shape = jnp.broadcast_shapes(*shapes)
        return jnp.concatenate(
            [
                jnp.broadcast_to(1.0 if factor is None else factor, (count, *shape))
                for factor, count in zip(factors, counts, strict=True)
            ]
        )

    return AgeLengthFactor(join([one.age for one in schedules]), join([one.length for one in schedules]))


@pytree
class Sizes:
    """How long and how heavy the fish of each age are at one time of year. A model may lack either."""

    ages: Array  # [age]
    midpoints: Array  # [bin]
    mean_length: Array  # [sex, age]
    key: Array  # [sex, age, bin], the share of an age in each bin
    weight: AgeLengthFactor = AgeLengthFactor()
    """The biomass of one unit of numbers."""

    def schedule(self, by: str, curve: Callable[[Array], Array]) -> AgeLengthFactor:
        """`curve` taken at each "age", each age's "mean_length", or each "length" bin's midpoint."""
        if by == "length":
            return AgeLengthFactor(length=curve(self.midpoints[None, :]))
        return AgeLengthFactor(age=curve(self.mean_length if by == "mean_length" else self.ages[None, :]))

    def at_age(self, schedule: AgeLengthFactor) -> Array:
        """The mean over each age's lengths, [..., sex, age]."""
        by_length = jnp.ones(self.mean_length.shape)
        if schedule.length is not None:
            (sexes, ages, bins), (*others, own, _) = self.key.shape, schedule.length.shape
            # Every sex's curve meets every sex's key, as one product is quicker than one for each sex.
            lengths = jnp.broadcast_to(schedule.length, (*others, own, bins)).reshape(
                math.prod(others) * own, bins
            )
            pairs = (lengths @ self.key.reshape(sexes * ages, bins).T).reshape(*others, own, sexes, ages)
            by_length = pairs[..., 0, :, :] if own == 1 else jnp.sum(pairs * jnp.eye(own)[..., None], axis=-3)
        return by_length if schedule.age is None else schedule.age * by_length

    def at_length(self, numbers: Array) -> Array:
        """From [..., sex, age] to [..., sex, bin]."""
        return jnp.stack([numbers[..., sex, :] @ key for sex, key in enumerate(self.key)], axis=-2)
