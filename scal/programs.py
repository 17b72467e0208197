"""Compiled programs, kept in memory and on disk, so that a later run neither traces nor compiles them.

A program is filed under a digest of all that shapes it: its code as it is in memory, the libraries, the
processor, and the structure and shapes of its arguments. Values are never part of a program.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import pickle
import platform
import re
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from scal.arrays import Array
from scal.files.checksums import read_intact, with_checksum
from scal.files.folders import partial_files, write_file
from scal.jax_settings import compiler_options, small_array_options
from scal.spec.code import Code
from scal.spec.digest import digest, library_versions, source_digest
from scal.spec.parts import Part, require_usable
from scal.spec.problems import InputError, Problem

F = TypeVar("F", bound=Callable[..., Any])

_MAX_BYTES = 500_000_000
_MAX_IN_MEMORY = 200
_SUFFIX = ".program"
_LONGEST_WRITE = 3600  # seconds
_traced: dict[str, Code] = {}
"""By digest, the code of which JAX may have kept traces."""


def of_small_arrays(function: F) -> F:
    """Marks a function to be compiled with `small_array_options`."""
    vars(function)["has_small_arrays"] = True
    return function


def signature(leaves: Sequence[Array]) -> tuple[object, ...]:
    return tuple(
        (leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) if hasattr(leaf, "dtype") else type(leaf)
        for leaf in leaves
    )


def call(function: Callable[..., Any], *arguments: Any, static: tuple[Hashable, ...] = ()) -> Any:
    """`function(*static, *arguments)`, compiled. Each of `static` is a function, or has a full repr."""
    leaves, structure = jax.tree.flatten(arguments)
    return program(function, structure, leaves, static)(*leaves)


def program(
    function: Callable[..., Any], structure: Any, leaves: Sequence[Array], static: tuple[Hashable, ...] = ()
) -> Any:
    """It takes the leaves of arguments of this structure."""
    with _REGISTRY_LOCK:
        slot = _slot(function, structure, signature(leaves), static)
    with slot.lock:  # threads that need the same program wait for the first
        if slot.code is None or not slot.code.is_scals:
            require_usable(_parts([static, *_nodes(structure)]))
        code = Code([function, static, *_nodes(structure)]) if slot.code is None else slot.code.now()
        if slot.code is None or slot.code.digest != code.digest:
            path = _path(code, structure, leaves, static)
            if (executable := path and _loaded(path)) is None:
                _forget_stale_traces(code)
                executable = _compiled(function, structure, leaves, static, path)
            slot.program = executable
        slot.code = code
        return slot.program


class _Slot:
    """One program in memory. Its arguments are only the key under which `_slot` keeps it."""

    def __init__(self, *_: object) -> None:
        self.lock = threading.Lock()
        self.program: Any = None
        self.code: Code | None = None


_REGISTRY_LOCK = threading.Lock()
_slot = functools.lru_cache(_MAX_IN_MEMORY)(_Slot)


def _compiled(
    function: Callable[..., Any],
    structure: Any,
    leaves: Sequence[Array],
    static: Sequence[Hashable],
    path: Path | None,
) -> Any:
    def flat(*arrays: Array) -> Any:
        return function(*static, *jax.tree.unflatten(structure, arrays))

    options = small_array_options() if hasattr(function, "has_small_arrays") else compiler_options()
    try:
        compiled = jax.jit(flat, compiler_options=options).lower(*leaves).compile()
    except (ValueError, NotImplementedError) as error:
        _blame_parts(error, _parts([static, *_nodes(structure)]))
        raise
    if path:
        with contextlib.suppress(OSError, NotImplementedError, ValueError, pickle.PicklingError):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            write_file(path, with_checksum(content, path.name))
            _trim(path.parent)
    return compiled


def _blame_parts(error: Exception, parts: Sequence[Part]) -> None:
    """JAX differentiates a part after it has returned, so the part itself cannot report a failure there."""
    reason = str(error).partition("\n")[0].removesuffix(".")
    if parts and not isinstance(error, InputError) and re.search("[Dd]ifferentiation|JVP", reason):
        names = " or ".join(sorted({f"'{part.name}'" for part in parts}))
        remedy = "Write it with functions of jax.numpy and loops of fixed length."
        raise InputError(
            Problem(f"part {names}", f"JAX cannot differentiate it ({reason})", remedy)
        ) from error


def _forget_stale_traces(code: Code) -> None:
    """JAX keeps the traces of inner functions, and would use them though what they call has been patched."""
    with _REGISTRY_LOCK:
        _traced.update({name: earlier.now() for name, earlier in _traced.items()})
        if len(_traced) > _MAX_IN_MEMORY or any(name != now.digest for name, now in _traced.items()):
            jax.clear_caches()
            _traced.clear()
        _traced[code.digest] = code


def _loaded(path: Path) -> Any:
    """None if it is absent or damaged."""
    with contextlib.suppress(Exception):
        if (content := read_intact(path)) is not None:
            with contextlib.suppress(OSError):
                path.touch()
            if b"lapack_" in content:
                _link_lapack()
            serialized, input_tree, output_tree = pickle.loads(content)
            return serialize_executable.deserialize_and_load(
                serialized, input_tree, output_tree, execution_devices=jax.devices()[:1]
            )
    return None


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it lowers a call to one. Until then, a call crashes the process."""
    jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))


def _trim(folder: Path) -> None:
    """The programs that have gone longest unused go first."""
    total = 0
    statuses = {path: path.stat() for path in folder.glob(f"*{_SUFFIX}")}
    for path in sorted(statuses, key=lambda path: -statuses[path].st_mtime):
        total += statuses[path].st_size
        if total > _MAX_BYTES:
            path.unlink(missing_ok=True)
    for path in partial_files(folder):
        if time.time() - path.stat().st_mtime > _LONGEST_WRITE:
            path.unlink(missing_ok=True)


def _path(code: Code, structure: Any, leaves: Sequence[Array], static: Sequence[Hashable]) -> Path | None:
    """None without a cache, beside a JAX cache of the user's, and for code that is not scal's."""
    folder = os.environ.get("SCAL_CACHE_DIR", platformdirs.user_cache_dir("scal"))
    if not folder or not code.is_scals or jax.config.values["jax_compilation_cache_dir"]:
        return None
    constants = [repr(item) for item in static if not callable(item)]
    options = repr(sorted(jax.config.values.items(), key=str))
    name = digest(_environment(), options, code.digest, constants, str(structure), repr(signature(leaves)))
    return Path(folder, name + _SUFFIX)


def _nodes(structure: Any) -> list[Any]:
    """The class and the static fields of each."""
    node = structure.node_data()
    if node is None:
        return []
    return [node, *(inner for child in structure.children() for inner in _nodes(child))]


def _parts(item: object) -> list[Part]:
    """The users' parts among static fields."""
    if isinstance(item, Part):
        return [item]
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        item = [getattr(item, field.name) for field in dataclasses.fields(item)]
    return [part for element in item for part in _parts(element)] if isinstance(item, tuple | list) else []


@functools.cache
def _environment() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = (
        cpu.read_text().split("\n\n")[0].splitlines()
        if cpu.is_file()
        else [platform.processor(), platform.node()]
    )
    processor = [line for line in lines if not line.casefold().startswith(("cpu mhz", "bogomips"))]
    device = jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS", "")
    return digest(source_digest(), library_versions(), platform.machine(), processor, device)
