"""`load`, from any source."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scal.files import run_folder
from scal.files.aspic import read_aspic
from scal.files.bundled import bundled_models
from scal.files.model_file import Draft, read_model_file
from scal.files.parameter_file import with_values_from
from scal.files.scal_program.translate import is_scal_folder, read_scal_folder
from scal.files.ss3.folder import is_ss3_folder, read_ss3_folder
from scal.files.ss3.par_file import is_par
from scal.files.table_sources import Data
from scal.spec.model import Model
from scal.spec.problems import InputError, Problem, nearest

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(
    source: Source,
    *,
    data: Data | None = None,
    settings: Mapping[str, Any] | None = None,
    par: str | os.PathLike[str] | None = None,
) -> Model:
    """Read and check a model. Every problem found is raised in one `InputError`.

    `source` is a bundled model's name, a model file or its folder, a run folder, a folder of SCAL or Stock
    Synthesis files, an ASPIC file, or a dictionary laid out like a model file. `data` replaces its tables: a
    folder of files, or DataFrames by table name. `settings` changes it by dotted key, as in
    `{"fleets.*.index.weight": 1}`. `par` is a file of parameter values: a run's parameters.csv, or SS3's own.
    """
    par = None if par is None else Path(par)
    if folder := _ss3_folder(source):
        # SS3's file may hold codes that shape the model, so it is read before the model is translated.
        own, par = (par, None) if par and is_par(par) else (None, par)
        model = read_ss3_folder(folder, own).finish(data, settings)
    else:
        model = _draft_of(source).finish(data, settings)
    return with_values_from(model, par) if par else model


def _ss3_folder(source: Source) -> Path | None:
    """The folder, if `source` is one of SS3 files or one of those files. Its own model.toml comes first."""
    if isinstance(source, Mapping) or source in bundled_models():
        return None
    path = Path(source)
    if path.is_file() and path.suffix.casefold() in (".ss", ".ctl", ".dat"):
        return path.parent if is_ss3_folder(path.parent) else None
    return path if is_ss3_folder(path) and not (path / "model.toml").is_file() else None


def _draft_of(source: Source) -> Draft:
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
    if path.is_file() and path.suffix.casefold() == ".inp":
        return read_aspic(path)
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
        what = "this folder holds no model.toml, result.nc, starter.ss or SCAL control file"
        raise InputError(Problem(str(path), what, "Name the model file itself."))
    match = nearest(str(source), [*bundled, *(str(other) for other in path.parent.glob("*.toml"))])
    remedy = f"Did you mean '{match}'?" if match else f"The bundled models are {', '.join(bundled)}."
    raise InputError(Problem(str(source), "there is no such file, folder or bundled model", remedy))
