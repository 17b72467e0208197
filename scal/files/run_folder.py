"""The run folder, and the layout of its result.nc. docs/interface.md describes both."""

from __future__ import annotations

import contextlib
import io
import json
import re
import sys
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from scal.files.folders import held, require_writable, settle, write_files
from scal.files.model_file import Draft
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem
from scal.spec.table import Table

FORMAT = 1
RESULT = "result.nc"
REPORT = "report.html"
FILES = (
    RESULT,
    REPORT,
    "summary.json",
    "series.csv",
    "parameters.csv",
    "posterior_series.csv",
    "posterior_parameters.csv",
)
CHECKPOINT = ".unfinished"
_HDF5 = threading.Lock()


@dataclass(frozen=True)
class Record:
    """The content of result.nc: plain values, tables and labelled arrays. Nothing in it can be executed."""

    values: Mapping[str, Any]
    frames: Mapping[str, pd.DataFrame]
    datasets: Mapping[str, xr.Dataset]

    @classmethod
    def of(cls, model: Model) -> Record:
        values = {"settings": model.settings, "notes": list(model._spec.reading_notes)}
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
        settings = {key: own for key, own in self.values["settings"].items() if key != "tables"}  # no paths
        return Draft(settings, tables, notes=tuple(self.values["notes"]))


def is_run(folder: Path) -> bool:
    settle(folder)
    return (folder / RESULT).is_file()


def _own_files(folder: Path) -> list[str]:
    """Those that the run in this folder may have written."""
    if not is_run(folder):
        return []
    with _opening(folder) as path, h5py.File(path, "r") as file:
        names = json.loads(file.attrs["scal_values"]).get("files", [])
    return [RESULT, REPORT, *(name for name in names if re.fullmatch(r"\w+\.(csv|json)", name))]


def require_room(folder: Path, files: Collection[str] = ()) -> None:
    """A run may replace an earlier run, but not files of the same names that are not a run's."""
    own = _own_files(folder)
    require_writable(folder, foreign=[name for name in (*FILES, *files) if name not in own])


def write_run(folder: Path, record: Record, files: Mapping[str, str]) -> None:
    """What is left of an earlier run goes, so that no file describes another run than result.nc does."""
    content = content_of(record | Record({"files": list(files)}, {}, {}))
    with held(folder):
        require_room(folder, files)
        write_files(folder, {RESULT: content, **files}, remove=set(_own_files(folder)) - {RESULT, *files})


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    """HDF5 is not safe in threads. Near a Dask client, xarray would ask it for a lock, and fail."""
    dask = sys.modules.get("dask.config")
    with _HDF5, dask.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        yield


def content_of(record: Record) -> bytes:
    groups = {name: _as_dataset(frame) for name, frame in record.frames.items()} | dict(record.datasets)
    root = xr.Dataset(attrs={"scal_format": FORMAT, "scal_values": json.dumps(record.values)})
    encoding = {
        f"/{name}": {key: {"zlib": True} for key, item in group.data_vars.items() if item.dtype.kind in "fib"}
        for name, group in groups.items()
    }
    with _alone():
        return bytes(
            xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(engine="h5netcdf", encoding=encoding)
        )


def record_in(content: bytes) -> Record:
    with _alone(), xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return _record_of(tree.load())


def read_run(folder: Path) -> Record:
    with _opening(folder) as path, xr.open_datatree(path, engine="h5netcdf") as tree:
        return _record_of(tree.load())


def _record_of(tree: xr.DataTree) -> Record:
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    frames = {name: _as_frame(groups.pop(name)) for name in list(groups) if "columns" in groups[name].attrs}
    return Record(json.loads(tree.attrs["scal_values"]), frames, groups)


@contextlib.contextmanager
def _opening(folder: Path) -> Iterator[Path]:
    """The path of a result.nc whose format is known. A failure to read it becomes a message."""
    path = folder / RESULT
    if not is_run(folder):
        raise InputError(
            Problem(str(folder), f"this is not a run, as it has no {RESULT}", "Make one with scal fit.")
        )
    try:
        with _alone():
            with h5py.File(path, "r") as file:
                number = int(np.ravel(file.attrs["scal_format"])[0])
            if number <= FORMAT:
                yield path
                return
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        remedy = "Restore it from a copy, or move it away and fit again."
        raise InputError(Problem(str(path), "it is damaged, or scal did not write it", remedy)) from None
    what = f"it has format {number}, and this scal reads formats up to {FORMAT}"
    raise InputError(Problem(str(path), what, "Upgrade scal."))


def _as_dataset(frame: pd.DataFrame) -> xr.Dataset:
    columns = {
        name: ("row", column.to_numpy(str if column.dtype == "str" else None))
        for name, column in frame.items()
    }
    return xr.Dataset(columns, attrs={"columns": json.dumps(list(frame))})


def _as_frame(dataset: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: dataset[name].to_numpy() for name in json.loads(dataset.attrs["columns"])})
