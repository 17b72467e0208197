"""Draws in chunks of one size, so that any number of draws shares one compiled program."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from scal import programs
from scal.inference import threads

_CHUNK_SIZE = 250
T = TypeVar("T")


def split(by_draw: T, count: int) -> list[T]:
    """A pytree of arrays with `count` draws, as chunks. The last is filled with copies of the last draw."""
    padded_count = -(-count // _CHUNK_SIZE) * _CHUNK_SIZE
    positions = np.minimum(np.arange(padded_count), count - 1).reshape(-1, _CHUNK_SIZE)
    return [jax.tree.map(operator.itemgetter(in_chunk), by_draw) for in_chunk in positions]


def join(chunks: Sequence[Any], count: int) -> Any:
    """The inverse of `split`. Its leaves are NumPy arrays."""
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def _vectorised(function: Callable[..., T], shared: Any, *by_draw: Any) -> T:
    return jax.vmap(functools.partial(function, shared))(*by_draw)


def compiled_for_chunks(function: Callable[..., T]) -> Callable[..., T]:
    """`function(shared, *of_one_draw)`, compiled to take a chunk of draws."""
    return functools.partial(programs.call, _vectorised, static=(function,))


def in_threads(of_chunk: Callable[[int], T], chunk_count: int) -> list[T]:
    """The result for each chunk. Each thread waits for its own, as JAX returns before it has finished."""

    def finished(number: int) -> T:
        return jax.block_until_ready(of_chunk(number))

    return threads.shared(finished, range(chunk_count), are_long=True)
