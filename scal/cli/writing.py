"""Locking a command's folder before it reads or computes, and writing its results there."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

import scal
from scal.cli.options import note

if TYPE_CHECKING:
    from scal import Analysis, Diagnostics, Fit, Posterior


@contextlib.contextmanager
def replacing_run(folder: Path, no_report: bool) -> Iterator[None]:
    """Lock the folder of a new run, and check that the run can be written before computing it."""
    from scal.files import run_folder
    from scal.files.folders import held

    with held(folder):
        run_folder.require_room(folder, () if no_report else [run_folder.REPORT])
        if additions := run_folder.additions(folder):
            note(f"The new run will replace the one in {folder}, with its {' and '.join(additions)}.")
        yield


@contextlib.contextmanager
def adding_to_run(folder: Path, no_report: bool) -> Iterator[Any]:
    """Open a run under its folder's lock, so that what is saved is based on its latest result."""
    from scal.files import run_folder
    from scal.files.folders import held

    run_folder.result_path(folder)
    with held(folder):
        run_folder.require_room(folder, () if no_report else [run_folder.REPORT])
        yield scal.open_run(folder)


@contextlib.contextmanager
def resumable(folder: Path, command: str) -> Iterator[Path]:
    """This command's checkpoint in `folder`. It is removed only if the command runs to its end."""
    from scal.files.folders import held
    from scal.files.run_folder import CHECKPOINT

    with held(folder):
        try:
            yield folder / CHECKPOINT / command
        except typer.Exit:
            from scal.inference.checkpoints import discard

            discard(folder / CHECKPOINT / command)
            discard(folder / CHECKPOINT)
            raise


def finish(results: Mapping[Path, Fit | Posterior | Diagnostics | Analysis], no_report: bool) -> NoReturn:
    """All are saved before anything is printed or drawn, as either can fail.

    A failed diagnostic is a finding about the model, and does not change the exit status.
    """
    from scal.tasks.saving import save_report

    for folder, result in results.items():
        scal.save(result, folder, report=False)
    for folder, result in results.items():
        print(result)
        if not no_report:
            save_report(result, folder)
        point_to(folder, None if no_report else "report.html")
    passed = all(getattr(result, "run", result).verdict.passed for result in results.values())
    raise typer.Exit(0 if passed else 1)


def point_to(folder: Path, page: str | None) -> None:
    print(f"Results are in {folder}" + (f"; open {page} there." if page else "."))
