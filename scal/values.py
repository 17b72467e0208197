"""A model's parameters by name, as the engine reads them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, rows
from scal.spec.entries import Link

Place = tuple[bool, int, int | None]
"""Whether a parameter is estimated, its offset in that vector, and its length (None for a single number)."""


@dataclasses.dataclass(frozen=True, eq=False)
class Values(Mapping[str, Array]):
    """Parameters by name, on their natural scale. Without `estimated` it holds the fixed ones alone."""

    estimated: Array | None
    fixed: Array
    places: Mapping[str, Place]
    links: Mapping[str, Link]
    derived: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    """What a VPA works out from the parameters, and other parts read as if it were among them."""
    states: Array | None = None
    """The last of the estimated parameters, where they are kept apart from `estimated`."""

    def __getitem__(self, name: str) -> Array:
        if name in self.derived:
            return self.derived[name]
        if link := self.links.get(name):
            value = jnp.exp(self[link.source]) if link.exponential else self[link.source]
            if link.mean_of:
                return value[slice(*link.mean_of)].mean()
            return value * self[link.times] if link.times else value
        is_estimated, offset, length = self.places[name]
        if (vector := self.estimated if is_estimated else self.fixed) is None:
            raise KeyError(name)
        if is_estimated and self.states is not None and offset >= len(vector):
            vector, offset = self.states, offset - len(vector)
        return vector[offset if length is None else slice(offset, offset + length)]

    def __contains__(self, name: object) -> bool:
        if name in self.derived:
            return True
        if link := self.links.get(str(name)):
            return link.source in self and (link.times is None or link.times in self)
        return name in self.places and (self.estimated is not None or not self.places[str(name)][0])

    def __iter__(self) -> Iterator[str]:
        return (name for name in (*self.places, *self.links, *self.derived) if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def stack(self, names: Sequence[str]) -> Array:
        """Single parameters as a vector. Many are taken in one operation, which compiles much faster."""
        if len(names) < 4 or any(name in self.links for name in names):
            return jnp.stack([self[name] for name in names])
        places = np.array([self.places[name][:2] for name in names])
        if not places[:, 0].any():
            return rows(self.fixed, places[:, 1])
        both = jnp.append(self.fixed, self.estimated)  # type: ignore[arg-type]
        return rows(both, places[:, 1] + places[:, 0] * len(self.fixed))

    def columns(self, names: Sequence[str]) -> Array:
        """By [element, name], for estimated series of one length that are listed one after another."""
        _, first, length = self.places[names[0]]
        assert self.estimated is not None and length is not None
        assert self.places[names[-1]][1] == first + (len(names) - 1) * length
        vector = self.estimated
        if self.states is not None and first >= len(vector):
            vector, first = self.states, first - len(vector)
        return vector[first : first + len(names) * length].reshape(len(names), length).T
