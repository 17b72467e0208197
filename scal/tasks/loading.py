"""`load`, from any source."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scal.files import run_folder
from scal.files.asap.translate import is_asap_file, read_asap
from scal.files.aspic import read_aspic
from scal.files.bundled import bundled_models
from scal.files.lowestoft.folder import is_lowestoft
from scal.files.lowestoft.translate import read_lowestoft
from scal.files.model_file import Draft, read_model_file
from scal.files.parameter_file import with_precedence_note, with_values_from
from scal.files.scal_program.blocks import SUFFIXES as SCAL_SUFFIXES
from scal.files.scal_program.translate import is_scal_folder, read_scal_folder
from scal.files.ss3.findings import Findings
from scal.files.ss3.folder import is_ss3_folder, read_ss3_folder
from scal.files.ss3.par_file import is_par
from scal.files.ss3.starter import Starter, read_starter
from scal.files.ss3.stream import Stream
from scal.files.ss3.text import file_named
from scal.files.table_sources import Data
from scal.spec.model import Model
from scal.spec.overrides import Overrides
from scal.spec.parts import Function, with_functions
from scal.spec.problems import InputError, Problem, nearest

Source = str | os.PathLike[str] | Mapping[str, Any]
_SS3_NAMES = ("starter.ss", "forecast.ss", "wtatage.ss")


def load(
    source: Source,
    *,
    data: Data | None = None,
    settings: Mapping[str, Any] | None = None,
    par: str | os.PathLike[str] | None = None,
    parts: Sequence[Function] | None = None,
) -> Model:
    """Read and check a model. Every problem found is raised in one `InputError`.

    `source` is a bundled model's name, a model file or its folder, a run folder, a folder of SCAL, Stock
    Synthesis or SAM (Lowestoft) files, an ASAP or ASPIC file, or a dictionary laid out like a model file.
    `data` replaces its tables: a folder of files, or DataFrames by table name.
    `settings` changes it by dotted key, as in
    `{"fleets.*.index.weight": 1}`. `par` is a file of parameter values: a run's parameters.csv, or SS3's own.
    A value in `settings` overrides the one in that file. `parts` are the functions of your own that a model
    file or a saved run names.
    """
    par = None if par is None else Path(par)
    if folder := _ss3_folder(source):
        # SS3's file may hold codes that shape the model, so it is read before the model is translated.
        ss3_par = None
        if par and is_par(par):
            ss3_par = par
            par = None
        draft = read_ss3_folder(folder, ss3_par)
        has_ss3_values = ss3_par is not None or _starter(folder).reads_par
    else:
        draft = _draft_of(source)
        has_ss3_values = False
    if parts is not None:
        supplied = with_functions({"file": draft.settings, "changes": settings}, parts)
        draft = dataclasses.replace(draft, settings=supplied["file"])
        settings = supplied["changes"]
    model = draft.finish(data, settings)
    changes = {key: value for key, value in (settings or {}).items() if key.split(".")[0] != "tables"}
    overrides = Overrides.of(draft.settings, changes)
    for note in overrides.notes:
        model = model._with_note(note)
    stated = overrides.stated_labels(model._spec.entries)
    if par:
        return with_values_from(model, par, stated)
    if has_ss3_values:
        return with_precedence_note(model, [name for name in model._spec.labels if name in stated])
    return model


def _ss3_folder(source: Source) -> Path | None:
    """The folder of SS3 files that `source` is or lies in. A folder's model.toml takes precedence."""
    if isinstance(source, Mapping) or source in bundled_models():
        return None
    path = Path(source)
    if path.is_file() and (is_lowestoft(path) or is_asap_file(path)):
        return None
    if path.is_file() and path.suffix.casefold() in (".ss", ".ctl", ".dat") and is_ss3_folder(path.parent):
        _require_in_use(path)
        return path.parent
    return path if is_ss3_folder(path) and not (path / "model.toml").is_file() else None


def _starter(folder: Path) -> Starter:
    return read_starter(Stream(file_named(folder, "starter.ss") or folder, Findings()))


def _require_in_use(path: Path) -> None:
    """A folder often holds other versions of the data and control files than the starter's."""
    if path.name.casefold() in _SS3_NAMES:
        return
    starter = _starter(path.parent)
    names = (starter.data_file, starter.control_file)
    if not any((used := file_named(path.parent, name)) and used.samefile(path) for name in names):
        what = f"the starter.ss beside this file names {' and '.join(names)}, so it would not be read"
        raise InputError(Problem(str(path), what, "Name it in starter.ss, or give the folder."))


def _draft_of_file(path: Path) -> Draft:
    suffix = path.suffix.casefold()
    if suffix == ".inp":
        return read_aspic(path)
    if suffix == ".nc":
        if path.name.casefold() != run_folder.RESULT:
            remedy = f"Put it in a folder of its own as {run_folder.RESULT}."
            raise InputError(Problem(str(path), "a run is read only from its folder", remedy))
        return run_folder.read_run(path.parent).draft()
    if is_lowestoft(path):
        return read_lowestoft(path)
    if is_asap_file(path):
        return read_asap(path)
    if suffix not in (".ss", ".cfg", *SCAL_SUFFIXES):
        return read_model_file(path)
    if suffix in SCAL_SUFFIXES and is_scal_folder(path.parent):
        return read_scal_folder(path.parent)
    what = "this file has no starter.ss or SCAL control file beside it, and is not ASAP's or SAM's"
    remedy = (
        "scal reads the files of Stock Synthesis 3.30, SCAL, ASPIC 5 (.inp), ASAP 3 and SAM. "
        "Put all of the model's files in one folder, or for another program write a model.toml."
    )
    raise InputError(Problem(str(path), what, remedy))


def _draft_of(source: Source) -> Draft:
    if isinstance(source, Mapping):
        return Draft(source, {})
    bundled = bundled_models()
    path = Path(source)
    if isinstance(source, str) and source in bundled:
        draft = read_model_file(bundled[source])
        if path.exists():
            return draft.with_note(f"This is the bundled model; the folder is './{source}'.")
        return draft
    if path.is_file():
        return _draft_of_file(path)
    if (path / "model.toml").is_file():
        draft = read_model_file(path / "model.toml")
        if is_ss3_folder(path) or is_scal_folder(path) or is_lowestoft(path):
            return draft.with_note("This is the folder's model.toml. The other program's files are not read.")
        return draft
    if run_folder.is_run(path):
        return run_folder.read_run(path).draft()
    if is_scal_folder(path):
        return read_scal_folder(path)
    if is_lowestoft(path):
        return read_lowestoft(path)
    if path.is_dir():
        what = "this folder holds no model.toml, result.nc, starter.ss, SCAL control file or Lowestoft files"
        raise InputError(Problem(str(path), what, "Name the model file itself, or an ASAP or ASPIC file."))
    match = nearest(str(source), [*bundled, *(str(other) for other in path.parent.glob("*.toml"))])
    remedy = f"Did you mean '{match}'?" if match else f"The bundled models are {', '.join(bundled)}."
    raise InputError(Problem(str(source), "there is no such file, folder or bundled model", remedy))
