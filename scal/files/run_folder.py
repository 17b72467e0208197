"""The run folder, and which of its files belong to the run. docs/interface.md describes it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from scal.files import result_file
from scal.files.checksums import CHECKSUM_MARK, is_intact, stated_checksum_of, text_checksum, with_checksum
from scal.files.folders import edited_files, held, require_replaceable, require_writable, settle, write_files
from scal.files.result_file import Record
from scal.spec.problems import InputError, Problem

FORMAT = 1
RESULT = "result.nc"
REPORT = "report.html"
FILES = (
    RESULT,
    "summary.json",
    "series.csv",
    "parameters.csv",
    "posterior_series.csv",
    "posterior_parameters.csv",
)
CHECKPOINT = ".unfinished"
_TABLE_NAME = re.compile(r"\w+\.(csv|json)")
# From the style sheet of every report. It identifies those of scal 0.1.0, which have no checksum.
_IN_EVERY_REPORT = b".simulated { background: #fdeee3;"


def is_run(folder: Path) -> bool:
    settle(folder)
    return (folder / RESULT).is_file()


def result_path(folder: Path) -> Path:
    if not is_run(folder):
        remedy = "Name the folder that holds it." if folder.suffix == ".nc" else "Make one with scal fit."
        raise InputError(Problem(str(folder), f"this is not a run, as it has no {RESULT}", remedy))
    return folder / RESULT


def checksum_of(folder: Path) -> bytes | None:
    """The checksum of the folder's result.nc, if it has one."""
    return stated_checksum_of(folder / RESULT) if is_run(folder) else None


def read_run(folder: Path) -> Record:
    return read_with_checksum(folder)[0]


def read_with_checksum(folder: Path) -> tuple[Record, bytes | None]:
    return result_file.read_record(result_path(folder), FORMAT)


def content_of(record: Record) -> bytes:
    return result_file.encoded(record, FORMAT)


def values_of(folder: Path) -> dict[str, Any]:
    """The plain values of the folder's run. Empty if it holds no run."""
    return result_file.read_values(folder / RESULT, FORMAT) if is_run(folder) else {}


def additions(folder: Path) -> list[str]:
    """What the folder's run holds besides its fit, in words."""
    values = values_of(folder)
    draws = [f"{values['draws_by']} draws"] if "draws_by" in values else []
    return [*draws, "diagnostics"] if values.get("checks") else draws


def require_room(folder: Path, files: Collection[str] = ()) -> list[str]:
    """Check that writing a run, and `files`, would overwrite nothing but an unedited earlier run.

    Returns the names of the earlier run's files.
    """
    names = []
    edited = []
    if values := values_of(folder):
        names = [RESULT, *(name for name in values.get("files", []) if _TABLE_NAME.fullmatch(name))]
        edited = edited_files(folder, values.get("checksums", {}))
        if report := _report_by_scal(folder):
            names.append(REPORT)
            edited += _edited_report(report)
    require_writable(folder, foreign=[name for name in dict.fromkeys((*FILES, *files)) if name not in names])
    require_replaceable(folder, names, edited)
    return names


def write_run(folder: Path, record: Record, files: Mapping[str, str]) -> None:
    """Files left from an earlier run are removed, so that all files describe the run in result.nc."""
    checksums = {name: text_checksum(content) for name, content in files.items()}
    content = content_of(record | Record({"files": list(files), "checksums": checksums}, {}, {}))
    with held(folder):
        write_files(folder, {RESULT: with_checksum(content), **files}, remove=require_room(folder, files))


def require_room_for_report(folder: Path) -> None:
    if report := _report_by_scal(folder):
        require_replaceable(folder, [REPORT], _edited_report(report))
    else:
        require_writable(folder, foreign=[REPORT])


def write_report(folder: Path, page: str) -> None:
    """The report is written after result.nc, so its checksum is in its last line."""
    with held(folder):
        require_room_for_report(folder)
        write_files(folder, {REPORT: with_checksum(page.replace("\r", "").encode())})


def _report_by_scal(folder: Path) -> bytes | None:
    """The content of the folder's report, if it has one that scal wrote."""
    path = folder / REPORT
    content = path.read_bytes().replace(b"\r", b"") if path.is_file() else b""
    return content if CHECKSUM_MARK in content or _IN_EVERY_REPORT in content else None


def _edited_report(content: bytes) -> list[str]:
    return [REPORT] if CHECKSUM_MARK in content and not is_intact(content) else []
