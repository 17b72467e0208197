"""Writing a set of files so that a failure leaves the folder as it was."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from scal.spec.problems import InputError, Problem, listing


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


def write_files(folder: Path, files: Mapping[str, str | bytes], remove: Collection[str] = ()) -> None:
    """Write every file in full beside its place, and only then rename them all into it."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
        for name, content in files.items():
            Path(staging, name).write_bytes(content.encode() if isinstance(content, str) else content)
        for name in remove:
            (folder / name).unlink(missing_ok=True)
        for name in files:
            Path(staging, name).replace(folder / name)


def write_file(path: Path, content: str | bytes) -> None:
    write_files(path.parent, {path.name: content})


def write_new_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    require_writable(folder, foreign=files)
    write_files(folder, files)


@dataclass(frozen=True)
class Kind:
    """A kind of folder that scal writes. The file `marker` shows that the `others` in it are scal's own."""

    marker: str
    others: tuple[str, ...]

    def require_room(self, folder: Path) -> None:
        require_writable(folder, foreign=() if (folder / self.marker).is_file() else self.others)

    def write(self, folder: Path, files: Mapping[str, str | bytes]) -> None:
        """What is left of an earlier result goes, so that all files describe the same one."""
        self.require_room(folder)
        write_files(folder, files, remove=set(self.others) - set(files))
