"""A faster gradient for a long formula that acts on each element of its arguments alone."""

from __future__ import annotations

import functools
from collections.abc import Callable

from scal.spec.lazy_jax import Array, Scalar, jax, jnp


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Its gradient keeps one slope for each element and argument, and need not go back through every step."""

    def with_slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        change: Scalar = 0.0
        for place, (primal, tangent) in enumerate(zip(primals, tangents, strict=True)):
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
                of_one_argument = functools.partial(_with_argument, function, primals, place)
                change += jax.jvp(of_one_argument, (primal,), (jnp.ones_like(primal),))[1] * tangent
        value = function(*primals)
        return value, jnp.broadcast_to(change, value.shape)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(with_slopes, symbolic_zeros=True)
    return wrapped


def _with_argument(
    function: Callable[..., Array], arguments: tuple[Array, ...], place: int, argument: Array
) -> Array:
    return function(*arguments[:place], argument, *arguments[place + 1 :])
