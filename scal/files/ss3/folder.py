"""A folder of SS3 files as a draft of a native model."""

from __future__ import annotations

import functools
from pathlib import Path

from scal.files.model_file import Draft
from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.findings import Findings
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.par_values import take_values
from scal.files.ss3.stand_ins import replace_refused
from scal.files.ss3.starter import read_starter
from scal.files.ss3.stream import read_file
from scal.files.ss3.text import file_named
from scal.files.ss3.translate import Translation
from scal.files.ss3.weights import read_weights
from scal.spec.problems import InputError, Problem

_STARTER = "starter.ss"


def is_ss3_folder(folder: Path) -> bool:
    return folder.is_dir() and file_named(folder, _STARTER) is not None


def read_ss3_folder(folder: Path, par: Path | None = None) -> Draft:
    """`par` is a parameter file to use whatever the starter says.

    If any option is refused, the error lists them all, with every other problem of the translated model.
    """
    findings = Findings()
    try:
        draft = _translated(folder, par, findings)
        if not findings.refusals:
            return draft
        draft.finish()
    except InputError as error:
        raise InputError([*findings.problems(), *error.problems]) from None
    raise InputError(findings.problems())


def _translated(folder: Path, par: Path | None, findings: Findings) -> Draft:
    def located(where: str, *names: str) -> Path:
        if (path := file_named(folder, *names)) is None:
            raise InputError(Problem(where, f"there is no file '{names[0]}'", f"Put it in {folder}."))
        return path

    def named_by_starter(name: str) -> Path:
        return located(starter.names_at, name, name.partition("#")[0])

    starter = read_file(located(str(folder), _STARTER), findings, read_starter)
    data = read_file(named_by_starter(starter.data_file), findings, Data)
    forecast = read_file(
        located(str(folder), "forecast.ss"), findings, functools.partial(Forecast, data=data)
    )
    read_control = functools.partial(Control, starter=starter, data=data, forecast=forecast)
    control = read_file(named_by_starter(starter.control_file), findings, read_control)
    if findings.refusals:  # the parameter file then has values for parameters that scal lacks
        replace_refused(data, control)
    elif par or starter.reads_par:
        where = f"{folder}, whose starter asks for a parameter file"
        par = par or located(where, "ss3.par", "ss.par", "ss_opt.par")
        take_values(control, par)
        findings.notes.append(f"Parameter values are those of {par.name}.")
    translation = Translation(starter, data, forecast, control, findings)
    weights = None
    if control.structure.reads_weights:
        weights = read_file(located(str(folder), "wtatage.ss"), findings, read_weights)
    return translation.draft(folder, weights)
