"""JAX's settings for the whole process: double precision and the compiler's options."""

from __future__ import annotations

import contextlib
import functools
import os
from typing import Any

import jax

_WHOLE_LOOP_BYTES = 2**21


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


@functools.cache
def small_array_options() -> dict[str, Any]:
    """For a program of many small arrays, on which XLA's library kernels take half as long again."""
    with contextlib.suppress(jax.errors.JaxRuntimeError):  # not every release of XLA has those kernels
        options = compiler_options() | {"xla_cpu_experimental_ynn_fusion_type": ""}
        jax.jit(lambda: 0, compiler_options=options)()
        return options
    return compiler_options()


def _compile_loops_whole() -> None:
    """Let XLA turn the year loop into one kernel, where it would dispatch each small operation by itself.

    This halves the loop's run time and compile time under JAX 0.10. XLA takes the setting only from the
    environment, and only if JAX has not started yet. Without it, scal is slower and no less correct.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        option = f"--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold={_WHOLE_LOOP_BYTES}"
        os.environ["XLA_FLAGS"] = f"{flags} {option}".strip()


def configure() -> None:
    use_double_precision()
    # scal waits for every result, so handing calls to another thread only costs time.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    _compile_loops_whole()
