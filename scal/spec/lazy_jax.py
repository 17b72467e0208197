"""`jax` and `jnp` for the equations of forms. JAX is imported only when one of them is evaluated."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, TypeAlias

__all__ = ["Array", "Scalar", "jax", "jnp"]


class LazyModule:
    def __init__(self, module_name: str) -> None:
        self.module_name = module_name

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # Python's own probes, as in copying, are no reason to import it
            raise AttributeError(name)
        return getattr(importlib.import_module(self.module_name), name)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    import numpy as np

    Array: TypeAlias = jax.Array | np.ndarray
    Scalar: TypeAlias = Array | float
else:
    jax = LazyModule("jax")
    jnp = LazyModule("jax.numpy")
    Array = object
    Scalar = object
