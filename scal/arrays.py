"""The engine's arrays, and dataclasses as JAX's pytrees."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from scal import jax_settings
from scal.spec.elementwise import elementwise as elementwise

Array: TypeAlias = jax.Array | np.ndarray
"""A NumPy array while a model is built, and a JAX array or tracer once it is compiled."""
Scalar: TypeAlias = Array | float
"""One number, which may be traced. Also an argument that takes a number in place of an array."""

T = TypeVar("T")

jax_settings.configure()


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that shapes the compiled program. All other fields are its arguments."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass that JAX can pass into a compiled function."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def rows(table: Array, numbers: Array) -> jax.Array:
    """`table[numbers]`, without the cost of checking numbers that scal itself made."""
    return jnp.asarray(table).at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sums(values: Array, groups: Array, count: int) -> jax.Array:
    """The sum of the `values` of each of `count` groups."""
    zeros = jnp.zeros((count, *values.shape[1:]))
    return zeros.at[groups].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def inverse(matrix: Array) -> jax.Array:
    """Of diagonally dominant matrices, which need no pivoting, by Gauss-Jordan elimination.

    A LAPACK call would split a compiled loop, and crash a process that loads the program from the cache.
    """
    size = matrix.shape[-1]

    def eliminate(k: Array, augmented: jax.Array) -> jax.Array:
        row = augmented[..., k, None, :] / augmented[..., k, k, None, None]
        return jnp.where((jnp.arange(size) == k)[:, None], row, augmented - augmented[..., k, None] * row)

    augmented = jnp.concatenate([matrix, jnp.broadcast_to(jnp.eye(size), matrix.shape)], axis=-1)
    return jax.lax.fori_loop(0, size, eliminate, augmented)[..., size:]
