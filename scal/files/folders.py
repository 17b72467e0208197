"""Writing a set of files atomically: a failure, a kill or a second process never leaves a mixed result.

All files are written to a staging folder. Renaming that commits them, and then they are moved into place.
If a move is refused, the writer restores the old files. Interrupted moves are finished at the next access.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import filelock

from scal.files.checksums import text_checksum
from scal.spec.problems import InputError, Problem, listing

_LOCK = ".scal-lock"
_STAGING = ".scal-writing"
_COMMITTED = ".scal-written"
_REMOVALS = ".remove"
_PATIENCE = 0.5  # seconds: long enough for a reader to finish moves, but not for another command to end


class FolderInUse(InputError):
    """Another process or thread holds the folder."""


class FileInUse(InputError, PermissionError):
    """Windows does not let a file be replaced while a program such as Excel has it open."""

    def __init__(self, path: Path) -> None:
        what = "it cannot be replaced, as another program has it open or it is protected"
        super().__init__(Problem(str(path), what, "Close it, or make it writable, and try again."))
        self.errno = errno.EACCES
        self.strerror = what
        self.filename = str(path)


def require_writable(folder: Path, foreign: Collection[str]) -> None:
    """Refuse a folder that cannot be written, or that already holds a file named in `foreign`."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        trial = _partial_in(existing)  # tempfile would try without end where Windows denies access
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        what = f"it cannot be written ({error.strerror})"
        raise InputError(Problem(str(folder), what, "Choose another folder.")) from None
    if clashes := [name for name in foreign if os.path.lexists(folder / name)]:
        what = f"writing here would overwrite {listing(clashes)}"
        raise InputError(Problem(str(folder), what, "Choose another folder, or move these files away."))


def require_replaceable(folder: Path, names: Collection[str], edited: Sequence[str]) -> None:
    """Refuse to replace files that scal wrote, if any has been edited since or is open elsewhere."""
    if edited:
        what = f"writing here would overwrite changes made to {listing(edited)}"
        raise InputError(Problem(str(folder), what, "Choose another folder, or move these files away."))
    for path in (folder / name for name in sorted(names)):
        if path.is_file() and os.access(path, os.W_OK):
            try:
                path.open("rb+").close()
            except PermissionError:
                raise FileInUse(path) from None


def edited_files(folder: Path, checksums: Mapping[str, str]) -> list[str]:
    """The names of the files that exist and no longer have these checksums."""

    def is_edited(path: Path) -> bool:
        try:
            return path.is_dir() or text_checksum(path.read_bytes()) != checksums[path.name]
        except FileNotFoundError:
            return False
        except PermissionError:
            raise FileInUse(path) from None

    return [name for name in checksums if Path(name).name == name and is_edited(folder / name)]


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """Lock the folder for this thread. The lock is re-entrant, and is released if the process dies.

    A folder that is created for the lock, and stays empty, is removed again.
    """
    require_writable(folder, foreign=())
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.resolve() / _LOCK, is_singleton=True)
    try:
        lock.acquire(_PATIENCE)
    except filelock.Timeout:
        raise FolderInUse(
            Problem(str(folder), "another scal is at work here", "Wait for it to end.")
        ) from None
    try:
        _finish_moves(folder)
        yield
    finally:
        if lock.lock_counter == 1:  # filelock notices if the file that it waited for is gone
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()
        with contextlib.suppress(OSError):
            for path in created:
                path.rmdir()


def settle(folder: Path) -> None:
    """Before reading, finish any committed write that was interrupted. A live writer finishes by itself."""
    if (folder / _COMMITTED).is_dir():
        with contextlib.suppress(FolderInUse), held(folder):
            pass


def _finish_moves(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.is_dir() and not committed.is_symlink():
        for name in _changed_by(committed):
            _move(folder, name)
        (committed / _REMOVALS).unlink(missing_ok=True)
        committed.rmdir()
    shutil.rmtree(folder / _STAGING, ignore_errors=True)


def _changed_by(committed: Path) -> list[str]:
    """The names of the files to remove, and then of those to move in."""
    removals = json.loads((committed / _REMOVALS).read_bytes()) if (committed / _REMOVALS).is_file() else []
    arrivals = sorted(path.name for path in committed.iterdir() if path.name != _REMOVALS)
    return [*(Path(name).name for name in removals), *arrivals]


def _move(folder: Path, name: str) -> None:
    """Move the committed file into the folder. If there is none, remove the folder's file of that name."""
    new = folder / _COMMITTED / name
    destination = folder / name
    try:
        if new.exists():
            new.replace(destination)
        else:
            destination.unlink(missing_ok=True)
    except PermissionError:
        raise FileInUse(destination) from None


def _move_all_or_none(folder: Path) -> None:
    """After each step, forward or back, `_finish_moves` can still complete the write."""
    committed = folder / _COMMITTED
    old = _new_staging(folder)
    moved: list[str] = []
    try:
        old.mkdir()
        for name in _changed_by(committed):
            if (folder / name).exists():
                _keep_copy(folder / name, old / name)
            _move(folder, name)
            moved.append(name)
    except OSError:
        for name in reversed(moved):
            if (folder / name).exists():
                (folder / name).replace(committed / name)
            if (old / name).exists():
                (old / name).replace(folder / name)
        committed.rename(_new_staging(folder))
        raise


def _new_staging(folder: Path) -> Path:
    """A new staging path. Its name is unique, as Windows may have refused to remove an earlier one."""
    (folder / _STAGING).mkdir(exist_ok=True)
    return folder / _STAGING / uuid.uuid4().hex


def _keep_copy(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has links
        shutil.copy2(path, copy)


def _write(path: Path, content: str | bytes) -> None:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, str | bytes], remove: Collection[str] = ()) -> None:
    with held(folder):
        try:
            (staging := _new_staging(folder)).mkdir()
            for name, content in {**files, _REMOVALS: json.dumps(sorted({*remove} - {*files}))}.items():
                _write(staging / name, content)
            staging.rename(folder / _COMMITTED)
            _move_all_or_none(folder)
        finally:
            _finish_moves(folder)


def _partial_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def partial_files(folder: Path) -> Iterator[Path]:
    """The temporary files that `write_file` is writing, or was when its process was killed."""
    return folder.glob(f".{'?' * 32}.partial")


def write_file(path: Path, content: str | bytes) -> None:
    """Write one file atomically, which needs no lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial_in(path.parent)
    try:
        _write(partial, content)
        try:
            partial.replace(path)
        except PermissionError:
            raise FileInUse(path) from None
    finally:
        partial.unlink(missing_ok=True)


def write_new_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    with held(folder):
        require_writable(folder, foreign=files)
        write_files(folder, files)
