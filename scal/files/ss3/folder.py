"""A folder of SS3 files as a draft of a native model."""

from __future__ import annotations

from pathlib import Path

from scal.files.model_file import Draft
from scal.files.ss3.control import Control
from scal.files.ss3.data import Data
from scal.files.ss3.forecast import Forecast
from scal.files.ss3.par_values import take_values
from scal.files.ss3.starter import read_starter
from scal.files.ss3.stream import Findings, Stream, file_named
from scal.files.ss3.translate import Translation
from scal.spec.problems import InputError, Problem

_STARTER = "starter.ss"


def is_ss3_folder(folder: Path) -> bool:
    return folder.is_dir() and file_named(folder, _STARTER) is not None


def read_ss3_folder(folder: Path, par: Path | None = None) -> Draft:
    """`par` is a parameter file to use whatever the starter says. Every option that is refused is listed."""
    findings = Findings()

    def found(where: str, *names: str) -> Path:
        if (path := file_named(folder, *names)) is None:
            raise InputError(Problem(where, f"there is no file '{names[0]}'", f"Put it in {folder}."))
        return path

    def stream(name: str, where: str = str(folder)) -> Stream:
        return Stream(found(where, name), findings)

    try:
        starter = read_starter(stream(_STARTER))
        data = Data(stream(starter.data_file, starter.names_at))
        forecast = Forecast(stream("forecast.ss"), data)
        control = Control(stream(starter.control_file, starter.names_at), starter, data, forecast)
        is_read_whole = not findings.refusals
        if is_read_whole and (par or starter.reads_par):
            par = par or found(
                f"{folder}, whose starter asks for a parameter file", "ss3.par", "ss.par", "ss_opt.par"
            )
            take_values(control, par)
            findings.notes.append(f"Parameter values are those of {par.name}.")
        weights = stream("wtatage.ss") if is_read_whole and control.structure.reads_weights else None
        translation = Translation(starter, data, forecast, control, findings)
        translation.list_refusals()
        draft = translation.draft(folder, weights) if is_read_whole else None
    except InputError as error:
        raise InputError([*findings.refusals, *error.problems]) from None
    if findings.refusals or draft is None:
        raise InputError(findings.refusals)
    return draft
