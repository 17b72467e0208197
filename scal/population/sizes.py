"""The age-length key, and what is averaged over it: selectivity, retention, weight and maturity."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp

from scal.arrays import Array, pytree, rows


@pytree
class AgeLengthFactor:
    """The product of a factor by age and a factor by length. None stands for a factor of 1.

    The two stay apart until `Sizes.at_age` averages over lengths, because the mean of a product is not the
    product of the means: the fish of an age that a size limit retains are its heavier ones.
    A group axis has length 1 where the biological groups do not differ.
    """

    age: Array | None = None  # [..., group, age]
    length: Array | None = None  # [..., group, bin]

    def __mul__(self, other: AgeLengthFactor) -> AgeLengthFactor:
        return AgeLengthFactor(_product(self.age, other.age), _product(self.length, other.length))


def _product(a: Array | None, b: Array | None) -> Array | None:
    if a is None or b is None:
        return b if a is None else a
    return a * b


def joined(factors: Sequence[AgeLengthFactor], counts: Sequence[int]) -> AgeLengthFactor:
    """Concatenated along their first axis, on which each has its count."""

    def join(parts: list[Array | None]) -> Array | None:
        shapes = [part.shape[1:] for part in parts if part is not None]
        if not shapes:
            return None
        shape = jnp.broadcast_shapes(*shapes)
        return jnp.concatenate(
            [
                jnp.broadcast_to(1.0 if part is None else part, (count, *shape))
                for part, count in zip(parts, counts, strict=True)
            ]
        )

    by_age = join([factor.age for factor in factors])
    return AgeLengthFactor(by_age, join([factor.length for factor in factors]))


@pytree
class Sizes:
    """How long and how heavy the fish of each age are at one time of year. A model may lack either.

    Where growth varies by year, the last three have leading axes, which must match those of any factor.
    """

    ages: Array  # [age]
    midpoints: Array  # [bin]
    mean_length: Array  # [..., group, age]
    key: Array  # [..., group, age, bin], the share of an age in each bin
    weight: AgeLengthFactor = AgeLengthFactor()
    """The biomass of one unit of numbers."""

    @property
    def varies(self) -> bool:
        return self.mean_length.ndim > 2

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of groups and ages."""
        return self.mean_length.shape[-2:]

    def in_years(self, years: Array | None) -> Sizes:
        """With the axes of `years`, which are positions on the year axis, in its place."""
        return self if years is None else self.map_years(lambda by_year: rows(by_year, years))

    def map_years(self, function: Callable[[Array], Array]) -> Sizes:
        """With `function` applied to each array by year, if there are any."""
        if not self.varies:
            return self
        mean_length, key, weight = jax.tree.map(function, (self.mean_length, self.key, self.weight))
        return dataclasses.replace(self, mean_length=mean_length, key=key, weight=weight)

    def schedule(self, by: str, curve: Callable[[Array], Array]) -> AgeLengthFactor:
        """`curve` taken at each "age", each age's "mean_length", or each "length" bin's midpoint."""
        if by == "length":
            return AgeLengthFactor(length=curve(self.midpoints[None, :]))
        return AgeLengthFactor(age=curve({"mean_length": self.mean_length, "age": self.ages[None, :]}[by]))

    def at_age(self, factor: AgeLengthFactor) -> Array:
        """The mean over each age's lengths, [..., group, age]."""
        mean = jnp.ones(self.mean_length.shape) if factor.length is None else self._mean(factor.length)
        return mean if factor.age is None else factor.age * mean

    def _mean(self, by_length: Array) -> Array:
        if self.varies:
            return jnp.sum(by_length[..., None, :] * self.key, axis=-1)
        groups, ages, bins = self.key.shape
        *leading, factor_groups, _ = by_length.shape
        if factor_groups > 2:
            return jnp.einsum("...gl,gal->...ga", by_length, self.key)
        # Every group's curve meets every group's key, as one product is quicker than one for each group.
        curves = jnp.broadcast_to(by_length, (*leading, factor_groups, bins))
        curves = curves.reshape(math.prod(leading) * factor_groups, bins)
        pairs = (curves @ self.key.reshape(groups * ages, bins).T).reshape(
            *leading, factor_groups, groups, ages
        )
        if factor_groups == 1:
            return pairs[..., 0, :, :]
        return jnp.sum(pairs * jnp.eye(groups)[..., None], axis=-3)

    def at_length(self, numbers: Array) -> Array:
        """From [..., group, age] to [..., group, bin]."""
        if self.varies:
            return jnp.sum(numbers[..., None] * self.key, axis=-2)
        return jnp.stack([numbers[..., group, :] @ key for group, key in enumerate(self.key)], axis=-2)
