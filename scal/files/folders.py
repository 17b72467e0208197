"""Writing a set of files so that a failure, a kill or a second process leaves one whole result.

All files are written to a staging folder. Renaming that commits them, and then they are moved into place.
Whoever comes next finishes a move that was cut short.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import filelock

from scal.spec.problems import InputError, Problem, listing

_LOCK, _STAGING, _COMMITTED, _REMOVALS = ".scal-lock", ".scal-writing", ".scal-written", ".remove"
_PATIENCE = 10  # seconds


def require_writable(folder: Path, foreign: Collection[str]) -> None:
    """Refuse a folder that cannot be written, or that already holds a file named in `foreign`."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        what = f"it cannot be written ({error.strerror})"
        raise InputError(Problem(str(folder), what, "Choose another folder.")) from None
    if clashes := [name for name in foreign if (folder / name).exists()]:
        what = f"writing here would overwrite {listing(clashes)}"
        raise InputError(Problem(str(folder), what, "Choose another folder, or move these files away."))


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """The folder, for this thread alone, which may ask again. A process that dies lets go."""
    require_writable(folder, foreign=())
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.resolve() / _LOCK, is_singleton=True)
    try:
        lock.acquire(_PATIENCE)
    except filelock.Timeout:
        raise InputError(
            Problem(str(folder), "another scal is at work here", "Wait for it to end.")
        ) from None
    try:
        _move_into_place(folder)
        yield
    finally:
        if lock.lock_counter == 1:  # filelock notices if the file that it waited for is gone
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()


def settle(folder: Path) -> None:
    """Before reading: finish any write that was committed and then cut short."""
    if (folder / _COMMITTED).is_dir():
        with held(folder):
            pass


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.is_dir() and not committed.is_symlink():
        if (removals := committed / _REMOVALS).is_file():
            for name in json.loads(removals.read_bytes()):
                (folder / Path(name).name).unlink(missing_ok=True)
            removals.unlink()
        for path in sorted(committed.iterdir()):
            path.replace(folder / path.name)
        committed.rmdir()
    shutil.rmtree(folder / _STAGING, ignore_errors=True)


def _write(path: Path, content: str | bytes) -> None:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, str | bytes], remove: Collection[str] = ()) -> None:
    with held(folder):
        try:
            (folder / _STAGING).mkdir()
            for name, content in {**files, _REMOVALS: json.dumps(sorted(remove))}.items():
                _write(folder / _STAGING / name, content)
            (folder / _STAGING).rename(folder / _COMMITTED)
        finally:
            _move_into_place(folder)


def write_file(path: Path, content: str | bytes) -> None:
    """One file needs no lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        _write(partial, content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_new_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    with held(folder):
        require_writable(folder, foreign=files)
        write_files(folder, files)


@dataclass(frozen=True)
class Kind:
    """A kind of folder that scal writes. Its JSON `marker` lists the files there that are scal's own."""

    marker: str
    others: tuple[str, ...]

    def _own(self, folder: Path) -> set[str]:
        settle(folder)
        try:
            return {
                self.marker,
                *set(json.loads((folder / self.marker).read_bytes())["scal_files"]) & set(self.others),
            }
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    def require_room(self, folder: Path) -> None:
        require_writable(folder, foreign=sorted({self.marker, *self.others} - self._own(folder)))

    def write(self, folder: Path, summary: Mapping[str, object], files: Mapping[str, str | bytes]) -> None:
        """What is left of an earlier result goes, so that all files describe the same one."""
        marker = json.dumps({**summary, "scal_files": sorted(files)}, indent=2) + "\n"
        with held(folder):
            self.require_room(folder)
            write_files(
                folder, {**files, self.marker: marker}, remove=self._own(folder) - {self.marker, *files}
            )
