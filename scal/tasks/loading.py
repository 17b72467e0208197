"""`load`, from any source."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scal.files import run_folder
from scal.files.bundled import bundled_models
from scal.files.model_file import Data, Draft, read_model_file
from scal.files.scal_program.translate import is_scal_folder, read_scal_folder
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, nearest

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, *, data: Data | None = None, settings: Mapping[str, Any] | None = None) -> Model:
    """Read and check a model. Every problem found is raised in one `InputError`.

    `source` is a bundled model's name, a model file or its folder, a run folder, a folder of SCAL files, or
    a dictionary laid out like a model file. `data` replaces its tables: a folder of CSV files, or DataFrames
    by table name. `settings` changes it by dotted key, as in `{"fleets.*.index.weight": 1}`.
    """
    return draft_of(source).finish(data, settings)


def draft_of(source: Source) -> Draft:
    if isinstance(source, Mapping):
        return Draft(source, {})
    bundled, path = bundled_models(), Path(source)
    if isinstance(source, str) and source in bundled:
        draft = read_model_file(bundled[source])
        return (
            draft.with_note(f"This is the bundled model; the folder is './{source}'.")
            if path.exists()
            else draft
        )
    if path.is_file():
        path = path if path.suffix.casefold() not in (".ctl", ".dat", ".pin", ".nc") else path.parent
    if path.is_file():
        return read_model_file(path)
    if (path / "model.toml").is_file():
        return read_model_file(path / "model.toml")
    if run_folder.is_run(path):
        return run_folder.read_run(path).draft()
    if is_scal_folder(path):
        return read_scal_folder(path)
    if path.is_dir():
        what = "this folder holds no model.toml, result.nc or SCAL control file"
        raise InputError(Problem(str(path), what, "Name the model file itself."))
    match = nearest(str(source), [*bundled, *(str(other) for other in path.parent.glob("*.toml"))])
    remedy = f"Did you mean '{match}'?" if match else f"The bundled models are {', '.join(bundled)}."
    raise InputError(Problem(str(source), "there is no such file, folder or bundled model", remedy))
