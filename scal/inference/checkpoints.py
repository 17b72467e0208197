"""Outcomes of tasks on disk, so that an interrupted batch can resume."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from scal.files.checksums import read_intact, with_checksum
from scal.files.folders import partial_files, write_file
from scal.spec.digest import digest, library_versions, source_digest


class Checkpoint:
    """The saved outcomes of one job. A file is named by a digest of the code and of all the task's inputs."""

    def __init__(self, folder: Path, code_digest: str, shared: object) -> None:
        self._folder = folder
        self._job_digest = digest(source_digest(), code_digest, library_versions(), shared)

    def _path(self, item: object) -> Path:
        return self._folder / f"{digest(self._job_digest, item)}.npz"

    def load(self, item: object) -> dict[str, np.ndarray] | None:
        """None if the item's file is absent or damaged."""
        if (content := read_intact(self._path(item))) is None:
            return None
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return dict(arrays)

    def save(self, item: object, outcome: Mapping[str, np.ndarray]) -> None:
        path = self._path(item)
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **outcome)
        write_file(path, with_checksum(content.getvalue(), path.name))


def discard(folder: Path) -> None:
    """Removes the checkpoint files, once the results are saved in full."""
    for path in (*folder.glob(f"{'?' * 64}.npz"), *partial_files(folder)):
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()
