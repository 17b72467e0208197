"""JAX as scal uses it: double precision, its compiler's options, and dataclasses as pytrees."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np

from scal.spec.entries import Link

Array: TypeAlias = Any
"""A NumPy array while a model is built, and a JAX array or tracer once it is compiled."""
Place = tuple[bool, int, int | None]
"""Whether a parameter is estimated, its offset in that vector, and its length (None for a single number)."""

_WHOLE_LOOP_BYTES = 2**21
T = TypeVar("T")


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that shapes the compiled program. All other fields are its arguments."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass that JAX can pass into a compiled function."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Its gradient keeps one slope for each element and argument, and need not go back through every step."""

    def with_slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        change = 0.0
        for n, (own, tangent) in enumerate(zip(primals, tangents, strict=True)):
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
                along = functools.partial(_but_for, function, primals, n)
                change += jax.jvp(along, (own,), (jax.numpy.ones_like(own),))[1] * tangent
        return (value := function(*primals)), jax.numpy.broadcast_to(change, value.shape)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(with_slopes, symbolic_zeros=True)
    return wrapped


def _but_for(function: Callable[..., Array], arguments: tuple[Array, ...], place: int, own: Array) -> Array:
    return function(*arguments[:place], own, *arguments[place + 1 :])


def rows(table: Array, numbers: Array) -> Array:
    """`table[numbers]`, without the cost of checking numbers that scal itself made."""
    return jax.numpy.asarray(table).at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sums(values: Array, groups: Array, count: int) -> Array:
    """The sum of the `values` of each of `count` groups."""
    zeros = jax.numpy.zeros(count)
    return zeros.at[groups].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


@dataclasses.dataclass(frozen=True, eq=False)
class Values(Mapping[str, Array]):
    """Parameters by name, on their natural scale. Without `estimated` it holds the fixed ones alone."""

    estimated: Array | None
    fixed: Array
    places: Mapping[str, Place]
    links: Mapping[str, Link]

    def __getitem__(self, name: str) -> Array:
        if link := self.links.get(name):
            value = jax.numpy.exp(self[link.source]) if link.exponential else self[link.source]
            return value * self[link.times] if link.times else value
        is_estimated, offset, length = self.places[name]
        if (vector := self.estimated if is_estimated else self.fixed) is None:
            raise KeyError(name)
        return vector[offset if length is None else slice(offset, offset + length)]

    def __contains__(self, name: object) -> bool:
        if link := self.links.get(str(name)):
            return link.source in self and (link.times is None or link.times in self)
        return name in self.places and (self.estimated is not None or not self.places[str(name)][0])

    def __iter__(self) -> Iterator[str]:
        return (name for name in (*self.places, *self.links) if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def stack(self, names: Sequence[str]) -> Array:
        """Single parameters as a vector. Many are taken in one operation, which compiles much faster."""
        if len(names) < 4 or any(name in self.links for name in names):
            return jax.numpy.stack([self[name] for name in names])
        places = np.array([self.places[name][:2] for name in names])
        if not places[:, 0].any():
            return rows(self.fixed, places[:, 1])
        both = jax.numpy.append(self.fixed, self.estimated)  # type: ignore[arg-type]
        return rows(both, places[:, 1] + places[:, 0] * len(self.fixed))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_double_precision() -> None:
    """Single precision cannot resolve a gradient of 1e-4 on an objective of thousands."""
    jax.config.update("jax_enable_x64", True)


@functools.cache
def compiler_options() -> dict[str, Any]:
    """A gradient is hundreds of small kernels. These halve the time to compile it, and it runs no slower."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    with contextlib.suppress(jax.errors.JaxRuntimeError):  # later releases of XLA have only the new emitters
        older = options | {"xla_cpu_use_fusion_emitters": False}
        jax.jit(lambda: 0, compiler_options=older)()
        return older
    return options


def _compile_loops_whole() -> None:
    """Let XLA turn the year loop into one kernel, where it would dispatch each small operation by itself.

    This halves the loop's run time and compile time under JAX 0.10. XLA takes the setting only from the
    environment, and only if JAX has not started yet. Without it, scal is slower and no less correct.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        option = f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={_WHOLE_LOOP_BYTES}"
        os.environ["XLA_FLAGS"] = f"{flags} {option}".strip()


use_double_precision()
# scal waits for every result, so handing calls to another thread only costs time.
jax.config.update("jax_cpu_enable_async_dispatch", False)
_compile_loops_whole()
