"""Content digests, which identify saved work that may be reused."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

version = functools.cache(metadata.version)


def digest(*items: Any) -> str:
    """The SHA-256 of plain values, arrays, tables, dataclasses, and objects with a method `_identity`."""
    hasher = hashlib.sha256()
    for part in _parts(items):
        hasher.update(len(part).to_bytes(8, "little"))
        hasher.update(part)
    return hasher.hexdigest()


def _parts(item: Any) -> Iterator[bytes]:
    if item is None or isinstance(item, str | bool | int | float | range):
        yield repr(item).encode()
    elif hasattr(item, "_identity"):
        yield from _parts(item._identity())
    elif isinstance(item, pd.DataFrame):
        yield from _parts((list(item), pd.util.hash_pandas_object(item, index=False).to_numpy()))
    elif isinstance(item, pd.Series):
        yield from _parts(pd.util.hash_pandas_object(item).to_numpy())
    elif isinstance(item, Mapping):
        yield from _parts(list(item.items()))
    elif isinstance(item, list | tuple):
        yield f"[{len(item)}".encode()
        for element in item:
            yield from _parts(element)
    elif dataclasses.is_dataclass(item):
        yield from _parts(
            (type(item).__qualname__, [getattr(item, f.name) for f in dataclasses.fields(item)])
        )
    elif hasattr(item, "dtype") and item.dtype != object:
        yield from (f"{item.dtype}{item.shape}".encode(), np.asarray(item).tobytes())
    else:
        raise TypeError(f"A {type(item).__name__} has no digest.")


def library_versions() -> list[str]:
    """The versions of Python and of the numerical libraries."""
    names = ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy")
    return [platform.python_version(), *map(version, names)]


@functools.cache
def source_digest() -> str:
    """The digest of scal's source files. It covers lazily imported modules, which `Code` cannot see."""
    return digest([path.read_text("utf-8") for path in sorted(Path(__file__).parents[1].rglob("*.py"))])
