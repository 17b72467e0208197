"""Compiled programs, kept in memory and on disk, so that a later run neither traces nor compiles them.

A program is filed under a digest of all that shapes it: scal's code, the libraries, the processor, and the
structure and shapes of its arguments. Values are never part of a program, so none can be stale.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from scal.arrays import Array, compiler_options
from scal.files.folders import write_file
from scal.spec.digest import digest, source_digest, version

_MOST_BYTES, _MOST_IN_MEMORY = 500_000_000, 200
_SUFFIX = ".program"


def signature(leaves: Sequence[Array]) -> tuple[Any, ...]:
    return tuple(
        (own.shape, own.dtype, getattr(own, "weak_type", False)) if hasattr(own, "dtype") else type(own)
        for own in leaves
    )


def call(function: Callable[..., Any], *arguments: Any, static: tuple[Hashable, ...] = ()) -> Any:
    """`function(*static, *arguments)`, compiled. Each of `static` is a function, or has a full repr."""
    leaves, structure = jax.tree.flatten(arguments)
    return program(function, structure, leaves, static)(*leaves)


def program(
    function: Callable[..., Any], structure: Any, leaves: Sequence[Array], static: tuple[Hashable, ...] = ()
) -> Any:
    """It takes the leaves of arguments of this structure."""
    with _PLACING:
        slot = _slot(function, structure, signature(leaves), static)
    with slot.lock:  # threads that need the same program wait for the first
        if slot.program is None:
            path = _path(function, structure, leaves, static)
            slot.program = (path and _loaded(path)) or _compiled(function, structure, leaves, static, path)
    return slot.program


class _Slot:
    def __init__(self, *_: Any) -> None:
        self.lock, self.program = threading.Lock(), None


_PLACING, _slot = threading.Lock(), functools.lru_cache(_MOST_IN_MEMORY)(_Slot)


def _compiled(
    function: Callable[..., Any], structure: Any, leaves: Sequence[Array], static: Any, path: Path | None
) -> Any:
    def flat(*own: Array) -> Any:
        return function(*static, *jax.tree.unflatten(structure, own))

    compiled = jax.jit(flat, compiler_options=compiler_options()).lower(*leaves).compile()
    if path:
        with contextlib.suppress(OSError, NotImplementedError, ValueError, pickle.PicklingError):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            write_file(path, _checksum(path, content) + content)
            _trim(path.parent)
    return compiled


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _loaded(path: Path) -> Any:
    """None if it is absent or damaged."""
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if content[:32] == _checksum(path, content[32:]):
            with contextlib.suppress(OSError):
                path.touch()
            saved, takes, gives = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                saved, takes, gives, execution_devices=jax.devices()[:1]
            )
    return None


def _trim(folder: Path) -> None:
    """The programs that have gone longest unused go first."""
    total = 0
    for status, path in sorted(
        ((own.stat(), own) for own in folder.glob(f"*{_SUFFIX}")), key=lambda own: -own[0].st_mtime
    ):
        if (total := total + status.st_size) > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _path(
    function: Callable[..., Any], structure: Any, leaves: Sequence[Array], static: Sequence[Any]
) -> Path | None:
    """None without a cache, beside a JAX cache of the user's, and for code that is not scal's own."""
    folder = os.environ.get("SCAL_CACHE_DIR", platformdirs.user_cache_dir("scal"))
    code: list[Any] = [function, *filter(callable, static), *_classes(structure)]
    is_known = all(
        own.__module__.partition(".")[0] in ("scal", "builtins", "jax", "numpyro", "optax") for own in code
    )
    if not folder or not is_known or jax.config.values["jax_compilation_cache_dir"]:
        return None
    names = [f"{own.__module__}.{own.__qualname__}" for own in code]
    told = [repr(own) for own in static if not callable(own)]
    options = repr(sorted(jax.config.values.items(), key=str))
    return Path(
        folder, digest(_setting(), options, names, told, str(structure), repr(signature(leaves))) + _SUFFIX
    )


def _classes(structure: Any) -> list[type]:
    node = structure.node_data()
    return (
        [] if node is None else [node[0], *(own for child in structure.children() for own in _classes(child))]
    )


@functools.cache
def _setting() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = (
        cpu.read_text().split("\n\n")[0].splitlines()
        if cpu.is_file()
        else [platform.processor(), platform.node()]
    )
    processor = [line for line in lines if not line.casefold().startswith(("cpu mhz", "bogomips"))]
    versions = [version(name) for name in ("jax", "jaxlib", "numpyro", "optax", "numpy")]
    device = jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS", "")
    return digest(source_digest(), versions, platform.python_version(), platform.machine(), processor, device)
