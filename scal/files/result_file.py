"""The layout of result.nc, and the checks that come before HDF5 may read one."""

from __future__ import annotations

import contextlib
import io
import json
import re
import struct
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from scal.files.checksums import is_intact, stated_checksum
from scal.files.model_file import Draft
from scal.spec.memory import require_memory
from scal.spec.model import Model
from scal.spec.parts import without_code
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table

_HDF5 = threading.Lock()
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEAP = re.compile(rb"GCOL\x01")
_HEAP_HEADER = struct.Struct("<8xQ")
_HEAP_OBJECT = struct.Struct("<H6xQ")


@dataclass(frozen=True)
class Record:
    """The content of result.nc: plain values, tables and labelled arrays. Nothing in it can be executed."""

    values: Mapping[str, Any]
    frames: Mapping[str, pd.DataFrame]
    datasets: Mapping[str, xr.Dataset]

    @classmethod
    def of(cls, model: Model) -> Record:
        values = {"settings": without_code(model.settings), "notes": list(model._spec.reading_notes)}
        return cls(values, {f"data_{name}": frame for name, frame in model.data.items()}, {})

    def __or__(self, other: Record) -> Record:
        return Record(
            {**self.values, **other.values},
            {**self.frames, **other.frames},
            {**self.datasets, **other.datasets},
        )

    def frames_from(self, prefix: str) -> dict[str, pd.DataFrame]:
        return {
            name.removeprefix(prefix): frame for name, frame in self.frames.items() if name.startswith(prefix)
        }

    def draft(self) -> Draft:
        tables = {
            name: Table(frame, f"the run's {name}") for name, frame in self.frames_from("data_").items()
        }
        settings = {
            key: setting for key, setting in self.values["settings"].items() if key != "tables"
        }  # no paths
        return Draft(settings, tables, notes=tuple(self.values["notes"]))


@contextlib.contextmanager
def _hdf5_lock() -> Iterator[None]:
    """HDF5 is not thread-safe. Dask is made synchronous too, or xarray would fail on a client's lock."""
    dask = sys.modules.get("dask.config")
    with _HDF5, dask.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        yield


def encoded(record: Record, format_number: int) -> bytes:
    groups = {name: _as_dataset(frame) for name, frame in record.frames.items()} | dict(record.datasets)
    root = xr.Dataset(attrs={"scal_format": format_number, "scal_values": json.dumps(record.values)})
    encoding = {
        f"/{name}": {
            key: {"zlib": True} for key, variable in group.data_vars.items() if variable.dtype.kind in "fib"
        }
        for name, group in groups.items()
    }
    with _hdf5_lock():
        return bytes(
            xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(engine="h5netcdf", encoding=encoding)
        )


def record_in(content: bytes) -> Record:
    with _hdf5_lock(), xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return _record_of(tree.load())


def _record_of(tree: xr.DataTree) -> Record:
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    frames = {name: _as_frame(groups.pop(name)) for name in list(groups) if "columns" in groups[name].attrs}
    return Record(json.loads(tree.attrs["scal_values"]), frames, groups)


def damaged(path: Path) -> InputError:
    what = "it is damaged or has been changed, or scal did not write it"
    return InputError(Problem(str(path), what, "Restore it from a copy, or fit again into another folder."))


def read_values(path: Path, newest_format: int) -> dict[str, Any]:
    """Only the plain values, which are quick to read."""
    with _reporting_damage(path):
        return _checked_content(path, newest_format)[1]


def read_record(path: Path, newest_format: int) -> tuple[Record, bytes | None]:
    """The record, and the file's checksum if it has one."""
    with _reporting_damage(path):
        content = _checked_content(path, newest_format)[0]
        with _hdf5_lock(), h5py.File(io.BytesIO(content), "r") as file:
            _require_memory(path, _bytes_in(file))
        return record_in(content), stated_checksum(content)


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn any failure to parse the file into an InputError."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, AttributeError, OverflowError):
        raise damaged(path) from None


def _checked_content(path: Path, newest_format: int) -> tuple[bytes, dict[str, Any]]:
    """The file's content and plain values. It is read once, so a writer cannot change it halfway."""
    with path.open("rb", buffering=0) as stream:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise damaged(path)
        _require_memory(path, path.stat().st_size)
        stream.seek(0)
        content = stream.readall()
    has_checksum = stated_checksum(content) is not None
    if not (is_intact(content) if has_checksum else _heaps_are_intact(content)):
        raise damaged(path)
    with _hdf5_lock(), h5py.File(io.BytesIO(content), "r") as file:
        if (number := int(np.ravel(file.attrs["scal_format"])[0])) > newest_format:
            what = f"it has format {number}, and this scal reads formats up to {newest_format}"
            raise InputError(Problem(str(path), what, "Upgrade scal."))
        values = json.loads(file.attrs["scal_values"])
    if "checksums" in values and not has_checksum:  # the trailing checksum has been cut off
        raise damaged(path)
    return content, values


def _heaps_are_intact(content: bytes) -> bool:
    """Whether the objects of each global heap, which holds text, fill it.

    HDF5 has no checksum for these heaps, and loops for ever on free space that is given a size of 0.
    """
    for match in _HEAP.finditer(content):
        position = match.start() + _HEAP_HEADER.size
        if position > len(content):
            return False
        end = match.start() + _HEAP_HEADER.unpack_from(content, match.start())[0]
        if end > len(content):
            return False
        while position + _HEAP_OBJECT.size <= end:
            number, size = _HEAP_OBJECT.unpack_from(content, position)
            if number == 0:  # free space, which comes last and counts its header
                if position + size != end:
                    return False
                position = end
            else:
                position += _HEAP_OBJECT.size + size + -size % 8
        if position > end:
            return False
    return True


def _bytes_in(group: h5py.Group) -> int:
    return sum(
        _bytes_in(member) if isinstance(member, h5py.Group) else member.nbytes for member in group.values()
    )


def _require_memory(path: Path, needed: int) -> None:
    require_memory(needed, str(path), "its content", "Open it on a larger machine, or take fewer draws.")


def _as_dataset(frame: pd.DataFrame) -> xr.Dataset:
    columns = {
        name: ("row", column.to_numpy(str if column.dtype == "str" else None))
        for name, column in frame.items()
    }
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(frame))})


def _as_frame(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: dataset[name].to_numpy() for name in json.loads(dataset.attrs["columns"])})
