"""The cells of a population: the fish of one area, sex, growth pattern, platoon and settlement."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array

Axis = Literal["area", "sex", "growth_pattern", "platoon", "settlement"]


@dataclasses.dataclass(frozen=True)
class Cells:
    """The length of each axis. Every combination is a cell, and the last axis varies fastest.

    A biological group is a cell without its area. Biology and selectivity are computed by group, so areas do
    not multiply that work. With one of everything but sex, the cells and the groups are the sexes.
    """

    area: int = 1
    sex: int = 1
    growth_pattern: int = 1
    platoon: int = 1
    settlement: int = 1

    @property
    def count(self) -> int:
        return math.prod(dataclasses.astuple(self))

    def along(self, axis: Axis) -> np.ndarray:
        """Each cell's position on the axis."""
        lengths = dataclasses.asdict(self)
        return np.indices(tuple(lengths.values()))[list(lengths).index(axis)].ravel()

    def from_groups(self, by_group: Array) -> Array:
        """From [..., group, age] to [..., cell, age]."""
        return by_group if self.area == 1 else jnp.concatenate([by_group] * self.area, axis=-2)

    def totals(self, axis: Axis, by_cell: Array) -> Array:
        """From [..., cell, age] to sums by [..., position on the axis, age]."""
        length = getattr(self, axis)
        if length == self.count:
            return by_cell
        return jnp.matmul(1.0 * (self.along(axis) == np.arange(length)[:, None]), by_cell)

    def in_areas(self, by_group: Array, is_present: Array | None) -> Array:
        """From [..., group, age] to [..., cell, age], with 0 outside `is_present` [..., area]."""
        if is_present is None:
            return self.from_groups(by_group)
        by_area = by_group[..., None, :, :] * is_present[..., None, None]
        return by_area.reshape(*by_area.shape[:-3], -1, by_area.shape[-1])

    def by_area(self, by_cell: Array) -> Array:
        """From [..., cell, age] to [..., area, group, age]."""
        return by_cell.reshape(*by_cell.shape[:-2], self.area, -1, by_cell.shape[-1])

    def changed(self, numbers: Array, share: Array) -> Array:
        """`share` is that of each sex which changes to the other, by [..., sex, age]."""
        by_sex = numbers.reshape(*numbers.shape[:-2], self.area, self.sex, -1, numbers.shape[-1])
        leaving = by_sex * share[..., None, :, None, :]
        after = by_sex - leaving + leaving[..., ::-1, :, :]
        return after.reshape(*after.shape[:-4], self.count, -1)

    def moved(self, numbers: Array, movement: Array) -> Array:
        """`movement` is the share that goes to each area, by [..., origin, destination, group, age]."""
        by_area = numbers.reshape(*numbers.shape[:-2], self.area, 1, -1, numbers.shape[-1])
        arrived = jnp.sum(by_area * movement, axis=-4)
        return arrived.reshape(*arrived.shape[:-3], self.count, numbers.shape[-1])
